"""The Gaussian copula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy
import sympy

from gridagg.copulas.elliptical.base import EllipticalCopula, rank_to_linear, tau_to_linear
from gridagg.copulas.elliptical.correlation import repaired, square_root
from gridagg.copulas.elliptical.factors import NormalFactor
from gridagg.copulas.factors import FactorModel
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Array, Number, Value
from gridagg.inputs.parameters import unless
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class Gaussian(EllipticalCopula):
    r"""The copula of a normal law. Unless a correlation is 1, it has no tail dependence.

    .. math:: C(u) = \Phi_R\big(\Phi^{-1}(u_1), \dots, \Phi^{-1}(u_d)\big)

    Kendall's tau is ``2 / pi * arcsin(corr)``.

    Parameters
    ----------
    corr : number, matrix or sympy expression
        A correlation matrix, which may be singular, or one correlation for all pairs.
    dim : int, optional
        The number of risks that share one correlation; by default 2.

    Raises
    ------
    InputError
        If the correlations form no valid matrix. See `repair`.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Gaussian(0.5).cdf([0.5, 0.5]), 6)
    0.333333
    >>> ga.Gaussian([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]).dim
    3
    """

    family = "gaussian"
    _cdf_cost = 6

    def __init__(self, corr: Number | Array, dim: int | None = None) -> None:
        super().__init__(corr, dim)
        self._is_independence = not self.free_symbols and bool((self.matrix == np.eye(self.dim)).all())

    @classmethod
    def from_tau(cls, tau: Number | Array, dim: int | None = None) -> Self:
        """The member with this Kendall's tau: its correlation is ``sin(pi * tau / 2)``.

        Parameters
        ----------
        tau : number, matrix or sympy expression
            One for all pairs, or a matrix.
        dim : int, optional
            The number of risks that share one correlation; by default 2.

        Returns
        -------
        Gaussian
            With those correlations.

        Raises
        ------
        InputError
            If the correlations that result form no valid matrix.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Gaussian.from_tau(0.5).corr, 4)
        0.7071
        """
        return cls(tau_to_linear(tau), dim)._labelled_like(tau)

    @classmethod
    def from_spearman(cls, rho: Number | Array, dim: int | None = None) -> Self:
        """The member with this Spearman's rho: its correlation is ``2 * sin(pi * rho / 6)``.

        Parameters
        ----------
        rho : number, matrix or sympy expression
            One for all pairs, or a matrix.
        dim : int, optional
            The number of risks that share one correlation; by default 2.

        Returns
        -------
        Gaussian
            With those correlations.

        Raises
        ------
        InputError
            If the correlations that result form no valid matrix. Not every rank matrix has a Gaussian copula.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Gaussian.from_spearman(0.5).corr, 4)
        0.5176
        """
        corr = rank_to_linear(rho, "Spearman's rho", lambda x: 2 * sympy.sin(sympy.pi * x / 6))
        return cls(corr, dim)._labelled_like(rho)

    @classmethod
    def repair(cls, corr: Array, dim: int | None = None) -> Self:
        """The member with the valid correlation matrix that is nearest to `corr` (Higham 2002).

        Parameters
        ----------
        corr : matrix
            Symmetric, with a unit diagonal.
        dim : int, optional
            If given, it must be the number of rows.

        Returns
        -------
        Gaussian
            With that matrix.

        Raises
        ------
        InputError
            If the matrix is not symmetric, or has no unit diagonal.

        Warns
        -----
        GridaggWarning
            Says how far the matrix moved, if it did.

        Examples
        --------
        >>> import warnings, gridagg as ga
        >>> with warnings.catch_warnings(action="ignore"):
        ...     ga.Gaussian.repair([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).matrix[0].round(4).tolist()
        [1.0, 0.7607, 0.1573]
        """
        return cls(repaired(corr), dim)._labelled_like(corr)

    @property
    def _rises_together(self) -> bool:
        return bool((self.matrix >= 0).all())

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Mul(*u) if self._is_independence else super()._formula(u)

    def _scores(self, p: Probability) -> FloatArray:
        return p.normal_scores()

    def _pair_cdf(self, p: Probability, rho: float) -> FloatArray:
        return self._owen(p.normal_scores(), p.below.sum(axis=1), rho)

    def _small_cdf(self, x: FloatArray, matrix: FloatArray) -> FloatArray:
        margins = scipy.special.ndtr(x).sum(axis=1)
        return margins if len(matrix) == 1 else self._owen(x, margins, matrix[0, 1])

    def _owen(self, x: FloatArray, margins: FloatArray, rho: float) -> FloatArray:
        """Owen's formula, with a zero score moved just above zero."""
        (h, k), spread = np.where(x == 0, 1e-30, x).T, np.sqrt((1 - rho) * (1 + rho))
        wedges = sum(scipy.special.owens_t(a, (b - rho * a) / (a * spread)) for a, b in ((h, k), (k, h)))
        return (margins - ((h < 0) != (k < 0))) / 2 - wedges

    def _uncorrelated_cdf(self, x: FloatArray) -> FloatArray:
        return scipy.special.ndtr(x).prod(axis=1)

    def _radial(self, square: FloatArray) -> tuple[FloatArray, float]:
        return np.exp(-square / 2), 1.0

    def _smooth_conditional(self, given: Probability, other: Probability, rho: float) -> Probability:
        return Probability.from_normal(
            (other.normal_scores() - rho * given.normal_scores()) / np.sqrt((1 - rho) * (1 + rho))
        )

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        slopes = np.linalg.solve(self.matrix[:2, :2], self.matrix[:2, 2])
        rest = third.normal_scores() - slopes[0] * first.normal_scores() - slopes[1] * second.normal_scores()
        return Probability.from_normal(rest / np.sqrt(np.maximum(1 - slopes @ self.matrix[:2, 2], 1e-300)))

    def _log_density(self, p: Probability) -> FloatArray:
        x = p.normal_scores()
        excess = np.linalg.inv(self.matrix) - np.eye(self.dim)
        return -((x @ excess * x).sum(axis=1) + np.linalg.slogdet(self.matrix)[1]) / 2

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        points, root = rng.standard_normal((size, self.dim)), square_root(self.matrix).T.copy()
        for start in range(0, size, 4096):
            block = points[start : start + 4096]
            scipy.special.ndtr(block @ root, out=block)
        return points

    def _from_scores(self, scores: FloatArray) -> Probability:
        return Probability.from_normal(scores @ self._principal_root.T)

    def _factors(self, loadings: FloatArray) -> FactorModel:
        return NormalFactor(loadings)

    def _spearman_rho(self) -> Value:
        return 6 * sympy.asin(self._rho / 2) / sympy.pi

    def _corner_dependence(self, upper: Axes) -> Value:
        return unless(0, 1, (self._rho, (-1) ** len(upper)))


def from_tail(tail: FloatArray, side: FloatArray) -> Probability:
    """A symmetric law's cdf, from its mass beyond a point and the sign of that point."""
    return Probability(np.where(side < 0, tail, 1 - tail), np.where(side < 0, 1 - tail, tail))
