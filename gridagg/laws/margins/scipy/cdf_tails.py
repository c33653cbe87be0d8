"""One tail of a law that has no density of its own. scipy's stand-in is a fixed difference, and noise far out."""

import math
from importlib import import_module

import numpy as np

from gridagg.caching import cached_property
from gridagg.laws.base import Law
from gridagg.laws.margins.scipy.tails import BrokenTailError, Tail
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate

_LAST_TAILS = {False: np.geomspace(1e-6, 1e-12, 4), True: np.geomspace(1e-20, 1e-80, 4)}
"""Where the tail's power is read: as far as 1 - cdf has four digits, or much further if it has all of them."""
_SETTLED = 0.02
"""A power that changes by less than this share between the last two readings is the tail's index."""
_RTOL = 1e-12
_STENCIL_HALVINGS = 3
"""scipy's differences of order eight reach in to an eighth of their step, and magnify noise accordingly."""
_SLOPE_SAFETY = 4
"""scipy's error is the change from its last halving. Beside a kink, convergence is slow and more is left."""


class CdfTail(Tail):
    """Past the last reading the tail goes on as its last power, which is too slow for any tail that is lighter."""

    @cached_property
    @quietly
    def is_accurate(self) -> bool:
        q = np.array([1e-14, 1e-22, 1e-80])
        return bool(np.allclose(self._raw_sf(self._raw_isf(q)), q, rtol=1e-9, atol=0))

    def _find_cut(self) -> None:
        tails = _LAST_TAILS[self.is_accurate]
        x = self._raw_isf(tails)
        gaps, found = x - self._centre, self._raw_sf(x)
        if not (np.isfinite(x).all() and (np.diff(gaps) > 0).all() and found[-1] > 0 and gaps[0] > 0):
            # The law ends, without saying so, where its last quantiles meet.
            self.end = float(self._raw_isf(tails[-1:] * EPSILON)[0])
            if not math.isfinite(self.end) or self._raw_sf(np.array([self.end]))[0] > self._noise:
                raise BrokenTailError("its cdf does not rise steadily to 1")
            return
        powers = -np.diff(np.log(found)) / np.diff(np.log(gaps))
        self._origin, self._cut, self.cut_mass, self._power = self._centre, float(x[-1]), float(found[-1]), powers[-1]
        self._drift = abs(powers[-1] - powers[-2]) + self._power * self._noise / found[-1] * (not self.is_accurate)
        if self._drift < _SETTLED * self._power:
            is_whole = abs(self._power - round(self._power)) <= self._drift
            self.index = round(self._power) if is_whole else float(self._power)

    @property
    def handover(self) -> float:
        return min(self._cut, self.end)

    @quietly
    def partial_moment(self, start: float, k: int) -> tuple[float, float]:
        if k >= self.index:
            return math.inf, 0.0
        middle = max(start, self.handover)
        marks = self._raw_isf(np.geomspace(0.5, max(self.cut_mass, EPSILON), 40))
        breaks = np.clip(np.r_[start, self._ladder, self._atoms, marks[np.isfinite(marks)], middle], start, middle)
        (value,), (error,) = integrate(lambda _, x: k * (x - start) ** (k - 1) * self.sf(x), breaks[None], _RTOL)
        if not self.cut_mass:
            return value, error
        if self._power - self._drift <= k:
            return value, math.inf
        rest = self._beyond(middle, start, k, self._power)
        slower = self._beyond(middle, start, k, self._power - self._drift)
        return value + rest, error + (slower - rest if math.isfinite(self.index) else slower)

    def _beyond(self, cut: float, start: float, k: int, power: float) -> float:
        """The integral of k (x - start)**(k - 1) sf(x) from `cut` on, if the tail falls by this power."""
        mass = self.cut_mass * float(self._stretch(np.array(cut))) ** -power
        lomax = np.cumprod([(cut - self._origin) * j / (power - j) for j in range(1, k + 1)])
        return mass * sum(math.comb(k, j) * (cut - start) ** (k - j) * lomax[j - 1] for j in range(1, k + 1))


@quietly
def differentiated(law: Law, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The density as the slope of the nearer tail, and its error. Steps stay clear of the law's breaks."""
    # scipy does not load this module on first use by itself.
    derivative = import_module("scipy.differentiate").derivative
    (low, high), median, found = law.support(), law._quantiles(Probability.of([0.5]))[0], np.zeros((2, *x.shape))
    fences = np.r_[-np.inf, law._breaks(), np.inf]
    for sign, tail in ((1, law._cdf), (-1, law._sf)):
        rows = (x >= low) & (x < high) & np.isfinite(x) & ((x <= median) == (sign > 0))
        after = np.searchsorted(fences, x[rows], side="right")
        behind, ahead = x[rows] - fences[after - 1], fences[after] - x[rows]
        step = (
            np.minimum(np.minimum(np.where(behind > 0, behind, np.inf), ahead), np.abs(x[rows] - median) + law._spread)
            / 8
        )
        if rows.any():
            slope = derivative(
                tail, x[rows], initial_step=step, step_direction=(behind == 0) * 1, tolerances={"rtol": 1e-10}
            )
            noise = (law._accuracy.error(law._tails(x[rows])) / step) * 2.0 ** (slope.nit + _STENCIL_HALVINGS)
            found[:, rows] = (
                np.maximum(sign * slope.df, 0),
                np.nan_to_num(_SLOPE_SAFETY * slope.error, nan=np.inf) + noise,
            )
    return found[0], found[1]
