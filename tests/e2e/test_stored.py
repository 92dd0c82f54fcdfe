"""What releases stored still opens. The fixtures were made from `grays`, with the flags below."""

import json
import shutil
import subprocess
import time

import numpy as np
import pytest
import serving
from conftest import ROOT, rows_of
from PIL import Image
from serving import Mock, near, needs_redis, pictures, servers

FIXTURES = ROOT / "tests/fixtures"
RELEASE = FIXTURES / "release-0.4.0"
CLASSIFIER = FIXTURES / "format-1/classifier.pt"
RUNS = {
    "evaluate": f"--model {CLASSIFIER} --dataset data.npz --images 4 --queries 20 --epsilon 0.3 "
    "--attack square,pgd --access gradients --defense none,r2b2",
    "play": "--game synthetic --actions 5 --rounds 4 --repeats 2 --match 1-vs-0 --gp-fit raw",
}
started = serving.started


@pytest.fixture
def grays(tmp_path):
    """Dark images of class 0, and light ones of class 1."""
    labels = np.arange(64) % 2
    values = (200 * labels + np.arange(64) // 2).astype(np.uint8)
    np.savez(tmp_path / "data.npz", images=np.tile(values[:, None, None], (1, 8, 8)), labels=labels)


def test_a_classifier_and_a_vae_of_format_1_still_play(r2b2, grays):
    flags = "--dataset data.npz --images 4 --repeats 1 --rounds 5 --match 0-vs-0 --epsilon 0.01"
    summary = r2b2.json("play --model", CLASSIFIER, "--vae", FIXTURES / "format-1/vae.pt", flags)
    assert [(match["games"], match["successes"]) for match in summary["matches"]] == [(4, 0)]


def test_a_checkpoint_of_format_1_still_resumes(r2b2, tmp_path, grays):
    shutil.copy(FIXTURES / "format-1/checkpoint", tmp_path / "classifier.pt.checkpoint")
    scores = r2b2.json(
        "train classifier --dataset data.npz --width 2 --epochs 60 --batch-size 16", "--jobs 1"
    )
    assert "after epoch 30" in r2b2.log and scores["training_accuracy"] == 1


def test_a_kits_checkpoint_of_format_2_still_resumes(r2b2, tmp_path, grays):
    shutil.copy(FIXTURES / "format-2/kit.purifier.checkpoint", tmp_path)
    flags = "--dataset data.npz --epsilon 0.1 --steps 40 --jobs 1 --out kit"
    figures = r2b2.json("train defender --model", CLASSIFIER, flags)
    assert "resuming the purifier after" in r2b2.log and figures["defended_accuracy"] == 1


@pytest.mark.parametrize("command", RUNS)
def test_a_result_folder_of_0_4_0_still_opens_and_resumes(r2b2, tmp_path, grays, command):
    stored = json.loads((RELEASE / command / "summary.json").read_text())
    found = r2b2.json("report", RELEASE / command, "--out report")
    for harm in found.get("harm", []):
        assert harm.pop("ordinary") is None  # That release didn't measure it.
    assert {key: found[key] for key in stored} == stored

    folder = shutil.copytree(RELEASE / command, tmp_path / "run")
    *kept, _ = rows = rows_of(folder)
    (folder / "results.jsonl").write_text("".join(json.dumps(row) + "\n" for row in kept))
    r2b2.run(command, RUNS[command], "--out run")
    assert rows_of(folder)[:-1] == kept and len(rows_of(folder)) == len(rows)


def test_an_audit_of_format_3_still_opens_and_goes_on(r2b2, tmp_path, grays):
    folder = shutil.copytree(FIXTURES / "format-3/audit", tmp_path / "run")
    stored = json.loads((folder / "summary.json").read_text())
    found = r2b2.json("report run")
    assert {key: found[key] for key in stored} == stored and stored["fragility"]
    *kept, _ = rows = rows_of(folder)
    (folder / "results.jsonl").write_text("".join(json.dumps(row) + "\n" for row in kept))
    flags = "--dataset data.npz --images 26 --queries 5 --epsilon 0.01 --access scores --out run"
    r2b2.run("audit --model", CLASSIFIER, flags)
    assert rows_of(folder)[:-1] == kept and len(rows_of(folder)) == len(rows)


def test_data_may_move_under_a_run_but_not_change(r2b2, tmp_path, grays):
    shutil.copytree(RELEASE / "evaluate", tmp_path / "run")
    data = dict(np.load(tmp_path / "data.npz"))
    data["images"][0, 0, 0] += 1
    np.savez(tmp_path / "data.npz", **data)
    assert "the images changed" in r2b2.error("evaluate", RUNS["evaluate"], "--out run")


def test_a_run_of_0_3_0_does_not_resume_under_a_setting_that_it_lacked(r2b2, tmp_path):
    shutil.copytree(FIXTURES / "format-1/play", tmp_path / "run")
    assert "gp-fit was" in r2b2.error("play run/config.yaml --gp-fit raw --out run")
    r2b2.run("play run/config.yaml --out run")
    assert "resuming" in r2b2.log


def test_an_exported_folder_of_0_4_0_still_opens(r2b2, tmp_path):
    """Its logits are how far the mean pixel lies below and above gray, in units of 0.25."""
    picture = np.zeros((40, 40, 3), np.uint8)
    picture[1:-1, 1:-1] = 255  # The crop takes the dark frame off.
    Image.fromarray(picture).save(tmp_path / "a.png")
    (found,) = r2b2.json("predict a.png --model", RELEASE / "exported")["predictions"]
    assert found["probabilities"] == pytest.approx(serving.softmax(np.array([0, 2])), abs=1e-4)


@needs_redis
@pytest.mark.parametrize("folder", ["format-2", "format-3"])
def test_tracks_in_redis_still_open(started, tmp_path, folder):
    """One track took an attack, and the other a single query."""
    redis = started.enter_context(servers.Redis(tmp_path))
    for key, stored in json.loads((FIXTURES / folder / "redis.json").read_text()).items():
        if stored["type"] == "string":
            words = ["redis-cli", "-h", "127.0.0.1", "-p", str(redis.port), "-x", "set", key]
            subprocess.run(words, input=bytes.fromhex(stored["value"]), check=True)
        elif stored["type"] == "hash":
            redis.ask("hset", key, *(word for pair in stored["value"].items() for word in pair))
        else:
            for track in stored["value"]:  # Scores are times of use. Old tracks would expire.
                redis.ask("zadd", key, str(time.time_ns() // 1000), track)
    upstream = started.enter_context(Mock())
    server = started.gateway(
        "--epsilon 0.04 --reveal-suspicion --model", upstream.url, "--state", redis.url
    )
    attacked, innocent = pictures(2)
    assert serving.is_suspicious(server, near(attacked, 1, seed=1)[0])
    assert not serving.is_suspicious(server, innocent)
    assert server.metric("tracks") == 2
    assert not redis.ask("keys", "r2b2:1:*:track:*").split()

    # In format 2 its stored answer has no level, which a mirror's logits need.
    flags = "--epsilon 0.04 --mirror-upstream --name classifier --model", upstream.url
    found = started.gateway(*flags, "--state", redis.url).scores(innocent[None], "pixels")
    assert np.allclose(found, serving.logits_of(innocent[None]), atol=1e-4)
