"""Totals as formulas: with symbols in the model, or in closed form (Strassburger and Pfeifer, Lemmas 5.1 to 5.3)."""

from collections.abc import Callable, Sequence
from functools import partial

from gridagg.aggregation.exact.boxes import boxes_of, weighted_risks
from gridagg.aggregation.exact.valley import valley_of
from gridagg.algebra.regions import Region, cases
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.exact.closed_form import ClosedFormLaw, ClosedForms
from gridagg.laws.exact.convolution import SURVIVAL, TOTAL, Convolution
from gridagg.laws.exact.parametric import ParametricLaw
from gridagg.laws.parts import Box
from gridagg.models.portfolio import Portfolio

MAX_RISKS = 12


def symbolic_law(portfolio: Portfolio, laws: Sequence[Law], numerical: Callable[[], Law] | None) -> Law:
    """`laws` are the portfolio's margins. `numerical` gives the same total for floats, if it has no symbols."""
    conditions, symbols = portfolio.conditions, portfolio.free_symbols
    try:
        if portfolio.dim > MAX_RISKS:
            raise NoMethodError(f"formulas are derived for at most {MAX_RISKS} risks")
        domain = Region.where(conditions)
        if symbols and not any(map(partial(has_curves, domain=domain), laws)):
            law: Law = ParametricLaw._of_boxes(partial(portfolio_boxes, portfolio, laws), conditions, symbols)
            law.method, law._method_ids = "exact, with symbols", ("exact",)
            return law
        found = cases(domain, partial(_closed_forms, portfolio, laws))
        return ClosedFormLaw(found, conditions, symbols, numerical() if numerical else None)
    except NoMethodError as error:
        way = "Give the symbols values with subs()" if symbols else "Use method='auto'"
        raise NoMethodError(f"We find no closed form for this total: {str(error).rstrip('.')}. {way}.") from error


def has_curves(law: Law, domain: Region) -> bool:
    return any(part.curve for parts, _ in cases(domain, law._parts) for part in parts or ())


def portfolio_boxes(portfolio: Portfolio, laws: Sequence[Law], region: Region) -> list[Box]:
    return boxes_of(*weighted_risks(portfolio.copula, laws, portfolio.exposures, region), region)


def _closed_forms(portfolio: Portfolio, laws: Sequence[Law], region: Region) -> ClosedForms:
    copula, risks = weighted_risks(portfolio.copula, laws, portfolio.exposures, region)
    falling = copula._falling_axes()
    is_comonotone = falling is not None and len(falling) in (0, copula.dim)
    if copula.dim != 2 and not is_comonotone:
        raise NoMethodError("closed forms are derived for two risks, or for comonotone ones")
    try:
        convolution = Convolution(boxes_of(copula, risks, region), region)
    except NoMethodError:
        if is_comonotone:
            return ClosedForms(risks, is_comonotone=True)
        if falling is None or not all(len(risk) == 1 and risk[0].high.is_infinite for risk in risks):
            raise
        return ClosedForms(risks, valley=valley_of(risks[0][0], risks[1][0]))
    # An integral that has no closed form is refused now, and not at the first question.
    for passed in {len(convolution.knots), len(convolution.knots) // 2}:
        convolution.tail(TOTAL, passed, SURVIVAL, region)
    return ClosedForms(risks, convolution, is_comonotone)
