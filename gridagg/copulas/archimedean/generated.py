"""An Archimedean copula from a user's generator.

An arbitrary formula can overflow or cancel anywhere. So it is evaluated in ball arithmetic, once,
and the results are kept as piecewise polynomials in the logit of u.
"""

from __future__ import annotations

from math import lgamma
from typing import Any

import numpy as np
import sympy
from flint import arb, arb_series

from gridagg.algebra.balls import evaluate, refine, unit_ball
from gridagg.algebra.equations import inverse
from gridagg.algebra.polynomials import tidy
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.copulas.archimedean.base import ARGUMENT, ArchimedeanCopula
from gridagg.copulas.base import read_dim
from gridagg.copulas.hooks import Axes
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import SympyExpression, Value
from gridagg.inputs.parameters import read_formula
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.chebyshev import PiecewiseChebyshev
from gridagg.numerics.probability import Probability
from gridagg.numerics.root_finding import first_float_where

MAX_GENERATED_DIM = 20
_HALF_BREAKS = np.array([1.5, 3, 6, 10, 16, 25, 40, 70, 130, 250, 450, 700])
_VANISHING = -1e9
"""Stands for the log of a derivative that is zero."""


class Archimedean(ArchimedeanCopula):
    r"""The Archimedean copula of a generator of your own.

    .. math:: C(u) = \varphi^{-1}\big(\varphi(u_1) + \dots + \varphi(u_d)\big)

    The signs of the inverse's derivatives are checked, up to order `dim`, at several hundred points. That is a test
    and not a proof.

    Parameters
    ----------
    generator : sympy expression
        The function phi, which falls to phi(1) = 0. Further symbols are parameters, which `subs` gives values.
    dim : int
        The number of risks, at most 20.
    variable : sympy.Symbol, optional
        Which symbol is phi's own, if neither phi(1) = 0 nor the name t or u says.

    Raises
    ------
    InputError
        If it is no generator in this dimension.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import sympy, gridagg as ga
    >>> t = sympy.Symbol("t")
    >>> round(ga.Archimedean(1 / t - 1).cdf([0.5, 0.5]), 6)
    0.333333
    """

    family = "archimedean"
    _cdf_cost = 10

    @quietly
    def __init__(self, generator: SympyExpression, dim: int = 2, *, variable: sympy.Symbol | None = None) -> None:
        self.dim = read_dim(dim)
        if not isinstance(generator, sympy.Expr) or not generator.free_symbols:
            raise InputError(
                f"The generator is {generator!r}; it must be a sympy expression in one symbol, such as 1/t - 1."
            )
        if self.dim > MAX_GENERATED_DIM:
            raise InputError(f"dim is {dim}; a generator of your own serves at most {MAX_GENERATED_DIM} risks.")
        self.generator, self._symbol = read_formula(generator, "The generator"), _variable(generator, variable)
        self._phi = self.generator
        if self.free_symbols:
            self._adopt_symbols()
            return
        self._check_ends()
        self._table = PiecewiseChebyshev(self._rows, self._usable_breaks())
        far, farther = (
            np.array([self._table(self._table.breaks[0] / c, k) for k in range(self.dim + 1)]) for c in (2, 1)
        )
        # Where phi(0) is finite, psi reaches 0, and must do so with its first dim - 2 derivatives.
        vanishes = self._is_strict | (farther < far - 1e-6)
        if not vanishes[1 : self.dim - 1].all():
            raise self._invalid("its inverse does not reach 0 smoothly enough")
        self.has_density = bool(vanishes[self.dim - 1] and self._table(np.zeros(()), self.dim) > _VANISHING / 2)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"generator": self.generator, "dim": self.dim} | (
            {"variable": self._symbol} if self.free_symbols else {}
        )

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return self.generator.free_symbols - {self._symbol}

    def _adopt_symbols(self) -> None:
        """The derivatives' signs are checked once the parameters have values. Until then only the ends are."""
        unsigned = {s: sympy.Dummy(positive=True) for s in self.free_symbols if not (s.is_positive or s.is_negative)}
        if not _vanishes_at_one(self.generator, self._symbol):
            raise self._invalid("it is not 0 at 1")
        at_zero = self._phi.subs(self._symbol, 0)
        if any(power.base in (0, sympy.zoo) for power in at_zero.atoms(sympy.Pow)):
            # Whether it is finite depends on an exponent's sign, which is taken to be plus unless it says not.
            self.conditions = sympy.Tuple(*(symbol > 0 for symbol in unsigned))
            at_zero = self._phi.xreplace(unsigned).subs(self._symbol, 0).xreplace({d: s for s, d in unsigned.items()})
        self._is_strict = at_zero.has(sympy.zoo, sympy.oo, -sympy.oo, sympy.nan)
        self._phi = self._phi if self._is_strict else self._phi / at_zero

    def _invalid(self, reason: str) -> InputError:
        return InputError(
            f"{self.generator} is not a generator in dimension {self.dim}: {reason}. It must fall to phi(1) = 0, "
            f"and the derivatives of its inverse must alternate in sign up to order {self.dim}."
        )

    def _check_ends(self) -> None:
        at_one = sympy.limit(self._phi, self._symbol, 1, "-") if self._phi.subs(self._symbol, 1) != 0 else 0
        if at_one != 0:
            raise self._invalid(f"it is {at_one} at 1. If this is the inverse generator psi, give its inverse")
        at_zero = sympy.limit(self._phi, self._symbol, 0, "+")
        if not at_zero.is_extended_positive:
            raise self._invalid(f"it is {at_zero} at 0")
        self._is_strict = at_zero is sympy.oo
        self._phi = self._phi if self._is_strict else self._phi / at_zero

    def _usable_breaks(self) -> FloatArray:
        """The range of logits in which the logs stay moderate: some generators grow like exp(1 / u)."""
        kept = [0.0]
        for side in (-1, 1):
            for logit in side * _HALF_BREAKS:
                row = self._row(logit)
                kept.append(logit)
                if np.abs(row[row != _VANISHING]).max() > 1e5:
                    break
        return np.sort(kept)

    def _rows(self, logits: FloatArray) -> FloatArray:
        return np.array([self._row(float(logit)) for logit in logits.ravel()]).T.reshape(-1, *logits.shape)

    def _row(self, logit: float) -> FloatArray:
        """A rising function of phi(u), then the logs of the sizes of psi's derivatives there."""
        attempts = iter(range(100))

        def attempt() -> FloatArray | None:
            patient, u = next(attempts) < 3, 1 / (1 + arb(-logit).exp())
            series = evaluate(self._phi, {self._symbol: arb_series([u, 1])})
            value, *rest = series.coeffs() or [arb(0)]
            if not rest or value < 0 or rest[0] > 0 or not (patient or value.is_finite()):
                raise self._invalid(f"it is not positive and falling at {float(u):.6g}")
            if not rest[0] < 0:
                return None
            terms = [*arb_series([0, *rest]).reversion().coeffs(), *[arb(0)] * self.dim][1 : self.dim + 1]
            logs = [value.log() if self._is_strict else -(-value.log()).log()]
            for k, term in enumerate(terms, 1):
                if (-1) ** k * term < 0:
                    raise self._invalid(f"its inverse's derivative of order {k} has the wrong sign at {float(u):.6g}")
                zero = term.is_zero() or (term.contains(0) and not patient)
                logs.append(arb(_VANISHING) if zero else abs(term).log() + lgamma(k + 1))
            return np.array(logs, dtype=float) if all(x.rad() < 1e-16 * (1 + abs(x.mid())) for x in logs) else None

        try:
            return refine(attempt, terms=self.dim + 1, bits=128 + int(1.5 * abs(logit)))
        except (NoMethodError, ZeroDivisionError) as error:
            raise self._invalid("it cannot be evaluated everywhere between 0 and 1") from error

    def _place(self, s: FloatArray) -> FloatArray:
        """The value in the table's first row for s = log phi, squeezed so that it can be interpolated."""
        return np.arcsinh(s if self._is_strict else -np.log(-np.minimum(s, 0)))

    @cached_property
    def _inverse_table(self) -> PiecewiseChebyshev:
        ends = self._table.breaks

        def logit(place: FloatArray) -> FloatArray:
            return first_float_where(
                lambda w: np.arcsinh(self._table(w)) <= place, np.full(place.shape, ends[0]), ends[-1]
            )[None]

        return PiecewiseChebyshev(logit, np.unique(np.arcsinh(self._table(ends))), depth=6)

    def _logit(self, s: FloatArray) -> FloatArray:
        place = self._place(s)
        return np.where(np.isinf(place), -place, self._inverse_table(place))

    def _log_phi(self, u: Probability) -> FloatArray:
        logit = u.logit()
        value = np.where(np.isinf(logit), -logit, self._table(logit))
        return value if self._is_strict else -np.exp(-value)

    def _psi(self, s: FloatArray) -> FloatArray:
        return Probability.from_logit(self._logit(s)).below

    def _psi_complement(self, s: FloatArray) -> FloatArray:
        return Probability.from_logit(self._logit(s)).above

    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        logit = self._logit(s)
        return np.where(logit == -np.inf, -np.inf, self._table(logit, k))

    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        ratio = self._log_derivative(np.logaddexp(s, added), 1) - self._log_derivative(s, 1)
        # Near 0 that difference cancels, so integrate psi'' / psi' over the short step instead.
        points = [np.logaddexp(s, added + np.log(0.5 + side * 12**-0.5)) for side in (-1, 1)]
        short = sum(np.exp(added + self._log_derivative(x, 2) - self._log_derivative(x, 1)) for x in points)
        return np.where((np.abs(ratio) < 1e-3) & (added - s < -6), -short / 2, ratio)

    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr:
        return self._phi.subs(self._symbol, u)

    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr:
        if self.free_symbols:
            inside = Region.where([*self.conditions, self._symbol > 0, self._symbol < 1])
            if (found := inverse(self._phi, self._symbol, ARGUMENT, False, inside)) is None:
                raise NoMethodError(f"We find no inverse of the generator {self.generator}. Give its symbols values.")
            return found.subs(ARGUMENT, t if self._is_strict else sympy.Min(t, 1))
        top, bottom = (part.as_poly(self._symbol) for part in sympy.fraction(sympy.together(self._phi)))
        if top is None or bottom is None or max(top.degree(), bottom.degree()) > 1:
            raise NoMethodError(f"The inverse of the generator {self.generator} is not a rational function.")
        (b, a), (d, c) = ((poly.nth(0), poly.nth(1)) for poly in (top, bottom))
        t = t if self._is_strict else sympy.Min(t, 1)
        return (d * t - b) / (a - c * t)

    def _ball_psi(self, t: arb) -> arb:
        """Newton's method from the table's value. The last step is taken as the error."""
        if not self._is_strict and not t < 1:
            return arb(0)
        start = self._inverse(np.asarray(float(t.log())))
        u, step = unit_ball(float(start.below), float(start.above)), arb(0)
        for _ in range(14):
            value, slope = evaluate(self._phi, {self._symbol: arb_series([u, 1])}).coeffs()[:2]
            step = (value - t) / slope
            u = (u - step).mid()
            if step.contains(0):
                break
        return u + arb(0, step.abs_upper())

    def _kendall_tau(self) -> Value:
        if not self.free_symbols:
            return super()._kendall_tau()
        return 1 + 4 * sympy.Integral(tidy(self._phi / self._phi.diff(self._symbol)), (self._symbol, 0, 1))

    def _corner_dependence(self, upper: Axes) -> Value:
        self._require_numbers()
        # Each coefficient follows from the power at which the generator varies at that end.
        if len(upper) == 1:
            return float(not self.has_density and self._phi == 1 - self._symbol)
        if not upper and not self._is_strict:
            return 0.0
        x = sympy.Dummy(positive=True)
        phi = self._phi_formula(1 - x if upper else x)
        power = sympy.limit(x * phi.diff(x) / phi, x, 0, "+")
        return 2 - 2 ** (1 / power) if upper else (2 ** (1 / power) if power != 0 else 0.0)


def _vanishes_at_one(generator: sympy.Expr, symbol: sympy.Symbol) -> bool:
    positive = {other: sympy.Dummy(positive=True) for other in generator.free_symbols - {symbol}}
    value = generator.xreplace(positive).subs(symbol, 1)
    return not value.has(sympy.nan, sympy.zoo) and tidy(value) == 0


def _variable(generator: sympy.Expr, given: sympy.Symbol | None) -> sympy.Symbol:
    symbols = list(sympy.ordered(generator.free_symbols))
    if given is not None or len(symbols) > 1:
        symbols = [s for s in symbols if (s == given if given is not None else _vanishes_at_one(generator, s))]
    symbols = [s for s in symbols if s.name in ("t", "u")] if len(symbols) > 1 else symbols
    if len(symbols) != 1:
        raise InputError(
            f"The generator {generator} must be 0 where one symbol, its variable, is 1. Name it with variable=."
        )
    return symbols[0]
