"""The Python package."""

import json
import os
import runpy
import signal
import threading

import foolbox
import numpy as np
import pytest
import torch
from art.attacks.evasion import SquareAttack
from art.estimators.classification import BlackBoxClassifierNeuralNetwork
from conftest import CLASSIFIER, ROOT, unit

import r2b2 as package

SHAPE = (1, 28, 28)


@pytest.fixture(scope="module")
def model():
    return package.from_torch(torch.jit.load(CLASSIFIER).float())


@pytest.fixture(scope="module")
def purifier():
    kit = torch.jit.load(ROOT / "models/pretrained/fashion-mnist-defender.pt")
    return package.from_torch(kit.purifier.float())


def test_evaluate_gives_the_result_and_the_files_of_the_command(r2b2, tmp_path, model, fashion):
    theirs = r2b2.json(
        "evaluate --dataset fashion-mnist --attack random,rays --defense none,jpeg --images 10",
        "--queries 50 --out command",
    )
    settings = {"attack": "random,rays", "defense": ["none", "jpeg"], "images": 10, "queries": 50}
    ours = package.evaluate(model, "fashion-mnist", out=tmp_path / "python", **settings)
    assert (ours["cells"], ours["worst_case"]) == (theirs["cells"], theirs["worst_case"])
    assert r2b2.json("report python") == ours
    names = [{f.relative_to(p) for f in p.rglob("*")} for p in tmp_path.glob("[cp][oy]*")]
    assert len(names) == 2 and names[0] == names[1]

    images, labels = fashion[0][:, None], fashion[1]
    arrays = package.evaluate(model, images, labels, epsilon=0.1, batch=4, jobs=2, **settings)
    assert arrays["worst_case"] == ours["worst_case"]
    with pytest.raises(package.InputError, match="the model changed"):
        package.evaluate(
            lambda x: 2 * model(x), "fashion-mnist", out=tmp_path / "python", **settings
        )


def test_a_model_may_keep_or_change_its_input(model, fashion):
    kept = []

    def keeping(images):
        kept.append((images, images.copy()))
        return model(images)

    def changing(images):
        scores = model(images)
        images[:] = 0
        return scores

    settings = {"attack": "square", "images": 6, "queries": 30, "batch": 3}
    plain, *others = (
        package.evaluate(each, "fashion-mnist", **settings)["cells"]
        for each in (model, keeping, changing)
    )
    assert others == [plain, plain]
    assert len(kept) > 30 and all(np.array_equal(*pair) for pair in kept)

    images = np.full((1, 4), -1, np.float32)
    assert package.from_torch(torch.nn.ReLU(inplace=True))(images).max() == 0
    assert images.max() == -1


def test_a_missed_gate_raises_and_keeps_the_summary(model):
    request = {"attack": "square", "images": 10, "queries": 100}
    passed = package.evaluate(model, "fashion-mnist", epsilon=0.001, fail_under=0.7, **request)
    assert passed["worst_case"][0]["robust_accuracy"] >= 0.7
    with pytest.raises(package.GateMissed, match="under 70") as missed:
        package.evaluate(model, "fashion-mnist", epsilon=0.3, fail_under=0.7, **request)
    assert missed.value.summary["worst_case"][0]["robust_accuracy"] < 0.7


def test_play_gives_the_result_of_the_command(r2b2):
    theirs = r2b2.json("play --game synthetic --tables 2 --match 2-vs-1 --level0 gp-mw")
    ours = package.play(game="synthetic", tables=2, match="2-vs-1", level0="gp-mw")
    assert ours["matches"] == theirs["matches"]


def test_the_image_game_takes_a_vae_of_two_functions(model):
    vae = torch.jit.load(ROOT / "models/pretrained/fashion-mnist-vae.pt").float()
    halves = [lambda x, f=f: f(torch.tensor(x)).detach() for f in (vae.encode, vae.decode)]
    summary = package.play(
        model, "fashion-mnist", vae=halves, contested=True, images=2, repeats=1, rounds=40
    )
    random, attacker, defender = (match["successes"] for match in summary["matches"])
    assert defender < random < attacker


@pytest.mark.parametrize(
    "folder", ["examples", "tests/fixtures/release-0.3.0", "tests/fixtures/release-0.4.0"]
)
def test_the_example_runs(tmp_path, monkeypatch, capsys, folder):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / folder / "in_python.py"))
    found = {
        name: float(value) for name, value in map(str.split, capsys.readouterr().out.splitlines())
    }
    assert found["r2b2"] > found["none"] and found["2-vs-1"] > found["0-vs-0"]
    assert found["agrees"] > 0.9
    assert json.loads((tmp_path / "audit/summary.json").read_text())["images"] == 20


@pytest.mark.parametrize("settings", [{}, {"jobs": 2, "batch": 3}])
def test_an_exception_comes_back_as_itself(model, settings):
    failure, calls = ZeroDivisionError("mine"), iter(range(10**6))

    def failing(images):
        if next(calls) > 30:
            raise failure
        return model(images)

    with pytest.raises(ZeroDivisionError) as caught:
        package.evaluate(failing, "fashion-mnist", images=10, **settings)
    assert caught.value is failure


def test_a_game_lost_to_a_passing_failure_is_played_again(model, tmp_path):
    settings = {"match": "0-vs-0", "images": 3, "repeats": 1, "rounds": 20}
    calls = iter(range(10**6))

    def flaky(images):
        return model(images) * (np.nan if next(calls) == 45 else 1)

    with pytest.raises(package.ModelError, match="1 game, on image 1"):
        package.play(flaky, "fashion-mnist", out=tmp_path, **settings)
    assert "on image 1" in (tmp_path / "report.html").read_text()
    resumed = package.play(flaky, "fashion-mnist", out=tmp_path, **settings)
    assert resumed == package.play(model, "fashion-mnist", **settings)


def test_a_game_without_images_says_that_it_ignores_the_model(model):
    summary = package.play(model, game="synthetic", tables=1, rounds=2, repeats=1)
    assert "uses no model" in summary["warnings"][0]


def test_ctrl_c_stops_a_run_that_never_calls_python_while_other_threads_go_on():
    started = threading.Event()
    sender = threading.Thread(target=lambda: started.wait() and os.kill(os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender.start()
    with pytest.raises(KeyboardInterrupt):
        package.play(
            game="predator-prey",
            match="0-vs-0-vs-0",
            rounds=10**6,
            repeats=10**4,
            progress=lambda *_: started.set(),
        )
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"querys": 5}, "queries"),
        ({"epsilon": 8}, "8/255"),
        ({"dataset": np.zeros((2, 28, 28)), "labels": [0, 1]}, "N, channels, height"),
        ({"dataset": np.full((2, *SHAPE), 255.0), "labels": [0, 1]}, "Divide by 255"),
        ({"dataset": np.zeros((2, *SHAPE))}, "one integer for each image"),
        ({"model": lambda x: np.zeros(len(x))}, r"must return \[1, classes\]"),
        ({"purifier": lambda x: x[0]}, "the purifier returned"),
    ],
)
def test_bad_input_names_its_cause(model, change, message):
    with pytest.raises(package.InputError, match=message):
        package.evaluate(**{"model": model, "dataset": "fashion-mnist", **change})


def test_art_fools_the_bare_model_more_often_than_the_defender(model, purifier, fashion):
    images, labels = unit(fashion[0][:12]).numpy(), fashion[1][:12]
    defender = package.Defender(model, SHAPE, purifier=purifier, epsilon=0.1, seed=0)
    standing = []
    for target in (model, defender):
        np.random.seed(0)
        classifier = BlackBoxClassifierNeuralNetwork(target, SHAPE, 10, clip_values=(0, 1))
        attack = SquareAttack(classifier, eps=0.1, max_iter=150, verbose=False)
        standing.append((target(attack.generate(images, labels)).argmax(1) == labels).sum())
    assert standing[1] >= standing[0] + 4
    assert defender.stats()["attacks_seen"] > 0


def test_foolbox_attacks_a_defender_whose_tracks_can_be_saved(tmp_path, model, fashion):
    images, labels = unit(fashion[0][:3]).numpy(), fashion[1][:3].astype(int)
    defender = package.Defender(model, SHAPE, epsilon=0.1, seed=0)
    target = foolbox.models.NumPyModel(defender, bounds=(0, 1))
    # Mere noise within epsilon would pass for a camera's, as docs/defending.md says.
    np.random.seed(0)
    attack = foolbox.attacks.HopSkipJumpAttack(steps=2, initial_gradient_eval_steps=20)
    _, found, _ = attack(target, images, labels, epsilons=None)
    assert defender.classify(found)[1].all()

    defender.save(tmp_path / "tracks", "one")
    restarted = package.Defender(model, SHAPE, epsilon=0.1)
    restarted.load(tmp_path / "tracks", "one")
    assert restarted.classify(found)[1].all()
