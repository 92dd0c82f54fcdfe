"""What the gateway's tests share: real servers, and a mock upstream that takes any form."""

import base64
import contextlib
import http.server
import io
import json
import ssl
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from conftest import ROOT
from PIL import Image

sys.path.append(str(ROOT / "tools/bench"))
import servers  # noqa: E402

PEERS = "tools/scripts/serving_peers.sh installs it"
needs_redis = pytest.mark.skipif(not servers.Redis.installed, reason=f"no Redis; {PEERS}")
needs_mlserver = pytest.mark.skipif(not servers.MLServer.installed, reason=f"no MLServer; {PEERS}")

TYPES = {"FP16": "f2", "FP32": "f4", "FP64": "f8", "UINT8": "u1", "INT64": "i8"}
SHAPE = (3, 8, 10)
CLASSES = 5


@pytest.fixture
def started(r2b2):
    """Enters servers, and ends them with the test. `started.gateway(flags)` is `r2b2 serve`."""
    gateways = []

    def gateway(*flags, **variables):
        environment = {**r2b2.env, **variables}
        server = servers.Gateway(r2b2.env["R2B2"], r2b2.folder, *flags, environment=environment)
        gateways.append(server)
        return stack.enter_context(server)

    with contextlib.ExitStack() as stack:
        stack.gateway = gateway
        yield stack
        for each in gateways:
            if each.process.returncode is None:
                each.stop()  # Fails on a crash, and on a sanitizer's finding.


def pictures(count, seed=0):
    """NCHW, at 8 bits."""
    return np.random.default_rng(seed).integers(0, 256, (count, *SHAPE)).astype("f4") / 255


def logits_of(images, seed=0):
    weights = np.random.default_rng(100 + seed).normal(size=(np.prod(SHAPE), CLASSES))
    return ((images.reshape(len(images), -1) - 0.5) @ weights).astype("f4")


def near(image, count, seed=0):
    """An attack's queries."""
    signs = np.random.default_rng(seed).choice([-0.04, 0.04], (count, *image.shape))
    return np.clip(image + signs, 0, 1).astype("f4")


def is_suspicious(server, image):
    reply = server.send(server.path + "/infer", *servers.infer_request(image[None]))[1]
    return json.loads(reply)["outputs"][1]["data"] == [True]


def softmax(logits):
    powers = np.exp(logits - logits.max(-1, keepdims=True))
    return powers / powers.sum(-1, keepdims=True)


def png_of(image):
    file = io.BytesIO()
    Image.fromarray(np.uint8(np.round(image.transpose(1, 2, 0) * 255))).save(file, "PNG")
    return file.getvalue()


def image_in(file):
    return np.asarray(Image.open(io.BytesIO(file))).transpose(2, 0, 1) / 255


def certificate(folder, name):
    """The paths of a new certificate for 127.0.0.1, which is its own authority, and of its key."""
    files = folder / f"{name}.pem", folder / f"{name}.key"
    words = "openssl req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    words += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    line = [*words.split(), "-out", files[0], "-keyout", files[1]]
    subprocess.run(line, check=True, capture_output=True)
    return files


class Form:
    """How an endpoint takes images, and returns a linear model's scores."""

    def __init__(self, shape=(-1, *SHAPE), datatype="FP32", flags="", **options):
        self.shape, self.datatype, self.flags = list(shape), datatype, flags
        self.declared = options.get("declared", True)
        self.binary = options.get("binary", True)
        self.to_input = options.get("to_input", lambda images: images)
        self.to_images = options.get("to_images", lambda array: array)
        self.outputs = options.get("outputs", lambda logits: {"logits": logits})
        self.batched = self.shape[0] in (-1, 1)

    def input_for(self, images):
        array = self.to_input(images)
        array = array if self.datatype == "BYTES" else array.astype(TYPES[self.datatype])
        return array if self.batched else array[0]

    def answer(self, array, seed=0):
        assert len(array.shape) == len(self.shape)
        assert all(size in (-1, found) for size, found in zip(self.shape, array.shape, strict=True))
        images = self.to_images(array if self.batched else array[None])
        assert images.shape[1:] == SHAPE
        outputs = self.outputs(logits_of(images.astype("f4"), seed))
        return {name: each if self.batched else each[0] for name, each in outputs.items()}

    def metadata(self):
        outputs = self.answer(self.input_for(pictures(1)))
        described = [described_as(name, each) for name, each in outputs.items()]
        for output in described if self.batched else []:
            output["shape"][0] = self.shape[0]
        inputs = [{"name": "pixels", "datatype": self.datatype, "shape": self.shape}]
        tensors = {"inputs": inputs, "outputs": described}
        return tensors if self.declared else {"inputs": [], "outputs": []}


def described_as(name, array):
    datatype = next(key for key, code in TYPES.items() if np.dtype(code) == array.dtype)
    return {"name": name, "datatype": datatype, "shape": list(array.shape)}


def array_in(tensor, raw):
    if tensor["datatype"] != "BYTES":
        code = TYPES[tensor["datatype"]]
        flat = np.array(tensor["data"], code) if raw is None else np.frombuffer(raw, code)
        return flat.reshape(tensor["shape"])
    files = [base64.b64decode(text) for text in tensor.get("data", [])]
    while raw:
        end = 4 + int.from_bytes(raw[:4], "little")
        files, raw = [*files, raw[4:end]], raw[end:]
    return np.array(files, object).reshape(tensor["shape"])


class MockHandler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def reply(self, status, content):
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        mock = self.server
        if self.path == "/v2":
            self.reply(200, {"extensions": ["binary_tensor_data"] * mock.form.binary})
        elif self.path.endswith("/config"):
            self.reply(404, {"error": "no such route"})
        else:
            self.reply(200, {"name": "m", "versions": ["3"], **mock.form.metadata()})

    def do_POST(self):
        mock = self.server
        body = self.rfile.read(int(self.headers["Content-Length"]))
        length = int(self.headers.get("Inference-Header-Content-Length", len(body)))
        request = json.loads(body[:length])
        tensor = request["inputs"][0]
        mock.batches.append(tensor["shape"][0])
        mock.clients.add(self.client_address)
        mock.tokens.add(self.headers["Authorization"])
        time.sleep(mock.delay)
        mock.gate.wait()
        try:
            assert (tensor["name"], tensor["datatype"]) == ("pixels", mock.form.datatype)
            assert mock.form.binary or length == len(body)
            assert not mock.form.batched or tensor["shape"][0] <= mock.max_batch
            outputs = mock.form.answer(array_in(tensor, body[length:] or None), mock.seed)
        except (AssertionError, OSError):
            return self.reply(400, {"error": "not this model's input"})
        wanted = [output["name"] for output in request.get("outputs", [])] or outputs
        tensors = [
            {**described_as(name, outputs[name]), "data": outputs[name].ravel().tolist()}
            for name in wanted
        ]
        self.reply(*mock.fault(200, {"model_version": "3", "outputs": tensors}))


class Mock(http.server.ThreadingHTTPServer):
    """`seed` picks its model, `fault` may change each reply, and a cleared `gate` stalls it."""

    request_queue_size = 128

    def __init__(self, form=None, tls=None, port=0):
        super().__init__(("127.0.0.1", port), MockHandler)
        self.form, self.seed, self.delay, self.max_batch = form or Form(), 0, 0, 1000
        self.fault = lambda status, content: (status, content)
        self.gate = threading.Event()
        self.gate.set()
        self.batches, self.clients, self.tokens = [], set(), set()
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}/v2/models/m"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], OSError):
            super().handle_error(request, client_address)

    def __exit__(self, *_):
        self.gate.set()
        self.shutdown()
        self.socket.close()
