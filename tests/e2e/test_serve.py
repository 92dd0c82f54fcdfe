"""serve, and evaluate against an endpoint. Everything is on loopback."""

import http.client
import http.server
import io
import json
import shutil
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
import torch
import tritonclient.http as triton
from conftest import ROOT, probabilities, rows_of, unit
from PIL import Image

INFER = "/v2/models/classifier/infer"


class Server:
    def __init__(self, r2b2, *flags):
        self.process = r2b2.start("serve --dataset fashion-mnist --port 0 --json", *flags)
        started = json.loads(
            self.process.stdout.readline() or pytest.fail(self.process.stderr.read())
        )
        self.port, self.url = started["port"], started["url"]

    def send(self, path, body=None, headers=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode()

    def connect(self, start=b""):
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=60)
        connection.sendall(start)
        return connection

    def stop(self):
        self.process.terminate()
        log = self.process.communicate()[1]
        assert self.process.returncode == 0, log
        return log


@pytest.fixture
def serve(r2b2):
    servers = []
    yield lambda *flags: servers.append(Server(r2b2, *flags)) or servers[-1]
    for server in servers:
        server.process.kill()


def body_of(images, **changes):
    tensor = {
        "name": "input",
        "datatype": "FP32",
        "shape": list(images.shape),
        "data": images.tolist(),
    }
    return json.dumps({"inputs": [{**tensor, **changes}]})


def attack_queries(fashion, count, seed=0):
    signs = np.random.default_rng(seed).choice([-0.1, 0.1], (count, 1, 28, 28))
    return np.clip(unit(fashion[0][0]).numpy() + signs, 0, 1)


def test_tritonclient_gets_the_models_probabilities(serve, fashion):
    client = triton.InferenceServerClient(f"127.0.0.1:{serve('--defense none').port}")
    assert client.is_server_live() and client.is_server_ready()
    assert client.is_model_ready("classifier", "1") and not client.is_model_ready("other")
    assert client.get_model_metadata("classifier")["inputs"][0]["shape"] == [-1, 1, 28, 28]
    images = fashion[0][:4, None]
    for datatype, array in (("FP32", unit(images).numpy()), ("UINT8", images)):
        for binary in (True, False):
            tensor = triton.InferInput("input", array.shape, datatype)
            tensor.set_data_from_numpy(array, binary_data=binary)
            outputs = None if binary else [triton.InferRequestedOutput("probabilities", False)]
            result = client.infer("classifier", [tensor], outputs=outputs, request_id="a7")
            assert result.get_response()["id"] == "a7"
            assert ("data" not in result.get_output("probabilities")) == binary
            assert np.allclose(
                result.as_numpy("probabilities"), probabilities(unit(images)), atol=1e-5
            )


def test_curl_sends_a_picture_and_needs_the_token(serve, tmp_path, fashion):
    server = serve("--token secret")
    assert server.send("/v2/health/ready")[0] == 200
    assert server.send("/metrics", headers={"Authorization": "Bearer secre"})[0] == 401
    for name, how in (("a.png", ["--data-binary", "@a.png"]), ("a.jpg", ["-F", "file=@a.jpg"])):
        Image.fromarray(fashion[0][0]).save(tmp_path / name)
        curl = ["curl", "-s", "--noproxy", "*", *how, server.url + "/image"]
        assert "token" in json.loads(subprocess.check_output(curl, cwd=tmp_path))["error"]
        curl += ["-H", "Authorization: Bearer secret"]
        assert json.loads(subprocess.check_output(curl, cwd=tmp_path))["label"] == fashion[1][0]


def test_bad_requests_get_a_4xx_that_names_the_cause(serve):
    server = serve("--max-batch 2 --max-body 0.1")
    gray = np.full((1, 1, 28, 28), 0.5)
    binary = body_of(gray[:0], shape=[1, 1, 28, 28], parameters={"binary_data_size": 3136})
    length = {"Inference-Header-Content-Length": len(binary)}
    for body, headers, status, message in [
        ("{", {}, 400, "not valid JSON"),
        ("[" * 5000, {}, 400, "nested deeper"),
        ('{"inputs": [7]}', {}, 400, "needs a name"),
        (body_of(gray * np.nan), {}, 400, "NaN"),
        (binary.encode() + np.float32(gray * np.nan).tobytes(), length, 400, "NaN"),
        (binary.encode() + b"short", length, 400, "binary_data_size"),
        (binary, {"Inference-Header-Content-Length": 10**6}, 400, "within the body"),
        (body_of(gray * 255), {}, 400, "from 0 to 1"),
        (body_of(gray, datatype="UINT8"), {}, 400, "whole numbers"),
        (body_of(gray, data=["a"] * 784), {}, 400, "only numbers"),
        (body_of(gray, name="x"), {}, 400, "named 'input'"),
        (body_of(gray, shape=[1, 28, 28, 1]), {}, 400, "[N,1,28,28]"),
        (body_of(gray, shape=[2**32, 2**32, 28, 28]), {}, 400, "784 were sent"),
        (body_of(gray.repeat(3, 0)), {}, 400, "1 to 2"),
        (" " * 3_000_000, {}, 413, "limit"),
        ("{}", {"Padding": "x" * 20_000}, 431, "limit"),
        (None, {}, 405, "POST"),
    ]:
        found, text = server.send(INFER, body, headers)
        assert (found, message in json.loads(text)["error"]) == (status, True), text
    bomb = io.BytesIO()
    Image.new("1", (8000, 8000)).save(bomb, "PNG")
    assert "past the limit" in server.send("/v2/models/classifier/image", bomb.getvalue())[1]
    assert server.send("/v2/models/classifier/image", "GIF89a")[0] == 415
    assert server.send("/v2/models/classifier/versions/2")[0] == 404
    assert server.connect(b"nonsense\r\n\r\n").recv(999).startswith(b"HTTP/1.1 400")
    assert server.send(INFER, body_of(gray))[0] == 200


def test_idle_and_slow_connections_starve_no_one(serve, fashion):
    server = serve("--jobs 1 --timeout 1000")
    start = f"POST {INFER} HTTP/1.1\r\nContent-Length: 60000000\r\n\r\n{{".encode()
    held = [server.connect(start[:length]) for length in (0, 20, 999) for _ in range(100)]
    assert server.send(INFER, body_of(attack_queries(fashion, 1)))[0] == 200
    for connection in held:
        connection.close()
    assert serve("--timeout 0.2").connect(start).recv(999).startswith(b"HTTP/1.1 408")


def test_sigterm_finishes_the_request_under_way(serve, fashion):
    server = serve()
    body = body_of(attack_queries(fashion, 1)).encode()
    head = f"POST {INFER} HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n"
    idle, busy = server.connect(), server.connect(head.encode())
    assert busy.recv(999).startswith(b"HTTP/1.1 100")
    server.process.terminate()
    assert idle.recv(999) == b""
    busy.sendall(body)
    assert busy.recv(999).startswith(b"HTTP/1.1 200")
    assert server.process.wait(60) == 0


def test_an_attack_is_logged_counted_and_remembered_across_restarts(r2b2, serve, fashion):
    flags = "--state tracks --save-every 0.01 --reveal-suspicion"
    server = serve(flags)
    outputs = json.loads(server.send(INFER, body_of(attack_queries(fashion, 8)))[1])["outputs"]
    assert outputs[1]["data"] == [False] * 5 + [True] * 3
    metrics = server.send("/metrics")[1]
    for name, value in {"queries_total": 8, "tracks": 1, "attacks_seen_total": 1}.items():
        assert f'r2b2_{name}{{model="classifier"}} {value}\n' in metrics
    assert "another server" in r2b2.error("serve --dataset fashion-mnist --port 0", flags)
    assert "track 1 is suspicious" in server.stop()

    for seed in range(1, 5):
        server = serve(flags)
        reply = server.send(INFER, body_of(attack_queries(fashion, 1, seed)))[1]
        assert json.loads(reply)["outputs"][1]["data"] == [True]
        server.send(INFER, body_of(unit(fashion[0][: 50 * seed]).numpy()))
        server.process.kill()
        server.process.wait()

    # Another model knows the attack, and gives its own answer to a query that was answered before.
    constant = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(784, 10))
    torch.nn.init.zeros_(constant[1].weight)
    constant[1].bias.data = torch.arange(10.0).flip(0)
    torch.jit.script(constant.eval()).save(str(r2b2.folder / "new.pt"))
    server = serve("--model new.pt --defender none", flags)
    scores, suspicious = json.loads(server.send(INFER, body_of(attack_queries(fashion, 1)))[1])[
        "outputs"
    ]
    assert np.allclose(scores["data"], constant[1].bias.softmax(0).detach(), atol=1e-6)
    assert suspicious["data"] == [True] and "from another model" in server.stop()


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_state_file_of_each_format_still_opens(serve, tmp_path, number):
    shutil.copy(ROOT / f"tests/fixtures/format-{number}/state", tmp_path)
    assert 'r2b2_tracks{model="classifier"} 2\n' in serve("--state state").send("/metrics")[1]


def test_a_lock_in_a_state_file_of_format_3_still_holds(serve, tmp_path, fashion):
    """Image 17 was locked for 1e9 seconds, and image 2 was only asked."""
    shutil.copy(ROOT / "tests/fixtures/format-3/state", tmp_path)
    server = serve("--state state --defense r2b2:lock=true")
    bodies = [body_of(unit(fashion[0][i]).numpy()) for i in (17, 2)]
    assert [server.send("/v2/models/classifier/infer", body)[0] for body in bodies] == [403, 200]


def test_a_defender_file_of_format_1_still_opens(r2b2):
    file = ROOT / "tests/fixtures/format-1/defender.pt"
    flags = "--dataset fashion-mnist --attack square --queries 100 --images 20 --defense none,r2b2"
    bare, defended = r2b2.json("evaluate", flags, "--defender", file)["worst_case"]
    assert defended["robust_accuracy"] > bare["robust_accuracy"] + 0.3


def test_resizing_keeps_the_shipped_defender_file(r2b2, tmp_path, fashion):
    noise = np.random.default_rng(0).choice([-0.1, 0.1], (28, 28))
    np.save(tmp_path / "a.npy", np.clip(fashion[0][0] / 255 + noise, 0, 1))
    words = "predict --dataset fashion-mnist --defense r2b2 --seed 0 a.npy"
    assert r2b2.json(words, "--resize") == r2b2.json(words) != r2b2.json(words, "--defender none")


def test_an_endpoint_evaluates_like_its_model_file(r2b2, serve, tmp_path):
    flags = "evaluate --dataset fashion-mnist --attack random --images 10 --queries 30 --rate 1e6"
    remote = r2b2.json(
        flags, "--token secret --out run --model", serve("--defense none --token secret").url
    )
    assert remote["cells"] == r2b2.json(flags)["cells"]
    assert "can't be reset" in remote["warnings"][0]
    assert not any(b"secret" in file.read_bytes() for file in (tmp_path / "run").glob("*.*"))

    r2b2.run(
        flags, "--attack square --out refused --model", serve("--defense blacklight:window=200").url
    )
    assert sum(row["rejections"] for row in rows_of(tmp_path / "refused")) > 100


@pytest.mark.parametrize(
    "status, times, errors", [(429, 2, 0), (503, 2, 0), (503, 3, 1), (500, 1, 1), (403, 1, 1)]
)
def test_a_failed_request_is_tried_again_or_is_an_error_but_never_robustness(
    r2b2, status, times, errors
):
    """The mock answers class 9, which is right for image 0, but fails on the second query."""
    posts = []

    class Mock(http.server.BaseHTTPRequestHandler):
        def reply(self, code, content):
            self.send_response(code)
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        def do_GET(self):
            inputs = [{"name": "x", "datatype": "FP32", "shape": [-1, 1, -1, -1]}]
            self.reply(200, {"inputs": inputs, "outputs": [{"name": "y", "shape": [-1, 10]}]})

        def do_POST(self):
            posts.append(self.rfile.read(int(self.headers["Content-Length"])))
            output = {"name": "y", "datatype": "FP32", "shape": [1, 10], "data": list(range(10))}
            failing = 2 < len(posts) <= 2 + times
            self.reply(*((status, {"error": "no"}) if failing else (200, {"outputs": [output]})))

    with http.server.HTTPServer(("127.0.0.1", 0), Mock) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/v2/models/m"
        flags = "--attack random --images 1 --queries 5 --retries 2"
        cell = r2b2.json("evaluate --dataset fashion-mnist --model", url, flags, status=errors)[
            "cells"
        ][0]
        server.shutdown()
    assert (cell["errors"], cell["robust_accuracy"]) == (errors, 1 - errors)
    assert len(posts) == (2 if errors else 6) + times


def test_a_mixed_load_gets_no_wrong_status(r2b2):
    line = [sys.executable, ROOT / "tools/bench/load.py", "--r2b2", r2b2.env["R2B2"]]
    done = subprocess.run([*line, "--seconds", "4"], capture_output=True, text=True)
    assert done.returncode == 0 and "times 200" in done.stdout, done.stdout + done.stderr
