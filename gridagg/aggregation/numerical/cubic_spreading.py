"""One risk on a lattice, spread so as to keep its first three moments."""

import numpy as np
import scipy

from gridagg.aggregation.convolution import LatticeRisk
from gridagg.caching import cached_property
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, thinned
from gridagg.numerics.positions import just_below
from gridagg.numerics.probability import Probability

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_GRADED_BREAKS = 40
_GRADING = np.outer([-1, 1], np.r_[6 * 1.3 ** -np.arange(24), 0.01 * 2.5 ** -np.arange(10)]).ravel()
"""In steps from a break, where the cdf may be a small power of the distance. Gauss needs short stretches there."""


class CubicSpreading(LatticeRisk):
    """Each loss goes to the four nearest of ``start + step * k``, with the weights of cubic interpolation.

    Those weights ring at a jump. With `leaves_atoms`, outcomes with every risk on an atom are left for exact addition.
    """

    first = -1

    def __init__(
        self, law: Law, kinks: FloatArray, start: float, step: float, count: int, cap: int, leaves_atoms: bool = False
    ) -> None:
        # Quantiles resolve a margin that is narrower than a step.
        ladder = Probability.from_logit(4 * np.sinh(np.linspace(-2.9, 2.9, min(count // 3, 2000))))
        breaks = law._breaks() if not law._accuracy.noise else thinned(law._breaks(), count)
        marks = [breaks, law._quantiles(Probability.of(kinks))]
        if not law._is_discrete or law._accuracy.noise:
            marks += [law._quantiles(ladder), (thinned(breaks, _GRADED_BREAKS)[:, None] + step * _GRADING).ravel()]
        cuts = np.unique(np.r_[np.arange(count + 1), np.clip((np.concatenate(marks) - start) / step, 0, count)])
        half = np.diff(cuts)[:, None] / 2
        places, weights = (cuts[:-1, None] + half * (_GAUSS_NODES + 1)).ravel(), (half * _GAUSS_WEIGHTS).ravel()
        cell = np.repeat(cuts[:-1].astype(int), len(_GAUSS_NODES))
        t = places - cell
        # A mass is the mean of a basis function, which by parts is minus the integral of its slope times the cdf.
        # The matrix gives their running sums, so that its round-off does not pile up along the lattice.
        sums = np.array([3 * t * t - 6 * t + 2, -6 * t * t + 6 * t + 5, 3 * t * t - 1]) / 6
        self._entries, self._rows, self._count = sums * weights, (cell + np.arange(3)[:, None]).ravel(), count
        self._weights, x = weights * (cell < cap), start + step * places
        atoms = law._atoms().points[law._atoms().points <= x[-1]] if leaves_atoms else np.empty(0)
        self._passed = np.searchsorted(atoms, x, side="right") if leaves_atoms else None
        self.points, self._size = law._tails(np.r_[x, just_below(atoms), atoms]), len(x)

    @cached_property
    def _matrix(self) -> "scipy.sparse.csc_array":
        columns = self._entries.T.ravel(), self._rows.reshape(3, -1).T.ravel(), 3 * np.arange(self._size + 1)
        return scipy.sparse.csc_array(columns, shape=(self._count + 3, self._size))

    def sums(self, cdf: FloatArray) -> FloatArray:
        """The mass up to each index. From a survival function it is the mass above, except at the first two."""
        return np.asarray(np.bincount(self._rows, (self._entries * cdf[: self._size]).ravel()), float)[
            : self._count - 1
        ]

    def masses(self, cdf: FloatArray) -> FloatArray:
        if len(cdf) == 1:
            return np.diff(self.sums(cdf[0])[None], prepend=0)
        sums = (self._matrix @ cdf[:, : self._size].T)[: self._count - 1]
        masses = sums.copy()
        masses[1:] -= sums[:-1]
        return masses.T

    def left_out(self, cdf: FloatArray) -> FloatArray | None:
        if self._passed is None:
            return None
        before, after = np.split(cdf[:, self._size :], 2, axis=1)
        return self.masses(np.cumsum(np.c_[np.zeros(len(cdf)), after - before], axis=1)[:, self._passed])

    def kept(self, cdf: FloatArray) -> FloatArray:
        return cdf[:, self._size - 1]

    def mean(self, cdf: FloatArray) -> FloatArray:
        """In steps from the start, of the loss capped at `cap` steps."""
        return (1 - cdf[:, : self._size]) @ self._weights

    def mean_from_tail(self) -> float:
        return float(self.points.above[: self._size] @ self._weights)
