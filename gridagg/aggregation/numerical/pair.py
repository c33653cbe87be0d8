"""Two risks: one integral of the conditional cdf, or one sum."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridagg.aggregation.numerical.conditioning import Conditioning, View
from gridagg.aggregation.numerical.placing import Placed
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula, conditional_at
from gridagg.copulas.hooks import Ridge
from gridagg.laws.accuracy import ROUND_OFF, ROUND_OFF_CEILING, Precision
from gridagg.laws.atoms import NO_ATOMS
from gridagg.laws.base import Law
from gridagg.laws.vouching import improved
from gridagg.numerics.arrays import FloatArray, blocks
from gridagg.numerics.chebyshev import DEGREE
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability, where_inside

_HEDGE_ROUND_OFF = 1e-11
"""A sum whose terms cancel is on its atom if it is within this share of them."""
_BESIDE_HEDGE = 3
"""That share also takes in sums beside the atom. If their mass grows as its fourth root or faster, it is at most this
many times what a share four times as wide adds."""
_TOWARD_TAIL = np.array([-3.6, -2.6, -1.7, -1, -0.4, 0.2, 0.8])
"""In logits. A total's quantile lies among the sums of its risks' quantiles at these distances from the level."""
_MANY_ATOMS, _CHEAP_CDF = 50, 40
"""From so many atoms on, two values of a cdf of at most this cost for each beat a panel of the integral for each."""
_NOISE_DEVIATIONS = 3
"""The round-off of those values adds up as noise."""


class Pair(Conditioning):
    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(copula, margins)
        if copula._falling_axes() is not None:
            view, ridge = self._views[0], self._views[0].copula._ridges()[0]
            turns = _along(view, ridge, logits := _turning_logits(view))
            # With one turn, and that the lowest point, the total starts there and not at the sum of the margins' ends.
            is_lowest = len(turns) == 1 and (turns < _along(view, ridge, np.array([-40.0, 40.0]))).all()
            if is_lowest and not len(view.own_logits(0)) and not len(view.own_logits(1)):
                u = Probability.from_logit(logits)
                doubt = sum(map(_doubt_below, view.margins, (u, ridge(u))))
                self.low = max(float(turns[0] - ROUND_OFF * abs(turns[0])) - doubt, self.low)

    @property
    def cost(self) -> float:
        return 2 * DEGREE * self._panel_count

    def points_around(self, level: Probability) -> FloatArray | None:
        if not self.copula.has_density or any(len(margin._atoms()) for margin in self.margins):
            return None
        logit = level.logit()
        return self.quantile_sum(Probability.from_logit(logit + np.sort(np.copysign(1, logit) * _TOWARD_TAIL)))

    def _given(
        self, view: View, u: Probability, x: FloatArray, taken: Placed, rtol: float, atol: float
    ) -> tuple[Probability, FloatArray | float]:
        def within(room: FloatArray) -> Probability:
            return where_inside(view.margins[1]._tails(room), lambda v, rows: view.copula._conditional(u[rows], v))

        room = view.room_for_last(x, taken)
        if not len(self._hedged):
            return within(room), 0.0
        gaps = x - self._hedged.nearest_to(x).nearest
        reach = _HEDGE_ROUND_OFF * (np.abs(room) + np.abs(x) + self.spread)
        shift = np.where(np.abs(gaps) < reach, np.where(gaps < 0, -reach, reach), 0)
        found = within(room + shift)
        return found, _BESIDE_HEDGE * np.abs(within(room + 4 * shift).surplus(found)) if shift.any() else 0.0

    @cached_property
    def _hedged(self) -> Positions:
        """The total's atoms, if some may be made by losses that cancel, and so only up to round-off."""
        can_cancel = not (self.copula.has_density or self.copula._rises_together)
        return (
            self.atoms.positions if can_cancel and not any(m._is_discrete for m in self.margins) else NO_ATOMS.positions
        )

    def _features(self, view: View) -> tuple[FloatArray, FloatArray]:
        edges = [view.own_logits(0)] if self.copula.has_density else [logits for _, logits in _edges_along_ridges(view)]
        return np.concatenate([*edges, _turning_logits(view)]), view.marks(1)

    def breaks(self) -> FloatArray:
        view, bends = self._views[0], [super().breaks()]
        for ridge, edges in [] if self.copula.has_density else _edges_along_ridges(view):
            hair = ROUND_OFF * (1 + np.abs(edges))
            bends.append(_along(view, ridge, np.r_[_turning_logits(view), edges - hair, edges + hair]))
        points = np.unique(np.concatenate(bends))
        return points[np.isfinite(points)]


class PairWithDiscrete(Pair):
    """One of the two risks is discrete. The density is a sum over its atoms, and so is the cdf if that is accurate."""

    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(copula, margins)
        order = sorted((0, 1), key=lambda k: (not has_listed_values(margins[k]), len(margins[k]._atoms())))
        self._discrete, self._other = (margins[k] for k in order)
        self._given_other, self._shifts = copula.margin(order[::-1]), self._discrete._atoms()
        self._breaks = self._other._break_positions()

    @property
    def cost(self) -> float:
        return len(self._shifts) if self.copula._is_independence else super().cost

    def _sum(self, x: FloatArray, terms: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """Over the atoms, of `terms` at the room that each leaves for the other risk."""
        parts = blocks(len(x), 8 * len(self._shifts))
        return np.hstack(
            [terms(self._breaks.room_left(x[rows, None], self._shifts.positions)).sum(axis=-1) for rows in parts]
        )

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        if self.copula._is_independence:
            masses = self._shifts.masses / self._shifts.total
            p = Probability(*self._sum(x, lambda room: np.array(self._other._tails(room).pair()) * masses)).moved(0)
            return p, np.zeros(len(x))
        error = _NOISE_DEVIATIONS * self.copula._cdf_error * math.sqrt(2 * len(self._shifts))
        if len(self._shifts) < _MANY_ATOMS or self.copula._cdf_cost > _CHEAP_CDF or error > precision.rtol:
            return super().own_tails(x, precision)
        p, errors = Probability.of(self._sum(x, self._strips)).moved(0), np.full(len(x), error)
        missed = errors > precision.allowed(p)
        return improved(p, errors, missed, *super().own_tails(x[missed], precision)) if missed.any() else (p, errors)

    def _strips(self, room: FloatArray) -> FloatArray:
        """The chance of each atom with the other risk within its room: a difference of the copula's cdf."""
        levels, ends = self._other._tails(room), []
        for edge in (self._edges[:-1], self._edges[1:]):
            points = Probability.columns([levels, edge])
            flat = points.reshape(-1, 2)
            ends.append(self._given_other._orthant(flat, precise=False).reshape(room.shape))
        return ends[1] - ends[0]

    @cached_property
    def _edges(self) -> Probability:
        return self._discrete._tails(np.r_[-np.inf, self._shifts.points])

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        if self.inherited.noise or not self._other._atoms().are_all:
            return super().density(x, precision)
        edges = self._edges

        def terms(room: FloatArray) -> FloatArray:
            u = self._other._tails(room)
            u = Probability(np.maximum(u.below, 1e-300), np.maximum(u.above, 1e-300))
            before, after = (conditional_at(self._given_other, u, edge) for edge in (edges[:-1], edges[1:]))
            chances, (densities, errors) = after.surplus(before), self._other._measured_density(room)
            # An error in the other risk's level moves the chances about as much, in proportion.
            moved = 0 if self.copula._is_independence else np.minimum(self.inherited.error(u) / u.nearer, 1)
            errors = errors + np.nan_to_num(moved * densities, posinf=0)
            return np.where(chances > 0, [chances * densities, chances * errors], 0)

        values, errors = self._sum(x, terms)
        return values, errors


def has_listed_values(law: Law) -> bool:
    return law._is_discrete and law._atoms().are_all


def _edges_along_ridges(view: View) -> Iterator[tuple[Ridge, FloatArray]]:
    """Each ridge, with the logits of the first risk at which either risk jumps or bends along it."""
    for ridge, inverse in zip(view.copula._ridges(), view.copula.margin((1, 0))._ridges(), strict=True):
        yield ridge, np.r_[view.own_logits(0), inverse(Probability.from_logit(view.own_logits(1))).logit()]


def _along(view: View, ridge: Ridge, logits: FloatArray) -> FloatArray:
    u = Probability.from_logit(logits)
    return view.margins[0]._quantiles(u) + view.margins[1]._quantiles(ridge(u))


def _doubt_below(law: Law, u: Probability) -> float:
    """How far the true quantile may lie below a table's."""
    if law._accuracy.greatest_error <= ROUND_OFF_CEILING:
        return 0.0
    error = np.minimum(law._accuracy.error(u), u.below)
    return float((law._quantiles(u) - law._quantiles(Probability(u.below - error, u.above + error)))[0])


def _turning_logits(view: View) -> FloatArray:
    """Where the total turns along a falling ridge. Between turns, a threshold is crossed once and visibly."""
    turns = [np.empty(0)]
    for ridge in [] if view.copula._rises_together else view.copula._ridges():
        if np.diff(ridge(Probability.of([0.3, 0.7])).below)[0] >= 0:
            continue
        scan = np.sinh(np.linspace(-4, 4, 2001)) * 1.5
        u = Probability.from_logit(scan)
        terms = np.array([view.margins[0]._quantiles(u), view.margins[1]._quantiles(ridge(u))])
        # Where the two cancel, the sum's wobble is round-off and has no turns.
        rises = np.diff(terms.sum(axis=0))
        moving = np.flatnonzero(np.abs(rises) > _HEDGE_ROUND_OFF * np.abs(terms).sum(axis=0)[1:])
        found = np.flatnonzero(np.diff(np.sign(rises[moving])))
        left, right, sign = scan[moving[found]], scan[moving[found + 1] + 1], np.sign(rises[moving[found]])
        for _ in range(9 if 0 < len(found) < 200 else 0):
            points = left[:, None] + (right - left)[:, None] * np.linspace(0, 1, 33)
            best = np.argmax(sign[:, None] * np.nan_to_num(_along(view, ridge, points)), axis=1).clip(1, 31)
            left, right = (points[np.arange(len(best)), best + side] for side in (-1, 1))
        turns.append((left + right) / 2)
    return np.concatenate(turns)
