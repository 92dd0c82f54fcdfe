"""Endpoints in the forms that real servers have, under evaluate and behind a mirror."""

import numpy as np
import pytest
import serving
import tritonclient.http as triton
from serving import (
    CLASSES,
    SHAPE,
    Form,
    Mock,
    certificate,
    image_in,
    logits_of,
    pictures,
    png_of,
    softmax,
)

started = serving.started
MEAN = np.array([0.485, 0.456, 0.406])[:, None, None]
STD = np.array([0.229, 0.224, 0.225])[:, None, None]
CHANNELS_LAST = {
    "to_input": lambda images: images.transpose(0, 2, 3, 1),
    "to_images": lambda array: array.transpose(0, 3, 1, 2),
}
AS_FILES = {
    "to_input": lambda images: np.array([png_of(image) for image in images], object),
    "to_images": lambda files: np.array([image_in(file) for file in files]),
}
FORMS = {
    "no batch axis": Form(SHAPE),
    "a batch of one": Form((1, *SHAPE), outputs=lambda x: {"fc6_1": x[:, :, None, None]}),
    "no metadata": Form(declared=False, binary=False, flags="--input-name pixels"),
    "channels last": Form(
        (-1, 8, 10, 3), "FP64", outputs=lambda x: {"scores": softmax(x)}, **CHANNELS_LAST
    ),
    "open sizes": Form((-1, -1, -1, 3), "FP16", **CHANNELS_LAST),
    "features first": Form(outputs=lambda x: {"features": np.tile(-x, 2), "logits": x}),
    "a label first": Form(outputs=lambda x: {"label": x.argmax(1), "out": softmax(x)}),
    "only a label": Form(outputs=lambda x: {"label": x.argmax(1)}, flags="--classes classes.txt"),
    "bytes": Form(
        datatype="UINT8", to_input=lambda x: np.round(x * 255), to_images=lambda x: x / 255
    ),
    "pictures": Form((-1,), "BYTES", **AS_FILES),
    "pictures in JSON": Form((-1,), "BYTES", binary=False, **AS_FILES),
    "normalized": Form(
        to_input=lambda images: (images[:, ::-1] - MEAN) / STD,
        to_images=lambda array: (array * STD + MEAN)[:, ::-1],
        flags="--mean 0.485,0.456,0.406 --std 0.229,0.224,0.225 --channels bgr",
    ),
}
EVALUATE = "evaluate --dataset photos --attack random --queries 5 --rate 1e6 --jobs 1 --model"


@pytest.fixture
def photos(tmp_path):
    """Twenty images on which the model is sure, each in the folder of its label."""
    images = pictures(100)
    images = images[softmax(logits_of(images)).max(1) > 0.8][:20]
    for number, label in enumerate(logits_of(images).argmax(1)):
        (tmp_path / f"photos/{label}").mkdir(parents=True, exist_ok=True)
        (tmp_path / f"photos/{label}/{number}.png").write_bytes(png_of(images[number]))
    (tmp_path / "classes.txt").write_text("".join(f"{label}\n" for label in range(CLASSES)))
    return images


@pytest.mark.parametrize("name", FORMS)
def test_evaluate_and_a_defended_mirror_get_every_label_right(r2b2, started, photos, name):
    form = FORMS[name]
    upstream = started.enter_context(Mock(form))
    cell = r2b2.json(EVALUATE, upstream.url, form.flags)["cells"][0]
    assert (cell["attacked"], cell["clean_accuracy"], cell["errors"]) == (20, 1, 0)

    flags = "--mirror-upstream --input-shape 3x8x10 --model"
    gateway = started.gateway(flags, upstream.url, form.flags)
    client = triton.InferenceServerClient(f"127.0.0.1:{gateway.port}")
    shown = client.get_model_metadata("m", "3")
    if form.declared:
        declared = form.metadata()
        assert shown["inputs"] == declared["inputs"]
        assert shown["outputs"] == [o for o in declared["outputs"] if o["name"] != "features"]
    for image in photos[:6]:
        array = form.input_for(image[None])
        tensor = triton.InferInput("pixels", array.shape, form.datatype)
        result = client.infer("m", [tensor.set_data_from_numpy(array)])
        for output, own in form.answer(array).items():
            found = result.as_numpy(output)
            if output == "features":
                assert found is None and "'features' doesn't follow" in gateway.log.read_text()
                continue
            assert (found.shape, found.dtype) == (own.shape, own.dtype)
            assert np.allclose(found, own, atol=0.02)


def test_an_unclear_endpoint_is_an_error_that_names_the_flag(r2b2, started, photos):
    two = started.enter_context(Mock(Form(outputs=lambda x: {"a": -x, "b": x})))
    assert "--output-key" in r2b2.error(EVALUATE, two.url)
    assert r2b2.json(EVALUATE, two.url, "--output-key b")["cells"][0]["clean_accuracy"] == 1
    silent = started.enter_context(Mock(FORMS["no metadata"]))
    assert "--input-name" in r2b2.error(EVALUATE, silent.url)
    assert "--input-shape" in r2b2.error("serve --port 0 --model", silent.url)


def test_rounding_to_eight_bits_takes_no_query_out_of_the_ball(r2b2, started, photos):
    sent = []
    form = Form(datatype="UINT8", to_images=lambda x: sent.extend(x) or x / 255)
    upstream = started.enter_context(Mock(form))
    form.metadata = lambda fixed=form.metadata(): fixed  # noqa: B008
    sent.clear()
    r2b2.run(EVALUATE, upstream.url, "--attack square --epsilon 0.03 --queries 30")
    distances = np.abs(np.array(sent)[:, None] / 255 - photos[None]).max((2, 3, 4)).min(1)
    assert 0.02 < distances.max() <= 0.03


def test_a_private_authority_is_trusted_only_when_it_is_named(r2b2, started, photos, tmp_path):
    tls = certificate(tmp_path, "upstream")
    upstream = started.enter_context(Mock(tls=tls))
    assert "--ca-file" in r2b2.error(EVALUATE, upstream.url)
    other = certificate(tmp_path, "other")[0]
    assert "certificate" in r2b2.error(EVALUATE, upstream.url, "--ca-file", other)
    cells = r2b2.json(EVALUATE, upstream.url, "--ca-file", tls[0])["cells"]
    r2b2.env["SSL_CERT_FILE"] = str(tls[0])
    assert r2b2.json(EVALUATE, upstream.url, "--out second")["cells"] == cells


def test_a_run_does_not_resume_on_an_endpoint_that_has_changed(r2b2, started, photos, tmp_path):
    upstream = started.enter_context(Mock())
    r2b2.run(EVALUATE, upstream.url, "--out run")
    rows = tmp_path / "run/results.jsonl"
    half = "".join(rows.read_text().splitlines(keepends=True)[:10])
    rows.write_text(half)
    upstream.seed = 1
    assert "the endpoint has changed" in r2b2.error(EVALUATE, upstream.url, "--out run")
    assert rows.read_text() == half
    upstream.seed = 0
    assert r2b2.json(EVALUATE, upstream.url, "--out run")["cells"][0]["attacked"] == 20
