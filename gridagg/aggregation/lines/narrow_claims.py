"""Claims that are all about one size leave ripples in their sum. Coarse lattices smooth those away, and so agree."""

import math
from typing import NamedTuple

import numpy as np

from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_CELLS, _PADDING, _OUTSIDE = 512, 16, 0.02
_NARROW = 0.5
"""A weaker echo has died away after the few dozen claims that the coarsest lattice resolves."""
_FEWER = 0.7
"""The claims that make up a total, as a share of that total over the mean claim, at the least."""
_DAMPING = 0.03
"""Spreading a claim over a lattice weakens a ripple by about this, times the fourth power of its turn in a step."""
_HEIGHT = 4
"""Of a ripple, over its strength. The two signs of its frequency make 2, and as much again is a margin."""


class Echoes(NamedTuple):
    """The periods at which the claims' spectrum comes round to 1, how near it comes, and the mean claim."""

    periods: FloatArray
    strengths: FloatArray
    claim: float

    def ripple(self, x: FloatArray, step: float, integrals: int) -> FloatArray:
        """What a lattice with this `step` misses of the density at x, or of its `integrals`, over that density."""
        claims = np.maximum(_FEWER * np.abs(x) / self.claim, 1)[:, None]
        is_unseen = self.periods < step * np.maximum(4, 2 * math.pi * (_DAMPING * claims) ** 0.25)
        return _HEIGHT * (is_unseen * self.strengths**claims) @ (self.periods / (2 * math.pi)) ** integrals


def echoes(severity: Law, share: float) -> Echoes | None:
    """Of the `share` of claims that are not 0. Ripples of atoms alone are not counted, as atoms are added exactly."""
    ends = Probability.of([_OUTSIDE * share])
    low, high = severity._quantiles(ends)[0], severity._quantiles(ends.complement())[0]
    if severity._is_discrete or not 0 < (reach := 2 * max(-low, high)) < math.inf:
        return None
    edges = reach * (np.arange(-_CELLS * (low < 0), _CELLS + 2) - 0.5) / _CELLS
    masses, on_atoms = (np.diff(p.below) for p in (severity._tails(edges), severity._atoms().tails(edges)))
    spread, centres = (masses - on_atoms).clip(0), (edges[1:] + edges[:-1]) / 2
    zero, size = _CELLS * int(low < 0), _CELLS * _PADDING
    masses[zero] -= 1 - share
    whole, own = np.fft.rfft([masses / share, spread / (spread.sum() or 1)], size)
    real = (whole * np.exp(2j * math.pi * zero * np.arange(len(whole)) / size)).real
    peaks = 1 + np.flatnonzero((real[1:-1] > np.maximum(real[:-2], _NARROW)) & (real[1:-1] >= real[2:]))
    if not len(peaks := peaks[np.abs(own[peaks]) > _NARROW]):
        return None
    # Rounding to the cells' centres has itself weakened the spectrum.
    strengths = np.minimum(np.abs(whole[peaks]) / np.sinc(peaks / size) ** 2 + 1 - masses.sum() / share, 1)
    return Echoes(reach * _PADDING / peaks, strengths, float(np.abs(centres) @ masses / masses.sum()))
