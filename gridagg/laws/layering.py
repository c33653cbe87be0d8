"""A layer of reinsurance as a monotone map of a law. Each flat stretch of the layer makes an atom."""

import math

import numpy as np

from gridagg.algebra.boxes import Segment
from gridagg.algebra.layers import Layer
from gridagg.algebra.rationals import to_positions
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.laws.accuracy import Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, sum_of
from gridagg.laws.maps import through
from gridagg.laws.transformed import MonotoneMap
from gridagg.numerics.arrays import HUGE, FloatArray, quietly
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability


class Layering(MonotoneMap):
    def __init__(self, law: Law, layer: Layer) -> None:
        self.law, self.layer = law, layer

    def __repr__(self) -> str:
        return f"a layer of {self.law!r}"

    def of(self, law: Law) -> "Layering":
        return Layering(law, self.layer)

    def support(self) -> tuple[float, float]:
        low, high = self.image(np.array(self.law.support(), dtype=float)).tolist()
        return low, high

    def tail_indices(self) -> tuple[float, float]:
        low, high = (
            index if self.layer.slopes[-side] else math.inf for side, index in enumerate(self.law._tail_indices)
        )
        return low, high

    def accuracy(self) -> Accuracy:
        return self.law._accuracy

    def atoms(self) -> Atoms:
        own, (low, high, values) = self.law._atoms(), self._flats
        kept = ~((own.points[:, None] > low) & (own.points[:, None] <= high)).any(axis=1)
        ends = np.r_[low, high]
        p = quietly(self.law._measured_tails)(ends)[0] if self.law._is_computed else quietly(self.law._tails)(ends)
        masses = np.maximum(p[len(low) :].surplus(p[: len(low)]), 0)
        positions = Positions.joined([values, self.layer.exact_image(own.positions[kept])])
        return Atoms.merged(positions, np.r_[masses, own.masses[kept]]).blurred(own.blur)

    @cached_property
    def _flats(self) -> tuple[FloatArray, FloatArray, Positions]:
        rows = np.flatnonzero([not slope for slope in self.layer.slopes])
        ends = self.layer.ends[0]
        return ends[rows], ends[rows + 1], to_positions(self.layer.intercepts[i] for i in rows)

    def breaks(self) -> FloatArray:
        low, high = self.support()
        return np.unique(self._breaks[1].clip(low, high))

    @cached_property
    def _breaks(self) -> tuple[FloatArray, FloatArray]:
        """The law's breaks and the layer's knots, and the nearest floats to their exact values."""
        breaks = Positions.joined([to_positions(self.layer.knots), self.law._break_positions()])
        points, rows = np.unique(breaks.nearest, return_index=True)
        return points, np.maximum.accumulate(self.layer.exact_image(breaks[rows]).nearest)

    def image(self, x: FloatArray) -> FloatArray:
        rough = self.layer.image(x)
        if not self._has_atoms:
            return rough
        return np.where(self.layer.rate(x) > 0, through(x, rough, *self._breaks, rising=True), rough)

    def source_points(self, y: FloatArray) -> FloatArray:
        rough = self.layer.source(y)
        if not self._has_atoms:
            return rough
        return np.where(np.isinf(rough), rough, through(y, rough, *self._breaks[::-1], rising=True))

    @cached_property
    def _has_atoms(self) -> bool:
        return bool(len(self.law._atoms()))

    def tails(self, y: FloatArray, p: Probability) -> Probability:
        return p

    def tail_errors(self, y: FloatArray, p: Probability, errors: FloatArray) -> FloatArray:
        return errors

    @quietly
    def density_factor(self, y: FloatArray) -> FloatArray:
        rates = self.layer.rate(self.source_points(y))
        return np.where(rates > 0, 1 / rates, 0)

    def quantiles(self, p: Probability) -> FloatArray:
        return self.image(self.law._quantiles(p))

    def excess(self, retention: float, atol: float | None) -> tuple[float, float]:
        return self.limited_moment(retention, math.inf, 1, True, atol)

    def partial_moment(self, start: float, k: int, upper: bool) -> tuple[float, float]:
        return self.limited_moment(start, math.inf, k, upper)

    def limited_moment(
        self, start: float, width: float, k: int, upper: bool, atol: float | None = None
    ) -> tuple[float, float]:
        """A sum over the slopes that lie past `start`, with no term below zero."""
        sign, slopes = 1 if upper else -1, self.layer.rising()
        lead = min(max(sign * (float(self.layer.ends[1][0 if upper else -1]) - start), 0), width)
        terms = [as_estimate(lead**k)]
        for slope in slopes:
            (near, far), edge = (slope.bottom, slope.top)[::sign], (slope.high, slope.low)[upper]
            offset = max(sign * (near - start), 0)
            if (rise := min(sign * (far - start), width) - offset) > 0:
                x = edge if sign * (near - start) >= 0 else float(self.source_points(np.array(start)))
                for j in range(1 if offset else k, k + 1):
                    value, error = self.law._limited_moment(x, rise / slope.rate, j, upper, atol and atol / len(slopes))
                    # The point x was rounded.
                    error += j * math.ulp(x) * min(value, HUGE) ** (1 - 1 / j) * self._tail(x, upper) ** (1 / j)
                    weight = math.comb(k, j) * offset ** (k - j) * slope.rate**j
                    terms.append(Estimate._around(value, error, "bound")._times(weight))
        return sum_of(terms)._pair()

    def _tail(self, x: float, upper: bool) -> float:
        """At most. The error of a computed law is far above any that this is needed for."""
        return 0.0 if self.law._is_computed else float(self.law._tails(np.array(x)).pair()[upper])

    def moment(self, k: int) -> Estimate:
        lower, upper = (Estimate._around(*self.partial_moment(0.0, k, side), "bound") for side in (False, True))
        if k % 2 and math.isinf(lower) and math.isinf(upper):
            raise InputError(f"{self!r} has no moment of order {k}: both of its tails are too heavy.")
        return sum_of([upper, lower._times((-1) ** k)])

    def variance(self) -> Estimate:
        if min(self.tail_indices()) <= 2:
            return as_estimate(math.inf)
        mean = self.moment(1)
        sides = [Estimate._around(*self.partial_moment(float(mean), 2, side), "bound") for side in (False, True)]
        return sum_of([*sides, Estimate._around(0, mean.error**2, "bound")])

    def segments(self) -> list[Segment] | None:
        return None if (segments := self.law._segments()) is None else self.layer.of_segments(segments)
