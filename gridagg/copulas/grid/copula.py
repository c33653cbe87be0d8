"""Grid-type (checkerboard) copulas: Definition 2.2 of Strassburger and Pfeifer."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from fractions import Fraction
from typing import Any, Self

import numpy as np
import sympy

from gridagg.algebra.polynomials import size
from gridagg.algebra.rationals import describe, intended_rational, to_fraction, whole_number
from gridagg.algebra.regions import require_possible
from gridagg.caching import cached_property
from gridagg.copulas.grid.grading import Origin
from gridagg.copulas.grid.hooks import GridHooks
from gridagg.copulas.grid.weights.balancing import rescale, to_rationals
from gridagg.copulas.grid.weights.base import Values, Weight, Weights, as_floats, check_dense_size, each
from gridagg.copulas.grid.weights.corners import call_cdf, cells_from_corners
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.grid.weights.orbits import OrbitWeights
from gridagg.copulas.grid.weights.reading import read_cells, read_dense
from gridagg.copulas.grid.weights.showing import public_array, weight_parameters, weights_summary
from gridagg.copulas.grid.weights.slices import (
    Edges,
    check_shape,
    check_uniform,
    equal_edges,
    float_edges,
    is_equal,
    margin_gap,
    unit_edges,
)
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.copulas.hooks import Axes
from gridagg.errors import InputError, warn
from gridagg.inputs.aliases import Array, ByIndices, Number, Substitutions
from gridagg.inputs.parameters import substitutions

_SHORT_WEIGHT = 20
"""sympy takes long to ask whether a longer one has a fixed sign, and seldom finds that it has."""
_CDF_NOISE = 1e-14
"""The round-off allowed in another library's cdf, at each corner of a cell."""


class GridCopula(GridHooks):
    """A copula whose density is constant on each cell of a grid: a checkerboard copula.

    Within a cell the risks are independent. With exact weights and uniform, histogram or discrete margins, the law
    of the total is exact. A grid has no tail dependence.

    Parameters
    ----------
    weights : array
        The probability of each cell. Axis k is risk k, and index 0 its lowest losses. Each slice sums to its
        width. Ints, Fractions and strings such as "2/9" are exact, sympy expressions are symbolic, and floats are
        floating point.
    edges : list, optional
        Edges that rise from 0 to 1: one list for all axes, or one for each. By default the cells are equal.
    conditions : list of sympy inequalities
        What the symbols must meet, beside making no weight negative.

    Raises
    ------
    InputError
        If a weight is negative, or the margins are not uniform. The message names the slices; see `repair`.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, Definition 2.2.

    Examples
    --------
    >>> import gridagg as ga
    >>> grid = ga.GridCopula([["1/3", "1/6"], ["1/6", "1/3"]])
    >>> grid.spearman_rho(), ga.aggregate(grid).cdf("1/2")
    (1/4, 1/6)
    """

    family = "grid"
    _origin: Origin | None = None
    """Of a grid that was discretised or fitted."""

    def __init__(self, weights: Array, edges: Array | None = None, *, conditions: Iterable[sympy.Rel] = ()) -> None:
        cells = read_dense(weights)
        self._adopt(cells, _edges_for(cells, edges), conditions)
        self._checked()

    @classmethod
    def from_counts(cls, counts: Array, edges: Array | None = None) -> GridCopula:
        """The grid whose weights are `counts` divided by their total.

        Parameters
        ----------
        counts : array
            How often each cell occurs. With equal cells, all slices have the same sum.
        edges : list, optional
            Edges that rise from 0 to 1: one list for all axes, or one for each. By default the cells are equal.

        Returns
        -------
        GridCopula
            Exact if the counts are whole numbers.

        Raises
        ------
        InputError
            If a weight is negative, or the margins are not uniform. For raw data, use `fit_grid`.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.GridCopula.from_counts([[3, 1], [1, 3]]).weights.tolist()
        [[3/8, 1/8], [1/8, 3/8]]
        """
        cells = read_dense(counts, whole_floats_are_exact=True)
        return _of_counts(cells, _edges_for(cells, edges))

    @classmethod
    def from_cells(
        cls,
        cells: ByIndices[Number],
        n: int | Array | None = None,
        edges: Array | None = None,
        *,
        exchangeable: bool = False,
        conditions: Iterable[sympy.Rel] = (),
    ) -> GridCopula:
        """A sparse grid, from the cells that have weight. It may have far more cells than an array could hold.

        Parameters
        ----------
        cells : dict
            From a cell's indices, counted from 0, to its weight.
        n : int, optional
            The number of equal cells along each axis.
        edges : list, optional
            In place of `n`, edges that rise from 0 to 1: one list for all axes, or one for each.
        exchangeable : bool
            Whether each weight is spread evenly over the permutations of its indices.
        conditions : list of sympy inequalities
            What the symbols must meet, beside making no weight negative.

        Returns
        -------
        GridCopula
            It stores only those cells.

        Raises
        ------
        InputError
            If a weight is negative, or the margins are not uniform.

        Examples
        --------
        >>> import gridagg as ga
        >>> grid = ga.GridCopula.from_cells({(0,) * 30: "1/2", (1,) * 30: "1/2"}, n=2)
        >>> grid.dim, ga.aggregate(grid).cdf(15)
        (30, 1/2)
        """
        if (n is None) == (edges is None):
            raise InputError("Give either n, the number of cells along each axis, or edges.")
        layout = n if edges is None else edges
        sparse = read_cells(cells, lambda dim: [len(row) - 1 for row in unit_edges(layout, dim)])
        cell_edges = unit_edges(layout, sparse.dim)
        if exchangeable and len(set(cell_edges)) > 1:
            raise InputError("An exchangeable grid needs the same edges on every axis.")
        weights = OrbitWeights(sparse) if exchangeable else sparse
        return unchecked_grid(weights, _edges_for(weights, cell_edges), conditions)._checked()

    @classmethod
    def from_cdf(cls, function: Callable[..., Number | Array], n: int | Array, dim: int = 2) -> GridCopula:
        """The grid of any copula, such as another library's, from its cdf.

        Parameters
        ----------
        function : callable
            The cdf. It takes an array of points, or one point, or that point's coordinates.
        n : int
            The number of cells along each axis.
        dim : int
            The number of risks.

        Returns
        -------
        GridCopula
            With float weights.

        Raises
        ------
        InputError
            If the function is no copula's cdf, or the grid would be too large.

        Examples
        --------
        >>> import gridagg as ga
        >>> grid = ga.GridCopula.from_cdf(lambda u, v: u * v * (1 + (1 - u) * (1 - v)), 2)
        >>> grid.weights.tolist()
        [[0.3125, 0.1875], [0.1875, 0.3125]]
        """
        edges = unit_edges(n, whole_number(dim, "dim", least=2))
        check_dense_size([len(row) - 1 for row in edges], exact=False)
        # Many libraries give NaN on the lower faces of the cube, where every copula is 0.
        points = np.stack(np.meshgrid(*(float_edges(row[1:]) for row in edges), indexing="ij"), axis=-1)
        corners = call_cdf(function, points.reshape(-1, dim)).reshape(points.shape[:-1])
        return unchecked_grid(DenseWeights(cells_from_corners(corners, noise=2**dim * _CDF_NOISE)), edges)._checked()

    @classmethod
    def repair(cls, weights: Array, edges: Array | None = None) -> GridCopula:
        """The grid from weights that are nearly valid, by rescaling their slices in turn.

        Parameters
        ----------
        weights : array
            Weights or counts, none negative.
        edges : list, optional
            Edges that rise from 0 to 1: one list for all axes, or one for each. By default the cells are equal.

        Returns
        -------
        GridCopula
            With uniform margins. Its weights are floats, unless they needed only to be divided by their sum.

        Raises
        ------
        InputError
            If so many cells are 0 that no rescaling makes the margins uniform.

        Warns
        -----
        GridaggWarning
            Says how far the weights moved, if they did.

        Examples
        --------
        >>> import warnings, gridagg as ga
        >>> with warnings.catch_warnings(action="ignore"):
        ...     ga.GridCopula.repair([[4, 1], [1, 1]]).weights.round(4).tolist()
        [[0.3333, 0.1667], [0.1667, 0.3333]]
        """
        cells = read_dense(weights)
        cell_edges, before = _edges_for(cells, edges), as_floats(cells.dense())
        total = _total(cells)
        try:
            grid = _of_counts(cells, cell_edges)
        except InputError:
            grid = unchecked_grid(DenseWeights(rescale(before / float(total), cell_edges)), cell_edges)
            if margin_gap(grid._cells, cell_edges) > 1e-11:
                raise InputError(
                    "No rescaling of rows and columns makes these margins uniform: too many cells are zero. "
                    "Give the empty cells a small weight, or use a coarser grid."
                ) from None
        # Counts are compared with their shares; weights that nearly sum to 1, with themselves.
        scale = float(total) if abs(float(total) - 1) > 0.5 else 1.0
        moved = np.abs(as_floats(grid._cells.dense()) - before / scale)
        if moved.max() > 1e-15:
            warn(f"Repair moved the weights by {moved.sum():.3g} in all, and one cell by {moved.max():.3g}.")
        return grid

    @classmethod
    def _constructor(cls, names: Collection[str]) -> Callable[..., GridCopula]:
        return cls.from_counts if "counts" in names else cls.from_cells if "cells" in names else cls

    def _checked(self) -> Self:
        check_uniform(self._cells, self._cell_edges)
        require_possible(self.conditions, "this grid a copula")
        return self

    def _adopt(self, cells: Weights, edges: Edges, conditions: Iterable[sympy.Rel] = ()) -> None:
        self._cells, self._cell_edges, self.dim = cells, edges, cells.dim
        self._given_conditions = tuple(conditions)
        for condition in self._given_conditions:
            if not isinstance(condition, sympy.Rel):
                raise InputError(f"The condition {condition!r} must be a sympy inequality, such as theta > 0.")

    @cached_property
    def weights(self) -> Values:
        """A read-only array of every weight: sympy numbers or expressions if exact, else floats."""
        return public_array(self._cells)

    @property
    def n(self) -> Any:
        """The number of cells along each axis: an int, or a tuple where the axes differ."""
        return self._cells.shape[0] if len(set(self._cells.shape)) == 1 else self._cells.shape

    @property
    def edges(self) -> tuple[tuple[Fraction, ...], ...]:
        """For each axis, the edges of its cells, as Fractions."""
        return tuple(tuple(map(to_fraction, row)) for row in self._cell_edges)

    @property
    def is_exact(self) -> bool:
        """Whether the weights are rationals or formulas, and not floats."""
        return self._cells.kind != "float"

    @cached_property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The symbols in its weights and its conditions."""
        return self.conditions.free_symbols | sympy.Tuple(*self._expressions).free_symbols

    @cached_property
    def conditions(self) -> sympy.Tuple:
        """The inequalities under which symbolic weights make a copula."""
        signs = (sympy.Ge(w, 0, evaluate=size(w) <= _SHORT_WEIGHT) for w in self._expressions if w.free_symbols)
        found = [*self._given_conditions, *signs]
        return sympy.Tuple(*(condition for condition in dict.fromkeys(found) if condition is not sympy.true))

    @property
    def _expressions(self) -> list[sympy.Expr]:
        return list(self._cells.listed()[1]) if self._cells.kind == "symbolic" else []

    @property
    def parameters(self) -> dict[str, Any]:
        parameters = weight_parameters(self._cells)
        if not is_equal(self._cell_edges):
            parameters["edges"] = self.edges
        elif "weights" not in parameters:
            parameters["n"] = self.n
        return parameters | ({"conditions": self._given_conditions} if self._given_conditions else {})

    def __repr__(self) -> str:
        size = " x ".join(map(str, self._cells.shape)) if self.dim <= 4 else f"n={self.n}, dim={self.dim}"
        return f"<GridCopula {size}, {self._cells.kind} weights>"

    def _repr_html_(self) -> str:
        return weights_summary(repr(self), self._cells).html()

    def subs(self, values: Substitutions) -> GridCopula:
        """The grid with values for some or all of its symbols.

        Parameters
        ----------
        values : dict
            Numbers or formulas, by symbol or by name.

        Returns
        -------
        GridCopula
            A new one.

        Raises
        ------
        InputError
            If a symbol is unknown, or the values break the `conditions`.

        Examples
        --------
        >>> import sympy, gridagg as ga
        >>> a, half = sympy.Symbol("a"), sympy.S("1/2")
        >>> ga.GridCopula([[a, half - a], [half - a, a]]).subs({a: "1/3"}).weights.tolist()
        [[1/3, 1/6], [1/6, 1/3]]
        """
        exact = substitutions(values, self.free_symbols)
        conditions = [condition.subs(exact) for condition in self._given_conditions]
        for given, condition in zip(self._given_conditions, conditions, strict=True):
            if condition is sympy.false:
                raise InputError(f"The values {exact} break the condition {given}.")
        if self._cells.kind != "symbolic":
            return self
        remaining = [condition for condition in conditions if condition is not sympy.true]
        if isinstance(self._cells, DenseWeights):
            weights = each(lambda weight: weight.subs(exact), self._cells.dense())
            return self._relative(read_dense(weights), self._cell_edges, remaining)
        cells = {tuple(i): weight.subs(exact) for i, weight in zip(*self._cells.listed(), strict=True)}
        return self._relative(read_cells(cells, lambda _: self._cells.shape), self._cell_edges, remaining)

    def rationalize(self, tolerance: float = 1e-12) -> GridCopula:
        """A nearby grid with rational weights, so that totals are exact.

        Parameters
        ----------
        tolerance : float
            The most that a weight may move.

        Returns
        -------
        GridCopula
            Its margins are exactly uniform, and no weight is negative.

        Raises
        ------
        InputError
            If the tolerance is not positive, or the grid is symbolic or too large.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Gaussian(0.5).to_grid(4).rationalize().is_exact
        True
        """
        if not intended_rational(tolerance, "The tolerance") > 0:
            raise InputError(f"The tolerance is {tolerance}; it must be positive.")
        if self._cells.kind == "rational":
            return self
        exact = to_rationals(self._cells, self._cell_edges, float(tolerance))
        return self._relative(
            exact if isinstance(self._cells, SparseWeights) else DenseWeights(exact.dense()), self._cell_edges
        )

    def _relative(self, cells: Weights, edges: Edges, conditions: Iterable[sympy.Rel] = ()) -> GridCopula:
        grid = unchecked_grid(cells, edges, conditions)
        grid._origin, grid._labels = self._origin, self._labels
        return grid

    def _flip(self, axes: Axes) -> GridCopula:
        edges = [tuple(1 - e for e in row[::-1]) if k in axes else row for k, row in enumerate(self._cell_edges)]
        return self._relative(self._cells.flip(axes), tuple(edges), self._given_conditions)

    def _margin(self, axes: Axes) -> GridCopula:
        edges = tuple(self._cell_edges[axis] for axis in axes)
        grid = self._relative(self._cells.marginal(axes), edges, self._given_conditions)
        grid._labels = self._labels_at(axes)
        return grid


def unchecked_grid(cells: Weights, edges: Edges, conditions: Iterable[sympy.Rel] = ()) -> GridCopula:
    """A grid from weights that are uniform by construction."""
    grid = GridCopula.__new__(GridCopula)
    grid._adopt(cells, edges, conditions)
    return grid


def _of_counts(cells: Weights, edges: Edges) -> GridCopula:
    check_uniform(cells, edges, total := _total(cells))
    return unchecked_grid(DenseWeights(cells.dense() / total), edges)


def _edges_for(cells: Weights, edges: object) -> Edges:
    if cells.dim < 2:
        raise InputError("A grid needs two or more axes, one per risk: give its weights as a list of rows.")
    if edges is None and len(set(cells.shape)) > 1:
        raise InputError(
            f"The weights have shape {cells.shape}, but a grid has the same number of cells along every axis. "
            "Check for a missing row or column, or give the edges of each axis."
        )
    result = equal_edges(cells.shape[0], cells.dim) if edges is None else unit_edges(edges, cells.dim)
    check_shape(result, cells.shape)
    return result


def _total(cells: Weights) -> Weight:
    total = cells.dense().sum()
    if total == 0:
        raise InputError(f"The weights sum to {describe(total)}; at least one must be positive.")
    return total
