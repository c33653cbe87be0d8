"""One tail of a continuous law known only through another library's functions.

Such functions overflow or underflow somewhere. Past that point the tail is continued as the power
that it followed before, and the drift of that power is counted as error.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gridagg.algebra.floats import FloatArray, quietly
from gridagg.algebra.quadrature import integrate

Function = Callable[[FloatArray], FloatArray]
_FAR = 1e-4
_INDEX_NOISE = 1e-9


class Tail:
    """The upper tail of a law with these functions and this upper `end`."""

    @quietly
    def __init__(self, sf: Function, isf: Function, pdf: Function, end: float) -> None:
        self._raw_sf, self._raw_isf, self._pdf, self.end = sf, isf, pdf, end
        self.index, self._drift, self._cut, self.cut_mass = math.inf, 0.0, end, 0.0
        self._centre, self._far = isf(np.array([0.5, _FAR]))
        if math.isinf(end):
            self._find_cut()

    def _find_cut(self) -> None:
        # Distances from the median, far apart once they are large.
        start = float(self._raw_isf(np.array([0.25]))[0] - self._centre)
        logs = math.log(start) + np.r_[0:12:0.25, 12:700:4]
        logs = logs[logs < 700]
        log_pdf = np.log(self._pdf(self._centre + np.exp(logs)))
        usable = np.flatnonzero(np.isfinite(log_pdf) & (log_pdf > -690))
        last = usable[-1] if len(usable) else 0
        self._cut = self._centre + math.exp(logs[last])
        if last < 3:
            return
        # A power of x - origin; where the cut is near, the origin is taken to be zero, as for a scale family.
        x = self._centre + np.exp(logs[last - 2 : last + 1])
        self._origin = 0.0 if x[0] > 0 and 0 < self._centre < 1e3 * start else self._centre
        earlier, later = -np.diff(log_pdf[last - 2 : last + 1]) / np.diff(np.log(x - self._origin)) - 1
        self._drift, self._power = abs(later - earlier) + 1e-14, later
        self.cut_mass = (self._cut - self._origin) * math.exp(log_pdf[last]) / later if later > 0 else 0.0
        if self._drift < 1e-3 * later:
            self.index = round(later) if abs(later - round(later)) < _INDEX_NOISE else float(later)

    @quietly
    def sf(self, x: FloatArray) -> FloatArray:
        values = np.array(self._raw_sf(x), dtype=float)
        if (beyond := x > self._cut).any():
            values[beyond] = self.cut_mass and self.cut_mass * self._stretch(x[beyond]) ** -self._power
        return np.clip(np.nan_to_num(values), 0, 1)

    @quietly
    def isf(self, q: FloatArray) -> FloatArray:
        values = np.array(self._raw_isf(q), dtype=float)
        if self.cut_mass and (beyond := q < self.cut_mass).any():
            values[beyond] = self._origin + (self._cut - self._origin) * (q[beyond] / self.cut_mass) ** (
                -1 / self._power
            )
        return np.where(np.isnan(values), self.end, values)

    def _stretch(self, x: FloatArray) -> FloatArray:
        return (x - self._origin) / (self._cut - self._origin)

    @cached_property
    def probability_error(self) -> float:
        """Zero if the far quantiles give their probabilities back; else they rest on 1 - cdf."""
        if math.isfinite(self.end):
            return 0.0
        q = np.array([1e-9, 1e-14, 1e-22])
        return 0.0 if np.allclose(self.sf(self.isf(q)), q, rtol=1e-9, atol=0) else 4e-16

    @cached_property
    def _ladder(self) -> FloatArray:
        points = self.isf(1 / (1 + np.exp(np.r_[-36:-9:9, -9:10:3.0])))
        return points[np.isfinite(points)]

    @quietly
    def partial_moment(self, start: float, k: int) -> tuple[float, float]:
        """E[max(X - start, 0)**k] and its error."""
        if k >= self.index:
            return math.inf, 0.0
        middle = max(start, min(self._far, self._cut) if math.isinf(self.end) else self.end)
        breaks = np.clip(np.r_[start, self._ladder, middle], start, middle)[None]
        (value,), (error,) = integrate(lambda _, x: k * (x - start) ** (k - 1) * self.sf(x), breaks, 2e-14)
        if math.isfinite(self.end):
            return value, error

        # Far out the density is more reliable than a survival function that may be 1 - cdf.
        def far(_: object, log_gap: FloatArray) -> FloatArray:
            x = middle + np.exp(log_gap)
            weight = np.log(-np.expm1(k * np.log1p(-(x - middle) / (x - start)))) + k * np.log(x - start)
            return np.nan_to_num(np.exp(weight + log_gap + np.log(self._pdf(x))))

        if self._cut > middle:
            steps = math.log(abs(middle - self._centre)) + np.r_[-25, -12, -6:7:2, 10, 16, 28, 50, 90, 160, 300, 700]
            (more,), (more_error,) = integrate(
                far, np.minimum(steps, math.log(self._cut - middle))[None], 2e-14, 1e-15 * value
            )
            value, error = value + more, error + more_error
        if self.cut_mass and self._power > k:
            cut = max(self._cut, middle)
            mass, scale = float(self.sf(np.array([np.nextafter(cut, np.inf)]))[0]), cut - self._origin
            lomax = np.cumprod([scale * j / (self._power - j) for j in range(1, k + 1)])
            terms = [
                mass * math.comb(k, j) * np.float64(cut - start) ** (k - j) * lomax[j - 1] for j in range(1, k + 1)
            ]
            rest = np.nan_to_num(sum(terms) + mass * (np.float64(cut - start) ** k - (middle - start) ** k), posinf=0)
            value, error = value + rest, error + 8 * rest * self._drift / (self._power - k)
        return float(value), float(error)
