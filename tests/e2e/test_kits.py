"""train defender --model, and the kits that it writes."""

import hashlib
import json
import signal

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, ROOT, rows_of, unit
from test_runs import wait_for
from torch.nn import functional

package = pytest.importorskip("r2b2")

SHIPPED = ROOT / "models/pretrained"
TRAIN = f"train defender --model {CLASSIFIER} --dataset fashion-mnist --jobs 1"


def network_in(file, name):
    """One of a kit's networks in PyTorch, read as docs/training.md describes the file."""
    data = file.read_bytes()
    assert hashlib.sha256(data[:-64]).hexdigest().encode() == data[-64:]
    start = 8 + int.from_bytes(data[:8], "little")
    header = json.loads(data[8:start])
    plan = json.loads(header["__metadata__"]["r2b2-defender"])[name]

    def tensor(key):
        begin, end = header[key]["data_offsets"]
        values = torch.frombuffer(
            bytearray(data[start + begin : start + end]), dtype=torch.bfloat16
        )
        return values.float().reshape(header[key]["shape"])

    def forward(images):
        values = [plan["gain"] * (images - 0.5)]
        for i, (kind, source, other, _, _, stride, padding, relu) in enumerate(plan["layers"]):
            x, y = values[source], values[other]
            if kind == 0:
                kernel = tensor(f"{name}.{i}.weights").permute(0, 3, 1, 2)
                x = functional.conv2d(x, kernel, tensor(f"{name}.{i}.biases"), stride, padding)
                values.append(x.relu() if relu else x)
            elif kind == 3:
                values.append(x.mean((2, 3), keepdim=True))
            else:
                x = functional.pixel_shuffle(x, 2) if kind == 2 else x
                values.append(y + x[:, :, : y.shape[2], : y.shape[3]])
        return values[-1]

    return forward, json.loads(header["__metadata__"]["r2b2-defender"])


def test_python_runs_a_shipped_kit_as_pytorch_does(fashion):
    file = SHIPPED / "fashion-mnist-defender.kit"
    (purifier, kit), (witness, _) = network_in(file, "purifier"), network_in(file, "witness")
    model = torch.jit.load(CLASSIFIER).float()
    torch.manual_seed(0)
    images = unit(fashion[0][:8])
    images = (images + torch.linspace(0, 0.05, 8).view(8, 1, 1, 1) * torch.randn(28, 28)).clamp(
        0, 1
    )
    estimate = purifier(images)
    purified = (images - estimate.clamp(-kit["epsilon"], kit["epsilon"])).clamp(0, 1)
    doubt = (estimate.square().mean((1, 2, 3)).sqrt() / kit["clean-level"]).clamp(max=3)
    weight = kit["witness-weight"] * (1 + 3 * doubt[:, None] ** 2)
    scores = model((purified * 255).round() / 255).log_softmax(1).clamp(min=-30)
    scores = scores + weight * witness(images).flatten(1).log_softmax(1)
    for image, expected in zip(images, scores.log_softmax(1).detach(), strict=True):
        defender = package.Defender(package.from_torch(model), (1, 28, 28), defender=file)
        assert np.allclose(defender(image[None].numpy())[0], expected, atol=0.05)


def test_a_stopped_training_resumes_to_the_same_kit_which_then_defends(r2b2, tmp_path):
    train = TRAIN + " --images 3000 --steps 250"
    figures = r2b2.json(train, "--out whole")
    assert figures["held_out_images"] == 300 and "playing, in rounds" in r2b2.log
    assert figures["defended_accuracy"] > figures["bare_accuracy"] - 0.05
    transfer = figures["held"][1]
    assert transfer["defended"] > transfer["bare"] + 0.1

    process = r2b2.start(train, "--out resumed")
    wait_for((tmp_path / "resumed.stand-in.checkpoint").exists)
    process.send_signal(signal.SIGINT)
    process.communicate()
    assert "another training run" in r2b2.error(train, "--seed 1 --out resumed")
    # The second stop comes after the kit's draft is written.
    process = r2b2.start(train, "--out resumed")
    wait_for((tmp_path / "resumed").exists)
    process.send_signal(signal.SIGINT)
    process.communicate()
    draft = (tmp_path / "resumed").read_bytes()
    (tmp_path / "resumed").write_bytes(b"another file")
    assert "exists" in r2b2.error(train, "--out resumed")
    (tmp_path / "resumed").write_bytes(draft)
    assert "What it holds" in r2b2.run(train, "--out resumed")
    assert "resuming the witness" in r2b2.log
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()
    assert not list(tmp_path.glob("*.checkpoint"))

    flags = "--dataset fashion-mnist --attack square --queries 100 --images 20 --defense none,r2b2"
    bare, defended = r2b2.json("evaluate --defender whole", flags)["worst_case"]
    assert defended["robust_accuracy"] > bare["robust_accuracy"] + 0.3


class Quantizing(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.model = torch.jit.load(CLASSIFIER)

    def forward(self, x):
        return self.model(torch.quantize_per_tensor(x, 1 / 255, 0, torch.quint8).dequantize())


def test_few_odd_images_and_no_gradients_give_a_kit_without_a_witness(r2b2, tmp_path, fashion):
    np.savez(tmp_path / "own.npz", images=fashion[0][:200, :27, :22], labels=fashion[1][:200])
    torch.jit.script(Quantizing().eval()).save(tmp_path / "m.pt")
    (tmp_path / "folder").mkdir()
    inputs = "--model m.pt --dataset own.npz --input-shape 1x27x22"
    figures = r2b2.json("train defender --minutes 0.03 --jobs 1 --out folder", inputs)
    assert figures["witness_weight"] == 0
    assert "stand-in does all the teaching" in r2b2.log and "no witness" in r2b2.log
    flags = "--defense r2b2 --defender folder --attack random --queries 5 --images 20"
    assert r2b2.json("evaluate", inputs, flags)["cells"][0]["clean_accuracy"] > 0.5


def test_a_kit_that_is_damaged_or_for_other_images_is_refused(r2b2, tmp_path):
    (tmp_path / "cut").write_bytes((SHIPPED / "fashion-mnist-defender.kit").read_bytes()[:-999])
    evaluate = "evaluate --dataset fashion-mnist --defense r2b2 --defender"
    assert "checksum" in r2b2.error(evaluate, "cut")
    assert "3x32x32" in r2b2.error(evaluate, SHIPPED / "cifar10-defender.kit")


class Reordered(Quantizing):
    def forward(self, x):
        return self.model(x).roll(1, 1)


def test_the_shipped_witness_is_left_out_for_classes_in_another_order(r2b2, tmp_path, fashion):
    torch.jit.script(Reordered().eval()).save(tmp_path / "m.pt")
    np.save(tmp_path / "a.npy", np.clip(fashion[0][0] / 255 + 0.1 * np.eye(28), 0, 1))
    predict = "predict --dataset fashion-mnist --model m.pt --defense r2b2 --seed 0 a.npy"
    answer = r2b2.json(predict)
    assert "without a witness" in r2b2.log
    assert answer == r2b2.json(predict, "--defender", SHIPPED / "fashion-mnist-defender.pt")


def test_the_attacker_with_surrogates_gets_a_kit_of_its_own(r2b2, tmp_path):
    flags = f"evaluate --dataset fashion-mnist --images 40 --defense r2b2 --surrogate {CLASSIFIER}"
    summary = r2b2.json(flags, "--attack transfer:restarts=1,transfer-kit:restarts=2 --out both")
    plain, knowing = summary["cells"]
    assert knowing["robust_accuracy"] < plain["robust_accuracy"]
    assert summary["checksums"]["surrogate's defender"] != summary["checksums"]["defender"]
    assert all(row["confirmed"] for row in rows_of(tmp_path / "both") if row["fooled"])
    names = [check["name"] for check in r2b2.json(flags, "--attack transfer --images 2")["checks"]]
    assert "recipe-not-tried" in names


def test_a_fitted_photo_kit_of_format_3_still_gives_its_answers():
    """Its images are smooth, then noisy, then changed along the model's weights."""
    rng = np.random.default_rng(0)
    weights = rng.choice([-1.0, 1.0], (3 * 96 * 96, 3)) / 100
    ramps = np.linspace(0.3, 0.7, 96) * np.ones((3, 96, 1))
    changes = [np.zeros(len(weights)), rng.choice([-1, 1], len(weights)), np.sign(weights[:, 1])]
    images = ramps + 8 / 255 * np.reshape(changes, (3, 3, 96, 96))
    folder = ROOT / "tests/fixtures/format-3"

    def model(batch):
        return (batch.reshape(len(batch), -1) - 0.5) @ weights

    found = [
        package.Defender(model, (3, 96, 96), defender=folder / "photo-kit", seed=0)(image[None])[0]
        for image in images
    ]
    assert np.allclose(found, json.loads((folder / "photo-answers.json").read_text()), atol=0.1)


def test_a_fitted_kit_of_format_3_still_gives_its_answers():
    rng = np.random.default_rng(0)
    weights, images = rng.normal(size=(189, 3)), rng.uniform(size=(4, 3, 9, 7))
    folder = ROOT / "tests/fixtures/format-3"
    defender = package.Defender(
        lambda x: (x.reshape(len(x), -1) - 0.5) @ weights,
        (3, 9, 7),
        defender=folder / "kit",
        seed=0,
    )
    assert np.allclose(
        defender(images), json.loads((folder / "answers.json").read_text()), atol=0.05
    )
