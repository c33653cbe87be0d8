"""Exact shares. Like the total's cdf F(x), each risk's G(x) = E[X; S <= x] is a spline."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq, fmpq_poly

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.exact.grids import common_lattice, cut_into_cells
from gridagg.aggregation.exact.segments import monotone_stretches
from gridagg.algebra.boxes import Axis, Boxes, Segment, Weight
from gridagg.algebra.rationals import binary_rational, rational
from gridagg.algebra.roots import IDENTITY
from gridagg.algebra.signs import Point
from gridagg.algebra.splines import Spline, combine
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Values, Weights
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.margins.wrapped import scaled
from gridagg.measures.risks import weighted_copula
from gridagg.models.portfolio import Portfolio


class Working(NamedTuple):
    """One risk's `mean`, its G in x `before` the VaR and from it `on`, and its two shares."""

    mean: fmpq
    before: fmpq_poly
    on: fmpq_poly
    of_var: sympy.Expr
    of_es: sympy.Expr


def worked_shares(law: PiecewiseLaw, parts: Sequence[Spline], level: fmpq) -> Iterator[Working]:
    point = law._quantile_point(level)
    earlier = replace(point, before=True)
    cdf, cdf_before = piece_at(law._spline, point), piece_at(law._spline, earlier)
    is_atom = point.sign(cdf - cdf_before) > 0
    for part in parts:
        mean, on, before = part.piece(part.last)(0), piece_at(part, point), piece_at(part, earlier)
        pair = (on - before, cdf - cdf_before) if is_atom else (before.derivative(), cdf_before.derivative())
        given = _quotient(pair[0], pair[1], point)
        # Of the scenarios exactly at VaR, the tail takes only as much as it lacks.
        tail = ((mean - on)(point.image) + (cdf - level)(point.image) * given) / (1 - level)
        yield Working(mean, before, on, point.root.apply(given), point.root.apply(tail))


def piece_at(spline: Spline, point: Point) -> fmpq_poly:
    i = bisect_right(range(spline.last + 1), False, key=lambda k: not point.has_passed(spline.knot(k))) - 1
    if not 0 <= i < spline.last:
        return fmpq_poly([]) if i < 0 else spline.piece(i)
    return spline.piece(i)((IDENTITY - spline.knot(i)) / spline.width(i))


def _quotient(top: fmpq_poly, bottom: fmpq_poly, point: Point) -> fmpq_poly:
    """As a polynomial in the point's root. Where the density vanishes, the common factor gives the limit."""
    common = top.gcd(bottom)
    top, bottom = ((p // common)(point.image) % point.root.polynomial for p in (top, bottom))
    return top * bottom.xgcd(point.root.polynomial)[1]


def partial_means(portfolio: Portfolio) -> list[Spline]:
    """G for each leaf, in order, if the total is a spline."""
    risks = [
        _weighted_risk(margin, exposure)
        for margin, exposure in zip(portfolio.margins, portfolio.exposures, strict=True)
    ]
    copula = weighted_copula(portfolio)
    segments, wanted = [row for row, _ in risks], [(k, weight) for k, (_, own) in enumerate(risks) for weight in own]
    found = [(rational(share), _under(part, segments, wanted)) for share, part in copula._components()]
    return [combine([(share, splines[j]) for share, splines in found]) for j in range(len(wanted))]


def _weighted_risk(margin: Law | Portfolio, exposure: Fraction) -> tuple[list[Segment], list[Weight]]:
    """Its segments and, for each of its leaves, E[leaf | the risk], which is linear on each of them."""
    if not isinstance(margin, Portfolio):
        return _segments_of(scaled(margin, exposure)), [_own_ends]
    law = aggregate(branch := margin._times(exposure), "exact")
    segments, parts = _segments_of(law), partial_means(branch)
    assert isinstance(law, PiecewiseLaw)
    knots, cut = sorted({part.knot(i) for part in parts for i in range(part.last + 1)}), []
    for low, high, mass in segments:
        ends = [low, *knots[bisect_right(knots, low) : bisect_right(knots, high)], high]
        cut += [Segment(a, b, mass * (b - a) / (high - low)) for a, b in pairwise(ends) if a < b] or [
            Segment(low, high, mass)
        ]
    return cut, [partial(_given, part, law._spline) for part in parts]


def _segments_of(law: Law) -> list[Segment]:
    if (segments := law._segments()) is None:
        raise NoMethodError(f"{law!r} is not made of uniform segments and atoms.")
    return segments


def _own_ends(segment: Segment) -> tuple[fmpq, fmpq]:
    return segment.low, segment.high


def _given(part: Spline, cdf: Spline, segment: Segment) -> tuple[fmpq, fmpq]:
    low, high, _ = segment
    if low == high:
        top, bottom = (s(low) - piece_at(s, replace(Point.at(low), before=True))(low) for s in (part, cdf))
        return top / bottom, top / bottom
    top, bottom = (s.between(min(low, high), max(low, high)).derivative() for s in (part, cdf))
    ends = top(0) / bottom(0), top(1) / bottom(1)
    return ends if low < high else ends[::-1]


def _under(copula: Copula, segments: list[list[Segment]], wanted: list[tuple[int, Weight]]) -> list[Spline]:
    if (falling := copula._falling_axes()) is not None:
        stretches = monotone_stretches(segments, falling)
        return [_along(stretches, axis, weight) for axis, weight in wanted]
    grid = copula.to_grid(1, exact=True) if copula._is_independence else copula
    assert isinstance(grid, GridCopula)
    axes = list(map(cut_into_cells, segments, grid._cell_edges))
    if (lattice := common_lattice(axes)) and all(weight is _own_ends for _, weight in wanted):
        return _on_lattice(grid._cells, axes, *lattice)
    indices, values = grid._cells.listed()
    masses = _exact(values)
    total = sum(masses)
    shares = [mass / total for mass in masses]
    return [Boxes(axes, weighted).mixture(indices, shares) for weighted in wanted]


def _along(stretches: Sequence[tuple[fmpq, list[Segment]]], axis: int, weight: Weight) -> Spline:
    """On each stretch of the one uniform, the total and the risk are both linear."""
    pieces, ends = [], {}
    for mass, parts in stretches:
        start, stop, own = sum(s.low for s in parts), sum(s.high for s in parts), weight(parts[axis])
        pieces.append(Segment(min(start, stop), max(start, stop), mass))
        ends[id(pieces[-1])] = (sum(own) / 2,) * 2 if start == stop else own if start < stop else own[::-1]
    return Boxes([[pieces]], (0, lambda segment: ends[id(segment)])).mixture(np.zeros((1, 1), dtype=int), [fmpq(1)])


def _on_lattice(cells: Weights, axes: Sequence[Axis], step: fmpq, strides: list[int]) -> list[Spline]:
    """Every box is the first one, shifted. A risk is its place in that, plus its index times its cells' width."""
    masses = _exact(cells.index_sums(strides))
    shifted = [*(axis[:1] for axis in axes), [[Segment(step * m, step * m, fmpq(1))] for m in range(len(masses))]]
    indices = np.pad(np.arange(len(masses))[:, None], ((0, 0), (len(axes), 0)))
    plain, share = Boxes(shifted), 1 / sum(masses)
    return [
        combine(
            [
                (share, Boxes(shifted, (k, _own_ends)).mixture(indices, masses)),
                (share * step * stride, plain.mixture(indices, _exact(cells.times_index(k).index_sums(strides)))),
            ]
        )
        for k, stride in enumerate(strides)
    ]


def _exact(values: Values) -> list[fmpq]:
    return list(values) if values.dtype == object else list(map(binary_rational, values))
