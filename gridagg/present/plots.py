"""One function for every picture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from types import UnionType
from typing import Literal, TypeAlias, get_args

import numpy as np
import sympy
from matplotlib.axes import Axes

from gridagg.aggregation.dispatch import aggregate
from gridagg.bounds.envelope import BoundFormula
from gridagg.bounds.family import GridFamily
from gridagg.bounds.optimise import Bound
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import InputError, unknown_name
from gridagg.fitting.copula import CopulaFit
from gridagg.fitting.margin_fit import MarginFit
from gridagg.fitting.ranks import dominated
from gridagg.fitting.result import Fit
from gridagg.fitting.tree import PortfolioFit
from gridagg.inputs.aliases import Level, Numbers
from gridagg.inputs.parameters import needs_numbers, symbols_in
from gridagg.laws.base import Law
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.measures.allocation.shares import Allocation, allocation
from gridagg.models.portfolio import JointModel, Model, Portfolio, as_portfolio
from gridagg.models.step_density import StepDensity
from gridagg.present import formula_plots, law_plots, model_plots, share_plots, tail_plots
from gridagg.present.comparison import computed_law
from gridagg.present.figures import MEASURES, level_text
from gridagg.simulation.run import Simulation
from gridagg.simulation.validation import Validation

PictureKind: TypeAlias = Literal[
    "heatmap", "scatter", "scatter_matrix", "tree", "density", "cdf", "var", "es", "qq", "shares", "threshold"
]
KINDS: tuple[PictureKind, ...] = get_args(PictureKind)
Computed: TypeAlias = Bound | BoundFormula | Allocation | Simulation | Fit | Validation
Drawable: TypeAlias = Model | GridFamily | Computed | Sequence[Model | Simulation] | Mapping[str, Model | Simulation]
_PICTURE_RTOL = 1e-4
SIZE = (6.8, 4.4)
_MEASURE_NAMES = {"var": "VaR", "es": "ES"}
_DEFAULT_KINDS: tuple[tuple[type | UnionType, PictureKind], ...] = (
    (GridCopula | StepDensity | Bound, "heatmap"),
    (Copula, "scatter"),
    (Portfolio, "tree"),
    (GridFamily, "var"),
    (Fit | Validation, "qq"),
    (Mapping | list | tuple, "cdf"),
    (object, "density"),
)


def plot(
    thing: Drawable,
    ax: Axes | None = None,
    *,
    kind: PictureKind | None = None,
    level: Level = 0.99,
    levels: Numbers | None = None,
    band: GridFamily | None = None,
    pair: Sequence[int] = (0, 1),
    span: Numbers | None = None,
) -> Axes:
    """Draw a model, a law or a result. The colours are safe for colour-blind readers.

    Parameters
    ----------
    thing : model, family, result, or a list or dict of laws or models
        What to draw.
    ax : matplotlib.axes.Axes, optional
        Where. Without it, pyplot makes a new figure.
    kind : str, optional
        Each thing has a default.

        - "heatmap", "scatter", "scatter_matrix": a copula, or that of a model or a bound.
        - "tree": a portfolio.
        - "density", "cdf": a law, a model's total, a simulation, or several of those.
        - "var", "es": against the level; or against the one symbol of a law. For a family, from best to worst.
        - "shares": an allocation, or that of a model's ES.
        - "qq": a fit or a validation.
        - "threshold": the shape of a fit's generalised Pareto tail, against where that starts.
    level : float, Fraction or str
        That of the VaR and the tail in a density, of shares, and of a figure against a symbol.
    levels : list of levels, optional
        Where "var" and "es" are computed.
    band : GridFamily, optional
        Its range is drawn behind "var" or "es".
    pair : (int, int)
        The risks in a heatmap or a scatter.
    span : (low, high), optional
        The range of a symbol.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Raises
    ------
    InputError
        If the thing has no picture of this kind.

    Examples
    --------
    >>> import gridagg as ga
    >>> from matplotlib.figure import Figure
    >>> ax = ga.plot(ga.example("windstorm"), Figure().add_subplot(), kind="density", level=0.9)
    >>> ax.get_ylabel()
    'Density'
    """
    if isinstance(thing, Portfolio) and thing.dim == 1 and not thing.free_symbols:
        thing = _law(thing)
    if kind is None and isinstance(thing, Allocation):
        kind = "shares"
    if kind is None and (isinstance(thing, BoundFormula) or (symbols_in(thing) and not isinstance(thing, Portfolio))):
        kind = "var"
    if kind is None:
        kind = "var" if band else next(kind for types, kind in _DEFAULT_KINDS if isinstance(thing, types))
    if kind not in KINDS:
        raise unknown_name("kind of picture", kind, KINDS)
    # pyplot starts a window system, which only a caller who gave no axes wants.
    ax = ax or import_module("matplotlib.pyplot").subplots(figsize=SIZE, layout="constrained")[1]
    if isinstance(thing, BoundFormula):
        conditions = [thing.level > 0, thing.level < 1]
        formula_plots.against_symbol(ax, {"": thing.value}, conditions, f"{thing.sense.title()} VaR", span)
    elif kind == "threshold":
        tail_plots.shapes(ax, thing)
    elif kind == "shares":
        share_plots.shares(ax, thing if isinstance(thing, Allocation) else allocation(as_portfolio(thing), level))
    elif kind in ("var", "es") and symbols_in(thing):
        laws, name = _laws(thing), _MEASURE_NAMES[kind]
        formulas = {key: sympy.S(MEASURES[name](law, level)) for key, law in laws.items()}
        conditions = [condition for law in laws.values() for condition in law.conditions]
        formula_plots.against_symbol(ax, formulas, conditions, f"{name} at {level_text(level)}", span)
    elif kind != "tree" and (symbols := symbols_in(thing)):
        raise needs_numbers(f"A {kind} picture of this", symbols)
    elif kind in ("heatmap", "scatter", "scatter_matrix", "tree"):
        _draw_model(ax, thing.model if isinstance(thing, Bound | Fit) else thing, kind, pair)
    elif kind == "qq":
        _draw_quantiles(ax, thing)
    elif kind == "density" and isinstance(thing, Mapping | list | tuple):
        law_plots.densities(ax, _laws(thing))
    elif kind == "density":
        law_plots.density(ax, _law(thing), level)
    elif kind == "cdf":
        law_plots.cdfs(ax, _laws(thing))
    else:
        laws, band = (
            (_laws({"Independent": thing.independent}), thing)
            if isinstance(thing, GridFamily)
            else (_laws(thing), band)
        )
        law_plots.against_level(ax, laws, _MEASURE_NAMES[kind], levels, band)
    return ax


def _law(thing: object) -> Law:
    if isinstance(thing, Bound | Fit | Simulation):
        return thing.total if isinstance(thing, Simulation) else _law(thing.model)
    if not isinstance(thing, JointModel):
        return as_law(thing, "The thing to plot")
    return aggregate(thing, "symbolic", _PICTURE_RTOL) if symbols_in(thing) else computed_law(thing, _PICTURE_RTOL)


def _laws(things: object) -> dict[str, Law]:
    if isinstance(things, list | tuple):
        things = {f"Law {k}": thing for k, thing in enumerate(things, 1)}
    laws = (
        {str(name): _law(thing) for name, thing in things.items()}
        if isinstance(things, Mapping)
        else {"Total": _law(things)}
    )
    if not laws:
        raise InputError("There is nothing to plot; give at least one law or model.")
    return laws


def _draw_model(ax: Axes, model: object, kind: str, pair: Sequence[int]) -> None:
    portfolio = as_portfolio(model)
    if portfolio.dim == 1:
        raise InputError(f"A {kind} picture is of two or more risks. For one, use kind='density' or 'cdf'.")
    if kind == "tree":
        model_plots.tree(ax, portfolio)
        return
    if kind == "scatter_matrix":
        model_plots.scatter_matrix(ax, portfolio.copula, portfolio.names)
        return
    copula = portfolio.copula.margin(pair)
    if copula.dim != 2:
        raise InputError(f"pair is {pair!r}; give two risks, counted from 0.")
    first, second = (portfolio.names[k] if portfolio._is_named else f"Risk {k + 1}" for k in pair)
    if kind == "scatter":
        model_plots.scatter(ax, copula, (first, second))
    elif isinstance(model, StepDensity):
        model_plots.heat_map(
            ax, model._cells.marginal(pair), tuple(model._cell_edges[k] for k in pair), (first, second), False
        )
    else:
        grid = copula if isinstance(copula, GridCopula) else copula.to_grid(60)
        model_plots.heat_map(ax, grid._cells, grid._cell_edges, (first, second), True)


def _draw_quantiles(ax: Axes, thing: object) -> None:
    if isinstance(thing, Validation):
        law_plots.quantile_plot(
            ax, thing._total.values, thing._total.law.ppf, ("The model's quantile", "The sample's quantile")
        )
    elif isinstance(thing, MarginFit):
        values, quantiles, ranks = thing._plotting_positions()
        law_plots.quantile_plot(
            ax, values, quantiles, (f"Quantile of the fitted {thing.family}", "Observed loss"), ranks
        )
    elif isinstance(thing, CopulaFit):
        # The empirical copula at each row, against the same in a sample from the fit: Kendall's distribution.
        simulated = [thing._ranks.like(thing.model.sample(thing.size, seed)) for seed in range(1 + 5000 // thing.size)]
        expected = np.concatenate([dominated(ranks.highest) for ranks in simulated]) / thing.size
        names = f"Quantile of C(U) under the fitted {thing.family}", "Quantile of C(U) in the data"
        law_plots.quantile_plot(
            ax, dominated(thing._ranks.highest) / thing.size, lambda u: np.quantile(expected, u), names
        )
    elif isinstance(thing, PortfolioFit):
        law = computed_law(thing.model, rtol=1e-3)
        law_plots.quantile_plot(ax, thing._totals(), law.ppf, ("Quantile of the model's total", "Observed total"))
    else:
        raise InputError("A Q-Q plot is of a fit or of a validation.")
