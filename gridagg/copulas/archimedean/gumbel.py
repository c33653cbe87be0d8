"""The Gumbel copula, with upper tail dependence."""

from __future__ import annotations

import numpy as np
import sympy

from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.factor_laws import LogStable, log_stable_draws
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Value
from gridagg.inputs.parameters import exact, require
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.logs import log_one_plus_exp, log_polynomial
from gridagg.numerics.probability import Probability


class Gumbel(OneParameterFamily):
    r"""The Gumbel copula, whose risks are high together.

    .. math:: C(u) = \exp\Big(-\Big(\sum_i (-\log(u_i))^\theta\Big)^{1/\theta}\Big)

    Kendall's tau is 1 - 1 / theta, and the upper tail dependence ``2 - 2**(1/theta)``. There is no lower one.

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

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> copula = ga.Gumbel(2)
    >>> copula.kendall_tau(), round(copula.tail_dependence()[1], 4)
    (0.5, 0.5858)
    """

    family = "gumbel"
    _independent_at = 1

    def _check(self, theta: sympy.Expr) -> list[sympy.Rel]:
        return require(self.theta, theta >= 1, "Gumbel's theta is {}; it must be at least 1, which is independence.")

    def _log_phi(self, u: Probability) -> FloatArray:
        return self._theta * np.log(-u.log())

    def _psi(self, s: FloatArray) -> FloatArray:
        return np.exp(-np.exp(s / self._theta))

    def _psi_complement(self, s: FloatArray) -> FloatArray:
        return -np.expm1(-np.exp(s / self._theta))

    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        # psi(t) / t**k times a polynomial in t**alpha, built up with no negative coefficient.
        alpha, logs = 1 / self._theta, np.zeros(1)
        for order in range(k):
            kept = logs + np.log(order - alpha * np.arange(order + 1))
            logs = np.logaddexp(np.r_[kept, -np.inf], np.r_[-np.inf, logs + np.log(alpha)])
        value = log_polynomial(logs[1:], alpha * s) + (alpha - k) * s - np.exp(alpha * s)
        return np.where(s == np.inf, -np.inf, value)

    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        alpha, growth = 1 / self._theta, log_one_plus_exp(added - s)
        return (alpha - 1) * growth - np.exp(alpha * s) * np.expm1(alpha * growth)

    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr:
        return (-sympy.log(u)) ** exact(self.theta)

    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr:
        return sympy.exp(-(t ** (1 / exact(self.theta))))

    def _frailty(self) -> tuple[Measure, float] | None:
        return (LogStable(1 / self._theta), 0.0) if self._theta > 1 else None

    def _sample_log_frailty(self, size: int, rng: np.random.Generator) -> FloatArray:
        return log_stable_draws(1 / self._theta, size, rng)

    def _kendall_tau(self) -> Value:
        return 1 - 1 / exact(self.theta)

    @classmethod
    def _theta_for(cls, tau: sympy.Expr) -> sympy.Expr:
        return 1 / (1 - tau)

    def _corner_dependence(self, upper: Axes) -> Value:
        return 2 - 2 ** (1 / exact(self.theta)) if len(upper) == 2 else 0
