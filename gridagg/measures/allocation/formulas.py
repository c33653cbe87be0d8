"""Shares as formulas, for a model with symbols in it or a symbol for the level."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import sympy

from gridagg.aggregation.exact.boxes import grid_boxes, stretches, weighted_risks
from gridagg.aggregation.exact.symbolic import has_curves
from gridagg.algebra.branches import Branch, piecewise
from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import expanded, shortest, tidy
from gridagg.algebra.radicals import at
from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.regions import Region, cases
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.exact.formulas import ONE, ZERO, Formulas, Reached, slope, with_level
from gridagg.laws.exact.parametric import Side, formulas_of, side_powers, summed_powers
from gridagg.laws.parts import Part
from gridagg.models.portfolio import Portfolio

_X = sympy.Dummy("x")


class _Case(NamedTuple):
    """The total's cdf and each risk's E[X; S <= x] on the same knots, of which some may coincide with the next."""

    cdf: Formulas
    parts: list[Formulas]
    means: list[sympy.Expr]
    coincides: list[bool]


@limited()
def share_formulas(portfolio: Portfolio, level: sympy.Expr, is_var: bool) -> list[sympy.Expr]:
    domain = Region.where(portfolio.conditions)
    laws = [margin for margin in portfolio.margins if isinstance(margin, Law) and not has_curves(margin, domain)]
    if len(laws) < portfolio.dim:
        raise NoMethodError(
            "Shares are formulas only under Uniform, Histogram and Discrete margins, with no branch. "
            "Give the symbols values with subs(), and use method='auto'."
        )
    branches: list[list[Branch]] = [[] for _ in laws]
    for case, region in cases(domain, partial(_case, portfolio, laws)):
        for found in case.cdf.reached(with_level(region, level), level):
            for k, own in enumerate(branches):
                own.append((_share(case, k, found, level, is_var), found.region))
    return [piecewise(with_level(domain, level), own, level) for own in branches]


def _case(portfolio: Portfolio, laws: Sequence[Law], region: Region) -> _Case:
    boxes = list(_boxes(portfolio, laws, region))
    powers = [summed_powers((weight, own[k]) for weight, own in boxes) for k in range(len(laws) + 1)]
    shared = {(knot, 0): ZERO for own in powers for knot, _ in own}
    cdf, *parts = (formulas_of(shared | own, region) for own in powers)
    has_atoms, knots = any(order == 0 for _, order in powers[0]), [cdf.start, *(piece.right for piece in cdf.pieces)]
    coincides = [has_atoms and not region.decided_sign(b - a) for a, b in pairwise(knots)]
    means = [
        tidy(sympy.Add(*(c * (-knot) ** k / sympy.factorial(k) for (knot, k), c in own.items()))) for own in powers[1:]
    ]
    return _Case(cdf, parts, means, coincides)


def _boxes(portfolio: Portfolio, laws: Sequence[Law], region: Region) -> Iterator[tuple[sympy.Expr, list[list[Side]]]]:
    """Each box's weight, and its sides: as they are, and then weighted by each risk in turn."""
    copula, risks = weighted_risks(portfolio.copula, laws, portfolio.exposures, region)
    for share, part in copula._components():
        if (falling := part._falling_axes()) is None:
            for weight, sides in grid_boxes(part, risks, region):
                rows = (
                    [side_powers(s, s[:2] if j == k else (ONE, ONE)) for j, s in enumerate(sides)]
                    for k in range(-1, len(sides))
                )
                yield share * weight, list(rows)
            continue
        for row in stretches(risks, falling, region):
            ends = [(s.high, s.low) if k in falling else (s.low, s.high) for k, s in enumerate(row)]
            start, stop = (expanded(sympy.Add(*column)) for column in zip(*ends, strict=True))
            way = region.decided_sign(stop - start)
            total = Part(stop if way < 0 else start, stop if way > 0 else start, row[0].mass)
            weights = [(ONE, ONE), *(pair[::way] if way else (sum(pair) / 2,) * 2 for pair in ends)]
            yield to_sympy(share), [[side_powers(total, pair)] for pair in weights]


def _share(case: _Case, k: int, found: Reached, level: sympy.Expr, is_var: bool) -> sympy.Expr:
    part, mean, root = case.parts[k], case.means[k], found.root
    if not found.is_knot:
        row = part.pieces[found.piece].coefficients
        if not is_var:
            return root.apply([(mean * int(j == 0) - c) / (1 - level) for j, c in enumerate(row)])
        top, bottom = sympy.fraction(
            expanded(at(slope(row), _X) / at(slope(case.cdf.pieces[found.piece].coefficients), _X))
        )
        top, bottom = (root.apply(sympy.Poly(side, _X).all_coeffs()[::-1]) for side in (top, bottom))
        return shortest(top / bottom, tidy(top / bottom))
    first = last = found.piece
    while first and case.coincides[first - 1]:
        first -= 1
    while last < len(case.coincides) and case.coincides[last]:
        last += 1
    (before, on), (cdf_before, cdf) = (
        (
            at(f.pieces[first - 1].coefficients, root.centre) if first else ZERO,
            at(f.pieces[last].coefficients, root.centre) if last < len(f.pieces) else end,
        )
        for f, end in ((part, mean), (case.cdf, ONE))
    )
    given = tidy((on - before) / (cdf - cdf_before))
    return given if is_var else tidy((mean - on + (cdf - level) * given) / (1 - level))
