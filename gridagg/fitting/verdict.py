"""The data's own VaR and ES, held against a fitted model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.algebra.rationals import to_float, to_fraction
from gridagg.display import Summarised, Summary
from gridagg.errors import NoMethodError, warn
from gridagg.fitting.shared_draws import SharedDraws
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, Figure
from gridagg.laws.finite import FiniteLaw
from gridagg.laws.margins.empirical import Empirical
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability
from gridagg.progress import progress
from gridagg.simulation.run import simulate

_ENDS, _LEAST_TOP_ROWS = (0.025, 0.975), 5
_FEWEST_SAMPLES, _SAMPLES, _MOST_DRAWS = 200, 2000, 4_000_000
"""Long tails get fewer samples, to stay within the draws, but enough to place the ends of a 95% range."""
_MOST_COMPUTED, _RTOL = 4, 1e-3
"""A tree of more risks is simulated, which is quicker and far finer than the data."""
_SIMULATED, _DRAWS_PER_ROW = 200_000, 100


class Comparison(NamedTuple):
    """One figure in a `Verdict`.

    Attributes
    ----------
    level : Fraction
        Its level.
    measure : {"VaR", "ES"}
        Which figure.
    data : float
        That of the data's totals.
    model : Estimate or sympy number
        That of the fitted model.
    samples : (float, float)
        Where it lies in 95% of samples of the data's size from the model.
    uncertainty : (float, float) or None
        With a bootstrap, a 95% interval for the model's own figure.

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_portfolio(ga.Gamma(2).sample(1000, rng=0).reshape(-1, 2), "gamma", "independence")
    >>> row = fit.verdict([0.9]).comparisons[0]
    >>> row.measure, row.is_inside
    ('VaR', True)
    """

    level: Fraction
    measure: str
    data: float
    model: Figure
    samples: tuple[float, float]
    uncertainty: tuple[float, float] | None

    @property
    def is_inside(self) -> bool:
        """Whether the data's figure lies in `samples`."""
        room = 1e-9 * abs(self.data)
        return self.samples[0] - room <= self.data <= self.samples[1] + room


@dataclass(frozen=True, repr=False)
class Verdict(Summarised):
    """Whether data look like a sample from their fitted model, from `PortfolioFit.verdict`. It prints as a table.

    Attributes
    ----------
    comparisons : tuple of Comparison
        VaR and ES at each level.
    size : int
        The number of rows.
    total : Law
        That of the model's total.
    is_comparable : bool
        False if the data are truncated or censored, or the model is of their ranks. There is then no verdict.

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_portfolio(ga.Gamma(2).sample(1000, rng=0).reshape(-1, 2), "gamma", "independence")
    >>> print(fit.verdict([0.9]).text)
    The data's figures are all within the range of samples of 500 rows from the model.
    """

    comparisons: tuple[Comparison, ...]
    size: int
    total: Law
    is_comparable: bool = True

    @property
    def passed(self) -> bool:
        """Whether every figure of the data is one that the model's samples show."""
        return all(row.is_inside for row in self.comparisons)

    @property
    def text(self) -> str:
        """The outcome in a sentence."""
        if not self.is_comparable:
            return "There is no verdict, since the model is not of the rows as they stand."
        outside = [
            f"{row.measure} {float(row.level):g} is {'above' if row.data > row.samples[1] else 'below'} it"
            for row in self.comparisons
            if not row.is_inside
        ]
        if not outside:
            return f"The data's figures are all within the range of samples of {self.size:,} rows from the model."
        return (
            f"The data fall OUTSIDE the range of samples of {self.size:,} rows from the model: "
            f"{'; '.join(outside)}. Do not rely on the model's tail."
        )

    def __repr__(self) -> str:
        return f"<verdict: {self.text}>"

    def _summary(self) -> Summary:
        has_refits = self.comparisons[0].uncertainty is not None
        rows = [
            [
                f"{float(row.level):.10g}",
                row.measure,
                f"{row.data:.7g}",
                row.model._text(7) if isinstance(row.model, Estimate) else f"{float(row.model):.7g}",
                *("{:.4g} to {:.4g}".format(*ends) for ends in (row.uncertainty, row.samples) if ends),
                "" if row.is_inside or not self.is_comparable else "OUTSIDE",
            ]
            for row in self.comparisons
        ]
        header = ["Level", "Measure", "Data", "Model", *["Its 95% interval"] * has_refits, "95% of its samples", ""]
        return Summary("", header, rows, [self.text])


def _totals(model: Portfolio, size: int, rng: np.random.Generator) -> tuple[Law, Law]:
    """The model's total, and the law to draw samples from. A large simulation is quicker than a table of quantiles."""
    draws = max(_SIMULATED, min(_DRAWS_PER_ROW * size, _MOST_DRAWS))
    if len(model.leaves()) > _MOST_COMPUTED and len(model._nodes()) > 1:
        law: Law = simulate(model, draws, rng).total
        return law, law
    law = aggregate(model, rtol=_RTOL)
    law = aggregate(model) if law._is_sampled else law
    return law, simulate(model, draws, rng).total if law._is_computed and draws < _MOST_DRAWS else law


@quietly
def judged(
    model: Portfolio,
    totals: FloatArray,
    weights: FloatArray | None,
    levels: Sequence[fmpq],
    refits: Iterator[Portfolio | None],
    count: int,
    rng: np.random.Generator,
) -> Verdict:
    size, replicates, seed = len(totals) if weights is None else round(weights.sum()), [], int(rng.integers(2**63))
    (law, source), data = _totals(model, size, rng), observed_law(totals, weights)
    figures = [(law.value_at_risk(level), law.expected_shortfall(level)) for level in levels]
    shared, rows = SharedDraws(model, levels, figures, seed) if count else None, []
    with progress("Refitting the model", count, "sample") as advance:
        for refit in refits:
            replicates += [] if refit is None or shared is None else [shared.figures(refit)]
            advance()
    if 2 * len(replicates) < count:
        raise NoMethodError(
            "Most resamples of these rows cannot be fitted, so the bootstrap says nothing. Use more rows."
        )
    if (lost := count - len(replicates)) > _ENDS[0] * count:
        warn(
            f"{lost:,} of {count:,} resamples have too few different losses to be fitted. "
            "The bootstrap leaves them out, so its intervals may be too narrow, above all at the lower end."
        )
    for i, level in enumerate(levels):
        observed = data.value_at_risk(level), data.expected_shortfall(level)
        samples = _of_samples(source, _size_in_tail(totals, weights, level), level, rng)
        for j, name in enumerate(("VaR", "ES")):
            uncertainty = _ends(np.array(replicates)[:, i, j]) if replicates else None
            rows.append(
                Comparison(to_fraction(level), name, float(observed[j]), figures[i][j], _ends(samples[j]), uncertainty)
            )
    return Verdict(tuple(rows), size, law)


def observed_law(totals: FloatArray, weights: FloatArray | None) -> Law:
    if weights is None:
        return Empirical(totals)
    atoms = Atoms.merged(Positions.typed(totals), weights / weights.sum())
    return FiniteLaw(atoms, Accuracy("bound", ROUND_OFF), (totals.min(), totals.max()))


def _size_in_tail(totals: FloatArray, weights: FloatArray | None, level: fmpq) -> int:
    """As many equal rows would know this tail as well. Heavy rows there count for fewer."""
    if weights is None:
        return len(totals)
    top = weights[np.argsort(-totals)] / weights.sum()
    top = top[: max(int(np.searchsorted(np.cumsum(top), to_float(1 - level))), _LEAST_TOP_ROWS)]
    return max(round(top.sum() / (top @ top)), 2)


def unseen_levels(totals: FloatArray, weights: FloatArray | None, levels: Sequence[fmpq]) -> list[fmpq]:
    """Those whose true VaR lies above all rows more often than an interval may miss it at one end."""
    return [level for level in levels if to_float(level) ** _size_in_tail(totals, weights, level) > _ENDS[0]]


def _ends(values: FloatArray) -> tuple[float, float]:
    return float(np.quantile(values, _ENDS[0], method="lower")), float(np.quantile(values, _ENDS[1], method="higher"))


def _of_samples(law: Law, size: int, level: fmpq, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """VaR and ES of many samples. Only their largest draws are made: given VaR's level, those above it are uniform."""
    rank = int((level * size).ceil())
    above, count = size - rank, int(np.clip(_MOST_DRAWS / (size - rank + 1), _FEWEST_SAMPLES, _SAMPLES))
    tails, drawn = rng.beta(above + 1, rank, count), min(above, _MOST_DRAWS // count)
    var = law._quantiles(Probability.of(tails).complement())
    beyond = law._quantiles(Probability.of(tails[:, None] * (1 - rng.random((count, drawn)))).complement())
    excess = (beyond - var[:, None]).sum(axis=1) / max(drawn, 1)
    # With fewer draws than the tail has rows, their spread is too wide by a known factor.
    excess = excess if drawn == above else np.median(excess) + (excess - np.median(excess)) * math.sqrt(drawn / above)
    return var, var + excess * above / (size * to_float(1 - level))
