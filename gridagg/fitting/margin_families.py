"""The families that `fit_margin` knows, as plain functions of log x: a bootstrap calls them thousands of times."""

from collections.abc import Callable
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.laws.base import LawLike
from gridagg.laws.margins.hazard import Lomax
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.logs import log_one_plus_exp

_STIRLING_FROM = 500
"""From this shape on, the terms of the gamma density's constant cancel, and Stirling's series takes their place."""
_UNDERFLOW = -690
"""A tail with a lower log is about to underflow, and its asymptote takes over."""


class MarginFamily(NamedTuple):
    """The functions take z = log(x / scale) and the shapes. The density is that of z."""

    shapes: tuple[str, ...]
    log_density: Callable[..., FloatArray]
    log_sf: Callable[..., FloatArray]
    starts: Callable[[float], list[tuple[float, ...]]]
    """From the standard deviation of log x: the shapes, and the mean of z under them."""
    build: Callable[..., LawLike]
    is_by_mean: bool = False
    """Whether z is measured from scale times shape, which a large shape leaves well determined."""


def _burr_density(z: FloatArray, c: float, d: float) -> FloatArray:
    return log(c * d) + c * z - (d + 1) * log_one_plus_exp(c * z)


def _burr_sf(z: FloatArray, c: float, d: float) -> FloatArray:
    return -d * log_one_plus_exp(c * z)


def _burr_start(spread: float, d: float) -> tuple[float, float, float]:
    c = float(np.sqrt(scipy.special.polygamma(1, [1, d]).sum())) / spread
    return c, d, float(scipy.special.digamma(1) - scipy.special.digamma(d)) / c


def _gamma_density(z: FloatArray, a: float) -> FloatArray:
    constant = (
        a * log(a) - a - lgamma(a) if a < _STIRLING_FROM else log(a / (2 * pi)) / 2 - 1 / (12 * a) + 1 / (360 * a**3)
    )
    return a * (z - np.expm1(z)) + constant


def _gamma_sf(z: FloatArray, a: float) -> FloatArray:
    x, z = a * np.exp(z), z + log(a)
    value = np.log(scipy.special.gammaincc(a, x))
    return np.where(value > _UNDERFLOW, value, (a - 1) * z - x - scipy.special.gammaln(a) - np.log1p(-(a - 1) / x))


def _gamma_start(spread: float) -> list[tuple[float, ...]]:
    a = (1 + np.sqrt(1 + 4 * spread**2)) / (2 * spread**2)
    return [(a, float(scipy.special.digamma(a)) - log(a))]


FAMILIES = {
    "lomax": MarginFamily(
        ("shape",),
        lambda z, shape: _burr_density(z, 1, shape),
        lambda z, shape: _burr_sf(z, 1, shape),
        lambda spread: [(1.0, 0.0), (6.0, -2.3)],
        Lomax,
    ),
    "lognormal": MarginFamily(
        ("s",),
        lambda z, s: -((z / s) ** 2) / 2 - log(s) - log(2 * pi) / 2,
        lambda z, s: scipy.special.log_ndtr(-z / s),
        lambda spread: [(spread, 0.0)],
        lambda **parameters: scipy.stats.lognorm(**parameters),
    ),
    "gamma": MarginFamily(
        ("a",),
        _gamma_density,
        _gamma_sf,
        _gamma_start,
        lambda **parameters: scipy.stats.gamma(**parameters),
        is_by_mean=True,
    ),
    "weibull": MarginFamily(
        ("c",),
        lambda z, c: log(c) + c * z - np.exp(c * z),
        lambda z, c: -np.exp(c * z),
        lambda spread: [(1.28 / spread, -0.45 * spread), (0.3 / spread, 0.0)],
        lambda **parameters: scipy.stats.weibull_min(**parameters),
    ),
    "loglogistic": MarginFamily(
        ("c",),
        lambda z, c: _burr_density(z, c, 1),
        lambda z, c: _burr_sf(z, c, 1),
        lambda spread: [(1.81 / spread, 0.0)],
        lambda **parameters: scipy.stats.fisk(**parameters),
    ),
    "burr": MarginFamily(
        ("c", "d"),
        _burr_density,
        _burr_sf,
        lambda spread: [_burr_start(spread, d) for d in (1.0, 0.2, 4.0)],
        lambda **parameters: scipy.stats.burr12(**parameters),
    ),
}
