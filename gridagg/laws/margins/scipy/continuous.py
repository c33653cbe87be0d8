"""A continuous scipy distribution as a law."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import intended_rational
from gridagg.algebra.regions import Region
from gridagg.caching import cached_property
from gridagg.errors import InputError, others_muted
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, sum_of
from gridagg.laws.floating import Smooth
from gridagg.laws.jumps import NO_JUMPS, Jumps
from gridagg.laws.margins.hazard import Exponential, Lomax, Pareto
from gridagg.laws.margins.histogram import Uniform
from gridagg.laws.margins.scipy.base import ScipyLaw
from gridagg.laws.margins.scipy.cdf_tails import CdfTail
from gridagg.laws.margins.scipy.jumps import find_jumps
from gridagg.laws.margins.scipy.probing import Distribution, family_of, is_generic, scipy_arguments
from gridagg.laws.margins.scipy.slopes import differentiated
from gridagg.laws.margins.scipy.tails import BrokenTailError, Tail
from gridagg.laws.margins.scipy.vetting import ScipyFunctions, refusal, vetted_mismatch
from gridagg.laws.parts import Part
from gridagg.numerics.arrays import EPSILON, HUGE, FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.root_finding import first_float_where

# Others, such as invgauss, take hundreds of times as long for a quantile as for a draw.
_QUICK_QUANTILES = {
    *("norm", "t", "cauchy", "logistic", "laplace", "uniform", "triang", "beta", "truncnorm", "gumbel_r", "genextreme"),
    *("lognorm", "expon", "gamma", "chi2", "invgamma", "weibull_min", "invweibull"),
    *("pareto", "lomax", "genpareto", "fisk", "burr", "burr12"),
}
_QUADRATURE_ERROR = 2e-8
"""Of a cdf that scipy integrates from the density: QUADPACK's default tolerance is 1.5e-8."""
_COMPLEMENT_ERROR = ROUND_OFF
"""Of a tail that scipy takes as 1 less the other."""
_LEAST_NOISE = 4 * EPSILON
"""Of any other tail, since it may be 1 less a cdf that was rounded a few times."""


class ScipyContinuous(ScipyLaw, Smooth):
    """A continuous scipy distribution. Its moments are integrated here: scipy's can be NaN or wrong when infinite."""

    def __init__(self, distribution: Distribution) -> None:
        self.distribution = distribution

    def __reduce__(self) -> tuple[object, ...]:
        return ScipyContinuous, (self.distribution,)

    def support(self) -> tuple[float, float]:
        low, high = map(float, self.distribution.support())
        if len(self._jumps):
            # A user's law may end at an atom without saying so.
            low = low if self._jumps.before.below[0] else float(self._jumps.points[0])
            high = high if self._jumps.after.above[-1] else float(self._jumps.points[-1])
        return low, high

    @cached_property
    def _accuracy(self) -> Accuracy:
        with others_muted():
            ends = [0 if side.is_accurate else _COMPLEMENT_ERROR for side in self._sides]
        if self._is_generic("_cdf"):
            ends = [_QUADRATURE_ERROR] * 2
        return Accuracy("estimate", ROUND_OFF + self._mismatch * (not self._is_generic("_cdf")), *ends)

    def _atoms(self) -> Atoms:
        return self._jumps.atoms

    @cached_property
    def _jumps(self) -> Jumps:
        """scipy's own continuous laws have none, and neither has a cdf that is integrated from a density."""
        if self._scipy_name or family_of(self.distribution) is None or self._is_generic("_cdf"):
            return NO_JUMPS
        with others_muted():
            return find_jumps(self._functions, *map(float, self.distribution.support()))

    @property
    def _arguments(self) -> dict[str, Any]:
        return {"loc": 0, "scale": 1} | scipy_arguments(self.distribution)

    @cached_property
    def _twin(self) -> Law | None:
        """The same law in one of gridagg's own families, which have formulas."""
        given = self._arguments
        loc, scale = intended_rational(given["loc"]), intended_rational(given["scale"])
        twins: dict[str | None, Callable[[], Law]] = {"uniform": lambda: Uniform(loc, loc + scale)}
        if loc == 0:
            twins |= {
                "expon": lambda: Exponential(1 / scale),
                "lomax": lambda: Lomax(given["c"], scale),
                "pareto": lambda: Pareto(given["b"], scale),
            }
        return twins[self._scipy_name]() if self._scipy_name in twins else None

    def _segments(self) -> list[Segment] | None:
        return self._twin._segments() if self._twin else None

    def _parts(self, region: Region) -> list[Part] | None:
        return self._twin._parts(region) if self._twin else None

    def _is_generic(self, name: str) -> bool:
        """Whether scipy would compute this function one point at a time, by root finding or quadrature."""
        return is_generic(self.distribution, name)

    @cached_property
    def _functions(self) -> ScipyFunctions:
        pdf, cdf, sf, ppf, isf = map(self._function, ScipyFunctions._fields)
        if self._is_generic("_ppf") and not self._is_generic("_cdf"):
            first, last = self._where_dense()

            def ppf(u: FloatArray) -> FloatArray:
                return first_float_where(lambda x: np.nan_to_num(cdf(x), nan=1) >= u, np.full(u.shape, first), last)

            def isf(q: FloatArray) -> FloatArray:
                return first_float_where(lambda x: np.nan_to_num(sf(x)) <= q, np.full(q.shape, first), last)

        return ScipyFunctions(pdf, cdf, sf, ppf, isf)

    @cached_property
    def _mismatch(self) -> float:
        with others_muted():
            return vetted_mismatch(repr(self), self._functions, self._atoms(), has_density=not self._is_generic("_pdf"))

    @cached_property
    def _sides(self) -> tuple[Tail, Tail]:
        """The upper tail of -X, and that of X. No figure is made without them, so the law is vetted here."""
        (pdf, cdf, sf, ppf, isf), (low, high), _ = self._functions, self.support(), self._mismatch
        noise, atoms = _QUADRATURE_ERROR if self._is_generic("_cdf") else _LEAST_NOISE, self._atoms().points
        with others_muted():
            try:
                kind = CdfTail if self._is_generic("_pdf") else Tail
                lower = kind(lambda x: cdf(-x), lambda q: -ppf(q), lambda x: pdf(-x), -low, noise, -atoms)
                return lower, kind(sf, isf, pdf, high, noise, atoms)
            except BrokenTailError as error:
                raise refusal(repr(self), str(error)) from None

    @quietly
    def _where_dense(self) -> tuple[float, float]:
        """The support, less where the density has vanished. Out there some of scipy's cdfs return nonsense."""
        given, (low, high) = (self._arguments, map(float, self.distribution.support()))
        ladder = given["scale"] * 2.0 ** np.r_[-60:60:0.5, 60:490:10]
        points = (given["loc"] + np.r_[-ladder[::-1], ladder]).clip(low, high)
        dense = np.flatnonzero(self._function("pdf")(points) > 1e-290)
        if not len(dense) or self._is_generic("_pdf"):
            return max(low, -1e300), min(high, 1e300)
        # A user's law may have atoms where it has no density.
        if (
            not self._scipy_name
            and self._function("sf")(points[dense[-1] + 1 :][:1]).max(initial=0) > _COMPLEMENT_ERROR
        ):
            return low, high
        first, last = dense[0] - 1, dense[-1] + 1
        return low if math.isfinite(low) else points[max(first, 0)], points[last] if last < len(points) else high

    @property
    def _has_quick_quantiles(self) -> bool:  # type: ignore[override]
        return self._scipy_name is None or self._scipy_name in _QUICK_QUANTILES

    @property
    def _tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        return self._sides[0].index, self._sides[1].index

    @property
    def _has_plain_floats(self) -> bool:
        return super()._has_plain_floats and not self._is_generic("_pdf")

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return differentiated(self, x) if self._is_generic("_pdf") else super()._measured_density(x)

    def _pdf(self, x: FloatArray) -> FloatArray:
        if self._is_generic("_pdf"):
            return differentiated(self, x)[0]
        return np.nan_to_num(self._functions.pdf(x), posinf=np.inf)

    def _past_atoms(self, x: FloatArray) -> FloatArray:
        """x, but an atom as the next float: a user's cdf may jump only there, and at its lower end scipy's does."""
        return np.where(self._atoms().mass(x) > 0, np.nextafter(x, np.inf), x) if len(self._jumps) else x

    def _cdf(self, x: FloatArray) -> FloatArray:
        x = self._past_atoms(x)
        values = self._sides[0].sf(-x)
        if (far := values == 1).any():
            values = np.array(values)
            values[far] = 1 - self._sf(x[far])
        return values

    def _sf(self, x: FloatArray) -> FloatArray:
        return self._sides[1].sf(self._past_atoms(x))

    def _ppf(self, u: FloatArray) -> FloatArray:
        values = np.array(0.0 - self._sides[0].isf(u))
        if (lost := np.isinf(values) & (u > 0.5)).any():
            values[lost] = self._isf(1 - u[lost])
        return self._jumps.snapped(Probability.of(u), values) if len(self._jumps) else values

    def _isf(self, q: FloatArray) -> FloatArray:
        values = self._sides[1].isf(q)
        return self._jumps.snapped(Probability.of(q).complement(), values) if len(self._jumps) else values

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        # scipy's own samplers are much faster than its quantiles, but overflow where its formulas do.
        if not self._scipy_name or max(side.cut_mass for side in self._sides) > 1e-18:
            return super()._sample(size, rng)
        return np.asarray(self.distribution.rvs(size, random_state=rng), dtype=float)

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._partial_moment(retention, 1)

    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        value, error = self._sides[upper].partial_moment(start if upper else -start, k)
        # The integral of the tail ends where that of the density takes over, which does not share its absolute error.
        reach = max(self._sides[upper].handover - (start if upper else -start), 0) ** k
        absolute = self._accuracy.upper if upper else self._accuracy.lower
        return value, error + self._accuracy.relative * min(value, HUGE) + absolute * reach

    def _moment_about(self, centre: float, k: int) -> Estimate:
        lower, upper = (self._figure(*self._partial_moment(centre, k, side)) for side in (False, True))
        if k % 2 and math.isinf(lower) and math.isinf(upper):
            raise InputError(f"{self!r} has no moment of order {k}: both of its tails are too heavy.")
        if math.isinf(lower + upper) and k < min(self._tail_indices):
            raise OverflowError
        return self._figure(*sum_of([upper, lower._times((-1) ** k)])._pair())

    @cached_property
    def _mean(self) -> Estimate:
        median = float(self._ppf(np.array(0.5)))
        return self._figure(*sum_of([median, self._moment_about(median, 1)])._pair())

    def _moment(self, k: int) -> Estimate:
        return self._figure(1.0) if k == 0 else self._mean if k == 1 else self._moment_about(0.0, k)

    def _variance(self) -> Estimate:
        return self._figure(math.inf) if min(self._tail_indices) <= 2 else self._moment_about(float(self._mean), 2)
