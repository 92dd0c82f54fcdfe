"""Starts `r2b2 serve`, MLServer and Redis on loopback, for the gateway's tests and benchmarks."""

import http.client
import json
import os
import random
import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
MLSERVER = ROOT / "build/serving-venv/bin/mlserver"


def fashion_images() -> Path:
    """Fashion-MNIST's training images, where the set-up has put them."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "r2b2"
    name = "fashion-mnist/train-images-idx3-ubyte.gz"
    return cache / name if (cache / name).exists() else Path("/usr/share/datasets") / name


def free_port() -> int:
    """Below those that the system gives to clients, so that it is still free after a restart."""
    while True:
        port = random.SystemRandom().randrange(15_000, 30_000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
                return port
            except OSError:
                continue


def wait_until(holds: Callable[[], Any], seconds: float = 120) -> None:
    end = time.monotonic() + seconds
    while not holds():
        if time.monotonic() > end:
            raise TimeoutError(f"not within {seconds} s")
        time.sleep(0.05)


def infer_request(array: Any, name: str = "input", binary: bool = True) -> tuple[bytes, Any]:
    """The body and the headers for an array of floats."""
    tensor: dict[str, Any] = {"name": name, "datatype": "FP32", "shape": list(array.shape)}
    if not binary:
        body = json.dumps({"inputs": [{**tensor, "data": array.ravel().tolist()}]})
        return body.encode(), {"Content-Type": "application/json"}
    data = array.astype(np.float32).tobytes()
    head = json.dumps({"inputs": [{**tensor, "parameters": {"binary_data_size": len(data)}}]})
    return head.encode() + data, {"Inference-Header-Content-Length": len(head)}


class Process:
    """A server that can be killed and started again on its port. Its output goes to `log`."""

    port: int

    def __init__(self, words: list[Any], folder: Path, environment: Any = None):
        self.words = [str(word) for word in words]
        self.folder = folder
        self.environment = {**(environment or os.environ), "no_proxy": "127.0.0.1,localhost"}
        self.environment["OMP_NUM_THREADS"] = "1"
        self.log = folder / f"{Path(self.words[0]).name}-{time.monotonic_ns()}.log"
        self.start()

    def start(self) -> None:
        self.log_start = self.log.stat().st_size if self.log.exists() else 0
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.words, cwd=self.folder, env=self.environment, stdout=log, stderr=log
            )
        try:
            wait_until(lambda: self.process.poll() is not None or self.has_started())
        except TimeoutError:
            self.kill()
        if self.process.poll() is not None:
            raise RuntimeError(self.log.read_text()[-5000:])

    def has_started(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1e3

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(")")[-1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def send(
        self, path: str, body: Any = None, headers: Any = None, port: int | None = None
    ) -> tuple[int, str]:
        connection = http.client.HTTPConnection("127.0.0.1", port or self.port, timeout=120)
        try:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()


class Redis(Process):
    installed = shutil.which("redis-server") is not None

    def __init__(self, folder: Path, *flags: Any):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        words = ["redis-server", "--bind", "127.0.0.1", "--port", self.port, "--save", ""]
        super().__init__([*words, *flags], folder)

    def ask(self, *words: str) -> str:
        line = ["redis-cli", "-h", "127.0.0.1", "-p", str(self.port), *words]
        return subprocess.check_output(line, text=True)


class MLServer(Process):
    """Serves a TorchScript file under the name m."""

    installed = MLSERVER.exists()
    path = "/v2/models/m"

    def __init__(self, folder: Path, model: Path):
        self.port, self.grpc_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}{self.path}"
        home = folder / f"mlserver-{self.port}"
        home.mkdir()
        shutil.copy(ROOT / "tests/e2e/peers/torchscript_model.py", home)
        ports = {"http_port": self.port, "grpc_port": self.grpc_port, "metrics_endpoint": None}
        settings = {"host": "127.0.0.1", "parallel_workers": 0, "debug": False, **ports}
        (home / "settings.json").write_text(json.dumps(settings))
        implementation = {"implementation": "torchscript_model.TorchScriptModel"}
        described = {"name": "m", **implementation, "parameters": {"uri": str(model)}}
        (home / "model-settings.json").write_text(json.dumps(described))
        clean = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
        super().__init__([MLSERVER, "start", home], home, clean)

    def has_started(self) -> bool:
        return super().has_started() and self.send(self.path + "/ready")[0] == 200


class Gateway(Process):
    """`r2b2 serve`. Flags may come joined in one string."""

    def __init__(self, r2b2: Any, folder: Path, *flags: Any, environment: Any = None):
        words = [w for f in flags for w in (f.split() if isinstance(f, str) else [f])]
        super().__init__([r2b2, "serve", "--port", "0", "--json", *words], folder, environment)

    def has_started(self) -> bool:
        for line in self.log.read_bytes()[self.log_start :].splitlines(keepends=True):
            if line.startswith(b'{"url"') and line.endswith(b"\n"):
                started = json.loads(line)
                self.port, self.url = started["port"], started["url"]
                self.path = self.url[self.url.index("/v2/") :]
                self.grpc_port = started.get("grpc_port")
                self.metrics_port = started.get("metrics_port")
                return True
        return False

    def stop(self) -> str:
        """Returns its log."""
        self.process.terminate()
        if self.process.wait(120) != 0:
            raise RuntimeError(self.log.read_text()[-20_000:])
        return self.log.read_text()

    def metric(self, name: str) -> float:
        lines = self.send("/metrics", port=self.metrics_port)[1].splitlines()
        return sum(float(each.split()[-1]) for each in lines if each.startswith(f"r2b2_{name}{{"))

    def scores(self, images: Any, name: str = "input") -> Any:
        """The first output."""
        status, text = self.send(self.path + "/infer", *infer_request(images, name))
        if status != 200:
            raise RuntimeError(f"{status} {text}")
        return np.reshape(json.loads(text)["outputs"][0]["data"], (len(images), -1))
