"""Laws that are not exact, but whose figures follow from their own functions."""

import math
from abc import abstractmethod

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import binary_rational, to_float
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, Kind
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, enclose
from gridagg.laws.hooks import greatest_tie
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.probability import Probability

_LONG_ARRAY = 200
_PAST_A_TIE = 3
"""A flat stretch may seem one error above its level, and a quantile's interval reaches one below. This clears both."""


def level_tails(level: fmpq) -> Probability:
    """A level and its complement, each rounded on its own."""
    return Probability(np.array([to_float(level)]), np.array([to_float(1 - level)]))


class FloatLaw(Law):
    """A law with quantiles and stop-loss values, from which VaR and ES follow with the errors that it states."""

    _claims_bounds = False
    """Whether its error is only round-off, and bounds were asked for."""

    @property
    def _kind(self) -> Kind:
        """Of its figures."""
        return "bound" if self._claims_bounds or self._grade == "exact" else self._grade

    @quietly
    def _value_at_risk(self, level: fmpq) -> Estimate:
        p = level_tails(level)
        value, low, high = (float(x[0]) for x in self._quantile_range(p, self._accuracy.error(p)))
        if math.isinf(value):
            raise NoMethodError("This quantile is too large for floats. Use a lower level, or a lighter tail.")
        if low == high and self._atoms().mass(np.array(low)):
            return self._atoms().figure(value, self._kind)
        return Estimate(value, low - ROUND_OFF * abs(low), high + ROUND_OFF * abs(high), self._kind)

    def _upper_quantile(self, level: fmpq) -> Estimate:
        return upper_quantile(self, level)

    def _expected_shortfall(self, level: fmpq) -> Estimate:
        quantile = self._value_at_risk(level)
        return shortfall(
            quantile, self._excess(float(quantile)), level, float(self._accuracy.error(level_tails(level))[0])
        )

    def _stop_loss(self, retention: fmpq) -> Estimate:
        x = to_float(retention)
        if x >= self.support()[1]:
            return self._figure(0.0)
        value, error = self._excess(x)
        rounding = math.ulp(x) if math.isfinite(x) and binary_rational(x) != retention else 0
        return self._figure(value, error + rounding * float(quietly(self._tails_before)(np.array([x])).above[0]))

    @abstractmethod
    def _excess(self, retention: float) -> tuple[float, float]: ...

    def _figure(self, value: float, error: float = 0.0) -> Estimate:
        return Estimate._around(value, error + ROUND_OFF * abs(value), self._kind)


class Smooth(FloatLaw):
    """A law whose cdf is dear. On a long array, each point takes only its nearer tail, unless there are atoms."""

    def _tails(self, x: FloatArray) -> Probability:
        if np.size(x) < _LONG_ARRAY or len(self._atoms()):
            return super()._tails(x)
        is_low, nearer = x <= self._middle, np.empty(x.shape)
        nearer[is_low], nearer[~is_low] = self._cdf(x[is_low]), self._sf(x[~is_low])
        return Probability(np.where(is_low, nearer, 1 - nearer), np.where(is_low, 1 - nearer, nearer))

    @cached_property
    def _middle(self) -> float:
        return float(self._ppf(np.array([0.5]))[0])


@quietly
def upper_quantile(law: Law, level: fmpq) -> Estimate:
    """From the lower quantile a little further on, past any level that the cdf meets up to round-off."""
    lower, p = as_estimate(law._value_at_risk(level)), level_tails(level)
    error = (
        greatest_tie(p) if law._is_computed else np.minimum(law._accuracy.error(p) + EPSILON * p.below, greatest_tie(p))
    )
    nudge = float((_PAST_A_TIE * error + ROUND_OFF * p.nearer)[0])
    further = as_estimate(law._value_at_risk(level + binary_rational(nudge)))
    breaks = law._breaks()
    # Past a gap, the law starts again at a break. The lower quantile's own interval may span that gap.
    passed = min(lower.upper + ROUND_OFF * abs(lower), float(lower) + law.rtol * (abs(lower) + law._spread))
    if len(starts := breaks[(breaks > passed) & (breaks <= further.upper)]):
        return enclose(float(starts[-1]), [min(further.lower, starts[-1]), further.upper], further.kind)
    is_apart = further.lower - lower.upper > law.rtol * abs(lower)
    return enclose(float(further if is_apart else lower), [lower.lower, further.upper], further.kind)


def shortfall(quantile: Estimate, excess: tuple[float, float], level: fmpq, level_error: float) -> Estimate:
    """ES from VaR and the stop-loss there. At `quantile`, the cdf is within `level_error` of `level`.

    ES is the least value of x + E[(X - x)+] / (1 - level), whose slope is the cdf's surplus over the level, over the
    tail. So an error in VaR barely moves it, and only upward.
    """
    tail = to_float(1 - level)
    value = quantile + excess[0] / tail
    figure = Estimate._around(value, excess[1] / tail + ROUND_OFF * max(abs(quantile), abs(value)), quantile.kind)
    if math.isinf(value):
        return figure
    # Past the true VaR the slope is at most 1. Short of it, there is no such limit.
    slope = level_error / tail
    drift = max((quantile - quantile.lower) * min(slope, 1), (quantile.upper - quantile) * slope) if slope else 0
    return Estimate(value, min(max(figure.lower - drift, quantile.lower), value), figure.upper, quantile.kind)
