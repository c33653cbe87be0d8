"""The warnings for figures that miss their tolerance. Each gives the error that was reached."""

import math
from collections.abc import Callable

import numpy as np

from gridagg.errors import warn
from gridagg.laws.estimate import WIDE, Estimate
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray, Result, quietly
from gridagg.numerics.probability import Probability

_UNDERFLOW = 1e-280
_NEAR_ONE = 1e-12
"""A greater error in a chance near 1 may be a whole tail that was lost, and not round-off."""
_THIN_DENSITY = 0.1
"""A density is held to `rtol` of itself, or of this share of the density that its nearer tail would suggest."""


def wanted_in_tail(p: Probability, rtol: float, upper: bool | None, near_one: float = EPSILON) -> FloatArray:
    """The error that the cdf may have, or the survival function if `upper`, or both if that is None."""
    is_near_one = upper is not None and (p.above if upper else p.below) > 0.5
    return np.maximum(rtol * p.nearer, np.where(is_near_one, near_one, _UNDERFLOW))


def improved(
    p: Probability, errors: FloatArray, where: BoolArray | IntArray, found: Probability, found_errors: FloatArray
) -> tuple[Probability, FloatArray]:
    """`p` and its errors, with what was `found` in their place `where` that is better."""
    rows, is_better = np.array([p.below, p.above, errors]), found_errors < errors[where]
    for row, values in enumerate((found.below, found.above, found_errors)):
        rows[row, ...][where] = np.where(is_better, values, rows[row, ...][where])
    return Probability(rows[0], rows[1]), rows[2]


def allowed_in_density(density: FloatArray, usual: FloatArray, rtol: float) -> FloatArray:
    """`usual` is the nearer tail over the length in which it changes."""
    return rtol * np.maximum(density, _THIN_DENSITY * usual) + _UNDERFLOW


def vouch_for_tail(x: FloatArray, p: Probability, errors: FloatArray, upper: bool, rtol: float) -> FloatArray:
    """The cdf, or the survival function if `upper`."""
    values = p.above if upper else p.below
    # Near 1, round-off is no fault: the other tail has the digits.
    allowed = wanted_in_tail(p, rtol, upper, _NEAR_ONE)
    return vouch_for_floats("The survival function" if upper else "The cdf", x, values, errors, allowed, rtol)


@quietly
def vouch_for_floats(
    name: str, arguments: FloatArray, values: FloatArray, errors: FloatArray, allowed: FloatArray, rtol: float
) -> FloatArray:
    missed = np.flatnonzero(~(errors <= allowed))
    if len(missed):
        worst = missed[np.argmax(np.ravel(errors)[missed])]
        argument, value, error = (np.ravel(array)[worst] for array in (arguments, values, errors))
        where = f" at {len(missed):,} of {np.size(values):,} points" * (np.size(values) > 1)
        warn(f"{name} {_fault(rtol)}{where}. At {argument:.15g} it is {value:.15g}, and may be off by {error:.1e}.")
    return values


def _fault(rtol: float) -> str:
    return f"has an interval wider than {WIDE:.0%}" if rtol == WIDE / 2 else f"could not be computed to rtol = {rtol:g}"


def meets(figure: Estimate, rtol: float, zero_scale: Callable[[], float] = float) -> bool:
    """No figure that may be zero has a relative error, so such a figure is held to `rtol` of `zero_scale`."""
    if figure.error <= rtol * abs(figure) + _UNDERFLOW:
        return True
    return figure.lower <= 0 <= figure.upper and figure.error <= rtol * zero_scale()


def vouch_for_figure(name: str, figure: Result, rtol: float, zero_scale: Callable[[], float] = float) -> Result:
    if isinstance(figure, Estimate) and rtol < math.inf and not meets(figure, rtol, zero_scale):
        warn(f"{name} {_fault(rtol)}. It lies in [{figure.lower:.15g}, {figure.upper:.15g}].")
    return figure
