"""The directions among a copula's normal scores in which each risk reaches its own tail."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.aggregation.sampled.tables import LARGEST, NORMAL_REACH
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.mixture import Mixture
from gridagg.numerics.arrays import FloatArray

NOISE = 2.0
"""A coordinate of a sample's mean counts only past so many standard errors."""
_RAY_SCORES, _RAY_POINTS, _RAY_ELITE = (1.2, 2.4, 3.6), 128, 0.3
"""The way into one risk's own tail is found in these stages, each from the best share of so many points."""


class Ways(NamedTuple):
    """A column for each: where it starts, its unit direction, and the weight of its part of a mixture.

    How far it is to the tail is measured from the `probes`, which differ from the `feet` in picking one cell of a grid.
    """

    feet: FloatArray
    probes: FloatArray
    rays: FloatArray
    shares: FloatArray


def risk_scores(copula: Copula, scores: FloatArray) -> FloatArray:
    return np.ascontiguousarray(copula._from_scores(scores.T).normal_scores().T)


def ways_into_tail(copula: Copula, sign: int, is_part: bool = False) -> Ways:
    """Each part of a mixture reads the scores in its own way, and so has its own rays. The first score picks it."""
    if not isinstance(copula, Mixture):
        rays = _rays(copula, sign, is_part)
        own = Ways(np.zeros_like(rays), np.zeros_like(rays), rays, np.ones(rays.shape[1]))
        return _joined([own, _ways_within_cells(copula, sign)]) if isinstance(copula, CellMixture) else own
    found, start = [], 0.0
    for weight, part in copula._parts:
        (*places, shares), share = ways_into_tail(part, sign, is_part=True), float(weight)
        feet, probes, rays = (np.pad(rows, [(1, copula._score_count - 1 - len(rows)), (0, 0)]) for rows in places)
        feet[0] = probes[0] = np.clip(scipy.special.ndtri(min(start + share / 2, 1)), -NORMAL_REACH, NORMAL_REACH)
        found.append(Ways(feet, probes, rays, share * shares))
        start += share
    return _joined(found)


def _joined(ways: Sequence[Ways]) -> Ways:
    return Ways(*map(np.hstack, zip(*ways, strict=True)))


def _ways_within_cells(copula: CellMixture, sign: int) -> Ways:
    """The cells of a risk's last slice lie anywhere along the first score, so only its place in the cell is moved."""
    dim, picks = copula.dim, sign * scipy.special.ndtri((np.arange(_RAY_POINTS, 0, -1) - 0.5) / _RAY_POINTS)
    reached = sign * risk_scores(copula, np.vstack([picks, np.zeros((dim, _RAY_POINTS))]))
    probes = np.vstack([picks[reached.argmax(axis=1)], np.zeros((dim, dim))])
    return Ways(np.zeros_like(probes), probes, sign * np.eye(dim + 1)[:, 1:], np.ones(dim))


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
        risks = risk_scores(copula, scores.reshape(count, -1)).reshape(dim, len(aims), -1)
        reached = sign * np.einsum("ak,kap->ap", aims, risks.clip(-LARGEST, LARGEST))
        goals = np.minimum(np.quantile(reached, 1 - _RAY_ELITE, axis=1, keepdims=True), score)
        weights = np.exp(-(steps * shifts).sum(axis=0)) * (reached >= goals)
        weights /= weights.sum(axis=1, keepdims=True)
        means = (scores * weights).sum(axis=2)
        noise = (NOISE + 1) * np.sqrt((weights**2).sum(axis=1))
        means *= np.abs(means) >= np.minimum(noise, np.abs(means).max(axis=0))
        rays = means / np.linalg.norm(means, axis=0)
        shifts = (rays * (score + _RAY_SCORES[0]))[..., None]
    if is_part:
        return np.hstack([rays, np.eye(count), -np.eye(count)])
    # Under common shocks a risk has several ways there, one for each shock, and their mean is none of them.
    return rays if copula.has_density else np.hstack([rays, sign * np.eye(count)])
