"""What the parts of speed.py share: running either side, and printing a row."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
SHIPPED = HERE.parents[1] / "models/pretrained"
PRETRAINED = {
    "resnet18": "resnet18.a1_in1k",
    "mobilenet_v2": "mobilenetv2_100.ra_in1k",
    "convnext_atto": "convnext_atto.d2_in1k",
    "vit_tiny": "vit_tiny_patch16_224.augreg_in21k_ft_in1k",
}


def ask(command: list[Any], problem: Any) -> Any:
    words = [str(word) for word in command]
    return json.loads(subprocess.check_output(words, input=json.dumps(problem), text=True))


def row(work: str, ratio: float, target: str, detail: str) -> None:
    print(f"| {work} | {ratio:.4g} | {target} | {detail} |", flush=True)


def by_ratio(runs: list[tuple[float, str]], work: str, target: str) -> None:
    """Prints the median of several runs, with their range."""
    ratio, detail = sorted(runs)[len(runs) // 2]
    row(work, ratio, target, f"{detail}; from {min(runs)[0]:.2f} to {max(runs)[0]:.2f}")


@dataclass
class Bench:
    args: argparse.Namespace
    folder: Path

    def ours(self, work: str, problem: Any, build: Path | None = None) -> Any:
        return ask([(build or self.args.builds[0]) / "bin/r2b2_bench", work], problem)

    def command(self, words: str, *more: Any) -> tuple[float, float, Any]:
        """Wall seconds with start-up, peak memory in MB, and the summary."""
        out = tempfile.mkdtemp(dir=self.folder)
        line = [self.args.builds[0] / "bin/r2b2", *words.split(), *map(str, more), "--out", out]
        # A child of this process would count this process's memory in its own peak.
        peak = self.folder / "peak-kilobytes"
        start = time.perf_counter()
        subprocess.run(
            ["/usr/bin/time", "--format=%M", f"--output={peak}", *line],
            check=True,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        seconds = time.perf_counter() - start
        summary = json.loads(Path(out, "summary.json").read_text())
        return seconds, int(peak.read_text()) / 1e3, summary

    def subjects(self) -> dict[str, dict[str, Any]]:
        cifar = {"dataset": "cifar10", "model": str(self.args.model), "epsilon": 8 / 255}
        mnist = {"dataset": "mnist", "model": str(SHIPPED / "mnist-classifier.pt"), "epsilon": 0.2}
        return {"ResNet-20": cifar, "the MNIST CNN": mnist}

    def exported(self, name: str) -> Path:
        """The folder of a pretrained model."""
        folder = self.folder / name
        if not folder.exists():
            line = [self.args.current_python, "-m", "r2b2", "export", f"timm/{PRETRAINED[name]}"]
            line += ["--no-gradients", "--crop", "1", "--out", folder]
            subprocess.run(line, check=True, stdout=sys.stderr, env=self.with_package())
        return folder

    def with_package(self, place: Path | None = None) -> dict[str, str]:
        """The environment in which Python imports R2-B2 from that place, or else from the build."""
        return {**os.environ, "PYTHONPATH": str(place or self.args.builds[0] / "python")}

    def with_data(self, subject: dict[str, Any]) -> dict[str, Any]:
        return {**subject, "data": self.args.data}

    def defended(self) -> dict[str, Any]:
        return {**self.subjects()["ResNet-20"], "defender": str(SHIPPED / "cifar10-defender.kit")}
