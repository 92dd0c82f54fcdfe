#!/usr/bin/python3
"""Measures `r2b2 serve` as a gateway, on loopback. Needs tools/scripts/serving_peers.sh.

rate:     images a second from a 224 x 224 ResNet-18, directly and through the gateway
batches:  the defended gateway's rate before an upstream that takes 10 ms for any batch
replicas: an attack on one server, on two replicas in turn, and on two that share nothing
faults:   a load on two replicas, while Redis, the upstream and a replica are killed in turn
"""

import argparse
import contextlib
import gzip
import http.client
import http.server
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from fixed_upstream import FixedUpstream
from servers import (
    ROOT,
    Gateway,
    MLServer,
    Process,
    Redis,
    fashion_images,
    infer_request,
    wait_until,
)

CLASSIFIER = ROOT / "models/pretrained/fashion-mnist-classifier.pt"
Request = tuple[bytes, Any]


class Bench(contextlib.ExitStack):
    def __init__(self, args: argparse.Namespace):
        super().__init__()
        self.args = args
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def serve(self, *flags: Any) -> Any:
        return self.enter_context(Gateway(self.args.r2b2, self.folder, *flags))

    def run(self, words: str) -> None:
        line = [self.args.r2b2, *words.split()]
        done = subprocess.run(line, cwd=self.folder, text=True, capture_output=True)
        if done.returncode != 0:
            raise RuntimeError(done.stderr)


def photos(count: int, seed: int, side: int = 224) -> Any:
    """Made-up images at 8 bits, of which no two share a track."""
    rng = np.random.default_rng(seed)
    patches = rng.integers(20, 236, (count, 3, 16, 16)).repeat(side // 16, 2).repeat(side // 16, 3)
    return ((patches + rng.integers(-20, 20, patches.shape)) / 255).astype(np.float32)


def write_resnet(bench: Bench) -> None:
    """With random weights, which take as long as trained ones."""
    import torch
    import torchvision

    model = torchvision.models.resnet18(num_classes=1000).eval()
    torch.jit.trace(model, torch.zeros(1, 3, 224, 224)).save(str(bench.folder / "resnet18.pt"))


def seconds_for(server: Any, requests: list[Request], clients: int) -> float:
    def send(share: list[Request]) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
        for request in share:
            connection.request("POST", server.path + "/infer", *request)
            response = connection.getresponse()
            text = response.read()
            assert response.status == 200, text

    start = time.monotonic()
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(send, [requests[i::clients] for i in range(clients)]))
    return time.monotonic() - start


def compare_rates(bench: Bench, title: str, upstream: Any, binary: bool) -> None:
    """The three take turns, each on the same new images."""
    flags = "--mirror-upstream --input-shape 3x224x224 --model", upstream.url
    servers = {
        "directly": upstream,
        "--defense none": bench.serve(*flags, "--defense none"),
        "--defense r2b2": bench.serve(*flags, "--defender photos"),
    }
    block, rounds = 3 * bench.args.clients, bench.args.rounds
    seconds: dict[str, list[float]] = {name: [] for name in servers}
    cpu = dict.fromkeys(servers, 0.0)
    for turn in range(rounds + 1):
        requests = [infer_request(x[None], binary=binary) for x in photos(block, seed=1 + turn)]
        for name in np.roll(list(servers), turn):
            before = servers[name].cpu_seconds()
            taken = seconds_for(servers[name], requests, bench.args.clients)
            if turn > 0:  # The first warms up.
                seconds[name].append(taken)
                cpu[name] += servers[name].cpu_seconds() - before
    print(title)
    for name, times in seconds.items():
        ratios = [a / b for a, b in zip(seconds["directly"], times, strict=True)]
        low, middle, high = statistics.quantiles(ratios, n=4)
        print(
            f"  {name}: {block * rounds / sum(times):.1f} images a second,"
            f" {sum(seconds['directly']) / sum(times):.0%} of the upstream's"
            f" (rounds: median {middle:.0%}, quartiles {low:.0%} and {high:.0%});"
            f" {1000 * cpu[name] / block / rounds:.1f} ms of its own CPU an image",
            flush=True,
        )
    for server in servers.values():
        server.kill()


def rate(bench: Bench) -> bool:
    write_resnet(bench)
    own = bench.serve("--model resnet18.pt --input-shape 3x224x224 --defense none --jobs 1")
    compare_rates(bench, "r2b2 serve as the upstream, with binary tensors", own, binary=True)
    mlserver = bench.enter_context(MLServer(bench.folder, bench.folder / "resnet18.pt"))
    compare_rates(bench, "MLServer as the upstream, with JSON", mlserver, binary=False)
    return True


def batches(bench: Bench) -> bool:
    """The gateway has one core to itself, which it keeps busy unless it waits."""
    cores = os.sched_getaffinity(0)
    if len(cores) < 2:
        raise RuntimeError("batches needs two cores")
    shares: list[float] = []
    for kit, side, count in (("cifar10", 32, 2048), ("photos", 224, 256)):
        os.sched_setaffinity(0, cores - {max(cores)})
        upstream = bench.enter_context(FixedUpstream((3, side, side), seconds=0.01))
        for clients, size in ((64, 1), (4, 16)):
            os.sched_setaffinity(0, {max(cores)})
            gateway = bench.serve("--mirror-upstream --defender", kit, "--model", upstream.url)
            os.sched_setaffinity(0, cores - {max(cores)})
            images = photos(count, seed=0, side=side).reshape(-1, size, 3, side, side)
            requests = [infer_request(each) for each in images]
            before = gateway.cpu_seconds()
            seconds = seconds_for(gateway, requests, clients)
            cpu = gateway.cpu_seconds() - before
            batch = gateway.metric("upstream_images_total") / gateway.metric(
                "upstream_requests_total"
            )
            shares.append(cpu / seconds)
            print(
                f"{kit}, {clients} clients with {size} at a time:"
                f" {count / seconds:.0f} images a second,"
                f" {shares[-1]:.0%} of the {count / cpu:.0f} that its processor time allows;"
                f" {batch:.1f} in a batch",
                flush=True,
            )
            gateway.stop()
    os.sched_setaffinity(0, cores)
    return min(shares) >= 0.8


@contextlib.contextmanager
def balancer(replicas: list[Any]) -> Iterator[str]:
    """The URL of a proxy that gives each request to the next replica."""
    connections = itertools.cycle(
        [http.client.HTTPConnection("127.0.0.1", each.port) for each in replicas]
    )

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def forward(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            connection = next(connections)
            connection.request(self.command, self.path, body, dict(self.headers))
            response = connection.getresponse()
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(response.read())

        do_GET = do_POST = forward

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{replicas[0].path}"
        server.shutdown()


def replicas(bench: Bench) -> bool:
    """Each attack meets fresh tracks. An image holds if it withstands them all."""
    redis = bench.enter_context(Redis(bench.folder))
    setups = {"one server": (1, ""), "two replicas": (2, f"--state {redis.url}")}
    setups["two that share nothing"] = (2, "")
    for number, (title, (count, state)) in enumerate(setups.items()):
        fallen: set[int] = set()
        report = []
        for attack in ("square", "signhunter", "rays"):
            redis.ask("flushall")
            servers = [bench.serve("--dataset fashion-mnist --seed 0", state) for _ in range(count)]
            with balancer(servers) as url:
                bench.run(
                    f"evaluate --dataset fashion-mnist --model {url} --attack {attack} --jobs 1"
                    f" --epsilon 0.1 --images {bench.args.images} --queries 200 --rate 1e6"
                    f" --out {attack}-{number}"
                )
            lines = (bench.folder / f"{attack}-{number}/results.jsonl").read_text().splitlines()
            fooled = {row["image"] for row in map(json.loads, lines) if row["fooled"]}
            report.append(f"{attack} {bench.args.images - len(fooled)}")
            fallen |= fooled
            for server in servers:
                server.stop()
        held = bench.args.images - len(fallen)
        print(f"{title}: {held} of {bench.args.images} hold ({', '.join(report)})", flush=True)
    return True


class Load:
    """Innocent clients, whose labels are known, and attackers, each on both replicas."""

    def __init__(self, bench: Bench, replicas: list[Any], count: int):
        pixels = np.frombuffer(gzip.decompress(fashion_images().read_bytes()), np.uint8, offset=16)
        self.images = pixels.reshape(-1, 1, 1, 28, 28)[: 2 * count] / 255
        self.count = count
        # What the defender says with no memory, of the model's file.
        reference = bench.serve("--dataset fashion-mnist --defense first-line")
        self.labels = [reference.scores(image).argmax() for image in self.images[:count]]
        reference.stop()
        self.replicas = replicas
        self.down: Any = None
        self.seen: Counter[str] = Counter()
        self.slowest = 0.0
        self.lock = threading.Lock()
        self.ended = False

    def queries(self, seed: int) -> Iterator[tuple[Any, int | None]]:
        rng = np.random.default_rng(seed)
        while True:
            index = rng.integers(self.count)
            if seed % 3 > 0:
                yield self.images[index], self.labels[index]
                continue
            for _ in range(30):
                noise = rng.choice([-0.1, 0.1], (28, 28))
                yield np.clip(self.images[self.count + index] + noise, 0, 1), None

    def outcome(self, server: Any, image: Any, label: int | None) -> str:
        was_down = self.down is server
        try:
            status, text = server.send(server.path + "/infer", *infer_request(image))
        except (OSError, http.client.HTTPException) as error:
            time.sleep(0.01)
            return (
                "sent to the killed replica"
                if was_down or self.down is server
                else f"WRONG: {error!r}"
            )
        reply = json.loads(text)
        if status in (502, 503, 504) and "upstream" in reply["error"]:
            time.sleep(0.01)
            return f"{status}: {reply['error']}"
        if status != 200:
            return f"WRONG: {status} {text}"
        scores = reply["outputs"][0]["data"]
        if label is None:
            return "an attacker's answer" if abs(sum(scores) - 1) < 1e-3 else "WRONG: no scores"
        return "the right label" if np.argmax(scores) == label else "WRONG: another label"

    def client(self, seed: int) -> None:
        for server, query in zip(itertools.cycle(self.replicas), self.queries(seed)):
            if self.ended:
                return
            start = time.monotonic()
            outcome = self.outcome(server, *query)
            with self.lock:
                self.seen[outcome] += 1
                self.slowest = max(self.slowest, time.monotonic() - start)


def faults(bench: Bench) -> bool:
    redis = bench.enter_context(Redis(bench.folder))
    upstream = bench.enter_context(MLServer(bench.folder, CLASSIFIER))
    # The tracks soon fill their room, so any later growth is a leak.
    flags = "--dataset fashion-mnist --defense r2b2:memory=1 --state", redis.url
    pair = [bench.serve(*flags, "--model", upstream.url) for _ in range(2)]
    load = Load(bench, pair, count=min(2000, int(50 * bench.args.seconds)))
    pause = bench.args.seconds / 6
    parts: list[Process] = [redis, upstream, pair[1]]

    def is_whole() -> bool:
        return all(each.metric("state_connected") and each.metric("upstream_up") for each in pair)

    with ThreadPoolExecutor(6) as pool:
        clients = [pool.submit(load.client, seed) for seed in range(6)]
        try:
            for cycle in range(1, bench.args.cycles + 1):
                for part in parts:
                    time.sleep(pause)
                    load.down = part
                    part.kill()
                    time.sleep(pause)
                    part.start()
                    load.down = None
                    wait_until(is_whole)
                print(
                    f"cycle {cycle}: {load.seen.total()} requests; the replica that lives has"
                    f" {pair[0].megabytes():.1f} MB, and Redis {redis.megabytes():.1f} MB",
                    flush=True,
                )
        finally:
            load.ended = True
    for client in clients:
        client.result()
    for outcome, count in load.seen.most_common():
        print(f"{count} times {outcome}")
    print(f"the slowest took {load.slowest:.1f} s")
    for server in pair:
        server.stop()
    return load.seen["the right label"] > 0 and not any("WRONG" in each for each in load.seen)


def main() -> int:
    parts = {"rate": rate, "batches": batches, "replicas": replicas, "faults": faults}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--r2b2", type=Path, default=ROOT / "build/bin/r2b2")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--clients", type=int, default=8, help="for rate")
    parser.add_argument("--rounds", type=int, default=12, help="for rate")
    parser.add_argument("--images", type=int, default=50, help="for replicas")
    parser.add_argument("--cycles", type=int, default=1, help="for faults")
    parser.add_argument("--seconds", type=float, default=30, help="for faults: a cycle's pauses")
    args = parser.parse_args()
    args.r2b2 = args.r2b2.resolve()
    passed = True
    for name in [args.only] if args.only else parts:
        with Bench(args) as bench:
            passed = parts[name](bench) and passed
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
