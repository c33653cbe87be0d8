"""Risk figures as text and as JSON."""

import math
from collections.abc import Callable, Iterable
from decimal import ROUND_CEILING

import sympy

from gridagg.algebra.rationals import rational, rational_text
from gridagg.algebra.roots import Algebraic
from gridagg.inputs.aliases import Level, Value
from gridagg.inputs.levels import Side, exact_level
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, Figure, rounded_text

SHORT = 60
DIGITS = 12
MEASURES: dict[str, Callable[[Law, Level], Figure]] = {
    "VaR": lambda law, level: law.value_at_risk(level),
    "ES": lambda law, level: law.expected_shortfall(level),
}


def measures(side: Side) -> dict[str, Callable[[Law, Level], Figure]]:
    return MEASURES | {"VaR": lambda law, level: law.value_at_risk(level, side)}


def measure_text(name: str, side: Side) -> str:
    return "Upper VaR" if (name, side) == ("VaR", "upper") else name


def level_text(level: Level) -> str:
    exact = exact_level(level)
    decimal = repr(float(exact))
    return decimal if rational(decimal) == exact else rational_text(exact)


def decimal_text(figure: Figure, digits: int = DIGITS) -> str:
    """A figure's decimal, with no more digits than it has. Empty for a formula."""
    if isinstance(figure, Estimate):
        return figure._text(digits)
    return "" if isinstance(figure, sympy.Expr) and figure.free_symbols else f"{float(figure):.{digits}g}"


def exact_text(figure: sympy.Expr) -> str:
    if isinstance(figure, Algebraic):
        return figure.full_text()
    # Python refuses to print integers of over 4,300 digits; flint does not.
    return str(rational(figure)) if figure.is_Rational else str(figure)


def detail_text(figure: Figure) -> str:
    """What stands beside the decimal: an estimate's error, or the exact form where that is short."""
    if isinstance(figure, Estimate):
        return "" if math.isinf(figure) else f"+/- {rounded_text(figure.error, 2, ROUND_CEILING)} ({figure.kind})"
    if isinstance(figure, Algebraic):
        return f"exact: a root of degree {figure.root.polynomial.degree()}"
    text = exact_text(figure)
    return text if len(text) <= SHORT or figure.free_symbols else f"exact: {len(text):,} characters, see --json"


def json_number(value: Value) -> float | str:
    return str(float(value)) if math.isinf(value) else float(value)


def json_figure(figure: Figure) -> dict[str, object]:
    if isinstance(figure, Estimate):
        numbers = {"value": figure, "lower": figure.lower, "upper": figure.upper}
        return {key: json_number(value) for key, value in numbers.items()} | {"kind": figure.kind}
    return {"value": None if figure.free_symbols else json_number(figure), "exact": exact_text(figure)}


def results_table(law: Law, levels: Iterable[Level], side: Side = "lower") -> tuple[list[str], list[list[str]]]:
    """The header and the rows, with VaR and then ES at each level."""
    figures = [
        (level, measure_text(name, side), measure(law, level))
        for level in levels
        for name, measure in measures(side).items()
    ]
    rows = [[level_text(level), name, decimal_text(figure), detail_text(figure)] for level, name, figure in figures]
    return ["Level", "Measure", "Value", "Exact form" if law.is_exact else "Error"], rows


def json_results(law: Law, levels: Iterable[Level], side: Side = "lower") -> dict[str, object]:
    results = [
        {"level": float(level)}
        | {name.lower(): json_figure(measure(law, level)) for name, measure in measures(side).items()}
        for level in levels
    ]
    return {"method": law.method, "results": results} | ({"side": side} if side != "lower" else {})
