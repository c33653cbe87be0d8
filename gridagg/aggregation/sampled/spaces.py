"""A node's risks as a function of independent normal scores, and where to draw those so as to meet a tail."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.aggregation.tree import each_once
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.mixture import Mixture
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.finite import FiniteLaw
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.cubic_tables import CubicTables, Fitted, fitted, nodes
from gridagg.numerics.probability import Probability

NORMAL_REACH = 8.5
LOOKUP_COST = 45
"""About the nanoseconds that one risk of one point takes. Work is counted in this unit, and never timed."""
_TABLE_RTOL = 2e-8
_LARGEST = 1e295
_DEFENCE = 0.15
"""Of the points, drawn with no shift: then no weight is above its inverse."""
_LEAST_CLUSTER, _NOISE = 8, 2.0
"""A cluster needs so many effective points, and a coordinate of its mean so many standard errors."""
_RAY_SCORES, _RAY_POINTS, _RAY_ELITE = (1.2, 2.4, 3.6), 128, 0.3
"""The way into one risk's own tail is found in these stages, each from the best share of so many points."""
_RAY_SHARE, _FAINTEST_RAY, _BISECTIONS = 0.4, 1e-6, 7
Levels = Callable[[FloatArray], Probability]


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


class _Ways(NamedTuple):
    """A column for each: where it starts, its unit direction, and the weight of its part of a mixture.

    How far it is to the tail is measured from the `probes`, which differ from the `feet` in picking one cell of a grid.
    """

    feet: FloatArray
    probes: FloatArray
    rays: FloatArray
    shares: FloatArray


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
        self._ways: dict[int, _Ways] = {}

    def points(self, proposal: Proposal, normals: FloatArray) -> Points:
        scores, logs = proposal.draw(normals[0], normals[1:])
        losses = self.tables[proposal.sign](_risk_scores(self._copula, scores))
        return Points(proposal.sign * losses, np.exp(logs), scores)

    def _ways_into_tails(self, sign: int) -> _Ways:
        if sign not in self._ways:
            self._ways[sign] = _ways(self._copula, sign)
        return self._ways[sign]

    def _lone_modes(self, sign: int, score: float, threshold: float) -> tuple[FloatArray, FloatArray]:
        """Where each ray passes the threshold, and its share. A pilot that has lost such a place never finds it."""
        feet, probes, rays, shares = self._ways_into_tails(sign)
        low, high = np.zeros(rays.shape[1]), np.full(rays.shape[1], score + NORMAL_REACH / 2)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            losses = self.tables[sign](_risk_scores(self._copula, probes + rays * middle))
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
                shifts.append(np.where(np.abs(mean) > _NOISE / math.sqrt(count), mean, 0))
                shares.append(math.sqrt(own.sum() / weights.sum()))
        modes, needs = self._lone_modes(sign, score, threshold) if score > 1 else (np.empty((0, 1)), np.empty(0))
        found = np.r_[np.array(shares) * (1 - _DEFENCE - needs.sum()) / (sum(shares) or 1), needs]
        return Proposal(sign, np.r_[1 - found.sum(), found[1:]], np.array([*shifts, *modes]), np.ones(self.size - 1))


def _risk_scores(copula: Copula, scores: FloatArray) -> FloatArray:
    return np.ascontiguousarray(copula._from_scores(scores.T).normal_scores().T)


def _ways(copula: Copula, sign: int, is_part: bool = False) -> _Ways:
    """Each part of a mixture reads the scores in its own way, and so has its own rays. The first score picks it."""
    if not isinstance(copula, Mixture):
        rays = _rays(copula, sign, is_part)
        own = _Ways(np.zeros_like(rays), np.zeros_like(rays), rays, np.ones(rays.shape[1]))
        return _joined([own, _ways_within_cells(copula, sign)]) if isinstance(copula, CellMixture) else own
    found, start = [], 0.0
    for weight, part in copula._parts:
        (*places, shares), share = _ways(part, sign, is_part=True), float(weight)
        feet, probes, rays = (np.pad(rows, [(1, copula._score_count - 1 - len(rows)), (0, 0)]) for rows in places)
        feet[0] = probes[0] = np.clip(scipy.special.ndtri(min(start + share / 2, 1)), -NORMAL_REACH, NORMAL_REACH)
        found.append(_Ways(feet, probes, rays, share * shares))
        start += share
    return _joined(found)


def _joined(ways: Sequence[_Ways]) -> _Ways:
    return _Ways(*map(np.hstack, zip(*ways, strict=True)))


def _ways_within_cells(copula: CellMixture, sign: int) -> _Ways:
    """The cells of a risk's last slice lie anywhere along the first score, so only its place in the cell is moved."""
    dim, picks = copula.dim, sign * scipy.special.ndtri((np.arange(_RAY_POINTS, 0, -1) - 0.5) / _RAY_POINTS)
    reached = sign * _risk_scores(copula, np.vstack([picks, np.zeros((dim, _RAY_POINTS))]))
    probes = np.vstack([picks[reached.argmax(axis=1)], np.zeros((dim, dim))])
    return _Ways(np.zeros_like(probes), probes, sign * np.eye(dim + 1)[:, 1:], np.ones(dim))


def _rays(copula: Copula, sign: int, is_part: bool) -> FloatArray:
    """For each risk, the unit direction in which it most likely reaches its own tail; and any for shocks.

    A pilot sample follows a mixture's heaviest part. So each part also gets the way into its joint tail, and the axes.
    """
    dim, count = copula.dim, copula._score_count
    aims = np.vstack([np.eye(dim), np.full((int(is_part), dim), 1 / dim)])
    shifts, rng = np.zeros((count, len(aims), 1)), np.random.default_rng(count + 1)
    for score in _RAY_SCORES:
        steps = rng.standard_normal((count, len(aims), _RAY_POINTS))
        scores = steps + shifts
        risks = _risk_scores(copula, scores.reshape(count, -1)).reshape(dim, len(aims), -1)
        reached = sign * np.einsum("ak,kap->ap", aims, risks.clip(-_LARGEST, _LARGEST))
        goals = np.minimum(np.quantile(reached, 1 - _RAY_ELITE, axis=1, keepdims=True), score)
        weights = np.exp(-(steps * shifts).sum(axis=0)) * (reached >= goals)
        weights /= weights.sum(axis=1, keepdims=True)
        means = (scores * weights).sum(axis=2)
        noise = (_NOISE + 1) * np.sqrt((weights**2).sum(axis=1))
        means *= np.abs(means) >= np.minimum(noise, np.abs(means).max(axis=0))
        rays = means / np.linalg.norm(means, axis=0)
        shifts = (rays * (score + _RAY_SCORES[0]))[..., None]
    if is_part:
        return np.hstack([rays, np.eye(count), -np.eye(count)])
    # Under common shocks a risk has several ways there, one for each shock, and their mean is none of them.
    return rays if copula.has_density else np.hstack([rays, sign * np.eye(count)])


def loss_tables(margins: Sequence[Law], levels: Levels, reach: float) -> dict[int, CubicTables]:
    """Each margin's quantiles against a coordinate, whose `levels` rise."""
    p = levels(nodes(reach))
    pairs = each_once(lambda law: _tables(law, levels, p), margins)
    return {sign: CubicTables([pair[sign] for pair in pairs]) for sign in (1, -1)}


def _tables(law: Law, levels: Levels, p: Probability) -> dict[int, Fitted]:
    if law._is_discrete and len(atoms := law._atoms()) and atoms.are_all and not law._is_computed:
        law = FiniteLaw(atoms, law._accuracy, levels=law._tails(np.r_[-np.inf, atoms.points]))
    values, (low, high) = law._quantiles(p).clip(-_LARGEST, _LARGEST), map(float, law.support())
    lengths = np.abs(values - values[len(values) // 2]) + law._spread
    steps = np.searchsorted(p.logit()[::4], law._break_logits(10**9))
    is_broken = np.bincount(steps, minlength=len(values) // 4 + 2)[1:-1] > 0
    function, round_off = partial(_losses, law, levels), ROUND_OFF / _TABLE_RTOL * np.abs(values)
    # Near that end of the support towards which the total is followed, the distance from it keeps its digits too.
    return {
        sign: fitted(function, values, np.minimum(lengths, room) + round_off, _TABLE_RTOL, is_broken)
        for sign, room in ((1, high - values), (-1, values - low))
    }


def _losses(law: Law, levels: Levels, coordinates: FloatArray) -> FloatArray:
    p = levels(coordinates)
    return law._quantiles(Probability(*np.maximum(p.pair(), 1e-300))).clip(-_LARGEST, _LARGEST)
