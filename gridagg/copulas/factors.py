"""Copulas whose risks are independent given one or two common factors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.chebyshev import DEGREE
from gridagg.numerics.expectation import Goal, Measure, Panel, expectation
from gridagg.numerics.probability import Probability

Nodes = tuple[FloatArray, ...]
"""Values of the factors: one array of the same length for each."""
OfNodes = Callable[[Nodes], Any]
"""A real or complex function of the factors, with a row for each node."""
_POINTS_AT_ONCE = 256
_GAUSS_POINTS = 10
"""On each panel. They are exact to a degree three above that which the panel's error was judged by."""


class Rule(NamedTuple):
    """Nodes with positive weights, and the error of a mean over them."""

    nodes: Nodes
    weights: FloatArray
    error: float
    is_general: bool = False
    """Whether that holds for any function of the risks that is at most 1 in size, and not just the one tried."""


class FactorModel(ABC):
    """Independent factors with laws `measures`, and each risk's cdf given them."""

    measures: tuple[Measure, ...]

    @abstractmethod
    def given(self, axis: int, p: Probability, upper: bool = False) -> Callable[[Nodes], FloatArray]:
        """P(U <= p | factors) on `axis`, or P(U > p | factors), with one row per node and a column per p."""

    def role(self, axis: int) -> Hashable:
        """Equal for axes that depend on the factors in the same way."""
        return None

    def expect(self, function: OfNodes, goal: Goal) -> tuple[Any, FloatArray]:
        """The mean over the factors of `function`, which gives a row per node, and the error of `goal.view`."""
        panels, inner_error = self._panels(function, goal, ())
        return sum(panel.value for panel in panels), sum(panel.error for panel in panels) + inner_error

    def even_rule(self, error: float) -> Rule | None:
        """A general rule with equal steps, where a short one is known."""
        return None

    def expect_with_rule(self, function: OfNodes, goal: Goal) -> tuple[Any, float, Rule | None]:
        """`expect` with its largest error, and with one factor a rule that is as good for functions like this one."""
        panels, inner_error = self._panels(function, goal, ())
        value, error = sum(p.value for p in panels), float(np.max(sum(p.error for p in panels) + inner_error))
        if len(self.measures) > 1:
            return value, error, None
        rules = [self.measures[0].gauss_rule(p.left, p.right, 1 if p.is_light else _GAUSS_POINTS) for p in panels]
        points, weights = map(np.concatenate, zip(*rules, strict=True))
        return value, error, Rule((points,), weights, error)

    def rule(self, function: OfNodes, goal: Goal, fixed: tuple[float, ...] = ()) -> Rule:
        """For the mean of `function`, with the largest error of `goal.view`."""
        measure, parts = self.measures[len(fixed)], []
        panels, inner_error = self._panels(function, goal, fixed)
        for panel in panels:
            points, weights = measure.gauss_rule(panel.left, panel.right)
            if len(fixed) + 1 == len(self.measures):
                parts.append((_nodes(fixed, points), weights))
                continue
            for point, weight in zip(points, weights, strict=True):
                nodes, inner, *_ = self.rule(function, _inner_goal(goal, weights.sum()), (*fixed, point))
                parts.append((nodes, weight * inner))
        columns = zip(*(nodes for nodes, _ in parts), strict=True)
        error = float(np.max(sum(panel.error for panel in panels) + inner_error))
        return Rule(tuple(map(np.concatenate, columns)), np.concatenate([weights for _, weights in parts]), error)

    def orthant(self, p: Probability, upper: Sequence[int], rtol: float, atol: float = 0.0) -> FloatArray:
        """Orthant probabilities as means of products, in which nothing cancels."""
        count = len(p.below)
        if count <= _POINTS_AT_ONCE:
            sides = [self.given(k, p[:, k], k in upper) for k in range(p.below.shape[1])]
            values, errors = self.expect(lambda nodes: prod(side(nodes) for side in sides), Goal(rtol, atol))
            if count == 1 or (errors <= 4 * (rtol * values + atol) + 1e-300).all():
                return values
        # Points share their panels, and under strong dependence each needs many of its own.
        halves = p[: count // 2], p[count // 2 :]
        return np.concatenate([self.orthant(half, upper, rtol, atol) for half in halves])

    def _panels(self, function: OfNodes, goal: Goal, fixed: tuple[float, ...]) -> tuple[list[Panel], Any]:
        """The panels of the first factor that is not `fixed`, and the error of the integrals inside them."""
        measure = self.measures[len(fixed)]
        if len(fixed) + 1 == len(self.measures):
            return expectation(lambda y, _: function(_nodes(fixed, y)), measure, goal), 0.0
        errors: list[FloatArray | float] = [0.0]

        def inner(points: FloatArray, masses: FloatArray) -> NDArray[np.inexact]:
            values = []
            for point, mass in zip(points, masses, strict=True):
                panels, _ = self._panels(function, _inner_goal(goal, mass), (*fixed, point))
                # Each node stands for its share of its panel; a light panel's one node is far inside its own error.
                errors.append(mass * sum(panel.error for panel in panels) / (DEGREE + 1))
                values.append(sum(panel.value for panel in panels))
            return np.array(values)

        return expectation(inner, measure, goal), sum(errors)


class FlippedFactors(FactorModel):
    def __init__(self, model: FactorModel, axes: Sequence[int]) -> None:
        self._model, self._axes, self.measures = model, axes, model.measures

    def given(self, axis: int, p: Probability, upper: bool = False) -> Callable[[Nodes], FloatArray]:
        if axis in self._axes:
            return self._model.given(axis, p.complement(), not upper)
        return self._model.given(axis, p, upper)

    def role(self, axis: int) -> Hashable:
        return self._model.role(axis), axis in self._axes

    def even_rule(self, error: float) -> Rule | None:
        return self._model.even_rule(error)


def _nodes(fixed: tuple[float, ...], points: FloatArray) -> Nodes:
    return (*(np.full(len(points), value) for value in fixed), points)


def _inner_goal(goal: Goal, mass: float) -> Goal:
    """Inner errors look like roughness to the outer rule, so they must be well inside its tolerance."""
    return replace(goal, rtol=goal.rtol / 4, atol=min(goal.atol / max(8 * mass, 1e-300), 0.1))
