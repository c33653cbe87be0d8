"""Floating-point arrays: checked conversion, probabilities with their complements, and inversion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridagg.algebra.rationals import rational, shorten, to_float
from gridagg.errors import InputError

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
EPSILON = float(np.finfo(float).eps)
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def unmasked(values: Any) -> Any:
    """Masked entries as NaN, which is refused. numpy would use the numbers hidden behind them."""
    return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values


def float_array(values: Any, what: str) -> FloatArray:
    """`values` as an array of floats, with no NaN in it."""
    try:
        raw = np.asarray(unmasked(values))
        if raw.dtype.kind in "UO":
            items = [to_float(rational(v, what)) if isinstance(v, str) else float(v) for v in raw.flat]
            raw = np.array(items).reshape(raw.shape)
        array = raw.astype(float, copy=False, casting="same_kind")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be a number or an array of numbers: {shorten(repr(values))}.") from error
    if np.isnan(array.min(initial=0)):
        raise InputError(f"{what} is or holds NaN; give numbers only.")
    return array


def unit_array(values: Any, what: str) -> FloatArray:
    """`values` as an array of floats in [0, 1]."""
    array = float_array(values, what)
    outside = (array < 0) | (array > 1)
    if outside.any():
        raise InputError(f"{what} must lie in [0, 1], but {array[outside].flat[0]} does not.")
    return array


def unwrap(array: Any) -> Any:
    """A float for an array with no axes; any other array as it is."""
    return float(array) if np.ndim(array) == 0 else array


def generator(rng: Any) -> np.random.Generator:
    """A random generator from a seed, a generator or None."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"rng is {rng!r}; give a seed (a whole number from 0) or a numpy Generator.") from error


@dataclass(frozen=True)
class Probability:
    """Probabilities and their complements, each with its own relative accuracy.

    ``1 - p`` has no digits left when p is within 1e-16 of 1, which is where heavy tails live.
    """

    below: FloatArray
    above: FloatArray

    @classmethod
    def of(cls, values: Any) -> "Probability":
        below = np.asarray(values, dtype=float)
        return cls(below, 1 - below)

    @classmethod
    def from_log(cls, log: FloatArray) -> "Probability":
        return cls(np.exp(log), -np.expm1(log))

    @classmethod
    def from_logit(cls, logit: FloatArray) -> "Probability":
        with np.errstate(over="ignore", divide="ignore"):
            odds = np.exp(logit)
            return cls(1 / (1 + 1 / odds), 1 / (1 + odds))

    @classmethod
    def columns(cls, parts: Sequence["Probability"]) -> "Probability":
        """The parts side by side, along a new last axis."""
        below, above = (np.broadcast_arrays(*(p.below for p in parts)), np.broadcast_arrays(*(p.above for p in parts)))
        return cls(np.stack(below, axis=-1), np.stack(above, axis=-1))

    def __getitem__(self, index: Any) -> "Probability":
        return Probability(self.below[index], self.above[index])

    def complement(self) -> "Probability":
        return Probability(self.above, self.below)

    def flipped(self, columns: Sequence[int]) -> "Probability":
        """The complement in `columns` of the last axis."""
        if not columns:
            return self
        swap = np.isin(np.arange(self.below.shape[-1]), columns)
        return Probability(np.where(swap, self.above, self.below), np.where(swap, self.below, self.above))

    def logit(self) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(self.below) - np.log(self.above)

    def log(self) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.below < 0.5, np.log(self.below), np.log1p(-self.above))


def mass_at(atoms: tuple[FloatArray, FloatArray], x: FloatArray) -> FloatArray:
    """The mass at each x, from rising points and their masses."""
    points, masses = np.r_[atoms[0], np.inf], np.r_[atoms[1], 0]
    nearest = np.searchsorted(points, x)
    return np.where(points[nearest] == x, masses[nearest], 0.0)


def first_float_where(holds: Callable[[FloatArray], BoolArray], low: Any, high: Any) -> FloatArray:
    """The least float in [low, high] at which a monotone condition holds, or `high`.

    Bisects the floats themselves, so 64 steps reach the last bit at any scale, at jumps too.
    """
    left, right = np.broadcast_arrays(_rank(low) - 1, _rank(high))
    while (open_ := left + 1 < right).any():
        middle = np.where(open_, (left >> 1) + (right >> 1) + (left & right & 1), right)
        found = holds(_unrank(middle))
        left, right = np.where(open_ & ~found, middle, left), np.where(found, middle, right)
    return _unrank(right)


def _rank(x: Any) -> IntArray:
    values = np.asarray(x, dtype=float)
    return np.where(values < 0, -1, 1) * np.asarray(np.abs(values)).view(np.int64)


def _unrank(rank: IntArray) -> FloatArray:
    return np.where(rank < 0, -1.0, 1.0) * np.asarray(np.abs(rank)).view(np.float64)


def quietly(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let infinities arise without numpy's warnings, for code that works in logarithms and limits."""

    @wraps(function)
    def quiet(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet
