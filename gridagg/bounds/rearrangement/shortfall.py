"""The best ES over all copulas (Puccetti): between that of a rearranged coupling, and a bound that none can pass."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import binary_rational, to_float
from gridagg.bounds.rearrangement.algorithm import random_ranks, sweep
from gridagg.bounds.rearrangement.tails import Tails, safe_sum
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray
from gridagg.numerics.probability import Probability

# These steer the search alone: any arrangement is a coupling, and any shares give a bound.
_MAX_SWEEPS, _LEAST_GAIN = 60, 1e-3
_SHARES = Probability.from_logit(np.linspace(-16, 16, 1601))
_MASSES_TRIED, _ZOOMS, _BISECTIONS = 9, 4, 60

_AREA_ROUND_OFF = 8 * EPSILON
"""Relative, in x + area / tail: the area's terms, its sums, the tail's mass and the quotient are each rounded."""
_ROUND_OFF_OF_TWO = 2 * EPSILON
"""Of a rational that is made a float and then multiplied."""
_SHARES_SUM = 1 - 1e-12
"""The shares may add up to at most 1, however they are rounded."""


def attained_shortfall(laws: Sequence[Law], level: fmpq, count: int, rng: np.random.Generator) -> tuple[float, float]:
    """At least the ES of a coupling of `count` equal cells, and a guess at the best ES."""
    whole, tail = Tails(laws, fmpq(0), 1), to_float(1 - level) * count
    edges = {side: whole.table(count, side) for side in (1, -1)}
    upper, lower = edges[1][:, :-1].copy(), edges[-1][:, 1:]
    # The top cell counts as its lower end, and what it has above that is added on average.
    upper[:, 0] = upper[:, 1]
    by_id = {id(law): law for law in laws}
    excess = cache(lambda key, x: sum(by_id[key]._excess(x)) * count)
    beyond = np.array([excess(id(law), float(x)) for law, x in zip(laws, upper[:, 0], strict=True)])
    middles = (upper + np.where(np.isfinite(lower), lower, upper)) / 2
    middles[:, 0] = upper[:, 0] + beyond
    ranks = _mixed(middles, tail, rng)
    tops, bottoms, means = (np.take_along_axis(table, ranks, axis=1) for table in (upper, lower, middles))
    highs, lows, sums = safe_sum(tops, 1), safe_sum(bottoms, -1), means.sum(axis=0)
    bounds = []
    # ES is the least of x + E[(S - x)+] / (1 - level), so any x bounds it.
    for x in {float(np.sort(row)[::-1][min(int(tail), count - 1)]) for row in (highs, sums)}:
        area = math.fsum(np.maximum(highs - x, 0).tolist()) + beyond.sum()
        # In rows that lie wholly above x, the highest cells of a risk count by their exact mean.
        for law, row, rank, extra in zip(laws, upper, ranks, beyond, strict=True):
            if 1 < (run := int(rank[lows < x].min(initial=count))) < count:
                area -= max(
                    math.fsum(row[:run].tolist()) + extra - run * row[run] - excess(id(law), float(row[run])), 0
                )
        bounds.append(x + area / tail + _AREA_ROUND_OFF * (abs(x) + area / tail))
    return min(bounds), _mean_of_top(sums, tail)


def _mean_of_top(sums: FloatArray, tail: float) -> float:
    return float(np.sort(sums)[::-1] @ np.clip(tail - np.arange(len(sums)), 0, 1) / tail)


def _mixed(table: FloatArray, tail: float, rng: np.random.Generator) -> IntArray:
    """Sweep until ES stalls."""
    count, ranks = table.shape[1], random_ranks(table, rng)
    values, best, stalled = np.take_along_axis(table, ranks, axis=1), math.inf, 0
    for _ in range(_MAX_SWEEPS):
        total = values.sum(axis=0)
        found = _mean_of_top(total, tail)
        stalled, best = stalled + 1 if best - found <= _LEAST_GAIN * abs(found) / count else 0, min(best, found)
        if stalled == 2:
            break
        sweep(table, ranks, values, total)
    return ranks


def least_shortfall(laws: Sequence[Law], level: fmpq) -> float:
    """A bound from below (Jakobsons, Han and Wang).

    Take an event of mass s >= 1 - level that holds the top b_i of each risk i, where the b_i add up to at most s. ES is
    at least the total's mean on that event, on which risk i has its top b_i and at the least its bottom s - b_i.
    """
    copies = Counter(map(id, laws))
    distinct = list({id(law): law for law in laws}.values())
    counts, means = np.array([copies[id(law)] for law in distinct]), [as_estimate(law._moment(1)) for law in distinct]

    @cache
    def bound(mass: float) -> float:
        parts = zip(distinct, means, _best_shares(distinct, counts, mass) * mass, strict=True)
        terms = np.array([_integral(law, mean, top, mass) for law, mean, top in parts]) * counts
        return float(terms.sum() - len(terms) * EPSILON * np.abs(terms).sum()) / mass

    low, high = to_float(1 - level) * (1 + _ROUND_OFF_OF_TWO), 1.0
    best = max(bound(low), float(counts @ [mean.lower for mean in means]))
    for _ in range(_ZOOMS):
        masses = np.geomspace(low, high, _MASSES_TRIED).clip(low, 1 - 1e-9).tolist()
        k = max(range(len(masses)), key=lambda k: bound(masses[k]))
        low, high, best = masses[max(k - 1, 0)], masses[min(k + 1, len(masses) - 1)], max(best, bound(masses[k]))
    return best


def _integral(law: Law, mean: Estimate, top: float, mass: float) -> float:
    """At most that of the quantiles over the `top` levels, and over the lowest ``mass - top``."""
    exact_top, bottom = binary_rational(top), binary_rational(mass) - binary_rational(top)
    upper, rest = (as_estimate(law._expected_shortfall(level)) for level in (1 - exact_top, bottom))
    terms = [top * upper.lower, mean.lower, -to_float(1 - bottom) * rest.upper]
    return math.fsum(terms) - _ROUND_OFF_OF_TWO * sum(map(abs, terms))


def _best_shares(laws: Sequence[Law], counts: IntArray, mass: float) -> FloatArray:
    """Of `mass`, for each risk's top: by a common price for what one more unit of top gains."""
    tops = Probability(1 - mass * _SHARES.below, mass * _SHARES.below)
    bottoms = Probability(mass * _SHARES.above, 1 - mass * _SHARES.above)
    gains = np.array([law._quantiles(tops) - law._quantiles(bottoms) for law in laws])
    totals = np.cumsum(gains * np.diff(_SHARES.below, prepend=0), axis=1)

    def shares(price: float) -> FloatArray:
        return _SHARES.below[np.argmax(totals - price * _SHARES.below, axis=1)]

    low, high = 0.0, float(np.arcsinh(gains.max()))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if counts @ shares(math.sinh(middle)) > 1 else (low, middle)
    fewer, more = shares(math.sinh(high)), shares(math.sinh(low))
    found = fewer + (more - fewer) * np.clip((1 - counts @ fewer) / max(float(counts @ (more - fewer)), EPSILON), 0, 1)
    return found / (counts @ found) * _SHARES_SUM
