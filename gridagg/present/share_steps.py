"""The steps from a total to each risk's share of it."""

import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.rationals import shorten, to_sympy
from gridagg.algebra.roots import in_sympy, polynomial_at
from gridagg.display import printable
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.measures.allocation.exact import partial_means, worked_shares
from gridagg.measures.allocation.shares import Allocation
from gridagg.models.portfolio import Portfolio
from gridagg.present.case_steps import branch_equations, readable
from gridagg.present.figures import decimal_text, detail_text
from gridagg.present.formulas import is_rounded
from gridagg.present.steps import VAR, Block, Equation, F, Listing, Step, equation, say, x

MOST_RISKS = 8
_MEANINGS = {
    "var": "A risk's share of VaR is its mean where the total is at VaR (Euler's rule).",
    "es": "A risk's share of ES is its mean over the tail that makes up ES (Euler's rule).",
}


def exact_share_step(portfolio: Portfolio, law: PiecewiseLaw, level: fmpq, measure: str) -> Step:
    var, mass = law.value_at_risk(level), law.mass(law.value_at_risk(level))
    text = (
        "Let {} be the mean of risk k over the totals up to x. On a box it is Laplace's formula with that risk's side "
        "weighted by its loss, so it is a piecewise polynomial like F. It ends at the risk's mean {}."
    )
    part, mean, given = sympy.Function("G_k"), sympy.Symbol("mu_k"), sympy.Symbol("m_k")
    parts: list[Block] = [_MEANINGS[measure], say(text, part(x), mean)]
    if mass != 0:
        parts.append(
            say(
                "VaR is an atom of mass {}. The risk's mean {} there is the jump of {} over that.", mass, given, part(x)
            )
        )
    elif measure == "var":
        parts.append(say("Its mean {} at VaR is the slope of {} over that of F, from the left.", given, part(x)))
    if measure == "es":
        lacking = (law.cdf(var) - to_sympy(level)) * given
        parts += ["Of that atom, the tail takes only the mass that it lacks."] * (lacking != 0)
        rule = sympy.Mul(1 / to_sympy(1 - level), mean - part(VAR) + lacking, evaluate=False)
        parts.append(equation(sympy.Symbol("A_k"), rule))
    found = worked_shares(law, partial_means(portfolio), level)
    for k, (name, own) in enumerate(list(zip(portfolio.leaves(), found, strict=True))[:MOST_RISKS], 1):
        parts.append(f"Risk {k}, {shorten(printable(name), 40)}, on the piece at VaR:")
        parts += _piece(k, own.on if measure == "es" or mass != 0 else own.before, var)
        parts += [equation(sympy.Symbol(f"mu_{k}"), to_sympy(own.mean))] * (measure == "es")
        parts += [equation(sympy.Symbol(f"m_{k}"), own.of_var)] * (measure == "var" or mass != 0)
        parts += [equation(sympy.Symbol(f"A_{k}"), own.of_es)] * (measure == "es")
    parts += ["The other risks go the same way."] * (len(portfolio.leaves()) > MOST_RISKS)
    return Step(f"Each risk's share of {'ES' if measure == 'es' else 'VaR'}", parts)


def _piece(k: int, polynomial: fmpq_poly, var: sympy.Expr) -> list[Equation]:
    """Rounded coefficients in x would cancel, so a long piece is given by its value alone."""
    part, formula = sympy.Function(f"G_{k}"), in_sympy(polynomial, x)
    return [equation(part(x), formula)] * (not is_rounded(formula)) + [
        equation(part(VAR), polynomial_at(polynomial, var))
    ]


def listed_share_step(shares: Allocation) -> Step:
    """For formulas and for estimates."""
    parts: list[Block] = [_MEANINGS[shares.measure]]
    if shares.method == "exact":
        parts.append(say("It follows from the same boxes as {}, with that risk's side weighted by its loss.", F(x)))
        for k, (name, share) in enumerate(shares.items(), 1):
            parts += [f"Risk {k}, {shorten(printable(name), 40)}:", *branch_equations(sympy.Symbol(f"A_{k}"), share)]
    else:
        rows = [[name, decimal_text(share), detail_text(share)] for name, share in shares.items()]
        parts += [f"Here the shares come from: {shares.method}.", Listing(["Risk", "Share", "Error"], rows)]
    return Step(f"Each risk's share of {shares._title}", readable(parts))
