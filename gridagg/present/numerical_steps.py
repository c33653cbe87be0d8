"""The steps for a total that is not a piecewise polynomial."""

import math

import numpy as np
import sympy
from flint import fmpq

from gridagg.aggregation.methods import DESCRIPTIONS
from gridagg.algebra.rationals import to_sympy
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.present.figures import MEASURES, decimal_text, detail_text
from gridagg.present.steps import ES, VAR, Block, F, Listing, Step, equation, written_sum, x

_ERRORS = {
    "estimate": (
        "The interval for VaR ends at points where the computed cdf, less or plus its estimated error, is still "
        "on the right side of the level. The errors come from convergence, so they are careful estimates and not "
        "proofs; the bracket method gives proofs."
    ),
    "bound": "The intervals are guaranteed, up to round-off.",
    "confidence": "The intervals are 95% confidence intervals.",
}
_SAMPLED_ERROR = "The intervals are meant to miss the truth less than once in a thousand. They are no proofs."


def numerical_steps(law: Law, level: fmpq) -> list[Step]:
    figures = {name: measure(law, level) for name, measure in MEASURES.items()}
    method = [DESCRIPTIONS[name] for name in law._method_ids] or [f"The law is {law!r}."]
    var, es = figures.values()
    root: list[Block] = [f"VaR is the least x at which F reaches {float(level):.10g}."]
    if "bracket" not in law._method_ids:
        root += [
            equation(VAR, _decimal(var)),
            equation(F(VAR), sympy.Float(f"{_cdf_at(law, float(var)):.{_digits(var)}g}")),
        ]
    tail = sympy.Mul(1 / to_sympy(1 - level), sympy.Integral(1 - F(x), (x, VAR, sympy.oo)), evaluate=False)
    reason = "A risk has an infinite mean, so the area under 1 - F is infinite, and so is ES."
    shortfall = (
        reason if math.isinf(es) else "Far tails enter through the margins' own stop-losses, so none is cut off."
    )
    rows = [
        [name, decimal_text(figure), f"{figure.lower:.12g}", f"{figure.upper:.12g}", detail_text(figure)]
        for name, figure in figures.items()
    ]
    error = _SAMPLED_ERROR if "sampled" in law._method_ids and var.kind == "estimate" else _ERRORS[var.kind]
    return [
        Step("The method", [f"The figures are computed in floats. The method is: {law.method}.", *method]),
        Step("The equation and its root", root),
        Step("The ES integral", [shortfall, equation(ES, written_sum([VAR, tail]), _decimal(es))]),
        Step("The error", [error, Listing(["Measure", "Value", "Lower", "Upper", "Error"], rows)]),
    ]


def _cdf_at(law: Law, point: float) -> float:
    return float(law._measured_tails(np.array([point]), upper=False)[0].below[0])


def _digits(figure: Estimate) -> int:
    return max(min(int(-math.log10(figure.error / (abs(figure) or 1) + 1e-12)), 12), 2)


def _decimal(figure: Estimate) -> sympy.Expr:
    return sympy.oo if math.isinf(figure) else sympy.Float(f"{figure:.{_digits(figure)}g}")
