"""How accurate a figure should be, and how much work that may take."""

from typing import Any, NamedTuple

from gridagg.inputs.levels import read_rtol
from gridagg.laws.accuracy import DEFAULT_RTOL

USUAL_BUDGET, FULL_BUDGET = 1.2e9, 2.5e10
"""For one figure of a sampled total, in about nanoseconds: when `rtol` is left unset, and when it is asked for."""


class Goal(NamedTuple):
    rtol: float
    budget: float

    @classmethod
    def of(cls, rtol: Any) -> "Goal":
        return cls(DEFAULT_RTOL, USUAL_BUDGET) if rtol is None else cls(read_rtol(rtol), FULL_BUDGET)
