"""The part of the margins that decides a worst or a best VaR, read to the safe side of their errors.

The worst VaR is the greatest least sum of the losses above the level. The best is that of the negated losses
below it. Everything in this folder seeks that greatest least sum, so "top" and "upper" refer to signed losses.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.tree import each_once
from gridagg.algebra.rationals import to_float
from gridagg.laws.base import Law
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray
from gridagg.numerics.probability import Probability

LEVEL_ROUND_OFF = 1e-12
"""Of a probability, relative to its nearer tail: a sum of thousands of masses, or exp(-700), can be this far off."""
_MOST_OF_REST = 1e-6
"""At a level such as 1 - 1e-12, round-off in the mass below it is all of the mass above. A tie is held to this."""
_QUANTILE_ROUNDINGS = 32
"""The units in the last place that a law's own VaR allows its quantile function."""


class Enclosure(NamedTuple):
    """Some coupling reaches `attained`, none passes `dual`, and `value` is the best guess between them."""

    attained: float
    value: float
    dual: float


def safe_quantiles(law: Law, p: Probability, side: int, may_tie: BoolArray | bool = True) -> FloatArray:
    """At least (side 1) or at most (side -1) the true lower quantiles.

    Where `may_tie`, a level that the cdf meets up to round-off counts as met.
    """
    error, round_off = side * law._accuracy.error(p), LEVEL_ROUND_OFF * p.nearer
    values = _moved_quantiles(law, p, error + side * round_off)
    if side < 0 or not np.any(may_tie):
        return values
    breaks, (low, high) = law._breaks(), map(float, law.support())
    if not len(law._atoms()) and not ((low < breaks) & (breaks < high)).any():
        return values
    # Round-off alone must not carry a quantile past an atom, or across a gap in the support.
    next_breaks = np.r_[breaks, np.inf][np.searchsorted(breaks, _moved_quantiles(law, p, error - round_off))]
    return np.where(may_tie, np.minimum(values, next_breaks), values)


def _moved_quantiles(law: Law, p: Probability, shift: FloatArray) -> FloatArray:
    moved = p.moved(shift)
    low, high = map(float, law.support())
    return np.where(moved.above == 0, high, np.where(moved.below == 0, low, law._quantiles(moved)))


def safe_sum(terms: FloatArray, side: int) -> FloatArray:
    """At least (side 1) or at most (side -1) the sum of quantiles along the first axis, whatever cancels in it."""
    total = terms.sum(axis=0)
    rounding = (_QUANTILE_ROUNDINGS + len(terms)) * EPSILON * np.abs(terms).sum(axis=0)
    return np.where(np.isnan(total), side * np.inf, np.where(np.isinf(total), total, total + side * rounding))


class Tails:
    """The top `mass` of each of `laws` times `sign`, which is 1 for the worst case and -1 for the best."""

    def __init__(self, laws: Sequence[Law], level: fmpq, sign: int) -> None:
        self.laws, self.sign = laws, sign
        self.distinct = list({id(law): law for law in laws}.values())
        self.exact_mass = 1 - level if sign > 0 else level
        self.mass, self.rest = to_float(self.exact_mass), to_float(1 - self.exact_mass)
        self.widest_tie = _MOST_OF_REST * self.rest

    def losses(self, law: Law, depths: Probability, side: int, may_tie: BoolArray | bool = True) -> FloatArray:
        """Upper (side 1) or lower (side -1) signed losses. They fall from depth 0, the top, to 1, the level."""
        p = Probability(self.rest + self.mass * depths.above, self.mass * depths.below)
        may_tie = may_tie & (LEVEL_ROUND_OFF * p.nearer <= self.widest_tie)
        return self.sign * safe_quantiles(law, p if self.sign > 0 else p.complement(), self.sign * side, may_tie)

    def past_level(self, law: Law) -> float:
        """The least loss strictly above the level. A cdf that meets the level up to round-off jumps exactly there."""
        if self.sign < 0:
            return -np.inf
        p = Probability(np.array([self.rest]), np.array([self.mass]))
        shift = LEVEL_ROUND_OFF * min(self.rest, self.mass) - law._accuracy.error(p)
        breaks = law._breaks()
        return float(breaks[breaks <= _moved_quantiles(law, p, shift)[0]].max(initial=-np.inf))

    def table(self, count: int, side: int) -> FloatArray:
        """One row for each risk: its `losses` at the edges of `count` equal cells."""
        depths = Probability(np.arange(count + 1) / count, np.arange(count, -1, -1) / count)
        return np.array(each_once(lambda law: self.losses(law, depths, side), self.laws))
