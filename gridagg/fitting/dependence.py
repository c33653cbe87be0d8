"""What a sample says about dependence before any family is chosen."""

from __future__ import annotations

import math

import numpy as np
import scipy

from gridagg.algebra.rationals import whole_number
from gridagg.errors import InputError
from gridagg.fitting.ranks import Ranks, dominated
from gridagg.fitting.result import Significance, bootstrap_p_value, read_draws
from gridagg.inputs.aliases import Data, Seed
from gridagg.inputs.arrays import generator
from gridagg.inputs.columns import as_columns
from gridagg.laws.estimate import Estimate, enclose
from gridagg.numerics.arrays import IntArray
from gridagg.progress import progress

_LEAST_EXPECTED = 5
"""Rows in each cell, for the chi-squared law to hold."""
_ROUND_OFF = 1e-9
"""A shuffle that equals the data's statistic must count as reaching it."""


def independence_test(data: Data, n: int | None = None, draws: int = 999, rng: Seed = 0) -> Significance:
    """Test whether risks are independent.

    The p-value comes from shuffles of the columns, which is right with ties too. Where every cell of a grid expects
    five rows or more, it comes from the chi-squared law.

    Parameters
    ----------
    data : array, dict of columns or data frame
        One row for each observation, and one column for each risk.
    n : int, optional
        With it, the test is chi-squared on the grid of that size. Without it, it is Cramér-von Mises on the
        empirical copula.
    draws : int
        The number of shuffles.
    rng : int or numpy.random.Generator
        Draws them.

    Returns
    -------
    Significance
        Has `statistic` and `p_value`.

    Raises
    ------
    InputError
        If a value is missing, or there are fewer than two columns.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.independence_test(ga.Gumbel(2).sample(500, rng=0), n=3).p_value < 0.001
    True
    """
    ranks, count, random = Ranks(as_columns(data, least=2)), read_draws(draws), generator(rng)
    table, statistic = ranks.highest, _cramer_von_mises
    if n is not None:
        cells = (ranks.points * whole_number(n, "n", least=2)).astype(np.int64)
        table, statistic = np.column_stack([np.unique(c, return_inverse=True)[1] for c in cells.T]), _chi_squared
        shares = [np.bincount(column) / ranks.size for column in table.T]
        freedom = math.prod(map(len, shares)) - sum(len(share) - 1 for share in shares) - 1
        if freedom and ranks.size * math.prod(share.min() for share in shares) >= _LEAST_EXPECTED:
            return Significance(statistic(table), float(scipy.special.chdtrc(freedom, statistic(table))))
    replicates = []
    with progress("Shuffling", count, "sample") as advance:
        for _ in range(count):
            replicates.append(statistic(random.permuted(table, axis=0)))
            advance()
    return Significance(statistic(table), bootstrap_p_value(statistic(table) - _ROUND_OFF, replicates))


def _cramer_von_mises(ranks: IntArray, /) -> float:
    return float(((dominated(ranks) / len(ranks) - (ranks / len(ranks)).prod(axis=1)) ** 2).sum())


def _chi_squared(cells: IntArray, /) -> float:
    used, counts = np.unique(cells, axis=0, return_counts=True)
    chances = np.prod(
        [(np.bincount(column) / len(cells))[index] for column, index in zip(cells.T, used.T, strict=True)], axis=0
    )
    return float((counts**2 / (len(cells) * chances)).sum() - len(cells))


def empirical_tail_dependence(data: Data, k: int | None = None) -> tuple[Estimate, Estimate]:
    """How often two risks are in their tails together.

    Parameters
    ----------
    data : array, dict of columns or data frame
        Two columns.
    k : int, optional
        The number of rows in a tail; by default, the square root of the number of all.

    Returns
    -------
    lower, upper : Estimate
        The shares that the columns' k lowest, and k highest, rows have in common. The 95% intervals are for that
        share, and not for its limit in the corner, from which it can be far.

    Raises
    ------
    InputError
        If there are not two columns, or k is more than half of the rows.

    Examples
    --------
    >>> import gridagg as ga
    >>> lower, upper = ga.empirical_tail_dependence(ga.Clayton(2).sample(10_000, rng=0))
    >>> lower > 0.6, upper < 0.1
    (True, True)
    """
    ranks = Ranks(as_columns(data, least=2))
    count = math.isqrt(ranks.size) if k is None else whole_number(k, "k")
    if ranks.dim != 2 or count > ranks.size / 2:
        raise InputError("Tail dependence needs two columns, and a k of at most half of the rows.")
    shares = []
    for side in (1, -1):
        # Values that are tied across the threshold are each partly inside.
        columns = side * ranks.highest.T
        limits = np.sort(columns, axis=1)[:, count - 1 : count]
        inside, tied = columns < limits, columns == limits
        common = float((inside + tied * ((count - inside.sum(axis=1)) / tied.sum(axis=1))[:, None]).prod(axis=0).sum())
        low = scipy.special.betaincinv(common, count - common + 1, 0.025) if common else 0
        high = scipy.special.betaincinv(common + 1, count - common, 0.975) if common < count else 1
        shares.append(enclose(common / count, [low, high], "confidence"))
    return shares[0], shares[1]
