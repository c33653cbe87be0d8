"""The total under a grid whose weights are floats."""

import math

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import binary_rational, to_float
from gridagg.laws.accuracy import Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.delegation import BothTails
from gridagg.laws.estimate import Estimate, enclose
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.floating import FloatLaw, level_tails
from gridagg.laws.hooks import is_tie
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class FloatWeightLaw(FloatLaw, BothTails):
    """The exact law of the weights as stored, with the `accuracy` that those weights have."""

    def __init__(self, exact: PiecewiseLaw, accuracy: Accuracy) -> None:
        self._exact, self._stated_accuracy = exact, accuracy
        self._known_quantiles: dict[fmpq, Estimate] = {}
        self.method, self._method_ids, self._is_discrete = exact.method, exact._method_ids, exact._is_discrete

    def __repr__(self) -> str:
        return self._noted(repr(self._exact).strip("<>").replace("exact law", "floating-point law"))

    @property
    def _accuracy(self) -> Accuracy:
        return self._stated_accuracy

    def support(self) -> tuple[float, float]:
        low, high = self._exact.support()
        return float(low), float(high)

    def _atoms(self) -> Atoms:
        return self._exact._atoms()

    def _breaks(self) -> FloatArray:
        return self._exact._breaks()

    def _tails(self, x: FloatArray) -> Probability:
        return self._exact._tails(x)

    def _quantiles(self, p: Probability) -> FloatArray:
        return self._exact._quantiles(p)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return self._exact._pdf(x)

    def _value_at_risk(self, level: fmpq) -> Estimate:
        if level not in self._known_quantiles:
            self._known_quantiles[level] = self._quantile(level)
        return self._known_quantiles[level]

    def _quantile(self, level: fmpq) -> Estimate:
        p = level_tails(level)
        shift = binary_rational(float(self._stated_accuracy.error(p)[0]))
        low, value, high = (
            self._exact._float_quantile(min(max(level + k * shift, fmpq(0)), fmpq(1))) for k in (-1, 0, 1)
        )
        if is_tie(to_float(shift), p) and self._atoms().mass(np.array(low)):
            return Estimate(low, low, low, self._kind)
        return enclose(value, [math.nextafter(low, -math.inf), math.nextafter(high, math.inf)], self._kind)

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._excess_over(binary_rational(retention))

    def _stop_loss(self, retention: fmpq) -> Estimate:
        return self._figure(*self._excess_over(retention))

    def _excess_over(self, retention: fmpq) -> tuple[float, float]:
        value, (low, high) = float(self._exact.stop_loss(retention)), self.support()
        return value, self._error(value, max(high - max(to_float(retention), low), 0))

    def _moment(self, k: int) -> Estimate:
        low, high = self.support()
        value, largest = float(self._exact.moment(k)), max(-low, high) ** k
        # By Cauchy and Schwarz, an odd power of either sign is no larger on average than this.
        size = value if low >= 0 or k % 2 == 0 else math.sqrt(self._exact.moment(2 * k))
        return self._figure(value, self._error(size, 2 * largest))

    def _variance(self) -> Estimate:
        (low, high), value = self.support(), float(self._exact.var())
        return self._figure(value, self._error(value, (high - low) ** 2))

    def _error(self, size: float, variation: float) -> float:
        """Of the mean of a function, from its mean `size` and from how far it rises and falls over the support."""
        return self._stated_accuracy.relative * size + self._stated_accuracy.upper * variation
