"""Choosing the method for a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from fractions import Fraction
from functools import partial
from typing import Literal, TypeAlias, get_args

import sympy

from gridagg.aggregation.bracket.law import BracketLaw, require_bracket
from gridagg.aggregation.exact.grids import boxes, exact_total
from gridagg.aggregation.exact.outcomes import DiscreteTotal
from gridagg.aggregation.exact.segments import exact_law
from gridagg.aggregation.exact.symbolic import has_curves, symbolic_law
from gridagg.aggregation.goal import Goal
from gridagg.aggregation.methods import build_engine, known_total
from gridagg.aggregation.numerical.law import NumericalLaw
from gridagg.aggregation.total import TreeLaw
from gridagg.aggregation.tree import Node, each_once, plain_tree
from gridagg.algebra.regions import Region
from gridagg.copulas.monotone import Alone
from gridagg.errors import NoMethodError, unknown_name
from gridagg.inputs.parameters import needs_numbers, symbols_in
from gridagg.laws.accuracy import ROUND_OFF_CEILING, Accuracy
from gridagg.laws.base import Law
from gridagg.laws.exact.float_weights import FloatWeightLaw
from gridagg.laws.exact.parametric import ParametricLaw
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.exact.weighted import WeightedSplines
from gridagg.laws.floating import FloatLaw
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.lines import Line
from gridagg.models.portfolio import Model, Portfolio, as_portfolio, read_risk
from gridagg.models.resolution import display_note
from gridagg.models.step_density import StepDensity
from gridagg.progress import clocked

MethodName: TypeAlias = Literal["auto", "exact", "bracket", "symbolic"]
REQUESTS: tuple[MethodName, ...] = get_args(MethodName)
_CLOSED_FORM_RTOL = 1e-11
"""For the floats of a closed form, whose own formulas cancel in the tails."""


@clocked
def aggregate(model: Model, method: MethodName = "auto", rtol: float | None = None) -> Law:
    r"""The law of a model's total.

    No method swaps a copula for its grid, and the same call always gives the same figure. Under a grid with n equal
    cells a side, uniform risks have the cdf below. There, p_k is the weight of the cells whose indices sum to k, and
    F_d is Laplace's cdf of the sum of d independent uniforms.

    .. math:: F(x) = \sum_k p_k\, F_d(n x - k)

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        A copula stands for uniform risks, and a single law is its own total.
    method : {"auto", "exact", "bracket", "symbolic"}
        "auto" is exact where that is possible, and otherwise numerical. "exact" refuses instead. "bracket" gives VaR
        and ES guaranteed bounds. "symbolic" gives closed forms for two risks.
    rtol : float, optional
        The relative error of each figure. It is pursued for up to half a minute or so, and a figure that misses it
        warns. Without it, a figure has six digits where they are cheap, and otherwise what a second or two gives;
        it warns if its interval is wider than 1%.

    Returns
    -------
    Law
        Its figures are computed when they are asked for. Its `nodes` has the law of each branch of a tree.

    Raises
    ------
    InputError
        If the model, the method or `rtol` is not valid.
    NoMethodError
        If the method does not serve this model.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, Lemma 2.3 and Theorem 2.5.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.aggregate(ga.Independence()).value_at_risk(0.99)
    2 - sqrt(2)/10
    >>> var = ga.aggregate(ga.Portfolio(ga.Gumbel(2), [ga.Lomax(2), ga.LogNormal(0, 1)])).value_at_risk(0.995)
    >>> round(var, 4), var.kind
    (25.1517, 'estimate')
    """
    if method not in REQUESTS:
        raise unknown_name("method", method, REQUESTS)
    goal = Goal.of(rtol)
    if isinstance(model, StepDensity):
        try:
            law = exact_total(model._cells, list(map(boxes, model._cell_edges)), sympy.Tuple())
            return _as_asked(law, method, goal)
        except NoMethodError:
            if method in ("exact", "symbolic"):
                raise
    portfolio = as_portfolio(model)
    if portfolio.dim == 1 and not portfolio.free_symbols:
        if isinstance(branch := read_risk(portfolio.margins[0], "The model"), Portfolio):
            return aggregate(branch._times(portfolio.exposures[0]), method, rtol)
        law = _single(branch, portfolio.exposures[0], method, rtol)
    else:
        law = _formula_law(portfolio, method, goal) or _total(plain_tree(portfolio, _branch_law), method, goal)
    law._is_lenient = rtol is None
    law.nodes, law.note = _Branches(portfolio, method, rtol), display_note(model)
    law._source = None if isinstance(law, PiecewiseLaw | ParametricLaw) or law.free_symbols else portfolio
    return law


def _single(risk: Law, exposure: Fraction, method: MethodName, rtol: float | None) -> Law:
    """A new object, which may be given its own tolerance."""
    goal, is_line = Goal.of(rtol), isinstance(risk, Line)
    law = scaled(risk._computed(rtol) if isinstance(risk, Line) else copy(risk), exposure)
    if method == "auto" or isinstance(law, PiecewiseLaw):
        return _as_asked(law, method, goal)
    if method == "bracket":
        if not law._is_computed and law._accuracy.greatest_error <= ROUND_OFF_CEILING:
            return _as_asked(law, method, goal)
        leaf = scaled(risk, exposure)
        return BracketLaw(Node(Alone(), (leaf,)), [leaf], goal.rtol, law)
    if law._segments() is not None or (method == "exact" and not is_line):
        return exact_law(Alone(), [law])
    if method == "exact" or law._parts(Region()) is None:
        raise NoMethodError(f"{risk!r} has no {'exact' if method == 'exact' else 'closed'} form. Use method='auto'.")
    return symbolic_law(Portfolio(Alone(), [risk], [exposure]), [risk], lambda: law)


def _formula_law(portfolio: Portfolio, method: MethodName, goal: Goal) -> Law | None:
    """For symbols and for closed forms. None where the exact engine or a numerical method serves."""
    if not portfolio.free_symbols and method != "symbolic":
        return None
    for margin in portfolio.margins:
        if isinstance(margin, Portfolio):
            margin._require_numbers()
    if method == "bracket":
        portfolio._require_numbers()
    tree = None if symbols_in([portfolio.margins, portfolio.exposures]) else plain_tree(portfolio, _branch_law)
    with suppress(NoMethodError):
        if tree:
            return _as_asked(exact_law(tree.copula, tree.children), method, goal)
    laws = [aggregate(margin) if isinstance(margin, Portfolio) else margin for margin in portfolio.margins]
    if method != "symbolic" and any(has_curves(law, Region.where(portfolio.conditions)) for law in laws):
        raise NoMethodError(
            f"{needs_numbers('This model', portfolio.free_symbols)} Or ask for a closed form with method='symbolic'."
        )
    numerical = partial(_computed, tree, Goal.of(_CLOSED_FORM_RTOL)) if tree and not portfolio.free_symbols else None
    return _as_asked(symbolic_law(portfolio, laws, numerical), method, goal)


def _known_law(node: Node) -> Law | None:
    laws = [child for child in node.children if isinstance(child, Law)]
    if len(laws) < node.copula.dim:
        node.copula._require_numbers()
        return None
    return known_total(node.copula, laws)


def _branch_law(node: Node) -> Law | None:
    law = _known_law(node)
    if isinstance(law, WeightedSplines):
        node.copula._require_numbers()
    return law


def _total(node: Node, method: MethodName, goal: Goal) -> Law:
    if method == "exact":
        return _as_asked(exact_law(node.copula, node.children), method, goal)
    if (law := _known_law(node)) is None:
        return _computed(node, goal, is_bracket=method == "bracket")
    if isinstance(law, DiscreteTotal) and node.copula.dim == 2:
        law._sharper = _computed(node, goal)
    return _as_asked(law, method, goal)


def _computed(node: Node, goal: Goal, is_bracket: bool = False) -> TreeLaw:
    branches = each_once(lambda child: child if isinstance(child, Law) else _computed(child, goal), node.children)
    smooth = NumericalLaw(node, branches, goal.rtol, build_engine, goal.budget)
    if not is_bracket:
        return smooth
    require_bracket(node)
    return BracketLaw(node, branches, goal.rtol, smooth)


def _as_asked(law: Law, method: MethodName, goal: Goal) -> Law:
    """A law that is known up to round-off is its own bracket."""
    if method == "bracket" and isinstance(law, PiecewiseLaw | WeightedSplines):
        law = FloatWeightLaw(law._numeric if isinstance(law, WeightedSplines) else law, Accuracy("bound"))
    elif method == "bracket" and isinstance(law, FloatLaw) and law._accuracy.greatest_error <= ROUND_OFF_CEILING:
        law._claims_bounds = True
    law.rtol = goal.rtol
    return law


class _Branches(Mapping[str, Law]):
    """The total of each portfolio inside a tree, before its exposure, computed when first asked for."""

    def __init__(self, portfolio: Portfolio, method: MethodName, rtol: float | None) -> None:
        self._method, self._rtol = method, rtol
        self._portfolios, self._laws = dict(_paths(portfolio)), dict[str, Law]()

    def __getitem__(self, path: str) -> Law:
        if path not in self._laws:
            self._laws[path] = aggregate(self._portfolios[path], self._method, self._rtol)
        return self._laws[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self._portfolios)

    def __len__(self) -> int:
        return len(self._portfolios)

    def __repr__(self) -> str:
        return f"<laws of the branches {list(self)}>"


def _paths(portfolio: Portfolio, prefix: str = "") -> Iterator[tuple[str, Portfolio]]:
    for name, margin in zip(portfolio.names, portfolio.margins, strict=True):
        if isinstance(margin, Portfolio):
            yield prefix + name, margin
            yield from _paths(margin, f"{prefix}{name}/")
