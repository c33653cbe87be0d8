"""The law of a total that is computed numerically. Each figure is tried again with more care until it meets `rtol`."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.atoms.one_point import masses_at
from gridagg.aggregation.frame import FINEST, FINEST_TABLE
from gridagg.aggregation.goal import Goal
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.numerical.flat_level import start_of_flat
from gridagg.aggregation.numerical.quantile import quantile_of
from gridagg.aggregation.numerical.tabulated import Tabulated
from gridagg.aggregation.sampled.engine import Sampled
from gridagg.aggregation.total import TABLE_FLOOR, TABLE_SHARE, TreeLaw
from gridagg.aggregation.tree import Node, each_once
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import EXACT, ROUND_OFF, Accuracy, Kind, Precision, combined, weakest
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import level_tails, shortfall
from gridagg.laws.vouching import allowed_in_density, improved, meets, vouch_for_floats, wanted_in_tail
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.progress import progress

_DIRECT_POINTS, _DIRECT_QUANTILES = 500, 8
"""More than these go through a table first."""
_WORK_BUDGET = 1.5e8
"""Evaluations of margins, for the points of one array."""
_SEARCH_COST = 5e5
"""What a quantile search costs at the least, in the same unit."""
_DEAR = 5e4
"""An engine that costs more for one value is turned to for single figures only."""
_SECOND_CHOICE = 20
"""A more careful engine gets this many times less of the budget."""
_TABLE_COST = 2e6
_BRANCH_SHARE = 1 / 16
"""Of `rtol`, for the tables of all branches together."""
_SHARPER = 1e-2
_WORTH_CARE = 10
"""A quantile can be this many times more accurate than the cdf that it comes from."""
_GLANCE = 1e-3
_NEAR_ZERO = 1e-3
"""A figure that may be zero is held to `rtol` of this share of the total's scale."""
_FLOORS = (TABLE_FLOOR, 1e-15, 1e-25, 1e-80, 1e-280)
"""The thinnest tails to which tables keep their relative accuracy, as they are made deeper."""
_FIRST_FLOOR, _FIRST_REACH = 1e-2, 0.2
"""The first tables of branches serve the usual levels, for which thinner tails need only an absolute accuracy.
They end where the tail is this share of that."""
_LOOSEST_SHALLOW = 1e-6
"""At a looser `rtol` such tables would end among losses that can still matter, and deep ones are cheap."""
_LEAST_MASS = 1e-24
"""No smaller mass is promised, even where masses are products and keep their digits."""
_LOST_TAIL = 1e-250
"""A thinner tail may be nothing but the underflow of a margin's."""
_FINEST_SAMPLED, _SAMPLED_REACH = 2e-6, 1e-11
_DIRECT_FLOOR = 1e-25
"""The thinnest tail that an engine follows at first, where it is asked with no table in between."""


class Effort(NamedTuple):
    """How the engine is built: the `precision` of its branches, and whether slower methods may be used."""

    precision: Precision
    is_careful: bool
    budget: float
    """For each figure of a sampled total."""


EngineBuilder = Callable[[Copula, Sequence[Law], Effort], Engine]


class NumericalLaw(TreeLaw):
    """A total by integration or convolution."""

    def __init__(self, node: Node, branches: Sequence[Law], rtol: float, build: EngineBuilder, budget: float) -> None:
        super().__init__(node, branches, rtol)
        self._build, self._branch_count = build, len(node.nodes()) - 1
        floor = _FIRST_FLOOR if rtol <= _LOOSEST_SHALLOW else TABLE_FLOOR
        self._first = Effort(
            Precision(max(rtol * _BRANCH_SHARE / max(self._branch_count, 1), FINEST_TABLE), floor), False, budget
        )
        self._engines: dict[Effort, Engine] = {}
        self._tables: dict[tuple[Precision, float], Tabulated] = {}
        self._known_quantiles: dict[fmpq, Estimate] = {}

    @quietly
    def _engine_for(self, effort: Effort) -> Engine:
        if effort not in self._engines:
            with progress("Tabulating the branches", len(set(map(id, self._branches))), "node") as advance:
                margins = each_once(lambda law: (law._as_margin(effort.precision), advance())[0], self._branches)
            engine = self._build(self._node.copula, margins, effort)
            same = (known for known in self._engines.values() if known.signature == engine.signature)
            self._engines[effort] = next(same, engine)
        return self._engines[effort]

    @property
    def _engine(self) -> Engine:
        return self._engine_for(self._first)

    def _attempts(self, tails: list[float]) -> Iterator[tuple[Engine, float]]:
        """Ever more careful engines, each with the thinnest tail that it follows. The last of `tails` is in need."""
        tried, precision = [(self._engine, _DIRECT_FLOOR)], self._first.precision
        yield tried[0]
        if self._branch_count and tails[-1] < _FIRST_FLOOR == precision.floor and self._can_gain(tails[-1]):
            deeper = self._first._replace(precision=precision._replace(floor=TABLE_FLOOR))
            tried.append((self._engine_for(deeper), _DIRECT_FLOOR))
            yield tried[-1]
        for rtol in [precision.rtol] * 4 + [precision.rtol * _SHARPER**k for k in (1, 2)]:
            if not self._can_gain(tails[-1]):
                return
            floor = next((floor for floor in _FLOORS if tails[-1] > 100 * floor), _FLOORS[-1])
            engine = self._engine_for(Effort(Precision(max(rtol, FINEST_TABLE), floor), True, self._first.budget))
            if (attempt := (engine, min(floor, _DIRECT_FLOOR))) not in tried:
                tried.append(attempt)
                yield attempt

    def _can_gain(self, tail: float) -> bool:
        """No care mends the errors that margins have of their own, such as a sample's noise, or a spent budget."""
        p = Probability.of(min(tail, 0.5))
        return not self._is_sampled and bool(self._fixed_accuracy.error(p) <= _WORTH_CARE * self.rtol * p.below)

    @cached_property
    def _is_sampled(self) -> bool:  # type: ignore[override]
        return isinstance(self._engine, Sampled) or any(branch._is_sampled for branch in self._branches)

    @cached_property
    def _fixed_accuracy(self) -> Accuracy:
        fixed = each_once(
            lambda leaf: leaf._accuracy if leaf._as_margin(self._first.precision) is leaf else EXACT, self._leaves
        )
        return combined(fixed).on_either_side()

    def _best(
        self,
        figure: Callable[[Engine], Estimate],
        tail: float,
        zero_scale: Callable[[], float] = float,
        far_error: Callable[[Engine], float] = lambda _: 0.0,
    ) -> Estimate:
        """`far_error` is the part of a figure's error that only deeper tables mend."""
        found: list[tuple[Engine, Estimate]] = []
        for engine, _ in self._attempts(tails := [tail]):
            if engine not in [earlier for earlier, _ in found]:
                found.append((engine, figure(engine)))
                if meets(found[-1][1], self.rtol, zero_scale):
                    break
                if far_error(engine) > found[-1][1].error / 4:
                    tails.append(min(tails[-1], max(engine.inherited.lower, engine.inherited.upper)))
        return min((figure for _, figure in found), key=lambda figure: figure.error)

    @property
    def _kind(self) -> Kind:
        return weakest(["estimate", *(leaf._grade for leaf in self._leaves)])

    @property
    def method(self) -> str:  # type: ignore[override]
        return self._engine.method + (", on tabulated branches" if self._branch_count else "")

    @property
    def _method_ids(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._engine.method_ids + ("tree",) * bool(self._branch_count)

    def support(self) -> tuple[float, float]:
        """An interval that holds the total; under negative dependence it may not reach the ends."""
        return self._engine.low, self._engine.high

    def _atoms(self) -> Atoms:
        return self._engine.atoms

    def _breaks(self) -> FloatArray:
        return np.union1d(super()._breaks(), quietly(self._engine.breaks)())

    @cached_property
    def _spread(self) -> float:
        return self._engine.spread

    def _zero_scale(self) -> float:
        return _NEAR_ZERO * self._spread * (self._engine.low < 0)

    def _usual_density(self, x: FloatArray) -> FloatArray:
        return self._rough_tails(x) / self._engine.length_at(x)

    def _allowed_in_quantile(self, x: FloatArray) -> FloatArray:
        return self._float_rtol * (np.abs(x) + self._spread * (self._engine.low < 0))

    def _finer(self) -> Law:
        goal = self._finer_goal()
        return NumericalLaw(self._node, self._branches, goal.rtol, self._build, goal.budget)

    def _finer_goal(self) -> Goal:
        return Goal(max(self.rtol * _SHARPER, FINEST_TABLE), self._first.budget)

    def _as_margin(self, precision: Precision) -> Tabulated:
        rtol, floor = max(precision.rtol, FINEST_TABLE), precision.floor
        return self._table_to(Precision(rtol, floor), _FIRST_REACH * rtol * floor * (floor >= _FIRST_FLOOR))

    def _table_to(self, precision: Precision, reach: float) -> Tabulated:
        if self._is_sampled:
            # Its budget decides how good a table is, so one serves all.
            precision, reach = Precision(max(self.rtol * TABLE_SHARE, _FINEST_SAMPLED), TABLE_FLOOR), _SAMPLED_REACH
        if (precision, reach) not in self._tables:
            # The first engine's branches serve if they are fine enough.
            inner = Precision(max(precision.rtol / 2, FINEST_TABLE), precision.floor)
            is_fine = self._first.precision.rtol <= 2 * inner.rtol and inner.floor >= self._first.precision.floor
            wanted = self._first.precision if is_fine or self._is_sampled else inner
            efforts = [Effort(wanted, is_careful, self._first.budget) for is_careful in (False, True)]
            # A lattice's round-off hides thin tails, so for those it is not worth trying first.
            engine = self._engine_for(efforts[precision.floor < TABLE_FLOOR and not self._is_sampled])
            engine = engine if engine.cost < _DEAR else self._engine_for(efforts[0])
            table = Tabulated(engine, precision, reach)
            if table._own_accuracy.relative > 4 * precision.rtol and self._can_gain(0.5):
                careful = self._engine_for(efforts[1])
                if careful is not engine and careful.cost < _DEAR:
                    table = min(table, Tabulated(careful, precision, reach), key=lambda found: found._accuracy.relative)
            self._tables[precision, reach] = table
        return self._tables[precision, reach]

    def _excess_within(self, retention: float, atol: float) -> tuple[float, float]:
        return self._table._excess_within(retention, atol)

    # Floats.

    def _mass(self, x: FloatArray) -> FloatArray:
        engine = self._engine
        if not isinstance(engine, Sampled) or quietly(total_atoms)(engine.copula, engine.margins).atoms.are_all:
            masses = super()._mass(x)  # This also refuses where atoms are faint.
            return self._mass_from_tables(x) if self._has_tabulated_masses and self._atoms().are_all else masses
        with suppress(NoMethodError):
            return masses_at(self._node.copula, self._branches, x)
        inside, found = self._is_inside(x) | (x == engine.high), np.zeros((2, *x.shape))
        if inside.any():
            found[:, inside] = quietly(engine.masses)(x[inside], self.rtol)
        return vouch_for_floats("The mass", x, found[0], found[1], self._float_rtol * found[0], self._float_rtol)

    @cached_property
    def _has_tabulated_masses(self) -> bool:
        """A layer on a total takes the masses of its atoms from that total's table."""
        return all(len(leaf._atoms()) for leaf in self._leaves) and not all(
            np.array_equal(leaf._atoms().masses, leaf._as_margin(self._first.precision)._atoms().masses)
            for leaf in self._leaves
        )

    @quietly
    def _mass_from_tables(self, x: FloatArray) -> FloatArray:
        """An atom past a table's end is not listed, but the layer's corner there is a break."""
        least = _LEAST_MASS if self._node.copula._is_independence or self._node.copula.family == "grid" else ROUND_OFF
        for engine, _ in self._attempts(thinnest := [1.0]):
            masses = engine.atoms.mass(x)
            errors = 2 * engine.inherited.error(Probability.of(masses)) * np.isin(x, engine.breaks())
            if not (missed := errors > (allowed := np.maximum(self.rtol * masses, least))).any():
                break
            thinnest.append(float(np.maximum(masses, errors)[missed].min()))
        return vouch_for_floats(
            "The mass", x, masses, errors, np.maximum(allowed, self._float_rtol * masses), self._float_rtol
        )

    def _rough_tails(self, x: FloatArray) -> FloatArray:
        """The nearer tail, to a digit or so."""
        if self._needs_table(x.size):
            return self._body_table._tails(x).nearer
        inside, tails = self._is_inside(x), np.zeros(x.shape)
        if inside.any():
            tails[inside] = self._engine.own_tails(x[inside], Precision(0.1, _DIRECT_FLOOR))[0].nearer
        return tails

    def _is_inside(self, x: FloatArray) -> BoolArray:
        return (x >= self._engine.low) & (x < self._engine.high) & np.isfinite(x)

    @quietly
    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        shape, x = x.shape, x.ravel()
        inside = self._is_inside(x)
        p, errors = Probability.of(np.where(inside, 0.5, x >= self._engine.high)), np.where(inside, np.inf, 0.0)
        if self._needs_table(int(inside.sum())):
            p, errors = improved(p, errors, inside, *self._body_table._measured_tails(x[inside]))
        missed, thinnest = errors > wanted_in_tail(p, self.rtol, upper), [1.0]
        for engine, floor in self._attempts(thinnest):
            if len(
                rows := _affordable(missed, engine.cost * (1 if engine is self._engine else _SECOND_CHOICE))
                if np.isfinite(errors).all()
                else np.flatnonzero(missed)
            ):
                found = engine.tails(x[rows], Precision(self.rtol / 4, floor))
                p, errors = improved(p, errors, rows, *found)
            if not (missed := errors > wanted_in_tail(p, self.rtol, upper)).any():
                break
            thinnest.append(float(np.maximum(p.nearer, errors)[missed].min()))
        return p.reshape(*shape), errors.reshape(shape)

    @property
    def _body_table(self) -> Tabulated:
        """The far tails cost a table most, and hold the fewest points."""
        return self._table_to(Precision(self.rtol * TABLE_SHARE, TABLE_FLOOR), TABLE_FLOOR)

    def _needs_table(self, count: int) -> bool:
        """No table follows the steps of atoms that are not listed, so then the engine does as much as it can."""
        if self._engine.is_cheap_on_arrays:
            return False
        return count > _DIRECT_POINTS and count * self._engine.cost > (
            _TABLE_COST if self._atoms().are_all else _WORK_BUDGET
        )

    @quietly
    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        shape, x = x.shape, x.ravel()
        missed, thinnest = self._is_inside(x) & (not self._is_discrete), [1.0]
        values, errors = np.zeros(len(x)), np.where(missed, np.inf, 0.0)
        tails = cache(lambda: self._rough_tails(x))
        for engine, floor in self._attempts(thinnest) if missed.any() else []:
            if engine is self._engine or engine.cost < _DEAR:
                found = np.array(engine.density(x[missed], Precision(self.rtol, floor)))
                values[missed], errors[missed] = np.where(
                    found[1] < errors[missed], found, [values[missed], errors[missed]]
                )
            if (errors <= self.rtol * values).all():
                break
            usual = tails() / self._engine.length_at(x)
            if not (missed := errors > allowed_in_density(values, usual, self.rtol)).any():
                break
            thinnest.append(max(float(tails()[missed].min()), float(errors[missed].min()) * self._spread))
        return values.reshape(shape), errors.reshape(shape)

    @quietly
    def _measured_quantiles(self, p: Probability, slack: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        values: FloatArray = np.zeros(len(p.below))
        errors, slacks = np.full(len(values), np.inf), np.broadcast_to(slack, values.shape)
        rows = np.arange(len(values))
        # A table needs a panel for each break, which costs about as much as one search.
        if len(values) > max(_DIRECT_QUANTILES, min(len(self._breaks()), _DIRECT_POINTS)):
            # Tails that no level lies in would cost more than all the rest.
            reach = 1e3 ** math.floor(math.log(p.nearer.min() / 10, 1e3))
            table = self._table_to(Precision(self.rtol * TABLE_SHARE, max(reach, TABLE_FLOOR)), reach)
            values, low, high = table._quantile_range(p, table._measured_tails(table._quantiles(p))[1], slacks)
            errors = np.where(low == high, 0, np.maximum(values - low, high - values))
            missed = errors > self._allowed_in_quantile(values)
            rows = _affordable(missed & self._can_gain(0.5), max(_SEARCH_COST, 20 * self._engine.cost))
        for k in rows:
            values[k], errors[k] = self._quantile(p[k : k + 1], float(slacks[k]))._pair()
        return values, errors

    # Figures.

    def _quantile(self, level: Probability, slack: float = 0.0) -> Estimate:
        return self._best(
            lambda engine: quantile_of(engine, level, slack, self.rtol), float(level.nearer[0]), self._zero_scale
        )

    def _value_at_risk(self, level: fmpq) -> Estimate:
        if level not in self._known_quantiles:
            flat = quietly(start_of_flat)(self._engine, level)
            self._known_quantiles[level] = self._quantile(level_tails(level)) if flat is None else flat
        return self._known_quantiles[level]

    @quietly
    def _finite_shortfall(self, level: fmpq) -> Estimate:
        quantile, p = self._value_at_risk(level), level_tails(level)
        tail = float(p.above[0])

        def figure(engine: Engine) -> Estimate:
            scale = abs(quantile) or engine.spread
            doubt = engine.level_doubt(quantile, p, self.rtol) if quantile.error else 0.0
            for _ in range(2):
                result = shortfall(
                    quantile, engine.excess(float(quantile), tail, self.rtol / 2 * scale * tail), level, doubt
                )
                if result.error <= self.rtol * abs(result) or scale <= 2 * abs(result):
                    break
                scale = max(abs(result), self._zero_scale() / 2)
            return result

        return self._best(figure, tail, self._zero_scale, lambda engine: engine.offset_error(float(quantile)) / tail)

    @quietly
    def _finite_stop_loss(self, retention: float) -> Estimate:
        tail = float(self._measured_tails(np.array([retention]), upper=True)[0].above[0])

        def figure(engine: Engine) -> Estimate:
            rough, error = engine.excess(retention, tail, _GLANCE * max(tail, 1e-300) * engine.spread)
            if error > self.rtol * rough:
                rough, error = engine.excess(
                    retention, tail, max(self.rtol / 8, FINEST) * max(rough, error * _GLANCE, 1e-300)
                )
            return Estimate._around(rough, error + rough * (tail < _LOST_TAIL), self._kind)

        return self._best(figure, tail, far_error=lambda engine: engine.offset_error(retention))


def _affordable(missed: BoolArray, cost: float) -> IntArray:
    """The rows that have `missed`, unless they are too much work."""
    rows = np.flatnonzero(missed)
    return rows if len(rows) * cost <= _WORK_BUDGET or len(rows) <= _DIRECT_QUANTILES else rows[:0]
