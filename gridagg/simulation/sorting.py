"""The order of a long column."""

import numpy as np

from gridagg.numerics.arrays import FloatArray, IntArray


def rising_order(values: FloatArray) -> IntArray:
    """A stable ``argsort``. Sorting keys that carry the row in their lowest bits is faster than numpy's."""
    bits, values = max(len(values) - 1, 1).bit_length(), values + 0.0
    keys = values.view(np.int64)
    keys = keys ^ ((keys >> 63) & np.int64(2**63 - 1))
    keys >>= bits
    keys <<= bits
    keys |= np.arange(len(values))
    keys.sort()
    order = keys & ((1 << bits) - 1)
    keys >>= bits
    # Values that differ only in those lowest bits are put right afterwards.
    tied = keys[1:] == keys[:-1]
    doubtful = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    order[doubtful] = order[doubtful][np.argsort(values[order[doubtful]], kind="stable")]
    return order
