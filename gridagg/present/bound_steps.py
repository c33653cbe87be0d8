"""The steps that explain a bound: its linear program, its optimum and its certificate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy
from flint import fmpq_poly

from gridagg.algebra.rationals import rational, to_sympy
from gridagg.algebra.roots import in_sympy
from gridagg.bounds.certificate import Certificate, DualSolution, member_law, tangent_costs
from gridagg.bounds.certificate_file import row_duals, stated_constraints
from gridagg.bounds.constraints import Builder, LinearRow
from gridagg.bounds.costs import ExactCosts
from gridagg.bounds.envelope import BoundFormula
from gridagg.bounds.family import GridFamily
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.present.case_steps import branch_equations
from gridagg.present.exact_steps import MOST_PIECES, piece_equations
from gridagg.present.formulas import is_rounded
from gridagg.present.model_steps import model_listing, weights_step
from gridagg.present.steps import (
    ES,
    PAPER,
    VAR,
    Block,
    Cell,
    Equation,
    Listing,
    Plus,
    Sentence,
    Step,
    counted,
    equation,
    say,
    written_sum,
    x,
)

_SHOWN = 12
_MOST_ROWS, _MOST_CELLS, _MOST_TERMS, _LONGEST_DUAL = 30, 2000, 6, 3
_W, _C = sympy.symbols("w_i c_i")


def bound_steps(proof: Certificate) -> list[Step]:
    name = VAR if proof.measure == "VaR" else ES
    exact: list[sympy.Expr] = [proof.value] * (not isinstance(proof.value, float) and not is_rounded(proof.value))
    optimum = equation(name, *exact, *[sympy.N(proof.value, 12)] * (not exact or not exact[0].is_Integer))
    return [
        _family_step(proof.family),
        _program_step(proof),
        replace(weights_step(proof.copula._cells, is_copula=True), title="The grid that attains the optimum"),
        Step("The optimum", [f"That grid's {proof.measure} is:", optimum]),
        _certificate_step(proof),
    ]


def envelope_steps(bound: BoundFormula) -> list[Step]:
    goal = "least" if bound.sense == "worst" else "greatest"
    text = (
        f"For a fixed x, the cdf is linear in the weights, so its {goal} value over the family is a linear program "
        f"({PAPER}, section 3). One vertex stays optimal over a stretch of x, which gives these pieces:"
    )
    inverse = f"The {bound.sense} VaR is the first x at which that reaches the level. The first true condition applies."
    return [
        _family_step(bound.family),
        Step(f"The {goal} cdf", [text, *piece_equations(bound._envelope, 0)[-2 * MOST_PIECES :]]),
        Step("Its inverse", [inverse, *branch_equations(VAR, bound.value)]),
    ]


def _family_step(family: GridFamily) -> Step:
    conditions = family.conditions[:_SHOWN] + ["..."] * (len(family.conditions) > _SHOWN)
    rows = [["Every weight is 0 or more, and each slice sums to its width"], *([c] for c in conditions)]
    size = f"The unknowns are the weights of a grid with n = {family.n} for {family.dim} risks. Cells count from 0."
    return Step("The family", [size, Listing(["Constraint"], rows), model_listing(family.independent)])


def _program_step(proof: Certificate) -> Step:
    is_least = (proof.sense == "worst") == (proof.measure == "VaR")
    aim = f"The program finds the {'least' if is_least else 'greatest'} sum of {{}} over the cells i."
    if proof.measure == "ES":
        text = (
            "ES is the least value over x of {} (Rockafellar and Uryasev), where {} is the mean of {}. For a fixed x "
            f"that mean is linear in the weights {{}}: the cost {{}} is the cell's own mean. {aim}"
        )
        excess, total = sympy.Function("L")(x), sympy.Symbol("S")
        formula = written_sum([x, excess / (1 - to_sympy(proof.level))])
        return Step("The linear program", [say(text, formula, excess, Plus(total - x), _W, _C, _C * _W)])
    text = (
        "For a fixed x, the cdf is linear in the weights {}: the cost {} is the chance that cell i's total is at most "
        f"x. {aim} The {proof.sense} VaR is the first x at which that sum reaches the level."
    )
    parts: list[Block] = [say(text, _W, _C, _C * _W)]
    costs = proof.family._costs
    if proof.duals and proof.family.dim <= 3 and (costs.by_index_sum or math.prod(proof.family._shape) <= MOST_PIECES):
        law = member_law(proof.family, proof.copula)
        assert isinstance(costs, ExactCosts) and isinstance(law, PiecewiseLaw)
        table = costs.cdf_pieces(replace(law._quantile_point(rational(proof.level)), before=proof.sense == "best"))
        whose = "A cell's cost depends on the sum of its indices, which is its subscript. " * costs.by_index_sum
        names = (
            map(str, range(len(table))) if costs.by_index_sum else (_label(k, proof.family) for k in range(len(table)))
        )
        varying = [
            equation(sympy.Symbol(f"c_{k}"), in_sympy(p, x)) for k, p in zip(names, table, strict=True) if p and p != 1
        ]
        parts += [
            f"{whose}Near the optimum, cells wholly below x cost 1, and those wholly above it 0."
            + " The others:" * bool(varying),
            *varying,
        ]
    return Step("The linear program", parts)


def _label(column: int, family: GridFamily) -> str:
    return ("" if max(family._shape) <= 10 else "_").join(map(str, np.unravel_index(column, family._shape)))


def _row_formula(row: LinearRow, family: GridFamily) -> Sentence:
    factors = [1] * len(row.columns) if row.coefficients is None else row.coefficients
    pairs = [(column, to_sympy(c)) for column, c in zip(row.columns, factors, strict=True) if c]
    is_short = len(pairs) <= _MOST_TERMS and all(
        column < math.prod(family._shape) and not is_rounded(c) for column, c in pairs
    )
    left = sympy.Add(*(c * sympy.Symbol(f"w_{_label(k, family)}") for k, c in pairs)) if is_short else None
    low, high = (None if end is None else to_sympy(end) for end in (row.low, row.high))
    sides = (
        [("= {}", low)]
        if low == high
        else [(words, end) for words, end in (("at least {}", low), ("at most {}", high)) if end is not None]
    )
    text, ends = " and ".join(words for words, _ in sides), [end for _, end in sides]
    return (
        say(f"{{}} {text}", left, *ends) if is_short else say(f"a sum of {counted(len(pairs), 'term')} {text}", *ends)
    )


def _duals_table(proof: Certificate, duals: Sequence[Sequence[Fraction]], sign: int) -> list[Block]:
    family = proof.family
    if math.prod(family._shape) > _MOST_CELLS:
        return ["There are too many constraints to list here."]
    groups = [("", Builder(family._cell_edges).margins()), *((c.name, c.rows) for c in stated_constraints(family))]
    pairs = [
        (f"{name} {row.label}".strip(), row, sign * dual)
        for (name, rows), prices in zip(groups, row_duals(family, duals), strict=True)
        for row, dual in zip(rows, prices, strict=True)
    ]
    shown = pairs if len(pairs) <= _MOST_ROWS else [pair for pair in pairs if pair[2]][:_MOST_ROWS]
    rows = [[name[0].upper() + name[1:], _row_formula(row, family), _dual(dual)] for name, row, dual in shown]
    more = [f"These are {len(shown)} of the {len(pairs):,} constraints."] * (len(shown) < len(pairs))
    return [Listing(["Name", "Constraint", "Dual value"], rows), *more]


def _dual(dual: fmpq_poly) -> Cell:
    return in_sympy(dual, x) if dual.degree() <= _LONGEST_DUAL else f"a polynomial of degree {dual.degree()}"


def _certificate_step(proof: Certificate) -> Step:
    outcome = f"Checked again without the solver, the certificate {'holds' if proof.verify() else 'FAILS'}."
    if not (proof.duals or proof.steps):
        return Step("The certificate", ["A risk has an infinite mean, so every member's ES is infinite.", outcome])
    sign = 1 if (proof.sense == "worst") == (proof.measure == "VaR") else -1
    side, reach = ("at most", "at least") if sign > 0 else ("at least", "at most")
    more = "" if proof.duals else " plus R"
    why = (
        f"Multiply each constraint by its dual value, and add them up. The coefficient of each weight{more} is then "
        f"{side} its cell's cost, and no weight is negative. So for every member, the program's sum is {reach} "
        f"D{more}, where D is the sum of the dual values times the right-hand sides."
    )
    if not proof.duals:
        return Step("The certificate", [*_at_thresholds(proof, sign, why), outcome])
    program, duals = proof.family._program, [sign * fmpq_poly(list(map(rational, dual))) for dual in proof.duals]
    total = in_sympy(program.dual_value(duals), x)
    pairs = [
        (to_sympy(limit), in_sympy(dual, x)) for limit, dual in zip(program.rhs, duals, strict=True) if limit and dual
    ]
    terms = [sympy.Mul(*pair, evaluate=False) for pair in pairs]
    is_short = len(terms) <= 6 and not is_rounded(total) and proof.family.dim <= 3
    bound = equation(sympy.Function("D")(x), *[written_sum(terms)] * is_short, total)
    where, ending = (
        (
            "at the optimum",
            "At the optimum D reaches the level, so every member's cdf has, and no member's VaR is higher.",
        )
        if sign > 0
        else (
            "just before the optimum",
            "There D is below the level, so every member's cdf is, and no member's VaR is lower.",
        )
    )
    opening = f"Each constraint has a dual value, a polynomial in x. Take x {where}."
    return Step("The certificate", [opening, *_duals_table(proof, proof.duals, sign), why, bound, ending, outcome])


def _at_thresholds(proof: Certificate, sign: int, why: str) -> list[Block]:
    quantile = float(member_law(proof.family, proof.copula)._value_at_risk(rational(proof.level)))
    step = min(proof.steps, key=lambda found: abs(found.x - quantile))
    if proof.measure == "VaR":
        ending = f"That puts every member's cdf there {'above' if sign > 0 else 'below'} the level."
    elif proof.sense == "worst":
        ending = "ES is a least value over x, so this one x bounds it above."
    else:
        ending = (
            f"ES is a least value over x, so every x must be covered. That takes {len(proof.steps):,} such programs, "
            "one at each end of an interval of x, with each cost replaced by a tangent that lies below it."
        )
    table = _duals_table(proof, [[dual] for dual in step.duals], sign)
    closing = f"{ending} The bound is within {float(proof.gap):.1g} of the attained value."
    opening = f"At x = {float(step.x):.12g}, the constraints have these dual values."
    remainder = "R makes up for what the dual values leave over. It counts once, as the weights sum to 1."
    return [opening, *table, why, remainder, *_value_and_remainder(proof, step, sign), closing]


def _value_and_remainder(proof: Certificate, step: DualSolution, sign: int) -> list[Equation]:
    family, point, duals = proof.family, rational(step.x), list(map(rational, step.duals))
    if proof.measure == "VaR":
        costs = family._costs.least_cdf(point, sign)
    else:
        costs = sign * tangent_costs(family, point, rational(step.tangent_at))
    value = family._program.dual_value(duals)
    figures = {"D": value, "R": family._program.lower_bound(costs, duals) - value}
    return [equation(sympy.Symbol(name), to_sympy(sign * figure)) for name, figure in figures.items()]
