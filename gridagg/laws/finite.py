"""Laws on finitely many floats: samples, counts, and totals of discrete risks."""

import math

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import to_float
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import FloatLaw
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability


class FiniteLaw(FloatLaw):
    """A law that is all `atoms`. `ends` are those of its support, where the list leaves out a far tail.

    `levels` are the cdf and the survival function before each atom and after the last, if they are known better than
    by adding the masses.
    """

    _is_discrete = True

    def __init__(
        self,
        atoms: Atoms,
        accuracy: Accuracy,
        ends: tuple[float, float] | None = None,
        levels: Probability | None = None,
    ) -> None:
        self._own_atoms, self._stated_accuracy, self._points = atoms, accuracy, atoms.points
        self._ends = ends or (float(atoms.points[0]), float(atoms.points[-1]))
        below, above = atoms.levels.below, atoms.levels.above
        self._levels = levels or Probability(np.minimum(below / below[-1], 1), np.minimum(above / above[0], 1))

    def __repr__(self) -> str:
        return self._noted(
            f"discrete law on {len(self._points):,} values in [{self._points[0]:.6g}, {self._points[-1]:.6g}]"
        )

    @property
    def _accuracy(self) -> Accuracy:
        return self._stated_accuracy

    def _atoms(self) -> Atoms:
        return self._own_atoms

    def support(self) -> tuple[float, float]:
        return self._ends

    def _tails(self, x: FloatArray) -> Probability:
        return self._levels[np.searchsorted(self._points, x, side="right")]

    def _pdf(self, x: FloatArray) -> FloatArray:
        return np.zeros(x.shape)

    def _cdf(self, x: FloatArray) -> FloatArray:
        return self._tails(x).below

    def _sf(self, x: FloatArray) -> FloatArray:
        return self._tails(x).above

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._points[np.where(u < 1, np.searchsorted(self._levels.below[1:], u), -1)]

    def _isf(self, q: FloatArray) -> FloatArray:
        return self._points[len(self._points) - np.searchsorted(self._levels.above[:0:-1], q, side="right")]

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._partial_moment(retention, 1)

    @quietly
    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        if k >= self._tail_indices[upper]:
            return math.inf, 0.0
        return self._capped_power(start, math.inf, k, upper)

    def _limited_moment(
        self, start: float, width: float, k: int, upper: bool = True, atol: float | None = None
    ) -> tuple[float, float]:
        return (
            self._partial_moment(start, k, upper) if math.isinf(width) else self._capped_power(start, width, k, upper)
        )

    def _capped_power(self, start: float, width: float, k: int, upper: bool) -> tuple[float, float]:
        gaps = (self._points - start) + self._own_atoms.positions.rest * (self._points != start)
        return self._mean_of(np.clip(gaps if upper else -gaps, 0, width) ** k)

    def _mean_of(self, values: FloatArray) -> tuple[float, float]:
        """The mean of a function with these values at the atoms. By parts, each step meets an error of the cdf."""
        terms = values * self._own_atoms.masses / self._own_atoms.total
        inherited = np.abs(np.diff(values)) @ self._accuracy.error(self._levels[1:-1])
        return float(terms.sum()), float(inherited + ROUND_OFF * np.abs(terms).sum())

    def _stop_loss(self, retention: fmpq) -> Estimate:
        x = to_float(retention)
        value, error = self._excess(x)
        # What the list leaves out is no more likely than its error, and lies within as far again as the list reaches.
        left_out = self._accuracy.upper * float(np.ptp(self._points)) * (self._ends[1] > max(self._points[-1], x))
        return self._figure(value, error + left_out + math.ulp(x) * float(self._sf(np.array(x))))

    def _moment(self, k: int) -> Estimate:
        with np.errstate(over="ignore"):
            value, error = self._mean_of(self._points**k)
        if not math.isfinite(value):
            raise OverflowError
        return self._figure(value, error)

    def _variance(self) -> Estimate:
        # Distances from an atom keep the digits that those from a rounded mean would lose.
        gaps = (self._own_atoms.positions + -self._own_atoms.positions[np.argmax(self._own_atoms.masses)]).nearest
        return self._figure(*self._mean_of((gaps - self._mean_of(gaps)[0]) ** 2))
