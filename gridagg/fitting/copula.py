"""Fitting a copula to ranks, by pseudo-likelihood or by inverting Kendall's tau."""

import math
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from gridagg.algebra.rationals import whole_number
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.errors import InputError, unknown_name
from gridagg.fitting.copula_families import DEGREES, Family, default_names, find_family
from gridagg.fitting.ranks import Ranks, dominated
from gridagg.fitting.result import (
    BOOTSTRAP_DRAWS,
    Fit,
    Significance,
    best_of,
    bootstrap_p_value,
    family_names,
    hessian,
    inverse_information,
)
from gridagg.inputs.arrays import generator
from gridagg.inputs.columns import as_columns
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.progress import progress

METHODS = ("likelihood", "tau")
_STEP = 1e-3
_LEAST_LOG_DENSITY = -1e3


def fit_copula(data: Any, family: Any = None, method: str = "likelihood") -> "CopulaFit":
    """The best of the named families by AIC, for the ranks of an array, a dict of columns or a data frame.

    The names are independence, gaussian, student_t, clayton, gumbel, frank and joe; any of them after
    "survival_" or "flipped_"; and two of those joined by "+". `method` is "likelihood" or "tau".
    """
    return fit_ranks(Ranks(as_columns(data, least=2)), family, method)


def fit_ranks(ranks: Ranks, family: Any, method: str = "likelihood", warn: bool = True) -> "CopulaFit":
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    names = family_names(family, default_names(ranks.dim, family is None and ranks.tau() < 0))
    families = {name: find_family(name, ranks.dim) for name in names}
    return best_of(names, lambda name: CopulaFit(families[name], ranks, method), warn)


class CopulaFit(Fit):
    @quietly
    def __init__(self, family: Family, ranks: Ranks, method: str) -> None:
        self.family, self.ranks, self.method, self.size = family.name, ranks, method, ranks.size
        self._given, self._points, self._matrix = family, Probability.of(ranks.points), None
        self._family = self._with_matrix(family) if family.kind in (Gaussian, StudentT) and ranks.dim > 2 else family
        self._point = self._invert_tau() if method == "tau" and self._matrix is None else self._maximise(self._family)
        self.model = self._family.member(self._point)
        self.parameters = ({} if self._matrix is None else {"corr": self.model.matrix}) | self._family.parameters(
            self._point
        )  # type: ignore[attr-defined]
        self.parameter_count = len(self._point) + (0 if self._matrix is None else math.comb(ranks.dim, 2))
        self.log_likelihood = float(self._log_densities(self._family, self._point).sum())
        self.doubts = (*self._boundary_doubts(), *ranks.tie_doubts())

    def _with_matrix(self, family: Family) -> Family:
        """In three or more dimensions the matrix comes from normal scores or from tau, and only df is searched."""
        if family.kind is Gaussian and self.method == "likelihood":
            matrix = np.corrcoef(self._points.normal_scores().T)
        else:
            matrix = np.eye(self.ranks.dim)
            for i, j in combinations(range(self.ranks.dim), 2):
                matrix[i, j] = matrix[j, i] = math.sin(math.pi * self.ranks.tau((i, j)) / 2)
        values, vectors = np.linalg.eigh(matrix)
        self._was_repaired = bool(values[0] < 1e-6)
        matrix = vectors * np.maximum(values, 1e-6) @ vectors.T
        self._matrix = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        return replace(family, coordinates=family.coordinates[1:], build=partial(family.kind, self._matrix))

    def _log_densities(self, family: Family, point: FloatArray, points: Probability | None = None) -> FloatArray:
        member = family.member(point)
        return np.fmax(member.log_density(self._points if points is None else points), _LEAST_LOG_DENSITY)

    def _maximise(self, family: Family, fixed: FloatArray | None = None) -> FloatArray:
        """The most likely point, with its first coordinates `fixed`."""
        known = np.empty(0) if fixed is None else fixed
        bounds = [(c.low, c.high) for c in family.coordinates[len(known) :]]

        def misfit(free: Any) -> float:
            return -float(self._log_densities(family, np.r_[known, free]).mean())

        if len(bounds) <= 1:
            return np.r_[known, _least_on_interval(misfit, *bounds[0])] if bounds else known
        if family.parts:
            alone = np.concatenate([self._maximise(part) for part in family.parts])
            starts = [np.r_[0, alone + 0.2], np.r_[0.7, alone + 0.6], np.r_[-0.7, alone + 0.6]]
        else:
            starts = [np.array([self._place_for_tau(family), DEGREES.place(6)])]
        options = {"ftol": 1e-12, "gtol": 1e-7}
        found = [
            scipy.optimize.minimize(
                misfit, np.clip(x, *np.transpose(bounds)), method="L-BFGS-B", bounds=bounds, options=options
            )
            for x in starts
        ]
        return min(found, key=lambda result: result.fun).x

    @cached_property
    def _pairs(self) -> list[tuple[tuple[int, int], int]]:
        """Each pair of risks, and -1 if the family flips one of them."""
        return [((i, j), self._given.sign if i == 0 else 1) for i, j in combinations(range(self.ranks.dim), 2)]

    @cached_property
    def _tau(self) -> float:
        return float(np.mean([sign * self.ranks.tau(pair) for pair, sign in self._pairs]))

    def _place_for_tau(self, family: Family, tau: float | None = None) -> float:
        first, tau = family.coordinates[0], float(np.clip(self._tau if tau is None else tau, -0.9999, 0.9999))
        if family.kind in (Gaussian, StudentT):
            value = math.sin(math.pi * tau / 2)
        else:
            value = family.kind.from_tau(tau if first.low < 0 else max(tau, 0.0)).theta
        return float(np.clip(first.place(value), first.low if first.name == "corr" else -np.inf, first.high))

    def _invert_tau(self) -> FloatArray:
        if self._family.parts:
            raise InputError("Kendall's tau is one number and cannot fix a mixture. Use method='likelihood'.")
        return (
            self._maximise(self._family, np.array([self._place_for_tau(self._family)]))
            if self._family.coordinates
            else np.empty(0)
        )

    def _on_boundary(self) -> list[bool]:
        return [
            min(abs(x - c.low), abs(c.high - x)) < 1e-3
            for c, x in zip(self._family.coordinates, self._point, strict=True)
        ]

    def _boundary_doubts(self) -> list[str]:
        doubts = []
        for (name, value), is_stuck in zip(
            self._family.parameters(self._point).items(), self._on_boundary(), strict=True
        ):
            if is_stuck:
                reason = "The data ask for more than this family can give"
                if self._tau < 0 and name == "theta" and value < 2:
                    reason = (
                        f"The family cannot follow the data's negative dependence (Kendall's tau {self._tau:.2f}): "
                        "try frank, gaussian or a flipped family"
                    )
                doubts.append(
                    f"The {self.family} estimate {name} = {value:.4g} sits on the boundary of its range. {reason}."
                )
        if self._matrix is not None and self._was_repaired:
            doubts.append("The estimated correlations had an eigenvalue below 1e-6, which was raised to that.")
        return doubts

    def _standard_errors(self) -> dict[str, Any]:
        errors: dict[str, Any] = {}
        if self._matrix is not None:
            errors["corr"] = np.zeros(self._matrix.shape)
            for (i, j), _ in self._pairs:
                room, by_scores = (
                    1 - self._matrix[i, j] ** 2,
                    self._given.kind is Gaussian and self.method == "likelihood",
                )
                own = (
                    room / math.sqrt(self.size)
                    if by_scores
                    else math.pi / 2 * math.sqrt(room) * self._tau_error([((i, j), 1)])
                )
                errors["corr"][i, j] = errors["corr"][j, i] = own
        spreads, moved = self._spreads(), [self._family.parameters(self._point + side * _STEP) for side in (-1, 1)]
        return errors | {
            name: float((moved[1][name] - low) / (2 * _STEP) * s)
            for (name, low), s in zip(moved[0].items(), spreads, strict=True)
        }

    def _tau_error(self, pairs: list[tuple[tuple[int, int], int]]) -> float:
        """By Hoeffding's projection: from each row's share of concordant rows."""
        shares = [
            sign * (2 * dominated(r := self.ranks.highest[:, list(pair)]) - r.sum(axis=1)) / self.size
            for pair, sign in pairs
        ]
        return 4 * float(np.mean(shares, axis=0).std()) / math.sqrt(self.size)

    def _spreads(self) -> FloatArray:
        """The standard errors of the coordinates."""
        spreads, free = np.full(len(self._point), np.inf), ~np.array(self._on_boundary(), dtype=bool)
        if self.method == "tau" and self._matrix is None and free[:1].any():
            slope = (
                self._place_for_tau(self._family, self._tau + 1e-5)
                - self._place_for_tau(self._family, self._tau - 1e-5)
            ) / 2e-5
            spreads[0], free[0] = slope * self._tau_error(self._pairs), False
        if free.any():
            spreads[free] = self._sandwich(np.eye(len(free))[free])
        return spreads

    def _sandwich(self, directions: FloatArray) -> Any:
        """Ranks are estimates too, and each row moves them (Genest, Ghoudi and Rivest 1995)."""

        def scores(points: Probability) -> FloatArray:
            sides = [
                [self._log_densities(self._family, self._point + s * move, points) for move in directions]
                for s in (-_STEP / 2, _STEP / 2)
            ]
            return (np.array(sides[1]) - np.array(sides[0])) / _STEP

        information = -hessian(
            lambda step: float(self._log_densities(self._family, self._point + step @ directions).sum()),
            np.zeros(len(directions)),
            _STEP / 2,
        )
        if (inverse := inverse_information(information)) is None:
            return np.inf
        own = scores(self._points)
        influence, u = own.copy(), self.ranks.points
        for k, order in enumerate(np.argsort(u, axis=0).T):
            step = 1e-4 * u[:, k] * (1 - u[:, k])
            slopes = (scores(Probability.of(u + np.outer(step, np.arange(u.shape[1]) == k))) - own) / step
            influence[:, order] += np.cumsum(slopes[:, order][:, ::-1], axis=1)[:, ::-1] / self.size
        return np.sqrt(np.diag(inverse @ np.atleast_2d(np.cov(influence)) @ inverse) * self.size)

    @quietly
    def goodness_of_fit(self, draws: int = BOOTSTRAP_DRAWS, rng: Any = 0) -> dict[str, Significance]:
        """The Cramér-von Mises test, with its p-value from refitting simulated samples that have the data's ties."""
        count, random, replicates = whole_number(draws, "draws"), generator(rng), []
        with progress(f"Refitting {self.family}", count, "sample") as advance:
            for _ in range(count):
                replicates.append(
                    CopulaFit(
                        self._given, self.ranks.like(self.model.sample(self.size, random)), self.method
                    )._distance()
                )
                advance()
        return {"cramer_von_mises": Significance(self._distance(), bootstrap_p_value(self._distance(), replicates))}

    def _distance(self) -> float:
        fitted = self.model.orthant(Probability.of(self.ranks.highest / (self.size + 1)), precise=False)
        return float(((dominated(self.ranks.highest) / self.size - fitted) ** 2).sum())


def _least_on_interval(function: Any, low: float, high: float) -> float:
    found = scipy.optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-7})
    end = low if found.x - low < high - found.x else high
    return end if abs(found.x - end) < 1e-2 and function(end) <= found.fun else float(found.x)
