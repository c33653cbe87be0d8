"""A portfolio as boxes on which its risks are independent, for margins and exposures that may hold symbols."""

from collections.abc import Sequence
from itertools import product
from math import prod

import sympy

from gridagg.algebra.equations import inverse
from gridagg.algebra.polynomials import expanded, tidy
from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.regions import Condition, Region
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import widths
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.parts import Box, Curve, Part, Q, X, in_step, tidied_inside, times

MAX_BOXES = 400
Risks = list[list[Part]]


def weighted_risks(
    copula: Copula, laws: Sequence[Law], exposures: Sequence[object], region: Region
) -> tuple[Copula, Risks]:
    """The parts of each risk times its exposure, and the copula that joins those."""
    factors, risks = list(map(to_sympy, exposures)), []
    for law, factor in zip(laws, factors, strict=True):
        if (parts := law._parts(region)) is None:
            raise NoMethodError(
                f"{law!r} has no formulas; Uniform, Histogram, Discrete, Exponential, Lomax and Pareto margins do"
            )
        risks.append(times(parts, factor, region))
    if any(part.curve for risk in risks for part in risk) and (pinned := region.pinned()):
        # On a border, levels that are equal must look equal.
        risks = [[part.subs(pinned) for part in risk] for risk in risks]
    return copula.flip([k for k, factor in enumerate(factors) if region.decided_sign(factor) < 0]), risks


def boxes_of(copula: Copula, risks: Risks, region: Region) -> list[Box]:
    """Under a monotone copula a box has one side, which is the total itself along a stretch of levels."""
    found = []
    for share, part in copula._components():
        if (falling := part._falling_axes()) is None:
            found += [Box(share * weight, sides) for weight, sides in grid_boxes(part, risks, region)]
        else:
            found += [
                Box(to_sympy(share), (_added(row, falling, region),)) for row in stretches(risks, falling, region)
            ]
    return found


def grid_boxes(copula: Copula, risks: Risks, region: Region) -> list[Box]:
    grid = copula.to_grid(1, exact=True) if copula._is_independence else copula
    if not isinstance(grid, GridCopula) or not grid.is_exact:
        raise NoMethodError(
            f"{copula!r} is not independence, comonotone, countermonotone, an exact grid or a mixture of those; "
            "to_grid(n, exact=True) or rationalize() gives such a grid"
        )
    axes = [
        _by_cell(risk, list(map(to_sympy, widths(row))), region)
        for risk, row in zip(risks, grid._cell_edges, strict=True)
    ]
    _check_count(grid._cells.work)
    cells = [(index, to_sympy(weight)) for index, weight in zip(*grid._cells.listed(), strict=True)]
    _check_count(sum(prod(len(axis[i]) for axis, i in zip(axes, index, strict=True)) for index, _ in cells))
    volumes = [list(map(to_sympy, widths(row))) for row in grid._cell_edges]
    return [
        Box(weight / prod(row[i] for row, i in zip(volumes, index, strict=True)), sides)
        for index, weight in cells
        for sides in product(*(axis[i] for axis, i in zip(axes, index, strict=True)))
    ]


def _check_count(count: float) -> None:
    if count > MAX_BOXES:
        raise NoMethodError(f"the model has over {MAX_BOXES} boxes, which is the limit; use a coarser grid")


def _by_cell(risk: list[Part], cells: list[sympy.Expr], region: Region) -> list[list[Part]]:
    if len(cells) == 1:
        return [risk]
    found: list[list[Part]] = [[] for _ in cells]
    for (i, _), (_, part) in in_step([[Part(sympy.S.Zero, sympy.S.Zero, width) for width in cells], risk], region):
        found[i].append(part)
    return found


def stretches(risks: Risks, falling: Sequence[int], region: Region) -> list[list[Part]]:
    """For each stretch of the one uniform, the part of each risk. Those on `falling` axes are run through backward."""
    _check_count(sum(map(len, risks)))
    minus = sympy.S.NegativeOne
    rows = [times(risk, minus, region) if k in falling else risk for k, risk in enumerate(risks)]
    return [
        [part.times(minus, -1) if k in falling else part for k, part in enumerate(row)]
        for _, row in in_step(rows, region)
    ]


def _added(parts: list[Part], falling: Sequence[int], region: Region) -> Part:
    """The law of the total along one stretch, where that moves one way."""
    mass = next((part for part in parts if part.curve), parts[0]).mass
    signs = [-1 if k in falling else 1 for k in range(len(parts))]
    moving = [(sign, part) for sign, part in zip(signs, parts, strict=True) if not part.is_atom]
    if len(moving) <= 1:
        anchor = expanded(sympy.Add(*(part.low for part in parts if part.is_atom)))
        return moving[0][1].shifted(anchor) if moving else Part(anchor, anchor, mass)
    way, first = moving[0]
    path = sympy.Add(
        *(p.quantile.subs(Q, Q if sign == way else mass - Q) for sign, p in zip(signs, parts, strict=True))
    )
    # Risks that are multiples of one function of the level add up to another, whichever way each one moves.
    if not (ratio := tidy(tidied_inside(path.diff(Q) / first.quantile.diff(Q)))).has(Q):
        end = int(first.low.is_infinite is True)
        ends = sympy.Add(*(part[end ^ (sign != way)] for sign, part in zip(signs, parts, strict=True)))
        anchor, direction = tidy(ends - ratio * first[end]), region.decided_sign(ratio)
        return first.times(ratio, direction).shifted(anchor) if direction else Part(anchor, anchor, mass)
    if len({sign for sign, _ in moving}) > 1:
        raise NoMethodError("the risks move against each other, so that their total may rise and fall")
    low, high = (expanded(sympy.Add(*ends)) for ends in zip(*(part[:2] for part in parts), strict=True))
    quantile, inside = path, region.given(Condition(Q, ">"), Condition(mass - Q, ">"))
    if (beyond := inverse(quantile, Q, X, False, inside)) is None:
        raise NoMethodError("the sum of these risks' quantiles has no elementary inverse")
    indices = [part.curve.index for part in parts if part.curve and part.curve.index is not sympy.oo]
    return Part(low, high, mass, Curve(beyond, quantile, region.sorted(indices)[0] if indices else sympy.oo))
