"""The 95% interval of a mean over the draws, from the spread between independent sections."""

import numpy as np
import scipy

from gridagg.numerics.arrays import FloatArray, IntArray

MISS = 0.05
"""The chance that a 95% interval misses, half of it on either side."""


def half_width(means: FloatArray, sizes: IntArray, draws: int, miss: float = MISS) -> FloatArray:
    """For a mean over `draws` draws. `means` has one row for each section, and `sizes` says how long each was."""
    variance = sizes @ (means - np.average(means, axis=0, weights=sizes)) ** 2 / (len(sizes) - 1)
    return scipy.special.stdtrit(len(sizes) - 1, 1 - miss / 2) * np.sqrt(variance / draws)
