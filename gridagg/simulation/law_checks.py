"""Checks of one column of losses against its law."""

import math
from fractions import Fraction

import numpy as np

from gridagg.algebra.rationals import rational
from gridagg.caching import cached_property
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.margins.empirical import Empirical
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability
from gridagg.simulation.checks import Check, chernoff_p_value, count_check, table_checks, uniformity_check

LEVELS = tuple(map(Fraction, ("0.9", "0.95", "0.99", "0.995", "0.999", "0.9999")))
_SHORTFALL_LEVELS = LEVELS[0], LEVELS[2]
_LEAST_TAIL_DRAWS = 5
_DRAWS_PER_BIN = 200
_ATOM_TOLERANCE = 2e-7
"""Relative: a few roundings in single precision, which other engines may use."""
_CANCELLED = 1e-13
"""Of the largest gain. An atom at 0 has no size of its own, and losses that cancel there leave their round-off."""


class Column:
    """Losses beside the law that they should follow."""

    def __init__(self, part: str, values: FloatArray, law: Law, rng: np.random.Generator) -> None:
        self.part, self.law, self.size = part, law, len(values)
        self.values = _on_atoms(values, law)
        self._jitter = rng.random(self.size)

    @cached_property
    def uniforms(self) -> FloatArray:
        """The cdf at each loss, spread at random over an atom's jump: uniform if the law is right."""
        return np.clip(self.law._cdf(self.values) - self._jitter * self.law._atoms().mass(self.values), 0, 1)

    @cached_property
    def _ordered(self) -> FloatArray:
        return np.sort(self.uniforms)

    @cached_property
    def levels(self) -> list[Fraction]:
        return [level for level in LEVELS if self.size * (1 - level) >= _LEAST_TAIL_DRAWS]

    def margin_checks(self) -> list[Check]:
        """The whole distribution, at two resolutions, and its largest loss."""
        checks = [uniformity_check(self.part, "whole distribution", self._ordered), self._largest()]
        fine = min(self.size // _DRAWS_PER_BIN, 5000)
        for bins in sorted({min(fine, 32), fine} - {0, 1}):
            counts = np.diff(
                np.searchsorted(self._ordered, np.linspace(0, 1, bins + 1)[1:-1]), prepend=0, append=self.size
            )
            checks += table_checks(self.part, f"{bins} equal bins", counts, np.full(bins, 1 / bins))
        top = self._ordered[self._ordered > 0.95]
        if len(top):
            checks.append(uniformity_check(self.part, "shape of the top 5%", (top - 0.95) / 0.05))
        return checks

    def total_checks(self) -> list[Check]:
        shortfalls = [self._shortfall(level) for level in _SHORTFALL_LEVELS if level in self.levels]
        return [*self.margin_checks(), *map(self.exceedances, self.levels), *shortfalls]

    def exceedances(self, level: Fraction) -> Check:
        quantile = self.quantile(float(level))
        count = int((self.values > quantile).sum())
        return count_check(
            self.part, f"draws above VaR {float(level):g}", count, self.size, float(self.law._sf(np.array(quantile)))
        )

    def quantile(self, level: float) -> float:
        # A computed law gives this from its table, which is what the cdf of the sample came from too.
        return float(_on_atoms(self.law._ppf(np.array([level])), self.law)[0])

    def _largest(self) -> Check:
        largest = float(self.values.max())
        p = self.law._tails(np.array(largest))
        passing, at_or_passing = float(p.above), float(self.law._tails_before(np.array(largest)).above)
        slack = float(self.law._accuracy.error(p)) + ROUND_OFF
        too_low, too_high = (
            (1 - max(passing - slack, 0)) ** self.size,
            -math.expm1(self.size * math.log1p(-min(at_or_passing + slack, 1 - 1e-16))),
        )
        return Check(
            self.part,
            "largest loss",
            self.quantile(0.5 ** (1 / self.size)),
            largest,
            min(1.0, 2 * min(too_low, too_high)),
        )

    def _shortfall(self, level: Fraction) -> Check:
        """The mean excess over VaR, capped where hardly a draw is due, so that the test holds for any tail."""
        tail, quantile = float(1 - level), self.quantile(float(level))
        edges = np.geomspace(tail, 0.01 / self.size, 4000 + self.size // 2000)
        excesses = np.maximum(
            self.law._quantiles(Probability.of(np.r_[np.sqrt(edges[1:] * edges[:-1]), edges[-1]]).complement())
            - quantile,
            0,
        )
        mean = float(np.clip(self.values - quantile, 0, excesses[-1]).mean())
        p_value = chernoff_p_value(np.r_[0, excesses], np.r_[1 - tail, -np.diff(edges), edges[-1]], mean, self.size)
        expected, observed = (
            float(law._expected_shortfall(rational(level))) for law in (self.law, Empirical(self.values))
        )
        return Check(self.part, f"ES {float(level):g}", expected, observed, p_value)


def _on_atoms(values: FloatArray, law: Law) -> FloatArray:
    """Losses that miss an atom by no more than single-precision round-off are put on it."""
    points = law._atoms().points
    points = points[np.isfinite(points)]
    if not len(points):
        return values
    nearest = points[np.searchsorted((points[1:] + points[:-1]) / 2, values)]
    room = _ATOM_TOLERANCE * np.abs(nearest) + _CANCELLED * max(-float(values.min()), 0)
    return np.where(np.abs(values - nearest) <= room, nearest, values)
