"""audit and fit, on folders of pictures as a camera leaves them."""

import io
import json
import re
import signal

import numpy as np
import pytest
import serving
import torch
from conftest import CLASSIFIER, rows_of
from PIL import Image, ImageOps

import r2b2 as package

started = serving.started

SIDE = 96
AUDIT = "audit --model m.onnx --dataset photos"


class Hue(torch.nn.Module):
    """Says which color leads, by weights so uneven that a faint pattern sways it."""

    def __init__(self, unevenness=12):
        super().__init__()
        pattern = torch.randn(3, 3, SIDE, SIDE, generator=torch.Generator().manual_seed(0))
        weights = torch.eye(3).view(3, 3, 1, 1) + unevenness * pattern
        self.weights = weights.flatten(1).T * 20 / SIDE**2

    def forward(self, images):
        return (images - 0.5).flatten(1) @ self.weights


@pytest.fixture
def photos(tmp_path):
    """Smooth pictures of mixed sizes and formats, and a model that states its classes."""
    rng = np.random.default_rng(0)
    files = []
    for i in range(45):
        coarse = rng.uniform(90, 130, (5, 5, 3)) + 40 * np.eye(3)[i % 3]
        size = [(160, 120), (SIDE, SIDE), (101, 333)][i // 3 % 3]
        name = f"photos/{['red', 'green', 'blue'][i % 3]}/{i}.{'png' if i % 5 == 0 else 'jpg'}"
        files.append(tmp_path / name)
        files[-1].parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(coarse.astype(np.uint8)).resize(size, Image.BICUBIC).save(files[-1])
    torch.onnx.export(Hue(), torch.rand(1, 3, SIDE, SIDE), str(tmp_path / "m.onnx"))
    (tmp_path / "m.r2b2.yaml").write_text("classes: [red, green, blue]\n")
    return files


def test_an_audit_needs_no_flag_and_says_what_it_assumed(r2b2, photos, tmp_path):
    summary = r2b2.json(AUDIT, "--out run")
    assert summary["clean"][0]["images"] == 45 and summary["clean"][0]["accuracy"] == 1
    queries, white_box = summary["verdicts"]
    assert queries["images"] == white_box["images"] == 45 and queries["epsilon"] == 4 / 255
    assert white_box["attacker"] == "white-box" and white_box["robust_accuracy"] == 0
    assert "--crop 1" in summary["assumed"][0] and "--mean" in summary["assumed"][1]
    page = re.sub("<.*?>", "", (tmp_path / "run/report.html").read_text())
    assert summary["assumed"][0] in page
    assert r2b2.json("report run")["verdicts"] == summary["verdicts"]

    (tmp_path / "m.r2b2.yaml").write_text("classes: [red, green, blue]\ncrop: 7/8\nmean: 0\n")
    assert r2b2.json(AUDIT, "--images 3")["assumed"] == [] and "crop 0.875" in r2b2.log


def test_ctrl_c_leaves_a_report_and_passes_no_gate(r2b2, tmp_path):
    words = "audit --dataset fashion-mnist --epsilon 0.01 --jobs 1 --out run --fail-under 0"
    with r2b2.start(words) as process:
        assert any("so far" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "white-box" in process.communicate(timeout=60)[0] and process.returncode == 1
    before = json.loads((tmp_path / "run/summary.json").read_text())["clean"][0]["images"]
    rows = rows_of(tmp_path / "run")
    r2b2.run(words.removesuffix(" --fail-under 0"), "--minutes 0.15")
    assert rows_of(tmp_path / "run")[: len(rows)] == rows and before > 24
    assert len(rows_of(tmp_path / "run")) > len(rows)


def test_unreadable_pictures_are_listed_at_once_and_can_be_left_out(r2b2, photos):
    photos[0].write_bytes(b"")
    photos[7].write_bytes(photos[7].read_bytes()[:300])
    photos[44].write_text("<html>")
    message = r2b2.error(AUDIT)
    assert "3 pictures" in message and "--skip-unreadable" in message
    assert all(f"/{photos[i].name}" in message for i in (0, 7, 44))
    summary = r2b2.json(AUDIT, "--skip-unreadable --queries 5")
    assert summary["unreadable"] == 3 and summary["clean"][0]["images"] == 42


@pytest.mark.parametrize("kind", ["pictures", "array"])
def test_data_that_changes_stops_the_run(photos, tmp_path, kind):
    np.save(tmp_path / "x.npy", np.zeros((45, 3, SIDE, SIDE), np.float32))
    np.save(tmp_path / "y.npy", np.zeros(45, int))
    arrays = [tmp_path / "x.npy", tmp_path / "y.npy"]
    data, files = (arrays, arrays[:1]) if kind == "array" else ([tmp_path / "photos"], photos)

    def model(images):
        for file in files:
            file.write_bytes(file.read_bytes()[:200])
        return np.tile([2.0, 0, 0], (len(images), 1))

    with pytest.raises(package.InputError, match="has changed since the data was opened"):
        package.evaluate(model, *data, input_shape=(3, SIDE, SIDE), resize=True, attack="random")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_jpeg_file_is_framed_as_its_lossless_copy_is(r2b2, photos, tmp_path, orientation):
    exif = Image.Exif()
    exif[0x112] = orientation
    noise = np.random.default_rng(0).integers(0, 256, (211, 307, 3), np.uint8)
    stored = io.BytesIO()
    Image.fromarray(noise).save(stored, "JPEG", exif=exif)
    (tmp_path / "a.jpg").write_bytes(stored.getvalue())
    ImageOps.exif_transpose(Image.open(stored)).save(tmp_path / "a.png")
    for kind in ("jpg", "png"):
        (tmp_path / f"{kind}.csv").write_text(f"a.{kind},red\n")
        flags = "--crop 0.8 --interpolation bicubic --attack random --queries 1 --as-given"
        r2b2.run(f"evaluate --model m.onnx --dataset {kind}.csv --out {kind}", flags)
    assert np.array_equal(*(np.load(tmp_path / kind / "clean/0.npy") for kind in ("jpg", "png")))


def test_a_weak_run_says_so_in_a_check_and_in_its_headline(r2b2, tmp_path):
    words = "evaluate --dataset fashion-mnist --epsilon 0.01 --attack random --queries 1 --out run"
    (check,) = r2b2.json(words)["checks"]
    assert check["name"] == "weaker-than-standard" and "adba" in check["message"]
    page = (tmp_path / "run/report.html").read_text()
    assert "perhaps far less robust" in page and "largely robust" not in page


def test_python_audits_a_module(fashion):
    images, labels = fashion
    module = torch.jit.load(CLASSIFIER).float()
    summary = package.audit(module, images[:12, None], labels[:12], epsilon=0.2)
    assert [(v["attacker"], v["robust_accuracy"]) for v in summary["verdicts"]] == [
        ("queries", 0),
        ("white-box", 0),
    ]


def test_fit_finds_moves_that_hold_and_every_command_takes_its_kit(r2b2, photos, started):
    words = "fit --model m.onnx --dataset photos --rounds 40 --minutes 1 --out kit"
    with r2b2.start(words) as process:
        assert any("playing" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    held = {row["attack"]: row for row in r2b2.json(words)["held"]}
    assert "resuming" in r2b2.log
    assert held["clean"]["defended"] == 1
    assert held["weights"]["bare"] == 0 and held["weights"]["defended"] > 0.8
    assert held["kit"]["bare"] == 0
    assert "exists" in r2b2.error(words)

    summary = r2b2.json(AUDIT, "--defender kit --minutes 0.1 --access scores --queries 10")
    assert [each["defense"] for each in summary["clean"]] == ["none", "r2b2"]
    assert summary["verdicts"][0]["epsilon"] == 8 / 255
    assert "moves-are-obfuscation" in [check["name"] for check in summary["checks"]]
    for kit in ("kit", "photos"):
        flags = "--model m.onnx --defense r2b2 --defender", kit
        assert r2b2.json("predict", *flags, photos[1])["predictions"][0]["label"] == 1
        assert "--crop 1" in r2b2.log and "write them into m.r2b2.yaml" in r2b2.log
    server = started.gateway("--model m.onnx --defender kit")
    status, reply = server.send(server.path + "/image", photos[7].read_bytes())
    assert status == 200 and json.loads(reply)["label"] == 1


def test_the_first_slips_get_a_message_that_names_the_remedy(r2b2, photos, tmp_path):
    assert "Did you mean --model?" in r2b2.error("audit m.onnx photos")
    assert re.search(r"\(none\) +45 ", r2b2.run("inspect m.onnx --dataset photos"))
    assert "--crop 1" in r2b2.log

    (tmp_path / "m.r2b2.yaml").write_text("classes: [red, green, blue]\ncrop: 1\nstd: [1.1]\n")
    r2b2.run("evaluate --model m.onnx --dataset photos --attack random --queries 1 --epsilon 4/255")
    assert re.search("Taken from m.r2b2.yaml: .*std 1.1.*; crop 1; 3 class names", r2b2.log)


def test_a_witness_of_ones_own_goes_into_the_kit_with_its_conventions(r2b2, photos, tmp_path):
    # Purifying alone protects the usual model, so the game would rightly take no witness.
    torch.onnx.export(Hue(30), torch.rand(1, 3, SIDE, SIDE), str(tmp_path / "m.onnx"))
    sturdy = Hue()
    sturdy.weights = torch.eye(3).repeat_interleave(SIDE**2, 0) * 600 / SIDE**2
    torch.onnx.export(sturdy, torch.rand(1, 3, SIDE, SIDE), str(tmp_path / "w.onnx"))
    (tmp_path / "w.r2b2.yaml").write_text("std: [0.5, 0.5, 0.5]\n")
    words = "fit --model m.onnx --dataset photos --rounds 12 --minutes 0.15 --out kit --witness"
    assert "file or a model's folder" in r2b2.error(words, "http://127.0.0.1:9/v2/models/m")
    summary = r2b2.json(words, "w.onnx")
    assert summary["witness_weight"] > 0 and summary["held"][0]["defended"] == 1
    assert {each.name for each in (tmp_path / "kit/witness").iterdir()} == {"w.onnx", "w.r2b2.yaml"}

    (tmp_path / "w.onnx").unlink()
    predict = "predict --model m.onnx --crop 1 --seed 0 --defender kit", photos[1], "--defense"
    voted, alone = (
        r2b2.json(*predict, each)["predictions"][0] for each in ("r2b2", "r2b2:witness=0")
    )
    assert voted["label"] == 1 and voted["probabilities"][1] > alone["probabilities"][1]
    (tmp_path / "kit/witness/w.onnx").unlink()
    assert "Keep a kit's folder together" in r2b2.error(*predict, "r2b2")


def test_fit_refuses_what_it_cannot_serve(r2b2):
    words = "--dataset fashion-mnist --defender photos"
    assert "at least 96 x 96" in r2b2.error("fit --out kit", words)
    assert "at least 96 x 96" in r2b2.error("audit", words)
    assert "--out" in r2b2.error("fit --dataset fashion-mnist")


def test_a_purifier_for_photographs_is_trained_without_labels(r2b2, photos):
    r2b2.run("train purifier --model m.onnx --dataset photos --also photos --steps 4 --out p.kit")
    flags = "--model m.onnx --crop 1 --defense purifier --defender p.kit"
    assert r2b2.json("predict", flags, photos[2])["predictions"][0]["label"] == 2


def test_moves_that_are_random_only_for_a_perturbed_query_are_averaged_over(r2b2, photos, tmp_path):
    flags = "--defense none,r2b2 --defender photos --crop 1 --access gradients --attack fgsm"
    r2b2.run("evaluate --model m.onnx --dataset photos --images 2 --queries 1 --out run", flags)
    assert json.loads((tmp_path / "run/run.json").read_text())["plan"]["random"] == ["r2b2"]
