"""Solving a sparse square system in rationals."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from flint import fmpq, fmpq_mat, fmpq_poly

Entry: TypeAlias = fmpq | fmpq_poly


def solve_sparse(entries: Iterable[tuple[int, int, int | fmpq]], rhs: Sequence[Entry]) -> list[Entry]:
    """x with A x = rhs, for A given as (row, column, value). The right side holds rationals or polynomials.

    A basis of a transport problem is mostly triangular. That part is peeled off, and flint gets the rest.
    """
    size = len(rhs)
    rows: list[dict[int, fmpq]] = [{} for _ in range(size)]
    columns: list[set[int]] = [set() for _ in range(size)]
    for i, j, value in entries:
        rows[i][j] = fmpq(value)
        columns[j].add(i)
    whole, open_rows = [dict(row) for row in rows], set(range(size))
    first: list[tuple[int, int]] = []
    last: list[tuple[int, int]] = []
    queue = [(i, j) for i, row in enumerate(rows) for j in row if len(row) == 1 or len(columns[j]) == 1]
    while queue:
        i, j = queue.pop()
        if i not in open_rows or j not in rows[i]:
            continue
        (first if len(rows[i]) == 1 else last).append((i, j))
        open_rows.remove(i)
        for other in columns[j] - {i}:
            del rows[other][j]
            queue += [(other, k) for k in rows[other]] if len(rows[other]) == 1 else []
        for k in rows[i]:
            columns[k].discard(i)
            queue += [(other, k) for other in columns[k]] if len(columns[k]) == 1 else []

    x: dict[int, Entry] = {}

    def remainder(i: int) -> Entry:
        return rhs[i] - sum(value * x[j] for j, value in whole[i].items() if j in x)

    for i, j in first:
        x[j] = remainder(i) / whole[i][j]
    if open_rows:
        core = sorted({j for i in open_rows for j in rows[i]})
        matrix = fmpq_mat([[rows[i].get(j, 0) for j in core] for i in open_rows])
        x |= zip(core, _solve_dense(matrix, [remainder(i) for i in open_rows]), strict=True)
    for i, j in reversed(last):
        x[j] = remainder(i) / whole[i][j]
    return [x[j] for j in range(size)]


def _solve_dense(matrix: fmpq_mat, rhs: list[Entry]) -> list[Entry]:
    if not isinstance(rhs[0], fmpq_poly):
        return matrix.solve(fmpq_mat(len(rhs), 1, rhs)).entries()
    powers = range(max(1, *map(len, rhs)))
    return [fmpq_poly(row) for row in matrix.solve(fmpq_mat([[p[k] for k in powers] for p in rhs])).tolist()]
