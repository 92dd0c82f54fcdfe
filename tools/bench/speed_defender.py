"""The defender's parts of speed.py. Each row says where its time goes."""

import json
import subprocess
from typing import Any

from harness import SHIPPED, Bench, by_ratio, row

DISGUISES = ("auto", "pixel", "brightness", "noise", "shift", "magnify", "tint")


def in_milliseconds(parts: dict[str, float]) -> str:
    return ", ".join(f"{part} {1e3 * seconds:.3g}" for part, seconds in parts.items()) + " ms"


def latency(work: str, target: str, runs: list[dict[str, float]]) -> None:
    ratios = []
    for times in runs:
        parts = dict(times)
        defended, bare = parts.pop("defended"), parts.pop("bare")
        detail = f"{1e3 * defended:.3g} ms and {1e3 * bare:.3g} ms; {in_milliseconds(parts)}"
        ratios.append((defended / bare, detail))
    by_ratio(ratios, work, f"<= {target}")


def defender(bench: Bench) -> None:
    attacks = ["square", "poisoning"]
    problem = {**bench.defended(), "tracks": 100_000, "attacks": attacks}
    runs = [bench.ours("defender", problem) for _ in range(bench.args.runs)]
    latency("An innocent defended query, 100,000 tracks", "2", [run["innocent"] for run in runs])
    for attack in attacks:
        latency(f"A defended query of `{attack}`", "2.5", [run[attack] for run in runs])
    row("The tracks, in MB", runs[0]["bytes"] / 1e6, "<= 512", f"{runs[0]['tracks']:,} tracks")


def photo_defender(bench: Bench) -> None:
    problem = {"dataset": "cifar10", "photos": bench.args.photos, "tracks": 10_000, "queries": 10}
    problem |= {
        "model": str(bench.exported("resnet18")),
        "defender": str(SHIPPED / "photos-defender.kit"),
    }
    found = bench.ours("defender", problem)
    latency("An innocent defended photo, 10,000 tracks", "1.25", [found["innocent"]])


def track_search(bench: Bench) -> None:
    def seconds(side: dict[str, Any]) -> float:
        return float(sum(side["seconds"].values()))

    attacks = ["square", "rays", "hopskipjump", "poisoning"]
    attacks += [f"blinding:disguise={disguise}" for disguise in DISGUISES]
    problem = {**bench.defended(), "tracks": 1_000_000, "attacks": attacks, "queries": 50}
    few, many = bench.ours("track-search", problem)
    detail = "; ".join(
        f"{1e3 * seconds(side):.3g} ms: {in_milliseconds(side['seconds'])}" for side in (many, few)
    )
    work = f"Finding a track among {many['tracks']:,}, over among {few['tracks']:,}"
    row(work, seconds(many) / seconds(few), "<= 3", detail)
    for work, found, of, target in (
        ("Its recall of a plain scan of the sketches", "by_both", "by_plain_scan", "0.999"),
        ("Its recall of a full comparison of the images", "of_those", "by_comparison", ""),
    ):
        detail = "; ".join(
            f"{side['recall'][found]:,} of {side['recall'][of]:,} among {side['tracks']:,}"
            for side in (many, few)
        )
        row(work, many["recall"][found] / many["recall"][of], target, detail)


def serve(bench: Bench) -> None:
    words = "serve --dataset cifar10 --defense r2b2 --port 0 --json --model".split()
    line = [bench.args.builds[0] / "bin/r2b2", *words, bench.args.model]
    runs = []
    for _ in range(bench.args.runs):
        with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
            try:
                assert server.stdout is not None
                url = json.loads(server.stdout.readline())["url"]
                found = bench.ours("clients", {**bench.defended(), "url": url})
            finally:
                server.terminate()
        detail = f"{found['served']:.0f} and {found['in_process']:.0f} queries a second"
        runs.append((found["served"] / found["in_process"], detail))
    by_ratio(runs, "`serve`, 16 clients", "0.8")
