"""The command as a whole: its start-up, its threads, and how it grows with the job."""

import subprocess
import sys
from pathlib import Path
from typing import Any

from harness import HERE, SHIPPED, Bench, by_ratio, row


def generated(bench: Bench, *words: Any) -> Path:
    folder = bench.folder / "-".join(map(str, words))
    script = [sys.executable, HERE / "generated_subjects.py", folder, bench.args.data]
    subprocess.run([*script, *map(str, words)], check=True)
    return folder


def start_up(bench: Bench) -> None:
    """The attack sends one query for each of ten images, so all else is start-up and report."""
    subjects: dict[str, list[Any]] = {
        "the shipped CIFAR-10 classifier, from ONNX": [SHIPPED / "cifar10-classifier.onnx"],
        "ResNet-20, from TorchScript": [bench.args.model],
    }
    for flags in subjects.values():
        flags += ["--dataset", "cifar10"]
    words = "evaluate --attack square --images 10 --queries 1 --epsilon 4/255 --model"
    for name, flags in subjects.items():
        runs = [bench.command(words, *flags)[:2] for _ in range(bench.args.runs)]
        measured = [(seconds, f"{megabytes:.0f} MB") for seconds, megabytes in runs]
        by_ratio(measured, f"Seconds of start-up and report, {name}", "<= 1")


def jobs(bench: Bench) -> None:
    for words in (
        "play --dataset mnist --images 10 --repeats 3",
        "evaluate --dataset mnist --attack square,simba --images 200 --queries 1000",
    ):
        runs = []
        for _ in range(bench.args.runs):
            one, two = (bench.command(words, "--jobs", count)[0] for count in (1, 2))
            runs.append((one / two, f"{one:.1f} s and {two:.1f} s"))
        by_ratio(runs, f"`--jobs 2`, `{words.split()[0]}`", "1.8")


def growth(bench: Bench) -> None:
    """No attack succeeds at this radius, so each spends its budget."""
    words = "evaluate --attack random --epsilon 1e-6 --jobs 1"

    def cost(side: int, classes: int, images: int, queries: int) -> tuple[float, float]:
        folder = bench.folder / f"{side}-{classes}"
        if not folder.exists():
            generated(bench, side, classes)
        flags = ["--model", folder / "model.onnx", "--dataset", folder / "data.npz"]
        start_up = bench.command(words, *flags, "--images", 1, "--queries", 1)[0]
        seconds, megabytes, _ = bench.command(
            words, *flags, "--images", images, "--queries", queries
        )
        return seconds - start_up, megabytes

    usual = {"side": 32, "classes": 100, "images": 100, "queries": 200}
    seconds, megabytes = cost(**usual)
    for name, change in {
        "images": {"images": 1000},
        "queries": {"queries": 2000},
        "classes": {"classes": 1000},
        "image area": {"side": 101},
    }.items():
        longer, more = cost(**{**usual, **change})
        detail = f"{longer:.2f} s and {seconds:.2f} s; {more:.0f} MB and {megabytes:.0f} MB"
        row(f"Time for ten times the {name}, less start-up", longer / seconds, "<= 10", detail)
