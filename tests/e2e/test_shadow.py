"""What shadow mode shows is what turning the defense on does."""

import json

import numpy as np
import pytest
import serving
from serving import Form, Mock, logits_of, near, pictures, servers, softmax

started = serving.started
MIRROR = "--mirror-upstream --epsilon 0.04 --model"


def sigmoid(logits):
    return 1 / (1 + np.exp(-logits))


def level_of(logits):
    return np.log(np.exp(logits.astype("f8")).sum(-1))


def judged(gateway, count):
    servers.wait_until(lambda: gateway.metric("shadow_judged_total") == count)
    return gateway


def test_logits_keep_the_models_level_which_tells_an_attacker_nothing(started):
    upstream = started.enter_context(Mock(Form(outputs=lambda x: {"logits": x + 7})))
    flags = MIRROR, upstream.url, "--state tracks"
    gateway, images = started.gateway(*flags), pictures(8)
    assert np.allclose(gateway.scores(images, "pixels"), logits_of(images) + 7, atol=1e-4)

    victim = max(images, key=lambda image: softmax(logits_of(image[None])).max())
    first = gateway.scores(victim[None], "pixels")
    assert (gateway.scores(near(victim, 6), "pixels") == first).all()
    gateway.stop()
    assert (started.gateway(*flags).scores(near(victim, 6, seed=1), "pixels") == first).all()


@pytest.mark.parametrize("kit, side", [("cifar10", 32), ("photos", 96)])
def test_a_kit_with_a_witness_or_moves_keeps_the_level(started, kit, side):
    class Large(Form):
        def answer(self, array, seed=0):
            return {"logits": np.tile(np.arange(10, dtype="f4") + 20, (len(array), 1))}

    upstream = started.enter_context(Mock(Large((-1, 3, side, side))))
    gateway = started.gateway("--mirror-upstream --defender", kit, "--model", upstream.url)
    found = gateway.scores(np.random.default_rng(0).random((2, 3, side, side)), "pixels")
    assert np.allclose(level_of(found), level_of(np.arange(10) + 20), atol=1e-3)


def test_logits_whose_level_the_defense_cannot_know_are_left_out(started):
    form = Form(outputs=lambda x: {"probabilities": softmax(x), "logits": x + 7})
    upstream, image = started.enter_context(Mock(form)), pictures(1)

    def outputs(gateway):
        reply = gateway.send(gateway.path + "/infer", *servers.infer_request(image, "pixels"))[1]
        return {output["name"]: output["data"] for output in json.loads(reply)["outputs"]}

    gateway = started.gateway(MIRROR, upstream.url, "--output-key probabilities")
    assert list(outputs(gateway)) == ["probabilities"] and "--output-key" in gateway.stop()
    found = outputs(started.gateway(MIRROR, upstream.url, "--output-key logits"))
    for name, expected in form.answer(image).items():
        assert np.allclose(found[name], expected, atol=1e-4)


def test_independent_sigmoids_are_refused_at_the_start(r2b2, started):
    upstream = started.enter_context(Mock(Form(outputs=lambda x: {"y": sigmoid(x / 4 + 1)})))
    for flags in ("", "--shadow", "--mirror-upstream --outputs probabilities"):
        assert "one label an image" in r2b2.error("serve --port 0 --model", upstream.url, flags)
    started.gateway("--outputs logits --model", upstream.url)


def test_shadow_mode_counts_how_far_scores_would_move(started):
    upstream = started.enter_context(Mock())
    shadow = started.gateway(MIRROR, upstream.url, "--defense r2b2 --shadow")
    enforcing = started.gateway(MIRROR, upstream.url, "--defense r2b2")
    queries = np.concatenate([near(victim, 10) for victim in pictures(3)])
    shown, defended = (
        np.concatenate([server.scores(query[None], "pixels") for query in queries])
        for server in (shadow, enforcing)
    )
    shifts = [np.abs(read(shown) - read(defended)).max(1) for read in (softmax, sigmoid)]
    expected = np.maximum(*shifts).sum()
    assert expected > 1
    assert judged(shadow, 30).metric("shadow_score_shift_total") == pytest.approx(expected, 1e-3)


def test_shadow_mode_costs_one_more_image_for_a_new_query_in_its_share(started):
    upstream = started.enter_context(Mock())
    flags = MIRROR, upstream.url, "--shadow --upstream-check 1000"
    gateway, queries = started.gateway(*flags), near(pictures(1)[0], 4)
    gateway.scores(np.concatenate([queries, queries]), "pixels")
    assert judged(gateway, 8).metric("upstream_images_total") == 8 + 4

    gateway = started.gateway(*flags, "--shadow-share 0.25")
    upstream.batches.clear()
    for image in pictures(100):
        gateway.scores(image[None], "pixels")
    gateway.stop()  # It first judges what it took.
    assert sum(upstream.batches) == pytest.approx(125, abs=2)
