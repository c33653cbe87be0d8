"""A histogram margin that follows a sample into its upper tail."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import rational, short_decimal, to_float, to_fraction
from gridagg.laws.margins.histogram import Histogram
from gridagg.numerics.arrays import FloatArray

_BODY_BANDS = 10
_TAIL_LEVELS = [fmpq(19, 20), fmpq(39, 40), fmpq(99, 100), fmpq(199, 200), fmpq(999, 1000)]
_SHORTFALL_LEVEL = fmpq(99, 100)
_TOLERANCE, _BODY_TOLERANCE = 0.002, 0.005
"""How far the mean and ES may be from the sample's: for a whole margin, and under a spliced tail."""
_SPLICED_BANDS = 20
_BAND_RATIO = 1.5
"""Across a band of a spliced body, the chance of a larger loss falls by at most this factor."""
_ROOM = 0.25
"""Above the largest loss, as a share of the gaps between the top ones."""


def fit_histogram(values: FloatArray, n: int, graded: Sequence[fmpq] = ()) -> Histogram:
    """Bands between sample quantiles, aligned with `n` equal cells and with `graded` edges, with the zeros as an atom.

    A uniform band misses the mean of its data. The bands that miss most are split in two so as to
    match it, until the mean and the ES at 0.99 are within 0.2% of the sample's.
    """
    ordered = np.sort(values)
    levels = sorted({*_levels(ordered, n), *graded})
    bands, means = _bands(ordered, levels)
    bands[-1] = _with_room(bands[-1], ordered)
    return _matched(levels, bands, means)


def body_histogram(values: FloatArray, top: float, tail_mass: float) -> Histogram:
    """Of the losses up to a threshold, which is its last edge. A value that is as frequent as a band is an atom.

    Below a tail of little mass the bands narrow towards it, since the levels that count then lie in the body.
    """
    ordered = np.sort(values)
    _, first, counts = np.unique(ordered, return_index=True, return_counts=True)
    piled = counts >= max(len(values) / _SPLICED_BANDS / 2, 2)
    ends = [fmpq(int(k), len(values)) for k in np.r_[first[piled], (first + counts)[piled]]]
    beyond = tail_mass
    while 0 < beyond * (_BAND_RATIO - 1) < 1 / _SPLICED_BANDS:
        beyond *= _BAND_RATIO
        ends.append(fmpq(round(len(values) * (1 - beyond) / (1 - tail_mass)), len(values)))
    count = min(_SPLICED_BANDS, len(values))
    levels = sorted({*(fmpq(k * len(values) // count, len(values)) for k in range(count + 1)), *ends})
    bands, means = _bands(ordered, levels)
    if bands[-1].low < bands[-1].high:
        bands[-1] = bands[-1]._replace(high=rational(top))
    found = _matched(levels, bands, means, _BODY_TOLERANCE)
    return (
        found if found.edges[-1] == to_fraction(rational(top)) else Histogram([*found.edges, top], [*found.masses, 0])
    )


def _with_room(band: Segment, ordered: FloatArray) -> Segment:
    """The next loss may well pass the largest so far, unless several lie on that."""
    if len(ordered) < 2 or ordered[-1] == ordered[-2] or band.low == band.high:
        return band
    room = to_float(band.high - band.low) / max(to_float(band.mass) * len(ordered), 1) * _ROOM
    return band._replace(high=short_decimal(ordered[-1] + room, room / 4))


def _matched(
    levels: list[fmpq], bands: Sequence[Segment], means: FloatArray, tolerance: float = _TOLERANCE
) -> Histogram:
    masses = np.array([to_float(band.mass) for band in bands])
    misses = masses * np.abs(np.array([to_float(b.low + b.high) / 2 for b in bands]) - means)
    split = np.zeros(len(bands), dtype=bool)
    for among in (np.array([low >= _SHORTFALL_LEVEL for low in levels[:-1]]), np.ones(len(bands), dtype=bool)):
        allowed = tolerance * abs((masses * means)[among].sum())
        while misses[among & ~split].sum() > allowed:
            split[np.argmax(np.where(among & ~split, misses, -1))] = True
    edges, shares = [bands[0].low], list[fmpq]()
    for band, mean, is_split in zip(bands, means, split, strict=True):
        for low, high, mass in _matching(band, mean) if is_split else [band]:
            if low > edges[-1]:
                edges, shares = [*edges, low], [*shares, fmpq(0)]
            if edges[-2:] == [low, high]:
                shares[-1] += mass
            else:
                edges, shares = [*edges, high], [*shares, mass]
    return Histogram(edges, shares)


def _levels(ordered: FloatArray, n: int) -> list[fmpq]:
    count = n * -(-_BODY_BANDS // n)
    zeros = [fmpq(int(np.searchsorted(ordered, 0, side)), len(ordered)) for side in ("left", "right")]
    return sorted({*(fmpq(k, count) for k in range(count + 1)), *_TAIL_LEVELS, *(zeros if zeros[0] < zeros[1] else [])})


def _bands(ordered: FloatArray, levels: list[fmpq]) -> tuple[list[Segment], FloatArray]:
    found = [_band(ordered, low, high) for low, high in pairwise(levels)]
    return [band for band, _ in found], np.array([mean for _, mean in found])


def _band(ordered: FloatArray, low: fmpq, high: fmpq) -> tuple[Segment, float]:
    """The segment between two levels, and the mean of the sample's quantiles between them."""
    start, stop = low * len(ordered), high * len(ordered)
    first, last = int(start.floor()), int(stop.ceil()) - 1
    ranks = np.arange(first, last + 1)
    shares = np.minimum(ranks + 1, to_float(stop)) - np.maximum(ranks, to_float(start))
    # Meeting the band below leaves no gap, and half as many knots; the zeros stay apart.
    lower = ordered[max(int(start.ceil()) - 1, 0)]
    if lower == 0 or ordered[first] == ordered[last]:
        lower = ordered[first]
    mean = float(np.average(ordered[ranks], weights=shares))
    return Segment(rational(lower), rational(ordered[last]), high - low), mean


def _matching(band: Segment, mean: float) -> list[Segment]:
    """Two segments that meet at `mean`, with the masses that give the band that mean."""
    low, high, mass = band
    # Few digits keep the exact numbers short; more are taken where the band is narrow or the mean small.
    for digits in range(6, 18):
        middle = rational(f"{mean:.{digits}g}")
        if low < middle < high and abs(to_float(middle) - mean) <= 1e-5 * to_float(high - low):
            share = rational(f"{to_float((middle - low) / (high - low)):.{digits}g}")
            return [Segment(low, middle, mass * (1 - share)), Segment(middle, high, mass * share)]
    return [band]
