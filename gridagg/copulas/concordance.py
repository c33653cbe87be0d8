"""Rank correlations of two risks by integration, for copulas that have no closed form for them."""

from collections.abc import Callable

import numpy as np

from gridagg.copulas.hooks import CopulaHooks
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate_unit

_TOLERANCE = 1e-12


def integrated_rho(copula: CopulaHooks) -> float:
    """Spearman's rho: 12 times the integral of C(u, v) - u v."""

    def excess(u: Probability, v: Probability) -> FloatArray:
        points = Probability.columns([u, v])
        flat = points.reshape(-1, 2)
        return copula._orthant(flat, precise=False).reshape(v.below.shape) - u.below * v.below

    return 12 * _over_square(excess, copula)


def integrated_tau(copula: CopulaHooks, transposed: CopulaHooks) -> float:
    """Kendall's tau: 1 less 4 times the integral of the product of both conditional cdfs."""
    return 1 - 4 * _over_square(
        lambda u, v: copula._conditional(u, v).below * transposed._conditional(v, u).below, copula
    )


def _over_square(function: Callable[[Probability, Probability], FloatArray], copula: CopulaHooks) -> float:
    def inner(_: IntArray, u: Probability) -> FloatArray:
        flat = Probability(u.below.ravel(), u.above.ravel())
        kinks = np.tile(Probability.of(copula._kinks(1)).logit(), (u.below.size, 1))
        breaks = np.column_stack([kinks, *(ridge(flat).logit() for ridge in copula._ridges())])
        values, _errors = integrate_unit(lambda owner, v: function(flat[owner], v), breaks, 0, _TOLERANCE / 4)
        return values.reshape(u.below.shape)

    return float(integrate_unit(inner, Probability.of(copula._kinks(0)).logit()[None], 0, _TOLERANCE)[0][0])
