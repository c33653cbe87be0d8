"""What every route to shares in floats is asked, and what it answers."""

from typing import NamedTuple

from flint import fmpq

from gridagg.copulas.base import Copula
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, Figure, as_estimate
from gridagg.measures.risks import weighted_copula, weighted_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray

Shares = tuple[FloatArray, FloatArray]
"""Their values and their errors."""


class Question(NamedTuple):
    """`risks` are the leaves times their exposures, and `figure` is the total's VaR or ES."""

    portfolio: Portfolio
    risks: list[Law]
    total: Law
    level: fmpq
    is_var: bool
    figure: Estimate

    @classmethod
    def of(cls, portfolio: Portfolio, total: Law, level: fmpq, is_var: bool, figure: Figure) -> "Question":
        leaves = list(portfolio.leaves().values())
        known = {(id(law), exposure): (law, exposure) for law, exposure in leaves}
        laws = {key: weighted_law(*pair) for key, pair in known.items()}
        return cls(
            portfolio, [laws[id(law), exposure] for law, exposure in leaves], total, level, is_var, as_estimate(figure)
        )

    def figure_of(self, law: Law) -> Estimate:
        """The same measure at the same level, of another law."""
        return as_estimate(law._value_at_risk(self.level) if self.is_var else law._expected_shortfall(self.level))

    @property
    def quantile(self) -> Estimate:
        return as_estimate(self.total._value_at_risk(self.level))

    @property
    def copula(self) -> Copula | None:
        """That of `risks`, if there is no branch."""
        return weighted_copula(self.portfolio) if self.portfolio.dim == len(self.risks) else None
