"""A node's risks as a function of independent normal scores, and where to draw those so as to meet a tail."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.aggregation.sampled.tables import NORMAL_REACH, loss_tables
from gridagg.aggregation.sampled.ways import NOISE, Ways, risk_scores, ways_into_tail
from gridagg.aggregation.tree import each_once
from gridagg.copulas.base import Copula
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.cubic_tables import CubicTables
from gridagg.numerics.probability import Probability

LOOKUP_COST = 45
"""About the nanoseconds that one risk of one point takes. Work is counted in this unit, and never timed."""
_DEFENCE = 0.15
"""Of the points, drawn with no shift: then no weight is above its inverse."""
_LEAST_CLUSTER = 8
"""A cluster needs so many effective points."""
_RAY_SHARE, _FAINTEST_RAY, _BISECTIONS = 0.4, 1e-6, 7


@dataclass(frozen=True)
class Proposal:
    """A mixture of normal laws with these `shares`, `shifts` and common `scales`, for the scores of `sign` times S."""

    sign: int
    shares: FloatArray
    shifts: FloatArray
    scales: FloatArray

    def draw(self, picks: FloatArray, normals: FloatArray, skipped: int = 0) -> tuple[FloatArray, FloatArray]:
        """The scores and the logs of their weights, without the first `skipped` coordinates."""
        shifts, scales = self.shifts[:, skipped:], self.scales[skipped:, None]
        steps = normals * scales
        if len(shifts) == 1:
            scores, own = steps + shifts.T, -np.einsum("ij,ij->j", normals, normals) / 2
        else:
            fences = scipy.special.ndtri(np.cumsum(self.shares)[:-1])
            scores, centres = steps + shifts.T[:, np.searchsorted(fences, picks)], shifts / scales.T
            unit = scores / scales
            logs = centres @ unit + (np.log(self.shares) - (centres**2).sum(axis=1) / 2)[:, None]
            top = logs.max(axis=0)
            own = top + np.log(np.exp(logs - top).sum(axis=0)) - np.einsum("ij,ij->j", unit, unit) / 2
        return scores, np.log(scales).sum() - np.einsum("ij,ij->j", scores, scores) / 2 - own


class Points(NamedTuple):
    """One column for each. The `losses` are times the proposal's sign."""

    losses: FloatArray
    weights: FloatArray
    scores: FloatArray


class Space(ABC):
    size: int
    """The number of coordinates of a point. The first picks a part of the proposal."""
    cost: float
    tables: dict[int, CubicTables]
    """Of the losses, for the total's upper side and its lower, by sign."""

    def __init__(self, margins: Sequence[Law]) -> None:
        self.margins = margins
        self.medians = np.array(each_once(lambda law: law._quantiles(Probability.of([0.5])), margins))

    @property
    def table_error(self) -> float:
        return max(table.error for table in self.tables.values())

    def plain(self, sign: int) -> Proposal:
        return Proposal(sign, np.ones(1), np.zeros((1, self.size - 1)), np.ones(self.size - 1))

    @abstractmethod
    def points(self, proposal: Proposal, normals: FloatArray) -> Points: ...

    @abstractmethod
    def aimed(self, sign: int, score: float, threshold: float, pilot: Points) -> Proposal:
        """For the tail past `threshold`, whose chance is about that past the normal `score`. `pilot` reaches it."""


class CopulaSpace(Space):
    """For any copula. The proposal follows a pilot sample (the cross-entropy method)."""

    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(margins)
        self._copula, self.size = copula, 1 + copula._score_count
        self.tables = loss_tables(margins, Probability.from_normal, NORMAL_REACH)
        self.cost = LOOKUP_COST * (2 * copula.dim + copula._score_count) + copula._draw_cost
        self._ways: dict[int, Ways] = {}

    def points(self, proposal: Proposal, normals: FloatArray) -> Points:
        scores, logs = proposal.draw(normals[0], normals[1:])
        losses = self.tables[proposal.sign](risk_scores(self._copula, scores))
        return Points(proposal.sign * losses, np.exp(logs), scores)

    def _ways_into_tails(self, sign: int) -> Ways:
        if sign not in self._ways:
            self._ways[sign] = ways_into_tail(self._copula, sign)
        return self._ways[sign]

    def _lone_modes(self, sign: int, score: float, threshold: float) -> tuple[FloatArray, FloatArray]:
        """Where each ray passes the threshold, and its share. A pilot that has lost such a place never finds it."""
        feet, probes, rays, shares = self._ways_into_tails(sign)
        low, high = np.zeros(rays.shape[1]), np.full(rays.shape[1], score + NORMAL_REACH / 2)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            losses = self.tables[sign](risk_scores(self._copula, probes + rays * middle))
            is_past = sign * losses.sum(axis=0) > threshold
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        chances = shares * scipy.special.ndtr(-high) / scipy.special.ndtr(-score)
        needs = np.sqrt(np.minimum(chances[chances > _FAINTEST_RAY], 1))
        return (feet + rays * low).T[chances > _FAINTEST_RAY], _RAY_SHARE * needs / max(needs.sum(), _RAY_SHARE)

    def aimed(self, sign: int, score: float, threshold: float, pilot: Points) -> Proposal:
        """One shift for each risk that is often the largest in the tail, and one for all the tail."""
        weights = pilot.weights * (pilot.losses.sum(axis=0) >= threshold)
        largest = np.argmax(pilot.losses - sign * self.medians, axis=0)
        shifts, shares = [np.zeros(self.size - 1)], [0.0]
        for own in (weights, *(weights * (largest == k) for k in np.unique(largest[weights > 0]))):
            if own.any() and (count := own.sum() ** 2 / (own @ own)) >= _LEAST_CLUSTER * (own is not weights):
                mean = pilot.scores @ own / own.sum()
                shifts.append(np.where(np.abs(mean) > NOISE / math.sqrt(count), mean, 0))
                shares.append(math.sqrt(own.sum() / weights.sum()))
        modes, needs = self._lone_modes(sign, score, threshold) if score > 1 else (np.empty((0, 1)), np.empty(0))
        found = np.r_[np.array(shares) * (1 - _DEFENCE - needs.sum()) / (sum(shares) or 1), needs]
        return Proposal(sign, np.r_[1 - found.sum(), found[1:]], np.array([*shifts, *modes]), np.ones(self.size - 1))
