"""Fitting one family to one risk by maximum likelihood."""

import math

import numpy as np
import scipy

from gridagg.caching import cached_property
from gridagg.fitting.losses import Losses
from gridagg.fitting.margin_families import FAMILIES
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.result import hessian, inverse_information
from gridagg.laws.base import Law
from gridagg.laws.margins.hazard import Pareto
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.laws.margins.wrapped import Truncated
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly

_REACH = np.log(1e3), np.log(1e8)
"""How far, in logs, a shape and the scale may move from their starts before the fit counts as degenerate."""
_FEW_LOSSES, _GROUPS = 1200, 250
"""With more losses, the starts are tried on so many groups of them."""
_LEAST_BURR_D = 0.005
"""Below this, Burr's law is all but Pareto's, and scipy's quantiles of it overflow."""
_IMPOSSIBLE = 1e12
"""The misfit of each loss where the likelihood is not finite. The search needs a number."""
_AT_THE_END = 1e-3
"""Within this share of its reach from a bound, a parameter sits on it."""
_UNDETERMINED = 100
"""A greater variance of a parameter's log means that the data do not fix it."""


class ParametricFit(MarginFit):
    """Under truncation, `parameters` are those of the law before truncation; `model` is the law of the kept values."""

    @quietly
    def __init__(self, family: str, losses: Losses, start: FloatArray | None = None) -> None:
        super().__init__(losses)
        self.family, self._logs = family, np.log(losses.values)
        self._shares, self._limit_shares = losses.shares[~losses.censored], losses.shares[losses.censored]
        self._known, self._limits = self._logs[~losses.censored], self._logs[losses.censored]
        self._own = self._fit_pareto() if family == "pareto" else self._maximise(start)
        self.parameters = self._own | self._zero_mass
        self.log_likelihood += self._zeros_log_likelihood - float(self._shares @ self._known)
        self.parameter_count = len(self.parameters) - (family == "pareto" and losses.truncation > 0)

    def _fit_pareto(self) -> dict[str, float]:
        minimum = self._losses.truncation or float(self._losses.values[~self._losses.censored].min())
        shape = float(self._shares.sum() / (self._losses.shares @ (self._logs - math.log(minimum)).clip(0)))
        self.log_likelihood = float(self._shares.sum()) * (math.log(shape) - 1)
        self._point = np.log([shape, minimum])
        return {"shape": shape, "minimum": minimum}

    def _log_sf(self, point: FloatArray, logs: FloatArray) -> FloatArray:
        """Of a kept value, from the logs of the shapes and the scale."""
        if self.family == "pareto":
            return -math.exp(point[0]) * (logs - point[1]).clip(0)
        log_sf, shapes = FAMILIES[self.family].log_sf, np.exp(point[:-1])
        start = log_sf(np.log([self._losses.truncation]) - point[-1], *shapes) if self._losses.truncation else 0
        return log_sf(logs - point[-1], *shapes) - start

    def _misfit(self, point: FloatArray, groups: tuple[FloatArray, FloatArray] | None = None) -> float:
        """The negative log-likelihood of the logs of the losses, or of `groups` of the known ones."""
        family, shapes, (known, shares) = (
            FAMILIES[self.family],
            np.exp(point[:-1]),
            groups or (self._known, self._shares),
        )
        total = shares @ family.log_density(known - point[-1], *shapes)
        if len(self._limits):
            total += self._limit_shares @ family.log_sf(self._limits - point[-1], *shapes)
        if self._losses.truncation:
            total -= self._losses.count * family.log_sf(np.log([self._losses.truncation]) - point[-1], *shapes)[0]
        return -float(total) if np.isfinite(total) else _IMPOSSIBLE * len(self._logs)

    def _groups(self) -> tuple[FloatArray, FloatArray] | None:
        if len(self._known) <= _FEW_LOSSES:
            return None
        bins = ((self._known - self._known.min()) / np.ptp(self._known) * _GROUPS).astype(int)
        shares, sums = (np.bincount(bins, self._shares * factor) for factor in (1, self._known))
        return sums[shares > 0] / shares[shares > 0], shares[shares > 0].astype(float)

    def _maximise(self, start: FloatArray | None) -> dict[str, float]:
        family, centre, spread = FAMILIES[self.family], self._logs.mean(), float(self._logs.std())
        starts = [np.r_[np.log(shapes), centre - mean] for *shapes, mean in family.starts(spread)]
        reach = np.r_[[_REACH[0]] * len(family.shapes), _REACH[1] + 4 * spread]
        low, high = starts[0] - reach, starts[0] + reach
        if self.family == "burr":
            low[1] = max(low[1], math.log(_LEAST_BURR_D))
        # Steps in the scale are measured against the spread of the data, and the shapes are logs already.
        units = np.r_[[1.0] * len(family.shapes), min(spread, 1)]

        def descended(first: FloatArray, groups: tuple[FloatArray, FloatArray] | None) -> FloatArray:
            found = scipy.optimize.minimize(
                lambda step: self._misfit(first + units * step, groups) / self._losses.count,
                np.zeros(len(first)),
                method="L-BFGS-B",
                jac="3-point" if groups is None else None,
                bounds=list(zip((low - first) / units, (high - first) / units, strict=True)),
                options={"ftol": 1e-15, "gtol": 1e-8, "maxiter": 300} if groups is None else {"maxiter": 60},
            )
            return first + units * found.x

        groups = self._groups() if start is None else None
        best = min(
            (descended(first, groups) for first in (starts if start is None else [start.clip(low, high)])),
            key=self._misfit,
        )
        self._point, self._units = best if groups is None else descended(best.clip(low, high), None), units
        self.log_likelihood = -self._misfit(self._point)
        parameters = dict(
            zip([*family.shapes, "scale"], np.exp(self._to_parameters @ self._point).tolist(), strict=True)
        )
        if start is None and (
            self._covariance is None or (np.minimum(self._point - low, high - self._point) < _AT_THE_END * reach).any()
        ):
            self.doubts = (
                f"The {self.family} fit sits on the boundary of its family, where it turns into another law: "
                "its parameters and their standard errors mean little.",
            )
        return parameters

    @property
    def _to_parameters(self) -> FloatArray:
        """The linear map from the point of the search to the logs of the parameters."""
        matrix = np.eye(len(self._point))
        matrix[-1, 0] -= FAMILIES[self.family].is_by_mean
        return matrix

    @cached_property
    def _covariance(self) -> FloatArray | None:
        """Of the logs of the parameters."""
        information = hessian(lambda step: self._misfit(self._point + self._units * step), np.zeros(len(self._point)))
        inverse = inverse_information(information)
        jacobian = self._to_parameters * self._units
        return None if inverse is None or inverse.max() > _UNDETERMINED else jacobian @ inverse @ jacobian.T

    @cached_property
    def _positive_law(self) -> Law:
        if self.family == "pareto":
            return Pareto(**self._own)
        law = as_law(FAMILIES[self.family].build(**self._own))
        return Truncated(law, self._losses.truncation) if self._losses.truncation else law

    def _standard_errors(self) -> dict[str, float]:
        if self.family == "pareto":
            reaching = float(self._losses.shares @ (self._losses.values >= self._own["minimum"]))
            relative = [
                float(self._shares.sum()) ** -0.5,
                0 if self._losses.truncation else 1 / (reaching * self._own["shape"]),
            ]
        else:
            relative = (
                [math.inf] * len(self._own) if self._covariance is None else np.sqrt(np.diag(self._covariance)).tolist()
            )
        errors = {name: value * share for (name, value), share in zip(self._own.items(), relative, strict=True)}
        return errors | self._zero_mass_error

    def _refitted(self, losses: Losses) -> "ParametricFit":
        return ParametricFit(self.family, losses, self._point)

    def _log_tails(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        logs = np.log(x)
        log_sf = self._log_sf(self._point, logs)
        if self.family == "pareto":
            return log_sf, log_sf + self._point[0] - logs
        family, shapes, z = FAMILIES[self.family], np.exp(self._point[:-1]), logs - self._point[-1]
        return log_sf, log_sf + family.log_density(z, *shapes) - family.log_sf(z, *shapes) - logs

    def _tested_log_sf(self) -> tuple[FloatArray, BoolArray]:
        return self._log_sf(self._point, self._logs), self._losses.censored
