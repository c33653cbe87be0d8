"""The steps to VaR and ES where the weights, the knots or the level hold symbols."""

from collections.abc import Sequence
from itertools import groupby

import sympy
from flint import fmpq

from gridagg.algebra.branches import conditioned, oriented
from gridagg.algebra.implicit import RootInUnitInterval
from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import size
from gridagg.algebra.radicals import at
from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.regions import Region
from gridagg.laws.base import Law
from gridagg.laws.exact.formulas import Formulas, Reached, with_level, written
from gridagg.present.box_steps import MOST_CASES, case_openings
from gridagg.present.exact_steps import MOST_PIECES, piece_equations, pieces_step, shortfall_sentence, theorem_sentence
from gridagg.present.steps import (
    AREA,
    ES,
    VAR,
    Block,
    Equation,
    F,
    Sentence,
    Step,
    equation,
    say,
    shortfall_rule,
    unused,
    written_sum,
    x,
)

_MOST_BRANCHES, _MOST_INTEGRALS = 8, 3
_LONGEST_FORMULA = 400


def whole_theorem_step(d: int, sums: Sequence[sympy.Expr], step: fmpq, origin: fmpq) -> Step:
    laplace, place = sympy.Function(f"F_{d}"), (x - to_sympy(origin)) / to_sympy(step)
    terms = [sympy.Mul(p, laplace(place - k)) for k, p in enumerate(sums) if p != 0]
    return Step("The cdf of the total", [theorem_sentence(d), equation(F(x), written_sum(terms))])


def branch_equations(name: sympy.Expr, formula: sympy.Expr) -> list[Equation]:
    """One for each branch, with each root that has no closed form named, and then defined."""
    roots = list(sympy.ordered(formula.atoms(RootInUnitInterval)))
    names = {root: unused("t" if len(roots) == 1 else f"t_{k}", formula) for k, root in enumerate(roots, 1)}
    branches = formula.args if formula.is_Piecewise else [(formula, None)]
    found = [equation(name, value.xreplace(names), condition=condition) for value, condition in branches]
    return found + [
        equation(sympy.S.Zero, at(root.args, t), condition=sympy.And(t >= 0, t <= 1)) for root, t in names.items()
    ]


@limited()
def case_steps(law: Law, cases: Sequence[tuple[Formulas, Region]], level: sympy.Expr) -> list[Step]:
    pieces, roots, areas = list[Block](), list[Block](), list[Block]()
    openings = case_openings(law, [region for _, region in cases])
    for (formulas, region), opening in zip(cases[:MOST_CASES], openings, strict=False):
        pieces += [*opening, *piece_equations(formulas, 0)] * (0 < len(formulas.pieces) <= MOST_PIECES)
        reached = list(formulas.reached(whole := with_level(region, level), level))
        numbered = [(sympy.Symbol(f"branch{k}"), found.region) for k, found in enumerate(reached)]
        roots, areas = roots + opening, areas + opening
        for k, (found, (_, condition)) in enumerate(zip(reached, conditioned(whole, numbered, level), strict=True)):
            if k >= len(reached) - _MOST_BRANCHES:
                lead = (
                    ("Otherwise" if k else "Always", ())
                    if condition is sympy.true
                    else ("Otherwise, if {}" if k else "If {}", (condition,))
                )
                roots += _root(formulas, found, level, *lead)
                areas += _area(formulas, found, level, *lead)
        roots += [f"The {len(reached) - _MOST_BRANCHES} lower branches are found in the same way."] * (
            len(reached) > _MOST_BRANCHES
        )
    steps = [Step("The pieces of the cdf", pieces)] * bool(pieces)
    if len(cases) == 1 and pieces and any(len(piece.coefficients) > 1 for piece in cases[0][0].pieces):
        steps = [pieces_step(cases[0][0])]
    steps.append(Step("The equation and its root", roots))
    steps.append(Step("The ES integral", [shortfall_sentence(level), equation(ES, shortfall_rule(level)), *areas]))
    if len(cases) > 1:
        text = f"The cases after the first {MOST_CASES} go the same way. " * (len(cases) > MOST_CASES)
        text += f"With the {len(cases)} cases put together, the first line whose condition is true applies."
        figures = [
            *branch_equations(VAR, law.value_at_risk(level)),
            *branch_equations(ES, law.expected_shortfall(level)),
        ]
        steps.append(Step("The result", [text, *figures]))
    return [Step(step.title, readable(step.parts)) for step in steps]


def readable(parts: Sequence[Block]) -> list[Block]:
    """With one sentence in place of each run of formulas that would fill pages."""

    def is_long(part: Block) -> bool:
        formulas = part.sides if isinstance(part, Equation) else part.pieces if isinstance(part, Sentence) else ()
        return sum(size(formula) for formula in formulas if not isinstance(formula, str)) > _LONGEST_FORMULA

    note = "What follows is too long to print. The total's own methods give it, and subs() shortens it."
    return [part for is_cut, run in groupby(parts, is_long) for part in ([note] if is_cut else run)]


def _root(
    formulas: Formulas, found: Reached, level: sympy.Expr, lead: str, condition: Sequence[sympy.Basic]
) -> list[Block]:
    value = oriented(found.root.apply([sympy.S.Zero, sympy.S.One]), found.region)
    if found.is_knot:
        return [say(f"{lead}, the cdf jumps to the level or past it at a knot:", *condition), equation(VAR, value)]
    left, right, row = formulas.pieces[found.piece]
    text = say(f"{lead}, the cdf reaches the level between {{}} and {{}}:", *condition, left, right)
    return [text, equation(None, written(row, x), level), *branch_equations(VAR, value)]


def _area(
    formulas: Formulas, found: Reached, level: sympy.Expr, lead: str, condition: Sequence[sympy.Basic]
) -> list[Block]:
    later = formulas.pieces[found.piece :]
    terms = [
        sympy.Integral(written([1 - row[0], *(-c for c in row[1:])], x), (x, left if k else VAR, right))
        for k, (left, right, row) in enumerate(later[: _MOST_INTEGRALS if len(later) <= _MOST_INTEGRALS else 1])
    ]
    if len(later) > _MOST_INTEGRALS:
        terms.append(written(formulas.stop_losses[found.piece + 1], later[0].right))
    area = equation(AREA, written_sum(terms), written(formulas.stop_losses[found.piece], VAR))
    return [
        say(f"{lead}:", *condition),
        area,
        *branch_equations(ES, oriented(formulas.shortfall_at(found, level), found.region)),
    ]
