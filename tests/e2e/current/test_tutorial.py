"""docs/tutorial.md, with real weights and real photographs. It downloads two models."""

import functools
import json
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
import timm
import torch
import transformers
from conftest import ROOT, Command
from huggingface_hub import hf_hub_download
from PIL import Image
from skimage import data

import r2b2 as package

BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.M | re.S)
PHOTOS = {
    "n02124075/cat.jpg": data.chelsea(),
    "n07920052/cup.jpg": data.coffee(),
    "n03785016/bike.jpg": data.stereo_motorcycle()[0],
}
CLASSES = {
    "daisy": data.chelsea(),
    "dandelion": data.coffee(),
    "roses": data.astronaut(),
    "sunflowers": data.rocket(),
    "tulips": data.stereo_motorcycle()[0],
}
# The last use of a flag stands.
SMALL = {
    "audit": "--queries 3 --images 10 --no-corruptions --fragility-passes 20",
    "fit": "--minutes 0.01 --rounds 12",
}


def require_hub(name):
    try:
        hf_hub_download(name, "config.json")
    except OSError as error:
        pytest.skip(f"{name} can't be downloaded: {error}")


@pytest.fixture
def command(tmp_path, monkeypatch):
    for name, pixels in PHOTOS.items():
        (tmp_path / "photos" / name).parent.mkdir(parents=True)
        Image.fromarray(pixels).save(tmp_path / "photos" / name, quality=95)
    monkeypatch.chdir(tmp_path)
    command = Command(tmp_path, [sys.executable, "-m", "r2b2"])
    command.env["HF_HUB_CACHE"] = transformers.utils.hub.constants.HF_HUB_CACHE
    return command


def require_own_answers(r2b2, folder, pipeline):
    files = [f"photos/{name}" for name in PHOTOS]
    found = r2b2.json("predict --model", folder, *files)["predictions"]
    for file, ours in zip(files, found, strict=True):
        theirs = pipeline(Image.open(file)).softmax(1)[0].detach().numpy()
        assert ours["label"] == theirs.argmax()
        assert np.abs(ours["probabilities"] - theirs).max() < 0.005
    assert "Egyptian cat" in found[0]["class"] and "espresso" in found[1]["class"]


def write_crops(folder, count, rng):
    """Each class is parts of one photograph, in mixed sizes."""
    for name, pixels in CLASSES.items():
        (folder / name).mkdir(parents=True)
        for i in range(count):
            top, left, height, width = rng.integers([0, 0, 170, 170], [60, 60, 240, 340])
            crop = pixels[top : top + height, left : left + width]
            Image.fromarray(crop).save(folder / name / f"{i}.jpg", quality=95)


def write_checkpoint(folder):
    """A pretrained backbone, and a head that names the nearest of the classes' means."""
    model = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=5).eval()
    prepare = timm.data.create_transform(160, crop_pct=0.875)
    files = sorted((folder / "train").glob("*/*.jpg"))
    with torch.no_grad():
        features = model.forward_features(torch.stack([prepare(Image.open(f)) for f in files]))
        means = features.mean((2, 3)).view(5, -1, 512).mean(1)
        model.fc.weight.copy_(means)
        model.fc.bias.copy_(-means.square().sum(1) / 2)
    torch.save(model.state_dict(), folder / "flowers.pth")
    (folder / "names.txt").write_text("\n".join(CLASSES))


def served_answer(command, serve, curl):
    server = command.start(*serve[1:], "--port 0 --json")
    try:
        port = json.loads(server.stdout.readline())["port"]
        words = [word.replace(":8000", f":{port}") for word in curl]
        return json.loads(subprocess.check_output([*words, "--silent"], env=command.env))
    finally:
        server.terminate()
        server.communicate()


def test_the_tutorial_leads_from_a_checkpoint_to_a_gate(command, tmp_path, capsys, monkeypatch):
    require_hub("timm/resnet18.a1_in1k")
    rng = np.random.default_rng(0)
    for name, count in {"train": 2, "validation": 4, "test": 2}.items():
        write_crops(tmp_path / name, count, rng)
    write_checkpoint(tmp_path)
    monkeypatch.setattr(package, "audit", functools.partial(package.audit, minutes=0.1, images=2))
    for language, text in BLOCKS:
        lines = text.replace("\\\n", " ").splitlines() if language == "sh" else []
        lines = [shlex.split(line, comments=True) for line in lines]
        if language == "python":
            exec(text, {})
        elif lines and lines[0][1] == "serve":
            assert served_answer(command, *lines)["label"] == 0
            shutil.copytree("model", "retrained")
        elif lines and lines[0][0] == "pip":  # tools/scripts/check_install.sh installs in that way.
            assert [words[1] for words in lines] == ["install"]
        else:
            for program, *words in lines:
                assert program == "r2b2"
                # The gate needs whole verdicts, so only the defended audit ends by the clock.
                clock = "--minutes 0.15" if words[0] == "audit" and "--defender" in words else ""
                command.run(*words, SMALL.get(words[0], ""), clock)
    assert re.search(r"no attack +- +2 +100.0%", capsys.readouterr().out)
    clean = command.json("report defended")["clean"]
    assert [each["defense"] for each in clean] == ["none", "r2b2"] and clean[0]["accuracy"] == 1
    assert 'failures="0"' in (tmp_path / "gate.xml").read_text()


def test_a_published_model_answers_as_in_its_own_pipeline(command, r2b2):
    require_hub("timm/resnet18.a1_in1k")
    command.run("export timm/resnet18.a1_in1k --no-gradients --out resnet18")
    model = timm.create_model("resnet18.a1_in1k", pretrained=True).eval()
    prepare = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    require_own_answers(r2b2, "resnet18", lambda photo: model(prepare(photo)[None]))


def test_a_vision_transformer_answers_as_in_its_own_pipeline_and_is_attacked(command, r2b2):
    name = "google/vit-base-patch16-224"
    require_hub(name)
    package.export(name, "vit")
    model = transformers.AutoModelForImageClassification.from_pretrained(name)
    prepare = transformers.AutoImageProcessor.from_pretrained(name)
    require_own_answers(r2b2, "vit", lambda p: model(**prepare(p, return_tensors="pt")).logits)
    settings = {"image_ids": [0], "attack": "pgd:steps=3", "access": "gradients"}
    verdict = package.evaluate("vit", "photos", **settings)["verdicts"][-1]
    assert (verdict["attacker"], verdict["robust_accuracy"]) == ("white-box", 0)
