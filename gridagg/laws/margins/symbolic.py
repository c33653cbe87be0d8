"""Margins whose parameters are symbols."""

from __future__ import annotations

import inspect
from collections.abc import Sequence, Set
from typing import Any

import numpy as np
import sympy

from gridagg.algebra.polynomials import expanded
from gridagg.algebra.regions import Region, cases, require_possible
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Substitutions
from gridagg.inputs.parameters import read_formula, substitute, substitutions, symbols_in
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.base import Law, formulas_for
from gridagg.laws.estimate import Figure
from gridagg.laws.exact.closed_form import ClosedFormLaw, ClosedForms
from gridagg.laws.exact.convolution import Convolution
from gridagg.laws.exact.parametric import ParametricLaw
from gridagg.laws.exact.symbolic import SymbolicLaw
from gridagg.laws.parts import Box, Part


class TakesSymbols(Parametrised, Law):
    """A family of margins that gives a `SymbolicMargin` where a parameter holds a symbol."""

    def __new__(cls, *arguments: object, **keywords: object) -> Any:
        if not symbols_in([arguments, keywords]):
            return super().__new__(cls)
        given = inspect.signature(cls.__init__).bind(None, *arguments, **keywords)
        given.apply_defaults()
        return SymbolicMargin(cls, {name: _read(value, name) for name, value in list(given.arguments.items())[1:]})

    def subs(self, values: Substitutions) -> Law:
        """The law with values for some or all of its symbols.

        Parameters
        ----------
        values : dict
            Numbers or formulas, by symbol or by name.

        Returns
        -------
        Law
            Of the same family.

        Raises
        ------
        InputError
            If a symbol is unknown, or the values break the `conditions`.

        Examples
        --------
        >>> import sympy, gridagg as ga
        >>> ga.Uniform(0, sympy.Symbol("b")).subs({"b": 10}).mean()
        5
        """
        substitutions(values, self.free_symbols)
        return self

    @classmethod
    def _conditions_on(cls, **parameters: Any) -> list[sympy.Rel]:
        """What the parameters must meet. Those that are wrong whatever the symbols' values are refused."""
        raise NotImplementedError

    @classmethod
    def _parts_of(cls, region: Region, **parameters: Any) -> list[Part] | None:
        raise NotImplementedError


def _read(value: object, name: str) -> object:
    if name == "law":
        return value
    if np.iterable(value) and not isinstance(value, str):
        return tuple(read_formula(item, f"Entry {k} of the {name}") for k, item in enumerate(value, 1))
    return read_formula(value, f"The {name}")


def mass_conditions(masses: Sequence[sympy.Expr]) -> list[sympy.Rel]:
    if expanded(sum(masses) - sympy.S.One) != 0:
        raise InputError(
            f"The masses sum to {sum(masses)}; they must sum to 1 whatever the symbols, as 1 - p and p do."
        )
    return [mass >= 0 for mass in masses]


def formulas_of(law: Law, conditions: sympy.Tuple, symbols: Set[sympy.Symbol]) -> SymbolicLaw:
    """The law that has the same parts, and works from those."""

    def parts(region: Region) -> list[Part]:
        if (found := law._parts(region)) is None:
            raise NoMethodError(
                f"{law!r} has no formulas, so it needs numbers and not symbols. Exponential, Lomax, Pareto and exact "
                "margins have them, and method='symbolic' derives them for some totals."
            )
        return found

    def boxes(region: Region) -> list[Box]:
        return [Box(sympy.S.One, (part,)) for part in parts(region)]

    def forms(region: Region) -> ClosedForms:
        return ClosedForms([parts(region)], Convolution(boxes(region), region), is_comonotone=True)

    domain = Region.where(conditions)
    if not any(part.curve for found, _ in cases(domain, parts) for part in found):
        return ParametricLaw._of_boxes(boxes, conditions, symbols)
    return ClosedFormLaw(cases(domain, forms), conditions, symbols, None)


@formulas_for.register
def _formulas_for(law: Law) -> Law:
    return formulas_of(law, sympy.Tuple(), set())


class SymbolicMargin(Parametrised, SymbolicLaw):
    """A member of the family `kind`, with symbols among its parameters. `subs` gives the ordinary law."""

    def __init__(self, kind: type[TakesSymbols], parameters: dict[str, Any]) -> None:
        self._kind, self._parameters, self.family = kind, parameters, kind.family
        try:
            found = kind._conditions_on(**parameters)
        except TypeError as error:
            raise InputError(f"{self!r} has a list for a number, or a number for a list.") from error
        conditions = [condition for condition in dict.fromkeys(found) if condition is not sympy.true]
        require_possible(conditions, f"{self!r} a law")
        super().__init__(sympy.Tuple(*conditions), symbols_in(parameters))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._parameters:
            raise AttributeError(name)
        return self._parameters[name]

    @property
    def parameters(self) -> dict[str, Any]:
        return self._parameters

    def __repr__(self) -> str:
        return self._kind.__name__ + super().__repr__().removeprefix(type(self).__name__)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SymbolicMargin) and self.family == other.family and super().__eq__(other)

    def __hash__(self) -> int:
        return hash(self.family)

    def subs(self, values: Substitutions) -> Law:
        return self._kind(**substitute(self.parameters, substitutions(values, self.free_symbols)))

    subs.__doc__ = TakesSymbols.subs.__doc__

    def _parts(self, region: Region) -> list[Part] | None:
        return self._kind._parts_of(region, **self.parameters)

    @cached_property
    def _formulas(self) -> SymbolicLaw:
        return formulas_of(self, self.conditions, self.free_symbols)

    def support(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self._formulas.support()

    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._formulas._exact_pdf(x)

    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._formulas._exact_cdf(x)

    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._formulas._exact_sf(x)

    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr:
        return self._formulas._exact_mass(x)

    def _exact_stop_loss(self, x: sympy.Expr) -> sympy.Expr:
        return self._formulas._exact_stop_loss(x)

    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._formulas._value_at_risk_formula(level)

    def _expected_shortfall_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._formulas._expected_shortfall_formula(level)

    def _moment(self, k: int) -> Figure:
        return self._formulas._moment(k)

    def _variance(self) -> Figure:
        return self._formulas._variance()
