"""Exports a network of torchvision with random weights, and takes its gradient in PyTorch.

It runs under any PyTorch. It reads the problem from standard input, and writes the model, an image
and the gradient into the problem's folder.
"""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torchvision


def untrained(name: str, images: Any) -> Any:
    """With weights under which every branch counts, and the scores depend on the image."""
    model = torchvision.models.get_model(name, num_classes=10)
    with torch.no_grad():
        for key, weight in model.named_parameters():
            if "layer_scale" in key or (weight.dim() > 1 and not weight.any()):
                weight.normal_(0, 0.1)
        # With half of all ReLUs near their kink, such a network is chaotic: PyTorch's own gradients
        # in 32 and 64 bits then differ by 1%.
        for layer in model.modules():
            if isinstance(layer, torch.nn.BatchNorm2d):
                layer.bias.fill_(1)
                layer.weight.fill_(0.5)
        torch.optim.swa_utils.update_bn([images], model)
    return model.eval().requires_grad_(False)


def gradient(model: Any, image: Any) -> Any:
    image = image.detach().requires_grad_(True)
    return torch.autograd.grad(model(image).log_softmax(1)[0, 0], image)[0]


def seconds_for(model: Any, image: Any) -> float:
    start = time.perf_counter()
    gradient(model, image)
    return time.perf_counter() - start


def main() -> None:
    problem = json.load(sys.stdin)
    folder = Path(problem["folder"])
    torch.set_num_threads(1)
    torch.manual_seed(0)
    scenes = torch.nn.functional.interpolate(torch.rand(4, 3, 14, 14), (224, 224), mode="bilinear")
    images = 0.9 * scenes + 0.1 * torch.rand_like(scenes)
    model, image = untrained(problem["name"], images), images[:1]
    np.save(folder / "image.npy", image.numpy())
    np.save(folder / "expected.npy", gradient(model, image).numpy())
    with contextlib.redirect_stdout(sys.stderr):
        example = (image.clone().requires_grad_(True),)  # That keeps attention off its fused path.
        torch.onnx.export(model, example, str(folder / "m.onnx"), opset_version=problem["opset"])
    times = [seconds_for(model, image) for _ in range(problem["runs"])]
    last = torch.channels_last
    model, image = model.to(memory_format=last), image.contiguous(memory_format=last)
    times += [seconds_for(model, image) for _ in range(problem["runs"])]
    print(json.dumps({"seconds": min(times, default=0), "version": torch.__version__}))


if __name__ == "__main__":
    main()
