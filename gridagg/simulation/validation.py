"""A verdict on a sample from any simulation engine."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import scipy

from gridagg.aggregation.dispatch import aggregate
from gridagg.algebra.rationals import rational
from gridagg.copulas.base import Copula
from gridagg.display import Summarised, Summary
from gridagg.errors import InputError, unknown_name
from gridagg.inputs.aliases import Data
from gridagg.inputs.columns import as_column, as_columns, numbered_names, require_same_order
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.models.step_density import StepDensity
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.simulation.calibration import RUNS, Strays, calibrated, strays
from gridagg.simulation.checks import Check
from gridagg.simulation.examination import Examination, seeded_by
from gridagg.simulation.law_checks import LEVELS, Column

_POWER = 0.9
_SHOWN_CHECKS = 60
_MOST_CALIBRATED = 200_000
SAMPLINGS = ("independent", "reordered", "stratified")


@dataclass(frozen=True, repr=False)
class Validation(Summarised):
    """The verdict on a sample, from `validate`. It is true if the sample passed, and prints as a table of its checks.

    Attributes
    ----------
    checks : tuple of Check
        All that were made.
    size : int
        The number of draws.
    significance : float
        A right engine fails any of the checks with at most this probability.
    resolution : tuple of str
        How large an error a sample of this size could have missed.
    unchecked : tuple of str
        Each part of the model that could not be checked, with the reason.

    Examples
    --------
    >>> import gridagg as ga
    >>> result = ga.validate(ga.Lomax(2), ga.Lomax(2).sample(2000, rng=0))
    >>> result.passed, result.size, result.failures
    (True, 2000, ())
    """

    checks: tuple[Check, ...]
    size: int
    significance: float
    resolution: tuple[str, ...]
    _total: Column = field(compare=False)
    unchecked: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that failed."""
        return tuple(check for check in self.checks if not check.passed)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def verdict(self) -> str:
        """The outcome in a sentence, which names the parts that are wrong."""
        left = f" Not checked: {'; '.join(self.unchecked)}." * bool(self.unchecked)
        if self.passed:
            count = len(self.checks)
            return f"PASSED: {self.size:,} draws pass all {count} checks at significance {self.significance:g}.{left}"
        parts = list(dict.fromkeys(check.part for check in self.failures))
        where = "; ".join(parts[:6]) + ("; ..." if len(parts) > 6 else "")
        return (
            f"FAILED: {len(self.failures)} of {len(self.checks)} checks on {self.size:,} draws. Wrong: {where}.{left}"
        )

    def __repr__(self) -> str:
        return f"<validation {self.verdict}>"

    def _summary(self) -> Summary:
        shown = (
            self.checks
            if len(self.checks) <= _SHOWN_CHECKS
            else sorted(self.checks, key=lambda c: c.p_value)[:_SHOWN_CHECKS]
        )
        rows = [
            [
                c.part,
                c.name,
                f"{c.expected:.6g}",
                f"{c.observed:.6g}",
                f"{c.p_value:.2g}",
                "ok" if c.passed else "FAILED",
            ]
            for c in shown
        ]
        notes = [f"A check fails when its p-value is below {self.checks[0].threshold:.2g}."]
        notes += [f"Only the {_SHOWN_CHECKS} least p-values are shown."] * (len(shown) < len(self.checks))
        return Summary(
            self.verdict, ["Part", "Check", "Expected", "Observed", "p-value", ""], rows, [*notes, *self.resolution]
        )


@quietly
def validate(
    model_or_law: Model,
    sample: Data,
    significance: float = 0.01,
    *,
    sampling: Literal["independent", "reordered", "stratified"] = "independent",
) -> Validation:
    """Test whether another engine's sample holds draws from a model.

    Parameters
    ----------
    model_or_law : Portfolio, Copula, StepDensity or law
        What the engine should simulate.
    sample : list or table
        A list of totals is checked as a whole, in its tail, at each VaR and in ES. A table of scenarios, with a column
        per leaf and the exposures applied, is also checked margin by margin, pair by pair, and in its allocation.
    significance : float
        A right engine fails any of the checks with at most this probability.
    sampling : {"independent", "reordered", "stratified"}
        How the engine draws. The last two are the same here: they allow for rows that are not independent, as after
        reordering or from a Latin hypercube. That takes longer, and small faults are harder to see.

    Returns
    -------
    Validation
        The verdict, and each check.

    Raises
    ------
    InputError
        If the sample is empty, has missing values, or its columns do not fit the model's leaves.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.validate(ga.Gumbel(2), ga.Gumbel(2).sample(2000, rng=0)).passed
    True
    >>> ga.validate(ga.Gumbel(2), ga.Clayton(2).sample(2000, rng=0)).passed
    False
    """
    if not 0 < rational(significance, "The significance") < 1:
        raise InputError(f"The significance is {significance}; it must lie between 0 and 1, such as 0.01.")
    if sampling not in SAMPLINGS:
        raise unknown_name("sampling", sampling, SAMPLINGS)
    significance, notes = float(rational(significance)), list[str]()
    portfolio = as_portfolio(model_or_law) if isinstance(model_or_law, Portfolio | Copula | StepDensity) else None
    if portfolio and portfolio.dim == 1:
        model_or_law, portfolio = aggregate(portfolio), None
    names = list(portfolio.leaves()) if portfolio else ["total"]
    columns = _read_sample(sample, names)
    if portfolio and portfolio.copula._labels and _is_table(sample) and len(columns) == portfolio.dim:
        headings = list(as_columns(sample))
        if not portfolio._is_named and set(headings) != set(names):
            require_same_order("the correlation matrix", portfolio.copula._labels, "the sample's columns", headings)
    if portfolio and _may_be_in_fitted_order(sample, names) and len(columns) > 1:
        in_fitted_order = validate(portfolio, as_columns(sample), significance, sampling=sampling)
        in_tree_order = in_fitted_order or validate(
            portfolio, dict(zip(names, columns, strict=True)), significance, sampling=sampling
        )
        best = min((in_fitted_order, in_tree_order), key=lambda result: len(result.failures))
        order = ", ".join(as_columns(sample) if best is in_fitted_order else names)
        return replace(best, resolution=(*best.resolution, f"The array's columns were taken as {order}."))
    size, is_calibrated = len(columns[0]), sampling != "independent" and portfolio is not None
    if is_calibrated and size > _MOST_CALIBRATED:
        rows = seeded_by(columns).permutation(size)[:_MOST_CALIBRATED]
        columns = [column[rows] for column in columns]
        notes.append(f"The checks were made on {_MOST_CALIBRATED:,} of the draws, taken at random.")
    found = Examination(portfolio or as_law(model_or_law, "The model"), columns, significance)
    checks = found.checks
    if is_calibrated:
        known = _strays(portfolio, len(columns[0]), len(columns) > 1, significance)
        checks = [calibrated(check, known) for check in checks]
        notes.append(f"The p-values allow for how far {RUNS} right samples strayed when they were reordered.")
    threshold = significance / len(checks)
    notes = _resolution(found.total, threshold) + found.notes + notes
    checked = tuple(replace(check, threshold=threshold) for check in checks)
    return Validation(checked, size, significance, tuple(notes), found.total, tuple(found.unchecked))


@lru_cache(maxsize=8)
def _strays(portfolio: Portfolio, size: int, has_leaves: bool, significance: float) -> Strays:
    def checks(leaves: list[FloatArray]) -> list[Check]:
        return Examination(portfolio, leaves if has_leaves else [np.sum(leaves, axis=0)], significance, True).checks

    return strays(portfolio, size, checks)


def _is_table(sample: object) -> bool:
    return isinstance(sample, Mapping) or hasattr(sample, "columns")


def _may_be_in_fitted_order(sample: Data, names: list[str]) -> bool:
    """A tree fitted to an array calls its risks X1, X2 and so on, in another order. An array may follow either."""
    numbered = list(numbered_names(len(names)))
    return not _is_table(sample) and names != numbered and set(names) == set(numbered)


def _read_sample(sample: Any, names: list[str]) -> list[FloatArray]:
    is_table = _is_table(sample)
    try:
        is_list = not is_table and np.ndim(sample) < 2
    except ValueError:
        is_list = False
    columns = {"total": as_column(sample, "the sample")} if is_list else as_columns(sample)
    if len(columns) not in (1, len(names)):
        wanted = "one column of totals" + (
            f", or one for each of the {len(names)} risks: {', '.join(names)}" if len(names) > 1 else ""
        )
        raise InputError(f"The sample has {len(columns)} columns. Give {wanted}.")
    by_name = {name.removeprefix("'").strip().casefold(): column for name, column in columns.items()}
    keys = [name.strip().casefold() for name in names]
    # A column without a heading is called X1.
    if is_table and len(columns) < len(names) and set(by_name) <= set(keys) - {"total", "x1"}:
        raise InputError(
            f"The sample's only column is {next(iter(columns))!r}, which is one of the risks. "
            f"Give a column for each of {', '.join(names)}, or call the column of totals 'total'."
        )
    return [by_name[key] for key in keys] if is_table and sorted(by_name) == sorted(keys) else list(columns.values())


def _resolution(total: Column, threshold: float) -> list[str]:
    """The errors that the checks catch nine times in ten; smaller ones may pass."""
    size = total.size
    critical, power = float(scipy.special.ndtri(1 - threshold / 2)), float(scipy.special.ndtri(_POWER))
    gap = (math.sqrt(math.log(2 / threshold) / 2) + power / 2) / math.sqrt(size)
    lines = [f"A sample of this size could have missed an error of up to {min(gap, 1):.2g} in a cdf."]
    for level in [level for level in total.levels if level in (LEVELS[2], LEVELS[3], total.levels[-1])]:
        # The square root of a count has a standard deviation of one half.
        root, shift = math.sqrt(size * float(1 - level)), (critical + power) / 2
        tails = [min(max(root + side * shift, 0) ** 2 / size, 1) for side in (1, -1)]
        low, value, high = (total.quantile(1 - tail) for tail in (tails[0], float(1 - level), tails[1]))
        lines.append(
            f"VaR at {float(level):g} is {value:.5g}; an engine with {low:.5g} to {high:.5g} could have passed."
        )
    return lines
