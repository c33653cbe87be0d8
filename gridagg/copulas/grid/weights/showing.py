"""Weights in the types that users see."""

from typing import Any

from flint import fmpq

from gridagg.algebra.rationals import shorten, to_sympy
from gridagg.copulas.grid.weights.base import Values, Weight, Weights, each
from gridagg.copulas.grid.weights.orbits import OrbitWeights
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.display import Summary

_SHOWN_CELLS = 8


def public_values(values: Values) -> Values:
    return each(to_sympy, values) if values.dtype == object else values


def public_array(cells: Weights) -> Values:
    array = public_values(cells.dense())
    array.flags.writeable = False
    return array


def weight_parameters(cells: Weights) -> dict[str, Any]:
    """The constructor argument that gives these weights back, stored the same way."""
    if isinstance(cells, OrbitWeights):
        return weight_parameters(cells.orbits) | {"exchangeable": True}
    if not isinstance(cells, SparseWeights):
        return {"weights": public_array(cells)}
    keys = map(tuple, cells.indices.tolist())
    return {"cells": dict(zip(keys, public_values(cells.values).tolist(), strict=True))}


def short_weight(value: Weight) -> str:
    """Exact where that is short, and otherwise to six digits."""
    if isinstance(value, float) or (isinstance(value, fmpq) and len(str(value)) > 11):
        return f"{float(value):.6g}"
    return shorten(str(value), 60)


def weights_summary(title: str, cells: Weights) -> Summary:
    """Every weight with the sums of the rows and columns or, for a larger table, only some sums."""
    title, sums = title.strip("<>"), [cells.slice_sums(axis) for axis in range(min(cells.dim, 4))]
    if cells.dim == 2 and max(cells.shape) <= _SHOWN_CELLS:
        rows = [[f"i = {i}", *map(short_weight, [*row, sums[0][i]])] for i, row in enumerate(cells.dense())]
        header = ["", *(f"j = {j}" for j in range(cells.shape[1])), "Sum"]
        note = "Row i is the first risk and column j the second, each from its lowest losses."
        return Summary(title, header, [*rows, ["Sum", *map(short_weight, sums[1]), "1"]], [note])
    rows = [
        [f"Risk {k}", str(len(row)), ", ".join(map(short_weight, row[:4])) + ", ..." * (len(row) > 4)]
        for k, row in enumerate(sums, 1)
    ]
    return Summary(
        title,
        ["Axis", "Cells", "Sums of its slices"],
        rows,
        [f"The grid has {cells.dim} axes, and too many cells to show."],
    )
