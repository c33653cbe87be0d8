"""Building a family's program, and saying why a family is empty."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe
from gridagg.bounds.constraints import Builder, Constraint
from gridagg.bounds.generation import OrbitProgram
from gridagg.bounds.program import Program
from gridagg.bounds.ranges import Range, range_text
from gridagg.bounds.solver import Infeasible, Solver
from gridagg.copulas.grid.weights.base import Values
from gridagg.errors import InputError
from gridagg.numerics.arrays import IntArray


def checked_program(build: Builder, constraints: list[Constraint], by_index_sum: bool) -> Program:
    program = Program(build.shape, build.margins(), constraints, by_index_sum)
    if all(map(_admits_independence, constraints)) or _has_member(program):
        return program

    def subset(kept: Sequence[Constraint]) -> Program:
        return Program(build.shape, build.margins(), kept, by_index_sum=False)

    # Dropping each constraint that is not needed for the conflict leaves a smallest one.
    conflict = list(constraints)
    for constraint in reversed(constraints):
        rest = [other for other in conflict if other is not constraint]
        conflict = conflict if _has_member(subset(rest)) else rest
    message = "No grid of this size has " + " together with ".join(constraint.name for constraint in conflict) + "."
    for constraint in [c for c in conflict if c.is_correlation][-1:]:
        table = np.full(build.columns.size, fmpq(0), dtype=object)
        table[constraint.rows[0].columns] = constraint.rows[0].coefficients
        low, high = _extremes(subset([other for other in conflict if other is not constraint]), table)
        message += _attainable(low, high, "Given the rest, the last of these" if len(conflict) > 1 else "It")
    raise InputError(message + " Relax a constraint, or use a finer grid.")


def orbit_program(n: int, dim: int, spearman: Range) -> OrbitProgram:
    """The program for a common Spearman's rho, seeded with the columns of its two extremes so that it is feasible."""
    free = OrbitProgram(n, dim, (None, None))
    if spearman == (None, None):
        return free
    seeds = _flattest(n, dim)
    low = free.spearman_of(fmpq(int(free.squares[seeds.sum(axis=1)].sum()), n))
    high = 1 - fmpq(1, n * n)
    if (spearman[0] is not None and spearman[0] > high) or (spearman[1] is not None and spearman[1] < low):
        raise InputError(
            f"No grid of this size has Spearman's rho {range_text(spearman)} for every pair."
            + _attainable(low, high, "It")
        )
    return OrbitProgram(n, dim, spearman, seeds.tolist())


def _flattest(n: int, dim: int) -> IntArray:
    """One cell in each slice, with index sums that differ by at most 1. No grid's vary less."""
    rising = np.arange(n)
    columns = [rising, rising[::-1]] * (dim // 2)
    if dim % 2:
        shifted = np.roll(rising, n // 2)
        columns[-1:] = [shifted, n - 1 - np.argsort(np.argsort(rising + shifted))]
    return np.transpose(columns)


def _admits_independence(constraint: Constraint) -> bool:
    """As far as that shows without a linear program: for a correlation that may be 0."""
    return constraint.is_correlation and all((row.low or 0) <= 0 <= (row.high or 0) for row in constraint.rows)


def _has_member(program: Program) -> bool:
    solver = Solver(program)
    try:
        solver.find_member()
        solver.vertex()
    except Infeasible:
        return False
    return True


def _extremes(program: Program, table: Values) -> list[fmpq]:
    solver = Solver(program)
    return [sign * program.dual_value(solver.minimise_exactly(sign * table)[1]) for sign in (1, -1)]


def _attainable(low: fmpq, high: fmpq, subject: str) -> str:
    return f" {subject} can range from {describe(low)} to {describe(high)} ({float(low):.6g} to {float(high):.6g})."
