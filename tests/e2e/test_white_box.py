"""The attacker with the weights, through the command. PyTorch judges what it saves."""

import json
import shutil

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, reference, rows_of

WHITE_BOX = "evaluate --access gradients --jobs 1"
ALL = ["fgsm", "pgd", "apgd", "apgd-t", "fab-t", "autoattack", "pgd-annealed"]


class Small(torch.nn.Module):
    """A ReLU network on 6 x 6 images, with `finish` after its logits."""

    def __init__(self, classes, finish=lambda logits, images: logits):
        super().__init__()
        torch.manual_seed(classes)
        self.hidden, self.last = torch.nn.Linear(36, 16), torch.nn.Linear(16, classes, bias=False)
        self.finish = finish

    def forward(self, images):
        return self.finish(10 * self.last(self.hidden(images.flatten(1) - 0.5).relu()), images)


def prepare(folder, module, count=20):
    """Saves m.pt, and d.npz with images labelled as it sees them."""
    pixels = np.random.default_rng(0).integers(0, 256, (count, 1, 6, 6), np.uint8)
    images = torch.from_numpy(pixels) / 255
    torch.jit.trace(module.eval(), images, check_trace=False).save(folder / "m.pt")
    np.savez(folder / "d.npz", images=pixels, labels=module(images).argmax(1).numpy())
    return images


def evaluate(r2b2, flags, out="out", status=0):
    summary = r2b2.json(WHITE_BOX, "--model m.pt --dataset d.npz --out", out, flags, status=status)
    return summary, rows_of(r2b2.folder / out)


def fooled(rows, attack):
    return {row["image"] for row in rows if row["attack"] == attack and row.get("fooled")}


def in_order(rows):
    return sorted(rows, key=lambda row: (row["attack"], row["defense"], row["image"]))


def require_examples_hold(folder, model, images, epsilon, order=float("inf")):
    for row in rows_of(folder):
        if row.get("fooled"):
            example = torch.from_numpy(np.load(folder / row["file"])).reshape(images[:1].shape)
            assert (example - images[row["image"]]).flatten().norm(order) <= epsilon + 1e-6
            assert 0 <= example.min() and example.max() <= 1
            label = model(example).argmax()
            assert label == row["target"] if "target" in row else label != row["label"]


@pytest.mark.parametrize(
    "classes, epsilon, flags",
    [(2, 0.04, ""), (3, 0.2, "--norm l2"), (3, 0.08, "--target next"), (5, 0.04, "--quantize")],
)
def test_every_attack_saves_examples_that_hold(r2b2, tmp_path, classes, epsilon, flags):
    module = Small(classes)
    images = prepare(tmp_path, module, 8)
    _, rows = evaluate(r2b2, f"--attack {','.join(ALL)} --queries 1 --epsilon {epsilon} {flags}")
    for attack in ALL:
        assert fooled(rows, attack) and fooled(rows, attack) <= fooled(rows, "pgd-annealed")
    assert all(row["queries"] == 1 and row["gradient_passes"] > 0 for row in rows)
    order = 2 if "l2" in flags else float("inf")
    require_examples_hold(tmp_path / "out", module, images, epsilon, order)
    if "quantize" in flags:
        for file in (tmp_path / "out/adversarial").rglob("*.npy"):
            assert np.abs(255 * np.load(file) - np.round(255 * np.load(file))).max() < 1e-4


def test_a_cold_softmax_hides_nothing_and_a_hidden_one_is_noted(r2b2, tmp_path):
    def rows_for(name, finish):
        prepare(tmp_path, Small(4, finish))
        return evaluate(r2b2, "--attack apgd-t --epsilon 0.04", name)[1]

    def hidden(logits, images):
        return ((1e6 * logits).softmax(1) + (2e6 * logits).softmax(1)) / 2

    plain = rows_for("plain", lambda logits, images: logits)
    cold = rows_for("cold", lambda logits, images: (1e6 * logits).softmax(1))
    assert fooled(cold, "apgd-t") == fooled(plain, "apgd-t") != set()
    assert not any(row["flat_gradient"] for row in plain + cold)
    standing = [row for row in rows_for("hidden", hidden) if not row["fooled"]]
    assert standing and all(row["flat_gradient"] and row["saturated"] for row in standing)


def test_a_model_without_gradients_is_refused(r2b2, tmp_path):
    prepare(tmp_path, Small(3, lambda logits, images: torch.eye(3)[logits.argmax(1)]))
    words = "--model m.pt --dataset d.npz --epsilon 0.1"
    assert "needs gradients, but m.pt has none" in r2b2.error(WHITE_BOX, words)
    assert "apgd needs --access gradients" in r2b2.error("evaluate --attack apgd", words)


def test_records_depend_on_neither_jobs_nor_shards_nor_a_stop(r2b2, tmp_path):
    prepare(tmp_path, Small(4), 40)
    flags = "--attack random,pgd:steps=5:samples=3 --defense none,noise --epsilon 0.04 --queries 5"
    for cascade in ("", "--cascade"):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        whole = in_order(evaluate(r2b2, f"{flags} {cascade}")[1])
        assert json.loads((tmp_path / "out/run.json").read_text())["plan"]["random"] == ["noise"]
        parts = [
            evaluate(r2b2, f"{flags} {cascade} --jobs 2 --shard {i}/2", f"part{i}{cascade}")[1]
            for i in (1, 2)
        ]
        assert all(parts) and in_order(parts[0] + parts[1]) == whole
        results = tmp_path / "out/results.jsonl"
        results.write_text("".join(results.read_text().splitlines(keepends=True)[::2]))
        assert in_order(evaluate(r2b2, f"{flags} {cascade}")[1]) == whole


def test_a_cascade_skips_only_for_the_same_or_a_weaker_attacker(r2b2, tmp_path):
    prepare(tmp_path, Small(4))
    _, rows = evaluate(r2b2, "--attack fgsm,square,apgd --cascade --epsilon 0.04 --batch 32")
    skipped = {(row["attack"], row["image"]) for row in rows if row.get("skipped")}
    assert fooled(rows, "fgsm") & fooled(rows, "square")
    assert skipped == {("apgd", i) for i in fooled(rows, "fgsm") | fooled(rows, "square")}


def test_one_image_on_which_the_model_fails_costs_the_others_nothing(r2b2, tmp_path):
    module = Small(4)
    images = prepare(tmp_path, module)
    expected = fooled(evaluate(r2b2, "--attack apgd --epsilon 0.04", "sound")[1], "apgd")

    def nan_around_image_3(logits, batch):
        distance = (batch - images[3]).abs().flatten(1).amax(1, keepdim=True)
        return logits + 0 * ((distance - 0.001) * (distance - 0.05)).sqrt()

    prepare(tmp_path, Small(4, nan_around_image_3))
    _, rows = evaluate(r2b2, "--attack apgd --epsilon 0.04", status=1)
    assert [row["image"] for row in rows if "error" in row] == [3]
    assert fooled(rows, "apgd") == expected - {3}


def test_defenses_that_only_watch_queries_do_not_stop_it(r2b2, tmp_path):
    flags = "--dataset fashion-mnist --images 16 --attack pgd --epsilon 0.1 --out out"
    summary = r2b2.json(WHITE_BOX, flags, "--model", CLASSIFIER, "--defense blacklight,aaa,r2b2")
    assert [cell["robust_accuracy"] for cell in summary["cells"][:2]] == [0, 0]
    rows = rows_of(tmp_path / "out")
    assert {row["queries"] for row in rows if row["defense"] != "r2b2"} == {1}
    assert any(row["fooled"] for row in rows if row["defense"] == "r2b2")


def test_the_standard_suite_grows_only_with_the_access(r2b2, tmp_path):
    prepare(tmp_path, Small(3), 2)

    def suite(access):
        summary, _ = evaluate(r2b2, f"--access {access} --epsilon 0.5 --queries 2", access)
        return [cell["attack"] for cell in summary["cells"]]

    assert suite("scores") == "square parsimonious signhunter simba random rays adba".split()
    assert suite("gradients") == [*suite("scores"), "autoattack", "pgd-annealed"]


def test_a_resumed_run_keeps_the_attacks_of_its_plan(r2b2, tmp_path):
    prepare(tmp_path, Small(3), 2)
    flags = "--access scores --attack all --epsilon 0.04 --queries 3"
    _, rows = evaluate(r2b2, flags)
    # As a release with just these two attacks would have begun it.
    old = {"square", "rays"}
    run = json.loads((tmp_path / "out/run.json").read_text())
    run["plan"]["cells"] = [cell for cell in run["plan"]["cells"] if cell["attack"] in old]
    (tmp_path / "out/run.json").write_text(json.dumps(run))
    (tmp_path / "out/results.jsonl").write_text("")
    assert evaluate(r2b2, flags)[1] == [row for row in rows if row["attack"] in old]


def test_a_verified_network_is_left_with_its_proven_accuracy(r2b2, tmp_path):
    folder = reference("R2B2_DATA") / "certified"
    model, data = folder / "mnist-cnn-a-adv.pt", folder / "mnist-200.npz"
    flags = "--attack pgd-annealed --epsilon 0.3 --out out"
    summary = r2b2.json(WHITE_BOX, "--images 200 --model", model, "--dataset", data, flags)
    assert 0.76 <= summary["cells"][0]["robust_accuracy"] <= 0.765
    images = torch.from_numpy(np.load(data)["images"]) / 255
    require_examples_hold(tmp_path / "out", torch.jit.load(model), images, 0.3)
