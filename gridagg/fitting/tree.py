"""From a table of losses to a tree of portfolios (Shams, chapter 5; Dias, Ismail and Zhang, section 3)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, rational
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.grading import read_level
from gridagg.copulas.monotone import Alone
from gridagg.display import Summary
from gridagg.errors import InputError, warn
from gridagg.fitting.branches import Branch, Joiner, check_names, node_names
from gridagg.fitting.copula import CopulaFit, FitMethod, fit_ranks
from gridagg.fitting.grid import data_edges, fit_grid
from gridagg.fitting.histogram import fit_histogram
from gridagg.fitting.joint_tail import TAIL_GRID_CELLS, TAIL_GRID_LEVEL, by_joint_tail
from gridagg.fitting.losses import Losses, read_flags, read_losses, with_one_limit
from gridagg.fitting.margin import FEWEST_FOR_A_TAIL, fit_losses, may_be_spliced, refuse_threshold
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.ranks import Ranks
from gridagg.fitting.result import Fit, read_draws
from gridagg.fitting.verdict import Verdict, judged, unseen_levels
from gridagg.fitting.weights import Weights, even_sample
from gridagg.inputs.aliases import Data, Level, Number, Numbers, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.columns import as_columns
from gridagg.inputs.levels import exact_level
from gridagg.laws.base import Law, LawLike
from gridagg.laws.margins.empirical import Empirical
from gridagg.laws.margins.histogram import Uniform
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.progress import progress

_FEW_VALUES = 10
_LEAST_GRADED_BINS = 10
_OWN_TAILS = ("histogram", "empirical")

MarginChoice: TypeAlias = str | Sequence[str] | LawLike | None
CopulaChoice: TypeAlias = str | Sequence[str] | Copula | None


class TreeOfNames(Protocol):
    """Nested tuples or lists of the columns' names."""

    def __iter__(self) -> Iterator[str | TreeOfNames]: ...


class Choices(NamedTuple):
    """The arguments of `fit_portfolio`."""

    margins: Any
    copulas: Any
    tree: Any
    grid: Any
    level: fmpq | None
    truncation: Any
    censored: dict[str, Any]
    method: str
    threshold: Any


class _Settled(dict[str, Any]):
    """The choices of a fit, for fitting resampled rows. Such a fit needs no standard errors."""


@dataclass(frozen=True)
class Refit:
    fit: MarginFit

    def of(self, losses: Losses) -> MarginFit:
        cap = self.fit._losses.cap
        return self.fit._refitted(
            losses if cap is None else replace(losses, censored=losses.censored | (losses.values == cap), cap=cap)
        )


@dataclass(frozen=True)
class SameEdges:
    edges: Any


def fit_portfolio(
    data: Data,
    margins: MarginChoice | Mapping[str, MarginChoice] = None,
    copulas: CopulaChoice | Mapping[str, CopulaChoice] = None,
    tree: TreeOfNames | None = None,
    *,
    grid: int | Literal["auto"] | None = None,
    level: Level | None = None,
    truncation: Number | None = None,
    censored: Mapping[str, Number | Numbers] | None = None,
    method: FitMethod = "likelihood",
    threshold: Number | Mapping[str, Number] | None = None,
    weights: Numbers | None = None,
) -> PortfolioFit:
    """Fit a whole model: a tree, each margin, and each node's copula. Any part may be fixed.

    The tree joins the pair with the greatest Kendall's tau, and goes on with its sum. A part that is left open is
    chosen by AIC, unless the tail rejects that: a margin is then spliced, and a copula a graded grid.

    Parameters
    ----------
    data : array, dict of columns or data frame
        One row for each observation, and one column for each risk. One column is fitted alone.
    margins : str, list of str, law, or dict of those by column, optional
        A family of `fit_margin` or several to compare; "histogram", "empirical" or "uniform"; or a given law.
    copulas : str, list of str, Copula, or dict of those by node, optional
        A family of `fit_copula` or several to compare; "grid"; or a given copula. A node is named by its columns,
        joined with "+".
    tree : nested tuples of str, optional
        The columns' names, as they are to be joined.
    grid : int or "auto", optional
        The copulas are grids of this size, and by default there is one for all columns.
    level : float, Fraction or str, optional
        With `grid`, the cells and the histograms' bins are graded towards the tail, as in `fit_grid`.
    truncation : float, optional
        Margins are fitted to the values above it, and dependence to the rows that reach it.
    censored : dict by column, optional
        A limit or flags, as in `fit_margin`. Only margins allow for them.
    method : {"likelihood", "tau"}
        As in `fit_copula`.
    threshold : float, or dict by column, optional
        Where spliced tails start.
    weights : list of numbers, optional
        Whole numbers count repeats of a row. Others are relative.

    Returns
    -------
    PortfolioFit
        Its `model` is the portfolio, and its `verdict` holds the data against that.

    Raises
    ------
    InputError
        If a value is missing, a name is unknown, or a part cannot be fitted. The message names the part.

    Warns
    -----
    GridaggWarning
        For each of the fit's `doubts`, such as an estimate on the boundary of its family.

    References
    ----------
    Shams (2015), *Analysis of New Techniques for Risk Aggregation and Dependence Modelling*, chapter 5.

    Examples
    --------
    >>> import gridagg as ga
    >>> truth = ga.Portfolio(ga.Gumbel(2), [ga.Gamma(2), ga.LogNormal(0, 1)])
    >>> fit = ga.fit_portfolio(ga.simulate(truth, 2000, rng=0).scenarios, ["gamma", "lognormal"], "gumbel")
    >>> [part.family for part in fit.margins.values()], round(fit.model.copula.kendall_tau(), 1)
    (['gamma', 'lognormal'], 0.5)
    """
    columns = as_columns(data)
    choices = copulas.values() if isinstance(copulas, Mapping) else [copulas]
    if level is not None and grid is None and "grid" not in choices:
        raise InputError("A level grades the cells of a grid. Give grid=n or grid='auto' too, or leave the level out.")
    if not isinstance(censored or {}, Mapping):
        raise InputError("censored must be a dict from a column's name to its limit or its flags.")
    if truncation is not None:
        truncation = float(rational(truncation, "The truncation point"))
    rows, count = Weights(weights, columns.values()), len(next(iter(columns.values())))
    flags = {name: read_flags(own, count, rows.rows) for name, own in (censored or {}).items()}
    choice = Choices(margins, copulas, tree, grid, read_level(level), truncation, flags, method, threshold)
    fit = PortfolioFit(
        {name: with_one_limit(column[rows.rows]) for name, column in columns.items()}, choice, rows.values
    )
    for doubt in fit.doubts:
        warn(doubt)
    return fit


class PortfolioFit(Fit):
    """A fitted tree of risks, from `fit_portfolio`. See `Fit` for its other attributes.

    Its `parameters` and `stderr` have a dict for each part.

    Attributes
    ----------
    tree : nested tuples of str
        How the columns were joined.
    margins : dict of str to MarginFit
        Those that were estimated, by column.
    copulas : dict of str to CopulaFit
        Those that were estimated, by node.

    Examples
    --------
    >>> import gridagg as ga
    >>> fit = ga.fit_portfolio(ga.Gamma(2).sample(1000, rng=0).reshape(-1, 2), "gamma", "independence")
    >>> fit.tree, list(fit.margins), list(fit.copulas)
    (('X1', 'X2'), ['X1', 'X2'], ['X1+X2'])
    """

    family = "portfolio"
    model: Portfolio

    def __init__(self, columns: dict[str, FloatArray], choices: Choices, weights: FloatArray | None = None) -> None:
        self._data, self.size, self._weights = columns, len(next(iter(columns.values()))), weights
        margins, copulas, tree, grid, self._level, self._truncation, self._censored, self._method, _ = choices
        self._choices, self._margin_choice, self._copula_choice, self._grid = choices, margins, copulas, grid
        self._settled: tuple[dict[str, Any], dict[str, Any]] = _Settled(), {}
        self._joiner = Joiner(columns, weights, self._truncation)
        self._joins = self._joiner.joins
        self.margins: dict[str, MarginFit] = {}
        self.copulas: dict[str, CopulaFit] = {}
        self._rows: list[list[Any]] = []
        for choice in (margins, self._censored, choices.threshold):
            check_names(choice, "column", columns)
        if (
            tree is None
            and len(columns) > 1
            and (grid is not None or (isinstance(copulas, Copula) and copulas.dim == len(columns)))
        ):
            tree = tuple(columns)
        root = self._joiner.chosen_tree() if tree is None else self._joiner.given_tree(tree)
        if sorted(root.columns()) != sorted(columns):
            raise InputError(f"The tree must name each of these columns once: {', '.join(columns)}.")
        nodes = node_names(root)
        if isinstance(copulas, Mapping):
            self._copula_choice = {
                key if key in nodes else self._joiner.node_name(key): choice for key, choice in copulas.items()
            }
            check_names(self._copula_choice, "node", nodes)
        with progress("Fitting", len(columns) + len(nodes), "part") as self._advance:
            self.tree, self.model = root.shape(), self._portfolio(root)
        del self._advance
        parts: dict[str, Fit] = {**self.margins, **self.copulas}
        self.parameters = {name: fit.parameters for name, fit in parts.items()}
        self.parameter_count = sum(fit.parameter_count for fit in parts.values())
        self.log_likelihood = sum(fit.log_likelihood for fit in parts.values())
        self.doubts += tuple(f"{name}: {doubt}" for name, fit in parts.items() for doubt in fit.doubts)
        if any(not isinstance(choice, Copula) for choice in self._settled[1].values()):
            self.doubts += tuple(self._censoring_doubts())
        self.candidates = (self,)

    def _censoring_doubts(self) -> Iterator[str]:
        """Ranks are right only where every censored loss lies above the known ones."""
        for name, flags in self._censored.items():
            values = self._data[name]
            if np.ndim(flags) and (count := (values[flags == 1] < values[flags == 0].max(initial=-np.inf)).sum()):
                yield (
                    f"{name}: {count:,} of {self.size:,} losses are censored below known ones. The margin allows for "
                    "that, but the copula ranks them as they stand, which tends to understate the dependence."
                )

    def _totals(self) -> FloatArray:
        """The sum of each row of the data."""
        return np.sum(list(self._data.values()), axis=0)

    def verdict(self, levels: Level | Sequence[Level] = (0.99, 0.995), bootstrap: int = 0, rng: Seed = 0) -> Verdict:
        """The data's VaR and ES beside the model's, and the range that samples of their size from it would show.

        Parameters
        ----------
        levels : level or list of levels
            Where to compare.
        bootstrap : int
            With so many refits to resampled rows, the verdict also has the uncertainty of the model's own figures.
        rng : int or numpy.random.Generator
            Draws the samples.

        Returns
        -------
        Verdict
            Says whether the data fall outside that range.

        Raises
        ------
        InputError
            If a level is not in (0, 1).

        Examples
        --------
        >>> import gridagg as ga
        >>> fit = ga.fit_portfolio(ga.Gamma(2).sample(1000, rng=0).reshape(-1, 2), "gamma", "independence")
        >>> fit.verdict([0.9]).passed
        True
        """
        exact, random = (
            [exact_level(level) for level in (levels if isinstance(levels, list | tuple) else [levels])],
            generator(rng),
        )
        refits = (self._refitted(random) for _ in range(read_draws(bootstrap))) if bootstrap else iter(())
        verdict = judged(self.model, self._totals(), self._weights, exact, refits, bootstrap, random)
        names = [name for name, own in self._settled[0].items() if isinstance(own, str) and own in _OWN_TAILS]
        if bootstrap and names and (unseen := unseen_levels(self._totals(), self._weights, exact)):
            warn(
                f"No resample passes the largest loss of {', '.join(names)}, and there are too few rows for level "
                f"{float(min(unseen)):g}. The bootstrap's intervals from there on may be far too low. "
                "Fit a family or a spliced tail."
            )
        is_ranked = any(isinstance(own, str) and own == "uniform" for own in self._settled[0].values())
        return replace(verdict, is_comparable=self._truncation is None and not (is_ranked or self._censored))

    def _refitted(self, rng: np.random.Generator) -> Portfolio | None:
        """With the same tree and families. None if the resampled rows cannot be fitted."""
        rows = rng.integers(self.size, size=self.size)
        flags = {name: own[rows] if np.ndim(own) else own for name, own in self._censored.items()}
        margins, copulas = self._settled
        choices = self._choices._replace(margins=margins, copulas=copulas, tree=self.tree, censored=flags)
        try:
            weights = None if self._weights is None else self._weights[rows]
            return PortfolioFit({name: own[rows] for name, own in self._data.items()}, choices, weights).model
        except InputError:
            return None

    def _portfolio(self, branch: Branch) -> Portfolio:
        if not branch.children:
            return Portfolio(Alone(), {branch.name: self._named(branch.name, self._margin, branch)})
        parts = {
            c.name: self._portfolio(c) if c.children else self._named(c.name, self._margin, c) for c in branch.children
        }
        return Portfolio(self._named(branch.name, self._copula, branch), parts)

    def _named(self, name: str, fit: Any, branch: Branch) -> Any:
        try:
            return (fit(branch), self._advance())[0]
        except InputError as error:
            raise InputError(f"{name}: {error}") from error

    def _margin(self, leaf: Branch) -> Any:
        kept = slice(None) if self._truncation is None else leaf.total > self._truncation
        choice, values = _for(self._margin_choice, leaf.name), leaf.total[kept]
        reason, censored, threshold = (
            "as asked",
            self._censored.get(leaf.name),
            _for(self._choices.threshold, leaf.name),
        )
        if choice is None and censored is None and threshold is None:
            choice, reason = self._plain_margin(values)
        self._settled[0][leaf.name] = choice
        if isinstance(choice, str) and choice in ("histogram", "empirical", "uniform"):
            refuse_threshold(threshold, choice)
            if censored is not None or not len(values):
                raise InputError(f"A {choice} margin needs values above any truncation, none of them censored.")
            self._rows.append([leaf.name, choice, "", reason])
            values = even_sample(values, None if self._weights is None else self._weights[kept])
            if choice == "histogram":
                return self._histogram(values)
            return Empirical(values) if choice == "empirical" else Uniform()
        if not isinstance(choice, str | list | tuple | None | Refit):
            refuse_threshold(threshold, choice)
            self._rows.append([leaf.name, repr(as_law(choice)), "", "given"])
            return choice
        is_signed = isinstance(choice, Refit) or may_be_spliced(choice, threshold)
        losses = read_losses(leaf.total, self._truncation, censored, self._weights, is_signed)
        fit = self.margins[leaf.name] = (
            choice.of(losses) if isinstance(choice, Refit) else fit_losses(losses, choice, threshold)
        )
        self._settled[0][leaf.name] = Refit(fit)
        if not isinstance(choice, Refit) and fit.model._tail_indices[1] <= 1:
            self.doubts += (f"{leaf.name}: the fitted tail has an infinite mean, so ES is infinite.",)
        return fit.model if isinstance(choice, Refit) else self._recorded(leaf.name, fit, reason)

    def _plain_margin(self, values: FloatArray) -> tuple[str | None, str]:
        """Where no family is to be compared."""
        distinct = len(np.unique(values))
        if distinct < _FEW_VALUES:
            return "empirical", "it has few different values"
        if self._grid is not None:
            return "histogram", "it keeps a grid's total exact"
        if values.min() < 0:
            return "spliced" if distinct >= FEWEST_FOR_A_TAIL else "histogram", "it has negative values"
        return None, ""

    def _histogram(self, values: FloatArray) -> Law:
        cells = self._grid if isinstance(self._grid, int) else 1
        if self._level is None:
            return fit_histogram(values, cells)
        return fit_histogram(
            values, 1, data_edges(max(cells, _LEAST_GRADED_BINS), self._level, min(len(values), self.size))
        )

    def _copula(self, branch: Branch) -> Copula:
        choice, (columns, weights) = _for(self._copula_choice, branch.name), self._joiner.reaching(branch.children)
        self._settled[1][branch.name] = choice
        if isinstance(choice, Copula):
            self._rows.append([branch.name, repr(choice), "", "given"])
            return choice
        if isinstance(choice, SameEdges):
            return fit_grid(columns, edges=choice.edges, weights=weights)
        if choice == "grid" or (choice is None and self._grid is not None):
            size: int | Literal["auto"] = "auto" if self._grid is None else self._grid
            reason = (
                "as asked" if size != "auto" else "by cross-validation" if self._level is None else "by its joint tails"
            )
            return self._grid_of(branch.name, fit_grid(columns, size, level=self._level, weights=weights), reason)
        fit = fit_ranks(Ranks(columns, weights), choice, self._method)
        if choice is None and self._method == "likelihood" and fit._ranks.dim == 2:
            if (chosen := by_joint_tail(fit)) is None:
                grid = fit_grid(columns, TAIL_GRID_CELLS, level=TAIL_GRID_LEVEL, weights=weights)
                return self._grid_of(
                    branch.name, grid, f"{fit.family} has the least AIC, but the joint tail rejects it"
                )
            fit = chosen
        self.copulas[branch.name], self._settled[1][branch.name] = fit, fit.family
        return fit.model if isinstance(self._margin_choice, _Settled) else self._recorded(branch.name, fit)

    def _grid_of(self, name: str, grid: GridCopula, reason: str) -> GridCopula:
        level = grid._origin and grid._origin.level
        self._rows.append(
            [name, "grid", f"n = {grid.n}" + (f", graded for {describe(level)}" if level else ""), reason]
        )
        self._settled[1][name] = SameEdges(grid.edges)
        return grid

    def _recorded(self, name: str, fit: Fit, reason: str = "as asked") -> Any:
        if others := fit.candidates[1:]:
            reason = f"least AIC of {len(fit.candidates)}; {others[0].family} is {others[0].aic - fit.aic:.1f} above"
        self._rows.append([name, fit.family, fit, fit.reason or reason])
        return fit.model

    def _standard_errors(self) -> dict[str, Any]:
        return {name: fit.stderr for name, fit in (self.margins | self.copulas).items()}

    def __repr__(self) -> str:
        return f"<fit of a portfolio to {self.size:,} rows: {self.tree}>"

    def _summary(self) -> Summary:
        notes = []
        for join in self._joins:
            rival = max(join.others.items(), key=lambda item: abs(item[1]), default=None)
            beside = f"; next, {' and '.join(rival[0])} at {rival[1]:.3f}" if rival else ""
            notes.append(f"Joined {' and '.join(join.names)}: Kendall's tau {join.tau:.3f}{beside}.")
        notes += [f"{name}: {note}" for name, fit in self.copulas.items() for note in fit.notes]
        rows = [[cell._describe() if isinstance(cell, Fit) else cell for cell in row] for row in self._rows]
        return Summary(
            f"Fitted to {self.size:,} rows", ["Part", "Model", "Parameters (standard errors)", "Why"], rows, notes
        )


def _for(choice: Any, name: str) -> Any:
    return choice.get(name) if isinstance(choice, Mapping) else choice
