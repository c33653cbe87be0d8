"""The univariate t law, for any degrees of freedom and as far into its tails as floats reach."""

from functools import lru_cache, reduce
from math import log

import numpy as np
import scipy
from numpy.polynomial import polynomial

from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

LogScores = tuple[FloatArray, FloatArray]
"""The signs of scores, and the logs of their sizes."""

_POWER_LAW_FROM = 20.0  # Past this log score (in units of the root of df) the tail is a pure power, in floats.
_TABLE_STEP, _TABLE_END, _TABLE_DEGREE = 1 / 128, 16.0, 4
_TABLE_PAYS_FROM, _MOST_KEPT = 2000, 100_000


def _log_power_constant(nu: float) -> float:
    return -log(nu) - float(scipy.special.betaln(nu / 2, 0.5))


def log_tail(size: FloatArray, nu: float) -> FloatArray:
    """log P(T > exp(size))."""
    reduced = size - log(nu) / 2
    near = np.log(scipy.special.stdtr(nu, -np.exp(np.minimum(size, 300))))
    return np.where(reduced > _POWER_LAW_FROM, _log_power_constant(nu) - nu * reduced, near)


def log_scores(p: Probability, nu: float) -> LogScores:
    """The t quantiles of `p`."""
    tail = np.minimum(p.below, p.above)
    reduced = (_log_power_constant(nu) - np.log(tail)) / nu
    size, near = np.array(reduced + log(nu) / 2), reduced <= _POWER_LAW_FROM
    distinct, index = np.unique(tail[near], return_inverse=True)
    is_kept = _TABLE_PAYS_FROM / 4 <= len(distinct) <= _MOST_KEPT
    size[near] = (_kept_sizes if is_kept else _sizes)(distinct.tobytes(), nu)[index]
    return np.where(p.below < p.above, -1.0, 1.0), size


def _sizes(tails: bytes, nu: float) -> FloatArray:
    return np.log(np.abs(scipy.special.stdtrit(nu, np.frombuffer(tails))))


# A fit asks for the scores of the same ranks again and again.
_kept_sizes = lru_cache(maxsize=8)(_sizes)


def rescaled(scores: list[LogScores]) -> tuple[list[FloatArray], FloatArray]:
    """The scores in a unit in which none is above 1, and the log of that unit."""
    unit = reduce(np.maximum, (size for _, size in scores), np.zeros(()))
    return [sign * np.exp(size - unit) for sign, size in scores], unit


def fast_cdf(x: FloatArray, nu: float) -> FloatArray:
    """The t cdf to 12 digits in the lower tail. On large arrays, several times faster than scipy's."""
    if x.size < _TABLE_PAYS_FROM or not 0.5 <= nu <= 1000:
        return scipy.special.stdtr(nu, x)
    place = np.log1p(np.abs(x)) * (1 / _TABLE_STEP)
    table = _tail_table(nu)
    cell = np.fmin(place, table.shape[1] - 1).astype(np.intp)
    place -= cell
    value = table[0].take(cell)
    for row in table[1:]:
        value *= place
        value += row.take(cell)
    tail = np.exp(value, out=value)
    if (beyond := ~(place < 1)).any():
        tail[beyond] = scipy.special.stdtr(nu, -np.abs(x[beyond]))
    return np.where(x < 0, tail, 1 - tail)


@lru_cache(maxsize=32)
def _tail_table(nu: float) -> FloatArray:
    """The log of the tail as a polynomial on each short step in log(1 + |x|), highest power first."""
    nodes = (1 - np.cos(np.pi * (np.arange(_TABLE_DEGREE + 1) + 0.5) / (_TABLE_DEGREE + 1))) / 2
    places = np.arange(0, _TABLE_END, _TABLE_STEP) + _TABLE_STEP * nodes[:, None]
    tails = scipy.special.stdtr(nu, -np.expm1(places))
    usable = tails[:, tails[-1] > 1e-100]
    return np.linalg.solve(polynomial.polyvander(nodes, _TABLE_DEGREE), np.log(usable))[::-1].copy()
