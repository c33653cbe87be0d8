"""The points at which a law has mass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridagg.caching import cached_property
from gridagg.laws.accuracy import Kind
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.positions import Positions, running_sums
from gridagg.numerics.probability import Probability

_SHORT_DIGITS = 12


@dataclass(frozen=True)
class Atoms:
    """Rising `positions` and their `masses`. `are_all` is False if a total has too many atoms to list."""

    positions: Positions
    masses: FloatArray
    are_all: bool = True
    blurs: tuple[tuple[float, float], ...] = ()
    """Atoms left when losses cancel are known only to round-off: each point, and how far off it may be."""

    @classmethod
    def merged(cls, positions: Positions, masses: FloatArray) -> "Atoms":
        """From points in any order. Those that round to one float are one atom."""
        order = np.flatnonzero(masses)
        order = order[np.argsort(positions.nearest[order], kind="stable")]
        if not len(order):
            return NO_ATOMS
        points = positions.nearest[order]
        starts = np.flatnonzero(np.r_[True, points[1:] != points[:-1]])
        sums = np.add.reduceat(masses[order], starts)
        return cls(positions[order[starts[sums > 0]]], sums[sums > 0])

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "Atoms"]]) -> "Atoms":
        """Of a mixture, from each part's weight and atoms."""
        if not all(atoms.are_all for _, atoms in parts):
            return UNLISTED_ATOMS
        masses = np.concatenate([share * atoms.masses for share, atoms in parts])
        merged = cls.merged(Positions.joined([atoms.positions for _, atoms in parts]), masses)
        return replace(merged, blurs=sum((atoms.blurs for _, atoms in parts), ()))

    def __len__(self) -> int:
        return len(self.masses)

    @property
    def points(self) -> FloatArray:
        return self.positions.nearest

    @cached_property
    def levels(self) -> Probability:
        """Entry k has the mass of the first k atoms, and that of the others."""
        return Probability(np.r_[0, running_sums(self.masses)], np.r_[running_sums(self.masses[::-1])[::-1], 0])

    @property
    def total(self) -> float:
        return float(self.levels.above[0])

    def figure(self, point: float, kind: Kind) -> Estimate:
        """One of the atoms as a figure."""
        return Estimate._around(point, dict(self.blurs).get(point, 0.0), kind)

    def tails(self, x: FloatArray) -> Probability:
        """The mass of the atoms up to x, and of those past it."""
        return self.levels[np.searchsorted(self.points, x, side="right")]

    def mass(self, x: FloatArray) -> FloatArray:
        if not len(self):
            return np.zeros(np.shape(x))
        nearest = self.positions.nearest_index(x)
        return np.where(np.abs(self.points[nearest] - x) <= self._blurs[nearest], self.masses[nearest], 0.0)

    @cached_property
    def _blurs(self) -> FloatArray:
        blurs = np.zeros(len(self))
        for point, blur in self.blurs:
            blurs[np.searchsorted(self.points, point)] = blur
        return blurs

    @property
    def blur(self) -> float:
        return max((blur for _, blur in self.blurs), default=0.0)

    def blurred(self, blur: float) -> "Atoms":
        """These atoms, made from others that were off by up to `blur`. A short decimal came from exact ones."""
        if not blur:
            return self
        long = (x for x in self.points.tolist() if float(f"{x:.{_SHORT_DIGITS}g}") != x)
        return replace(self, blurs=tuple((x, self.blur + blur + math.ulp(x)) for x in long))


NO_ATOMS = Atoms(Positions(np.empty(0), np.empty(0)), np.empty(0))
UNLISTED_ATOMS = replace(NO_ATOMS, are_all=False)
