"""One tail of a law that has no density of its own. scipy's stand-in is a fixed difference, and noise far out."""

import math

import numpy as np

from gridagg.caching import cached_property
from gridagg.laws.margins.scipy.tails import BrokenTailError, Tail
from gridagg.numerics.arrays import EPSILON, quietly
from gridagg.numerics.quadrature import integrate

_LAST_TAILS = {False: np.geomspace(1e-6, 1e-12, 4), True: np.geomspace(1e-20, 1e-80, 4)}
"""Where the tail's power is read: as far as 1 - cdf has four digits, or much further if it has all of them."""
_SETTLED = 0.02
"""A power that changes by less than this share between the last two readings is the tail's index."""
_RTOL = 1e-12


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
