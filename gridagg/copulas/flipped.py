"""Survival copulas and flips."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import sympy

from gridagg.copulas.base import Copula, make_flip
from gridagg.copulas.factors import FactorModel, FlippedFactors
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.errors import InputError
from gridagg.inputs.aliases import Value
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class Flipped(Copula):
    """A copula with 1 - U in place of U for some risks, from `Copula.flip` or `Copula.survival`.

    Attributes
    ----------
    copula : Copula
        The one that was flipped.
    axes : tuple of int
        Those risks.
    """

    family = "flipped"

    def __init__(self, copula: Copula, axes: Sequence[int]) -> None:
        if not isinstance(copula, Copula):
            raise InputError(f"Only a copula can be flipped, not {copula!r}.")
        self.copula, self.axes, self.dim = copula, tuple(sorted(copula._axes(axes))), copula.dim
        self.has_density, self._is_independence = copula.has_density, copula._is_independence
        self.conditions, self._cdf_cost, self._labels = copula.conditions, copula._cdf_cost, copula._labels

    @property
    def parameters(self) -> dict[str, Any]:
        return {"copula": self.copula, "axes": self.axes}

    def __repr__(self) -> str:
        return f"{self.copula!r}.{'survival()' if len(self.axes) == self.dim else f'flip({list(self.axes)})'}"

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        return self.copula._orthant(p.flipped(self.axes), self._toggled(upper), precise)

    def _cell_masses(self, edges: Sequence[Probability]) -> FloatArray:
        # A flipped axis gets one more cell, from its last edge to 1, which is dropped again.
        mirrored = [
            Probability(np.r_[row.above[::-1], 1], np.r_[row.below[::-1], 0]) if k in self.axes else row
            for k, row in enumerate(edges)
        ]
        kept = tuple(slice(None, 0, -1) if k in self.axes else slice(None) for k in range(self.dim))
        return self.copula._cell_masses(mirrored)[kept]

    def _log_density(self, p: Probability) -> FloatArray:
        return self.copula._log_density(p.flipped(self.axes))

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        return self._side(1, self.copula._conditional(self._side(0, given), self._side(1, other)))

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        return self._side(2, self.copula._conditional_on_two(*map(self._side, range(3), (first, second, third))))

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        corners = product(*([(1, sympy.S.One), (-1, 1 - x)] if k in self.axes else [(1, x)] for k, x in enumerate(u)))
        signs_and_points = (zip(*corner, strict=True) for corner in corners)
        return sympy.Add(*(sympy.Mul(*signs) * self.copula._exact_cdf(point) for signs, point in signs_and_points))

    def _kinks(self, axis: int) -> FloatArray:
        return self._side(axis, Probability.of(self.copula._kinks(axis))).below

    def _ridges(self) -> list[Ridge]:
        def mirrored(ridge: Ridge) -> Ridge:
            return lambda u: self._side(1, ridge(self._side(0, u)))

        return [mirrored(ridge) for ridge in self.copula._ridges()]

    @property
    def _rises_together(self) -> bool:
        return self._is_independence or (len(self.axes) == self.dim and self.copula._rises_together)

    @property
    def _cdf_error(self) -> float:
        return self.copula._cdf_error

    def _falling_axes(self) -> Axes | None:
        falling = self.copula._falling_axes()
        return None if falling is None else self._toggled(falling)

    def _factor_model(self) -> FactorModel | None:
        model = self.copula._factor_model()
        return model and FlippedFactors(model, self.axes)

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        points = self.copula.sample(size, rng)
        points[:, self.axes] = 1 - points[:, self.axes]
        return points

    @property
    def _score_count(self) -> int:
        return self.copula._score_count

    @property
    def _draw_cost(self) -> float:
        return self.copula._draw_cost

    def _from_scores(self, scores: FloatArray) -> Probability:
        return self.copula._from_scores(scores).flipped(self.axes)

    def _margin(self, axes: Axes) -> Copula:
        return self.copula.margin(axes).flip([k for k, axis in enumerate(axes) if axis in self.axes])

    def _flip(self, axes: Axes) -> Copula:
        return self.copula.flip(self._toggled(axes))

    def _kendall_tau(self) -> Value:
        return (-1) ** len(self.axes) * self.copula.kendall_tau()

    def _spearman_rho(self) -> Value:
        return (-1) ** len(self.axes) * self.copula.spearman_rho()

    def _corner_dependence(self, upper: Axes) -> Value:
        return self.copula._corner_dependence(self._toggled(upper))

    def _toggled(self, axes: Axes) -> Axes:
        return tuple(sorted({*axes} ^ {*self.axes}))

    def _side(self, axis: int, p: Probability) -> Probability:
        return p.complement() if axis in self.axes else p


make_flip.register(Copula, Flipped)
