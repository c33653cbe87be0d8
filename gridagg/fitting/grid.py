"""The empirical grid copula of a sample."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import combinations
from math import prod
from typing import Literal

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import to_float
from gridagg.copulas.grid.copula import GridCopula, unchecked_grid
from gridagg.copulas.grid.grading import Origin, Row, given_edges, graded_count, read_level, tail_edges
from gridagg.copulas.grid.weights.base import MAX_EXACT_CELLS, Values, as_floats, each
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.grid.weights.slices import Edges, cell_count, equal_edges, in_cells
from gridagg.copulas.grid.weights.sparse import SparseWeights, merge_cells
from gridagg.errors import InputError
from gridagg.fitting.weights import Weights, evenly
from gridagg.inputs.aliases import Array, Data, Level, Numbers
from gridagg.inputs.columns import as_columns
from gridagg.numerics.arrays import FloatArray, IntArray

_DENSE_CELLS = 100_000
"""A larger grid is kept sparse, and is not chosen unasked."""
_TOP_ROWS = 5
"""With fewer in the top cell, its weights say little but where single rows fell."""
_MOST_GRADED = 64
_LADDER_REACH, _LADDER_STEPS = 4, 7
"""Joint tails are compared from this many times the level's tail down to as many times less."""
_CLEAR_DEPENDENCE, _WITHIN_NOISE = 3.0, 0.25
"""In standard errors of a count: the greatest for independence, and the root mean square for a grid."""
_PLAIN_GROWTH, _GRADED_GROWTH = 1.2, 1.25
"""From one size that is tried to the next. Nearer sizes fit about equally well."""
_MOST_CELLS_PER_ROW = 4
"""A finer grid is mostly empty, and is not tried."""


def fit_grid(
    data: Data,
    n: int | Literal["auto"] = "auto",
    *,
    level: Level | None = None,
    edges: Array | None = None,
    weights: Numbers | None = None,
) -> GridCopula:
    """The exact grid in which each row of the data spreads its 1/N evenly over its box of ranks.

    A tied value takes the whole range of ranks of its ties. So the margins are exactly uniform for any number of rows,
    any n and any ties, and the order of the rows does not matter.

    Parameters
    ----------
    data : array, dict of columns or data frame
        One row for each observation, and one column for each risk.
    n : int or "auto"
        The number of cells along each axis. "auto" chooses it by cross-validation or, with a `level`, as the least
        that reproduces how often the risks are in their tails together.
    level : float, Fraction or str, optional
        The cells shrink towards the tail, so as to resolve this level. The top one keeps at least five rows.
    edges : list, optional
        Edges that rise from 0 to 1: one list for all axes, or one for each.
    weights : list of numbers, optional
        Whole numbers count repeats of a row. Others are relative, and are rounded to about a 100,000th of their sum.

    Returns
    -------
    GridCopula
        With rational weights.

    Raises
    ------
    InputError
        If a value is missing, there are fewer than two columns, or the grid would be too large.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.fit_grid([[1, 10], [2, 30], [3, 20]], 2).weights.tolist()
    [[1/3, 1/6], [1/6, 1/3]]
    """
    columns, target = list(as_columns(data, least=2).values()), read_level(level, edges)
    given = Weights(weights, columns)
    columns = [column[given.rows] for column in columns]
    is_auto, size, copied = isinstance(n, str) and n == "auto", len(columns[0]), evenly(given.values)
    columns = [column[copied] for column in columns]
    sources = np.ones(size) if given.values is None else given.values[copied] / given.values.mean()
    if edges is not None:
        rows = given_edges(None if is_auto else n, edges, len(columns))
    elif target is None:
        rows = equal_edges(_cross_validated_size(columns, sources, size) if is_auto else cell_count(n), len(columns))
    else:
        count = _size_for_the_tail(columns, sources, size, target) if is_auto else graded_count(n)
        rows = (data_edges(count, target, size),) * len(columns)
    grid = _grid(columns, rows)[0]
    grid._origin = Origin("data", target)
    return grid


def data_edges(n: int, level: fmpq, rows: int) -> Row:
    return tail_edges(n, level, least_top=fmpq(_TOP_ROWS, rows))


def _size_for_the_tail(columns: list[FloatArray], sources: FloatArray, rows: int, level: fmpq) -> int:
    """The least n at which each pair passes high levels together as often as in the data, well within the noise.

    The columns hold equal copies of `rows` rows, and `sources` the weight of each copy's row, over the mean weight.
    """
    tail, per_copy = to_float(1 - level), rows / len(sources)
    thinnest = min(max(tail / _LADDER_REACH, _TOP_ROWS / rows), 1 / 2)
    tails = np.geomspace(min(_LADDER_REACH**2 * thinnest, 1 / 2), thinnest, _LADDER_STEPS)
    shares = [_tail_shares(column, tails) for column in columns]
    counts = {(i, j): per_copy * shares[i].T @ shares[j] for i, j in combinations(range(len(columns)), 2)}
    usual = [sources @ own / own.sum(axis=0) for own in shares]

    def misfits(n: int) -> FloatArray:
        edges = data_edges(n, level, rows)
        above, found = 1 - in_cells(1 - tails, edges), []
        for (i, j), seen in counts.items():
            expected = (
                rows * above.T @ as_floats(_grid([columns[i], columns[j]], (edges, edges))[0]._cells.dense()) @ above
            )
            unit = np.minimum.outer(usual[i], usual[j])
            found.append((seen - expected) / np.sqrt(unit * np.maximum(np.maximum(seen, expected), unit)))
        return np.array(found)

    # A few heavy rows can hide dependence in the tails' noise, so with weights the body must show none either.
    is_unclear = np.abs(misfits(1)).max() <= _CLEAR_DEPENDENCE
    if is_unclear and (not np.ptp(sources) or _cross_validated_size(columns, sources, rows) == 1):
        return 1
    errors, n = dict[int, float](), 2
    while n == 2 or (n <= min(rows / _TOP_ROWS, _MOST_GRADED) and n ** min(len(columns), 5) <= _DENSE_CELLS):
        errors[n] = float(np.sqrt((misfits(n) ** 2).mean(axis=(1, 2))).max())
        if errors[n] <= _WITHIN_NOISE:
            break
        n = max(n + 1, round(_GRADED_GROWTH * n))
    return min(errors, key=errors.__getitem__)


def _tail_shares(column: FloatArray, tails: FloatArray) -> FloatArray:
    """For each row and tail, the share of the row's ranks that lies in that tail."""
    _, index, counts = np.unique(column, return_inverse=True, return_counts=True)
    higher = len(column) - np.cumsum(counts)
    return np.clip((tails * len(column) - higher[:, None]) / counts[:, None], 0, 1)[index]


def _cross_validated_size(columns: list[FloatArray], sources: FloatArray, rows: int) -> int:
    """The n whose density has the least squared error, as leaving out one row at a time estimates it (Rudemo)."""
    effective, dim, risks, n = rows / float(sources.mean()), len(columns), {1: -1.0}, 2
    while n**dim <= min(_MOST_CELLS_PER_ROW * rows, _DENSE_CELLS) or (n == 2 and dim <= 16 and rows > 2):
        grid, own_shares = _grid(columns, equal_edges(n, dim))
        squares = float((as_floats(grid._cells.listed()[1]) ** 2).sum()) * n**dim
        own = n**dim * float(np.average(np.prod(own_shares, axis=0), weights=sources))
        # Ranks fix the margins, so the part of a row's own weight that lies in them is no overfitting.
        own -= sum(n * float(np.average(shares, weights=sources)) - 1 for shares in own_shares)
        risks[n] = squares - 2 * (effective * squares - own) / max(effective - 1, 1)
        n = max(n + 1, round(_PLAIN_GROWTH * n))
    return min(risks, key=risks.__getitem__)


def _grid(columns: list[FloatArray], edges: Edges) -> tuple[GridCopula, list[FloatArray]]:
    """The grid, and along each axis the sum of the squares of each row's shares in the cells."""
    classes, spreads = zip(*map(_rank_classes, columns, edges), strict=True)
    indices, counts = _count_rows(classes, [len(spread) for spread in spreads])
    values = each(lambda count: fmpq(int(count), len(columns[0])), counts)
    for axis, spread in enumerate(spreads):
        indices, values = _spread_axis(indices, values, axis, spread)
    sparse = SparseWeights(indices, values, [len(row) - 1 for row in edges])
    small = 1 < prod(sparse.shape) <= _DENSE_CELLS
    squares = [np.array([float(sum(share**2 for share in cell.values())) for cell in spread]) for spread in spreads]
    grid = unchecked_grid(DenseWeights(sparse.dense()) if small else sparse, edges)
    return grid, [square[column] for square, column in zip(squares, classes, strict=True)]


def _rank_classes(column: FloatArray, edges: Row) -> tuple[IntArray, list[dict[int, fmpq]]]:
    """Each row's class, and each class's share in each cell.

    Class i < n holds the values whose ranks lie wholly in cell i. A value whose ranks straddle an
    edge is a class of its own, so there are fewer than 2n classes however many rows there are.
    """
    n, ordered, ranks = len(edges) - 1, np.sort(column), [edge * len(column) for edge in edges]
    at_edges = ordered[[int(rank.floor()) for rank in ranks[1:-1]]]
    values = np.unique(at_edges)
    starts, stops = np.searchsorted(ordered, values, "left"), np.searchsorted(ordered, values, "right")
    spreads = [{i: fmpq(1)} for i in range(n)]
    for start, stop in zip(map(fmpq, starts.tolist()), map(fmpq, stops.tolist()), strict=True):
        cells = range(bisect_right(ranks, start) - 1, bisect_left(ranks, stop))
        spreads.append({i: (min(stop, ranks[i + 1]) - max(start, ranks[i])) / (stop - start) for i in cells})
    passed = np.searchsorted(at_edges, column, "left")
    on_edge = np.append(at_edges, np.inf)[passed] == column
    passed[on_edge] = n + np.searchsorted(values, column[on_edge])
    return passed, spreads


def _count_rows(classes: tuple[IntArray, ...], sizes: list[int]) -> tuple[IntArray, IntArray]:
    if prod(sizes) >= 2**62 or len(sizes) > 32:
        return merge_cells(np.stack(classes, axis=1), np.ones(len(classes[0]), dtype=np.int64))
    codes, counts = np.unique(np.ravel_multi_index(classes, sizes), return_counts=True)
    return np.stack(np.unravel_index(codes, sizes), axis=1), counts


def _spread_axis(
    indices: IntArray, values: Values, axis: int, spreads: list[dict[int, fmpq]]
) -> tuple[IntArray, Values]:
    """Replace the classes along `axis` by the cells over which they spread."""
    lengths = np.array([len(spread) for spread in spreads])
    repeats = lengths[indices[:, axis]]
    if repeats.sum() > MAX_EXACT_CELLS:
        raise InputError(
            f"The fitted grid would have more than {MAX_EXACT_CELLS:,} cells with weight, which is the limit. "
            "Use a smaller n or fewer columns."
        )
    rows = np.repeat(np.arange(len(indices)), repeats)
    within = np.arange(len(rows)) - (np.cumsum(repeats) - repeats)[rows]
    chosen = (np.cumsum(lengths) - lengths)[indices[rows, axis]] + within
    cells = np.array([cell for spread in spreads for cell in spread])
    shares = np.array([share for spread in spreads for share in spread.values()], dtype=object)
    indices, values, split = indices[rows], values[rows], repeats[rows] > 1
    indices[:, axis] = cells[chosen]
    values[split] *= shares[chosen[split]]
    return merge_cells(indices, values)
