"""A model as the tables of a model file."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from gridagg.algebra.rationals import rational, rational_text
from gridagg.copulas.base import Copula
from gridagg.errors import InputError
from gridagg.files.expressions import CONSTANTS, FUNCTIONS, NAME, parse_expression
from gridagg.files.toml_text import TomlTable
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.base import Law
from gridagg.models.portfolio import Portfolio, as_portfolio
from gridagg.models.step_density import StepDensity

FORMAT = 1
_TOML_INTEGERS = 2**63
"""TOML promises to keep only smaller ones, so the others are written as text."""
SINGLE_RISK = "risk"
"""Stands for None among the children of a nested copula."""


def encode_model(model: object) -> TomlTable:
    encoder = _Encoder()
    if isinstance(model, Portfolio):
        body = encoder.portfolio(model)
    elif isinstance(model, Copula):
        body = {"copula": encoder.value(model)}
    elif isinstance(model, StepDensity):
        body = {"step_density": encoder.value(model.parameters)}
    elif isinstance(model, Law) or hasattr(model, "cdf"):
        body = encoder.portfolio(as_portfolio(model))
    else:
        raise InputError(f"Only a model or a law can be saved, not {type(model).__name__}.")
    symbols = {key: _declaration(key, symbol) for key, symbol in encoder.symbols.items()}
    return {"format": FORMAT} | ({"symbols": symbols} if symbols else {}) | body


class _Encoder:
    def __init__(self) -> None:
        self.symbols: dict[str, sympy.Symbol] = {}

    def portfolio(self, portfolio: Portfolio) -> TomlTable:
        margins = [
            ({"name": name} if portfolio._is_named else {})
            | ({"exposure": self.value(exposure)} if exposure != 1 else {})
            | (self.portfolio(margin) if isinstance(margin, Portfolio) else self.value(margin))
            for name, margin, exposure in zip(portfolio.names, portfolio.margins, portfolio.exposures, strict=True)
        ]
        return ({"copula": self.value(portfolio.copula)} if portfolio.dim > 1 else {}) | {"margins": margins}

    def value(self, value: object) -> Any:
        if isinstance(value, Portfolio):
            return self.portfolio(value)
        if isinstance(value, Parametrised):
            return {"family": value.family} | self.value(value.parameters)
        if isinstance(value, Law):
            raise InputError(f"A model file cannot hold the computed law {value!r}. Use its Portfolio as the margin.")
        if isinstance(value, Mapping):
            if any(isinstance(key, tuple) for key in value):
                return [[list(key), self.value(item)] for key, item in value.items()]
            return {key: self.value(item) for key, item in value.items()}
        if isinstance(value, np.ndarray | np.generic):
            return self.value(value.tolist()) if value.dtype == object else value.tolist()
        if isinstance(value, list | tuple):
            return [self.value(item) for item in value]
        if isinstance(value, Fraction | sympy.Rational) or type(value) is int:
            exact = rational(value)
            return int(exact.p) if exact.q == 1 and abs(exact) < _TOML_INTEGERS else rational_text(exact)
        if isinstance(value, sympy.Basic):
            return self._formula(value)
        return SINGLE_RISK if value is None else value

    def _formula(self, formula: sympy.Basic) -> str:
        keys = {
            symbol: sympy.Symbol(self._key(symbol), **symbol.assumptions0)
            for symbol in sympy.ordered(formula.free_symbols)
        }
        text = sympy.sstr(formula.xreplace(keys))
        # What could not be read back must not be written.
        parse_expression(text, self.symbols)
        return text

    def _key(self, symbol: sympy.Symbol) -> str:
        is_plain = NAME.fullmatch(symbol.name) and symbol.name not in CONSTANTS | FUNCTIONS
        key = symbol.name if is_plain else "symbol"
        while self.symbols.setdefault(key, symbol) != symbol:
            key += "_"
        return key


def _declaration(key: str, symbol: sympy.Symbol) -> TomlTable:
    """The symbol's name if it is not its key, and the fewest assumptions that imply all of its own."""
    kept = dict(sorted(symbol.assumptions0.items()))
    for fact in sorted(
        kept, key=lambda fact: (kept[fact], not fact.startswith("extended"), fact in ("real", "positive"))
    ):
        fewer = {other: holds for other, holds in kept.items() if other != fact}
        if sympy.Symbol(key, **fewer).assumptions0 == symbol.assumptions0:
            kept = fewer
    return ({} if key == symbol.name else {"name": symbol.name}) | kept
