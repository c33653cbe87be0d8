"""Two or three risks under any copula, by integrating over the first risk's uniform.

    P(S > s) = integral over u of P(S > s | U = u)
    E[(S - v)+] = sum over risks of the integral of (Q(u) - a) P(S > v | U = u),  where the a's sum to v

The variable of integration is the logit of u. Sums of atoms are placed exactly, so every integral sees the same event.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from gridagg.aggregation.frame import FINEST, MOST_BREAKS, median_of
from gridagg.aggregation.numerical.engine import LEAST_INDEX, Engine, from_nearer
from gridagg.aggregation.numerical.placing import Placed, placers_for
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, thinned
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import LOGIT_LADDER, LOGIT_LIMIT, SPARE_PANELS, integrate_unit
from gridagg.numerics.threads import side_by_side, stop_if_interrupted

_BREAKS_OF_A_SAMPLE = 100
"""The steps of a simulated margin are far smaller than its noise, so few need be found."""
SCALE_LEVELS = Probability.from_logit(np.array([-14.0, -4, 0, 3, 8, 16]))
_TINY = 1e-300
_ENDLESS = 1e3
"""What lies past the end of an integral, over the integrand there, in a tail whose index is as low as 1.001."""
_CUSHION = 1 / 16
"""A weight that vanishes at a panel's end hides a step before the next node. So the chances are also integrated alone,
times this share of the risk's scale, which is about as much as the weight grows up to that node."""
_AROUND_AN_END = 10.0 ** np.r_[3, 1:-5:-1, -6:-21:-2]
"""Times a margin's absolute error: two tails that give its local index, and from the second on where it may end."""
_WORTH_A_THREAD = 5e4
"""Evaluations of a margin. With fewer, two threads only wait for each other."""
_INNER_SHARE = 1 / 8
"""Of a tolerance, for an integral inside another."""


class View:
    """The risks in one order: the first is integrated over."""

    def __init__(self, copula: Copula, margins: Sequence[Law], order: Sequence[int]) -> None:
        self.copula, self.margins = copula.margin(order), [margins[k] for k in order]
        self._placers = placers_for(self.margins)

    def own_logits(self, axis: int) -> FloatArray:
        """Where one risk's quantile function or the copula jumps or bends."""
        law = self.margins[axis]
        return np.union1d(law._break_logits(_most_breaks(law)), Probability.of(self.copula._kinks(axis)).logit())

    def marks(self, axis: int) -> FloatArray:
        """Losses of one risk at which an integrand jumps or bends, and a few that show its scale."""
        law = self.margins[axis]
        kinks = law._quantiles(Probability.of(self.copula._kinks(axis)))
        points = np.r_[thinned(law._breaks(), _most_breaks(law)), kinks, law._quantiles(SCALE_LEVELS)]
        return np.unique(points[np.isfinite(points)])

    def loss(self, axis: int, u: Probability, x: FloatArray | None = None) -> Placed:
        """One risk at its level u, where its quantile is x."""
        x = self.margins[axis]._quantiles(u) if x is None else x
        return self._placers[axis].place(u, x) if self._placers else Placed.plain(x)

    def room_for_last(self, x: FloatArray, taken: Placed) -> FloatArray:
        return taken.room_left(x, self._placers[-1].breaks) if self._placers else x - taken.offset


class Conditioning(Engine):
    _spare_panels = SPARE_PANELS

    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(copula, margins)
        # Integrating over the smallest risk gives the smoothest integrand.
        order = np.argsort([margin._spread for margin in margins], kind="stable").tolist()
        self._views = [View(copula, margins, [first, *(k for k in order if k != first)]) for first in order]
        self._fixed: dict[int, tuple[FloatArray, FloatArray]] = {}

    @abstractmethod
    def _given(
        self, view: View, u: Probability, x: FloatArray, taken: Placed, rtol: float, atol: float
    ) -> tuple[Probability, FloatArray | float]:
        """The total's cdf at x, given the first risk's uniform and so its loss, and the error of that."""

    @abstractmethod
    def _features(self, view: View) -> tuple[FloatArray, FloatArray]:
        """Logits of the first risk, and sums of the others, at which the integrand changes."""

    def _logits(self, view: View, x: FloatArray) -> FloatArray:
        if id(view) not in self._fixed:
            self._fixed[id(view)] = self._features(view)
        own, marks = self._fixed[id(view)]
        return np.hstack([np.tile(own, (len(x), 1)), view.margins[0]._tails(x[:, None] - marks).logit()])

    @cached_property
    def _panel_count(self) -> int:
        return self._logits(self._views[0], np.zeros(1)).size + len(LOGIT_LADDER)

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        view, (rtol, floor) = self._views[0], precision
        reach = _reach(rtol * floor)
        atol = np.array([[rtol * floor], [rtol * floor], [np.inf]])

        def integrals(s: FloatArray) -> tuple[FloatArray, FloatArray]:
            def both(owner: IntArray, u: Probability) -> FloatArray:
                stop_if_interrupted()
                inner = rtol * _INNER_SHARE
                p, error = self._given(view, u, s[owner], view.loss(0, u), inner, inner * floor)
                return np.array([p.below, p.above, error + np.zeros(u.below.shape)])

            return integrate_unit(both, self._logits(view, s), rtol, atol, reach, self._spare_panels)

        parts = [x[rows] for rows in blocks(len(x), 100 * self._panel_count)] or [x]
        if len(x) > 1 and len(x) * self.cost > _WORTH_A_THREAD:
            found = side_by_side(integrals, np.array_split(x, min(2 * len(parts), len(x))))
        else:
            found = list(map(integrals, parts))
        values, errors = np.concatenate(found, axis=-1)
        low = values[0] < values[1]
        p = from_nearer(np.where(low, values[0], values[1]), ~low).moved(0)
        return p, np.where(low, errors[0], errors[1]) + values[2] + 2 * math.exp(-reach)

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        level = Probability.of([min(max(tail, _TINY), 0.5)]).complement()
        cuts = [float(view.margins[0]._quantiles(level)[0]) for view in self._views]
        gap = (retention - sum(cuts)) / len(cuts)
        parts = [
            self._share(view, retention, cut, cut + gap, tail, atol / len(cuts))
            for view, cut in zip(self._views, cuts, strict=True)
        ]
        return max(sum(value for value, _ in parts), 0), sum(error for _, error in parts)

    def _share(
        self, view: View, retention: float, cut: float, origin: float, tail: float, atol: float
    ) -> tuple[float, float]:
        """E[(X - origin); S > retention] for the view's first risk X.

        Above `cut` the event is all but sure, so that part is X's own stop-loss less a light remainder.
        """
        law, reach = view.margins[0], _reach(tail * FINEST)
        beyond = law._tails(np.array([cut]))
        inner_atol = _INNER_SHARE * atol / (abs(cut - origin) + abs(cut - self.centre) + self.spread)
        cushion = _CUSHION * (law._spread + abs(origin - median_of(law)))

        def weighted(_: IntArray, u: Probability) -> FloatArray:
            x = self._losses_by_cdf(law, u)
            tolerances = inner_atol / max(tail, _TINY), inner_atol * 1e-3
            p, error = self._given(view, u, np.full(x.shape, retention), view.loss(0, u, x), *tolerances)
            chances = np.where(u.logit() > beyond.logit(), -p.below, p.above)
            terms = chances * (x - origin)
            parts = np.array([np.maximum(terms, 0), np.maximum(-terms, 0), cushion * chances, error * abs(x - origin)])
            return np.nan_to_num(parts, posinf=0)

        logits = np.c_[self._logits(view, np.array([retention])), law._tails(np.array([[cut, origin]])).logit()]
        allowed = np.array([[atol / 8], [atol / 8], [atol / 8], [np.inf]])
        found = integrate_unit(weighted, logits, 0, allowed, reach, self._spare_panels)
        (gain, loss, _, inner), errors = (part[:, 0] for part in found)
        own, own_error = law._excess_within(cut, atol / 2)
        step = (cut - origin) * float(beyond.above[0])
        ends = Probability.from_logit(np.array([[-reach, reach]]))
        cut_off = _ENDLESS * (weighted(np.zeros(1, dtype=int), ends)[:2] * ends.nearer).sum()
        # A table's quantiles and its cdf are each off in their own way, so their errors do not cancel.
        inherited = self.inherited.relative * (gain + loss + abs(step))
        unseen = cut_off + math.exp(-reach) * self.spread
        return gain - loss + own + step, errors[:3].sum() + inner + own_error + inherited + unseen

    def _losses_by_cdf(self, law: Law, u: Probability) -> FloatArray:
        """A table's quantiles are not quite the inverse of its cdf, by which the other shares see this risk.

        So totals beside the retention would count in one share and not in another. Along a ridge that does not average
        out, and where the risks offset each other such totals are many. A round trip shows the gap.
        """
        x = law._quantiles(u)
        if self.copula.has_density or not any(law is margin for margin in self._swaying):
            return x
        gap = x - law._quantiles(law._tails(x))
        return np.where((np.abs(gap) <= self._sway(u.nearer)) & ~np.isin(x, law._atoms().points), x + gap, x)

    def offset_error(self, retention: float) -> float:
        """A table's quantiles end where its stop-loss goes on, so `_share` takes all beyond for not being offset."""
        if self.copula._rises_together:
            return 0.0
        seen = sum(self._offset_area(view, retention, is_upper) for view in self._views for is_upper in (False, True))
        return seen + super().offset_error(retention)

    def _offset_area(self, view: View, retention: float, is_upper: bool) -> float:
        """The area past a table's end, as its quantiles show it, times the chance that the others offset it there.

        What no quantile shows is left to `_hidden_offset`.
        """
        law = view.margins[0]
        if not (doubt := law._accuracy.upper if is_upper else law._accuracy.lower):
            return 0.0
        u = Probability.of((doubt * _AROUND_AN_END).clip(_TINY, 0.25))
        u = u.complement() if is_upper else u
        x, median = law._quantiles(u), median_of(law)
        if not (distances := np.abs(x - median))[0]:
            return 0.0
        p, _ = self._given(view, u, np.full(x.shape, retention), view.loss(0, u, x), 0.1, FINEST)
        # A lower tail counts only as far as an upper one offsets it.
        power = law._tail_indices[1] if is_upper else max(law._tail_indices[0], self.tail_indices[1])
        growth = math.log(distances[1] / distances[0]) / math.log(_AROUND_AN_END[0] / _AROUND_AN_END[1])
        decay = 1 - min(max(growth, 1 / power), 1 / LEAST_INDEX)
        # The others go on where this risk has ended, so they may offset it only further out, where less is left.
        shares = (p.below if is_upper else p.above)[1:] * np.minimum(_AROUND_AN_END[:-1], 1) ** decay
        return float(np.nan_to_num(shares, nan=1).max() * doubt * distances[2] / decay)


def _most_breaks(law: Law) -> int:
    return _BREAKS_OF_A_SAMPLE if law._accuracy.noise else MOST_BREAKS


def _reach(least_error: float) -> float:
    """The logit past which the rest of an integral of probabilities is well below `least_error`."""
    return min(max(LOGIT_LIMIT, 5 - math.log(max(least_error, _TINY))), -math.log(_TINY))
