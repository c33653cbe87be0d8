"""The exact total of margins that are made of uniform segments and atoms."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from flint import fmpq

from gridagg.aggregation.exact.grids import cut_into_cells, exact_total
from gridagg.algebra.boxes import Segment, box_spline
from gridagg.algebra.rationals import rational
from gridagg.algebra.splines import combine
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import margin_gap
from gridagg.copulas.hooks import Axes
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.exact.piecewise import PiecewiseLaw


def exact_law(copula: Copula, children: Sequence[object]) -> Law:
    """The exact engine's total, or a `NoMethodError` that says why there is none."""
    segments = [own for child in children if isinstance(child, Law) and (own := child._segments()) is not None]
    if len(segments) < len(children):
        raise NoMethodError("An exact total needs margins that are Uniform, Histogram or Discrete.")
    parts = [(share, _exact_component(part, segments)) for share, part in copula._components()]
    if len(parts) == 1:
        return parts[0][1]
    splines = [(share, law._spline) for share, law in parts if isinstance(law, PiecewiseLaw) and share.is_Rational]
    if len(splines) < len(parts):
        raise NoMethodError("An exact total under a mixture needs rational weights throughout.")
    return PiecewiseLaw(combine([(rational(share), spline) for share, spline in splines]), "exact")


def _exact_component(copula: Copula, segments: list[list[Segment]]) -> Law:
    if (falling := copula._falling_axes()) is not None:
        return _monotone_law(segments, falling)
    grid = copula.to_grid(1, exact=True) if copula._is_independence else copula
    if not isinstance(grid, GridCopula):
        raise NoMethodError(f"An exact total needs a grid, not {copula!r}. Discretise it with to_grid(n).")
    axes = [cut_into_cells(margin, edges) for margin, edges in zip(segments, grid._cell_edges, strict=True)]
    return exact_total(
        grid._cells, axes, grid.conditions, 0 if grid.is_exact else margin_gap(grid._cells, grid._cell_edges)
    )


def monotone_stretches(segments: list[list[Segment]], falling: Axes) -> list[tuple[fmpq, list[Segment]]]:
    """Between the levels at which any margin changes segment: the mass, and where each risk starts and ends."""
    paths = [
        [Segment(s.high, s.low, s.mass) for s in row[::-1]] if k in falling else row for k, row in enumerate(segments)
    ]
    cuts = sorted({fmpq(0), *(level for path in paths for level in accumulate(s.mass for s in path))})
    rows = zip(pairwise(cuts), *(cut_into_cells(path, cuts) for path in paths), strict=True)
    return [(stop - start, [cell[0] for cell in cells]) for (start, stop), *cells in rows]


def _monotone_law(segments: list[list[Segment]], falling: Axes) -> PiecewiseLaw:
    """On each stretch, the total is linear in the one uniform."""
    pieces = []
    for mass, parts in monotone_stretches(segments, falling):
        ends = sum(part.low for part in parts), sum(part.high for part in parts)
        pieces.append(Segment(min(ends), max(ends), mass))
    return PiecewiseLaw(box_spline(np.zeros((1, 1), dtype=int), [fmpq(1)], [[pieces]]), "exact")
