"""Turning what users type into checked weights."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.rationals import describe, intended_rational, is_float, is_symbolic, rational, shorten, to_sympy
from gridagg.copulas.grid.weights.base import Values, Weight, check_dense_size, kind_of
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.errors import InputError

MAX_CELLS_PER_AXIS = 1_000_000
_INFINITE_BITS = 0x7FF << 52
"""Read as a whole number, a float that is negative or NaN is even greater."""


def read_dense(weights: object, whole_floats_are_exact: bool = False) -> DenseWeights:
    """Weights from nested lists, an array, a data frame or a sympy Matrix. Their sum is not checked."""
    if isinstance(weights, sympy.MatrixBase | sympy.NDimArray):
        weights = weights.tolist()
    array = np.asarray(weights) if hasattr(weights, "__array__") else _nested_array(weights)
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"The weights must be nested lists or an array of numbers, not {shorten(repr(weights))}.")
    check_dense_size(array.shape, exact=False)

    def name(position: int) -> str:
        return cell_name(np.unravel_index(position, array.shape))

    return DenseWeights(_checked(array, name, whole_floats_are_exact))


def read_cells(cells: object, shape: Callable[[int], Sequence[int]]) -> SparseWeights:
    """Weights from a mapping of index tuples to numbers. `shape` gives the shape for a dimension."""
    if not isinstance(cells, Mapping) or not cells:
        raise InputError("The cells must be a dict from indices to weights, such as {(0, 1): '1/2', (1, 0): '1/2'}.")
    keys = list(cells)
    for key in keys:
        if not isinstance(key, tuple) or not all(isinstance(i, numbers.Integral) for i in key):
            raise InputError(f"The cell {key!r} must be a tuple of whole numbers, counted from 0.")
        if len(key) != len(keys[0]):
            raise InputError(f"The cell {key} has {len(key)} indices but {keys[0]} has {len(keys[0])}.")
    sizes = shape(len(keys[0]))
    for key in keys:
        if not all(0 <= i < n for i, n in zip(key, sizes, strict=True)):
            raise InputError(f"The cell {key} is outside the grid: indices run from 0 to n - 1 = {max(sizes) - 1}.")
    values = np.fromiter(cells.values(), dtype=object, count=len(keys))
    values = _checked(values, lambda position: f"the cell {keys[position]}", whole_floats_are_exact=False)
    if not (values != 0).any():
        raise InputError("Every weight is zero; the weights must sum to 1.")
    return SparseWeights(np.array(keys, dtype=np.int64), values, sizes)


def cell_name(index: Sequence[int | np.integer]) -> str:
    """A cell as a reader of a table would name it; in more dimensions, by its indices from 0."""
    if len(index) == 2:
        return f"the cell in row {index[0] + 1}, column {index[1] + 1}"
    return f"the cell {tuple(int(i) for i in index)}"


def _nested_array(weights: object) -> Values:
    """An object array from nested lists, which must all be as long as their first sibling."""
    shape: list[int] = []
    level: list[Any] = [weights]
    while level and any(_is_list(item) for item in level):
        lengths = [len(item) if _is_list(item) else None for item in level]
        for position, length in enumerate(lengths):
            if length != lengths[0]:
                place = tuple(int(i) for i in np.unravel_index(position, shape))
                where = f"row {position + 1}" if len(shape) == 1 else f"the part at {place}"
                found, first = ("a single number" if k is None else f"{k} entries" for k in (length, lengths[0]))
                raise InputError(f"The weights are ragged: {where} has {found}, but the first has {first}.")
        shape.append(len(level[0]))
        check_dense_size(shape, exact=False)
        level = [entry for item in level for entry in item]
    return np.fromiter(level, dtype=object, count=len(level)).reshape(shape)


def _is_list(item: object) -> bool:
    return isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _checked(array: Values, name: Callable[[int], str], whole_floats_are_exact: bool) -> Values:
    values = array if array.dtype.kind == "f" else _converted(array, name)
    if values.dtype.kind == "f":
        values = np.array(values, dtype=float, order="C")
        are_plain = values.view(np.uint64).max() < _INFINITE_BITS
        if not are_plain and len(wrong := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))):
            _refuse(values, int(wrong[0]), name)
        if whole_floats_are_exact and values.max() < 2**53 and (values == values.round()).all():
            return _converted(values.astype(np.int64), name)
        return values
    for position, value in enumerate(values.flat):
        if _is_invalid(value):
            _refuse(values, position, name)
    return values


def _is_invalid(value: Weight) -> bool:
    if not isinstance(value, sympy.Expr):
        return bool(value < 0)
    if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        return True
    if not value.is_number:
        return False
    # A weight that is zero but not visibly so evaluates to noise, far below this.
    number = value.evalf(30, chop=1e-60)
    return not number.is_real or bool(number < 0)


def _refuse(values: Values, position: int, name: Callable[[int], str]) -> None:
    raise InputError(
        f"The weight of {name(position)} is {describe(values.flat[position])}. "
        "Every weight must be a finite number that is not negative."
    )


def _converted(array: Values, name: Callable[[int], str]) -> Values:
    """A fresh array of one kind: symbolic if any entry is, else floats if any entry is, else rational."""
    entries = array.ravel().tolist()
    if set(map(type, entries)) in ({float}, {float, int}):
        return array.astype(float)
    check_dense_size(array.shape, exact=True)

    def read(convert: Callable[[object, str], fmpq], position: int) -> fmpq:
        try:
            return convert(entries[position], "")
        except InputError:
            return convert(entries[position], f"The weight of {name(position)}")

    if any(map(is_symbolic, entries)):
        values = [v if is_symbolic(v) else to_sympy(read(intended_rational, k)) for k, v in enumerate(entries)]
        values = [sympy.nsimplify(v, rational=True) if v.has(sympy.Float) else v for v in values]
    else:
        values = [read(rational, k) for k in range(len(entries))]
    converted = np.fromiter(values, dtype=object, count=len(values)).reshape(array.shape)
    if kind_of(converted) == "rational" and any(map(is_float, entries)):
        return converted.astype(float)
    return converted
