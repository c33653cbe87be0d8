"""Copulas that draw a cell, given which the risks are independent."""

from abc import abstractmethod
from collections.abc import Hashable

from gridagg.copulas.base import Copula
from gridagg.copulas.grid.weights.base import Weights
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
    def _role(self, axis: int) -> Hashable:
        """Equal for axes whose cells have the same laws."""
