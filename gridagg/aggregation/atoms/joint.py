"""Listing the atoms of one node's total: the outcomes in which every risk is on an atom, and perfect hedges."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from gridagg.aggregation.atoms.common_lattice import on_common_lattice
from gridagg.aggregation.atoms.grid_boxes import grid_masses
from gridagg.aggregation.atoms.listed import NONE_LISTED, UNLISTED, Listed
from gridagg.aggregation.atoms.monotone import can_hedge, hedged_atoms, monotone_atoms
from gridagg.aggregation.atoms.sums import all_sums, independent_sum
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, ROUND_OFF_CEILING, Accuracy, Grade, combined
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, quietly
from gridagg.numerics.positions import Positions, just_below
from gridagg.numerics.probability import Probability

MAX_OUTCOMES = 4_000_000
_MOST_AXES = 20
_MERGE_BUDGET = 4 * MAX_OUTCOMES


@quietly
def total_atoms(copula: Copula, laws: Sequence[Law]) -> Listed:
    """The atoms of the sum of `laws`, which are taken as they are: their own errors are the caller's to add."""
    listed = _listed(copula, laws)
    return listed._replace(atoms=listed.atoms.blurred(sum(law._atoms().blur for law in laws)))


def _listed(copula: Copula, laws: Sequence[Law]) -> Listed:
    if len(parts := copula._components()) > 1:
        found = [(float(share), _listed(part, laws)) for share, part in parts]
        mixed = Atoms.mixed([(share, listed.atoms) for share, listed in found])
        return Listed(mixed, combined(listed.accuracy for _, listed in found))
    copula = parts[0][1]
    if not all(law._atoms().are_all for law in laws):
        return UNLISTED if all(len(law._atoms()) or not law._atoms().are_all for law in laws) else NONE_LISTED
    if copula._falling_axes() is not None:
        return monotone_atoms(copula, laws)
    listed = _all_on_atoms(copula, laws) if all(len(law._atoms()) for law in laws) else NONE_LISTED
    if not can_hedge(copula, laws):
        return listed
    if copula.dim > 2:
        return UNLISTED
    return listed._replace(atoms=Atoms.mixed([(1.0, listed.atoms), (1.0, hedged_atoms(copula, laws))]))


def _all_on_atoms(copula: Copula, laws: Sequence[Law]) -> Listed:
    routes = [_over_cells, on_common_lattice]
    if copula._is_independence:
        routes = [on_common_lattice, _by_merging]
    elif copula._cdf_error > ROUND_OFF_CEILING:
        routes.reverse()
    return next((listed for route in routes if (listed := route(copula, laws))), UNLISTED)


def _by_merging(copula: Copula, laws: Sequence[Law]) -> Listed | None:
    """Independent risks, one at a time. Nothing cancels, so the least mass keeps its digits."""
    total, work = laws[0]._atoms(), 0
    for atoms in (law._atoms() for law in laws[1:]):
        work += len(total) * len(atoms)
        if len(total) * len(atoms) > MAX_OUTCOMES or work > _MERGE_BUDGET:
            return None
        total = independent_sum(total, atoms)
    return Listed(total, Accuracy("bound", len(laws) * ROUND_OFF))


def _over_cells(copula: Copula, laws: Sequence[Law]) -> Listed | None:
    if (found := joint_outcomes(copula, laws)) is None:
        return None
    sums, masses, accuracy = found
    atoms = Atoms.merged(sums, masses.ravel())
    # Round-off leaves some masses below zero, and dropping those is a bias.
    bias = abs(atoms.total - math.fsum(masses.ravel())) if accuracy.lower else 0
    return Listed(atoms, accuracy + Accuracy.absolute(accuracy.kind, bias))


def joint_outcomes(copula: Copula, laws: Sequence[Law]) -> tuple[Positions, FloatArray, Accuracy] | None:
    """Their sums, and their masses with an axis for each risk. Each is a box of levels: a signed sum of the cdf."""
    if copula.dim > _MOST_AXES:
        return None
    edges, cells = zip(*map(_edges_and_cells, laws), strict=True)
    counts = [len(row.below) for row in edges]
    if math.prod(counts) * copula._cdf_cost**0.75 > MAX_OUTCOMES:
        return None
    on_grid = grid_masses(copula, edges) if isinstance(copula, GridCopula) else None
    try:
        masses = (copula._cell_masses(edges) if on_grid is None else on_grid[0])[np.ix_(*cells)]
    except NoMethodError:
        return None
    sums = reduce(all_sums, (law._atoms().positions for law in laws))
    kind: Grade = "bound" if copula._cdf_error <= ROUND_OFF_CEILING else "estimate"
    return sums, masses, on_grid[1] if on_grid else Accuracy.absolute(kind, corner_error(copula, counts))


def corner_error(copula: Copula, counts: Sequence[int]) -> float:
    """Of the mass of the cells under a staircase. Only the corners on its rim count, and their errors add as noise."""
    return copula._cdf_error * 2 ** (copula.dim - 1) * math.sqrt(math.prod(counts) / max(counts))


def _edges_and_cells(law: Law) -> tuple[Probability, IntArray]:
    """The upper edges of the cells into which a law's atoms cut its levels, and the cell of each atom."""
    points = law._atoms().points
    if law._is_discrete:
        return law._tails(points), np.arange(len(points))
    sides = np.c_[just_below(points), points].ravel()
    starts_above_zero = bool(law._tails(sides[:1]).below[0] > 0)
    return law._tails(sides[not starts_above_zero :]), 2 * np.arange(len(points)) + starts_above_zero
