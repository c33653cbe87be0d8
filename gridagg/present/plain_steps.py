"""The steps to VaR and ES where the weights are too long, or too many, for formulas to be simplified."""

from collections.abc import Sequence

import sympy
from flint import fmpq

from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.splines import LatticeSpline, combine
from gridagg.laws.exact.plain_formulas import PlainFormulas
from gridagg.present.case_steps import branch_equations, readable
from gridagg.present.exact_steps import shortfall_sentence
from gridagg.present.steps import AREA, ES, VAR, Block, F, Step, equation, say, shortfall_rule, x

_MOST_BRANCHES = 3


def sum_names(sums: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    return [p if p.is_number else sympy.Symbol(f"p_{k}") for k, p in enumerate(sums)]


def in_diagonal_sums(sums: Sequence[sympy.Expr], d: int, step: fmpq, origin: fmpq) -> PlainFormulas:
    """The lowest sum is 1 less the others, so that the upper pieces hold only the highest."""
    (_, first), *others = (
        (name, LatticeSpline([fmpq(1)], d, origin + step * k, step))
        for k, name in enumerate(sum_names(sums))
        if name != 0
    )
    parts: dict[sympy.Expr, list[tuple[fmpq, LatticeSpline]]] = {sympy.S.One: [(fmpq(1), first)]}
    for name, spline in others:
        parts.setdefault(name, []).extend([(fmpq(1), spline), (fmpq(-1), first)])
    return PlainFormulas({name: combine(terms) for name, terms in parts.items()})


def plain_steps(own: PlainFormulas, shown: PlainFormulas, level: sympy.Expr) -> list[Step]:
    """The branches that `own` can reach, as `shown` writes them."""
    reachable = {(own.knots[branch.piece], branch.is_knot) for branch in own.branches(level)}
    branches = [b for b in shown.branches(level) if (shown.knots[b.piece], b.is_knot) in reachable]
    roots: list[Block] = ["The VaR lies in the first piece at whose end the cdf reaches the level."]
    areas: list[Block] = [shortfall_sentence(level), equation(ES, shortfall_rule(level))]
    if len(branches) > _MOST_BRANCHES:
        roots.append(f"Here are the highest {_MOST_BRANCHES} of the {len(branches)} cases that can occur.")
    for branch in branches[-_MOST_BRANCHES:]:
        ends = [to_sympy(knot) for knot in shown.knots[branch.piece :][: 1 if branch.is_knot else 2]]
        lead = say("If it jumps to the level at {}:" if branch.is_knot else "If that is between {} and {}:", *ends)
        roots.append(lead)
        if not branch.is_knot:
            roots.append(equation(F(x), shown.cdf_piece(branch.piece, x), level))
        roots += branch_equations(VAR, shown.quantile(branch, level))
        areas += [say("If the VaR is {}:" if branch.is_knot else "If the VaR is between {} and {}:", *ends)]
        areas.append(equation(AREA, shown.stop_loss_piece(branch.piece, VAR)))
    return [Step("The equation and its root", readable(roots)), Step("The ES integral", readable(areas))]
