"""The moments and the ends of a random sum, from those of its count and its claims."""

import math

import numpy as np

from gridagg.aggregation.moments.total import check_order
from gridagg.errors import InputError
from gridagg.laws.accuracy import ROUND_OFF, weakest
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.laws.estimate import Estimate, as_estimate, sum_of
from gridagg.numerics.positions import Positions


def compound_support(counts: Counts, severity: Law) -> tuple[float, float]:
    low, high = map(float, severity.support())
    pairs = [(low, counts.least if low >= 0 else counts.most), (high, counts.most if high > 0 else counts.least)]
    ends = [(Positions.typed(size) * Positions.typed(count)).nearest if size and count else 0 for size, count in pairs]
    return float(ends[0]), float(ends[1])


def compound_tail_indices(counts: Counts, severity: Law) -> tuple[float, float]:
    reaches = severity.support()[0] < 0, severity.support()[1] > 0
    low, high = (
        min(k, counts.tail_index if is_open else math.inf)
        for k, is_open in zip(severity._tail_indices, reaches, strict=True)
    )
    return (low, high) if counts.most else (math.inf, math.inf)


def compound_moment(counts: Counts, severity: Law, k: int, is_central: bool) -> Estimate:
    """The variance if `is_central`. Else a coefficient of G(M(t)), with M the claims' moment generating function."""
    check_order(k)
    kind = weakest(["estimate", severity._grade, counts.accuracy.kind])
    lower, upper = (index <= k for index in compound_tail_indices(counts, severity))
    if lower and upper and k % 2:
        raise InputError(f"This compound law has no moment of order {k}: both of its tails are too heavy.")
    if lower or upper or not k:
        return Estimate._around(-math.inf if lower and k % 2 else math.inf if k else 1, 0, kind)
    if is_central:
        mean = as_estimate(severity._moment(1))
        terms = [
            _product(counts.binomial_moment(1), as_estimate(severity._variance())),
            _product(counts.variance(), mean._squared()),
        ]
        return Estimate._around(*sum_of(terms)._pair(), kind)
    own = np.array(
        [(0, 0), *(as_estimate(severity._moment(j))._times(1 / math.factorial(j))._pair() for j in range(1, k + 1))]
    ).T
    series = np.array([own[0], np.abs(own[0]), np.abs(own[0]) + own[1]])
    powers, terms = series, []
    for j in range(1, k + 1):
        value, size, most = powers[:, k] * math.factorial(k)
        terms.append(
            _product(counts.binomial_moment(j), Estimate._around(value, most - size + ROUND_OFF * k * size, kind))
        )
        powers = np.array([np.convolve(a, b)[: k + 1] for a, b in zip(powers, series, strict=True)])
    if math.isinf(total := sum_of(terms)):
        raise OverflowError
    return Estimate._around(*total._pair(), kind)


def _product(first: Estimate, second: Estimate) -> Estimate:
    error = first.error * (abs(second) + second.error) + second.error * abs(first)
    return Estimate._around(first * second, error + ROUND_OFF * abs(first * second), first.kind)
