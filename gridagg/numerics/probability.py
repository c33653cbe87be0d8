"""A probability together with its complement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from gridagg.numerics.arrays import BoolArray, FloatArray, Floats


@dataclass(frozen=True)
class Probability:
    """Probabilities and their complements, each with its own relative accuracy.

    ``1 - p`` has no digits left when p is within 1e-16 of 1, which is where heavy tails live.
    """

    below: FloatArray
    above: FloatArray

    @classmethod
    def of(cls, values: ArrayLike) -> "Probability":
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
    def from_normal(cls, scores: FloatArray) -> "Probability":
        tail = scipy.special.ndtr(-np.abs(scores))
        return cls(np.where(scores < 0, tail, 1 - tail), np.where(scores < 0, 1 - tail, tail))

    @classmethod
    def columns(cls, parts: Sequence["Probability"]) -> "Probability":
        """The parts side by side, along a new last axis."""
        below, above = (np.broadcast_arrays(*(p.below for p in parts)), np.broadcast_arrays(*(p.above for p in parts)))
        return cls(np.stack(below, axis=-1), np.stack(above, axis=-1))

    def __getitem__(self, index: Any) -> "Probability":
        return Probability(self.below[index], self.above[index])

    def reshape(self, *shape: int) -> "Probability":
        return Probability(self.below.reshape(shape), self.above.reshape(shape))

    @property
    def nearer(self) -> FloatArray:
        """The smaller of the two tails."""
        return np.minimum(self.below, self.above)

    def pair(self) -> tuple[FloatArray, FloatArray]:
        return self.below, self.above

    def moved(self, change: Floats) -> "Probability":
        """``below + change``, kept in [0, 1]."""
        return Probability(np.clip(self.below + change, 0, 1), np.clip(self.above - change, 0, 1))

    def surplus(self, other: "Probability") -> FloatArray:
        """``self - other``, from the side that has the digits."""
        return np.where(other.below < 0.5, self.below - other.below, other.above - self.above)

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

    def normal_scores(self) -> FloatArray:
        return np.copysign(scipy.special.ndtri(self.nearer), self.below - self.above)

    def log(self) -> FloatArray:
        # Adding back what 1 - above lost in rounding is as accurate as log1p, at half the cost.
        is_low = self.below < 0.5
        rounded = np.where(is_low, self.below, 1 - self.above)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(rounded) + np.where(is_low, 0, (1 - rounded - self.above) / rounded)


def where_inside(v: Probability, conditional: Callable[[Probability, BoolArray], Probability]) -> Probability:
    """`conditional` of the points strictly inside (0, 1); the others are their own conditional cdf."""
    inside = (v.below > 1e-300) & (v.above > 1e-300)
    below, above = np.array(v.below), np.array(v.above)
    found = conditional(v[inside], inside)
    below[inside], above[inside] = found.below, found.above
    return Probability(below, above)
