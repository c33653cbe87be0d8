"""VaR, ES and the cdf between the totals of a tree rounded down and rounded up."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.atoms.joint import corner_error
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.bracket.enclosures import own_enclosure
from gridagg.aggregation.bracket.sides import Enclosing, Side, as_edges, node_work, sunk_mass, with_errors_of
from gridagg.aggregation.frame import SHORT_OF_LEVEL, Frame
from gridagg.aggregation.tree import Node, tail_indices
from gridagg.algebra.rationals import to_float
from gridagg.caching import cached_property
from gridagg.laws.accuracy import ROUND_OFF, ROUND_OFF_CEILING, Kind, kind_of_bounds, weakest
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import level_tails
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.progress import progress

WORK_BUDGET = 1.2e8
MAX_POINTS, _MOST_OVER_LINES = 2**22, 2**19
_ROOT_EVALUATIONS = 16
_FINER_AT_ATOM = 4
"""An atom may lie at one end of the interval, and the other end must still be within `rtol` of it."""
_EMPTY_TAIL = 1e-9
"""Past a tail that is this thin under any copula, no lattice is laid for the cdf."""
_USUAL_TAIL = 1e-3
"""Where no level is asked for, lower tails are cut and factors are integrated as for this one."""


class RoundedTotal(NamedTuple):
    """By lattice index: its cdf, and the sum of its cdf below an index. The errors are those of `Enclosing`."""

    cdf: Callable[[int], float]
    area: Callable[[int], float]
    moved: float
    estimated: float


class Bracket:
    """`listed` gives the total's atoms."""

    def __init__(self, node: Node, rtol: float, listed: Callable[[], Listed]) -> None:
        self.node, self.rtol, self._listed, self._leaves = node, rtol, listed, node.leaves()
        self._frame, self._distinct = Frame(self._leaves), list({id(leaf): leaf for leaf in self._leaves}.values())
        self._enclosures = {id(leaf): own for leaf in self._distinct if (own := own_enclosure(leaf, rtol))}
        self._first_count = min(max(256, 16 * len(self._leaves)), self._most_count)
        self._figures: dict[fmpq, tuple[Estimate, Estimate]] = {}
        self._cdfs: dict[float, tuple[float, FloatArray, FloatArray]] = {}

    @cached_property
    def kind(self) -> Kind:
        plain = kind_of_bounds(leaf._accuracy for leaf in self._distinct if id(leaf) not in self._enclosures)
        return weakest([plain, *(own.kind for own in self._enclosures.values())])

    @property
    def kind_of_tails(self) -> Kind:
        """Which carry no kind of their own."""
        parts = [part for node in self.node.nodes() for _, part in node.copula._components() if part.dim > 2]
        is_proven = all(part._cdf_error <= ROUND_OFF_CEILING and part.family != "student_t" for part in parts)
        return weakest([self.kind, "bound" if is_proven else "estimate"])

    @property
    def _has_mean(self) -> bool:
        return tail_indices(self._leaves)[1] > 1

    def _root_work(self, count: int) -> float:
        """A pair at the root need not be tabulated: each value of its cdf is one sum."""
        pointwise = (
            _ROOT_EVALUATIONS * count * 2 * self.node.copula._cdf_cost if self.node.copula.dim == 2 else math.inf
        )
        return min(pointwise, node_work(self.node, count))

    @cached_property
    def _most_count(self) -> int:
        def work(count: int) -> float:
            leaves = 4 * count * len(self._leaves)
            return leaves + self._root_work(count) + sum(node_work(node, count) for node in self.node.nodes()[1:])

        return max(
            bisect_left(range(_MOST_OVER_LINES if self._enclosures else MAX_POINTS), WORK_BUDGET, key=work),
            8 * len(self._leaves),
        )

    def _total(self, side: Side) -> RoundedTotal:
        if self._root_work(side.count) == node_work(self.node, side.count):
            cdf, moved, estimated = side.total(self.node)
            return RoundedTotal(lambda k: float(cdf[k + 1]), lambda k: float(cdf[1 : k + 1].sum()), moved, estimated)
        copula, children = self.node.copula, side.children(self.node)
        cdfs, error = [child.cdf for child in children], corner_error(copula, [side.count] * 2)
        first, second = map(as_edges, cdfs)
        slack, sunk = -error if side.up else error, sunk_mass(copula, cdfs)

        def joint(u: Probability, v: Probability) -> FloatArray:
            return copula._orthant(Probability.columns([u, v]), precise=False)

        def cdf_at(k: int) -> float:
            staircase = second[k + 1 : 0 : -1]
            inside = (joint(first[1 : k + 2], staircase) - joint(first[: k + 1], staircase)).sum()
            return float(inside - np.diff(joint(first[[0, k + 1]], second[[0, 0]]))[0] + sunk + slack)

        # E[(k - X - Y)+] is the sum over i of P(X <= i, Y <= k - 1 - i).
        _, *errors = with_errors_of(Enclosing(np.empty(0), error, copula._cdf_error), children)
        return RoundedTotal(
            cdf_at, lambda k: float(joint(first[1 : k + 1], second[k:0:-1]).sum()) if k else 0.0, *errors
        )

    def _starts(self, tail: float, count: int, rtol: float) -> dict[int, float]:
        """Cutting a lower tail early costs probability, and cutting it late makes the step coarse."""
        shares = tail / len(self._leaves) * 10.0 ** -np.arange(1, 14)
        lows = {id(leaf): leaf._quantiles(Probability.of(shares)) for leaf in self._distinct}
        reach = self._frame.centre - np.sum([lows[id(leaf)] for leaf in self._leaves], axis=0)
        cut_cost = shares * len(self._leaves) / tail * (reach + self._frame.spread)
        best = int(np.argmin(reach / count * len(self._leaves) + cut_cost))
        k = min(best, int(np.argmax(np.r_[cut_cost <= rtol * self._frame.spread / 50, True])))
        ends = {id(leaf): float(leaf.support()[0]) for leaf in self._distinct}
        return {
            key: ends[key] if low[k] - ends[key] <= self._frame.spread / len(self._leaves) else float(low[k])
            for key, low in lows.items()
        }

    def _sides(self, starts: dict[int, float], width: float, count: int, tail: float) -> tuple[Side, Side]:
        is_cut = any(starts[id(leaf)] > leaf.support()[0] for leaf in self._distinct)
        atol = 0.01 * tail * len(self._leaves) / count
        down = Side(starts, width / (count - 1), count, False, is_cut, atol, self._enclosures)
        return down, replace(down, up=True, sink=False)

    def _start(self, starts: dict[int, float]) -> float:
        return math.fsum(starts[id(leaf)] for leaf in self._leaves)

    def _excess(self, side: Side, rounded: RoundedTotal, index: int) -> float:
        """E[(S - x)+] for the rounded total at a lattice point, moved by its errors in the safe direction."""
        means = {id(leaf): side.leaf_mean(leaf) - side.starts[id(leaf)] for leaf in self._distinct}
        mean = math.fsum(means[id(leaf)] for leaf in self._leaves)
        # The mean is of the cdfs before they were moved, and each may have been wrong by as much as it was moved.
        slack = 2 * rounded.moved * side.step * side.count
        value = mean + side.step * (rounded.area(index) - index)
        if side.up:
            return value + slack
        cut = [leaf for leaf in self._leaves if side.starts[id(leaf)] > leaf.support()[0]]
        return max(value - slack - sum(map(side.lift, cut)), 0)

    def _between(self, lower: float, upper: float, totals: Sequence[RoundedTotal]) -> Estimate:
        """A bound, unless an error in it is more than round-off and only estimated."""
        lower, upper = min(lower, upper), max(lower, upper)
        is_proven = max(total.estimated for total in totals) <= ROUND_OFF_CEILING
        return Estimate((lower + upper) / 2, lower, upper, weakest([self.kind, "bound" if is_proven else "estimate"]))

    def figures(self, level: fmpq) -> tuple[Estimate, Estimate]:
        """VaR and ES. The step is chosen for VaR, and once more if ES, a cut-off tail or an atom needs a finer one."""
        if level not in self._figures:
            figures, count = self._narrow(level, self.rtol)
            excess = max(figure.error / (self.rtol * abs(figure) or math.inf) for figure in figures)
            if figures[0].error and len(self.atoms_in(figures[0])):
                excess = max(excess, _FINER_AT_ATOM)
            if excess > 1 and count < self._most_count / 2:
                figures, _ = self._narrow(level, self.rtol / excess / 1.5)
            self._figures[level] = figures
        return self._figures[level]

    def atoms_in(self, found: Estimate) -> FloatArray:
        points = self._listed().atoms.points
        return points[(points >= found.lower) & (points <= found.upper)]

    @quietly
    def _narrow(self, level: fmpq, rtol: float) -> tuple[tuple[Estimate, Estimate], int]:
        """Each pass narrows the window to the last pass's upper bound, with a finer step."""
        target, tail = to_float(level), to_float(min(level, 1 - level))
        starts = self._starts(tail, self._most_count, rtol)
        start, count = self._start(starts), self._first_count
        # A computed leaf's own quantiles prove nothing.
        shares = SHORT_OF_LEVEL * (not self._enclosures) * np.array([target, to_float(1 - level)])
        lower, upper = self._frame.enclosing(*shares)
        width = 2 * (float(self._frame.quantile_sum(level_tails(level))[0]) - start) or self._frame.spread
        with progress("Narrowing the bracket", unit="pass") as advance:
            for _ in range(60):
                down, up = self._sides(starts, width, count, tail)
                totals = self._total(down), self._total(up)
                first = max(int((lower - start) / down.step) - 2 * len(self._leaves), 0)
                low, high = (_first_index(total.cdf, target, first, count) for total in totals)
                advance()
                if high == count and width < 1e300:
                    width *= 2 if count > self._first_count else 4
                    continue
                lower = max(lower, start + down.step * low) if low or not down.sink else lower
                upper = min(upper, start + up.step * high)
                wanted = 2 * rtol * min(abs(lower), abs(upper)) or rtol * self._frame.spread
                tight = (high + 2) * up.step * (1 + 2 * len(self._leaves) / count)
                needed = min(math.ceil(1.15 * (len(self._leaves) + 1) * tight / wanted) + 8, self._most_count)
                if upper == lower == start and self._has_mean:
                    tight, needed = self._frame.spread * rtol, count
                if (count >= needed and tight > width / 1.5) or up.step * (len(self._leaves) + 1) <= wanted:
                    break
                width, count = min(tight, width), max(min(needed, 64 * count) if tight > width / 4 else count, count)
        slack = ROUND_OFF * (abs(start) + abs(upper - start))
        value_at_risk = self._between(lower - slack, upper + slack, totals)
        value_at_risk = self._on_atom(value_at_risk, level, totals, (low, high)) or value_at_risk
        return (value_at_risk, self._shortfall(level, (down, up), totals, (low, high), lower)), count

    def _shortfall(
        self,
        level: fmpq,
        sides: tuple[Side, Side],
        totals: tuple[RoundedTotal, RoundedTotal],
        indices: tuple[int, int],
        least: float,
    ) -> Estimate:
        if not self._has_mean:
            return Estimate._around(math.inf, 0, self.kind)
        (down, up), (lower_total, upper_total), (low, high) = sides, totals, indices
        if down.sink:
            # Minus infinity has no mean, so here low losses are raised to the start and the lift is taken off again.
            down = replace(down, sink=False)
            lower_total = self._total(down)
            low = _first_index(lower_total.cdf, to_float(level), low, down.count - 1)
        start, tail = self._start(down.starts), to_float(1 - level)
        lift = down.step * low + self._excess(down, lower_total, low) / tail
        is_lifted = lift > down.step * low or not sides[0].sink
        lower = max(start + lift, least) if is_lifted else least
        return self._between(lower, start + up.step * high + self._excess(up, upper_total, high) / tail, totals)

    def _on_atom(
        self, found: Estimate, level: fmpq, totals: tuple[RoundedTotal, RoundedTotal], indices: tuple[int, int]
    ) -> Estimate | None:
        """The heaviest atom inside the interval, if its jump must hold the level however the rest of the mass lies."""
        atoms, accuracy, _ = self._listed()
        inside = np.flatnonzero((atoms.points >= found.lower) & (atoms.points <= found.upper))
        if not len(inside):
            return None
        k, p = inside[np.argmax(atoms.masses[inside])], level_tails(level)
        atom, error = float(atoms.points[k]), 2 * accuracy.greatest_error
        passed = atoms.masses[inside[inside <= k]].sum() - error
        ahead = atoms.masses[inside[inside >= k]].sum() - error
        # The total rounded up has the lower cdf, and it lies within one step for each risk of the total rounded down.
        least = totals[1].cdf(indices[0] - 1) if indices[0] else 0.0
        is_reached = least + passed >= p.below[0]
        is_first = atom == self._frame.low or totals[0].cdf(indices[1]) - ahead < p.below[0]
        return Estimate(atom, atom, atom, found.kind) if is_reached and is_first else None

    @quietly
    def stop_loss(self, retention: float) -> Estimate:
        count = min(self._most_count, math.ceil(10 * len(self._leaves) / self.rtol))
        starts = self._starts(_USUAL_TAIL, count, self.rtol)
        gap = retention - self._start(starts)
        sides = [
            replace(side, sink=False)
            for side in self._sides(starts, gap if gap > 0 else 1e-9 * self._frame.spread, count, _USUAL_TAIL)
        ]
        totals = list(map(self._total, sides))
        lower, upper = (
            self._excess(*pair, (count - 1) * (gap > 0)) + max(-gap, 0) for pair in zip(sides, totals, strict=True)
        )
        return self._between(lower, upper, totals)

    @quietly
    def tails(self, x: FloatArray) -> tuple[Probability, FloatArray]:
        """The middle between the two cdfs, and half of their gap. Each point has the shortest lattice that holds it."""
        starts = self._starts(_USUAL_TAIL, self._most_count, self.rtol)
        gaps, top = x - self._start(starts), self._frame.enclosing(_EMPTY_TAIL, _EMPTY_TAIL)[1]
        least = np.array(x >= top, dtype=float)
        sunk = sum(float(leaf._tails_before(np.array(starts[id(leaf)])).below) for leaf in self._leaves)
        most, inner = np.where(x >= top, 1.0, sunk * (x >= self._frame.low)), (gaps >= 0) & (x < top)
        widths = self._frame.spread * 4.0 ** np.ceil(np.log2(np.maximum(gaps / self._frame.spread, 1 / 16)) / 2)
        for width in np.unique(widths[inner]).tolist():
            if width not in self._cdfs:
                down, up = self._sides(starts, width, self._table_count, _USUAL_TAIL)
                self._cdfs[width] = down.step, down.total(self.node).cdf[1:], up.total(self.node).cdf[1:]
            rows, (step, high, low) = inner & (widths == width), self._cdfs[width]
            index = np.minimum(gaps[rows] / step, len(high) - 1).astype(int)
            most[rows], least[rows] = high[index], low[index]
        return Probability.of((most + least) / 2), (most - least) / 2 + _EMPTY_TAIL * (
            (x >= top) & (x < self._frame.high)
        )

    @cached_property
    def _table_count(self) -> int:
        def work(count: int) -> float:
            return 4 * count * len(self._leaves) + sum(node_work(node, count) for node in self.node.nodes())

        useful = range(min(MAX_POINTS, math.ceil(10 * len(self._leaves) / self.rtol)))
        return max(bisect_left(useful, WORK_BUDGET / 8, key=work), 8 * len(self._leaves))


def _first_index(cdf: Callable[[int], float], level: float, low: int, count: int) -> int:
    """The first index below `count` at which `cdf` reaches `level`, or `count`. `low` is a guess from below."""
    cdf, low, high = cache(cdf), min(low, count - 1), count - 1
    if cdf(high) < level:
        return count
    if cdf(low) >= level:
        low, high = (0, low) if cdf(0) < level else (-1, 0)
    # A value may cost a million copula evaluations, so interpolate while that pays, and then bisect.
    for attempt in itertools.count():
        if high - low <= 1:
            break
        share = (level - cdf(low)) / (cdf(high) - cdf(low)) if attempt < 4 else 0.5
        middle = min(max(low + math.ceil(share * (high - low)), low + 1), high - 1)
        low, high = (middle, high) if cdf(middle) < level else (low, middle)
    return high
