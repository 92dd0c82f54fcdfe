"""Writes a PyTorch model as a folder that every command takes, and checks it."""

import contextlib
import copy
import io
import json
import logging
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from r2b2 import _core
from r2b2._arrays import Floats, floats
from r2b2._core import InputError, ModelError
from r2b2._display import log
from r2b2._requests import class_names
from r2b2._sources import Source, imported, open_source
from r2b2._torch import TorchModel, in_eval_mode, is_module, name_of_scores, tensors_in

#: The most that a probability may differ from PyTorch's.
TOLERANCE = 1e-4


def export(
    model: Any,
    out: str | os.PathLike[str],
    *,
    architecture: str | None = None,
    weights: str | None = None,
    input_shape: Sequence[int] | None = None,
    mean: Sequence[float] | None = None,
    std: Sequence[float] | None = None,
    crop: float | None = None,
    classes: Sequence[str] | Mapping[int, str] | None = None,
    output_key: str | None = None,
    outputs: str | None = None,
    gradients: bool = True,
    trust_pickle: bool = False,
) -> dict[str, Any]:
    """Writes the folder `out`, and returns its files and how far its answers are from PyTorch's.

    `model` is a `torch.nn.Module`, a name of timm, torchvision or Hugging Face, a folder from
    there, or a checkpoint with its `architecture`; `weights` picks among several sets in that. The
    other arguments replace what its library says of it. `output_key` and `outputs` say which output
    holds the scores, and their kind, where that is unclear. With `gradients`, the folder also gets
    PyTorch's own program, for white-box attacks where an ONNX operator has no gradient rule.
    Nothing is written unless the check passes.
    """
    folder = Path(out).absolute()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{out} exists already. Give a new or an empty folder.")
    imported("torch")
    # The caller's module stays on its device, and in its precision and mode.
    source = open_source(
        copy.deepcopy(model) if is_module(model) else model, architecture, trust_pickle, weights
    )
    given = {"input_size": input_shape, "mean": mean, "std": std, "crop_pct": crop}
    _amend(source, {key: value for key, value in given.items() if value is not None}, classes)
    if source.shape is None or len(source.shape) != 3:
        raise InputError(
            "the model doesn't state its size. Give it, as in --input-shape 3x224x224."
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".export") as scratch:
        draft = Path(scratch, "model")
        draft.mkdir()
        channels, height, width = source.shape
        images = np.stack([_scene(channels, height, width, seed) for seed in range(3)])
        stated = _core.conventions_in(source.conventions or "{}")
        own_key = stated.pop("output-key", None)  # The exported model has only that output.
        module = _scores_only(source, output_key or own_key)
        # Black and white images are added: small logits may look like probabilities on ordinary
        # images, but hardly on these too.
        varied = np.concatenate([images, 0 * images[:1], 0 * images[:1] + 1])
        scores = TorchModel(module, source.fixed_batch)(floats((varied - 0.5) / 0.25))
        usual = "logits" if "model_type" in source.cards["config.json"] else "auto"
        kind = stated["outputs"] = _kind_of(scores, outputs or stated.get("outputs", usual))
        with _quietly():
            _write_graphs(module, source.shape, source.fixed_batch, draft, gradients)
        for name, card in source.cards.items():
            (draft / name).write_text(json.dumps(card, indent=1) + "\n")
        (draft / "model.r2b2.yaml").write_text(
            "".join(f"{key}: {json.dumps(value)}\n" for key, value in stated.items())
        )
        differences = _check(module, source, draft, images, kind)
        draft.replace(folder)
    return {"folder": str(out), "files": sorted(os.listdir(folder)), **differences}


def _amend(source: Source, given: dict[str, Any], classes: Any) -> None:
    config = source.cards["config.json"]
    if classes is not None:
        for key in ("id2label", "label2id", "label_descriptions"):
            config.pop(key, None)
        config["label_names"] = class_names(classes)
    if given and len(source.cards) > 1:
        raise InputError(
            "a model of transformers is exported with its own preprocessor. "
            "Give a size, mean, std or crop to the command that runs it."
        )
    if source.conventions and given.keys() & {"mean", "std"}:
        raise InputError("the model's file has conventions of its own, so leave mean and std out")
    if len(source.cards) == 1:
        own_shape = source.shape
        source.shape = tuple(given.get("input_size", own_shape or ())) or None
        card = config.setdefault("pretrained_cfg", {"interpolation": "bilinear"})
        test_size = tuple(card.pop("test_input_size", ()))
        test_crop = card.pop("test_crop_pct", card.get("crop_pct"))
        if source.shape != own_shape:  # Its library's crop was meant for another size.
            card["crop_pct"] = test_crop if source.shape == test_size else None
        card.update(given, input_size=source.shape)
        source.pipeline = None if given else source.pipeline


def _kind_of(scores: Floats, kind: str) -> str:
    rows = floats(scores.reshape(len(scores), -1))
    if kind not in ("auto", "logits", "probabilities", "log-probabilities"):
        raise InputError(f"outputs is {kind!r}, not logits, probabilities or log-probabilities")
    if kind == "auto" and rows.shape[1] == 1 and rows.min() >= 0 and rows.max() <= 1:
        raise InputError(
            "the model returns one score for two classes. Say what that is, with --outputs logits "
            "or --outputs probabilities"
        )
    return _core.kind_of_scores(rows) if kind == "auto" else kind


def _scores_only(source: Source, key: str | None) -> Any:
    torch = imported("torch")
    module = in_eval_mode(source.module.cpu().float())
    with torch.no_grad():
        returned = tensors_in(module(torch.rand(source.fixed_batch or 2, *source.shape or ())))
    name = name_of_scores(returned, key)
    if len(returned) > 1 and not key:
        log(f"warning: the scores are the model's output {name!r}; --output-key takes another.")
    if isinstance(module, torch.jit.ScriptModule) and not name:
        return module

    class Scores(torch.nn.Module):  # type: ignore[name-defined,misc]
        def __init__(self) -> None:
            super().__init__()
            self.model = module
            self.training = False

        def forward(self, images: Any) -> Any:
            return tensors_in(self.model(images))[name]

    if isinstance(module, torch.jit.ScriptModule):
        return torch.jit.trace(Scores(), torch.rand(2, *source.shape or ()))
    return Scores()


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Silences PyTorch's exporters, which print much that concerns only their authors."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(level)


def _write_graphs(
    module: Any, shape: tuple[int, ...], batch: int | None, folder: Path, gradients: bool
) -> None:
    torch = imported("torch")
    example = (torch.rand(batch or 2, *shape),)
    names = {"input_names": ["images"], "output_names": ["scores"]}
    if torch.__version__ < "2.6" or isinstance(module, torch.jit.ScriptModule):
        legacy = {} if torch.__version__ < "2.6" else {"dynamo": False}
        axes = {"images": {0: "batch"}, "scores": {0: "batch"}}
        file = str(folder / "model.onnx")
        torch.onnx.export(module, example, file, dynamic_axes=axes, **names, **legacy)
        if gradients:
            torch.jit.trace(module.eval(), example).save(str(folder / "model.pt"))
        return
    imported("onnxscript")
    open_batch = None if batch else ({0: torch.export.Dim.AUTO},)
    program = torch.export.export(module, example, dynamic_shapes=open_batch)
    if gradients:
        torch.export.save(program, folder / "model.pt2")
    torch.onnx.export(program, f=folder / "model.onnx", dynamo=True, verbose=False, **names)


def _scene(channels: int, height: int, width: int, seed: int) -> Floats:
    """Patches of color, with some grain."""
    torch = imported("torch")
    rng = np.random.default_rng(seed)
    coarse = torch.tensor(rng.uniform(size=(1, channels, 4 + 5 * seed, 4 + 5 * seed)))
    smooth = torch.nn.functional.interpolate(coarse, (height, width), mode="bilinear")[0].numpy()
    return floats(0.9 * smooth + 0.1 * rng.uniform(size=smooth.shape))


def _predict(folder: Path, files: list[Path], *flags: str) -> Floats:
    words = [sys.executable, "-P" if sys.version_info >= (3, 11) else "-B", "-m", "r2b2"]
    words += ["predict", "--json", "--model", str(folder), *flags, *map(str, files)]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise ModelError(f"the exported model doesn't run: {done.stderr.strip()[-600:]}")
    return floats([each["probabilities"] for each in json.loads(done.stdout)["predictions"]])


def _probabilities(scores: Floats, kind: str) -> Floats:
    values = imported("torch").tensor(scores).reshape(len(scores), -1)
    if values.shape[1] == 1:
        share = {"logits": values.sigmoid(), "probabilities": values}.get(kind, values.exp())
        return floats(np.concatenate([1 - share, share], 1))
    return floats((values.log() if kind == "probabilities" else values).softmax(1))


def _check(
    module: Any, source: Source, folder: Path, images: Floats, kind: str
) -> dict[str, float]:
    """Runs the folder as a command will, on arrays, and on a picture of another size."""
    assert source.shape is not None
    channels, height, width = source.shape
    model = TorchModel(module, source.fixed_batch)
    files = [folder.parent / f"{i}.npy" for i in range(len(images))]
    for file, image in zip(files, images, strict=True):
        np.save(file, image)
    plain = "--mean", "0.5", "--std", "0.25", "--input-range", "1", "--channels", "rgb"
    ours = _predict(folder, files, *plain)
    theirs = _probabilities(model(floats((images - 0.5) / 0.25)), kind)
    found = {"difference": float(np.abs(ours - theirs).max())}
    # Among many classes every probability is small, so that their ratios are checked too.
    if not found["difference"] <= TOLERANCE or not np.allclose(ours, theirs, rtol=0.02, atol=1e-8):
        raise ModelError(
            f"the exported model's probabilities are up to {found['difference']:.2g} from "
            "PyTorch's, so nothing was written. Is the model random, even in eval mode?"
        )
    if source.pipeline is not None and channels == 3:
        scene = _scene(3, height * 3 // 2, 2 * width + 1, seed=3).transpose(1, 2, 0)
        picture = imported("PIL.Image").fromarray((255 * scene).astype(np.uint8))
        picture.save(folder.parent / "picture.png")
        scores = model(floats(source.pipeline(picture)[None]))
        try:
            ours = _predict(folder, [folder.parent / "picture.png"])
            theirs = _probabilities(scores, kind)
            found["picture_difference"] = float(np.abs(ours - theirs).max())
        except ModelError:
            ours = np.zeros_like(theirs)  # Far enough from any answer for the warning.
        if np.abs(ours - theirs).sum() > 0.05:
            log(
                "warning: pictures are not scaled or cut quite as the model's own pipeline does "
                "it. Give them as arrays at the model's size, or through a DataLoader."
            )
    return found
