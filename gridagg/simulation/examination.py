"""All the checks of one sample against its model."""

import math
import zlib
from fractions import Fraction
from functools import lru_cache

import numpy as np

from gridagg.aggregation.dispatch import aggregate
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability
from gridagg.simulation.checks import Check
from gridagg.simulation.dependence_checks import MAX_PAIRS, Binned, dependence_checks
from gridagg.simulation.law_checks import LEVELS, Column
from gridagg.simulation.share_checks import LEAST_TAIL_DRAWS, share_checks
from gridagg.simulation.share_checks import LEVELS as SHARE_LEVELS

_FEWEST_DRAWS = 500


def seeded_by(columns: list[FloatArray]) -> np.random.Generator:
    """Seeding from the sample makes each verdict repeat."""
    return np.random.default_rng([zlib.crc32(column.tobytes()) for column in columns])


@lru_cache(maxsize=8)
def _total_law(portfolio: Portfolio) -> Law:
    """Kept, since a test suite validates many samples against one model."""
    return aggregate(portfolio)


class Examination:
    """Walks the model, using up the sample's columns from left to right."""

    def __init__(
        self, model: Portfolio | Law, columns: list[FloatArray], significance: float, is_right: bool = False
    ) -> None:
        self._rng, self.notes, self.unchecked = seeded_by(columns), list[str](), list[str]()
        law = _total_law(model) if isinstance(model, Portfolio) else model
        whole = Column("total", np.sum(columns, axis=0), law, self._rng)
        self.total = self._within_accuracy(whole)
        self.checks = self.total.total_checks()
        if not isinstance(model, Portfolio):
            return
        if len(columns) == 1:
            self.unchecked.append("the margins, their dependence and their shares, which need a column for each risk")
            return
        self._leaves, count = list(zip(model.leaves(), columns, strict=True)), len(columns)
        # Lower than any check's final threshold, so that a margin is distrusted only if the verdict is failure anyway.
        self._distrust = 0 if is_right else significance / (40 * count + 8 * min(count**2, MAX_PAIRS * count))
        self.checks += self._of_tree(model, Fraction(1)) + self._of_shares(model, whole, columns)

    def _within_accuracy(self, column: Column) -> Column:
        """So many draws that a sampled law's own error stays below their noise."""
        if not column.law._is_sampled:
            return column
        p = Probability.of([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, *map(float, column.levels)])
        table = column.law._as_margin(Precision(column.law.rtol, 0))
        most = int(min((p.below * p.above / table._measured_tails(table._quantiles(p))[1] ** 2).min(), column.size))
        if most == column.size:
            return column
        most = max(most, min(column.size, _FEWEST_DRAWS))
        self.notes.append(
            f"The law of the {column.part} is known well enough for {most:,} of the draws, taken at random."
        )
        return Column(column.part, self._rng.permutation(column.values)[:most], column.law, self._rng)

    def _of_shares(self, portfolio: Portfolio, total: Column, columns: list[FloatArray]) -> list[Check]:
        level = next((level for level in SHARE_LEVELS if total.size * (1 - level) >= LEAST_TAIL_DRAWS), None)
        if level is None or total.law._tail_indices[1] <= 1:
            self.unchecked.append(f"the shares, since {'ES is infinite' if level else 'the tail has too few draws'}")
            return []
        try:
            return share_checks(portfolio, total, columns, level)
        except NoMethodError:
            self.unchecked.append("the shares, which cannot be computed for this model")
            return []

    def _of_tree(self, portfolio: Portfolio, factor: Fraction) -> list[Check]:
        checks, binned = [], []
        weights = [factor * exposure for exposure in portfolio.exposures]
        for name, margin, weight in zip(portfolio.names, portfolio.margins, weights, strict=True):
            if isinstance(margin, Portfolio):
                values = np.sum([column for _, column in self._leaves[: len(margin.leaves())]], axis=0)
                checks += self._of_tree(margin, weight)
                column = Column(f"subtotal {name}", values, _total_law(margin._times(weight)), self._rng)
            else:
                name, values = self._leaves.pop(0)
                column = Column(f"margin {name}", values, scaled(margin, weight), self._rng)
            used = self._within_accuracy(column)
            own = [*used.margin_checks(), *(used.exceedances(level) for level in used.levels if level == LEVELS[2])]
            checks += own
            is_trusted = used is column and all(check.p_value >= self._distrust for check in own)
            binned.append(Binned(name, column, is_trusted))
        if (pairs := math.comb(portfolio.dim, 2)) > MAX_PAIRS:
            self.unchecked.append(f"{pairs - MAX_PAIRS:,} of the {pairs:,} pairs, those furthest apart in order")
        return checks + dependence_checks(portfolio.copula.flip([k for k, w in enumerate(weights) if w < 0]), binned)
