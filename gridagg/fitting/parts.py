"""Fitting each margin and each copula of a tree, as the user chose or as the data suggest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.monotone import Alone
from gridagg.errors import InputError
from gridagg.fitting.branches import Branch, Joiner, node_names
from gridagg.fitting.copula import CopulaFit, FitMethod, fit_ranks
from gridagg.fitting.grid import data_edges, fit_grid
from gridagg.fitting.histogram import fit_histogram
from gridagg.fitting.joint_tail import TAIL_GRID_CELLS, TAIL_GRID_LEVEL, by_joint_tail
from gridagg.fitting.losses import Censoring, Losses, read_losses
from gridagg.fitting.margin import FEWEST_FOR_A_TAIL, fit_losses, may_be_spliced, refuse_threshold
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.ranks import Ranks
from gridagg.fitting.result import Fit
from gridagg.fitting.weights import even_sample
from gridagg.inputs.aliases import Array, Number
from gridagg.laws.base import Law, LawLike
from gridagg.laws.margins.empirical import Empirical
from gridagg.laws.margins.histogram import Uniform
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import Model, Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.progress import progress

_FEW_VALUES = 10
"""With fewer different values, a column is taken as it is."""
_LEAST_GRADED_BINS = 10
"""A coarse grid does not make its margins as coarse."""
_Choice = TypeVar("_Choice")
_Part = TypeVar("_Part")

MarginChoice: TypeAlias = str | Sequence[str] | LawLike | None
CopulaChoice: TypeAlias = str | Sequence[str] | Copula | None
ByPart: TypeAlias = _Choice | Mapping[str, _Choice]
"""One choice for all columns or nodes, or one for each by its name."""


@dataclass(frozen=True)
class Refit:
    """The choice of a margin like one that was fitted before."""

    fit: MarginFit

    def of(self, losses: Losses) -> MarginFit:
        cap = self.fit._losses.cap
        return self.fit._refitted(
            losses if cap is None else replace(losses, censored=losses.censored | (losses.values == cap), cap=cap)
        )


@dataclass(frozen=True)
class SameEdges:
    """The choice of a grid like one that was fitted before."""

    edges: Array


class Choices(NamedTuple):
    """The arguments of `fit_portfolio` that bear on the parts."""

    margins: ByPart[MarginChoice | Refit]
    copulas: ByPart[CopulaChoice | SameEdges]
    grid: int | Literal["auto"] | None
    level: fmpq | None
    truncation: float | None
    censored: dict[str, Censoring]
    method: FitMethod
    threshold: ByPart[Number | None]


class Entry(NamedTuple):
    """A part's row in the summary. A fit is described only when shown, since that takes its standard errors."""

    name: str
    model: str
    details: Fit | str
    reason: str


class Parts:
    """Builds one tree, and keeps what it estimated. The `settled_` choices give resampled rows the same families."""

    def __init__(self, joiner: Joiner, choices: Choices) -> None:
        self._joiner, self._choices = joiner, choices
        self.margins: dict[str, MarginFit] = {}
        self.copulas: dict[str, CopulaFit] = {}
        self.settled_margins: dict[str, MarginChoice | Refit] = {}
        self.settled_copulas: dict[str, CopulaChoice | SameEdges] = {}
        self.entries: list[Entry] = []
        self.doubts: list[str] = []

    def portfolio(self, root: Branch) -> Portfolio:
        with progress("Fitting", len(root.columns()) + len(node_names(root)), "part") as advance:
            return self._portfolio(root, advance)

    def margins_chosen_as(self, *kinds: str) -> list[str]:
        return [name for name, own in self.settled_margins.items() if isinstance(own, str) and own in kinds]

    def _portfolio(self, branch: Branch, advance: Callable[[], object]) -> Portfolio:
        def fitted(fit: Callable[[Branch], _Part], own: Branch) -> _Part:
            try:
                part = fit(own)
            except InputError as error:
                raise InputError(f"{own.name}: {error}") from error
            advance()
            return part

        if not branch.children:
            return Portfolio(Alone(), {branch.name: fitted(self._margin, branch)})
        parts: dict[str, Model] = {
            c.name: self._portfolio(c, advance) if c.children else fitted(self._margin, c) for c in branch.children
        }
        return Portfolio(fitted(self._copula, branch), parts)

    def _margin(self, leaf: Branch) -> LawLike:
        name, truncation, weights = leaf.name, self._choices.truncation, self._joiner.weights
        kept = slice(None) if truncation is None else leaf.total > truncation
        choice, values, reason = _for(self._choices.margins, name), leaf.total[kept], "as asked"
        censored, threshold = self._choices.censored.get(name), _for(self._choices.threshold, name)
        if choice is None and censored is None and threshold is None:
            choice, reason = self._plain_margin(values)
        self.settled_margins[name] = choice
        if isinstance(choice, Refit):
            return choice.of(read_losses(leaf.total, truncation, censored, weights, is_signed=True)).model
        if isinstance(choice, str) and choice in ("histogram", "empirical", "uniform"):
            refuse_threshold(threshold, choice)
            if censored is not None or not len(values):
                raise InputError(f"A {choice} margin needs values above any truncation, none of them censored.")
            self.entries.append(Entry(name, choice, "", reason))
            values = even_sample(values, None if weights is None else weights[kept])
            if choice == "histogram":
                return self._histogram(values)
            return Empirical(values) if choice == "empirical" else Uniform()
        if not isinstance(choice, str | list | tuple | None):
            refuse_threshold(threshold, choice)
            law = as_law(choice)
            self.entries.append(Entry(name, repr(law), "", "given"))
            return law
        losses = read_losses(leaf.total, truncation, censored, weights, may_be_spliced(choice, threshold))
        fit = self.margins[name] = fit_losses(losses, choice, threshold)
        self.settled_margins[name] = Refit(fit)
        if fit.model._tail_indices[1] <= 1:
            self.doubts.append(f"{name}: the fitted tail has an infinite mean, so ES is infinite.")
        self._record(name, fit, reason)
        return fit.model

    def _plain_margin(self, values: FloatArray) -> tuple[str | None, str]:
        """Where no family is to be compared."""
        distinct = len(np.unique(values))
        if distinct < _FEW_VALUES:
            return "empirical", "it has few different values"
        if self._choices.grid is not None:
            return "histogram", "it keeps a grid's total exact"
        if values.min() < 0:
            return "spliced" if distinct >= FEWEST_FOR_A_TAIL else "histogram", "it has negative values"
        return None, ""

    def _histogram(self, values: FloatArray) -> Law:
        grid, level = self._choices.grid, self._choices.level
        cells = 1 if grid is None or grid == "auto" else grid
        if level is None:
            return fit_histogram(values, cells)
        rows = min(len(values), self._joiner.size)
        return fit_histogram(values, 1, data_edges(max(cells, _LEAST_GRADED_BINS), level, rows))

    def _copula(self, branch: Branch) -> Copula:
        name, grid, level, method = branch.name, self._choices.grid, self._choices.level, self._choices.method
        choice = self.settled_copulas[name] = _for(self._choices.copulas, name)
        columns, weights = self._joiner.reaching(branch.children)
        if isinstance(choice, Copula):
            self.entries.append(Entry(name, repr(choice), "", "given"))
            return choice
        if isinstance(choice, SameEdges):
            return fit_grid(columns, edges=choice.edges, weights=weights)
        if choice == "grid" or (choice is None and grid is not None):
            size: int | Literal["auto"] = "auto" if grid is None else grid
            reason = "as asked" if size != "auto" else "by cross-validation" if level is None else "by its joint tails"
            return self._settle_grid(name, fit_grid(columns, size, level=level, weights=weights), reason)
        fit = fit_ranks(Ranks(columns, weights), choice, method)
        if choice is None and method == "likelihood" and len(columns) == 2:
            if (chosen := by_joint_tail(fit)) is None:
                graded = fit_grid(columns, TAIL_GRID_CELLS, level=TAIL_GRID_LEVEL, weights=weights)
                return self._settle_grid(name, graded, f"{fit.family} has the least AIC, but the joint tail rejects it")
            fit = chosen
        self.copulas[name], self.settled_copulas[name] = fit, fit.family
        self._record(name, fit, "as asked")
        return fit.model

    def _settle_grid(self, name: str, grid: GridCopula, reason: str) -> GridCopula:
        level = grid._origin and grid._origin.level
        details = f"n = {grid.n}" + (f", graded for {describe(level)}" if level else "")
        self.entries.append(Entry(name, "grid", details, reason))
        self.settled_copulas[name] = SameEdges(grid.edges)
        return grid

    def _record(self, name: str, fit: Fit, reason: str) -> None:
        if others := fit.candidates[1:]:
            reason = f"least AIC of {len(fit.candidates)}; {others[0].family} is {others[0].aic - fit.aic:.1f} above"
        self.entries.append(Entry(name, fit.family, fit, fit.reason or reason))


def _for(choice: ByPart[_Choice], name: str) -> _Choice | None:
    return choice.get(name) if isinstance(choice, Mapping) else choice
