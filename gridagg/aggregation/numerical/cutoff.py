"""Where a lattice starts: margins with no lower end are raised to a low quantile, at a known cost."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from gridagg.aggregation.tree import each_once
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_NEGLIGIBLE = 1e-13
"""The least probability worth cutting off: the FFT's round-off is as large."""
_MAX_PAIRS = 60
_RUNG = 1 / 64
"""Of that ladder, in stretched scales: fine enough to loosen the bound by a few percent only."""
_LIGHT = 10
"""Cuts that lift the mean by less than this many spreads, times their probability, are not worth a closer look."""
_DOUBLINGS = math.log(2) * np.r_[0:4:0.25, 4:200:2]


class Cutoff:
    """Each margin's start, as low as `cheap_reach` below the total's centre allows, or `most_reach` if need be."""

    def __init__(self, copula: Copula, margins: Sequence[Law], cheap_reach: float, most_reach: float) -> None:
        self._copula, self._margins = copula, margins
        distinct = {id(margin): margin for margin in margins}
        shares = _NEGLIGIBLE / len(margins) * 10.0 ** np.arange(12)
        lows = {key: margin._quantiles(Probability.of(np.r_[shares, 0.5])) for key, margin in distinct.items()}
        self._medians = np.array([lows[id(margin)][-1] for margin in margins])
        reach = self._medians.sum() - np.sum([lows[id(margin)][:-1] for margin in margins], axis=0)
        cheap, deepest = (int(np.argmax(np.r_[reach[:-1] <= limit, True])) for limit in (cheap_reach, most_reach))
        ends = {key: (float(margin.support()[0]), margin._spread) for key, margin in distinct.items()}
        for k in range(max(cheap, deepest), deepest - 1, -1):
            self.starts = {
                key: end if lows[key][k] - end <= room else float(lows[key][k]) for key, (end, room) in ends.items()
            }
            self._cut = [i for i, margin in enumerate(margins) if self.starts[id(margin)] > ends[id(margin)][0]]
            self._share = float(shares[k])
            self.most_error, self._known = self._share * len(self._cut), dict[float, float]()
            if k == deepest or self.error(self._medians.sum(keepdims=True))[0] <= 100 * _NEGLIGIBLE:
                break
        self.start = sum(self.starts[id(margin)] for margin in margins)

    def error(self, x: FloatArray) -> FloatArray:
        """A bound on how far the cuts lower the total's cdf at x. It falls with x, so it is kept on a ladder."""
        if not self._cut or self.most_error <= 10 * _NEGLIGIBLE:
            return np.full(len(x), self.most_error)
        centre = self._medians.sum()
        rungs, index = np.unique(np.floor(np.arcsinh((x - centre) / self._scale) / _RUNG), return_inverse=True)
        if new := [rung for rung in rungs.tolist() if rung not in self._known]:
            self._known.update(
                zip(new, self._bound(centre + self._scale * np.sinh(_RUNG * np.array(new))), strict=True)
            )
        return np.array([self._known[rung] for rung in rungs.tolist()])[index]

    def _bound(self, x: FloatArray) -> FloatArray:
        """A cut matters only if its risk is below its start and the total still passes x. For that some
        other risk must be far above its median, and the pair's copula says how likely both are at once.
        """
        plain, margins = np.full(len(x), self.most_error), self._margins
        model = self._copula._factor_model()
        if not (model or self._copula._is_independence):
            return plain
        kinds = [(id(margin), model and model.role(k)) for k, margin in enumerate(margins)]
        pairs = [(i, j) for i, j in permutations(range(len(margins)), 2) if i in self._cut]
        counts = Counter((kinds[i], kinds[j]) for i, j in pairs)
        if len(counts) > _MAX_PAIRS:
            return plain
        total = np.zeros(len(x))
        for key, (i, j) in {(kinds[i], kinds[j]): (i, j) for i, j in pairs}.items():
            lift = (x - self._medians.sum() + self._medians[i] - self.starts[id(margins[i])]) / (len(margins) - 1)
            corner = Probability.columns([Probability.of(self._share), margins[j]._tails(self._medians[j] + lift)])
            total += counts[key] * self._copula.margin((i, j))._orthant(corner, (1,), precise=False)
        return np.fmin(plain, np.abs(total))

    def excess_error(self, retention: float) -> float:
        """A bound on how far the cuts raise the stop-loss: what they add to the mean, or the integral of `error`."""
        if self._lift <= self.most_error * self._scale * _LIGHT:
            return self._lift
        x = retention + (abs(retention - self._medians.sum()) + self._scale) * np.expm1(_DOUBLINGS)
        shares = (x - self._medians.sum()) / len(self._margins)
        passing = sum(
            law._tails(median + shares).above for law, median in zip(self._margins, self._medians, strict=True)
        )
        return min(self._lift, float(np.minimum(self.error(x), passing)[:-1] @ np.diff(x)))

    @cached_property
    def _lift(self) -> float:
        cut = [self._margins[i] for i in self._cut]
        return math.fsum(each_once(lambda law: sum(law._partial_moment(self.starts[id(law)], 1, upper=False)), cut))

    @cached_property
    def _scale(self) -> float:
        return sum(margin._spread for margin in self._margins)
