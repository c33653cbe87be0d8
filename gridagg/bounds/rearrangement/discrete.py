"""Closing the gap for discrete margins, whose greatest least sum is itself a sum of atoms."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.tree import each_once
from gridagg.algebra.rationals import binary_rational, intended_rational, over_common_denominator, to_float
from gridagg.bounds.rearrangement.flow import Flow, partial_sum_arcs
from gridagg.bounds.rearrangement.tails import LEVEL_ROUND_OFF, Enclosure, Tails
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

MAX_ATOMS = 20_000
"""In all the tails together. Each is read as a rational, one at a time."""
_DEEPER = 1 + 1e-6
"""The worst VaR needs strictly more than the tail's mass, so atoms just past the level count too."""


class _Atoms(NamedTuple):
    """Signed and falling, with the error of their cumulative masses."""

    values: list[fmpq]
    masses: FloatArray
    error: float


def closed_on_atoms(tails: Tails, found: Enclosure) -> Enclosure:
    """`found` moved in to the atoms' lattice, and then bisected by linear programs if those are small."""
    if not (all(law._is_discrete for law in tails.distinct) and np.isfinite(found).all()):
        return found
    listed = _top_atoms(tails)
    if listed is None:
        return found
    origin = sum(atoms.values[-1] for atoms in listed)
    numerators, scale = over_common_denominator(value - atoms.values[-1] for atoms in listed for value in atoms.values)
    unit = math.gcd(*map(int, numerators)) or 1
    step = fmpq(unit, scale)
    low = int(((binary_rational(found.attained) - origin) / step).ceil())
    high = int(((binary_rational(found.dual) - origin) / step).floor())
    if low > high:  # A law may list its atoms less accurately than it gives its quantiles.
        return found
    if low < high and len(listed) > 2:
        positions = [[int(((value - atoms.values[-1]) / step).p) for value in atoms.values] for atoms in listed]
        low, high = _bisected(tails, listed, positions, low, high)
    attained, dual = to_float(origin + step * low), to_float(origin + step * high)
    return Enclosure(attained, min(max(found.value, attained), dual), dual)


def _top_atoms(tails: Tails) -> list[_Atoms] | None:
    listed = [atoms for atoms in each_once(partial(_atoms_of, tails), tails.laws) if atoms is not None]
    return listed if len(listed) == len(tails.laws) else None


def _atoms_of(tails: Tails, law: Law) -> _Atoms | None:
    points, masses = (part[:: -tails.sign] for part in (law._atoms().points, law._atoms().masses))
    depths = np.minimum(np.cumsum(masses), 1)
    error = float(law._accuracy.error(Probability.of(min(tails.mass * _DEEPER, 0.5))))
    count = int(np.searchsorted(depths, tails.mass * _DEEPER + len(tails.laws) * error)) + 1
    if count * len(tails.distinct) > MAX_ATOMS or not np.isfinite(points[:count]).all():
        return None
    # Sums of decimals are decimals: 0.1 + 0.2 is 0.3.
    exact = sorted({segment.low for segment in law._segments() or ()})[:: -tails.sign]
    values = exact[:count] if len(exact) == len(points) else list(map(intended_rational, points[:count]))
    return _Atoms([tails.sign * value for value in values], masses[:count], error)


def _bisected(tails: Tails, listed: list[_Atoms], positions: list[list[int]], low: int, high: int) -> tuple[int, int]:
    """Narrow the positions between which the answer lies, for as long as the programs decide."""
    arcs = partial_sum_arcs(positions, low, high)
    if arcs is None:
        return low, high
    # In units of the tail's mass. No atom can give more than the whole of it, and a second unit is to spare.
    flow = Flow(arcs, [np.minimum(atoms.masses / tails.mass, 2) for atoms in listed])
    # Moving a cdf by e moves the greatest chance of reaching any sum by at most e.
    error = sum(atoms.error for atoms in listed) / tails.mass
    # The worst VaR needs more than the mass, and the best only as much. Equal up to round-off is equal.
    needed = 1 + tails.sign * min(LEVEL_ROUND_OFF, tails.widest_tie / tails.mass)
    sums = [low, *flow.sums]
    reached, possible = 0, len(sums) - 1
    while reached < possible:
        middle = (reached + possible + 1) // 2
        least, most = flow.greatest_mass(sums[middle])
        if least - error > needed:
            reached = middle
        elif most + error < needed:
            possible = middle - 1
        else:
            break
    return sums[reached], sums[possible]
