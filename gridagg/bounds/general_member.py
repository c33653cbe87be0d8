"""The general member of a family, with free symbols."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import sympy
from flint import fmpq, fmpq_mat

from gridagg.algebra.rationals import to_sympy
from gridagg.bounds.constraints import Builder, Constraint, LinearRow
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import Edges
from gridagg.errors import InputError

MAX_SYMBOLIC_CELLS = 400
_LETTERS = "abcdefghjklmpqrs"


def general_member(edges: Edges, constraints: Sequence[Constraint]) -> GridCopula:
    """The equations are solved for the last cells, so that the first ones stay free, as in the paper."""
    size = math.prod(len(row) - 1 for row in edges)
    if size > MAX_SYMBOLIC_CELLS:
        raise InputError(f"A general member is written out for at most {MAX_SYMBOLIC_CELLS} cells. Use a smaller n.")
    build = Builder(edges)
    rows = [*build.margins(), *(row for constraint in constraints for row in constraint.rows)]
    equations = [row for row in rows if row.low is not None and row.low == row.high]
    matrix = fmpq_mat(len(equations), size + 1)
    for i, row in enumerate(equations):
        matrix[i, size] = row.low
        for column, coefficient in _terms(row):
            matrix[i, size - 1 - column] = coefficient
    reduced, rank = matrix.rref()
    solved = {size - 1 - next(j for j, entry in enumerate(row) if entry): row for row in reduced.tolist()[:rank]}
    free = [cell for cell in range(size) if cell not in solved]
    names = (
        _LETTERS
        if len(free) <= len(_LETTERS)
        else ["w_" + "_".join(map(str, np.unravel_index(k, build.shape))) for k in free]
    )
    weights = dict(zip(free, map(sympy.Symbol, names), strict=False))
    for cell, row in solved.items():
        weights[cell] = to_sympy(row[size]) - sympy.Add(
            *(to_sympy(row[size - 1 - k]) * weights[k] for k in free if row[size - 1 - k])
        )
    excesses = [pair for constraint in constraints for pair in constraint.excesses]
    weights |= {size + j: sympy.Max(weights[cell] - to_sympy(centre), 0) for j, (cell, centre) in enumerate(excesses)}
    conditions = []
    for row in rows:
        is_definition = row.coefficients is not None and row.columns.max(initial=0) >= size
        if row.low != row.high and not is_definition:
            total = sympy.Add(*(to_sympy(coefficient) * weights[column] for column, coefficient in _terms(row)))
            conditions += [] if row.low is None else [total >= to_sympy(row.low)]
            conditions += [] if row.high is None else [total <= to_sympy(row.high)]
    table = np.array([weights[cell] for cell in range(size)], dtype=object).reshape(build.shape)
    return GridCopula(table, edges, conditions=[condition for condition in conditions if condition is not sympy.true])


def _terms(row: LinearRow) -> Iterator[tuple[int, fmpq | int]]:
    return zip(
        row.columns.tolist(), [1] * len(row.columns) if row.coefficients is None else row.coefficients, strict=True
    )
