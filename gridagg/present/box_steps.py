"""The table of boxes or of outcomes behind an exact total, and the cdf that it gives."""

import math
from collections.abc import Sequence
from itertools import product

import sympy

from gridagg.aggregation.atoms.joint import joint_outcomes
from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.exact.boxes import boxes_of, stretches, weighted_risks
from gridagg.algebra.branches import conditioned
from gridagg.algebra.polynomials import expanded, tidy
from gridagg.algebra.rationals import shorten
from gridagg.algebra.regions import Region
from gridagg.copulas.base import Copula
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.exact.parametric import truncated_powers
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.margins.wrapped import scaled
from gridagg.laws.parts import Part
from gridagg.measures.risks import weighted_copula
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import quietly
from gridagg.present.model_steps import copula_words
from gridagg.present.steps import (
    PAPER,
    Block,
    Cell,
    Equation,
    F,
    Listing,
    Plus,
    Step,
    counted,
    equation,
    say,
    written_sum,
    x,
)

_Case = tuple[list[Block], list[Block]]
"""The words that open it, and its work."""

MOST_CASES = 4
_MOST_ROWS, _MOST_COLUMNS, _MOST_POWERS = 24, 5, 20
_MOST_PLACES = 10
_OUTCOMES = "Each outcome gives a value to every risk, times its exposure, and has its probability from the copula."
_CORNERS = (
    "A box with d sides of positive width adds {} for each corner, with c the sum of the corner's coordinates. The "
    "sign is minus if an odd number of those are upper ends, and the factor is the box's probability over d! and over "
    f"its volume. This is Lemma 2.3 of {PAPER} for unequal sides."
)


def column_names(portfolio: Portfolio) -> list[str]:
    return [shorten(name, 14) for name in portfolio.names]


def margin_laws(portfolio: Portfolio) -> list[Law]:
    return [aggregate(margin) if isinstance(margin, Portfolio) else margin for margin in portfolio.margins]


def box_steps(portfolio: Portfolio, regions: Sequence[Region], law: Law) -> list[Step]:
    """One table for each of the first few cases."""
    names, laws = column_names(portfolio), margin_laws(portfolio)
    tables_by_case, sums_by_case = list[_Case](), list[_Case]()
    try:
        for region, opening in zip(regions[:MOST_CASES], case_openings(law, regions), strict=False):
            copula, risks = weighted_risks(portfolio.copula, laws, portfolio.exposures, region)
            tables_by_case.append((opening, tables_of(copula, risks, names, region)))
            powers = truncated_powers(boxes_of(copula, risks, region))
            sums_by_case += [(opening, [_cdf_of(powers)])] if len(powers) <= _MOST_POWERS else []
        tables, sums = _once_if_alike(tables_by_case), _once_if_alike(sums_by_case)
    except NoMethodError:
        tables, sums = ["There are too many to list, or their weights are floats."], []
    if law._is_discrete or (sums and _are_atoms(laws, regions[0])):
        return [Step("The outcomes", tables), *_totals_step(law)]
    rule = say(_CORNERS, Plus(x - sympy.Symbol("c")) ** sympy.Symbol("d"))
    jumps = " A box that is a point adds a step H, which is 0 below 0 and 1 from there on." * any(
        side.has(sympy.Function("H")) for part in sums if isinstance(part, Equation) for side in part.sides
    )
    ending = [f"The boxes are added up, without the terms that cancel.{jumps}", *sums] if sums else []
    return [Step("The boxes", tables), Step("Laplace's formula for boxes", [rule, *ending])]


def rounded_outcome_steps(portfolio: Portfolio, law: Law) -> list[Step]:
    """For discrete risks whose probabilities are floats. There are none if the outcomes are too many to read."""
    leaves = list(portfolio.leaves().values())
    if law._method_ids != ("outcomes",) or len(leaves) != portfolio.dim or portfolio.dim > _MOST_COLUMNS:
        return []
    risks = [scaled(*leaf) for leaf in leaves]
    copula = weighted_copula(portfolio)
    points = [risk._atoms().points for risk in risks]
    if math.prod(map(len, points)) > _MOST_ROWS or (found := quietly(joint_outcomes)(copula, risks)) is None:
        return []
    sums, masses, accuracy = found
    places = min(int(-math.log10(accuracy.greatest_error + ROUND_OFF)) - 1, _MOST_PLACES)
    rows = [
        [*(f"{value:.12g}" for value in (*values, total)), f"{max(mass, 0):.{places}f}"]
        for values, total, mass in zip(product(*points), sums.nearest, masses.ravel(), strict=True)
    ]
    header = [*column_names(portfolio), "Total", "Probability"]
    return [Step("The outcomes", [_OUTCOMES, Listing(header, rows)])]


def _once_if_alike(cases: Sequence[_Case]) -> list[Block]:
    if all(parts == cases[0][1] for _, parts in cases):
        return cases[0][1] if cases else []
    return [part for opening, parts in cases for part in (*opening, *parts)]


def _are_atoms(laws: Sequence[Law], region: Region) -> bool:
    return all(part.is_atom for law in laws for part in law._parts(region) or ())


def case_openings(law: Law, regions: Sequence[Region]) -> list[list[Block]]:
    """For each case, the words that introduce it. There are none if it is the only one."""
    if len(regions) == 1:
        return [[]]
    numbered = [(sympy.Symbol(f"case{k}"), region) for k, region in enumerate(regions)]
    conditions = [condition for _, condition in conditioned(Region.where(law.conditions), numbered)]
    return [
        [
            f"Case {k} of {len(regions)}: all other values."
            if c is sympy.true
            else say(f"Case {k} of {len(regions)}: {'otherwise, ' * (k > 1)}if {{}}.", c)
        ]
        for k, c in enumerate(conditions, 1)
    ]


def tables_of(copula: Copula, risks: list[list[Part]], names: Sequence[str], region: Region) -> list[Block]:
    parts: list[Block] = []
    components = copula._components()
    for share, part in components:
        lead = f"With probability {share}, the risks times their exposures follow {copula_words(part)}. " * (
            len(components) > 1
        )
        if (falling := part._falling_axes()) is None:
            boxes = boxes_of(part, risks, region)
            rows = [(box.sides, box.probability) for box in boxes]
            is_listed = all(side.is_atom for box in boxes for side in box.sides)
            text = (
                _OUTCOMES
                if is_listed
                else "The copula and the margins cut the risks, times their exposures, into boxes. "
                "Within a box they are independent."
            )
        else:
            rows = [(tuple(row), row[0].mass) for row in stretches(risks, falling, region)]
            way = ", in opposite directions" if 0 < len(falling) < len(risks) else ""
            text = (
                f"One uniform level moves all the risks, times their exposures{way}. Each row is a stretch of levels, "
                "and gives the total a box of one side."
            )
        parts += [lead + text, _listing(rows, names)]
    return parts


def _listing(rows: Sequence[tuple[Sequence[Part], sympy.Expr]], names: Sequence[str]) -> Listing:
    merged: dict[tuple[tuple[sympy.Expr, sympy.Expr], ...], sympy.Expr] = {}
    for sides, probability in rows:
        key = tuple((side.low, side.high) for side in sides)
        merged[key] = tidy(merged.get(key, 0) + probability)
    is_listed, shown = all(low == high for key in merged for low, high in key), min(len(names), _MOST_COLUMNS)
    more = ["..."] * (shown < len(names))
    lines = [
        [
            *(low if low == high else say("{} to {}", low, high) for low, high in key[:shown]),
            *more,
            *[expanded(sympy.Add(*(low for low, _ in key)))] * is_listed,
            probability,
        ]
        for key, probability in merged.items()
        if probability != 0
    ]
    header = [*names[:shown], *more, *["Total"] * is_listed, "Probability"]
    return Listing(header, _cut(lines))


def _cut(lines: list[list[Cell]]) -> list[list[Cell]]:
    if len(lines) <= _MOST_ROWS:
        return lines
    gap: list[Cell] = [f"{counted(len(lines) - _MOST_ROWS, 'more row')}", *[""] * (len(lines[0]) - 1)]
    return [*lines[: _MOST_ROWS // 2], gap, *lines[-_MOST_ROWS // 2 :]]


def _cdf_of(powers: dict[tuple[sympy.Expr, int], sympy.Expr]) -> Equation:
    terms = [
        tidy(powers[knot, order] / sympy.factorial(order)) * Plus(x - knot) ** order
        for knot, order in sorted(powers, key=sympy.default_sort_key)
        if order
    ]
    steps = [c * sympy.Function("H")(x - knot) for (knot, order), c in powers.items() if not order]
    return equation(F(x), written_sum([*steps, *terms]))


def _totals_step(law: Law) -> list[Step]:
    if not isinstance(law, PiecewiseLaw) or law._spline.last > 1000:
        return []
    lines = [[knot, mass, law.cdf(knot)] for knot, mass in law._formulas.jumps]
    return [
        Step(
            "The law of the total",
            ["Outcomes with the same total are added.", Listing(["Total", "Probability", "Cdf"], _cut(lines))],
        )
    ]
