"""How much capital the pooling of risks saves (Dias, Ismail and Zhang, section 4)."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from typing import Any

import sympy

from gridagg.aggregation.dispatch import aggregate
from gridagg.algebra.rationals import shorten, to_fraction
from gridagg.caching import cached_property
from gridagg.copulas.monotone import Comonotone
from gridagg.display import Summarised, Summary
from gridagg.errors import NoMethodError
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import weakest
from gridagg.laws.base import Figure, Law, formulas_for
from gridagg.laws.estimate import Estimate, as_estimate, enclose, sum_of
from gridagg.laws.exact.symbolic import SymbolicLaw
from gridagg.laws.margins.histogram import Discrete
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Portfolio, as_portfolio
from gridagg.progress import clocked


@dataclass(frozen=True)
class Benefit:
    """One risk measure, for the single risks and for their total."""

    standalone: dict[str, Figure]
    """Of each single risk, before its exposure."""
    weighted_sum: Figure
    """The sum of the measures of the single risks times their exposures."""
    total: Figure
    ratio: Figure | None
    """The weighted sum over the total; None if that is undefined, as when both are infinite."""


@dataclass(frozen=True, repr=False)
class Diversification(Summarised):
    level: Any
    exposures: dict[str, Any]
    value_at_risk: Benefit
    expected_shortfall: Benefit
    entropy: Any
    """Shannon's entropy of the sizes of the exposures, as shares of their sum."""
    _total: Law = field(compare=False)
    _risks: dict[str, Law] = field(compare=False)

    @cached_property
    def standard_deviation(self) -> Benefit:
        """The same by standard deviation. It is computed when first asked for, as a variance can be slow."""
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
        rows += [
            [name, "", *(_text(getattr(b, name.lower().replace(" ", "_"))) for b in columns.values())]
            for name in ("Weighted sum", "Total", "Ratio")
        ]
        entropy = self.entropy if symbols_in(self.entropy) else f"{self.entropy:.4f}"
        title, note = f"Diversification at level {float(self.level):g}", f"Entropy of the exposures: {entropy}"
        return Summary(title, ["Risk", "Exposure", *columns], rows, [note])

    def __repr__(self) -> str:
        ratios = [_text(benefit.ratio, 4) for benefit in (self.value_at_risk, self.expected_shortfall)]
        return f"<diversification at {float(self.level):g}: ratio {ratios[0]} in VaR, {ratios[1]} in ES>"


def _text(figure: Any, digits: int = 6) -> str:
    if figure is None:
        return "undefined"
    return shorten(str(figure), 60) if symbols_in(figure) else f"{float(figure):.{digits}g}"


@clocked
def diversification(portfolio: Any, level: Any, method: str = "auto", rtol: float | None = None) -> Diversification:
    """Stand-alone figures of the leaves, their weighted sum and its ratio to the total's, for VaR, ES and deviation."""
    leaves, total, exact = as_portfolio(portfolio).leaves(), aggregate(portfolio, method, rtol), exact_level(level)
    if total.free_symbols:
        # Beside a formula, a margin's own figure is one too.
        leaves = {name: (law if law.is_exact else formulas_for(law), e) for name, (law, e) in leaves.items()}
    benefits = []
    for measure in ("value_at_risk", "expected_shortfall"):
        weighted = _sum([getattr(times_exposure(law, exposure), measure)(exact) for law, exposure in leaves.values()])
        pooled = getattr(total, measure)(exact)
        alone = {name: getattr(law, measure)(exact) for name, (law, _) in leaves.items()}
        benefits.append(Benefit(alone, weighted, pooled, _ratio(weighted, pooled)))
    exposures = {name: exposure for name, (_, exposure) in leaves.items()}
    shares = [abs(size) / sum(map(abs, exposures.values())) for size in exposures.values() if size != 0]
    entropy = sum(map(_entropy_term, shares))
    return Diversification(
        to_fraction(exact),
        exposures,
        benefits[0],
        benefits[1],
        entropy,
        total,
        {name: law for name, (law, _) in leaves.items()},
    )


def _entropy_term(share: Any) -> Any:
    if not symbols_in(share):
        return -share * math.log(share)
    return sympy.Piecewise((-share * sympy.log(share), share > 0), (0, True))


def times_exposure(law: Law, exposure: Fraction) -> Law:
    if not (isinstance(law, SymbolicLaw) or symbols_in(exposure)):
        return scaled(law, exposure)
    return aggregate(Portfolio(Comonotone(), [law, Discrete([0], [1])], [exposure, 1]), "symbolic")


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
