"""Laplace's formula for boxes with unequal sides, summed over the cells of a grid.

With z a shift and I an integration, the cdf of a uniform on [a, b] is ``I (z**a - z**b) / (b - a)``
applied to the unit step, and that of an atom at a is ``z**a``. Adding independent risks multiplies
these operators, so a mixture of boxes is a polynomial in z and I, whose terms are truncated powers.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly, fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from gridagg.algebra.rationals import over_common_denominator
from gridagg.algebra.splines import PowerSpline, Term
from gridagg.errors import NoMethodError
from gridagg.numerics.arrays import IntArray

MAX_TERMS = 2_000_000
_RING = fmpz_mpoly_ctx.get(("z", "I"))
_IDENTITY, _I = _RING.from_dict({(0, 0): 1}), _RING.from_dict({(0, 1): 1})


class Segment(NamedTuple):
    """A mass spread evenly over [low, high]; an atom if the two are equal."""

    low: fmpq
    high: fmpq
    mass: fmpq

    def times(self, factor: fmpq) -> "Segment":
        ends = self.low * factor, self.high * factor
        return Segment(min(ends), max(ends), self.mass)


Axis = Sequence[Sequence[Segment]]
"""For each cell along one axis, the segments of that risk's law within the cell."""
Weight = Callable[[Segment], tuple[fmpq, fmpq]]
"""A function that is linear on each segment, by its values at the segment's ends."""


class Boxes:
    """The cells that `axes` span. Every corner lies at ``origin + step * position``, for a whole position.

    With one axis `weighted` by f, a cdf P(S <= x) becomes E[f(X); S <= x].
    """

    def __init__(self, axes: Sequence[Axis], weighted: tuple[int, Weight] | None = None) -> None:
        ends = [sorted({end for cell in axis for s in cell for end in (s.low, s.high)}) for axis in axes]
        offsets, scale = over_common_denominator(end - row[0] for row in ends for end in row)
        unit = fmpz(0)
        for offset in offsets:
            unit = unit.gcd(offset)
        self.origin, self.step = sum(row[0] for row in ends), fmpq(unit or 1, scale)
        self._axes, self._ends = axes, ends
        weights = [weighted[1] if weighted and weighted[0] == k else None for k in range(len(axes))]
        self._operators, denominators = zip(
            *(_operators(axis, row[0], self.step, f) for axis, row, f in zip(axes, ends, weights, strict=True)),
            strict=True,
        )
        self._denominator = prod(denominators)
        self._last_sides: dict[tuple[int, int], tuple[PowerSpline, dict[int, fmpq_poly]]] = {}

    def __reduce__(self) -> tuple[type["Boxes"], tuple[Sequence[Axis]]]:
        # flint's polynomials cannot be pickled.
        return Boxes, (self._axes,)

    def mixture(self, indices: IntArray, weights: Sequence[fmpq]) -> PowerSpline:
        """The cdf of the sum, when cell ``indices[m]`` has ``weights[m]`` and the risks in it are independent."""
        _check_size(indices, self._operators, self._ends, self.step)
        numerators, denominator = over_common_denominator(weights)
        return self._spline(
            _horner(sorted(zip(indices.tolist(), numerators, strict=True)), self._operators), denominator
        )

    def piece(self, cell: Sequence[int], position: int, integrations: int) -> fmpq_poly:
        """One cell's cdf after so many `integrations`, from `position` to the next, as a polynomial in x."""
        leading = prod((axis[i] for axis, i in zip(self._operators, cell[:-1], strict=False)), start=_IDENTITY)
        total = fmpq_poly([])
        # The last side is summed once for all cells, since it may have hundreds of corners.
        for corner, order, coefficient in _terms(leading):
            side = self._last_side(cell[-1], order + integrations, position - corner)
            total += side(fmpq_poly([-corner, 1])) * coefficient
        return total(fmpq_poly([-self.origin, 1]) / self.step) * self.step**integrations

    def extents(self) -> list[list[tuple[int, int]]]:
        """Along each axis, where each cell starts and ends. A cell's sums over the axes are its extreme positions."""
        return [[(min(at := [t.position for t in _terms(cell)]), max(at)) for cell in axis] for axis in self._operators]

    def _last_side(self, index: int, integrations: int, position: int) -> fmpq_poly:
        if (index, integrations) not in self._last_sides:
            self._last_sides[index, integrations] = self._spline(self._operators[-1][index] * _I**integrations, 1), {}
        spline, known = self._last_sides[index, integrations]
        knot = bisect_right(spline.positions, position) - 1
        if knot not in known:
            known[knot] = spline.polynomial(knot) if knot >= 0 else fmpq_poly([])
        return known[knot]

    def _spline(self, operator: fmpz_mpoly, denominator: fmpz) -> PowerSpline:
        return PowerSpline(_terms(operator), denominator * self._denominator, self.origin, self.step)


def box_spline(indices: IntArray, weights: Sequence[fmpq], axes: Sequence[Axis]) -> PowerSpline:
    """The mixture of the boxes that `axes` span, for callers that ask nothing else of them."""
    return Boxes(axes).mixture(indices, weights)


def _terms(operator: fmpz_mpoly) -> Iterator[Term]:
    """The truncated powers that `operator` makes of the unit step."""
    return (Term(int(z), int(order), c) for (z, order), c in zip(operator.monoms(), operator.coeffs(), strict=True))


def _operators(axis: Axis, origin: fmpq, step: fmpq, weight: Weight | None) -> tuple[list[fmpz_mpoly], fmpz]:
    """Each cell's operator with whole coefficients, and their common denominator."""
    cells: list[dict[tuple[int, int], fmpq]] = []
    for segments in axis:
        cell: dict[tuple[int, int], fmpq] = {}
        cells.append(cell)
        for segment in segments:
            (a, b), (left, right) = (
                (int(((end - origin) / step).p) for end in segment[:2]),
                weight(segment) if weight else (1, 1),
            )
            density = segment.mass / (b - a or 1)
            terms = [((a, 0), density * left)] if a == b else [((a, 1), density * left), ((b, 1), -density * right)]
            if left != right:
                slope = density * (right - left) / (b - a)
                terms += [((a, 2), slope), ((b, 2), -slope)]
            for key, value in terms:
                cell[key] = cell.get(key, 0) + value
    numerators, denominator = over_common_denominator(value for cell in cells for value in cell.values())
    remaining = iter(numerators)
    return [_RING.from_dict({key: next(remaining) for key in cell}) for cell in cells], denominator


def _horner(cells: list[tuple[list[int], fmpz | fmpz_mpoly]], operators: Sequence[Sequence[fmpz_mpoly]]) -> fmpz_mpoly:
    """Sum over sorted cells from the last axis to the first, so that shared factors multiply once."""
    for axis in reversed(range(len(operators))):
        cells = [
            (prefix, _balanced_sum([operators[axis][index[axis]] * value for index, value in group]))
            for prefix, group in groupby(cells, key=lambda cell: cell[0][:axis])
        ]
    return cells[0][1] if cells else _RING.from_dict({})


def _balanced_sum(parts: list[fmpz_mpoly]) -> fmpz_mpoly:
    """Adding in halves keeps the work near linear when the parts share few terms."""
    half = len(parts) // 2
    return _balanced_sum(parts[:half]) + _balanced_sum(parts[half:]) if half else parts[0]


def _check_size(
    indices: IntArray, operators: Sequence[Sequence[fmpz_mpoly]], ends: Sequence[Sequence[fmpq]], step: fmpq
) -> None:
    sizes = [np.array([len(cell) for cell in axis], dtype=float) for axis in operators]
    by_cell = np.prod([size[indices[:, k]] for k, size in enumerate(sizes)], axis=0).sum()
    keys = [{(int(z), int(order)) for cell in axis for z, order in cell.monoms()} for axis in operators]
    orders = 1 + sum(len({order for _, order in axis}) - 1 for axis in keys)
    by_lattice = (1 + sum(int(((row[-1] - row[0]) / step).p) for row in ends)) * orders
    terms = min(float(by_cell), prod(len(axis) for axis in keys), by_lattice)
    if terms > MAX_TERMS:
        raise NoMethodError(
            f"The exact law of this total would have about {terms:.1e} terms; the limit is {MAX_TERMS:,}. "
            "Use fewer bins or risks, or round the edges to a common step."
        )
