"""VaR and ES of a bootstrap's refits, by simulation."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from gridagg.aggregation.sampled.tail_means import Caps
from gridagg.algebra.rationals import to_float
from gridagg.errors import warn
from gridagg.laws.estimate import Estimate, Figure
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.simulation.reordering import draw

_DRAWS_PER_REFIT = 50_000
_DRAWS_BEYOND, _MOST_PER_REFIT = 20, 400_000
"""A refit is drawn from until so many draws pass the highest level, but no more often than this."""
_RANK_ERRORS = 4
"""Chance moves the rank of VaR among the draws by at most so many standard errors."""


def _draws_needed(levels: Sequence[fmpq]) -> int:
    return max(_DRAWS_PER_REFIT, *(int((_DRAWS_BEYOND / (1 - level)).ceil()) for level in levels))


class SharedDraws:
    """Refits are simulated with the same draws as the model, whose known figures show the error of those draws.

    VaR's error is taken out of its level. Next to an atom, that of its value is a whole jump, which no refit shares.
    """

    def __init__(
        self, model: Portfolio, levels: Sequence[fmpq], known: Sequence[tuple[Figure, Figure]], seed: int
    ) -> None:
        if _draws_needed(levels) > _MOST_PER_REFIT:
            warn(
                f"The bootstrap's draws do not reach beyond level {1 - _DRAWS_BEYOND / _MOST_PER_REFIT:g}. "
                "Its intervals at higher levels may be far too narrow."
            )
        self._levels, self._seed = [to_float(level) for level in levels], seed
        self._size = min(_draws_needed(levels), _MOST_PER_REFIT)
        totals, leaves = self._drawn(model)
        self._ranks = [_rank_of(var, totals, level) for level, (var, _) in zip(self._levels, known, strict=True)]
        errors = np.array(known, dtype=float) - self._simulated(model, totals, leaves)
        self._shifts = np.nan_to_num(errors, posinf=0, neginf=0)
        self._shifts[[_draws_needed([level]) <= self._size for level in levels], 0] = 0

    def figures(self, refit: Portfolio) -> FloatArray:
        """VaR and ES at each level."""
        ends = np.array([law.support() for law, _ in refit.leaves().values()], dtype=float).sum(axis=0)
        return np.clip(self._simulated(refit, *self._drawn(refit)) + self._shifts, ends[0], ends[1])

    def _drawn(self, model: Portfolio) -> tuple[FloatArray, FloatArray]:
        """The totals in rising order, and the risks' losses."""
        totals, leaves = draw(model, self._size, np.random.default_rng(self._seed), with_leaves=True)
        return np.sort(totals), np.array(leaves)

    def _simulated(self, model: Portfolio, totals: FloatArray, leaves: FloatArray) -> FloatArray:
        """Each risk's far tail enters ES by its own stop-loss, so a heavy one adds no noise."""
        risks, found = [law for law, _ in model.leaves().values()], []
        for level, rank in zip(self._levels, self._ranks, strict=True):
            var = float(np.quantile(totals, level))
            caps = Caps(risks, var)
            excess = np.maximum(np.minimum(leaves, caps.levels).sum(axis=0) - var, 0).mean() + caps.excesses.sum()
            found.append([totals[rank], var + excess / (1 - level)])
        return np.array(found)


def _rank_of(var: Figure, totals: FloatArray, level: float) -> int:
    """The place among rising draws that holds this VaR and is nearest to the level's own."""
    size, room = len(totals), 1e-9 * abs(float(var))
    low, high = (var.lower, var.upper) if isinstance(var, Estimate) else (float(var), float(var))
    first, last = np.searchsorted(totals, low - room), np.searchsorted(totals, high + room, side="right") - 1
    usual, reach = math.ceil(level * size) - 1, math.ceil(_RANK_ERRORS * math.sqrt(size * level * (1 - level)))
    rank = np.clip(usual, min(first, last), max(first, last))
    return int(np.clip(rank, max(usual - reach, 0), min(usual + reach, size - 1)))
