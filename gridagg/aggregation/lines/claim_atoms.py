"""The atoms of a random sum, which are sums of its claims' atoms."""

import math
from typing import NamedTuple

import numpy as np

from gridagg.aggregation.atoms.common_lattice import common_step
from gridagg.aggregation.atoms.sums import independent_sum
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.numerics.arrays import EPSILON, FloatArray, IntArray
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import Positions

MOST_CLAIMS = 300
"""That are added atom by atom."""
FEW_CLAIMS = 30
NEGLIGIBLE = 1e-28
"""A chance that is left out, and counted as error."""
_MERGE_BUDGET, _MOST_PARTLY_LISTED, _MOST_SHIFTS, _MOST_POINTS = 1_500_000, 2_000, 64, 2**21
_RIPPLE_POINTS, _RARE = 2**16, 0.01
_ROUNDINGS = 4
"""Of each entry of a spectrum, in units of its last place. They are added as if none cancelled."""
_NOTHING = Atoms(Positions.typed([0.0]), np.ones(1))


class ClaimAtoms(NamedTuple):
    """Claims of size 0 are not counted. The others, whose chance is `share`, lie on `sizes` or are called spread.

    `chances[k]` is that of k claims. `atoms` holds the totals of up to `depth` claims that all lie on `sizes`. One
    spread claim comes with up to `shift_depth` such claims, and their totals are `shifts`. `faint` is the mass of the
    atoms that are not listed.
    """

    share: float
    sizes: Atoms
    chances: FloatArray
    atoms: Atoms
    depth: int
    shifts: Atoms
    shift_depth: int
    faint: float


def claim_atoms(counts: Counts, severity: Law, is_wanted: bool) -> ClaimAtoms:
    """Unless they are `is_wanted`, so many claims are sure that no atom is listed."""
    own, zero = severity._atoms(), np.array(0.0)
    share = min(float(severity._tails(zero).above + severity._tails_before(zero).below), 1.0)
    sizes = Atoms(own.positions[own.points != 0], own.masses[own.points != 0] / (share or 1))
    depth = int(min(counts.range(np.array([NEGLIGIBLE]))[1][0], MOST_CLAIMS)) if len(sizes) else 0
    chances = counts.thinned(share, max(depth + 2, FEW_CLAIMS)) * is_wanted
    whole = float(np.real(counts.generating(np.array(0.0 if severity._is_discrete else share * (1 - sizes.total)))))
    all_on_atoms = sizes.total ** np.arange(depth + 1)
    terms = chances[: depth + 1] * all_on_atoms + chances[1 : depth + 2] * all_on_atoms
    depth = int(np.flatnonzero(terms > NEGLIGIBLE).max(initial=0))
    powers, work = [_NOTHING], 0
    while len(powers) <= depth and ((work := work + len(powers[-1]) * len(sizes)) <= _MERGE_BUDGET or len(powers) == 1):
        powers.append(independent_sum(powers[-1], sizes))
    lengths = np.cumsum(list(map(len, powers)))
    if len(powers) <= depth:
        powers = powers[: max(int(np.searchsorted(lengths, _MOST_PARTLY_LISTED)), 2)]
    atoms = Atoms.mixed(list(zip(chances, powers, strict=False)))
    few = powers[: _few_shifts(powers)] if not severity._is_discrete else powers[:1]
    shifts = Atoms.mixed([((k + 1) * chances[k + 1] / (share or 1), power) for k, power in enumerate(few)])
    faint = (
        whole - atoms.total
        if whole - atoms.total > ROUND_OFF * (len(powers) + counts.accuracy.relative / EPSILON)
        else 0
    )
    return ClaimAtoms(share, sizes, chances, atoms.blurred(own.blur), len(powers) - 1, shifts, len(few) - 1, faint)


def _few_shifts(powers: list[Atoms]) -> int:
    seen = np.empty(0)
    for k, power in enumerate(powers):
        if len(seen := np.union1d(seen, power.points)) > _MOST_SHIFTS:
            return k
    return len(powers)


def grain_of(sizes: Atoms) -> tuple[Positions, IntArray] | None:
    """The longest step of which all `sizes` are multiples, and those multiples."""
    with_zero = Atoms.mixed([(1.0, sizes), (1.0, _NOTHING)])
    if not (found := common_step([with_zero.positions])):
        return None
    indices = found[1][0]
    return found[0], (indices - indices[with_zero.points == 0])[with_zero.points != 0]


def ripples(counts: Counts, listed: ClaimAtoms) -> tuple[FloatArray, FloatArray]:
    """Rising periods. Entry k of the heights is the most that a ripple with a shorter one moves a quantile.

    A ripple's strength is the spectrum of the atoms that are not listed. On a lattice that all share, it is whole.
    """
    sizes, grain = listed.sizes, grain_of(listed.sizes)
    bulk = np.abs(sizes.points[sizes.levels.above[:-1] >= _RARE * sizes.total]).max()
    step, common = bulk / _RIPPLE_POINTS * 4, float(grain[0].nearest) if grain else 0.0
    cells = np.rint(sizes.points / step % _RIPPLE_POINTS).astype(int) % _RIPPLE_POINTS
    spectrum = np.fft.rfft(np.bincount(cells, sizes.masses, _RIPPLE_POINTS))[:0:-1]
    whole = counts.generating(listed.share * (1 - spectrum))
    strengths = np.abs(whole - np.polyval(listed.chances[listed.depth :: -1], spectrum)) / listed.faint
    periods = step * _RIPPLE_POINTS / np.arange(len(spectrum), 0, -1)
    return periods, np.maximum.accumulate(np.r_[common, np.minimum(strengths, 1) * periods])


def on_own_lattice(counts: Counts, listed: ClaimAtoms, low: float, high: float) -> tuple[Atoms, Accuracy] | None:
    """All atoms of discrete claims that lie on one lattice, if that is short enough from `low` to `high`."""
    if not (grain := grain_of(listed.sizes)) or not (high - low) / grain[0].nearest < _MOST_POINTS:
        return None
    step, indices = grain
    first, last = math.floor(low / step.nearest), math.ceil(high / step.nearest)
    least = min(int(indices[0]), 0)
    transform = LatticeTransform(max(last - first, int(indices[-1]) - least) + 2, whole=True)
    masses = np.bincount(indices - least, listed.sizes.masses * listed.share / listed.sizes.total)
    places, beyond = np.arange(len(masses)) + least, np.r_[np.cumsum(masses[:0:-1])[::-1], 0]
    tails = np.where(places < 0, -np.cumsum(masses), beyond)
    u = transform.difference * transform.spectrum(tails) * np.exp(transform.moved(least))
    spectrum = counts.generating(u, transform.moved(-first))
    found = transform.masses(spectrum)[: last - first + 1]
    # The noise of the FFT would otherwise put mass on every point.
    kept = np.where(found > max(-2 * found.min(), EPSILON * found.max()), found, 0)
    if low >= 0 == first:
        kept[0] = np.real(counts.generating(np.array(listed.share)))
    noise = EPSILON * (np.abs(spectrum) + counts.noise(u, spectrum) * np.abs(u))[1:] / np.arange(1, len(u))
    error = _ROUNDINGS * float(noise.sum()) + ROUND_OFF + 2 * float(np.abs(np.cumsum(kept - found)).max())
    positions = step * Positions.typed(np.arange(first, last + 1))
    return Atoms.merged(positions, kept), Accuracy.absolute("bound", error)
