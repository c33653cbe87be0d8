"""From any copula to the grid that gives each cell the same mass."""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Sequence
from functools import reduce
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import rational, to_fraction, to_sympy
from gridagg.copulas.base import Copula, make_grid
from gridagg.copulas.factors import FactorModel, Nodes
from gridagg.copulas.grid.copula import GridCopula, unchecked_grid
from gridagg.copulas.grid.grading import Origin, given_edges, graded_count, read_level, tail_edges
from gridagg.copulas.grid.weights.balancing import rescale
from gridagg.copulas.grid.weights.base import Values, Weights, as_floats, check_dense_size, each
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.grid.weights.products import ProductWeights, index_sum_masses
from gridagg.copulas.grid.weights.slices import Edges, float_edges, is_equal, unit_edges, widths
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.copulas.hooks import Axes
from gridagg.errors import InputError
from gridagg.numerics.arrays import FloatArray, difference, quietly
from gridagg.numerics.expectation import Goal
from gridagg.numerics.probability import Probability

MAX_LISTED_CELLS = 200_000
"""In three or more dimensions, larger grids keep their cells implicit where the copula allows."""
MAX_IMPLICIT_EDGES = 5_000
MAX_SYMBOLIC_CELLS = 10_000
_FACTOR_TOLERANCES = {1: 1e-11, 2: 2e-8}
"""By the number of factors: each further digit costs more with two."""
_LEAST_SHARE = 1e-20
"""Lighter nodes are dropped: even a million of them weigh far less than those tolerances."""


class DiscretisedGrid(GridCopula):
    """A grid that is too large to list, held as a mixture of independent components.

    Attributes
    ----------
    copula : Copula
        What it is the grid of.
    """

    family = "discretised"

    def __init__(self, copula: Copula, n: object, exact: bool = False) -> None:
        if not isinstance(copula, Copula):
            raise InputError(f"Only a copula can be discretised, not {copula!r}.")
        self.copula, edges = copula, unit_edges(n, copula.dim)
        self._adopt(_weights(copula, edges, bool(exact)), edges, copula.conditions)
        self._origin, self._labels = Origin("copula"), copula._labels

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "copula": self.copula,
            "n": self.n if is_equal(self._cell_edges) else self.edges,
            "exact": self.is_exact,
        }

    def _derived(self, grid: GridCopula, copula: Copula) -> GridCopula:
        if not isinstance(grid._cells, ProductWeights):
            return grid
        derived = DiscretisedGrid.__new__(DiscretisedGrid)
        derived.copula, derived._origin, derived._labels = copula, self._origin, grid._labels
        derived._adopt(grid._cells, grid._cell_edges)
        return derived

    def _flip(self, axes: Axes) -> GridCopula:
        return self._derived(super()._flip(axes), self.copula.flip(axes))

    def _margin(self, axes: Axes) -> GridCopula:
        return self._derived(super()._margin(axes), self.copula.margin(axes))


@make_grid.register
def _to_grid(copula: Copula, n: object, exact: bool, level: object, edges: object) -> GridCopula:
    target = read_level(level, edges)
    rows = given_edges(n, edges, copula.dim) if target is None else (tail_edges(graded_count(n), target),) * copula.dim
    if isinstance(copula, GridCopula) and rows == copula._cell_edges and exact == copula.is_exact:
        return copula
    grid: GridCopula = DiscretisedGrid(copula, rows, exact)
    if not isinstance(grid._cells, ProductWeights):
        grid = unchecked_grid(grid._cells, grid._cell_edges, copula.conditions)
    grid._origin, grid._labels = Origin("copula", target), copula._labels
    return grid


@quietly
def _weights(copula: Copula, edges: Edges, exact: bool) -> Weights:
    if copula.free_symbols and not exact:
        raise InputError(f"{copula!r} is symbolic, so its grid needs exact=True, or values from subs().")
    shape = [len(row) - 1 for row in edges]
    if (falling := copula._falling_axes()) is not None and prod(shape) > MAX_LISTED_CELLS:
        return _monotone_weights(falling, edges, exact)
    is_large = prod(shape) > MAX_LISTED_CELLS / min(copula._cdf_cost, 1e5) or copula.dim > 16
    if (
        is_large
        and copula.dim > 2
        and max(shape) <= MAX_IMPLICIT_EDGES
        and (implicit := _products(copula, edges, exact))
    ):
        return implicit
    check_dense_size(shape, exact)
    if exact:
        return DenseWeights(difference(_exact_corners(copula, edges)))
    cells = copula._cell_masses([_upper_edges(row) for row in edges])
    # Round-off leaves cells near -1e-17 where the truth is smaller still; clipping those disturbs the margins.
    return DenseWeights(rescale(np.maximum(cells, 0, out=cells), edges))


def _upper_edges(row: Sequence[fmpq]) -> Probability:
    return Probability(float_edges(row[1:]), float_edges([1 - edge for edge in row[1:]]))


def _monotone_weights(falling: Axes, edges: Edges, exact: bool) -> SparseWeights:
    mirrored = [[1 - edge for edge in row[::-1]] if k in falling else list(row) for k, row in enumerate(edges)]
    cuts = sorted({edge for row in mirrored for edge in row})
    middles = float_edges([(low + high) / 2 for low, high in pairwise(cuts)])
    indices = np.column_stack([np.searchsorted(float_edges(row), middles) - 1 for row in mirrored])
    values = np.array(widths(cuts), dtype=object)
    return SparseWeights(indices, values if exact else as_floats(values), [len(row) - 1 for row in edges]).flip(falling)


def _products(copula: Copula, edges: Edges, exact: bool) -> ProductWeights | None:
    if exact and not copula._is_independence:
        return None
    parts = [(share, _component_products(part, edges, exact)) for share, part in copula._components()]
    found = [(share, part) for share, part in parts if part]
    if len(found) < len(parts):
        return None
    if len(found) == 1:
        return found[0][1]
    keys = [tuple(id(part.tables[k]) for _, part in found) for k in range(copula.dim)]
    stacked = {key: np.vstack([part.tables[keys.index(key)] for _, part in found]) for key in set(keys)}
    shares = np.concatenate([float(share) * part.shares for share, part in found])
    return ProductWeights(shares, [stacked[key] for key in keys], max(part.error for _, part in found))


def _component_products(copula: Copula, edges: Edges, exact: bool) -> ProductWeights | None:
    if copula._is_independence:
        tables = {id(row): np.array([widths(row)], dtype=object) for row in edges}
        shares = np.array([fmpq(1)], dtype=object)
        if not exact:
            tables, shares = {key: as_floats(table) for key, table in tables.items()}, np.ones(1)
        return ProductWeights(shares, [tables[id(row)] for row in edges])
    if (falling := copula._falling_axes()) is not None:
        path = _monotone_weights(falling, edges, exact=False)
        return ProductWeights(path.values, [np.eye(n)[path.indices[:, k]] for k, n in enumerate(path.shape)])
    model = copula._factor_model()
    return _factor_products(model, edges) if model else None


def _factor_products(model: FactorModel, edges: Edges) -> ProductWeights:
    """One component per node of a rule that is accurate for the cells' margins and for their index sums."""
    keys = [(model.role(k), id(row)) for k, row in enumerate(edges)]
    cdfs = {key: model.given(keys.index(key), _upper_edges(edges[keys.index(key)])) for key in dict.fromkeys(keys)}

    def tables(nodes: Nodes) -> dict[tuple[Hashable, int], FloatArray]:
        return {key: np.maximum(np.diff(cdf(nodes), prepend=0), 0) for key, cdf in cdfs.items()}

    def probe(nodes: Nodes) -> FloatArray:
        found = tables(nodes)
        sums = index_sum_masses([found[key] for key in keys], [1] * len(keys))
        return np.hstack([*found.values(), np.cumsum(sums, axis=1)])

    tolerance = _FACTOR_TOLERANCES[len(model.measures)]
    nodes, shares, error, _ = model.rule(probe, Goal(atol=tolerance, max_panels=2000))
    used = shares > _LEAST_SHARE
    shares, found = shares[used] / shares[used].sum(), tables(tuple(column[used] for column in nodes))
    for key, table in found.items():
        target = float_edges(widths(edges[keys.index(key)]))
        for _ in range(20):
            table *= target / (shares @ table)
            table /= table.sum(axis=1, keepdims=True)
    return ProductWeights(shares, [found[key] for key in keys], max(error, tolerance))


def _exact_corners(copula: Copula, edges: Edges) -> Values:
    advice = "For an exact grid close to it, use to_grid(n).rationalize()."
    symbols = [sympy.Dummy() for _ in edges]
    axes = np.ix_(*(np.array(row[1:], dtype=object) for row in edges))
    if isinstance(copula, GridCopula) and copula._cells.kind == "rational":
        return _regridded(copula, edges)
    try:
        corners = _in_rationals(copula._formula(symbols), dict(zip(symbols, axes, strict=True)))
    except InputError as error:
        raise InputError(f"{error} {advice}") from error
    if corners is not None:
        return corners
    corners = np.empty([len(row) - 1 for row in edges], dtype=object)
    if corners.size > MAX_SYMBOLIC_CELLS and copula.free_symbols:
        raise InputError(f"A symbolic grid may have at most {MAX_SYMBOLIC_CELLS:,} cells. Use a smaller n.")
    for index in np.ndindex(corners.shape):
        point = [row[i + 1] for row, i in zip(edges, index, strict=True)]
        corners[index] = value = copula._exact_cdf([to_sympy(x) for x in point])
        if not copula.free_symbols and not value.is_Rational:
            place = ", ".join(str(to_fraction(x)) for x in point)
            raise InputError(
                f"The cdf of {copula!r} is not rational at ({place}), so neither are the weights. {advice}"
            )
    return corners if copula.free_symbols else each(rational, corners)


def _regridded(grid: GridCopula, edges: Edges) -> Values:
    corners = grid._cells.dense()
    for old, new in zip(grid._cell_edges, edges, strict=True):
        shares = [[min(max((x - a) / (b - a), fmpq(0)), fmpq(1)) for x in new[1:]] for a, b in pairwise(old)]
        corners = np.tensordot(corners, np.array(shares, dtype=object), axes=(0, 0))
    return corners


_RATIONAL_FOLDS: dict[type, Callable[[Values, Values], Values]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Max: np.maximum,
    sympy.Min: np.minimum,
}


def _in_rationals(formula: sympy.Expr, values: dict[sympy.Symbol, Values]) -> Values | None:
    """A rational formula on whole arrays at once, a hundred times faster than sympy; None for any other."""
    if formula.is_Symbol or formula.is_Rational:
        return values.get(formula) if formula.is_Symbol else np.array([rational(formula)], dtype=object)
    is_power = formula.is_Pow and formula.exp.is_Integer
    if not is_power and formula.func not in _RATIONAL_FOLDS:
        return None
    parts = [found for part in formula.args if (found := _in_rationals(part, values)) is not None]
    if len(parts) < len(formula.args):
        return None
    return parts[0] ** int(formula.exp) if is_power else reduce(_RATIONAL_FOLDS[formula.func], parts)
