"""Column generation, for uniform margins and constraints that treat all risks alike.

Averaging a grid over the permutations of its risks changes neither the total nor such constraints.
So a column is a multiset of indices, there is a row per index, and a common Spearman's rho fixes only
the variance of the index sum. The cheapest multiset for each index sum is a max-plus convolution.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from flint import fmpq, fmpq_poly
from numpy.lib.stride_tricks import sliding_window_view

from gridagg.algebra.signs import Point
from gridagg.bounds.constraints import LinearRow
from gridagg.bounds.program import Program
from gridagg.bounds.ranges import Range
from gridagg.copulas.grid.weights.base import Values, Weights
from gridagg.copulas.grid.weights.orbits import OrbitWeights
from gridagg.numerics.arrays import IntArray

_NEW_COLUMNS = 150


class OrbitProgram(Program):
    def __init__(self, n: int, dim: int, spearman: Range, seeds: Iterable[Sequence[int]] = ()) -> None:
        self.shape, self._by_index_sum, self._excesses = (n,) * dim, True, []
        self.cells, self._known = np.empty((0, dim), dtype=np.int64), set[tuple[int, ...]]()
        self.squares = np.array([(2 * k - dim * (n - 1)) ** 2 for k in range(dim * (n - 1) + 1)], dtype=object)
        none = np.empty(0, dtype=np.int64)
        low, high = (None if rho is None else (n * n * dim * (1 + (dim - 1) * rho) - dim) / 3 for rho in spearman)
        self._assemble([*[LinearRow(none, None, fmpq(dim, n), fmpq(dim, n))] * n, LinearRow(none, None, low, high)], 0)
        # The rows were assembled empty; the variance rows and their slacks take their size from the largest square.
        size = max(int(self.squares[0]), 1)
        self.row_sizes[n:], self.values = [size] * (len(self.rhs) - n), self.values * size
        self.limits = [2 + abs(limit) / size for limit in self.rhs[n:]][: self.helper_count]
        self._add([*([i] * dim for i in range(n)), *seeds])

    def spearman_of(self, mean_square: fmpq) -> fmpq:
        n, dim = self.shape[0], len(self.shape)
        return ((3 * mean_square + dim) / (n * n * dim) - 1) / (dim - 1)

    def _entries(self, cell: Sequence[int]) -> list[tuple[int, int]]:
        square = self.squares[sum(cell)]
        return [*Counter(cell).items(), *((i, square) for i in range(self.shape[0], len(self.rhs)) if square)]

    def _add(self, cells: Iterable[Sequence[int]]) -> bool:
        new = [cell for cell in dict.fromkeys(tuple(sorted(cell)) for cell in cells) if cell not in self._known]
        if new:
            columns = [self._entries(cell) for cell in new]
            rows, values = zip(*(entry for column in columns for entry in column), strict=True)
            self.rows, self.values = np.r_[self.rows, rows], np.r_[self.values, np.array(values, dtype=object)]
            self.starts = np.r_[self.starts, self.starts[-1] + np.cumsum(list(map(len, columns)))]
            self.cells = np.vstack([self.cells, new])
            self._known.update(new)
        return bool(new)

    def _best_sums(self, prices: Values) -> list[Values]:
        """Entry j has, for each index sum of j indices, the greatest sum of their prices."""
        layers = [prices[:1] * 0, prices]
        while len(layers) <= len(self.shape):
            layers.append((self._before_last(layers, -1) + prices).max(axis=1))
        return layers

    def _before_last(self, layers: list[Values], count: int) -> Values:
        """Entry k, i is that layer's at k - i, and too low to matter where there is none."""
        prices = layers[1]
        padding = np.full(len(prices) - 1, -(2 * len(self.shape) + 1) * (np.abs(prices).max() + 1), dtype=prices.dtype)
        return sliding_window_view(np.concatenate([padding, layers[count], padding]), len(prices))[:, ::-1]

    def _least_by_sum(self, table: Values, duals: Values) -> tuple[Values, list[Values]]:
        n = self.shape[0]
        layers = self._best_sums(duals[:n])
        return table - self.squares.astype(table.dtype) * duals[n:].sum() - layers[-1], layers

    def _last_indices(self, layers: list[Values], count: int, total: int) -> tuple[IntArray, Values]:
        """The indices that can end `count` indices with this sum, and how far each falls short of the best."""
        indices = np.arange(max(0, total - len(layers[count - 1]) + 1), min(total, self.shape[0] - 1) + 1)
        return indices, layers[count][total] - (layers[count - 1][total - indices] + layers[1][indices])

    def extend(self, table: Values, duals: Values, tolerance: float) -> bool:
        least, layers = self._least_by_sum(table, duals)
        wanted = np.flatnonzero(least < -tolerance)
        # The best few, and a spread of the others: neighbouring sums give much the same column.
        wanted = np.r_[wanted[np.argsort(least[wanted])[:10]], wanted[:: 1 + len(wanted) // _NEW_COLUMNS]]
        cells = np.empty((len(self.shape), len(wanted)), dtype=np.int64)
        for count in reversed(range(len(self.shape))):
            cells[count] = (self._before_last(layers, count)[wanted] + layers[1]).argmax(axis=1)
            wanted = wanted - cells[count]
        return self._add(cells.T.tolist())

    def least_reduced(self, table: Values, duals: Values) -> int:
        return int(self._least_by_sum(table, duals)[0].min())

    def weights(self, solution: dict[int, fmpq]) -> Weights:
        return OrbitWeights(self._listed(solution))

    def contains(self, weights: Weights) -> bool:
        if not isinstance(weights, OrbitWeights):
            return False
        residuals = list(self.rhs)
        for cell, value in zip(weights.orbits.indices.tolist(), weights.orbits.values, strict=True):
            for i, entry in self._entries(cell):
                residuals[i] -= entry * value
        return self._meets(residuals) and min(weights.orbits.values) >= 0

    def is_dual_feasible(self, table: Values, duals: Sequence[fmpq_poly], point: Point) -> bool:
        """All multisets at once: enclosures settle most, and the near ties are followed in exact polynomials."""
        costs, prices, error = self._enclosed(table, duals, point)
        least, layers = self._least_by_sum(costs, prices)
        if (least < -error).any():
            return False
        if any(point.sign(-sum(entry * duals[i] for i, entry in self.column(j))) < 0 for j in range(self.helper_count)):
            return False

        @cache
        def best(count: int, total: int) -> fmpq_poly:
            if not count:
                return fmpq_poly([])
            indices, gaps = self._last_indices(layers, count, total)
            champion, *rivals = (best(count - 1, total - i) + duals[i] for i in indices[gaps <= 2 * error].tolist())
            for rival in rivals:
                champion = rival if rival != champion and point.sign(rival - champion) > 0 else champion
            return champion

        variance_price = sum(duals[self.shape[0] :], fmpq_poly([]))
        envelope, dim = _concave_envelope(duals[: self.shape[0]], point), len(self.shape)

        def is_met(k: int) -> bool:
            # By Jensen's inequality the envelope bounds the best sum, and where ties are many it is that sum.
            cost = table[k] - self.squares[k] * variance_price
            return point.sign(cost - dim * envelope(fmpq(k, dim))) >= 0 or point.sign(cost - best(dim, k)) >= 0

        return all(map(is_met, np.flatnonzero(least <= error).tolist()))


def _concave_envelope(values: Sequence[fmpq_poly], point: Point) -> Callable[[fmpq], fmpq_poly]:
    """The least concave function that is at least ``values[i]`` at each i, as they are at `point`."""

    def chord(left: int, right: int, place: fmpq | int) -> fmpq_poly:
        return values[left] + (values[right] - values[left]) * (place - left) / max(right - left, 1)

    corners: list[int] = []
    for i in range(len(values)):
        while len(corners) > 1 and point.sign(chord(corners[-2], i, corners[-1]) - values[corners[-1]]) >= 0:
            corners.pop()
        corners.append(i)

    def envelope(place: fmpq) -> fmpq_poly:
        after = bisect_left(corners, place)
        return chord(corners[max(after - 1, 0)], corners[after], place)

    return envelope
