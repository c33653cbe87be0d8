"""Answers in closed form: weighted sums of shifted and scaled laws of one family."""

import math

import numpy as np
from scipy import special

from tests.aggregation.sweep.answer import Answer


class Family(Answer):
    """With each of `chances`, ``shift + scale * Z``, where Z has the `shapes`. All of them broadcast.

    A subclass describes Z. Only one with a `_deficit` takes negative scales.
    """

    ends = (0.0, math.inf)

    def __init__(self, *shapes, chances=1.0, shifts=0.0, scales=1.0):
        columns = np.broadcast_arrays(*(np.asarray(a, dtype=float) for a in (chances, shifts, scales, *shapes)))
        self._chances, self._shifts, self._scales, *self._shapes = (column.ravel() for column in columns)
        self._is_rising = self._scales[0] > 0
        ends = self._shifts + np.outer(self.ends, self._scales)
        self.support = float(ends.min()), float(ends.max())

    def _standard(self, x):
        z = (x - self._shifts) / self._scales
        return z, np.minimum(np.maximum(z, self.ends[0]), self.ends[1])

    def _sum(self, values):
        return float(self._chances @ values)

    def cdf(self, x):
        return self._sum((self._cdf if self._is_rising else self._sf)(self._standard(x)[1], *self._shapes))

    def sf(self, x):
        return self._sum((self._sf if self._is_rising else self._cdf)(self._standard(x)[1], *self._shapes))

    def pdf(self, x):
        z, inside = self._standard(x)
        return self._sum(np.where(z == inside, self._pdf(inside, *self._shapes), 0) / abs(self._scales))

    def stop_loss(self, x):
        if self.moment(1) == math.inf:
            return math.inf
        z, inside = self._standard(x)
        if self._is_rising:
            return self._sum(self._scales * (self._excess(inside, *self._shapes) + np.maximum(inside - z, 0)))
        return self._sum(-self._scales * self._deficit(inside, *self._shapes))

    def moment(self, k, centre=0.0):
        powers = [self._moment(j, *self._shapes) * self._scales**j for j in range(k + 1)]
        if np.isinf(powers[k]).any():
            return math.inf
        return self._sum(sum(math.comb(k, j) * (self._shifts - centre) ** (k - j) * powers[j] for j in range(k + 1)))


class Gammas(Family):
    def _cdf(self, z, a):
        return special.gammainc(a, z)

    def _sf(self, z, a):
        return special.gammaincc(a, z)

    def _pdf(self, z, a):
        return np.exp(special.xlogy(a - 1, z) - z - special.gammaln(a))

    def _excess(self, z, a):
        return a * self._sf(z, a + 1) - z * self._sf(z, a)

    def _deficit(self, z, a):
        return z * self._cdf(z, a) - a * self._cdf(z, a + 1)

    def _moment(self, k, a):
        return special.poch(a, k)


class Betas(Family):
    ends = (0.0, 1.0)

    def _cdf(self, z, a, b):
        return special.betainc(a, b, z)

    def _sf(self, z, a, b):
        return special.betaincc(a, b, z)

    def _pdf(self, z, a, b):
        return z ** (a - 1) * (1 - z) ** (b - 1) / special.beta(a, b)

    def _excess(self, z, a, b):
        return (1 - z) * self._cdf(1 - z, b, a) - b / (a + b) * self._cdf(1 - z, b + 1, a)

    def _moment(self, k, a, b):
        return special.poch(a, k) / special.poch(a + b, k)


class GammaRatios(Family):
    """Gamma(a) over an independent Gamma(b), also called beta prime."""

    def _cdf(self, z, a, b):
        return np.where(z < 1, special.betainc(a, b, z / (1 + z)), special.betaincc(b, a, 1 / (1 + z)))

    def _sf(self, z, a, b):
        return self._cdf(1 / z, b, a)

    def _pdf(self, z, a, b):
        return np.exp(special.xlogy(a - 1, z) - (a + b) * np.log1p(z) - special.betaln(a, b))

    def _excess(self, z, a, b):
        return a / (b - 1) * self._sf(z, a + 1, b - 1) - z * self._sf(z, a, b)

    def _moment(self, k, a, b):
        return np.where(k < b, special.poch(a, k) / special.poch(b - k, k), math.inf)


class Normals(Family):
    ends = (-math.inf, math.inf)

    def _cdf(self, z):
        return special.ndtr(z)

    def _sf(self, z):
        return special.ndtr(-z)

    def _pdf(self, z):
        return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    def _excess(self, z):
        return self._pdf(z) - z * self._sf(z)

    def _moment(self, k):
        return (1, 0, 1, 0)[k]


class Students(Family):
    ends = (-math.inf, math.inf)

    def _cdf(self, z, df):
        return special.stdtr(df, z)

    def _sf(self, z, df):
        return special.stdtr(df, -z)

    def _pdf(self, z, df):
        return (1 + z * z / df) ** (-(df + 1) / 2) / np.sqrt(df) / special.beta(0.5, df / 2)

    def _excess(self, z, df):
        return self._pdf(z, df) * (df + z * z) / (df - 1) - z * self._sf(z, df)

    def _moment(self, k, df):
        return np.where(k < df, (1, 0, df / (df - 2), 0)[k], math.nan)


class LogNormals(Family):
    def _cdf(self, z, sigma):
        return special.ndtr(np.log(z) / sigma)

    def _sf(self, z, sigma):
        return special.ndtr(-np.log(z) / sigma)

    def _pdf(self, z, sigma):
        return np.where(z > 0, np.exp(-((np.log(z) / sigma) ** 2) / 2) / (z * sigma * math.sqrt(2 * math.pi)), 0)

    def _excess(self, z, sigma):
        return np.exp(sigma**2 / 2) * special.ndtr(sigma - np.log(z) / sigma) - z * self._sf(z, sigma)

    def _moment(self, k, sigma):
        return np.exp((k * sigma) ** 2 / 2)


def normal_nodes(reach=14, step=1 / 16):
    """The trapezoidal rule for a standard normal variable, which for smooth integrands is good to round-off."""
    z = np.arange(-reach, reach + step, step)
    return z, step * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


class Levys(Family):
    def _cdf(self, z):
        return special.erfc((2 * z) ** -0.5)

    def _sf(self, z):
        return special.erf((2 * z) ** -0.5)

    def _pdf(self, z):
        return np.nan_to_num(np.exp(-0.5 / z - 1.5 * np.log(z)) / math.sqrt(2 * math.pi))

    def _moment(self, k):
        return math.inf if k else 1.0
