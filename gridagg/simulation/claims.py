"""Drawing a line of business claim by claim, so that a simulation owes nothing to its computed law."""

from collections.abc import Callable

import numpy as np

from gridagg.errors import InputError
from gridagg.laws.margins.wrapped import Truncated, ZeroInflated
from gridagg.models.lines import RandomSum, Reinsured, Risk
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray

MAX_CLAIMS = 2 * 10**9
_AT_ONCE = 2**20
_LEAST_KEPT = 1e-3
"""Of the draws, by a threshold. With fewer, drawing until enough pass would take too long."""
Draw = Callable[[Risk, int], FloatArray]
"""Gives so many independent losses of a risk."""


def inner_of(risk: Risk) -> Risk | None:
    """What a law is directly built on."""
    if isinstance(risk, RandomSum | Reinsured):
        return risk._inner
    return risk.law if isinstance(risk, ZeroInflated | Truncated) else None


def is_drawn_in_parts(risk: Risk) -> bool:
    inner = inner_of(risk)
    return isinstance(risk, RandomSum | Portfolio) or (inner is not None and is_drawn_in_parts(inner))


def claims_per_draw(risk: Risk) -> float:
    """The mean number. For a count with no mean, it is that of a draw in a hundred."""
    if isinstance(risk, Portfolio):
        return sum(map(claims_per_draw, risk.margins))
    if (inner := inner_of(risk)) is None:
        return 0.0
    if not isinstance(risk, RandomSum):
        return claims_per_draw(inner)
    count = risk._counts.mean if risk._counts.tail_index > 1 else float(risk._counts.range(np.array([0.01]))[1][0])
    return count * max(claims_per_draw(inner), 1)


def draw_in_parts(risk: Risk, size: int, rng: np.random.Generator, draw: Draw) -> FloatArray:
    if isinstance(risk, Reinsured):
        return risk._layer.image(draw(risk._inner, size))
    if isinstance(risk, ZeroInflated):
        return draw(risk.law, size) * (rng.random(size) >= float(risk.zero_mass))
    if isinstance(risk, Truncated):
        return _above(risk, size, draw)
    assert isinstance(risk, RandomSum)
    ends, totals = np.cumsum(risk._counts.sample(size, rng)), np.zeros(size)
    if not 0 <= ends[-1] <= MAX_CLAIMS:
        raise InputError(f"These draws of {risk!r} have more than {MAX_CLAIMS:,} claims. Draw fewer.")
    for start in range(0, ends[-1], _AT_ONCE):
        stop = min(start + _AT_ONCE, ends[-1])
        first, last = np.searchsorted(ends, [start, stop - 1], side="right")
        fences = np.r_[start, ends[first:last]] - start
        has_claims = np.diff(fences, append=stop - start) > 0
        totals[first + np.flatnonzero(has_claims)] += np.add.reduceat(
            draw(risk._inner, stop - start), fences[has_claims]
        )
    return totals


def _above(risk: Truncated, size: int, draw: Draw) -> FloatArray:
    kept, tried = np.empty(0), 0
    while len(kept) < size:
        if tried * _LEAST_KEPT > len(kept) + 100:
            raise InputError(
                f"Fewer than one draw in {1 / _LEAST_KEPT:,.0f} passes the threshold of {risk!r}. Lower it."
            )
        losses = draw(risk.law, count := max(size, 10_000))
        kept, tried = np.r_[kept, losses[losses > risk.threshold]], tried + count
    return kept[:size]
