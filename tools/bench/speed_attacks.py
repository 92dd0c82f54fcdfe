"""Attacks, beside torchattacks and beside bare passes of the model."""

import sys
import time
from typing import Any

from harness import HERE, Bench, ask, by_ratio


def as_whole_commands(bench: Bench, attack: str, flags: str, subject: dict[str, Any]) -> Any:
    """Each run's ratio and detail. Both sides start a process, and load the model and the data."""
    problem = {**bench.with_data(subject), "attack": attack}
    peer_script = [sys.executable, HERE / "peer_command.py"]
    problem["form"] = ask(peer_script, problem)
    words = f"evaluate --attack {attack} {flags} --images 200 --sample first --jobs 1"
    runs = []
    for _ in range(bench.args.runs):
        ours, _, summary = bench.command(words, *(f"--{k}={v}" for k, v in subject.items()))
        start = time.perf_counter()
        peer = ask(peer_script, problem)
        theirs = time.perf_counter() - start
        detail = f"{ours:.2f} s and {theirs:.1f} s; "
        detail += f"{summary['cells'][0]['robust_accuracy']:.1%} and {peer['robust']:.1%} left"
        runs.append((theirs / ours, detail))
    return runs


def square(bench: Bench) -> None:
    for name, subject in bench.subjects().items():
        whole = as_whole_commands(bench, "square", "--queries 1000", subject)
        by_ratio(whole, f"`square` on {name}, as a whole command", "3" * (name == "ResNet-20"))
        loaded = []
        for _ in range(bench.args.runs):
            ours = bench.ours("attack", subject)
            peer = ask([sys.executable, HERE / "peer_square.py"], bench.with_data(subject))
            detail = "; ".join(
                f"{each['seconds']:.1f} s, {each['robust']:.1%} left, {each['passes']:.0f} passes"
                for each in (ours, peer)
            )
            detail += f" by {peer['peer']} (torchattacks {peer['version']})"
            loaded.append((peer["seconds"] / ours["seconds"], detail))
        by_ratio(loaded, "The same, both with model and data loaded", "2")


def apgd(bench: Bench) -> None:
    # At the smaller radius most of the images take all 100 steps.
    for steps_of_a_byte in (8, 0.25):
        subject = {**bench.subjects()["ResNet-20"], "epsilon": steps_of_a_byte / 255}
        runs = as_whole_commands(bench, "apgd", "--access gradients", subject)
        by_ratio(runs, f"`apgd` on ResNet-20 at {steps_of_a_byte}/255, as a whole command", "2")


def forward(bench: Bench) -> None:
    for build in bench.args.builds:
        for name, subject in bench.subjects().items():
            runs = []
            for _ in range(bench.args.runs):
                own = bench.ours("passes", subject, build)
                attack = bench.ours("attack", subject, build)
                peer = ask([sys.executable, HERE / "peer_forward.py"], bench.with_data(subject))
                rate = attack["passes"] / attack["seconds"]
                best = max(own.values()), max(peer.values())
                detail = f"{rate:.0f} a second, {attack['share_in_model']:.0%} of the time in the "
                detail += f"model; bare: ours {best[0]:.0f}, PyTorch's {best[1]:.0f}"
                runs.append((rate / max(best), detail))
            by_ratio(runs, f"Its rate of passes, {name}, LibTorch {attack['libtorch']}", "0.9")
