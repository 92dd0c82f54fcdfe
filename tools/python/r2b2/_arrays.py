"""Arrays, and functions on them, in the form that the C++ side takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float32]
Function = Callable[[Floats], ArrayLike]
PullBack = Callable[[Floats], Floats]


def floats(values: ArrayLike) -> Floats:
    return np.require(values, np.float32, ["C_CONTIGUOUS", "ENSUREARRAY"])


def as_array(values: Any) -> NDArray[Any]:
    """Converts to NumPy, even a tensor that is on a GPU or requires a gradient."""
    return np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)


def pixels(images: ArrayLike) -> Floats:
    array = as_array(images)
    is_whole = array.dtype in (np.uint8, np.uint16)
    return floats(array / np.float32(np.iinfo(array.dtype).max) if is_whole else array)


def on_arrays(function: object) -> PullBack:
    if not callable(function):
        raise TypeError(f"expected a callable on NumPy arrays, but got {function!r}")
    return lambda values: floats(function(values))


class ArrayModel:
    """A model as the C++ side calls it: with named outputs, of which that side picks the scores."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._scores = on_arrays(function)
        self.has_gradients = hasattr(function, "vjp")

    def outputs(self, images: Floats) -> dict[str, Floats]:
        return {"": self._scores(images)}

    def trace(self, images: Floats, output: str) -> tuple[Floats, PullBack]:
        """The named output, and its vector-Jacobian product with respect to the images."""
        scores, pull_back = self._function.vjp(images)
        return floats(scores), on_arrays(pull_back)
