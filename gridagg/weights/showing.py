"""Weights in the types that users see."""

from typing import Any

from gridagg.algebra.rationals import to_sympy
from gridagg.weights.base import Values, Weights, each
from gridagg.weights.orbits import OrbitWeights
from gridagg.weights.sparse import SparseWeights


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
