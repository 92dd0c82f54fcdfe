"""Locks and alerts as an operator meets them: on replicas, in shadow mode, and over HTTP."""

import json

import numpy as np
import pytest
import serving
from serving import Mock, logits_of, near, needs_redis, pictures, servers, softmax

started = serving.started


@pytest.fixture
def locking(started):
    upstream = started.enter_context(Mock())
    flags = "--epsilon 0.04 --defense r2b2:lock=true:cooldown=1000 --metrics-port 0 --model"
    return lambda *more, **variables: started.gateway(flags, upstream.url, *more, **variables)


@pytest.fixture
def victim():
    """A picture, its label, and queries near it of which some get another."""
    picture = min(pictures(50), key=lambda image: softmax(logits_of(image[None])).max())
    label, queries = logits_of(picture[None]).argmax(), near(picture, 40)
    return picture, label, queries[np.argsort(logits_of(queries).argmax(1) == label)]


def label_from(server, image):
    """None for a refusal."""
    status, text = server.send(server.path + "/infer", *servers.infer_request(image[None]))
    assert status in (200, 403), text
    return int(np.argmax(json.loads(text)["outputs"][0]["data"])) if status == 200 else None


def locks_of(server):
    return json.loads(server.send("/locks", port=server.metrics_port)[1])["locks"]


def lift(server, body, headers=None):
    return server.send("/locks/lift", json.dumps(body).encode(), headers, port=server.metrics_port)


@needs_redis
def test_a_track_shows_one_label_across_replicas_restarts_and_lifts(
    started, locking, victim, tmp_path
):
    state = "--state", started.enter_context(servers.Redis(tmp_path)).url
    replicas = [locking(*state), locking(*state)]
    picture, label, queries = victim
    assert label_from(replicas[0], picture) == label
    rng = np.random.default_rng(0)
    shown, count = set(), 0
    for turn, query in enumerate(rng.permutation(queries)):
        if turn == 20:
            replicas[0].stop()
            replicas[0] = locking(*state)
        one, other = rng.permutation(replicas)
        shown.add(label_from(one, query))
        if held := locks_of(one):
            count += 1
            assert label_from(other, picture) is None
            (lock,) = locks_of(other)
            assert (lock["track"], lock["label"], lock["locks"]) == (held[0]["track"], label, count)
            assert lock["locked_for"] == pytest.approx(1000 * 2 ** (count - 1), rel=0.3)
            assert lift(other, {"track": lock["track"]})[0] == 200
            assert label_from(one, picture) == label
    assert shown == {label, None} and count >= 3


def test_a_lock_outlasts_a_restart_and_only_the_operator_lifts_it(locking, victim, tmp_path):
    picture, label, queries = victim
    first = locking("--state tracks --alerts alerts")
    assert label_from(first, queries[0]) != label  # The attacker is first, and plants a label.
    assert label_from(first, queries[-1]) is None
    first.stop()
    (alert,) = map(json.loads, (tmp_path / "alerts").read_text().splitlines())
    assert (alert["severity"], alert["reason"], alert["label"]) == ("high", "label-conflict", None)
    assert alert["locked_for"] > 700

    second = locking("--state tracks", R2B2_TOKEN="hush")
    token = {"Authorization": "Bearer hush"}
    (lock,) = locks_of(second)
    assert second.send("/locks", headers=token)[0] == 404
    assert lift(second, {"track": lock["track"]})[0] == 401
    assert lift(second, {"track": lock["track"] + 1}, token)[0] == 404
    for body in ([], {"track": "1"}, {"track": -1}, {"track": lock["track"], "forgot": True}):
        assert lift(second, body, token)[0] == 400
    assert lift(second, {"track": lock["track"], "forget": True}, token) == (200, '{"locks":[]}')
    second.stop()
    assert label_from(locking("--state tracks"), picture) == label


def test_shadow_mode_counts_what_a_lock_would_have_refused(locking, victim):
    picture, label, queries = victim
    shadow, real = locking("--shadow"), locking()
    stream = [picture, *queries[::-4], picture]
    refused = sum(label_from(real, query) is None for query in stream)
    for count, query in enumerate(stream, 1):
        assert label_from(shadow, query) == logits_of(query[None]).argmax()
        servers.wait_until(lambda count=count: shadow.metric("shadow_judged_total") == count)
    assert shadow.metric("lock_refusals_total") == refused > 1
    assert shadow.metric("locks_total") == 1


def test_the_threshold_leaves_lesser_alerts_to_the_metrics(locking, victim, tmp_path):
    picture, label, queries = victim
    server = locking("--alerts alerts --alert-threshold high")
    server.scores(queries[-7:])
    assert (tmp_path / "alerts").read_text() == "" and server.metric("attacks_seen_total") == 1
    assert label_from(server, queries[0]) is None
    assert json.loads((tmp_path / "alerts").read_text())["severity"] == "high"
    assert server.metric("label_conflicts_total") == 1


def test_harm_has_ordinary_copies_and_an_attacker_who_wants_a_refusal(r2b2):
    flags = "--dataset fashion-mnist --images 20 --queries 40 --attack denial --defense"
    summary = r2b2.json("evaluate", flags, "r2b2,r2b2:lock=true,blacklight")
    unlocked, locked, blacklight = summary["harm"]
    assert unlocked["by_attacker"]["refused"] == unlocked["ordinary"]["refused"] == 0
    assert locked["by_attacker"]["refused"] >= 5 and locked["by_attacker"]["attacks"] == ["denial"]
    assert unlocked["ordinary"]["copies"] == 160 and unlocked["ordinary"]["alarms"] <= 2
    # It refuses even the same picture when that comes again.
    assert blacklight["ordinary"]["alarms"] == 20
    warned = [check["defense"] for check in summary["checks"] if check["name"] == "false-alarms"]
    assert "blacklight" in warned and "r2b2" not in warned
