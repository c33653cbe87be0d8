"""The caveat that a level lies inside a grid's top cell, and what to do about it."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, to_float
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.discretise import DiscretisedGrid
from gridagg.copulas.grid.weights.base import as_floats
from gridagg.copulas.grid.weights.slices import float_edges, is_equal, widths
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.models.lines import Reinsured
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.models.step_density import StepDensity

_USUAL_LEVEL = fmpq(199, 200)
"""A total's display names no level, so a grid that was not graded is judged at that of Solvency II."""
_MOST_CELLS_COMPARED = 100_000
_INDEPENDENT = 1e-9


def resolution_note(model: Model, level: object) -> str | None:
    """For output, if `level` lies inside the top cell of one of the model's grids."""
    exact = exact_level(level)
    found = [(start, grid) for start, grid in _top_cells(model) if start < exact and not _is_independence(grid)]
    if not found:
        return None
    start, grid = min(found, key=lambda pair: pair[0])
    return (
        f"Level {describe(exact)} lies beyond what the grid resolves: its top cell starts at "
        f"{to_float(start):.6g}, and risks are independent within a cell. The figures hold for the grid, "
        f"which has no tail dependence; the data or copula behind it may have {_direction(model)} tail risk. "
        + _remedy(grid, exact)
    )


def display_note(model: Model) -> str:
    """For the total of a grid that stands for a copula or for data."""
    for start, grid in _top_cells(model):
        if grid._origin and start < (level := grid._origin.level or _USUAL_LEVEL) and not _is_independence(grid):
            return (
                f"The grid resolves no level above {to_float(start):.6g}, where its top cell starts: the "
                f"{grid._origin.source} behind it may have {_direction(model)} tail risk. {_remedy(grid, level)}"
            )
    return ""


def _direction(model: Model) -> str:
    """Independence within a cell spoils a hedge, and then overstates the risk."""
    exposures = [e for _, e in as_portfolio(model).leaves().values() if not symbols_in(e)]
    return "more or less" if min(exposures, default=0) < 0 < max(exposures, default=0) else "more"


def _remedy(grid: GridCopula, level: fmpq) -> str:
    source, graded = grid._origin[:2] if grid._origin else (None, None)
    if graded is not None and graded >= level:
        return "More rows, or a fitted copula, would reach further." if source == "data" else "Use more cells."
    if source is None and not is_equal(grid._cell_edges):
        return "A narrower top cell would reach further, if the data or copula allow one."
    calls = {"copula": "to_grid", "data": "fit_grid or fit_portfolio", None: "to_grid or fit_grid"}[source]
    return f"Build it again from that with graded cells: level={describe(level)} in {calls}, or --graded."


def _top_cells(model: Model, sign: int | Fraction = 1) -> Iterator[tuple[fmpq, GridCopula]]:
    """Each grid, with the lowest level at which the worst cell of one of its risks starts."""
    if isinstance(model, StepDensity):
        return
    portfolio = as_portfolio(model)
    weights = [sign * (Fraction(1) if symbols_in(e) else e) for e in portfolio.exposures]
    if isinstance(grid := portfolio.copula, GridCopula) and sum(map(bool, weights)) > 1:
        ends = [((1 - row[1], row[-2]), w) for row, w in zip(grid._cell_edges, weights, strict=True) if w]
        yield min(max(pair) if grid._origin and grid._origin.is_twin else pair[int(w > 0)] for pair, w in ends), grid
    for margin, weight in zip(portfolio.margins, weights, strict=True):
        risk = margin._folded()[0] if isinstance(margin, Reinsured) else margin
        if isinstance(risk, Portfolio) and weight:
            yield from _top_cells(risk, weight)


def _is_independence(grid: GridCopula) -> bool:
    """Then finer cells would change nothing. Data in a single cell were merely not looked at."""
    if grid.free_symbols or (grid._origin and grid._origin.source == "data"):
        return False
    if max(grid._cells.shape) == 1:
        return grid._origin is None
    if math.prod(grid._cells.shape) > _MOST_CELLS_COMPARED:
        return isinstance(grid, DiscretisedGrid) and bool(grid.copula._is_independence)
    volumes = np.prod(np.broadcast_arrays(*np.ix_(*(float_edges(widths(row)) for row in grid._cell_edges))), axis=0)
    return bool(np.allclose(as_floats(grid._cells.dense()), volumes, rtol=_INDEPENDENT, atol=1e-14))
