"""Models that run in the user's own PyTorch, which is imported only when one is met."""

import contextlib
import importlib.util
import itertools
import os
import sys
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any
from warnings import warn

import numpy as np

from r2b2 import _core
from r2b2._arrays import ArrayModel, Floats, PullBack, floats
from r2b2._core import InputError


def is_module(model: object) -> bool:
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)


def require_one_class(module: Any) -> None:
    """Refuses a transformers model whose config says it is multi-label or a regression."""
    problem = getattr(getattr(module, "config", None), "problem_type", None)
    if problem in ("multi_label_classification", "regression"):
        raise InputError(
            f"the model's problem_type is {problem}. Only a model that picks one class for each "
            "image can be used, and not a multi-label or regression model."
        )


def tensors_in(output: Any) -> dict[str, Any]:
    """What a module returned, by key or by position. A lone tensor has no name."""
    if not isinstance(output, Mapping | tuple | list):
        return {"": output}
    places = getattr(output, "_fields", None) or range(len(output))
    named = output.items() if isinstance(output, Mapping) else zip(places, output, strict=True)
    return {str(name): value for name, value in named if hasattr(value, "is_floating_point")}


def name_of_scores(outputs: Mapping[str, Any], key: str | None) -> str:
    """Picks the output with the scores, as every command does. Raises InputError if unclear."""
    if len(outputs) == 1 and not key:
        return next(iter(outputs))
    name, warnings = _core.pick_output([(n, list(t.shape)) for n, t in outputs.items()], key or "")
    for warning in warnings:
        warn(warning, stacklevel=2)
    return name


def in_eval_mode(module: Any) -> Any:
    with contextlib.suppress(NotImplementedError):  # An exported program has no other mode.
        module.eval()
    return module


@contextlib.contextmanager
def modes_restored(models: list[Any]) -> Iterator[None]:
    """Afterwards, each part of a module is in training mode if it was before."""
    modes = [(part, part.training) for each in models if is_module(each) for part in each.modules()]
    try:
        yield
    finally:
        for part, training in modes:
            part.training = training


class TorchModel(ArrayModel):
    """Runs a module where its weights are, and in their precision."""

    def __init__(
        self, module: Any, fixed_batch: int | None = None, output_key: str | None = None
    ) -> None:
        import torch

        require_one_class(module)
        self.has_gradients = True
        self._torch = torch
        self._module = in_eval_mode(module)
        self._fixed_batch = fixed_batch
        self._key = output_key
        tensors = itertools.chain(module.parameters(), module.buffers())
        self._weight = next((each for each in tensors if each.is_floating_point()), torch.zeros(()))

    def __call__(self, images: Floats) -> Floats:
        outputs = self.outputs(np.array(images))  # A copy, since a module may change its input.
        return outputs[name_of_scores(outputs, None)]

    def vjp(self, images: Floats) -> tuple[Floats, PullBack]:
        return self.trace(np.array(images), None)

    def outputs(self, images: Floats) -> dict[str, Floats]:
        with self._torch.no_grad():
            outputs = self._run(self._torch.from_numpy(images))
            return {name: floats(tensor) for name, tensor in outputs.items()}

    def trace(self, images: Floats, output: str | None) -> tuple[Floats, PullBack]:
        torch = self._torch
        with torch.enable_grad():
            pixels = torch.from_numpy(images).requires_grad_()
            outputs = self._run(pixels)
            scores = outputs[name_of_scores(outputs, output)]

        def pull_back(slopes: Floats) -> Floats:
            return floats(torch.autograd.grad(scores, pixels, torch.tensor(slopes))[0])

        return floats(scores.detach()), pull_back

    def _run(self, pixels: Any) -> dict[str, Any]:
        """The outputs that may hold the scores."""
        count, size = len(pixels), self._fixed_batch or len(pixels)
        if count % size:
            pixels = self._torch.cat([pixels, *[pixels[:1]] * (-count % size)])
        parts = [tensors_in(self._module(part)) for part in pixels.to(self._weight).split(size)]
        names = [name for name, tensor in parts[0].items() if tensor.dim() > 0]
        floating = [name for name in names if parts[0][name].is_floating_point()]
        kept = [name_of_scores(parts[0], self._key)] if self._key else floating or names
        return {n: self._torch.cat([p[n] for p in parts])[:count].float().cpu() for n in kept}


def archive_kind(path: str) -> str | None:
    """ "program" for torch.export's archive, and "script" for TorchScript."""
    if not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith(("archive_format", "serialized_exported_program.json")) for name in names):
        return "program"
    return "script" if any(name.endswith("/constants.pkl") for name in names) else None


def can_run(path: bytes) -> bool:
    return bool(importlib.util.find_spec("torch") and archive_kind(os.fsdecode(path)))


def load_archive(path: str, device: str = "cpu") -> tuple[Any, list[int | None], str]:
    """The module, the sizes of its input with None where open, and the conventions in the file."""
    kind = archive_kind(path)
    if kind is None:
        raise InputError(
            "it is no whole ONNX, torch.export or TorchScript file. From a checkpoint, "
            "'r2b2 export FILE --architecture NAME --out FOLDER' makes one."
        )
    try:
        torch: Any = importlib.import_module("torch")
    except ImportError:
        raise InputError("it needs PyTorch: pip install torch") from None
    if kind == "script":
        if not hasattr(torch.jit, "load"):
            raise InputError(
                f"it is TorchScript, which PyTorch {torch.__version__} no longer reads. "
                "The command that tools/run.sh builds does."
            )
        stored: dict[str, Any] = {"r2b2.json": b""}
        module = torch.jit.load(path, device, stored).float()
        return module, [], os.fsdecode(stored["r2b2.json"])
    with open(path, "rb") as file:
        program = torch.export.load(file)
    if device != "cpu":
        passes = importlib.import_module("torch.export.passes")
        program = passes.move_to_device_pass(program, device)
    name = program.graph_signature.user_inputs[0]
    example = next(node for node in program.graph.nodes if node.name == name).meta["val"]
    return program.module(), [s if isinstance(s, int) else None for s in example.shape], ""


def load_file(path: bytes, device: str) -> tuple[ArrayModel, list[int], str]:
    """For the C++ side: the model, its image's shape if stated, and conventions."""
    module, sizes, conventions = load_archive(os.fsdecode(path), device)
    for weight in module.parameters():
        weight.detach_()
    model = TorchModel(module, sizes[0] if sizes else None)
    shape = [size for size in sizes[1:] if size is not None] if len(sizes) == 4 else []
    return model, shape, conventions
