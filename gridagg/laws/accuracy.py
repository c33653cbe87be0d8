"""How wrong a law's cdf may be. This is the only place where such errors add and their kinds combine."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from gridagg.numerics.arrays import EPSILON, FloatArray
from gridagg.numerics.probability import Probability

Kind = Literal["bound", "estimate", "confidence"]
Grade = Literal["exact"] | Kind
_STRONGEST_FIRST: tuple[Grade, ...] = ("exact", "bound", "estimate", "confidence")
DEFAULT_RTOL = 1e-6
ROUND_OFF = 32 * EPSILON
"""The relative error of a short formula in floats: a few dozen operations, each good to half a unit."""
ROUND_OFF_CEILING = 1e-11
"""The most that round-off alone makes of a probability, through a transform or a sum over a million outcomes."""
_FORMULA_ROUND_OFF = 1e-10
"""The most that it makes of one in scipy's longer formulas."""


@dataclass(frozen=True)
class Accuracy:
    """The cdf is within `error` of the truth, give or take the rounding of its argument.

    `kind` says what that claim is worth: "exact", "bound" (proven, up to round-off), "estimate" (from
    convergence) or "confidence" (95%, from a sample).
    """

    kind: Grade
    relative: float = 0.0
    """Times the nearer tail."""
    lower: float = 0.0
    """Absolute, below the median. It fades with the upper tail."""
    upper: float = 0.0
    """Absolute, above the median."""
    noise: float = 0.0
    """Times the square root of the nearer tail, as in a sample."""

    @classmethod
    def absolute(cls, kind: Grade, error: float) -> "Accuracy":
        return cls(kind, 0.0, error, error)

    def error(self, p: Probability) -> FloatArray:
        """The error of the cdf where it is `p`."""
        absolute = self.lower * np.minimum(2 * p.above, 1) + self.upper * np.minimum(2 * p.below, 1)
        return self.relative * p.nearer + self.noise * np.sqrt(p.nearer) + absolute

    @property
    def greatest_error(self) -> float:
        return float(self.error(Probability.of(0.5)))

    def is_within(self, rtol: float) -> bool:
        """Whether both tails are good to `rtol`, however thin."""
        return self.relative <= rtol and not (self.lower or self.upper or self.noise)

    def __add__(self, other: "Accuracy") -> "Accuracy":
        """Errors add, and the weaker kind prevails."""
        return Accuracy(
            max(self.kind, other.kind, key=_STRONGEST_FIRST.index),
            self.relative + other.relative,
            self.lower + other.lower,
            self.upper + other.upper,
            self.noise + other.noise,
        )

    def mirrored(self) -> "Accuracy":
        """Of the loss taken negatively."""
        return replace(self, lower=self.upper, upper=self.lower)

    def on_either_side(self) -> "Accuracy":
        """Of a total in which a low loss of this risk may come with a high one of the others."""
        return replace(self, lower=max(self.lower, self.upper), upper=max(self.lower, self.upper))

    def given(self, tail: Probability) -> "Accuracy":
        """Of the law given a loss in this upper `tail`: two probabilities, each with its error, in a quotient."""
        kept = float(tail.above)
        # Round-off in the divisor is no more than that of the threshold.
        divisor = float(replace(self, relative=max(self.relative - ROUND_OFF, 0)).error(tail)) / kept
        # That error is in both parts of the quotient. As the lower error fades, it is relative to the upper tail.
        return Accuracy(self.kind, self.relative, 2 * divisor, self.upper / kept, self.noise / math.sqrt(kept))


EXACT = Accuracy("exact")
ROUNDED = Accuracy("bound", ROUND_OFF)


class Precision(NamedTuple):
    """What is asked of a computed cdf: an error of at most ``rtol * (nearer tail + floor)``."""

    rtol: float
    floor: float

    def allowed(self, p: Probability) -> FloatArray:
        return self.rtol * (p.nearer + self.floor)

    def times(self, share: float) -> "Precision":
        return Precision(self.rtol * share, self.floor)


def combined(parts: Iterable[Accuracy]) -> Accuracy:
    return sum(parts, EXACT)


def kind_of_bounds(margins: Iterable[Accuracy]) -> Kind:
    """Of bounds that are proven for the margins as given. One whose error is only round-off is its own definition."""
    return weakest(["bound", *(accuracy.kind for accuracy in margins if accuracy.greatest_error > _FORMULA_ROUND_OFF)])


def weakest(kinds: Iterable[Grade]) -> Kind:
    """Of a figure in floats that rests on all of these. It is a bound at best."""
    worst = max(kinds, key=_STRONGEST_FIRST.index)
    return "bound" if worst == "exact" else worst
