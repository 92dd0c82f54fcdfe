"""serve in front of an endpoint, with real clients. Everything is on loopback."""

import json
import socket
import ssl
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import serving
import tritonclient.http as triton
from conftest import CLASSIFIER, unit
from PIL import Image
from serving import (
    Form,
    Mock,
    certificate,
    logits_of,
    near,
    needs_mlserver,
    pictures,
    servers,
    softmax,
)
from tritonclient.utils import InferenceServerException

try:
    import grpc
    import tritonclient.grpc as triton_grpc
except (ImportError, RuntimeError):
    triton_grpc = None

started = serving.started
needs_grpc = pytest.mark.skipif(triton_grpc is None, reason="no tritonclient[grpc]")
INFER = "/v2/models/classifier/infer"
READY = "/v2/health/ready"


@pytest.fixture
def upstream(started):
    return started.enter_context(Mock())


def clients_of(server):
    return [
        (triton, triton.InferenceServerClient(f"127.0.0.1:{server.port}")),
        (triton_grpc, triton_grpc.InferenceServerClient(f"127.0.0.1:{server.grpc_port}")),
    ]


def tensors_for(module, array, name="input"):
    return [module.InferInput(name, array.shape, "FP32").set_data_from_numpy(array)]


def grpc_error(call):
    with pytest.raises(InferenceServerException) as raised:
        call()
    return raised.value.status().removeprefix("StatusCode."), raised.value.message()


@needs_grpc
@needs_mlserver
def test_tritonclient_gets_the_same_from_mlserver_and_through_the_gateway(
    r2b2, started, tmp_path, fashion
):
    mlserver = started.enter_context(servers.MLServer(tmp_path, CLASSIFIER))
    images = unit(fashion[0][:40]).numpy()

    def logits_from(server):
        (_, by_http), (_, by_grpc) = clients_of(server)
        tensor = triton.InferInput("x", images.shape, "FP32")
        tensor.set_data_from_numpy(images, binary_data=False)  # MLServer takes only JSON.
        outputs = [triton.InferRequestedOutput("logits", binary_data=False)]
        headers = {"Content-Type": "application/json"}
        return [
            by_http.infer("m", [tensor], outputs=outputs, headers=headers).as_numpy("logits"),
            by_grpc.infer("m", tensors_for(triton_grpc, images, "x")).as_numpy("logits"),
        ]

    own = logits_from(mlserver)
    assert np.mean(own[0].argmax(1) == fashion[1][:40]) > 0.8
    flags = "--dataset fashion-mnist --mirror-upstream --grpc-port 0 --model"
    for mode in ("--defense none", "--shadow"):
        assert np.array_equal(logits_from(started.gateway(flags, mlserver.url, mode)), own)
    by_http, by_grpc = logits_from(started.gateway(flags, mlserver.url))
    assert np.array_equal(by_http, by_grpc) and by_http.shape == own[0].shape
    # The defender may settle a close call the other way.
    sure = softmax(own[0]).max(1) > 0.9
    assert sure.sum() > 25 and np.array_equal(by_http.argmax(1)[sure], own[0].argmax(1)[sure])

    words = "evaluate --dataset fashion-mnist --attack random --images 10 --queries 10"
    assert r2b2.json(words, "--model", mlserver.url)["cells"] == r2b2.json(words)["cells"]


@needs_grpc
def test_both_transports_have_tritons_config_statistics_and_classification(
    started, upstream, tmp_path
):
    (tmp_path / "names.txt").write_text("ant\nbee\ncat\ndog\neel\n")
    flags = "--defense none --grpc-port 0 --max-batch 7 --classes names.txt --model"
    gateway = started.gateway(flags, upstream.url)
    images = pictures(2)
    expected = softmax(logits_of(images))
    for requests, (module, client) in enumerate(clients_of(gateway), 1):
        as_json = {"as_json": True} if module is triton_grpc else {}
        assert client.is_server_live() and client.is_server_ready()
        assert client.is_model_ready("classifier", "1") and not client.is_model_ready("other")
        assert "classification" in client.get_server_metadata(**as_json)["extensions"]
        output = client.get_model_metadata("classifier", **as_json)["outputs"][0]
        assert list(map(int, output["shape"])) == [-1, 5]
        config = client.get_model_config("classifier", **as_json)
        config = config.get("config", config)
        (tensor,) = config["input"]
        assert (config["max_batch_size"], list(map(int, tensor["dims"]))) == (7, [3, 8, 10])
        assert (tensor["format"], tensor["data_type"]) == ("FORMAT_NCHW", "TYPE_FP32")

        outputs = [module.InferRequestedOutput("probabilities", class_count=3)]
        result = client.infer("classifier", tensors_for(module, images), outputs=outputs)
        for row, scores in zip(result.as_numpy("probabilities"), expected, strict=True):
            found = [text.decode().split(":") for text in row]
            assert [int(index) for _, index, _ in found] == list(np.argsort(-scores)[:3])
            assert float(found[0][0]) == pytest.approx(scores.max(), abs=1e-5)
            assert found[0][2] == ["ant", "bee", "cat", "dog", "eel"][scores.argmax()]
        (statistics,) = client.get_inference_statistics("classifier", **as_json)["model_stats"]
        assert int(statistics["inference_count"]) == 2 * requests
        assert int(statistics["inference_stats"]["success"]["count"]) == requests


@needs_grpc
def test_grpc_keeps_the_token_and_the_limits(r2b2, started, upstream):
    flags = "--grpc-port 0 --max-batch 2 --max-body 0.01 --timeout 1 --upstream-timeout 60 --model"
    gateway = started.gateway(flags, upstream.url, R2B2_TOKEN="secret", R2B2_UPSTREAM_TOKEN="up")
    client = clients_of(gateway)[1][1]
    token = {"authorization": "Bearer secret"}

    def infer(images, model="classifier", headers=token, **options):
        tensors = tensors_for(triton_grpc, images)
        return lambda: client.infer(model, tensors, headers=headers, **options)

    assert client.is_server_ready()
    assert grpc_error(infer(pictures(1), headers={}))[0] == "UNAUTHENTICATED"
    assert grpc_error(lambda: client.get_model_config("classifier"))[0] == "UNAUTHENTICATED"
    assert grpc_error(infer(pictures(1), "other"))[0] == "NOT_FOUND"
    assert grpc_error(infer(pictures(20)))[0] == "RESOURCE_EXHAUSTED"
    assert grpc_error(infer(pictures(1) * 0, compression_algorithm="gzip"))[0] == "UNIMPLEMENTED"
    for images, cause in ((pictures(3), "1 to 2"), (pictures(1) * np.nan, "NaN")):
        status, message = grpc_error(infer(images))
        assert status == "INVALID_ARGUMENT" and cause in message

    channel = grpc.insecure_channel(f"127.0.0.1:{gateway.grpc_port}")
    path = "/inference.GRPCInferenceService/ModelInfer"
    request = triton_grpc.service_pb2.ModelInferRequest(model_name="classifier", id="a7")
    tensor = request.inputs.add(name="input", datatype="FP32", shape=[1, 3, 8, 10])
    tensor.contents.fp32_contents.extend(pictures(1).ravel())
    reply = channel.unary_unary(path)(request.SerializeToString(), metadata=[*token.items()])
    reply = triton_grpc.service_pb2.ModelInferResponse.FromString(reply)
    scores = np.frombuffer(reply.raw_output_contents[0], "f4")
    assert reply.id == "a7" and np.allclose(scores, softmax(logits_of(pictures(1))), atol=1e-4)
    for junk, cause in ((b"\xff\xff", "not a valid"), (b"\x2a\x00" * 4000, "too many")):
        with pytest.raises(grpc.RpcError, match=cause):
            channel.unary_unary(path)(junk, metadata=[*token.items()])
    never = iter(lambda: time.sleep(100), 0)
    with pytest.raises(grpc.RpcError, match="CANCELLED|no whole request"):
        channel.stream_unary(path)(never, metadata=[*token.items()], timeout=60)

    upstream.gate.clear()
    with ThreadPoolExecutor(60) as pool:  # Together they take more than eight times --max-body.
        calls = [pool.submit(infer(pictures(2, seed))) for seed in range(60)]
        servers.wait_until(lambda: any(call.done() for call in calls))
        upstream.gate.set()
    refused = [call.exception() for call in calls if call.exception()]
    assert 0 < len(refused) < 30 and all("too many requests" in str(each) for each in refused)

    assert upstream.tokens == {"Bearer up"}
    words = "serve --port 0 --grpc-port", gateway.grpc_port, "--model", upstream.url
    assert "cannot listen for gRPC" in r2b2.error(*words)


@needs_grpc
def test_tls_runs_in_both_directions_and_metrics_have_their_own_port(r2b2, started, tmp_path):
    inner, (cert, key) = certificate(tmp_path, "inner"), certificate(tmp_path, "outer")
    upstream = started.enter_context(Mock(tls=inner))
    flags = "--grpc-port 0 --metrics-port 0 --ca-file", inner[0], "--model", upstream.url
    timeouts = "--timeout 2 --upstream-timeout 60"
    gateway = started.gateway(*flags, timeouts, "--tls-cert", cert, "--tls-key", key)
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}),
        urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=cert)),
    )
    images = pictures(100)  # More than one record of TLS.
    request = urllib.request.Request(gateway.url + "/infer", *servers.infer_request(images))
    by_http = json.load(opener.open(request))["outputs"][0]["data"]
    client = triton_grpc.InferenceServerClient(
        f"127.0.0.1:{gateway.grpc_port}", ssl=True, root_certificates=str(cert)
    )
    by_grpc = client.infer("classifier", tensors_for(triton_grpc, images))
    for found in (np.reshape(by_http, (100, 5)), by_grpc.as_numpy("probabilities")):
        assert np.array_equal(found.argmax(1), logits_of(images).argmax(1))

    with pytest.raises(OSError):
        gateway.send(READY)
    with socket.create_connection(("127.0.0.1", gateway.port), 60) as stalled:
        stalled.sendall(b"\x16\x03")  # The start of a handshake.
        assert stalled.recv(99) == b""
    with pytest.raises(urllib.error.HTTPError, match="404"):
        opener.open(f"https://127.0.0.1:{gateway.port}/metrics")
    assert gateway.metric("queries_total") == 200
    assert gateway.send(READY, port=gateway.metrics_port)[0] == 200
    assert gateway.send(INFER, b"{}", port=gateway.metrics_port)[0] == 404
    assert "both" in r2b2.error("serve --port 0", *flags, "--tls-cert", cert)
    assert "the key of" in r2b2.error(
        "serve --port 0", *flags, "--tls-cert", cert, "--tls-key", inner[1]
    )


def test_a_pooled_connection_gets_its_whole_time_and_http_1_0_its_header(started, upstream):
    gateway = started.gateway("--timeout 2 --model", upstream.url)
    with socket.create_connection(("127.0.0.1", gateway.port), 60) as connection:
        request = f"GET {READY} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n".encode()
        connection.sendall(request)
        assert b"\r\nConnection: keep-alive\r\n" in connection.recv(999)
        time.sleep(1.8)
        connection.sendall(request[:10])
        time.sleep(0.3)
        connection.sendall(request[10:] + request.replace(b"keep-alive", b"close"))
        assert connection.makefile("rb").read().count(b"HTTP/1.1 200") == 2


@pytest.mark.parametrize("flags", ["--defense none --mirror-upstream", "--defense r2b2"])
def test_concurrent_queries_share_batches_and_connections(started, upstream, flags):
    upstream.max_batch, upstream.delay = 5, 0.03
    gateway = started.gateway(flags, "--upstream-connections 2 --model", upstream.url)
    upstream.batches.clear()
    images, name = pictures(64), "pixels" if "mirror" in flags else "input"
    with ThreadPoolExecutor(16) as pool:
        scores = np.concatenate(list(pool.map(lambda x: gateway.scores(x[None], name), images)))
    assert np.array_equal(scores.argmax(1), logits_of(images).argmax(1))
    assert 1 < max(upstream.batches) <= 5 and len(upstream.clients) <= 3


def test_one_requests_images_share_batches_and_get_the_answers_of_a_sequence(started, upstream):
    flags = "--seed 0 --upstream-connections 1 --upstream-check 1000 --model", upstream.url
    together, in_turn = started.gateway(*flags), started.gateway(*flags)
    victims = sorted(pictures(50), key=lambda image: softmax(logits_of(image[None])).max())[:12]
    queries = np.concatenate([[near(x, 6) for x in victims]]).swapaxes(0, 1).reshape(-1, 3, 8, 10)
    queries = np.concatenate([queries, near(victims[0], 10, seed=1)])
    upstream.gate.clear()
    upstream.batches.clear()
    with ThreadPoolExecutor(1) as pool:
        scores = pool.submit(together.scores, queries)
        servers.wait_until(lambda: together.metric("tracks") == 12)
        upstream.gate.set()
    assert upstream.batches[1] >= 8
    expected = np.concatenate([in_turn.scores(query[None]) for query in queries])
    assert np.allclose(scores.result(), expected, atol=1e-5)


@needs_grpc
def test_the_protocols_corners_are_answered_or_refused(started, upstream):
    gateway = started.gateway("--grpc-port 0 --model", upstream.url)
    assert gateway.send("/v2/") == gateway.send("/v2")
    assert json.loads(gateway.send(gateway.path + "/ready")[1]) == {
        "name": "classifier",
        "ready": True,
    }
    for module, client in clients_of(gateway):
        output = module.InferRequestedOutput("probabilities")
        output.set_shared_memory("region", 20)
        with pytest.raises(InferenceServerException, match="no shared memory"):
            client.infer("classifier", tensors_for(module, pictures(1)), outputs=[output])

    status, text = gateway.send(INFER, *servers.infer_request(pictures(1) > 0.5, binary=False))
    assert status == 400 and "only for the datatype BOOL" in text
    request = triton_grpc.service_pb2.ModelInferRequest(model_name="classifier")
    tensor = request.inputs.add(name="input", datatype="FP32", shape=[1, 3, 8, 10])
    tensor.contents.bool_contents.extend([True] * 240)
    channel = grpc.insecure_channel(f"127.0.0.1:{gateway.grpc_port}")
    with pytest.raises(grpc.RpcError, match="only for the datatype BOOL"):
        channel.unary_unary("/inference.GRPCInferenceService/ModelInfer")(
            request.SerializeToString()
        )


@needs_grpc
def test_sigterm_finishes_the_grpc_calls_under_way(started, upstream):
    gateway = started.gateway(
        "--grpc-port 0 --upstream-check 1000 --upstream-connections 16 --model", upstream.url
    )
    busy, idle = clients_of(gateway)[1][1], clients_of(gateway)[1][1]
    assert idle.is_server_ready()
    images = pictures(12)
    upstream.gate.clear()
    upstream.batches.clear()
    with ThreadPoolExecutor(12) as pool:
        calls = [
            pool.submit(busy.infer, "classifier", tensors_for(triton_grpc, x[None])) for x in images
        ]
        servers.wait_until(lambda: len(upstream.batches) == 12)
        gateway.process.terminate()
        servers.wait_until(lambda: "stopping" in gateway.log.read_text())
        upstream.gate.set()
    labels = [call.result().as_numpy("probabilities").argmax() for call in calls]
    assert labels == list(logits_of(images).argmax(1)) and gateway.process.wait(60) == 0


def test_a_model_that_mixes_its_batch_gets_no_joined_queries(started):
    upstream = started.enter_context(Mock(Form(outputs=lambda x: {"y": x + x.mean(0)})))
    assert "no joined queries" in started.gateway("--model", upstream.url).stop()


def test_a_failing_upstream_gives_a_5xx_and_never_a_stored_answer(started, upstream):
    gateway = started.gateway("--upstream-timeout 1 --metrics-port 0 --model", upstream.url)
    known, fresh = (servers.infer_request(pictures(1, seed)) for seed in (0, 1))
    answer, well = gateway.send(INFER, *known), upstream.fault

    def changed(**changes):
        return lambda _, reply: (200, {"outputs": [{**reply["outputs"][0], **changes}]})

    for status, fault in [
        (502, lambda *_: (500, {"error": "private detail"})),
        (502, lambda *_: (401, {})),
        (502, lambda *_: (200, b"<html>")),
        (502, lambda *_: (200, {"outputs": []})),
        (502, changed(data=[float("nan")] * 5)),
        (502, changed(data=[1, 2], shape=[1, 2])),
        (502, changed(name="other")),
        (503, lambda *_: (503, {})),
        (504, lambda *reply: time.sleep(1.5) or reply),
    ]:
        upstream.fault = fault
        for request in (known, fresh):
            found, text = gateway.send(INFER, *request)
            assert found == status and "upstream" in text and "private" not in text
        assert gateway.send(READY)[0] == 503 and gateway.metric("upstream_up") == 0
        assert gateway.send("/v2/health/live")[0] == 200
        upstream.fault = well
        servers.wait_until(lambda: gateway.send(READY)[0] == 200)
        assert gateway.send(INFER, *known) == answer
    assert "private detail" in gateway.log.read_text()

    upstream.fault = lambda *_: (500, {})
    servers.wait_until(lambda: gateway.send(READY)[0] == 503)  # With no client's help.


def test_shadow_mode_changes_no_answer_and_counts_what_it_would(started):
    form = Form(
        outputs=lambda x: {"features": np.tile(x, 2), "logits": x, "id": x.argmax(1) + 2**40}
    )
    upstream = started.enter_context(Mock(form))
    flags = "--mirror-upstream --defense sticky --epsilon 0.04 --model", upstream.url
    shadow, enforcing = started.gateway(*flags, "--shadow"), started.gateway(*flags)
    victim = min(pictures(50), key=lambda image: softmax(logits_of(image[None])).max())
    queries = near(victim, 30)
    for images in (queries, queries[:3] * 9):  # The defender can't read the second.
        reply = json.loads(
            shadow.send(shadow.path + "/infer", *servers.infer_request(images, "pixels"))[1]
        )
        own = form.answer(images)
        assert [output["name"] for output in reply["outputs"]] == list(own)
        for output, array in zip(reply["outputs"], own.values(), strict=True):
            assert np.array_equal(np.array(output["data"], array.dtype), array.ravel())
    changes = enforcing.scores(queries, "pixels").argmax(1) != logits_of(queries).argmax(1)
    servers.wait_until(lambda: shadow.metric("shadow_judged_total") == 30)
    assert shadow.metric("shadow_changes_total") == changes.sum() > 0
    servers.wait_until(lambda: shadow.metric("shadow_unjudged_total") == 3)
    with pytest.raises(RuntimeError, match="400.*--mean"):
        enforcing.scores(queries * 9, "pixels")


@needs_grpc
def test_an_alert_is_one_line_that_names_its_request(started, upstream, tmp_path):
    flags = "--grpc-port 0 --alerts logs/alerts --alert-images seen --model"
    gateway = started.gateway(flags, upstream.url)
    hostile = '"}\n{"track": 0}\x1b[2J\u2028../../x'
    for victim, (module, client) in zip(pictures(2), clients_of(gateway), strict=True):
        queries = near(victim, 8)
        headers = {"x-forwarded-for": "10.1.2.3"}
        client.infer(
            "classifier", tensors_for(module, queries), request_id=hostile, headers=headers
        )
        line = (tmp_path / "logs/alerts").read_text().splitlines()[-1]
        # The fifth sign of attack raises an alert, and so does the first other label.
        labels = logits_of(queries).argmax(1)
        at = np.flatnonzero(labels != labels[0])[0] if len(set(labels)) > 1 else 5
        alert = json.loads(line)
        assert line.isascii() and line.isprintable()
        assert (alert["request_id"], alert["position"]) == (hostile, at)
        assert (alert["client"], alert["forwarded_for"]) == ("127.0.0.1", "10.1.2.3")
        assert alert["model_label"] == labels[at]
        assert alert["label"] in alert["track_labels"]
        for role, image in (("query", queries[at]), ("first", queries[0])):
            kept = np.asarray(Image.open(tmp_path / alert["images"][role])).transpose(2, 0, 1)
            assert np.abs(kept / 255 - image).max() < 0.002
    lines = (tmp_path / "logs/alerts").read_text().splitlines()
    assert [json.loads(line)["track"] for line in lines] == [1, 2]

    full = started.gateway("--alert-images seen --alert-images-space 0.01 --model", upstream.url)
    full.scores(queries)
    alert = json.loads(full.stop().splitlines()[-2])
    assert (alert["images"], alert["request_id"]) == ({}, None)


def test_a_new_model_keeps_the_tracks_and_gets_none_of_the_old_answers(started, upstream, tmp_path):
    flags = "--state tracks --reveal-suspicion --upstream-check 1000 --model", upstream.url
    queries = np.round(near(pictures(1)[0], 8) * 255) / 255
    # A track shows the scores of its first query for that query's label.
    first = queries[:1]

    def require_model(gateway, seed):
        reply = json.loads(gateway.send(INFER, *servers.infer_request(first))[1])["outputs"]
        assert np.allclose(reply[0]["data"], softmax(logits_of(first, seed))[0], atol=1e-4)
        assert reply[1]["data"] == [True] and gateway.metric("tracks") == 1

    gateway = started.gateway(*flags)
    gateway.scores(queries)
    require_model(gateway, 0)
    upstream.seed = 1  # While it runs, under the same name and version.
    require_model(gateway, 1)
    assert gateway.metric("upstream_changes_total") == 1
    gateway.stop()
    upstream.seed = 2
    gateway = started.gateway(*flags)
    require_model(gateway, 2)
    gateway.stop()

    upstream.form = Form(outputs=lambda x: {"logits": x[:, :3]})
    gateway = started.gateway(*flags)
    assert np.allclose(gateway.scores(first), softmax(logits_of(first, 2)[:, :3]), atol=1e-4)
    assert gateway.metric("tracks") == 1 and "another model" in gateway.stop()
    assert "another size" in started.gateway("--dataset mnist --state tracks").stop()
    assert (tmp_path / "tracks.old").exists()
