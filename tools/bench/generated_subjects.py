"""Writes a model and data for it, of a given size: FOLDER DATA SIDE CLASSES.

The pictures are CIFAR-10's, scaled. The model is untrained, and each picture's label is its answer.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import torch
from peer_forward import first_images
from torch import nn


def write_model(features: Any, images: Any, classes: int, file: Path) -> Any:
    """Adds a head that tells the images apart, about as surely as a trained one. Returns logits."""
    found = torch.cat([features.eval()(part) for part in images.split(20)])
    head = nn.Linear(found.shape[1], classes)
    head.weight *= 8 / head(found - found.mean(0)).std(0)[:, None]
    head.bias.copy_(-head.weight @ found.mean(0))
    torch.onnx.export(nn.Sequential(features, head).eval(), images[:1], file)
    return head(found)


def write_arrays(folder: Path, small: Any, side: int, classes: int) -> None:
    pixels = (nn.functional.interpolate(small, side, mode="bilinear") * 255).round().byte()
    features = nn.Sequential(
        *(nn.Conv2d(3, 16, 3, 1, 1), nn.ReLU(), nn.Conv2d(16, 32, 3, 2, 1), nn.ReLU()),
        *(nn.Conv2d(32, 64, 3, 2, 1), nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten()),
    )
    labels = write_model(features, pixels / 255, classes, folder / "model.onnx").argmax(1)
    np.savez(folder / "data.npz", images=pixels.numpy(), labels=labels.numpy())


def main() -> None:
    folder, data, *sizes = sys.argv[1:]
    torch.manual_seed(0)
    torch.set_grad_enabled(False)
    Path(folder).mkdir()
    small, _ = first_images("cifar10", Path(data), 1000)
    write_arrays(Path(folder), small, *map(int, sizes))


if __name__ == "__main__":
    main()
