"""A law after a layer of reinsurance."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.layers import Layer
from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.laws.accuracy import ROUND_OFF, Precision
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, Figure, as_estimate, enclose
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.floating import level_tails, shortfall
from gridagg.laws.layering import Layering
from gridagg.laws.margins.histogram import SegmentLaw
from gridagg.laws.parts import Part, X
from gridagg.laws.transformed import Transformed
from gridagg.laws.vouching import meets, vouch_for_floats
from gridagg.numerics.arrays import EPSILON, HUGE, FloatArray, Floats, quietly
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

    def _measured_quantiles(self, p: Probability, slack: Floats) -> tuple[FloatArray, FloatArray]:
        if not self._is_computed:
            values, errors = super()._measured_quantiles(p, slack)
            return values, errors + (errors > 0) * np.spacing(np.abs(self._map.source_points(values)).clip(max=HUGE))
        x, errors = self._map.law._measured_quantiles(p, slack)
        low, value, high = self._map.image(
            x + np.array([[-1], [0], [1]]) * (errors + (errors > 0) * EPSILON * np.abs(x))
        )
        return value, np.maximum(value - low, high - value)

    def _image(self, figure: Figure) -> Estimate:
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
