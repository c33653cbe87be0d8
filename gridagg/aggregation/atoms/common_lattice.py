"""Atoms that all lie on one lattice, such as counts and amounts in cents: nothing is rounded."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.convolution import LatticeRisk, convolution_work, convolve
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import ROUND_OFF_CEILING, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import Positions, just_below

_FFT_BUDGET = 5e7
_DIRECT_BUDGET = 1e9
_MAX_POINTS = 2_000_000
_FACTOR_ATOL = 1e-12
_OFF_LATTICE = 2.0**-80
"""Positions have 31 digits. This is far above their round-off, and far below what a float can tell."""


class _OwnAtoms(LatticeRisk):
    def __init__(self, law: Law, indices: IntArray) -> None:
        points = law._atoms().points
        self._indices, self._is_discrete = indices, law._is_discrete
        self.points = law._tails(points if law._is_discrete else np.c_[just_below(points), points].ravel())

    def _jumps(self, cdf: FloatArray) -> FloatArray:
        return np.diff(cdf, prepend=0) if self._is_discrete else np.diff(cdf)[:, ::2]

    def masses(self, cdf: FloatArray) -> FloatArray:
        masses = np.zeros((len(cdf), self._indices[-1] + 1))
        masses[:, self._indices] = self._jumps(cdf)
        return masses

    def kept(self, cdf: FloatArray) -> FloatArray:
        return self._jumps(cdf).sum(axis=1)


def on_common_lattice(copula: Copula, laws: Sequence[Law]) -> Listed | None:
    """The outcomes in which every risk is on an atom, if the atoms share a lattice that is short enough."""
    distinct = {id(law): law for law in laws}
    work = convolution_work(copula, len(distinct))
    if work == math.inf or not (found := common_step([law._atoms().positions for law in distinct.values()])):
        return None
    step, indices = found[0], dict(zip(distinct, found[1], strict=True))
    count = sum(int(indices[id(law)][-1]) for law in laws) + 1
    if count > _MAX_POINTS:
        return None
    if copula._is_independence and count * sum(len(law._atoms()) for law in laws) <= _DIRECT_BUDGET:
        masses: FloatArray = np.ones(1)
        for law in laws:
            masses = _shifted_sum(masses, indices[id(law)], law._atoms().masses)
        accuracy = Accuracy("bound", EPSILON * sum(len(law._atoms()) for law in laws))
    elif count * work <= _FFT_BUDGET:
        risks = {key: _OwnAtoms(law, indices[key]) for key, law in distinct.items()}
        masses, accuracy = _by_transform(copula, [risks[id(law)] for law in laws], count)
    else:
        return None
    start = reduce(Positions.__add__, (law._atoms().positions[0] for law in laws))
    return Listed(Atoms.merged(start + step * Positions.typed(np.arange(count)), masses), accuracy)


def _shifted_sum(total: FloatArray, indices: IntArray, masses: FloatArray) -> FloatArray:
    """Direct convolution, in which the least mass keeps its digits."""
    result = np.zeros(len(total) + indices[-1])
    for index, mass in zip(indices.tolist(), masses.tolist(), strict=True):
        result[index : index + len(total)] += mass * total
    return result


def _by_transform(copula: Copula, risks: list[_OwnAtoms], count: int) -> tuple[FloatArray, Accuracy]:
    transform = LatticeTransform(count, whole=True)
    found = convolve(copula, risks, transform, _FACTOR_ATOL)
    # The noise of the FFT would otherwise put mass on every point out to the greatest sum.
    noise = max(-2 * found.masses.min(), 0)
    masses = np.where(found.masses > noise, found.masses, 0)
    dropped = np.abs(np.cumsum(masses - found.masses)).max()
    error = found.round_off + found.estimated_error + 2 * dropped
    return masses, Accuracy.absolute("bound" if found.estimated_error <= ROUND_OFF_CEILING else "estimate", error)


def common_step(positions: list[Positions]) -> tuple[Positions, list[IntArray]] | None:
    """The longest step of which each law's gaps are multiples, and each law's atoms in such steps from its first."""
    offsets = [row + -row[0] for row in positions]
    joined = Positions.joined(offsets)
    if not (longest := joined.nearest.max()):
        return Positions.typed(1.0), [np.zeros(1, dtype=int)] * len(positions)
    steps = 1
    while steps <= _MAX_POINTS:
        step = joined[np.argmax(joined.nearest)] * Positions.of_ratios([(1, steps)])[0]
        indices = np.rint(joined.nearest / step.nearest)
        misses = np.abs((joined + -(step * Positions.typed(indices))).nearest)
        if misses.max() <= _OFF_LATTICE * max(np.abs(row.nearest).max() for row in positions):
            return step, np.split(indices.astype(int), np.cumsum(list(map(len, positions)))[:-1])
        finer = Fraction(joined.nearest[np.argmax(misses)] / longest).limit_denominator(_MAX_POINTS).denominator
        if steps % finer == 0:
            break
        steps = math.lcm(steps, finer)
    return None
