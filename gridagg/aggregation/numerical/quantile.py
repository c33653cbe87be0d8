"""A quantile of a numerical total, with an interval that is checked and not assumed."""

import math
from bisect import bisect_left
from functools import cache

import numpy as np
import scipy

from gridagg.aggregation.frame import FINEST, SHORT_OF_LEVEL
from gridagg.aggregation.numerical.engine import Engine
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF_CEILING, Precision
from gridagg.laws.estimate import Estimate
from gridagg.laws.hooks import is_tie
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, quietly
from gridagg.numerics.positions import just_below
from gridagg.numerics.probability import Probability
from gridagg.numerics.root_finding import first_float_where, inverse_interpolation

_FLAT = 2e-14
"""A level that the cdf meets up to this relative round-off counts as met, so that a flat's lower end is found."""
_GLANCE = 1e-3
"""A tolerance that is enough to tell on which side of the level most points lie."""
_LARGEST_QUANTILE = 1e250
_LEAST_SHARE, _INDEX_MARGIN = 1 / 8, 5
"""The least share of `rtol` for a tail; and room for the index being that of the comonotone total, not this one."""
_ATTEMPTS, _INTERPOLATIONS = 4, 4
_ROOT_DIGITS, _LEAST_STEP = 1e-9, 1e-5
"""Relative. A root gets more digits than were asked for, from points that a rough cdf can place around it."""
_ROUNDS, _FLAT_ROUNDS = 6, 30
"""Of bisection toward the ends of a wide interval, and toward the lower end of a flat."""


@quietly
def quantile_of(engine: Engine, level: Probability, slack: float, rtol: float) -> Estimate:
    """The lower quantile at one level, which is itself known to `slack`."""
    if not abs(engine.quantile_sum(level)[0]) < _LARGEST_QUANTILE:
        raise NoMethodError(
            f"This quantile is too large for floats: the risks' own add up to over {_LARGEST_QUANTILE:g}. "
            "Use a lower level, or lighter tails."
        )
    if (own := engine.quantile(level, slack, rtol)) is not None:
        return own
    search, best = QuantileSearch(engine, level, slack, rtol * _tail_share(engine, level)), None
    if (atom := search.among_atoms()) is not None:
        return engine.atoms.figure(atom, engine.kind)
    value, step = engine.guess(level)
    quick = search.interpolated_root()
    for _ in range(_ATTEMPTS):
        rounding = 8 * EPSILON * (abs(value) + (abs(engine.centre) + engine.least_spread) * (engine.low < 0))
        xtol = max(min(rtol * 1e-4, 1e-9) * step, rounding / 8, 1e-300)
        value, quick = search.root(value, step, xtol) if quick is None else quick, None
        wanted = rtol * max(abs(value), 1e-6 * engine.least_spread * (engine.low < 0))
        found = search.interval(value, max(wanted / 4, rounding if value else 0, 1e-300))
        is_stuck = best is not None and found.error > best.error / 2
        best = found if best is None or found.error < best.error else best
        if best.error <= wanted * 0.6 or is_stuck or not search.sharpen(min(wanted / found.error / 8, 0.1)):
            break
        step = found.error
    assert best is not None
    best = search.tightened(best) if best.error > 8 * wanted else best
    if not engine.atoms.are_all:
        return search.on_unlisted_atom(best)
    # A level that the cdf meets at an atom, as far as can be told, gives that atom.
    inside = engine.atoms.points[(engine.atoms.points >= best.lower) & (engine.atoms.points <= best.upper)]
    is_met = len(inside) == 1 and search.is_reached(float(inside[0])) is not False
    return Estimate(inside[0], best.lower, best.upper, best.kind) if is_met else best


def _tail_share(engine: Engine, level: Probability) -> float:
    """Of `rtol`, for the tail. A relative error there moves the quantile by that over the tail's local index."""
    near, far = engine.quantile_sum(Probability.from_logit(level.logit() + np.array([0, 1.0])))
    if engine.low < 0 or level.below[0] < 0.5 or not far > near:
        return _LEAST_SHARE
    return float(np.clip(near / (far - near) / _INDEX_MARGIN, _LEAST_SHARE, 1))


class QuantileSearch:
    """Finds where `engine`'s cdf crosses `level`, evaluating it to the relative `tolerance`."""

    def __init__(self, engine: Engine, level: Probability, slack: float, tolerance: float) -> None:
        self._engine, self._level, self._slack = engine, level, slack
        self._precision = engine.worthwhile(Precision(tolerance, float(level.nearer[0])))
        # The margins' quantiles are no better known than their cdfs.
        doubt = len(engine.margins) * float(engine.inherited.error(level)[0])
        self._low, self._high = engine.enclosing(
            *(max(float(side[0]) * SHORT_OF_LEVEL - doubt, 0) for side in level.pair())
        )

    def sharpen(self, factor: float) -> bool:
        """Lower the tolerance, if that is of any use."""
        before, self._precision = self._precision, self._engine.worthwhile(self._precision.times(factor))
        return self._precision != before

    def surplus(self, x: FloatArray, tolerance: float | None = None) -> tuple[FloatArray, FloatArray]:
        """The cdf less the level, and the error of that, the margins' own errors included."""
        p, error = self._engine.tails(x, self._precision._replace(rtol=tolerance or self._precision.rtol))
        return p.surplus(self._level), error

    def is_reached(self, x: float, less: float = 0.0) -> bool | None:
        """Whether the cdf at x, less this mass, reaches the level; None if that cannot be told."""
        if x == self._engine.low and self._engine.atoms.are_all:
            p = Probability.of(self._engine.atoms.mass(np.array([x])))
            (surplus,), (error,) = p.surplus(self._level), self._engine.accuracy_at_low.error(p) + EPSILON * p.below
            if abs(surplus) > error + self._slack or is_tie(error, self._level):
                return bool(surplus >= -error - self._slack)
        for tolerance in sorted({_GLANCE, min(self._precision.rtol, _GLANCE), FINEST}, reverse=True):
            (surplus,), (error,) = self.surplus(np.array([x]), tolerance)
            if abs(surplus - less) > error + self._slack:
                return bool(surplus > less)
        return True if is_tie(error, self._level) else None

    def among_atoms(self) -> float | None:
        """The atom that is the quantile, if one is. If not, the search is narrowed to the stretch between two."""
        atoms = self._engine.atoms
        points = atoms.points if atoms.are_all else np.array([self._engine.low] * math.isfinite(self._engine.low))
        inside = range(np.searchsorted(points, self._low), np.searchsorted(points, self._high, side="right"))
        is_reached = cache(lambda k: self.is_reached(float(points[k])))
        k = inside.start + bisect_left(inside, True, key=lambda k: is_reached(k) is not False)
        if k > inside.start:
            self._low = float(points[k - 1])
        if k == inside.stop or not is_reached(k):
            return None
        self._high = atom = float(points[k])
        is_inside_jump = atom == self._engine.low or self.is_reached(atom, float(atoms.masses[k])) is False
        return atom if is_inside_jump else None

    def on_unlisted_atom(self, found: Estimate) -> Estimate:
        """Where the cdf jumps over the level at one float, that float."""
        ends = self.surplus(np.array([found.lower, found.upper]))
        if ends[1].max() > ROUND_OFF_CEILING and not np.ptp(ends[0]) > 100 * ends[1].max():
            return found
        x = float(first_float_where(self._may_be_reached, np.array([found.lower]), found.upper)[0])
        is_jump = self.is_reached(x) and self.is_reached(float(just_below(x))) is False
        return Estimate(x, x, x, found.kind) if is_jump else found

    def _may_be_reached(self, x: FloatArray) -> BoolArray:
        return np.array([self.is_reached(float(x[0])) is not False])

    def interpolated_root(self) -> float | None:
        """From two or three calls at several points each, where the cdf is smooth enough. `root` takes eight."""
        x, tolerance = self._engine.points_around(self._level), max(_GLANCE, self._precision.rtol)
        if x is None or len(x) == 1:
            return None if x is None else float(x[0])
        for _ in range(_INTERPOLATIONS):
            p = self._engine.own_tails(x, self._precision._replace(rtol=tolerance))[0]
            gaps = p.logit() - self._level.logit()
            if not (gaps[0] < 0 < gaps[-1] and np.isfinite(gaps).all() and (np.diff(gaps) > 0).all()):
                break
            root, error = inverse_interpolation(x, gaps)
            scale = min(abs(root), float(np.ptp(x) / np.ptp(gaps)))
            if tolerance == self._precision.rtol and error <= min(tolerance, _ROOT_DIGITS) * scale:
                return root
            x, tolerance = root + max(error, _LEAST_STEP * scale) * np.array([-2, -0.7, 0.7, 2]), self._precision.rtol
        return None

    def root(self, guess: float, step: float, xtol: float) -> float:
        @cache
        def miss(x: float) -> float:
            # In logits a tail is nearly straight, which suits the secant steps.
            logit = float(self._engine.own_tails(np.array([x]), self._precision)[0].logit()[0])
            return min(max(logit, -800), 800) - float(self._level.logit()[0]) + _FLAT

        near = min(max(guess, self._low), self._high)
        direction, end = (-1, self._low) if miss(near) > 0 else (1, self._high)
        while near != end:
            far = min(max(near + direction * step, self._low), self._high)
            if (miss(far) > 0) != (miss(near) > 0):
                root = scipy.optimize.brentq(miss, near, far, xtol=xtol, rtol=4 * EPSILON, disp=False)
                # A pole of the density at 0 puts a quantile far below any absolute tolerance.
                if abs(root) < 1e6 * xtol and self._low >= 0:
                    ends = np.array([max(root - 2 * xtol, self._low)]), min(root + 2 * xtol, self._high)
                    return float(first_float_where(lambda x: np.array([miss(float(x[0])) > 0]), *ends)[0])
                return root
            near, step = far, 4 * step
        return end

    def tightened(self, wide: Estimate) -> Estimate:
        """Bisect toward both ends. If the cdf is flat at the level between them, the quantile is the lower end."""
        outer, inner = np.array([wide.lower, wide.upper]), np.full(2, float(wide))
        is_open = np.abs(outer) < 1e300
        is_flat = False
        for round_number in range(1, _FLAT_ROUNDS + 1):
            middle = np.where(is_open, (outer + inner) / 2, inner)
            surplus, error = self.surplus(middle)
            sure = surplus * [-1, 1] > error
            outer, inner = np.where(sure, middle, outer), np.where(sure, inner, middle)
            if round_number == _ROUNDS:
                surplus, error = self.surplus(inner[0] + np.ptp(inner) * np.array([0.25, 0.5, 0.75]))
                is_flat = bool(np.ptp(surplus) < 0.1 * error.min() and is_open.all() and wide.kind != "confidence")
                if not is_flat or error.min() > 0.1 * self._level.nearer[0]:
                    break
        outer = np.where(is_open, outer, [-math.inf, math.inf])
        return Estimate(inner[0] if is_flat else wide, outer[0], outer[1], wide.kind)

    def interval(self, value: float, first_step: float) -> Estimate:
        """The nearest points around `value` at which the cdf is surely below, and surely not below, the level."""
        ends, limits = [math.nan, math.nan], (self._low, self._high)
        steps = first_step * np.array([1.0, 2.2])
        while any(map(math.isnan, ends)):
            is_hopeless = steps[0] > 1e12 * (abs(value) + self._engine.spread)
            points = np.clip(value + np.array([[-1], [1]]) * (math.inf if is_hopeless else 1) * steps, *limits)
            open_ = np.isnan(ends)
            surplus, error = np.zeros((2, *points.shape))
            if not is_hopeless:
                surplus[open_], error[open_] = (
                    part.reshape(-1, len(steps)) for part in self.surplus(points[open_].ravel())
                )
            for side in np.flatnonzero(open_):
                sure = surplus[side] < -error[side] if side == 0 else surplus[side] >= error[side]
                sure |= points[side] == limits[side]
                ends[side] = float(points[side][sure][0]) if sure.any() else math.nan
            # From a value of 0, the steps have hundreds of decades to cross.
            is_lost = steps[-1] < 1e-30 * self._engine.spread
            steps = steps[-1] * (np.array([2.0, 4.0, 10.0, 30.0]) if not is_lost else 10.0 ** np.arange(6, 31, 6))
        return Estimate(value, ends[0], ends[1], self._engine.kind)
