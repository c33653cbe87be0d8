"""Sums of jointly normal or jointly t risks, which are normal or t again."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import rational, to_float, to_positions
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.inputs.aliases import Number
from gridagg.laws.accuracy import ROUNDED, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law, ScipyDistribution
from gridagg.laws.finite import FiniteLaw
from gridagg.laws.maps import Scaling
from gridagg.laws.margins.scipy.continuous import ScipyContinuous
from gridagg.laws.transformed import Transformed
from gridagg.numerics.arrays import EPSILON, FloatArray

_TYPED_DIGITS = 12
"""A longer number was computed, as a deviation or a correlation is from a covariance, and so it was rounded."""
_INPUT_ROUND_OFF = 4 * EPSILON
"""Of a covariance that went through two square roots, a product and a quotient."""
_STEEPEST_TAIL = 1200
"""A normal tail at z moves about z**2 times as much as its scale does, and z is below 34 down to a tail of 1e-250."""


class _OfRoundedScale(ScipyContinuous):
    """Where risks all but cancel, the round-off of their scales is a large relative `error` in the total's."""

    def __init__(self, distribution: ScipyDistribution, error: float) -> None:
        super().__init__(distribution)
        self._error = error

    def __reduce__(self) -> tuple[object, ...]:
        return _OfRoundedScale, (self.distribution, self._error), {"method": self.method, "rtol": self.rtol}

    @cached_property
    def _accuracy(self) -> Accuracy:
        return super()._accuracy + Accuracy("estimate", _STEEPEST_TAIL * self._error)

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = self._pdf(x)
        return values, _STEEPEST_TAIL * self._error * values


def location_and_scale(law: Law, df: Number | None) -> tuple[fmpq, fmpq] | None:
    """Of a normal law or, with `df`, of a t law with those degrees of freedom."""
    if (
        isinstance(law, Transformed)
        and isinstance(law._map, Scaling)
        and (inner := location_and_scale(law._map.law, df))
    ):
        return inner[0] * law._map.exact, inner[1] * abs(law._map.exact)
    if isinstance(law, ScipyContinuous) and (law._scipy_name, law.parameters.get("df")) == ("t" if df else "norm", df):
        return rational(law.parameters.get("loc", 0)), rational(law.parameters.get("scale", 1))
    segments = law._segments() if law._is_discrete and len(law._atoms()) == 1 else None
    return (segments[0].low, fmpq(0)) if segments else None


def score_matrix(copula: Copula) -> FloatArray | None:
    if isinstance(copula, EllipticalCopula):
        return copula.matrix
    if (falling := copula._falling_axes()) is not None:
        signs = np.where(np.isin(np.arange(copula.dim), falling), -1.0, 1.0)
        return np.outer(signs, signs)
    return np.eye(copula.dim) if copula._is_independence else None


def elliptical_law(copula: Copula, laws: Sequence[Law]) -> Law | None:
    if (matrix := score_matrix(copula)) is None:
        return None
    df = copula.df if isinstance(copula, StudentT) else None
    moments = [found for law in laws if (found := location_and_scale(law, df))]
    if len(moments) < len(laws):
        return None
    # In rationals, so that a perfect hedge leaves exactly nothing.
    terms = [rational(r) * moments[i][1] * moments[j][1] for (i, j), r in np.ndenumerate(matrix) if r]
    centre = sum(mean for mean, _ in moments)
    mean, variance = to_float(centre), to_float(sum(terms, fmpq(0)))
    is_typed = all(float(f"{x:.{_TYPED_DIGITS}g}") == x for x in {*matrix.flat, *(to_float(s) for _, s in moments)})
    doubt = 0.0 if is_typed else _INPUT_ROUND_OFF * to_float(sum(map(abs, terms), fmpq(0)))
    shape = (
        scipy.stats.t(float(df), mean, math.sqrt(abs(variance)))
        if df
        else scipy.stats.norm(mean, math.sqrt(abs(variance)))
    )
    law: Law = (
        _OfRoundedScale(shape, doubt / variance / 2)
        if variance > doubt
        else FiniteLaw(Atoms(to_positions([centre]), np.ones(1)), ROUNDED)
    )
    law.method = "t law" if df else "normal law"
    return law
