"""Many risks in one node: each is spread over a lattice, and they are added by FFT.

The error is of fourth order in the step wherever the *total* is smooth, however rough or narrow a margin is. The
total's atoms are left off the lattice and added exactly. Each octave of the total gets a lattice of its own, so
heavy tails cost little.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from gridagg.aggregation.convolution import convolution_work, convolve
from gridagg.aggregation.numerical.cubic_spreading import CubicSpreading
from gridagg.aggregation.numerical.cutoff import Cutoff
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.numerical.ripple import Ripple
from gridagg.aggregation.tree import each_once
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import ROUND_OFF_CEILING, Precision
from gridagg.laws.base import Law
from gridagg.laws.vouching import allowed_in_density
from gridagg.numerics.arrays import BoolArray, FloatArray
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import Positions, running_sums
from gridagg.numerics.probability import Probability

WORK_BUDGET = 2e7
MAX_STEPS = 2**18
_FIRST_STEPS = 64
_FEW_POINTS = 8
_STEPS_BEFORE_PAIRS = 2**14
"""Past this many steps, adding independent risks in pairs is quicker."""
_STEPS_AMONG_KINKS, _STEPS_ON_A_BREAK = 4096, 1024
_STENCIL = np.arange(-2, 4)
_ROUGH_ATOL = 1e-5
_EMPTY_TAIL = 1e-17
"""Past a tail that is this thin under any copula, no lattice is laid."""
_FOURTH_ORDER = 16
"""What halving the step divides the error by, where the total is smooth."""
_SLOW = 3
"""If halving the step divides the difference between two lattices by less, the total has a jump or a pole nearby."""
_HIDDEN_BY_JUMP = 4
"""At a jump, the lattice may be off by half of it, while two lattices differ nearby by as little as an eighth."""
Quantity = Literal["cdf", "excess", "density"]


@dataclass(frozen=True)
class Window:
    """One lattice of `steps` steps over `width`, without the total's listed atoms."""

    width: float
    steps: int
    lead: int
    values: dict[Quantity, FloatArray]
    """From index -lead on. The cdf is at k + 1/2. The stop-loss caps each margin `width` above its start."""
    round_off: float
    factor_error: float
    goal: float
    watched: tuple[float, float]

    def at(self, gaps: FloatArray, quantity: Quantity) -> FloatArray:
        """Quintic interpolation at these distances from the lattice's start."""
        places = gaps * (self.steps / self.width) + self.lead - 0.5 * (quantity == "cdf")
        index = np.floor(places).astype(int)
        offsets = (places - index)[..., None] - _STENCIL
        basis = [
            np.delete(offsets, j, axis=-1).prod(axis=-1) / np.delete(k - _STENCIL, j).prod()
            for j, k in enumerate(_STENCIL)
        ]
        values = self.values[quantity]
        return np.sum([values[index + k] * weight for k, weight in zip(_STENCIL, basis, strict=True)], axis=0)


class Lattice(Engine):
    """With `has_fallback`, what only a very fine lattice could resolve is left to that other method."""

    cost, is_cheap_on_arrays = 10, True

    def __init__(self, copula: Copula, margins: Sequence[Law], has_fallback: bool = False) -> None:
        super().__init__(copula, margins)
        self._has_fallback = has_fallback
        most_steps = _STEPS_BEFORE_PAIRS if has_fallback and copula.is_independence else MAX_STEPS
        if has_fallback and any(len(law.atoms()) > 1 for law in margins):
            most_steps = _STEPS_AMONG_KINKS
        self._pad = 26 + 2 * math.isqrt(len(margins))
        # Atoms are convolved a second time, to be left out.
        work = convolution_work(copula, len(set(map(id, margins)))) * (1 + all(len(law.atoms()) for law in margins))
        self._most_steps = int(np.clip(2 ** math.floor(math.log2(WORK_BUDGET / work)), 8 * _FIRST_STEPS, most_steps))
        self._windows: dict[tuple[int, int, bool], Window] = {}
        # A heavy lower tail cannot be followed far, or the lattice would be too coarse for the rest.
        self._cutoff = Cutoff(copula, margins, 8 * self.spread, self.spread * self._most_steps / 64)
        self._starts, self._start = self._cutoff.starts, self._cutoff.start

    @property
    def _least_gap(self) -> float:
        """Nearer to the start than this, a lattice cannot be laid in floats."""
        return max(1e-13 * abs(self._start), 1e-250 * self.spread, 1e-290)

    @cached_property
    def _ripple(self) -> Ripple:
        return Ripple.of(self.margins)

    def _window(self, octave: int, steps: int, atol: float, gaps: FloatArray, quantity: Quantity) -> Window:
        """A lattice whose integral over the factors meets `atol` around `gaps`."""
        key = octave, steps, quantity == "density"
        known = self._windows.get(key)
        is_watched = known and known.watched[0] <= gaps.min() and gaps.max() <= known.watched[1]
        if known and is_watched and (known.factor_error <= max(atol, known.round_off) or known.goal <= 4 * atol):
            return known
        width, lead, count = self.spread * 2.0**octave, self._pad, steps + self._pad
        step, risks = width / steps, dict[Any, CubicSpreading]()
        names = [(id(margin), self.copula.kinks(k).tobytes()) for k, margin in enumerate(self.margins)]
        for k, (name, margin) in enumerate(zip(names, self.margins, strict=True)):
            if name not in risks:
                start, kinks = self._starts[id(margin)], self.copula.kinks(k)
                risks[name] = CubicSpreading(margin, kinks, start, step, count + 2, steps, bool(len(self.atoms)))
        room = 0.03 * (self.spread + np.abs(gaps + self._start - self.centre).max())
        span = (gaps.min() - room, gaps.max() + room) if self.copula.factor_model() else (0.0, math.inf)
        if (known and not is_watched) or len(gaps) > _FEW_POINTS:
            # More points are likely to follow, so the whole octave is made ready for them.
            span, atol = (min(span[0], width / 2), math.inf), min(atol / 8, known.goal if known else 1)
        first, last = (int(np.clip(end / width, 0, 1) * steps) for end in span)
        zone = slice(lead + first - 6, lead + last + 7)

        def watched(masses: FloatArray, mean: Any) -> FloatArray:
            if quantity == "density":
                return masses[..., zone] * steps
            cdf = np.cumsum(masses, axis=-1)
            areas = np.asarray(mean)[..., None] + np.cumsum(cdf, axis=-1) - cdf
            return np.concatenate([cdf[..., zone], areas[..., zone] / steps], axis=-1)

        coarser = self._windows.get((octave, steps // 2, key[2]))
        least = 2 * coarser.round_off if coarser else 0
        found = convolve(
            self.copula, [risks[name] for name in names], LatticeTransform(count, lead), max(atol, least), watched
        )
        # Under a flat density, a plain running sum rounds the same way at every step.
        cdf = running_sums(found.masses)
        # Sums over a lattice differ from the integrals that they stand for by these second differences.
        values: dict[Quantity, FloatArray] = {
            "cdf": cdf + np.r_[0, np.diff(cdf, 2), 0] / 24,
            "excess": (found.mean - np.arange(-lead, count) + running_sums(cdf) - cdf + found.masses / 12) * step,
            "density": found.masses / step,
        }
        # The round-off of a running sum is that of its terms, added as noise.
        round_off = found.round_off * (math.sqrt(steps) if quantity == "density" else 1)
        self._windows[key] = Window(width, steps, lead, values, round_off, found.estimated_error, atol, span)
        return self._windows[key]

    def _first_steps(self, octave: int) -> int:
        """A lattice that spends most of its width on a lower tail needs more steps to see the rest."""
        width = self.spread * 2.0**octave
        seen = max(width - (self.centre - self._start), self.spread / math.sqrt(len(self.margins)), width / 1e6)
        seen = seen if width > 4 * (self.centre - self._start) else min(seen, self.spread)
        return int(np.clip(2 ** math.ceil(math.log2(8 * width / seen)), _FIRST_STEPS, self._most_steps // 4))

    def _octaves(self, gaps: FloatArray) -> Any:
        return np.ceil(np.log2(gaps) - np.log2(self.spread)).astype(int)

    def _refine(
        self, octave: int, gaps: FloatArray, tolerance: Callable[[FloatArray], FloatArray], quantity: Quantity
    ) -> tuple[FloatArray, FloatArray]:
        """Halve the step until three lattices agree around `gaps`. `tolerance` is a function of the values."""
        width, steps = self.spread * 2.0**octave, self._first_steps(octave)
        unit = {"cdf": 1.0, "excess": width, "density": 1 / width}[quantity]
        x = self._start + gaps
        cut_off = self._cutoff.excess_error(x[0]) if quantity == "excess" else self._cutoff.error(x) * unit

        def wanted(values: FloatArray) -> FloatArray:
            return np.maximum(tolerance(values), cut_off / 2)

        on_break = self._has_fallback and self._is_on_break(x, 2 * width / self._most_steps)
        rough = self._window(octave, steps, _ROUGH_ATOL, gaps, quantity)
        atol = max(float(wanted(rough.at(gaps, quantity)).min()) / unit / 4, rough.round_off)
        while True:
            windows = [self._window(octave, steps * 2**k, atol, gaps, quantity) for k in range(3)]
            values, fine = windows[2].at(gaps, quantity), windows[2]
            noise = unit * (fine.round_off + fine.factor_error)
            errors = self._differences(windows, gaps, quantity, noise) + self._unseen(windows[1], gaps, quantity)
            tighter = max(float(wanted(values).min()) / unit / 4, fine.round_off)
            is_met = errors <= np.maximum(wanted(values), 4 * noise)
            if tighter < atol / 2 and fine.factor_error > tighter:
                atol = tighter
            elif (is_met | (on_break & (fine.steps >= _STEPS_ON_A_BREAK))).all() or fine.steps >= self._most_steps:
                return values, errors + noise + cut_off
            else:
                steps *= 2

    def _is_on_break(self, x: FloatArray, room: float) -> BoolArray | bool:
        breaks = self.breaks()
        return len(breaks) > 1 and np.abs(Positions.typed(breaks).nearest_to(x).nearest - x) <= room

    def _differences(self, windows: list[Window], gaps: FloatArray, quantity: Quantity, noise: float) -> FloatArray:
        """The error of the finest of three lattices. Two may cross at a point by chance, but not all around it."""
        differences = []
        for coarse, fine in pairwise(windows):
            around = gaps[:, None] + coarse.width / coarse.steps * np.linspace(-2, 2, 9)
            differences.append(np.abs(fine.at(around, quantity) - coarse.at(around, quantity)).max(axis=1))
        before, last = differences
        # Beside a kink, the error depends on where between two points that falls, so it may seem to fall fast.
        is_slow = (last * _SLOW > before) & (last > noise)
        is_slow |= self._is_on_break(self._start + gaps, 2 * windows[2].width / windows[2].steps)
        return np.maximum(last * np.where(is_slow, _HIDDEN_BY_JUMP, 1), before / _FOURTH_ORDER)

    def _unseen(self, window: Window, gaps: FloatArray, quantity: Quantity) -> Any:
        """Lattices that are all coarser than the gaps between a margin's atoms agree in smoothing their ripple away."""
        step, (grain, share) = window.width / window.steps, self._ripple
        if step <= grain / 2 or not share:
            return 0.0
        density = np.abs(window.at(gaps + 2 * step, "cdf") - window.at(gaps - 2 * step, "cdf")) / (4 * step)
        return density * share * {"cdf": grain, "excess": grain**2, "density": 1.0}[quantity]

    def _in_octaves(
        self, gaps: FloatArray, tolerance: Callable[[BoolArray, FloatArray], FloatArray], quantity: Quantity
    ) -> FloatArray:
        """Values and errors. `tolerance` is given which of the gaps are meant, and their values."""
        found, octaves = np.empty((2, len(gaps))), self._octaves(gaps)
        middle = self._octaves(np.array(max(self.centre - self._start, self.spread)))
        for sign in (-1, 1):
            is_left = (octaves > middle) == (sign > 0)
            for octave in np.unique(octaves[is_left])[::sign]:
                rows = octaves == octave
                found[:, rows] = self._refine(int(octave), gaps[rows], partial(tolerance, rows), quantity)
                is_left &= ~rows
                if quantity != "cdf" or not is_left.any():
                    continue
                # Once a tail is spent, the octaves further out need no lattice.
                value, error = found[:, np.flatnonzero(rows)[np.argmax(sign * gaps[rows])]]
                end = (1 - self.atoms.total) * (sign > 0)
                left = abs(end - value) + error
                if abs(end - value) <= error <= ROUND_OFF_CEILING or (left <= tolerance(is_left, np.array(end))).all():
                    found[:, is_left] = [[end], [left]]
                    break
        return found

    @cached_property
    def _top(self) -> float:
        return self.enclosing(_EMPTY_TAIL, _EMPTY_TAIL)[1]

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        gaps, atoms = x - self._start, self.atoms.tails(x)
        inner = (gaps > self._least_gap) & (x < self._top)
        below = np.where(inner | self.atoms.are_all, atoms.below, self._lowest_mass * (x >= self.low))
        errors, known = np.where(x < self._top, self._cutoff.most_error, _EMPTY_TAIL * (x < self.high)), below[inner]

        def allowed(rows: BoolArray, rest: FloatArray) -> FloatArray:
            return precision.allowed(Probability.of(known[rows] + rest).moved(0))

        rest, errors[inner] = self._in_octaves(gaps[inner], allowed, "cdf")
        below[inner] += np.maximum(rest, 0)
        p = Probability.of(np.where(x < self._top, below, 1)).moved(0)
        # The lattice gives the cdf alone, so the upper tail is a difference.
        p = Probability(p.below, np.maximum(p.above, atoms.above))
        return p, errors + self.listed.accuracy.error(p)

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        gaps, lengths = x - self._start, np.abs(x - self.centre) + self.spread
        inner, found = (gaps > self._least_gap) & (x < self._top), np.zeros((2, len(x)))
        usual = (self.own_tails(x, Precision(0.1, precision.floor))[0].nearer / lengths)[inner]

        def allowed(rows: BoolArray, values: FloatArray) -> FloatArray:
            return allowed_in_density(values, usual[rows], precision.rtol / 2)

        found[:, inner] = self._in_octaves(gaps[inner], allowed, "density")
        found[1, ~inner] = (_EMPTY_TAIL + self._cutoff.most_error * (x < self._top))[~inner] / self.least_spread
        if (
            at_start := ~inner & (x >= self.low) & (gaps >= 0) & (x < self._top) & (self._cutoff.most_error == 0)
        ).any():
            found[0, at_start], found[1, at_start] = self._density_at_start(precision), 0
        return found[0].clip(min=0), found[1] + self.inherited.relative * found[0].clip(0, 1e300)

    def _density_at_start(self, precision: Precision) -> float:
        """Its limit from the right, which is 0 or infinite unless the density is the same at two small distances."""
        gaps = max(1e-9 * self.least_spread, 100 * self._least_gap) * np.array([1.0, 2.0])
        near, far = self._in_octaves(gaps, lambda _, values: precision.rtol * np.abs(values), "density")[0]
        is_nothing = near < precision.rtol / self.spread * 1e-3 or near < 0.99 * far
        return 0.0 if is_nothing else math.inf if near > 1.01 * far else float(2 * near - far)

    def guess(self, level: Probability) -> tuple[float, float]:
        value, step = super().guess(level)
        if value <= self._start or level.below[0] <= self._lowest_mass:
            return value, step
        octave, tried = int(self._octaves(np.array(value - self._start))), set[int]()
        while octave not in tried and len(tried) < 40:
            tried.add(octave)
            whole = self.spread * 2.0**octave * np.array([0.4, 1])
            window = self._window(
                octave, self._first_steps(octave), max(float(level.nearer[0]) * 1e-2, 1e-12), whole, "cdf"
            )
            gaps = (np.arange(window.steps + 1) + 0.5) * (window.width / window.steps)
            cdf = window.values["cdf"][window.lead :][: len(gaps)] + self.atoms.tails(self._start + gaps).below
            gap = np.interp(level.below[0], np.maximum.accumulate(cdf), gaps, right=1.5 * window.width)
            octave = int(self._octaves(np.array(gap)))
        return self._start + gap, window.width / window.steps / 8

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        gap = retention - self._start
        if gap <= self._least_gap:
            value, error, width = -gap, self._cutoff.excess_error(retention), 0.0
        else:
            octave = int(self._octaves(np.array(gap)))
            (value,), (error,) = self._refine(octave, np.array([gap]), lambda v: np.full(v.shape, atol / 2), "excess")
            value += np.maximum(retention - np.maximum(self.atoms.points, self._start), 0) @ self.atoms.masses
            error, width = error + self.listed.accuracy.greatest_error * gap, self.spread * 2.0**octave
        share = atol / 4 / len(self.margins)
        beyond = each_once(lambda margin: margin.excess_within(self._starts[id(margin)] + width, share), self.margins)
        return max(value + sum(part for part, _ in beyond), 0), error + sum(part for _, part in beyond)

    @cached_property
    def _lowest_mass(self) -> float:
        """The chance that every risk is at its least."""
        masses = np.array([[float(m.atoms().mass(np.array(float(m.support()[0])))) for m in self.margins]])
        return float(self.copula.chance(Probability.of(masses))[0])
