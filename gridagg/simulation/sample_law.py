"""The law of a simulated total, with 95% intervals that hold for reordered samples.

The rows of one reordering are not independent, and their variance may be above or below that of
independent draws. So it is measured between independent reorderings, here called sections.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import describe, to_float
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError, warn
from gridagg.laws.accuracy import Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, enclose
from gridagg.laws.finite import FiniteLaw
from gridagg.numerics.arrays import FloatArray, blocks, quietly
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability
from gridagg.simulation.spread import MISS, half_width

MIN_TAIL_DRAWS = 50
MAX_MOMENT = 4
_PROBED_LEVELS = (0.1, 0.5, 0.9)


class Section:
    """What the intervals need of one reordering, in a few thousand numbers."""

    @quietly
    def __init__(self, ordered: FloatArray) -> None:
        self.size = len(ordered)
        # Every draw at either end, and one in a hundred further in: far finer than the noise between sections.
        steps = np.unique(np.geomspace(1, self.size, 100 * self.size.bit_length()).astype(int)) - 1
        ranks = np.union1d(steps, self.size - 1 - steps)
        self._points = ordered[ranks]
        self._beyond = self.size - np.searchsorted(ordered, self._points, side="right")
        gaps = np.r_[np.diff(ordered) * np.arange(self.size - 1, 0, -1), 0]
        self._excess = np.cumsum(gaps[::-1])[::-1][ranks]
        self.mean, centred = float(ordered.mean()), ordered - ordered.mean()
        squares = centred * centred
        self.central = [1.0, 0.0, *(float(power.mean()) for power in (squares, squares * centred, squares * squares))]

    def sf(self, x: float) -> float:
        i = int(np.searchsorted(self._points, x, side="right")) - 1
        is_exact = i >= 0 and (i == len(self._points) - 1 or self._beyond[i] - self._beyond[i + 1] <= 1)
        return (
            float(self._beyond[i] if is_exact else np.interp(x, self._points, self._beyond, left=self.size)) / self.size
        )

    def stop_loss(self, x: float) -> float:
        return float(np.interp(x, self._points, self._excess)) / self.size + max(float(self._points[0]) - x, 0)

    def moment(self, k: int, centre: float) -> float:
        return sum(math.comb(k, j) * self.central[j] * (self.mean - centre) ** (k - j) for j in range(k + 1))


class SampleLaw(Law):
    """The law of simulated totals. Its figures have confidence intervals.

    Attributes
    ----------
    values : ndarray
        The totals in rising order, each as likely as the next.
    """

    method = "sample reordering"
    _is_discrete = True
    rtol = math.inf

    def __init__(
        self, values: FloatArray, sections: Sequence[Section], risks: Sequence[Law], miss: float = MISS
    ) -> None:
        self._miss, self._errors = miss, round(-float(scipy.special.ndtri(miss / 2)), 2)
        self.values, self._sections, self._risks = values, sections, risks
        values.flags.writeable = False

    def __repr__(self) -> str:
        return f"<simulated law of {len(self.values):,} totals>"

    def _missing(self, chance: float) -> SampleLaw:
        """The same draws, with intervals that each miss with this chance."""
        return SampleLaw(self.values, self._sections, self._risks, chance)

    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def _accuracy(self) -> Accuracy:
        """That of independent draws, or what the sections show if more. Past the sample, the rule of three."""
        levels = Probability.of(_PROBED_LEVELS)
        shown = [self._margin(partial(Section.sf, x=x)) for x in self._quantiles(levels)] / np.sqrt(levels.nearer)
        noise, unseen = max(self._errors / math.sqrt(len(self.values)), *shown), -math.log(MISS) / len(self.values)
        return Accuracy("confidence", lower=unseen, upper=unseen, noise=noise)

    @property
    def _has_plain_floats(self) -> bool:
        """They are the sample's own frequencies and order statistics."""
        return True

    def _atoms(self) -> Atoms:
        return self._own_atoms

    @cached_property
    def _own_atoms(self) -> Atoms:
        points, counts = np.unique(self.values, return_counts=True)
        return Atoms(Positions.typed(points), counts / len(self.values))

    @cached_property
    def _tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        """Of the model. The sample has every moment, but a total that is built on it must not pretend to."""
        return min(risk._tail_indices[0] for risk in self._risks), min(risk._tail_indices[1] for risk in self._risks)

    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        if k == 1 and upper:
            return self._excess(start)
        return FiniteLaw(self._own_atoms, self._accuracy)._partial_moment(start, k, upper)

    def _limited_moment(
        self, start: float, width: float, k: int, upper: bool = True, atol: float | None = None
    ) -> tuple[float, float]:
        if math.isinf(width):
            return self._partial_moment(start, k, upper)
        return FiniteLaw(self._own_atoms, self._accuracy)._limited_moment(start, width, k, upper)

    def _excess(self, retention: float) -> tuple[float, float]:
        # With no draw above the retention, only the rule of three speaks.
        unseen = self._accuracy.upper * float(self.values[-1] - self._ppf(np.array(0.5)))
        return self._excess_over(retention), max(self._excess_margin(retention), unseen)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return np.zeros(x.shape)

    def _cdf(self, x: FloatArray) -> FloatArray:
        return np.searchsorted(self.values, x, side="right") / len(self.values)

    def _sf(self, x: FloatArray) -> FloatArray:
        return (len(self.values) - np.searchsorted(self.values, x, side="right")) / len(self.values)

    def _mass(self, x: FloatArray) -> FloatArray:
        return (np.searchsorted(self.values, x, side="right") - np.searchsorted(self.values, x)) / len(self.values)

    def _ppf(self, u: FloatArray) -> FloatArray:
        rank = np.rint(u * len(self.values))
        return self.values[(rank + (rank / len(self.values) < u) - 1).astype(int).clip(min=0)]

    def _isf(self, q: FloatArray) -> FloatArray:
        beyond = np.rint(q * len(self.values))
        return self.values[(len(self.values) - 1 - beyond + (beyond / len(self.values) > q)).astype(int).clip(min=0)]

    @quietly
    def _margin(self, statistic: Callable[[Section], float]) -> float:
        """Half the width of the interval for a mean over the draws."""
        values, sizes = np.array([(statistic(section), section.size) for section in self._sections]).T
        return float(np.nan_to_num(half_width(values, sizes, len(self.values), self._miss), nan=np.inf))

    def _mean_of(self, function: Callable[[FloatArray], FloatArray], start: int = 0) -> float:
        rest = self.values[start:]
        return math.fsum(float(function(rest[rows]).sum()) for rows in blocks(len(rest), 1)) / len(self.values)

    def _excess_over(self, x: float) -> float:
        return self._mean_of(lambda values: values - x, int(np.searchsorted(self.values, x, side="right")))

    def _value_at_risk(self, level: fmpq) -> Estimate:
        size, share = len(self.values), to_float(level)
        value = float(self.values[int((level * size).ceil()) - 1])
        # The interval for the cdf there, read back through the sample (Woodruff).
        margin = max(self._margin(partial(Section.sf, x=x)) for x in (value, np.nextafter(value, -np.inf)))
        if size * min(share, 1 - share) < MIN_TAIL_DRAWS:
            margin = max(margin, self._errors * math.sqrt(share * (1 - share) / size) + 1 / size)
        low, high = (math.ceil((share + side * margin) * size) - 1 for side in (-1, 1))
        ends = [sum(float(risk.support()[side]) for risk in self._risks) for side in (0, 1)]
        return enclose(
            value,
            [self.values[low] if low >= 0 else ends[0], self.values[high] if high < size else ends[1]],
            "confidence",
        )

    def _upper_quantile(self, level: fmpq) -> Estimate:
        lower, value = self._value_at_risk(level), float(self.values[int((level * len(self.values)).floor())])
        return enclose(value, [lower.lower, lower.upper], "confidence")

    def _expected_shortfall(self, level: fmpq) -> Estimate:
        var, tail = self._value_at_risk(level), to_float(1 - level)
        value, margin = var + self._excess_over(float(var)) / tail, self._excess_margin(float(var)) / tail
        figure = Estimate(value, max(value - margin, var.lower), value + margin, "confidence")
        return self._with_doubts(figure, tail, f"ES at {describe(level)}")

    def _stop_loss(self, retention: fmpq) -> Estimate:
        x = to_float(retention)
        figure = Estimate._around(self._excess_over(x), self._excess_margin(x), "confidence")
        return self._with_doubts(figure, self.sf(x), f"The stop-loss at {x:g}")

    def _excess_margin(self, x: float) -> float:
        # The sections may have seen nothing like this sample's largest loss.
        largest = self._errors * (float(self.values[-1]) - x) / len(self.values)
        return max(self._margin(lambda section: section.stop_loss(x)), largest)

    def _with_doubts(self, figure: Estimate, tail: float, name: str) -> Estimate:
        draws, index = tail * len(self.values), self._tail_indices[1]
        if index <= 1:
            warn(f"{name} is infinite, as a risk has an infinite mean. The sample's own figure means nothing.")
            return Estimate(figure, figure.lower, math.inf, "confidence")
        if round(draws) < MIN_TAIL_DRAWS:
            warn(f"{name} rests on {draws:.0f} draws in the tail, too few for its interval to hold. Draw more.")
        elif index <= 2 or self._is_heavy(tail, draws):
            warn(f"The tail is too heavy for the interval of {name} to hold in a simulation. Compute the figure.")
        return figure

    @quietly
    def _is_heavy(self, tail: float, draws: float) -> bool:
        """Whether, as far as the sample reaches, the risks' tails grow as fast as one with no variance (Pickands)."""
        p = Probability.of(min(tail, 0.5) / draws ** np.array([0, 0.5, 1])).complement()
        near, far = np.diff(np.sum([risk._quantiles(p) for risk in self._risks], axis=0))
        return bool(near > 0 and far / near > draws**0.25)

    def _moment(self, k: int) -> Estimate:
        return self._moment_about(k, 0.0)

    def _variance(self) -> Estimate:
        return self._moment_about(2, self._mean_of(np.asarray))

    def _moment_about(self, k: int, centre: float) -> Estimate:
        if k > MAX_MOMENT:
            raise NoMethodError(f"A simulated law has intervals for moments up to order {MAX_MOMENT}. Use its values.")
        if min(self._tail_indices) <= 2 * k:
            warn(f"The tails are too heavy for the interval of a moment of order {k} to hold.")
        value = self._mean_of(lambda values: (values - centre) ** k)
        return Estimate._around(value, self._margin(lambda section: section.moment(k, centre)), "confidence")
