"""Orthant probabilities from a cdf, by inclusion and exclusion."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import product
from math import comb, prod

import numpy as np
from flint import arb

from gridagg.algebra.balls import refine, settled, unit_ball
from gridagg.errors import NoMethodError
from gridagg.numerics.arrays import EPSILON, FloatArray
from gridagg.numerics.probability import Probability

MAX_UPPER_AXES = 14
_MAX_BALL_TERMS = 2**MAX_UPPER_AXES
_OPERATION_ROUND_OFF = 4 * EPSILON
"""A few units in the last place, since exp and log are not rounded exactly."""
_TERM_SIZE = 16
"""A term's round-off is that of so many operations, and one more for each unit of its logarithm."""
RELATIVE_ERROR = 1e-11
"""A sum in floats that may be off by a greater share is done again in balls."""


def greatest_float_error(dim: int) -> float:
    """Of an orthant that is summed in floats alone."""
    return _OPERATION_ROUND_OFF * _TERM_SIZE * 2**dim


def inclusion_exclusion(
    cdf: Callable[[Probability], Probability],
    ball_cdf: Callable[[list[arb]], arb] | None,
    p: Probability,
    upper: Sequence[int],
    exchangeable: bool = False,
) -> FloatArray:
    """The signed sum over corners in floats, then again with `ball_cdf` where too many digits cancelled."""
    if not upper:
        return cdf(p).below
    values: FloatArray = np.zeros(len(p.below))
    doubtful = np.ones(len(p.below), dtype=bool)
    if len(upper) <= MAX_UPPER_AXES:
        values, noise = _float_sum(cdf, p, upper)
        doubtful = (noise > RELATIVE_ERROR * values) & (p.flipped(upper).below > 0).all(axis=1)
    elif ball_cdf is None:
        raise _too_many(len(upper))
    if ball_cdf is not None:
        for row in np.flatnonzero(doubtful):
            values[row] = _ball_sum(ball_cdf, p[row], upper, exchangeable)
    return values


def _float_sum(
    cdf: Callable[[Probability], Probability], p: Probability, upper: Sequence[int]
) -> tuple[FloatArray, FloatArray]:
    # The signs sum to zero, so the complements give the same sum. The smaller terms lose less.
    sums, sizes = np.zeros((2, len(p.below))), np.zeros((2, len(p.below)))
    for choice in product((False, True), repeat=len(upper)):
        at_one = np.isin(
            np.arange(p.below.shape[1]), [axis for axis, kept in zip(upper, choice, strict=True) if not kept]
        )
        value = cdf(Probability(np.where(at_one, 1.0, p.below), np.where(at_one, 0.0, p.above)))
        sums += (-1) ** sum(choice) * np.array([value.below, -value.above])
        terms = np.array([value.below, value.above])
        sizes += terms * (_TERM_SIZE - np.log(np.maximum(terms, 1e-300)))
    return np.where(sizes[0] <= sizes[1], sums[0], sums[1]), _OPERATION_ROUND_OFF * sizes.min(axis=0)


def _ball_sum(ball_cdf: Callable[[list[arb]], arb], p: Probability, upper: Sequence[int], exchangeable: bool) -> float:
    # To lie above 0 is to lie below 1, and has no corner at 0, where a generator is infinite.
    sure = [k for k in upper if not p.below[k]]
    p, upper = p.flipped(sure), [k for k in upper if k not in sure]
    # Under an exchangeable copula, equal coordinates give equal terms.
    keys = [(p.below[k], p.above[k], 0 if exchangeable else k) for k in upper]
    groups = [[k for k, other in zip(upper, keys, strict=True) if other == key] for key in Counter(keys)]
    if prod(len(group) + 1 for group in groups) > _MAX_BALL_TERMS:
        raise _too_many(len(upper))

    def attempt() -> float | None:
        point, total = ([unit_ball(below, above) for below, above in zip(p.below, p.above, strict=True)], arb(0))
        for counts in product(*(range(len(group) + 1) for group in groups)):
            at_one = {k for group, count in zip(groups, counts, strict=True) for k in group[count:]}
            ways = prod(comb(len(group), count) for group, count in zip(groups, counts, strict=True))
            total += (-1) ** sum(counts) * ways * ball_cdf([arb(1) if k in at_one else x for k, x in enumerate(point)])
        return settled(total)

    return refine(attempt, terms=2)


def _too_many(count: int) -> NoMethodError:
    return NoMethodError(
        f"This copula gives the chance that {count} risks all exceed their thresholds only as a sum of 2^{count} "
        f"terms; the limit is {MAX_UPPER_AXES} risks. Use simulate()."
    )
