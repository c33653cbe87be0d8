"""A ladder of proposals into either tail of a total, and weighted samples from its rungs."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.aggregation.sampled.elliptical import EllipticalSpace, has_tabulated_scores
from gridagg.aggregation.sampled.sobol import SCRAMBLES, Scrambles
from gridagg.aggregation.sampled.spaces import CopulaSpace, Points, Proposal, Space
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, Result

RUNG = 0.5
"""In normal scores. Each rung's pilot sample still has a good share of its points past the next."""
LAST_RUNG = 17
PILOT = 64
_MOST_POINTS = 2**19
"""Per scramble, in a sample that is kept."""


class Rung(NamedTuple):
    """`threshold` is about the quantile of the proposal's sign times the total, at this rung's score."""

    threshold: float
    proposal: Proposal


class Sample(NamedTuple):
    """Signed totals from the highest down, with their weights, which add up to about 1, and their scrambles."""

    totals: FloatArray
    weights: FloatArray
    scrambles: IntArray
    running: FloatArray

    def passing(self, x: FloatArray) -> IntArray:
        """How many totals are above each x."""
        return len(self.totals) - np.searchsorted(self.totals[::-1], x, side="right")

    def sums(self, counts: IntArray, power: int = 1) -> FloatArray:
        """Each scramble's estimate from the first so many points, with a row for each of `counts`."""
        ends, index = np.unique(counts, return_inverse=True)
        cells = np.repeat(np.arange(len(ends)) * SCRAMBLES, np.diff(ends, prepend=0)) + self.scrambles[: ends[-1]]
        parts = np.bincount(cells, self.weights[: ends[-1]] ** power, len(ends) * SCRAMBLES)
        return SCRAMBLES * np.cumsum(parts.reshape(-1, SCRAMBLES), axis=0, dtype=float)[index]

    def reaching(self, tail: FloatArray | float) -> FloatArray:
        """The total at which the weights from the top pass `tail`."""
        return self.totals[np.minimum(np.searchsorted(self.running, tail, side="right"), len(self.totals) - 1)]


class Sampler:
    def __init__(self, copula: Copula, margins: Sequence[Law], seed: int = 0) -> None:
        self.space: Space = (
            EllipticalSpace(copula, margins)
            if isinstance(copula, EllipticalCopula) and has_tabulated_scores(copula)
            else CopulaSpace(copula, margins)
        )
        self.scrambles, self.dim = Scrambles(self.space.size, seed), copula.dim
        self._pilots = Scrambles(self.space.size, seed + 1) if isinstance(self.space, CopulaSpace) else self.scrambles
        self._rungs: dict[int, list[Rung]] = {1: [], -1: []}
        self._kept: dict[tuple[int, int, int], Sample] = {}

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_kept": {}}

    def rung(self, sign: int, k: int) -> Rung:
        # Another thread may be climbing too, so the shared list is replaced and never added to.
        rungs = list(self._rungs[sign])
        while len(rungs) <= k:
            score, last = RUNG * len(rungs), rungs[-1].proposal if rungs else self.space.plain(sign)
            found = list(self._pilots.mapped(PILOT, self.dim, partial(self.space.points, last)))
            pilot = Points(*(np.concatenate(column, axis=-1) for column in zip(*found, strict=True)))
            threshold = float(_sample(pilot.losses.sum(axis=0), pilot.weights).reaching(scipy.special.ndtr(-score)))
            threshold = max(threshold, rungs[-1].threshold if rungs else -math.inf)
            rungs.append(Rung(threshold, self.space.aimed(sign, score, threshold, pilot)))
        self._rungs[sign] = max(self._rungs[sign], rungs, key=len)
        return rungs[k]

    def rung_of(self, sign: int, x: float) -> int:
        """The one whose threshold is nearest to x, which is a value of `sign` times the total."""
        k = 0
        while k < LAST_RUNG and self.rung(sign, k + 1).threshold < x:
            k += 1
        return k + (k < LAST_RUNG and 2 * x > self.rung(sign, k).threshold + self.rung(sign, k + 1).threshold)

    def mapped(self, sign: int, k: int, count: int, function: Callable[[Points], Result]) -> Iterator[Result]:
        """`function` of a rung's points, a piece at a time."""
        proposal = self.rung(sign, k).proposal
        return self.scrambles.mapped(count, self.dim, lambda piece: function(self.space.points(proposal, piece)))

    def sample(self, sign: int, k: int, count: int) -> Sample:
        if (sign, k, count) not in self._kept:
            parts = self.mapped(sign, k, count, lambda p: (p.losses.sum(axis=0), p.weights))
            totals, weights = (
                np.hstack([row.reshape(SCRAMBLES, -1) for row in rows]) for rows in zip(*parts, strict=True)
            )
            room = SCRAMBLES * (_MOST_POINTS - count)
            while self._kept and sum(len(sample.totals) for sample in self._kept.values()) > room:
                del self._kept[next(iter(self._kept))]
            self._kept[sign, k, count] = _sample(totals.ravel(), weights.ravel())
        return self._kept[sign, k, count]

    def most_points(self, budget: float) -> float:
        return min(budget / self.space.cost / SCRAMBLES, _MOST_POINTS)

    def round_off(self, x: FloatArray | float) -> FloatArray:
        """A sum that is this near to x is on it."""
        return ROUND_OFF * (np.abs(x) + self._cancelling)

    @cached_property
    def _cancelling(self) -> float:
        """The size of the losses that may cancel in a sum."""
        margins = self.space.margins
        if min(law.support()[0] for law in margins) >= 0 or max(law.support()[1] for law in margins) <= 0:
            return 0.0
        return float(np.abs(self.space.medians).sum() + sum(law._spread for law in margins))


def _sample(totals: FloatArray, weights: FloatArray) -> Sample:
    """From all points of the first scramble, then those of the second, and so on."""
    order = np.argsort(totals)[::-1]
    weights = weights[order] / len(order)
    return Sample(totals[order], weights, (order // (len(order) // SCRAMBLES)).astype(np.uint8), np.cumsum(weights))
