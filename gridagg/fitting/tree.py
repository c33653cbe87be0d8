"""From a table of losses to a tree of portfolios (Shams, chapter 5; Dias, Ismail and Zhang, section 3)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Literal, Protocol

import numpy as np

from gridagg.algebra.rationals import rational
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.grading import read_level
from gridagg.copulas.grid.weights.slices import cell_count
from gridagg.display import Summary
from gridagg.errors import InputError, warn
from gridagg.fitting.branches import Joiner, Shape, check_names, node_names
from gridagg.fitting.copula import FitMethod
from gridagg.fitting.losses import are_flags, read_flags, with_one_limit
from gridagg.fitting.parts import Choices, CopulaChoice, MarginChoice, Parts
from gridagg.fitting.result import Fit, read_draws
from gridagg.fitting.verdict import Verdict, judged, unseen_levels
from gridagg.fitting.weights import Weights
from gridagg.inputs.aliases import Data, Level, Number, Numbers, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.columns import as_columns
from gridagg.inputs.levels import exact_levels
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray


class TreeOfNames(Protocol):
    """Nested tuples or lists of the columns' names."""

    def __iter__(self) -> Iterator[str | TreeOfNames]: ...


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

    The tree joins the pair with the greatest absolute Kendall's tau, and goes on with its sum. A part that is left open
    is chosen by AIC, unless the tail rejects that: a margin is then spliced, and a copula a graded grid.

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
    least = None if truncation is None else float(rational(truncation, "The truncation point"))
    if grid is not None and not (isinstance(grid, str) and grid == "auto"):
        grid = cell_count(grid)
    rows, count = Weights(weights, columns.values()), len(next(iter(columns.values())))
    flags = {name: read_flags(own, count, rows.rows) for name, own in (censored or {}).items()}
    choice = Choices(margins, copulas, grid, read_level(level), least, flags, method, threshold)
    fit = PortfolioFit(
        {name: with_one_limit(column[rows.rows]) for name, column in columns.items()}, choice, tree, rows.values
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

    def __init__(
        self, columns: dict[str, FloatArray], choices: Choices, tree: TreeOfNames | None, weights: FloatArray | None
    ) -> None:
        joiner, copulas = Joiner(columns, weights, choices.truncation), choices.copulas
        self._data, self.size, self._weights, self._joins = columns, joiner.size, weights, joiner.joins
        for choice in (choices.margins, choices.censored, choices.threshold):
            check_names(choice, "column", columns)
        is_one_node = choices.grid is not None or (isinstance(copulas, Copula) and copulas.dim == len(columns))
        if tree is None and len(columns) > 1 and is_one_node:
            tree = tuple(columns)
        root = joiner.chosen_tree() if tree is None else joiner.given_tree(tree)
        if sorted(root.columns()) != sorted(columns):
            raise InputError(f"The tree must name each of these columns once: {', '.join(columns)}.")
        if isinstance(copulas, Mapping):
            nodes = node_names(root)
            by_node = {key if key in nodes else joiner.node_name(key): choice for key, choice in copulas.items()}
            check_names(by_node, "node", nodes)
            choices = choices._replace(copulas=by_node)
        self._choices, self._parts = choices, Parts(joiner, choices)
        self.tree: Shape = root.shape()
        self.model = self._parts.portfolio(root)
        self.margins, self.copulas, self.doubts = self._parts.margins, self._parts.copulas, tuple(self._parts.doubts)
        parts: dict[str, Fit] = {**self.margins, **self.copulas}
        self.parameters = {name: fit.parameters for name, fit in parts.items()}
        self.parameter_count = sum(fit.parameter_count for fit in parts.values())
        self.log_likelihood = sum(fit.log_likelihood for fit in parts.values())
        self.doubts += tuple(f"{name}: {doubt}" for name, fit in parts.items() for doubt in fit.doubts)
        if any(not isinstance(choice, Copula) for choice in self._parts.settled_copulas.values()):
            self.doubts += tuple(self._censoring_doubts())
        self.candidates = (self,)

    def _censoring_doubts(self) -> Iterator[str]:
        """Ranks are right only where every censored loss lies above the known ones."""
        for name, flags in self._choices.censored.items():
            values = self._data[name]
            if are_flags(flags) and (count := (values[flags == 1] < values[flags == 0].max(initial=-np.inf)).sum()):
                yield (
                    f"{name}: {count:,} of {self.size:,} losses are censored below known ones. The margin allows for "
                    "that, but the copula ranks them as they stand, which tends to understate the dependence."
                )

    def _totals(self) -> FloatArray:
        """The sum of each row of the data."""
        return np.sum(list(self._data.values()), axis=0)

    def verdict(self, levels: Level | Numbers = (0.99, 0.995), bootstrap: int = 0, rng: Seed = 0) -> Verdict:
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
        exact, random = exact_levels(levels), generator(rng)
        refits = (self._refitted(random) for _ in range(read_draws(bootstrap))) if bootstrap else iter(())
        verdict = judged(self.model, self._totals(), self._weights, exact, refits, bootstrap, random)
        names = self._parts.margins_chosen_as("histogram", "empirical")
        if bootstrap and names and (unseen := unseen_levels(self._totals(), self._weights, exact)):
            warn(
                f"No resample passes the largest loss of {', '.join(names)}, and there are too few rows for level "
                f"{float(min(unseen)):g}. The bootstrap's intervals from there on may be far too low. "
                "Fit a family or a spliced tail."
            )
        is_altered = self._parts.margins_chosen_as("uniform") or self._choices.censored
        return replace(verdict, is_comparable=self._choices.truncation is None and not is_altered)

    def _refitted(self, rng: np.random.Generator) -> Portfolio | None:
        """With the same tree and families. None if the resampled rows cannot be fitted."""
        rows = rng.integers(self.size, size=self.size)
        flags = {name: own[rows] if are_flags(own) else own for name, own in self._choices.censored.items()}
        margins, copulas = self._parts.settled_margins, self._parts.settled_copulas
        choices = self._choices._replace(margins=margins, copulas=copulas, censored=flags)
        columns = {name: own[rows] for name, own in self._data.items()}
        joiner = Joiner(columns, None if self._weights is None else self._weights[rows], choices.truncation)
        try:
            return Parts(joiner, choices).portfolio(joiner.given_tree(self.tree))
        except InputError:
            return None

    def _standard_errors(self) -> dict[str, dict[str, float | FloatArray]]:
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
        rows = [[cell._describe() if isinstance(cell, Fit) else cell for cell in row] for row in self._parts.entries]
        return Summary(
            f"Fitted to {self.size:,} rows", ["Part", "Model", "Parameters (standard errors)", "Why"], rows, notes
        )
