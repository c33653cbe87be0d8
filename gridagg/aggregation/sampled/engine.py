"""The figures of a node's total from scrambled Sobol points: by lines where the copula has them, and else by counts."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.goal import usual_budget
from gridagg.aggregation.numerical.engine import Engine, from_nearer
from gridagg.aggregation.sampled.atoms import on_short_decimals, repeated_totals
from gridagg.aggregation.sampled.elliptical import Aim, EllipticalSpace
from gridagg.aggregation.sampled.lines import ROOT_ERROR, Lines
from gridagg.aggregation.sampled.sampler import LAST_RUNG, PILOT, RUNG, Sample, Sampler
from gridagg.aggregation.sampled.sobol import SCRAMBLES, by_scramble, mean_and_error, refined
from gridagg.aggregation.sampled.spaces import Points
from gridagg.aggregation.sampled.tail_means import Caps
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, enclose
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray, Result, quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.stretch import Stretch

LINE_RATE, POINT_RATE = 0.8, 0.6
"""The powers of the number of points by which their errors are expected to fall."""
FIRST_COUNT = 256
"""Per scramble. With fewer, the spread between scrambles can miss a rare part of the tail."""
_LINE_PASSES = 3
"""What a root on a line costs, in points."""
_NEWTON_STEPS = 12
_ROUGH_SLOPE = 0.02
"""The secants behind a Newton step's density may be off by this share."""
_FEW_HITS = 10
_ROUGH_TAIL = 0.1
_WHOLE_TOLERANCE = 1.9
"""A stop-loss is asked for to half of what ES may have. Here each halving costs double, so it takes nearly all."""
_TABLE_SHARE = 0.4
"""Of the budget, for each long list of points. A table asks for several."""
_DENSITY_WIDTHS = (0.05, 0.2)
"""Of the nearer tail, on either side of a point, for a density from counts."""
_NARROW_BIAS = 1 / 4
"""Of the gap between those two densities. Where the density is smooth, the narrow one is off by a fifteenth of it."""
_BIAS_MARGIN = 4
"""Over the bias that a normal tail would have from the tables' error."""
BIAS_IN_DENSITY = 100
"""Times the bias of a chance. A density rests on the tables' slopes, which are less accurate than their values."""
_SPREAD_DOUBT = 3
"""Over the root of the number of hits: the share by which the spread between scrambles may itself be too small."""
_LINE_REACH = 8
"""In normal scores past its rung's. A line goes on at least so far."""


class Sampled(Engine):
    """`budget` is the work for one figure, in about nanoseconds."""

    cost = 4e4

    def __init__(self, copula: Copula, margins: Sequence[Law], budget: float, seed: int = 0) -> None:
        super().__init__(copula, margins)
        self.budget, self._seed, self._doubts = budget, seed, dict[float, float]()
        self._stretch = Stretch(self.low, self.high, self.centre, self.least_spread)

    @cached_property
    def sampler(self) -> Sampler:
        return quietly(Sampler)(self.copula, self.margins, self._seed)

    def has_lines(self, sign: int, k: int) -> bool:
        return self.low < self.high and isinstance(aim := self.sampler.rung(sign, k).proposal, Aim) and aim.has_lines

    def on_lines(self, sign: int, k: int, count: int, function: Callable[[Lines], FloatArray]) -> FloatArray:
        """Each scramble's mean of `function`, on a rung that `has_lines`."""
        sampler, aim = self.sampler, self.sampler.rung(sign, k).proposal
        assert isinstance(sampler.space, EllipticalSpace) and isinstance(aim, Aim)
        lines = partial(Lines, sampler.space, aim, stretch=self._stretch)
        return sampler.scrambles.means(count, 2 * sampler.dim, lambda n: function(lines(n)))

    def refined(self, attempt: Callable[[int], tuple[Result, float]], roots: float = 0, share: float = 1) -> Result:
        """On lines if each has so many `roots`, and else on points."""
        budgets = share * np.array([usual_budget(self.budget, self.copula.dim), self.budget])
        if roots:
            usual, most = budgets / (self.sampler.space.cost * SCRAMBLES * _LINE_PASSES * roots)
            return refined(attempt, FIRST_COUNT // (4 if roots > 4 else 2), usual, most, LINE_RATE)
        usual, most = map(self.sampler.most_points, budgets)
        return refined(attempt, FIRST_COUNT, usual, most, POINT_RATE)

    # Tails and densities.

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        def tails(sign: int, k: int, points: FloatArray, share: float) -> FloatArray:
            def attempt(count: int) -> tuple[FloatArray, float]:
                found = self._chances(sign, k, points, count)
                return found, float((found[1] / (precision.rtol * (found[0] + precision.floor))).max())

            return self.refined(attempt, len(points) * self.has_lines(sign, k), share)

        (nearer, errors), is_upper = self._by_rung(x, tails)
        # No tail is heavier than the margins allow under any copula.
        most = self._union_bounds(x, is_upper)
        errors = np.minimum(errors, np.maximum(nearer, most - nearer))
        return from_nearer(nearer, is_upper).moved(0), errors

    def _by_rung(
        self, x: FloatArray, work: Callable[[int, int, FloatArray, float], FloatArray]
    ) -> tuple[FloatArray, BoolArray]:
        """Values and errors. `work` gets the signed points of one rung, rising, and their share of the budget."""
        is_upper = x >= self.sampler.rung(1, 0).threshold
        signs, found = np.where(is_upper, 1, -1), np.empty((2, len(x)))
        rungs = np.array([self.sampler.rung_of(int(sign), sign * point) for sign, point in zip(signs, x, strict=True)])
        is_long = len(x) > LAST_RUNG
        keys = signs * (1 + (rungs - rungs % 2 if is_long else rungs))
        for key in np.unique(keys).tolist():
            rows = np.flatnonzero(keys == key)
            rows = rows[np.argsort(key * x[rows])]
            share = len(rows) / len(x) * (_TABLE_SHARE if is_long else 1)
            found[:, rows] = work(int(np.sign(key)), abs(key) - 1, np.sign(key) * x[rows], share)
        return found, is_upper

    def _chances(self, sign: int, k: int, x: FloatArray, count: int) -> FloatArray:
        """P(S > x) for the upper side, and P(S <= -x) for the lower, and their errors."""
        if self.has_lines(sign, k):
            means = self.on_lines(sign, k, count, lambda lines: np.array([lines.chance(point)[0] for point in x]))
            values, errors = mean_and_error(means)
            return np.array([values, errors + self.bias(k) * values + _beyond_lines(k)])
        sample = self.sampler.sample(sign, k, count)
        return self._counted(sample, sample.passing(x + sign * self.sampler.round_off(x)), k)

    def _counted(self, sample: Sample, counts: IntArray, k: int) -> FloatArray:
        values, errors = mean_and_error(sample.sums(counts))
        hits = np.nan_to_num(values**2 / sample.sums(counts, power=2).mean(axis=-1))
        # Where the total rests on one coordinate, all scrambles may agree on a count that is off by part of a point.
        errors = np.maximum(errors, SCRAMBLES / 2 * sample.weights[np.maximum(counts - 1, 0)])
        # The spread of a few hits is no guide. Then all that is known is that the tail is thinner than a well hit one.
        enough = min(_FEW_HITS * SCRAMBLES, len(sample.totals)) - 1
        is_rare = (hits < _FEW_HITS) & (counts <= enough)
        errors = np.where(
            is_rare, np.maximum(errors, sample.running[enough]), errors * (1 + _SPREAD_DOUBT / np.sqrt(hits))
        )
        return np.array([values, errors + self.bias(k) * values])

    def bias(self, k: int) -> float:
        """Of a chance, relative to it. A tail at the score z moves about z**2 times as much as the losses."""
        return ROOT_ERROR + _BIAS_MARGIN * (1 + (RUNG * k) ** 2) * self.sampler.space.table_error

    def _union_bounds(self, x: FloatArray, is_upper: BoolArray) -> FloatArray:
        tails = 10.0 ** -np.arange(1, 60)
        low, high = (
            np.array([self.enclosing(tail, tail) for tail in tails]).T if np.size(x) and self._is_far(x) else [[], []]
        )
        passed = np.where(is_upper, np.searchsorted(high, x, side="right"), np.searchsorted(-np.array(low), -x))
        return np.r_[1, tails][passed]

    def _is_far(self, x: FloatArray) -> bool:
        low, high = self._far_ends
        return bool(x.min() < low or x.max() > high)

    @cached_property
    def _far_ends(self) -> tuple[float, float]:
        return self.enclosing(1e-6, 1e-6)

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        def densities(sign: int, k: int, points: FloatArray, share: float) -> FloatArray:
            def attempt(count: int) -> tuple[FloatArray, float]:
                if self.has_lines(sign, k):
                    means = self.on_lines(sign, k, count, lambda lines: np.array([lines.at(p)[0] for p in points]))
                    found = np.array(mean_and_error(means))
                    found[1] += BIAS_IN_DENSITY * self.bias(k) * found[0]
                else:
                    found = self._counted_density(self.sampler.sample(sign, k, count), sign, points)
                return found, float(np.nan_to_num(found[1] / (precision.rtol * found[0])).max())

            return self.refined(attempt, 1.5 * len(points) * self.has_lines(sign, k), share)

        (values, errors), _ = self._by_rung(x, densities)
        if not (self.inherited.lower or self.inherited.upper):
            return values, errors + self.inherited.relative * values
        p = self.own_tails(x, Precision(_ROUGH_TAIL, precision.floor))[0]
        return values, errors + self.inherited_in_density(x, values, p)

    def _counted_density(self, sample: Sample, sign: int, x: FloatArray) -> FloatArray:
        """Over a narrow window, whose bias is judged by a wider one. Atoms are taken out."""
        tails = np.r_[0, sample.running][sample.passing(x)]
        room, found = np.minimum(sign * x - self.low, self.high - sign * x), []
        for share in _DENSITY_WIDTHS:
            widths = np.minimum(sample.reaching((1 - share) * tails) - x, x - sample.reaching((1 + share) * tails))
            widths = np.minimum(np.where(widths > 0, widths, share * self.least_spread), share * room)
            is_smooth = (
                self.atoms.mass(on_short_decimals(sign * sample.totals, self.sampler)) == 0 if len(self.atoms) else True
            )
            smooth = sample._replace(weights=sample.weights * is_smooth)
            ends = smooth.sums(sample.passing(np.r_[x - widths, x + widths])).reshape(2, len(x), -1)
            found.append(mean_and_error((ends[0] - ends[1]) / (2 * widths[:, None])))
        (narrow, error), (wide, _) = np.nan_to_num(found)
        return np.array([narrow, np.where(room > 0, error + _NARROW_BIAS * np.abs(wide - narrow), np.inf)])

    # Atoms.

    @cached_property
    def listed(self) -> Listed:
        found = total_atoms(self.copula, self.margins)
        return found if found.atoms.are_all else quietly(repeated_totals)(self.sampler, self.budget)

    def masses(self, x: FloatArray, rtol: float) -> FloatArray:
        """At each x, and their errors."""

        def masses(sign: int, k: int, points: FloatArray, share: float) -> FloatArray:
            def attempt(count: int) -> tuple[FloatArray, float]:
                sample, room = self.sampler.sample(sign, k, count), self.sampler.round_off(points)
                counts = sample.passing(np.r_[np.nextafter(points - room, -np.inf), points + room])
                values, errors = mean_and_error(np.subtract(*sample.sums(counts).reshape(2, len(points), -1)))
                nearby = sample.weights[
                    np.clip(counts[: len(points), None] + np.arange(-8, 8), 0, len(sample.weights) - 1)
                ]
                errors = errors + _FEW_HITS * nearby.mean(axis=1)
                return np.array([values, errors]), float((errors / (rtol * values)).max())

            return self.refined(attempt, share=share)

        return self._by_rung(x, masses)[0]

    # VaR and ES.

    @quietly
    def quantile(self, level: Probability, slack: float, rtol: float) -> Estimate:
        sign, tail = 1 if level.below[0] >= 0.5 else -1, float(level.nearer[0])
        k = min(round(-scipy.special.ndtri(tail) / RUNG), LAST_RUNG)
        inherited = float(self.inherited.error(level)[0]) + slack
        found = self._by_newton(sign, k, tail, inherited, rtol) if self.has_lines(sign, k) else None
        value, low, high, doubt = found or self._by_counts(sign, k, tail, inherited, rtol)
        value, (low, high) = sign * value, sorted([sign * low, sign * high])
        if low < high or not self._may_have_atoms:
            sway = float(self._sway(level.nearer)[0]) if self._swaying else 0.0
            room = sway + float(self.sampler.round_off(value)) + self.sampler.space.table_error * self.spread
            low, high = low - room, high + room
        least, most = self.enclosing(*(max(float(side[0]) - len(self.margins) * inherited, 0) for side in level.pair()))
        figure = enclose(min(max(value, least), most), [max(low, least), min(high, most)], self.kind)
        self._doubts[float(figure)] = doubt
        return figure

    @property
    def _may_have_atoms(self) -> bool:
        return not self.copula.has_density or all(len(m._atoms()) or not m._atoms().are_all for m in self.margins)

    def _allowed(self, value: float, rtol: float) -> float:
        return rtol * max(abs(value), 1e-3 * self.spread * (self.low < 0), 1e-300) / 1.05

    def _by_newton(self, sign: int, k: int, tail: float, inherited: float, rtol: float) -> tuple[float, ...] | None:
        """The signed quantile, its ends, and the error of the cdf there. None if the density is no guide."""
        place = [self.sampler.rung(sign, k).threshold]

        def attempt(count: int) -> tuple[tuple[float, ...] | None, float]:
            for _ in range(_NEWTON_STEPS):
                x = place[0]
                (chance, density), (error, noise) = mean_and_error(
                    self.on_lines(sign, k, count, partial(Lines.chance, x=x))
                )
                if not ((chance > 0 and 0 < 2 * noise < density < math.inf) or noise == 0 < density):
                    return None, math.inf
                logs, slope = math.log(chance / tail), float(self._stretch.slope(np.array(sign * x)))
                stretched = self._stretch.forward(np.array(sign * x)) + sign * np.clip(
                    logs * chance / density * slope, -2, 2
                )
                place[0] = sign * float(self._stretch.backward(stretched))
                doubt = error + self.bias(k) * tail + _beyond_lines(k)
                left = abs(chance - tail) * (_ROUGH_SLOPE + noise / density + abs(logs))
                if left <= doubt / 8:
                    own, whole = (
                        part * (1 + noise / density + 4 * part / tail) / density
                        for part in (doubt + left, doubt + left + inherited)
                    )
                    found = place[0], place[0] - whole, place[0] + whole, 2 * (doubt + left + inherited)
                    return found, own / max(self._allowed(place[0], rtol) - (whole - own), (whole - own) / 4)
            return None, 0.0

        attempt(PILOT // 2)
        return self.refined(attempt, roots=1)

    def _by_counts(self, sign: int, k: int, tail: float, inherited: float, rtol: float) -> tuple[float, ...]:
        def attempt(count: int) -> tuple[tuple[float, ...], float]:
            sample = self.sampler.sample(sign, k, count)
            x = sample.reaching(tail)
            room = float(self.sampler.round_off(x))
            tails, errors = self._counted(
                sample, sample.passing(np.array([np.nextafter(x - room, -np.inf), x + room])), k
            )
            # On an atom, each side of the jump has its own error. With nothing above, that is next to none.
            below, above = errors + inherited
            ends = sample.reaching(np.array([tail, tail + below, tail - above]))
            ends = np.where([False, tail + below >= sample.running[-1], tail <= above], [0, -np.inf, np.inf], ends)
            if self._may_have_atoms:
                ends = on_short_decimals(np.where(np.abs(ends - ends[0]) <= room, ends[0], ends), self.sampler)
            value, low, high = ends.tolist()
            doubt = 2 * max(below, above) + tails[0] - tails[1]
            return (value, low, high, doubt), max(value - low, high - value) / self._allowed(value, rtol)

        return self.refined(attempt)

    def level_doubt(self, quantile: Estimate, level: Probability, rtol: float) -> float:
        if float(quantile) not in self._doubts:
            return super().level_doubt(quantile, level, rtol)
        return self._doubts[float(quantile)]

    def tail_means(self, x: float, caps: Caps, k: int, count: int) -> FloatArray:
        """Each scramble's chance of a total above x, and in further rows each risk's mean on that event."""
        if self.has_lines(1, k):
            found = self.on_lines(1, k, count, lambda lines: lines.beyond(x, caps.levels, caps.may_offset))
        else:

            def means(points: Points) -> FloatArray:
                is_above = points.losses.sum(axis=0) > x + self.sampler.round_off(x)
                return by_scramble(np.vstack([is_above, caps.counted(points.losses, is_above)]) * points.weights)

            found = np.sum(list(self.sampler.mapped(1, k, count, means)), axis=0) / count
        found[1:] += caps.excesses[:, None]
        return found

    @quietly
    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        k, caps = self.sampler.rung_of(1, retention), Caps(self.margins, retention)

        def attempt(count: int) -> tuple[tuple[float, float], float]:
            means = self.tail_means(retention, caps, k, count)
            value, error = map(float, mean_and_error(means[1:].sum(axis=0) - retention * means[0]))
            chance, noise = map(float, mean_and_error(means[0]))
            if not noise < chance / 2:
                # Hardly a point lies out there, so only the margins bound it.
                error = max(error, value, caps.comonotone_excess())
            fixed = self.bias(k) * abs(value) + caps.errors(count * SCRAMBLES).sum()
            return (max(value, 0), error + fixed), error / max(_WHOLE_TOLERANCE * atol - fixed, fixed / 4, 1e-300)

        return self.refined(attempt, roots=1.6 * self.has_lines(1, k))


def _beyond_lines(k: int) -> float:
    """The chance past the end of a line."""
    return float(scipy.special.ndtr(-RUNG * k - _LINE_REACH))
