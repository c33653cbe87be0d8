"""Weights held as a list of the cells that have any."""

from collections.abc import Sequence

import numpy as np

from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, Weights, as_floats, check_dense_size, kind_of
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, draw_positions


class SparseWeights(Weights):
    """`values[m]` on the cell `indices[m]`. A cell that is listed twice gets the sum."""

    def __init__(self, indices: IntArray, values: Values, shape: Sequence[int]) -> None:
        self.shape, self.kind = tuple(shape), kind_of(values)
        indices, values = merge_cells(indices, values)
        used = values != 0
        self.indices, self.values = indices[used], values[used]

    @property
    def work(self) -> int:
        return self.indices.size

    def dense(self) -> Values:
        check_dense_size(self.shape, exact=self.kind != "float")
        dense = self.zeros(self.shape)
        dense[tuple(self.indices.T)] = self.values
        return dense

    def listed(self) -> tuple[IntArray, Values]:
        return self.indices, self.values

    def marginal(self, axes: Sequence[int]) -> "SparseWeights":
        return SparseWeights(self.indices[:, list(axes)], self.values, [self.shape[axis] for axis in axes])

    def flip(self, axes: Sequence[int]) -> "SparseWeights":
        flipped = np.isin(np.arange(self.dim), axes)
        indices = np.where(flipped, np.array(self.shape) - 1 - self.indices, self.indices)
        return SparseWeights(indices, self.values, self.shape)

    def times_index(self, axis: int) -> "SparseWeights":
        return SparseWeights(self.indices, self.values * self.indices[:, axis].astype(self.values.dtype), self.shape)

    def index_sums(self, strides: Sequence[int]) -> Values:
        sums = self.zeros(self.sum_count(strides))
        np.add.at(sums, self.indices @ np.array(strides), self.values)
        return sums

    def contract(self, factors: Sequence[Values]) -> Values:
        result = np.empty(len(factors[0]), dtype=np.result_type(*factors))
        for rows in blocks(len(result), len(self.values)):
            products = np.ones(1)
            for factor, column in zip(factors, self.indices.T, strict=True):
                products = products * factor[rows][:, column]
            result[rows] = products @ self._floats
        return result

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        return self.indices[draw_positions(self._floats, size, rng)]

    @cached_property
    def _floats(self) -> FloatArray:
        return as_floats(self.values)


def merge_cells(indices: IntArray, values: Values) -> tuple[IntArray, Values]:
    """The distinct rows of `indices`, sorted, each with the sum of its values."""
    order = np.lexsort(indices.T[::-1])
    indices = indices[order]
    starts = np.flatnonzero(np.r_[True, (indices[1:] != indices[:-1]).any(axis=1)])
    return indices[starts], np.add.reduceat(values[order], starts)
