"""Chebyshev interpolation on panels: the nodes, and an adaptive piecewise approximation."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from gridagg.numerics.arrays import FloatArray

DEGREE = 16
NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
"""The nodes on [-1, 1]. They include its ends, so no jump can hide beside one."""
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE)).T
"""Values at the nodes, times this matrix, are Chebyshev coefficients."""
LAST_COEFFICIENTS = TO_COEFFICIENTS[:, -3:]
"""The same for the last coefficients alone, whose size measures what the interpolant misses."""
HIDDEN_ERROR = 50
"""The interpolant's worst error over the sum of those, for a step or a kink anywhere in the panel."""
LEBESGUE = 3
"""Interpolation at the nodes magnifies their errors by less than this."""
_RESOLVED = 2e-14
"""Last coefficients below this share of the values are near their round-off, so halving would gain little."""


def interpolation_error(values: FloatArray, errors: FloatArray) -> FloatArray:
    """Of the polynomial through each row of `values`. Roughness that their own `errors` explain is taken for noise."""
    last = np.abs((values - values[:, :1]) @ LAST_COEFFICIENTS).sum(axis=1)
    noise = np.minimum((errors @ np.abs(LAST_COEFFICIENTS)).sum(axis=1), last)
    return HIDDEN_ERROR * (last - noise) + LEBESGUE * noise


def panel_nodes(left: FloatArray, right: FloatArray) -> FloatArray:
    """The nodes of each panel, one row per panel."""
    return left[:, None] + (right - left)[:, None] * ((NODES + 1) / 2)


class PiecewiseChebyshev:
    """A smooth function of one variable with several components, to about 13 digits.

    `function` maps an array to an array with one more axis in front. Arguments past the ends are clipped.
    """

    def __init__(self, function: Callable[[FloatArray], FloatArray], breaks: FloatArray, depth: int = 14) -> None:
        left, right, kept = breaks[:-1], breaks[1:], []
        for level in range(depth + 1):
            values = function(panel_nodes(left, right))
            missed = np.abs(values @ LAST_COEFFICIENTS).sum(axis=-1)
            done = (missed <= _RESOLVED * (1 + np.abs(values).max(axis=-1))).all(axis=0)
            done |= level == depth or len(left) > 256
            kept.append((left[done], values[:, done] @ TO_COEFFICIENTS))
            middle = (left + right)[~done] / 2
            left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]
            if not len(left):
                break
        starts = np.concatenate([starts for starts, _ in kept])
        self.breaks = np.append(np.sort(starts), breaks[-1])
        self._coefficients = np.concatenate([c for _, c in kept], axis=1)[:, np.argsort(starts)].transpose(0, 2, 1)

    def __call__(self, x: FloatArray, component: int = 0) -> FloatArray:
        x = np.clip(x, self.breaks[0], self.breaks[-1])
        panel = np.clip(np.searchsorted(self.breaks, x) - 1, 0, len(self.breaks) - 2)
        t = 2 * (x - self.breaks[panel]) / np.diff(self.breaks)[panel] - 1
        later = last = np.zeros(np.shape(x))
        for row in self._coefficients[component, :0:-1]:
            later, last = last, row[panel] + 2 * t * last - later
        return self._coefficients[component, 0][panel] + t * last - later
