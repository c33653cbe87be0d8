"""A random sum of claims on lattices: the count's generating function, applied to the claims' spectrum.

Atoms are added exactly, and so are the totals with a single claim that is on no atom: they keep that claim's kinks and
poles. The lattices carry the rest, as a survival function, so that a heavy tail keeps its digits far out.
"""

import math

import numpy as np

from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.atoms.sums import all_sums
from gridagg.aggregation.lines.claim_atoms import MOST_CLAIMS, NEGLIGIBLE, claim_atoms, ripples
from gridagg.aggregation.lines.claim_sizes import ClaimSizes
from gridagg.aggregation.lines.moments import compound_moment, compound_support, compound_tail_indices
from gridagg.aggregation.lines.narrow_claims import Echoes, echoes
from gridagg.aggregation.lines.spectra import ClaimLattice, total_on_lattice
from gridagg.aggregation.numerical.windows import Quantity, Window, Windowed
from gridagg.caching import cached_property
from gridagg.copulas.monotone import Alone
from gridagg.laws.accuracy import ROUND_OFF, ROUNDED, Accuracy, Precision
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.laws.estimate import Estimate, enclose
from gridagg.laws.vouching import allowed_in_density
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray, blocks, quietly, thinned
from gridagg.numerics.probability import Probability

_FIRST_STEPS, _ROUGH_STEPS, _MOST_STEPS = 128, 2**13, 2**18
_SCORES = 8
"""How many deviations out a tail may be, whose relative error is that many times a shift of its mean."""
_MOST_KINKS, _OCTAVES_AT_ONCE = 200, 5
_GLANCE, _NOT_WORTH_A_LATTICE = 1e-3, 0.02
_SECANT_STEPS, _NUDGES = 6, np.array([-1.0, 1.0])
_EMPTY_TAIL = 1e-40
"""Past a tail that is this thin, no lattice is laid."""
_TERM_ROUND_OFF = 4 * EPSILON
"""Of the terms that cancel: numbers near 1 in a low cdf, and the retention and the mean in a stop-loss."""


class CompoundLattice(Windowed):
    method, method_ids = "generating function of the count, by FFT", ("compound",)

    @quietly
    def __init__(self, counts: Counts, severity: Law, most_steps: int = _MOST_STEPS) -> None:
        super().__init__(Alone(), [severity])
        self._counts, self._severity, self._sizes = counts, severity, ClaimSizes(counts, severity)
        self.low, self.high = compound_support(counts, severity)
        lowest = self._sizes.enclosing(NEGLIGIBLE, 0.5)[0]
        fewest = counts.range(np.array([NEGLIGIBLE]))[0][0] * float(severity._tails(np.array(0.0)).above)
        self._is_far = lowest > 0 and (fewest > 3 * MOST_CLAIMS or not severity._atoms().points.any())
        self._start = lowest if self._is_far else min(lowest, 0.0)
        self.claims = claim_atoms(counts, severity, not self._is_far)
        self._most_steps = most_steps
        self._windows: dict[tuple[int, int], list[Window]] = {}

    # The scales of the total.

    def quantile_sum(self, p: Probability) -> FloatArray:
        return quietly(self._sizes.rough_quantiles)(p).clip(self.low, self.high)

    def enclosing(self, below: float, above: float) -> tuple[float, float]:
        low, high = quietly(self._sizes.enclosing)(below, above)
        return max(low, self.low, -1e300), min(high * (1 + ROUND_OFF), self.high, 1e300)

    @cached_property
    def spread(self) -> float:
        points = self.quantile_sum(Probability.from_logit(np.array([[-2.0, -7, -25], [2, 7, 25]])))
        return float(next((gap for gap in points[1] - points[0] if gap > 0), self._severity._spread or 1.0))

    @property
    def tail_indices(self) -> tuple[float, float]:
        return compound_tail_indices(self._counts, self._severity)

    def moment(self, k: int, is_central: bool) -> Estimate:
        return compound_moment(self._counts, self._severity, k, is_central)

    @cached_property
    def listed(self) -> Listed:
        return Listed(self.claims.atoms, Accuracy("bound", ROUND_OFF * (1 + self.claims.depth)))

    @cached_property
    def _corner_sums(self) -> FloatArray:
        """Where one spread claim is at a break, or two are."""
        own, shifts = self._severity._break_positions(), self.claims.shifts.positions
        if len(own) > _MOST_KINKS:
            return np.union1d(own.nearest, [0.0])
        pairs = thinned(np.unique(all_sums(own, own).nearest), _MOST_KINKS)
        return np.union1d(all_sums(shifts, own).nearest, np.r_[pairs, 0.0])

    @cached_property
    def inherited(self) -> Accuracy:
        own, count = self._severity._accuracy, max(self._sizes.typical_count, 1e-300)
        magnified = 1 + _SCORES * math.sqrt(count)
        claims = Accuracy(
            own.kind, own.relative * magnified, count * own.lower, count * own.upper, own.noise * magnified
        )
        return claims.on_either_side() + self._counts.accuracy.on_either_side() + ROUNDED

    @property
    def accuracy_at_low(self) -> Accuracy:
        own = self._severity._accuracy_at_low if self._severity._atoms().mass(np.array(0.0)) else Accuracy("exact")
        error = self._sizes.typical_count * own.greatest_error + self._counts.accuracy.greatest_error
        return Accuracy.absolute(self.kind, error) + self.listed.accuracy

    # Lattices.

    def _octaves(self, gaps: FloatArray) -> IntArray:
        """Far out, the total changes slowly, and one window serves several.

        A window that starts away from 0 must hold the total's body, or what lies before it would come round.
        """
        beyond = super()._octaves(gaps) - self._body_octave
        beyond = np.where(np.abs(beyond) > _OCTAVES_AT_ONCE, -(-beyond // _OCTAVES_AT_ONCE) * _OCTAVES_AT_ONCE, beyond)
        return self._body_octave + (np.maximum(beyond, 0) if self._start else beyond)

    @cached_property
    def _body_octave(self) -> int:
        return int(super()._octaves(np.array(max(self.centre - self._start, -self._start, self.spread))))

    def _first_steps(self, octave: int) -> int:
        seen = max(self.spread * 2.0**octave - (self.centre - self._start), self.spread)
        return int(
            np.clip(
                2 ** math.ceil(math.log2(16 * self.spread * 2.0**octave / seen)), _FIRST_STEPS, self._most_steps // 4
            )
        )

    def _window(self, octave: int, steps: int, atol: float, gaps: FloatArray, quantity: Quantity) -> Window:
        if (octave, steps) not in self._windows:
            width = self.spread * 2.0**octave
            lattice = ClaimLattice(self._severity, self._counts, self._start, width, steps)
            values, noises = total_on_lattice(lattice, self._counts, self.claims)
            self._windows[octave, steps] = [
                Window(width, steps, lattice.place, values, noise, 0.0, 0.0, (0, math.inf)) for noise in noises
            ]
        return self._windows[octave, steps][quantity == "density"]

    def _cut_off(self, x: FloatArray, quantity: Quantity, unit: float) -> float:
        return NEGLIGIBLE * unit * bool(self._start)

    @cached_property
    def _cdf_ends(self) -> tuple[float, float]:
        single = self.claims.shifts.total * (self.claims.share - self._own_atoms_mass)
        return min(single + self.claims.atoms.total - 1, 0.0), 0.0

    @property
    def _own_atoms_mass(self) -> float:
        return self.claims.share * (1 if self._severity._is_discrete else self.claims.sizes.total)

    def _unseen(self, window: Window, gaps: FloatArray, quantity: Quantity) -> FloatArray | float:
        """Narrow claims, and atoms that are not listed, leave ripples, which may be finer than the lattice."""
        step, has_faint = window.width / window.steps, self.claims.faint and quantity != "density"
        if not (has_faint or self._echoes):
            return 0.0
        density = np.abs(window.at(gaps + 2 * step, "cdf") - window.at(gaps - 2 * step, "cdf")) / (4 * step)
        integrals = ("density", "cdf", "excess").index(quantity)
        unseen = density * (self._echoes.ripple(self._start + gaps, step, integrals) if self._echoes else 0)
        if not has_faint:
            return unseen
        periods, heights = self._ripples
        height = heights[np.searchsorted(periods, 4 * step)]
        return unseen + np.minimum(density * height, self.claims.faint) * max(4 * step, height) ** (integrals - 1)

    @cached_property
    def _echoes(self) -> Echoes | None:
        return echoes(self._severity, self.claims.share)

    @cached_property
    def _ripples(self) -> tuple[FloatArray, FloatArray]:
        return ripples(self._counts, self.claims)

    def roughness(self) -> float:
        """About how far faint atoms take the cdf from any smooth curve, in the total's body."""
        gaps = np.maximum(self.quantile_sum(Probability.of([0.5, 0.9, 0.99])) - self._start, self.spread / 4)
        octave = int(self._octaves(gaps)[-1])
        windows = [self._window(octave, _ROUGH_STEPS * 2**k, 0.0, gaps, "cdf") for k in range(3)]
        return float((self._differences(windows, gaps, "cdf", 0.0) + self._unseen(windows[1], gaps, "cdf")).max())

    def _is_on_break(self, x: FloatArray, room: float) -> BoolArray | bool:
        return bool(self.claims.faint) or super()._is_on_break(x, room)

    # Figures.

    def _single_claims(self, x: FloatArray, is_density: bool = False) -> FloatArray:
        """The cdf and the survival function of the totals with one spread claim, or their density and its error."""
        shifts, own, found = self.claims.shifts, self._severity._atoms(), np.zeros((2, len(x)))
        for rows in blocks(len(x), len(shifts)) if len(shifts) and not self._severity._is_discrete else []:
            room = x[rows, None] - shifts.points
            if is_density:
                found[:, rows] = np.array(self._severity._measured_density(room)) @ shifts.masses
            else:
                found[:, rows] = np.subtract(self._severity._tails(room).pair(), own.tails(room).pair()) @ shifts.masses
        return found.clip(min=0)

    @cached_property
    def _top(self) -> float:
        return self.enclosing(0.5, _EMPTY_TAIL)[1]

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        gaps, rest = x - self._start, -self._cdf_ends[0]
        below, above = np.add(self.atoms.tails(x).pair(), self._single_claims(x))
        # Several claims are all small more rarely than one is.
        few = self._few_small_claims(x)
        inner = (
            (gaps > self._least_gap)
            & (x < self._top)
            & (few > precision.rtol * _NOT_WORTH_A_LATTICE * (np.minimum(below, above + rest) + precision.floor))
        )
        values, errors = np.where(x < self._top, -rest, 0.0), np.where(x < self._top, few * (gaps > 0), _EMPTY_TAIL)
        if inner.any():
            known = Probability(below[inner] + rest, above[inner])

            def allowed(rows: BoolArray, found: FloatArray) -> FloatArray:
                return precision.allowed(known[rows].moved(found))

            values[inner], errors[inner] = self._in_octaves(gaps[inner], allowed, "cdf")
        values = values.clip(-rest, 0)
        p = Probability(below + (rest + values), above - values).moved(0)
        is_difference = inner & (p.below < 0.5)
        left_out = NEGLIGIBLE * (x < self.high) * bool(self._start or len(self.claims.sizes))
        return p, errors + self.listed.accuracy.error(p) + _TERM_ROUND_OFF * is_difference + left_out

    def _few_small_claims(self, x: FloatArray) -> FloatArray:
        """At least the chance that the lattices carry up to x."""
        if self._start:
            return np.where(x - self._start > self._least_gap, 1.0, 0.0)
        small = (self._severity._tails(x).below - (1 - self.claims.share)).clip(0) + EPSILON * (self.claims.share < 1)
        return np.minimum((small / (self.claims.share or 1)) ** 2, 1) * -self._cdf_ends[0]

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        gaps, found = x - self._start, self._single_claims(x, is_density=True)
        inner = (gaps > self._least_gap) & (x < self._top)
        tails = self.own_tails(x, Precision(0.1, precision.floor))[0].nearer
        usual, known = (tails / self.length_at(x))[inner], found[0, inner]

        def allowed(rows: BoolArray, values: FloatArray) -> FloatArray:
            return allowed_in_density(values + known[rows], usual[rows], precision.rtol / 2)

        values, errors = self._in_octaves(gaps[inner], allowed, "density")
        found[:, inner] += [values, errors]
        return found[0].clip(min=0), found[1] + self.inherited.relative * found[0].clip(0, 1e300)

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        gap, count = retention - self._start, self._counts.mean
        if gap <= self._least_gap:
            mean = self.moment(1, is_central=False)
            return mean - retention, mean.error
        gaps = np.array([gap])
        octave = int(self._octaves(gaps)[0])
        (value,), (error,) = self._refine(octave, gaps, lambda v: np.full(v.shape, atol / 2), "excess")
        beyond, doubt = self._severity._excess_within(self.spread * 2.0**octave, atol / 4 / count)
        atoms, lost = self.atoms, self._counts.binomial_moment(1).error * abs(self.moment(1, False)) / count
        # The window's figure is of the total without its atoms.
        value += np.maximum(retention - atoms.points, 0) @ atoms.masses
        rounding = _TERM_ROUND_OFF * (
            abs(retention) * (1 + self.claims.depth) * bool(len(self.claims.sizes))
            + count * abs(float(self._severity._moment(1)))
        )
        error = error + count * doubt + lost * (self._counts.tail_index < math.inf) + rounding
        return max(value + count * beyond, 0), error

    def guess(self, level: Probability) -> tuple[float, float]:
        value, step = super().guess(level)
        if value <= self._start or level.below[0] <= self.atoms.mass(np.array(self.low)):
            return value, step
        octave, tried = int(self._octaves(np.array(value - self._start))), set[int]()
        while octave not in tried and len(tried) < 60:
            tried.add(octave)
            window = self._window(octave, self._first_steps(octave), 0.0, np.empty(0), "cdf")
            gaps = np.linspace(0, window.width, window.steps + 1)
            x = self._start + gaps
            above = self.atoms.tails(x).above + self._single_claims(x)[1] - window.at(gaps, "cdf")
            reached = np.maximum.accumulate(-np.log(np.maximum(above, 1e-300)))
            gap = float(np.interp(-math.log(level.above[0]), reached, gaps, right=1.5 * window.width))
            octave = int(self._octaves(np.array(max(gap, window.width / window.steps))))
        return self._start + gap, window.width / window.steps / 8

    def quantile(self, level: Probability, slack: float, rtol: float) -> Estimate | None:
        """Secant steps, until two near points are surely on either side of the level."""
        value, tolerance = self.guess(level)[0], _GLANCE
        for _ in range(_SECANT_STEPS):
            x = value + _NUDGES * rtol / 2 * abs(value)
            is_on_atom = np.ptp(np.searchsorted(self.atoms.points, x + _NUDGES * 1e-3 * abs(value))) > 0
            if is_on_atom or not max(self.low, self._start) < x[0] < x[1] < self.high:
                return None
            p, errors = self.tails(x, Precision(tolerance, 0.0))
            surplus = p.surplus(level)
            if not (rise := surplus[1] - surplus[0]) > 0:
                return None
            value = float(x[0] - surplus[0] / rise * (x[1] - x[0]))
            if (surplus * _NUDGES > errors + slack).all():
                # The cdf is all but straight between them.
                doubt = errors.max() + slack + rise * rise / level.nearer[0]
                half = 2 * doubt / rise * (x[1] - x[0]) + ROUND_OFF * abs(value)
                is_smooth = not np.any(self._is_on_break(x, x[1] - x[0]))
                return enclose(value, np.clip(value + _NUDGES * half, *x) if is_smooth else x, self.kind)
            tolerance = min(rise / 8 / float(level.nearer[0]), _GLANCE)
        return None
