"""The slices of a grid: their edges, and the check that each has the weight of its width."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import describe, rationals, to_float, to_sympy, whole_number
from gridagg.copulas.grid.weights.base import Weight, Weights
from gridagg.copulas.grid.weights.reading import MAX_CELLS_PER_AXIS
from gridagg.errors import InputError
from gridagg.numerics.arrays import FloatArray

Edges = tuple[tuple[fmpq, ...], ...]
"""For each axis, the edges of its cells."""

FLOAT_TOLERANCE = 1e-10
_SLICES_NAMED = 4


def cell_count(n: object) -> int:
    count = whole_number(n, "n, the number of cells along an axis,")
    if count > MAX_CELLS_PER_AXIS:
        raise InputError(f"n is {count:,}; a grid may have at most {MAX_CELLS_PER_AXIS:,} cells along an axis.")
    return count


def equal_edges(n: object, dim: int) -> Edges:
    count = cell_count(n)
    return (tuple(fmpq(i, count) for i in range(count + 1)),) * dim


def is_equal(edges: Edges) -> bool:
    return edges == equal_edges(len(edges[0]) - 1, len(edges))


def read_edges(edges: object, dim: int) -> Edges:
    """Edges from one list for all axes or one list per axis. They may repeat but not fall."""
    if isinstance(edges, str | dict) or not np.iterable(edges):
        raise InputError(f"The edges must be a list of numbers, or one such list per axis, not {edges!r}.")
    lists = list(edges)
    if not lists or isinstance(lists[0], str) or not np.iterable(lists[0]):
        lists = [lists] * dim
    if len(lists) != dim:
        raise InputError(f"There are {len(lists)} lists of edges for {dim} axes. Give one list, or one per axis.")
    # Axes that are given one list share its edges, and then their work.
    read = {id(row): tuple(rationals(row, f"edges of risk {k}")) for k, row in _first_of_each(lists)}
    result = tuple(read[id(row)] for row in lists)
    for k, row in enumerate(result, 1):
        if len(row) < 2 or any(high < low for low, high in pairwise(row)):
            raise InputError(f"The edges of risk {k} must be two or more rising numbers: {_listed(row)}.")
    return result


def _first_of_each(lists: Sequence[object]) -> list[tuple[int, object]]:
    return sorted({id(row): (k, row) for k, row in reversed(list(enumerate(lists, 1)))}.values(), key=lambda p: p[0])


def unit_edges(edges: object, dim: int) -> Edges:
    """The edges of a copula's cells, from a number of equal cells or from lists that rise from 0 to 1."""
    if isinstance(edges, str) or not np.iterable(edges):
        return equal_edges(edges, dim)
    result = read_edges(edges, dim)
    for k, row in enumerate(result, 1):
        if row[0] != 0 or row[-1] != 1 or any(low == high for low, high in pairwise(row)):
            raise InputError(
                f"The edges of risk {k} must rise strictly from 0 to 1: {_listed(row)}. "
                "For edges in units of loss, use StepDensity."
            )
    return result


def check_shape(edges: Edges, shape: Sequence[int]) -> None:
    for k, (row, n) in enumerate(zip(edges, shape, strict=True), 1):
        if len(row) != n + 1:
            raise InputError(f"Risk {k} has {n} cells, so it needs {n + 1} edges, not {len(row)}.")


def widths(row: Sequence[fmpq]) -> list[fmpq]:
    return [high - low for low, high in pairwise(row)]


def float_edges(row: Sequence[fmpq]) -> np.ndarray:
    return np.array([to_float(edge) for edge in row])


def in_cells(below: FloatArray, edges: Sequence[fmpq]) -> FloatArray:
    """The cdf of a uniform at the levels `below`, given each cell between `edges`: one row per cell."""
    ends = float_edges(edges)[:, None]
    return np.clip((below - ends[:-1]) / np.diff(ends, axis=0), 0, 1)


def margin_gap(weights: Weights, edges: Edges) -> float:
    """For float weights, the largest gap between a slice's sum and its width, relative to that width."""
    return max(float(np.abs(weights.slice_sums(k) / float_edges(widths(row)) - 1).max()) for k, row in enumerate(edges))


def matches(value: Weight, target: Weight, scale: Weight = 1) -> bool:
    """Whether a sum of weights equals `target`: exactly, for all parameter values, or to round-off."""
    if isinstance(value, sympy.Expr):
        gap = sympy.expand(value - to_sympy(target))
        return gap == 0 or (not gap.is_Number and sympy.simplify(gap) == 0)
    if isinstance(value, fmpq):
        return bool(value == target)
    return bool(abs(value - float(target)) <= FLOAT_TOLERANCE * float(scale))


def check_uniform(weights: Weights, edges: Edges, total: Weight = 1) -> None:
    """Refuse weights unless every slice has its width's share of `total`."""
    slices = [
        (axis, i, found, width)
        for axis, row in enumerate(edges)
        for i, (found, width) in enumerate(zip(weights.slice_sums(axis), widths(row), strict=True))
    ]
    scale = _like(total, slices[0][2])
    wrong = [s for s in slices if not matches(s[2], _like(s[3], scale) * scale, scale)]
    if not wrong:
        return
    equal = is_equal(edges)
    rule = "Each must sum to its width"
    if equal:
        rule = "Every row and column" if weights.dim == 2 else "Every slice"
        rule += " must have the same sum" if total != 1 else f" must sum to 1/{weights.shape[0]}"
    # One mistyped count moves the total, and so every target: the odd slices out are the ones to name.
    usual, count = Counter(describe(found) for _, _, found, _ in slices).most_common(1)[0]
    others = ""
    if equal and len(slices) / 2 < count < len(slices):
        wrong, others = [s for s in slices if describe(s[2]) != usual], f"; the others sum to {usual}"
    named = [
        f"{_slice_name(weights.dim, axis, i)} {'of the grid sums ' if k == 0 else ''}to {describe(found)}"
        + ("" if equal else f" (not {describe(_like(width, scale) * scale)})")
        for k, (axis, i, found, width) in enumerate(wrong[:_SLICES_NAMED])
    ]
    found_text = " and ".join(named) + (f", among {len(wrong)} such" if len(wrong) > _SLICES_NAMED else "")
    advice = "Rescale with GridCopula.repair(), or write the weights as fractions such as '1/9'."
    if [axis for axis, *_ in wrong] == list(range(weights.dim)):
        place = ", ".join(_slice_name(weights.dim, axis, i) for axis, i, *_ in wrong)
        advice = f"Check the cell in {place}, or rescale with GridCopula.repair()."
    raise InputError(f"{found_text[0].upper()}{found_text[1:]}{others}. {rule}. {advice}")


def _like(value: Weight, model: Weight) -> Weight:
    if isinstance(model, sympy.Expr):
        return to_sympy(value)
    return fmpq(value) if isinstance(model, fmpq) else float(value)


def _slice_name(dim: int, axis: int, i: int) -> str:
    return f"{('row', 'column')[axis]} {i + 1}" if dim == 2 else f"slice {i + 1} of risk {axis + 1}"


def _listed(row: Sequence[fmpq]) -> str:
    return "they are " + ", ".join(map(describe, row[:12])) + (", ..." if len(row) > 12 else "")
