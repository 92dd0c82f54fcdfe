"""Least changes, the L1 norm, certificates and corruptions, against closed forms."""

import io

import numpy as np
import pytest
from conftest import reference, rows_of
from linear import Linear, gray_images
from PIL import Image
from scipy import ndimage, stats

import r2b2 as package

QUICK = {"attack": "random", "queries": 1, "sample": "first"}


def evaluated(model, images, labels=None, **settings):
    labels = model(images).argmax(1) if labels is None else labels
    return package.evaluate(model, images, labels, **{**QUICK, "images": len(images), **settings})


def measured(folder, measure):
    rows = [row for row in rows_of(folder) if row.get("measure") == measure]
    return sorted(rows, key=lambda row: row["image"])


@pytest.mark.parametrize("norm", ["linf", "l2", "l1"])
def test_least_changes_are_those_of_the_closed_form(norm, tmp_path):
    model, images = Linear(), gray_images(30)
    settings = {"norm": norm, "epsilon": 1e-6, "access": "gradients", "fragility_passes": 50}
    summary = evaluated(model, images, fragility=True, out=tmp_path, **settings)
    truth = model.least_changes(images, norm)
    found = np.array([row["value"] for row in measured(tmp_path, "least-change")])
    assert (found >= 0.9999 * truth).all() and (found < 1.01 * truth).all()
    (fragility,) = summary["fragility"]
    assert fragility["median_epsilon"] == pytest.approx(np.median(truth), rel=0.01)
    assert (fragility["images"], fragility["by"]) == (30, "gradients")
    assert fragility["curve"] == [[0, 1]] + [
        [epsilon, pytest.approx(np.mean(found > epsilon))] for epsilon in sorted(found)
    ]


@pytest.mark.parametrize("norm", ["linf", "l2"])
def test_labels_alone_give_an_upper_bound_and_wrong_images_stay_out_of_the_median(norm, tmp_path):
    model, images = Linear(2), gray_images(9)
    labels = model(images).argmax(1)
    labels[:2] ^= 1
    settings = {"norm": norm, "epsilon": 1e-6, "queries": 3000, "out": tmp_path}
    summary = evaluated(
        lambda x: model(x), images, labels, fragility=True, as_given=True, **settings
    )
    found = np.array([row["value"] for row in measured(tmp_path, "least-change")])
    truth = model.least_changes(images, norm)[2:]
    assert (found >= 0.999 * truth).all() and np.median(found / truth) < 1.5
    (fragility,) = summary["fragility"]
    assert fragility["by"] == "labels" and fragility["curve"][0] == [0, pytest.approx(7 / 9)]
    assert fragility["median_epsilon"] == np.median(found)


def test_flat_gradients_do_not_pass_for_robustness():
    model, images = Linear(2), gray_images(4)
    model.vjp = lambda x: (model(x), lambda slope: np.zeros_like(x))
    settings = {"epsilon": 1e-6, "queries": 500, "access": "gradients", "fragility_passes": 20}
    (fragility,) = evaluated(model, images, fragility=True, **settings)["fragility"]
    assert fragility["median_epsilon"] < 3 * np.median(model.least_changes(images, "linf"))


def test_the_curve_of_a_verified_network_is_within_a_point_of_the_truth(r2b2):
    folder = reference("R2B2_DATA") / "certified"
    files = "--model", folder / "mnist-cnn-a-adv.pt", "--dataset", folder / "mnist-200.npz"
    flags = "--images 200 --epsilon 0.3 --access gradients --attack apgd-t --fragility"
    (fragility,) = r2b2.json("evaluate", *files, flags, "--fragility-passes 100")["fragility"]
    assert 0.76 <= min(share for epsilon, share in fragility["curve"] if epsilon <= 0.3) <= 0.775


@pytest.mark.parametrize("attack", ["apgd", "apgd-t", "fab-t", "square"])
def test_attacks_in_l1_succeed_only_where_the_closed_form_allows(attack, tmp_path):
    model, images = Linear(2), gray_images(20)
    truth = model.least_changes(images, "l1")
    epsilon = float(np.median(truth))
    settings = {"norm": "l1", "epsilon": epsilon, "queries": 1000, "access": "gradients"}
    evaluated(model, images, attack=attack, out=tmp_path, **settings)
    fooled = np.zeros(20, bool)
    for row in rows_of(tmp_path):
        if row["fooled"]:
            fooled[row["image"]] = True
            change = np.load(tmp_path / row["file"]) - images[row["image"]]
            assert np.abs(change).sum() <= epsilon
    assert not fooled[truth > epsilon].any()
    assert fooled[truth < epsilon * (0.4 if attack == "square" else 0.9)].all() and fooled.any()


def test_a_certified_radius_is_that_of_the_closed_form(tmp_path):
    model, images = Linear(2), gray_images(40, spread=0.4)
    truth = model.least_changes(images, "l2")
    defense = "smoothing:sigma=0.5:certify-samples=10000"
    summary = evaluated(model, images, defense=defense, norm="l2", epsilon=0.2, out=tmp_path)
    radii = np.array([row.get("value", 0) for row in measured(tmp_path, "certificate")])
    # What Clopper and Pearson's bound gives if the votes fall as expected.
    hits = 10000 * stats.norm.cdf(truth / 0.5)
    expected = np.maximum(0.5 * stats.norm.ppf(stats.beta.ppf(0.001, hits, 10001 - hits)), 0)
    assert (radii <= truth).all() and np.abs(radii - expected).max() < 0.03
    assert abs(np.mean(radii - expected)) < 0.004
    assert {0, 0.2, 0.25} <= {each["radius"] for each in summary["certified"]}
    for each in summary["certified"]:
        assert each["accuracy"] == np.mean(radii > each["radius"]) and each["confidence"] == 0.999


def test_no_attack_gets_inside_a_certified_radius(tmp_path):
    model, images = Linear(3), gray_images(24, spread=0.4)
    settings = {"norm": "l2", "epsilon": 0.25, "access": "gradients", "queries": 30}
    attacks = "apgd:steps=20,fab-t:steps=20,square,random,hopskipjump"
    evaluated(
        model, images, defense="smoothing:sigma=0.2", attack=attacks, out=tmp_path, **settings
    )
    radii = [row.get("value", 0) for row in measured(tmp_path, "certificate")]
    fooled = [row for row in rows_of(tmp_path) if row.get("fooled")]
    assert fooled and sum(radius > 0.1 for radius in radii) > 5
    assert all(row["distance"] > radii[row["image"]] for row in fooled)


@pytest.mark.parametrize("defense", ["noise+smoothing", "smoothing+sticky"])
def test_nothing_is_certified_before_another_layer_or_behind_a_memory(defense):
    summary = evaluated(Linear(2), gray_images(2, spread=0.4), defense=defense, epsilon=0.01)
    assert summary["certified"] == []


def test_a_vote_that_can_never_be_clear_is_refused():
    with pytest.raises(package.InputError, match="samples=11 or more"):
        evaluated(Linear(2), gray_images(2), defense="smoothing:samples=10")


@pytest.fixture(scope="module")
def corrupted():
    """A picture, its corrupted forms by name and severity, and the summary."""
    coarse = np.random.default_rng(0).uniform(70, 185, (28, 28, 3)).astype(np.uint8)
    picture = np.array(Image.fromarray(coarse).resize((224, 224), Image.BICUBIC))
    clean = (picture.transpose(2, 0, 1) / 255).astype(np.float32)
    seen = []

    def model(images):
        seen.extend(images.copy())
        return np.array([[3.0, 100 * np.abs(image - clean).mean() - 2] for image in images])

    summary = evaluated(model, clean[None], epsilon=0.001, corruptions=True, outputs="logits")
    names = [(each["name"], each["severity"]) for each in summary["corruptions"]]
    return clean, dict(zip(names, seen[-50:], strict=True)), summary


def test_corruptions_grow_with_their_severity_and_are_counted(corrupted):
    clean, forms, summary = corrupted
    sizes = np.array([np.abs(form - clean).mean() for form in forms.values()])
    assert (np.diff(sizes.reshape(10, 5)) > 0).all()
    assert [each["accuracy"] for each in summary["corruptions"]] == (sizes < 0.05).tolist()


def test_corruptions_have_the_strengths_of_imagenet_c(corrupted):
    clean, forms, _ = corrupted
    assert (forms["gaussian-noise", 1] - clean).std() == pytest.approx(0.08, rel=0.02)
    assert (forms["shot-noise", 1] - clean).var() == pytest.approx(clean.mean() / 60, rel=0.02)
    assert (forms["impulse-noise", 3] != clean).mean() == pytest.approx(0.09, rel=0.03)
    means = clean.mean((1, 2), keepdims=True)
    assert np.abs(forms["contrast", 2] - (means + 0.3 * (clean - means))).max() < 0.003
    assert np.abs(forms["brightness", 2].max(0) - clean.max(0) - 0.2).max() < 0.003
    disk = np.hypot(*np.mgrid[-3:4, -3:4]) <= 3
    blurred = ndimage.convolve(clean, disk[None] / disk.sum(), mode="mirror")
    assert np.abs(forms["defocus-blur", 1] - blurred).max() < 0.003
    file = io.BytesIO()
    Image.fromarray(np.uint8(np.rint(clean.transpose(1, 2, 0) * 255))).save(
        file, "JPEG", quality=15
    )
    compressed = np.array(Image.open(file)).transpose(2, 0, 1) / 255
    assert np.abs(forms["jpeg-compression", 3] - compressed).mean() < 0.001


def test_measures_can_be_added_to_a_finished_run_and_split_into_shards(r2b2):
    run = "evaluate --dataset fashion-mnist --images 6 --attack fgsm --access gradients"
    measures = "--fragility --corruptions"
    assert r2b2.json(run, "--fragility-passes 30 --out whole")["fragility"] == []
    whole = r2b2.json(run, measures, "--fragility-passes 30 --out whole")
    for shard in (1, 2):
        r2b2.run(
            run, measures, f"--fragility-passes 30 --out parts/shard-{shard} --shard {shard}/2"
        )
    assert r2b2.json("report parts") == whole and len(whole["corruptions"]) == 50
    assert "--fragility needs" in r2b2.error(
        run.split("--attack")[0], "--norm l0 --epsilon 2 --fragility"
    )
