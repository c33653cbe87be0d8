"""Fitting a copula to ranks, by pseudo-likelihood or by inverting Kendall's tau."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np
import scipy

from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.errors import InputError, NoMethodError, unknown_name, warn
from gridagg.fitting.copula_errors import (
    SignedPairs,
    correlation_errors,
    parameter_errors,
    spread_by_tau,
    spreads_by_likelihood,
)
from gridagg.fitting.copula_families import CORRELATION, DEGREES, Family, default_names, find_family
from gridagg.fitting.likelihood import Likelihood, most_likely_t_matrix
from gridagg.fitting.ranks import Ranks, dominated
from gridagg.fitting.result import (
    BOOTSTRAP_DRAWS,
    FamilyNames,
    Fit,
    Significance,
    best_of,
    bootstrap_p_value,
    family_names,
    read_draws,
)
from gridagg.fitting.weights import Weights, weight_doubts
from gridagg.inputs.aliases import Data, Numbers, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.columns import as_columns
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.progress import progress

FitMethod: TypeAlias = Literal["likelihood", "tau"]
METHODS = ("likelihood", "tau")


_LEAST_EIGENVALUE = 1e-6
"""A matrix with a smaller one has hardly a density. A doubt quotes this value."""
_AT_THE_END, _NEAR_THE_END = 1e-3, 1e-2
"""A coordinate this close to an end sits on it. A search never reaches one, so from that close the end is tried."""
_MIXTURE_STARTS = (0, 0.2), (0.7, 0.6), (-0.7, 0.6)
"""The weight's coordinate, and how much stronger each part starts than when fitted alone."""
_FIRST_DF = 6
"""Where the search starts: a tail between the heavy and the normal."""


def fit_copula(
    data: Data,
    family: str | Sequence[str] | None = None,
    method: FitMethod = "likelihood",
    *,
    weights: Numbers | None = None,
) -> CopulaFit:
    """Fit a copula to the ranks of the data. Of several families, the least AIC wins.

    Parameters
    ----------
    data : array, dict of columns or data frame
        One row for each observation, and one column for each risk.
    family : str or list of str, optional
        The names are independence, gaussian, student_t, clayton, gumbel, frank and joe; any of them after
        ``survival_`` or ``flipped_``; and two of those joined by "+". By default the usual ones are compared.
    method : {"likelihood", "tau"}
        Pseudo-likelihood, or the inversion of Kendall's tau. In the likelihood, a heavily tied value such as a zero
        stands for its whole interval of ranks.
    weights : list of numbers, optional
        Whole numbers count repeats of a row. Others are relative.

    Returns
    -------
    CopulaFit
        Its `model` is the copula.

    Raises
    ------
    InputError
        If a value is missing, a family is unknown, or there are fewer than two columns.

    Warns
    -----
    GridaggWarning
        For each of the fit's `doubts`, such as an estimate on the boundary of its family.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.fit_copula(ga.Gumbel(2).sample(5000, rng=0), "gumbel").parameters["theta"], 1)
    2.0
    """
    columns = as_columns(data, least=2)
    rows = Weights(weights, columns.values())
    fit = fit_ranks(Ranks({name: column[rows.rows] for name, column in columns.items()}, rows.values), family, method)
    for doubt in fit.doubts:
        warn(doubt)
    return fit


def fit_ranks(ranks: Ranks, family: FamilyNames, method: str = "likelihood") -> CopulaFit:
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    names = family_names(family, default_names(ranks.dim, family is None and ranks.tau() < 0))
    families, likelihood = {name: find_family(name, ranks.dim) for name in names}, Likelihood(ranks.lows, ranks.highs)
    fit = best_of(names, lambda name: CopulaFit(families[name], ranks, method, likelihood))
    if len(names) > 1:
        fit.doubts += weight_doubts(ranks.weights)
    return fit


class CopulaFit(Fit):
    """A fitted copula, from `fit_copula`. See `Fit` for its attributes.

    Its standard errors allow for the ranks being estimates too (Genest, Ghoudi and Rivest 1995).

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_copula(ga.Clayton(2).sample(500, rng=0), ["gumbel", "clayton"])
    >>> fit.family, isinstance(fit.model, ga.Clayton)
    ('clayton', True)
    """

    model: Copula

    @quietly
    def __init__(self, family: Family, ranks: Ranks, method: str, likelihood: Likelihood | None = None) -> None:
        self.family, self._ranks, self._method, self.size = family.name, ranks, method, ranks.effective_size
        self._given, self._likelihood = family, likelihood or Likelihood(ranks.lows, ranks.highs)
        self._matrix: FloatArray | None = None
        self._pair_fits: dict[tuple[int, int], CopulaFit] = {}
        self._family = self._with_matrix(family) if family.kind in (Gaussian, StudentT) and ranks.dim > 2 else family
        self._point = self._invert_tau() if method == "tau" and self._matrix is None else self._maximise(self._family)
        self.model = self._family.member(self._point)
        self.parameters = self._family.parameters(self._point)
        if self._matrix is not None and isinstance(self.model, EllipticalCopula):
            self.parameters = {"corr": self.model.matrix} | self.parameters
        self.parameter_count = len(self._point) + (0 if self._matrix is None else math.comb(ranks.dim, 2))
        self.log_likelihood = self._log_likelihood_at(self._family, self._point)
        self.doubts = tuple(self._boundary_doubts())
        if (tied := ranks.tied_names()) and method == "tau":
            self.doubts += (f"Ties are heavy in {tied}. They bias Kendall's tau; the likelihood has no such bias.",)
        elif tied:
            pairs = " With more than two risks, the likelihood is the mean of those of the pairs." * (ranks.dim > 2)
            self.notes = (f"Ties are heavy in {tied}, so each tied value counts as its interval of ranks.{pairs}",)

    def _with_matrix(self, family: Family) -> Family:
        """In three or more dimensions the matrix is found first, and then only df is searched."""
        ranks, is_likely, is_t = self._ranks, self._method == "likelihood", family.kind is StudentT
        matrix: FloatArray = np.eye(ranks.dim)
        if is_likely and self._likelihood.is_tied:
            matrix = self._by_pairs(find_family("gaussian", 2))
            if is_t:
                first = replace(
                    family, coordinates=family.coordinates[1:], build=partial(StudentT, self._valid(matrix))
                )
                df = DEGREES.value(self._maximise(first)[0])
                matrix = self._by_pairs(Family("student_t", (CORRELATION,), partial(StudentT, df=df), StudentT))
        elif is_likely:
            covariances = np.cov(Probability.of(ranks.points).normal_scores().T, aweights=ranks.weights)
            matrix = _as_correlations(covariances)
            matrix = self._t_matrix(self._valid(matrix)) if is_t else matrix
        else:
            for i, j in combinations(range(ranks.dim), 2):
                matrix[i, j] = matrix[j, i] = math.sin(math.pi * ranks.tau((i, j)) / 2)
        self._matrix = self._valid(matrix)
        return replace(
            family, coordinates=family.coordinates[1:], build=partial(StudentT if is_t else Gaussian, self._matrix)
        )

    def _valid(self, matrix: FloatArray) -> FloatArray:
        values, vectors = np.linalg.eigh(matrix)
        self._was_repaired = bool(values[0] < _LEAST_EIGENVALUE)
        return _as_correlations(vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T)

    def _by_pairs(self, family: Family) -> FloatArray:
        matrix = np.eye(self._ranks.dim)
        for i, j in combinations(range(self._ranks.dim), 2):
            self._pair_fits[i, j] = CopulaFit(family, self._ranks.pair((i, j)), self._method)
            matrix[i, j] = matrix[j, i] = self._pair_fits[i, j].parameters["corr"]
        return matrix

    def _t_matrix(self, start: FloatArray) -> FloatArray:
        """The likelihood is maximised over the matrix for each df, and that over df."""
        best = partial(most_likely_t_matrix, self._ranks.points, self._ranks.shares, start=start)
        place = _least_on_interval(lambda x: -best(DEGREES.value(x))[1], DEGREES.low, DEGREES.high)
        return best(DEGREES.value(place))[0]

    def _log_likelihood_at(self, family: Family, point: FloatArray) -> float:
        return float(self._ranks.shares @ self._likelihood.of(family.member(point)))

    def _maximise(self, family: Family, fixed: FloatArray | None = None) -> FloatArray:
        """The most likely point, with its first coordinates `fixed`."""
        known = np.empty(0) if fixed is None else fixed
        bounds = [(c.low, c.high) for c in family.coordinates[len(known) :]]

        def misfit(free: float | FloatArray) -> float:
            return -self._log_likelihood_at(family, np.r_[known, free]) / self.size

        if len(bounds) <= 1:
            return np.r_[known, _least_on_interval(misfit, *bounds[0])] if bounds else known
        if family.parts:
            alone = np.concatenate([self._maximise(part) for part in family.parts])
            starts = [np.r_[weight, alone + more] for weight, more in _MIXTURE_STARTS]
        else:
            starts = [np.array([family.place_for_tau(self._tau), DEGREES.place(_FIRST_DF)])]
        options = {"ftol": 1e-12, "gtol": 1e-7}
        found = [
            scipy.optimize.minimize(
                misfit, np.clip(x, *np.transpose(bounds)), method="L-BFGS-B", bounds=bounds, options=options
            )
            for x in starts
        ]
        return min(found, key=lambda result: result.fun).x

    @cached_property
    def _pairs(self) -> SignedPairs:
        return {(i, j): self._given.sign if i == 0 else 1 for i, j in combinations(range(self._ranks.dim), 2)}

    @cached_property
    def _tau(self) -> float:
        return float(np.mean([sign * self._ranks.tau(pair) for pair, sign in self._pairs.items()]))

    def _invert_tau(self) -> FloatArray:
        if self._family.parts:
            raise InputError("Kendall's tau is one number and cannot fix a mixture. Use method='likelihood'.")
        return (
            self._maximise(self._family, np.array([self._family.place_for_tau(self._tau)]))
            if self._family.coordinates
            else np.empty(0)
        )

    def _on_boundary(self) -> list[bool]:
        return [
            min(abs(x - c.low), abs(c.high - x)) < _AT_THE_END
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

    def _standard_errors(self) -> dict[str, float | FloatArray]:
        family, ranks = self._family, self._ranks
        spreads, free = np.full(len(self._point), np.inf), ~np.array(self._on_boundary(), dtype=bool)
        if self._method == "tau" and self._matrix is None and free[:1].any():
            spreads[0], free[0] = spread_by_tau(family, self._tau, ranks, self._pairs), False
        if free.any():
            spreads[free] = spreads_by_likelihood(family, self._point, np.eye(len(free))[free], ranks, self._likelihood)
        errors = parameter_errors(family, self._point, spreads)
        return {**errors} if self._matrix is None else {"corr": self._matrix_errors(self._matrix), **errors}

    def _matrix_errors(self, matrix: FloatArray) -> FloatArray:
        if not self._pair_fits:
            return correlation_errors(
                matrix, self._ranks, self._given.kind is Gaussian and self._method == "likelihood"
            )
        errors = np.zeros(matrix.shape)
        for (i, j), fit in self._pair_fits.items():
            errors[i, j] = errors[j, i] = fit.stderr["corr"]
        return errors

    @quietly
    def goodness_of_fit(self, draws: int = BOOTSTRAP_DRAWS, rng: Seed = 0) -> dict[str, Significance]:
        """Test the fit by parametric bootstrap, on samples that have the data's ties.

        Parameters
        ----------
        draws : int
            The number of samples that are drawn from the fit and fitted again.
        rng : int or numpy.random.Generator
            Draws them.

        Returns
        -------
        dict of str to Significance
            Under "cramer_von_mises".

        Raises
        ------
        NoMethodError
            If the rows have weights that are not whole numbers.

        Examples
        --------
        >>> import gridagg as ga
        >>> fit = ga.fit_copula(ga.Clayton(3).sample(200, rng=0), "gumbel")
        >>> fit.goodness_of_fit(draws=19)["cramer_von_mises"].p_value
        0.05
        """
        count, random, replicates = read_draws(draws), generator(rng), []
        if self._ranks.weights is not None:
            raise NoMethodError("The tests of a fit take only whole numbers as weights, which count repeats of a row.")
        with progress(f"Refitting {self.family}", count, "sample") as advance:
            for _ in range(count):
                replicates.append(
                    CopulaFit(
                        self._given, self._ranks.like(self.model.sample(self.size, random)), self._method
                    )._distance()
                )
                advance()
        return {"cramer_von_mises": Significance(self._distance(), bootstrap_p_value(self._distance(), replicates))}

    def _distance(self) -> float:
        fitted = self.model._orthant(Probability.of(self._ranks.highest / (self.size + 1)), precise=False)
        return float(((dominated(self._ranks.highest) / self.size - fitted) ** 2).sum())


def _as_correlations(covariances: FloatArray) -> FloatArray:
    return covariances / np.sqrt(np.outer(np.diag(covariances), np.diag(covariances)))


def _least_on_interval(function: Callable[[float], float], low: float, high: float) -> float:
    found = scipy.optimize.minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-7})
    end = low if found.x - low < high - found.x else high
    return end if abs(found.x - end) < _NEAR_THE_END and function(end) <= found.fun else float(found.x)
