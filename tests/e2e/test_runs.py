"""play, evaluate and report, from the command line."""

import json
import signal
import time

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, ROOT, probabilities, rows_of, unit

PLAY = "play --dataset fashion-mnist --contested --images 3 --repeats 2 --rounds 40 --samples 50"
EVALUATE = "evaluate --dataset fashion-mnist --images 10 --queries 100"


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_play_is_the_same_for_any_jobs_after_a_kill_and_from_its_saved_config(r2b2, tmp_path):
    summary = r2b2.json(PLAY, "--jobs 1 --out one")
    successes = {match["match"]: match["successes"] for match in summary["matches"]}
    assert successes["0-vs-1"] < successes["0-vs-0"] < successes["1-vs-0"]
    assert summary == json.loads((tmp_path / "one/summary.json").read_text())
    assert summary == r2b2.json("play one/config.yaml --jobs 2 --out two")

    for stop in (signal.SIGKILL, signal.SIGINT):
        results = tmp_path / stop.name / "results.jsonl"
        process = r2b2.start(PLAY, f"--jobs 1 --out {stop.name}")
        wait_for(lambda: results.exists() and results.stat().st_size > 0)  # noqa: B023
        process.send_signal(stop)
        log = process.communicate()[1]
        assert stop == signal.SIGKILL or "run the same command to resume" in log
        assert summary == r2b2.json(PLAY, f"--out {stop.name}")
        assert len(rows_of(results.parent)) == 18
    assert "holds another run: seed" in r2b2.error(PLAY, "--seed 1 --out one")


def test_a_targeted_game_with_a_vae_for_each_side_scores_lower(r2b2):
    game = "play --dataset fashion-mnist --images 4 --repeats 1 --rounds 20 --match 0-vs-0"
    other = ROOT / "models/pretrained/mnist-vae.pt"
    untargeted = r2b2.json(game, "--defender-vae", other)
    assert "round trip is poor" in r2b2.log
    targeted = r2b2.json(game, "--target next --defender-vae", other)
    assert targeted["matches"][0]["mean_payoff"][0] < untargeted["matches"][0]["mean_payoff"][0]


@pytest.mark.parametrize(
    "flags, order, epsilon",
    [("--attack all", np.inf, 0.1), ("--quantize", np.inf, 0.1), ("--norm l2", 2, 2.0)],
)
def test_pytorch_agrees_with_every_saved_example(r2b2, tmp_path, fashion, flags, order, epsilon):
    summary = r2b2.json(EVALUATE, flags, f"--epsilon {epsilon} --out run")
    files = list(tmp_path.glob("run/adversarial/*/none/*.npy"))
    assert len(files) == sum(cell["fooled"] for cell in summary["cells"]) > 10
    for file in files:
        example, index = np.load(file), int(file.stem)
        assert example.dtype == np.float32 and 0 <= example.min() and example.max() <= 1
        change = example.ravel() - unit(fashion[0][index]).numpy().ravel()
        assert np.linalg.norm(change, order) <= epsilon + 1e-6
        assert probabilities(torch.from_numpy(example)[None]).argmax() != fashion[1][index]
        assert (
            "quantize" not in flags or np.abs(example * 255 - np.rint(example * 255)).max() < 1e-4
        )


def test_the_gate_and_the_rebuilt_and_compared_reports(r2b2, tmp_path):
    summary = r2b2.json(EVALUATE, "--attack square --fail-under 0.9 --out a", status=3)
    r2b2.run(EVALUATE, "--attack square --epsilon 0,0.001 --fail-under 0.8 --out b")
    page = (tmp_path / "a/report.html").read_text()
    assert "95% interval" in page and 'src="http' not in page
    (tmp_path / "a/report.html").unlink()
    assert r2b2.json("report a") == summary
    assert (tmp_path / "a/report.html").read_text() == page
    r2b2.run("report a b --out both")
    assert "0,0.001" in (tmp_path / "both/report.html").read_text()


def test_transfer_alone_says_that_it_has_no_worst_case(r2b2, tmp_path):
    for attacks, has_one in (("transfer", False), ("transfer,random", True)):
        text = r2b2.run(EVALUATE, f"--attack {attacks} --out {attacks}")
        page = (tmp_path / attacks / "report.html").read_text()
        assert ("worst-case robust" in text) == has_one
        assert ("There is no worst case" in text) != has_one
        assert ("This run gives no verdict" in page) != has_one
        assert "Accuracy against epsilon" not in page, "one epsilon makes no curve"


def test_folders_of_format_1_still_open(r2b2):
    for name in ("play", "evaluate"):
        folder = ROOT / "tests/fixtures/format-1" / name
        stored = json.loads((folder / "summary.json").read_text())
        found = r2b2.json("report", folder, "--out", name)
        assert {key: found[key] for key in stored} == stored
    (verdict,) = found["verdicts"]
    assert verdict["interval"] == stored["worst_case"][0]["interval"] and found["checks"] == []


@pytest.mark.parametrize(
    "words, message",
    [
        ("play --dataset mnist", "r2b2 fetch mnist"),
        ("play --dataset mnst", "Did you mean 'mnist'?"),
        ("play --dataset fashion-mnist --rouns 3", "Did you mean --rounds?"),
        ("play --dataset fashion-mnist --rounds 0", "at least 1"),
        ("play --dataset fashion-mnist --match 1-vs-x", "lite or auto"),
        ("play --dataset fashion-mnist --model missing.pt", "does not exist"),
        ("play --dataset fashion-mnist --device cuda:99", "not available"),
        ("play --dataset fashion-mnist --image-ids 10000", "0 to 9999"),
        (f"play --dataset fashion-mnist --vae {CLASSIFIER}", "no method 'encode'"),
        (f"play --dataset fashion-mnist --vae {CLASSIFIER.parent}/cifar10-vae.pt", "1x28x28"),
        (f"{EVALUATE} --epsilon 8", "Did you mean 8/255?"),
        (f"{EVALUATE} --attack square --access label", "needs scores"),
        (f"{EVALUATE} --attack sqare", "Did you mean 'square'?"),
        (f"{EVALUATE} --defense r2b2 --defender {CLASSIFIER}", "not a defender file"),
        ("evaluate missing.yaml", "does not exist"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(r2b2, tmp_path, words, message):
    assert message in r2b2.error(words)
    assert len(r2b2.log.splitlines()) == 1
    assert not (tmp_path / "results").exists()
