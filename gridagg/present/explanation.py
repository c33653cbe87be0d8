"""Choosing the steps that explain a model or a bound."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import sympy
from flint import fmpq

from gridagg.aggregation.dispatch import MethodName, aggregate
from gridagg.aggregation.exact.grids import boxes, common_lattice, cut_into_cells
from gridagg.algebra.boxes import Axis
from gridagg.algebra.patience import limited
from gridagg.algebra.rationals import rational, to_sympy
from gridagg.algebra.regions import Region
from gridagg.algebra.splines import LatticeSpline
from gridagg.bounds.envelope import BoundFormula
from gridagg.bounds.optimise import Bound
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Weights
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Level
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.base import Law
from gridagg.laws.exact.closed_form import ClosedFormLaw
from gridagg.laws.exact.float_weights import FloatWeightLaw
from gridagg.laws.exact.parametric import ParametricLaw
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.exact.weighted import SHORTENING_SHARE, WeightedSplines
from gridagg.laws.margins.wrapped import scaled
from gridagg.measures.allocation.shares import Allocation
from gridagg.models.lines import Reinsured
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.models.resolution import resolution_note
from gridagg.models.step_density import StepDensity
from gridagg.present.bound_steps import bound_steps, envelope_steps
from gridagg.present.box_steps import box_steps, rounded_outcome_steps
from gridagg.present.case_steps import case_steps, whole_theorem_step
from gridagg.present.closed_form_steps import closed_form_steps
from gridagg.present.derivation import Derivation
from gridagg.present.exact_steps import MOST_PIECES, LevelSteps, laplace_step, pieces_step
from gridagg.present.figures import level_text
from gridagg.present.line_steps import after_layer_step, line_steps
from gridagg.present.model_steps import diagonal_step, grid_of, model_step, number, weights_step
from gridagg.present.numerical_steps import numerical_steps
from gridagg.present.plain_steps import in_diagonal_sums, plain_steps, sum_names
from gridagg.present.share_steps import MOST_RISKS, exact_share_step, listed_share_step
from gridagg.present.steps import Step

_ExactLevel: TypeAlias = fmpq | sympy.Expr
_MOST_PIECES_SHARED = 2000
_HEDGED = "This is the grid of the risks times their exposures: a negative exposure reverses its risk's cells."


def explain(
    model: Model | Bound | BoundFormula | Allocation,
    level: Level | None = None,
    method: MethodName = "auto",
    rtol: float | None = None,
) -> Derivation:
    """The worked derivation of a model's VaR and ES, of a bound, or of shares.

    Every formula is taken from the computed law. A numerical total explains its method and its error.

    Parameters
    ----------
    model : model, Bound, BoundFormula or Allocation
        What to derive.
    level : float, Fraction, str or sympy.Symbol, optional
        A model needs one. A bound or an allocation has its own.
    method : {"auto", "exact", "bracket", "symbolic"}
        As in `aggregate`.
    rtol : float, optional
        As in `aggregate`.

    Returns
    -------
    Derivation
        As text, Markdown, LaTeX or HTML.

    Raises
    ------
    InputError
        If the level is missing, or is not that of the bound or the shares.
    NoMethodError
        If the method does not serve this model.

    Examples
    --------
    >>> import gridagg as ga
    >>> "VaR = 19/10 = 1.9" in ga.explain(ga.example("windstorm"), 0.99).text()
    True
    """
    if isinstance(model, BoundFormula):
        return Derivation(f"The {model.sense} VaR as a formula in the level", envelope_steps(model))
    if isinstance(model, Allocation):
        exact = model.level if symbols_in(model.level) else rational(model.level)
        if level is not None and (level if symbols_in(level) else exact_level(level)) != exact:
            raise InputError(f"These shares are at level {model.level}; leave the level out.")
        return derive(model.model, aggregate(model.model, method, rtol), exact, model)
    if isinstance(model, Bound):
        proof = model.certificate
        if level is not None and exact_level(level) != rational(proof.level):
            raise InputError(f"This bound is at level {level_text(proof.level)}; leave the level out.")
        return Derivation(f"The {proof.sense} {proof.measure} at level {level_text(proof.level)}", bound_steps(proof))
    exact = level if symbols_in(level) else exact_level(level)
    return derive(model, aggregate(model, method, rtol), exact)


def derive(model: Model, law: Law, level: _ExactLevel, shares: Allocation | None = None) -> Derivation:
    """For a `law` that is already known to be the model's total."""
    steps = [] if isinstance(model, StepDensity) else [model_step(as_portfolio(model))]
    if any(symbol.name == "x" for symbol in symbols_in([law, level])):
        raise InputError("A derivation writes x for the loss, and this model has a symbol x too. Rename that symbol.")
    core = law._exact if isinstance(law, FloatWeightLaw) else law
    if symbols_in(level) and not law.is_exact:
        raise InputError("This total is computed in floats, so its level must be a number. Try method='symbolic'.")
    portfolio = as_portfolio(model)
    if portfolio.dim == 1 and isinstance(core, PiecewiseLaw):
        steps += _single_steps(portfolio, core, level)
    elif isinstance(core, PiecewiseLaw | ParametricLaw):
        steps += line_steps(portfolio) + _exact_steps(model, core, level)
    elif isinstance(law, ClosedFormLaw):
        steps += line_steps(portfolio) + closed_form_steps(portfolio, law, to_sympy(level))
    else:
        steps += line_steps(portfolio) + rounded_outcome_steps(portfolio, law) + numerical_steps(law, level)
    if isinstance(law, PiecewiseLaw) and portfolio.dim > 1 and not symbols_in(level):
        if shares is not None or _has_quick_shares(portfolio, law):
            with suppress(NoMethodError):
                steps.append(exact_share_step(portfolio, law, level, shares.measure if shares else "es"))
    elif shares is not None:
        steps.append(listed_share_step(shares))
    notes = [None if symbols_in(level) else resolution_note(model, level)]
    if not law.is_exact and core is not law:
        notes.append(f"The figures are floats, and VaR is known to within {law.value_at_risk(level).error:.1e}.")
    steps += [Step("What the figures hold for", list(filter(None, notes)))] * any(notes)
    return Derivation(f"VaR and ES at level {level if symbols_in(level) else level_text(level)}", steps)


def _has_quick_shares(portfolio: Portfolio, law: PiecewiseLaw) -> bool:
    return len(portfolio.leaves()) <= MOST_RISKS and law._spline.last <= _MOST_PIECES_SHARED


def _single_steps(portfolio: Portfolio, law: PiecewiseLaw, level: _ExactLevel) -> list[Step]:
    """The work before a layer, then the layer, and the level on what that leaves."""
    steps, risk = [], portfolio.margins[0]
    if isinstance(risk, Reinsured) and portfolio.exposures == (1,):
        inner, layer = risk._folded()
        if isinstance(inner, Portfolio) and isinstance(gross := aggregate(inner), PiecewiseLaw):
            steps = line_steps(inner) + _exact_steps(inner, gross, level, with_level=False)
        steps.append(after_layer_step(layer))
    if symbols_in(level):
        return steps + case_steps(law, [(law._formulas, Region())], to_sympy(level))
    return steps + _level_steps(LevelSteps(law, level))


def _level_steps(at_level: LevelSteps, with_level: bool = True) -> list[Step]:
    pieces = [pieces_step(at_level.law._formulas)] if at_level.is_small and at_level.spline.degree else []
    return pieces + (at_level.steps() if with_level else [])


def _exact_steps(
    model: Model, law: PiecewiseLaw | ParametricLaw, level: _ExactLevel, with_level: bool = True
) -> list[Step]:
    cells, axes = _cells_and_axes(model)
    steps = [weights_step(cells, not isinstance(model, StepDensity))] if cells and max(cells.shape) > 1 else []
    if steps and axes and isinstance(model, Portfolio) and min(model.exposures) < 0:
        steps = [Step(steps[0].title, [_HEDGED, *steps[0].parts])]
    lattice = common_lattice(axes) if axes else None
    at_level = LevelSteps(law, level) if isinstance(law, PiecewiseLaw) and not symbols_in(level) else None
    is_long = isinstance(law, WeightedSplines) and law._is_long
    cases = [] if at_level or is_long else law._cases if isinstance(law, ParametricLaw) else [(law._formulas, Region())]
    named = None
    # Irrational weights that were rounded for a bracket give a sum of splines, whose pieces need not be the lattice's.
    has_lattice_pieces = at_level is None or isinstance(at_level.spline, LatticeSpline)
    if cells and axes and lattice and max(lattice[1]) == 1 and has_lattice_pieces:
        sums, origin = list(map(number, cells.index_sums(lattice[1]))), sum(axis[0][0].low for axis in axes)
        shown = at_level.sums_shown(lattice[0], origin, len(sums)) if at_level else range(min(len(sums), MOST_PIECES))
        steps += [diagonal_step(cells, sums, shown)] * (len(sums) > 1) + [laplace_step(cells.dim)]
        step = at_level.theorem_step if at_level else partial(whole_theorem_step, cells.dim)
        steps.append(step(sum_names(sums) if is_long else sums, lattice[0], origin))
        named = in_diagonal_sums(sums, cells.dim, lattice[0], origin) if is_long else None
    else:
        steps += box_steps(as_portfolio(model), [region for _, region in cases] or [Region()], law)
    if isinstance(law, WeightedSplines):
        with suppress(NoMethodError), limited(SHORTENING_SHARE):
            if not is_long:
                return steps + case_steps(law, cases, to_sympy(level))
        return steps + plain_steps(law._plain, named or law._plain, to_sympy(level))
    if at_level is None:
        return steps + (case_steps(law, cases, to_sympy(level)) if with_level else [])
    return steps + _level_steps(at_level, with_level)


def _cells_and_axes(model: Model) -> tuple[Weights | None, list[Axis] | None]:
    """The weights and each risk's segments within each cell, if the model is one grid over plain margins."""
    if isinstance(model, StepDensity):
        return model._cells, list(map(boxes, model._cell_edges))
    portfolio = as_portfolio(model)
    grid = grid_of(portfolio)
    if grid is None or not all(isinstance(margin, Law) for margin in portfolio.margins):
        return None, None
    if symbols_in([portfolio.margins, portfolio.exposures]):
        return grid._cells, None
    flipped = grid.flip([k for k, exposure in enumerate(portfolio.exposures) if exposure < 0])
    assert isinstance(flipped, GridCopula)
    segments: list[Any] = [scaled(law, exposure)._segments() for law, exposure in portfolio.leaves().values()]
    return flipped._cells, list(map(cut_into_cells, segments, flipped._cell_edges))
