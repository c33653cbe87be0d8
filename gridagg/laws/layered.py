"""A law after a layer of reinsurance. Each flat stretch of the layer makes an atom."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.layers import Layer
from gridagg.algebra.rationals import to_positions, to_sympy
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.laws.accuracy import ROUND_OFF, Accuracy, Precision
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, enclose, sum_of
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.floating import level_tails, shortfall
from gridagg.laws.maps import through
from gridagg.laws.margins.histogram import SegmentLaw
from gridagg.laws.parts import Part, X
from gridagg.laws.transformed import MonotoneMap, Transformed
from gridagg.laws.vouching import meets, vouch_for_floats
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_NEAR_ZERO = 1e-3


def layered(law: Law, layer: Layer) -> Law:
    """Exact if `law` is a spline."""
    if isinstance(law, SegmentLaw):
        return SegmentLaw(layer.of_segments(law._segments()))
    if isinstance(law, PiecewiseLaw):
        found = PiecewiseLaw(layer.of_spline(law._spline), law.method)
        found._method_ids = law._method_ids
        return found
    return Layered(Layering(law, layer))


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
                    error += j * math.ulp(x) * min(value, 1e300) ** (1 - 1 / j) * self._tail(x, upper) ** (1 / j)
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


class Layered(Transformed):
    """Its figures are the inner law's own, so that a computed one needs no table for them."""

    _map: Layering

    def __init__(self, layering: Layering) -> None:
        super().__init__(layering)
        inner = layering.law
        self._has_quick_quantiles = inner._has_quick_quantiles
        self._is_discrete = inner._is_discrete or self.support()[0] == self.support()[1]

    @property
    def method(self) -> str:  # type: ignore[override]
        return (
            "a layer of the given law"
            if self._map.law.method == Law.method
            else f"{self._map.law.method}, then a layer"
        )

    @property
    def _method_ids(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._map.law._method_ids

    def __repr__(self) -> str:
        return self._noted(f"law after reinsurance, by {self.method}")

    def _as_margin(self, precision: Precision) -> Law:
        margin = self._map.law._as_margin(precision)
        return self if margin is self._map.law else Layered(self._map.of(margin))

    def _finer(self) -> Law:
        return self._refined

    @cached_property
    def _refined(self) -> "Layered":
        inner = self._map.law._finer()
        return self if inner is self._map.law else Layered(self._map.of(inner))

    def _parts(self, region: Region) -> list[Part] | None:
        if self._segments() is not None or (parts := self._map.law._parts(region)) is None:
            return super()._parts(region)
        found: list[Part] = []
        for part in (piece for own in parts for piece in _layered_parts(own, self._map.layer)):
            if found and part.is_atom and found[-1].is_atom and part.low == found[-1].low:
                part = part._replace(mass=part.mass + found.pop().mass)
            found.append(part)
        return found

    def _limited_moment(
        self, start: float, width: float, k: int, upper: bool = True, atol: float | None = None
    ) -> tuple[float, float]:
        return self._map.limited_moment(start, width, k, upper, atol)

    def _vouched_mass(self, x: FloatArray) -> FloatArray:
        masses = np.asarray(self._mass(x))
        if self._is_computed:
            low, high, values = self._map._flats
            errors = quietly(self._map.law._measured_tails)(np.array([low, high]))[1].sum(axis=0)
            doubts = (x[..., None] == values.nearest) @ errors
            vouch_for_floats("The mass", x, masses, doubts, self._float_rtol * masses, self._float_rtol)
        return masses

    def _mass(self, x: FloatArray) -> FloatArray:
        sources = self._map.source_points(x)
        is_own = np.isin(x, self._map._flats[2].nearest) | np.isinf(sources)
        is_open = self._has_faint_atoms or not self._atoms().are_all
        masses = np.array(self._atoms().mass(x))
        if is_open and not is_own.all():
            masses[~is_own] = self._map.law._mass(sources[~is_own])
        return masses

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        return self._map.image(self._map.law._sample(size, rng))

    def _measured_quantiles(self, p: Probability, slack: Any) -> tuple[FloatArray, FloatArray]:
        if not self._is_computed:
            values, errors = super()._measured_quantiles(p, slack)
            return values, errors + (errors > 0) * np.spacing(np.abs(self._map.source_points(values)).clip(max=1e300))
        x, errors = self._map.law._measured_quantiles(p, slack)
        low, value, high = self._map.image(
            x + np.array([[-1], [0], [1]]) * (errors + (errors > 0) * EPSILON * np.abs(x))
        )
        return value, np.maximum(value - low, high - value)

    def _image(self, figure: Any) -> Estimate:
        inner = as_estimate(figure)
        value, *ends = self._map.image(np.array([inner, inner.lower, inner.upper])).tolist()
        slack = ROUND_OFF * abs(value) * (ends[0] < ends[1])
        return enclose(value, [ends[0] - slack, ends[1] + slack], inner.kind)

    def _best(self, figure: Callable[["Layered"], Estimate]) -> Estimate:
        """Taking off the attachment magnifies a relative error. Then the inner law is computed again, finer."""
        found = figure(self)
        if meets(found, self.rtol, self._zero_scale) or self._is_sampled or self._refined is self:
            return found
        return min(found, figure(self._refined), key=lambda estimate: estimate.error)

    def _zero_scale(self) -> float:
        """A figure just past the attachment is as unsure as the loss under it."""
        return max(super()._zero_scale() if not self._is_computed else 0, _NEAR_ZERO * self._map.law._spread)

    def _value_at_risk(self, level: fmpq) -> Estimate:
        # A level that the cdf meets at the end of a flat stretch, up to round-off, gives that atom.
        if not (self._is_computed or self._map.law._is_discrete or (own := super()._value_at_risk(level)).error):
            return own
        return self._best(lambda law: law._image(law._map.law._value_at_risk(level)))

    def _upper_quantile(self, level: fmpq) -> Estimate:
        return self._best(lambda law: law._image(law._map.law._upper_quantile(level)))

    def _expected_shortfall(self, level: fmpq) -> Estimate:
        return self._best(lambda law: law._shortfall(level))

    @quietly
    def _shortfall(self, level: fmpq) -> Estimate:
        quantile, p, doubt = self._image(self._map.law._value_at_risk(level)), level_tails(level), 0.0
        if quantile.error:
            found, error = self._measured_tails(np.array([float(quantile)]))
            doubt = float((np.abs(found.surplus(p)) + error)[0])
        return shortfall(quantile, self._excess(float(quantile)), level, doubt)

    def _stop_loss(self, retention: fmpq) -> Estimate:
        if not self._is_computed:
            return super()._stop_loss(retention)
        return self._best(lambda law: law._figure(*law._excess(float(retention))))

    def _moment(self, k: int) -> Estimate:
        return self._best(lambda law: Transformed._moment(law, k))

    def _variance(self) -> Estimate:
        return self._best(Transformed._variance)


def _layered_parts(part: Part, layer: Layer) -> Iterator[Part]:
    knots = list(map(to_sympy, layer.knots))
    for low, high in pairwise([part.low, *(x for x in knots if part.low < x < part.high), part.high]):
        before = part.mass if low == part.low else part.beyond.subs(X, low)
        mass = before - (0 if high == part.high else part.beyond.subs(X, high))
        i = sum(bool(x <= low) for x in knots)
        slope, intercept = to_sympy(layer.slopes[i]), to_sympy(layer.intercepts[i])
        piece = part.cut(part.mass - before, sympy.S(mass))._replace(low=low, high=high)
        yield piece.times(slope, 1).shifted(intercept) if slope else Part(intercept, intercept, mass)
