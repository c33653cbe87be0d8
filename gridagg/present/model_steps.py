"""The steps that describe a model: its risks, its weights and their diagonal sums."""

import math
from fractions import Fraction
from numbers import Real

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.branches import relation
from gridagg.algebra.polynomials import size
from gridagg.algebra.rationals import binary_rational, shorten, to_sympy
from gridagg.algebra.regions import Region
from gridagg.copulas.base import Copula
from gridagg.copulas.flipped import Flipped
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Weights
from gridagg.copulas.grid.weights.products import ProductWeights
from gridagg.copulas.grid.weights.showing import weights_summary
from gridagg.copulas.mixture import Mixture
from gridagg.inputs.parameters import symbols_in
from gridagg.models.lines import Reinsured, Risk
from gridagg.models.portfolio import Portfolio
from gridagg.present.steps import Equation, Listing, Sentence, Step, counted, equation, say, written_sum

_SHOWN_ROWS = 40
_SHOWN_CONDITIONS = 10
_NAMES = {
    "student_t": "t",
    "marshall_olkin": "Marshall-Olkin",
    "nested_archimedean": "nested Archimedean",
    **{name: name for name in ("independence", "comonotone", "countermonotone")},
}
_LONGEST_WEIGHT = 30


def number(value: float | fmpq | sympy.Expr) -> sympy.Expr:
    """A weight for an equation. A float stays the very number that was computed with."""
    return to_sympy(binary_rational(value) if isinstance(value, float) else value)


def model_listing(portfolio: Portfolio) -> Listing:
    def rows(risk: Risk, name: str, exposure: Fraction | sympy.Expr, path: str) -> list[list[str]]:
        size = str(exposure) if symbols_in(exposure) else f"{float(exposure):.10g}"
        inner, layers = risk, list[str]()
        while isinstance(inner, Reinsured):
            layers, inner = [_layer_words(inner), *layers], inner._inner
        law = (
            f"the sum of its parts under {copula_words(inner.copula)}" if isinstance(inner, Portfolio) else repr(inner)
        )
        own = [path + name, ", ".join([shorten(law, 110), *layers]), size]
        return [own, *(below(inner, f"{path}{name} / ") if isinstance(inner, Portfolio) else [])]

    def below(node: Portfolio, path: str) -> list[list[str]]:
        return [row for risk in zip(node.margins, node.names, node.exposures, strict=True) for row in rows(*risk, path)]

    listed = below(portfolio, "")
    return Listing(
        ["Risk", "Law", "Exposure"],
        listed[:_SHOWN_ROWS] + [["...", f"{len(listed) - _SHOWN_ROWS} more", ""]] * (len(listed) > _SHOWN_ROWS),
    )


def _layer_words(line: Reinsured) -> str:
    terms = line.parameters
    limit = "all" if terms["limit"] == math.inf else f"{float(terms['limit']):.10g}"
    share = f"{100 * float(terms['share']):.10g}% of " * (terms["share"] != 1)
    verb = "net of" if line.family == "net" else "of which only"
    return f"{verb} {share}{limit} in excess of {float(terms['attachment']):.10g}"


def model_step(portfolio: Portfolio) -> Step:
    text = f"The total S is the sum of {portfolio.dim} risks, each times its exposure."
    text += f" They are joined by {copula_words(portfolio.copula)}."
    text = text if portfolio.dim > 1 else "The total S is a single risk."
    conditions = [relation(c) for c in Region.where(portfolio.conditions).path if c.gap.free_symbols]
    shown = conditions[:_SHOWN_CONDITIONS]
    valid = say(
        f"The symbols must meet {', '.join(['{}'] * len(shown))}{', and more' * (shown != conditions)}.", *shown
    )
    return Step("The model", [text, model_listing(portfolio), *[valid] * bool(shown)])


def copula_words(copula: Copula) -> str:
    """The copula as a phrase."""
    if isinstance(copula, GridCopula):
        size = " x ".join(map(str, copula._cells.shape)) if copula.dim <= 4 else f"{copula.dim}-dimensional"
        return f"a grid copula of {size} cells"
    if isinstance(copula, Mixture):
        parts = (f"{copula_words(part)} (weight {w})" for w, part in zip(copula.weights, copula.copulas, strict=True))
        return shorten(f"a mixture of {' and '.join(parts)}", 400)
    if isinstance(copula, Flipped):
        return f"{copula_words(copula.copula)}, reversed for {counted(len(copula.axes), 'risk')}"
    values = [
        f"{key} = {v}" for key, v in copula.parameters.items() if key != "dim" and isinstance(v, Real | sympy.Expr)
    ]
    return f"the {_NAMES.get(copula.family, type(copula).__name__)} copula" + f" with {', '.join(values)}" * bool(
        values
    )


def weights_step(cells: Weights, is_copula: bool) -> Step:
    rule = (
        "Each slice sums to its width, so the margins are uniform."
        if is_copula
        else "The slices' sums are the margins."
    )
    if cells.kind == "symbolic" and any(size(weight) > _LONGEST_WEIGHT for weight in cells.listed()[1]):
        note = "The weights are formulas that are too long for a table; the grid's weights attribute has them."
        tables = []
    else:
        _, header, rows, (note,) = weights_summary("", cells)
        tables = [Listing(header, rows)]
    return Step("The weights and their margins", [f"{note} {rule} Inside a cell the risks are independent.", *tables])


def diagonal_step(cells: Weights, sums: list[sympy.Expr], shown: range) -> Step:
    text = "All cells whose indices have the same sum k give the total the same law, so only their weight {} matters."
    text += "" if len(shown) == len(sums) else f" Here are {len(shown)} of the {len(sums):,} sums:"
    parts: list[Sentence | Equation] = [say(text, sympy.Symbol("p_k"))]
    is_small = math.prod(cells.shape) <= 64 and not isinstance(cells, ProductWeights)
    indices, values = cells.listed() if is_small else (np.empty((0, 1)), np.empty(0))
    for k in shown:
        terms = [number(value) for value in values[indices.sum(axis=1) == k]]
        parts.append(
            equation(
                sympy.Symbol(f"p_{k}"), *[written_sum(terms)] * (len(terms) > 1 and cells.kind != "float"), sums[k]
            )
        )
    return Step("The diagonal sums", parts)


def grid_of(portfolio: Portfolio) -> GridCopula | None:
    copula = portfolio.copula
    return (
        copula if isinstance(copula, GridCopula) else copula.to_grid(1, exact=True) if copula._is_independence else None
    )
