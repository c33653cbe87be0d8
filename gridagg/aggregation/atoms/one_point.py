"""The mass at one point, of a total that has too many atoms to list."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from gridagg.aggregation.atoms.monotone import can_hedge
from gridagg.aggregation.tree import sum_of_ends
from gridagg.copulas.base import Copula
from gridagg.copulas.factors import Nodes
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import DEFAULT_RTOL, ROUND_OFF
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, quietly
from gridagg.numerics.expectation import Goal
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_WORK_BUDGET = 2e8
_ROWS_AT_ONCE = 500_000
_MOST_CORNER_AXES = 12
_LUMPED = 1e-24
"""A table that leaves out more than this was cut for its length, and not because its masses had died away."""


@quietly
def masses_at(copula: Copula, laws: Sequence[Law], x: FloatArray) -> FloatArray:
    """Finds the joint outcomes whose sum is each x, and adds up their probabilities."""
    if can_hedge(copula, laws):
        raise NoMethodError(
            "These risks may cancel each other, and whether they do so exactly cannot be told. So the mass at a "
            "point cannot be vouched for. Take a difference of the cdf."
        )
    if not all(law._atoms().are_all for law in laws):
        raise _too_many()
    search = _Outcomes([law._atoms().positions for law in laws])
    found = [_probability(copula, laws, search.with_sum(point)) for point in x.ravel().tolist()]
    return np.reshape(found, x.shape)


def check_within_tables(laws: Sequence[Law], x: FloatArray) -> None:
    """Refuse points that a count reaches with its far tail, where that is too long to list and lumped."""
    for k, law in enumerate(laws):
        if not law._is_discrete or law._accuracy.noise or len(points := law._atoms().points) < 2:
            continue
        (low, high), errors = law.support(), np.array([law._accuracy.lower, law._accuracy.upper])
        is_cut = np.array([low < points[0], high > points[-1]]) & (errors > _LUMPED)
        if not is_cut.any():
            continue
        least, most = sum_of_ends([*laws[:k], *laws[k + 1 :]])
        if (is_cut & [(x < points[1] + most).any(), (x > points[-2] + least).any()]).any():
            raise NoMethodError(
                f"The mass at this point depends on values of {law!r} past the {len(points) - 1:,} that are listed, "
                "so it cannot be vouched for. Take a difference of the cdf."
            )


class _Outcomes:
    """Extends partial outcomes a risk at a time, as long as the remaining risks can make up the difference."""

    def __init__(self, positions: list[Positions]) -> None:
        self._positions, self._work = positions, 0
        ends = np.array([[row.nearest[0], row.nearest[-1]] for row in positions])
        self._remaining = np.r_[np.cumsum(ends[::-1], axis=0)[::-1], [[0, 0]]][1:]
        self._sizes = np.abs(ends).max(axis=1)

    def with_sum(self, x: float) -> IntArray:
        """One row per outcome, with the index of each risk's atom."""
        return self._extended(x, np.zeros((1, 0), dtype=int), Positions.typed([0.0]))

    def _extended(self, x: float, rows: IntArray, sums: Positions) -> IntArray:
        if (axis := rows.shape[1]) == len(self._positions):
            return rows[sums.nearest == x]
        atoms, (least, most), room = self._positions[axis], self._remaining[axis], ROUND_OFF * self._sizes.sum()
        first = np.searchsorted(atoms.nearest, x - sums.nearest - most - room)
        counts = np.searchsorted(atoms.nearest, x - sums.nearest - least + room, side="right") - first
        self._work += int(counts.sum()) * (axis + 1)
        if self._work > _WORK_BUDGET:
            raise _too_many()
        found = [np.zeros((0, len(self._positions)), dtype=int)]
        for block in np.array_split(np.flatnonzero(counts), 1 + counts.sum() // _ROWS_AT_ONCE):
            parents = np.repeat(block, counts[block])
            chosen = first[parents] + np.arange(len(parents)) - np.searchsorted(parents, parents)
            found.append(self._extended(x, np.c_[rows[parents], chosen], sums[parents] + atoms[chosen]))
        return np.concatenate(found)


def _probability(copula: Copula, laws: Sequence[Law], outcomes: IntArray) -> float:
    if not len(outcomes):
        return 0.0
    if copula._is_independence:
        return float(
            np.prod([law._atoms().masses[rows] for law, rows in zip(laws, outcomes.T, strict=True)], axis=0).sum()
        )
    points = [law._atoms().points[rows] for law, rows in zip(laws, outcomes.T, strict=True)]
    sides = [(law._tails_before(x), law._tails(x)) for law, x in zip(laws, points, strict=True)]
    if model := copula._factor_model():
        given = [[model.given(k, p) for p in pair] for k, pair in enumerate(sides)]

        def boxes(nodes: Nodes) -> FloatArray:
            return np.sum(math.prod(top(nodes) - bottom(nodes) for bottom, top in given), axis=1, keepdims=True)

        return float(model.expect(boxes, Goal(DEFAULT_RTOL / 1000))[0][0])
    # A side that starts at level 0 has no lower corner.
    options = [[(1, top), (-1, bottom)] if bottom.below.any() else [(1, top)] for bottom, top in sides]
    if sum(len(pair) - 1 for pair in options) > _MOST_CORNER_AXES:
        raise _too_many()
    corners = (zip(*corner, strict=True) for corner in product(*options))
    return max(math.fsum(math.prod(signs) * copula._chance(Probability.columns(p)).sum() for signs, p in corners), 0)


def _too_many() -> NoMethodError:
    return NoMethodError(
        "The atoms of this total are too many to search, so its mass at a point cannot be vouched for. "
        "Take a difference of the cdf, or round the losses to a coarser unit."
    )
