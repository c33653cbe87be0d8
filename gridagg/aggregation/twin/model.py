"""From any model with finite means to a neighbour whose total is exact."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.tree import each_pair_once
from gridagg.aggregation.twin.histogram import histogram_of, twin_histogram
from gridagg.algebra.rationals import rational, short_decimal
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula, unchecked_grid
from gridagg.copulas.grid.grading import DEPTH, Origin, Row, graded_count, read_level, tail_edges, two_sided_edges
from gridagg.copulas.grid.weights.balancing import to_decimals
from gridagg.copulas.grid.weights.slices import equal_edges
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.copulas.monotone import Comonotone
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Level
from gridagg.laws.base import Law
from gridagg.laws.margins.histogram import Discrete, Histogram, Uniform
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.numerics.probability import Probability
from gridagg.progress import clocked

MAX_CELLS = 32**4
_MAX_BINS = 2000
_BRANCH_RTOL = 1e-4
_BOUNDED_DEPTHS, _HEAVY_DEPTH = (0.01, 0.1), 300
"""Chosen on a dozen hedged models. A bounded tail needs little, and least if it lowers the total."""
_SHORT_TAIL_LOGITS, _SHORT_TAIL = (3.5, 9.0), 0.1
_FEW_RISKS, _MOST_PAIRS, _USUAL_CELLS = 3, 200, 32
_LONGEST_STEP = 1 / 8
"""Of a typical risk's spread. A coarser lattice would lose the risks' bodies."""
_FEW_TERMS = 100_000
_LATTICE_POINTS = 40_000
"""Over the whole range of many independent risks, whose bins must end on one lattice for their sums to be few."""


@clocked
def discretise(model: Model, n: int, level: Level | None = None) -> Portfolio:
    """The exact twin of a model: a grid with rational weights, over histograms that keep each margin's mean.

    Its total is exact, so it can be derived, bounded and taught from. With a `level`, its VaR and ES there approach
    the model's as ``1 / n**2``. Without one, those in the tail can be far off for any n that is practical.

    What is exact already stays: a rational grid, a co- or countermonotone copula, and short exact margins. A branch of
    a tree becomes the histogram of its total.

    Parameters
    ----------
    model : Portfolio, Copula, StepDensity or law
        Every risk must have a finite mean.
    n : int
        The number of cells along each axis, and about that of the bins of each margin.
    level : float, Fraction or str, optional
        Cells and bins shrink towards the tail, so as to resolve this level. Where some risks offset others, they
        shrink towards both tails. Without it they are equal.

    Returns
    -------
    Portfolio
        With the model's names and exposures.

    Raises
    ------
    InputError
        If a risk has no finite mean, the model holds a symbol, or the grid would have over ``32**4`` cells.

    Examples
    --------
    >>> import gridagg as ga
    >>> twin = ga.discretise(ga.Portfolio(ga.Gumbel(2), [ga.Lomax(2.5)] * 2), 32, level=0.995)
    >>> ga.aggregate(twin).mean()
    4/3
    """
    portfolio, target, count = as_portfolio(model), read_level(level), graded_count(n)
    portfolio._require_numbers()
    for name, (law, exposure) in portfolio.leaves().items():
        if min(law._tail_indices) <= 1 and exposure:
            raise InputError(
                f"{name} has no finite mean, so no histogram can keep it. Discretise only the copula, with "
                "to_grid(n, level=...), or with --grid N alone."
            )
    _check_size(portfolio.copula, count)
    laws = each_pair_once(_law, portfolio.margins, [e == 0 for e in portfolio.exposures])
    edges = _edges(portfolio, laws, count, target)
    margins = each_pair_once(_margin, laws, edges)
    if portfolio.copula._is_independence and math.prod(len(m._segments() or ()) + 1 for m in margins) > _FEW_TERMS:
        units = _units(margins, portfolio.exposures)
        margins = each_pair_once(lambda law, key: _margin(law, *key), laws, list(zip(edges, units, strict=True)))
    named = dict(zip(portfolio.names, margins, strict=True)) if portfolio._is_named else margins
    return Portfolio(_grid(portfolio.copula, edges, target), named, portfolio.exposures)


def _check_size(copula: Copula, n: int) -> None:
    if n > _MAX_BINS:
        raise InputError(f"n is {n:,}; a twin may have at most {_MAX_BINS:,} cells along an axis.")
    is_kept = copula._is_independence or isinstance(copula, GridCopula) or copula._falling_axes() is not None
    if not is_kept and n**copula.dim > MAX_CELLS:
        most = int(MAX_CELLS ** (1 / copula.dim) + 1e-9)
        raise NoMethodError(
            f"An exact twin of {copula.dim} dependent risks is too large with n = {n}. "
            + (f"Use n = {most} or less, or join" if most > 1 else "Join")
            + " the risks in a tree of smaller portfolios."
        )


def _edges(portfolio: Portfolio, laws: Sequence[Law], n: int, level: fmpq | None) -> list[Row]:
    """A high total comes from every risk's own worst tail, unless some risks offset others."""
    if level is None:
        return list(equal_edges(n, portfolio.dim))
    # Of many risks, any one can make the total high, and so each does it more rarely.
    level = 1 - (1 - level) * min(fmpq(_FEW_RISKS, portfolio.dim), fmpq(1))
    copula, exposures, upper = portfolio.copula, portfolio.exposures, tail_edges(n, level)
    if min(exposures) >= 0 and (copula._rises_together or (all(_is_short(law, 0) for law in laws) and _agrees(copula))):
        return [upper] * len(laws)
    if copula._is_independence or (copula._rises_together and max(exposures) <= 0):
        lower = tuple(1 - edge for edge in reversed(upper))
        return [upper if exposure >= 0 else lower for exposure in exposures]
    depths = [(_depth(law, 0, e < 0), _depth(law, 1, e > 0)) for law, e in zip(laws, exposures, strict=True)]
    deeper = 1 - (1 - level) * min(fmpq(_USUAL_CELLS, n) ** 2, fmpq(1))
    rows = {pair: two_sided_edges(n, deeper, pair) for pair in depths}
    return [rows[pair] for pair in depths]


def _agrees(copula: Copula) -> bool:
    """Whether every pair is above its medians together at least as often as if independent."""
    pairs = list(combinations(range(copula.dim), 2))
    return len(pairs) <= _MOST_PAIRS and all(copula.margin(pair).cdf([0.5, 0.5]) >= 0.25 for pair in pairs)


def _is_short(law: Law, side: int) -> bool:
    """Whether the losses hardly move within this tail."""
    near, far = law._quantiles(Probability.from_logit((2 * side - 1) * np.array(_SHORT_TAIL_LOGITS)))
    return bool(abs(far - near) <= _SHORT_TAIL * law._spread)


def _depth(law: Law, side: int, is_adverse: bool) -> float:
    """How far beyond the level one tail is followed. Heavy tails that offset each other do so far out."""
    if _is_short(law, side):
        return _BOUNDED_DEPTHS[is_adverse]
    return _HEAVY_DEPTH if math.isfinite(law._tail_indices[side]) else DEPTH


def _law(margin: Law | Portfolio, is_unused: bool) -> Law:
    if isinstance(margin, Law):
        return Discrete([0], [1]) if is_unused and min(margin._tail_indices) <= 1 else margin
    if is_unused:
        return Discrete([0], [1])
    law = aggregate(margin, rtol=_BRANCH_RTOL)
    return aggregate(margin) if law._is_sampled else law


def _margin(law: Law, edges: Row, unit: fmpq | None = None) -> Law:
    segments = law._segments()
    if (
        segments is None
        or len(segments) > 2 * len(edges)
        or (unit and any((e / unit).q > 1 for s in segments for e in s[:2]))
    ):
        return twin_histogram(law, law._moment(1), edges, unit)
    return law if isinstance(law, Histogram | Uniform | Discrete) else histogram_of(segments)


def _units(margins: Sequence[Law], exposures: Sequence[Fraction]) -> list[fmpq]:
    """For each risk, the step that its exposure turns into one common step."""
    sizes = [abs(rational(exposure)) or fmpq(1) for exposure in exposures]
    width = sum(float(size) * float(m.support()[1] - m.support()[0]) for m, size in zip(margins, sizes, strict=True))
    step = short_decimal(width / _LATTICE_POINTS, width / _LATTICE_POINTS / 3)
    if float(step) > _LONGEST_STEP * np.mean([float(size) * m._spread for m, size in zip(margins, sizes, strict=True)]):
        raise NoMethodError(
            f"An exact twin of {len(margins)} independent risks with such long tails is too large. "
            "Join them in a tree of smaller portfolios."
        )
    return [step / size for size in sizes]


def _grid(copula: Copula, edges: Sequence[Row], level: fmpq | None) -> Copula:
    if isinstance(copula, GridCopula) and copula._cells.kind == "rational":
        return copula
    if (falling := copula._falling_axes()) is not None:
        return Comonotone(copula.dim).flip(falling) if copula.dim > 1 else copula
    if copula._is_independence:
        whole = SparseWeights(np.zeros((1, copula.dim), dtype=int), np.array([fmpq(1)], dtype=object), [1] * copula.dim)
        return unchecked_grid(whole, equal_edges(1, copula.dim))
    grid = copula if isinstance(copula, GridCopula) else copula.to_grid(edges=edges)
    twin = unchecked_grid(to_decimals(grid._cells, grid._cell_edges), grid._cell_edges)
    twin._origin = grid._origin if grid is copula else Origin("copula", level, is_twin=True)
    return twin
