"""A user's own data gives the right accuracy, or an error that names the right cause."""

import json
import logging
import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, reference
from PIL import Image

package = pytest.importorskip("r2b2")

SHORT = {"attack": "random", "queries": 1, "epsilon": 0.01, "jobs": 1}
CAUSES = ["--label-offset", "--classes", "--input-range", "--mean", "--channels", "--crop"]
SIDE = 32
NAMES = ["zebra", "ant", "sea lion", "cat", "mole", "bee", "yak", "dog", "owl", "elk"]


class Nearest(torch.nn.Module):
    """Scores an image by its nearness to each class's template."""

    def __init__(self, templates):
        super().__init__()
        self.register_buffer("templates", torch.as_tensor(templates).float())

    def forward(self, images):
        return -((images[:, None] - self.templates) ** 2).sum((2, 3, 4))


def templates(classes):
    """They differ in brightness and in color alone, so that any other scaling misleads."""
    gray = np.linspace(0.2, 0.8, (classes + 1) // 2).repeat(2)[:classes, None]
    tint = np.resize([[0.1, 0, -0.1], [-0.1, 0, 0.1]], (classes, 3))
    return np.tile((gray + tint)[:, :, None, None], (1, 1, SIDE, SIDE))


def pictures(classes, labels):
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (len(labels), 3, SIDE, SIDE))
    return ((templates(classes)[labels] + noise) * 255).astype(np.uint8)


class Front:
    """Evaluates by the command or in Python, with a test's folder as the working one."""

    def __init__(self, command, in_python, caplog):
        self.command, self.in_python, self.caplog = command, in_python, caplog
        self.runs = 0

    def evaluate(self, model, dataset, **settings):
        self.runs += 1
        settings = {**SHORT, "out": f"run{self.runs}", **settings}
        self.out = Path(settings["out"])
        if self.in_python:
            self.caplog.clear()
            with self.caplog.at_level(logging.INFO, "r2b2"):
                summary = package.evaluate(self.function(model), dataset, **settings)
            self.log = self.caplog.text
        else:
            summary = self.command.json("evaluate", *self.flags(model, dataset, settings))
            self.log = self.command.log
        self.plan = json.loads((self.out / "run.json").read_text())["plan"]
        return summary

    def accuracy(self, model, dataset, **settings):
        return self.evaluate(model, dataset, **settings)["cells"][0]["clean_accuracy"]

    def error(self, model, dataset, **settings):
        settings = {**SHORT, **settings}
        if not self.in_python:
            return self.command.error("evaluate", *self.flags(model, dataset, settings))
        with pytest.raises(package.InputError) as caught:
            package.evaluate(self.function(model), dataset, **settings)
        return str(caught.value)

    def misses_gate(self, model, dataset, **settings):
        settings = {**SHORT, **settings}
        if not self.in_python:
            return self.command.json("evaluate", *self.flags(model, dataset, settings), status=3)
        with pytest.raises(package.GateMissed) as caught:
            package.evaluate(self.function(model), dataset, **settings)
        return caught.value.summary

    @staticmethod
    def function(model):
        return package.from_torch(torch.jit.load(model) if isinstance(model, Path) else model)

    @staticmethod
    def flags(model, dataset, settings):
        if not isinstance(model, Path):
            torch.jit.script(model).save("model.pt")
            model = "model.pt"
        named = {"model": model, "dataset": dataset, **settings}
        return [Path(f"--{name.replace('_', '-')}={value}") for name, value in named.items()]


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["command", "python"])
def front(request, r2b2, caplog):
    return Front(r2b2, request.param == "python", caplog)


@pytest.fixture
def python(caplog):
    """For what the two front ends share. It spares the command's start."""
    return Front(None, True, caplog)


def arrays(classes, labels, stated=None):
    np.savez("d.npz", images=pictures(classes, labels), labels=labels if stated is None else stated)
    return "d.npz"


def save_picture(image, file):
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(image.transpose(1, 2, 0)).save(file)


def folders(classes, labels, name=str):
    for i, image in enumerate(pictures(classes, labels)):
        save_picture(image, f"data/{name(labels[i])}/{i}.png")
    return "data"


def causes_in(text):
    return [flag for flag in CAUSES if flag in text]


def each(classes, times=4):
    return np.repeat(np.array(classes), times)


def always_zero():
    return Nearest(templates(10) + 9 * np.arange(10)[:, None, None, None])


@pytest.mark.parametrize("form", [folders, arrays])
def test_the_default_sample_of_sorted_data_holds_every_class(front, form):
    data = form(10, each(range(10), 20))
    summary = front.misses_gate(always_zero(), data, images=20, fail_under=0.9, out="run")
    assert summary["worst_case"][0]["robust_accuracy"] == pytest.approx(0.1)
    plan = json.loads(Path("run/run.json").read_text())["plan"]
    assert plan["sample"] == "random"
    assert plan["class_counts"] == {"sample": [2] * 10, "data": [20] * 10}


def test_each_sample_takes_what_it_says(python):
    model, data = Nearest(templates(4)), arrays(4, np.repeat([0, 1, 2], [60, 30, 10]))
    for sample, counts in {"first": [30, 0, 0], "random": [18, 9, 3], "balanced": [10] * 3}.items():
        summary = python.evaluate(model, data, images=30, sample=sample)
        assert python.plan["class_counts"]["sample"] == [*counts, 0]
        assert any("not shuffled" in text for text in summary["warnings"]) == (sample == "first")
    taken = python.plan["images"]
    python.evaluate(model, data, images=30, sample="balanced", seed=1)
    assert set(python.plan["images"]) != set(taken)
    assert "exclude" in python.error(model, data, sample="random", image_ids=3)


def test_shuffled_data_keeps_its_order(python):
    labels = np.random.default_rng(0).permutation(each(range(4), 25))
    python.evaluate(Nearest(templates(4)), arrays(4, labels), images=20)
    assert (python.plan["sample"], python.plan["images"]) == ("first", list(range(20)))


def as_begun_by_an_early_version(folder):
    run = json.loads((folder / "run.json").read_text())
    for key in ("sample", "label-offset", "folder-order", "crop", "as-given"):
        del run["settings"][key]
    for key in ("sample", "class_counts", "label_note"):
        del run["plan"][key]
    (folder / "run.json").write_text(json.dumps(run))


@pytest.mark.parametrize("early", [False, True])
def test_a_stored_run_resumes_on_its_own_images(python, early):
    model, data = Nearest(templates(4)), arrays(4, each(range(4), 10))
    python.evaluate(model, data, images=8, out="run", sample="first" if early else None)
    if early:
        as_begun_by_an_early_version(Path("run"))
    results = Path("run/results.jsonl")
    whole = results.read_text()
    results.write_text("".join(whole.splitlines(keepends=True)[:3]))
    python.evaluate(model, data, images=8, out="run")
    assert results.read_text() == whole
    assert ("not shuffled" in python.log) == early


def test_an_early_run_on_numbered_folders_is_not_mixed_with_other_labels(python):
    model, data = Nearest(templates(12)), folders(12, each(range(12), 2))
    python.evaluate(model, data, folder_order="text", out="run")
    as_begun_by_an_early_version(Path("run"))
    assert "sorted numbered folders as text" in python.error(model, data, out="run")
    assert python.accuracy(model, data, folder_order="text", out="run") == pytest.approx(2 / 12)


def test_numbered_folders_are_read_in_the_models_order(front):
    data = folders(12, each(range(12)))
    assert front.accuracy(Nearest(templates(12)), data) == 1
    assert "as numbers" in front.log and "as numbers" in front.plan["label_note"]
    as_text = sorted(range(12), key=str)
    assert front.accuracy(Nearest(templates(12)[as_text]), data) == 1
    assert "text order" in front.log
    assert front.plan["classes"] == [str(label) for label in as_text]


def test_folders_for_some_of_the_classes_keep_their_numbers(front):
    assert front.accuracy(Nearest(templates(10)), folders(10, each([0, 1, 2, 3, 5, 7]))) == 1
    assert front.plan["class_counts"]["data"] == [4, 4, 4, 4, 0, 4, 0, 4, 0, 0]


def test_names_for_some_of_the_classes_need_the_models_list(front):
    model, data = Nearest(templates(10)), folders(10, each([2, 3, 7]), NAMES.__getitem__)
    assert causes_in(front.error(model, data)) == ["--classes"]
    Path("config.json").write_text(json.dumps({"id2label": dict(enumerate(NAMES))}))
    assert front.accuracy(model, data, classes="config.json") == 1
    assert front.plan["classes"] == NAMES


def test_python_takes_classes_and_labels_as_it_holds_them(python):
    model, data = Nearest(templates(10)), folders(10, each([2, 3, 7]), NAMES.__getitem__)
    for classes in (NAMES, dict(reversed(list(enumerate(NAMES))))):
        assert python.accuracy(model, data, classes=classes) == 1
    assert "list of names" in python.error(model, data, classes=set(NAMES))
    labels = each(range(10))
    images, rows = pictures(10, labels), np.eye(10)[labels]
    assert python.accuracy(model, images, labels=rows) == 1
    assert python.accuracy(model, images, labels=labels + 1, label_offset=-1) == 1
    rows[5, 7] = 1
    assert "not one-hot" in python.error(model, images, labels=rows)


def test_a_background_class_is_named_as_an_offset(front):
    model = Nearest(np.concatenate([np.full((1, 3, SIDE, SIDE), 9), templates(10)]))
    data = arrays(10, each(range(10)))
    error = front.error(model, data)
    assert "--label-offset 1 " in error and causes_in(error) == ["--label-offset"]
    assert front.accuracy(model, data, label_offset=1) == 1
    assert front.error(model, data, correct_only=True) == error
    summary = front.evaluate(model, data, as_given=True)
    assert summary["cells"][0]["clean_accuracy"] == 0
    assert any("--label-offset 1 " in text for text in summary["warnings"])


@pytest.mark.parametrize("form", ["arrays", "folders"])
def test_labels_from_one_are_named_as_an_offset(front, form):
    model, labels = Nearest(templates(10)), each(range(10))
    data = (
        arrays(10, labels, labels + 1)
        if form == "arrays"
        else folders(10, labels, lambda label: label + 1)
    )
    error = front.error(model, data)
    assert "--label-offset -1" in error and causes_in(error) == ["--label-offset"]
    assert front.accuracy(model, data, label_offset=-1) == 1


def test_multi_label_rows_are_refused(front):
    labels = each(range(4))
    rows = np.eye(4)[labels]
    rows[2], rows[9, 0] = 0, 1
    assert "not one-hot (2 of 16" in front.error(Nearest(templates(4)), arrays(4, labels, rows))


@pytest.mark.parametrize("classes", [10, 60])
def test_another_class_order_is_named_as_that(python, classes):
    order = np.random.default_rng(0).permutation(classes)
    model, data = Nearest(templates(classes)[order]), arrays(classes, each(range(classes)))
    assert causes_in(python.error(model, data)) == ["--classes"]
    assert python.accuracy(model, data, classes=list(order)) == 1


MEAN, STD = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])
IMAGENET = "--mean 0.485,0.456,0.406 --std 0.229,0.224,0.225"


def normalized(images):
    return (images - MEAN[:, None, None]) / STD[:, None, None]


def settings_of(flags):
    words = flags.split()
    return {k[2:].replace("-", "_"): v for k, v in zip(words[::2], words[1::2], strict=True)}


@pytest.mark.parametrize(
    "wanted, flags",
    [
        (lambda x: x * 255, "--input-range 255"),
        (lambda x: x * 2 - 1, "--mean 0.5 --std 0.5"),
        (lambda x: x[:, ::-1].copy(), "--channels bgr"),
        (lambda x: np.roll(x * 255, 1, axis=0), "--input-range 255 --label-offset 1"),
    ],
)
def test_the_pixels_that_a_model_wants_are_named(python, wanted, flags):
    model, data = Nearest(wanted(templates(10))), arrays(10, each(range(9)))
    assert f"With {flags} it is 100.0%" in python.error(model, data)
    assert python.accuracy(model, data, **settings_of(flags)) == 1


def test_a_scaling_that_was_given_is_the_start_of_the_search(front):
    model, data = Nearest(normalized(templates(10)[:, ::-1])), arrays(10, each(range(10)))
    summary = front.evaluate(model, data, **settings_of(IMAGENET))
    assert any("With --channels bgr it is 100.0%" in text for text in summary["warnings"])


def test_a_poor_model_gets_no_cause_that_is_none(python):
    rng = np.random.default_rng(0)
    images = rng.integers(256, size=(100, 3, SIDE, SIDE), dtype=np.uint8)
    skewed = np.repeat([0, 1, 2, 3], [70, 10, 10, 10])
    for model in (always_zero(), Nearest(rng.uniform(size=(10, 3, SIDE, SIDE)))):
        for labels in (skewed, 3 - skewed, skewed + 1, rng.integers(2, size=100)):
            python.evaluate(model, images, labels=labels, images=30)
            assert not causes_in(python.log)


@pytest.mark.parametrize(
    "flags", ["--mean 0.1307 --std 0.3081", "--mean 0.5 --std 0.5", "--input-range 255"]
)
def test_of_several_scalings_that_help_a_trained_network_its_own_is_named(python, flags):
    given = {name: float(value) for name, value in settings_of(flags).items()}
    network = torch.jit.load(CLASSIFIER).float()

    class Scaled(torch.nn.Module):
        def forward(self, x):
            pixels = x * given.get("std", 1) + given.get("mean", 0)
            return network(pixels / given.get("input_range", 1))

    assert f"With {flags} it is" in python.error(Scaled(), "fashion-mnist", images=20)


def test_a_healthy_function_is_not_called_for_a_diagnosis():
    model, seen = package.from_torch(Nearest(templates(4))), []
    labels = np.resize(range(4), 100)
    images = pictures(4, labels)

    def counted(batch):
        seen.extend(batch)
        return model(batch)

    package.evaluate(counted, images, labels, images=4, **SHORT)
    distances = np.abs(np.array(seen)[:, None] - images[None, :4] / 255).max((2, 3, 4)).min(1)
    assert distances.max() < 0.05


def bars(height, width):
    """Pictures with a bar whose place is the class, and torchvision's crop of each."""
    transforms = pytest.importorskip("torchvision.transforms")
    crop = transforms.Compose([transforms.Resize(int(SIDE / 0.875)), transforms.CenterCrop(SIDE)])
    rows, cropped = [], []
    rng = np.random.default_rng(0)
    for i, label in enumerate(each(range(8))):
        image = rng.integers(60, size=(3, height, width), dtype=np.uint8)
        image[:, :, width // 2 + 6 * (label - 4) :][:, :, :6] = 255
        save_picture(image, f"{i}.png")
        rows.append(f"{i}.png,{label}\n")
        cropped.append(np.asarray(crop(Image.open(f"{i}.png"))).transpose(2, 0, 1) / 255)
    Path("bars.csv").write_text("".join(rows))
    return np.array(cropped)


def test_crop_agrees_with_torchvision_and_is_named_where_it_helps(front):
    cropped = bars(57, 91)
    model, shape = Nearest(cropped[::4]), f"3x{SIDE}x{SIDE}"
    assert "--crop" in front.error(model, "bars.csv", input_shape=shape)
    assert front.accuracy(model, "bars.csv", input_shape=shape, crop=0.875) == 1
    ours = np.array([np.load(front.out / f"clean/{i}.npy") for i in range(24)])
    assert np.abs(ours - cropped[:24]).max() < 1.1 / 255
    summary = front.evaluate(model, "bars.csv", input_shape=shape, resize=True)
    assert summary["cells"][0]["clean_accuracy"] < 0.7
    assert causes_in(" ".join(summary["warnings"])) == ["--crop"]
    assert "With --crop 0.875 it is 100.0%" in front.log


def test_predict_and_inspect_take_the_same_flags(r2b2):
    torch.jit.script(Nearest(bars(57, 91)[::4])).save("m.pt")
    Path("classes.txt").write_text("\n".join(NAMES[:8]))
    found = r2b2.json("predict --model m.pt --crop 224/256 --classes classes.txt 8.png 31.png")
    assert [each["class"] for each in found["predictions"]] == ["sea lion", "dog"]
    assert r2b2.json("inspect m.pt --dataset bars.csv --resize")["best_flags"] == "--crop 0.875"
    assert r2b2.json("inspect m.pt --dataset bars.csv")["best_flags"] == "--crop 0.875"
    assert "as by --crop 1" in r2b2.log
    assert "224/256" in r2b2.error("predict --model m.pt --crop 224 8.png")


@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_still_has_one_writer(r2b2, error):
    Path("shim.c").write_text(f"#include <errno.h>\nint flock() {{ errno = {error}; return -1; }}")
    subprocess.run(
        [os.environ.get("CC", "cc"), "-shared", "-fPIC", "shim.c", "-o", "shim.so"], check=True
    )
    r2b2.env["LD_PRELOAD"] = str(Path("shim.so").resolve())
    r2b2.env["ASAN_OPTIONS"] = "verify_asan_link_order=0"
    torch.jit.script(Nearest(templates(4))).save("m.pt")
    words = f"evaluate --model m.pt --dataset {arrays(4, each(range(4)))} --attack random --jobs 1"
    if error == "ENOSYS":
        with r2b2.start(words, "--epsilon 0.001 --queries 100000000 --out long") as first:
            try:
                while not Path("long/config.yaml").exists():
                    assert first.poll() is None
                    time.sleep(0.05)
                assert "another run is writing" in r2b2.error(words, "--queries 1 --out long")
            finally:
                first.kill()
        # The run that was killed keeps nobody out.
        assert "holds another run" in r2b2.error(words, "--queries 1 --out long")
    assert r2b2.json(words, "--queries 1 --out run")["images"] == 16
    assert not list(Path("run").rglob(".*"))


@pytest.mark.parametrize(
    "case, data, settings, cause",
    [
        ("sorted-by-class", "data", {}, None),
        ("numbered-folders", "data", {}, None),
        ("subset-of-classes", "data", {}, None),
        ("class-names", "data.csv", {"classes": "classes.txt"}, "--classes"),
        ("background-class", "data.npz", {"label_offset": 1}, "--label-offset"),
        ("labels-from-one", "data.npz", {"label_offset": -1}, "--label-offset"),
        ("center-crop", "data.csv", {"crop": 0.875, "input_shape": "1x28x28"}, None),
    ],
)
def test_the_reference_data_sets(front, case, data, settings, cause):
    folder = reference("R2B2_CASES") / case
    model, expected = folder / "model.pt", json.loads((folder / "expected.json").read_text())
    settings = {k: folder / v if k == "classes" else v for k, v in settings.items()}
    accuracy = front.accuracy(model, folder / data, images=1000, **settings)
    assert accuracy == pytest.approx(expected.get("model.pt", expected)["clean_accuracy"])
    if cause:
        assert causes_in(front.error(model, folder / data)) == [cause]
