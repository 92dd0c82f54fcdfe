"""Pretrained models on photographs of 224 x 224."""

import json
import subprocess
import time
from pathlib import Path
from typing import Any

from harness import HERE, PRETRAINED, Bench, ask, by_ratio, row

# At this radius the images hold, so that every step is taken.
TINY_EPSILON = 0.01 / 255


def photo_apgd(bench: Bench) -> None:
    """Both sides start a process, and load the model and the photos."""
    peer_script = [bench.args.current_python, HERE / "peer_photos.py"]
    for name, target in (("resnet18", "2.5"), ("convnext_atto", "1.5"), ("vit_tiny", "1.5")):
        problem = {"name": PRETRAINED[name], "photos": bench.args.photos, "images": 4}
        problem |= {"epsilon": TINY_EPSILON, "form": ask(peer_script, problem)}
        ours, _, summary = bench.command(
            "evaluate --access gradients --attack apgd --images 4 --sample first --jobs 1",
            *("--model", bench.exported(name), "--dataset", bench.args.photos),
            *("--epsilon", TINY_EPSILON),
        )
        start = time.perf_counter()
        peer = ask(peer_script, problem)
        theirs = time.perf_counter() - start
        detail = (
            f"{ours:.1f} s and {theirs:.1f} s, as {problem['form']} on PyTorch {peer['torch']}; "
        )
        detail += f"{summary['cells'][0]['robust_accuracy']:.0%} and {peer['robust']:.0%} left"
        row(f"`apgd` on {name}, as a whole command", theirs / ours, target, detail)


def photo_queries(bench: Bench) -> None:
    for name in ("resnet18", "mobilenet_v2"):
        file = str(bench.exported(name) / "model.onnx")
        for attack, queries, target in (("square", 1000, "0.6"), ("nes", 100, "1.05")):
            times = bench.ours("large-attack", {"attack": attack, "queries": queries, "onnx": file})
            detail = f"{1e3 * times['ours']:.3g} ms and {1e3 * times['bare']:.3g} ms"
            work = f"A query of `{attack}` on {name}, to a bare pass"
            row(work, times["ours"] / times["bare"], f"<= {target}", detail)


def beside_earlier(bench: Bench, work: str, target: str, words: list[Any], read: Any) -> None:
    """Runs Python with this build and with the release of --earlier, in turns."""

    def seconds(place: Path | None) -> float:
        line = [bench.args.current_python, *map(str, words)]
        start = time.perf_counter()
        output = subprocess.check_output(line, env=bench.with_package(place))
        return float(read(output, time.perf_counter() - start))

    runs = []
    for _ in range(bench.args.runs):
        ours, earlier = seconds(None), seconds(bench.args.earlier)
        runs.append((ours / earlier, f"{1e3 * ours:.3g} ms and {1e3 * earlier:.3g} ms"))
    by_ratio(runs, f"{work}, to the earlier release's", f"<= {target}")


def own_time(bench: Bench) -> None:
    work = "The time for an image around a free model"
    beside_earlier(bench, work, "0.2", [HERE / "free_model.py"], lambda out, _: json.loads(out))


def first_attack(bench: Bench) -> None:
    """The attack sends one query for each of ten images, so all else is start-up and report."""
    settings = {"attack": "square", "images": 10, "queries": 1, "epsilon": 4 / 255}
    model = str(bench.exported("resnet18"))
    code = f"import r2b2; r2b2.evaluate({model!r}, {bench.args.photos!r}, **{settings!r})"
    beside_earlier(bench, "Start-up and report", "0.5", ["-c", code], lambda _, wall: wall)
