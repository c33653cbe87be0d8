"""What the named Archimedean families share: one parameter, its range, and its limit of independence."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Self

import scipy
import sympy

from gridagg.algebra.rationals import MAX_EXPONENT
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.copulas.archimedean.base import ArchimedeanCopula
from gridagg.copulas.base import read_dim
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number, Value
from gridagg.inputs.parameters import Parameter, exact, like, read_parameter, symbols_in


class OneParameterFamily(ArchimedeanCopula):
    """A named Archimedean family, whose dependence rises with `theta`."""

    _independent_at: int

    def __init__(self, theta: Number, dim: int = 2) -> None:
        self.theta: Parameter = read_parameter(theta, f"{type(self).__name__}'s theta")
        self.dim = read_dim(dim)
        self.conditions = sympy.Tuple(*self._check(exact(self.theta)))
        self._is_independence = self.theta == self._independent_at

    @classmethod
    def from_tau(cls, tau: Number, dim: int = 2) -> Self:
        """The member whose pairs have this Kendall's tau.

        Parameters
        ----------
        tau : number or sympy expression
            Below 1. Gumbel and Joe have no negative one, and only Clayton and Gumbel take a symbol.
        dim : int
            The number of risks.

        Returns
        -------
        Copula
            Of this family.

        Raises
        ------
        InputError
            If no member has this tau in this dimension.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Gumbel.from_tau(0.75)
        Gumbel(theta=4.0, dim=2)
        """
        value = exact(read_parameter(tau, "Kendall's tau"))
        if value.is_number and not -1 <= value < 1:
            raise InputError(f"Kendall's tau is {tau}; it must lie in [-1, 1). For 1, use Comonotone().")
        if value.is_negative and cls._independent_at == 1:
            raise InputError(
                f"Kendall's tau is {tau}, but {cls.__name__} has no negative dependence. "
                f"Use Frank, Clayton or Gaussian, or flip one risk: {cls.__name__}.from_tau({-value}).flip(0)."
            )
        return cls(cls._independent_at if value == 0 else like(cls._theta_for(value), tau), dim)

    @classmethod
    def _theta_for(cls, tau: sympy.Expr) -> sympy.Expr:
        """Invert Kendall's tau numerically, where a family has no closed form for that."""
        if not tau.is_number or tau == -1:
            raise InputError(f"{cls.__name__} has no parameter in closed form for tau = {tau}; give a number above -1.")
        ends = sorted([cls._independent_at, float(sympy.sign(tau) * 8 / (1 - abs(tau)))])
        return sympy.Float(scipy.optimize.brentq(lambda x: cls(x).kendall_tau() - float(tau), *ends, xtol=1e-300))

    @abstractmethod
    def _check(self, theta: sympy.Expr) -> list[sympy.Rel]:
        """Refuse a theta outside the family's range in this dimension; give the conditions on a symbol."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"theta": self.theta, "dim": self.dim}

    def _exact_cdf(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        if not self.free_symbols and abs(self._theta) > MAX_EXPONENT:
            raise InputError(f"Exact weights need a theta of at most {MAX_EXPONENT}. Use to_grid(n).rationalize().")
        return super()._exact_cdf(u)

    def _cdf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        return self._or_independent(super()._cdf_formula(u), lambda limit: limit._exact_cdf(u))

    def _sf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        return self._or_independent(super()._sf_formula(u), lambda _: sympy.Mul(*(1 - x for x in u)))

    def _pdf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        return self._or_independent(super()._pdf_formula(u), lambda _: sympy.S.One)

    def _plain(self, value: Value) -> Value:
        """Every measure of dependence is 0 under independence."""
        found = super()._plain(value)
        return self._or_independent(found, lambda _: sympy.S.Zero) if symbols_in(found) else found

    def _kendall_formula(self) -> sympy.Expr:
        return self._or_independent(super()._kendall_formula(), lambda limit: limit._kendall_formula())

    def _or_independent(self, formula: sympy.Expr, at_zero: Callable[[Self], sympy.Expr]) -> sympy.Expr:
        """A formula that divides by theta needs a case for 0, if a symbol allows that."""
        if not self.free_symbols or self._independent_at or 0 not in Region.where(self.conditions).signs(self.theta):
            return formula
        return sympy.Piecewise((at_zero(type(self)(0, self.dim)), sympy.Eq(self.theta, 0)), (formula, True))

    def _bit_for_bit(self) -> Self:
        return type(self)(Fraction(self.theta)) if isinstance(self.theta, float) else self

    @cached_property
    def _theta(self) -> float:
        # Formulas that divide by theta have independence as their limit; 1e-30 is that limit in floats.
        return float(self.theta) or 1e-30

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Mul(*u) if self._is_independence else super()._formula(u)
