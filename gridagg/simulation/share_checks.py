"""Checks of how a sample's worst totals are made up, against the model's allocation."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy

from gridagg.algebra.rationals import rational
from gridagg.errors import collected_warnings
from gridagg.laws.base import Law
from gridagg.laws.estimate import as_estimate
from gridagg.measures.allocation.shares import allocate
from gridagg.measures.risks import weighted_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability
from gridagg.simulation.checks import Check
from gridagg.simulation.law_checks import Column

LEVELS = (Fraction("0.99"), Fraction("0.9"))
LEAST_TAIL_DRAWS = 100
_CLIPPED = 0.05
"""Losses are clipped where this many draws are due, so that the test holds for any tail."""
_STAKES = 0.9 * 0.6 ** np.arange(24)


def share_checks(portfolio: Portfolio, total: Column, columns: list[FloatArray], level: Fraction) -> list[Check]:
    quantile, chance, means, errors = _tail_means(portfolio, total.law, level)
    rows = total.values > quantile
    if not (chance > 0 and rows.any()):
        return []
    checks, far = [], Probability.of([_CLIPPED / total.size])
    for (name, (law, exposure)), column, mean, error in zip(
        portfolio.leaves().items(), columns, means, errors, strict=True
    ):
        risk = weighted_law(law, exposure)
        low, high = (float(risk._quantiles(p)[0]) for p in (far, far.complement()))
        # Clipping moves the mean by at most what lies beyond each end.
        most, least = (
            mean + side * (error + sum(risk._partial_moment(end, 1, side < 0)) / chance)
            for side, end in ((1, low), (-1, high))
        )
        losses = column[rows].clip(low, high)
        p_value = 2 * min(_betting_p_value(losses - low, most - low), _betting_p_value(high - losses, high - least))
        observed = float(column[rows].mean())
        checks.append(Check(f"share of {name}", f"mean above VaR {float(level):g}", mean, observed, min(p_value, 1.0)))
    return checks


@lru_cache(maxsize=8)
def _tail_means(portfolio: Portfolio, law: Law, level: Fraction) -> tuple[float, float, FloatArray, FloatArray]:
    """VaR, the chance of a total above it, and each risk's mean on that event with its error."""

    def shares(measure: str) -> FloatArray:
        with collected_warnings():
            return np.array(
                [as_estimate(share)._pair() for share in allocate(portfolio, law, level, measure).values()]
            ).T

    tail, (means, errors) = float(1 - level), shares("es")
    quantile = as_estimate(law._value_at_risk(rational(level)))
    at = np.array([float(quantile)])
    if not (quantile.error == 0 or law._atoms().mass(at)[0]) or not law._measured_tails(at)[0].above[0]:
        return float(quantile), tail * (float(quantile) < float(law.support()[1])), means, errors + quantile.error
    # ES takes in a part of the atom at VaR, and the sample's totals above VaR do not.
    (p, (doubt,)), (at_var, var_errors) = law._measured_tails(at), shares("var")
    chance = float(p.above[0])
    beyond = (means - at_var) * tail / chance
    return (
        float(quantile),
        chance,
        at_var + beyond,
        (errors + var_errors) * tail / chance + np.abs(beyond) * doubt / chance,
    )


def _betting_p_value(values: FloatArray, mean: float) -> float:
    """That values which are never negative have at most this mean. By Markov's inequality it holds for any law."""
    if not mean > 0:
        return float(values.max() <= 0)
    gains = values / mean - 1
    logs = np.array([np.log1p(stake * gains).sum() for stake in _STAKES])
    return float(np.exp(-max(scipy.special.logsumexp(logs) - np.log(len(logs)), 0)))
