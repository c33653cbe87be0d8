"""The Clayton copula, with lower tail dependence."""

from __future__ import annotations

from math import log

import numpy as np
import sympy

from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.factor_laws import LogGamma, log_gamma_draws
from gridagg.copulas.hooks import Axes
from gridagg.inputs.aliases import Value
from gridagg.inputs.parameters import exact, require
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.logs import log_abs_expm1, log_one_minus_exp, log_one_plus_exp
from gridagg.numerics.probability import Probability


class Clayton(OneParameterFamily):
    r"""The Clayton copula, whose risks are low together.

    .. math:: C(u) = \max\Big(\sum_i u_i^{-\theta} - d + 1,\ 0\Big)^{-1/\theta}

    Kendall's tau is theta / (theta + 2). For a positive theta, the lower tail dependence is ``2**(-1/theta)``.
    There is no upper one; for that, use `survival`.

    Parameters
    ----------
    theta : number or sympy expression
        At least -1 / (dim - 1); 0 is independence. A symbol is taken to be positive unless it says not.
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
    >>> ga.Clayton(2).kendall_tau(), ga.Clayton(1).cdf(["1/2", "1/2"])
    (0.5, 1/3)
    """

    family = "clayton"
    _independent_at = 0

    def _check(self, theta: sympy.Expr) -> list[sympy.Rel]:
        least = sympy.Rational(-1, self.dim - 1)
        self._is_strict, self.has_density = not theta.is_negative, theta != least
        message = f"Clayton's theta is {{}}; for {self.dim} risks it must be at least {least}."
        return require(self.theta, theta >= least if theta.is_number or theta.is_negative else theta > 0, message)

    def _log_phi(self, u: Probability) -> FloatArray:
        return log_abs_expm1(-self._theta * u.log())

    def _log_base(self, s: FloatArray) -> FloatArray:
        """log(1 + t), or log(1 - t) for a negative theta."""
        return log_one_plus_exp(s) if self._is_strict else log_one_minus_exp(np.minimum(s, 0))

    def _psi(self, s: FloatArray) -> FloatArray:
        return np.exp(self._log_base(s) / -self._theta)

    def _psi_complement(self, s: FloatArray) -> FloatArray:
        return -np.expm1(self._log_base(s) / -self._theta)

    def _log_derivative(self, s: FloatArray, k: int) -> FloatArray:
        base, rising = self._log_base(s), np.log(np.abs(1 / self._theta + np.arange(k))).sum()
        return np.where(np.isinf(base), -np.inf, rising - (1 / self._theta + k) * base)

    def _log_slope_ratio(self, s: FloatArray, added: FloatArray) -> FloatArray:
        base = self._log_base(added - self._log_base(s))
        return np.where(np.isinf(base), -np.inf, -(1 / self._theta + 1) * base)

    def _phi_formula(self, u: sympy.Expr) -> sympy.Expr:
        if self.theta == 0:
            return -sympy.log(u)
        return (u ** -exact(self.theta) - 1) * (1 if self._is_strict else -1)

    def _psi_formula(self, t: sympy.Expr) -> sympy.Expr:
        if self.theta == 0:
            return sympy.exp(-t)
        return (1 + t if self._is_strict else sympy.Max(1 - t, 0)) ** (-1 / exact(self.theta))

    def _falling_axes(self) -> Axes | None:
        return (1,) if self.theta == -1 else None

    def _frailty(self) -> tuple[Measure, float] | None:
        return (LogGamma(1 / self._theta), -log(self._theta)) if self.theta > 0 else None

    def _sample_log_frailty(self, size: int, rng: np.random.Generator) -> FloatArray | None:
        return log_gamma_draws(1 / self._theta, size, rng) if self._is_strict else None

    def _kendall_at_zero(self) -> float:
        return 0.0

    def _kendall_tau(self) -> Value:
        return exact(self.theta) / (exact(self.theta) + 2)

    @classmethod
    def _theta_for(cls, tau: sympy.Expr) -> sympy.Expr:
        return 2 * tau / (1 - tau)

    def _corner_dependence(self, upper: Axes) -> Value:
        if len(upper) == 1:
            return int(self.theta == -1)
        if upper or not self._is_strict or self.theta == 0:
            return 0
        # Near independence, the exact power would have millions of digits.
        return 2 ** (-1 / (exact(self.theta) if self.free_symbols else self._theta))
