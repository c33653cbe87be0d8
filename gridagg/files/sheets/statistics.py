"""The figures that people write under a table, and the digits that they write."""

import numpy as np

from gridagg.numerics.arrays import FloatArray, IntArray

_LEVELS = [0, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.975, 0.98, 0.99, 0.995, 0.996, 0.998, 0.999, 1]
"""The usual percentiles and return periods, with the least and the largest value."""
_SAMPLED_ROWS = 200
"""Enough to tell how many decimals a column has."""
_MOST_DECIMALS, _MOST_ZEROS = 12, 3
"""The last digit is looked for between these places."""


def spread_rows(count: int, most: int) -> IntArray:
    """At most so many of `count` rows, evenly from the first to the last."""
    return np.unique(np.linspace(0, count - 1, most).astype(int))


def last_places(values: FloatArray) -> FloatArray:
    """For each row of `values`, the unit of the last digit that it has: from thousands down."""
    some = np.nan_to_num(values[:, spread_rows(values.shape[1], _SAMPLED_ROWS)], posinf=0, neginf=0)
    scaled = some[..., None] * 10.0 ** np.arange(-_MOST_ZEROS, _MOST_DECIMALS)
    is_whole = (np.abs(scaled - np.rint(scaled)) <= 1e-15 * np.abs(scaled) * 4).all(axis=1)
    return 10.0 ** (_MOST_ZEROS - np.argmax(np.c_[is_whole, np.ones(len(values), dtype=bool)], axis=1))


def statistics_of(values: FloatArray) -> list[FloatArray]:
    """Each has one figure for each row of `values`."""
    deviations = [values.std(axis=1, ddof=ddof) for ddof in (0, 1)]
    return [values.mean(axis=1), *deviations, *np.quantile(values, _LEVELS, axis=1)]
