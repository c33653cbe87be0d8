"""How much capital the pooling of risks saves (Dias, Ismail and Zhang, section 4)."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

import sympy

from gridagg.aggregation.dispatch import MethodName, aggregate
from gridagg.algebra.rationals import shorten, to_fraction
from gridagg.caching import cached_property
from gridagg.display import Result, Summarised, Summary
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import Level, Value
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import weakest
from gridagg.laws.base import Law, formulas_for
from gridagg.laws.estimate import Estimate, Figure, as_estimate, enclose, sum_of
from gridagg.measures.risks import times_exposure
from gridagg.models.portfolio import Model, as_portfolio
from gridagg.progress import clocked


@dataclass(frozen=True)
class Benefit(Result):
    """One risk measure in a `Diversification`, for the single risks and for their total.

    Attributes
    ----------
    standalone : dict of str to figure
        Of each single risk, before its exposure.
    weighted_sum : figure
        The sum of the measures of the single risks, each taken after its exposure is applied. For a hedge, that is not
        the exposure times `standalone`.
    total : figure
        Of the total.
    ratio : figure or None
        The weighted sum over the total; None if that is undefined, as when both are infinite.

    Examples
    --------
    >>> import gridagg as ga
    >>> benefit = ga.diversification(ga.Independence(), 0.5).expected_shortfall
    >>> benefit.weighted_sum, benefit.total, benefit.ratio
    (3/2, 4/3, 9/8)
    """

    standalone: dict[str, Figure]
    weighted_sum: Figure
    total: Figure
    ratio: Figure | None


@dataclass(frozen=True, repr=False)
class Diversification(Summarised):
    """What pooling saves, from `diversification`. It prints as a table.

    Attributes
    ----------
    level : Fraction
        Of VaR and ES.
    exposures : dict of str to Fraction
        Each leaf's exposure in the total.
    value_at_risk, expected_shortfall : Benefit
        The figures by each measure.
    entropy : float or sympy expression
        Shannon's entropy of the sizes of the exposures, as shares of their sum.

    Examples
    --------
    >>> import gridagg as ga
    >>> found = ga.diversification(ga.Independence(), 0.5)
    >>> found.standard_deviation.ratio, round(found.entropy, 4)
    (sqrt(2), 0.6931)
    """

    level: Fraction
    exposures: dict[str, Fraction | sympy.Expr]
    value_at_risk: Benefit
    expected_shortfall: Benefit
    entropy: Value
    _total: Law = field(compare=False)
    _risks: dict[str, Law] = field(compare=False)

    @cached_property
    def standard_deviation(self) -> Benefit:
        """The `Benefit` by standard deviation. It is computed when first asked for, as a variance can be slow."""
        alone = {name: law.std() for name, law in self._risks.items()}
        sizes = ((alone[name], abs(exposure)) for name, exposure in self.exposures.items() if exposure != 0)
        weighted = _sum([std._times(float(size)) if isinstance(std, Estimate) else std * size for std, size in sizes])
        return Benefit(alone, weighted, pooled := self._total.std(), _ratio(weighted, pooled))

    def _summary(self) -> Summary:
        columns = {"VaR": self.value_at_risk, "ES": self.expected_shortfall}
        with suppress(NoMethodError):
            columns["Std"] = self.standard_deviation
        rows = [
            [name, _text(e), *(_text(b.standalone[name]) for b in columns.values())]
            for name, e in self.exposures.items()
        ]
        pooled = zip(*((b.weighted_sum, b.total, b.ratio) for b in columns.values()), strict=True)
        rows += [
            [name, "", *map(_text, row)] for name, row in zip(("Weighted sum", "Total", "Ratio"), pooled, strict=True)
        ]
        entropy = self.entropy if symbols_in(self.entropy) else f"{self.entropy:.4f}"
        title, note = f"Diversification at level {float(self.level):g}", f"Entropy of the exposures: {entropy}"
        return Summary(title, ["Risk", "Exposure", *columns], rows, [note])

    def __repr__(self) -> str:
        ratios = [_text(benefit.ratio, 4) for benefit in (self.value_at_risk, self.expected_shortfall)]
        return f"<diversification at {float(self.level):g}: ratio {ratios[0]} in VaR, {ratios[1]} in ES>"


def _text(figure: Figure | Fraction | None, digits: int = 6) -> str:
    if figure is None:
        return "undefined"
    return shorten(str(figure), 60) if symbols_in(figure) else f"{float(figure):.{digits}g}"


@clocked
def diversification(
    portfolio: Model, level: Level, method: MethodName = "auto", rtol: float | None = None
) -> Diversification:
    r"""How much pooling saves, by VaR, by ES and by standard deviation.

    .. math:: \mathrm{ratio} = \frac{\rho(e_1 X_1) + \dots + \rho(e_d X_d)}{\rho(S)}

    Parameters
    ----------
    portfolio : Portfolio, Copula, StepDensity or law
        Its leaves are the single risks.
    level : float, Fraction or str
        Strictly between 0 and 1.
    method : {"auto", "exact", "bracket", "symbolic"}
        As in `aggregate`.
    rtol : float, optional
        As in `aggregate`.

    Returns
    -------
    Diversification
        The figures of the single risks and of the total, and their ratios.

    Raises
    ------
    InputError
        If the model or the level is not valid.
    NoMethodError
        If the method does not serve this model.

    References
    ----------
    Dias, Ismail and Zhang (2024), *Copula-Based Risk Aggregation and the Significance of Reinsurance*,
    section 4.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.diversification(ga.Independence(), 0.5).expected_shortfall.ratio
    9/8
    """
    leaves, total, exact = as_portfolio(portfolio).leaves(), aggregate(portfolio, method, rtol), exact_level(level)
    if total.free_symbols:
        # Beside a formula, a margin's own figure is one too.
        leaves = {name: (law if law.is_exact else formulas_for(law), e) for name, (law, e) in leaves.items()}

    def benefit(measure: Callable[[Law], Figure]) -> Benefit:
        weighted = _sum([measure(times_exposure(law, exposure)) for law, exposure in leaves.values()])
        pooled, alone = measure(total), {name: measure(law) for name, (law, _) in leaves.items()}
        return Benefit(alone, weighted, pooled, _ratio(weighted, pooled))

    by_var, by_es = benefit(lambda law: law.value_at_risk(exact)), benefit(lambda law: law.expected_shortfall(exact))
    exposures = {name: exposure for name, (_, exposure) in leaves.items()}
    shares = [abs(size) / sum(map(abs, exposures.values())) for size in exposures.values() if size != 0]
    entropy = sum(map(_entropy_term, shares))
    return Diversification(
        to_fraction(exact), exposures, by_var, by_es, entropy, total, {name: law for name, (law, _) in leaves.items()}
    )


def _entropy_term(share: sympy.Expr | Fraction) -> Value:
    if not symbols_in(share):
        return -share * math.log(share)
    return sympy.Piecewise((-share * sympy.log(share), share > 0), (0, True))


def _sum(figures: list[Figure]) -> Figure:
    if symbols_in(figures) or not any(isinstance(figure, Estimate) for figure in figures):
        return sympy.Add(*figures)
    return sum_of(figures)


def _ratio(top: Figure, bottom: Figure) -> Figure | None:
    if symbols_in([top, bottom]) or not (isinstance(top, Estimate) or isinstance(bottom, Estimate)):
        return top / bottom if bottom not in (0, sympy.oo) else None
    a, b = as_estimate(top), as_estimate(bottom)
    if b.lower <= 0 <= b.upper or math.isinf(b):
        return None
    return enclose(
        a / b, [x / y for x, y in product((a.lower, a.upper), (b.lower, b.upper))], weakest([a.kind, b.kind])
    )
