"""Independent risks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from gridagg.copulas.base import Copula, read_dim
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class Independence(Copula):
    r"""Independent risks.

    .. math:: C(u) = u_1 u_2 \cdots u_d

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
    >>> ga.aggregate(ga.Independence(3)).cdf(1)
    1/6
    """

    family = "independence"
    _is_independence = True

    def __init__(self, dim: int = 2) -> None:
        self.dim = read_dim(dim)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"dim": self.dim}

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        return p.flipped(upper).below.prod(axis=1)

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        return Probability.columns([given, other])[..., 1]

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        return Probability.columns([first, second, third])[..., 2]

    def _log_density(self, p: Probability) -> FloatArray:
        return np.zeros(len(p.below))

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Mul(*u)

    def _ridges(self) -> list[Ridge]:
        return []

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        return rng.random((size, self.dim))

    def _from_scores(self, scores: FloatArray) -> Probability:
        return Probability.from_normal(scores)

    def _margin(self, axes: Axes) -> Copula:
        return Independence(len(axes))

    def _flip(self, axes: Axes) -> Copula:
        return self

    def _kendall_tau(self) -> int:
        return 0

    def _spearman_rho(self) -> int:
        return 0

    def _corner_dependence(self, upper: Axes) -> int:
        return 0
