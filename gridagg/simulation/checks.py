"""One statistical check, and the tests from which checks are made. All assume independent draws."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from gridagg.display import Result
from gridagg.numerics.arrays import FloatArray

_LEAST_EXPECTED = 25


@dataclass(frozen=True)
class Check(Result):
    """One statistical test in a `Validation`.

    Attributes
    ----------
    part : str
        What was checked: the total, a margin, a dependence or a share.
    name : str
        How.
    expected, observed : float
        The model's figure, and the sample's.
    p_value : float
        The chance that a right engine strays so far.
    threshold : float
        This check's share of the overall significance.

    Examples
    --------
    >>> import gridagg as ga
    >>> check = ga.validate(ga.Lomax(2), ga.Lomax(3).sample(2000, rng=0)).failures[0]
    >>> check.part, check.passed
    ('total', False)
    """

    part: str
    name: str
    expected: float
    observed: float
    p_value: float
    threshold: float = 0.0

    @property
    def passed(self) -> bool:
        """Whether the p-value reaches the threshold."""
        return self.p_value >= self.threshold


def count_check(part: str, name: str, count: int, size: int, chance: float, error: float = 0.0) -> Check:
    """The exact two-sided binomial test, for a chance that is known to `error`."""
    least, most = np.clip([chance - error, chance + error], 1e-15, 1 - 1e-15)
    lower, upper = scipy.special.bdtr(count, size, least), scipy.special.bdtrc(count - 1, size, most) if count else 1
    return Check(part, name, size * chance, count, min(1.0, 2 * float(min(lower, upper))))


def uniformity_check(part: str, name: str, ordered: FloatArray) -> Check:
    """Kolmogorov and Smirnov's test. The values shown are the two cdfs where they are furthest apart."""
    steps = np.arange(len(ordered) + 1) / len(ordered)
    gaps = np.array([ordered - steps[:-1], steps[1:] - ordered])
    side, i = np.unravel_index(np.argmax(gaps), gaps.shape)
    # Twice the one-sided chance: an upper bound, which is all but exact where it is small.
    size, gap = len(ordered), float(gaps[side, i])
    chance = scipy.special.smirnov(size, gap) if size <= 2000 else math.exp(-2 * size * gap**2)
    return Check(part, name, float(ordered[i]), float(steps[i + side]), min(1.0, 2 * float(chance)))


def table_checks(part: str, name: str, counts: FloatArray, chances: FloatArray) -> list[Check]:
    """Pearson's chi-squared test on the well-filled cells, and a count of the rest taken together."""
    counts, chances, size = counts.ravel(), np.maximum(chances.ravel(), 0), int(counts.sum())
    filled, checks = size * chances >= _LEAST_EXPECTED, []
    if filled.sum() > 1 and counts[filled].any():
        expected = chances[filled] * counts[filled].sum() / chances[filled].sum()
        statistic, freedom = float(((counts[filled] - expected) ** 2 / expected).sum()), int(filled.sum()) - 1
        checks.append(
            Check(part, f"{name}: chi-squared", freedom, statistic, float(scipy.special.chdtrc(freedom, statistic)))
        )
    if filled.any() and not filled.all():
        checks.append(
            count_check(
                part, f"{name}: draws in rare cells", int(counts[~filled].sum()), size, float(chances[~filled].sum())
            )
        )
    return checks


def chernoff_p_value(values: FloatArray, chances: FloatArray, mean: float, size: int) -> float:
    """Twice Chernoff's bound on the chance of a sample mean as far out as `mean`. It holds for any size and skew."""
    centre, reach = float(values @ chances), float(np.ptp(values))
    if not reach:
        return float(math.isclose(mean, centre, rel_tol=1e-6, abs_tol=1e-300))
    gaps, logs = np.sign(mean - centre) * (values - mean) / reach, np.log(np.maximum(chances / chances.sum(), 1e-300))

    def exponent(log_tilt: float) -> float:
        terms = logs + math.exp(log_tilt) * gaps
        return float(terms.max() + np.log(np.exp(terms - terms.max()).sum()))

    coarse = min(np.arange(-12.0, 60, 3), key=exponent)
    best = scipy.optimize.minimize_scalar(
        exponent, bounds=(coarse - 3, coarse + 3), method="bounded", options={"xatol": 0.02}
    )
    return min(1.0, 2 * math.exp(size * min(best.fun, 0)))
