"""The pseudo-likelihood of ranks, in which a tied value is its whole interval."""

import math
from itertools import combinations

import numpy as np
import scipy

from gridagg.copulas.base import Copula, conditional_at
from gridagg.copulas.elliptical.t_scores import log_scores
from gridagg.fitting.weights import Rows
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.probability import Probability

_LEAST_LOG_DENSITY = -1e3
"""A row with no density costs this much, so that a search can leave such parameters."""
_LOST_MASS = 1e-13
"""Of a box. A difference of the cdf that is smaller has no digits left, and the density at its middle takes over."""


class Likelihood:
    """Of rows whose ranks run from `lows` to `highs`. With ties in more than two columns, it is that of all pairs."""

    def __init__(self, lows: FloatArray, highs: FloatArray) -> None:
        self.is_tied, self._dim = bool((lows < highs).any()), lows.shape[1]
        if self.is_tied and self._dim > 2:
            self._pairs = {
                axes: Likelihood(lows[:, axes], highs[:, axes]) for axes in combinations(range(self._dim), 2)
            }
            return
        self._rows: Rows = slice(None)
        if self.is_tied:
            boxes, rows = np.unique(np.hstack([lows, highs]), axis=0, return_inverse=True)
            (lows, highs), self._rows = np.hsplit(boxes, 2), rows.ravel()
        self._lows, self._highs, self._middles = lows, highs, Probability.of((lows + highs) / 2)

    def of(self, copula: Copula) -> FloatArray:
        """For each row, the log of the copula's mean density over its box."""
        if self.is_tied and self._dim > 2:
            return sum(own.of(copula.margin(axes)) for axes, own in self._pairs.items()) / (self._dim - 1)
        if copula._is_independence:
            return np.zeros(len(self._lows))[self._rows]
        widths, logs = self._highs - self._lows, np.empty(len(self._lows))
        is_plain = widths.max(axis=1) == 0
        for pattern in [(True, False), (False, True), (True, True)] * self.is_tied:
            if (rows := np.flatnonzero(((widths > 0) == pattern).all(axis=1))).size:
                masses = self._masses(copula, rows, pattern)
                logs[rows] = np.log(masses / widths[rows][:, pattern].prod(axis=1))
                is_plain[rows] = ~(masses > (_LOST_MASS if all(pattern) else 0))
        if is_plain.any():
            logs[is_plain] = copula._log_density(self._middles[is_plain] if self.is_tied else self._middles)
        return np.fmax(logs, _LEAST_LOG_DENSITY)[self._rows]

    def _masses(self, copula: Copula, rows: IntArray, pattern: tuple[bool, bool]) -> FloatArray:
        ends = np.array([self._lows[rows], self._highs[rows]])
        if all(pattern):
            corners = np.array([[ends[i, :, 0], ends[j, :, 1]] for i in (0, 1) for j in (0, 1)]).transpose(0, 2, 1)
            return np.array([1, -1, -1, 1]) @ copula._chance(Probability.of(corners.reshape(-1, 2))).reshape(4, -1)
        tied = int(pattern[1])
        given = copula if tied else copula.margin((1, 0))
        p = conditional_at(given, Probability.of(ends[:, :, 1 - tied]), Probability.of(ends[:, :, tied]))
        return p[1].surplus(p[0])


def most_likely_t_matrix(
    points: FloatArray, shares: FloatArray, df: float, start: FloatArray
) -> tuple[FloatArray, float]:
    """The correlations under a t copula with this df, and their log-likelihood. They are L L' for unit rows of L."""
    sign, size = log_scores(Probability.of(points), df)
    x, dim, total = sign * np.exp(size), points.shape[1], shares.sum()
    lower = np.tril_indices(dim)

    def misfit(entries: FloatArray) -> tuple[float, FloatArray]:
        free = np.zeros((dim, dim))
        free[lower] = entries
        root = free / (lengths := np.linalg.norm(free, axis=1, keepdims=True))
        inverse = scipy.linalg.solve_triangular(root, np.eye(dim), lower=True)
        squares = ((white := x @ inverse.T) ** 2).sum(axis=1)
        value = np.log(np.abs(np.diag(root))).sum() + (df + dim) / 2 * (shares @ np.log1p(squares / df)) / total
        slopes = inverse.T @ (np.eye(dim) - (white.T * (shares * (df + dim) / (df + squares))) @ white / total)
        return value, ((slopes - root * (slopes * root).sum(axis=1, keepdims=True)) / lengths)[lower]

    options = {"ftol": 1e-13, "gtol": 1e-8}
    found = scipy.optimize.minimize(
        misfit, np.linalg.cholesky(start)[lower], jac=True, method="L-BFGS-B", options=options
    )
    root = np.zeros((dim, dim))
    root[lower] = found.x
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    constant = math.lgamma((df + dim) / 2) + (dim - 1) * math.lgamma(df / 2) - dim * math.lgamma((df + 1) / 2)
    return root @ root.T, total * (constant - found.fun) + (df + 1) / 2 * float(
        shares @ np.log1p(x * x / df).sum(axis=1)
    )
