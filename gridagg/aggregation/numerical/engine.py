"""The contract of a numerical method for one node."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.atoms.sums import all_sums
from gridagg.aggregation.frame import FINEST, FINEST_TABLE, MOST_BREAKS, Frame, median_of
from gridagg.aggregation.numerical.density import slopes_of_cdf
from gridagg.aggregation.tree import inherited_accuracy, tail_indices
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import ROUND_OFF, ROUNDED, Accuracy, Kind, Precision, combined, weakest
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_DENSITY_SHARES = (1e-3, 1e-6)
"""Of its tolerance, for the cdf that a density is derived from: a slope magnifies errors a thousandfold, or more."""
_DEEPEST_SWAY = 100
_LOST_DENSITY = 2
"""What a table leaves out may fall off this many times faster than the total's tail."""
LEAST_INDEX = 1.01
_HIDDEN = 4
"""A tail whose area is this many times what its quantile and index suggest holds a loss that they do not show."""
_COARSER = 8
"""Up to this many units in its last place, a move counts as the argument's own round-off."""
_BELOW_INHERITED = 0.03
"""An engine's own error need be no smaller than this share of a sample's noise."""


class Engine(Frame, ABC):
    """The sum of `margins` under `copula`. A subclass takes the margins as they are; their errors are added here."""

    method: str
    method_ids: tuple[str, ...]
    is_cheap_on_arrays = False

    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(margins)
        self.copula = copula
        self._far_tails: dict[tuple[int, float, bool], tuple[float, float]] = {}

    @property
    @abstractmethod
    def cost(self) -> float:
        """About how many evaluations of a margin one value of the cdf takes."""

    @property
    def signature(self) -> Hashable:
        """Equal for engines that do the same."""
        return self.method_ids, tuple(map(id, self.margins))

    @abstractmethod
    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        """The cdf at a list of points, and its error, which aims at `precision`."""

    @abstractmethod
    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        """E[max(S - retention, 0)], which is finite, and its error. `tail` is about P(S > retention)."""

    def quantile(self, level: Probability, slack: float, rtol: float) -> Estimate | None:
        """By a way of its own, if it has one that is better than a search on its cdf."""
        return None

    def level_doubt(self, quantile: Estimate, level: Probability, rtol: float) -> float:
        """How far the cdf at `quantile` may be from `level`."""
        found, error = self.tails(np.array([float(quantile)]), Precision(rtol, float(level.above[0])))
        return float((np.abs(found.surplus(level)) + error)[0])

    def guess(self, level: Probability) -> tuple[float, float]:
        """A point near the quantile, and how far off it may well be."""
        value = float(self.quantile_sum(level)[0])
        room = value - self.low if value > self.low else math.inf
        return value, min(max(abs(value - self.centre), self.spread), room) / 4

    def points_around(self, level: Probability) -> FloatArray | None:
        """Rising points that should enclose the quantile, if together they cost little more than one; or it alone."""
        return None

    @property
    def tail_indices(self) -> tuple[float, float]:
        return tail_indices(self.margins)

    def moment(self, k: int, is_central: bool) -> Estimate | None:
        """By a formula of its own, if it has one."""
        return None

    @cached_property
    def listed(self) -> Listed:
        return total_atoms(self.copula, self.margins)

    @property
    def atoms(self) -> Atoms:
        return self.listed.atoms

    def breaks(self) -> FloatArray:
        """Points at which the cdf is known to jump or bend."""
        return np.union1d(self.atoms.points, self._corner_sums)

    @cached_property
    def _corner_sums(self) -> FloatArray:
        """Where every risk is at one of its own breaks or of the copula's. A risk with none counts by its median."""
        sums = Positions.typed([0.0])
        for axis, margin in enumerate(self.margins):
            kinks = margin._quantiles(Probability.of(self.copula._kinks(axis)))
            corners = Positions.joined([margin._break_positions(), Positions.typed(kinks)])
            corners = corners if len(corners) else Positions.typed(margin._quantiles(Probability.of([0.5])))
            if len(sums) * len(corners) > MOST_BREAKS:
                return np.empty(0)
            sums = all_sums(sums, corners)
            sums = sums[np.unique(sums.nearest, return_index=True)[1]]
        return sums.nearest

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        """Of the continuous part, at a list of points, and its error."""
        found, rows = np.array([np.zeros(len(x)), np.full(len(x), np.inf)]), np.arange(len(x))
        for share in _DENSITY_SHARES:
            cdf = partial(self._continuous_tails, precision=precision.times(share))
            values, errors, is_open = slopes_of_cdf(self, cdf, self.breaks(), x[rows], precision.rtol)
            found[:, rows] = np.where(errors < found[1, rows], [values, errors], found[:, rows])
            if not len(rows := rows[is_open]) or self.worthwhile(precision.times(share)).rtol > precision.rtol * share:
                break
        return found[0], found[1]

    def _continuous_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray, FloatArray]:
        (p, error), atoms = self.tails(x, precision), self.atoms.tails(x)
        return Probability(p.below - atoms.below, p.above - atoms.above), error, p.nearer

    # With what the margins' own errors add.

    @cached_property
    def inherited(self) -> Accuracy:
        """With the round-off of the engine's own formulas."""
        return inherited_accuracy(self.copula, self.margins) + ROUNDED

    @property
    def accuracy_at_low(self) -> Accuracy:
        return self.listed.accuracy + combined(margin._accuracy_at_low for margin in self.margins)

    @property
    def kind(self) -> Kind:
        return weakest(["estimate", self.inherited.kind])

    def worthwhile(self, precision: Precision) -> Precision:
        """`precision`, unless round-off or the margins would make it vain: a table is as rough as it is wrong."""
        given = self.inherited
        rtol = max(precision.rtol, FINEST, given.relative / 2, _BELOW_INHERITED * given.noise)
        return Precision(rtol, max(precision.floor, _BELOW_INHERITED * min(given.lower, given.upper) / rtol))

    def tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        p, error = self.swayed_tails(x, precision)
        return p, error + self.inherited.error(p)

    def swayed_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        """`own_tails`, with the error that `inherited` does not cover."""
        precision = self.worthwhile(precision)
        p, error = self.own_tails(x, precision)
        shifts = self._blur(x) + (self._sway(p.nearer) if self._swaying else 0)
        if not len(rows := np.flatnonzero(shifts)):
            return p, error
        points = (x[rows] + shifts[rows] * np.array([[-1], [1]])).clip(self.low, self.high)
        moved = self.own_tails(points.ravel(), precision)[0]
        rise = moved.reshape(2, -1).surplus(p[rows])
        # Atoms stay where they are, whatever the error of the rest.
        jumps = self.atoms.tails(points).below - self.atoms.tails(x[rows]).below
        return p, error + np.bincount(rows, np.abs(rise - jumps).max(axis=0), len(x))

    def inherited_in_density(self, x: FloatArray, values: FloatArray, p: Probability) -> FloatArray:
        """What the margins' errors do to the density at x, where the cdf is about `p`.

        A mass that their tables leave out is missing from the density too, over the length in which the tail changes.
        """
        values = values.clip(0, 1e300)
        lost = _LOST_DENSITY * replace(self.inherited, relative=0, noise=0).error(p) * (x > self.low)
        own = values * (lost / np.maximum(p.nearer, lost).clip(min=1e-300))
        return self.inherited.relative * values + np.maximum(own, lost / self.length_at(x))

    def _blur(self, x: FloatArray) -> FloatArray:
        """Where locations cancel, a risk's own last place is far coarser than the total's. That, where it matters."""
        blur = 2 * EPSILON * self._farthest_location
        if not (is_coarser := blur > _COARSER * EPSILON * np.abs(x)).any():
            return np.zeros(len(x))
        breaks = np.union1d(self._corner_sums, [self.low, self.high])
        gaps = np.abs(x - Positions(breaks, np.zeros(len(breaks))).nearest_to(x).nearest)
        return blur * (is_coarser & (gaps > 0) & (blur > FINEST_TABLE * np.minimum(gaps, self.least_spread)))

    @cached_property
    def _farthest_location(self) -> float:
        """Of the risks that are not discrete: the end nearest to 0, or the median of one with no end."""
        places = [0.0]
        for margin in (margin for margin in self.margins if not margin._is_discrete):
            end = min(abs(float(end)) for end in margin.support())
            places.append(end if end < math.inf else abs(median_of(margin)))
        return max(places)

    def excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        """By parts, the margins' absolute errors count up to the retention. Past it, their own stop-losses do."""
        p, reach = Probability.of([tail]).complement(), self.length_at(retention)
        inherited = float((replace(self.inherited, relative=0).error(p) * reach + tail * self._sway(p.nearer))[0])
        inherited += self.offset_error(retention)
        value, own = self.own_excess(retention, tail, max(atol, _BELOW_INHERITED * inherited))
        return value, own + inherited + self.inherited.relative * value + ROUND_OFF * abs(retention) * tail

    def offset_error(self, retention: float) -> float:
        """What the margins' absolute errors do to a stop-loss in their far tails, where other risks offset them."""
        if self.copula._rises_together:
            return 0.0
        reach = self.length_at(retention)
        return sum(
            self._hidden_offset(k, is_upper, reach) for k in range(len(self.margins)) for is_upper in (False, True)
        )

    def _hidden_offset(self, axis: int, is_upper: bool, reach: float) -> float:
        """A rare large loss past a table's end shows in no quantile. The others' far tails bound its offset."""
        law = self.margins[axis]
        if not (doubt := min(law._accuracy.upper if is_upper else law._accuracy.lower, 0.25)):
            return 0.0
        others = [other for k, other in enumerate(self.margins) if k != axis and _goes_past(other, not is_upper, reach)]
        if not (others and _goes_past(law, is_upper, reach)):
            return 0.0
        distance, area = self._far_tail(law, doubt, is_upper)
        decay = 1 - 1 / max(law._tail_indices[is_upper], LEAST_INDEX)
        if area <= _HIDDEN * doubt * (distance + law._spread) / decay:
            return 0.0
        opposite = [self._far_tail(other, doubt, not is_upper) for other in others]
        return min(area + doubt * distance, sum(more + doubt * gap for gap, more in opposite))

    def _far_tail(self, law: Law, tail: float, is_upper: bool) -> tuple[float, float]:
        """How far from a margin's median its `tail` starts, and the area past that."""
        if (key := (id(law), tail, is_upper)) not in self._far_tails:
            p = Probability.of([tail, 0.5])
            start, median = law._quantiles(p.complement() if is_upper else p).tolist()
            if law._tail_indices[is_upper] <= 1:
                area = math.inf
            else:
                area = law._excess_within(start, tail * law._spread)[0] if is_upper else law._lowest_area(tail)
            self._far_tails[key] = abs(start - median), area
        return self._far_tails[key]

    @cached_property
    def _swaying(self) -> list[Law]:
        """Where risks can offset each other, an error in a margin's quantiles moves a total that is far narrower."""
        inexact = [
            m
            for m in self.margins
            if m._accuracy.noise or (m._accuracy.relative >= FINEST_TABLE and not m._is_discrete)
        ]
        return [] if self.copula._rises_together else inexact

    @cached_property
    def _sways(self) -> FloatArray:
        """A relative error of a tail is a step in its logit. Entry k is the most that it moves quantiles up to k."""
        logits, total = np.arange(_DEEPEST_SWAY + 1.0), np.zeros(_DEEPEST_SWAY)
        for margin in self._swaying:
            levels = Probability.from_logit(np.array([-logits, logits]))
            steps = 2 * (margin._accuracy.relative + margin._accuracy.noise / np.sqrt(levels.nearer[:, 1:]))
            total += np.maximum.accumulate(
                (np.abs(np.diff(margin._quantiles(levels))) * np.minimum(steps, 1)).max(axis=0)
            )
        return total

    def _sway(self, tails: FloatArray) -> FloatArray:
        """How far the margins' errors can move the total, where it has these tails."""
        return self._sways[np.minimum(-np.log(tails), _DEEPEST_SWAY - 1).astype(int)]


def from_nearer(tails: FloatArray, is_upper: BoolArray) -> Probability:
    """From the tail that has the digits at each point."""
    return Probability(np.where(is_upper, 1 - tails, tails), np.where(is_upper, tails, 1 - tails))


def _goes_past(law: Law, is_upper: bool, reach: float) -> bool:
    return abs(float(law.support()[is_upper]) - median_of(law)) > reach
