"""The sharp formula for two risks (Makarov; Rüschendorf): the least sum along the countermonotone pairing."""

from itertools import accumulate

import numpy as np

from gridagg.algebra.rationals import to_float
from gridagg.algebra.regions import Region
from gridagg.bounds.rearrangement.tails import LEVEL_ROUND_OFF, Enclosure, Tails, safe_sum
from gridagg.laws.base import Law
from gridagg.numerics.arrays import BoolArray, FloatArray
from gridagg.numerics.probability import Probability

# These steer the search alone: wherever it stops, both ends are proved.
_LAST_LOGIT = 746.0
"""From here on a depth is exactly 0 or 1 in floats."""
_GOAL = 2e-11
_MAX_ROUNDS = 40
_FIRST_CUTS = 2048
_PARTS = 16
_FORMULA_SPEED_UP = 32
"""Quantiles with a formula are cheap enough for this many times the cuts."""
_TRIED = 64
_CLEARANCE = 1e-6
_MAX_FLOAT_BENDS = 100_000

_BEND_DOUBT = 4 * LEVEL_ROUND_OFF
"""A bend that lies within round-off of a stretch may act inside it."""


def two_risk_enclosure(tails: Tails, points: int) -> Enclosure:
    """By branch and bound over the logit of the first risk's depth. The second's is its complement.

    The sum at any depth is a dual bound. Over a stretch, one loss falls and the other rises, so the sum of
    their lower ends is attained.
    """
    first, second = tails.laws
    bends = np.unique(np.r_[_bends(tails, first), -_bends(tails, second)])
    is_linear = all(law._segments() is not None for law in tails.laws)
    has_formulas = all(law._parts(Region()) and not law._is_discrete for law in tails.laws)
    most_cuts = max(points * (_FORMULA_SPEED_UP if has_formulas else 1), _FIRST_CUTS) + 4 * len(bends)
    # Just below the level a cdf that meets it still has not passed it. Just above, it has.
    first_end = _LAST_LOGIT if tails.sign > 0 else -np.log(_BEND_DOUBT)

    def losses(logits: FloatArray, side: int) -> FloatArray:
        # A cut that is merely near a bend is no tie: the search would creep into the round-off and profit by it.
        may_tie = np.isin(logits, bends) | (np.abs(logits) >= first_end)
        depths = Probability.from_logit(logits)
        pairs = (first, depths), (second, depths.complement())
        return np.array([tails.losses(law, depth, side, may_tie) for law, depth in pairs])

    even = np.linspace(-_LAST_LOGIT, _LAST_LOGIT, _FIRST_CUTS + 1)
    is_clear = np.searchsorted(bends, even - _CLEARANCE) == np.searchsorted(bends, even + _CLEARANCE)
    cuts = np.union1d(even[is_clear], bends)[None]
    ends, past_level = even[[0, -1]], np.array([tails.past_level(law) for law in tails.laws])
    attained, settled = -np.inf, float(safe_sum(losses(ends, -1), -1).min())
    dual = float(safe_sum(losses(np.r_[ends, bends], 1), 1).min())
    for _ in range(_MAX_ROUNDS):
        lower = np.maximum(losses(cuts, -1), past_level[:, None, None])
        sums = safe_sum(lower, -1)
        promising = np.argpartition(sums.ravel(), min(_TRIED, sums.size - 1))[:_TRIED]
        dual = min(dual, float(safe_sum(losses(cuts.ravel()[promising], 1), 1).min()))
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        floors = safe_sum(np.array([lower[0, :, 1:], lower[1, :, :-1]]), -1).ravel()
        if is_linear:
            floors = np.where(_has_bend(bends, left, right), floors, np.minimum(sums[:, :-1], sums[:, 1:]).ravel())
        open_ = floors < dual - _GOAL * abs(dual)
        attained = max(attained, min(settled, float(floors.min())))
        settled, count = min(settled, float(floors[~open_].min(initial=np.inf))), int(open_.sum())
        if not count or 2 * count > most_cuts:
            break
        parts = min(max(_FIRST_CUTS // count, _PARTS), most_cuts // count)
        cuts = np.linspace(left[open_], right[open_], parts + 1, axis=1)
    # The dual is the formula itself, at the best depth found.
    return Enclosure(attained, dual, dual)


def _bends(tails: Tails, law: Law) -> FloatArray:
    """The logits of the depths at which the quantile function of `law` is known to jump or bend."""
    if (segments := law._segments()) is not None:
        tops = accumulate(segment.mass for segment in segments[:: -tails.sign])
        depths = [top / tails.exact_mass for top in tops if top < tails.exact_mass]
        return np.log([to_float(depth) for depth in depths]) - np.log([to_float(1 - depth) for depth in depths])
    points = law._breaks()
    p, masses = law._tails(points), law.mass(points)
    p = Probability(np.r_[p.below, p.below - masses], np.r_[p.above, p.above + masses])
    top, rest = (p.above, p.below) if tails.sign > 0 else (p.below, p.above)
    to_level = tails.mass - top if tails.mass < 0.5 else rest - tails.rest
    # A bend that is within round-off of the level is at the level.
    inside = (top > 0) & (to_level > LEVEL_ROUND_OFF * min(tails.mass, tails.rest))
    logits = np.log(top[inside]) - np.log(to_level[inside])
    return logits[np.argsort(np.abs(logits))[:_MAX_FLOAT_BENDS]]


def _has_bend(bends: FloatArray, left: FloatArray, right: FloatArray) -> BoolArray:
    # The ends count as bends, since a margin may jump exactly at the level.
    at, start, end = (Probability.from_logit(x).below for x in (np.r_[-np.inf, bends, np.inf], left, right))
    return np.searchsorted(at, start - _BEND_DOUBT) != np.searchsorted(at, end + _BEND_DOUBT, side="right")
