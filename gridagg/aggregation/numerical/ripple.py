"""The fine structure that a margin's many atoms or bends leave in a total."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridagg.aggregation.tree import each_once
from gridagg.laws.base import Law
from gridagg.numerics.probability import Probability

_PROBED = Probability.from_logit(np.linspace(-8, 8, 161))
_FEW_BREAKS = 2
"""A law with no more than its two ends has no structure of its own that repeats."""


class Ripple(NamedTuple):
    grain: float
    """The usual gap between the breaks of the margin in which that is widest."""
    share: float
    """How much of the ripple the other risks leave: their greatest chance of falling within one grain."""

    @classmethod
    def of(cls, margins: Sequence[Law]) -> "Ripple":
        distinct = list({id(margin): margin for margin in margins}.values())
        rough = [law for law in distinct if len(law._breaks()) > _FEW_BREAKS and not law._accuracy.noise]
        if not rough:
            return cls(0.0, 0.0)
        grain = max(map(_usual_gap, rough))
        smooth = [law for law in margins if len(law._breaks()) <= _FEW_BREAKS]
        return cls(grain, math.prod(each_once(lambda law: _concentration(law, grain), smooth)))


def _usual_gap(law: Law) -> float:
    breaks = law._breaks()
    weights = np.abs(np.diff(law._tails(np.r_[-np.inf, (breaks[1:] + breaks[:-1]) / 2, np.inf]).below))
    return float(np.average(np.diff(breaks), weights=np.minimum(weights[1:], weights[:-1]) + 1e-300))


def _concentration(law: Law, length: float) -> float:
    x = law._quantiles(_PROBED)
    return float((law._tails(x + length / 2).below - law._tails(x - length / 2).below).max())
