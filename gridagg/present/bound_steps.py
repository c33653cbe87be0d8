"""The steps that explain a bound: its linear program, its optimum and its certificate."""

from dataclasses import replace
from typing import Any

import sympy
from flint import fmpq_poly

from gridagg.algebra.rationals import rational, to_sympy
from gridagg.algebra.roots import in_sympy
from gridagg.bounds.certificate import Certificate, member_law
from gridagg.present.figures import decimal_text
from gridagg.present.formulas import is_rounded
from gridagg.present.model_steps import model_listing, weights_step
from gridagg.present.steps import ES, VAR, Listing, Step, equation, written_sum, x

_SHOWN = 12


def bound_steps(proof: Certificate) -> list[Step]:
    family, name = proof.family, VAR if proof.measure == "VaR" else ES
    conditions = family.conditions[:_SHOWN] + ["..."] * (len(family.conditions) > _SHOWN)
    rows = Listing(
        ["Constraint"], [["Every weight is 0 or more, and each slice sums to its width"], *([c] for c in conditions)]
    )
    size = f"The unknowns are the weights of a grid with n = {family.n} for {family.dim} risks."
    value = sympy.N(proof.value, 12)
    exact = [proof.value] * (not isinstance(proof.value, float) and not is_rounded(proof.value))
    return [
        Step("The family", [size, rows, model_listing(family.independent)]),
        _program_step(proof),
        replace(weights_step(proof.copula.cells, is_copula=True), title="The grid that attains the optimum"),
        Step(
            "The optimum",
            [f"That grid's {proof.measure} is {decimal_text(proof.value)}.", equation(name, *exact, value)],
        ),
        _certificate_step(proof),
    ]


def _program_step(proof: Certificate) -> Step:
    if proof.measure == "ES":
        text = (
            "ES is the least value over x of x + E[max(S - x, 0)] / (1 - level). For a fixed x that is linear in the "
            "weights, each cell's cost being its own stop-loss at x. "
        )
        how = (
            "Its maximum over the family is convex in x."
            if proof.sense == "worst"
            else "Its minimum is searched over all x."
        )
        return Step("The linear program", [text + how])
    goal = "least" if proof.sense == "worst" else "greatest"
    text = (
        "For a fixed x, F(x) is linear in the weights: each cell's cost is the chance that its total is at most x. "
        f"The {proof.sense} VaR is the first x at which the {goal} F(x) over the family reaches the level."
    )
    costs: Any = proof.family.costs
    if not proof.duals or not costs.by_index_sum or proof.family.dim > 3:
        return Step("The linear program", [text])
    law: Any = member_law(proof.family, proof.copula)
    table = costs.cdf_pieces(replace(law.quantile_point(rational(proof.level)), before=proof.sense == "best"))
    varying = [
        equation(sympy.Symbol(f"c_{k}"), in_sympy(piece, x)) for k, piece in enumerate(table) if piece.degree() > 0
    ]
    near = "Near the optimum, cells whose indices sum to k cost c_k. Lower sums cost 1, and higher ones 0."
    return Step("The linear program", [text, near, *varying])


def _certificate_step(proof: Certificate) -> Step:
    outcome = f"Checked again without the solver, the certificate {'holds' if proof.verify() else 'FAILS'}."
    if not proof.duals:
        text = (
            f"Dual values for {len(proof.steps):,} linear program(s) bound every member of the family, "
            f"to within {float(proof.gap):.1g} of the attained value."
        )
        return Step("The certificate", [text, outcome])
    sign, program = 1 if proof.sense == "worst" else -1, proof.family.program
    duals = [sign * fmpq_poly(list(map(rational, dual))) for dual in proof.duals]
    terms = [
        sympy.Mul(to_sympy(limit), in_sympy(dual, x), evaluate=False)
        for limit, dual in zip(program.rhs, duals, strict=True)
        if limit and dual
    ]
    side, reach = ("at most", "at least") if sign > 0 else ("at least", "at most")
    text = (
        f"Each constraint has a dual value, a polynomial in x. Over the constraints that a cell enters, they add "
        f"up to {side} its cost. So for every member, F(x) is {reach} D(x), the sum of the duals times the "
        "right-hand sides:"
    )
    total = in_sympy(program.dual_value(duals), x)
    is_short = len(terms) <= 6 and not is_rounded(total) and proof.family.dim <= 3
    bound = equation(sympy.Function("D")(x), *[written_sum(terms)] * is_short, total)
    ending = (
        "At the optimum D reaches the level, so no member's VaR is higher."
        if sign > 0
        else "Just before the optimum D is below the level, so no member's VaR is lower."
    )
    return Step("The certificate", [text, bound, ending, outcome])
