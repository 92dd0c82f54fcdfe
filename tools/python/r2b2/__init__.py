"""Test and harden image classifiers against adversarial examples.

A model is a `torch.nn.Module`, the path of a model's file or folder, or any callable from float32
images, NCHW in [0, 1], to a row of scores for each: logits, probabilities or log-probabilities. A
callable has gradients if it also has a method `vjp(images)`, which returns the scores, and a
function from a loss's derivative by them to that by the images. Keyword settings are the flags of
the command line, with "_" for "-".
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from r2b2 import _core
from r2b2._arrays import Floats, Function, pixels
from r2b2._core import InputError, ModelError, Space, __version__
from r2b2._display import Summary, summary_of
from r2b2._export import export
from r2b2._requests import Progress, Request
from r2b2._torch import TorchModel

__all__ = [
    "Defender",
    "GateMissed",
    "InputError",
    "ModelError",
    "Space",
    "Summary",
    "__version__",
    "audit",
    "evaluate",
    "export",
    "fit",
    "from_torch",
    "play",
]

_Path = str | os.PathLike[str]
_Model = Callable[..., Any] | _Path


class GateMissed(AssertionError):
    """The result doesn't pass `fail_under`. `summary` is what `evaluate` would have returned."""

    def __init__(self, reason: str, summary: dict[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.summary = summary


def from_torch(module: Any, output_key: str | None = None) -> Callable[[Floats], Floats]:
    """A `torch.nn.Module` as a function on arrays, with gradients by autograd.

    Puts it in eval mode, and runs it where its weights are. Among several outputs, `output_key`
    gives the key or position of the scores.
    """
    return TorchModel(module, output_key=output_key)


def evaluate(
    model: _Model | None,
    dataset: Any,
    labels: _Path | ArrayLike | None = None,
    *,
    surrogate: _Model | Sequence[_Model] = (),
    purifier: Function | None = None,
    vae: tuple[Function, Function] | None = None,
    progress: Progress | bool | None = None,
    **settings: object,
) -> Summary:
    """Runs attacks against defenses, and returns what `r2b2 evaluate --json` prints.

    `model` may also be an endpoint's URL, or None for the one shipped with a named data set.
    `dataset` is a name, a path, a PyTorch `Dataset` or `DataLoader`, or NCHW images with their
    `labels`. `classes` is a file, a list of names or an `id2label` dict. `surrogate` is the
    attacker's own model, or several, with gradients. `purifier` estimates the perturbation in
    images, and `vae` is a pair of encode and decode. With `out`, the result folder and its report
    are written too. A result below `fail_under` raises `GateMissed`.

    Progress shows in a terminal or a notebook. `progress` turns that on or off, or is called with
    a stage, its finished steps and its total.
    """
    request = Request(settings, progress)
    return _evaluated(_core.evaluate, request, model, (dataset, labels), surrogate, purifier, vae)


def audit(
    model: _Model | None,
    dataset: Any,
    labels: _Path | ArrayLike | None = None,
    *,
    surrogate: _Model | Sequence[_Model] = (),
    purifier: Function | None = None,
    progress: Progress | bool | None = None,
    **settings: object,
) -> Summary:
    """Tries every attacker that the model allows, and returns what `r2b2 audit --json` prints.

    It stays within `minutes` (5), and shows the verdicts as they grow. The arguments are those of
    `evaluate`. With `out`, the report is written even after Ctrl-C, and another call goes on.
    """
    request = Request(settings, progress)
    return _evaluated(_core.audit, request, model, (dataset, labels), surrogate, purifier, None)


def fit(
    model: _Model | None,
    dataset: Any,
    labels: _Path | ArrayLike | None = None,
    *,
    out: _Path,
    surrogate: _Model | Sequence[_Model] = (),
    progress: Progress | bool | None = None,
    **settings: object,
) -> Summary:
    """Fits a defender to the model, and returns what `r2b2 fit --json` prints.

    The kit goes into the folder `out`, which `defender=` then takes. It takes `minutes` (10).
    """
    request = Request({"out": out, **settings}, progress)
    return _evaluated(_core.fit, request, model, (dataset, labels), surrogate, None, None)


def _evaluated(
    run: Callable[[Any, _core.Objects], _core.Result],
    request: Request,
    model: _Model | None,
    data: tuple[Any, Any],
    surrogate: _Model | Sequence[_Model],
    purifier: Function | None,
    vae: tuple[Function, Function] | None,
) -> Summary:
    surrogates = surrogate if isinstance(surrogate, list | tuple) else [surrogate]
    with request.running(model, purifier, *surrogates):
        request.set_model(model)
        request.set_kit(purifier, vae)
        request.set_data(*data)
        for each in surrogates:
            request.add_surrogate(each)
        result = run(request.named(), request.objects)
    summary = summary_of(result)
    if result.gate_missed is not None:
        raise GateMissed(result.gate_missed, summary)
    return summary


def play(
    model: _Model | None = None,
    dataset: Any = None,
    labels: _Path | ArrayLike | None = None,
    *,
    payoffs: Callable[[list[Any], np.random.Generator], ArrayLike] | Sequence[_Path] | None = None,
    spaces: Sequence[Space] = (),
    purifier: Function | None = None,
    vae: tuple[Function, Function] | None = None,
    progress: Progress | bool | None = None,
    **settings: object,
) -> Summary:
    """Plays repeated games, and returns what `r2b2 play --json` prints.

    For a game of your own, give one of `spaces` for each player, and `payoffs(actions, rng)`, which
    returns a payoff for each. For `game="table"`, `payoffs` names the files.
    """
    request = Request(settings, progress)
    if callable(payoffs):

        def paid(actions: list[list[float]], seed: int) -> list[float]:
            values = payoffs([np.array(each) for each in actions], np.random.default_rng(seed))
            return [float(value) for value in np.ravel(values)]

        request.objects.set_game(spaces, paid)
    else:
        request.settings["payoffs"] = payoffs
    with request.running(model, purifier):
        request.set_model(model)
        request.set_kit(purifier, vae)
        request.set_data(dataset, labels)
        return summary_of(_core.play(request.named(), request.objects))


class Defender:
    """The R2-B2 defender around a model. It is a model itself, and is safe across threads.

    `input_shape` is (channels, height, width), which a model's file may state itself. The settings
    are `defender` (a file from `r2b2 train defender --model`, or the name of a data set for its
    shipped kit), `epsilon`, `match_radius`, `probes`, `hold`, `reject`, `lock`, `cooldown`,
    `memory`, `seed`, and the model's conventions, such as `mean` and `std`.
    """

    def __init__(
        self,
        model: _Model,
        input_shape: Sequence[int] | None = None,
        *,
        purifier: Function | None = None,
        vae: tuple[Function, Function] | None = None,
        **settings: object,
    ) -> None:
        request = Request({"input_shape": input_shape, **settings})
        request.set_model(model)
        request.set_kit(purifier, vae)
        self._defender = _core.Defender(request.named(), request.objects)

    def __call__(self, images: ArrayLike) -> Floats:
        """Log-probabilities. The row of a rejected image is NaN."""
        return self.classify(images)[0]

    def classify(self, images: ArrayLike) -> tuple[Floats, NDArray[np.bool_]]:
        """Log-probabilities, and for each image whether its track looks like an attack."""
        scores, suspicious = self._defender.classify(pixels(images))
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
