"""The files of tools/deploy, each under its own tool and with the server that it would start."""

import json
import re
import shutil
import subprocess

import pytest
import serving
import yaml
from conftest import ROOT
from serving import PEERS, Mock, needs_redis, servers

started = serving.started
DEPLOY = ROOT / "tools/deploy"
# The last use of a flag stands.
LOCAL = "--host 127.0.0.1 --metrics-host 127.0.0.1 --port 0 --grpc-port 0 --metrics-port 0"
LOCAL += " --drain 0"


def tool(name):
    found = shutil.which(name) or shutil.which(
        name, path=f"{ROOT}/build:{ROOT}/build/serving-venv/bin"
    )
    return found or pytest.skip(f"no {name}; {PEERS}")


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def entry_flags():
    recipe = (DEPLOY / "Containerfile").read_text().replace("\\\n", "")
    entry = json.loads(re.search(r"^ENTRYPOINT (.*)", recipe, re.M)[1])
    assert entry[:2] == ["r2b2", "serve"]
    return entry[2:]


@pytest.fixture
def start_like(started):
    """Runs the words after `r2b2 serve` on loopback, in front of the shipped CIFAR-10 model."""
    upstream = started.gateway("--dataset cifar10 --defense none --name m")

    def start(words, *flags):
        here = [word.replace("/etc/r2b2", str(DEPLOY)) for word in words]
        gateway = started.gateway(*here, LOCAL, "--model", upstream.url, *flags)
        assert gateway.send("/v2/health/ready", port=gateway.metrics_port)[0] == 200
        assert gateway.grpc_port and gateway.metric("upstream_up") == 1
        return gateway

    return start


@needs_redis
def test_compose_has_two_replicas_that_start_and_share_tracks(r2b2, started, start_like, tmp_path):
    environment = {"PATH": r2b2.env["PATH"], "R2B2_REDIS_PASSWORD": "hush"}
    line = [tool("docker-compose"), "--file", DEPLOY / "compose.yaml", "config"]
    services = yaml.safe_load(run(*line, env=environment))["services"]
    redis = started.enter_context(servers.Redis(tmp_path, *services.pop("redis")["command"][1:]))
    (build,) = (service["build"] for service in services.values() if "build" in service)
    assert len(services) == 2 and (ROOT / build["dockerfile"]).exists()
    for service in services.values():
        assert "redis://redis:6379/0" in service["command"]
        r2b2.env.update(service["environment"])
        gateway = start_like([*entry_flags(), *service["command"]], "--state", redis.url)
        assert gateway.metric("state_connected") == 1


@needs_redis
def test_the_manifests_fit_kubernetes_schema_and_their_pod_passes_its_probes(
    started, start_like, tmp_path
):
    text = (DEPLOY / "kubernetes.yaml").read_text()
    validate = tool("kubernetes-validate"), "--strict"
    assert run(*validate, DEPLOY / "kubernetes.yaml").count("passed") == 3
    (tmp_path / "wrong.yaml").write_text(text.replace("livenessProbe", "lifeProbe"))
    assert subprocess.run([*validate, tmp_path / "wrong.yaml"], capture_output=True).returncode

    (container,) = next(yaml.safe_load_all(text))["spec"]["template"]["spec"]["containers"]
    ports = {port["name"]: str(port["containerPort"]) for port in container["ports"]}
    flags = entry_flags()
    assert [flags[flags.index(f"--{name}-port") + 1] for name in ("grpc", "metrics")] == [
        ports["grpc"],
        ports["metrics"],
    ]
    redis = started.enter_context(servers.Redis(tmp_path))
    gateway = start_like([*flags, *container["args"]], "--state", redis.url)
    for probe in (container[f"{kind}Probe"]["httpGet"] for kind in ("liveness", "readiness")):
        assert gateway.send(probe["path"], port=getattr(gateway, probe["port"] + "_port"))[0] == 200


def test_the_unit_is_valid_and_its_command_starts(r2b2, start_like, tmp_path):
    unit = (DEPLOY / "r2b2.service").read_text()
    (tmp_path / "r2b2.service").write_text(unit.replace("/usr/bin/r2b2", r2b2.env["R2B2"]))
    assert "r2b2.service" not in run(tool("systemd-analyze"), "verify", tmp_path / "r2b2.service")
    words = re.search(r"^ExecStart=\S+ serve (.*)", unit, re.M)[1].replace("${STATE}", "tracks")
    start_like(words.split()).stop()
    assert (tmp_path / "tracks").exists()


@needs_redis
def test_the_rules_use_only_metrics_that_the_server_has(started, tmp_path):
    upstream, redis = started.enter_context(Mock()), started.enter_context(servers.Redis(tmp_path))
    gateway = started.gateway("--shadow --state", redis.url, "--model", upstream.url)
    gateway.scores(serving.pictures(1))
    metrics = gateway.send("/metrics")[1]
    run(tool("promtool"), "check", "metrics", input=metrics)
    named = set(re.findall(r"r2b2_\w+", (DEPLOY / "alerts.yaml").read_text()))
    assert named and named <= set(re.findall(r"^r2b2_\w+", metrics, re.M))
    documented = (ROOT / "docs/serving.md").read_text()
    assert all(f"`{name}`" in documented for name in re.findall(r"# TYPE (\w+)", metrics))


# For each rule, series by the minute under which it must be quiet, and must fire after an hour.
HEALTHY = {
    "up": "1x70",
    "r2b2_attacks_seen_total": "3x70",
    "r2b2_label_conflicts_total": "2x70",
    "r2b2_perturbed_queries_total": "0+3x70",
    "r2b2_upstream_up": "1x70",
    "r2b2_state_connected": "1x70",
    'r2b2_responses_total status="200"': "0+100x70",
    'r2b2_responses_total status="502"': "0+1x70",
    "r2b2_queries_total": "0+100x70",
    "r2b2_shadow_judged_total": "0+100x70",
    "r2b2_tracks": "5000x70",
    "r2b2_evictions_total": "0+100x70",
    "r2b2_shadow_changes_total": "0+1x70",
    "r2b2_shadow_unjudged_total": "2x70",
}
TROUBLES = [
    ("R2B2AttackSeen", "r2b2_attacks_seen_total", "3x55 4x14"),
    ("R2B2AttackSeen", "r2b2_attacks_seen_total", "_x55 1x14"),
    ("R2B2LabelConflict", "r2b2_label_conflicts_total", "2x55 3x14"),
    ("R2B2ManyPerturbedQueries", "r2b2_perturbed_queries_total", "0+20x70"),
    ("R2B2ReplicaDown", "up", "1x50 0x19"),
    ("R2B2UpstreamFailing", "r2b2_upstream_up", "1x50 0x19"),
    ("R2B2TracksNotShared", "r2b2_state_connected", "1x50 0x19"),
    ("R2B2ServerErrors", 'r2b2_responses_total status="502"', "0+10x70"),
    ("R2B2TracksShortLived", "r2b2_evictions_total", "0+1000x70"),
    ("R2B2ShadowChangesMany", "r2b2_shadow_changes_total", "0+10x70"),
    ("R2B2ShadowCannotJudge", "r2b2_shadow_unjudged_total", "0+1x70"),
]


def test_each_rule_fires_on_its_own_trouble_and_on_no_other(tmp_path):
    def case(alert, changes):
        series = []
        for key, values in {**HEALTHY, **changes}.items():
            name, *labels = key.split()
            labels = ",".join(['job="r2b2"', 'model="m"', 'instance="a"', *labels])
            series.append({"series": f"{name}{{{labels}}}", "values": values})
        firing = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
        expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
        check = {"expr": expression, "eval_time": "60m", "exp_samples": firing}
        return {"interval": "1m", "input_series": series, "promql_expr_test": [check]}

    rules = DEPLOY / "alerts.yaml"
    assert {row[0] for row in TROUBLES} == set(re.findall(r"alert: (\w+)", rules.read_text()))
    cases = [case(None, {}), *(case(alert, {key: values}) for alert, key, values in TROUBLES)]
    (tmp_path / "cases.yaml").write_text(json.dumps({"rule_files": [str(rules)], "tests": cases}))
    run(tool("promtool"), "check", "rules", rules)
    run(tool("promtool"), "test", "rules", tmp_path / "cases.yaml")
