"""Kills, interruptions, full disks and failing models."""

import contextlib
import http.client
import itertools
import json
import os
import random
import resource
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, rows_of
from test_limits import run_capped
from test_runs import wait_for
from test_serve import INFER, Server

RUNS = {
    "play": "play --dataset fashion-mnist --images 4 --repeats 3 --rounds 25 --samples 30",
    "evaluate": "evaluate --dataset fashion-mnist --images 30 --queries 60 --attack square,random "
    "--defense noise,r2b2",
}


def kill_after_progress(process, progress, chance):
    """Kills at a random moment soon after `progress()` has changed, unless the run ends first."""
    before = progress()
    while progress() == before and process.poll() is None:
        time.sleep(0.002)
    time.sleep(chance.uniform(0, 0.02))
    process.kill()
    process.communicate()
    assert process.returncode == -signal.SIGKILL, "the run ended before it was killed"


def stamp(file):
    return file.stat().st_mtime_ns if file.exists() and file.stat().st_size else 0


def require_whole_files(folder):
    for file in folder.rglob("[!.]*.npy"):
        np.load(file)
    for file in folder.glob("*.json"):
        json.loads(file.read_text())


def request_for(image):
    tensor = {"name": "input", "datatype": "UINT8", "shape": [1, 1, 28, 28]}
    return json.dumps({"inputs": [{**tensor, "data": image.ravel().tolist()}]})


@pytest.mark.parametrize("command", RUNS)
def test_a_run_killed_15_times_ends_as_one_that_was_not(r2b2, tmp_path, command):
    chance = random.Random(0)
    for _ in range(15):
        process = r2b2.start(RUNS[command], "--jobs 1 --out killed")
        kill_after_progress(process, lambda: stamp(tmp_path / "killed/results.jsonl"), chance)
        require_whole_files(tmp_path / "killed")
    assert r2b2.json(RUNS[command], "--out killed") == r2b2.json(RUNS[command], "--out whole")
    assert len(rows_of(tmp_path / "killed")) == len(rows_of(tmp_path / "whole"))


def test_training_killed_10_times_ends_with_the_same_weights(r2b2, tmp_path, fashion):
    np.savez(tmp_path / "data.npz", images=fashion[0], labels=fashion[1])
    words, chance = (
        "train classifier --dataset data.npz --width 4 --epochs 40 --muon --jobs 1",
        random.Random(0),
    )
    for _ in range(10):
        process = r2b2.start(words, "--out killed.pt")
        kill_after_progress(process, lambda: stamp(tmp_path / "killed.pt.checkpoint"), chance)
        assert not (tmp_path / "killed.pt").exists()
    r2b2.run(words, "--out killed.pt")
    r2b2.run(words, "--out whole.pt")
    killed, whole = (torch.jit.load(tmp_path / f"{n}.pt").state_dict() for n in ("killed", "whole"))
    assert all(torch.equal(killed[name], whole[name]) for name in whole)


def query_of_an_attack(fashion, index):
    """Four attacks take turns. The answer to each query depends on those before it."""
    noise = np.random.default_rng(index).choice([-25, 25], (28, 28))
    return request_for(np.clip(fashion[0][index % 4] + noise, 0, 255))


def test_a_server_killed_10_times_answers_as_one_that_was_not(r2b2, tmp_path, fashion):
    chance, answers, saved = random.Random(0), [], 0

    def feed(server, first):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for index in itertools.count(first):
                answers.append((index, server.send(INFER, query_of_an_attack(fashion, index))))

    for _ in range(10):
        server = Server(r2b2, "--seed 0 --state tracks --save-every 0.01")
        client = threading.Thread(target=feed, args=(server, saved))
        enough = len(answers) + 8
        client.start()
        wait_for(lambda: len(answers) >= enough)  # noqa: B023
        # The second save from now holds these queries. The client sends all later ones again.
        saved = answers[-1][0] + 1
        before = stamp(tmp_path / "tracks")
        wait_for(lambda: stamp(tmp_path / "tracks") != before)  # noqa: B023
        kill_after_progress(server.process, lambda: stamp(tmp_path / "tracks"), chance)
        client.join()

    server, count = Server(r2b2, "--seed 0"), max(answers)[0] + 1
    whole = [server.send(INFER, query_of_an_attack(fashion, index)) for index in range(count)]
    server.stop()
    assert {status for status, _ in whole} == {200}
    assert [index for index, answer in answers if answer != whole[index]] == []


TRAIN = "train classifier --dataset fashion-mnist --images 300 --width 4"


@pytest.mark.parametrize(
    "words, sign",
    [
        (RUNS["play"] + " --rounds 100000", "run/config.yaml"),
        (RUNS["evaluate"] + " --epsilon 0.0001 --queries 10000000", "run/config.yaml"),
        (TRAIN + " --epochs 10000", "run/classifier.pt.checkpoint"),
    ],
    ids=["play", "evaluate", "train"],
)
def test_ctrl_c_stops_hours_of_work_at_once_and_says_how_to_resume(r2b2, tmp_path, words, sign):
    process = r2b2.start(words, "--jobs 1 --out run")
    try:
        wait_for(lambda: (tmp_path / sign).exists() or process.poll() is not None)
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        log = process.communicate(timeout=10)[1]
    finally:
        process.kill()
    assert process.returncode == 1 and "run the same command to resume" in log, log


def test_a_second_training_to_the_same_file_is_refused(r2b2, tmp_path):
    first = r2b2.start(TRAIN, "--epochs 10000 --jobs 1 --out run")
    try:
        wait_for(lambda: (tmp_path / "run/classifier.pt.checkpoint").exists())
        log = r2b2.error(TRAIN, "--epochs 10000 --out run")
    finally:
        first.kill()
        first.communicate()
    assert "another run is writing to run/classifier.pt" in log
    (tmp_path / "run/classifier.pt.checkpoint").unlink()
    r2b2.run(TRAIN, "--epochs 1 --out run")
    assert [file.name for file in (tmp_path / "run").iterdir()] == ["classifier.pt"]


@pytest.mark.parametrize("words", [RUNS["evaluate"], TRAIN], ids=["evaluate", "train"])
def test_an_unwritable_folder_is_named_before_any_work(r2b2, tmp_path, words):
    (tmp_path / "locked").mkdir(mode=0o555)
    # Root may write anywhere, unless it gives that right up.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    line = [*prefix, r2b2.env["R2B2"], *words.split(), "--out", "locked/run"]
    refused = subprocess.run(line, cwd=tmp_path, env=r2b2.env, capture_output=True, text=True)
    assert refused.returncode == 2 and "locked is no writable folder" in refused.stderr, refused


@pytest.mark.parametrize("command", RUNS)
def test_a_file_that_cannot_grow_is_an_error_that_loses_no_finished_work(r2b2, tmp_path, command):
    whole = r2b2.json(RUNS[command], "--out whole")
    room = (tmp_path / "whole/results.jsonl").stat().st_size * 3 // 4
    full = run_capped(r2b2, RUNS[command] + " --out run", {resource.RLIMIT_FSIZE: room})
    assert full.returncode == 1 and "cannot write run/results.jsonl" in full.stderr
    kept = rows_of(tmp_path / "run")
    assert r2b2.json(RUNS[command], "--out run") == whole
    assert len(kept) > 5 and rows_of(tmp_path / "run")[: len(kept)] == kept


def test_training_that_cannot_write_keeps_its_last_checkpoint(r2b2, tmp_path):
    words, checkpoint = TRAIN + " --epochs 10000 --jobs 1 --out a.pt", tmp_path / "a.pt.checkpoint"
    kill_after_progress(r2b2.start(words), lambda: stamp(checkpoint), random.Random(0))
    kept = checkpoint.read_bytes()
    full = run_capped(r2b2, words, {resource.RLIMIT_FSIZE: 8000})
    assert full.returncode == 1 and "cannot write a.pt.checkpoint" in full.stderr, full.stderr
    assert checkpoint.read_bytes() == kept and not list(tmp_path.glob(".*.draft"))


def test_a_server_that_cannot_save_says_so_and_loses_no_track(r2b2, tmp_path, fashion):
    flags = "--state tracks --save-every 0.01"
    server = Server(r2b2, flags)
    server.send(INFER, request_for(fashion[0][0]))
    server.stop()
    kept = (tmp_path / "tracks").read_bytes()

    server = Server(r2b2, flags)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (100, -1))
    server.send(INFER, request_for(fashion[0][1]))
    assert any("cannot write tracks" in line for line in server.process.stderr)
    assert server.send(INFER, request_for(fashion[0][2]))[0] == 200
    assert (tmp_path / "tracks").read_bytes() == kept
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
    server.stop()

    server = Server(r2b2, flags)
    metrics = server.send("/metrics")[1]
    server.stop()
    assert 'r2b2_tracks{model="classifier"} 3\n' in metrics


class Brittle(torch.nn.Module):
    """Returns NaN if the first pixel is 1/255, and throws if it is 2/255."""

    def __init__(self):
        super().__init__()
        self.net = torch.jit.load(CLASSIFIER)

    def forward(self, x):
        if bool(((x[:, 0, 0, 0] * 255 - 2).abs() < 1e-3).any()):
            raise RuntimeError("brittle")
        poisoned = (x[:, 0, 0, :1] * 255 - 1).abs() < 1e-3
        return self.net(x).masked_fill(poisoned, float("nan"))


class Touchy(torch.nn.Module):
    """Always says class 0, but fails on a small change to an image that is all 0.25 or all 0.75."""

    def forward(self, x):
        level, spread = x.mean((1, 2, 3)), x.flatten(1).std(1)
        changed = (spread > 0) & (spread < 0.02)
        if bool((changed & ((level - 0.25).abs() < 0.02)).any()):
            raise RuntimeError("touchy")
        scores = torch.stack([level + 5, level], 1)
        return scores.masked_fill((changed & ((level - 0.75).abs() < 0.02))[:, None], float("nan"))


def test_an_image_on_which_the_model_fails_midway_is_an_error_and_never_robust(r2b2, tmp_path):
    torch.jit.script(Touchy()).save(str(tmp_path / "touchy.pt"))
    images = np.float32([0.1, 0.25, 0.6, 0.75, 0.9]).repeat(64).reshape(5, 1, 8, 8)
    np.savez(tmp_path / "flat.npz", images=images, labels=np.zeros(5, int))
    words = "evaluate --dataset flat.npz --model touchy.pt --attack random --epsilon 0.01"
    summary = r2b2.json(words, "--queries 10 --out run", status=1)
    assert summary["cells"][0]["errors"] == 2
    assert summary["worst_case"][0]["robust_accuracy"] == pytest.approx(3 / 5)
    rows = {row["image"]: row for row in rows_of(tmp_path / "run")}
    assert "touchy" in rows[1]["error"] and "NaN" in rows[3]["error"]
    assert [rows[i]["queries"] for i in (0, 2, 4)] == [10, 10, 10]
    assert summary["failed_images"] == [1, 3] and "on images 1, 3" in summary["warnings"][0]


@pytest.fixture
def brittle(tmp_path, fashion):
    """Flags for a model that fails on images 1 and 3 of five. It gets the others right."""
    torch.jit.script(Brittle()).save(str(tmp_path / "brittle.pt"))
    images, labels = fashion[0][:5].copy(), fashion[1][:5]
    images[:, 0, 0] = [0, 1, 0, 2, 0]
    np.savez(tmp_path / "five.npz", images=images, labels=labels)
    for i, image in enumerate(images):
        np.save(tmp_path / f"{i}.npy", image)
    return "--model brittle.pt --dataset five.npz"


@pytest.mark.parametrize("flag", ["", "--correct-only"])
def test_a_clean_image_on_which_the_model_fails_is_named_and_never_robust(r2b2, brittle, flag):
    words = "--attack random --epsilon 0.000001 --queries 2"
    summary = r2b2.json("evaluate", brittle, words, flag, status=1)
    assert summary["failed_images"] == [1, 3]
    assert summary["worst_case"][0]["robust_accuracy"] == pytest.approx(3 / 5)


def test_games_go_on_past_an_image_on_which_the_model_fails(r2b2, tmp_path, brittle):
    words = f"play {brittle} --match 0-vs-0,1-vs-0 --epsilon 0.000001 --rounds 3 --repeats 1"
    summary = r2b2.json(words, "--correct-only --out run", status=1)
    assert "failed in 4 games, on images 1, 3" in r2b2.log and summary["failed_images"] == [1, 3]
    assert summary["matches"] == r2b2.json(words, "--image-ids 0,2,4")["matches"]
    assert "on images 1, 3" in (tmp_path / "run/report.html").read_text()
    assert r2b2.json(words, "--correct-only --out run", status=1) == summary
    assert sorted(row["instance"] for row in rows_of(tmp_path / "run")[10:]) == [1, 1, 3, 3]
    assert r2b2.json(words, "--image-ids 1", status=1)["matches"] == []


def test_predict_names_the_file_on_which_the_model_fails_and_answers_the_rest(
    r2b2, brittle, fashion
):
    found = r2b2.json("predict --model brittle.pt 0.npy 1.npy 2.npy", status=1)["predictions"]
    assert [each["label"] for each in found] == [fashion[1][0], None, fashion[1][2]]
    assert "NaN" in found[1]["error"] and "error: 1.npy: the model returned NaN" in r2b2.log


def test_the_server_answers_500_for_a_failing_model_and_lives_on(r2b2, brittle, fashion):
    server = Server(r2b2, "--model brittle.pt --defense none")
    statuses = []
    for first in (1, 0, 2, 0):
        image = fashion[0][0].copy()
        image[0, 0] = first
        statuses.append(server.send(INFER, request_for(image))[0])
    log = server.stop()
    assert statuses == [500, 200, 500, 200]
    assert "NaN" in log and "brittle" in log
