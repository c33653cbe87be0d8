"""One tail of a continuous law known only through another library's functions.

Such functions overflow or underflow somewhere. Past that point the tail is continued as the power
that it followed before, and the drift of that power is counted as error.
"""

import math
from collections.abc import Callable

import numpy as np

from gridagg.caching import cached_property
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly
from gridagg.numerics.positions import just_below
from gridagg.numerics.quadrature import integrate
from gridagg.numerics.root_finding import first_float_where

Function = Callable[[FloatArray], FloatArray]
_FAR = 1e-4
"""From this tail on, moments are integrated from the density: there 1 - cdf still has twelve digits."""
_INDEX_NOISE = 1e-9
"""A power this near to a whole number is that number."""
_LEAST_DRIFT = 1e-14
"""Two powers may agree by chance, but each has the round-off of the logarithms that it was read from."""
_SETTLED = 1e-3
"""A power that drifts by less than this share from probe to probe is the tail's index."""
_FARTHEST = 700
"""The logarithm of the farthest probe, near the largest float."""
_RTOL = 2e-14
"""Of the integrals: just above their round-off."""
_PROBE_STEP = 4
"""Between the logarithms of the far probes."""


class BrokenTailError(Exception):
    """Says how a law's functions contradict each other."""


class Tail:
    """The upper tail of a law with these functions, upper `end` and `atoms`. `noise` is the least error of `sf`."""

    @quietly
    def __init__(self, sf: Function, isf: Function, pdf: Function, end: float, noise: float, atoms: FloatArray) -> None:
        self._raw_sf, self._raw_isf, self._pdf, self.end, self._noise = sf, isf, pdf, end, noise
        self.index, self._drift, self._cut, self.cut_mass = math.inf, 0.0, end, 0.0
        self._atoms, (self._centre, self._far) = atoms, isf(np.array([0.5, _FAR]))
        if len(atoms):
            self._centre, self._far = (max(x, atoms.max()) for x in (self._centre, self._far))
        if math.isinf(end):
            self._find_cut()

    @property
    def handover(self) -> float:
        """Where the integral of the survival function ends."""
        return min(self._far, self._cut) if math.isinf(self.end) else self.end

    def _find_cut(self) -> None:
        logs, log_pdf = self._probes()
        x = self._centre + np.exp(logs)
        outermost = max([x[-1], *self._marks])
        if len(logs) < 4:
            self._end_at_edge(outermost)
            return
        # A power of x - origin; where the cut is near, the origin is taken to be zero, as for a scale family.
        self._origin = 0.0 if 0 < self._centre < 1e3 * math.exp(logs[0]) else self._centre
        powers = -np.diff(log_pdf) / np.diff(np.log(x - self._origin)) - 1
        drifts, last = np.abs(np.diff(powers)) + _LEAST_DRIFT, len(powers) - 1
        # Where cancellation blurs the density before it fails, the cut is made while it is still a clean power.
        clean = np.flatnonzero(drifts < _SETTLED * powers[1:]) + 1
        if len(clean) and clean[-1] < last and np.abs(powers[clean[-1] :] / powers[clean[-1]] - 1).max() < 0.3:
            last = clean[np.argmin(drifts[clean - 1])]
        self._cut, self._power, self._drift = x[last + 1], powers[last], drifts[last - 1]
        local_mass = (self._cut - self._origin) * math.exp(log_pdf[last + 1])
        self.cut_mass = local_mass / self._power if self._power > 0 else 0.0
        if self._drift < _SETTLED * self._power:
            is_whole = abs(self._power - round(self._power)) < max(_INDEX_NOISE, min(3 * self._drift, 1e-5))
            self.index = round(self._power) if is_whole else float(self._power)
        if logs[-1] < _FARTHEST - 5 and (local_mass > 1e-25 or outermost > x[-1]):
            self._end_at_edge(outermost)

    def _is_usable(self, x: FloatArray) -> BoolArray:
        log_pdf = np.log(self._pdf(x))
        return np.isfinite(log_pdf) & (log_pdf > -690)

    def _probes(self) -> tuple[FloatArray, FloatArray]:
        """Logs of distances from the median, and the log density there, as far as it can be had."""
        start = float(self._raw_isf(self._share / 2)[0] - self._centre)
        if not 0 < start < math.inf:
            raise BrokenTailError("its quartiles and its median are not distinct numbers")
        self._scale = start
        logs = math.log(start) + np.r_[0:12:0.25, 12:_FARTHEST:_PROBE_STEP]
        x = self._centre + np.exp(logs := logs[logs < _FARTHEST])
        usable = self._is_usable(x)
        # Before the last quantile a vanishing density is a gap. After it, whatever follows is an artefact.
        usable &= ~np.maximum.accumulate(~usable & (x > self._marks.max(initial=self._centre)))
        usable[0] = True
        return logs[usable], np.log(self._pdf(x[usable]))

    @property
    def _share(self) -> FloatArray:
        """The mass past the centre."""
        return self._raw_sf(np.array([np.nextafter(self._centre, np.inf)])) if len(self._atoms) else np.array([0.5])

    @cached_property
    def _marks(self) -> FloatArray:
        """Far quantiles, which find a distant bump that probes would step over."""
        tails = np.geomspace(1e-2, self._noise * 100, 23 if self._noise < 1e-10 else 3)
        points = self._raw_isf(tails)
        points, tails = points[np.isfinite(points)], tails[np.isfinite(points)]
        return points[self._is_usable(points) & (np.abs(self._raw_sf(points) - tails) < tails / 2)]

    def _end_at_edge(self, inside: float) -> None:
        """The density fails with mass still to place. Keep the power only if the law's own tail confirms it there."""
        far = np.array([self._centre + (inside - self._centre) * 60])
        edge = first_float_where(lambda x: ~self._is_usable(x), np.array([inside]), far)
        before = just_below(edge)
        left, predicted = float(self._raw_sf(before)[0]), float(self.sf(before)[0])
        slack = 20 * self._noise
        is_continued = self.cut_mass and (math.isfinite(self.index) or left > slack)
        if is_continued and abs(predicted - left) < 0.02 * left + slack:
            return
        # An infinite density may leave mass in the last few floats.
        if left > slack + 1e3 * float(self._pdf(before)[0] * np.spacing(np.abs(edge) + abs(self._centre))[0]):
            raise BrokenTailError(
                f"its density ends or fails at {abs(edge[0]):.6g} with a tail of {left:.2g} still to come"
            )
        self.index, self._cut, self.cut_mass = math.inf, float(edge[0]), 0.0
        if self._pdf(before)[0] * (self._cut - self._centre) > 1e-100:
            self.end = self._cut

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
    @quietly
    def is_accurate(self) -> bool:
        """Whether the far quantiles give their probabilities back, which they do not if they rest on 1 - cdf."""
        q = np.array([1e-9, 1e-14, 1e-22])
        x = self.isf(q)
        most, least = self.sf(x + np.array([[-4], [4]]) * np.spacing(np.abs(x)))
        # The rounding of x explains a step of the survival function, but only as far as the density does.
        steepest = np.nan_to_num(self._pdf(x + np.array([[-4], [0], [4]]) * np.spacing(np.abs(x))), posinf=np.inf).max(
            axis=0
        )
        is_smooth = (most - least <= 1e-9 * q + 1e3 * steepest * np.spacing(np.abs(x))) | np.isin(x, self._atoms)
        return bool((is_smooth & (least <= q * (1 + 1e-9)) & (most >= q * (1 - 1e-9))).all())

    @cached_property
    def _ladder(self) -> FloatArray:
        points = self.isf(1 / (1 + np.exp(np.r_[-36:-9:9, -9:10:3.0])))
        return points[np.isfinite(points)]

    @quietly
    def partial_moment(self, start: float, k: int) -> tuple[float, float]:
        """E[max(X - start, 0)**k] and its error."""
        if k >= self.index:
            return math.inf, 0.0
        middle = max(start, self.handover)
        breaks = np.clip(np.r_[start, self._ladder, self._atoms, middle], start, middle)[None]
        (value,), (error,) = integrate(lambda _, x: k * (x - start) ** (k - 1) * self.sf(x), breaks, _RTOL)
        if math.isfinite(self.end):
            return value, error

        # Far out the density is more reliable than a survival function that may be 1 - cdf.
        def far(_: object, log_gap: FloatArray) -> FloatArray:
            x = middle + np.exp(log_gap)
            weight = np.log(-np.expm1(k * np.log1p(-(x - middle) / (x - start)))) + k * np.log(x - start)
            return np.nan_to_num(np.exp(weight + log_gap + np.log(self._pdf(x))))

        if self._cut > middle:
            steps = (
                math.log(max(middle - self._centre, self._scale))
                + np.r_[-36, -25, -12, -6:7:2, 10, 16, 28, 50, 90, 160, 300, 700]
            )
            steps = np.r_[steps, np.log(self._marks[self._marks > middle] - middle)]
            steps = np.minimum(steps, math.log(self._cut - middle))[None]
            (more,), (more_error,) = integrate(far, steps, _RTOL, _RTOL * value / 20)
            value, error = value + more, error + more_error
        if self.cut_mass and self._power <= k:
            # The integrand is still rising where the density fails, so any amount may lie beyond.
            return float(value), math.inf
        if self.cut_mass:
            rest = self._beyond_cut(start, middle, k)
            # The power may go on drifting as it last did, for as many probes as this part takes to die away.
            change = self._drift * (2 + 1 / (_PROBE_STEP * (self._power - k)))
            value, error = value + rest, error + rest * change / (self._power - k)
        return float(value), float(error)

    def _beyond_cut(self, start: float, middle: float, k: int) -> float:
        """Under the last power. Lengths are in a unit that keeps their own powers from overflowing."""
        cut = max(self._cut, middle)
        mass, unit = self.sf(np.array([np.nextafter(cut, np.inf)]))[0], max(cut - self._origin, cut - start)
        scale, gap, counted = np.array([cut - self._origin, cut - start, middle - start]) / unit
        lomax = np.cumprod([scale * j / (self._power - j) for j in range(1, k + 1)])
        share = sum(math.comb(k, j) * gap ** (k - j) * lomax[j - 1] for j in range(1, k + 1)) + (gap**k - counted**k)
        return float(np.nan_to_num(share * (mass ** (1 / k) * unit) ** k, posinf=np.inf))
