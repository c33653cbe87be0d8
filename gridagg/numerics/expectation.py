"""Integrating an expensive, smooth, vector-valued function against a fixed probability measure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import Any, Concatenate

import numpy as np
from numpy.polynomial import chebyshev, legendre

from gridagg.caching import cached_property
from gridagg.numerics.arrays import Arguments, ComplexArray, FloatArray, Result
from gridagg.numerics.chebyshev import DEGREE, NODES, TO_COEFFICIENTS

_FINE_NODES, _FINE_WEIGHTS = legendre.leggauss(20)
_WATCHED_COEFFICIENTS = TO_COEFFICIENTS[:, [8, 9, -3, -2, -1]]
_GAUSS_POINTS = DEGREE // 2 + 1
_FIRST_LEVELS = (1e-13, 2e-2, 1 - 2e-2, 1 - 1e-13)
_PANELS_AT_ONCE = 5
_DECAY_SAFETY, _FASTEST_DECAY = 4, 0.05
"""The coefficients' fall is only extrapolated. So it is taken as this much slower, and as never faster than this."""
Integrand = Callable[[FloatArray, FloatArray], ComplexArray]


def _kept(
    method: Callable[Concatenate["Measure", Arguments], Result],
) -> Callable[Concatenate["Measure", Arguments], Result]:
    """Panels are halves of halves, so the same ones are asked for again and again."""

    @wraps(method)
    def recalled(measure: "Measure", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        results, key = measure._results, (method.__name__, *args, *kwargs.items())
        if key not in results:
            results[key] = method(measure, *args, **kwargs)
        return results[key]

    return recalled


class Measure(ABC):
    """A density and atoms on the line, with no mass worth counting outside `breaks`."""

    breaks: FloatArray
    """Panels on each of which the density is smooth."""

    @cached_property
    def _results(self) -> dict[Hashable, Any]:
        return {}

    @cached_property
    def _densities(self) -> dict[tuple[float, float], FloatArray]:
        """At the Gauss nodes of each piece between two breaks or ends of panels."""
        return {}

    @abstractmethod
    def density(self, y: FloatArray) -> FloatArray: ...

    def atoms(self) -> tuple[FloatArray, FloatArray]:
        return np.empty(0), np.empty(0)

    @_kept
    def discretise(self, left: float, right: float) -> tuple[FloatArray, FloatArray]:
        """Points and masses on [left, right) that integrate polynomials as the measure does."""
        inner = self.breaks[(self.breaks > left) & (self.breaks < right)]
        points, weights = gauss_legendre(ends := np.concatenate([[left], inner, [right]]))
        kept, pieces = self._densities, list(pairwise(ends.tolist()))
        if new := [k for k, piece in enumerate(pieces) if piece not in kept]:
            found = self.density(points.reshape(len(pieces), -1)[new].ravel()).reshape(len(new), -1)
            kept.update(zip((pieces[k] for k in new), found, strict=True))
        (places, masses), weights = self.atoms(), weights * np.concatenate([kept[piece] for piece in pieces])
        inside = (places >= left) & (places < right)
        return np.concatenate([points, places[inside]]), np.concatenate([weights, masses[inside]])

    @_kept
    def weights(self, left: float, right: float) -> FloatArray:
        """The weights of a panel's Chebyshev nodes. Some may be negative."""
        points, masses = self.discretise(left, right)
        return TO_COEFFICIENTS @ (masses @ chebyshev.chebvander(2 * (points - left) / (right - left) - 1, DEGREE))

    @_kept
    def gauss_rule(self, left: float, right: float, count: int = _GAUSS_POINTS) -> tuple[FloatArray, FloatArray]:
        """Half as many nodes as `weights`, as accurate, and with positive weights (Golub and Welsch)."""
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

    @_kept
    def first_panels(self) -> list[tuple[float, float]]:
        """A few panels to start from: the body, the tails and the far tails."""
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
    value: ComplexArray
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


def expectation(function: Integrand, measure: Measure, goal: Goal) -> list[Panel]:
    """Panels whose values sum to the integral, halved until their errors meet `goal` or the work runs out.

    `function` takes nodes and the mass of each one's panel, and gives one row per node.
    """

    def evaluated(ends: list[tuple[float, float]]) -> list[Panel]:
        groups = (ends[k : k + _PANELS_AT_ONCE] for k in range(0, len(ends), _PANELS_AT_ONCE))
        return [panel for group in groups for panel in _panels(function, measure, goal, group)]

    panels = evaluated(measure.first_panels())
    while True:
        total = np.abs(goal.view(sum(p.value for p in panels))) if goal.rtol else 0
        shares = np.array([p.error.ravel() for p in panels]) / np.ravel(goal.rtol * total + max(goal.atol, 1e-300))
        unmet = shares[:, shares.sum(axis=0) > 1]
        if not unmet.size or len(panels) >= goal.max_panels:
            return panels
        # For each entry that is not yet accurate, the panels that are most to blame.
        chosen = np.flatnonzero((unmet >= unmet.max(axis=0) / 4).any(axis=1))
        chosen = chosen[np.argsort(-unmet[chosen].max(axis=1))][: goal.max_panels - len(panels)].tolist()
        cuts = [(p.left, (p.left + p.right) / 2, p.right) for p in (panels[k] for k in chosen)]
        halves = evaluated([ends for cut in cuts for ends in pairwise(cut)])
        panels = [panel for k, panel in enumerate(panels) if k not in chosen] + halves


def _panels(function: Integrand, measure: Measure, goal: Goal, ends: list[tuple[float, float]]) -> Iterator[Panel]:
    weights = [measure.weights(*pair) for pair in ends]
    masses = [abs(float(row.sum())) for row in weights]
    nodes = [
        left + (right - left) * (np.array([0.5]) if mass < goal.atol / 100 else (NODES + 1) / 2)
        for (left, right), mass in zip(ends, masses, strict=True)
    ]
    counts = list(map(len, nodes))
    found = np.split(function(np.concatenate(nodes), np.repeat(masses, counts)), np.cumsum(counts)[:-1])
    sizes: Iterator[FloatArray] = iter(())
    if heavy := [_WATCHED_COEFFICIENTS.T @ rows for rows in found if len(rows) > 1]:
        sizes = iter(np.abs(goal.view(np.array(heavy))))
    for (left, right), weight, mass, rows in zip(ends, weights, masses, found, strict=True):
        if len(rows) == 1:
            yield Panel(left, right, mass * rows[0], np.full(np.shape(goal.view(rows[0])), mass), is_light=True)
            continue
        middle, last = np.add.reduceat(next(sizes), [0, 2])
        # Where the coefficients fall fast, those past the last fall further still.
        decay = np.clip(_DECAY_SAFETY * last / (middle + 1e-300), _FASTEST_DECAY, 1)
        yield Panel(left, right, weight @ rows, mass * last * decay / 2)
