#!/usr/bin/env python3
"""Fits a kit at each level of reasoning, with the same seeds, and compares what the kits hold."""

import argparse
import json
import statistics
import subprocess
import tempfile

LEVELS = (0, 1, 2)
ROWS = ("clean", "blind", "weights")


def held(words: list[str], level: int, seed: int, rounds: int) -> dict[str, float]:
    """The percent that each row of the fit's own measurement leaves."""
    with tempfile.TemporaryDirectory() as folder:
        settings = f"--level {level} --seed {seed} --rounds {rounds} --json".split()
        line = ["r2b2", "fit", *words, *settings, "--out", f"{folder}/kit"]
        summary = json.loads(subprocess.check_output(line))
    if summary["rounds"] != rounds:
        raise SystemExit(f"a game ended after {summary['rounds']} rounds. Give more --minutes.")
    return {row["attack"]: 100 * row["defended"] for row in summary["held"]}


def mean_and_error(values: list[float]) -> str:
    return f"{statistics.mean(values):.1f} ± {statistics.stdev(values) / len(values) ** 0.5:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", required=True)
    parser.add_argument("--model", help="by default the data set's shipped one")
    parser.add_argument("--minutes", default="0.2", help="for each fit")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=100)
    args = parser.parse_args()
    words = ["--dataset", args.dataset, "--minutes", args.minutes, "--jobs", "1"]
    words += ["--model", args.model] if args.model else []
    runs = [[held(words, n, seed, args.rounds) for n in LEVELS] for seed in range(args.seeds)]
    print("| Level |", " | ".join(ROWS), "|")
    print("| 0 |", " | ".join(mean_and_error([run[0][row] for run in runs]) for row in ROWS), "|")
    for level in LEVELS[1:]:
        gaps = (mean_and_error([run[level][row] - run[0][row] for run in runs]) for row in ROWS)
        print(f"| {level}, less level 0 |", " | ".join(gaps), "|")


if __name__ == "__main__":
    main()
