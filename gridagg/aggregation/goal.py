"""How accurate a figure should be, and how much work that may take."""

from typing import NamedTuple

from gridagg.inputs.levels import read_rtol
from gridagg.laws.accuracy import DEFAULT_RTOL

USUAL_BUDGET, FULL_BUDGET = 1.2e9, 2.5e10
"""For one figure of a sampled total, in about nanoseconds: when `rtol` is left unset, and when it is asked for."""
_BUDGET_PER_RISK = 5e7
"""With this for each, VaR and ES together take less time than a million plain draws."""


class Goal(NamedTuple):
    rtol: float
    budget: float

    @classmethod
    def of(cls, rtol: object) -> "Goal":
        return cls(DEFAULT_RTOL, USUAL_BUDGET) if rtol is None else cls(read_rtol(rtol), FULL_BUDGET)


def usual_budget(budget: float, dim: int) -> float:
    """The part of a `budget` that is spent even where it cannot reach the tolerance."""
    return budget if budget > USUAL_BUDGET else min(budget, _BUDGET_PER_RISK * dim)
