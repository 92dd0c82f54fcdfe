"""Named checks, verdicts and the gate, from the command and from Python."""

import json
import re

import pytest
import torch
from conftest import ROOT, reference, unit
from PIL import Image

import r2b2 as package


class Nearest(torch.nn.Module):
    """Scores an image by its nearness to each class's mean, and tells that in one of some ways."""

    def __init__(self, images, labels, ending):
        super().__init__()
        pixels = unit(images).flatten(1)
        means = [pixels[torch.from_numpy(labels == k)].mean(0) for k in range(10)]
        self.means, self.ending = torch.stack(means), ending

    def forward(self, x):
        if self.ending == "8-bit":
            x = (255 * x).round() / 255
        logits = x.flatten(1) @ self.means.T - (self.means**2).sum(1) / 2
        if self.ending == "cold":
            return (1000 * logits).softmax(1)
        if self.ending == "one-hot":
            return (logits == logits.amax(1, keepdim=True)).float()
        if self.ending == "random":
            return logits + 0.1 * torch.randn_like(logits)
        if self.ending == "zero":
            return 0.1 * (logits / 100).tanh() + torch.eye(10)[0]
        return logits


@pytest.fixture
def make_model(tmp_path, fashion):
    def make(ending):
        torch.jit.script(Nearest(*fashion, ending)).save(tmp_path / f"{ending}.pt")
        return tmp_path / f"{ending}.pt"

    return make


@pytest.fixture(params=["command", "python"])
def gated(request, r2b2):
    """Evaluates, and returns the summary and why the gate was missed, or None."""

    def by_command(model, dataset, **settings):
        flags = [f"--{name.replace('_', '-')} {value}" for name, value in settings.items()]
        process = r2b2.start(
            "evaluate --json --jobs 1 --model", model, "--dataset", dataset, *flags
        )
        out, log = process.communicate()
        missed = re.search("gate missed: (.*)", log)
        assert process.returncode == (3 if missed else 0), log
        return json.loads(out), missed and missed[1]

    def by_python(model, dataset, **settings):
        try:
            function = package.from_torch(torch.jit.load(model))
            return package.evaluate(function, dataset, **settings), None
        except package.GateMissed as missed:
            return missed.summary, str(missed)

    return by_command if request.param == "command" else by_python


def names_in(summary):
    assert summary["warnings"] == [check["message"] for check in summary["checks"]]
    # These runs are all small. test_audit.py tests the check that says so.
    return [check["name"] for check in summary["checks"] if check["name"] != "weaker-than-standard"]


SMALL = {"attack": "square", "queries": 20, "images": 20, "epsilon": 0.02, "fail_under": 0.1}


@pytest.mark.parametrize(
    "ending, check",
    [
        ("logits", None),
        ("cold", "flat-scores"),
        ("one-hot", "flat-scores"),
        ("random", "random-model"),
    ],
)
def test_a_gate_passes_only_on_scores_that_guide_the_attack(gated, make_model, ending, check):
    summary, missed = gated(make_model(ending), "fashion-mnist", **SMALL)
    assert summary["verdicts"][0]["robust_accuracy"] > SMALL["fail_under"]
    assert names_in(summary) == [check] * bool(check)
    assert check in missed if check else missed is None


@pytest.mark.parametrize("ending", ["logits", "8-bit"])
def test_the_gate_judges_the_white_box_attacker_unless_its_gradients_are_flat(
    gated, make_model, ending
):
    settings = {**SMALL, "attack": "random,apgd", "access": "gradients", "epsilon": 0.2}
    summary, missed = gated(make_model(ending), "fashion-mnist", **{**settings, "fail_under": 0.6})
    queries, white_box = summary["verdicts"]
    keys = "attacker defense epsilon attacks robust_accuracy interval"
    assert list(white_box) == keys.split()
    assert (queries["attacker"], white_box["attacker"]) == ("queries", "white-box")
    assert queries["robust_accuracy"] == summary["worst_case"][0]["robust_accuracy"] > 0.6
    assert "white-box attacker" in missed
    assert ("flat-gradients" in missed) == (ending == "8-bit")


@pytest.mark.parametrize("sample", ["first", "random", "balanced"])
def test_one_constant_answer_fails_the_gate_on_sorted_folders(
    gated, make_model, tmp_path, fashion, sample
):
    for index, (image, label) in enumerate(zip(*fashion, strict=True)):
        (tmp_path / f"photos/{label}").mkdir(parents=True, exist_ok=True)
        Image.fromarray(image).save(tmp_path / f"photos/{label}/{index}.png")
    settings = {**SMALL, "sample": sample, "fail_under": 0}
    summary, missed = gated(make_model("zero"), tmp_path / "photos", **settings)
    assert "majority-class" in missed
    assert sum(each["images"] for each in summary["classes"]) == 20
    summary, missed = gated(make_model("logits"), tmp_path / "photos", **settings)
    assert missed is None
    assert names_in(summary) == ["setup", "skewed-sample"] * (sample == "first")


@pytest.mark.parametrize("name", ["logits", "cold", "one-hot"])
def test_the_case_of_a_saturated_softmax(gated, name):
    folder = reference("R2B2_CASES") / "saturated-softmax"
    settings = {"attack": "square", "epsilon": 0.06, "queries": 100, "fail_under": 0.2}
    summary, missed = gated(folder / f"{name}.pt", folder / "data.npz", **settings)
    assert names_in(summary) == ["flat-scores"] * (name != "logits")
    assert name == "logits" or "flat-scores" in missed


@pytest.mark.parametrize("sample", [None, "first", "random", "balanced"])
def test_the_case_of_folders_sorted_by_class(gated, sample):
    folder = reference("R2B2_CASES") / "sorted-by-class"
    settings = {**SMALL, "fail_under": 0.9} | ({"sample": sample} if sample else {})
    summary, missed = gated(folder / "always-zero.pt", folder / "data", **settings)
    assert "majority-class" in missed
    assert summary["verdicts"][0]["robust_accuracy"] == (1 if sample == "first" else 0.1)


def test_every_check_has_its_paragraph():
    source = "".join(file.read_text() for file in (ROOT / "tools/src/evaluate").glob("*checks.?pp"))
    headings = re.findall(r"^### (.*)", (ROOT / "docs/checks.md").read_text(), re.M)
    names = set(re.findall(r'(?:\.name|kWeakRun) = "(.*?)"', source))
    assert sorted(names) == sorted(headings) != []
