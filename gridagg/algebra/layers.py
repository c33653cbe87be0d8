"""Continuous, piecewise-linear maps that never fall: what a layer of reinsurance does to a loss."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import factorial
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import over_common_denominator, to_float, to_positions
from gridagg.algebra.splines import PowerSpline, Spline, Term
from gridagg.caching import cached_property
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.positions import Positions, just_below


class Slope(NamedTuple):
    """A stretch on which the map rises, from the loss `low` and the value `bottom` to `high` and `top`."""

    low: float
    high: float
    bottom: float
    top: float
    rate: float


@dataclass(frozen=True)
class Layer:
    """``intercepts[i] + slopes[i] * x`` up to ``knots[i]``, and with the last of each from the last knot on."""

    knots: tuple[fmpq, ...]
    slopes: tuple[fmpq, ...]
    intercepts: tuple[fmpq, ...]

    @classmethod
    def ceded(cls, limit: fmpq | None, attachment: fmpq, share: fmpq) -> "Layer":
        zero = fmpq(0)
        if limit is None:
            return cls._merged([attachment], [(zero, zero), (share, -share * attachment)])
        lines = [(zero, zero), (share, -share * attachment), (zero, share * limit)]
        return cls._merged([attachment, attachment + limit], lines) if limit else cls((), (zero,), (zero,))

    @classmethod
    def _merged(cls, knots: Sequence[fmpq], lines: Sequence[tuple[fmpq, fmpq]]) -> "Layer":
        bends = [i for i in range(len(knots)) if lines[i] != lines[i + 1]]
        slopes, intercepts = zip(lines[0], *(lines[i + 1] for i in bends), strict=True)
        return cls(tuple(knots[i] for i in bends), slopes, intercepts)

    def rest(self) -> "Layer":
        """The loss less this."""
        return Layer(self.knots, tuple(1 - slope for slope in self.slopes), tuple(-b for b in self.intercepts))

    def then(self, outer: "Layer") -> "Layer":
        lines = list(zip(self.slopes, self.intercepts, strict=True))
        knots = sorted({*self.knots, *((y - b) / s for y in outer.knots for s, b in lines if s)})
        inside = [knots[0] - 1, *((a + b) / 2 for a, b in pairwise(knots)), knots[-1] + 1] if knots else [fmpq(0)]
        pairs = [(self.line_at(x), outer.line_at(self(x))) for x in inside]
        return self._merged(knots, [(s * t, b * t + c) for (s, b), (t, c) in pairs])

    def line_at(self, x: fmpq) -> tuple[fmpq, fmpq]:
        i = bisect_right(self.knots, x)
        return self.slopes[i], self.intercepts[i]

    def __call__(self, x: fmpq) -> fmpq:
        slope, intercept = self.line_at(x)
        return slope * x + intercept

    def of_segments(self, segments: Sequence[Segment]) -> list[Segment]:
        masses: dict[tuple[fmpq, fmpq], fmpq] = {}
        for low, high, mass in segments:
            for a, b in pairwise([low, *(x for x in self.knots if low < x < high), high]):
                part = mass * (b - a) / (high - low) if low < high else mass
                masses[self(a), self(b)] = masses.get((self(a), self(b)), 0) + part
        return [Segment(*ends, mass) for ends, mass in sorted(masses.items())]

    def of_spline(self, cdf: Spline) -> PowerSpline:
        """Of the mapped loss. On each slope it is `cdf` stretched, switched on at one end and off at the other."""
        first, last = cdf.knot(0), cdf.knot(-1)
        sums = {(self(last), 0): fmpq(1)}
        for low, high in pairwise(sorted({first, last, *(x for x in self.knots if first < x < last)})):
            if not (slope := self.line_at(low)[0]):
                continue
            inner = ((cdf.origin + cdf.step * at, k, size) for at, k, size in cdf.terms())
            terms = [(x, k, size / (cdf.step**k * cdf.denominator)) for x, k, size in inner if low < x <= high]
            terms += [(x, k, sign * c) for x, sign in ((low, 1), (high, -1)) for k, c in _derivatives(cdf, x)]
            for x, k, size in terms:
                sums[self(x), k] = sums.get((self(x), k), 0) + size / slope**k
        sums = {key: size for key, size in sums.items() if size}
        places, scale = over_common_denominator(y for y, _ in sums)
        sizes, denominator = over_common_denominator(size / scale**k for (_, k), size in sums.items())
        powers = (Term(int(at), k, size) for at, (_, k), size in zip(places, sums, sizes, strict=True))
        return PowerSpline(powers, denominator, fmpq(0), fmpq(1, scale))

    # In floats.

    @cached_property
    def ends(self) -> tuple[FloatArray, FloatArray]:
        """Of all stretches, as losses and as values."""
        outer = [sign * np.inf if self.slopes[i] else to_float(self.intercepts[i]) for i, sign in ((0, -1), (-1, 1))]
        values = [outer[0], *(to_float(self(x)) for x in self.knots), outer[1]]
        return np.array([-np.inf, *map(to_float, self.knots), np.inf]), np.array(values)

    @cached_property
    def _lines(self) -> tuple[Positions, Positions]:
        return to_positions(self.slopes), to_positions(self.intercepts)

    def rising(self) -> list[Slope]:
        x, y = (row.tolist() for row in self.ends)
        return [Slope(x[i], x[i + 1], y[i], y[i + 1], to_float(slope)) for i, slope in enumerate(self.slopes) if slope]

    def rate(self, x: FloatArray) -> FloatArray:
        """The slope to the right of x."""
        return self._lines[0].nearest[np.searchsorted(self.ends[0][1:-1], x, side="right")]

    @quietly
    def image(self, x: FloatArray) -> FloatArray:
        (knots, values), (slopes, intercepts) = self.ends, (row.nearest for row in self._lines)
        i = np.searchsorted(knots[1:-1], x, side="right")
        rough = np.minimum(np.fmax(slopes[i] * x + intercepts[i], values[i]), values[i + 1])
        return np.where(x == knots[i], values[i], rough) + 0.0

    def exact_image(self, x: Positions) -> Positions:
        """Of finite points."""
        i = np.searchsorted(self.ends[0][1:-1], x.nearest, side="right")
        return x * self._lines[0][i] + self._lines[1][i]

    @quietly
    def source(self, y: FloatArray) -> FloatArray:
        """The greatest loss whose value is at most y."""
        (knots, values), (slopes, intercepts) = self.ends, (row.nearest for row in self._lines)
        i = np.searchsorted(values[1:-1], y, side="right")
        rough = np.minimum(np.maximum((y - intercepts[i]) / slopes[i], knots[i]), just_below(knots[i + 1]))
        return np.where(
            y >= values[-1], np.inf, np.where(y < values[0], -np.inf, np.where(y == values[i], knots[i], rough))
        )


def _derivatives(cdf: Spline, x: fmpq) -> Iterator[tuple[int, fmpq]]:
    """From the right, with their orders."""
    i = cdf.locate(x)
    width = cdf.width(i) if i < cdf.last else fmpq(1)
    local = cdf.piece(i)(fmpq_poly([x - cdf.knot(i), 1]) / width)
    return ((k, c * factorial(k)) for k, c in enumerate(local.coeffs()))
