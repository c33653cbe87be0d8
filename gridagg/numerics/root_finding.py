"""Many roots at once."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from gridagg.numerics.arrays import BoolArray, FloatArray, Floats, IntArray

_LAST_STEP, _LAST_TWO_STEPS, _NARROWEST = 1e-5, 5e-9, 1e-9
"""A secant step is off by about the product of the last two, times a curvature that is seldom above 1."""
_SECANT_STEPS, _MOST_STEPS = 8, 90


def find_roots(
    function: Callable[..., FloatArray], bracket: tuple[Floats, Floats], *arguments: ArrayLike
) -> FloatArray:
    """A root in each bracket, to 1e-14 in the function. Where rounding spoiled a bracket, its better end."""
    # scipy does not load this module on first use by itself, and at start-up it would cost half a second.
    find_root = import_module("scipy.optimize.elementwise").find_root
    found = find_root(function, bracket, args=arguments, tolerances={"fatol": 1e-14})
    nearer = np.where(np.abs(found.f_bracket[0]) <= np.abs(found.f_bracket[1]), *found.bracket)
    return np.where(np.isnan(found.x), nearer, found.x)


def rising_roots(
    function: Callable[[FloatArray, IntArray | slice], FloatArray],
    t: FloatArray,
    slopes: FloatArray,
    limits: tuple[float, float],
) -> tuple[FloatArray, FloatArray]:
    """To about 1e-8, or else the nearer limit; and about the slopes there. `function` gets points, and their rows.

    By the secant method from a guess, inside a bracket. Nearly straight functions take a third of `find_roots`' steps.
    """
    roots, found_slopes, rows = t.copy(), slopes.copy(), np.arange(len(t))
    low, high, before, earlier = np.full(len(t), -np.inf), np.full(len(t), np.inf), t, np.full(len(t), np.nan)
    for count in range(_MOST_STEPS):
        gaps = function(t, rows if len(rows) < len(roots) else slice(None))
        secants = (gaps - earlier) / (t - before)
        is_usable = (secants > 0) & (secants < np.inf)
        slopes = np.where(is_usable, secants, slopes / 4 if count else slopes)
        low, high, steps = np.where(gaps <= 0, t, low), np.where(gaps > 0, t, high), -gaps / slopes
        is_near = (np.abs(steps) < _LAST_STEP) & (np.abs(steps * (t - before)) < _LAST_TWO_STEPS) & is_usable
        is_done = is_near | (gaps == 0) | (high - low < _NARROWEST) | (low >= limits[1]) | (high <= limits[0])
        roots[rows], found_slopes[rows] = np.where(is_near, t + steps, t), slopes
        after = np.nan_to_num(t + steps).clip(*limits)
        is_inside = (after > low) & (after < high) & (count < _SECANT_STEPS or count % 2 == 0)
        after = np.where(is_inside, after, (np.maximum(low, limits[0] - 1) + np.minimum(high, limits[1] + 1)) / 2)
        before, earlier, t = t, gaps, after
        if is_done.all():
            break
        if is_done.any():
            rows, t, slopes, low, high, before, earlier = (
                row[~is_done] for row in (rows, t, slopes, low, high, before, earlier)
            )
    return roots, found_slopes


def inverse_interpolation(x: FloatArray, values: FloatArray) -> tuple[float, float]:
    """The root of a rising function from its values, by Neville's scheme, and the last change that a point made."""
    order = np.argsort(np.abs(values))
    start, y = x[order[0]], values[order]
    roots, before = x[order] - start, 0.0
    for k in range(1, len(x)):
        before, roots = roots[0], (y[k:] * roots[:-1] - y[:-k] * roots[1:]) / (y[k:] - y[:-k])
    return float(start + roots[0]), float(abs(roots[0] - before))


def first_float_where(holds: Callable[[FloatArray], BoolArray], low: Floats, high: Floats) -> FloatArray:
    """The least float in [low, high] at which a monotone condition holds, or `high`.

    Bisects the floats themselves, so 64 steps reach the last bit at any scale, at jumps too.
    """
    left, right = np.broadcast_arrays(_rank(low) - 1, _rank(high))
    while (open_ := left + 1 < right).any():
        middle = np.where(open_, _middle(left, right), right)
        found = holds(_unrank(middle))
        left, right = np.where(open_ & ~found, middle, left), np.where(found, middle, right)
    return _unrank(right)


def middle_float(left: FloatArray, right: FloatArray) -> FloatArray:
    """The float with as many others on either side; `left` if there is none between."""
    return _unrank(_middle(_rank(left), _rank(right)))


def _middle(left: IntArray, right: IntArray) -> IntArray:
    return (left >> 1) + (right >> 1) + (left & right & 1)


def _rank(x: Floats) -> IntArray:
    values = np.asarray(x, dtype=float)
    return np.where(values < 0, -1, 1) * np.asarray(np.abs(values)).view(np.int64)


def _unrank(rank: IntArray) -> FloatArray:
    return np.where(rank < 0, -1.0, 1.0) * np.asarray(np.abs(rank)).view(np.float64)
