"""Integrating an expensive, smooth, vector-valued function against a fixed probability measure."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.chebyshev import DEGREE, NODES, TO_COEFFICIENTS

_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(20)
_WATCHED_COEFFICIENTS = TO_COEFFICIENTS[:, [8, 9, -3, -2, -1]]
_GAUSS_POINTS = DEGREE // 2 + 1
_FIRST_LEVELS = (1e-13, 2e-2, 1 - 2e-2, 1 - 1e-13)


class Measure(ABC):
    """A density and atoms on the line, with no mass worth counting outside `breaks`."""

    breaks: FloatArray
    """Panels on each of which the density is smooth."""

    @abstractmethod
    def density(self, y: FloatArray) -> FloatArray: ...

    def atoms(self) -> tuple[FloatArray, FloatArray]:
        return np.empty(0), np.empty(0)

    def discretise(self, left: float, right: float) -> tuple[FloatArray, FloatArray]:
        """Points and masses on [left, right) that integrate polynomials as the measure does."""
        return self._kept(self._discretised, left, right)

    def _kept(self, work: Callable[..., Any], *arguments: float) -> Any:
        """Panels are halves of halves, so the same ones are asked for again and again."""
        kept, key = self.__dict__.setdefault("_results", {}), (work.__name__, *arguments)
        if key not in kept:
            kept[key] = work(*arguments)
        return kept[key]

    def _discretised(self, left: float, right: float) -> tuple[FloatArray, FloatArray]:
        inner = self.breaks[(self.breaks > left) & (self.breaks < right)]
        points, weights = gauss_legendre(np.r_[left, inner, right])
        places, masses = self.atoms()
        inside = (places >= left) & (places < right)
        return np.r_[points, places[inside]], np.r_[weights * self.density(points), masses[inside]]

    def weights(self, left: float, right: float) -> FloatArray:
        """The weights of a panel's Chebyshev nodes. Some may be negative."""
        return self._kept(self._weights, left, right)

    def _weights(self, left: float, right: float) -> FloatArray:
        points, masses = self.discretise(left, right)
        return TO_COEFFICIENTS @ (masses @ chebyshev.chebvander(2 * (points - left) / (right - left) - 1, DEGREE))

    def gauss_rule(self, left: float, right: float, count: int = _GAUSS_POINTS) -> tuple[FloatArray, FloatArray]:
        """Half as many nodes as `weights`, as accurate, and with positive weights (Golub and Welsch)."""
        return self._kept(self._gauss_rule, left, right, count)

    def _gauss_rule(self, left: float, right: float, count: int) -> tuple[FloatArray, FloatArray]:
        points, masses = self.discretise(left, right)
        total = masses.sum()
        used = masses > 1e-25 * total
        if used.sum() <= count:
            return points[used], masses[used]
        centre, basis = (left + right) / 2, [np.sqrt(masses / total)]
        while len(basis) < count:
            vector, known = (points - centre) * basis[-1], np.array(basis)
            for _ in range(2):
                vector = vector - known @ vector @ known
            basis.append(vector / np.linalg.norm(vector))
        nodes, vectors = np.linalg.eigh(np.array(basis) * (points - centre) @ np.array(basis).T)
        return nodes + centre, total * vectors[0] ** 2

    def first_panels(self) -> list[tuple[float, float]]:
        """A few panels to start from: the body, the tails and the far tails."""
        return self._kept(self._first_panels)

    def _first_panels(self) -> list[tuple[float, float]]:
        points, masses = self.discretise(self.breaks[0], self.breaks[-1])
        order = np.argsort(points)
        places = np.searchsorted(np.cumsum(masses[order]), _FIRST_LEVELS).clip(max=len(points) - 1)
        return list(pairwise(np.unique([self.breaks[0], *points[order][places], self.breaks[-1]]).tolist()))


def gauss_legendre(breaks: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The nodes and weights of a 20-point rule on each panel along the last axis."""
    half = np.diff(breaks)[..., None] / 2
    points, weights = breaks[..., :-1, None] + half * (_FINE_NODES + 1), half * _FINE_WEIGHTS
    return points.reshape(*breaks.shape[:-1], -1), weights.reshape(*breaks.shape[:-1], -1)


@dataclass
class Panel:
    left: float
    right: float
    value: Any
    error: FloatArray
    is_light: bool = False
    """Whether its mass is so far below the tolerance that one node stands for it."""


@dataclass(frozen=True)
class Goal:
    """What must be accurate: `view`, a linear map of the integral along its last axis, to these tolerances."""

    rtol: float = 0.0
    atol: float = 0.0
    view: Callable[[Any], FloatArray] = np.asarray
    max_panels: int = 400


def expectation(function: Callable[[FloatArray, float], Any], measure: Measure, goal: Goal) -> list[Panel]:
    """Panels whose values sum to the integral, halved until their errors meet `goal` or the work runs out.

    `function` takes nodes and the mass that they stand for, and gives one row per node.
    """

    def panel(left: float, right: float) -> Panel:
        weights = measure.weights(left, right)
        mass = abs(float(weights.sum()))
        if mass < goal.atol / 100:
            value = mass * function(np.array([(left + right) / 2]), mass)[0]
            return Panel(left, right, value, np.full(np.shape(goal.view(value)), mass), is_light=True)
        rows = function(left + (right - left) * (NODES + 1) / 2, mass)
        sizes = np.abs(goal.view(_WATCHED_COEFFICIENTS.T @ rows))
        middle, last = sizes[:2].sum(axis=0), sizes[2:].sum(axis=0)
        # Where the coefficients fall fast, those past the last fall further still.
        decay = np.clip(4 * last / (middle + 1e-300), 0.05, 1)
        return Panel(left, right, weights @ rows, mass * last * decay / 2)

    panels = [panel(*ends) for ends in measure.first_panels()]
    while True:
        total = np.abs(goal.view(sum(p.value for p in panels))) if goal.rtol else 0
        shares = np.array([p.error.ravel() for p in panels]) / np.ravel(goal.rtol * total + max(goal.atol, 1e-300))
        unmet = shares[:, shares.sum(axis=0) > 1]
        if not unmet.size or len(panels) >= goal.max_panels:
            return panels
        # For each entry that is not yet accurate, the panels that are most to blame.
        chosen = np.flatnonzero((unmet >= unmet.max(axis=0) / 4).any(axis=1))
        for k in chosen[np.argsort(-unmet[chosen].max(axis=1))][: goal.max_panels - len(panels)]:
            left, middle, right = panels[k].left, (panels[k].left + panels[k].right) / 2, panels[k].right
            panels[k] = panel(left, middle)
            panels.append(panel(middle, right))
