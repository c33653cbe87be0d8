"""Each risk's loss as a table against its score, which is far quicker than its quantile function."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gridagg.aggregation.tree import each_once
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.finite import FiniteLaw
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.cubic_tables import CubicTables, Fitted, fitted, nodes
from gridagg.numerics.probability import Probability

NORMAL_REACH = 8.5
_TABLE_RTOL = 2e-8
LARGEST = 1e295
Levels = Callable[[FloatArray], Probability]


def loss_tables(margins: Sequence[Law], levels: Levels, reach: float) -> dict[int, CubicTables]:
    """Each margin's quantiles against a coordinate, whose `levels` rise."""
    p = levels(nodes(reach))
    pairs = each_once(lambda law: _tables(law, levels, p), margins)
    return {sign: CubicTables([pair[sign] for pair in pairs]) for sign in (1, -1)}


def _tables(law: Law, levels: Levels, p: Probability) -> dict[int, Fitted]:
    if law._is_discrete and len(atoms := law._atoms()) and atoms.are_all and not law._is_computed:
        law = FiniteLaw(atoms, law._accuracy, levels=law._tails(np.r_[-np.inf, atoms.points]))
    values, (low, high) = law._quantiles(p).clip(-LARGEST, LARGEST), map(float, law.support())
    lengths = np.abs(values - values[len(values) // 2]) + law._spread
    steps = np.searchsorted(p.logit()[::4], law._break_logits(10**9))
    is_broken = np.bincount(steps, minlength=len(values) // 4 + 2)[1:-1] > 0
    function, round_off = partial(_losses, law, levels), ROUND_OFF / _TABLE_RTOL * np.abs(values)
    # Near that end of the support towards which the total is followed, the distance from it keeps its digits too.
    return {
        sign: fitted(function, values, np.minimum(lengths, room) + round_off, _TABLE_RTOL, is_broken)
        for sign, room in ((1, high - values), (-1, values - low))
    }


def _losses(law: Law, levels: Levels, coordinates: FloatArray) -> FloatArray:
    p = levels(coordinates)
    return law._quantiles(Probability(*np.maximum(p.pair(), 1e-300))).clip(-LARGEST, LARGEST)
