"""Coordinates in which power tails are straight lines."""

import math

import numpy as np

from gridagg.numerics.arrays import FloatArray, Floats
from gridagg.numerics.probability import Probability


class Stretch:
    """A rising map from the support onto the whole line."""

    def __init__(self, low: float, high: float, centre: float, scale: float) -> None:
        self._low, self._high, self._centre, self._scale = low, high, centre, scale

    def forward(self, x: Floats) -> FloatArray:
        if math.isinf(self._low) and math.isinf(self._high):
            return np.arcsinh((x - self._centre) / self._scale)
        sides = ((1, x - self._low, self._low), (-1, self._high - x, self._high))
        return np.sum([sign * np.log(np.maximum(gap, 0)) for sign, gap, end in sides if math.isfinite(end)], axis=0)

    def backward(self, t: FloatArray) -> FloatArray:
        if math.isinf(self._high):
            return self._centre + self._scale * np.sinh(t) if math.isinf(self._low) else self._low + np.exp(t)
        if math.isinf(self._low):
            return self._high - np.exp(-t)
        p, length = Probability.from_logit(t), self._high - self._low
        return np.where(t < 0, self._low + length * p.below, self._high - length * p.above)

    def slope(self, x: FloatArray) -> FloatArray:
        if math.isinf(self._low) and math.isinf(self._high):
            return 1 / np.hypot(x - self._centre, self._scale)
        return 1 / (x - self._low) + 1 / (self._high - x)
