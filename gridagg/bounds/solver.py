"""Solving a program in floats with HiGHS, and making the answer exact.

HiGHS's basis is solved again in rationals. What that shows to be infeasible is magnified and handed
back, so that HiGHS can see it and pivot on (iterative refinement: Gleixner, Steffy and Wolter).
"""

import highspy
import numpy as np
from flint import fmpq, fmpq_poly

from gridagg.algebra.linear import solve_sparse
from gridagg.algebra.rationals import binary_rational, to_float
from gridagg.bounds.program import Program, whole_numbers
from gridagg.copulas.grid.weights.base import Values, as_floats
from gridagg.errors import GridaggError
from gridagg.numerics.arrays import FloatArray, IntArray

_ROUNDS = 2000
_TOLERANCE = 1e-10
_MAGNIFIED_LIMIT = 10**7
_PRIMAL, _DUAL = 4, 1


class Infeasible(GridaggError):
    """No grid meets the constraints."""


class Solver:
    """Minimises one cost after another over `program`, each time from the last basis."""

    def __init__(self, program: Program) -> None:
        self.program, self._highs, self._width = program, highspy.Highs(), 0
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_scale_strategy": 0}
        for name, value in (
            options | dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), _TOLERANCE)
        ).items():
            self._highs.setOptionValue(name, value)
        self._rhs = np.array(
            [to_float(limit / size) for limit, size in zip(program.rhs, program.row_sizes, strict=True)]
        )
        self._sizes = np.array([min(size, 10**300) for size in program.row_sizes], dtype=float)
        none = np.empty(0, dtype=np.int32)
        self._highs.addRows(len(self._rhs), self._rhs, self._rhs, 0, none, none, np.empty(0))
        self._is_warm = False
        self._last_vertex: tuple[IntArray, dict[int, fmpq]] = np.empty(0, dtype=np.int64), {}

    def _run(self, costs: FloatArray | None, strategy: int) -> None:
        highs, count = self._highs, self.program.width - self._width
        if count:
            starts, rows, values = self.program.float_columns(self._width)
            highs.addCols(
                count, np.zeros(count), np.zeros(count), np.full(count, np.inf), len(rows), starts, rows, values
            )
            self._width += count
        if costs is not None:
            highs.changeColsCost(self._width, np.arange(self._width), costs)
        for attempt in (strategy if self._is_warm else _DUAL, _DUAL, _PRIMAL):
            highs.setOptionValue("simplex_strategy", attempt)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                self._is_warm = True
                return
            if status == highspy.HighsModelStatus.kInfeasible and attempt == _DUAL:
                raise Infeasible
            highs.clearSolver()
        raise GridaggError(f"The linear program could not be solved ({status.name}). Try a smaller grid.")

    def find_member(self) -> None:
        self._run(None, _DUAL)

    def minimise(self, table: FloatArray) -> float:
        """The least cost, in floats."""
        low, span = float(table.min()), float(np.ptp(table)) or 1.0
        self._unit, scaled = span, (table - low) / span
        while True:
            self._run(self.program.costs(scaled), _PRIMAL)
            self._prices = np.array(self._highs.getSolution().row_dual)
            if not self.program.extend(scaled, self._prices / self._sizes, 3 * _TOLERANCE):
                return low + span * float(self._prices @ self._rhs)

    def rough_duals(self) -> list[fmpq]:
        """Those of the last `minimise`, as rationals. `Program.lower_bound` makes up for their errors."""
        prices = self._prices * self._unit
        return [binary_rational(price) / size for price, size in zip(prices, self.program.row_sizes, strict=True)]

    def _basis(self) -> tuple[list[int], list[int], list[tuple[int, int, int]]]:
        """The basic columns, the rows that they must meet, and the square matrix of both."""
        basic = np.asarray(self._highs.getBasicVariables()[1])
        columns = basic[basic >= 0].tolist()
        rows = np.setdiff1d(np.arange(len(self._rhs)), -1 - basic[basic < 0]).tolist()
        place = {row: i for i, row in enumerate(rows)}
        entries = [(place[i], k, v) for k, j in enumerate(columns) for i, v in self.program.column(j) if i in place]
        return columns, rows, entries

    def vertex(self) -> dict[int, fmpq]:
        """The current basis as an exactly feasible point, after pivots if it was feasible only in floats."""
        program, highs = self.program, self._highs
        if np.array_equal(highs.getBasicVariables()[1], self._last_vertex[0]):
            return self._last_vertex[1]
        try:
            for _ in range(_ROUNDS):
                columns, rows, entries = self._basis()
                solution = dict(zip(columns, solve_sparse(entries, [program.rhs[i] for i in rows]), strict=True))
                gaps = [gap / size for gap, size in zip(program.residuals(solution), program.row_sizes, strict=True)]
                worst = max(max(map(abs, gaps)), -min(solution.values()))
                if worst == 0:
                    self._last_vertex = np.array(highs.getBasicVariables()[1]), solution
                    return solution
                lower = np.zeros(self._width)
                lower[columns] = [to_float(max(-value / worst, fmpq(-_MAGNIFIED_LIMIT))) for value in solution.values()]
                self._set_limits(lower, np.array([to_float(gap / worst) for gap in gaps]))
                self._run(None, _DUAL)
        finally:
            if highs.getRow(0)[1] != self._rhs[0]:
                self._set_limits(np.zeros(self._width), self._rhs)
        raise _stuck()

    def _set_limits(self, lower: FloatArray, rhs: FloatArray) -> None:
        self._highs.changeColsBounds(self._width, np.arange(self._width), lower, np.full(self._width, np.inf))
        for i, limit in enumerate(rhs):
            self._highs.changeRowBounds(i, limit, limit)

    def duals(self, table: Values, zero: fmpq | fmpq_poly) -> list[fmpq | fmpq_poly]:
        """The exact duals of the current basis, for costs that are rationals or polynomials like `zero`."""
        columns, rows, entries = self._basis()
        costs, duals = self.program.costs(table, None), [zero] * len(self._rhs)
        found = solve_sparse(
            ((k, i, v) for i, k, v in entries), [zero if costs[j] is None else costs[j] for j in columns]
        )
        for row, value in zip(rows, found, strict=True):
            duals[row] = value
        return duals

    def minimise_exactly(self, table: Values) -> tuple[dict[int, fmpq], list[fmpq]]:
        """An optimal vertex and its duals, for rational costs."""
        self.minimise(as_floats(table))
        for _ in range(_ROUNDS):
            solution, duals = self.vertex(), self.duals(table, fmpq(0))
            numbers, _scale = whole_numbers([*table, *duals])
            costs, prices = numbers[: len(table)], numbers[len(table) :]
            self.program.extend(costs, prices, 0)
            reduced = self.program.reduced(costs, prices)
            if (worst := -reduced.min()) <= 0:
                return solution, duals
            self._run((np.minimum(reduced, worst * _MAGNIFIED_LIMIT) / worst).astype(float), _PRIMAL)
        raise _stuck()


def _stuck() -> GridaggError:
    return GridaggError(f"The linear program had no exact answer after {_ROUNDS} refinements. Try a smaller grid.")
