"""A histogram that has a law's mean and heavy atoms, and follows it between given levels."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import rational, short_decimal, to_float
from gridagg.copulas.grid.weights.slices import float_edges
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure
from gridagg.laws.margins.histogram import Histogram
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_HEAVY_ATOM = 0.25
"""Of the width of its cell. A lighter atom is spread out like the rest."""
_LEVEL_ROOM = 1e-9
"""Of its nearer tail: how far the level of an atom may move to become a decimal."""
_ROOM = 0.25
"""Over n**2, and of the narrower bin beside it: how far an edge may move to become short, unseen in the error."""
_MEAN_ROOM = 1e-13
_SIMPLE_DENOMINATOR = 10_000


class _Band(NamedTuple):
    """The losses between two levels. `start` is the quantile at the lower."""

    mass: fmpq
    mean: float
    start: float
    is_atom: bool


@quietly
def twin_histogram(law: Law, mean: Figure, edges: Sequence[fmpq], unit: fmpq | None = None) -> Histogram:
    """With a bin between each two `edges`, which are levels. With a `unit`, the bins end on its multiples."""
    groups = [list(group) for _, group in groupby(_bands(law, edges), key=lambda band: band.is_atom)]
    low, high = map(float, law.support())
    segments: list[Segment] = []
    for k, group in enumerate(groups):
        if group[0].is_atom:
            segments += [Segment(rational(band.mean), rational(band.mean), band.mass) for band in group]
        else:
            limits = groups[k - 1][-1].mean if k else low, groups[k + 1][0].mean if k + 1 < len(groups) else high
            knots = _shortened(_knots(group, *limits), _ROOM / len(edges) ** 2, *limits)
            segments += [Segment(a, b, band.mass) for (a, b), band in zip(pairwise(knots), group, strict=True)]
    if unit:
        segments = [Segment((a / unit).round() * unit, (b / unit).round() * unit, m) for a, b, m in segments]
    return histogram_of(_with_mean(segments, _exact_mean(mean, law), unit))


def histogram_of(segments: Sequence[Segment]) -> Histogram:
    edges, masses = [segments[0].low], list[fmpq]()
    for low, high, mass in segments:
        edges, masses = [*edges, *[low] * (low > edges[-1]), high], [*masses, *[fmpq(0)] * (low > edges[-1]), mass]
    return Histogram(edges, masses)


def _bands(law: Law, edges: Sequence[fmpq]) -> list[_Band]:
    atoms = _heavy_atoms(law, edges)
    inside = {edge for edge in edges for low, high in atoms if low < edge < high}
    levels = sorted({*edges, *(level for ends in atoms for level in ends)} - inside)
    p = Probability(float_edges(levels), float_edges([1 - level for level in levels]))
    starts = np.r_[float(law.support()[0]), law._quantiles(p[1:-1])]
    logits = p[1:-1].logit()
    nodes = Probability.from_logit(logits[:-1, None] + np.diff(logits)[:, None] * (_NODES + 1) / 2)
    weights = _WEIGHTS * nodes.below * nodes.above
    inner = (law._quantiles(nodes) * weights).sum(axis=1) / weights.sum(axis=1)
    if len(levels) == 2:
        means = np.array([float(law._moment(1))])
    else:
        shortfall, excess = law._partial_moment(starts[1], 1, upper=False)[0], law._excess(starts[-1])[0]
        means = np.r_[starts[1] - shortfall / p.below[1], inner, starts[-1] + excess / p.above[-2]]
    found = np.maximum.accumulate([atoms.get(ends, mean) for ends, mean in zip(pairwise(levels), means, strict=True)])
    return [
        _Band(high - low, atoms.get((low, high), float(mean)), float(start), (low, high) in atoms)
        for (low, high), mean, start in zip(pairwise(levels), found, starts, strict=True)
    ]


def _heavy_atoms(law: Law, edges: Sequence[fmpq]) -> dict[tuple[fmpq, fmpq], float]:
    """Each by the levels between which it lies."""
    points, masses, floats = law._atoms().points, law._atoms().masses, float_edges(edges)
    if not len(points):
        return {}
    cells = np.searchsorted(floats, law._tails(points).below - masses / 2).clip(1, len(edges) - 1) - 1
    shares = masses / np.diff(floats)[cells]
    points = np.sort(points[np.argsort(-shares)[: min(2 * len(edges), (shares >= _HEAVY_ATOM).sum())]])
    found, reached = {}, fmpq(0)
    for point, *ends in zip(
        points, *(zip(*p.pair(), strict=True) for p in (law._tails_before(points), law._tails(points))), strict=True
    ):
        low, high = (_short_level(*end) for end in ends)
        # Round-off must leave no sliver between two atoms, and no overlap.
        low = reached if to_float(low - reached) < 4 * _LEVEL_ROOM * min(ends[0]) + 1e-15 else low
        found[low, reached := high] = float(point)
    return found


def _short_level(below: float, above: float) -> fmpq:
    tail = short_decimal(min(below, above), _LEVEL_ROOM * min(below, above) + 1e-15)
    return tail if below <= above else 1 - tail


def _knots(bands: Sequence[_Band], low: float, high: float) -> FloatArray:
    """The quantiles, each moved against what the bins beside it would add to the mean."""
    masses, means = np.array([[to_float(band.mass), band.mean] for band in bands]).T
    if len(bands) == 1:
        reach = min(means[0] - low, high - means[0])
        return means[0] + np.array([-1, 1]) * (reach if math.isfinite(reach) else 0)

    def with_ends(inner: FloatArray) -> FloatArray:
        return np.r_[2 * means[0] - inner[0], inner, 2 * means[-1] - inner[-1]].clip(low, high)

    quantiles = np.clip([band.start for band in bands[1:]], means[:-1], means[1:])
    knots = with_ends(quantiles)
    surplus = masses * ((knots[:-1] + knots[1:]) / 2 - means)
    surplus[[0, -1]] *= 2
    return with_ends(
        (quantiles - (surplus[:-1] + surplus[1:]) / (masses[:-1] + masses[1:])).clip(means[:-1], means[1:])
    )


def _shortened(knots: FloatArray, share: float, low: float, high: float) -> list[fmpq]:
    widths = np.diff(knots)
    rooms = share * np.minimum(np.r_[widths, np.inf], np.r_[np.inf, widths])
    rooms = np.minimum(rooms, np.minimum(knots - low, high - knots))
    return sorted(short_decimal(float(knot), float(room)) for knot, room in zip(knots, rooms, strict=True))


def _exact_mean(mean: Figure, law: Law) -> fmpq:
    if isinstance(mean, sympy.Rational):
        return rational(mean)
    room, simple = (
        _MEAN_ROOM * (abs(float(mean)) + law._spread),
        Fraction(float(mean)).limit_denominator(_SIMPLE_DENOMINATOR),
    )
    return rational(simple) if abs(float(simple) - float(mean)) <= room else short_decimal(float(mean), room)


def _with_mean(segments: list[Segment], mean: fmpq, unit: fmpq | None) -> list[Segment]:
    """What rounding has left is mended by shifting mass within a bin, or within as few as it takes."""
    missing = mean - sum(s.mass * (s.low + s.high) / 2 for s in segments)
    found = [[segment] for segment in segments]
    for k in sorted(range(len(segments)), key=lambda k: segments[k].mass * (segments[k].low - segments[k].high)):
        low, high, mass = segments[k]
        if not missing or low == high:
            break
        cut = _cut(low, high, unit)
        # Mass that crosses the cut moves by half the bin's width.
        upper = mass * (high - cut) / (high - low)
        moved = min(max(2 * missing / (high - low), -upper), mass - upper)
        found[k] = [Segment(low, cut, mass - upper - moved), Segment(cut, high, upper + moved)]
        missing -= moved * (high - low) / 2
    return _between_bins([s for parts in found for s in parts if s.mass], missing)


def _cut(low: fmpq, high: fmpq, unit: fmpq | None) -> fmpq:
    return (low + high) / 2 if unit is None else ((low + high) / 2 / unit).round() * unit


def _between_bins(segments: list[Segment], missing: fmpq) -> list[Segment]:
    """Where the bins had no room, as among atoms, mass passes between the two that can best spare it."""
    if not missing or len(segments) == 1:
        return segments
    means = [(s.low + s.high) / 2 for s in segments]
    step = 1 if missing > 0 else -1
    pairs = [(k, k + step) for k in range(len(segments)) if 0 <= k + step < len(segments)]
    giver, taker = max(pairs, key=lambda pair: segments[pair[0]].mass * abs(means[pair[1]] - means[pair[0]]))
    moved = min(missing / (means[taker] - means[giver]), segments[giver].mass)
    changes = {giver: -moved, taker: moved}
    return [s._replace(mass=s.mass + changes.get(k, 0)) for k, s in enumerate(segments)]
