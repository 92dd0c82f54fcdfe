"""APGD by torchattacks on a model of timm, from loading to robust accuracy. Reads and prints JSON.

Given no form for the model, it only names the fastest, so that the search for it is not timed.
"""

import csv
import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import timm
import torch
import torchattacks
from PIL import Image
from torch.fx.experimental.optimization import fuse


class Prepared(torch.nn.Module):
    """With frozen weights, and batch normalization folded into the convolutions."""

    def __init__(self, name: str) -> None:
        super().__init__()
        model = timm.create_model(name, pretrained=True).eval()
        self.mean, self.std = (
            torch.tensor(model.pretrained_cfg[key]).view(3, 1, 1) for key in ("mean", "std")
        )
        self.model = (fuse(model) if name.startswith("resnet") else model).requires_grad_(False)
        self.layout = torch.contiguous_format

    def use(self, layout: str) -> None:
        self.layout = getattr(torch, layout)
        self.model.to(memory_format=self.layout)

    def forward(self, images: Any) -> Any:
        return self.model(((images - self.mean) / self.std).contiguous(memory_format=self.layout))


def first_photos(listing: Path, count: int) -> tuple[Any, Any]:
    rows = list(csv.DictReader(listing.read_text().splitlines()))[:count]
    pixels = np.stack([Image.open(listing.parent / row["path"]).convert("RGB") for row in rows])
    labels = torch.tensor([int(row["label"]) for row in rows])
    return torch.tensor(pixels).permute(0, 3, 1, 2).contiguous() / 255, labels


def seconds_for_each(model: Prepared, images: Any, layout: str, batch: int) -> float:
    model.use(layout)
    part, times = images[:batch].clone().requires_grad_(), []
    for _ in range(4):
        start = time.perf_counter()
        torch.autograd.grad(model(part).sum(), part)
        times.append(time.perf_counter() - start)
    return min(times) / batch


def main() -> None:
    problem = json.load(sys.stdin)
    images, labels = first_photos(Path(problem["photos"]), problem["images"])
    model = Prepared(problem["name"]).eval()
    if "form" not in problem:
        forms = itertools.product(("contiguous_format", "channels_last"), (1, len(images)))
        print(json.dumps(min(forms, key=lambda form: seconds_for_each(model, images, *form))))
        return
    layout, batch = problem["form"]
    model.use(layout)
    attack = torchattacks.APGD(model, eps=problem["epsilon"], steps=100)
    parts = zip(images.split(batch), labels.split(batch), strict=True)
    found = torch.cat([attack(*part) for part in parts])
    robust = float((model(found).argmax(1) == labels).float().mean())
    print(json.dumps({"robust": robust, "torch": torch.__version__}))


if __name__ == "__main__":
    main()
