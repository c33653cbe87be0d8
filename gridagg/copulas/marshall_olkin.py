"""Marshall-Olkin copulas: risks that are hit by common shocks."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from flint import arb

from gridagg.algebra.balls import evaluate
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula, read_dim
from gridagg.copulas.hooks import Axes, Ridge
from gridagg.copulas.orthants import inclusion_exclusion
from gridagg.errors import InputError
from gridagg.inputs.aliases import ByIndices, Number, Value
from gridagg.inputs.parameters import exact, like, read_parameter, require, unless
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class MarshallOlkin(Copula):
    r"""Two risks that are hit by their own shocks and by a common one. For more, see `from_shocks`.

    .. math:: C(u, v) = \min\big(u^{1 - \alpha_1} v,\ u v^{1 - \alpha_2}\big)

    The upper tail dependence is the lesser alpha. Unless that is 0, some of the mass lies on a curve, so there is no
    density.

    Parameters
    ----------
    alpha1, alpha2 : number or sympy expression
        The common shock's share of each risk's intensity, from 0 to 1.

    Raises
    ------
    InputError
        If an alpha is out of range.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.MarshallOlkin(0.25, 0.75).tail_dependence()
    (0.0, 0.25)
    """

    family = "marshall_olkin"

    def __init__(self, alpha1: Number, alpha2: Number) -> None:
        self.alpha1, self.alpha2 = read_parameter(alpha1, "alpha1"), read_parameter(alpha2, "alpha2")
        first, second = exact(self.alpha1), exact(self.alpha2)
        message = "A Marshall-Olkin alpha is {}; it must lie in [0, 1]."
        found = [c for a in (first, second) for rule in (a >= 0, a <= 1) for c in require(a, rule, message)]
        shares = [{0: 1 - first}, {1: 1 - second}, {0: first, 1: second}]
        self._adopt({"alpha1": self.alpha1, "alpha2": self.alpha2}, shares, found)

    @classmethod
    def from_shocks(cls, shocks: ByIndices[Number]) -> MarshallOlkin:
        """The copula of any number of risks, from the shocks that hit them.

        C is the product over shocks of the least ``u[i] ** share`` among the risks that a shock hits. The share is
        that shock's part of the risk's whole intensity.

        Parameters
        ----------
        shocks : dict
            From the tuple of risks that a shock hits, counted from 0, to its intensity.

        Returns
        -------
        MarshallOlkin
            Of all the risks named.

        Raises
        ------
        InputError
            If an intensity is negative, or no shock hits some risk.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.MarshallOlkin.from_shocks({(0,): 1, (1,): 1, (0, 1): 2}).kendall_tau()
        0.5
        """
        if not isinstance(shocks, Mapping) or not shocks or not all(map(_is_set_of_risks, shocks)):
            raise InputError("The shocks must be a dict from tuples of distinct risks, counted from 0, to intensities.")
        given = {
            tuple(map(int, risks)): read_parameter(rate, f"The intensity of {risks}") for risks, rate in shocks.items()
        }
        rates = {risks: exact(rate) for risks, rate in given.items()}
        found = [c for rate in rates.values() for c in require(rate, rate >= 0, "The intensity {} is negative.")]
        dim = read_dim(1 + max(map(max, rates)))
        totals = [sum(rate for risks, rate in rates.items() if k in risks) for k in range(dim)]
        if 0 in totals:
            raise InputError(f"No shock hits risk {totals.index(0)}; every risk needs a positive intensity.")
        copula = cls.__new__(cls)
        copula._adopt({"shocks": given}, [{k: rate / totals[k] for k in risks} for risks, rate in rates.items()], found)
        return copula

    @classmethod
    def from_tau(cls, tau: Number) -> MarshallOlkin:
        """The member with equal alphas that has this Kendall's tau.

        Parameters
        ----------
        tau : number or sympy expression
            From 0 to 1.

        Returns
        -------
        MarshallOlkin
            Each alpha is 2 tau / (1 + tau).

        Raises
        ------
        InputError
            If `tau` is out of range.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.MarshallOlkin.from_tau(0.25).alpha1
        0.4
        """
        value = exact(read_parameter(tau, "Kendall's tau"))
        if value.is_number and not 0 <= value <= 1:
            raise InputError(f"Kendall's tau is {tau}; for Marshall-Olkin it must lie in [0, 1].")
        return cls(*[like(2 * value / (1 + value), tau)] * 2)

    @classmethod
    def _constructor(cls, names: Collection[str]) -> Callable[..., MarshallOlkin]:
        return cls.from_shocks if "shocks" in names else cls

    def _adopt(
        self, parameters: dict[str, Any], shares: list[dict[int, sympy.Expr]], conditions: list[sympy.Rel]
    ) -> None:
        self._parameters, self._shares, self.conditions = parameters, shares, sympy.Tuple(*conditions)
        self.dim = 1 + max(map(max, shares))
        self.has_density = self._is_independence = all(sum(s != 0 for s in shock.values()) < 2 for shock in shares)

    @property
    def parameters(self) -> dict[str, Any]:
        return self._parameters

    @property
    def _rises_together(self) -> bool:
        return True

    def _alphas(self, i: int = 0, j: int = 1) -> list[sympy.Expr]:
        return [sympy.Add(*(shock[k] for shock in self._shares if i in shock and j in shock)) for k in (i, j)]

    @cached_property
    def _float_shares(self) -> list[tuple[list[int], FloatArray]]:
        shocks = [{k: float(share) for k, share in shock.items() if share != 0} for shock in self._shares]
        return [(list(shock), np.array(list(shock.values()))) for shock in shocks if shock]

    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        def joint(point: Probability) -> Probability:
            logs = point.log()
            terms = [(logs[:, risks] * shares).min(axis=1) for risks, shares in self._float_shares]
            return Probability.from_log(np.sum(terms, axis=0))

        return inclusion_exclusion(joint, self._ball_cdf if precise else None, p, upper)

    def _ball_cdf(self, u: list[arb]) -> arb:
        symbols, formula = self._generic_formula
        return evaluate(formula, dict(zip(symbols, u, strict=True)))

    @cached_property
    def _generic_formula(self) -> tuple[list[sympy.Dummy], sympy.Expr]:
        symbols = [sympy.Dummy(positive=True) for _ in range(self.dim)]
        return symbols, self._formula(symbols)

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        if self._is_independence:
            return sympy.Mul(*u)
        return sympy.Mul(*(sympy.Min(*(u[k] ** share for k, share in shock.items())) for shock in self._shares))

    def _log_density(self, p: Probability) -> FloatArray:
        return np.zeros(len(p.below))

    def _conditional(self, given: Probability, other: Probability) -> Probability:
        (first, second), log_u, log_v = map(float, self._alphas()), given.log(), other.log()
        before_ridge = np.log1p(-first) - first * log_u + log_v
        return Probability.from_log(np.where(second * log_v >= first * log_u, (1 - second) * log_v, before_ridge))

    def _ridges(self) -> list[Ridge]:
        first, second = map(float, self._alphas())
        return [] if self._is_independence else [lambda u: Probability.from_log(u.log() * first / second)]

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        times = np.full((size, self.dim), np.inf)
        for risks, shares in self._float_shares:
            times[:, risks] = np.minimum(times[:, risks], rng.standard_exponential((size, 1)) / shares)
        return np.exp(-times)

    @property
    def _score_count(self) -> int:
        return len(self._shares)

    def _from_scores(self, scores: FloatArray) -> Probability:
        logs, shocks = np.full((self.dim, len(scores)), -np.inf), Probability.from_normal(scores.T).log()
        for (risks, shares), shock in zip(self._float_shares, shocks, strict=False):
            logs[risks] = np.maximum(logs[risks], shock / shares[:, None])
        return Probability.from_log(logs.T)

    def _margin(self, axes: Axes) -> Copula:
        if len(axes) == 2:
            return MarshallOlkin(*self._alphas(*axes))
        shocks: dict[Axes, sympy.Expr] = {}
        for risks, rate in self._parameters["shocks"].items():
            if kept := tuple(k for k, axis in enumerate(axes) if axis in risks):
                shocks[kept] = shocks.get(kept, 0) + exact(rate)
        return self.from_shocks(shocks)

    def _kendall_tau(self) -> Value:
        a, b = self._alphas()
        return 0 if self._is_independence else unless(a * b / (a + b - a * b), 0, (a + b, 0))

    def _spearman_rho(self) -> Value:
        a, b = self._alphas()
        return 0 if self._is_independence else unless(3 * a * b / (2 * a + 2 * b - a * b), 0, (a + b, 0))

    def _corner_dependence(self, upper: Axes) -> Value:
        alphas = self._alphas()
        return sympy.Min(*alphas) if len(upper) == 2 else 0 if upper else unless(0, 1, (sum(alphas), 2))


def _is_set_of_risks(risks: object) -> bool:
    if not isinstance(risks, tuple | frozenset) or not risks or len(set(risks)) < len(risks):
        return False
    return all(isinstance(k, numbers.Integral) and int(k) >= 0 for k in risks)
