"""The scales of a total, from its margins alone."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from gridagg.aggregation.tree import each_once, sum_of_ends
from gridagg.caching import cached_property
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

FINEST = 3e-14
"""The least relative tolerance worth asking of an integral: a hundred units of round-off."""
FINEST_TABLE = 2e-13
"""The same for a table, which is built from such integrals."""
MOST_BREAKS = 20_000
"""More breaks than this are each too slight to be worth a panel of their own."""
SHORT_OF_LEVEL = 0.99
"""Of a level's two tails. Points with at most so much beyond them enclose its quantile, whatever the round-off."""
_Points = TypeVar("_Points", float, FloatArray)


class Frame:
    """The scales of a sum of `margins` that hold under any copula."""

    def __init__(self, margins: Sequence[Law]) -> None:
        self.margins = list(margins)
        self.low, self.high = sum_of_ends(margins)

    def quantile_sum(self, p: Probability) -> FloatArray:
        """The quantiles of the total if the risks were comonotone."""
        return np.sum(each_once(lambda margin: margin._quantiles(p), self.margins), axis=0)

    def enclosing(self, below: float, above: float) -> tuple[float, float]:
        """Points with at most these probabilities below the first and above the second, under any copula."""
        share = np.array([below, above]) / len(self.margins)
        levels = Probability(np.array([share[0], 1 - share[1]]), np.array([1 - share[0], share[1]]))
        terms = np.array(each_once(lambda margin: margin._quantiles(levels), self.margins))
        # A sum in floats may pass the atom that it stands for.
        low, high = terms.sum(axis=0) + np.array([-1, 1]) * ROUND_OFF * np.abs(
            np.nan_to_num(terms, posinf=0, neginf=0)
        ).sum(axis=0)
        return max(float(low), self.low, -1e300), min(float(high), self.high, 1e300)

    @cached_property
    def centre(self) -> float:
        return float(self.quantile_sum(Probability.of([0.5]))[0])

    @cached_property
    def least_spread(self) -> float:
        """The shortest length over which a margin moves much. With very heavy tails it is far below `spread`."""
        gaps = np.diff(self.quantile_sum(Probability.from_logit(np.arange(-8.0, 9))))
        return float(gaps[gaps > 0].min(initial=self.spread))

    @cached_property
    def spread(self) -> float:
        return sum(margin._spread for margin in self.margins) or abs(self.centre) or 1.0

    def length_at(self, x: _Points) -> _Points:
        """About the length over which the total's tail changes at x."""
        return abs(x - self.centre) + self.spread


def median_of(law: Law) -> float:
    return float(law._quantiles(Probability.of([0.5]))[0])
