"""The rearrangement algorithm (Embrechts, Puccetti and Rüschendorf), for three or more risks."""

import numpy as np

from gridagg.bounds.rearrangement.convolution import best_windows, thorough_windows, window_bound
from gridagg.bounds.rearrangement.tails import Enclosure, Tails, safe_sum
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.threads import stop_if_interrupted

# These steer the search alone: any arrangement is a coupling.
_MAX_SWEEPS = 200
_LEAST_GAIN = 1e-3
"""As a share of one cell's worth of the sum, which is about what rounding to cells loses anyway."""
_NEAR_ENOUGH = 0.1
"""Further sweeps are not worth it once they could narrow the interval by only this share."""


def rearranged_enclosure(tails: Tails, count: int, rng: np.random.Generator) -> Enclosure:
    """From each tail cut into `count` equal cells: rounded down to attain, and rounded up for the dual."""
    edges, lower = tails.table(count, 1), tails.table(count, -1)[:, 1:]
    upper = edges[:, :-1]
    windows = best_windows(upper)
    convolved = window_bound(upper, windows)
    dual = min(convolved, _corner_bound(edges))
    if not np.isfinite(lower).all():
        comonotone = float(safe_sum(lower[:, -1], -1))
        return Enclosure(comonotone, comonotone, dual)
    ranks = random_ranks(lower, rng)
    # No arrangement of the lower table passes its own bound.
    ceiling = window_bound(lower, windows)
    goal = ceiling - _NEAR_ENOUGH * (dual - ceiling) if np.isfinite(dual) else np.inf
    attained = _least_sum(lower, _rearranged(lower, ranks, goal))
    if np.isfinite(convolved) and dual - attained <= 2 * (convolved - ceiling):
        return Enclosure(attained, (attained + dual) / 2, dual)
    # Rounding does not explain the gap.
    dual = min(dual, window_bound(upper, thorough_windows(upper)))
    # Rearranging the upper table proves nothing, but makes a better guess.
    finite = np.where(np.isfinite(upper), upper, lower + (lower - np.c_[lower[:, 1:], lower[:, -1]]))
    guess = _least_sum(finite, _rearranged(finite, ranks, dual))
    attained = max(attained, _least_sum(lower, ranks))
    return Enclosure(attained, (attained + min(max(guess, attained), dual)) / 2, dual)


def _corner_bound(edges: FloatArray) -> float:
    """No least sum passes one risk's loss at the level plus the tops of all the others."""
    corner = edges[:, 0].copy()
    widest = np.argmax(corner - edges[:, -1])
    corner[widest] = edges[widest, -1]
    return float(safe_sum(corner, 1))


def _least_sum(table: FloatArray, ranks: IntArray) -> float:
    return float(safe_sum(np.take_along_axis(table, ranks, axis=1), -1).min())


def _rearranged(table: FloatArray, ranks: IntArray, goal: float) -> IntArray:
    """Sweep until the least sum stalls or reaches `goal`. Updates `ranks`."""
    values, least, stalled = np.take_along_axis(table, ranks, axis=1), -np.inf, 0
    for _ in range(_MAX_SWEEPS):
        total = values.sum(axis=0)
        found = float(total.min())
        stalled = stalled + 1 if found - least <= _LEAST_GAIN * abs(found) / table.shape[1] else 0
        least = max(least, found)
        if stalled == 2 or found >= goal:
            break
        sweep(table, ranks, values, total)
    return ranks


def random_ranks(table: FloatArray, rng: np.random.Generator) -> IntArray:
    return rng.permuted(np.tile(np.arange(table.shape[1]), (len(table), 1)), axis=1)


def sweep(table: FloatArray, ranks: IntArray, values: FloatArray, total: FloatArray) -> None:
    """Order each falling row of `table` against the others' sum. Updates `ranks`, their `values` and the `total`."""
    in_order = np.arange(table.shape[1])
    for row, rank, source in zip(values, ranks, table, strict=True):
        stop_if_interrupted()
        total -= row
        rank[np.argsort(total)] = in_order
        source.take(rank, out=row)
        total += row
