"""The far tail of a count that is too long to list."""

import math

import numpy as np

from gridagg.laws.margins.scipy.tails import Function
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.quadrature import integrate

_FARTHEST = 2.0**36
"""A long tail is followed to here, where masses from log-gammas still have four digits, and then as its power."""
_POWER_NOISE = 1e-12
"""The round-off in a power that is read from the logs of two masses."""
_DRIFT_SAFETY = 2
"""If each change in the power is at most half of the one before, the last and all later ones are within this many."""


class LongTail:
    """The masses past `last`. From a million on they change so slowly that their sum is an integral."""

    def __init__(self, pmf: Function, last: float, high: float) -> None:
        self._pmf, self._first, self._last = pmf, last + 0.5, min(high + 0.5, max(_FARTHEST, 64 * abs(last)))
        probes = self._last / 4.0 ** np.arange(3)
        powers = np.diff(np.log(self._smooth(probes))) / math.log(4) - 1
        self._power, self._drift, self.index = powers[0], abs(powers[0] - powers[1]) + _POWER_NOISE, math.inf
        self._is_endless = high > self._last and self._smooth(probes[:1])[0] > 0
        if self._is_endless and self._drift < 1e-3 * self._power:
            is_whole = abs(self._power - round(self._power)) <= 2 * self._drift + 1e-9
            self.index = round(self._power) if is_whole else float(self._power)

    def _smooth(self, x: FloatArray) -> FloatArray:
        share = x - np.floor(x)
        return self._pmf(np.floor(x)) * (1 - share) + self._pmf(np.floor(x) + 1) * share

    def power_sum(self, start: float, k: int) -> tuple[float, float]:
        """The sum of (x - start)**k times the mass, over the x past both `last` and `start`, and its error."""
        first, last = max(self._first, start), max(self._last, start)

        def terms(_: IntArray, logs: FloatArray) -> FloatArray:
            x = np.exp(logs)
            return x * np.abs(x - start) ** k * self._smooth(x)

        (value,), (error,) = integrate(terms, np.linspace(math.log(first), math.log(last), 24)[None], 1e-10)
        if not self._is_endless:
            return value, error
        if self._power - self._drift <= k:
            return value, math.inf
        mass = last * self._smooth(np.array([self._last]))[0] * (last / self._last) ** (-self._power - 1)
        powers = (math.comb(k, j) * last**j * (-start) ** (k - j) / (self._power - j) for j in range(k + 1))
        rest = mass * math.fsum(powers)
        return value + rest, error + rest * (_DRIFT_SAFETY * self._drift / (self._power - self._drift - k))
