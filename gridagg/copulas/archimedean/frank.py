"""The Frank copula, with no tail dependence."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy

from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.factor_laws import LogCount, log_geometric_draws
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Value
from gridagg.inputs.parameters import exact, require
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.logs import (
    log_abs_expm1,
    log_exponential_cdf,
    log_exponential_ppf,
    log_one_minus_exp,
    log_one_plus_exp,
    log_polynomial,
)
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate


class Frank(OneParameterFamily):
    r"""The Frank copula, which has no tail dependence.

    .. math:: C(u) = -\frac{1}{\theta} \log\Big(1 + \frac{\prod_i (e^{-\theta u_i} - 1)}{(e^{-\theta} - 1)^{d-1}}\Big)

    Parameters
    ----------
    theta : number or sympy expression
        0 is independence. Any value serves two risks. For more, a negative one must be slight: down to -log 2
        for three.
    dim : int
        The number of risks.

    Raises
    ------
    InputError
        If `theta` is out of range.

    References
    ----------
    Wu, Valdez and Sherris (2006), *Simulating Exchangeable Multivariate Archimedean Copulas and its Applications*,
    Example 3.3.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Frank(5).kendall_tau(), 4)
    0.4567
    """

    family = "frank"
    _independent_at = 0

    def _check(self, theta: sympy.Expr) -> list[sympy.Rel]:
        if self.dim == 2 or theta.is_nonnegative:
            return []
        if not theta.is_number:
            return [theta > 0]
        least = _least_theta(self.dim)
        message = f"Frank's theta is {{}}; for {self.dim} risks it must be at least {least:.6g}."
        return require(self.theta, theta >= least, message)

    def _log_phi(self, u: Probability) -> FloatArray:
        theta, scale = self._theta, log_abs_expm1(-self._theta)
        if theta > 0:
            log_rest = -theta * u.below + log_abs_expm1(-theta * u.above) - scale
            log_ratio = log_abs_expm1(-theta * u.below) - scale
        else:
            log_rest = log_abs_expm1(theta * u.above) - log_abs_expm1(theta)
            log_ratio = theta * u.above + log_abs_expm1(theta * u.below) - log_abs_expm1(theta)
        # theta * u may underflow.
        log_ratio = np.where(abs(theta) * u.below < 1e-290, np.log(u.below) + np.log(abs(theta)) - scale, log_ratio)
        return np.where(log_rest < -1, log_exponential_ppf(log_rest), np.log(-log_ratio))

    def _log_z(self, s: FloatArray) -> FloatArray:
        """log|z| for z = (1 - exp(-theta)) exp(-t), in terms of which psi is -log(1 - z) / theta."""
        return log_abs_expm1(-self._theta) - np.exp(s)

    def _log_one_minus_z(self, s: FloatArray) -> FloatArray:
        if self._theta < 0:
            return log_one_plus_exp(self._log_z(s))
        if self._theta < 600:
            return log_one_minus_exp(self._log_z(s))
        return np.logaddexp(-self._theta - np.exp(s), log_exponential_cdf(s))

    def _psi(self, s: FloatArray) -> FloatArray:
        return self._log_one_minus_z(s) / -self._theta

    def _psi_complement(self, s: FloatArray) -> FloatArray:
        theta, log_excess = self._theta, log_abs_expm1(self._theta) + log_exponential_cdf(s)
        if theta > 0:
            return log_one_plus_exp(log_excess) / theta
        far = np.logaddexp(-np.exp(s), theta + log_exponential_cdf(s))
        return np.where(log_excess < -1, log_one_minus_exp(log_excess), far) / theta

    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        log_z, logs = self._log_z(s), _log_eulerian(k - 1)
        if self._theta > 0 or k < 3:
            polynomial = log_polynomial(logs, log_z)
        else:
            polynomial = np.log(np.maximum(np.polyval(np.exp(logs)[::-1], -np.exp(log_z)), 0))
        return log_z + polynomial - k * self._log_one_minus_z(s) - np.log(abs(self._theta))

    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        return -log_one_plus_exp(np.exp(added) + log_exponential_cdf(added) - self._log_one_minus_z(s))

    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr:
        theta = exact(self.theta)
        return -sympy.log((sympy.exp(-theta * u) - 1) / (sympy.exp(-theta) - 1) if theta != 0 else u)

    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr:
        theta = exact(self.theta)
        return -sympy.log(1 + (sympy.exp(-theta) - 1) * sympy.exp(-t)) / theta if theta != 0 else sympy.exp(-t)

    def _frailty(self) -> tuple[Measure, float] | None:
        if self.theta <= 0:
            return None
        self._log_rate = log_exponential_ppf(np.asarray(-self._theta))
        return LogCount(self._weighted_mass, np.r_[-40:-4:4, -4:6.5:0.5] - self._log_rate), 0.0

    def _weighted_mass(self, log_k: FloatArray) -> FloatArray:
        """The frailty is logarithmic: k P(V = k) = (1 - exp(-theta))**k / theta."""
        return np.exp(-np.exp(log_k + self._log_rate)) / self._theta

    def _sample_log_frailty(self, size: int, rng: np.random.Generator) -> FloatArray | None:
        # Kemp: a logarithmic draw is a geometric one whose chance of success is exp(-theta U).
        return (
            log_geometric_draws(log_exponential_ppf(-self._theta * rng.random(size)), rng) if self._theta > 0 else None
        )

    def _kendall_tau(self) -> Value:
        return self._debye(lambda x: 4)

    def _spearman_rho(self) -> Value:
        return self._debye(lambda x: 12 * (2 * x - 1))

    def _debye(self, weight: Callable[[FloatArray | sympy.Expr], FloatArray | sympy.Expr | int]) -> Value:
        """The usual forms in Debye functions, rearranged so that nothing cancels near theta = 0."""
        if self.free_symbols:
            x, theta = sympy.Dummy("x"), self.theta
            return sympy.Integral(weight(x) * (theta * x / 2 * sympy.coth(theta * x / 2) - 1), (x, 0, 1)) / theta

        def integrand(_: IntArray, x: FloatArray) -> FloatArray:
            half = abs(self._theta) * x / 2
            series = np.polyval([2 / 93555, -1 / 4725, 2 / 945, -1 / 45, 1 / 3, 0], half**2)
            return weight(x) * np.where(half < 0.08, series, half / np.tanh(half) - 1)

        breaks = np.minimum([[0, 4 / abs(self._theta), 40 / abs(self._theta), 1]], 1)
        return integrate(integrand, breaks, 1e-13)[0][0] / self._theta if self.theta else 0

    def _corner_dependence(self, upper: Axes) -> int:
        return 0


@cache
def _log_eulerian(n: int) -> FloatArray:
    """The logs of the coefficients of the Eulerian polynomial of order n."""
    logs = np.zeros(1)
    for order in range(2, n + 1):
        k = np.arange(order)
        logs = np.logaddexp(np.r_[logs, -np.inf] + np.log(k + 1), np.r_[-np.inf, logs] + np.log(order - k))
    return logs


def _least_theta(dim: int) -> float:
    """psi's derivative of order `dim` keeps its sign until z reaches the Eulerian root that is nearest 0."""
    logs = _log_eulerian(dim - 1)[:16]
    scaled = np.exp(logs - logs[1] * np.arange(len(logs)))
    return -float(np.log1p(np.exp(-logs[1]) / np.abs(np.roots(scaled)).max()))
