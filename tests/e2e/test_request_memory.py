"""What requests take stays within --max-memory."""

import base64
import http.client
import io
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import serving
from conftest import SANITIZED
from PIL import Image, ImageOps
from serving import Form, Mock, image_in, logits_of, pictures, png_of, servers, softmax

started = serving.started


def file_of(picture, kind, **options):
    file = io.BytesIO()
    picture.save(file, kind, **options)
    return file.getvalue()


def photo(width, height):
    return Image.open(io.BytesIO(png_of(pictures(1)[0]))).resize((width, height), Image.NEAREST)


def peak_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def post(server, route, body):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=600)
    connection.request("POST", server.path + route, body)
    response = connection.getresponse()
    return response.status, response.getheader("Retry-After"), json.load(response)


def test_64_phone_photos_at_once_get_an_answer_or_a_429_in_under_a_gigabyte(started):
    gateway = started.gateway("--resize --max-wait 2 --model", started.enter_context(Mock()).url)
    jpeg = file_of(photo(4000, 3000), "JPEG")
    with ThreadPoolExecutor(64) as pool:
        replies = list(pool.map(lambda _: post(gateway, "/image", jpeg), range(64)))
    label = logits_of(pictures(1)).argmax()
    outcomes = {(status, again, reply.get("label")) for status, again, reply in replies}
    assert outcomes - {(429, "1", None)} == {(200, None, label)}
    assert SANITIZED or peak_megabytes(gateway) < 1000
    assert gateway.metric("request_bytes") == 0


def test_work_beyond_the_budget_waits_and_then_gets_a_429(started):
    upstream = started.enter_context(Mock())
    flags = "--max-memory 1 --defense none --upstream-timeout 600 --model", upstream.url
    request = servers.infer_request(pictures(150))  # It leaves no room for the padded picture.
    for wait, status in ((0, 429), (600, 200)):
        gateway = started.gateway(*flags, f"--max-wait {wait}")
        upstream.gate.clear()
        with ThreadPoolExecutor(2) as pool:
            calls = [pool.submit(gateway.send, gateway.path + "/infer", *request)]
            servers.wait_until(lambda: gateway.metric("request_bytes") > 2**18)  # noqa: B023
            calls.append(
                pool.submit(post, gateway, "/image", file_of(photo(10, 8), "PNG") + bytes(100_000))
            )
            servers.wait_until(lambda: calls[1].done() or gateway.metric("requests_waiting"))  # noqa: B023
            upstream.gate.set()
        assert calls[0].result()[0] == 200
        assert calls[1].result()[:2] == (status, "1" if status == 429 else None)


def test_no_small_request_unpacks_past_the_budget(started):
    as_files = {
        "to_input": lambda images: np.array([png_of(image) for image in images], object),
        "to_images": lambda files: np.array([image_in(file) for file in files]),
    }
    upstream = started.enter_context(Mock(Form((-1,), "BYTES", **as_files)))
    flags = "--max-memory 64 --crop 1 --mirror-upstream --input-shape 3x8x10 --model"
    gateway = started.gateway(flags, upstream.url)
    before = peak_megabytes(gateway)

    def tensor(datatype, data):
        described = {"name": "pixels", "datatype": datatype, "shape": [len(data)], "data": data}
        return json.dumps({"inputs": [described]}, separators=",:")

    square, tall = (file_of(Image.new("1", size), "PNG") for size in ((4000, 4000), (1, 900_000)))
    for route, body in [
        ("/image", square),
        ("/image", tall),
        ("/infer", tensor("BYTES", [base64.b64encode(square).decode()])),
        ("/infer", tensor("FP64", [0] * 4_000_000)),
    ]:
        status, _, reply = post(gateway, route, body)
        assert status == 413 and "--max-memory" in reply["error"]
    assert SANITIZED or peak_megabytes(gateway) - before < 64


@pytest.mark.parametrize("flags", ["--resize", "--crop 1"])
def test_an_uploaded_jpeg_has_the_pixels_that_pillow_gives_it(started, flags):
    upstream = started.enter_context(Mock())
    gateway = started.gateway(flags, "--defense none --model", upstream.url)
    exif = Image.Exif()
    exif[0x112] = 6
    for mode in ("RGB", "L"):
        jpeg = file_of(photo(240, 300).convert(mode), "JPEG", exif=exif)
        upright = ImageOps.exif_transpose(Image.open(io.BytesIO(jpeg))).convert("RGB")
        kind = Image.BOX if flags == "--resize" else Image.BILINEAR
        planes = [plane.convert("F").resize((10, 8), kind) for plane in upright.split()]
        expected = softmax(logits_of(np.array([[np.array(plane) for plane in planes]]) / 255))
        assert np.allclose(post(gateway, "/image", jpeg)[2]["probabilities"], expected, atol=1e-4)
