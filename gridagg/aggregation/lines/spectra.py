"""One lattice of a random sum."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from gridagg.aggregation.lines.claim_atoms import FEW_CLAIMS, NEGLIGIBLE, ClaimAtoms
from gridagg.aggregation.numerical.cubic_spreading import CubicSpreading
from gridagg.aggregation.numerical.windows import Quantity
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.numerics.arrays import EPSILON, ComplexArray, FloatArray
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import running_sums
from gridagg.numerics.probability import Probability

_ROUNDINGS = 2
"""Of each entry of a spectrum, in units of its last place. They are added as if none cancelled."""
_SERIES_MARGIN = 4
"""Over the round-off of one spectrum, since each term of a series is a product of several."""
_SHORT, _FEW = 4096, 0.2
_kept_transform = cache(LatticeTransform)


class ClaimLattice:
    """Steps of ``width / steps`` through 0. The total's window starts at the index `origin`, just before `start`."""

    def __init__(self, severity: Law, counts: Counts, start: float, width: float, steps: int) -> None:
        self.step, self.origin = width / steps, math.floor(start / (width / steps))
        # Many claims that are smaller than a step spread the total over further steps.
        self.lead = 32 + steps // 8
        self.place, self._count = self.lead + start / self.step - self.origin, steps + self.lead
        self.transform = (_kept_transform if steps <= _SHORT else LatticeTransform)(self._count, self.lead)
        low = float(severity.support()[0])
        low = low if low >= 0 else float(severity._quantiles(Probability.of([NEGLIGIBLE / max(counts.mean, 1)]))[0])
        self._least = min(math.floor(low / self.step), 0)
        self._spreading = CubicSpreading(
            severity,
            np.empty(0),
            self._least * self.step,
            self.step,
            self._count + 2 - self._least,
            steps - self._least,
        )
        # In steps, of a claim capped at the window's width.
        self.mean = self._least + self._spreading.mean_from_tail()

    def _from_tails(self, tails: NDArray[np.number]) -> ComplexArray:
        """The sum of tails[k] z**k over the indices from the first."""
        first, logs = self._least - 1, self.transform.logs
        size = 2 * (len(logs) - 1)
        tilted = tails * np.exp(logs[0].real * np.arange(first, first + len(tails)))
        return np.fft.rfft(np.bincount(np.arange(first, first + len(tails)) % size, tilted, size))

    def deficit(self) -> tuple[ComplexArray, FloatArray]:
        """1 less the claims' spectrum, from their tails; and about the size that its round-off is a share of."""
        points, factor, signed = self._spreading.points, self.transform.difference, 1 - self._least
        tails, sums = self._spreading.sums(points.above), self._spreading.sums(points.below)
        tails[:2] = 1 - sums[:2]
        # Below zero it is the cdf that counts, and with the other sign.
        tails[:signed] = -sums[:signed]
        u = factor * self._from_tails(tails)
        return u, np.abs(u) + np.abs(factor) * np.linalg.norm(tails)

    def of_small_claims(self, share: float) -> ComplexArray | None:
        """The spectrum of the claims in the window, among the `share` that are above 0. None unless they are few."""
        cdf = (self._spreading.points.below - (1 - share)) / share
        return self._from_tails(np.diff(self._spreading.sums(cdf), prepend=0)) if cdf[-1] < _FEW else None

    def of_atoms(self, points: FloatArray, masses: FloatArray) -> ComplexArray:
        """Their spectrum when spread like the claims, and capped like them."""
        places = np.clip(points / self.step, self._least, self._count + 4)
        cells = np.floor(places).astype(int)
        t, length = places - cells, self._count + 1 - self._least
        weights = [
            -t * (t - 1) * (t - 2) / 6,
            (t * t - 1) * (t - 2) / 2,
            -t * (t + 1) * (t - 2) / 2,
            t * (t * t - 1) / 6,
        ]
        rows = np.minimum(cells - self._least + np.arange(4)[:, None], length)
        return self._from_tails(np.bincount(rows.ravel(), (np.array(weights) * masses).ravel(), length + 1))


def total_on_lattice(
    lattice: ClaimLattice, counts: Counts, claims: ClaimAtoms
) -> tuple[dict[Quantity, FloatArray], list[float]]:
    """Each quantity on the window, and the round-off of its cdf and of its density times its width.

    The cdf, less its final value, and the density leave out the atoms and the single claims. The stop-loss is of claims
    capped at the window's width, and lacks what the atoms below the retention fall short of it.
    """
    transform, (u, sizes), chances = lattice.transform, lattice.deficit(), claims.chances
    shift = transform.moved(-lattice.origin) if lattice.origin else 0.0
    whole = counts.generating(u, shift)
    # Each spectrum is less its value at 1, and so is small where the claims are.
    rest = whole - 1 if lattice.origin > 0 else -counts.deficit(u)
    single: NDArray[np.number] = -u * claims.shifts.total
    single_mass, mass = claims.share * claims.shifts.total, 1 - claims.atoms.total
    errors = np.abs(rest) + counts.noise(u, whole, shift) * sizes
    if len(claims.sizes) and len(claims.atoms):
        on_atoms, total = lattice.of_atoms(claims.sizes.points, claims.sizes.masses), claims.sizes.total
        rest = rest - np.polyval(chances[claims.depth :: -1], on_atoms) + claims.atoms.total
        weights = (chances[1:] * np.arange(1, len(chances)))[claims.shift_depth :: -1] * (total < 1 - 1e-12)
        single_mass = float(np.polyval(weights, total)) * (1 - total)
        single = np.polyval(weights, on_atoms) * (1 - u / claims.share - on_atoms) - single_mass
        errors = errors + (1 + claims.depth) * (1 - chances[0])
    parts, totals = np.array([rest - single, rest]), np.array([[mass - single_mass], [mass]])
    if lattice.origin < 0:
        parts, errors = (parts + totals) * np.exp(shift) - totals, errors + 1
    masses = transform.masses(parts)
    lead, indices = lattice.lead, np.arange(masses.shape[1]) - lattice.lead
    tails = np.array([running_sums(row) for row in masses]) - totals * (indices < 0)
    masses[:, lead] += totals[:, 0]
    wrapped = transform.wrapped * abs(tails[1, -1])
    if not (lattice.origin or len(claims.sizes)) and (small := lattice.of_small_claims(claims.share)) is not None:
        # Near 0, a short series of positive terms keeps the digits that a difference from 1 would lose.
        series = chances[FEW_CLAIMS - 1 : 1 : -1]
        masses[0], size = transform.masses(np.polyval(series, small) * small**2), np.abs(small)
        tails[0], top = running_sums(masses[0]) - totals[0], float(size[0]) * np.exp(transform.tilt)
        of_zeros = (1 - claims.share) / claims.share * len(indices) ** 0.5
        errors = _SERIES_MARGIN * np.polyval(series, size[0]) * size * (size[0] + of_zeros)
        wrapped = (transform.wrapped * np.polyval(series, min(top, _FEW)) + _FEW ** (FEW_CLAIMS - 2)) * min(
            top, _FEW
        ) ** 2
    # Sums over a lattice differ from the integrals that they stand for by these second differences.
    areas = running_sums(tails[1] + totals[1] * (indices < 0)) - tails[1] - totals[1] * (indices < 0)
    excess = (
        counts.mean * lattice.mean
        - lattice.origin
        + areas
        + masses[1] / 12
        - np.maximum(indices, 0) * (1 - mass)
        - np.minimum(indices, 0)
    )
    values: dict[Quantity, FloatArray] = {
        "cdf": tails[0] + np.r_[0, np.diff(tails[0], 2), 0] / 24,
        "density": masses[0] / lattice.step,
        "excess": excess * lattice.step,
    }
    # In the density the entries' errors are not summed along the window, and add as noise.
    noises = transform.noise(errors), transform.scatter(errors) * len(indices)
    return values, [_ROUNDINGS * EPSILON * noise + wrapped for noise in noises]
