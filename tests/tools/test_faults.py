"""Kills, full disks, failing models and hostile files."""

import gzip
import json
import random
import resource
import signal
import struct
import subprocess
import threading
import time

import numpy as np
import pytest
import torch
from conftest import CLASSIFIER, rows_of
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


def test_a_server_killed_10_times_keeps_the_tracks_that_it_saved(r2b2, tmp_path, fashion):
    chance, images, tracks = random.Random(0), iter(fashion[0]), 0

    def feed(server):
        try:
            for _ in range(25):
                server.send(INFER, request_for(next(images)))
        except OSError:
            return

    for kills in range(11):
        server = Server(r2b2, "--state tracks --save-every 0.01")
        found = int(
            server.send("/metrics")[1].split('r2b2_tracks{model="classifier"} ')[1].split()[0]
        )
        assert found >= tracks
        tracks, client = found, threading.Thread(target=feed, args=(server,))
        if kills == 10:
            server.stop()
            break
        client.start()
        kill_after_progress(server.process, lambda: stamp(tmp_path / "tracks"), chance)
        client.join()
    assert tracks >= 5


def run_capped(r2b2, words, limit, cap):
    def apply():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(limit, (cap, cap))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    line = [r2b2.env["R2B2"], *words.split()]
    return subprocess.run(
        line, cwd=r2b2.folder, env=r2b2.env, preexec_fn=apply, capture_output=True, text=True
    )


def test_a_file_that_cannot_grow_is_an_error_that_loses_no_finished_work(r2b2, tmp_path):
    full = run_capped(r2b2, RUNS["evaluate"] + " --out run", resource.RLIMIT_FSIZE, 8000)
    assert full.returncode == 1 and "cannot write run/results.jsonl" in full.stderr
    kept = rows_of(tmp_path / "run")
    assert r2b2.json(RUNS["evaluate"], "--out run") == r2b2.json(RUNS["evaluate"])
    assert len(kept) > 10 and rows_of(tmp_path / "run")[: len(kept)] == kept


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


def test_the_server_answers_500_for_a_failing_model_and_lives_on(r2b2, tmp_path, fashion):
    torch.jit.script(Brittle()).save(str(tmp_path / "brittle.pt"))
    server = Server(r2b2, "--model brittle.pt --defense none")
    statuses = []
    for first in (1, 0, 2, 0):
        image = fashion[0][0].copy()
        image[0, 0] = first
        statuses.append(server.send(INFER, request_for(image))[0])
    log = server.stop()
    assert statuses == [500, 200, 500, 200]
    assert "NaN" in log and "brittle" in log


def billion_images(folder):
    (folder / "mnist").mkdir()
    header = struct.pack(">4I", 0x803, 10**9, 28, 28)
    (folder / "mnist/t10k-images-idx3-ubyte.gz").write_bytes(gzip.compress(header))
    (folder / "mnist/t10k-labels-idx1-ubyte").write_bytes(struct.pack(">2I", 0x801, 10**9))
    return "--dataset mnist --data-dir ."


def billion_rows(folder):
    with (folder / "x.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**9, 28, 28)}
        np.lib.format.write_array_header_1_0(file, header)
    return "--dataset x.npy --labels x.npy"


def settings(text):
    return lambda folder: (folder / "run.yaml").write_text(text) and "run.yaml"


LAUGHS = "attack:\n- &a0 [x, x]\n" + "".join(f"- &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    "make, named",
    [
        (billion_images, "t10k"),
        (billion_rows, "x.npy"),
        (settings("attack: " + "[" * 100_000), "run.yaml"),
        (settings(LAUGHS), "nothing nested"),
        (settings("#" * 2**21), "run.yaml"),
    ],
    ids=["idx", "npy", "yaml depth", "yaml aliases", "yaml size"],
)
def test_a_hostile_file_is_refused_under_a_cap_on_memory_and_time(r2b2, tmp_path, make, named):
    refused = run_capped(r2b2, "evaluate " + make(tmp_path), resource.RLIMIT_DATA, 2**30)
    assert refused.returncode == 2 and named in refused.stderr, refused.stderr
