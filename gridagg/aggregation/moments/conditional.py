"""One risk's moments given something else, as integrals of its conditional tails.

By parts, E[Y**j] is the integral of j y**(j - 1) P(Y > y) over y > 0, less that of j y**(j - 1) P(Y <= y) over y < 0.
"""

import numpy as np

from gridagg.aggregation.frame import MOST_BREAKS
from gridagg.aggregation.moments.sizes import Summand
from gridagg.copulas.base import Copula, conditional_at
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, thinned
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate

_GAUSS_POINTS = 6
_CONDITIONAL_ROUND_OFF = 1e-11
"""Strong dependence magnifies the round-off of a conditional cdf to this, and no finer integral gains anything."""
_LADDER = np.array([0, 1.5, 3, 6, 10, 16, 25, 40, 60, 100, 160, 250, 400, 690])


class MomentRule:
    """A fixed rule for the moments of orders 0 to k. That of order k itself is given as 0: it is no cross term."""

    def __init__(self, part: Summand, panels: int, kinks: FloatArray) -> None:
        law, orders = part.law, np.arange(1, part.k)[:, None]
        logits = 2 * np.sinh(np.linspace(-1, 1, panels + 1) * np.arcsinh(part.reach / 2))
        ladder = (
            np.empty(0)
            if law._is_discrete
            else law._quantiles(Probability.from_logit(np.r_[logits, Probability.of(kinks).logit()]))
        )
        cuts = np.unique(np.r_[np.clip(np.r_[ladder, law._breaks(), part.ends], *part.ends), part.centre])
        y = (cuts - part.centre) / part.unit
        if law._is_discrete:
            x, weights, is_low = cuts[:-1], np.diff(y**orders), cuts[:-1] < part.centre
        else:
            nodes, shares = np.polynomial.legendre.leggauss(max(_GAUSS_POINTS, part.k))
            x = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
            lengths, is_low = (np.diff(y)[:, None] * shares / 2).ravel(), np.repeat(y[:-1] < 0, len(nodes))
            weights = orders * ((x - part.centre) / part.unit) ** (orders - 1) * lengths
        self.lower, self.upper = law._tails(x[is_low]), law._tails(x[~is_low])
        self._lower_weights, self._upper_weights = weights[:, is_low].T, weights[:, ~is_low].T

    def moments(self, below: FloatArray, above: FloatArray) -> FloatArray:
        """From the conditional cdf at the levels `lower` and survival function at `upper`, a row per condition."""
        inner = above @ self._upper_weights - below @ self._lower_weights
        return np.c_[np.ones(len(inner)), inner, np.zeros(len(inner))]


def conditional_moments(
    copula: Copula, part: Summand, u: Probability, atol: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The second risk's moments of orders 1 to k - 1 given the first one's uniform, and their errors."""
    found = np.zeros((2, part.k - 1, len(u.below)))
    if part.law._is_discrete:
        rule = MomentRule(part, 1, np.empty(0))
        for rows in blocks(len(u.below), 8 * len(part.law._breaks())):
            below, above = (conditional_at(copula, u[rows, None], v) for v in (rule.lower, rule.upper))
            found[0, :, rows] = rule.moments(below.below, above.above)[:, 1:-1].T
        return found[0], found[1]
    # The variable is asinh(y), in which a heavy tail is short.
    levels = Probability.from_logit(np.r_[-_LADDER, _LADDER, Probability.of(copula._kinks(1)).logit()])
    bends = (np.clip(thinned(part.law._breaks(), MOST_BREAKS), *part.ends) - part.centre) / part.unit
    fixed, orders = np.unique(np.r_[0, part.losses(levels), bends]), np.arange(1, part.k)[:, None, None]
    for rows in blocks(len(u.below), 20 * len(fixed)):

        def slopes(owner: IntArray, t: FloatArray, given: Probability = u[rows]) -> FloatArray:
            y = np.sinh(t)
            p = conditional_at(copula, given[owner], part.law._tails(part.centre + part.unit * y))
            return orders * y ** (orders - 1) * (np.cosh(t) * np.where(y > 0, p.above, -p.below))

        ridges = [part.losses(ridge(u[rows])) for ridge in copula._ridges()]
        breaks = np.column_stack([np.tile(fixed, (len(u.below[rows]), 1)), *ridges])
        if breaks.any():
            found[:, :, rows] = integrate(slopes, np.arcsinh(breaks), _CONDITIONAL_ROUND_OFF, atol[:, rows])
    return found[0], found[1]
