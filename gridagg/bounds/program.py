"""A family as a linear program in whole numbers: A z = b, z >= 0. Nothing here calls a solver.

The first variables are slacks and other helpers; each of the rest is a cell's weight.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpq, fmpq_poly

from gridagg.algebra.rationals import over_common_denominator
from gridagg.algebra.signs import Point
from gridagg.bounds.constraints import Constraint, LinearRow, check_entries
from gridagg.copulas.grid.weights.base import Values, Weights
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray


def whole_numbers(values: Iterable[fmpq]) -> tuple[Values, int]:
    """Rationals as an array of Python ints, and their common denominator."""
    numerators, denominator = over_common_denominator(values)
    return np.array([int(value) for value in numerators], dtype=object), int(denominator)


class Program:
    """Every cell is a column. Costs come as a table with one entry per class of cells."""

    def __init__(
        self, shape: Sequence[int], margins: list[LinearRow], constraints: Sequence[Constraint], by_index_sum: bool
    ) -> None:
        self.shape, self._by_index_sum = tuple(shape), by_index_sum
        self.cells = np.indices(self.shape).reshape(len(shape), -1).T
        self._excesses = [pair for constraint in constraints for pair in constraint.excesses]
        self.margins = margins
        self._assemble([*margins, *(row for constraint in constraints for row in constraint.rows)], len(self.cells))

    def _assemble(self, rows: list[LinearRow], cell_count: int) -> None:
        sides: list[tuple[LinearRow, fmpq, int]] = [
            (row, *side)
            for row in rows
            for side in ([(row.low, 0)] if row.low == row.high else [(row.low, -1), (row.high, 1)])
            if side[0] is not None
        ]
        check_entries(sum(len(row.columns) for row, *_ in sides))
        self._slack_signs = np.array([sign for *_, sign in sides])
        self.helper_count = len(self._excesses) + int(np.count_nonzero(self._slack_signs))
        self.rhs: list[fmpq] = []
        self.limits = [fmpq(1)] * len(self._excesses)
        """For each helper, a value that it never needs to exceed."""
        self.row_sizes: list[int] = []
        self.origins: list[tuple[LinearRow, int]] = []
        """For each row, the one that it is a side of, and the factor that made its coefficients whole."""
        self._columns: dict[int, list[tuple[int, int]]] = {}
        parts = []
        for i, (row, limit, sign) in enumerate(sides):
            values, scale = (
                (np.ones(len(row.columns), dtype=object), 1)
                if row.coefficients is None
                else whole_numbers(row.coefficients)
            )
            size = int(np.abs(values).max(initial=1))
            columns = np.where(row.columns < cell_count, row.columns + self.helper_count, row.columns - cell_count)
            if sign:
                columns, values = np.r_[columns, len(self.limits)], np.r_[values, np.array([sign * size], dtype=object)]
                self.limits.append(2 + abs(limit) * scale / size)
            parts.append((np.full(len(columns), i)[values != 0], columns[values != 0], values[values != 0]))
            self.rhs.append(limit * scale)
            self.row_sizes.append(size)
            self.origins.append((row, scale))
        row_of, columns, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(columns, kind="stable")
        self.rows, self.values = row_of[order], values[order]
        self.starts = np.searchsorted(columns[order], np.arange(self.width + 1))

    @property
    def width(self) -> int:
        return self.helper_count + len(self.cells)

    def column(self, j: int) -> list[tuple[int, int]]:
        if j not in self._columns:
            span = slice(self.starts[j], self.starts[j + 1])
            self._columns[j] = list(zip(self.rows[span].tolist(), self.values[span], strict=True))
        return self._columns[j]

    def costs(self, table: Values, zero: int | None = 0) -> Values:
        """The cost of every column."""
        classes = self.cells.sum(axis=1) if self._by_index_sum else np.arange(len(self.cells))
        return np.concatenate([np.full(self.helper_count, zero, dtype=table.dtype), table[classes]])

    def reduced(self, table: Values, duals: Values, chosen: BoolArray | None = None) -> Values:
        """c - A' y, for whole numbers in one scale: of every column, or of those that are `chosen`."""
        if chosen is None:
            return self.costs(table) - np.add.reduceat(self.values * duals[self.rows], self.starts[:-1])
        entries, counts = np.repeat(chosen, np.diff(self.starts)), np.diff(self.starts)[chosen]
        products = self.values[entries] * duals[self.rows[entries]]
        return self.costs(table)[chosen] - np.add.reduceat(products, np.cumsum(counts) - counts)

    def extend(self, table: Values, duals: Values, tolerance: float) -> bool:
        """Add columns whose reduced cost is below ``-tolerance``, where not all are listed."""
        return False

    def least_reduced(self, table: Values, duals: Values) -> int:
        return int(self.reduced(table, duals)[self.helper_count :].min())

    def weights(self, solution: dict[int, fmpq]) -> Weights:
        return self._listed(solution)

    def _listed(self, solution: dict[int, fmpq]) -> SparseWeights:
        used = {j - self.helper_count: value for j, value in solution.items() if j >= self.helper_count and value}
        return SparseWeights(self.cells[list(used)], np.array(list(used.values()), dtype=object), self.shape)

    def contains(self, weights: Weights) -> bool:
        """Primal feasibility."""
        indices, values = weights.listed()
        listed = dict(zip(np.ravel_multi_index(tuple(indices.T), self.shape).tolist(), values, strict=True))
        solution = {self.helper_count + k: value for k, value in listed.items()}
        solution |= {j: max(listed.get(k, 0) - centre, fmpq(0)) for j, (k, centre) in enumerate(self._excesses)}
        return self._meets(self.residuals(solution)) and min(values) >= 0

    def _meets(self, residuals: list[fmpq]) -> bool:
        return all(
            gap * sign >= 0 if sign else gap == 0
            for gap, sign in zip(residuals, self._slack_signs.tolist(), strict=True)
        )

    def residuals(self, solution: dict[int, fmpq]) -> list[fmpq]:
        """b - A z."""
        residuals = list(self.rhs)
        for j, value in solution.items():
            for i, entry in self.column(j):
                residuals[i] -= entry * value
        return residuals

    def dual_value(self, duals: Sequence[fmpq | fmpq_poly]) -> fmpq | fmpq_poly:
        return sum(limit * dual for limit, dual in zip(self.rhs, duals, strict=True))

    def lower_bound(self, table: Values, duals: Sequence[fmpq]) -> fmpq:
        """Weak duality for any `duals`: their value, less the most that negative reduced costs can take off."""
        numbers, scale = whole_numbers([*table, *duals])
        costs, prices = numbers[: len(table)], numbers[len(table) :]
        helpers = [sum(entry * prices[i] for i, entry in self.column(j)) for j in range(self.helper_count)]
        loss = sum((limit * max(price, 0) for limit, price in zip(self.limits, helpers, strict=True)), fmpq(0))
        return self.dual_value(duals) + (self.least_reduced(costs, prices) - loss) / scale

    def is_dual_feasible(self, table: Values, duals: Sequence[fmpq_poly], point: Point) -> bool:
        """Whether no reduced cost is negative at `point`, for costs and duals that are polynomials."""
        costs, prices, error = self._enclosed(table, duals, point)
        reduced = self.reduced(costs, prices)
        if (reduced < -error).any():
            return False
        # Under degeneracy thousands of columns tie, but they have few different reduced costs.
        ties, powers = reduced <= error, range(max(map(len, [*table, *duals])))
        rows = [whole_numbers([polynomial[k] for polynomial in (*table, *duals)]) for k in powers]
        found = zip(*(self.reduced(row[: len(table)], row[len(table) :], ties) for row, _ in rows), strict=True)
        return all(
            point.sign(fmpq_poly([fmpq(c, scale) for c, (_, scale) in zip(tie, rows, strict=True)])) >= 0
            for tie in set(found)
        )

    def _enclosed(self, table: Values, duals: Sequence[fmpq_poly], point: Point) -> tuple[Values, Values, int]:
        """Whole-number values at `point`, and a bound on the error of any reduced cost formed from them."""
        distinct = {id(polynomial): polynomial for polynomial in table}
        found, error = point.values(
            [*distinct.values(), *(dual * size for dual, size in zip(duals, self.row_sizes, strict=True))]
        )
        by_id, scale = dict(zip(distinct, found, strict=False)), max(self.row_sizes)
        # Rows differ in size, so each price is rounded relative to its own row.
        prices = [value * scale // size for value, size in zip(found[len(distinct) :], self.row_sizes, strict=True)]
        costs = np.array([by_id[id(polynomial)] * scale for polynomial in table], dtype=object)
        return costs, np.array(prices, dtype=object), (error + 1) * scale * (len(duals) + len(self.shape) + 1)

    def float_columns(self, first: int) -> tuple[IntArray, IntArray, FloatArray]:
        """The columns from `first` on for a solver, each row divided by its size."""
        span = slice(self.starts[first], None)
        values = self.values[span] / np.array(self.row_sizes, dtype=object)[self.rows[span]]
        return self.starts[first:-1] - self.starts[first], self.rows[span], values.astype(float)
