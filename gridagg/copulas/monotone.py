"""Perfect dependence: every risk is U or 1 - U for one uniform U."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from gridagg.copulas.base import Copula, read_dim
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class MonotoneCopula(Copula):
    has_density = False
    _falling: Axes = ()
    """The axes that hold 1 - U."""

    @property
    def _rises_together(self) -> bool:
        return not self._falling

    def _falling_axes(self) -> Axes:
        return self._falling

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        # In terms of U, each coordinate is either a floor or a ceiling.
        u, is_floor = p.flipped(self._falling), np.isin(np.arange(self.dim), list({*upper} ^ {*self._falling}))
        from_below = np.where(is_floor, 1, u.below).min(axis=1) - np.where(is_floor, u.below, 0).max(axis=1)
        room = np.where(is_floor, u.above, 1).min(axis=1)
        return np.maximum(np.where(room < 0.5, room - np.where(is_floor, 0, u.above).max(axis=1), from_below), 0)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        return step_at(self._ridges()[0](given), other)

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        rising = sympy.Min(*(x for k, x in enumerate(u) if k not in self._falling))
        return sympy.Max(rising + u[1] - 1, 0) if self._falling else rising

    def _ridges(self) -> list[Ridge]:
        return [Probability.complement] if self._falling else [lambda u: u]

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        u = rng.random((size, 1))
        return np.where(np.isin(np.arange(self.dim), self._falling), 1 - u, u)

    @property
    def _score_count(self) -> int:
        return 1

    def _from_scores(self, scores: FloatArray) -> Probability:
        return Probability.from_normal(np.repeat(scores, self.dim, axis=1)).flipped(self._falling)

    def _kendall_tau(self) -> int:
        return -1 if self._falling else 1

    def _spearman_rho(self) -> int:
        return self._kendall_tau()

    def _corner_dependence(self, upper: Axes) -> int:
        return int(len(upper) % 2 == len(self._falling))

    def _flip(self, axes: Axes) -> Copula:
        if len(axes) == self.dim:
            return self
        if self.dim > 2:
            return super()._flip(axes)
        return Comonotone() if self._falling else Countermonotone()


class Comonotone(MonotoneCopula):
    r"""Risks that all rise together: the upper Fréchet bound. Their VaRs add, and so do their ESs.

    .. math:: C(u) = \min(u_1, \dots, u_d)

    Parameters
    ----------
    dim : int
        The number of risks.

    Raises
    ------
    InputError
        If `dim` is not from 2 to 1,000.

    Examples
    --------
    >>> import gridagg as ga
    >>> float(ga.aggregate(ga.Comonotone(3)).value_at_risk(0.9))
    2.7
    """

    family = "comonotone"

    def __init__(self, dim: int = 2) -> None:
        self.dim = read_dim(dim)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"dim": self.dim}

    def _margin(self, axes: Axes) -> Copula:
        return Comonotone(len(axes))


class Alone(MonotoneCopula):
    """Of a single risk, so that a law can stand wherever a portfolio does."""

    dim, has_density = 1, True
    family = None  # type: ignore[assignment]

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    def _margin(self, axes: Axes) -> Copula:
        return self


class Countermonotone(MonotoneCopula):
    r"""Two risks, one of which falls as the other rises: the lower Fréchet bound.

    .. math:: C(u, v) = \max(u + v - 1,\ 0)

    Examples
    --------
    >>> import gridagg as ga
    >>> float(ga.aggregate(ga.Countermonotone()).mass(1))
    1.0
    """

    family = "countermonotone"
    dim = 2
    _falling = (1,)

    @property
    def parameters(self) -> dict[str, Any]:
        return {}

    def _margin(self, axes: Axes) -> Copula:
        return self


def step_at(place: Probability, other: Probability) -> Probability:
    """The cdf at `other` of a point mass at `place`."""
    reached = np.where(place.below < 0.5, other.below >= place.below, other.above <= place.above)
    return Probability.of(reached)
