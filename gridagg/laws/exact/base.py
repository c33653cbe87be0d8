"""What exact laws share: answers that follow the type of their argument."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

import sympy
from flint import fmpq

from gridagg.algebra.rationals import intended_rational, is_exact_scalar, is_symbolic, to_sympy
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Level, Number
from gridagg.inputs.levels import Side, exact_level
from gridagg.laws.base import ExactAnswers, Law
from gridagg.laws.estimate import Figure


class ExactLaw(Law):
    """A law that answers exact arguments with exact numbers, and symbols with formulas."""

    is_exact = True

    def _exact_answers(self, x: object) -> ExactAnswers | None:
        return self if self._wants_exact(x) else None

    def _pdf_at(self, x: object) -> sympy.Expr:
        return _at(self._exact_pdf, _point(x), 0, 0)

    def _cdf_at(self, x: object) -> sympy.Expr:
        return _at(self._exact_cdf, _point(x), 0, 1)

    def _sf_at(self, x: object) -> sympy.Expr:
        return _at(self._exact_sf, _point(x), 1, 0)

    def _mass_at(self, x: object) -> sympy.Expr:
        return _at(self._exact_mass, _point(x), 0, 0)

    def _ppf_at(self, u: object) -> sympy.Expr:
        level = _probability(u)
        return self.support()[int(level)] if level in (0, 1) else self.value_at_risk(level)

    def _isf_at(self, q: object) -> sympy.Expr:
        return self._ppf_at(1 - _probability(q))

    def value_at_risk(self, level: Level, side: Side = "lower") -> Figure:
        if not is_symbolic(level):
            return super().value_at_risk(level, side)
        if side != "lower":
            raise NoMethodError(f"A formula in the level is for side='lower', not {side!r}. Give the level a number.")
        return self._value_at_risk_formula(_level(level))

    def expected_shortfall(self, level: Level) -> Figure:
        if is_symbolic(level):
            return self._expected_shortfall_formula(_level(level))
        return super().expected_shortfall(level)

    def stop_loss(self, retention: Number) -> Figure:
        if is_symbolic(retention):
            return _at(self._exact_stop_loss, _point(retention, "The retention"), sympy.oo, 0)
        return super().stop_loss(retention)

    def _wants_exact(self, x: object) -> bool:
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


def _at(
    formula: Callable[[sympy.Expr], sympy.Expr], x: sympy.Expr, far_left: sympy.Expr | int, far_right: sympy.Expr | int
) -> sympy.Expr:
    return sympy.S(far_right if x > 0 else far_left) if x.is_infinite else formula(x)


def _point(x: object, what: str = "x") -> sympy.Expr:
    if not isinstance(x, sympy.Expr) or x.is_Float:
        return to_sympy(intended_rational(x, what))
    if x.is_number and not x.is_extended_real:
        raise InputError(f"{what} is {x}; it must be a real number.")
    return x


def _probability(value: object) -> sympy.Expr:
    if (u := _point(value, "The probability")).is_number and not 0 <= u <= 1:
        raise InputError(f"The probability must lie in [0, 1], but {u} does not.")
    return u


def _level(level: sympy.Expr) -> sympy.Expr:
    if _point(level, "The level").is_number:
        exact_level(sympy.Rational(level.evalf(50)))
    return level
