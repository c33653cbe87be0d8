"""Array types, and the loops over arrays that every layer needs."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
Floats = FloatArray | float
"""An array, or one number that stands for each of its entries."""
ComplexArray = NDArray[np.inexact[Any]]
"""Complex numbers, which may be stored as reals."""
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
EPSILON = float(np.finfo(float).eps)
HUGE = 1e300
"""A cap on a value that may be infinite, so that an error which is made from it is not NaN."""
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Scalar = TypeVar("Scalar", bound=np.generic)


def quietly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let infinities arise without numpy's warnings, for code that works in logarithms and limits."""

    @wraps(function)
    def quiet(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


CHUNK = 2_000_000
"""Numbers held at once by loops that work in blocks."""


def blocks(rows: int, width: int) -> list[slice]:
    """Slices of `rows` rows, each small enough to hold `width` numbers per row."""
    size = max(CHUNK // max(width, 1), 1)
    return [slice(start, start + size) for start in range(0, rows, size)]


def draw_positions(weights: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """`size` random positions in `weights`, each with its weight as its probability."""
    running = np.cumsum(weights)
    return np.searchsorted(running, rng.random(size) * running[-1], side="right")


def difference(corners: NDArray[Scalar]) -> NDArray[Scalar]:
    """The mass of each cell, from a cdf at each cell's upper corner. The cdf is 0 on the lower faces."""
    for axis in range(corners.ndim):
        before, corners = np.moveaxis(corners, axis, 0), np.empty_like(corners)
        after = np.moveaxis(corners, axis, 0)
        after[0] = before[0]
        np.subtract(before[1:], before[:-1], out=after[1:])
    return corners


def thinned(values: FloatArray, most: int) -> FloatArray:
    """At most `most` of `values`, at equal steps."""
    return values[:: 1 + (len(values) - 1) // most] if len(values) else values
