"""A call's arguments, as the settings and objects of a request."""

import contextlib
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from r2b2 import _core
from r2b2._arrays import ArrayModel, Function, as_array, floats, on_arrays, pixels
from r2b2._core import InputError
from r2b2._datasets import is_torch_data, torch_data
from r2b2._display import ProgressBar, is_watched, log
from r2b2._normalization import Normalization, Normalizing
from r2b2._torch import TorchModel, is_module, modes_restored

Progress = Callable[[str, int, int], None]


class Request:
    def __init__(self, settings: dict[str, Any], progress: Progress | bool | None = False) -> None:
        self.settings = settings
        self._undone: Normalization | None = None
        shown = is_watched() if progress is None else progress is True
        self._bar = ProgressBar() if shown else None
        self._say = self._bar.message if self._bar else log
        self.objects = _core.Objects(self._say, progress if callable(progress) else self._bar)

    @contextlib.contextmanager
    def running(self, *models: object) -> Iterator[None]:
        """On exit, closes the progress bar and restores each module's training mode."""
        try:
            with modes_restored(list(models)):
                yield
        finally:
            if self._bar:
                self._bar.close()

    def named(self) -> list[tuple[str, str | list[str]]]:
        named: list[tuple[str, str | list[str]]] = []
        for name, value in self.settings.items():
            if isinstance(value, list | tuple | range | np.ndarray):
                items = [_text(item) for item in value]
                named.append((name, "x".join(items) if name == "input_shape" else items))
            elif value is not None:
                named.append((name, _text(value)))
        return named

    def set_model(self, model: object) -> None:
        if _is_path(model):
            self.settings["model"] = model
        elif model is not None:
            self.objects.set_model(_array_model(model))

    def add_surrogate(self, model: object) -> None:
        """Call after `set_data`, which finds the normalization that a surrogate needs."""
        if _is_path(model):
            self.settings.setdefault("surrogate", []).append(model)
        else:
            # A model that was given beside normalized data takes such data.
            self.objects.add_surrogate(_array_model(model, self._undone))

    def set_kit(self, purifier: Function | None, vae: tuple[Function, Function] | None) -> None:
        if purifier is not None:
            self.objects.set_purifier(_function(purifier))
        if vae is not None:
            self.objects.set_vae(_function(vae[0]), _function(vae[1]))

    def set_data(self, dataset: Any, labels: Any) -> None:
        classes = self.settings.get("classes")
        if classes is not None and not _is_path(classes):
            self.objects.set_classes(class_names(self.settings.pop("classes")))
        if dataset is None or _is_path(dataset):
            self.settings.update(dataset=dataset, labels=labels)
        elif is_torch_data(dataset):
            if labels is not None:
                raise InputError("a DataLoader or Dataset brings its own labels")
            self._set_torch_data(dataset)
        else:
            numbers = as_array(labels)
            if numbers.ndim == 2 and numbers.size > 0 and numbers.dtype.kind in "biuf":
                numbers = np.array(_core.labels_in(floats(numbers)))
            if numbers.ndim != 1 or numbers.dtype.kind not in "iu":
                raise InputError("labels must hold one integer for each image, or one-hot rows")
            self.objects.set_data(pixels(dataset), numbers.tolist())

    def _set_torch_data(self, dataset: Any) -> None:
        keys = ("mean", "std", "input_range")
        data = torch_data(dataset, *map(self.settings.get, keys))
        if undone := data.normalization:
            self._undone = undone
            for key in keys:
                if self.settings.get(key) is None:
                    self.settings[key] = getattr(undone, key)
            self._say(
                f"The data's normalization (mean {undone.mean}, std {undone.std}) is undone, and "
                "applied in front of each model, so that epsilon is in pixels from 0 to 1."
            )
        self.objects.set_lazy_data(data.image, data.labels, data.names)


def class_names(classes: Any) -> list[str]:
    if isinstance(classes, Sequence | np.ndarray) and len(classes) > 0:
        return [str(name) for name in classes]
    if isinstance(classes, Mapping):
        by_number = {str(number): str(name) for number, name in classes.items()}
        if classes and by_number.keys() == {str(k) for k in range(len(classes))}:
            return [by_number[str(k)] for k in range(len(classes))]
    raise InputError("classes must be a file, a list of names, or a dict from 0, 1, ... to names")


def _array_model(given: object, normalization: Normalization | None = None) -> ArrayModel:
    given = TorchModel(given) if is_module(given) else given
    model = given if isinstance(given, ArrayModel) else ArrayModel(given)
    return Normalizing(model, normalization) if normalization else model


def _function(given: object) -> Any:
    return on_arrays(TorchModel(given) if is_module(given) else given)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _text(value: object) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
