"""The gate between two versions of a model, and what gates write for a CI system."""

import re
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from linear import SHAPE, Linear, gray_images
from PIL import Image

import r2b2 as package

GATE = "report old new --max-drop 0.05"
ODD_NAME = "<b>&|`@x.png"


def more_fragile(images):
    """It gives these images the scores of `Linear`, but also leans on a pattern that they lack."""
    model = Linear()
    flat = images.reshape(len(images), -1) - 0.5
    extra = np.random.default_rng(2).normal(size=model.weights.shape)
    model.weights += 2 * (extra - np.linalg.lstsq(flat, flat @ extra, rcond=None)[0])
    return model


def test_over_many_seeds_it_passes_the_same_model_and_fails_a_more_fragile_one(r2b2, tmp_path):
    images = gray_images(100, spread=0.3)
    labels = Linear()(images).argmax(1)
    settings = {"attack": "square", "queries": 30, "epsilon": 0.03, "images": 100}
    false_alarms = misses = changed = 0
    for seed in range(20):
        for name, model in ("old", Linear()), ("same", Linear()), ("worse", more_fragile(images)):
            out = tmp_path / f"{name}{seed}"
            package.evaluate(
                model, images, labels, seed=f"{seed}{ord(name[0])}", out=out, **settings
            )
        same, worse = (
            r2b2.start(f"report old{seed} {name}{seed} --max-drop 0.05 --out {name}")
            for name in ("same", "worse")
        )
        changed += "now fooled" in same.communicate()[0]
        worse.communicate()
        assert {same.returncode, worse.returncode} <= {0, 3}
        false_alarms += same.returncode == 3
        misses += worse.returncode == 0
    # Chance does move single images, or else a pass would show nothing.
    assert changed >= 15 and false_alarms <= 1 and misses <= 1


def save_model(file, model):
    layer = torch.nn.Linear(*model.weights.shape)
    layer.weight.data = torch.tensor(model.weights.T).float()
    layer.bias.data = -0.5 * layer.weight.data.sum(1)
    network = torch.nn.Sequential(torch.nn.Flatten(), layer)
    torch.onnx.export(network, torch.rand(1, *SHAPE), str(file))


def save_pictures(folder, images):
    for i, (image, label) in enumerate(zip(images, Linear()(images).argmax(1), strict=True)):
        file = folder / f"class{label}" / (f"{i}.png" if i % 3 else f"{i}{ODD_NAME}")
        file.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.uint8(np.rint(image.transpose(1, 2, 0) * 255))).save(file)


@pytest.fixture
def versions(r2b2, tmp_path):
    """Runs a command on a folder of pictures, with the model `old` or `new`."""
    images = np.rint(gray_images(40, spread=0.3) * 255).astype(np.float32) / 255
    save_pictures(tmp_path / "photos", images)
    save_model(tmp_path / "old.onnx", Linear())
    save_model(tmp_path / "new.onnx", more_fragile(images))
    return lambda model, *flags, command="audit", status=0: r2b2.json(
        f"{command} --model {model}.onnx --queries 10 --fragility-passes 30", *flags, status=status
    )


def test_the_median_tells_apart_two_models_that_both_have_no_robust_image(r2b2, versions, tmp_path):
    for model in ("old", "new"):
        summary = versions(
            model, f"--dataset photos --epsilon 0.2 --out {model} --seed {ord(model[0])}"
        )
        assert summary["verdicts"][-1]["robust_accuracy"] == 0
    gate = r2b2.json(GATE, "--junit gate.xml --markdown gate.md", status=3)["gate"]
    assert [each["figure"] for each in gate["figures"] if not each["passed"]] == ["median epsilon"]
    assert "median epsilon fell from" in r2b2.log
    assert any(each["image"].endswith(ODD_NAME) for each in gate["worse"])
    suite = ElementTree.parse(tmp_path / "gate.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("4", "1")
    assert suite.find("testcase[failure]").get("name") == "median epsilon"
    table = [line for line in (tmp_path / "gate.md").read_text().splitlines() if "class" in line]
    assert table and all(re.fullmatch(r"\| `[^`]*` \| `[^`]*` \|", line) for line in table)
    assert "<b>&" not in (tmp_path / "results/comparison/report.html").read_text()
    assert r2b2.json("report new old --max-drop 0.05")["gate"]["passed"]
    assert r2b2.json("report old new --max-drop 0.9")["gate"]["passed"]


def test_a_drop_in_clean_accuracy_fails_and_names_the_pictures(r2b2, versions, tmp_path):
    worse = Linear()
    worse.weights[:, 4] = worse.weights[:, :4].mean(1)  # It never leads.
    save_model(tmp_path / "new.onnx", worse)
    for model in ("old", "new"):
        flags = f"--dataset photos --attack random --epsilon 0.001 --as-given --out {model}"
        versions(model, flags, command="evaluate")
    gate = r2b2.json(GATE, status=3)["gate"]
    assert gate["figures"][0]["figure"] == "clean accuracy" and not gate["figures"][0]["passed"]
    listed = {each["image"] for each in gate["worse"] if each["how"] == "now misclassified"}
    assert listed == {f"class4/{file.name}" for file in (tmp_path / "photos/class4").iterdir()}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("--dataset others --epsilon 0.01 --attack random", "the same --dataset"),
        ("--dataset photos --epsilon 0.02 --attack random", "epsilon 0.01 and the other 0.02"),
        ("--dataset photos --epsilon 0.01 --attack square", "the attacks were random"),
        ("--dataset photos --epsilon 0.01 --attack random --norm l2", "--norm was"),
        ("--dataset photos --epsilon 0.01 --attack random --correct-only", "--correct-only"),
    ],
)
def test_runs_that_can_not_be_compared_are_refused(r2b2, versions, tmp_path, change, cause):
    save_pictures(tmp_path / "others", gray_images(40, spread=0.29))
    versions("old", "--dataset photos --epsilon 0.01 --attack random --out old", command="evaluate")
    versions("new", change, "--as-given --out new", command="evaluate")
    assert cause in r2b2.error(GATE)


def test_an_unfinished_run_is_refused(r2b2, versions, tmp_path):
    for model in ("old", "new"):
        versions(model, f"--dataset photos --attack random --out {model}", command="evaluate")
    (tmp_path / "old/results.jsonl").write_text("")
    assert "old is unfinished" in r2b2.error(GATE)


def test_a_level_gate_writes_the_same_files(r2b2, versions, tmp_path):
    flags = "--dataset photos --epsilon 0.2 --junit gate.xml --markdown gate.md"
    assert "Add --fail-under" in r2b2.error("audit --model old.onnx", flags)
    versions("old", flags, "--fail-under 0.5", status=3)
    assert "under 50.0%" in ElementTree.parse(tmp_path / "gate.xml").find(".//failure").text
    versions("old", flags, "--fail-under 0")
    assert "is passed" in (tmp_path / "gate.md").read_text()


def test_the_page_says_what_was_tested_and_its_command_repeats_the_run(r2b2, versions, tmp_path):
    flags = "--dataset photos --epsilon 1/255 --seed 3 --no-corruptions --token hush --out run"
    first = versions("old", flags)
    page = (tmp_path / "run/report.html").read_text()
    facts = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page))
    assert facts["Model"] == "old.onnx" and facts["Its SHA-256"] == first["checksums"]["model"]
    assert re.fullmatch(r"20\d\d-\d\d-\d\d \d\d:\d\d UTC", facts["Started"])
    assert "white-box (ATLAS AML.T0043.000)" in facts["Attackers"] and "hush" not in page
    assert all(f"/{i}.png<" in page for i in range(40) if i % 3) and "<b>&" not in page
    again = r2b2.json(*shlex.split(re.sub("<.*?>", "", facts["To repeat it"]))[1:])
    assert again["verdicts"] == first["verdicts"] and again["corruptions"] == []
