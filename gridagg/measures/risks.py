"""A portfolio's risks times their exposures: their laws, and the copula that joins them."""

from fractions import Fraction

from gridagg.aggregation.dispatch import aggregate
from gridagg.copulas.base import Copula
from gridagg.copulas.monotone import Comonotone
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.base import Law
from gridagg.laws.exact.symbolic import SymbolicLaw
from gridagg.laws.margins.histogram import Discrete
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Portfolio


def weighted_copula(portfolio: Portfolio) -> Copula:
    """A negative exposure reverses the order of a risk's losses."""
    return portfolio.copula.flip([k for k, exposure in enumerate(portfolio.exposures) if exposure < 0])


def weighted_law(margin: Law | Portfolio, exposure: Fraction, rtol: float | None = None) -> Law:
    """In numbers. A branch or a total is computed again, to `rtol`."""
    model = margin if isinstance(margin, Portfolio) else margin._source
    if isinstance(model, Portfolio):
        return aggregate(model._times(exposure), rtol=rtol)
    assert isinstance(margin, Law)
    return scaled(margin, exposure)


def times_exposure(law: Law, exposure: Fraction) -> Law:
    """Either may hold symbols."""
    if not (isinstance(law, SymbolicLaw) or symbols_in(exposure)):
        return scaled(law, exposure)
    return aggregate(Portfolio(Comonotone(), [law, Discrete([0], [1])], [exposure, 1]), "symbolic")
