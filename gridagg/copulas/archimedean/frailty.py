"""The common factor of an Archimedean copula whose psi is a Laplace transform."""

from collections.abc import Callable

import numpy as np

from gridagg.copulas.factors import FactorModel, Nodes
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.probability import Probability

_SHORT_RANGE, _UNDERFLOW = 50, -700
"""In logs. Over such a range of frailties, a hazard's two factors overflow only where it is as good as infinite."""


class FrailtyModel(FactorModel):
    """Given the frailty V, each risk has the cdf exp(-V phi(u)). `measure` is the law of log V less `shift`."""

    def __init__(self, log_phi: Callable[[Probability], FloatArray], measure: Measure, shift: float) -> None:
        self._log_phi, self.measures, self._shift = log_phi, (measure,), shift

    def given(self, axis: int, p: Probability, upper: bool = False) -> Callable[[Nodes], FloatArray]:
        s = self._log_phi(p) + self._shift

        def side(nodes: Nodes) -> FloatArray:
            (logs,) = nodes
            if np.ptp(logs) < _SHORT_RANGE:
                # A product costs a tenth of what exp does, and exp is slower still where it underflows.
                exponents = np.outer(-np.exp(logs - logs[0]), np.exp(s + logs[0]))
            else:
                exponents = -np.exp(logs[:, None] + s)
            if upper:
                return -np.expm1(exponents)
            return np.exp(exponents, out=np.zeros(exponents.shape), where=exponents > _UNDERFLOW)

        return side
