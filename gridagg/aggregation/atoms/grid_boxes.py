"""The mass that a grid gives to boxes of levels, as a sum of positive terms, so that the least keeps its digits."""

import math
from collections.abc import Sequence

import numpy as np

from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import as_floats
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_MOST_CELLS = 1_000_000
_MOST_OVERLAPS = 10_000_000


def grid_masses(grid: GridCopula, edges: Sequence[Probability]) -> tuple[FloatArray, Accuracy] | None:
    """As `Copula._cell_masses`, with their accuracy; or None if the grid is too large to be laid out."""
    growths = [len(row.below) / n for row, n in zip(edges, grid._cells.shape, strict=True)]
    overlaps = sum(len(row.below) * n for row, n in zip(edges, grid._cells.shape, strict=True))
    if math.prod(grid._cells.shape) > _MOST_CELLS or overlaps > _MOST_OVERLAPS or grid._cells.error:
        return None
    masses = as_floats(grid._cells.dense())
    # Axes that shrink go first, so that no array is larger than both the grid and the result.
    for axis in np.argsort(growths).tolist():
        masses = np.moveaxis(np.tensordot(_shares(grid, axis, edges[axis]), masses, (1, axis)), 0, axis)
    return masses, Accuracy("bound", grid.dim * ROUND_OFF)


def _shares(grid: GridCopula, axis: int, tops: Probability) -> FloatArray:
    """For each stretch of levels, the share of each of the grid's cells that it covers."""
    fences = Probability(*np.array([[float(edge), float(1 - edge)] for edge in grid._cell_edges[axis]]).T)
    levels = Probability(np.r_[0, tops.below], np.r_[1, tops.above])
    bottom, top, low, high = levels[:-1, None], levels[1:, None], fences[:-1], fences[1:]
    widths = high.surplus(low)
    overlaps = np.minimum(np.minimum(top.surplus(bottom), widths), np.minimum(top.surplus(low), high.surplus(bottom)))
    return np.maximum(overlaps, 0) / widths
