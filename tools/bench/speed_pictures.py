"""From a large JPEG file to a model's input, beside Pillow."""

import time
from pathlib import Path

import numpy as np
from harness import Bench, by_ratio
from PIL import Image

FILES = 6


def pillows_seconds(file: Path) -> float:
    """As torchvision's Resize(256), CenterCrop(224) and ToTensor do it."""
    start = time.perf_counter()
    picture = Image.open(file).convert("RGB").resize((341, 256), Image.BILINEAR)
    np.asarray(picture.crop((58, 16, 282, 240)), np.float32).transpose(2, 0, 1) / 255
    return time.perf_counter() - start


def decoding(bench: Bench) -> None:
    folder = bench.folder / "large/class"
    folder.mkdir(parents=True)
    rng = np.random.default_rng(0)
    for i in range(FILES):
        coarse = Image.fromarray(rng.integers(0, 256, (300, 400, 3), np.uint8))
        coarse.resize((4000, 3000), Image.BICUBIC).save(folder / f"{i}.jpg", quality=90)
    runs = []
    for _ in range(bench.args.runs):
        ours = bench.ours("decoding", {"dataset": str(folder.parent)})["seconds"]
        theirs = min(map(pillows_seconds, folder.iterdir()))
        runs.append((ours / theirs, f"{1e3 * ours:.0f} ms to {1e3 * theirs:.0f}"))
    by_ratio(runs, "A 12-megapixel JPEG file to 224 x 224, to Pillow's time", "<= 1.2")
