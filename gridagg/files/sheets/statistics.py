"""The figures that people write under a table."""

import numpy as np

from gridagg.numerics.arrays import FloatArray

_LEVELS = [0, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.975, 0.98, 0.99, 0.995, 0.996, 0.998, 0.999, 1]
"""The usual percentiles and return periods, with the least and the largest value."""


def statistics_of(values: FloatArray) -> list[FloatArray]:
    """Each has one figure for each row of `values`."""
    deviations = [values.std(axis=1, ddof=ddof) for ddof in (0, 1)]
    return [values.mean(axis=1), *deviations, *np.quantile(values, _LEVELS, axis=1)]
