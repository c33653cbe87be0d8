"""What all Archimedean copulas share: C(u) = psi(phi(u1) + ... + phi(ud)).

Generators overflow at strong dependence, so every hook works with s = log t for an argument t of psi.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from math import factorial, lgamma
from typing import Self

import numpy as np
import sympy
from flint import arb

from gridagg.algebra.balls import evaluate
from gridagg.algebra.polynomials import tidy
from gridagg.algebra.rationals import whole_number
from gridagg.caching import cached_property
from gridagg.copulas.archimedean.frailty import FrailtyModel
from gridagg.copulas.base import Copula
from gridagg.copulas.factors import FactorModel
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.copulas.orthants import inclusion_exclusion
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import Array, Number, Seed, Value, ValueOrArray
from gridagg.inputs.arrays import generator, unit_array, unwrap
from gridagg.inputs.parameters import read_formula, symbols_in
from gridagg.numerics.arrays import FloatArray, IntArray, difference, quietly
from gridagg.numerics.cubic_tables import CubicTables, fitted, nodes
from gridagg.numerics.expectation import Measure
from gridagg.numerics.logs import log_sum
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate_unit
from gridagg.numerics.root_finding import find_roots
from gridagg.numerics.threads import side_by_side

ARGUMENT = sympy.Dummy("t")  # With assumptions, sympy would expand powers to decide signs.
_MANY_UPPER_AXES = 8
_FRAILTY_RTOL, _FRAILTY_ATOL = 1e-12, 1e-15
"""Of an orthant by the frailty: inside the `RELATIVE_ERROR` of one by corners, and what `_orthant` allows at most."""
_CACHED_DRAWS = 2**15
"""Blocks that fit the processor's cache halve the time."""
_LEVEL = sympy.Dummy("w")
MAX_KENDALL_DIM = 10
MAX_RADIAL_DIM = 200
_RADIAL_REACH, _RADIAL_ERROR = 7.0, 1e-6
"""In normal scores, and of the log of the radius: far below the error of any figure from such draws."""


class ArchimedeanCopula(Copula):
    """An exchangeable copula from a generator phi that falls to phi(1) = 0, and its inverse psi."""

    _is_strict = True
    """Whether phi(0) is infinite. If not, the copula has no mass below a surface."""

    def kendall_function(self, w: Number | Array) -> ValueOrArray:
        r"""The Kendall distribution function P(C(U) <= w), in the copula's own dimension d.

        .. math:: K(w) = w + \sum_{k=1}^{d-1} \frac{(-\varphi(w))^k}{k!}\, \psi^{(k)}(\varphi(w))

        Here psi is the inverse of the generator phi.

        Parameters
        ----------
        w : number, array or sympy expression
            From 0 to 1. A generator of your own takes a positive `w` below 1e-304 as about 1e-304.

        Returns
        -------
        float, ndarray or sympy expression
            With a symbol for `w` or for a parameter, a formula for 0 < w < 1.

        Raises
        ------
        InputError
            If `w` lies outside [0, 1], or a formula is asked for more than ten risks.

        Examples
        --------
        >>> import sympy, gridagg as ga
        >>> round(ga.Clayton(1).kendall_function(0.5), 6)
        0.75
        >>> ga.Gumbel(2).kendall_function(sympy.Symbol("w"))
        -w*log(w)/2 + w
        """
        if symbols_in(w) or self.free_symbols:
            if (point := read_formula(w, "The argument of the Kendall function")).is_number:
                unit_array(float(point), "The argument of the Kendall function")
            return (
                point if point == 1 or (point == 0 and self._is_strict) else self._kendall_formula().subs(_LEVEL, point)
            )
        level = unit_array(w, "The argument of the Kendall function")
        inner = quietly(lambda: self._radial_sf(self._log_phi(Probability.of(np.where(level == 0, 1e-300, level)))))()
        # Without a density, the value just above 0 has settled. With one, it may still be falling like w**0.001.
        if (level == 0).any() and (self._is_strict or self.has_density):
            inner = np.where(level == 0, self._kendall_at_zero(), inner)
        return unwrap(np.where(level == 1, level, inner))

    def _kendall_at_zero(self) -> float:
        """Its limit there, for a generator that is strict or seems to give a density."""
        if self._is_strict or self.dim > MAX_KENDALL_DIM:
            return 0.0
        return float(sympy.limit(self._kendall_formula(), _LEVEL, 0, "+"))

    def _kendall_formula(self) -> sympy.Expr:
        """w plus the terms (-phi)**k psi^(k)(phi) / k!, in which each derivative of psi follows from the last."""
        if self.dim > MAX_KENDALL_DIM:
            raise NoMethodError(f"The Kendall function is a formula for at most {MAX_KENDALL_DIM} risks. Give numbers.")
        phi, derivative, terms = self._phi_formula(_LEVEL), _LEVEL, []
        for k in range(1, self.dim):
            derivative = tidy(derivative.diff(_LEVEL) / phi.diff(_LEVEL))
            terms.append(tidy((-phi) ** k * derivative / factorial(k)))
        return _LEVEL + sympy.Add(*terms)

    def sample_by_kendall_function(self, size: int, rng: Seed = None) -> FloatArray:
        """Independent draws by a method that serves any generator. `sample` is faster where there is a frailty.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. Without it, each call draws differently.

        Returns
        -------
        ndarray
            Of shape (size, dim).

        Raises
        ------
        InputError
            If the size is negative, or a parameter is a symbol.

        References
        ----------
        Wu, Valdez and Sherris (2006), *Simulating Exchangeable Multivariate Archimedean Copulas and its Applications*.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Frank(5, dim=3).sample_by_kendall_function(1000, rng=0).shape
        (1000, 3)
        """
        self._require_numbers()
        return quietly(self._sample_radially)(whole_number(size, "The size", least=0), generator(rng))

    @abstractmethod
    def _log_phi(self, u: Probability) -> FloatArray: ...

    @abstractmethod
    def _psi(self, s: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _psi_complement(self, s: FloatArray) -> FloatArray:
        """1 - psi, without cancellation."""

    @abstractmethod
    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        """The log of the size of psi's derivative of order k >= 1."""

    @abstractmethod
    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        """log(psi'(t + a) / psi'(t)) from the logs of t and a, accurate also where it is near 0."""

    @abstractmethod
    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr: ...

    def _frailty(self) -> tuple[Measure, float] | None:
        """The law of log V less a shift, and that shift, where psi is the Laplace transform of V."""
        return None

    def _sample_log_frailty(self, size: int, rng: np.random.Generator) -> FloatArray | None:
        return None

    def _with_dim(self, dim: int) -> Self:
        return self if dim == self.dim else self._from_parameters(**self.parameters | {"dim": dim})

    def _inverse(self, s: FloatArray) -> Probability:
        return Probability(self._psi(s), self._psi_complement(s))

    def _joint(self, p: Probability) -> Probability:
        """The cdf and its complement."""
        return self._inverse(log_sum(self._log_phi(p)))

    def _ball_cdf(self, u: list[arb]) -> arb:
        inner = [x for x in u if not x == 1]  # noqa: SIM201 (for balls, != means "certainly different")
        if len(inner) < 2:
            return inner[0] if inner else arb(1)
        return self._ball_psi(sum(evaluate(self._phi_of_argument, {ARGUMENT: x}) for x in inner))

    def _ball_psi(self, t: arb) -> arb:
        return evaluate(self._psi_of_argument, {ARGUMENT: t})

    @cached_property
    def _phi_of_argument(self) -> sympy.Expr:
        return self._bit_for_bit()._phi_formula(ARGUMENT)

    @cached_property
    def _psi_of_argument(self) -> sympy.Expr:
        return self._bit_for_bit()._psi_formula(ARGUMENT)

    def _bit_for_bit(self) -> Self:
        """This copula with a float parameter as the binary number that the float hooks use."""
        return self

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        if not upper:
            return self._psi(log_sum(self._log_phi(p)))
        # Inclusion and exclusion has 2**len(upper) terms per point; the frailty's integral is shared by all points.
        is_long = len(upper) > 4 and len(p.below) * 2 ** len(upper) > 2**_MANY_UPPER_AXES
        if is_long and (factors := self._factor_model()):
            return factors.orthant(p, upper, rtol=_FRAILTY_RTOL, atol=0 if precise else _FRAILTY_ATOL)
        refined = self._ball_cdf if precise or len(upper) > _MANY_UPPER_AXES else None
        return inclusion_exclusion(self._joint, refined, p, upper, exchangeable=True)

    def _cell_masses(self, edges: Sequence[Probability]) -> FloatArray:
        logs = [self._log_phi(row) for row in edges]
        if all((np.abs(s[np.isfinite(s)]) < 600).all() for s in logs) and self._is_strict:
            return difference(self._psi(np.log(reduce(np.add.outer, map(np.exp, logs)))))
        return difference(self._psi(reduce(np.logaddexp.outer, logs)))

    def _log_density(self, p: Probability) -> FloatArray:
        s = self._log_phi(p)
        return self._log_derivative(log_sum(s), self.dim) - self._log_derivative(s, 1).sum(axis=-1)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        return Probability.from_log(np.minimum(self._log_slope_ratio(self._log_phi(given), self._log_phi(other)), 0))

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        s = np.logaddexp(self._log_phi(first), self._log_phi(second))
        ratio = self._log_derivative(np.logaddexp(s, self._log_phi(third)), 2) - self._log_derivative(s, 2)
        return Probability.from_log(np.minimum(np.where(np.isnan(ratio), -np.inf, ratio), 0))

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return self._psi_formula(sympy.Add(*(self._phi_formula(x) for x in u if x != 1)))

    def _margin(self, axes: Axes) -> Copula:
        return self._with_dim(len(axes))

    def _ridges(self) -> list[Ridge]:
        def zero_curve(u: Probability) -> Probability:
            return self._inverse(np.log(-np.expm1(self._log_phi(u))))

        return [lambda u: u, Probability.complement if self._is_strict else zero_curve]

    @property
    def _rises_together(self) -> bool:
        return self._is_independence or self._factor_model() is not None

    def _factor_model(self) -> FactorModel | None:
        return self._frailty_model

    @cached_property
    def _frailty_model(self) -> FactorModel | None:
        frailty = quietly(self._frailty)()
        return frailty and FrailtyModel(self._log_phi, *frailty)

    def _kendall_tau(self) -> Value:
        def ratio(_: IntArray, u: Probability) -> FloatArray:
            s = self._log_phi(u)
            return np.exp(s + self._log_derivative(s, 1))

        return 1 - 4 * integrate_unit(ratio, np.zeros((1, 0)), 1e-13)[0][0]

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        log_frailty = self._sample_log_frailty(size, rng)
        if log_frailty is None:
            return self._sample_radially(size, rng)
        points = rng.standard_exponential((size, self.dim))
        step = max(_CACHED_DRAWS // self.dim, 1)

        def transform(start: int) -> None:
            rows = slice(start, start + step)
            points[rows] = self._psi(np.log(points[rows]) - log_frailty[rows, None])

        side_by_side(transform, range(0, size, step))
        return points

    def _radial_sf(self, s: FloatArray) -> FloatArray:
        """P(phi(U1) + ... + phi(Ud) >= t), which is the Kendall function at psi(t)."""
        terms = (np.exp(self._log_derivative(s, k) + k * s - lgamma(k + 1)) for k in range(1, self.dim))
        return np.minimum(self._psi(s) + sum(terms), 1)

    def _sample_radially(self, size: int, rng: np.random.Generator) -> FloatArray:
        # Their products of powers of uniforms are a uniform point on the simplex, drawn here directly.
        shares = rng.standard_exponential((size, self.dim))
        radii = self._log_radii(rng.random(size))
        return self._psi(radii[:, None] + np.log(shares / shares.sum(axis=1, keepdims=True)))

    def _log_radii(self, wanted: FloatArray) -> FloatArray:
        """Where `_radial_sf` has these values."""
        table, known = self._radial_ladder
        after = np.searchsorted(-known, -wanted)
        inner, s = (after > 0) & (after < len(table)), table[np.minimum(after, len(table) - 1)]
        bracket = table[after[inner] - 1], table[after[inner]]
        s[inner] = find_roots(lambda x, w: self._radial_sf(x) / w - 1, bracket, wanted[inner])
        return s

    @cached_property
    def _radial_ladder(self) -> tuple[FloatArray, FloatArray]:
        table = self._log_phi(Probability.from_logit(np.r_[np.arange(60, -60, -0.25), np.arange(-60, -700, -4)]))
        return table, np.minimum.accumulate(self._radial_sf(table))

    @property
    def _score_count(self) -> int:
        return self.dim + 1

    @property
    def _draw_cost(self) -> float:
        return 150 * self.dim

    def _from_scores(self, scores: FloatArray) -> Probability:
        shares = -Probability.from_normal(scores[:, 1:]).log()
        return self._inverse(
            self._radius_table(scores[None, :, 0]).T + np.log(shares / shares.sum(axis=1, keepdims=True))
        )

    def _radii_at(self, scores: FloatArray) -> FloatArray:
        return self._log_radii(Probability.from_normal(scores).below)

    @cached_property
    def _radius_table(self) -> CubicTables:
        if self.dim > MAX_RADIAL_DIM:
            raise NoMethodError(f"This is computed for at most {MAX_RADIAL_DIM} risks under {self!r}. Use simulate().")
        radii = self._radii_at(nodes(_RADIAL_REACH))
        return CubicTables([fitted(self._radii_at, radii, np.ones(len(radii)), _RADIAL_ERROR)])
