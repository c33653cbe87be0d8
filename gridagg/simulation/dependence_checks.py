"""Checks of several columns of losses against the copula that should join them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import float_edges
from gridagg.errors import NoMethodError
from gridagg.measures.exceedances import chance_of
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.probability import Probability
from gridagg.simulation.checks import Check, chernoff_p_value, count_check, table_checks
from gridagg.simulation.law_checks import Column

MAX_PAIRS = 200
_TAILS = np.array([0.01, 0.05, 0.5, 0.95, 0.99])
_WITHIN_BINS = 6


class Binned:
    """A column cut at values of its own, so that the bins' probabilities are right at atoms too.

    A margin that is known to be wrong is cut at its sample's quantiles, so that its fault is not
    blamed on the dependence as well.
    """

    def __init__(self, name: str, column: Column, is_trusted: bool) -> None:
        self.name, self.column, self.is_trusted = name, column, is_trusted
        count = int(np.clip(math.sqrt(column.size / 200), 2, 24))
        levels = np.unique(np.r_[np.arange(1, count) / count, _TAILS].round(9))
        if is_trusted:
            cuts = np.unique(column.law._ppf(np.asarray(levels)))
            edges = column.law._cdf(cuts)
        else:
            cuts = np.unique(np.quantile(column.values, levels, method="inverted_cdf"))
            edges = np.searchsorted(np.sort(column.values), cuts, side="right") / column.size
        inner = (edges > 0) & (edges < 1) & (np.diff(edges, prepend=0) > 0)
        self.edges, self.bins = np.r_[edges[inner], 1.0], np.searchsorted(cuts[inner], column.values)
        self.scores = self.edges - np.diff(self.edges, prepend=0) / 2 - 0.5

    def first_bin_above(self, level: float) -> int:
        return int(np.searchsorted(self.edges, level - 1e-6)) + 1


def chosen_pairs(dim: int) -> list[tuple[int, int]]:
    """All pairs or, past the limit, those that are nearest in the order of the risks."""
    return sorted(combinations(range(dim), 2), key=lambda pair: pair[1] - pair[0])[:MAX_PAIRS]


def dependence_checks(copula: Copula, columns: Sequence[Binned]) -> list[Check]:
    checks = []
    for i, j in chosen_pairs(copula.dim):
        checks += _pair_checks(copula.margin((i, j)), columns[i], columns[j])
    if copula.dim > 2:
        starts = [column.first_bin_above(0.5) for column in columns]
        count = int(np.all([column.bins >= start for column, start in zip(columns, starts, strict=True)], axis=0).sum())
        chance = _all_above(
            copula, tuple(column.edges[start - 1] for column, start in zip(columns, starts, strict=True))
        )
        part = f"dependence of all {copula.dim} of {columns[0].name} to {columns[-1].name}"
        checks.append(count_check(part, "draws with all above their medians", count, len(columns[0].bins), *chance))
    return checks


@lru_cache(maxsize=32)
def _all_above(copula: Copula, levels: tuple[float, ...]) -> tuple[float, float]:
    try:
        return copula.sf(np.array(levels)), 0.0
    except NoMethodError:
        return chance_of(copula, Probability.of([levels]), copula.dim)


@lru_cache(maxsize=2 * MAX_PAIRS)
def _cell_masses(pair: Copula, first: tuple[float, ...], second: tuple[float, ...]) -> FloatArray:
    return np.maximum(pair._cell_masses([Probability.of(first), Probability.of(second)]), 0)


def _pair_checks(pair: Copula, first: Binned, second: Binned) -> list[Check]:
    part, size = f"dependence of {first.name} and {second.name}", len(first.bins)
    chances = _cell_masses(pair, tuple(first.edges), tuple(second.edges))
    counts, products = _counts(first.bins, second.bins, chances.shape), 12 * np.outer(first.scores, second.scores)
    observed = float((products * counts).sum() / size)
    p_value = chernoff_p_value(products.ravel(), chances.ravel(), observed, size)
    checks = [Check(part, "rank correlation of the bins", float((products * chances).sum()), observed, p_value)]
    upper = np.s_[first.first_bin_above(0.95) :, second.first_bin_above(0.95) :]
    lower = np.s_[: first.first_bin_above(0.05), : second.first_bin_above(0.05)]
    for name, corner in (("top", upper), ("bottom", lower)):
        checks.append(
            count_check(
                part, f"draws with both in the {name} 5%", int(counts[corner].sum()), size, float(chances[corner].sum())
            )
        )
    checks += table_checks(part, "joint table", counts, chances)
    if isinstance(pair, GridCopula) and all(c.is_trusted and not len(c.column.law._atoms()) for c in (first, second)):
        places = [
            _within_cell(c.column.uniforms, float_edges(row))
            for c, row in zip((first, second), pair._cell_edges, strict=True)
        ]
        shape = (_WITHIN_BINS, _WITHIN_BINS)
        checks += table_checks(
            part, "places within the cells", _counts(places[0], places[1], shape), np.full(shape, _WITHIN_BINS**-2.0)
        )
    return checks


def _counts(rows: IntArray, columns: IntArray, shape: tuple[int, ...]) -> FloatArray:
    return np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape).astype(float)


def _within_cell(uniforms: FloatArray, edges: FloatArray) -> IntArray:
    return (np.interp(uniforms, edges, np.arange(len(edges))) * _WITHIN_BINS).astype(np.int64) % _WITHIN_BINS
