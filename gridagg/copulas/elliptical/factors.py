"""The common factors of Gaussian and t copulas with one-factor matrices.

Given the risks, the normal factor is normal and the t copula's squared scale is gamma, each with a width that does not
depend on the losses. So the mean of any function of the risks is an integral over bells of that width, for which
Poisson's summation formula bounds the error of equal steps beforehand.
"""

import math
from collections.abc import Callable, Hashable

import numpy as np
import scipy

from gridagg.copulas.elliptical.t_scores import log_scores
from gridagg.copulas.factor_laws import LogGamma, StandardNormal
from gridagg.copulas.factors import FactorModel, Nodes, Rule
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Measure
from gridagg.numerics.probability import Probability

_NARROWEST_BELL = 0.04
_MOST_SCALES = 400
"""Past these, equal steps take more nodes than adaptive panels do."""
_ROUGHEST = 0.2
"""The error allowed over the normal factor, at a scale so unlikely that any would do."""


class NormalFactor(FactorModel):
    measures: tuple[Measure, ...] = (StandardNormal(),)

    def __init__(self, loadings: FloatArray) -> None:
        self._loadings = loadings
        self._spreads = np.maximum(np.sqrt((1 - loadings) * (1 + loadings)), 1e-100)
        self._bell = 1 / math.sqrt(1 + ((loadings / self._spreads) ** 2).sum())

    def role(self, axis: int) -> Hashable:
        return float(self._loadings[axis])

    def given(self, axis: int, p: Probability, upper: bool = False) -> Callable[[Nodes], FloatArray]:
        x = p.normal_scores()
        return lambda nodes: self._given_factor(axis, x, nodes[0], upper)

    def _given_factor(self, axis: int, x: FloatArray, factor: FloatArray, upper: bool) -> FloatArray:
        """The cdf at `x` of this risk's normal score, or its complement, with a row per factor."""
        scores = x - self._loadings[axis] * factor[:, None]
        scores *= (-1 if upper else 1) / self._spreads[axis]
        return scipy.special.ndtr(scores, out=scores)

    def even_rule(self, error: float) -> Rule | None:
        if self._bell < _NARROWEST_BELL:
            return None
        points, weights = self._normal_steps(error)
        return Rule((points,), weights, error, is_general=True)

    def _normal_steps(self, error: float) -> tuple[FloatArray, FloatArray]:
        """Half of `error` goes to the step, and half to the tails that are cut off."""
        step = math.pi * self._bell * math.sqrt(2 / math.log(4 / error))
        count = math.ceil(-scipy.special.ndtri(error / 4) / step)
        points = step * np.arange(-count, count + 1)
        weights = np.exp(-points * points / 2)
        return points, weights / weights.sum()


class ScaleAndFactor(NormalFactor):
    def __init__(self, loadings: FloatArray, nu: float) -> None:
        super().__init__(loadings)
        self._nu, self.measures = nu, (LogGamma(nu / 2), StandardNormal())

    def given(self, axis: int, p: Probability, upper: bool = False) -> Callable[[Nodes], FloatArray]:
        sign, size = log_scores(p, self._nu)

        def side(nodes: Nodes) -> FloatArray:
            scales, rows = np.unique(nodes[0], return_inverse=True)
            return self._given_factor(axis, (sign * np.exp(size + scales[:, None] / 2))[rows], nodes[1], upper)

        return side

    def even_rule(self, error: float) -> Rule | None:
        scales, shares = self._scale_steps(error / 2)
        if self._bell < _NARROWEST_BELL or len(scales) > _MOST_SCALES:
            return None
        inner = [self._normal_steps(min(error / 2 / len(shares) / share, _ROUGHEST)) for share in shares]
        counts = [len(points) for points, _ in inner]
        factors, weights = map(np.concatenate, zip(*inner, strict=True))
        return Rule((np.repeat(scales, counts), factors), weights * np.repeat(shares, counts), error, is_general=True)

    def _scale_steps(self, error: float) -> tuple[FloatArray, FloatArray]:
        shape, measure = (self._nu + len(self._loadings)) / 2, self.measures[0]
        frequencies = np.geomspace(1, 100 * math.sqrt(shape), 200)
        # The log of a gamma variable has this characteristic function, in size.
        sizes = scipy.special.loggamma(shape + 1j * frequencies).real - math.lgamma(shape)
        step = 2 * math.pi / frequencies[np.argmax(sizes < math.log(error / 4))]
        # The bound is only worth working out over a range that could be used.
        points = np.arange(measure.breaks[-1], max(measure.breaks[0], -10 * _MOST_SCALES * step), -step)
        weights = measure.density(points) * step
        is_kept = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1]) > error / 4
        return points[is_kept], weights[is_kept] / weights[is_kept].sum()
