"""An upstream that works as a GPU does: on one batch at a time, and as long for any size."""

import http.server
import json
import threading
import time
from typing import Any

import numpy as np

CLASSES = 10


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: "FixedUpstream"

    def log_message(self, *_: Any) -> None:
        pass

    def reply(self, content: Any) -> None:
        body = json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        inputs = [{"name": "input", "datatype": "FP32", "shape": [-1, *self.server.shape]}]
        outputs = [{"name": "logits", "datatype": "FP32", "shape": [-1, CLASSES]}]
        self.reply({"extensions": ["binary_tensor_data"], "inputs": inputs, "outputs": outputs})

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"]))
        pixels = np.frombuffer(
            body, "f4", offset=int(self.headers["Inference-Header-Content-Length"])
        )
        logits = 10 * pixels.reshape(-1, np.prod(self.server.shape))[:, :CLASSES] - 5
        with self.server.device:
            time.sleep(self.server.seconds)
        output = {"name": "logits", "datatype": "FP32", "shape": logits.shape}
        self.reply({"outputs": [{**output, "data": logits.ravel().tolist()}]})


class FixedUpstream(http.server.ThreadingHTTPServer):
    def __init__(self, shape: tuple[int, ...], seconds: float):
        super().__init__(("127.0.0.1", 0), Handler)
        self.shape, self.seconds, self.device = shape, seconds, threading.Lock()
        self.url = f"http://127.0.0.1:{self.server_port}/v2/models/m"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.socket.close()
