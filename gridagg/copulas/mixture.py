"""Mixtures of copulas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from gridagg.algebra.rationals import is_symbolic
from gridagg.algebra.regions import require_possible
from gridagg.copulas.base import Copula
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.errors import InputError
from gridagg.inputs.aliases import Numbers, Value
from gridagg.inputs.columns import require_same_order
from gridagg.inputs.parameters import Parameter, exact, read_parameter, require
from gridagg.laws.margins.histogram import probabilities
from gridagg.numerics.arrays import FloatArray, draw_positions
from gridagg.numerics.logs import log_sum
from gridagg.numerics.probability import Probability


class Mixture(Copula):
    r"""Risks that follow one of several copulas, chosen at random.

    .. math:: C(u) = \sum_k w_k\, C_k(u)

    Parameters
    ----------
    copulas : list of Copula
        All of the same `dim`.
    weights : list of numbers or sympy expressions
        The probability of each. They sum to 1.

    Raises
    ------
    InputError
        If the dimensions differ, or the weights are no probabilities.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Mixture([ga.Comonotone(), ga.Independence()], ["1/4", "3/4"]).spearman_rho()
    0.25
    """

    family = "mixture"

    def __init__(self, copulas: Sequence[Copula], weights: Numbers) -> None:
        if not isinstance(copulas, list | tuple) or not copulas or not all(isinstance(c, Copula) for c in copulas):
            raise InputError("A mixture needs a list of copulas, as in Mixture([Clayton(2), Gumbel(2)], [0.4, 0.6]).")
        if isinstance(weights, str) or not np.iterable(weights) or len(list(weights)) != len(copulas):
            raise InputError(f"A mixture of {len(copulas)} copulas needs a list of {len(copulas)} weights.")
        if len({copula.dim for copula in copulas}) > 1:
            raise InputError(f"The copulas of a mixture must share one dim, not {[c.dim for c in copulas]}.")
        self.copulas, self.dim = tuple(copulas), copulas[0].dim
        self._labels = next((copula._labels for copula in copulas if copula._labels), None)
        for copula in copulas:
            require_same_order("one correlation matrix", copula._labels, "another in the mixture", self._labels)
        self.weights = tuple(read_parameter(weight, "A mixture weight") for weight in weights)
        shares, conditions = _shares(self.weights)
        self._parts = [(share, copula) for share, copula in zip(shares, copulas, strict=True) if share != 0]
        self.conditions = sympy.Tuple(*dict.fromkeys([*conditions, *(c for part in copulas for c in part.conditions)]))
        require_possible(self.conditions, "this mixture a copula")
        self.has_density = all(copula.has_density for _, copula in self._parts)
        self._cdf_cost = sum(copula._cdf_cost for _, copula in self._parts)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"copulas": self.copulas, "weights": self.weights}

    @property
    def _rises_together(self) -> bool:
        return all(copula._rises_together for _, copula in self._parts)

    @property
    def _cdf_error(self) -> float:
        return max(copula._cdf_error for _, copula in self._parts)

    def _components(self) -> list[tuple[Any, Copula]]:
        return [(share * inner, part) for share, copula in self._parts for inner, part in copula._components()]

    def _mean(self, values: Iterable[FloatArray]) -> FloatArray:
        """Of one array for each part."""
        terms = (float(share) * value for (share, _), value in zip(self._parts, values, strict=True))
        return sum(terms, np.zeros(()))

    def _exact_mean(self, function: Callable[[Copula], Value]) -> sympy.Expr:
        return sympy.Add(*(share * function(copula) for share, copula in self._parts))

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        return self._mean(copula._orthant(p, upper, precise) for _, copula in self._parts)

    def _cell_masses(self, edges: Sequence[Probability]) -> FloatArray:
        return self._mean(copula._cell_masses(edges) for _, copula in self._parts)

    def _log_density(self, p: Probability) -> FloatArray:
        return log_sum(np.array([np.log(float(share)) + c._log_density(p) for share, c in self._parts]), axis=0)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        parts = [copula._conditional(given, other) for _, copula in self._parts]
        return Probability(self._mean(p.below for p in parts), self._mean(p.above for p in parts))

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return self._exact_mean(lambda copula: copula._formula(u))

    def _kinks(self, axis: int) -> FloatArray:
        return np.unique(np.concatenate([copula._kinks(axis) for _, copula in self._parts]))

    def _ridges(self) -> list[Ridge]:
        return [ridge for _, copula in self._parts for ridge in copula._ridges()]

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        chosen, points = (
            draw_positions(np.array([float(share) for share, _ in self._parts]), size, rng),
            np.empty((size, self.dim)),
        )
        for k, (_, copula) in enumerate(self._parts):
            points[chosen == k] = copula.sample(int((chosen == k).sum()), rng)
        return points

    @property
    def _score_count(self) -> int:
        return 1 + max(copula._score_count for _, copula in self._parts)

    @property
    def _draw_cost(self) -> float:
        return sum(float(share) * copula._draw_cost for share, copula in self._parts)

    def _from_scores(self, scores: FloatArray) -> Probability:
        fences = np.cumsum([float(share) for share, _ in self._parts])[:-1]
        chosen, points = (
            np.searchsorted(fences, Probability.from_normal(scores[:, 0]).below),
            np.empty((2, len(scores), self.dim)),
        )
        for k in np.unique(chosen).tolist():
            copula = self._parts[k][1]
            points[:, chosen == k] = copula._from_scores(scores[chosen == k, 1 : 1 + copula._score_count]).pair()
        return Probability(*points)

    def _margin(self, axes: Axes) -> Copula:
        return Mixture([copula.margin(axes) for copula in self.copulas], self.weights)

    def _flip(self, axes: Axes) -> Copula:
        return Mixture([copula.flip(axes) for copula in self.copulas], self.weights)

    def _spearman_rho(self) -> Value:
        return self._exact_mean(lambda copula: copula.spearman_rho())

    def _corner_dependence(self, upper: Axes) -> Value:
        return self._exact_mean(lambda copula: copula._corner_dependence(upper))


def _shares(weights: Sequence[Parameter]) -> tuple[list[sympy.Expr], list[sympy.Rel]]:
    if not any(map(is_symbolic, weights)):
        return [exact(share) for share in probabilities(weights, "mixture weights")], []
    shares = [exact(weight) for weight in weights]
    if sympy.simplify(sum(shares) - 1) != 0:
        raise InputError(f"The mixture weights sum to {sum(shares)}; they must sum to 1.")
    return shares, [c for w in shares for c in require(w, w >= 0, "The mixture weight {} is negative.")]
