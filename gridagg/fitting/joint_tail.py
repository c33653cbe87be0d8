"""Whether a fitted copula has two risks in their upper tails together as often as the data do."""

import numpy as np
import scipy

from gridagg.fitting.copula import CopulaFit
from gridagg.fitting.result import near_in_aic, prefer
from gridagg.numerics.arrays import quietly
from gridagg.numerics.probability import Probability

TAIL_GRID_CELLS, TAIL_GRID_LEVEL = 8, "99/100"
"""Of the graded grid that stands in where every family is rejected."""
_TAILS, _LEAST_EXPECTED = np.array([0.2, 0.1, 0.05, 0.02, 0.01]), 3
"""The tails that are tested, where each holds at least so many rows."""
_REJECTED = 1e-3
"""For the least of the five p-values."""


def by_joint_tail(best: CopulaFit) -> CopulaFit | None:
    """The first family near the least AIC whose joint tail is not rejected."""
    chosen = next((fit for fit in near_in_aic(best) if _p_value(fit) > _REJECTED), None)
    if chosen is not None and chosen is not best:
        prefer(chosen, best, "the joint tail rejects it")
    return chosen


@quietly
def _p_value(fit: CopulaFit) -> float:
    """Each tail starts between two values, so that no tie is cut."""
    ranks, total = fit._ranks, fit._ranks.shares.sum()
    inside = ranks.points[None] > 1 - _TAILS[:, None, None]
    tails = ranks.shares @ inside / total
    is_used = (tails.min(axis=1) * total >= _LEAST_EXPECTED) & (tails.max(axis=1) < 1)
    if not is_used.any():
        return 1.0
    counts = np.rint(inside.all(axis=2) @ ranks.shares)[is_used]
    chances = fit.model._chance(Probability.of(tails[is_used]).complement(), (0, 1))
    counted = scipy.stats.binom(fit.size, chances.clip(1e-12, 1 - 1e-12))
    return float(2 * np.minimum(counted.cdf(counts), counted.sf(counts - 1)).min())
