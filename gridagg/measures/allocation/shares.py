"""The shares of a total's ES or VaR, by the best route that the model allows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Literal

import numpy as np
import sympy
from flint import fmpq

from gridagg.aggregation.dispatch import REQUESTS, MethodName, aggregate
from gridagg.aggregation.goal import Goal
from gridagg.algebra.rationals import binary_rational, describe, shorten, to_fraction, to_sympy
from gridagg.caching import cached_property
from gridagg.display import Summarised, Summary
from gridagg.errors import InputError, NoMethodError, unknown_name, warn
from gridagg.inputs.aliases import Level
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import ROUND_OFF, weakest
from gridagg.laws.base import Law, formulas_for
from gridagg.laws.estimate import Estimate, Figure, as_estimate, sum_of
from gridagg.laws.exact.float_weights import FloatWeightLaw
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.floating import level_tails
from gridagg.measures.allocation import closed
from gridagg.measures.allocation.exact import partial_means, worked_shares
from gridagg.measures.allocation.formulas import share_formulas
from gridagg.measures.allocation.question import Question, Shares
from gridagg.measures.allocation.sampled import by_sampling
from gridagg.measures.allocation.slopes import by_slopes
from gridagg.measures.risks import times_exposure
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.numerics.arrays import quietly
from gridagg.progress import clocked

Measure = Literal["es", "var"]
_MEASURES = ("es", "var")
_CLOSED_ROUTES = (
    ("symmetry", closed.by_symmetry),
    ("each risk's own figure", closed.of_comonotone_risks),
    ("the risks' means", closed.at_the_least_total),
    ("linear regression on the total", closed.of_elliptical_risks),
    ("a sum over all outcomes", closed.over_all_outcomes),
)
_SAMPLING_REACHES = 1e-4
"""Shares that are within this of the total's figure would gain nothing from a sample."""
_MISPLACED = 4
"""Weight that is misplaced enters both parts of a mean's ratio, on losses that differ by up to twice a risk's size."""
_UNASKED_RTOL = 1e-5
"""Of the total's figure. Shares are noisier than their sum, so their sixth digit is seldom cheap."""


class Allocation(Summarised, Mapping[str, Figure]):
    """A mapping from each leaf's name to its share, from `allocation`. It prints as a table.

    Attributes
    ----------
    total : Estimate or sympy expression
        The total's figure, which the shares add up to.
    measure : {"es", "var"}
        Which figure that is.
    level : Fraction or sympy.Symbol
        Its level.
    model : model
        As it was given.
    method : str
        How the shares were computed.

    Examples
    --------
    >>> import gridagg as ga
    >>> model = ga.Portfolio(ga.Independence(), {"Fire": ga.Uniform(0, 1), "Storm": ga.Uniform(0, 2)})
    >>> shares = ga.allocation(model, 0.5)
    >>> shares["Fire"], shares.standalone["Fire"], shares.benefits["Fire"], shares.total
    (7/12, 3/4, 1/6, 49/24)
    """

    def __init__(
        self,
        model: Model,
        level: Fraction | sympy.Expr,
        measure: Measure,
        total: Figure,
        shares: Sequence[Figure],
        method: str,
    ) -> None:
        self.model, self.level, self.measure, self.total, self.method = model, level, measure, total, method
        self._shares = dict(zip(as_portfolio(model).leaves(), shares, strict=True))

    def __getitem__(self, name: str) -> Figure:
        return self._shares[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shares)

    def __len__(self) -> int:
        return len(self._shares)

    @cached_property
    def branches(self) -> dict[str, Figure]:
        """The share of each portfolio inside a tree, by its path."""
        return dict(_branch_sums(as_portfolio(self.model), list(self.values())))

    @cached_property
    def standalone(self) -> dict[str, Figure]:
        """Each leaf's own figure, with its exposure."""
        is_formula = bool(symbols_in(list(self.values())))
        leaves = as_portfolio(self.model).leaves().items()
        laws = {
            key: times_exposure(formulas_for(law) if is_formula and not law.is_exact else law, e)
            for key, (law, e) in leaves
        }
        return {key: _figure(law, self.measure, self.level) for key, law in laws.items()}

    @cached_property
    def benefits(self) -> dict[str, Figure]:
        """Each leaf's own figure less its share."""
        return {name: _total([self.standalone[name], _negated(share)]) for name, share in self.items()}

    def __repr__(self) -> str:
        shares = ", ".join(f"{name}: {_text(share)}" for name, share in self.items())
        return f"<shares of {self._title}: {shorten(shares, 200)}>"

    @property
    def _title(self) -> str:
        level = self.level if symbols_in(self.level) else f"{float(self.level):.15g}"
        return f"{'VaR' if self.measure == 'var' else 'ES'} at {level}"

    def _summary(self) -> Summary:
        columns = self.standalone, self, self.benefits
        rows = [[name, *(_text(column[name]) for column in columns)] for name in self]
        rows += [[f"Branch {path}", "", _text(share), ""] for path, share in self.branches.items()]
        alone = _total(list(self.standalone.values()))
        rows.append(["Total", _text(alone), _text(self.total), _text(_total([alone, _negated(self.total)]))])
        header = ["Risk", "Stand-alone", "Share", "Diversification benefit"]
        errors = [share.error for share in self.values() if isinstance(share, Estimate)]
        notes = [f"Method: {self.method}." + (f" No share is off by more than {max(errors):.1e}." if errors else "")]
        return Summary(f"Shares of {self._title}", header, rows, notes)


@clocked
def allocation(
    model: Model,
    level: Level,
    measure: Literal["es", "var"] = "es",
    method: MethodName = "auto",
    rtol: float | None = None,
) -> Allocation:
    r"""Each risk's Euler share of the total's ES or VaR.

    With v the VaR, the share of VaR is ``E[X | S = v]``. That of ES is the mean of X over the tail, which takes of an
    atom at v only what it lacks:

    .. math:: \frac{E[X;\, S > v] + (F(v) - u)\, E[X \mid S = v]}{1 - u}

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        Its leaves get the shares. A reinsured branch is one leaf.
    level : float, Fraction, str or sympy.Symbol
        Strictly between 0 and 1.
    measure : {"es", "var"}
        The figure to share out.
    method : {"auto", "exact", "bracket", "symbolic"}
        As in `aggregate`. "bracket" guarantees only shares that are exact anyway.
    rtol : float, optional
        The error that each share may have, relative to the total's figure. Unset, the aim is 1e-5.

    Returns
    -------
    Allocation
        The shares are exact wherever the total is, formulas with symbols, and else estimates.

    Raises
    ------
    InputError
        If ES is infinite.
    NoMethodError
        If the method gives no shares for this model.

    Examples
    --------
    >>> import gridagg as ga
    >>> model = ga.Portfolio(ga.Independence(), {"Fire": ga.Uniform(0, 1), "Storm": ga.Uniform(0, 2)})
    >>> dict(ga.allocation(model, 0.5))
    {'Fire': 7/12, 'Storm': 35/24}
    """
    if not isinstance(measure, str) or (name := measure.lower()) not in _MEASURES:
        raise unknown_name("measure", measure, _MEASURES)
    if method not in REQUESTS:
        raise unknown_name("method", method, REQUESTS)
    law = aggregate(model, "auto" if method == "bracket" else method, rtol)
    return allocate(model, law, level, name, rtol, is_bracket=method == "bracket")


def allocate(
    model: Model, law: Law, level: Level, measure: str, rtol: float | None = None, is_bracket: bool = False
) -> Allocation:
    """For a `law` that is already known to be the model's total."""
    portfolio, is_var = as_portfolio(model), measure == "var"
    name: Measure = "var" if is_var else "es"
    exact: fmpq | sympy.Expr = level if symbols_in(level) else exact_level(level)
    if is_bracket and not isinstance(law, PiecewiseLaw):
        raise NoMethodError("A bracket gives no guarantee for shares. Use method='auto', which gives them intervals.")
    total = _figure(law, name, exact)
    if total == math.inf:
        raise InputError(
            "ES is infinite, since a risk has an infinite mean, and so it has no shares. Use measure='var'."
        )
    shares: Sequence[Figure] | None = None
    if portfolio.dim == 1 == len(portfolio.leaves()):
        shares, route = [total], "the risk's own figure"
    elif symbols_in(level) or (law.is_exact and not isinstance(law, PiecewiseLaw)):
        shares, route = share_formulas(portfolio, to_sympy(exact), is_var), "exact"
    elif isinstance(law, PiecewiseLaw | FloatWeightLaw):
        with suppress(*[NoMethodError] * (not is_bracket)):
            shares, route = _of_spline(portfolio, law, exact, is_var), law.method
    if shares is None:
        route, shares = _estimated(Question.of(portfolio, law, exact, is_var, total), rtol)
        _vouch(shares, law, total, f"{'VaR' if is_var else 'ES'} at {describe(exact)}")
    if is_bracket:
        total, shares = as_estimate(total), list(map(as_estimate, shares))
    return Allocation(model, exact if symbols_in(level) else to_fraction(exact), name, total, shares, route)


def _figure(law: Law, measure: Measure, level: Level) -> Figure:
    return law.value_at_risk(level) if measure == "var" else law.expected_shortfall(level)


def _of_spline(portfolio: Portfolio, law: PiecewiseLaw | FloatWeightLaw, level: fmpq, is_var: bool) -> list[Figure]:
    core, parts = law._exact if isinstance(law, FloatWeightLaw) else law, partial_means(portfolio)

    def at(place: fmpq) -> list[Figure]:
        return [found.of_var if is_var else found.of_es for found in worked_shares(core, parts, place)]

    if law is core:
        return at(level)
    # The weights' error moves the level, and shifts weight between the cells that make up the figure.
    p = level_tails(level)
    doubt = float(law._accuracy.error(p)[0])
    step = min(binary_rational(doubt), level / 2, (1 - level) / 2)
    values, *others = (np.array(at(level + k * step), dtype=float) for k in (0, -1, 1))
    on_atom = float(core.mass(float(core._value_at_risk(level))))
    sizes = np.array(
        [abs(float(e)) * np.abs(np.array(m.support(), dtype=float)).max() for m, e in portfolio.leaves().values()]
    )
    errors = sizes * (_MISPLACED * doubt / min(float(p.nearer[0]), on_atom or 1) + ROUND_OFF)
    errors += 0 if on_atom and is_var else np.abs(np.array(others) - values).max(axis=0)
    return [
        Estimate._around(value, error, "estimate")
        for value, error in zip(values.tolist(), errors.tolist(), strict=True)
    ]


@quietly
def _estimated(question: Question, rtol: float | None) -> tuple[str, list[Estimate]]:
    goal = Goal.of(rtol) if rtol else Goal.of(None)._replace(rtol=_UNASKED_RTOL)
    tried: list[tuple[str, Shares]] = []
    for name, route in (*_CLOSED_ROUTES, ("slopes in the exposures", lambda q: by_slopes(q, goal.budget))):
        if (found := route(question)) is not None:
            tried.append((name, found))
            break
    if not tried or not tried[0][1][1].max() <= max(_SAMPLING_REACHES * abs(question.figure), question.figure.error):
        tried.append(("scrambled Sobol points", by_sampling(question, goal)))
    name, (values, errors) = min(tried, key=lambda pair: np.nan_to_num(pair[1][1].max(), nan=np.inf))
    # What the shares miss of the total's figure goes to those that are least sure.
    sizes = np.nan_to_num(errors, nan=1e300, posinf=1e300) + 1e-300
    moved = (question.figure - math.fsum(values)) * (sizes / sizes.sum())
    kind = weakest(["estimate", question.figure.kind])
    errors = errors + np.abs(moved) + ROUND_OFF * np.abs(values)
    return name, [
        Estimate._around(*pair, kind) for pair in zip((values + moved).tolist(), errors.tolist(), strict=True)
    ]


def _vouch(shares: Sequence[Estimate], law: Law, total: Figure, name: str) -> None:
    worst = max(share.error for share in shares)
    if not worst <= law._figure_rtol * max(abs(float(total)), law._zero_scale(), *map(abs, shares)):
        warn(
            f"The shares of {name} could not be computed to {law._figure_rtol:g} of it. One may be off by {worst:.2g}."
        )


def _branch_sums(portfolio: Portfolio, shares: list[Figure], prefix: str = "") -> Iterator[tuple[str, Figure]]:
    for name, margin in zip(portfolio.names, portfolio.margins, strict=True):
        size = len(margin.leaves()) if isinstance(margin, Portfolio) else 1
        own, shares = shares[:size], shares[size:]
        if isinstance(margin, Portfolio):
            yield prefix + name, _total(own)
            yield from _branch_sums(margin, own, f"{prefix}{name}/")


def _total(figures: list[Figure]) -> Figure:
    return sum_of(figures) if any(isinstance(figure, Estimate) for figure in figures) else sympy.Add(*figures)


def _negated(figure: Figure) -> Figure:
    return Estimate(-figure, -figure.upper, -figure.lower, figure.kind) if isinstance(figure, Estimate) else -figure


def _text(figure: Figure) -> str:
    if isinstance(figure, Estimate):
        return figure._text(9)
    return shorten(str(figure), 60) if symbols_in(figure) else f"{float(figure):.9g}"
