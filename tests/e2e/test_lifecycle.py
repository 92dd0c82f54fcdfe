"""How serve starts and stops, as an orchestrator and a load balancer see it."""

import http.client
import itertools
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import serving
from serving import PEERS, Mock, logits_of, needs_redis, pictures, servers
from test_gateway import needs_grpc

started = serving.started
LIVE, READY = "/v2/health/live", "/v2/health/ready"
# As grpc.health.v1 encodes them.
SERVING, NOT_SERVING = b"\x08\x01", b"\x08\x02"


def grpc_call(port, method):
    import grpc

    with grpc.insecure_channel(f"127.0.0.1:{port}") as channel:
        return channel.unary_unary(method)(b"", timeout=120)


def health(port):
    return grpc_call(port, "/grpc.health.v1.Health/Check")


class Starting(servers.Process):
    """A gateway from the moment at which it waits for its upstream."""

    def __init__(self, r2b2, upstream):
        self.port, self.grpc_port, self.metrics_port = (servers.free_port() for _ in range(3))
        ports = (
            f"--port {self.port} --grpc-port {self.grpc_port} --metrics-port {self.metrics_port}"
        )
        words = [r2b2.env["R2B2"], "serve", *ports.split(), "--token", "t", "--model", upstream]
        super().__init__(words, r2b2.folder, r2b2.env)

    def has_started(self):
        return "waiting for http://127.0.0.1" in self.log.read_text()


@needs_grpc
def test_it_is_live_but_not_ready_while_its_upstream_starts(r2b2, started):
    port = servers.free_port()
    url = f"http://127.0.0.1:{port}/v2/models/m"
    told, patient = (started.enter_context(Starting(r2b2, url)) for _ in range(2))
    for each in (told.port, told.metrics_port):
        assert [told.send(path, port=each)[0] for path in (LIVE, READY)] == [200, 503]
    assert "starting" in told.send("/v2/models/classifier/infer", b"{}")[1]
    assert health(told.grpc_port) == NOT_SERVING
    assert grpc_call(told.grpc_port, "/inference.GRPCInferenceService/ServerLive") == b"\x08\x01"
    told.process.terminate()
    assert told.process.wait(120) == 0 and "before it was ready" in told.log.read_text()

    started.enter_context(Mock(port=port))
    servers.wait_until(lambda: health(patient.grpc_port) == SERVING)
    assert patient.send(READY)[0] == patient.send(READY, port=patient.metrics_port)[0] == 200


@needs_grpc
def test_it_drains_not_ready_and_ends_each_connection_that_it_answers(started):
    upstream = started.enter_context(Mock())
    gateway = started.gateway("--drain 1000 --grpc-port 0 --model", upstream.url)
    connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=120)

    def reply():
        connection.request("POST", gateway.path + "/infer", *servers.infer_request(pictures(1)))
        response = connection.getresponse()
        response.read()
        return response.status, response.getheader("Connection")

    assert reply() == (200, "keep-alive")
    gateway.process.terminate()
    servers.wait_until(lambda: "draining" in gateway.log.read_text())
    assert (gateway.send(LIVE)[0], gateway.send(READY)[0]) == (200, 503)
    assert health(gateway.grpc_port) == NOT_SERVING
    assert reply() == reply() == (200, "close")
    gateway.kill()


class HaProxy(servers.Process):
    """It tries nothing again, so that each failure shows."""

    def __init__(self, folder, replicas):
        self.port = servers.free_port()
        lines = [
            "defaults\nmode http\nretries 0\ntimeout connect 60s\ntimeout client 60s",
            f"timeout server 60s\nlisten gateways\nbind 127.0.0.1:{self.port}\nbalance roundrobin",
            f"option httpchk GET {READY}\ntimeout check 60s",
            *(
                f"server r{x.port} 127.0.0.1:{x.port} check inter 200ms fall 2 rise 1"
                for x in replicas
            ),
        ]
        (folder / "haproxy.cfg").write_text("\n".join(lines) + "\n")
        super().__init__([self.program, "-db", "-f", "haproxy.cfg"], folder)

    program = shutil.which("haproxy") or shutil.which("/usr/sbin/haproxy")


@needs_redis
@pytest.mark.skipif(not HaProxy.program, reason=f"no HAProxy; {PEERS}")
def test_no_request_fails_while_two_replicas_are_replaced_in_turn(started, tmp_path):
    upstream, redis = started.enter_context(Mock()), started.enter_context(servers.Redis(tmp_path))
    flags = "--drain 4 --state", redis.url, "--model", upstream.url
    replicas = [started.gateway(*flags, "--port", servers.free_port()) for _ in range(2)]
    proxy = started.enter_context(HaProxy(tmp_path, replicas))
    images, ended = pictures(40), threading.Event()

    def client():
        connection = http.client.HTTPConnection("127.0.0.1", proxy.port, timeout=120)
        for image in itertools.takewhile(lambda _: not ended.is_set(), itertools.cycle(images)):
            connection.request(
                "POST", replicas[0].path + "/infer", *servers.infer_request(image[None])
            )
            response = connection.getresponse()
            text = response.read()
            assert response.status == 200, text
            scores = json.loads(text)["outputs"][0]["data"]
            assert scores.index(max(scores)) == logits_of(image[None]).argmax()

    def await_traffic(replica):
        servers.wait_until(
            lambda: replica.metric("queries_total") > 20 or any(x.done() for x in clients)
        )

    with ThreadPoolExecutor(4) as pool:
        clients = [pool.submit(client) for _ in range(4)]
        try:
            for replica in replicas:
                await_traffic(replica)
                replica.stop()
                replica.start()
                await_traffic(replica)
        finally:
            ended.set()
    for each in clients:
        each.result()
    for replica in replicas:
        replica.kill()
