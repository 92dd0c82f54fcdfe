"""Bare passes a second in PyTorch, by batch size. Reads and prints JSON."""

import gzip
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch


def first_images(dataset: str, folder: Path, count: int) -> tuple[Any, Any]:
    def read(name: str, offset: int) -> Any:
        content = next(folder.glob(name + "*")).read_bytes()
        plain = gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
        return np.frombuffer(plain, np.uint8, offset=offset)

    if dataset == "cifar10":
        records = read("cifar-10-batches-bin/test_batch.bin", 0).reshape(-1, 3073)
        pixels, labels = records[:, 1:].reshape(-1, 3, 32, 32), records[:, 0]
    else:
        pixels = read("mnist/t10k-images-idx3-ubyte", 16).reshape(-1, 1, 28, 28)
        labels = read("mnist/t10k-labels-idx1-ubyte", 8)
    return torch.tensor(pixels[:count]) / 255, torch.tensor(labels[:count]).long()


def fastest_form(file: str, images: Any) -> Any:
    """Frozen and channels-last, or optimized for inference: whichever runs a batch sooner."""

    def seconds(model: Any) -> float:
        for _ in range(3):
            start = time.perf_counter()
            model(images[:32])
        return time.perf_counter() - start

    frozen = torch.jit.freeze(torch.jit.load(file).float().eval())
    return min(
        lambda batch: frozen(batch.contiguous(memory_format=torch.channels_last)),
        torch.jit.optimize_for_inference(torch.jit.load(file).float().eval()),
        key=seconds,
    )


def main() -> None:
    problem = json.load(sys.stdin)
    torch.set_grad_enabled(False)
    images, _ = first_images(problem["dataset"], Path(problem["data"]), 64)
    model, rates = fastest_form(problem["model"], images), {}
    for size in (1, 4, 16, 64):
        for _ in range(3):
            model(images[:size])
        start, passes = time.perf_counter(), 0
        while time.perf_counter() < start + 0.7:
            passes += len(model(images[:size]))
        rates[size] = passes / (time.perf_counter() - start)
    print(json.dumps(rates))


if __name__ == "__main__":
    main()
