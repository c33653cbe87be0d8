"""A node's total as a table, which serves as a margin and behind long arrays.

The atoms are kept as they are. Of the rest, the logit of its cdf is tabulated against a stretched x, in which power
tails are straight lines, so that a few Chebyshev panels cover every scale. The table is checked against the engine.
"""

import math
from typing import NamedTuple

import numpy as np

from gridagg.aggregation.moments.total import tabulated_moment
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.total import TABLE_SHARE
from gridagg.aggregation.tree import each_once
from gridagg.caching import cached_property
from gridagg.laws.accuracy import Accuracy, Precision
from gridagg.laws.atoms import Atoms
from gridagg.laws.delegation import BothTails
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import FloatLaw
from gridagg.laws.jumps import Jumps
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray, quietly
from gridagg.numerics.chebyshev import DEGREE, TO_COEFFICIENTS, interpolation_error, panel_nodes
from gridagg.numerics.hermite import MonotoneCubic, resampled
from gridagg.numerics.positions import just_below
from gridagg.numerics.probability import Probability
from gridagg.numerics.stretch import Stretch

_WORK_BUDGET = 4e7
_FEWEST_PANELS, _MOST_PANELS = 40, 6000
_FIRST_LOGITS = np.array([-14.0, -5, -1, 2, 6, 13])
_ENGINE_SHARE, _PANEL_SHARE, _CUBIC_SHARE = 1 / 4, 1 / 2, 1 / 4
"""Of the table's tolerance: for the values at the nodes, the panels through them, and the cubics that follow those."""
_UNSEEN = 1e-2
"""A tail this far below the error that is allowed is not followed any further."""
_NEAREST_TO_END, _NEAREST_TO_ZERO = 64 * EPSILON, 1e-295
"""How near to an end of the support floats can lay a panel."""
_PROBES, _BISECTION = (2.0 ** np.arange(-9, 1), np.arange(1, 9) / 8), [np.array([0.5, 1])] * 12
_NEAR_ENOUGH = 0.1
"""A table's end is sought at these shares of the way out, to this stretched distance. On lattices each probe costs an
octave of its own, so they are asked one at a time."""
_NOISE_LIMIT = 12
"""A panel within this many times the errors of its nodes gains nothing from being halved."""
_ULPS = 8
"""A node is off by this many units in its last place, through the stretch and back."""
_THINNEST = 1e-280
_BODY = 1e-3
"""The table's relative error is that where the tail is at least this. What the far tails add to it is absolute."""


class Panels(NamedTuple):
    """One row per panel, and one column per node."""

    left: FloatArray
    right: FloatArray
    x: FloatArray
    logits: FloatArray
    below: FloatArray
    above: FloatArray
    engine_error: FloatArray
    missed: FloatArray
    """What interpolation may add."""
    blur: FloatArray
    """What the rounding of x makes of the cdf."""

    def chosen(self, rows: BoolArray | IntArray) -> "Panels":
        return Panels(*(column[rows] for column in self))


class Tabulated(FloatLaw, BothTails):
    """`engine`'s total to `precision`, as far as the work allows. Tails thinner than `reach` are left out.

    Stop-losses still come from the engine.
    """

    @quietly
    def __init__(self, engine: Engine, precision: Precision, reach: float = 0.0) -> None:
        self._engine, self._precision, self._own_atoms = engine, engine.worthwhile(precision), engine.atoms
        self.method, self._tail_indices = engine.method, engine.tail_indices
        self._stretch = Stretch(engine.low, engine.high, engine.centre, engine.least_spread)
        self._rest = max(1 - self._own_atoms.total, EPSILON)
        self._most_panels = int(np.clip(_WORK_BUDGET / (DEGREE * engine.cost), _FEWEST_PANELS, _MOST_PANELS))
        panels = self._fit(self._first_edges(reach))
        self._edges = np.r_[panels.x[:, 0], panels.x[-1, -1]]
        self._make_cubics(panels)
        points = self._own_atoms.points
        self._jumps = Jumps(self._own_atoms, self._tails(just_below(points)), self._tails(points))
        self._check(panels)

    def _first_edges(self, reach: float) -> FloatArray:
        engine = self._engine
        low, high = self._end(0, reach), self._end(1, reach)
        if not low < high:
            low, high = self._end(0, 0.0, is_trimmed=False), self._end(1, 0.0, is_trimmed=False)
        breaks, ladder = engine.breaks(), engine.quantile_sum(Probability.from_logit(_FIRST_LOGITS))
        inner = np.r_[breaks if len(breaks) <= self._most_panels * 0.6 else [], ladder]
        return np.unique(np.r_[low, high, inner[(inner > low) & (inner < high)]])

    def _end(self, side: int, reach: float, is_trimmed: bool = True) -> float:
        """A point past which the continuous part has less than `reach`, or than can be seen; or as far as floats go."""
        engine, sign = self._engine, 2 * side - 1
        end, thinnest = (
            (engine.low, engine.high)[side],
            max(_UNSEEN * self._precision.rtol * self._precision.floor, reach),
        )
        last = engine.enclosing(thinnest, thinnest)[side]
        if math.isfinite(end):
            last = sign * min(sign * last, sign * end - max(_NEAREST_TO_END * abs(end), _NEAREST_TO_ZERO))
        outer, inner = self._stretch.forward(np.array([last, engine.quantile_sum(Probability.of([0.5]))[0]]))
        if not is_trimmed:
            return last
        if not (math.isfinite(inner) and sign * inner < sign * outer):
            inner = self._stretch.forward(np.array(last - sign * min(engine.spread, (engine.high - engine.low) / 2)))
        for shares in _BISECTION if engine.is_cheap_on_arrays else _PROBES:
            if engine.is_cheap_on_arrays and abs(outer - inner) < _NEAR_ENOUGH:
                break
            t = inner + (outer - inner) * shares
            x = np.r_[self._stretch.backward(t[:-1]), last]
            # What atoms leave of a tail is a difference, which needs more digits.
            on_atoms = self._own_atoms.tails(x[:-1]).pair()[side]
            p, error = engine.own_tails(x[:-1], self._precision if on_atoms.any() else Precision(0.1, thinnest))
            rest = p.pair()[side] - on_atoms
            seen = np.flatnonzero(
                rest > np.maximum(np.maximum(_UNSEEN * self._precision.allowed(p), reach), np.minimum(2 * error, _BODY))
            )
            k = seen[-1] + 1 if len(seen) else 0
            inner, outer, last = t[k - 1] if k else inner, t[k], float(x[k])
        return last

    def _fit(self, edges: FloatArray) -> Panels:
        """Panels, halved until they meet the precision or the work runs out."""
        t, kept, count = self._stretch.forward(edges), [], 0
        is_wide = np.diff(t) > 0
        left, right, ends = t[:-1][is_wide], t[1:][is_wide], np.c_[edges[:-1], edges[1:]][is_wide]
        while len(left):
            panels, count = self._evaluated(left, right, ends), count + len(left)
            allowed = _PANEL_SHARE * self._precision.allowed(Probability(panels.below, panels.above))
            excess = (panels.missed / np.maximum(allowed, _NOISE_LIMIT * (panels.engine_error + panels.blur))).max(
                axis=1
            )
            middle = (left + right) / 2
            centre = self._stretch.backward(middle)
            excess[(centre <= ends[:, 0]) | (centre >= ends[:, 1]) | (middle <= left) | (middle >= right)] = 0
            split = np.zeros(len(left), dtype=bool)
            split[np.argsort(-excess)[: min((excess > 1).sum(), max(self._most_panels - count, 0) // 2)]] = True
            kept.append(panels.chosen(~split))
            left, right = np.r_[left[split], middle[split]], np.r_[middle[split], right[split]]
            ends = np.r_[np.c_[ends[:, 0], centre][split], np.c_[centre, ends[:, 1]][split]]
        panels = Panels(*map(np.concatenate, zip(*kept, strict=True)))
        return panels.chosen(np.argsort(panels.left))

    def _evaluated(self, left: FloatArray, right: FloatArray, ends: FloatArray) -> Panels:
        t = panel_nodes(left, right)
        x = self._stretch.backward(t).clip(ends[:, :1], ends[:, 1:])
        x[:, [0, -1]] = ends
        p, error = self._engine.swayed_tails(x.ravel(), self._precision.times(_ENGINE_SHARE))
        p, atoms = p.reshape(*x.shape), self._own_atoms.tails(x)
        # Where the continuous part is lost in round-off or error, any small value will do.
        least = np.maximum(_UNSEEN**3 * self._precision.allowed(p), 1e-300)
        rest = Probability(
            *(np.maximum(whole - part, least) for whole, part in zip(p.pair(), atoms.pair(), strict=True))
        )
        logits = rest.logit()
        # How far the logit moves when x moves by its last place, or t by its own.
        jitter = self._stretch.slope(x) * np.spacing(np.abs(x)) + np.spacing(np.abs(t) + 1)
        slopes = np.abs(np.diff(logits)) / np.maximum(np.diff(t), 1e-300)
        steepest = np.maximum(np.c_[slopes[:, :1], slopes], np.c_[slopes, slopes[:, -1:]])
        blur = np.minimum(_ULPS * jitter * steepest, np.ptp(logits, axis=1, keepdims=True))
        noise = np.minimum(error.reshape(x.shape) / rest.nearer, 1) + blur
        off = np.minimum(interpolation_error(logits, noise), 2 * np.ptp(logits, axis=1))
        missed = np.minimum(np.expm1(off)[:, None] * rest.nearer, rest.nearer.max(axis=1, keepdims=True))
        return Panels(left, right, x, logits, p.below, p.above, error.reshape(x.shape), missed, blur * rest.nearer)

    def _make_cubics(self, panels: Panels) -> None:
        rest = Probability.from_logit(panels.logits).nearer * self._rest
        allowed = _CUBIC_SHARE * self._precision.allowed(Probability(panels.below, panels.above))
        in_logits = (np.maximum(allowed, panels.missed / 4) / rest).min(axis=1)
        t, logits, slopes = resampled(
            panels.left,
            panels.right,
            panels.logits @ TO_COEFFICIENTS,
            lambda panel, y: np.broadcast_to(in_logits[panel], y.shape),
        )
        panel = np.searchsorted(panels.right, t).clip(max=len(panels.right) - 1)
        logits = logits.clip(panels.logits.min(axis=1)[panel], panels.logits.max(axis=1)[panel])
        # Noise in a far tail must not spread inward, so the values are made monotone outward from the median.
        middle = int(np.argmin(np.abs(logits)))
        logits[middle:] = np.maximum.accumulate(logits[middle:])
        logits[: middle + 1] = np.minimum.accumulate(logits[middle::-1])[::-1]
        self._cdf_spline, self._quantile_spline = MonotoneCubic(t, logits, slopes), MonotoneCubic(logits, t, 1 / slopes)

    def _check(self, panels: Panels) -> None:
        """Every error of the table at each node, and from those its accuracy."""
        p, shown = Probability(panels.below, panels.above), self._tails(panels.x)
        errors = np.abs(shown.surplus(p)) + panels.engine_error + panels.missed
        errors += _CUBIC_SHARE * self._precision.allowed(p)
        self._shares = (errors / (np.minimum(p.nearer, shown.nearer) + self._precision.floor)).max(axis=1)
        # Past either end, the continuous part is taken to have nothing left.
        rest = self._rest_tails(self._edges[[0, -1]])
        self._beyond = np.array([rest.below[0], rest.above[1]]) + errors[[0, -1], [0, -1]]
        # What only the rounding of x explains is no error of the cdf.
        errors = np.maximum(errors - 2 * _NOISE_LIMIT * panels.blur, np.minimum(errors, self._precision.allowed(p)))
        relative = float(
            (errors / p.nearer)[p.nearer >= max(_BODY, 5 * self._precision.floor)].max(initial=self._precision.rtol)
        )
        more, is_low = np.maximum(errors - relative * p.nearer, 0), p.below <= 0.5
        is_blurred = np.abs(self._edges[[0, -1]] - self.support()) <= np.maximum(
            2 * _NEAREST_TO_END * np.abs(self._edges[[0, -1]]), 2 * _NEAREST_TO_ZERO
        )
        lower, upper = np.maximum(
            [more[is_low].max(initial=0), more[~is_low].max(initial=0)], self._beyond * ~is_blurred
        ).tolist()
        self._own_accuracy = Accuracy("estimate", relative, lower, upper)

    @property
    def _accuracy(self) -> Accuracy:
        return self._own_accuracy + self._engine.inherited

    @property
    def _accuracy_at_low(self) -> Accuracy:
        return self._engine.accuracy_at_low

    def support(self) -> tuple[float, float]:
        return self._engine.low, self._engine.high

    def _atoms(self) -> Atoms:
        return self._own_atoms

    def _breaks(self) -> FloatArray:
        return self._own_breaks

    @cached_property
    def _own_breaks(self) -> FloatArray:
        return np.union1d(super()._breaks(), self._engine.breaks())

    def _rest_tails(self, x: FloatArray) -> Probability:
        logits = self._cdf_spline(self._stretch.forward(x))
        p = Probability.from_logit(np.where(x < self._edges[0], -np.inf, np.where(x > self._edges[-1], np.inf, logits)))
        return Probability(self._rest * p.below, self._rest * p.above) if len(self._own_atoms) else p

    @quietly
    def _tails(self, x: FloatArray) -> Probability:
        rest = self._rest_tails(x)
        if not len(self._own_atoms):
            return rest
        atoms = self._own_atoms.tails(x)
        return Probability(rest.below + atoms.below, rest.above + atoms.above).moved(0)

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        p, panel = self._tails(x), np.searchsorted(self._edges, x, side="right") - 1
        inner = self._shares[panel.clip(0, len(self._shares) - 1)] * (p.nearer + self._precision.floor)
        errors = np.where(panel < 0, self._beyond[0], np.where(panel < len(self._shares), inner, self._beyond[1]))
        return p, errors + self._engine.inherited.error(p)

    @quietly
    def _quantiles(self, p: Probability) -> FloatArray:
        rest = p
        if len(self._own_atoms):
            passed = self._own_atoms.levels[self._jumps.passed(p)]
            rest = Probability(p.below - passed.below, p.above - passed.above).moved(0)
        x = self._stretch.backward(self._quantile_spline(np.nan_to_num(rest.logit()), side="left"))
        x = self._jumps.snapped(p, x) if len(self._own_atoms) else x
        return np.where(p.nearer > 0, x, np.where(p.below > 0, self._engine.high, self._engine.low))

    @quietly
    def _pdf(self, x: FloatArray) -> FloatArray:
        p = self._rest_tails(x)
        slopes = self._cdf_spline.slope(self._stretch.forward(x)) * self._stretch.slope(x)
        return np.nan_to_num(p.below * p.above / self._rest * slopes, posinf=0)

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The slopes of the table are not checked, so this is the engine's."""
        found, inside = np.zeros((2, *x.shape)), (x >= self._engine.low) & (x < self._engine.high) & np.isfinite(x)
        if inside.any():
            found[:, inside] = self._engine.density(
                x[inside], Precision(self._precision.rtol / TABLE_SHARE / 2, self._precision.floor)
            )
        return found[0], found[1]

    def _excess_within(self, retention: float, atol: float) -> tuple[float, float]:
        if self._tail_indices[1] <= 1 or retention >= self._engine.high:
            return math.inf if retention < self._engine.high else 0.0, 0.0
        return self._engine.excess(retention, self._rough_sf(retention), atol)

    def _lowest_area(self, tail: float) -> float:
        """The table ends, but its risks' own tails go on."""
        return sum(each_once(lambda margin: margin._lowest_area(tail), self._engine.margins))

    def _rough_sf(self, x: float) -> float:
        """Past the table's end the engine is asked, since it cuts its risks at their quantiles of this tail."""
        if x <= self._edges[-1]:
            return float(self._sf(np.array([x]))[0])
        return float(self._engine.own_tails(np.array([x]), Precision(0.1, _THINNEST))[0].above[0])

    def _excess(self, retention: float) -> tuple[float, float]:
        allowed = self._precision.allowed(self._tails(np.array(retention)))
        return self._excess_within(retention, float(allowed) * self._engine.spread)

    def _moment(self, k: int) -> Estimate:
        if k == 0:
            return self._figure(1, 0)
        if (own := self._engine.moment(k, is_central=False)) is not None:
            return own
        return self._figure(*tabulated_moment(self, self._engine.margins, k, 0.0, self._precision.rtol))

    def _variance(self) -> Estimate:
        if (own := self._engine.moment(2, is_central=True)) is not None:
            return own
        return self._figure(
            *tabulated_moment(self, self._engine.margins, 2, float(self._moment(1)), self._precision.rtol)
        )
