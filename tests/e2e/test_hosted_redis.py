"""Redis as it is hosted: with TLS, an ACL, a cap on memory, read replicas, or as a cluster."""

import re

import pytest
import serving
from conftest import ROOT
from serving import Mock, certificate, is_suspicious, near, needs_redis, pictures, servers

started = serving.started
pytestmark = needs_redis
ACL = re.search(r"^ACL SETUSER (.*?)\n```", (ROOT / "docs/serving.md").read_text(), re.M | re.S)
ACL = ACL[1].split()


@pytest.fixture
def redis(started, tmp_path):
    return lambda *flags: started.enter_context(servers.Redis(tmp_path, *flags))


@pytest.fixture
def replica(started):
    flags = "--epsilon 0.04 --reveal-suspicion --model", started.enter_context(Mock()).url
    return lambda state, *more: started.gateway(*flags, "--state", state, *more)


def require_sharing(first, second, seed=0):
    victim = pictures(1, seed)[0]
    first.scores(near(victim, 8))
    assert is_suspicious(second, near(victim, 1, seed=1)[0])


def refusal(replica, *words):
    with pytest.raises(RuntimeError, match="error: ") as raised:
        replica(*words)
    return str(raised.value)


def test_tls_checks_the_authority_and_the_name(redis, replica, tmp_path):
    cert, key = certificate(tmp_path, "redis")
    port, other = servers.free_port(), certificate(tmp_path, "other")[0]
    files = "--tls-cert-file", cert, "--tls-key-file", key, "--tls-ca-cert-file", cert
    server = redis("--tls-port", port, "--tls-auth-clients", "no", *files)
    url, trusting = f"rediss://127.0.0.1:{port}", f"--redis-ca-file {cert}"
    first = replica(url, trusting)
    require_sharing(first, replica(url, trusting))

    assert "--redis-ca-file" in refusal(replica, url, "--redis-ca-file", other)
    assert "hostname mismatch" in refusal(replica, url.replace("127.0.0.1", "localhost"), trusting)
    assert "Give it as rediss://" in refusal(replica, url.replace("rediss", "redis"))
    assert "Give it as redis://" in refusal(replica, server.url.replace("redis", "rediss"))

    server.kill()
    servers.wait_until(lambda: not first.metric("state_connected"))
    server.start()
    servers.wait_until(lambda: first.metric("state_connected"))
    assert "refuses" not in first.stop()


def test_the_documented_acl_is_enough_and_a_lesser_one_stops_the_start(redis, replica):
    server = redis()
    url = server.url.replace("//", "//r2b2:PASSWORD@")
    assert server.ask("acl", "setuser", *ACL).strip() == "OK"
    pair = replica(url), replica(url)
    require_sharing(*pair)
    assert not any("Redis" in each.stop() for each in pair)

    script = (ROOT / "defense/src/state/redis/tracks.lua").read_text()
    used = set(re.findall(r"call\('(\w+)'", script))
    checked = script.split("operations.check()")[1].split("\nend")[0]
    assert used - {"SET"} <= set(re.findall(r"'([A-Z]+)'", checked))
    assert {f"+{command.lower()}" for command in used} <= set(ACL)
    for lack in (["-time"], ["-set"], ["-zrem"], ["resetkeys", "~other:*"]):
        server.ask("acl", "setuser", *ACL, *lack)
        assert "the ACL that it needs" in refusal(replica, url)
    server.ask("acl", "setuser", *ACL, "-info")
    uninformed = replica(url)
    assert uninformed.metric("state_connected") and "go unnoticed" in uninformed.stop()


def test_a_read_replica_stops_the_start_and_is_named_after_a_failover(redis, replica):
    primary, server = redis(), redis()
    running = replica(server.url)
    server.ask("replicaof", "127.0.0.1", str(primary.port))
    assert "address of the primary" in refusal(replica, server.url)
    servers.wait_until(lambda: "address of the primary" in running.log.read_text())
    assert running.metric("state_connected") == 0 and running.scores(pictures(1)).size


def test_evictions_are_foretold_counted_and_logged(redis, replica):
    server = redis("--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru")
    gateway = replica(server.url)
    assert "Give it noeviction and at least 960 MiB" in gateway.log.read_text()
    gateway.scores(pictures(250))
    assert gateway.metric("state_evicted_keys_total") == 0

    def stated(name):
        return int(re.search(rf"^{name}:(\d+)", server.ask("info"), re.M)[1])

    server.ask("config", "set", "maxmemory", str(stated("used_memory") - 50_000))
    gateway.scores(pictures(250, seed=1))
    server.ask("config", "set", "maxmemory", "100mb")
    assert stated("evicted_keys") > 0
    servers.wait_until(lambda: gateway.metric("state_evicted_keys_total") == stated("evicted_keys"))
    assert "Redis has evicted" in gateway.stop()


def test_a_cluster_shares_tracks_through_any_of_its_nodes(redis, replica):
    def node(name):
        bus = servers.free_port()
        flags = "--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-config-file", name
        return redis(*flags), str(bus)

    (one, _), (two, bus) = node("one.conf"), node("two.conf")
    assert "CLUSTERDOWN Hash slot not served" in refusal(replica, one.url)
    one.ask("cluster", "addslotsrange", "0", "8191")
    two.ask("cluster", "addslotsrange", "8192", "16383")
    one.ask("cluster", "meet", "127.0.0.1", str(two.port), bus)
    servers.wait_until(lambda: all("state:ok" in x.ask("cluster", "info") for x in (one, two)))
    require_sharing(replica(one.url), replica(two.url))
    keys = one.ask("keys", "*").split() + two.ask("keys", "*").split()
    assert len(keys) > 4 and len({one.ask("cluster", "keyslot", key) for key in keys}) == 1
    assert "cluster mode" in refusal(replica, one.url.replace("/0", "/1"))
