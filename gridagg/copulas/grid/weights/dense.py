"""Weights held in one array."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, Weight, Weights, as_floats, kind_of
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, draw_positions

_MAX_CORNER_AXES = 6


class DenseWeights(Weights):
    def __init__(self, values: Values) -> None:
        self.values, self.shape, self.kind = values, values.shape, kind_of(values)
        values.flags.writeable = False

    def dense(self) -> Values:
        return self.values

    def marginal(self, axes: Sequence[int]) -> "DenseWeights":
        others = tuple(k for k in range(self.dim) if k not in axes)
        summed = self.values.sum(axis=others) if others else self.values
        return DenseWeights(summed.transpose([sorted(axes).index(axis) for axis in axes]))

    def flip(self, axes: Sequence[int]) -> "DenseWeights":
        return DenseWeights(np.flip(self.values, tuple(axes)))

    def times_index(self, axis: int) -> "DenseWeights":
        indices = np.arange(self.shape[axis]).astype(self.values.dtype)
        return DenseWeights(self.values * np.expand_dims(indices, tuple(k for k in range(self.dim) if k != axis)))

    def total(self) -> Weight:
        # A total of floats needs these sums next, so they cost no pass of their own.
        return self._diagonal_sums.sum() if self.kind == "float" and self.dim > 1 else super().total()

    def index_sums(self, strides: Sequence[int]) -> Values:
        return self._diagonal_sums if set(strides) == {1} else self._strided_sums(strides)

    @cached_property
    def _diagonal_sums(self) -> Values:
        return self._strided_sums([1] * self.dim)

    def _strided_sums(self, strides: Sequence[int]) -> Values:
        # One axis at a time, by shifted adds of whole slabs: several times faster than bincount.
        done = int(strides[0] == 1)
        sums = self.values if done else self.values[None]
        for stride, n in zip(strides[done:], self.shape[done:], strict=True):
            merged = self.zeros((len(sums) + stride * (n - 1), *sums.shape[2:]))
            for i in range(n):
                merged[stride * i : stride * i + len(sums)] += sums[:, i]
            sums = merged
        return sums

    def contract(self, factors: Sequence[Values]) -> Values:
        table = self._floats.reshape(self.shape[0], -1)
        result = np.empty(len(factors[0]), dtype=np.result_type(*factors))
        for rows in blocks(len(result), table.shape[1]):
            partial = factors[0][rows] @ table
            for factor in factors[1:]:
                partial = np.einsum("mi,mij->mj", factor[rows], partial.reshape(len(partial), factor.shape[1], -1))
            result[rows] = partial[:, 0]
        return result

    def cumulative(self, cells: IntArray, fractions: FloatArray) -> FloatArray:
        if self.dim > _MAX_CORNER_AXES:
            return super().cumulative(cells, fractions)
        total = np.zeros(len(cells))
        for corner in product((0, 1), repeat=self.dim):
            share = np.where(corner, fractions, 1 - fractions).prod(axis=1)
            total += share * self._running[tuple((cells + corner).T)]
        return total

    def at(self, cells: IntArray) -> FloatArray:
        return self._floats[tuple(cells.T)]

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        return np.stack(np.unravel_index(draw_positions(self._floats.ravel(), size, rng), self.shape), axis=1)

    @cached_property
    def _floats(self) -> FloatArray:
        return as_floats(self.values)

    @cached_property
    def _running(self) -> FloatArray:
        running = np.pad(self._floats, (1, 0))
        for axis in range(self.dim):
            np.cumsum(running, axis=axis, out=running)
        return running
