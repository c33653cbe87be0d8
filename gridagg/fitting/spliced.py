"""The data's own body, with a generalised Pareto tail fitted to the peaks over a threshold."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.algebra.rationals import rational
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.fitting.histogram import body_histogram
from gridagg.fitting.losses import Losses, kaplan_meier, relative_error_beyond
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.result import hessian, inverse_information
from gridagg.fitting.weights import even_sample, worth
from gridagg.inputs.aliases import Number
from gridagg.laws.margins.spliced import Spliced
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly

FEWEST_PEAKS = 10
_PEAKS_FACTOR, _PEAKS_POWER, _MOST_PEAKS_SHARE = 1.5, 2 / 3, 0.25
"""Of n losses, 1.5 n**(2/3) are peaks: a growing number, but a shrinking share."""
_LEAST_SHAPE = -0.9
"""From -1 on, the likelihood has no peak."""
_SCAN = np.r_[-1 + np.geomspace(1e-7, 0.9, 25), -np.geomspace(0.07, 1e-3, 5), np.geomspace(1e-3, 1e9, 60)]
"""Values of shape over scale, in units of the largest excess."""


class Peaks(NamedTuple):
    """The excesses over a threshold."""

    excesses: FloatArray
    weights: FloatArray
    is_known: BoolArray

    @classmethod
    def over(cls, losses: Losses, threshold: float) -> "Peaks":
        rows = losses.values > threshold
        peaks = cls(losses.values[rows] - threshold, losses.shares[rows], ~losses.censored[rows])
        if peaks.is_known.sum() < FEWEST_PEAKS or rows.all() or not np.ptp(peaks.excesses[peaks.is_known]):
            raise InputError(
                f"A spliced margin needs {FEWEST_PEAKS} or more different losses above its threshold and some below "
                f"it, but {rows.sum():,} of {len(rows):,} are above {threshold:g}. "
                "Move the threshold, or use a histogram."
            )
        return peaks

    def log_likelihood(self, shape: float, scale: float) -> float:
        hazards = np.log1p(shape * self.excesses / scale) / shape if shape else self.excesses / scale
        found = -float(self.weights @ (hazards + self.is_known * (math.log(scale) + shape * hazards)))
        return found if math.isfinite(found) else -math.inf

    @quietly
    def fitted(self) -> tuple[float, float]:
        """Given their ratio, the most likely shape and scale are known (Grimshaw), so one search does."""
        known, largest = float(self.weights @ self.is_known), float(self.excesses.max())

        def member(ratio: float) -> tuple[float, float]:
            shape = max(float(self.weights @ np.log1p(ratio * self.excesses / largest)) / known, _LEAST_SHAPE)
            return (shape, shape * largest / ratio) if shape else (0.0, float(self.weights @ self.excesses) / known)

        k = int(np.argmax([self.log_likelihood(*member(ratio)) for ratio in _SCAN]))
        ends = _SCAN[max(k - 1, 0)], _SCAN[min(k + 1, len(_SCAN) - 1)]
        options = {"xatol": 1e-9 * (ends[1] - ends[0])}
        best = scipy.optimize.minimize_scalar(lambda r: -self.log_likelihood(*member(r)), bounds=ends, options=options)
        return member(best.x)

    @quietly
    def errors(self, shape: float, scale: float) -> tuple[float, float]:
        information = hessian(
            lambda step: -self.log_likelihood(shape + step[0], scale * math.exp(step[1])), np.zeros(2), 1e-4
        )
        inverse = inverse_information(information * worth(self.weights))
        return (math.inf, math.inf) if inverse is None else (math.sqrt(inverse[0, 0]), scale * math.sqrt(inverse[1, 1]))


def usual_threshold(losses: Losses) -> float:
    """Zeros are among the values only beside gains, and count as losses no more than they do without."""
    known = np.sort(losses.values[~losses.censored])
    size = np.count_nonzero(known)
    count = max(min(_PEAKS_FACTOR * size**_PEAKS_POWER, _MOST_PEAKS_SHARE * size), FEWEST_PEAKS)
    return _threshold_below(known, round(count))


def _threshold_below(ordered: FloatArray, count: int) -> float:
    """Below so many losses. Where they are rounded, the peaks start halfway to the next value, not at the last."""
    value = ordered[max(len(ordered) - count - 1, 0)]
    first, last = np.searchsorted(ordered, value), np.searchsorted(ordered, value, side="right")
    is_rounded = last - first > 1 and last + 1 < len(ordered) and ordered[last] == ordered[last + 1]
    return float((value + ordered[last]) / 2 if is_rounded else value)


class SplicedFit(MarginFit):
    family = "spliced"

    @quietly
    def __init__(self, losses: Losses, threshold: Number | None = None) -> None:
        super().__init__(losses)
        self._given = threshold
        self._threshold = usual_threshold(losses) if threshold is None else float(rational(threshold, "The threshold"))
        self._peaks = Peaks.over(losses, self._threshold)
        self._shape, self._scale = self._peaks.fitted()
        values, beyond, _ = kaplan_meier(losses)
        body = int(np.searchsorted(values, self._threshold, side="right"))
        is_plain = losses.weights is None and not losses.censored[losses.values <= self._threshold].any()
        self._body = even_sample(values[:body], None if is_plain else -np.diff(beyond[:body], prepend=1))
        self._share = float(beyond[body - 1])
        tail = {"threshold": self._threshold, "tail_mass": self._share, "shape": self._shape, "scale": self._scale}
        self.parameters = tail | self._zero_mass
        if self._shape == _LEAST_SHAPE:
            self.doubts = (
                "The tail ends so abruptly that its shape sits on the boundary. A histogram may serve better.",
            )

    @cached_property
    def _positive_law(self) -> Spliced:
        histogram = body_histogram(self._body, self._threshold, self._share)
        return Spliced(histogram.edges, histogram.masses, self._share, self._shape, self._scale)

    @property
    def parameter_count(self) -> int:  # type: ignore[override]
        return len(self._positive_law.body.masses) + len(self.parameters) - 1

    @cached_property
    def log_likelihood(self) -> float:  # type: ignore[override]
        law, x = self._positive_law, self._losses.values
        heights = np.where(
            self._losses.censored,
            law._sf(x),
            np.where(law._mass(x) > 0, law._mass(x), law._pdf(np.nextafter(x, np.where(x > x.min(), -np.inf, np.inf)))),
        )
        return float(self._losses.shares @ np.log(np.maximum(heights, 1e-300))) + self._zeros_log_likelihood

    def _standard_errors(self) -> dict[str, float]:
        shape, scale = self._peaks.errors(self._shape, self._scale)
        share = self._share * relative_error_beyond(self._losses, self._threshold)
        return {"threshold": 0.0, "tail_mass": share, "shape": shape, "scale": scale} | self._zero_mass_error

    def _describe(self, with_errors: bool = True) -> str:
        errors = [f" ({self.stderr[name]:.2g})" * with_errors for name in ("shape", "scale")]
        tail = f"shape = {self._shape:.4g}{errors[0]}, scale = {self._scale:.5g}{errors[1]}"
        return f"the {len(self._peaks.excesses):,} losses above {self._threshold:.5g} have {tail}"

    def _refitted(self, losses: Losses) -> "SplicedFit":
        return SplicedFit(losses, self._given)

    def _log_tails(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        hazards = self._positive_law._hazard(x)
        log_sf = math.log(self._share) - hazards
        return log_sf, log_sf - math.log(self._scale) - self._shape * hazards

    def _tested_log_sf(self) -> tuple[FloatArray, BoolArray]:
        """The body is the data's own, so only the peaks can be tested."""
        return -self._positive_law._hazard(self._threshold + self._peaks.excesses), ~self._peaks.is_known


@quietly
def shapes_by_threshold(losses: Losses, count: int = 30) -> FloatArray:
    """Rows with thresholds, the share of the losses above each, the tail's shape there, and its standard error."""
    known, rows = np.sort(losses.values[~losses.censored]), []
    for k in np.unique(np.geomspace(1.5 * FEWEST_PEAKS, max(len(known) / 2, 1.5 * FEWEST_PEAKS), count).astype(int)):
        threshold = _threshold_below(known, k)
        try:
            peaks = Peaks.over(losses, threshold)
        except InputError:
            continue
        shape, scale = peaks.fitted()
        rows.append([threshold, peaks.weights.sum() / losses.count, shape, peaks.errors(shape, scale)[0]])
    if not rows:
        raise InputError(f"There are too few different losses to judge a threshold; it needs {FEWEST_PEAKS} above it.")
    return np.transpose(rows)
