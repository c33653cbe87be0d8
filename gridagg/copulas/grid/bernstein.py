"""Bernstein copulas (Sancetta and Satchell): the smooth relatives of grids."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import comb, prod
from typing import Any

import numpy as np
import scipy
import sympy

from gridagg.copulas.base import Copula
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import widths
from gridagg.copulas.hooks import Axes
from gridagg.errors import InputError
from gridagg.inputs.aliases import Value
from gridagg.numerics.arrays import EPSILON, FloatArray, blocks
from gridagg.numerics.probability import Probability

MAX_DEGREE = 1000


class Bernstein(CellMixture):
    """A grid made smooth: cell i of n, counted from 0, becomes the Beta(i + 1, n - i) law.

    Its cdf is a polynomial (Sancetta and Satchell). Like the grid, it has no tail dependence.

    Parameters
    ----------
    grid : GridCopula
        In any dimension, with equal cells, and at most 1,000 along each axis.

    Raises
    ------
    InputError
        If the cells are unequal or too many.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Bernstein(ga.GridCopula([["1/2", 0], [0, "1/2"]])).cdf(["1/2", "1/2"])
    5/16
    """

    family = "bernstein"

    def __init__(self, grid: GridCopula) -> None:
        if not isinstance(grid, GridCopula):
            raise InputError(f"Bernstein smooths a GridCopula, not {grid!r}. Make one with to_grid(n) or fit_grid().")
        if any(len(set(widths(row))) > 1 for row in grid._cell_edges) or max(grid._cells.shape) > MAX_DEGREE:
            raise InputError(
                f"Bernstein needs a grid with equal cells, at most {MAX_DEGREE:,} along an axis: with unequal ones its "
                "margins would not be uniform. Use grid.to_grid(n)."
            )
        self.grid, self._cells, self.dim, self.conditions = grid, grid._cells, grid.dim, grid.conditions
        self._labels = grid._labels
        self._cdf_cost = sum(self._cells.shape) + self._cells.work / 100

    @property
    def parameters(self) -> dict[str, Any]:
        return {"grid": self.grid}

    @property
    def _cdf_error(self) -> float:
        return EPSILON * sum(self._cells.shape) + self.grid._cdf_error

    def _role(self, axis: int) -> Hashable:
        return self._cells.shape[axis]

    def _given_cells(self, axis: int, p: Probability, upper: bool = False) -> FloatArray:
        # The (i + 1)th least of n uniforms is below p if more than i of them are.
        counts = _binomial(self._cells.shape[axis], p)
        return np.cumsum(counts[:-1], axis=0) if upper else np.cumsum(counts[:0:-1], axis=0)[::-1]

    def _formulas_given_cells(self, axis: int, x: sympy.Expr) -> list[sympy.Expr]:
        n = self._cells.shape[axis]
        return [sympy.Add(*(comb(n, j) * x**j * (1 - x) ** (n - j) for j in range(i + 1, n + 1))) for i in range(n)]

    def _densities(self, axis: int, p: Probability) -> FloatArray:
        return self._cells.shape[axis] * _binomial(self._cells.shape[axis] - 1, p)

    def _mixed(self, p: Probability, tables: Sequence[Callable[[int, Probability], FloatArray]]) -> FloatArray:
        parts = (p[rows] for rows in blocks(len(p.below), 4 * sum(self._cells.shape)))
        found = (self._cells.contract([table(k, part[:, k]).T for k, table in enumerate(tables)]) for part in parts)
        return np.concatenate([np.empty(0), *found])

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        return self._mixed(p, [lambda k, u: self._given_cells(k, u, k in upper)] * self.dim)

    def _log_density(self, p: Probability) -> FloatArray:
        return np.log(self._mixed(p, [self._densities] * self.dim))

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        both = Probability.columns([given, other])
        flat = both.reshape(-1, 2)
        sides = (self._mixed(flat, [self._densities, partial(self._given_cells, upper=s)]) for s in (False, True))
        return Probability(*(side.reshape(both.below.shape[:-1]) for side in sides))

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        cells = self._cells.sample(size, rng)
        return rng.beta(cells + 1, np.array(self._cells.shape) - cells)

    @property
    def _draw_cost(self) -> float:
        return 2000 * self.dim

    def _from_scores(self, scores: FloatArray) -> Probability:
        cells, places = self._cells.drawn(Probability.from_normal(scores))
        shapes, inverse = (cells + 1, np.array(self._cells.shape) - cells), scipy.special.betaincinv
        return Probability(inverse(*shapes, places.below), inverse(*shapes[::-1], places.above))

    def _margin(self, axes: Axes) -> Copula:
        return Bernstein(self.grid._margin(axes))

    def _flip(self, axes: Axes) -> Copula:
        return Bernstein(self.grid._flip(axes))

    def _spearman_rho(self) -> Value:
        # Smoothing draws each cell's mean towards 1/2 by n / (n + 1).
        return self.grid.spearman_rho() * prod(sympy.Rational(n, n + 1) for n in self._cells.shape)


def _binomial(n: int, p: Probability) -> FloatArray:
    """The chance that k of n uniforms are below p, in row k."""
    k, ways = np.arange(n + 1)[:, None], np.log(scipy.special.comb(n, np.arange(n + 1)))[:, None]
    logs = np.maximum([p.log(), p.complement().log()], -np.finfo(float).max / (n + 1))
    return np.exp(ways + k * logs[0] + (n - k) * logs[1])
