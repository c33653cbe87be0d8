"""Proven bounds on compound laws and on layers, for a bracket."""

import math

import numpy as np

from gridagg.aggregation.atoms.listed import NONE_LISTED
from gridagg.aggregation.bracket.enclosures import Enclosure, WithinError, own_enclosure
from gridagg.aggregation.bracket.law import require_bracket
from gridagg.aggregation.bracket.narrowing import Bracket
from gridagg.aggregation.lines.claim_atoms import NEGLIGIBLE
from gridagg.aggregation.lines.claim_sizes import ClaimSizes
from gridagg.aggregation.tree import plain_tree
from gridagg.algebra.layers import Layer
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, kind_of_bounds, weakest
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.models.lines import Risk
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import running_sums

_FEWEST_POINTS, _MOST_POINTS = 2**10, 2**19
_UNLIKELY = 1e-14
"""The chance of more claims, or of a greater sum of rounding errors, than a bound allows for. It counts as error."""
_MANY = 100
"""From so many claims on, the errors of rounding each to the nearest point mostly cancel, and provably so."""
_ROUNDINGS = 8
"""Of each entry of a spectrum, in units of its last place. They are added as if none cancelled."""
_INDEX_ROUND_OFF = 1e-9
"""In steps. A point this near to one of the lattice is taken to lie on its safe side."""


def enclosure_of(risk: Risk, rtol: float) -> Enclosure:
    return _OfTotal(risk, rtol) if isinstance(risk, Portfolio) else own_enclosure(risk, rtol) or WithinError(risk)


def _points_for(rtol: float, count: float = 1) -> int:
    return int(np.clip(4 * count / rtol, _FEWEST_POINTS, _MOST_POINTS))


class _OfTotal(Enclosure):
    def __init__(self, portfolio: Portfolio, rtol: float) -> None:
        node = plain_tree(portfolio, lambda _: None)
        require_bracket(node)
        self._bracket = Bracket(node, rtol, lambda: NONE_LISTED)
        self.kind = self._bracket.kind_of_tails

    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        p, errors = self._bracket.tails(x)
        return p.moved(-errors if up else errors).below

    def excess(self, retention: float, up: bool) -> float:
        found = self._bracket.stop_loss(retention)
        return found.upper if up else found.lower


class OfLayer(Enclosure):
    def __init__(self, risk: Risk, layer: Layer, rtol: float) -> None:
        self._inner, self._layer, self._points = enclosure_of(risk, rtol), layer, _points_for(rtol)
        self.kind = self._inner.kind

    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        sources = self._layer.source(x)
        found, inside = 1.0 * (sources > 0), np.isfinite(sources)
        if inside.any():
            found[inside] = self._inner.cdf(sources[inside], up)
        return found

    def excess(self, retention: float, up: bool) -> float:
        total = max(float(self._layer.ends[1][0]) - retention, 0)
        for slope in (slope for slope in self._layer.rising() if slope.top > retention):
            low = max(slope.low, float(self._layer.source(np.array(retention))))
            total += slope.rate * (
                self._inner.excess(low, up) if math.isinf(slope.high) else self._area(low, slope.high, up)
            )
        return total

    def _area(self, low: float, high: float, up: bool) -> float:
        """Under the survival function, by steps that grow with the distance."""
        x = np.unique(low + (high - low) * np.r_[np.linspace(0, 1, self._points), np.geomspace(1e-9, 1, self._points)])
        return float((1 - self._inner.cdf(x, up))[slice(-1) if up else slice(1, None)] @ np.diff(x))


class OfClaims(Enclosure):
    """Every claim is rounded down, or up. If there are many, it is rounded to the nearest point, and the total is moved
    by as much as the errors can add up to (Hoeffding)."""

    def __init__(self, counts: Counts, severity: Risk, law: Law, rtol: float) -> None:
        if law.support()[0] < 0:
            raise NoMethodError(f"A bracket needs claims that are 0 or more, unlike {law!r}. Use method='auto'.")
        self._counts, self._law, self._claims = counts, law, enclosure_of(severity, rtol)
        self._is_many = counts.mean > _MANY and not law._is_computed and math.isinf(counts.tail_index)
        self._points = _points_for(rtol, max(min(counts.mean, _MANY), 1) * 2)
        self.kind = weakest([self._claims.kind, kind_of_bounds([counts.accuracy])])
        self._lattices: dict[tuple[float, bool], tuple[float, float, FloatArray, float]] = {}

    @cached_property
    def _start(self) -> float:
        return max(quietly(ClaimSizes)(self._counts, self._law).enclosing(NEGLIGIBLE, 0.5)[0], 0) * self._is_many

    @quietly
    def _lattice(self, top: float, up: bool) -> tuple[float, float, FloatArray, float]:
        """A rounded total's first point, its step, its cdf, and its mean. Widths are few, so that lattices are kept."""
        least = max(self._start / math.sqrt(self._counts.mean + 1) * 20, 1e-300)
        width = 2.0 ** (math.ceil(2 * math.log2(max(1.02 * (top - self._start), least))) / 2)
        if (width, up) not in self._lattices:
            self._lattices[width, up] = self._rounded(width / self._points, up)
        return self._lattices[width, up]

    def _rounded(self, step: float, up: bool) -> tuple[float, float, FloatArray, float]:
        counts, sign, count = self._counts, 1 if up else -1, self._points
        offset = 0.5 if self._is_many else float(not up)
        tails = 1 - self._claims.cdf(step * (np.arange(count) + offset), up)
        capped, moved, unlikely = step * math.fsum(tails), 0.0, 0.0
        if self._is_many:
            most, (limited, error) = (
                counts.range(np.array([_UNLIKELY]))[1][0],
                self._law._limited_moment(0, step * count, 1),
            )
            bias = max(sign * (limited - capped) + error + count * step * EPSILON, 0)
            moved, unlikely = sign * (most * bias + step * math.sqrt(-most * math.log(_UNLIKELY) / 2)), 2 * _UNLIKELY
        origin, transform = max(math.floor((self._start - 3 * abs(moved)) / step), 0), LatticeTransform(count)
        u, shift = transform.difference * transform.spectrum(tails), transform.moved(-origin)
        spectrum = counts.generating(u, shift)
        noise = np.abs(spectrum) + counts.noise(u, spectrum, shift) * np.abs(u)
        error = (
            _ROUNDINGS * EPSILON * transform.noise(noise)
            + transform.wrapped
            + unlikely
            + counts.accuracy.greatest_error
        )
        cdf = (running_sums(transform.masses(spectrum)) - sign * error).clip(0, 1)
        beyond = (
            self._claims.excess(step * (count - 1 + offset if up and not self._is_many else count), up)
            if self._law._tail_indices[1] > 1
            else math.inf
        )
        mean = counts.mean * (capped + beyond) * (1 + sign * ROUND_OFF) + moved + sign * 2 * error * step * count
        return origin * step + moved, step, cdf, mean

    def cdf(self, x: FloatArray, up: bool) -> FloatArray:
        found = np.where(x < 0, 0.0, 0.0 if up else 1.0)
        if x[-1] < 0:
            return found
        # A far point would make the lattice too coarse for the near ones.
        tops = np.maximum(x, self._start + (x[len(x) // 8] - self._start) * 8)
        groups = np.ceil(np.log2(np.maximum(tops - self._start, 1e-300) / max(x[-1] - self._start, 1e-300)) / 3)
        for group in np.unique(groups[x >= 0]):
            rows = np.flatnonzero((groups == group) & (x >= 0))
            first, step, cdf, _ = self._lattice(float(x[rows[-1]]) or self._law._spread, up)
            index = np.floor((x[rows] - first) / step + (-_INDEX_ROUND_OFF if up else _INDEX_ROUND_OFF) * (x[rows] > 0))
            found[rows] = np.r_[0 if up else cdf[0], cdf, cdf[-1] if up else 1][
                (index + 1).clip(0, len(cdf) + 1).astype(int)
            ]
        return found

    def excess(self, retention: float, up: bool) -> float:
        first, step, cdf, mean = self._lattice(max(retention, self._law._spread * 1e-3), up)
        below = np.clip(retention - (first + step * np.arange(len(cdf))), 0, step) @ cdf
        beyond = max(retention - first - step * len(cdf), 0) * (1 if up else cdf[-1])
        return max(mean - retention + float(below) + beyond, 0)
