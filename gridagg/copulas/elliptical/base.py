"""What the Gaussian and t copulas share. Their cdfs are integrated deterministically, unlike scipy's."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from itertools import combinations
from typing import Any, Self

import numpy as np
import sympy
from numpy.polynomial import legendre

from gridagg.algebra.rationals import is_symbolic
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula, read_dim
from gridagg.copulas.elliptical.correlation import (
    ZERO_EIGENVALUE,
    checked_correlation,
    eigen_root,
    one_factor_loadings,
    read_matrix,
)
from gridagg.copulas.factors import FactorModel
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.copulas.monotone import Comonotone, step_at
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Array, Number, Value
from gridagg.inputs.columns import matrix_labels
from gridagg.inputs.parameters import exact, is_matrix, read_parameter
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate_unit

MAX_GENERAL_DIM = 6
_QUADRATURE_ERROR = 1e-9
"""Of the cdf of three or more risks, by the shorter of the two rules. A test holds it to the longer."""
_LONG_RULE, _SHORT_RULE = 16, 9
"""Gauss points on each panel of Plackett's integral."""
_FACTOR_RTOL, _FACTOR_ATOL = 1e-10, 1e-13
"""Of an integral over the factors, which must stay inside `_QUADRATURE_ERROR`."""
_SMALL = 1e-5
"""Below this, Owen's formula for two risks has lost five digits, and the cdf is integrated instead."""
_TINY = 1e-300


class EllipticalCopula(Copula):
    """`corr` is a correlation matrix, or one correlation for all pairs of `dim` risks."""

    def __init__(self, corr: Number | Array, dim: int | None = None) -> None:
        self._labels = matrix_labels(corr)
        if is_matrix(corr):
            self.corr: Any = checked_correlation(read_matrix(corr, "correlation matrix"))
            self.dim = read_dim(len(self.corr))
            if dim not in (None, self.dim):
                raise InputError(f"The correlation matrix has {self.dim} rows, but dim is {dim}. Leave dim out.")
        else:
            self.corr, self.dim = read_parameter(corr, "The correlation"), read_dim(2 if dim is None else dim)
        if is_symbolic(self.corr) and self.corr.free_symbols:
            self.conditions = sympy.Tuple(self.corr >= sympy.Rational(-1, self.dim - 1), self.corr <= 1)
        else:
            self.has_density = bool(np.linalg.eigvalsh(self.matrix)[0] > ZERO_EIGENVALUE * self.dim)
            self._cdf_cost *= 100.0 ** min((self.dim - 1) // 2, 3)

    def _labelled_like(self, table: object) -> Self:
        """For a matrix that was made from this one, whose rows may have names."""
        self._labels = matrix_labels(table)
        return self

    @cached_property
    def matrix(self) -> FloatArray:
        """The correlation matrix."""
        if isinstance(self.corr, np.ndarray):
            return self.corr
        return checked_correlation(np.where(np.eye(self.dim, dtype=bool), 1.0, float(self.corr)))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"corr": self.corr} | ({} if isinstance(self.corr, np.ndarray) else {"dim": self.dim})

    @property
    def _rho(self) -> sympy.Expr:
        return exact(self.corr[0, 1] if isinstance(self.corr, np.ndarray) else self.corr)

    @abstractmethod
    def _pair_cdf(self, p: Probability, rho: float) -> FloatArray: ...

    @abstractmethod
    def _scores(self, p: Probability) -> FloatArray: ...

    @abstractmethod
    def _small_cdf(self, x: FloatArray, matrix: FloatArray) -> FloatArray:
        """The cdf of one or two scores, in the columns of `x`."""

    @abstractmethod
    def _uncorrelated_cdf(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _radial(self, square: FloatArray) -> tuple[FloatArray, FloatArray | float]:
        """The chance that two uncorrelated scores lie beyond this squared radius, and the others' scale there."""

    @abstractmethod
    def _smooth_conditional(self, given: Probability, other: Probability, rho: float) -> Probability: ...

    @abstractmethod
    def _factors(self, loadings: FloatArray) -> FactorModel: ...

    @cached_property
    def _principal_root(self) -> FloatArray:
        """L with L L' the matrix, and the largest columns first."""
        return eigen_root(*np.linalg.eigh(self.matrix))[:, ::-1]

    def _with_matrix(self, matrix: FloatArray, labels: tuple[str, ...] | None) -> Self:
        copula = self._from_parameters(**{k: v for k, v in self.parameters.items() if k != "dim"} | {"corr": matrix})
        copula._labels = labels
        return copula

    def _margin(self, axes: Axes) -> Self:
        if isinstance(self.corr, np.ndarray):
            return self._with_matrix(self.matrix[np.ix_(axes, axes)], self._labels_at(axes))
        return self._from_parameters(**self.parameters | {"dim": len(axes)})

    def _flip(self, axes: Axes) -> Copula:
        if len(axes) == self.dim:
            return self
        if self.dim == 2 and not isinstance(self.corr, np.ndarray):
            return self._from_parameters(**self.parameters | {"corr": -self.corr})
        if self.free_symbols:
            return super()._flip(axes)
        signs = np.where(np.isin(np.arange(self.dim), axes), -1.0, 1.0)
        return self._with_matrix(self.matrix * np.outer(signs, signs), self._labels)

    def _kendall_tau(self) -> Value:
        return 2 * sympy.asin(self._rho) / sympy.pi

    def _ridges(self) -> list[Ridge]:
        return [Probability.complement if self.matrix[0, 1] < 0 else lambda u: u]

    def _falling_axes(self) -> Axes | None:
        if self.free_symbols or (np.abs(self.matrix) < 1).any():
            return None
        return tuple(np.flatnonzero(self.matrix[0] < 0).tolist())

    @property
    def _cdf_error(self) -> float:
        return super()._cdf_error if self.dim == 2 else _QUADRATURE_ERROR

    def _factor_model(self) -> FactorModel | None:
        return self._one_factor_model

    @cached_property
    def _one_factor_model(self) -> FactorModel | None:
        loadings = one_factor_loadings(self.matrix)
        return None if loadings is None else self._factors(loadings)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        rho = float(self.matrix[0, 1])
        return (
            step_at(self._ridges()[0](given), other) if abs(rho) == 1 else self._smooth_conditional(given, other, rho)
        )

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        if upper:
            return self.flip(upper)._orthant(p.flipped(upper), (), precise)
        if (falling := self._falling_axes()) is not None:
            return Comonotone(self.dim).flip(falling)._orthant(p)
        values = p.below.min(axis=1)
        inner = (p.above > 0) & (values > 0)[:, None]
        # A coordinate at 1 drops out, which leaves a cheaper problem.
        several, whole = inner.sum(axis=1) > 1, inner.all(axis=1)
        for pattern in [*inner[whole][:1], *np.unique(inner[several & ~whole], axis=0)]:
            rows, axes = (inner == pattern).all(axis=1), np.flatnonzero(pattern)
            margin = self if pattern.all() else self._margin(tuple(axes.tolist()))
            values[rows] = margin._inner_cdf(p[rows][:, axes], precise)
        return values

    def _inner_cdf(self, p: Probability, precise: bool) -> FloatArray:
        twins = np.argwhere(np.triu(np.abs(self.matrix) == 1, 1))
        if len(twins):
            return self._cdf_with_twins(p, twins[0, 0], twins[0, 1], precise) if self.dim > 2 else self._orthant(p)
        if self.dim > 4 and (factors := self._factor_model()):
            return factors.orthant(p, (), rtol=_FACTOR_RTOL, atol=0 if precise else _FACTOR_ATOL)
        if self.dim > MAX_GENERAL_DIM:
            raise NoMethodError(
                f"Without a one-factor correlation matrix the cdf is computed for at most {MAX_GENERAL_DIM} risks, "
                f"not {self.dim}. Use simulate()."
            )
        if self.dim == 2:
            values = self._pair_cdf(p, float(self.matrix[0, 1]))
        else:
            values = self._plackett(self._scores(p), self.matrix, _LONG_RULE if precise else _SHORT_RULE)
        small = values < (_SMALL if self.dim == 2 else _SMALL**2 * 1e3)
        if precise and small.any() and (factors := self._factor_model()):
            values[small] = self._small_pair_cdf(p[small]) if self.dim == 2 else factors.orthant(p[small], (), 1e-9)
        return values

    def _small_pair_cdf(self, p: Probability) -> FloatArray:
        """The integral of the conditional cdf, in which nothing cancels."""
        p = p[np.arange(len(p.below))[:, None], np.argsort(p.below, axis=1)]

        def given_share(owner: IntArray, share: Probability) -> FloatArray:
            u = Probability.of(np.maximum(p.below[owner, 0] * share.below, _TINY))
            return self._conditional(u, p[owner, 1]).below

        return p.below[:, 0] * integrate_unit(given_share, np.zeros((len(p.below), 0)), 1e-11)[0]

    def _cdf_with_twins(self, p: Probability, i: int, j: int, precise: bool) -> FloatArray:
        """Risks i < j move as one, so j only tightens the limits on i."""
        axes = [k for k in range(self.dim) if k != j]

        def rest(limit: Probability) -> FloatArray:
            return self.margin(axes)._orthant(
                Probability.columns([limit if k == i else p[:, k] for k in axes]), (), precise
            )

        if self.matrix[i, j] > 0:
            return rest(Probability(p.below[:, [i, j]].min(axis=1), p.above[:, [i, j]].max(axis=1)))
        return np.maximum(rest(p[:, i]) - rest(p[:, j].complement()), 0)

    def _plackett(self, x: FloatArray, matrix: FloatArray, order: int) -> FloatArray:
        """The cdf of scores, by integrating its derivative as the correlations grow from 0 (Plackett; Genz)."""
        dim = len(matrix)
        if dim <= 2:
            return self._small_cdf(x, matrix)
        total = self._uncorrelated_cdf(x)
        for share, weight in zip(*_path(np.linalg.eigvalsh(matrix)[0], order), strict=True):
            current = share * matrix + (1 - share) * np.eye(dim)
            for pair in map(list, combinations(range(dim), 2)):
                if not (final := matrix[pair[0], pair[1]]):
                    continue
                rho, others = share * final, [k for k in range(dim) if k not in pair]
                slopes = np.linalg.solve(current[np.ix_(pair, pair)], current[np.ix_(pair, others)])
                left = current[np.ix_(others, others)] - current[np.ix_(others, pair)] @ slopes
                spread, (h, k) = np.sqrt(np.maximum(np.diag(left), 1e-30)), x[:, pair].T
                beyond, scale = self._radial(h**2 + (k - rho * h) ** 2 / (1 - rho**2))
                scores = (x[:, others] - x[:, pair] @ slopes) / spread / np.reshape(scale, (-1, 1))
                inner = self._plackett(scores, np.clip(left / np.outer(spread, spread), -1 + 1e-16, 1 - 1e-16), order)
                total += weight * final * beyond * inner / (2 * np.pi * np.sqrt(1 - rho**2))
        return total


def _path(least_eigenvalue: float, order: int) -> tuple[FloatArray, FloatArray]:
    """Gauss panels on [0, 1] that shrink toward 1, just past which the matrix would turn singular."""
    gaps = [1.0]
    while gaps[-1] > 1.5 * max(least_eigenvalue, 1e-11):
        gaps.append(gaps[-1] / 3)
    breaks, (nodes, weights) = 1 - np.array([*gaps, 0]), legendre.leggauss(order)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def rank_to_linear(rank: object, what: str, convert: Callable[[sympy.Expr], sympy.Expr]) -> Value | FloatArray:
    """A rank correlation, or a matrix of them, as a linear one."""
    if not is_matrix(rank):
        value = exact(read_parameter(rank, what))
        if value.is_number and abs(value) > 1:
            raise InputError(f"{what} is {rank}; it must lie in [-1, 1].")
        return convert(value) if value.free_symbols else float(convert(value))
    matrix = read_matrix(rank, f"matrix of {what}")
    return np.array([[rank_to_linear(value, what, convert) for value in row] for row in matrix])


def tau_to_linear(tau: Number | Array) -> Number | Array:
    return rank_to_linear(tau, "Kendall's tau", lambda x: sympy.sin(sympy.pi * x / 2))
