"""One risk's losses, as a fit takes them."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from gridagg.algebra.rationals import rational
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.fitting.weights import Rows, worth
from gridagg.inputs.aliases import Number
from gridagg.inputs.columns import as_column
from gridagg.numerics.arrays import BoolArray, FloatArray

_LEAST_PILE, _PILE_SHARE, _PILE_RATIO, _TOP = 3, 0.002, 3, 0.3
"""A pile has so many losses, that share of all, and so many times those of the usual value among the top ones."""
_PILE_AT_THE_END = 5
"""On the largest value so many are enough, whatever their share: a high limit is seldom reached."""
_NEIGHBOURS = 50
"""A heavy row is held against so many. Among fewer different values, it may well be the heaviest by chance."""
_LIMIT_ROUND_OFF = 1e-10
"""Relative to a limit. Round-off is that of the gross loss, which may be many thousand times as large."""

Censoring: TypeAlias = Number | FloatArray | None
"""One limit, or a flag of 0 or 1 for each value."""


@dataclass(frozen=True)
class Losses:
    """Losses above `truncation`, of which the `censored` ones are known only to be at least as large.

    `zeros` is the weight of the rows with no loss. They are among `values` only if some of those are negative.
    `weights` add up to the effective number of `values`, and `zeros` is on their scale.
    """

    values: FloatArray
    censored: BoolArray
    truncation: float
    zeros: float
    weights: FloatArray | None = None
    cap: float | None = None
    """A limit that the model is to keep."""
    zeros_worth: float = 1.0
    """The factor from `zeros` to the effective number of those rows."""

    @cached_property
    def shares(self) -> FloatArray:
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @property
    def count(self) -> float:
        return float(self.shares.sum())

    @cached_property
    def piles(self) -> list[tuple[float, int]]:
        """High values that recur far more often than their neighbours, each with its count."""
        points, counts = np.unique(self.values[~self.censored], return_counts=True)
        top = slice(int(len(points) * (1 - _TOP)), None)
        usual = max(float(np.quantile(counts[top], 0.75)), 1)
        least = np.minimum(
            _PILE_SHARE * len(self.values), np.where(points[top] == points[-1], _PILE_AT_THE_END, np.inf)
        )
        is_pile = counts[top] >= np.maximum(least, max(_LEAST_PILE, _PILE_RATIO * usual))
        return list(zip(points[top][is_pile].tolist(), counts[top][is_pile].tolist(), strict=True))

    @property
    def limit(self) -> float | None:
        """The largest loss, if there is a pile on it."""
        largest = float(self.values.max())
        return largest if largest in dict(self.piles) or self._is_top_heavy else None

    @cached_property
    def _is_top_heavy(self) -> bool:
        """In a table of shares a pile is one row. Weights vary for other reasons too, so it must top all near it."""
        if self.weights is None:
            return False
        points, index = np.unique(self.values[~self.censored], return_inverse=True)
        if len(points) < _NEIGHBOURS or points[-1] < self.values.max():
            return False
        masses = np.bincount(index, self.weights[~self.censored])
        near = masses[int(len(points) * (1 - _TOP)) : -1][-_NEIGHBOURS:]
        return bool(masses[-1] >= max(_PILE_RATIO * near.max(), _PILE_AT_THE_END * np.median(near)))

    def capped(self) -> "Losses":
        return replace(self, censored=self.censored | (self.values == self.limit), cap=self.limit)


def with_one_limit(values: FloatArray) -> FloatArray:
    """Gross less ceded misses the retention by round-off. Such largest values all become the plainest of them."""
    largest = float(values.max())
    is_top = values >= largest - _LIMIT_ROUND_OFF * min(abs(largest), largest - float(values.min()))
    points = np.unique(values[is_top]).tolist()
    return values if len(points) == 1 else np.where(is_top, min(points, key=lambda x: len(repr(x))), values)


def read_losses(
    values: FloatArray,
    truncation: Number | None,
    censored: Censoring,
    weights: FloatArray | None = None,
    is_signed: bool = False,
) -> Losses:
    """With `is_signed`, gains are allowed. Without gains, a censored zero says nothing of its loss, and is left out."""
    if are_flags(censored):
        flags = censored == 1
    else:
        limit = np.inf if censored is None else float(rational(censored, "The censoring limit"))
        values, flags = np.minimum(values, limit), values >= limit
    threshold = 0.0 if truncation is None else float(rational(truncation, "The truncation point"))
    if threshold < 0:
        raise InputError(f"The truncation point is {threshold:g}; it must be 0 or more.")
    has_gains = truncation is None and values.min() < 0
    if has_gains and not is_signed:
        raise InputError(
            f"These families are for losses of 0 or more, but there is a {values.min():g}. "
            "Use truncation=0 to keep the positive values, or a spliced or histogram margin."
        )
    kept = (values > threshold) | has_gains
    if len(np.unique(values[kept & ~flags])) < 3:
        raise InputError(f"A fit needs three different uncensored values above {threshold:g}. Use an empirical margin.")
    is_zero = ~kept & ~flags & (truncation is None)
    if weights is None:
        return Losses(values[kept], flags[kept], threshold, float(is_zero.sum()))
    weights = weights * worth(weights[kept])
    zeros, own = float(weights[is_zero].sum()), worth(weights[is_zero]) if is_zero.any() else 1.0
    return Losses(values[kept], flags[kept], threshold, zeros, weights[kept], zeros_worth=own)


def are_flags(censored: Censoring) -> TypeGuard[FloatArray]:
    return isinstance(censored, np.ndarray) and censored.ndim > 0


def read_flags(censored: Any, count: int, rows: Rows) -> Censoring:
    """A limit as it is, or the flags of these rows."""
    if censored is None or np.ndim(censored) == 0:
        return censored
    flags = as_column(censored, "the censoring flags")
    if len(flags) != count or not np.isin(flags, (0, 1)).all():
        raise InputError(f"censored must be one limit, or a flag (0 or 1) for each of the {count} values.")
    return flags[rows]


def kaplan_meier(losses: Losses) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The rising losses, the chance of a loss beyond each, and which are known. Censored ones come last in a tie."""
    order = np.lexsort((losses.censored, losses.values))
    shares, is_known = losses.shares[order], ~losses.censored[order]
    return losses.values[order], np.cumprod((1 - is_known * shares / np.cumsum(shares[::-1])[::-1]).clip(0)), is_known


def relative_error_beyond(losses: Losses, point: float) -> float:
    """Of Kaplan and Meier's chance of a loss beyond a point that some loss passes.

    It sums the squares of each row's influence, which with equal weights is Greenwood's formula.
    """
    order = np.lexsort((losses.censored, losses.values))
    shares, is_step = losses.shares[order], ((losses.values <= point) & ~losses.censored)[order]
    at_risk = np.cumsum(shares[::-1])[::-1]
    slopes = np.r_[0, np.cumsum(is_step[:-1] / at_risk[1:])] - np.cumsum(is_step / at_risk)
    return float(np.linalg.norm(shares * slopes))
