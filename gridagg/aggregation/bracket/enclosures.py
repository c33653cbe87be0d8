"""Proven bounds on a risk that is itself computed, so that a bracket need not trust its table."""

from abc import ABC, abstractmethod

import numpy as np

from gridagg.laws.accuracy import Kind, kind_of_bounds
from gridagg.laws.base import Law
from gridagg.laws.maps import Scaling
from gridagg.laws.transformed import Transformed
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.positions import just_below


class Enclosure(ABC):
    """With `up`, each bound is that of a larger loss: a lower cdf, and a higher stop-loss."""

    kind: Kind

    @abstractmethod
    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        """At rising points."""

    @abstractmethod
    def excess(self, retention: float, up: bool) -> float: ...


class Enclosable(ABC):
    @abstractmethod
    def _enclosure(self, rtol: float) -> Enclosure: ...


def own_enclosure(law: Law, rtol: float) -> Enclosure | None:
    """None where the law's own error must serve."""
    if isinstance(law, Transformed) and isinstance(law._map, Scaling):
        inner = own_enclosure(law._map.law, rtol)
        return inner and _Multiple(inner, law._map.law, float(law._map.exact))
    return law._enclosure(rtol) if isinstance(law, Enclosable) and law._is_computed else None


class WithinError(Enclosure):
    def __init__(self, law: Law) -> None:
        self._law, self.kind = law, kind_of_bounds([law._accuracy])

    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        p = self._law._tails(x)
        return p.moved(self._law._accuracy.error(p) * (-1 if up else 1)).below

    def excess(self, retention: float, up: bool) -> float:
        value, error = self._law._excess(retention)
        return value + error if up else max(value - error, 0)


class _Multiple(Enclosure):
    def __init__(self, inner: Enclosure, law: Law, factor: float) -> None:
        self._inner, self._law, self._factor, self.kind = inner, law, factor, inner.kind

    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        if self._factor > 0:
            return self._inner.cdf(x / self._factor, up)
        return 1 - self._inner.cdf(just_below(x / self._factor)[::-1], not up)[::-1]

    def excess(self, retention: float, up: bool) -> float:
        point = retention / self._factor
        if self._factor > 0:
            return self._factor * self._inner.excess(point, up)
        # By parity, with the mean as the stop-loss at the lower end.
        low = float(self._law.support()[0])
        if not np.isfinite(low) or point <= low:
            return 0.0 if point <= low or not up else np.inf
        x = np.linspace(low, point, 2**16)
        return -self._factor * float(self._inner.cdf(x, not up)[slice(1, None) if up else slice(-1)] @ np.diff(x))
