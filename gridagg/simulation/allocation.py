"""Each risk's share of a simulated ES, with a 95% interval.

With v the VaR, a share is E[w X] / (1 - level), where w is 1 above v and, at v, whatever fills the tail.
An error in v trades scenarios whose mean is m = E[X | S = v]. So to first order, and exactly at an atom,
a share varies as the mean of w (X - m) does with v held fixed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import to_float
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray, quietly
from gridagg.simulation.spread import MISS, half_width

_NEIGHBOURS_POWER = 2 / 3
"""Of n draws in the tail, n to this power on either side of VaR give m: a growing number, but a shrinking share."""
_ROUNDINGS_PER_RISK = 4
"""A loss is rounded when read, scaled and added; and so is each loss in the total that it is compared with."""


class TailSums(NamedTuple):
    """Of one reordering. Each sum starts with the number of its draws, followed by each risk's losses in them."""

    size: int
    above: FloatArray
    tied: FloatArray
    near: FloatArray
    extremes: FloatArray
    """Each risk's least and greatest loss above VaR."""


class SimulatedTail:
    """The part of the sorted `totals` that makes up ES at `level`."""

    def __init__(self, totals: FloatArray, level: fmpq) -> None:
        self._size, self._mass = len(totals), to_float(1 - level)
        rank = int((level * self._size).ceil()) - 1
        self._quantile = totals[rank]
        self._neighbours = int(min(rank, self._size - 1 - rank) ** _NEIGHBOURS_POWER)
        self._window = totals[rank - self._neighbours], totals[rank + self._neighbours]

    def sums(self, totals: FloatArray, leaves: Sequence[FloatArray]) -> TailSums:
        # 0.1 + 0.2 and 0.3 are one atom, whose scenarios must all weigh the same.
        rounding = _ROUNDINGS_PER_RISK * len(leaves) * EPSILON * sum(map(np.abs, leaves))
        tied = np.abs(totals - self._quantile) <= rounding
        above = np.flatnonzero((totals > self._quantile) & ~tied)
        near = np.flatnonzero((self._window[0] <= totals) & (totals <= self._window[1]))

        def summed(rows: IntArray) -> FloatArray:
            return np.array([len(rows), *(leaf[rows].sum() for leaf in leaves)])

        extremes = [(leaf[above].min(initial=np.inf), leaf[above].max(initial=-np.inf)) for leaf in leaves]
        return TailSums(len(totals), summed(above), summed(np.flatnonzero(tied)), summed(near), np.transpose(extremes))

    @quietly
    def shares(self, replicates: Sequence[TailSums], sections: Sequence[TailSums]) -> list[Estimate]:
        above, tied, near = np.sum([(part.above, part.tied, part.near) for part in replicates], axis=0)
        tail_draws = self._mass * self._size
        # Of the scenarios exactly at VaR, the tail takes only as much as it lacks.
        taken = (tail_draws - above[0]) / tied[0]
        at_quantile = tied[1:] / tied[0] if tied[0] > self._neighbours else near[1:] / near[0]
        weighted = np.array([(part.above + taken * part.tied) / part.size for part in sections])
        sizes = np.array([part.size for part in sections])
        spread = half_width(weighted[:, 1:] - weighted[:, :1] * at_quantile, sizes, self._size) / self._mass
        # The sections may have seen nothing like this sample's farthest loss, which alone has this much spread.
        offsets = np.abs(np.vstack([part.extremes for part in replicates]) - at_quantile)
        farthest = scipy.special.ndtri(1 - MISS / 2) * offsets.max(axis=0, where=np.isfinite(offsets), initial=0)
        errors = np.maximum(np.nan_to_num(spread, nan=np.inf, posinf=np.inf), farthest / tail_draws)
        values = (above[1:] + taken * tied[1:]) / tail_draws
        return [Estimate._around(*pair, "confidence") for pair in zip(values.tolist(), errors.tolist(), strict=True)]


def opened_where_infinite(share: Estimate, risk: Law) -> Estimate:
    """`share` with no end on a side where `risk` has an infinite mean."""
    lower, upper = (index <= 1 for index in risk._tail_indices)
    return Estimate(share, -math.inf if lower else share.lower, math.inf if upper else share.upper, share.kind)
