"""Rounding every leaf of a tree down, or up, to one lattice, and adding the results without further error.

Under fixed copulas a total is monotone in each margin, so the two results enclose the true total.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridagg.aggregation.atoms.joint import corner_error
from gridagg.aggregation.bracket.enclosures import Enclosure
from gridagg.aggregation.convolution import LatticeRisk, convolution_work, convolve
from gridagg.aggregation.tree import Node, each_once
from gridagg.copulas.base import Copula
from gridagg.laws.base import Law
from gridagg.numerics.arrays import EPSILON, FloatArray, blocks
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import just_below
from gridagg.numerics.probability import Probability

_FFT_COST = 3
_FACTOR_ATOL = 1e-12
"""An integral over one factor is taken to round-off, so that the result is still a bound. Two factors cost too much."""


class Enclosing(NamedTuple):
    """A rounded law as its cdf at the indices from -1, which holds what has sunk, to ``count - 1``."""

    cdf: FloatArray
    moved: float
    """How far, at most on average, this cdf and those behind it were moved to the safe side."""
    estimated: float
    """The greatest error among those moves that is an estimate from convergence."""


@dataclass(frozen=True)
class Side:
    """One way of rounding. `starts` has each leaf's lowest lattice point, by the leaf's id."""

    starts: dict[int, float]
    step: float
    count: int
    up: bool
    sink: bool
    """Whether a loss below its start counts as minus infinity, and not as its start."""
    atol: float
    enclosures: Mapping[int, Enclosure] = field(default_factory=dict)
    """For the leaves that are computed themselves."""

    def _own_bound(self, law: Law) -> FloatArray:
        """The cdf of such a leaf's rounded law, which is taken as that law's definition."""
        start = self.starts[id(law)]
        points = np.r_[just_below(start), start + self.step * (np.arange(self.count) + (not self.up))]
        return self.widened(self.enclosures[id(law)].cdf(points, self.up) * np.r_[self.sink, np.ones(self.count)], 0)

    def lift(self, law: Law) -> float:
        """At least what raising a leaf to its start adds to its mean."""
        start, low = self.starts[id(law)], float(law.support()[0])
        if id(law) in self.enclosures and math.isfinite(low):
            return (start - low) * float(self.enclosures[id(law)].cdf(np.array([start]), up=False)[0])
        return sum(law._partial_moment(start, 1, upper=False))

    def leaf(self, law: Law) -> Enclosing:
        if id(law) in self.enclosures:
            return Enclosing(self._own_bound(law), 0.0, 0.0)
        start = self.starts[id(law)]
        p = law._tails(start + self.step * (np.arange(self.count) + (not self.up)))
        sunk = law._tails(just_below(np.array(start))).below if self.sink else 0
        errors = law._accuracy.error(p)
        return Enclosing(self.widened(np.r_[sunk, p.below], errors), float(errors.mean()), 0.0)

    def leaf_mean(self, law: Law) -> float:
        """The mean when losses past the lattice are left as they are, so that no tail is cut off."""
        points = self.starts[id(law)] + self.step * (np.arange(self.count) + (not self.up))
        if id(law) in self.enclosures:
            excess, error = self.enclosures[id(law)].excess(float(points[-1]), self.up), 0.0
            steps = (1 - self._own_bound(law)[1 : -1 if self.up else None]).sum()
        else:
            excess, error = law._excess(float(points[-1]))
            steps = law._tails(points[: -1 if self.up else None]).above.sum()
        return self.starts[id(law)] + self.step * steps + excess + (error if self.up else -error)

    def widened(self, cdf: FloatArray, error: FloatArray | float) -> FloatArray:
        """`cdf` made monotone and moved by its `error` in the safe direction."""
        moved = np.r_[cdf[0], cdf[1:] + (-error if self.up else error)].clip(0, 1)
        return np.minimum.accumulate(moved[::-1])[::-1] if self.up else np.maximum.accumulate(moved)

    def children(self, node: Node) -> list[Enclosing]:
        return each_once(
            lambda child: self.total(child) if isinstance(child, Node) else self.leaf(child), node.children
        )

    def total(self, node: Node) -> Enclosing:
        children = self.children(node)
        parts = [
            (float(share), self._sum(part, [child.cdf for child in children]))
            for share, part in node.copula._components()
        ]
        own = Enclosing(
            np.sum([share * part.cdf for share, part in parts], axis=0),
            max(part.moved for _, part in parts),
            max(part.estimated for _, part in parts),
        )
        return with_errors_of(own, children)

    def _sum(self, copula: Copula, cdfs: list[FloatArray]) -> Enclosing:
        if copula._falling_axes() is not None:
            # The sum runs over one stretch of levels for each step of each risk.
            cdf, error, estimated = (
                _monotone_sum(copula._falling_axes() or (), cdfs),
                EPSILON * math.sqrt(self.count * copula.dim),
                0.0,
            )
        elif _FFT_COST * convolution_work(copula, len(set(map(id, cdfs)))) * self.count <= _cell_work(
            copula, self.count
        ):
            model = copula._factor_model()
            atol = self.atol if model and len(model.measures) > 1 else _FACTOR_ATOL
            found = convolve(copula, each_once(_OnLattice, cdfs), LatticeTransform(self.count), atol)
            sunk = self._sunk(copula, cdfs)
            cdf, error, estimated = (
                np.r_[0, np.cumsum(found.masses)] + sunk,
                found.round_off + found.estimated_error,
                found.estimated_error,
            )
        else:
            cdf, error, estimated = (
                _sum_over_cells(copula, cdfs),
                corner_error(copula, [self.count] * copula.dim),
                copula._cdf_error,
            )
        return Enclosing(self.widened(cdf, error), error, estimated)

    def _sunk(self, copula: Copula, cdfs: list[FloatArray]) -> float:
        """The chance that any risk has sunk, by the same convolution of one point each."""
        if not self.sink:
            return 0.0
        ends = each_once(lambda cdf: _OnLattice(np.r_[cdf[0], 1]), cdfs)
        return 1 - convolve(copula, ends, LatticeTransform(1, whole=True), _FACTOR_ATOL / 10).kept


def with_errors_of(own: Enclosing, children: Sequence[Enclosing]) -> Enclosing:
    return Enclosing(
        own.cdf, own.moved + sum(child.moved for child in children), max(part.estimated for part in (own, *children))
    )


class _OnLattice(LatticeRisk):
    def __init__(self, cdf: FloatArray) -> None:
        self.points = Probability.of(cdf)

    def masses(self, cdf: FloatArray) -> FloatArray:
        return np.diff(cdf)

    def kept(self, cdf: FloatArray) -> FloatArray:
        return cdf[:, -1] - cdf[:, 0]


def _monotone_sum(falling: tuple[int, ...], cdfs: list[FloatArray]) -> FloatArray:
    count = len(cdfs[0]) - 1
    cuts = np.unique(np.concatenate([[0, 1], *(1 - cdf if k in falling else cdf for k, cdf in enumerate(cdfs))]))
    middles = (cuts[1:] + cuts[:-1]) / 2
    total, sunk = np.zeros(len(middles), dtype=int), np.zeros(len(middles), dtype=bool)
    for k, cdf in enumerate(cdfs):
        index = np.searchsorted(cdf, 1 - middles if k in falling else middles) - 1
        total, sunk = total + index, sunk | (index < 0)
    return np.cumsum(
        np.bincount(np.where(sunk, 0, np.minimum(total, count) + 1), np.diff(cuts), count + 2), dtype=float
    )[:-1]


def as_edges(cdf: FloatArray) -> Probability:
    """Of a copula's cells, which must lie above 0."""
    return Probability.of(np.maximum(cdf, 1e-300))


def sunk_mass(copula: Copula, cdfs: list[FloatArray]) -> float:
    lowest = np.array([cdf[0] for cdf in cdfs])
    return (
        1 - float(copula._orthant(as_edges(lowest[None]), tuple(range(copula.dim)), precise=False)[0])
        if lowest.any()
        else 0.0
    )


def _sum_over_cells(copula: Copula, cdfs: list[FloatArray]) -> FloatArray:
    count = len(cdfs[0]) - 1
    masses = np.zeros(count)
    # In slabs along the first axis; the later a slab, the less of the other axes can stay inside the window.
    for rows in blocks(count, max(count ** (copula.dim - 1), 2_000_000 * 8 // count)):
        first, reach = as_edges(cdfs[0][rows.start : rows.stop + 1]), count - rows.start
        cells = copula._cell_masses([first, *(as_edges(cdf[: reach + 1]) for cdf in cdfs[1:])])[
            (slice(1, None),) * copula.dim
        ]
        index = reduce(np.add.outer, map(np.arange, cells.shape))
        masses[rows.start :] += np.bincount(index.ravel(), cells.ravel(), reach)[:reach]
    return np.r_[0, np.cumsum(masses)] + sunk_mass(copula, cdfs)


def _cell_work(copula: Copula, count: int) -> float:
    return float(count) ** min(copula.dim, 30) * copula._cdf_cost / 2 if copula.dim <= 3 else math.inf


def node_work(node: Node, count: int) -> float:
    """About how many operations `Side.total` takes at this node; infinite if it has no way."""
    distinct = len(set(map(id, node.children)))
    return sum(
        count * copula.dim
        if copula._falling_axes() is not None
        else min(_FFT_COST * convolution_work(copula, distinct) * count, _cell_work(copula, count))
        for _, copula in node.copula._components()
    )
