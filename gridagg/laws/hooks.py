"""What every law supplies to other laws and to the engines. Nothing here checks its input or warns."""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import binary_rational, to_sympy
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.inputs.aliases import Value
from gridagg.laws.accuracy import DEFAULT_RTOL, ROUND_OFF_CEILING, Accuracy, Grade
from gridagg.laws.atoms import Atoms
from gridagg.laws.estimate import WIDE, Figure, as_estimate, sum_of
from gridagg.laws.parts import Part
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, Floats, IntArray, quietly, thinned
from gridagg.numerics.positions import Positions, just_below
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate

_DEPTH = 60.0
"""The logit out to which a tail is integrated."""
_TIE = 1e-6
"""Round-off may decide whether the cdf meets a level only if it is at most this share of the level's tail."""


class LawHooks(ABC):
    """A subclass states its `_accuracy` and its `_atoms`, and supplies the abstract methods. The rest follows."""

    _method_ids: tuple[str, ...] = ()
    """The entries of the list of methods that were used."""
    rtol: float = DEFAULT_RTOL
    _is_lenient = False
    """Whether `rtol` was left unset, so that it is an aim and no demand."""
    _is_sampled = False
    """Whether it rests on scrambled Sobol points."""
    _is_computed = False
    """Whether it rests on an engine, so that `_accuracy`, `_tails` and `_quantiles` cost a table."""
    _has_faint_atoms = False
    """Whether `_atoms` leaves out slight ones, which count as spread out and are within its error."""
    _tail_indices: tuple[float, float] = (math.inf, math.inf)
    """For the lower and the upper tail, the order from which moments are infinite."""
    _has_quick_quantiles = True
    """Whether `_quantiles` on a long array costs about as much as `_sample`."""
    _is_discrete: bool = False

    @abstractmethod
    def support(self) -> tuple[Value, Value]: ...

    @property
    @abstractmethod
    def _accuracy(self) -> Accuracy:
        """Of `_tails` and `_quantiles`. Whatever consumes the law inherits it."""

    @property
    def _grade(self) -> Grade:
        """The kind of `_accuracy`, without making a table."""
        return self._accuracy.kind

    @property
    def _figure_rtol(self) -> float:
        """Beyond this, a figure warns. It shows its own interval, so unasked only one that is wider than 1% does."""
        return WIDE / 2 if self._is_lenient else self.rtol

    @property
    def _float_rtol(self) -> float:
        """The same for a plain float, which has no other way to show its error."""
        return self._figure_rtol if self._is_sampled else self.rtol

    @property
    def _accuracy_at_low(self) -> Accuracy:
        """Of the cdf at the lower end, where it is one atom and needs no table."""
        return self._accuracy

    @abstractmethod
    def _atoms(self) -> Atoms:
        """The points that have mass."""

    @property
    def _has_plain_floats(self) -> bool:
        """Whether the hooks' floats meet `rtol` everywhere, ties at atoms included, so that none need be measured."""
        return self._accuracy.kind == "exact" or (self._accuracy.is_within(self.rtol) and not len(self._atoms()))

    def _tails(self, x: FloatArray) -> Probability:
        """The cdf and the survival function together."""
        return Probability(self._cdf(x), self._sf(x))

    def _tails_before(self, x: FloatArray) -> Probability:
        """P(X < x) and P(X >= x)."""
        return self._tails(np.where(self._atoms().mass(x) > 0, just_below(x), x))

    def _quantiles(self, p: Probability) -> FloatArray:
        """The lower quantile, from whichever side of `p` has the digits."""
        low, x = p.below <= 0.5, np.empty(p.below.shape)
        if low.any():
            x[low] = self._ppf(p.below[low])
        if not low.all():
            x[~low] = self._isf(p.above[~low])
        return x

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        """`_tails` as well as it can be had, and its error at each point. `upper` says if only one side is wanted."""
        p, (low, high) = self._tails(x), map(float, self.support())
        return p, self._accuracy.error(p) * ((x >= low) & (x < high))

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._pdf(x), np.zeros(x.shape)

    def _measured_quantiles(self, p: Probability, slack: Floats) -> tuple[FloatArray, FloatArray]:
        """Quantiles at a list of levels, each known to `slack`, and their errors."""
        value, low, high = self._quantile_range(p, self._accuracy.error(p), slack)
        return value, np.where(low == high, 0, np.maximum(value - low, high - value))

    def _quantile_range(self, p: Probability, error: FloatArray, slack: Floats = 0.0) -> tuple[FloatArray, ...]:
        """The quantiles, and the least and the greatest that they can be if the cdf is off by `error`."""
        moved = p.moved(np.array([[0], [-1], [1]]) * (error + slack))
        value, low, high = np.where(moved.above > 0, self._quantiles(moved), float(self.support()[1]))
        low = np.where(moved.below[1] > 0, low, float(self.support()[0]))
        is_met = (self._atoms().mass(low) > 0) & is_tie(error, p)
        value, high = np.where(is_met, low, [value.clip(low, high), high])
        if len(self._atoms()) and (first := self._atoms().points[0]) == self.support()[0]:
            # The lowest atom needs no table, so its mass may be better known than the rest.
            error = self._accuracy_at_low.error(p)
            surplus = Probability.of(self._atoms().masses[0]).surplus(p)
            is_first = surplus >= np.where(is_tie(error, p), -error - slack - EPSILON * p.below, error)
            value, low, high = np.where(is_first, first, [value, low, high])
        return value, low, high

    def _segments(self) -> list[Segment] | None:
        """The law as rising uniform segments and atoms, which the exact engine can add; None if it is not one."""
        return None

    def _parts(self, region: Region) -> list[Part] | None:
        """The law in formulas, if it has them. Where the order of its parts depends on symbols, `region` decides."""
        if (segments := self._segments()) is not None:
            return [Part(*map(to_sympy, segment)) for segment in segments]
        return None

    def _breaks(self) -> FloatArray:
        """The points at which the cdf jumps or bends, the finite ends of the support included."""
        points = np.r_[self._atoms().points, np.array(self.support(), dtype=float)]
        return np.unique(points[np.isfinite(points)])

    def _break_positions(self) -> Positions:
        """`_breaks`, with the digits that their sums need."""
        breaks, atoms = Positions.typed(self._breaks()), self._atoms()
        if not len(atoms):
            return breaks
        return Positions(
            breaks.nearest,
            np.where(atoms.mass(breaks.nearest) > 0, atoms.positions.nearest_to(breaks.nearest).rest, breaks.rest),
        )

    def _break_logits(self, most: int) -> FloatArray:
        """The logits of the levels at which the quantile function jumps or bends, thinned to `most`."""
        points = np.r_[self._breaks(), just_below(self._atoms().points)]
        logits = np.unique(self._tails(points).logit())
        return thinned(logits[np.isfinite(logits)], most)

    @cached_property
    def _spread(self) -> float:
        """A length over which most of the law lies; 0 only for a constant."""
        points = quietly(self._quantiles)(Probability.from_logit(np.array([[-2.0, -7, -25], [2, 7, 25]])))
        return float(next((gap for gap in points[1] - points[0] if gap > 0), 0.0))

    def _zero_scale(self) -> float:
        """What a figure that may be zero is compared with. Only where losses of both signs can cancel is there one."""
        return self._spread if self.support()[0] < 0 else 0.0

    def _allowed_in_quantile(self, x: FloatArray) -> FloatArray:
        return self.rtol * (np.abs(x) + self._zero_scale())

    def _usual_density(self, x: FloatArray) -> FloatArray:
        """The nearer tail at x, over the length in which that changes."""
        median = self._quantiles(Probability.of([0.5]))[0]
        return self._tails(x).nearer / (np.abs(x - median) + self._spread)

    def _excess(self, retention: float) -> tuple[float, float]:
        """E[max(X - retention, 0)] in floats, and its error."""
        value = as_estimate(self._stop_loss(binary_rational(retention)))
        return float(value), value.error

    def _lowest_area(self, tail: float) -> float:
        """About the area under the cdf up to this level."""
        return self._partial_moment(float(self._quantiles(Probability.of([tail]))[0]), 1, upper=False)[0]

    def _excess_within(self, retention: float, atol: float) -> tuple[float, float]:
        """`_excess`; a computed law works until its error is below `atol`."""
        return self._excess(retention)

    @quietly
    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        """E[max(X - start, 0)**k], or E[max(start - X, 0)**k] unless `upper`, and its error."""
        if k >= self._tail_indices[upper]:
            return math.inf, 0.0
        if k == 1 and upper:
            return self._excess(start)
        found = [self._integrated_power(start, k, upper)]
        if math.isinf(self.support()[upper]) and k < self._tail_indices[not upper]:
            # No integral reaches the end of a heavy tail, but the law's own moments hold all of it.
            terms = [as_estimate(self._moment(j))._times(math.comb(k, j) * (-start) ** (k - j)) for j in range(k + 1)]
            whole = sum_of(terms)._times(1 if upper else (-1) ** k)
            other, error = self._excess(start) if k == 1 else self._integrated_power(start, k, not upper)
            found.append((max(whole - (-1) ** k * other, 0), whole.error + error))
        return min(found, key=lambda pair: pair[1])

    @quietly
    def _limited_moment(
        self, start: float, width: float, k: int, upper: bool = True, atol: float | None = None
    ) -> tuple[float, float]:
        """`_partial_moment` with the excess capped at `width`. With k = 1 it is the limited expectation."""
        excess = self._excess if atol is None else partial(self._excess_within, atol=atol / 2)
        if math.isinf(width) or (float(self.support()[upper]) - start) * (1 if upper else -1) <= width:
            return excess(start) if k == 1 and upper else self._partial_moment(start, k, upper)
        found = []
        if k == 1 and upper and self._tail_indices[1] > 1:
            (near, error), (far, more) = excess(start), excess(start + width)
            found.append((min(max(near - far, 0), width), error + more + EPSILON * near))
            if found[0][1] <= (atol or (2 * self.rtol if self._is_computed else ROUND_OFF_CEILING) * found[0][0]):
                return found[0]
        return min([*found, self._integrated_power(start, k, upper, width)], key=lambda pair: pair[1])

    def _integrated_power(self, start: float, k: int, upper: bool, width: float = math.inf) -> tuple[float, float]:
        sign, ladder = 1 if upper else -1, Probability.from_logit(np.arange(-_DEPTH, _DEPTH + 1, 2))
        gaps = np.maximum(sign * (np.r_[self._quantiles(ladder), self._breaks(), start] - start), 0)
        gaps = np.unique(np.r_[gaps[gaps < width], width]) if width < math.inf else gaps

        def slopes(_: IntArray, gap: FloatArray) -> FloatArray:
            p = self._tails(start + sign * gap)
            return k * gap ** (k - 1) * np.array([p.above if upper else p.below, self._accuracy.error(p)])

        if not gaps.any():
            return 0.0, 0.0
        (value, inherited), (error, _) = integrate(slopes, gaps[None], ROUND_OFF_CEILING / 100)
        if width < math.inf:
            return float(value[0]), float(error[0] + inherited[0])
        # Past the last quantile, an endless tail is taken to go on as its index says.
        last = self._tails(start + sign * gaps.max(keepdims=True))
        beyond = last.nearer * gaps.max() ** k / (1 - k / self._tail_indices[upper])
        return float(value[0]), float((error + inherited + beyond * math.isinf(self.support()[upper]))[0])

    @abstractmethod
    def _pdf(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _cdf(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _sf(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _ppf(self, u: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _isf(self, q: FloatArray) -> FloatArray: ...

    def _mass(self, x: FloatArray) -> FloatArray:
        return self._atoms().mass(x)

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        # Half a step up keeps a draw of 0 from giving an infinite lower end.
        return self._ppf(np.maximum(rng.random(size), 2.0**-54))

    @abstractmethod
    def _value_at_risk(self, level: fmpq) -> Figure: ...

    @abstractmethod
    def _upper_quantile(self, level: fmpq) -> Figure: ...

    @abstractmethod
    def _expected_shortfall(self, level: fmpq) -> Figure: ...

    @abstractmethod
    def _stop_loss(self, retention: fmpq) -> Figure: ...

    @abstractmethod
    def _moment(self, k: int) -> Figure: ...

    @abstractmethod
    def _variance(self) -> Figure: ...


def is_tie(error: Floats, level: Probability) -> BoolArray:
    """Whether a cdf that is within `error` of `level` at an atom meets it up to round-off. That counts as met."""
    return error <= greatest_tie(level)


def greatest_tie(level: Probability) -> FloatArray:
    return np.minimum(ROUND_OFF_CEILING, _TIE * level.nearer)
