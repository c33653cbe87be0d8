"""Reading the ranges and the indices in which a family's constraints are given."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, intended_rational, shorten
from gridagg.errors import InputError

Range = tuple[fmpq | None, fmpq | None]
PairRanges = dict[tuple[int, int], Range]


def read_range(value: object, what: str) -> Range:
    """A number, or a pair (low, high) in which either may be None."""
    if not isinstance(value, list | tuple):
        return (intended_rational(value, what),) * 2
    if len(value) != 2:
        raise InputError(f"{what} is {shorten(repr(value))}; give a number, or a pair (low, high).")
    low, high = (
        None if _is_unknown(end) or end in (math.inf, -math.inf) else intended_rational(end, what) for end in value
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"{what} has the lower end {describe(low)} above the upper end {describe(high)}.")
    return low, high


def range_text(limits: Range) -> str:
    low, high = limits
    if low is None or high is None:
        return f"<= {describe(high)}" if low is None else f">= {describe(low)}"
    return f"= {describe(low)}" if low == high else f"in [{describe(low)}, {describe(high)}]"


def _is_unknown(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def read_pairs(value: object, dim: int, what: str) -> PairRanges:
    """Each pair's range, from one number or interval for all, a matrix with None for unknown, or a dict by pair."""
    value = np.asarray(value).tolist() if hasattr(value, "tolist") or hasattr(value, "iloc") else value
    if isinstance(value, Mapping):
        given = {read_index(pair, [dim] * 2, f"A pair in {what}"): entry for pair, entry in value.items()}
        if any(i == j for i, j in given):
            raise InputError(f"Each pair in {what} must be two different risks.")
    elif isinstance(value, list | tuple) and value and all(isinstance(row, list | tuple) for row in value):
        if [len(row) for row in value] != [dim] * dim or any(
            not _is_unknown(row[k]) and row[k] != 1 for k, row in enumerate(value)
        ):
            raise InputError(f"As a matrix, {what} must have {dim} rows of {dim} entries, with 1 on the diagonal.")
        given = {(i, j): entry for i, row in enumerate(value) for j, entry in enumerate(row) if i != j}
    else:
        given = dict.fromkeys(combinations(range(dim), 2), value)
    pairs: PairRanges = {}
    for (i, j), entry in given.items():
        limits = (None, None) if _is_unknown(entry) else read_range(entry, what)
        if limits != (None, None) and pairs.setdefault((min(i, j), max(i, j)), limits) != limits:
            raise InputError(f"{what} is not symmetric: it differs between ({i}, {j}) and ({j}, {i}).")
    return pairs


def read_index(index: object, shape: Sequence[int], what: str) -> tuple[int, ...]:
    if not (
        isinstance(index, tuple | list)
        and len(index) == len(shape)
        and all(isinstance(i, int | np.integer) and 0 <= i < n for i, n in zip(index, shape, strict=True))
    ):
        raise InputError(f"{what} is {index!r}; give {len(shape)} whole numbers from 0 to {max(shape) - 1}.")
    return tuple(map(int, index))
