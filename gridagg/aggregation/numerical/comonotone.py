"""Comonotone risks: their quantiles add, and so do their stop-losses at matching retentions."""

from functools import reduce

import numpy as np

from gridagg.aggregation.frame import MOST_BREAKS
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.numerical.placing import Placed, Placer, placers_for
from gridagg.aggregation.tree import each_once
from gridagg.caching import cached_property
from gridagg.laws.accuracy import ROUND_OFF, Precision
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_DEEPEST_LOGIT = 700.0
"""Of the thinnest tail that floats hold."""
_AT_ZERO = Positions.typed([0.0])


class QuantileSum(Engine):
    cost = 100

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        low, high = np.full(len(x), -_DEEPEST_LOGIT), np.full(len(x), _DEEPEST_LOGIT)
        # Several cuts per round, since a call to a margin costs more than the points in it.
        cuts = np.linspace(0, 1, 17 if len(x) < 500 else 3)[1:-1]
        while ((high - low) > np.maximum(precision.rtol / 8, 4 * EPSILON * np.maximum(np.abs(high), 1))).any():
            points = np.c_[low, low[:, None] + (high - low)[:, None] * cuts, high]
            passed = self._is_within(Probability.from_logit(points[:, 1:-1]), x[:, None]).sum(axis=1)
            low, high = (points[np.arange(len(x)), passed + side] for side in (0, 1))
        middle = np.where(low == -_DEEPEST_LOGIT, -np.inf, np.where(high == _DEEPEST_LOGIT, np.inf, (low + high) / 2))
        p = Probability.from_logit(middle)
        return p, (high - low) * p.nearer

    def _is_within(self, u: Probability, x: FloatArray) -> BoolArray:
        """Whether the total at level u is at most x."""
        if not self._placers:
            return self.quantile_sum(u) <= x
        placed = each_once(lambda placer: placer.place(u, placer.law._quantiles(u)), self._placers)
        return reduce(Placed.plus, placed).room_left(x, _AT_ZERO) >= 0

    @cached_property
    def _placers(self) -> list[Placer]:
        return placers_for(self.margins)

    def breaks(self) -> FloatArray:
        logits = np.unique(np.concatenate(each_once(lambda margin: margin._break_logits(MOST_BREAKS), self.margins)))
        # Where one risk jumps, the total has a gap with a break at either end.
        sides = Probability.from_logit(logits + np.array([[-1], [1]]) * ROUND_OFF * (1 + np.abs(logits)))
        ends = self.quantile_sum(sides)
        return np.union1d(self.atoms.points, np.r_[ends[0], ends[1][np.ptp(ends, axis=0) > 1e-9 * self.spread]])

    def guess(self, level: Probability) -> tuple[float, float]:
        value = float(self.quantile_sum(level)[0])
        return value, 1e-13 * (abs(value) or self.spread)

    def points_around(self, level: Probability) -> FloatArray | None:
        return None if self._placers or self.low < 0 else self.quantile_sum(level)

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        p, _ = self.own_tails(np.array([retention]), Precision(EPSILON, 0))
        if not p.above[0]:
            return 0.0, 0.0
        level = Probability(np.maximum(p.below, 1e-300), p.above)
        cuts = each_once(lambda margin: max(float(margin._quantiles(level)[0]), -1e300), self.margins)
        parts = [m._excess_within(cut, atol / len(cuts)) for m, cut in zip(self.margins, cuts, strict=True)]
        value = sum(value for value, _ in parts) + (sum(cuts) - retention) * float(p.above[0])
        return value, sum(error for _, error in parts)
