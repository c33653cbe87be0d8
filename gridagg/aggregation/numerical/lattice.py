"""Many risks in one node: each is spread over a lattice, and they are added by FFT.

The error is of fourth order in the step wherever the *total* is smooth, however rough or narrow a margin is. The
total's atoms are left off the lattice and added exactly. Each octave of the total gets a lattice of its own, so
heavy tails cost little.
"""

import math
from collections.abc import Sequence

import numpy as np

from gridagg.aggregation.convolution import convolution_work, convolve
from gridagg.aggregation.numerical.cubic_spreading import CubicSpreading
from gridagg.aggregation.numerical.cutoff import Cutoff
from gridagg.aggregation.numerical.ripple import Ripple
from gridagg.aggregation.numerical.windows import Quantity, Window, Windowed
from gridagg.aggregation.tree import each_once
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.laws.vouching import allowed_in_density
from gridagg.numerics.arrays import BoolArray, FloatArray
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import running_sums
from gridagg.numerics.probability import Probability

WORK_BUDGET = 2e7
MAX_STEPS = 2**18
_FIRST_STEPS = 64
_STEPS_BEFORE_PAIRS = 2**14
"""Past this many steps, adding independent risks in pairs is quicker."""
_STEPS_AMONG_KINKS = 4096
_FINEST_AREA = 1e-14
"""Of a window's width. A stop-loss is about that large, so it cannot follow a thin lower tail below round-off."""
_EMPTY_TAIL = 1e-17
"""Past a tail that is this thin under any copula, no lattice is laid."""


class Lattice(Windowed):
    """With `has_fallback`, what only a very fine lattice could resolve is left to that other method."""

    def __init__(self, copula: Copula, margins: Sequence[Law], has_fallback: bool = False) -> None:
        super().__init__(copula, margins)
        self._has_fallback = has_fallback
        most_steps = _STEPS_BEFORE_PAIRS if has_fallback and copula._is_independence else MAX_STEPS
        if has_fallback and any(len(law._atoms()) > 1 for law in margins):
            most_steps = _STEPS_AMONG_KINKS
        self._pad = 26 + 2 * math.isqrt(len(margins))
        # Atoms are convolved a second time, to be left out.
        work = convolution_work(copula, len(set(map(id, margins)))) * (1 + all(len(law._atoms()) for law in margins))
        self._most_steps = int(np.clip(2 ** math.floor(math.log2(WORK_BUDGET / work)), 8 * _FIRST_STEPS, most_steps))
        self._windows: dict[tuple[int, int, bool], Window] = {}
        # A heavy lower tail cannot be followed far, or the lattice would be too coarse for the rest.
        self._cutoff = Cutoff(copula, margins, 8 * self.spread, self.spread * self._most_steps / 64)
        self._starts, self._start = self._cutoff.starts, self._cutoff.start

    @cached_property
    def _ripple(self) -> Ripple:
        return Ripple.of(self.margins)

    def _window(self, octave: int, steps: int, atol: float, gaps: FloatArray, quantity: Quantity) -> Window:
        """A lattice whose integral over the factors meets `atol` around `gaps`."""
        key = octave, steps, quantity == "density"
        known = self._windows.get(key)
        if known and known.serves(gaps, atol):
            return known
        width, lead, count = self.spread * 2.0**octave, self._pad, steps + self._pad
        step, risks = width / steps, dict[tuple[int, bytes], CubicSpreading]()
        names = [(id(margin), self.copula._kinks(k).tobytes()) for k, margin in enumerate(self.margins)]
        for k, (name, margin) in enumerate(zip(names, self.margins, strict=True)):
            if name not in risks:
                start, kinks = self._starts[id(margin)], self.copula._kinks(k)
                risks[name] = CubicSpreading(margin, kinks, start, step, count + 2, steps, bool(len(self.atoms)))
        room = 0.03 * (self.spread + np.abs(gaps + self._start - self.centre).max())
        span = (gaps.min() - room, gaps.max() + room) if self.copula._factor_model() else (0.0, math.inf)
        asked = atol
        if (known and not known.is_watched(gaps)) or np.ptp(gaps) >= width / 2:
            # More points are likely to follow, so the whole octave is made ready for them.
            span, atol = (min(span[0], width / 2), math.inf), min(atol / 2, known.goal if known else 1)
        coarser, rule = self._windows.get((octave, steps // 2, key[2])), None
        if coarser and coarser.rule and quantity != "density" and coarser.serves(gaps, asked):
            # A coarser lattice is the rougher function of the factor, so its nodes do for this one.
            rule, span, atol = coarser.rule, coarser.watched, coarser.goal
        first, last = (int(np.clip(end / width, 0, 1) * steps) for end in span)
        zone = slice(lead + first - 6, lead + last + 7)

        def watched(masses: FloatArray, mean: FloatArray) -> FloatArray:
            cdf = np.cumsum(masses, axis=-1)
            if quantity == "density":
                # Over a factor the density is a bump that the nodes can all miss. The cdf is a step, which they cannot.
                return np.concatenate([masses[..., zone] * steps, cdf[..., zone]], axis=-1)
            areas = np.asarray(mean)[..., None] + np.cumsum(cdf, axis=-1) - cdf
            return np.concatenate([cdf[..., zone], areas[..., zone] * (min(atol / _FINEST_AREA, 1) / steps)], axis=-1)

        least = 2 * coarser.round_off if coarser else 0
        found = convolve(
            self.copula, [risks[name] for name in names], LatticeTransform(count, lead), max(atol, least), watched, rule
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
        self._windows[key] = Window(
            width, steps, lead, values, round_off, found.estimated_error, atol, span, found.rule
        )
        return self._windows[key]

    def _first_steps(self, octave: int) -> int:
        """A lattice that spends most of its width on a lower tail needs more steps to see the rest."""
        width = self.spread * 2.0**octave
        seen = max(width - (self.centre - self._start), self.spread / math.sqrt(len(self.margins)), width / 1e6)
        seen = seen if width > 4 * (self.centre - self._start) else min(seen, self.spread)
        return int(np.clip(2 ** math.ceil(math.log2(8 * width / seen)), _FIRST_STEPS, self._most_steps // 4))

    def _cut_off(self, x: FloatArray, quantity: Quantity, unit: float) -> FloatArray | float:
        if quantity == "excess":
            return self._cutoff.excess_error(x[0]) + _FINEST_AREA * unit
        return self._cutoff.error(x) * unit

    @property
    def _cdf_ends(self) -> tuple[float, float]:
        return 0.0, 1 - self.atoms.total

    def _unseen(self, window: Window, gaps: FloatArray, quantity: Quantity) -> FloatArray | float:
        """Lattices that are all coarser than the gaps between a margin's atoms agree in smoothing their ripple away."""
        step, (grain, share) = window.width / window.steps, self._ripple
        if step <= grain / 2 or not share:
            return 0.0
        density = np.abs(window.at(gaps + 2 * step, "cdf") - window.at(gaps - 2 * step, "cdf")) / (4 * step)
        return density * share * {"cdf": grain, "excess": grain**2, "density": 1.0}[quantity]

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
        gaps, lengths = x - self._start, self.length_at(x)
        inner, found = (gaps > self._least_gap) & (x < self._top), np.zeros((2, len(x)))
        p = self.own_tails(x, Precision(0.1, precision.floor))[0]
        usual = (p.nearer / lengths)[inner]

        def allowed(rows: BoolArray, values: FloatArray) -> FloatArray:
            return allowed_in_density(values, usual[rows], precision.rtol / 2)

        found[:, inner] = self._in_octaves(gaps[inner], allowed, "density")
        found[1, ~inner] = (_EMPTY_TAIL + self._cutoff.most_error * (x < self._top))[~inner] / self.least_spread
        if (
            at_start := ~inner & (x >= self.low) & (gaps >= 0) & (x < self._top) & (self._cutoff.most_error == 0)
        ).any():
            found[0, at_start], found[1, at_start] = self._density_at_start(precision), 0
        return found[0].clip(min=0), found[1] + self.inherited_in_density(x, found[0], p)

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
            cdf = window.values["cdf"][self._pad :][: len(gaps)] + self.atoms.tails(self._start + gaps).below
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
        beyond = each_once(lambda margin: margin._excess_within(self._starts[id(margin)] + width, share), self.margins)
        return max(value + sum(part for part, _ in beyond), 0), error + sum(part for _, part in beyond)

    @cached_property
    def _lowest_mass(self) -> float:
        """The chance that every risk is at its least."""
        masses = np.array([[float(m._atoms().mass(np.array(float(m.support()[0])))) for m in self.margins]])
        return float(self.copula._chance(Probability.of(masses))[0])
