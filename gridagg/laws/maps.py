"""The monotone maps of a law: a multiple of it, and its upper part with another weight."""

import math

import numpy as np
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import rational, to_float, to_positions
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import EXACT, Accuracy, Precision
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, sum_of
from gridagg.laws.transformed import MonotoneMap, excess_of
from gridagg.numerics.arrays import HUGE, FloatArray, quietly
from gridagg.numerics.positions import Positions, just_below
from gridagg.numerics.probability import Probability


class Scaling(MonotoneMap):
    """``factor * X``, for a factor other than 0."""

    def __init__(self, law: Law, factor: fmpq) -> None:
        self.law, self.exact, self._factor = law, factor, to_float(factor)
        self._times, self._step = to_positions([factor])[0], 1 if factor > 0 else -1

    def __repr__(self) -> str:
        return f"{self._factor} * {self.law!r}"

    def of(self, law: Law) -> "Scaling":
        return Scaling(law, self.exact)

    def support(self) -> tuple[float, float]:
        low, high = sorted(self._image(np.array(self.law.support(), dtype=float)).tolist())
        return low, high

    def tail_indices(self) -> tuple[float, float]:
        low, high = self.law._tail_indices[:: self._step]
        return low, high

    def accuracy(self) -> Accuracy:
        return self.law._accuracy if self._factor > 0 else self.law._accuracy.mirrored()

    def accuracy_at_low(self) -> Accuracy:
        return self.law._accuracy_at_low if self._factor > 0 else self.accuracy()

    def atoms(self) -> Atoms:
        atoms = self.law._atoms()
        return Atoms.merged(atoms.positions * self._times, atoms.masses).blurred(atoms.blur * abs(self._factor))

    def breaks(self) -> FloatArray:
        return np.unique(self._breaks[1])

    @cached_property
    def _breaks(self) -> tuple[FloatArray, FloatArray]:
        """The law's breaks, and the nearest floats to their exact multiples."""
        breaks = self.law._break_positions()
        return breaks.nearest, (breaks * self._times).nearest

    def _image(self, x: FloatArray) -> FloatArray:
        return through(x, x * self._factor, *self._breaks, rising=self._factor > 0)

    def source_points(self, y: FloatArray) -> FloatArray:
        sources, images = (row[:: self._step] for row in self._breaks)
        x = through(y, y / self._factor, images, sources, rising=self._factor > 0)
        # An atom counts for the lower tail, which a negative factor makes the upper one.
        return x if self._factor > 0 else np.where(self.law._atoms().mass(x) > 0, just_below(x), x)

    def tails(self, y: FloatArray, p: Probability) -> Probability:
        return p if self._factor > 0 else p.complement()

    def tail_errors(self, y: FloatArray, p: Probability, errors: FloatArray) -> FloatArray:
        return errors

    def density_factor(self, y: FloatArray) -> FloatArray:
        return np.full(y.shape, 1 / abs(self._factor))

    def quantiles(self, p: Probability) -> FloatArray:
        if self._factor < 0:
            # The lower quantile of -X is the upper quantile of X, which is the lower one a float further on.
            p = Probability(np.where(p.above > 0, np.nextafter(p.above, 1), 0), np.nextafter(p.below, 0))
        return self._image(self.law._quantiles(p))

    def excess(self, retention: float, atol: float | None) -> tuple[float, float]:
        if self._factor < 0:
            return self.partial_moment(retention, 1, upper=True)
        value, error = excess_of(self.law, self._source(retention), atol and atol / self._factor)
        return self._factor * value, self._factor * error

    def partial_moment(self, start: float, k: int, upper: bool) -> tuple[float, float]:
        value, error = self.law._partial_moment(self._source(start), k, upper == (self._factor > 0))
        return abs(self._factor) ** k * value, abs(self._factor) ** k * error

    def _source(self, y: float) -> float:
        sources, images = (row[:: self._step] for row in self._breaks)
        return float(through(np.array(y), np.array(y / self._factor), images, sources, rising=self._factor > 0))

    def moment(self, k: int) -> Estimate:
        return as_estimate(self.law._moment(k))._times(to_float(self.exact**k))

    def variance(self) -> Estimate:
        return as_estimate(self.law._variance())._times(to_float(self.exact**2))


def through(x: FloatArray, rough: FloatArray, points: FloatArray, images: FloatArray, rising: bool) -> FloatArray:
    """`rough` values of a monotone map at x, mended so that it takes the rising `points` exactly to their `images`."""
    if not len(points):
        return rough
    passed, sign = np.searchsorted(points, x, side="right"), 1 if rising else -1
    at, fences = np.r_[-np.inf, points][passed], np.r_[-np.inf, sign * images, np.inf]
    between = np.maximum(np.minimum(sign * rough, just_below(fences[passed + 1])), -just_below(-fences[passed]))
    return np.where(np.isinf(x), rough, sign * np.where(x == at, fences[passed], between)) + 0.0


class UpperPart(MonotoneMap):
    """The law above `floor`, with its probabilities times a weight. What that leaves over is an atom at `floor`.

    With the share `at_floor` set aside, the weight is the rest. Without, it is what makes the part above a law.
    """

    def __init__(self, law: Law, floor: float, at_floor: fmpq | None = None) -> None:
        self.law, self._floor, self._at_floor = law, floor, at_floor

    def __repr__(self) -> str:
        return f"{self.law!r} from {self._floor:g} on"

    def of(self, law: Law) -> "UpperPart":
        part = UpperPart(law, self._floor, self._at_floor)
        if not part._cut.above:
            raise NoMethodError(f"The tail of {self.law!r} cannot be followed past the threshold {self._floor:g}.")
        return part

    def needs(self, precision: Precision) -> Precision:
        return precision._replace(floor=precision.floor * float(self._cut.above))

    @property
    def _cut(self) -> Probability:
        """The share of the law that is dropped, and the share that is kept."""
        return self._measured_cut[0]

    @cached_property
    def _measured_cut(self) -> tuple[Probability, FloatArray]:
        if self._at_floor is not None:
            return Probability.of(0.0), np.zeros(())
        return quietly(self.law._measured_tails)(np.array(self._floor))

    @cached_property
    def _shares(self) -> tuple[float, float]:
        """The mass set aside, and the weight."""
        if self._at_floor is None:
            return 0.0, 1 / float(self._cut.above)
        return to_float(self._at_floor), to_float(1 - self._at_floor)

    @property
    def factor_error(self) -> float:
        return float(self._measured_cut[1] / self._cut.above) if self._cut.below else 0.0

    def support(self) -> tuple[float, float]:
        low, high = map(float, self.law.support())
        if self.law._is_discrete and self._at_floor is None and len(atoms := self.atoms()):
            return float(atoms.points[0]), high
        return self._floor if self._at_floor else max(low, self._floor), high

    def tail_indices(self) -> tuple[float, float]:
        return math.inf, self.law._tail_indices[1]

    def accuracy(self) -> Accuracy:
        return self.law._accuracy.given(self._cut) if self._cut.below else self.law._accuracy

    def accuracy_at_low(self) -> Accuracy:
        if not self._at_floor:
            return self.accuracy()
        return self.law._accuracy_at_low if self.law._atoms().mass(np.array(self._floor)) else EXACT

    def atoms(self) -> Atoms:
        atoms, (aside, weight) = self.law._atoms(), self._shares
        kept = atoms.points > self._floor if self._at_floor is None else atoms.points >= self._floor
        positions = Positions.joined([Positions.typed([self._floor]), atoms.positions[kept]])
        return Atoms.merged(positions, np.r_[aside, weight * atoms.masses[kept]]).blurred(atoms.blur)

    def breaks(self) -> FloatArray:
        return np.unique(np.maximum(np.r_[self._floor, self.law._breaks()], self._floor))

    def source_points(self, y: FloatArray) -> FloatArray:
        return np.maximum(y, self._floor)

    def tails(self, y: FloatArray, p: Probability) -> Probability:
        aside, weight = self._shares
        below = np.clip(aside + weight * p.surplus(self._cut), 0, 1)
        return Probability(
            np.where(y < self._floor, 0.0, below), np.where(y < self._floor, 1.0, np.minimum(weight * p.above, 1))
        )

    def tail_errors(self, y: FloatArray, p: Probability, errors: FloatArray) -> FloatArray:
        is_inside = y > self._floor if self._at_floor is None else y >= self._floor
        return (self._shares[1] * errors + self.factor_error * p.above) * is_inside

    def density_factor(self, y: FloatArray) -> FloatArray:
        return self._shares[1] * (y >= self._floor)

    def quantiles(self, p: Probability) -> FloatArray:
        aside, weight = self._shares
        own = Probability(self._cut.below + np.maximum(p.below - aside, 0) / weight, p.above / weight).moved(0)
        is_start = np.where(p.below <= 0.5, p.below <= aside, p.above >= weight * self._cut.above)
        start = self.support()[0]
        return np.where(is_start, start, np.maximum(self.law._quantiles(own), start))

    def excess(self, retention: float, atol: float | None) -> tuple[float, float]:
        weight = self._shares[1]
        value, error = excess_of(self.law, max(retention, self._floor), atol and atol / weight)
        return weight * value + max(self._floor - retention, 0), weight * (error + self.factor_error * min(value, HUGE))

    def partial_moment(self, start: float, k: int, upper: bool) -> tuple[float, float] | None:
        return self._weighted(start, k)._pair() if upper and start >= self._floor else None

    def _weighted(self, start: float, k: int) -> Estimate:
        """E[(X - start)**k; X > start], times the weight."""
        if self._at_floor is not None and start == self._floor == 0:
            return as_estimate(self.law._moment(k))._times(self._shares[1])
        value, error = self.law._partial_moment(start, k)
        return Estimate._around(value, error + self.factor_error * value, "bound")._times(self._shares[1])

    def moment(self, k: int) -> Estimate:
        if k >= self.tail_indices()[1]:
            return as_estimate(math.inf)
        if self._at_floor is None and not self._cut.below:
            return as_estimate(self.law._moment(k))
        terms = (
            self._weighted(self._floor, j)._times(math.comb(k, j) * self._floor ** (k - j)) for j in range(1, k + 1)
        )
        return sum_of([self._floor**k, *terms])

    def variance(self) -> Estimate:
        if self.tail_indices()[1] <= 2:
            return as_estimate(math.inf)
        if self._cut.below:
            first, second = self._weighted(self._floor, 1), self._weighted(self._floor, 2)
            return sum_of([second, first._squared()._times(-1)])
        (aside, weight), mean = self._shares, sum_of([self.law._moment(1), -self._floor])
        return sum_of([as_estimate(self.law._variance())._times(weight), mean._squared()._times(aside * weight)])

    def segments(self) -> list[Segment] | None:
        if self._at_floor is None or (segments := self.law._segments()) is None:
            return None
        floor, weight = rational(self._floor), 1 - self._at_floor
        parts = [Segment(floor, floor, self._at_floor), *(s._replace(mass=s.mass * weight) for s in segments)]
        return [part for part in parts if part.mass]
