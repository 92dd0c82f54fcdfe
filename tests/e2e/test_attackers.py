"""The attackers with queries and with surrogates, through the command. PyTorch judges them."""

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, probabilities, rows_of, unit

EVALUATE = "evaluate --jobs 1 --dataset fashion-mnist --out out"


def cells_of(summary):
    return [cell["attack"] for cell in summary["cells"]]


def changes(folder, fashion, attack):
    """What each example of the attack adds to its image. Each must fool the classifier."""
    found = []
    for row in rows_of(folder):
        if row["attack"] == attack and row.get("fooled"):
            example = torch.from_numpy(np.load(folder / row["file"])).reshape(1, 1, 28, 28)
            assert 0 <= example.min() and example.max() <= 1
            assert probabilities(example).argmax() != row["label"]
            found.append((example - unit(fashion[0][row["image"]]))[0, 0])
    assert found
    return found


@pytest.mark.parametrize("norm, epsilon", [("l0", 12), ("patch", 8)])
def test_the_sparse_norms_have_a_suite_of_their_own(r2b2, tmp_path, fashion, norm, epsilon):
    summary = r2b2.json(EVALUATE, f"--norm {norm} --epsilon {epsilon} --images 6 --queries 200")
    assert cells_of(summary) == ["random", "sparse-rs"]
    for change in changes(tmp_path / "out", fashion, "sparse-rs"):
        places = (change.abs() > 1e-6).nonzero()
        size = len(places) if norm == "l0" else (places.amax(0) - places.amin(0)).max() + 1
        assert size <= epsilon


@pytest.mark.parametrize(
    "attack, order, flags",
    [
        ("adba", np.inf, "--access label --epsilon 0.1"),
        ("cgba", 2, "--access label --norm l2 --epsilon 2"),
        ("r2b2:level=2", np.inf, "--epsilon 0.3"),
    ],
)
def test_a_query_attack_saves_examples_that_hold(r2b2, tmp_path, fashion, attack, order, flags):
    r2b2.json(EVALUATE, "--images 4 --queries 200 --attack", attack, flags)
    for change in changes(tmp_path / "out", fashion, attack):
        assert change.flatten().norm(order) <= float(flags.split()[-1]) + 1e-6


def test_each_first_shot_meets_a_defense_without_memory(r2b2, tmp_path):
    # `sticky` repeats its first answer, so one copy of it would hide what later shots do.
    r2b2.json(EVALUATE, "--attack first-shot --defense none,sticky --epsilon 0.15 --images 60")
    fallen = {
        defense: {
            (row["image"], row["queries"])
            for row in rows_of(tmp_path / "out")
            if row["defense"] == defense and row.get("fooled")
        }
        for defense in ("none", "sticky")
    }
    assert fallen["sticky"] == fallen["none"]
    assert any(queries > 1 for _, queries in fallen["none"])


def test_surrogates_add_transfer_and_gfcs_and_a_verdict(r2b2, tmp_path, fashion):
    flags = "--epsilon 0.1 --images 5 --queries 10"
    plain = r2b2.json(EVALUATE, flags, "--out plain")
    # A surrogate that sees each image one pixel aside is not the model itself.
    aside = torch.nn.Sequential(torch.nn.ZeroPad2d((1, -1, 0, 0)), torch.jit.load(CLASSIFIER))
    torch.jit.script(aside.eval()).save(tmp_path / "aside.pt")
    (tmp_path / "again.pt").write_bytes((tmp_path / "aside.pt").read_bytes())
    summary = r2b2.json(EVALUATE, flags, "--surrogate aside.pt,again.pt")
    assert sorted(cells_of(summary)) == sorted([*cells_of(plain), "transfer", "gfcs"])
    assert summary["worst_case"] == plain["worst_case"]
    queries, surrogate = summary["verdicts"]
    assert (queries["attacker"], surrogate["attacker"]) == ("queries", "surrogate")
    assert surrogate["robust_accuracy"] < queries["robust_accuracy"]
    for attack in ("transfer", "gfcs"):
        assert all(c.abs().max() <= 0.1 + 1e-6 for c in changes(tmp_path / "out", fashion, attack))


def test_an_attack_says_what_it_lacks(r2b2):
    assert "gfcs needs --surrogate" in r2b2.error(EVALUATE, "--attack gfcs")
    assert "runs under --norm l2" in r2b2.error(EVALUATE, "--attack cgba")
    assert "runs under --norm l0 or patch" in r2b2.error(EVALUATE, "--attack sparse-rs")
