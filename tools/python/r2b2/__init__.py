"""Test and harden image classifiers against black-box attacks.

A model is any callable from float32 images, NCHW in [0, 1], to a row of scores for each: logits,
probabilities or log-probabilities. Keyword settings are the flags of the command line, with "_"
for "-".
"""

import json
import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from r2b2 import _core
from r2b2._core import InputError, ModelError, Space, __version__

__all__ = [
    "Defender",
    "InputError",
    "ModelError",
    "Space",
    "__version__",
    "evaluate",
    "from_torch",
    "play",
]

_Floats = NDArray[np.float32]
_Function = Callable[[_Floats], ArrayLike]
_Path = str | os.PathLike[str]
_Progress = Callable[[str, int, int], None]


def from_torch(module: Any) -> Callable[[_Floats], _Floats]:
    """A `torch.nn.Module` as a model. Puts it in eval mode, and runs it where its weights are."""
    import torch

    weight = next(module.eval().parameters(), torch.zeros(()))

    def model(images: _Floats) -> _Floats:
        with torch.no_grad():
            return _floats(module(torch.tensor(images).to(weight)).float().cpu())

    return model


def evaluate(
    model: _Function,
    dataset: _Path | ArrayLike,
    labels: _Path | ArrayLike | None = None,
    *,
    purifier: _Function | None = None,
    vae: tuple[_Function, _Function] | None = None,
    progress: _Progress | None = None,
    **settings: object,
) -> dict[str, Any]:
    """Runs attacks against defenses, and returns what `r2b2 evaluate --json` prints.

    `dataset` is a name, a path, or NCHW images with their `labels`. `purifier` estimates the
    perturbation in images, and `vae` is a pair of encode and decode. With `out`, the result folder
    and its report are written too.
    """
    host = _host(model, purifier, vae, progress)
    _add_data(host, settings, dataset, labels)
    return dict(json.loads(_core.evaluate(_keywords(settings), host)))


def play(
    model: _Function | None = None,
    dataset: _Path | ArrayLike | None = None,
    labels: _Path | ArrayLike | None = None,
    *,
    payoffs: Callable[[list[Any], np.random.Generator], ArrayLike] | Sequence[_Path] | None = None,
    spaces: Sequence[Space] = (),
    purifier: _Function | None = None,
    vae: tuple[_Function, _Function] | None = None,
    progress: _Progress | None = None,
    **settings: object,
) -> dict[str, Any]:
    """Plays repeated games, and returns what `r2b2 play --json` prints.

    For a game of your own, give one of `spaces` for each player, and `payoffs(actions, rng)`, which
    returns a payoff for each. For `game="table"`, `payoffs` names the files.
    """
    host = _host(model, purifier, vae, progress)
    _add_data(host, settings, dataset, labels)
    if callable(payoffs):

        def paid(actions: list[list[float]], seed: int) -> list[float]:
            values = payoffs([np.array(each) for each in actions], np.random.default_rng(seed))
            return [float(value) for value in np.ravel(values)]

        host.set_game(spaces, paid)
    else:
        settings["payoffs"] = payoffs
    return dict(json.loads(_core.play(_keywords(settings), host)))


class Defender:
    """The R2-B2 defender around a model. It is a model itself, and is safe across threads.

    `input_shape` is (channels, height, width). The settings are `epsilon`, `match_radius`,
    `probes`, `hold`, `reject`, `memory`, `seed` and `outputs`.
    """

    def __init__(
        self,
        model: _Function,
        input_shape: Sequence[int],
        *,
        purifier: _Function | None = None,
        vae: tuple[_Function, _Function] | None = None,
        **settings: object,
    ) -> None:
        keywords = _keywords({"input_shape": input_shape, **settings})
        self._defender = _core.Defender(keywords, _host(model, purifier, vae, None))

    def __call__(self, images: ArrayLike) -> _Floats:
        """Log-probabilities. The row of a rejected image is NaN."""
        return self.classify(images)[0]

    def classify(self, images: ArrayLike) -> tuple[_Floats, NDArray[np.bool_]]:
        """Log-probabilities, and for each image whether its track looks like an attack."""
        scores, suspicious = self._defender.classify(_pixels(images))
        return scores, np.array(suspicious, dtype=bool)

    def stats(self) -> dict[str, int]:
        """Counts of queries, probes, attacks seen and evictions, and the tracks and bytes held."""
        return self._defender.stats()

    def save(self, file: _Path, model_id: str) -> None:
        """Writes the tracks. `model_id` is any text that changes when the model does."""
        self._defender.save(os.fspath(file), model_id)

    def load(self, file: _Path, model_id: str) -> None:
        """Adds the tracks of a file that was saved under the same `model_id`."""
        self._defender.load(os.fspath(file), model_id)


def _floats(values: ArrayLike) -> _Floats:
    return np.require(values, np.float32, ["C_CONTIGUOUS", "ENSUREARRAY"])


def _pixels(images: ArrayLike) -> _Floats:
    array = np.asarray(images)
    return _floats(array / np.float32(255) if array.dtype == np.uint8 else array)


def _text(value: object) -> str:
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _keywords(settings: dict[str, object]) -> list[tuple[str, str | list[str]]]:
    keywords: list[tuple[str, str | list[str]]] = []
    for name, value in settings.items():
        if isinstance(value, list | tuple | range | np.ndarray):
            items = [_text(item) for item in value]
            keywords.append((name, "x".join(items) if name == "input_shape" else items))
        elif value is not None:
            keywords.append((name, _text(value)))
    return keywords


def _host(
    model: _Function | None,
    purifier: _Function | None,
    vae: tuple[_Function, _Function] | None,
    progress: _Progress | None,
) -> _core.Host:
    def on_arrays(function: _Function) -> Callable[[_Floats], _Floats]:
        if not callable(function):
            raise TypeError(f"expected a callable on NumPy arrays, but got {function!r}")
        return lambda values: _floats(function(values))

    host = _core.Host(logging.getLogger("r2b2").info, progress)
    if model is not None:
        host.set_model(on_arrays(model))
    if purifier is not None:
        host.set_purifier(on_arrays(purifier))
    if vae is not None:
        host.set_vae(on_arrays(vae[0]), on_arrays(vae[1]))
    return host


def _add_data(host: _core.Host, settings: dict[str, object], dataset: Any, labels: Any) -> None:
    if dataset is None or isinstance(dataset, str | os.PathLike):
        settings.update(dataset=dataset, labels=labels)
    else:
        numbers = np.asarray(labels)
        if numbers.ndim != 1 or numbers.dtype.kind not in "iu":
            raise InputError("labels must hold one integer for each image")
        host.set_data(_pixels(dataset), numbers.tolist())
