"""The Joe copula, with upper tail dependence."""

from __future__ import annotations

import numpy as np
import scipy
import sympy

from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.factor_laws import LogCount, log_gamma_draws, log_geometric_draws, power_tail_breaks
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Value
from gridagg.inputs.parameters import exact, require, unless
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.logs import log_exponential_cdf, log_exponential_ppf, log_one_plus_exp, log_polynomial
from gridagg.numerics.probability import Probability


class Joe(OneParameterFamily):
    r"""The Joe copula, whose risks are high together, and all but independent when low.

    .. math:: C(u) = 1 - \Big(1 - \prod_i \big(1 - (1 - u_i)^\theta\big)\Big)^{1/\theta}

    The upper tail dependence is ``2 - 2**(1/theta)``. There is no lower one.

    Parameters
    ----------
    theta : number or sympy expression
        At least 1, which is independence.
    dim : int
        The number of risks.

    Raises
    ------
    InputError
        If `theta` is out of range.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Joe(2).kendall_tau(), 4)
    0.3551
    """

    family = "joe"
    _independent_at = 1

    def _check(self, theta: sympy.Expr) -> list[sympy.Rel]:
        return require(self.theta, theta >= 1, "Joe's theta is {}; it must be at least 1, which is independence.")

    def _log_phi(self, u: Probability) -> FloatArray:
        return log_exponential_ppf(self._theta * u.complement().log())

    def _psi(self, s: FloatArray) -> FloatArray:
        return -np.expm1(log_exponential_cdf(s) / self._theta)

    def _psi_complement(self, s: FloatArray) -> FloatArray:
        return np.exp(log_exponential_cdf(s) / self._theta)

    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        # 1 - psi times a polynomial in 1 / (exp(t) - 1), built up with no negative coefficient.
        alpha, rest = 1 / self._theta, log_exponential_cdf(s)
        logs, log_odds = np.log([alpha]), -np.exp(s) - rest
        for order in range(1, k):
            powers = np.arange(1, order + 1)
            logs = np.logaddexp(np.r_[logs + np.log(powers), -np.inf], np.r_[-np.inf, logs + np.log(powers - alpha)])
        return alpha * rest + log_odds + log_polynomial(logs, log_odds)

    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        growth = log_one_plus_exp(log_exponential_cdf(added) - log_exponential_cdf(s) - np.exp(s))
        return (1 / self._theta - 1) * growth - np.exp(added)

    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr:
        return -sympy.log(1 - (1 - u) ** exact(self.theta))

    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr:
        return 1 - (1 - sympy.exp(-t)) ** (1 / exact(self.theta))

    def _frailty(self) -> tuple[Measure, float] | None:
        return (LogCount(self._weighted_mass, power_tail_breaks(1 / self._theta)), 0.0) if self._theta > 1 else None

    def _weighted_mass(self, log_k: FloatArray) -> FloatArray:
        """The frailty is Sibuya: k P(V = k) = alpha Gamma(k - alpha) / (Gamma(1 - alpha) Gamma(k))."""
        alpha, k = 1 / self._theta, np.exp(np.minimum(log_k, 40))
        ratio = np.where(log_k < 40, 1 / scipy.special.poch(k - alpha, alpha), np.exp(-alpha * log_k))
        return alpha / scipy.special.gamma(1 - alpha) * ratio

    def _sample_log_frailty(self, size: int, rng: np.random.Generator) -> FloatArray:
        if self._theta == 1:
            return np.zeros(size)
        # Devroye: a Sibuya draw is a geometric one whose chance of success is beta(alpha, 1 - alpha).
        odds = log_gamma_draws(1 / self._theta, size, rng) - log_gamma_draws(1 - 1 / self._theta, size, rng)
        return log_geometric_draws(np.where(odds < -37, odds, np.log(log_one_plus_exp(odds))), rng)

    def _kendall_tau(self) -> Value:
        theta = exact(self.theta)
        digamma = sympy.polygamma(0, 2 / theta + 1, evaluate=False)
        tau = 1 + 2 * (sympy.polygamma(0, 2) - digamma) / (2 - theta) if theta not in (1, 2) else 0
        return unless(tau, 2 - sympy.pi**2 / 6, (theta, 2))

    def _corner_dependence(self, upper: Axes) -> Value:
        return 2 - 2 ** (1 / exact(self.theta)) if len(upper) == 2 else 0
