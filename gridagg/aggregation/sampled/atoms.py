"""The atoms of a total that has too many outcomes to list, as far as samples show them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.sampled.sampler import Sampler
from gridagg.aggregation.sampled.sobol import mean_and_error
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.copulas.monotone import Comonotone
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.margins.histogram import Discrete
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.positions import Positions

ZONES = ((-1, 6), (-1, 2), (1, 2), (1, 5), (1, 8), (1, 11))
"""The sides and rungs whose samples together cover a total, from its lowest values to its highest."""
_LEAST_REPEATS = 6
_SHORTER = 100
"""A decimal is short if its last place is this many times the round-off, so that few totals are near one by chance."""


def on_short_decimals(totals: FloatArray, sampler: Sampler) -> FloatArray:
    """So that 0.1 and 0.2 add up to 0.3."""
    room = sampler.round_off(totals)
    places = np.floor(-np.log10(_SHORTER * room)).clip(0, 22)
    decimals = np.rint(totals * 10**places) / 10**places + 0.0
    return np.where(np.abs(decimals - totals) <= room, decimals, totals)


def without_perfect_hedges(copula: Copula, margins: Sequence[Law]) -> list[Law]:
    """Risks on one score that add up to a constant become that constant. Their round-off could swamp all others."""
    laws = list(margins)
    matrix = copula.matrix if isinstance(copula, EllipticalCopula) else np.eye(1)
    for k, row in enumerate(matrix):
        group = np.flatnonzero(np.abs(row) == 1).tolist()
        if group[0] == k and (falling := np.flatnonzero(row[group] < 0).tolist()):
            atoms = total_atoms(Comonotone(len(group)).flip(falling), [laws[i] for i in group]).atoms
            for i in group if len(atoms) == 1 and atoms.total >= 1 - ROUND_OFF else []:
                laws[i] = Discrete([float(atoms.points[0]) * (i == k)], [1])
    return laws


def zone_edges(sampler: Sampler) -> FloatArray:
    """Zone k holds the totals above entry k, up to the next."""
    fences = [(-1, 4), (1, 0), (1, 3), (1, 6), (1, 9)]
    edges = np.array([sign * sampler.rung(sign, k).threshold for sign, k in fences])
    return np.r_[-np.inf, np.maximum.accumulate(edges + sampler.round_off(edges)), np.inf]


def repeated_totals(sampler: Sampler, budget: float) -> Listed:
    """Those that come up again and again. Any other atom is within the noise of the cdf, and counts as spread out."""
    edges, points, masses, error = zone_edges(sampler), [], [], 0.0
    count = 2 ** int(np.log2(max(sampler.most_points(budget / len(ZONES)), 64)))
    for (sign, k), low, high in zip(ZONES, edges, edges[1:], strict=False):
        sample = sampler.sample(sign, k, count)
        totals = sign * sample.totals
        starts = np.flatnonzero(np.r_[True, np.abs(np.diff(totals)) > sampler.round_off(totals[1:])])
        sizes, inside = np.diff(starts, append=len(totals)), (totals[starts] > low) & (totals[starts] <= high)
        if (used := inside & (sizes >= _LEAST_REPEATS)).any():
            points.append(on_short_decimals(totals[starts[used]], sampler))
            masses.append(np.add.reduceat(sample.weights, starts)[used])
            own = sample._replace(weights=sample.weights * np.repeat(used, sizes)).sums((starts + sizes)[used])
            error += float(mean_and_error(own)[1].max())
    atoms = Atoms.merged(Positions.typed(np.concatenate([[], *points])), np.concatenate([[], *masses]))
    return Listed(replace(atoms, masses=atoms.masses / max(atoms.total, 1)), Accuracy.absolute("estimate", error))
