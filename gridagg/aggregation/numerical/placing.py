"""Sums of quantiles that keep their side of an atom.

With a count at 8 and a gamma of 1e-20, the total is above 8, though not in floats. So a loss is held as one of
its law's breaks, at its exact position, and an offset from that.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridagg.aggregation.tree import each_once
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.positions import Positions, just_below, two_sum
from gridagg.numerics.probability import Probability

_NEAR = 1e-6
"""A loss within this share of a break is measured from it. Further off, plain floats keep the side."""
_HAIR = 1e-300


@dataclass(frozen=True)
class Placed:
    base: Positions
    offset: FloatArray

    @classmethod
    def plain(cls, x: FloatArray) -> "Placed":
        zeros = np.broadcast_to(0.0, x.shape)
        return cls(Positions(zeros, zeros), x)

    def plus(self, other: "Placed") -> "Placed":
        return Placed(self.base + other.base if other.base.nearest.any() else self.base, self.offset + other.offset)

    def __getitem__(self, index: IntArray) -> "Placed":
        return Placed(self.base[index], self.offset[index])

    def ravel(self) -> "Placed":
        return Placed(self.base.ravel(), self.offset.ravel())

    def room_left(self, x: FloatArray, breaks: Positions) -> FloatArray:
        """x less this loss, on the right side of another risk's `breaks`."""
        room = breaks.room_left(x, self.base)
        # Rounded down, so that no atom is passed that lies beyond the true room.
        rest, lost = two_sum(room, -self.offset)
        return np.where(lost < 0, just_below(rest), rest)


class Placer:
    """Places one law's quantiles."""

    def __init__(self, law: Law) -> None:
        self.law, self.breaks = law, law._break_positions()
        self._before, self._after = law._tails_before(self.breaks.nearest), law._tails(self.breaks.nearest)

    def place(self, u: Probability, x: FloatArray) -> Placed:
        """The quantiles `x` at the levels `u`."""
        if not len(self.breaks):
            return Placed.plain(x)
        k = self.breaks.nearest_index(x)
        nearest = self.breaks[k]
        is_near = np.abs(x - nearest.nearest) <= _NEAR * np.abs(x)
        # A density with a pole piles quantiles onto its break, so the level decides the side.
        side = (u.surplus(self._after[k]) > 0) * 1.0 - (u.surplus(self._before[k]) < 0)
        offset = np.where(
            x == nearest.nearest, _HAIR * side * (not self.law._is_discrete), x - nearest.nearest * is_near
        )
        return Placed(Positions(nearest.nearest * is_near, nearest.rest * is_near), offset)


def placers_for(laws: Sequence[Law]) -> list[Placer]:
    """One for each risk, or none if plain floats will do: without atoms, or with no break but at 0."""
    is_needed = any(len(law._atoms()) for law in laws) and any(law._breaks().any() for law in laws)
    return each_once(Placer, laws) if is_needed else []
