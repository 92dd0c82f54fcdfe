"""Gradients of ONNX files beside PyTorch's: how far they differ, and how long they take."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import HERE, Bench, ask, row

ARCHITECTURES = (
    *("resnet18", "densenet121", "mobilenet_v2", "mobilenet_v3_small", "efficientnet_b0"),
    *("regnet_y_400mf", "shufflenet_v2_x1_0", "convnext_tiny", "vit_b_32", "swin_t"),
)
OLD_OPSET, NEW_OPSET = 12, 23


def compared(bench: Bench, python: str, name: str, opset: int, runs: int) -> tuple[float, ...]:
    """The relative error in L2, our seconds, and PyTorch's."""
    with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
        problem = {"name": name, "opset": opset, "folder": folder, "runs": runs}
        theirs = ask([python, HERE / "peer_gradient.py"], problem)
        ours = bench.ours("gradient", {"onnx": f"{folder}/m.onnx"})
        found, expected = (np.load(Path(folder, f"{n}.npy")) for n in ("gradient", "expected"))
    error = np.linalg.norm(found.ravel() - expected.ravel()) / np.linalg.norm(expected)
    return float(error), ours["seconds"], theirs["seconds"]


def gradients(bench: Bench) -> None:
    for name in ARCHITECTURES:
        old_error, old, _ = compared(bench, sys.executable, name, OLD_OPSET, 0)
        error, new, theirs = compared(bench, bench.args.current_python, name, NEW_OPSET, 6)
        detail = (
            f"{1e3 * new:.0f} ms ({1e3 * old:.0f} at opset {OLD_OPSET}) to PyTorch's "
            f"{1e3 * theirs:.0f}; errors {error:.0e} and {old_error:.0e}"
        )
        row(f"A gradient of {name}, to PyTorch's time", new / theirs, "1 or less", detail)
