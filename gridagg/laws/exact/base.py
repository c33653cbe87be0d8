"""What exact laws share: answers that follow the type of their argument."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import sympy
from flint import fmpq

from gridagg.algebra.rationals import intended_rational, is_exact_scalar, is_symbolic, to_sympy
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.levels import Side, exact_level
from gridagg.laws.base import Figure, Law


class ExactLaw(Law):
    """A law that answers exact arguments with exact numbers, and symbols with formulas."""

    is_exact = True

    def pdf(self, x: Any) -> Any:
        return _at(self._exact_pdf, _point(x), 0, 0) if self._wants_exact(x) else super().pdf(x)

    def cdf(self, x: Any) -> Any:
        return _at(self._exact_cdf, _point(x), 0, 1) if self._wants_exact(x) else super().cdf(x)

    def sf(self, x: Any) -> Any:
        return _at(self._exact_sf, _point(x), 1, 0) if self._wants_exact(x) else super().sf(x)

    def mass(self, x: Any) -> Any:
        return _at(self._exact_mass, _point(x), 0, 0) if self._wants_exact(x) else super().mass(x)

    def ppf(self, u: Any) -> Any:
        if not self._wants_exact(u):
            return super().ppf(u)
        u = _point(u, "The probability")
        if u.is_number and not 0 <= u <= 1:
            raise InputError(f"The probability must lie in [0, 1], but {u} does not.")
        return self.support()[int(u)] if u in (0, 1) else self.value_at_risk(u)

    def isf(self, q: Any) -> Any:
        if not self._wants_exact(q):
            return super().isf(q)
        q = _point(q, "The probability")
        if q.is_number and not 0 <= q <= 1:
            raise InputError(f"The probability must lie in [0, 1], but {q} does not.")
        return self.ppf(1 - q)

    def value_at_risk(self, level: Any, side: Side = "lower") -> Figure:
        if not is_symbolic(level):
            return super().value_at_risk(level, side)
        if side != "lower":
            raise NoMethodError(f"A formula in the level is for side='lower', not {side!r}. Give the level a number.")
        return self._value_at_risk_formula(_level(level))

    def expected_shortfall(self, level: Any) -> Figure:
        if is_symbolic(level):
            return self._expected_shortfall_formula(_level(level))
        return super().expected_shortfall(level)

    def stop_loss(self, retention: Any) -> Figure:
        if is_symbolic(retention):
            return _at(self._exact_stop_loss, _point(retention, "The retention"), sympy.oo, 0)
        return super().stop_loss(retention)

    def _wants_exact(self, x: Any) -> bool:
        return is_exact_scalar(x)

    def _value_at_risk(self, level: fmpq) -> Figure:
        return self._value_at_risk_formula(to_sympy(level))

    def _expected_shortfall(self, level: fmpq) -> Figure:
        return self._expected_shortfall_formula(to_sympy(level))

    def _stop_loss(self, retention: fmpq) -> Figure:
        return self._exact_stop_loss(to_sympy(retention))

    def _variance(self) -> Figure:
        return sympy.expand(self._moment(2) - self._moment(1) ** 2)

    @abstractmethod
    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _exact_stop_loss(self, x: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def _expected_shortfall_formula(self, level: sympy.Expr) -> sympy.Expr: ...


def _at(formula: Callable[[sympy.Expr], sympy.Expr], x: sympy.Expr, far_left: Any, far_right: Any) -> sympy.Expr:
    return sympy.S(far_right if x > 0 else far_left) if x.is_infinite else formula(x)


def _point(x: Any, what: str = "x") -> sympy.Expr:
    if not isinstance(x, sympy.Expr) or x.is_Float:
        return to_sympy(intended_rational(x, what))
    if x.is_number and not x.is_extended_real:
        raise InputError(f"{what} is {x}; it must be a real number.")
    return x


def _level(level: sympy.Expr) -> sympy.Expr:
    if _point(level, "The level").is_number:
        exact_level(sympy.Rational(level.evalf(50)))
    return level
