"""Reading parameters, which may be floats, exact numbers or sympy expressions."""

import numbers
from collections.abc import Mapping, Set
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from gridagg.algebra.rationals import (
    describe,
    intended_rational,
    is_float,
    is_symbolic,
    rational,
    to_fraction,
    to_sympy,
)
from gridagg.errors import InputError, unknown_name
from gridagg.inputs.aliases import Number

Parameter = Any
"""An int, float or Fraction, or a sympy expression."""


def read_parameter(value: Any, what: str) -> Parameter:
    """A finite real number in a plain Python type, or a sympy expression that may be one."""
    if is_symbolic(value):
        if value.is_real is False:
            raise InputError(f"{what} is {value}; it must be a finite real number.")
        return value
    number = rational(value, what)
    if is_float(value):
        return float(value)
    return int(number.p) if isinstance(value, numbers.Integral) else to_fraction(number)


def positive(value: Number, what: str) -> int | float | Fraction:
    number = intended_rational(value, what)
    if number <= 0:
        raise InputError(f"{what} is {describe(number)}; it must be positive.")
    return float(value) if is_float(value) else int(number.p) if number.q == 1 else to_fraction(number)


def exact(parameter: Parameter) -> sympy.Expr:
    """The parameter for a formula. A float is the decimal that was typed."""
    return parameter if is_symbolic(parameter) else to_sympy(intended_rational(parameter))


def read_formula(value: object, what: str) -> sympy.Expr:
    """A rational, or a formula in symbols whose decimals are read as typed."""
    if not symbols_in(value):
        return to_sympy(intended_rational(value, what))
    if not isinstance(value, sympy.Expr) or value.is_real is False:
        raise InputError(f"{what} is {value}; it must be a real number or a formula for one.")
    return value.xreplace({number: exact(number) for number in value.atoms(sympy.Float)})


def needs_numbers(thing: str, symbols: Set[sympy.Symbol]) -> InputError:
    names = ", ".join(sorted(map(str, symbols)))
    return InputError(f"{thing} depends on {names}. Give the symbols values with subs() on the model first.")


def require(parameter: Parameter, condition: sympy.Rel | bool, message: str) -> list[sympy.Rel]:
    """Refuse a parameter that breaks `condition`. If it is a symbol that might, give the condition back."""
    if condition is sympy.false or condition is False:
        raise InputError(message.format(parameter))
    return [] if condition is sympy.true or condition is True else [condition]


def unless(formula: sympy.Expr | int, value: sympy.Expr | int, equal: tuple[sympy.Expr, int]) -> sympy.Expr:
    """`formula`, but `value` where the two are `equal`. With symbols, that is a case."""
    return sympy.Piecewise((value, sympy.Eq(*equal)), (formula, True))


def like(value: sympy.Expr, given: object) -> Parameter:
    """A computed parameter in the type of the number that it came from."""
    return float(value) if is_float(given) or (value.is_number and not value.is_Rational) else value


def symbols_in(value: object) -> set[sympy.Symbol]:
    """Laws, copulas and portfolios lie in higher layers, and are asked for `free_symbols` as sympy's objects are."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        return {symbol for item in value for symbol in symbols_in(item)}
    return set() if isinstance(value, float | int) else set(getattr(value, "free_symbols", ()))


def substitute(value: Any, values: Mapping[sympy.Symbol, sympy.Expr]) -> Any:
    """`value` with numbers for its symbols, wherever in lists, dicts and copulas they are."""
    if isinstance(value, Mapping):
        return {key: substitute(item, values) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [substitute(item, values) for item in value]
    present = {symbol: values[symbol] for symbol in symbols_in(value) if symbol in values}
    return value.subs(present) if present else value


def substitutions(values: object, symbols: Set[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Expr]:
    """Exact values for `symbols`, from a dict by symbol or by name."""
    if not isinstance(values, Mapping):
        raise InputError("Give the values as a dict, such as {a: '1/9'}.")
    by_name = {symbol.name: symbol for symbol in symbols}
    for key in values:
        if str(key) not in by_name:
            raise unknown_name("symbol", str(key), sorted(by_name) or ["none"])
    return {by_name[str(key)]: exact(read_parameter(value, f"The value of {key}")) for key, value in values.items()}


def is_matrix(value: object) -> bool:
    return isinstance(value, sympy.MatrixBase) or (np.iterable(value) and not isinstance(value, str))
