"""Evaluating a grid: its cdf, density, draws and rank correlations. Nothing here checks its input."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Hashable
from itertools import pairwise, product

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import to_sympy
from gridagg.caching import cached_property
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.grid.weights.base import Values, as_floats, each
from gridagg.copulas.grid.weights.slices import Edges, float_edges, in_cells
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Value
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray
from gridagg.numerics.probability import Probability


class GridHooks(CellMixture):
    """Within a cell, each risk is uniform between that cell's edges."""

    _cell_edges: Edges

    @abstractmethod
    def _flip(self, axes: Axes) -> GridHooks: ...

    @property
    def _cdf_error(self) -> float:
        return EPSILON * (self.dim + math.sqrt(sum(self._cells.shape))) + self._cells.error

    def _given_cells(self, axis: int, p: Probability, upper: bool = False) -> FloatArray:
        row = self._cell_edges[axis]
        if upper:
            return in_cells(p.above, [1 - edge for edge in reversed(row)])[::-1]
        return in_cells(p.below, row)

    def _formulas_given_cells(self, axis: int, x: sympy.Expr) -> list[sympy.Expr]:
        cells = pairwise(self._cell_edges[axis])
        return [sympy.Min(1, sympy.Max(0, (x - to_sympy(low)) / to_sympy(high - low))) for low, high in cells]

    def _role(self, axis: int) -> Hashable:
        return id(self._cell_edges[axis])

    def _kinks(self, axis: int) -> FloatArray:
        return self._float_edges[axis][1:-1]

    @cached_property
    def _float_edges(self) -> list[FloatArray]:
        return [float_edges(row) for row in self._cell_edges]

    @cached_property
    def _flips(self) -> dict[Axes, GridHooks]:
        return {(): self}

    def _flipped(self, axes: Axes) -> GridHooks:
        if axes not in self._flips:
            self._flips[axes] = self._flip(axes)
        return self._flips[axes]

    def _locate(self, u: FloatArray, axis: int) -> tuple[IntArray, FloatArray]:
        """The cell of each coordinate, and how far through it the coordinate lies."""
        edges = self._float_edges[axis]
        cell = np.clip(np.searchsorted(edges, u, side="right") - 1, 0, len(edges) - 2)
        return cell, (u - edges[cell]) / (edges[cell + 1] - edges[cell])

    def _locate_all(self, u: FloatArray) -> tuple[IntArray, FloatArray]:
        cells, fractions = zip(*(self._locate(u[:, k], k) for k in range(self.dim)), strict=True)
        return np.stack(cells, axis=1), np.stack(fractions, axis=1)

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        grid = self._flipped(upper)
        return grid._cells.cumulative(*grid._locate_all(p.flipped(upper).below))

    def _log_density(self, p: Probability) -> FloatArray:
        cells, _ = self._locate_all(p.below)
        volume = sum(np.log(np.diff(edges))[cells[:, k]] for k, edges in enumerate(self._float_edges))
        return np.log(self._cells.at(cells)) - volume

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        row, _ = self._locate(given.below, 0)
        tails = []
        for grid, v in ((self, other.below), (self._flipped((1,)), other.above)):
            column, fraction = grid._locate(v, 1)
            running = grid._row_cdfs
            tails.append((1 - fraction) * running[row, column] + fraction * running[row, column + 1])
        return Probability(*tails)

    @cached_property
    def _row_cdfs(self) -> FloatArray:
        running = np.cumsum(np.pad(as_floats(self._cells.dense()), ((0, 0), (1, 0))), axis=1)
        return running / running[:, -1:]

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        cells, points = self._cells.sample(size, rng), rng.random((size, self.dim))
        for k, edges in enumerate(self._float_edges):
            points[:, k] = edges[cells[:, k]] + points[:, k] * np.diff(edges)[cells[:, k]]
        return points

    def _from_scores(self, scores: FloatArray) -> Probability:
        cells, places = self._cells.drawn(Probability.from_normal(scores))
        columns = []
        for edges, i, k in zip(self._float_edges, cells.T, range(self.dim), strict=True):
            width, place = np.diff(edges)[i], places[:, k]
            columns.append(Probability(edges[i] + width * place.below, 1 - edges[i + 1] + width * place.above))
        return Probability.columns(columns)

    def _spearman_rho(self) -> Value:
        indices, weights = self._cells.listed()
        rows, columns = (self._like([(a + b) / 2 for a, b in pairwise(row)]) for row in self._cell_edges)
        return 12 * (weights * rows[indices[:, 0]] * columns[indices[:, 1]]).sum() - 3

    def _kendall_tau(self) -> Value:
        # Four times the mean of C, less 1. C is bilinear in a cell, so its mean there is that of its corners.
        weights = self._cells.dense()
        corners = self._cells.zeros([n + 1 for n in weights.shape])
        corners[1:, 1:] = weights.cumsum(axis=0).cumsum(axis=1)
        sides = (slice(None, -1), slice(1, None))
        return (weights * sum(corners[i, j] for i, j in product(sides, sides))).sum() - 1

    def _like(self, values: list[fmpq]) -> Values:
        array = np.array(values, dtype=object)
        return {"rational": array, "symbolic": each(to_sympy, array), "float": as_floats(array)}[self._cells.kind]

    def _plain(self, value: Value) -> Value:
        return sympy.expand(to_sympy(value)) if self._cells.kind != "float" else float(value)
