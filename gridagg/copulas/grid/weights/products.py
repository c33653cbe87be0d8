"""Weights held as a mixture of independent components, so that the cells are never listed."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np
from flint import fmpq, fmpq_poly

from gridagg.copulas.grid.weights.base import Values, Weights, as_floats, check_dense_size, kind_of
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray, blocks, draw_positions
from gridagg.numerics.fft import LatticeTransform, power
from gridagg.numerics.probability import Probability

_TRANSFORM_ROUND_OFF = 64 * EPSILON
"""For each factor of a spectrum: a few units for each level of the FFT."""
_DIRECT_WORK = 1e9


class ProductWeights(Weights):
    """Cell i has the sum over components c of ``shares[c] * prod(tables[k][c, i[k]])``.

    Axes that are alike hold the same array, which saves both memory and work.
    """

    def __init__(self, shares: Values, tables: Sequence[Values], error: float = 0.0) -> None:
        self.shares, self.tables = shares, list(tables)
        self.shape, self.kind = tuple(table.shape[1] for table in tables), kind_of(shares)
        self.error = error if self._convolves_directly([1] * self.dim) else error + self.dim * _TRANSFORM_ROUND_OFF

    @property
    def work(self) -> int:
        return len(self.shares) * (self.dim + sum(self.shape) // 8)

    def dense(self) -> Values:
        check_dense_size(self.shape, exact=self.kind != "float")
        total = self.zeros((prod(self.shape[:-1]), self.shape[-1]))
        for rows in blocks(len(self.shares), len(total)):
            partial = self.shares[rows, None]
            for table in self.tables[:-1]:
                partial = (partial[:, :, None] * table[rows, None, :]).reshape(len(partial), -1)
            total += partial.T.dot(self.tables[-1][rows])
        return total.reshape(self.shape)

    def marginal(self, axes: Sequence[int]) -> Weights:
        margin = ProductWeights(self.shares, [self.tables[axis] for axis in axes], self.error)
        return DenseWeights(margin.dense()) if len(axes) <= 2 else margin

    def flip(self, axes: Sequence[int]) -> "ProductWeights":
        flipped = {id(table): table[:, ::-1] for table in self.tables}
        tables = [flipped[id(table)] if k in axes else table for k, table in enumerate(self.tables)]
        return ProductWeights(self.shares, tables, self.error)

    def times_index(self, axis: int) -> "ProductWeights":
        table = self.tables[axis] * np.arange(self.shape[axis]).astype(self.tables[axis].dtype)
        return ProductWeights(self.shares, [*self.tables[:axis], table, *self.tables[axis + 1 :]], self.error)

    def index_sums(self, strides: Sequence[int]) -> Values:
        if not self._convolves_directly(strides):
            return self._fourier_sums(strides)
        sums = self.zeros(self.sum_count(strides))
        for c, share in enumerate(self.shares):
            spread = [self.zeros(stride * (n - 1) + 1) for stride, n in zip(strides, self.shape, strict=True)]
            for row, table, stride in zip(spread, self.tables, strides, strict=True):
                row[::stride] = table[c]
            component = _convolve(spread)
            sums[: len(component)] += share * component
        return sums

    def contract(self, factors: Sequence[Values]) -> Values:
        shares = as_floats(self.shares)
        pairs = {(id(f), id(t)): (f, as_floats(t)) for f, t in zip(factors, self.tables, strict=True)}
        repeats = Counter((id(f), id(t)) for f, t in zip(factors, self.tables, strict=True))
        result = np.empty(len(factors[0]), dtype=np.result_type(*factors))
        for rows in blocks(len(result), len(shares)):
            result[rows] = prod((f[rows] @ t.T) ** repeats[key] for key, (f, t) in pairs.items()) @ shares
        return result

    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        components = draw_positions(as_floats(self.shares), size, rng)
        return self._cells_at(components, rng.random((self.dim, size)).T)[0]

    def drawn(self, p: Probability) -> tuple[IntArray, Probability]:
        components = np.searchsorted(np.cumsum(as_floats(self.shares))[:-1], p.below[:, 0])
        cells, places = self._cells_at(components, p.below[:, 1:])
        return cells, Probability.of(places.clip(EPSILON, 1 - EPSILON))

    def _cells_at(self, components: IntArray, uniforms: FloatArray) -> tuple[IntArray, FloatArray]:
        cells, places = np.empty(uniforms.shape, dtype=np.int64), np.empty(uniforms.shape)
        for k, table in enumerate(self.tables):
            # Adding the component's number to its cdf lets one sorted search serve every component.
            running = np.cumsum(as_floats(table), axis=1)
            stacked = running / running[:, -1:] + np.arange(len(table))[:, None]
            found = np.searchsorted(stacked.ravel(), components + uniforms[:, k], side="right")
            cells[:, k] = np.minimum(found - components * table.shape[1], table.shape[1] - 1)
            above = running[components, cells[:, k]] - uniforms[:, k] * running[components, -1]
            places[:, k] = 1 - above / np.maximum(as_floats(table)[components, cells[:, k]], 1e-300)
        return cells, places

    def _fourier_sums(self, strides: Sequence[int]) -> FloatArray:
        total, count = np.zeros(1), self.sum_count(strides)
        for rows in blocks(len(self.shares), 4 * count):
            parts = {id(table): table[rows] for table in self.tables}
            total = total + index_sum_masses([parts[id(table)] for table in self.tables], strides, self.shares[rows])
        return np.maximum(total, 0)

    def _convolves_directly(self, strides: Sequence[int]) -> bool:
        """Direct convolution keeps relative accuracy in the tails, which the FFT does not."""
        work = len(self.shares) * (self.sum_count(strides) ** 2 + 20_000 * self.dim)
        return self.kind != "float" or len(self.shares) == 1 or work < _DIRECT_WORK


def index_sum_masses(
    tables: Sequence[FloatArray], strides: Sequence[int], shares: FloatArray | None = None
) -> FloatArray:
    """The law of each component's index sums by FFT, or their mixture by `shares`."""
    transform = LatticeTransform(
        1 + sum(s * (table.shape[1] - 1) for s, table in zip(strides, tables, strict=True)), whole=True
    )
    distinct = {id(table): table for table in tables}
    product: Values = np.ones(1)
    for (key, stride), repeats in Counter(zip(map(id, tables), strides, strict=True)).items():
        spread = np.zeros((len(distinct[key]), stride * (distinct[key].shape[1] - 1) + 1))
        spread[:, ::stride] = distinct[key]
        product = product * power(transform.spectrum(spread), repeats)
    return transform.masses(product if shares is None else shares @ product)


def _convolve(rows: Sequence[Values]) -> Values:
    if kind_of(rows[0]) == "rational":
        return np.array(prod((fmpq_poly(list(row)) for row in rows), start=fmpq(1)).coeffs(), dtype=object)
    total = rows[0]
    for row in rows[1:]:
        total = np.convolve(total, row)
    return total
