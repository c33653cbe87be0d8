"""The steps to a closed form: the convolution integral and its antiderivative, or the sum of quantiles."""

import sympy

from gridagg.aggregation.exact.boxes import weighted_risks
from gridagg.algebra.antiderivatives import distributed
from gridagg.algebra.branches import relation
from gridagg.algebra.implicit import Solution
from gridagg.algebra.regions import Region
from gridagg.errors import NoMethodError
from gridagg.laws.estimate import Estimate, Figure
from gridagg.laws.exact.closed_form import LEVEL, ClosedFormLaw, ClosedForms, Valley
from gridagg.laws.exact.convolution import STOP_LOSS, SURVIVAL, TOTAL, Convolution, collected
from gridagg.laws.parts import X
from gridagg.models.portfolio import Portfolio
from gridagg.present.box_steps import column_names, margin_laws, tables_of
from gridagg.present.case_steps import branch_equations
from gridagg.present.exact_steps import shortfall_sentence
from gridagg.present.steps import (
    AREA,
    ES,
    PAPER,
    VAR,
    Block,
    Equation,
    F,
    Step,
    equation,
    say,
    shortfall_rule,
    unused,
    written_sum,
    x,
)

_MOST_INTEGRALS, _MOST_KERNELS, _MOST_BRANCHES = 6, 4, 4


def closed_form_steps(portfolio: Portfolio, law: ClosedFormLaw, level: sympy.Expr) -> list[Step]:
    """The work is shown for the piece that holds the level, or else the last, and for the last of any cases."""

    def place(forms: ClosedForms, region: Region) -> tuple[ClosedForms, int]:
        if not forms.convolution:
            return forms, 0
        is_known = level.is_number and not law.free_symbols
        last = len(forms.convolution.knots) - (forms.ends()[1] is not sympy.oo)
        passed = sum(forms.locate(level, region)) if is_known else last
        forms.convolution.tail(TOTAL, passed, SURVIVAL, region)
        return forms, passed

    *others, ((forms, passed), region) = law._branches(place)
    steps = [_margins_step(forms, region, law, bool(others))]
    if forms.is_comonotone:
        return [*steps, *_comonotone_steps(law, level)]
    if forms.convolution:
        copula, risks = weighted_risks(portfolio.copula, margin_laws(portfolio), portfolio.exposures, region)
        if len(forms.convolution.boxes) > 1 or copula._falling_axes() is not None:
            steps.append(Step("The boxes", tables_of(copula, risks, column_names(portfolio), region)))
        steps.append(_convolution_step(forms.convolution, passed, region, unused("y", law, level)))
    elif forms.valley:
        steps.append(_valley_step(forms.valley, level))
    return [*steps, _root_step(law, level), _shortfall_step(law, forms, passed, region, level)]


def _margins_step(forms: ClosedForms, region: Region, law: ClosedFormLaw, has_cases: bool) -> Step:
    own = [relation(condition) for condition in region.path if condition not in law._domain.path]
    parts: list[Block] = (
        [say("The work is shown for {}. The results cover all cases.", sympy.And(*own))] if has_cases else []
    )
    parts.append(
        say("Times its exposure, risk i has the survival function {}. An atom is a step down.", sympy.Symbol("S_i"))
    )
    for k, risk in enumerate(forms.risks, 1):
        for j, part in enumerate(risk[:_MOST_INTEGRALS]):
            later, name = sympy.Add(*(other.mass for other in risk[j + 1 :])), sympy.Function(f"S_{k}")
            if part.is_atom:
                parts.append(equation(name(part.low), later))
            else:
                parts.append(equation(name(x), (later + part.beyond).subs(X, x), interval=(part.low, part.high)))
    return Step("The margins", parts)


def _comonotone_steps(law: ClosedFormLaw, level: sympy.Expr) -> list[Step]:
    text = "The risks, times their exposures, rise together. So the total's quantile is the sum of theirs at the level."
    shortfall = "ES is the mean of the quantile over the higher levels, and so it adds up as well."
    v, tail = unused("v", law, level), 1 - level
    quantile: sympy.Expr = law.value_at_risk(v)
    is_plain = not quantile.is_Piecewise
    mean = [equation(ES, sympy.Integral(quantile, (v, level, 1)) / tail)] * is_plain
    general = branch_equations(sympy.Function("Q")(v), quantile)
    return [
        Step("The sum of the quantiles", [text, *general, *_figure(VAR, law.value_at_risk(level))]),
        Step("The ES integral", [shortfall, *mean, *_figure(ES, law.expected_shortfall(level))]),
    ]


def _convolution_step(convolution: Convolution, passed: int, region: Region, y: sympy.Symbol) -> Step:
    ends, names = [-sympy.oo, *convolution.knots, sympy.oo][passed : passed + 2], {X: y, TOTAL: x}
    plain, stretches = convolution.terms(TOTAL, passed, SURVIVAL, region)
    integrals = [
        sympy.Integral(s.integrand.xreplace(names), (y, s.low.xreplace(names), s.high.xreplace(names)))
        for s in stretches
    ]
    text = (
        "On each box, the total is above x if one risk is at {} and the other is above {}. So the first one's density "
        "is integrated against the other's survival function."
        if stretches
        else "On each box only one quantity varies, and its own survival function counts, shifted by the rest."
    )
    parts: list[Block] = [say(text, y, x - y) if stretches else text]
    if len(integrals) <= _MOST_INTEGRALS:
        terms = [*(term.xreplace(names) for term in plain), *integrals]
        parts.append(equation(1 - F(x), written_sum(terms), interval=ends))
    else:
        parts.append(f"On the piece that is shown below, that makes {len(integrals)} integrals of a few kinds.")
    kernels = dict.fromkeys(
        term.as_independent(X, as_Add=False)[1] for s in stretches for term in distributed(s.integrand, X)
    )
    parts += ["They need these antiderivatives:"] * bool(kernels)
    for kernel in list(kernels)[:_MOST_KERNELS]:
        found = collected([sympy.Add.make_args(convolution.antiderivative(kernel, region))])
        parts.append(equation(None, sympy.Integral(kernel.xreplace(names), y), found.xreplace(names)))
    cdf = 1 - convolution.tail(TOTAL, passed, SURVIVAL, region).xreplace(names)
    return Step(
        "The convolution integral", [*parts, "With the ends put in, the cdf is:", equation(F(x), cdf, interval=ends)]
    )


def _valley_step(valley: Valley, level: sympy.Expr) -> Step:
    text = (
        "One risk falls as the other rises, so the total is a convex function of one uniform level. It is at most x "
        f"on an interval of levels, whose length is the cdf (compare {PAPER}, section 5)."
    )
    parts: list[Block] = [text]
    if valley.quantile is not None:
        v = unused("v", valley.quantile, level)
        parts += [say("The risks are alike, so the interval of length {} is centred, and at its ends the total is:", v)]
        parts += [equation(sympy.Function("Q")(v), valley.quantile.subs(LEVEL, v))]
    if valley.cdf is not None:
        parts += [
            "Solving for that length gives:",
            equation(F(x), valley.cdf.subs(TOTAL, x), interval=(valley.start, sympy.oo)),
        ]
    return Step("The cdf in closed form", parts)


def _figure(name: sympy.Symbol, figure: Figure) -> list[Equation]:
    if isinstance(figure, Estimate):
        return [equation(name, sympy.Float(str(figure)))]
    if figure.free_symbols:
        return branch_equations(name, figure)
    is_plain = figure.is_Integer or figure.is_infinite
    return [equation(name, *[figure] * (not figure.has(Solution)), *[sympy.N(figure, 12)] * (not is_plain))]


def _root_step(law: ClosedFormLaw, level: sympy.Expr) -> Step:
    parts: list[Block] = [say("VaR is the least x at which F reaches {}.", level)]
    cdf = law.cdf(x) if law.free_symbols and all(forms.convolution for forms, _ in law._cases) else x
    if cdf.is_Piecewise and len(cdf.args) <= _MOST_BRANCHES:
        parts += ["In full, with the first true condition applying:", *branch_equations(F(x), cdf)]
    try:
        figure: sympy.Expr = law.value_at_risk(level)
    except NoMethodError:
        return Step("The equation and its root", [*parts, "In symbols, that equation has no solution in closed form."])
    parts += ["That equation has no solution in closed form, so its root is given as a decimal."] * figure.has(Solution)
    return Step("The equation and its root", [*parts, *_figure(VAR, figure)])


def _shortfall_step(law: ClosedFormLaw, forms: ClosedForms, passed: int, region: Region, level: sympy.Expr) -> Step:
    parts: list[Block] = [shortfall_sentence(level)]
    try:
        figure = law.expected_shortfall(level)
    except NoMethodError:
        figure = None
    if figure is sympy.oo:
        return Step("The ES integral", [*parts, "A risk has an infinite mean, so that area is infinite, and so is ES."])
    area = [sympy.Integral(1 - F(x), (x, VAR, sympy.oo))]
    if forms.convolution and not law.free_symbols and level.is_number and not isinstance(figure, float):
        area.append(forms.convolution.tail(TOTAL, passed, STOP_LOSS, region).xreplace({TOTAL: VAR}))
    parts += [equation(AREA, *area), equation(ES, shortfall_rule(level))]
    parts += ["The integral is not elementary, so it is taken numerically."] * isinstance(figure, float)
    return Step("The ES integral", parts if figure is None else [*parts, *_figure(ES, figure)])
