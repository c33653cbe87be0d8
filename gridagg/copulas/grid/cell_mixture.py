"""Copulas that draw a cell, given which the risks are independent."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from math import prod

import sympy

from gridagg.algebra.rationals import to_sympy
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.weights.base import Weights
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class CellMixture(Copula):
    _cells: Weights
    """The weights as they are stored."""

    @property
    def _score_count(self) -> int:
        return self.dim + 1

    @abstractmethod
    def _given_cells(self, axis: int, p: Probability, upper: bool = False) -> FloatArray:
        """P(U <= p | cell) on `axis`, or P(U > p | cell), with one row per cell and a column per p."""

    @abstractmethod
    def _formulas_given_cells(self, axis: int, x: sympy.Expr) -> list[sympy.Expr]:
        """P(U <= x | cell) on `axis` in sympy, for each cell."""

    @abstractmethod
    def _role(self, axis: int) -> Hashable:
        """Equal for axes whose cells have the same laws."""

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        if self._cells.kind == "float":
            return super()._formula(u)
        shares = [self._formulas_given_cells(axis, x) for axis, x in enumerate(u)]
        cells = zip(*self._cells.listed(), strict=True)
        return sympy.Add(*(to_sympy(w) * prod(shares[k][i] for k, i in enumerate(index)) for index, w in cells))

    def _ridges(self) -> list[Ridge]:
        return []

    def _corner_dependence(self, upper: Axes) -> int:
        return 0
