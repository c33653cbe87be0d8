"""A discrete scipy distribution as a table."""

import math

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import intended_rational, to_float, to_positions
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.estimate import Estimate, sum_of
from gridagg.laws.finite import FiniteLaw
from gridagg.laws.margins.scipy.base import ScipyLaw
from gridagg.laws.margins.scipy.long_tail import LongTail
from gridagg.laws.margins.scipy.probing import Distribution, family_of, is_table, scipy_arguments
from gridagg.laws.margins.scipy.vetting import refusal
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.positions import Positions

MAX_DISCRETE_VALUES = 1_000_000
_TYPED_PLACES = 8
_LEAST_MASS = 1e-30
"""Lighter atoms are left out of the table."""
_MOST_LUMPED = 1e-3
"""A tail too long to list becomes one atom at its mean, if it is no heavier than this."""
_MOST_MISSING = {True: 1e-6, False: 1e-11}
"""How far the masses may miss a sum of 1. scipy's own families hide nothing, but a user's may have a far atom."""
_LOG_GAMMA_ERROR = 2 * EPSILON
"""scipy takes a mass as the exponential of a difference of log-gammas, so it is off by this times their size."""


class ScipyDiscrete(ScipyLaw, FiniteLaw):
    """Only the mass function is used: new-style cdfs interpolate, and scipy's sums for moments may not converge."""

    _long_tail: LongTail | None = None

    @quietly
    def __init__(self, distribution: Distribution) -> None:
        self.distribution, given = distribution, scipy_arguments(distribution)
        # scipy subtracts `loc` in floats, and then finds no whole number.
        self._loc = to_positions([intended_rational(given.pop("loc", 0))])[0]
        self._unmoved = distribution if (family := family_of(distribution)) is None else family(**given)
        ends = np.array(self._unmoved.support(), dtype=float)
        if is_table(distribution):
            points, masses, accuracy = distribution.dist.xk, distribution.dist.pk, Accuracy("estimate", ROUND_OFF)
        else:
            points, masses, accuracy = self._table(*ends)
        atoms = Atoms.merged(Positions.typed(points) + self._loc, np.asarray(masses, dtype=float))
        low, high = (Positions.typed(ends) + self._loc).nearest.tolist()
        super().__init__(atoms, accuracy, (low, high))

    @property
    def _has_lump(self) -> bool:
        """Whether the last atom stands for a tail that is too long to list."""
        return self._long_tail is not None

    def _pmf(self, points: FloatArray) -> FloatArray:
        """scipy gives a fair coin 0.5000000000000001, which would spill over the edge of a grid's cell."""
        masses = self._function("pmf", self._unmoved)(points)
        short = masses.round(_TYPED_PLACES)
        return np.where(np.abs(masses - short) <= 2 * np.spacing(short), short, masses)

    def _table(self, low: float, high: float) -> tuple[FloatArray, FloatArray, Accuracy]:
        median, reach = float(self._function("ppf", self._unmoved)(np.array([0.5]))[0]), 64
        if not abs(median) < 2**53 - MAX_DISCRETE_VALUES:
            raise NoMethodError(f"{self!r} has values too large to be listed one by one. Use a continuous law.")
        while True:
            points = median + np.arange(max(low - median, -reach), min(high - median, reach) + 1)
            masses = self._pmf(points)
            if not (masses >= 0).all() or masses.sum() > 1 + _MOST_MISSING[True]:
                raise refusal(repr(self), f"its masses are not probabilities: they sum to {masses.sum():.6g}")
            kept, is_cut = masses > _LEAST_MASS, points[[0, -1]] != (low, high)
            relative = _LOG_GAMMA_ERROR * float(scipy.special.gammaln(np.abs(points[kept]).max(initial=0) + 4))
            is_spent = not (np.array([kept[: reach // 4].any(), kept[-(reach // 4) :].any()]) & is_cut).any()
            if is_spent and (missing := abs(math.fsum(masses) - 1)) <= relative + _MOST_MISSING[bool(self._scipy_name)]:
                # A tail that falls faster than 1 / k**2 holds less than its first mass times its distance.
                lower, upper = (2 * reach * _LEAST_MASS * (points[kept][[0, -1]] != (low, high))).tolist()
                return points[kept], masses[kept], Accuracy("estimate", max(relative, missing), lower, upper)
            if len(points) >= MAX_DISCRETE_VALUES or not is_cut.any():
                return self._with_lump(points, masses, low, high)
            reach *= 2

    def _with_lump(
        self, points: FloatArray, masses: FloatArray, low: float, high: float
    ) -> tuple[FloatArray, FloatArray, Accuracy]:
        if points[0] != low or (
            masses[len(masses) // 2 :].any() and 1 - masses.sum() > _MOST_LUMPED and points[-1] < high
        ):
            raise NoMethodError(
                f"{self!r} has more than {MAX_DISCRETE_VALUES:,} values that matter. Use a continuous law."
            )
        self._long_tail = tail = LongTail(self._pmf, points[-1], high)
        rest, error = tail.power_sum(0.0, 0)
        if not abs(math.fsum(masses) + rest - 1) <= error + _MOST_MISSING[False] * 100:
            raise refusal(repr(self), f"its masses sum to {masses.sum() + rest:.12g}, not to 1")
        self._tail_indices = (math.inf, tail.index)
        centre = tail.power_sum(0.0, 1)[0] / rest if tail.index > 1 and rest else 2 * points[-1]
        # Off the whole numbers, it is not taken for a real atom.
        lump = max(math.floor(centre), points[-1]) + 0.5 + 1 / math.pi / 1000
        return np.r_[points, lump], np.r_[masses, rest], Accuracy("estimate", ROUND_OFF + error, upper=rest)

    @quietly
    def _mass(self, x: FloatArray) -> FloatArray:
        """From the mass function itself, which reaches past the table."""
        if is_table(self.distribution):
            return super()._mass(x)
        counts = np.rint(np.nan_to_num(x - self._loc.nearest, posinf=0, neginf=0))
        return np.where((Positions.typed(counts) + self._loc).nearest == x, self._pmf(counts), 0.0)

    @quietly
    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        if self._long_tail is None or k >= self._tail_indices[upper] or (not upper and start > self._points[-2]):
            return super()._partial_moment(start, k, upper)
        gaps = (self._points[:-1] - start) * (1 if upper else -1)
        listed = float(np.maximum(gaps, 0) ** k @ self._own_atoms.masses[:-1])
        more, error = self._long_tail.power_sum(start - float(self._loc.nearest), k) if upper else (0.0, 0.0)
        return listed + more, error + self._accuracy.relative * listed

    def _stop_loss(self, retention: fmpq) -> Estimate:
        return self._figure(*self._excess(to_float(retention))) if self._long_tail else super()._stop_loss(retention)

    def _moment(self, k: int) -> Estimate:
        return self._moment_about(0.0, k) if self._long_tail and k else super()._moment(k)

    def _variance(self) -> Estimate:
        if self._long_tail is None:
            return super()._variance()
        return self._moment_about(float(self._moment(1)), 2) if self._tail_indices[1] > 2 else self._figure(math.inf)

    def _moment_about(self, centre: float, k: int) -> Estimate:
        lower, upper = (self._figure(*self._partial_moment(centre, k, side)) for side in (False, True))
        return self._figure(*sum_of([upper, lower._times((-1) ** k)])._pair())
