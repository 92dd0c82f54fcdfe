"""Replicas of serve that share their tracks through a real Redis, on loopback."""

import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import serving
from conftest import ROOT
from serving import (
    Mock,
    is_suspicious,
    logits_of,
    near,
    needs_mlserver,
    needs_redis,
    pictures,
    servers,
    softmax,
)

started = serving.started
pytestmark = needs_redis


@pytest.fixture
def redis(started, tmp_path):
    return started.enter_context(servers.Redis(tmp_path))


@pytest.fixture
def replica(started, redis):
    upstream = started.enter_context(Mock())

    def start(flags="", state=redis.url, model=upstream, **variables):
        shared = ["--state", state] if state else []
        words = "--epsilon 0.04 --reveal-suspicion --model", model.url, *shared, flags
        return started.gateway(*words, **variables)

    return start


def test_two_replicas_answer_an_alternating_attack_as_one_server_does(replica):
    flags = "--defense r2b2"
    victims = sorted(pictures(50), key=lambda image: softmax(logits_of(image[None])).max())[:2]
    queries = np.concatenate([near(victim, 40) for victim in victims])

    def answers(*replicas):
        turns = enumerate(queries)
        return [replicas[i % len(replicas)].scores(query[None]).tolist() for i, query in turns]

    alone = answers(replica(flags, state=None))
    pair = replica(flags), replica(flags)
    assert answers(*pair) == alone
    assert sum(each.metric("attacks_seen_total") for each in pair) == 2
    assert answers(replica(flags, state=None), replica(flags, state=None)) != alone


def test_first_queries_that_race_end_in_one_track(replica, redis):
    replicas = [replica() for _ in range(3)]
    with ThreadPoolExecutor(12) as pool:
        for victim in pictures(25):
            queries = near(victim, 12)[:, None]
            found = np.concatenate(list(pool.map(servers.Gateway.scores, replicas * 4, queries)))
            # One track shows one row of scores for each label.
            assert len(np.unique(found, axis=0)) == len(set(found.argmax(1)))
    assert len(redis.ask("keys", "*:track:*").split()) == 25
    assert sum(each.metric("attacks_seen_total") for each in replicas) == 25


@pytest.mark.parametrize("outage", ["killed", "silent"])
def test_a_replica_answers_while_redis_is_away_and_then_shares_what_it_saw(replica, redis, outage):
    first, second = replica(), replica()
    before, during = pictures(2)
    first.scores(near(before, 8))
    assert is_suspicious(second, near(before, 1, seed=1)[0])

    redis.kill() if outage == "killed" else redis.process.send_signal(signal.SIGSTOP)
    assert is_suspicious(second, near(before, 1, seed=2)[0])
    first.scores(near(during, 8))
    for each in (first, second):
        assert each.metric("state_connected") == 0 and each.send("/v2/health/ready")[0] == 200

    redis.start() if outage == "killed" else redis.process.send_signal(signal.SIGCONT)
    servers.wait_until(lambda: first.metric("state_connected") and second.metric("state_connected"))
    servers.wait_until(lambda: int(redis.ask("zcard", "r2b2:2:{classifier:3x8x10}:tier:2")) == 2)
    assert is_suspicious(second, near(during, 1, seed=1)[0])
    assert first.metric("state_outages_total") >= 1 and "again" in first.stop()
    assert is_suspicious(replica(), near(before, 1, seed=3)[0])


def test_a_killed_replica_does_not_keep_its_track_locked(started, replica):
    stalling = started.enter_context(Mock())
    doomed, other = replica("--upstream-check 1000", model=stalling), replica()
    queries = near(pictures(1)[0], 2)
    stalling.gate.clear()
    stalling.batches.clear()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(doomed.scores, queries[:1])
        servers.wait_until(lambda: stalling.batches)
        doomed.kill()
    assert other.scores(queries[1:]).shape == (1, 5)
    assert (other.metric("tracks"), other.metric("state_outages_total")) == (1, 0)


def test_replicas_with_two_models_share_tracks_but_no_answers(started, replica):
    newer = started.enter_context(Mock())
    newer.seed = 1
    replicas = replica(), replica(model=newer)
    queries = np.round(near(pictures(1)[0], 8) * 255) / 255
    replicas[0].scores(queries)
    for seed in (1, 0, 1):
        expected = softmax(logits_of(queries[:1], seed))
        assert np.allclose(replicas[seed].scores(queries[:1]), expected, atol=1e-4)
        assert is_suspicious(replicas[seed], queries[0])


def test_redis_stays_under_the_cap_and_keeps_an_attack_longest(replica, redis):
    server = replica("--defense r2b2:memory=0.1")
    victim = pictures(1)[0]
    server.scores(near(victim, 8))
    server.scores(pictures(250, seed=1))
    keys = redis.ask("keys", "r2b2:*").split()
    script = "local n = 0 for _, k in ipairs(KEYS) do n = n + (redis.call('memory', 'usage', k, 'samples', 0) or 0) end return n"  # noqa: E501
    assert 0.03 < int(redis.ask("eval", script, str(len(keys)), *keys)) / 2**20 < 0.1
    assert server.metric("evictions_total") == 251 - server.metric("tracks") > 100
    assert is_suspicious(replica("--defense r2b2:memory=0.1"), near(victim, 1, seed=1)[0])


def test_tracks_expire_and_a_damaged_one_is_replaced(replica, redis):
    server, queries = replica(), near(pictures(1)[0], 9)
    server.scores(queries[:4])
    redis.ask("client", "kill", "type", "normal")  # As a server does with idle connections.
    server.scores(queries[4:8])
    assert server.metric("state_outages_total") == 0
    server.stop()
    redis.ask("set", redis.ask("keys", "*:track:*").strip(), "damaged")
    server = replica()
    assert not is_suspicious(server, queries[8])
    server.stop()

    redis.ask("flushall")
    server = replica("--track-lifetime 2")
    server.scores(queries[:8])
    servers.wait_until(lambda: server.metric("tracks") == 0)

    # That is Redis's count. The replica drops its own copy as it next looks for changes there.
    def scripts_run():
        return sum(map(int, re.findall(r"cmdstat_eval\w*:calls=(\d+)", redis.ask("info", "all"))))

    before = scripts_run()
    servers.wait_until(lambda: scripts_run() > before + 12)
    assert not is_suspicious(server, queries[8])
    server.stop()
    servers.wait_until(lambda: redis.ask("dbsize").strip() == "0")


def test_the_password_is_checked_and_never_shown(started, replica, tmp_path):
    guarded = started.enter_context(servers.Redis(tmp_path, "--requirepass", "hush@1"))
    with pytest.raises(RuntimeError, match="refuses") as refusal:
        replica(state=guarded.url.replace("//", "//:hush2@"))
    assert "hush" not in str(refusal.value)
    by_url = replica(state=guarded.url.replace("//", "//:hush%401@"))
    by_variable = replica(state=guarded.url, R2B2_REDIS_PASSWORD="hush@1")
    assert by_url.metric("state_connected") == by_variable.metric("state_connected") == 1
    guarded.kill()
    assert replica(state=guarded.url).metric("state_connected") == 0
    assert "hush" not in by_url.stop()


@needs_mlserver
def test_every_request_gets_a_right_answer_or_a_5xx_while_each_part_is_killed(r2b2):
    line = [sys.executable, ROOT / "tools/bench/gateway.py", "--r2b2", r2b2.env["R2B2"]]
    words = "--only faults --seconds 3".split()
    done = subprocess.run([*line, *words], capture_output=True, text=True)
    assert done.returncode == 0 and "503" in done.stdout, done.stdout + done.stderr
