"""The contract of a table of cell weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np
import sympy
from flint import fmpq
from numpy.typing import NDArray

from gridagg.algebra.rationals import to_float, to_sympy
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError
from gridagg.numerics.arrays import FloatArray, IntArray, blocks
from gridagg.numerics.probability import Probability

WeightKind = Literal["rational", "symbolic", "float"]
Weight: TypeAlias = float | fmpq | sympy.Expr
Values = NDArray[Any]
"""Floats, or an object array of ``fmpq`` or of sympy expressions."""

MAX_FLOAT_CELLS = 50_000_000
MAX_EXACT_CELLS = 2_000_000
MAX_DENSE_AXES = 32


class Weights(ABC):
    """Non-negative weights that sum to 1, on cells indexed from 0 along each axis. Never changed in place."""

    shape: tuple[int, ...]
    kind: WeightKind
    error: float = 0.0
    """The absolute error of a sum of weights, where they come from numerical integration."""

    @property
    def dim(self) -> int:
        return len(self.shape)

    @abstractmethod
    def dense(self) -> Values:
        """Every weight, in an array of `shape`; refused past the size limit."""

    def listed(self) -> tuple[IntArray, Values]:
        """The indices, one row per cell, and the weights of the cells that have any."""
        dense = self.dense()
        indices = np.argwhere(dense != 0)
        return indices, dense[tuple(indices.T)]

    @abstractmethod
    def marginal(self, axes: Sequence[int]) -> "Weights":
        """The weights summed over the other axes, with `axes` in the order given."""

    @abstractmethod
    def flip(self, axes: Sequence[int]) -> "Weights":
        """The weights with `axes` reversed."""

    @abstractmethod
    def index_sums(self, strides: Sequence[int]) -> Values:
        """Entry k is the total weight of the cells whose indices, each times its stride, sum to k."""

    @abstractmethod
    def contract(self, factors: Sequence[Values]) -> Values:
        """For each row m, the sum over cells i of ``weight[i] * prod(factors[k][m, i[k]])``, in floats."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> IntArray:
        """The indices of `size` random cells."""

    def drawn(self, p: Probability) -> tuple[IntArray, Probability]:
        """A cell for each row of ``1 + dim`` uniforms, and uniform places inside it."""
        indices, running = self._by_height
        return indices[np.searchsorted(running, p.below[:, 0] * running[-1]).clip(max=len(running) - 1)], p[:, 1:]

    @cached_property
    def _by_height(self) -> tuple[IntArray, FloatArray]:
        indices, values = self.listed()
        order = np.argsort((indices / self.shape).sum(axis=1), kind="stable")
        return indices[order], np.cumsum(as_floats(values)[order])

    @property
    def work(self) -> int:
        """About how many operations `contract` takes per row."""
        return prod(self.shape)

    @abstractmethod
    def times_index(self, axis: int) -> "Weights":
        """Each weight times its index on `axis`. They no longer sum to 1."""

    def total(self) -> Weight:
        return self.slice_sums(0).sum()

    def slice_sums(self, axis: int) -> Values:
        return self.marginal([axis]).dense()

    def cumulative(self, cells: IntArray, fractions: FloatArray) -> FloatArray:
        """For each row, the weight below the point that lies `fractions` of the way through `cells`."""
        return self._weigh(cells, fractions, earlier=1.0)

    def at(self, cells: IntArray) -> FloatArray:
        """The weight of each row's cell, in floats."""
        return self._weigh(cells, np.ones(cells.shape), earlier=0.0)

    def _weigh(self, cells: IntArray, shares: FloatArray, earlier: float) -> FloatArray:
        result = np.empty(len(cells))
        for rows in blocks(len(cells), sum(self.shape)):
            gaps = [cells[rows, k, None] - np.arange(n) for k, n in enumerate(self.shape)]
            factors = [np.where(g == 0, shares[rows, k, None], earlier * (g > 0)) for k, g in enumerate(gaps)]
            result[rows] = self.contract(factors)
        return result

    def zeros(self, shape: int | Sequence[int]) -> Values:
        if self.kind == "float":
            return np.zeros(shape)
        return np.full(shape, fmpq(0) if self.kind == "rational" else to_sympy(0), dtype=object)

    def sum_count(self, strides: Sequence[int]) -> int:
        """The length of `index_sums`."""
        return 1 + sum(stride * (n - 1) for stride, n in zip(strides, self.shape, strict=True))


def kind_of(values: Values) -> WeightKind:
    if values.dtype != object:
        return "float"
    return "rational" if isinstance(values.flat[0], fmpq) else "symbolic"


def as_floats(values: Values) -> FloatArray:
    if values.dtype != object:
        return values
    if kind_of(values) == "rational":
        return each(to_float, values).astype(float)
    if symbols := {symbol for value in values.flat for symbol in value.free_symbols}:
        names = ", ".join(sorted(map(str, symbols)))
        raise InputError(f"The weights depend on {names}. Give the symbols values with subs() first.")
    return values.astype(float)


def each(function: Callable[..., object], values: Values) -> Values:
    """`function` of every entry, in an object array."""
    return np.fromiter(map(function, values.flat), dtype=object, count=values.size).reshape(values.shape)


def check_dense_size(shape: Sequence[int], exact: bool) -> None:
    limit, cells = MAX_EXACT_CELLS if exact else MAX_FLOAT_CELLS, prod(shape)
    if cells > limit or len(shape) > MAX_DENSE_AXES:
        count = f"{cells:,}" if cells < 10**15 else f"about 10^{len(str(cells)) - 1}"
        raise NoMethodError(
            f"A dense grid of {count} cells in {len(shape)} dimensions is past the limit of {limit:,} "
            f"{'exact' if exact else 'floating-point'} cells and {MAX_DENSE_AXES} dimensions. "
            "Use a smaller n, or list only the cells that have weight with GridCopula.from_cells()."
        )
