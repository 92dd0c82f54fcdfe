"""The scaling between pixels in [0, 1] and what a model takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r2b2._arrays import ArrayModel, Floats, PullBack, as_array, floats


@dataclass
class Normalization:
    """A model takes (pixel * input_range - mean) / std."""

    mean: list[float]
    std: list[float]
    input_range: float = 1

    @classmethod
    def of(cls, mean: Any, std: Any, input_range: Any = None) -> "Normalization":
        return cls(_numbers(mean, 0), _numbers(std, 1), _numbers(input_range, 1)[0])

    @property
    def scale(self) -> Floats:
        return floats(self.input_range / np.reshape(self.std, (-1, 1, 1)))

    @property
    def offset(self) -> Floats:
        return floats(-np.reshape(self.mean, (-1, 1, 1)) / np.reshape(self.std, (-1, 1, 1)))

    def apply(self, pixels: Floats) -> Floats:
        return floats(pixels * self.scale + self.offset)

    def undo(self, values: Floats) -> Floats:
        return floats((values - self.offset) / self.scale)


class Normalizing(ArrayModel):
    """Wraps a model that takes normalized arrays, so that it takes pixels in [0, 1]."""

    def __init__(self, model: ArrayModel, normalization: Normalization) -> None:
        self._model = model
        self._normalization = normalization
        self.has_gradients = model.has_gradients

    def outputs(self, images: Floats) -> dict[str, Floats]:
        return self._model.outputs(self._normalization.apply(images))

    def trace(self, images: Floats, output: str) -> tuple[Floats, PullBack]:
        scores, pull_back = self._model.trace(self._normalization.apply(images), output)
        return scores, lambda slopes: floats(pull_back(slopes) * self._normalization.scale)


def _numbers(values: Any, otherwise: float) -> list[float]:
    values = values.split(",") if isinstance(values, str) else values
    # Through text, so that float32's 0.485 stays 0.485.
    return [float(str(each)) for each in as_array(otherwise if values is None else values).ravel()]
