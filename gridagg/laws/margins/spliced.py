"""A histogram up to a threshold, and a generalised Pareto law beyond it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy

from gridagg.algebra.rationals import rational
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number, Numbers
from gridagg.inputs.parameters import positive
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.delegation import BothTails
from gridagg.laws.estimate import Estimate, sum_of
from gridagg.laws.floating import FloatLaw
from gridagg.laws.jumps import Jumps
from gridagg.laws.margins.histogram import Histogram
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.positions import just_below
from gridagg.numerics.probability import Probability

_BINS_PER_ROUND_OFF = 8
"""Each bin adds a few roundings to the running sum of the masses."""
_FADED_HAZARD = 800
"""The tail is 0 in floats before this. Past the end of the law the hazard is infinite, and would make the error NaN."""


class Spliced(Parametrised, FloatLaw, BothTails):
    """A histogram up to a threshold, with a generalised Pareto tail beyond it.

    Attributes
    ----------
    body : Histogram
        The law of a loss that is not in the tail.
    threshold : float
        The last of its edges.
    tail_mass : float
        The chance of a loss beyond that.
    shape, scale : float
        The excess y has the survival function ``(1 + shape * y / scale)**(-1 / shape)``.
    """

    family = "spliced"

    def __init__(self, edges: Numbers, masses: Numbers, tail_mass: Number, shape: Number, scale: Number) -> None:
        self.body, self.tail_mass = Histogram(edges, masses), float(positive(tail_mass, "The tail's mass"))
        if self.tail_mass >= 1:
            raise InputError(f"The tail's mass is {tail_mass}; it must be below 1.")
        self.shape, self.scale = float(rational(shape, "The tail's shape")), float(positive(scale, "The tail's scale"))
        self._edges, self._masses = np.array(self.body.edges, dtype=float), np.array(self.body.masses, dtype=float)
        self.threshold = float(self._edges[-1])
        self._tail_indices = (math.inf, 1 / self.shape if self.shape > 0 else math.inf)
        self._levels = np.r_[0, np.cumsum(self._masses)] * (1 - self.tail_mass)
        own = self.body._atoms()
        atoms = Atoms(own.positions, own.masses * (1 - self.tail_mass))
        self._jumps = Jumps(atoms, self._tails(just_below(atoms.points)), self._tails(atoms.points))

    @property
    def parameters(self) -> dict[str, Any]:
        return self.body.parameters | {"tail_mass": self.tail_mass, "shape": self.shape, "scale": self.scale}

    def __repr__(self) -> str:
        return f"Spliced(above {self.threshold:.6g}: shape={self.shape:.4g}, scale={self.scale:.6g})"

    @property
    def _accuracy(self) -> Accuracy:
        # In the body the upper tail is 1 less the cdf: off by EPSILON, and as small as the tail's mass.
        complement = EPSILON / ROUND_OFF / self.tail_mass
        return Accuracy("bound", ROUND_OFF * (1 + len(self._masses) / _BINS_PER_ROUND_OFF + complement))

    def _atoms(self) -> Atoms:
        return self._jumps.atoms

    def support(self) -> tuple[float, float]:
        return float(self.body.support()[0]), self.threshold - self.scale / self.shape if self.shape < 0 else math.inf

    def _breaks(self) -> FloatArray:
        return np.union1d(self._edges, super()._breaks())

    @quietly
    def _hazard(self, x: FloatArray) -> FloatArray:
        excess = np.maximum(x - self.threshold, 0) / self.scale
        return np.log1p(np.maximum(self.shape * excess, -1)) / self.shape if self.shape else excess

    @quietly
    def _tails(self, x: FloatArray) -> Probability:
        body, beyond = np.interp(x, self._edges, self._levels, left=0), self.tail_mass * np.exp(-self._hazard(x))
        is_tail = x >= self.threshold
        return Probability(np.where(is_tail, 1 - beyond, body), np.where(is_tail, beyond, 1 - body))

    @quietly
    def _quantiles(self, p: Probability) -> FloatArray:
        hazard = np.log(self.tail_mass / np.minimum(p.above, self.tail_mass))
        excess = self.scale * (np.expm1(self.shape * hazard) / self.shape if self.shape else hazard)
        # Mirrored, so that a level on a gap gives its lower end.
        body = np.interp(-p.below, -self._levels[::-1], self._edges[::-1])
        x = np.where(p.above < self.tail_mass, self.threshold + excess, body)
        return self._jumps.snapped(p, x) if len(self._jumps) else x

    @quietly
    def _pdf(self, x: FloatArray) -> FloatArray:
        tail = self._tails(x).above / (self.scale + self.shape * (x - self.threshold))
        return np.where(x < self.threshold, (1 - self.tail_mass) * self.body._pdf(x), np.nan_to_num(tail).clip(min=0))

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._partial_moment(retention, 1)

    @quietly
    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        if not upper or k >= self._tail_indices[1]:
            return super()._partial_moment(start, k, upper)
        x = max(start, self.threshold)
        scale, hazard = max(self.scale + self.shape * (x - self.threshold), 0), float(self._hazard(np.array(x)))
        moments = np.cumprod([1, *(j * scale / (1 - j * self.shape) for j in range(1, k + 1))])
        tail = sum(math.comb(k, j) * (x - start) ** (k - j) * moments[j] for j in range(k + 1)) * math.exp(-hazard)
        # Gauss's rule is exact for the power on each bin, or on the part of it above the start.
        nodes, weights = scipy.special.roots_sh_legendre(k // 2 + 1)
        low, high, widths = (
            np.maximum(self._edges[:-1] - start, 0),
            np.maximum(self._edges[1:] - start, 0),
            np.diff(self._edges),
        )
        shares = np.where(low > 0, 1, np.nan_to_num((high - low) / widths))
        body = (low[:, None] + (high - low)[:, None] * nodes) ** k @ weights @ (shares * self._masses)
        value = float(self.tail_mass * tail + (1 - self.tail_mass) * body)
        magnified = min(hazard, _FADED_HAZARD) + 1 / (1 - k * max(self.shape, 0))
        return value, (self._accuracy.relative + ROUND_OFF * magnified) * value

    def _moment(self, k: int) -> Estimate:
        if not k or k >= self._tail_indices[1]:
            return self._figure(math.inf if k else 1.0)
        below, above = (Estimate._around(*self._partial_moment(0.0, k, side), "bound") for side in (False, True))
        return sum_of([above, below._times((-1) ** k)])

    def _variance(self) -> Estimate:
        if self._tail_indices[1] <= 2:
            return self._figure(math.inf)
        low = float(self._edges[0])
        first, second = (Estimate._around(*self._partial_moment(low, k), "bound") for k in (1, 2))
        return sum_of([second, first._squared()._times(-1)])
