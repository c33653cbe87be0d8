"""Weights that treat all axes alike, held as one cell for all its permutations."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from math import comb, factorial, prod

import numpy as np
from sympy.utilities.iterables import multiset_permutations

from gridagg.copulas.grid.weights.base import MAX_EXACT_CELLS, Values, Weights, as_floats
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.errors import NoMethodError
from gridagg.numerics.arrays import IntArray, blocks

_MAX_STATES = 2**21


class OrbitWeights(Weights):
    """Each listed cell's weight is spread evenly over the permutations of its indices."""

    def __init__(self, listed: SparseWeights) -> None:
        self.orbits = SparseWeights(np.sort(listed.indices, axis=1), listed.values, listed.shape)
        self.shape, self.kind = listed.shape, listed.kind

    @property
    def work(self) -> int:
        return self.orbits.work

    def _expanded(self) -> SparseWeights:
        rows = self.orbits.indices.tolist()
        sizes = [factorial(self.dim) // prod(map(factorial, Counter(row).values())) for row in rows]
        if sum(sizes) > MAX_EXACT_CELLS:
            raise _too_large("list its cells")
        indices = np.array([cell for row in rows for cell in multiset_permutations(row)])
        return SparseWeights(
            indices, np.repeat(self.orbits.values / np.array(sizes, dtype=self.orbits.values.dtype), sizes), self.shape
        )

    def dense(self) -> Values:
        return self._expanded().dense()

    def listed(self) -> tuple[IntArray, Values]:
        return self._expanded().listed()

    def marginal(self, axes: Sequence[int]) -> Weights:
        ways = comb(self.dim, len(axes))
        if ways * len(self.orbits.values) > MAX_EXACT_CELLS:
            raise _too_large(f"form a margin of {len(axes)} risks")
        indices = np.vstack([self.orbits.indices[:, chosen] for chosen in combinations(range(self.dim), len(axes))])
        margin = OrbitWeights(SparseWeights(indices, np.tile(self.orbits.values / ways, ways), self.shape[: len(axes)]))
        return margin if len(axes) > 2 else margin._expanded()

    def flip(self, axes: Sequence[int]) -> Weights:
        return OrbitWeights(self.orbits.flip(axes)) if len(axes) == self.dim else self._expanded().flip(axes)

    def times_index(self, axis: int) -> Weights:
        return SparseWeights(*self.listed(), self.shape).times_index(axis)

    def index_sums(self, strides: Sequence[int]) -> Values:
        return (self.orbits if len(set(strides)) == 1 else self._expanded()).index_sums(strides)

    def contract(self, factors: Sequence[Values]) -> Values:
        if all(np.array_equal(factor, factors[0]) for factor in factors):
            return self.orbits.contract(factors)
        cells = zip(self.orbits.indices.tolist(), as_floats(self.orbits.values), strict=True)
        return np.sum([weight * _mean_over_orders(Counter(cell), factors) for cell, weight in cells], axis=0)

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        return rng.permuted(self.orbits.sample(size, rng), axis=1)


def _mean_over_orders(counts: Counter[int], factors: Sequence[Values]) -> Values:
    """Deals the indices to the axes one at a time; a state is how many of each are left."""
    shape = [count + 1 for count in counts.values()]
    if prod(shape) > _MAX_STATES:
        raise _too_large("treat its risks differently")
    result = np.empty(len(factors[0]), dtype=np.result_type(*factors))
    for rows in blocks(len(result), prod(shape)):
        states = np.zeros((*shape, len(result[rows])), dtype=result.dtype)
        states[(-1,) * len(shape)] = 1
        for done, factor in enumerate(factors):
            dealt = np.zeros_like(states)
            for axis, index in enumerate(counts):
                chance = np.arange(1, shape[axis]).reshape(-1, *[1] * len(shape)) / (len(factors) - done)
                np.moveaxis(dealt, axis, 0)[:-1] += np.moveaxis(states, axis, 0)[1:] * chance * factor[rows, index]
            states = dealt
        result[rows] = states[(0,) * len(shape)]
    return result


def _too_large(what: str) -> NoMethodError:
    return NoMethodError(f"This exchangeable grid is too large to {what}. It can be aggregated and sampled.")
