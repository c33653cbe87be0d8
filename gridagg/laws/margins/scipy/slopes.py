"""The density of a law that has only a cdf, by differences."""

from importlib import import_module

import numpy as np

from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability

_STENCIL_HALVINGS = 3
"""scipy's differences of order eight reach in to an eighth of their step, and magnify noise accordingly."""
_SLOPE_SAFETY = 4
"""scipy's error is the change from its last halving. Beside a kink, convergence is slow and more is left."""


@quietly
def differentiated(law: Law, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The density as the slope of the nearer tail, and its error. Steps stay clear of the law's breaks."""
    # scipy does not load this module on first use by itself.
    derivative = import_module("scipy.differentiate").derivative
    (low, high), median, found = law.support(), law._quantiles(Probability.of([0.5]))[0], np.zeros((2, *x.shape))
    fences = np.r_[-np.inf, law._breaks(), np.inf]
    for sign, tail in ((1, law._cdf), (-1, law._sf)):
        rows = (x >= low) & (x < high) & np.isfinite(x) & ((x <= median) == (sign > 0))
        after = np.searchsorted(fences, x[rows], side="right")
        behind, ahead = x[rows] - fences[after - 1], fences[after] - x[rows]
        step = (
            np.minimum(np.minimum(np.where(behind > 0, behind, np.inf), ahead), np.abs(x[rows] - median) + law._spread)
            / 8
        )
        if rows.any():
            slope = derivative(
                tail, x[rows], initial_step=step, step_direction=(behind == 0) * 1, tolerances={"rtol": 1e-10}
            )
            noise = (law._accuracy.error(law._tails(x[rows])) / step) * 2.0 ** (slope.nit + _STENCIL_HALVINGS)
            found[:, rows] = (
                np.maximum(sign * slope.df, 0),
                np.nan_to_num(_SLOPE_SAFETY * slope.error, nan=np.inf) + noise,
            )
    return found[0], found[1]
