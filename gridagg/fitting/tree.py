"""From a table of losses to a tree of portfolios (Shams, chapter 5; Dias, Ismail and Zhang, section 3)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import describe
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.grading import read_level
from gridagg.display import Summary
from gridagg.errors import GridaggWarning, InputError, unknown_name
from gridagg.fitting.copula import fit_ranks
from gridagg.fitting.grid import data_edges, fit_grid
from gridagg.fitting.histogram import fit_histogram
from gridagg.fitting.margin import fit_losses, read_losses
from gridagg.fitting.ranks import Ranks
from gridagg.fitting.result import Fit
from gridagg.inputs.columns import as_columns
from gridagg.inputs.levels import Level
from gridagg.laws.base import Law
from gridagg.laws.margins.empirical import Empirical
from gridagg.laws.margins.histogram import Uniform
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray

_FEW_VALUES = 10
_LEAST_GRADED_BINS = 10


class Join(NamedTuple):
    """One step in choosing the tree: the two parts that were joined, their tau, and every other pair's."""

    names: tuple[str, str]
    tau: float
    others: dict[tuple[str, str], float]


@dataclass(frozen=True)
class _Branch:
    name: str
    total: FloatArray
    children: tuple["_Branch", ...] = ()

    def shape(self) -> Any:
        return tuple(child.shape() for child in self.children) or self.name

    def columns(self) -> list[str]:
        return [name for child in self.children for name in child.columns()] or [self.name]


def fit_portfolio(
    data: Any,
    margins: Any = None,
    copulas: Any = None,
    tree: Any = None,
    *,
    grid: Any = None,
    level: Level | None = None,
    truncation: Any = None,
    censored: Any = None,
    method: str = "likelihood",
) -> "PortfolioFit":
    """Choose a tree by Kendall's tau, then fit each margin and each node's copula. Any part may be fixed.

    `margins` is a family name, a list of names to compare, "histogram", "empirical", "uniform" or a law;
    or a dict of those by column. `copulas` is a name, a list or a copula; or a dict of those by node, a
    node being named by its columns joined with "+". `tree` is nested tuples of column names. With `grid`,
    a size or "auto", the copulas are grids, and by default there is one for all columns. With `level` too,
    their cells and the histograms' bins are graded towards the tail, as in `fit_grid`.

    With `truncation`, margins are fitted to the values above it, and dependence to the rows that reach it.
    `censored` is a dict by column of what `fit_margin` takes.
    """
    columns = as_columns(data, least=2)
    choices = copulas.values() if isinstance(copulas, Mapping) else [copulas]
    if level is not None and grid is None and "grid" not in choices:
        raise InputError("A level grades the cells of a grid. Give grid=n or grid='auto' too, or leave the level out.")
    fit = PortfolioFit(columns, margins, copulas, tree, grid, truncation, censored or {}, method, read_level(level))
    for doubt in fit.doubts:
        warnings.warn(doubt, GridaggWarning, stacklevel=2)
    return fit


class PortfolioFit(Fit):
    """`margins` and `copulas` hold the fit of each part that was estimated, and `joins` says how `tree` was chosen."""

    family = "portfolio"

    def __init__(
        self,
        columns: dict[str, FloatArray],
        margins: Any,
        copulas: Any,
        tree: Any,
        grid: Any,
        truncation: Any,
        censored: Any,
        method: str,
        level: fmpq | None = None,
    ) -> None:
        self.data, self.size = columns, len(next(iter(columns.values())))
        self._margin_choice, self._copula_choice, self._grid = margins, copulas, grid
        self._truncation, self._censored, self._method = truncation, censored, method
        self._level = level
        self.joins: list[Join] = []
        self.margins: dict[str, Fit] = {}
        self.copulas: dict[str, Fit] = {}
        self._rows: list[list[str]] = []
        if not isinstance(censored, Mapping):
            raise InputError("censored must be a dict from a column's name to its limit or its flags.")
        for choice in (margins, censored):
            _check_names(choice, "column", columns)
        if tree is None and (grid is not None or (isinstance(copulas, Copula) and copulas.dim == len(columns))):
            tree = tuple(columns)
        root = self._chosen_tree() if tree is None else self._given_tree(tree)
        if sorted(root.columns()) != sorted(columns):
            raise InputError(f"The tree must name each of these columns once: {', '.join(columns)}.")
        if isinstance(copulas, Mapping):
            self._copula_choice = {self._node_name(key): choice for key, choice in copulas.items()}
            _check_names(self._copula_choice, "node", _node_names(root))
        self.tree, self.model = root.shape(), self._portfolio(root)
        parts = self.margins | self.copulas
        self.parameters = {name: fit.parameters for name, fit in parts.items()}
        self.parameter_count = sum(fit.parameter_count for fit in parts.values())
        self.log_likelihood = sum(fit.log_likelihood for fit in parts.values())
        self.doubts += tuple(f"{name}: {doubt}" for name, fit in parts.items() for doubt in fit.doubts)
        self.candidates = (self,)

    def totals(self) -> FloatArray:
        """The sum of each row of the data."""
        return np.sum(list(self.data.values()), axis=0)

    def _node_name(self, columns: Any) -> str:
        names = [name.strip() for name in columns.split("+")] if isinstance(columns, str) else list(columns)
        return "+".join(name for name in self.data if name in names) if set(names) <= set(self.data) else str(columns)

    def _joined(self, children: tuple[_Branch, ...]) -> _Branch:
        name = self._node_name([column for child in children for column in child.columns()])
        return _Branch(name, np.sum([child.total for child in children], axis=0), children)

    def _reaching(self, parts: tuple[_Branch, ...]) -> dict[str, FloatArray]:
        rows = np.all(
            [part.total >= (-np.inf if self._truncation is None else float(self._truncation)) for part in parts], axis=0
        )
        return {part.name: part.total[rows] for part in parts}

    def _tau(self, pair: tuple[_Branch, ...]) -> float:
        first, second = self._reaching(pair).values()
        return float(np.nan_to_num(scipy.stats.kendalltau(first, second).statistic)) if len(first) > 2 else 0.0

    def _chosen_tree(self) -> _Branch:
        parts, known = [_Branch(name, column) for name, column in self.data.items()], dict[tuple[str, str], float]()
        while len(parts) > 1:
            pairs = {(a.name, b.name): (a, b) for a, b in combinations(parts, 2)}
            known = {names: known[names] if names in known else self._tau(pair) for names, pair in pairs.items()}
            best = max(known, key=lambda names: abs(known[names]))
            self.joins.append(Join(best, known[best], {names: tau for names, tau in known.items() if names != best}))
            parts = [
                self._joined(pairs[best]) if part.name == best[0] else part for part in parts if part.name != best[1]
            ]
        return parts[0]

    def _given_tree(self, shape: Any) -> _Branch:
        if not isinstance(shape, list | tuple):
            _check_names({shape: None}, "column", self.data)
            return _Branch(shape, self.data[shape])
        if len(shape) < 2:
            raise InputError(f"Each group in the tree needs two or more parts, unlike {shape!r}.")
        return self._joined(tuple(map(self._given_tree, shape)))

    def _portfolio(self, branch: _Branch) -> Portfolio:
        parts = {
            c.name: self._portfolio(c) if c.children else self._named(c.name, self._margin, c) for c in branch.children
        }
        return Portfolio(self._named(branch.name, self._copula, branch), parts)

    def _named(self, name: str, fit: Any, branch: _Branch) -> Any:
        try:
            return fit(branch)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error

    def _margin(self, leaf: _Branch) -> Any:
        choice, values = _for(self._margin_choice, leaf.name), leaf.total
        values = values if self._truncation is None else values[values > float(self._truncation)]
        reason, censored = "as asked", self._censored.get(leaf.name)
        if choice is None and censored is None:
            if len(np.unique(values)) < _FEW_VALUES:
                choice, reason = "empirical", "it has few different values"
            elif self._grid is not None or values.min() < 0:
                choice, reason = (
                    "histogram",
                    "it keeps a grid's total exact" if self._grid else "it has negative values",
                )
        if isinstance(choice, str) and choice in ("histogram", "empirical", "uniform"):
            if censored is not None or not len(values):
                raise InputError(f"A {choice} margin needs values above any truncation, none of them censored.")
            self._rows.append([leaf.name, choice, "", reason])
            if choice == "histogram":
                return self._histogram(values)
            return Empirical(values) if choice == "empirical" else Uniform()
        if not isinstance(choice, str | list | tuple | None):
            self._rows.append([leaf.name, repr(as_law(choice)), "", "given"])
            return choice
        fit = self.margins[leaf.name] = fit_losses(
            read_losses(leaf.total, self._truncation, censored), choice, warn=False
        )
        if fit.model.tail_indices[1] <= 1:
            self.doubts += (f"{leaf.name}: the fitted tail has an infinite mean, so ES is infinite.",)
        return self._recorded(leaf.name, fit)

    def _histogram(self, values: FloatArray) -> Law:
        cells = self._grid if isinstance(self._grid, int) else 1
        if self._level is None:
            return fit_histogram(values, cells)
        return fit_histogram(values, 1, data_edges(max(cells, _LEAST_GRADED_BINS), self._level, len(values)))

    def _copula(self, branch: _Branch) -> Copula:
        choice, columns = _for(self._copula_choice, branch.name), self._reaching(branch.children)
        if isinstance(choice, Copula):
            self._rows.append([branch.name, repr(choice), "", "given"])
            return choice
        if choice == "grid" or (choice is None and self._grid is not None):
            size = "auto" if self._grid is None else self._grid
            grid, is_graded = fit_grid(columns, size, level=self._level), self._level is not None
            reason = "as asked" if size != "auto" else "by its joint tails" if is_graded else "by cross-validation"
            graded = f", graded for {describe(self._level)}" * is_graded
            self._rows.append([branch.name, "grid", f"n = {grid.n}{graded}", reason])
            return grid
        self.copulas[branch.name] = fit_ranks(Ranks(columns), choice, self._method, warn=False)
        return self._recorded(branch.name, self.copulas[branch.name])

    def _recorded(self, name: str, fit: Fit) -> Any:
        others = fit.candidates[1:]
        reason = (
            f"least AIC of {len(fit.candidates)}; {others[0].family} is {others[0].aic - fit.aic:.1f} above"
            if others
            else "as asked"
        )
        self._rows.append([name, fit.family, fit.describe(), reason])
        return fit.model

    def _standard_errors(self) -> dict[str, Any]:
        return {name: fit.stderr for name, fit in (self.margins | self.copulas).items()}

    def __repr__(self) -> str:
        return f"<fit of a portfolio to {self.size:,} rows: {self.tree}>"

    def _summary(self) -> Summary:
        notes = []
        for join in self.joins:
            rival = max(join.others.items(), key=lambda item: abs(item[1]), default=None)
            beside = f"; next, {' and '.join(rival[0])} at {rival[1]:.3f}" if rival else ""
            notes.append(f"Joined {' and '.join(join.names)}: Kendall's tau {join.tau:.3f}{beside}.")
        return Summary(
            f"Fitted to {self.size:,} rows", ["Part", "Model", "Parameters (standard errors)", "Why"], self._rows, notes
        )


def _for(choice: Any, name: str) -> Any:
    return choice.get(name) if isinstance(choice, Mapping) else choice


def _node_names(branch: _Branch) -> list[str]:
    return [branch.name, *(name for child in branch.children for name in _node_names(child))] if branch.children else []


def _check_names(choice: Any, what: str, known: Any) -> None:
    for name in choice if isinstance(choice, Mapping) else ():
        if name not in known:
            raise unknown_name(what, name, known)
