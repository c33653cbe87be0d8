"""Bounds and rough quantiles for a random sum of claims, from a ladder of the claims' own quantiles."""

import math

import numpy as np

from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_LOGITS = np.r_[-np.geomspace(90, 8, 12), np.linspace(-7.5, 14, 130), np.geomspace(15, 680, 40)]
_FINE_LOGITS = np.r_[_LOGITS[:12], np.linspace(-7.5, 14, 3000), _LOGITS[-40:]]
_MANY = 300
"""From so many claims on, rounding each to the coarser ladder would move their sum by many deviations."""
_LARGEST = 1e140


class ClaimSizes:
    def __init__(self, counts: Counts, severity: Law) -> None:
        self._counts, self._severity = counts, severity
        self._levels = Probability.from_logit(_FINE_LOGITS if counts.mean > _MANY else _LOGITS)
        self._sizes = severity._quantiles(self._levels).clip(-_LARGEST, _LARGEST)
        self._masses = self._levels[1:].surplus(self._levels[:-1])
        self.typical_count = counts.mean if counts.tail_index > 1 else float(counts.range(np.array([0.1]))[1][0]) + 1

    def _capped(self, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For a cap at each of the rising `sizes`, at least the mean and the mean square of the capped claim."""
        first, beyond = self._levels.below[0], self._levels.above
        sums = (np.cumsum(np.r_[first, self._masses] * sizes**k) + beyond * sizes**k for k in (1, 2))
        return next(sums), next(sums)

    def _sum_beyond(self, sizes: FloatArray, count: float, tail: float) -> float:
        """So many claims with these `sizes`, none negative, add up to more with at most that chance."""
        means, squares = self._capped(sizes)
        k, depth = int(np.searchsorted(-self._levels.above, -tail / 2 / max(count, 1))), -math.log(tail / 2)
        if k == len(sizes) or sizes[k] >= _LARGEST:
            return math.inf
        # Bernstein's inequality, for the claims capped where none is likely to be.
        bound = count * means[k] + math.sqrt(2 * count * depth) * math.sqrt(squares[k]) + sizes[k] * depth * 2 / 3
        return min(float(bound), count * float(sizes[k]))

    def _sum_short_of(self, count: float, tail: float) -> float:
        """The same for the claims' positive parts from below, whose sum has no heavy tail there (Maurer)."""
        means, squares = self._capped(np.maximum(np.r_[0, self._sizes[:-1]], 0))
        return max(float((count * means - np.sqrt(-2 * count * math.log(tail) * squares)).max()), 0)

    def enclosing(self, below: float, above: float) -> tuple[float, float]:
        """They hold for the total with any one claim left out, too."""
        tails = np.maximum([below, above], 1e-290) / 3
        (fewest, _), (most_below, most) = self._counts.range(tails)
        low = self._sum_short_of(max(fewest - 1, 0), tails[0])
        if self._severity.support()[0] < 0:
            gains = -self._severity._quantiles(self._levels.complement()).clip(-_LARGEST, 0)
            low -= self._sum_beyond(gains, most_below, tails[0])
        high = self._sum_beyond(np.maximum(self._sizes, 0), most, tails[1])
        return low if below else -math.inf, high if above else math.inf

    def rough_quantiles(self, p: Probability) -> FloatArray:
        """The largest claim, and a normal law for the others. Only the scale of the result matters."""
        count, scores = self.typical_count, p.normal_scores().clip(-37, 37)
        k = int(np.searchsorted(-self._levels.above, -0.5 / max(count, 1)))
        means, squares = self._capped(self._sizes)
        mean, variance = means[k], max(squares[k] - means[k] ** 2, 0)
        lows, highs = self._counts.range(np.exp(-(scores.ravel() ** 2) / 2))
        counts = np.where(scores < 0, lows.reshape(scores.shape), highs.reshape(scores.shape)) if count > 1 else 1
        others = np.maximum(counts - 1, 0)
        body = others * mean + scores * np.sqrt(others * variance)
        # No claim is above the largest with about this chance.
        tails = np.minimum(-p.log() / max(count, 1e-300), 1) if count > 1 else np.minimum(p.above / count, 1)
        largest = self._severity._quantiles(Probability.of(tails.clip(1e-300, 1 - 1e-9)).complement())
        if self._severity.support()[0] < 0:
            return body + largest
        return np.maximum(body, 0) + largest * ((tails < 1) | (others > 0))
