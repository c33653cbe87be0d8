"""Weights of rows."""

from collections.abc import Collection
from typing import TypeAlias

import numpy as np

from gridagg.errors import InputError
from gridagg.inputs.columns import as_column
from gridagg.numerics.arrays import FloatArray, IntArray

Rows: TypeAlias = IntArray | slice
"""An index. All rows are a slice, which copies nothing."""

_MOST_REPEATED, _MOST_EMPTY_ROWS = 2_000_000, 100_000
"""Repeats are written out, so these bound the memory."""
_LEAST_COPIES, _COPIES_PER_ROW = 100_000, 4
"""Equal copies that stand for weighted rows: in all, and for the average row."""
_TOP_COPIES = 100
_FEW_EFFECTIVE, _ROWS_PER_EFFECTIVE = 30, 10
"""Weights are doubted if they leave fewer effective rows than this, and fewer than one in so many."""


class Weights:
    """Whole numbers count repeats of a row. Others are relative, and are scaled to Kish's effective number of rows.

    `rows` are those to use, with their repeats, and `values` their weights, or None if those are equal.
    A row of zeros may stand for many scenarios without a loss, so a heavy one is split into rows of the usual weight.
    """

    def __init__(self, given: object, columns: Collection[FloatArray]) -> None:
        self.rows: Rows = slice(None)
        self.values: FloatArray | None = None
        if given is None:
            return
        weights, count = as_column(given, "the weights"), len(next(iter(columns)))
        if len(weights) != count:
            raise InputError(f"There are {len(weights):,} weights for {count:,} rows; give one for each.")
        if weights.min() < 0 or not weights.any():
            raise InputError(f"The least weight is {weights.min():g}; none may be negative, and not all may be 0.")
        if not (weights % 1).any():
            if weights.sum() > _MOST_REPEATED:
                raise InputError(
                    f"Whole numbers as weights count repeats of a row, and these add up to {weights.sum():,.0f}; the "
                    f"limit is {_MOST_REPEATED:,}. Scale counts down and round them. "
                    "Divide relative weights by their mean."
                )
            self.rows = np.repeat(np.arange(count), weights.astype(int))
            return
        weights, repeats = weights / weights.max(), (weights > 0).astype(int)
        is_empty = (weights > 0) & ~np.any(list(columns), axis=0)
        if is_empty.any() and (others := weights[~is_empty]).any():
            factor = min(worth(others), _MOST_EMPTY_ROWS / weights[is_empty].sum())
            repeats[is_empty] = np.rint(weights[is_empty] * factor).clip(1)
        self.rows = np.repeat(np.arange(count), repeats)
        kept = weights[self.rows] / repeats[self.rows]
        self.values = kept * worth(kept) if np.ptp(kept) else None


def worth(weights: FloatArray) -> float:
    """The factor that makes these weights add up to their own effective number of rows."""
    return float(weights.sum() / (weights @ weights))


def weight_doubts(weights: FloatArray | None) -> tuple[str, ...]:
    """For weights that add up to their effective number of rows."""
    if weights is None or weights.sum() >= min(_FEW_EFFECTIVE, len(weights) / _ROWS_PER_EFFECTIVE):
        return ()
    return (
        f"One row has {weights.max() / weights.sum():.0%} of the weight, and the {len(weights):,} rows count as only "
        f"{weights.sum():.0f}. That is too few to choose a family by. "
        "If the weights are shares of counts, give the counts.",
    )


def evenly(weights: FloatArray | None, order: IntArray | None = None) -> Rows:
    """Rows, each as often as its weight asks, for methods that take no weights. In `order` the cdf is best kept."""
    if weights is None:
        return slice(None)
    order = np.arange(len(weights)) if order is None else order
    count, ends = max(_LEAST_COPIES, _COPIES_PER_ROW * len(weights)), np.cumsum(weights[order])
    return order[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])]


def even_sample(values: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Each of the top copies is the mean of the values that it stands for, so that rare large ones keep their part."""
    if weights is None:
        return values
    order = np.argsort(values)
    copies, falling = values[evenly(weights, order)], values[order[::-1]]
    ends = np.r_[0, np.cumsum(weights[order[::-1]])] * len(copies) / weights.sum()
    for k in range(_TOP_COPIES):
        first, last = np.searchsorted(ends, [k + 1e-9, k + 1 - 1e-9]) - 1
        if falling[first] != falling[last]:
            copies[-1 - k] = np.diff(ends[first : last + 2].clip(k, k + 1)) @ falling[first : last + 1]
    return copies
