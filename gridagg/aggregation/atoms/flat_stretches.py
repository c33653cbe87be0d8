"""Where a hedge starts and stops being perfect, if no risk has a known break there."""

from collections.abc import Callable, Sequence

import numpy as np

from gridagg.laws.accuracy import ROUND_OFF_CEILING
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

Curve = Callable[[Probability], list[Probability]]
"""From one uniform to each risk's level."""
CANCELLED = 1e-13
"""A total that varies by less than this share of its terms is constant: scipy's quantiles are good to 14 digits."""
_REACH, _SCAN, _SLOW_SCAN = 16.0, 8001, 1001
"""The logit out to which levels are scanned, and at how many points, if quantiles are quick and if they are not."""
_LOOSER = 16.0 ** np.arange(3)
_ROUNDS = 10
"""Each narrows an end sixteenfold."""
_SHARP = 1e-3
"""A flat stretch is far longer than the blur of its ends. A smooth turn or an asymptote is all blur."""


def flat_ends(laws: Sequence[Law], curve: Curve, cuts: Probability) -> Probability:
    """The levels, other than `cuts`, that bound stretches of `curve` on which risks move and their sum does not."""
    if sum(not law._is_discrete for law in laws) < 2:
        return Probability.of([])

    def terms_at(logits: FloatArray) -> FloatArray:
        levels = curve(Probability.from_logit(logits))
        return np.array([law._quantiles(level) for law, level in zip(laws, levels, strict=True)])

    count = _SCAN if all(law._has_quick_quantiles for law in laws) else _SLOW_SCAN
    scan = np.sinh(np.linspace(-3, 3, count)) * _REACH / np.sinh(3)
    terms, levels, ends = terms_at(scan), Probability.from_logit(scan).below, []
    least = min(law._spread for law in laws if not law._is_discrete)
    sums, noise = terms.sum(axis=0), CANCELLED * np.maximum(np.abs(terms).sum(axis=0), least)
    is_moving = np.abs(np.diff(terms)).max(axis=0) > noise[1:] / np.sqrt(CANCELLED)
    is_flat = is_moving & (np.abs(np.diff(sums)) <= noise[1:])
    runs = np.flatnonzero(np.diff(np.r_[False, is_flat, False])).reshape(-1, 2)
    for first, last in runs[np.diff(runs)[:, 0] > 1]:
        value = sums[first + np.argmin(noise[first:last])]
        for inner, outer in ((first + 1, max(first - 3, 0)), (last - 1, min(last + 3, count - 1))):
            if abs(sums[outer] - value) <= _LOOSER[-1] * noise[inner]:
                continue
            end, blur = _end(terms_at, value, scan[[inner, outer]], noise[inner])
            is_known = np.abs(cuts.below - end).min() <= 2 * blur + ROUND_OFF_CEILING
            if blur < _SHARP * (levels[last] - levels[first]) and not is_known:
                ends.append(end)
    return Probability.of(ends)


def _end(
    terms_at: Callable[[FloatArray], FloatArray], value: float, span: FloatArray, noise: float
) -> tuple[float, float]:
    """The level between two logits at which the total leaves `value`, and how far past it the noise hides that.

    It leaves as a power of the distance, so where it passes three rising thresholds shows where it started (Aitken).
    """
    inner, outer, rows = np.full(3, span[0]), np.full(3, span[1]), np.arange(3)
    for _ in range(_ROUNDS):
        points = inner[:, None] + (outer - inner)[:, None] * np.linspace(0, 1, 17)
        has_left = np.abs(terms_at(points).sum(axis=0) - value) > noise * _LOOSER[:, None]
        has_left[:, 0], has_left[:, -1] = False, True
        first = np.argmax(has_left, axis=1)
        inner, outer = points[rows, first - 1], points[rows, first]
    levels = Probability.from_logit(outer).below
    near, far = np.diff(levels)
    hidden = near**2 / (far - near) if abs(far) > abs(near) else near
    return float(levels[0] - hidden), float(abs(hidden))
