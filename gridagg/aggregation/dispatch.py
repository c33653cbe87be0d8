"""Choosing the method for a model."""

from typing import Any

import sympy
from flint import fmpq

from gridagg.aggregation.exact import boxes, cut_into_cells, exact_total
from gridagg.algebra.rationals import rational
from gridagg.copulas.grid import GridCopula
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.portfolio import Portfolio, as_portfolio
from gridagg.step_density import StepDensity
from gridagg.weights.slices import margin_gap


def aggregate(model: Any) -> Law:
    """The law of the total of a `Portfolio`, a copula with uniform margins, or a `StepDensity`."""
    if isinstance(model, StepDensity):
        return exact_total(model.cells, list(map(boxes, model.cell_edges)), [fmpq(1)] * model.dim, sympy.Tuple())
    portfolio = as_portfolio(model)
    grid = portfolio.copula.to_grid(1, exact=True) if portfolio.copula.is_independence else portfolio.copula
    segments: list[Any] = [None if isinstance(margin, Portfolio) else margin.segments() for margin in portfolio.margins]
    if not isinstance(grid, GridCopula) or None in segments:
        raise NoMethodError("The exact engine needs a grid with uniform, histogram or discrete margins.")
    axes = [cut_into_cells(margin, edges) for margin, edges in zip(segments, grid.cell_edges, strict=True)]
    gap = 0.0 if grid.is_exact else margin_gap(grid.cells, grid.cell_edges)
    return exact_total(grid.cells, axes, list(map(rational, portfolio.exposures)), grid.conditions, gap)
