"""A density as the slope of a computed cdf, on Chebyshev panels that are halved around the points asked for."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from gridagg.aggregation.frame import Frame
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.vouching import allowed_in_density
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray
from gridagg.numerics.chebyshev import DEGREE, LEBESGUE, TO_COEFFICIENTS, interpolation_error, panel_nodes
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_ROUNDS = 40
_LIMIT_WIDTH = 1e-10
"""Of a panel beside a break, over the total's scale, at which the trend of its slope is taken for the limit."""
_LEAST_GROWTH = 0.01
_RESOLVED = 1e-3
"""No polynomial follows a pole to this share of its slope."""
_STEADY = 0.25
"""Under a power the slope changes by one factor from panel to panel. Under a smooth cdf the change dies away."""
_LEAST_GAP = 1e-4
"""Of the total's scale. Over a shorter stretch, a cdf may be flat only because its rise is lost in round-off."""
_BESIDE = 1e-3
"""A point within this share of a panel from a break lies between the break and the first node."""
ContinuousTails = Callable[[FloatArray], tuple[Probability, FloatArray, FloatArray]]
"""Gives the two tails of a law's continuous part, their error, and the nearer tail of the whole law."""


def slopes_of_cdf(
    frame: Frame, cdf: ContinuousTails, breaks: FloatArray, x: FloatArray, rtol: float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The density at points inside the support, its error, and where that misses `rtol`.

    At one of the `breaks` it is the limit from the right.
    """
    edges, breaks = _first_edges(frame, breaks, x), np.r_[frame.low, breaks, frame.high]
    after = np.searchsorted(edges, x, side="right").clip(1, len(edges) - 1)
    left, right, rows, on_break = edges[after - 1], edges[after], np.arange(len(x)), np.isin(x, breaks)
    values, errors, chords = np.zeros(len(x)), np.full(len(x), np.inf), np.full((3, len(x)), np.nan)
    is_open, slopes = np.ones(len(x), dtype=bool), np.full((2, len(x)), np.nan)
    for _ in range(_ROUNDS):
        found, missed, noise, tail, chord = _on_panels(cdf, left[rows], right[rows], x[rows], frame.least_spread)
        # A wide panel can overlook a pole at its end. A narrower one that disagrees with it has seen more.
        better = (missed + noise < errors[rows]) | (np.abs(found - values[rows]) > noise + missed + errors[rows])
        values[rows[better]], errors[rows[better]] = found[better], (missed + noise)[better]
        chords[:, rows], slopes[:, rows] = (*chords[1:, rows], chord), (slopes[1, rows], np.abs(found))
        # On a break the tail may be zero, and so may the limit.
        usual = np.maximum(tail, on_break[rows]) / frame.length_at(x[rows])
        is_open[rows] = errors[rows] > allowed_in_density(values[rows], usual, rtol / 2)
        gaps = np.abs(np.array([left[rows], right[rows]]) - x[rows])
        is_near = (np.isin([left[rows], right[rows]], breaks) & (gaps > 0) & (gaps < _BESIDE * gaps.sum(axis=0))).any(
            axis=0
        )
        rows = rows[(is_open[rows] & (missed > 4 * noise)) | is_near]
        rows = rows[~on_break[rows] | (right[rows] - left[rows] > _LIMIT_WIDTH * frame.least_spread)]
        if not len(rows):
            break
        left[rows], right[rows] = _narrowed(left[rows], right[rows], x[rows], breaks)
    # A cdf that leaves a break as a power other than 1 has the slope 0 or infinity there.
    before, growth = np.diff(np.log(chords), axis=0)
    is_steady = np.isinf(growth) | (np.abs(growth - before) < _STEADY * np.minimum(np.abs(growth), 1 / 2))
    # The chords also grow over a bump that is narrower than the panels, but then the slope at the break settles.
    is_steady &= ~((growth > 0) & (np.log(slopes[1] / slopes[0]) < growth / 2))
    is_power = on_break & is_open & (np.abs(growth) > _LEAST_GROWTH) & is_steady & (errors > _RESOLVED * values)
    # No wide panel's error covers a spike, which the narrowest panel's mean slope shows.
    errors = np.where(is_open & (errors > values), np.maximum(errors, 2 * chords[-1]), errors)
    values[is_power], is_open[is_power] = np.where(growth > 0, np.inf, 0)[is_power], False
    return np.where(values > errors / 2, values, 0), np.where(on_break & ~is_open, 0, errors), is_open


def _narrowed(left: FloatArray, right: FloatArray, x: FloatArray, breaks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The half that holds x. Close to a break, where a pole may be, the octave of distances from it that holds x."""
    width, middle = right - left, (left + right) / 2
    ends = np.where(x < middle, [left, middle], [middle, right])
    for end, sign in ((left, 1), (right, -1)):
        gap = sign * (x - end)
        octave = np.where(gap > 0, 2.0 ** np.floor(np.log2(gap)) * np.array([[1], [2]]), np.outer([0, 1 / 16], width))
        ends = np.where(np.isin(end, breaks) & (gap < width / 8), np.sort(end + sign * octave, axis=0), ends)
    return ends[0], ends[1]


def _first_edges(frame: Frame, breaks: FloatArray, x: FloatArray) -> FloatArray:
    """The breaks, and points that double their distance from the centre until they are past every x."""
    doublings = math.log2(np.abs(x - frame.centre).max() + frame.spread) - math.log2(frame.spread)
    steps = np.r_[0, frame.spread * 2.0 ** np.arange(-1, doublings + 2)]
    ladder = np.clip(frame.centre + np.r_[-steps, steps], frame.low, frame.high)
    if len(breaks):
        # A sliver beside a break would be all noise.
        nearest = Positions.typed(breaks).nearest_to(ladder).nearest
        is_inner = (ladder > ladder.min()) & (ladder < ladder.max())
        ladder = ladder[~is_inner | (np.abs(ladder - nearest) > frame.length_at(ladder) / 8)]
    return np.union1d(ladder, breaks)


def _on_panels(
    cdf: ContinuousTails, left: FloatArray, right: FloatArray, x: FloatArray, scale: float
) -> tuple[FloatArray, ...]:
    """At each x: the slope, its errors from interpolation and noise, the least tail, and the panel's mean slope."""
    (starts, ends), panel = np.unique([left, right], axis=1, return_inverse=True)
    nodes = panel_nodes(starts, ends)
    nodes[:, -1] = ends
    p, error, tail = cdf(nodes.ravel())
    below, above, error, tail = (part.reshape(nodes.shape) for part in (p.below, p.above, error, tail))
    is_low, half, panel = below[:, :1] < above[:, -1:], (ends - starts) / 2, panel.ravel()
    levels, sign = np.where(is_low, below, above), np.where(is_low[:, 0], 1, -1)[panel]
    s, jitter = ((x - starts[panel]) / half[panel] - 1).clip(-1, 1), np.spacing(np.abs(nodes).max(axis=1)) / half
    plain = _derivative(levels, error, jitter, panel, s)
    # A tail is far smoother in logarithms.
    logs = np.log(levels)
    size = np.exp(chebyshev.chebval(s, (logs @ TO_COEFFICIENTS)[panel].T, tensor=False))
    logged = size * _derivative(logs, error / levels, jitter, panel, s)
    is_clear = ((levels - 100 * error).min(axis=1) > 0)[panel] & (logged[1:].sum(axis=0) < plain[1:].sum(axis=0))
    slopes, missed, noise = np.where(is_clear, logged, plain) / half[panel]
    # A cdf that does not move at all is in a gap, whatever the error of its value there.
    is_flat = (
        (np.ptp(levels, axis=1) <= ROUND_OFF * tail.max(axis=1))
        & (tail.min(axis=1) >= 100 * error.max(axis=1))
        & (half > _LEAST_GAP * scale)
    )[panel]
    if is_flat.any():
        missed, noise = (
            missed * ~is_flat,
            np.where(is_flat, np.minimum(noise, (ROUND_OFF * tail.max(axis=1) / half)[panel]), noise),
        )
    chord = np.abs(levels[:, -1] - levels[:, 0]) / (2 * half)
    return sign * slopes, missed, noise, tail.min(axis=1)[panel], chord[panel]


def _derivative(
    values: FloatArray, errors: FloatArray, jitter: FloatArray, panel: IntArray, s: FloatArray
) -> FloatArray:
    """Of each panel's interpolant at s in [-1, 1], with its errors from interpolation and from noise."""
    series = (values - values[:, :1]) @ TO_COEFFICIENTS
    # The nodes are rounded by `jitter`, and the values move meanwhile.
    errors = errors + (np.ptp(values, axis=1) * jitter)[:, None]
    # How much steeper than its size a polynomial can be (Bernstein; Markov).
    steepness = DEGREE / np.maximum(np.sqrt(1 - s * s), 1 / DEGREE)
    slopes = chebyshev.chebval(s, chebyshev.chebder(series, axis=1)[panel].T, tensor=False)
    missed, noise = interpolation_error(values, errors), LEBESGUE * errors.max(axis=1)
    return np.array([slopes, missed[panel] * steepness, noise[panel] * steepness])
