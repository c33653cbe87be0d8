"""The laws of common factors: the normal, and frailties V as laws of log V.

Each reaches out to a mass of about 1e-40, so that far corners of a copula keep their digits.
"""

from collections.abc import Callable
from math import lgamma, log, pi

import numpy as np
import scipy

from gridagg.caching import cached_property
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.expectation import Measure, gauss_legendre

FACTOR_TAIL = 1e-38
"""The mass that a factor's law leaves out, at the most."""
_DEPTH = 92.0  # exp(-92) is 1e-40.
_CLOSE_ENOUGH = 1e-4
"""For the end of a panel, which need only be about where the density has fallen so far."""


class StandardNormal(Measure):
    breaks = np.linspace(-37.5, 37.5, 76)

    def density(self, y: FloatArray) -> FloatArray:
        return np.exp(-y * y / 2) / np.sqrt(2 * pi)


class LogGamma(Measure):
    """log(V / shape), for V gamma with that shape. Centred so that a huge shape keeps its digits."""

    def __init__(self, shape: float) -> None:
        self.shape = shape

    @cached_property
    def breaks(self) -> FloatArray:  # type: ignore[override]
        drops = np.arange(1, 38) ** 2 / 2 / self.shape
        # Newton's method on the convex exp(y) - 1 - y, from outside on either side.
        roots, drops = np.r_[-np.sqrt(2 * drops) - drops, np.log1p(np.sqrt(2 * drops) + drops)], np.tile(drops, 2)
        for _ in range(40):
            roots -= (step := (_excess(roots) - drops) / np.expm1(roots))
            if (np.abs(step) <= _CLOSE_ENOUGH * np.minimum(np.abs(roots), 1)).all():
                break
        bends = np.arange(-40.0, 3) - log(self.shape) if self.shape < 3 else np.zeros(1)
        return np.unique(np.r_[roots, 0, bends[bends > roots.min()]])

    @cached_property
    def _total(self) -> float:
        points, weights = gauss_legendre(self.breaks)
        return float(weights @ np.exp(-self.shape * _excess(points)))

    def density(self, y: FloatArray) -> FloatArray:
        return np.exp(-self.shape * _excess(y)) / self._total


def _excess(y: FloatArray) -> FloatArray:
    """exp(y) - 1 - y, by its series where the difference would cancel."""
    series = y * y * np.polyval([1 / 40320, 1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2], y)
    return np.where(np.abs(y) < 0.03, series, np.expm1(y) - y)


class LogStable(Measure):
    """log V, for V positive stable with Laplace transform exp(-t**alpha), 0 < alpha < 1.

    By Kanter's representation, z = log V * alpha / (1 - alpha) is log A(U) - log E, with U uniform on
    (0, pi) and E exponential.
    """

    _STEPS = np.array([-42.0, -20, -8, -2, 0.5, 2, 4.2])

    @quietly
    def __init__(self, alpha: float) -> None:
        self.alpha, self._ratio = alpha, (1 - alpha) / alpha
        # Tabulating log A against the logit of U / pi tells each integral where its integrand lives.
        self._logits = np.r_[np.arange(-40.0, -6, 2), np.arange(-6, 60, 0.25)]
        self._log_a = np.maximum.accumulate(self._kanter(self._logits))
        self._series_from = 1 / alpha
        start = self._log_a[0]
        body = self._ratio * (start + np.r_[-4.6, -3, -1.5, 0, 1.5, 3 * 1.6 ** np.arange(80)])
        tail = np.r_[1, 2, 4, np.arange(8, _DEPTH + 8, 8)] / alpha
        self.breaks = np.r_[body[body < tail[0]], tail]

    @quietly
    def density(self, y: FloatArray) -> FloatArray:
        far, result = y >= self._series_from, np.empty(y.shape)
        result[far] = np.vander(np.exp(-self.alpha * y[far]), len(self._series)) @ self._series
        if not far.all():
            z = y[~far, None] / self._ratio
            cuts = self._invert_kanter(z + self._STEPS)
            fixed = np.clip([-20.0, -9, -3, 0, 3], cuts[:, :1], cuts[:, -1:])
            logits, weights = gauss_legendre(np.sort(np.hstack([cuts, fixed]), axis=1))
            gap = self._kanter(logits) - z
            result[~far] = (weights * np.exp(gap - np.exp(gap)) / (2 + 2 * np.cosh(logits))).sum(axis=1) / self._ratio
        return result

    @cached_property
    def _series(self) -> FloatArray:
        """Of the density in powers of V**-alpha, the highest first."""
        k, alpha = np.arange(39, 0, -1), self.alpha
        sines = np.sin(pi * k * (1 - alpha)) if alpha > 0.5 else (-1.0) ** (k + 1) * np.sin(pi * k * alpha)
        return np.r_[sines * np.exp([lgamma(alpha * j + 1) - lgamma(j + 1) for j in k]) / pi, 0]

    def _invert_kanter(self, targets: FloatArray) -> FloatArray:
        """The logits at which log A is within about 0.1 of `targets`."""
        if self._ratio > 0.5:
            return np.interp(targets, self._log_a, self._logits)
        after = np.searchsorted(self._log_a, targets).clip(1, len(self._logits) - 1)
        low, high = self._logits[after - 1], self._logits[after]
        for _ in range(6 + int(-np.log2(self._ratio))):
            reached = self._kanter(middle := (low + high) / 2) >= targets
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def _kanter(self, logits: FloatArray) -> FloatArray:
        a, u, rest = self.alpha, pi / (1 + np.exp(-logits)), pi / (1 + np.exp(logits))
        # sin(a u) / sin(u) is near 1 when a is, and its log is divided by 1 - a: take the difference exactly.
        change = -2 * np.cos((1 + a) * u / 2) * np.sin((1 - a) * u / 2) / (sine := np.sin(np.minimum(u, rest)))
        log_ratio = np.log1p(change) if a > 0.5 else np.log(np.sin(a * u) / sine)
        return log_ratio / self._ratio + np.log(np.sin(np.minimum((1 - a) * u, rest + a * u)) / sine)


class LogCount(Measure):
    """log V, for V on 1, 2, ... with a mass function that is smooth in between, and may reach very far.

    A smooth window hands the sum over to an integral. By Poisson's summation formula the two then
    agree to 1e-19, for any integrand that is smooth on the scale of one step.
    """

    _CENTRE, _WIDTH = 16.0, 1.5

    def __init__(self, weighted_mass: Callable[[FloatArray], FloatArray], far_breaks: FloatArray) -> None:
        """`weighted_mass` gives k P(V = k) from log k; `far_breaks` are panels on which that is smooth."""
        self._weighted_mass = weighted_mass
        near = np.r_[-0.5, np.log([3, 8, 12, 16, 20, 24, 32, 64, 256])]
        self.breaks = np.r_[near, far_breaks[far_breaks > near[-1]]]

    def atoms(self) -> tuple[FloatArray, FloatArray]:
        k = np.arange(1.0, 30)
        return np.log(k), self._weighted_mass(np.log(k)) / k * scipy.special.ndtr((self._CENTRE - k) / self._WIDTH)

    def density(self, y: FloatArray) -> FloatArray:
        window = scipy.special.ndtr((np.exp(np.minimum(y, 10)) - self._CENTRE) / self._WIDTH)
        return np.where(y > log(3), self._weighted_mass(np.maximum(y, 1)) * window, 0)


def power_tail_breaks(exponent: float) -> FloatArray:
    """Panels in log V for a tail that falls like V**-exponent."""
    return np.unique(np.r_[8, 12, 20, 40, np.arange(8, _DEPTH + 8, 8) / exponent])


def log_gamma_draws(shape: float, size: int, rng: np.random.Generator) -> FloatArray:
    """Logs of gamma draws. With a small shape the draws themselves would underflow."""
    if shape >= 1:
        return np.log(rng.standard_gamma(shape, size))
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def log_stable_draws(alpha: float, size: int, rng: np.random.Generator) -> FloatArray:
    """Logs of positive stable draws, by Kanter's representation."""
    if alpha == 1:
        return np.zeros(size)
    u = pi * (1 - rng.random(size))
    sine, rest = np.sin(u), np.sin((1 - alpha) * u) / rng.standard_exponential(size)
    return np.log(np.sin(alpha * u) / sine) + np.log(rest / sine) * ((1 - alpha) / alpha)


def log_geometric_draws(log_rate: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Logs of ``ceil(E / rate)`` for E exponential: geometric draws that may be too large for a float."""
    logs = np.log(rng.standard_exponential(len(log_rate))) - log_rate
    return np.where(logs > 37, logs, np.log(np.floor(np.exp(logs)) + 1))
