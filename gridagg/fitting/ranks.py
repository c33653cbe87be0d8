"""Pseudo-observations, and the empirical copula."""

from collections.abc import Sequence

import numpy as np
import scipy

from gridagg.errors import InputError
from gridagg.fitting.weights import evenly, worth
from gridagg.numerics.arrays import FloatArray, IntArray, blocks

_HEAVY_TIES, _PILE, _LEAST_PILE = 0.005, 0.02, 10
"""Ties are heavy if two values are equal with this chance, or if that share and number of them are."""
_NARROW = 0.001
"""An interval of ranks this short is as good as its middle."""


class Ranks:
    """The columns of a sample, by their ranks alone. `weights` are relative, and are scaled to its effective size."""

    def __init__(self, columns: dict[str, FloatArray], weights: FloatArray | None = None) -> None:
        self.names, self.size, self.dim = list(columns), len(next(iter(columns.values()))), len(columns)
        bounds = [_rank_bounds(column) for column in columns.values()]
        self.lowest, self.highest = (np.column_stack(side) for side in zip(*bounds, strict=True))
        """For each value, how many in its column are smaller, and how many are no larger."""
        self._ties = self.highest - self.lowest
        for name, ties in zip(self.names, self._ties[0], strict=True):
            if ties == self.size or self.size < 3:
                raise InputError(
                    f"Column {name!r} must have three or more values, not all the same, to show any dependence."
                )
        self.weights = None if weights is None else weights * worth(weights)
        low, high = self.lowest.astype(float), self.highest.astype(float)
        if weights is not None:
            for k in range(self.dim):
                sums = np.cumsum(np.bincount(self.highest[:, k], weights * self.size / weights.sum()))
                low[:, k], high[:, k] = sums[self.lowest[:, k]], sums[self.highest[:, k]]
        self.points = ((low + high + 1) / 2) / (self.size + 1)
        """Average ranks over N + 1."""
        is_heavy = (self._ties - 1).mean(axis=0) / (self.size - 1) > _HEAVY_TIES
        is_heavy = (is_heavy & (self._ties.max(axis=0) > 2)) | (
            self._ties.max(axis=0) >= max(_PILE * self.size, _LEAST_PILE)
        )
        self.is_tied = is_heavy & (high - low > max(_NARROW * self.size, weights is None))
        """Which values stand for their whole interval of ranks, which runs from `lows` to `highs`."""
        # Weighted rows may be a short table of shares, which no correction for their number suits.
        half = 0.5 * (weights is None)
        self.lows = np.where(self.is_tied, np.where(self.lowest, (low + half) / (self.size + 2 * half), 0), self.points)
        self.highs = np.where(
            self.is_tied, np.where(self.highest < self.size, (high + half) / (self.size + 2 * half), 1), self.points
        )

    @property
    def shares(self) -> FloatArray:
        return np.ones(self.size) if self.weights is None else self.weights

    @property
    def effective_size(self) -> int:
        return round(self.shares.sum())

    def tied_names(self) -> str:
        return " and ".join(
            f"{name} ({ties.max() / self.size:.0%} of its values are equal)"
            for name, ties, is_tied in zip(self.names, self._ties.T, self.is_tied.T, strict=True)
            if is_tied.any()
        )

    def pair(self, axes: Sequence[int]) -> "Ranks":
        return Ranks({self.names[k]: self.highest[:, k].astype(float) for k in axes}, self.weights)

    def tau(self, pair: Sequence[int] = (0, 1)) -> float:
        """Kendall's tau-b."""
        return float(scipy.stats.kendalltau(*self.highest[evenly(self.weights)][:, list(pair)].T).statistic)

    def like(self, sample: FloatArray) -> "Ranks":
        """The ranks of `sample`, given this sample's own pattern of ties (Kojadinovic)."""
        tied = np.empty(sample.shape)
        np.put_along_axis(tied, np.argsort(sample, axis=0), np.sort(self.highest, axis=0), axis=0)
        return Ranks(dict(zip(self.names, tied.T, strict=True)))


def _rank_bounds(column: FloatArray) -> tuple[IntArray, IntArray]:
    _, index, counts = np.unique(column, return_inverse=True, return_counts=True)
    running = np.cumsum(counts)
    return (running - counts)[index], running[index]


def dominated(ranks: IntArray) -> IntArray:
    """For each row, how many rows are no larger in every column."""
    size = len(ranks)
    if ranks.shape[1] > 2:
        counts = np.empty(size, dtype=np.int64)
        for rows in blocks(size, size):
            counts[rows] = np.logical_and.reduce([column <= column[rows, None] for column in ranks.T]).sum(axis=1)
        return counts
    # In the order of the first column, count as a merge sort would: each block against the one before it.
    order = np.lexsort(ranks.T[::-1])
    second, position, counts, span = (
        ranks[order, 1],
        np.arange(size),
        np.ones(size, dtype=np.int64),
        int(ranks.max()) + 1,
    )
    for level in range(size.bit_length()):
        pair, is_later = position >> (level + 1), (position >> level) & 1 == 1
        keys = pair * span + second
        counts[is_later] += np.searchsorted(np.sort(keys[~is_later]), keys[is_later], side="right") - (
            pair[is_later] << level
        )
    rows = ranks[order, 0] * span + second
    result = np.empty(size, dtype=np.int64)
    result[order] = counts[np.searchsorted(rows, rows, side="right") - 1]
    return result
