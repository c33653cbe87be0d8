"""The number of claims, as a compound law needs it: by its generating function G, its range and its moments."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy

from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, ROUNDED, Accuracy
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, sum_of
from gridagg.laws.margins.scipy.base import ScipyLaw
from gridagg.laws.margins.scipy.discrete import ScipyDiscrete
from gridagg.laws.margins.scipy.probing import Distribution, scipy_arguments
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.numerics.arrays import ComplexArray, FloatArray, IntArray, quietly
from gridagg.numerics.probability import Probability

MAX_EXPECTED = 10**7
_TILTS = np.geomspace(1e-9, 80, 160)
"""At which Chernoff's bound is tried."""
_FADED = -60.0
"""The log of a power that no longer counts."""
_COUNT_SLACK = 1e-6
"""Keeps round-off in Chernoff's bound from cutting off a count that lies right on it."""
_AT_ONCE = 1024


class Counts(ABC):
    """G is taken at 1 - u, and times exp(shift), since it is near 1 and may be too small for floats."""

    given: Any
    """What a model file holds: a `Law` or a `NamedCount`."""
    mean: float
    least: float = 0
    most: float
    accuracy: Accuracy = ROUNDED
    tail_index = math.inf

    @abstractmethod
    def generating(self, u: ComplexArray, shift: ComplexArray | float = 0.0) -> ComplexArray: ...

    @abstractmethod
    def deficit(self, u: ComplexArray) -> ComplexArray:
        """1 - G, with the digits of a small u."""

    @abstractmethod
    def noise(self, u: ComplexArray, values: ComplexArray, shift: ComplexArray | float = 0.0) -> FloatArray:
        """About |G'|, where G has these `values`."""

    @abstractmethod
    def thinned(self, share: float, count: int) -> FloatArray:
        """The chances that 0, 1, ... of the claims pass a test that each passes with the chance `share`."""

    @abstractmethod
    def range(self, tails: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Counts with at most these chances below the first and above the second."""

    @abstractmethod
    def binomial_moment(self, k: int) -> Estimate:
        """E[comb(N, k)], where that is finite."""

    @abstractmethod
    def variance(self) -> Estimate: ...

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> IntArray: ...


def read_counts(frequency: object) -> Counts:
    distribution: Distribution = frequency.distribution if isinstance(frequency, ScipyLaw) else frequency
    named, given = NamedCount(distribution), scipy_arguments(distribution)
    is_plain = all(isinstance(value, int | float) for value in given.values()) and not given.get("loc")
    counts: Counts
    if named._scipy_name in ("poisson", "nbinom", "binom") and is_plain and not np.isnan(distribution.support()).any():
        counts = PanjerCounts(named)
    else:
        counts = ListedCounts(as_law(distribution, "The frequency"))
    if counts.mean > MAX_EXPECTED and counts.tail_index > 1:
        raise NoMethodError(f"The frequency has a mean of {counts.mean:g} claims; the limit is {MAX_EXPECTED:,}.")
    return counts


class NamedCount(ScipyLaw):
    """A scipy count that is never listed, since it may have millions of values."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution


class PanjerCounts(Counts):
    """G(1 - u) is (1 + beta u)**(-mean / beta): negative binomial, binomial for beta < 0, and Poisson in between."""

    given: NamedCount

    def __init__(self, named: NamedCount) -> None:
        self.given, p = named, named.parameters
        if named._scipy_name == "poisson":
            self.mean, self._beta, self.most = float(p["mu"]), 0.0, math.inf
        elif named._scipy_name == "binom":
            self.mean, self._beta, self.most = float(p["n"] * p["p"]), -float(p["p"]), p["n"]
        else:
            self._beta, self.most = (1 - p["p"]) / p["p"], math.inf
            self.mean = p["n"] * self._beta
        self.most = self.most if self.mean else 0
        self.least = self.most if self._beta == -1 else 0

    def _log(self, u: ComplexArray) -> ComplexArray:
        if not (self._beta and self.mean):
            return -self.mean * u
        logs = scipy.special.log1p(self._beta * u)
        return np.where(np.isneginf(logs.real), 1e3 * _FADED, logs) * (-self.mean / self._beta)

    def generating(self, u: ComplexArray, shift: ComplexArray | float = 0.0) -> ComplexArray:
        return np.exp(self._log(u) + shift)

    def deficit(self, u: ComplexArray) -> ComplexArray:
        return -np.expm1(self._log(u))

    def noise(self, u: ComplexArray, values: ComplexArray, shift: ComplexArray | float = 0.0) -> FloatArray:
        return self.mean * np.abs(values) / np.maximum(np.abs(1 + self._beta * u), ROUND_OFF)

    @quietly
    def thinned(self, share: float, count: int) -> FloatArray:
        k, beta = np.arange(count - 1), self._beta * share
        if beta == -1:
            return 1.0 * (np.arange(count) == self.most)
        ratios = np.where(k < self.most, (self.mean * share + beta * k) / ((1 + beta) * (k + 1)), 0)
        return np.exp(self._log(np.array(share)) + np.r_[0, np.cumsum(np.log(ratios))])

    @quietly
    def range(self, tails: FloatArray) -> tuple[FloatArray, FloatArray]:
        depths, (down, up) = -np.log(np.maximum(tails, 1e-300))[:, None], self._cumulants
        low, high = (-(down + depths) / _TILTS).max(axis=1), ((up + depths) / _TILTS).min(axis=1)
        return np.ceil(low - _COUNT_SLACK).clip(0, self.most), np.floor(high + _COUNT_SLACK).clip(0, self.most)

    @cached_property
    def _cumulants(self) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            down, up = (self._log(-np.expm1(sign * _TILTS)) for sign in (-1, 1))
        # Where 1 + beta u is lost in round-off, so is the bound.
        return np.where(1 - self._beta * np.expm1(-_TILTS) > 1e-6, down, np.inf), np.where(up >= 0, up, np.inf)

    def binomial_moment(self, k: int) -> Estimate:
        value = math.prod((self.mean + self._beta * j) / (j + 1) for j in range(k)) if k <= self.most else 0.0
        return Estimate._around(value, ROUND_OFF * k * value, "bound")

    def variance(self) -> Estimate:
        return Estimate._around(self.mean * (1 + self._beta), ROUND_OFF * self.mean * (1 + abs(self._beta)), "bound")

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        return np.asarray(self.given.distribution.rvs(size, random_state=rng), dtype=np.int64)


class ListedCounts(Counts):
    """From the law's own masses."""

    def __init__(self, law: Law) -> None:
        self.given, self._law = law, law
        if law.free_symbols or not law._is_discrete or not law._atoms().are_all:
            raise InputError(
                f"The frequency {law!r} has mass off the whole numbers. Give a count, such as scipy.stats.poisson(2)."
            )
        points, masses = law._atoms().points.copy(), law._atoms().masses
        if isinstance(law, ScipyDiscrete) and law._has_lump:
            points[-1] = np.ceil(points[-1])
        if len(wrong := points[(points < 0) | (points % 1 != 0)]) or law.support()[0] < 0:
            value = wrong[0] if len(wrong) else law.support()[0]
            raise InputError(f"The frequency has mass at {value:.15g}; it may have mass only at 0, 1, 2 and so on.")
        self.accuracy, self.tail_index, self.most = (
            law._accuracy + ROUNDED,
            law._tail_indices[1],
            float(law.support()[1]),
        )
        self.mean, self.least = float(law._moment(1)), float(law.support()[0])
        if points[-1] > 4 * MAX_EXPECTED:
            raise NoMethodError(f"The frequency reaches {points[-1]:g} claims; the limit is {4 * MAX_EXPECTED:,}.")
        self._first, self._points, self._chances = int(points[0]), points, masses / math.fsum(masses)

    @cached_property
    def _masses(self) -> FloatArray:
        return np.bincount(self._points.astype(int) - self._first, self._chances).astype(float, copy=False)

    @cached_property
    def _beyond(self) -> FloatArray:
        """P(N > k), from the first count on."""
        return np.r_[np.cumsum(self._masses[:0:-1])[::-1], 0]

    def generating(self, u: ComplexArray, shift: ComplexArray | float = 0.0) -> ComplexArray:
        logs = _log_rest(u)
        return np.exp(self._first * logs + shift + np.log(_power_series(self._masses, logs) + 0j))

    def deficit(self, u: ComplexArray) -> ComplexArray:
        logs = _log_rest(u)
        return u * np.exp(self._first * logs) * _power_series(self._beyond, logs) - np.expm1(self._first * logs)

    def noise(self, u: ComplexArray, values: ComplexArray, shift: ComplexArray | float = 0.0) -> FloatArray:
        """With the round-off of the series, which does not cancel as its terms do."""
        logs = _log_rest(u).real
        slopes = _power_series(self._masses * (self._first + np.arange(len(self._masses))), logs)
        return np.exp((self._first - 1) * logs + np.real(shift) + np.log(slopes))

    def thinned(self, share: float, count: int) -> FloatArray:
        reach = self._points * share <= 4 * count - _FADED
        points, chances = self._points[reach], self._chances[reach]
        return np.array([chances @ scipy.stats.binom.pmf(k, points, share) for k in range(count)])

    def range(self, tails: FloatArray) -> tuple[FloatArray, FloatArray]:
        p = Probability.of(tails)
        return np.floor(self._law._quantiles(p)).clip(min=self._first), np.ceil(self._law._quantiles(p.complement()))

    def binomial_moment(self, k: int) -> Estimate:
        if math.isinf(self.tail_index):
            value = float(scipy.special.comb(self._points, k) @ self._chances)
            # What the list leaves out is taken to lie within as far again as the list reaches.
            spilt = self.accuracy.upper * float(scipy.special.comb(2 * self._points[-1], k))
            return Estimate._around(value, (self.accuracy.relative + ROUND_OFF) * k * value + spilt, "bound")
        weights = np.polynomial.polynomial.polyfromroots(range(k)) / math.factorial(k)
        return sum_of(as_estimate(self._law._moment(j))._times(weight) for j, weight in enumerate(weights))

    def variance(self) -> Estimate:
        return as_estimate(self._law._variance())

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        return np.rint(self._law._sample(size, rng)).astype(np.int64)


def _log_rest(u: ComplexArray) -> ComplexArray:
    logs = scipy.special.log1p(-np.asarray(u, dtype=complex))
    return np.where(logs.real < 10 * _FADED, 10 * _FADED, logs)


def _power_series(coefficients: FloatArray, logs: ComplexArray) -> ComplexArray:
    """At exp(logs), in blocks that are products of matrices (Paterson and Stockmeyer), as far as the powers count."""
    flat = logs.ravel()
    found = np.empty(flat.shape, dtype=flat.dtype)
    for start in range(0, len(flat), _AT_ONCE):
        own = flat[start : start + _AT_ONCE]
        length = int(min(len(coefficients), 2 + _FADED / min(own.real.max(), -1e-300)))
        width = math.isqrt(length) + 1
        rows = np.pad(coefficients[:length], (0, -length % width)).reshape(-1, width)
        short, long = _powers(own, width), _powers(own * width, len(rows))
        found[start : start + _AT_ONCE] = ((rows @ short) * long).sum(axis=0)
    return found.reshape(logs.shape)


def _powers(logs: ComplexArray, count: int) -> ComplexArray:
    factors = np.tile(np.exp(logs), (count, 1))
    factors[0] = 1
    return np.cumprod(factors, axis=0)
