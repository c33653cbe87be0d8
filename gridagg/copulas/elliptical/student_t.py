"""The t copula, with tail dependence in every corner.

With few degrees of freedom the scores overflow, so they are carried as a sign and the log of a size.
"""

from __future__ import annotations

from itertools import pairwise
from math import log, pi
from typing import Any, Self

import numpy as np
import scipy
import sympy
from numpy.polynomial import legendre

from gridagg.copulas.elliptical.base import EllipticalCopula, tau_to_linear
from gridagg.copulas.elliptical.correlation import repaired, square_root
from gridagg.copulas.elliptical.factors import ScaleAndFactor
from gridagg.copulas.elliptical.gaussian import from_tail
from gridagg.copulas.elliptical.t_scores import fast_cdf, log_scores, log_tail, rescaled
from gridagg.copulas.factor_laws import LogGamma, log_gamma_draws
from gridagg.copulas.factors import FactorModel
from gridagg.copulas.hooks import Axes
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import Array, Number, Value
from gridagg.inputs.parameters import exact, read_parameter, require
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.logs import log_one_plus_exp
from gridagg.numerics.probability import Probability

_WEDGE_BREAKS = (0, 0.9, 2.2, 4.5, 9, 17, 36)
_WEDGE_RULE = legendre.leggauss(14)


class StudentT(EllipticalCopula):
    r"""The copula of a t law. Unless a correlation is 1 or -1, it has tail dependence in every corner.

    .. math:: C(u) = t_{\nu, R}\big(t_\nu^{-1}(u_1), \dots, t_\nu^{-1}(u_d)\big)

    Kendall's tau is ``2 / pi * arcsin(corr)``, whatever `df`.

    Parameters
    ----------
    corr : number, matrix or sympy expression
        A correlation matrix, which may be singular, or one correlation for all pairs.
    df : number or sympy expression
        The degrees of freedom, above 0.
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
    >>> round(ga.StudentT(0.5, df=4).tail_dependence()[1], 4)
    0.2532
    """

    family = "student_t"
    _cdf_cost = 40

    def __init__(self, corr: Number | Array, df: Number, dim: int | None = None) -> None:
        self.df = read_parameter(df, "df, the degrees of freedom,")
        positive = require(self.df, exact(self.df) > 0, "df is {}; the degrees of freedom must be positive.")
        super().__init__(corr, dim)
        self.conditions = sympy.Tuple(*self.conditions, *positive)

    @classmethod
    def from_tau(cls, tau: Number | Array, df: Number, dim: int | None = None) -> Self:
        """The member with this Kendall's tau: its correlation is ``sin(pi * tau / 2)``.

        Parameters
        ----------
        tau : number, matrix or sympy expression
            One for all pairs, or a matrix.
        df : number or sympy expression
            The degrees of freedom, above 0.
        dim : int, optional
            The number of risks that share one correlation; by default 2.

        Returns
        -------
        StudentT
            With those correlations.

        Raises
        ------
        InputError
            If the correlations that result form no valid matrix.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.StudentT.from_tau(0.5, df=4).corr, 4)
        0.7071
        """
        return cls(tau_to_linear(tau), df, dim)._labelled_like(tau)

    @classmethod
    def repair(cls, corr: Array, df: Number, dim: int | None = None) -> Self:
        """The member with the valid correlation matrix that is nearest to `corr` (Higham 2002).

        Parameters
        ----------
        corr : matrix
            Symmetric, with a unit diagonal.
        df : number or sympy expression
            The degrees of freedom, above 0.
        dim : int, optional
            If given, it must be the number of rows.

        Returns
        -------
        StudentT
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
        ...     ga.StudentT.repair([[1, 1, 0], [1, 1, 1], [0, 1, 1]], df=4).matrix[0].round(4).tolist()
        [1.0, 0.7607, 0.1573]
        """
        return cls(repaired(corr), df, dim)._labelled_like(corr)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"corr": self.corr, "df": self.df} | super().parameters

    @property
    def _nu(self) -> float:
        return float(self.df)

    def _scores(self, p: Probability) -> FloatArray:
        sign, size = log_scores(p, self._nu)
        if (size > 300).any() and np.exp(log_tail(np.asarray(300.0), self._nu)) > 1e-15:
            raise NoMethodError(
                f"With df = {self.df} these points lie too far out for the cdf of {self.dim} risks. Use simulate()."
            )
        return sign * np.exp(np.minimum(size, 300))

    def _pair_cdf(self, p: Probability, rho: float) -> FloatArray:
        return self._owen(*log_scores(p, self._nu), p.below.sum(axis=1), rho)

    def _small_cdf(self, x: FloatArray, matrix: FloatArray) -> FloatArray:
        margins = fast_cdf(x, self._nu).sum(axis=1)
        return (
            margins
            if len(matrix) == 1
            else self._owen(np.where(x < 0, -1.0, 1.0), np.log(np.abs(x)), margins, matrix[0, 1])
        )

    def _owen(self, sign: FloatArray, size: FloatArray, margins: FloatArray, rho: float) -> FloatArray:
        """Owen's formula holds for any elliptical law, with its own wedge in place of Owen's T."""
        size, same = np.maximum(size, -70), sign.prod(axis=1)
        slopes = (same[:, None] * np.exp(size[:, ::-1] - size) - rho) / np.sqrt((1 - rho) * (1 + rho))
        wedges = np.sign(slopes) * self._wedge(size.ravel(), np.arcsinh(np.abs(slopes)).ravel()).reshape(-1, 2)
        return (margins - (same < 0)) / 2 - wedges.sum(axis=1)

    def _wedge(self, size: FloatArray, reach: FloatArray) -> FloatArray:
        """The mass of uncorrelated scores with x > exp(size) and 0 < y < x sinh(reach)."""
        total, square = np.zeros(len(size)), 2 * size - log(self._nu)
        for low, high in pairwise(_WEDGE_BREAKS):
            rows = np.flatnonzero(reach > low)
            half, base = (np.minimum(reach[rows], high) - low) / 2, square[rows]
            huge, part = np.maximum(base - 600, 0), 0.0
            ratio = np.exp(base - huge)
            for node, weight in zip(*_WEDGE_RULE, strict=True):
                stretch = np.cosh(low + half * (node + 1))
                part = part + weight * np.exp(np.log1p(ratio * stretch * stretch) * (-self._nu / 2)) / stretch
            total[rows] += half * part * np.exp(-self._nu / 2 * huge)
        return total / (2 * pi)

    def _uncorrelated_cdf(self, x: FloatArray) -> FloatArray:
        # The trapezoid rule over the common scale converges geometrically.
        scale = LogGamma(self._nu / 2)
        nodes = np.arange(scale.breaks[0], scale.breaks[-1], min(0.27, 0.6 / np.sqrt(self._nu / 2)))
        weights = scale.density(nodes) / scale.density(nodes).sum()
        values, index = np.unique(x, return_inverse=True)
        total, columns = np.zeros(len(x)), index.reshape(x.shape).T
        for node, weight in zip(nodes[weights > 1e-17], weights[weights > 1e-17], strict=True):
            total += weight * scipy.special.ndtr(values * np.exp(node / 2))[columns].prod(axis=0)
        return total

    def _radial(self, square: FloatArray) -> tuple[FloatArray, FloatArray]:
        growth = np.log1p(square / self._nu)
        return np.exp(-self._nu / 2 * growth), np.exp(growth / 2)

    def _smooth_conditional(self, given: Probability, other: Probability, rho: float) -> Probability:
        return self._given([given], other, np.array([[1, rho], [rho, 1]]))

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        return self._given([first, second], third, self.matrix)

    def _given(self, known: list[Probability], other: Probability, matrix: FloatArray) -> Probability:
        count, inverse = len(known), np.linalg.inv(matrix[:-1, :-1])
        slopes = inverse @ matrix[:-1, -1]
        x, unit = rescaled([log_scores(p, self._nu) for p in known])
        sign, size = log_scores(other, self._nu)
        square = sum(inverse[i, j] * x[i] * x[j] for i in range(count) for j in range(count))
        rest = sign * np.exp(size - unit) - sum(slope * score for slope, score in zip(slopes, x, strict=True))
        variance = (self._nu * np.exp(-2 * unit) + square) * max(1 - slopes @ matrix[:-1, -1], 1e-300)
        score = rest / np.sqrt(variance / (self._nu + count))
        return from_tail(fast_cdf(-np.abs(score), self._nu + count), score)

    def _log_density(self, p: Probability) -> FloatArray:
        nu, d = self._nu, self.dim
        sign, size = log_scores(p, nu)
        scores, unit = rescaled(list(zip(sign.T, size.T, strict=True)))
        x = np.column_stack(scores)
        square = np.log((x @ np.linalg.inv(self.matrix) * x).sum(axis=1) / nu) + 2 * unit
        # The gamma functions nearly cancel for a large df; as beta functions they do so inside scipy.
        beta, gamma = scipy.special.betaln, scipy.special.gammaln
        constant = gamma(d / 2) - beta(nu / 2, d / 2) - d * (gamma(0.5) - beta(nu / 2, 0.5))
        margins = (nu + 1) * log_one_plus_exp(2 * size - log(nu)).sum(axis=1)
        return constant + (margins - (nu + d) * log_one_plus_exp(square) - np.linalg.slogdet(self.matrix)[1]) / 2

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        points, root = rng.standard_normal((size, self.dim)), square_root(self.matrix).T.copy()
        log_scale = (log(self._nu / 2) - log_gamma_draws(self._nu / 2, size, rng))[:, None] / 2
        for start in range(0, size, 4096):
            rows = slice(start, start + 4096)
            normal = points[rows] @ root
            if log_scale[rows].max() < 300:
                points[rows] = fast_cdf(normal * np.exp(log_scale[rows]), self._nu)
            else:
                points[rows] = from_tail(
                    np.exp(log_tail(np.log(np.abs(normal)) + log_scale[rows], self._nu)), normal
                ).below
        return points

    @property
    def _score_count(self) -> int:
        return self.dim + 1

    @property
    def _draw_cost(self) -> float:
        return 1500 + 300 * self.dim

    def _from_scores(self, scores: FloatArray) -> Probability:
        p, half = Probability.from_normal(scores[:, 0]), self._nu / 2
        gamma = np.where(
            p.below < 0.5, scipy.special.gammaincinv(half, p.below), scipy.special.gammainccinv(half, p.above)
        )
        # Where the gamma variable underflows, its cdf is a pure power.
        logs = np.where(gamma > 1e-200, np.log(gamma), (p.log() + scipy.special.gammaln(half + 1)) / half)
        normal = scores[:, 1:] @ self._principal_root.T
        return from_tail(np.exp(log_tail(np.log(np.abs(normal)) + (log(half) - logs[:, None]) / 2, self._nu)), normal)

    def _factors(self, loadings: FloatArray) -> FactorModel:
        return ScaleAndFactor(loadings, self._nu)

    def _spearman_rho(self) -> Value:
        self._require_numbers()
        return self._rho if self._rho in (-1, 0, 1) else super()._spearman_rho()

    def _corner_dependence(self, upper: Axes) -> Value:
        rho, nu = self._rho * (-1) ** len(upper), exact(self.df)
        if self.free_symbols:
            return sympy.betainc_regularized((nu + 1) / 2, sympy.S.Half, 0, (1 + rho) / 2)
        return scipy.special.betainc(float(nu + 1) / 2, 0.5, float(1 + rho) / 2)
