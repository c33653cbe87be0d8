"""Worst and best VaR and ES over all copulas, from the margins alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.tree import each_once
from gridagg.algebra.rationals import whole_number
from gridagg.bounds.rearrangement.algorithm import rearranged_enclosure
from gridagg.bounds.rearrangement.discrete import closed_on_atoms
from gridagg.bounds.rearrangement.shortfall import attained_shortfall, least_shortfall
from gridagg.bounds.rearrangement.tails import Enclosure, Tails
from gridagg.bounds.rearrangement.two_risks import two_risk_enclosure
from gridagg.copulas.monotone import Countermonotone
from gridagg.errors import InputError, NoMethodError, unknown_name, warn
from gridagg.inputs.aliases import HasArray, Level, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.levels import exact_level, read_rtol
from gridagg.laws.accuracy import kind_of_bounds, weakest
from gridagg.laws.base import Law, LawLike
from gridagg.laws.estimate import WIDE, Estimate, as_estimate, enclose, sum_of
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.threads import side_by_side
from gridagg.progress import clocked

MAX_ENTRIES = 50_000_000
_MOST_REFINED = 2_000_000
_OVERSHOOT, _MOST_GROWTH, _STALLED = 1.3, 8, 0.8
"""The cells grow by what should meet `rtol`, times the first, up to the second; unless that left the third's share."""
_PAIR_RTOL = 1e-9
_NEGLIGIBLE = 1e-9
"""Beside the margins' own sizes. A figure of 0 has no relative width, and this much is no cause for a warning."""


class VarRange(NamedTuple):
    """The extremes of VaR or ES over all copulas, from `rearrangement_bounds`.

    Attributes
    ----------
    worst, best : Estimate
        One end of each interval is attained by some copula, and the other is a dual bound that none can pass.

    Examples
    --------
    >>> import gridagg as ga
    >>> die = ga.Discrete(range(1, 7), ["1/6"] * 6)
    >>> worst, best = ga.rearrangement_bounds([die] * 3, 0.5)
    >>> print(worst, best)
    14 6
    """

    worst: Estimate
    best: Estimate


@clocked
def rearrangement_bounds(
    margins: Sequence[LawLike] | Mapping[str, LawLike] | HasArray,
    level: Level,
    points: int = 10_000,
    rng: Seed = 0,
    *,
    measure: Literal["var", "es"] = "var",
    rtol: float | None = None,
) -> VarRange:
    """The worst and the best VaR or ES that any copula gives these margins, each inside a proved interval.

    Two risks have sharp formulas, and the worst ES is that of comonotone risks. Otherwise each margin is cut into
    cells, which are rearranged. Discrete margins with few partial sums get the exact VaR.

    Parameters
    ----------
    margins : list, or dict by name
        Two or more laws or scipy distributions.
    level : float, Fraction or str
        Strictly between 0 and 1.
    points : int
        The number of cells of each margin, or with `rtol` the number to start from.
    rng : int or numpy.random.Generator
        Draws the first arrangement.
    measure : {"var", "es"}
        The figure to bound.
    rtol : float, optional
        The cells are made finer until each interval is within this share of its figure, or no longer narrows.

    Returns
    -------
    VarRange
        Has `worst` and `best`.

    Raises
    ------
    InputError
        If there are fewer than two margins, or over 50 million cells in all.

    Warns
    -----
    GridaggWarning
        If an interval is wider than `rtol`, or without that than 1%.

    Examples
    --------
    >>> import gridagg as ga
    >>> worst = ga.rearrangement_bounds([ga.Lomax(2)] * 8, 0.99).worst
    >>> round(worst.lower, 1), round(worst.upper, 1)
    (141.6, 141.7)
    """
    given = list(margins.values() if isinstance(margins, Mapping) else margins) if np.iterable(margins) else []
    count, exact = whole_number(points, "points", least=2), exact_level(level)
    if len(given) < 2 or len(given) * count > MAX_ENTRIES:
        raise InputError(f"Give a list of two or more margins, with margins times points at most {MAX_ENTRIES:,}.")
    if not isinstance(measure, str) or measure.lower() not in ("var", "es"):
        raise unknown_name("measure", measure, ["var", "es"])
    tolerance = None if rtol is None else read_rtol(rtol)
    read = {id(margin): as_law(margin, f"Margin {k}") for k, margin in enumerate(given, 1)}
    laws, is_var = [read[id(margin)] for margin in given], measure.lower() == "var"
    streams = map(generator, generator(rng).integers(2**63, size=2).tolist())
    searches = [partial(_var if is_var else _es, laws, exact, *side) for side in zip((1, -1), streams, strict=True)]
    # The work is nearly all sorting, which numpy does without the interpreter lock.
    refined = quietly(partial(_refined, laws=laws, count=count, rtol=tolerance))
    found = side_by_side(refined, searches) if is_var and len(laws) > 2 else list(map(refined, searches))
    for name, (figure, used) in zip(VarRange._fields, found, strict=True):
        if _is_wide(figure, laws, tolerance or WIDE):
            advice = f"Raising points from {used:,}, or giving rtol, may narrow that."
            warn(
                f"The {name} {'VaR' if is_var else 'ES'} over all copulas is only known to lie between "
                f"{figure.lower:.9g} and {figure.upper:.9g}. "
                + (advice if tolerance is None else f"That misses rtol={tolerance:g}, with {used:,} points.")
            )
    return VarRange(*(figure for figure, _ in found))


def _refined(
    search: Callable[[int], Estimate], laws: Sequence[Law], count: int, rtol: float | None
) -> tuple[Estimate, int]:
    """Widths fall about as 1 / count, until the dual's own gap is all that is left."""
    figure, most = search(count), min(MAX_ENTRIES // len(laws), _MOST_REFINED)
    while rtol and _is_wide(figure, laws, rtol) and count < most:
        width, before = figure.upper - figure.lower, count
        count = min(int(count * np.clip(_OVERSHOOT * width / max(rtol * abs(figure), 1e-300), 2, _MOST_GROWTH)), most)
        finer = search(count)
        lower, upper = max(figure.lower, finer.lower), min(figure.upper, finer.upper)
        figure = enclose(min(max(float(finer), lower), upper), [lower, upper], finer.kind)
        if count >= _MOST_GROWTH * before and upper - lower > _STALLED * width and width < math.inf:
            break
    return figure, count


def _var(laws: Sequence[Law], level: fmpq, sign: int, rng: np.random.Generator, count: int) -> Estimate:
    tails = Tails(laws, level, sign)
    found = two_risk_enclosure(tails, count) if len(laws) == 2 else rearranged_enclosure(tails, count, rng)
    return _figure(tails, closed_on_atoms(tails, found))


def _es(laws: Sequence[Law], level: fmpq, sign: int, rng: np.random.Generator, count: int) -> Estimate:
    comonotone = sum_of(each_once(lambda law: law._expected_shortfall(level), laws))
    if sign > 0:
        return comonotone
    if min(law._tail_indices[0] for law in laws) <= 1:
        raise NoMethodError("The best ES is not bounded here for a margin whose gains have an infinite mean. Use VaR.")
    if math.isinf(comonotone):
        return comonotone
    if len(laws) == 2:
        return as_estimate(aggregate(Portfolio(Countermonotone(), laws), rtol=_PAIR_RTOL)._expected_shortfall(level))
    attained, guess = attained_shortfall(laws, level, count, rng)
    ends = least_shortfall(laws, level), min(attained, comonotone.upper)
    kind = weakest([kind_of_bounds(law._accuracy for law in laws), comonotone.kind])
    return enclose(min(max(guess, ends[0]), ends[1]), ends, kind)


def _figure(tails: Tails, found: Enclosure) -> Estimate:
    attained, value, dual = (tails.sign * part + 0.0 for part in found)
    return enclose(value, [attained, dual], kind_of_bounds(law._accuracy for law in tails.distinct))


def _is_wide(figure: Estimate, laws: Sequence[Law], rtol: float) -> bool:
    width = figure.upper - figure.lower
    if not width > rtol * abs(figure):
        return width == math.inf
    sizes = each_once(lambda law: float(np.abs(law._quantiles(Probability.of([0.25, 0.75]))).max()), laws)
    return width > _NEGLIGIBLE * sum(sizes)
