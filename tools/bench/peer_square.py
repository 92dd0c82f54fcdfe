"""Square by torchattacks and by ART, in batches, on an optimized model. Reads and prints JSON."""

import gzip
import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import art
import numpy as np
import torch
import torchattacks
from art.attacks.evasion import SquareAttack
from art.estimators.classification import PyTorchClassifier


class Overtaken(Exception):
    """This peer has taken longer than the other."""


class Counted(torch.nn.Module):
    def __init__(self, model: Any, seconds: float) -> None:
        super().__init__()
        self.anchor = torch.nn.Parameter(torch.zeros(()))  # Both peers read the device off one.
        self.model, self.passes, self.deadline = model, 0, time.perf_counter() + seconds

    def forward(self, batch: Any) -> Any:
        if time.perf_counter() > self.deadline:
            raise Overtaken
        self.passes += len(batch)
        return self.model(batch)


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
    images, labels = first_images(problem["dataset"], Path(problem["data"]), 200)
    model = fastest_form(problem["model"], images)
    epsilon = problem["epsilon"]

    def by_torchattacks(net: Any) -> Any:
        return torchattacks.Square(net, eps=epsilon, n_queries=1000, p_init=0.3)(images, labels)

    def by_art(net: Any) -> Any:
        classifier = PyTorchClassifier(net, None, images.shape[1:], 10, clip_values=(0.0, 1.0))
        attack = SquareAttack(classifier, eps=epsilon, max_iter=1000, p_init=0.3, verbose=False)
        return torch.tensor(attack.generate(images.numpy(), np.eye(10)[labels]))

    best: dict[str, Any] = {"seconds": math.inf}
    for name, run in (("torchattacks", by_torchattacks), ("ART", by_art)):
        net, start = Counted(model, best["seconds"]), time.perf_counter()
        try:
            found = run(net.eval())
        except Overtaken:
            continue
        best = {"peer": name, "seconds": time.perf_counter() - start, "passes": net.passes}
        best["robust"] = float((model(found).argmax(1) == labels).float().mean())
    versions = f"{torchattacks.__version__}, ART {art.__version__}, on PyTorch {torch.__version__}"
    print(json.dumps({**best, "version": versions}))


if __name__ == "__main__":
    main()
