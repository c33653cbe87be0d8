"""Taking each risk's own far tail out of a mean over the total's, where no sample of a heavy risk would settle."""

import math
from collections.abc import Sequence

import numpy as np

from gridagg.aggregation.tree import each_once, each_pair_once
from gridagg.laws.base import Law
from gridagg.numerics.arrays import BoolArray, FloatArray
from gridagg.numerics.probability import Probability

_LOW, _HIGH = 0.01, 0.99
_HEAVY = 2.5
"""Below this tail index a variance is infinite, or settles too slowly to be seen."""


class Caps:
    """E[X; S > x] is E[min(X, c); S > x] + E[(X - c)+] - E[(X - c)+; S <= x].

    Each cap c is so high that the risk passes x alone. So the last term is 0, unless others `may_offset` it.
    """

    def __init__(self, risks: Sequence[Law], x: float) -> None:
        self._risks, self._x = risks, x
        ends = np.array([float(law.support()[0]) for law in risks])
        low, high = np.array(each_once(lambda law: law._quantiles(Probability.of([_LOW, _HIGH])), risks)).T
        self.may_offset = bool(np.isinf(ends).any())
        floors = np.where(np.isinf(ends), low, ends)
        caps = np.maximum(x - floors.sum() + floors, high)
        self.levels = caps[:, None]
        found = each_pair_once(lambda law, cap: law._excess(cap), risks, caps.tolist())
        self.excesses, self._errors = np.array(found).T

    def counted(self, losses: FloatArray, is_above: BoolArray) -> FloatArray:
        """What each point adds to the first and the last term."""
        return np.where(is_above, np.minimum(losses, self.levels), -np.maximum(losses - self.levels, 0))

    def errors(self, points: int) -> FloatArray:
        """Where heavy losses and heavy gains may come together, they may cancel further out than so many points see."""
        gains = [law for law in self._risks if law._tail_indices[0] < _HEAVY]
        far = Probability.of([1 / points / 10])
        offsets = {id(law): _partial_mean(law, float(law._quantiles(far)[0]), upper=False) for law in gains}
        unseen = np.zeros(len(self._risks))
        for k, law in enumerate(self._risks):
            others = [j for j, other in enumerate(self._risks) if j != k and id(other) in offsets]
            if others and law._tail_indices[1] < _HEAVY:
                own = _partial_mean(law, float(law._quantiles(far.complement())[0]), upper=True)
                unseen[[k, *others]] += min(own, sum(offsets[id(self._risks[j])] for j in others))
        return self._errors + unseen

    def comonotone_excess(self) -> float:
        """At least the stop-loss at x under any copula: the risks' own, at retentions that add up to at most x."""
        p = Probability.from_normal(np.linspace(-8, 30, 153))
        quantiles = np.array(each_once(lambda law: law._quantiles(p), self._risks))
        if not (passed := int(np.searchsorted(quantiles.sum(axis=0), self._x, side="right"))):
            return math.inf
        return sum(sum(law._excess(float(q))) for law, q in zip(self._risks, quantiles[:, passed - 1], strict=True))


def _partial_mean(law: Law, start: float, upper: bool) -> float:
    return sum(law._partial_moment(start, 1, upper))
