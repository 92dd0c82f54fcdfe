"""Prints R2-B2's seconds for each image, around a PyTorch module that costs nothing."""

import os
import time
from typing import Any

import numpy as np
import torch

import r2b2

BATCH = 64


class Free(torch.nn.Module):
    """Notes when it gets each full batch."""

    def __init__(self) -> None:
        super().__init__()
        self.times: list[float] = []

    def forward(self, images: Any) -> Any:
        if len(images) == BATCH:
            self.times.append(time.perf_counter())
        scores = images.flatten(1)[:, :1000].clone()
        scores[:, 0] += 5
        return scores


def main() -> None:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    images = np.random.default_rng(0).integers(0, 256, (BATCH, 3, 224, 224), np.uint8)
    model = Free()
    settings = {"attack": "square", "queries": 100, "epsilon": 4 / 255, "as_given": True}
    r2b2.evaluate(model, images, np.zeros(BATCH, int), batch=BATCH, jobs=1, **settings)
    print(np.diff(model.times[-90:]).mean() / BATCH)


if __name__ == "__main__":
    main()
