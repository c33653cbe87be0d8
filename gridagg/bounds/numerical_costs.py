"""What each cell adds to the total's cdf and stop-loss, by convolution, for any other margins."""

import math
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from flint import fmpq

from gridagg.aggregation.frame import Frame
from gridagg.aggregation.numerical.cubic_spreading import CubicSpreading
from gridagg.aggregation.numerical.cutoff import Cutoff
from gridagg.aggregation.numerical.flat_level import edge_quantiles
from gridagg.aggregation.numerical.ripple import Ripple
from gridagg.algebra.rationals import binary_rational, to_float
from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, each
from gridagg.copulas.grid.weights.slices import Edges, float_edges, in_cells
from gridagg.copulas.independence import Independence
from gridagg.laws.accuracy import ROUND_OFF, combined
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, quietly
from gridagg.numerics.fft import FFT_ROUND_OFF, LatticeTransform
from gridagg.numerics.probability import Probability

_WORK = 4e7
_FIRST_STEPS, _FINE_ENOUGH = 1024, 1e-8
"""A short lattice serves if it gives the cdf to this share of the tail that independent risks have."""
_PAD = 24
_MOST_ATOM_OUTCOMES = 2_000_000
_DIGITS = 14
"""Decimals of the cdf's costs, which keep the program's rationals short."""
_CORNER_SHARE = 0.5
"""Of a corner's mass, only this much is counted, so that round-off in its factors cannot overstate it."""
_HIDDEN_BY_KINK = 2
"""At a kink the error is of first order, and so about as large as the difference that is seen."""


class NumericalCosts:
    """Rational tables that are within `error` of the truth, with one entry per cell."""

    by_index_sum = False

    @quietly
    def __init__(self, laws: Sequence[Law], edges: Edges) -> None:
        self._laws, self._edges, self.frame = laws, edges, Frame(laws)
        self.spread = self.frame.spread
        cells = math.prod(len(row) - 1 for row in edges)
        self._steps = int(np.clip(2 ** math.floor(math.log2(_WORK / cells)), 256, 8192))
        self._cutoff = Cutoff(Independence(len(laws)), laws, 8 * self.spread, 30 * self.spread)
        self._excesses = list(map(CellExcesses, laws, map(float_edges, edges)))
        risks = [(id(law), row) for law, row in zip(laws, edges, strict=True)]
        self._alike = list(map(risks.index, risks))
        self._has_atoms = 0 < math.prod(len(law._atoms()) for law in laws) <= _MOST_ATOM_OUTCOMES
        self._ripple = Ripple.of(laws)
        self._last: tuple[float, FloatArray, FloatArray] | None = None

    def _tables(self, x: fmpq) -> tuple[FloatArray, FloatArray]:
        """The cdf, the stop-loss and the density of each cell on a fine lattice, and how far they may be off."""
        if self._last is None or self._last[0] != to_float(x):
            is_smooth = self._steps > _FIRST_STEPS and not any(len(law._atoms()) for law in self._laws)
            for steps in [_FIRST_STEPS] * is_smooth + [self._steps]:
                fine, coarse = (self._convolved(to_float(x), count) for count in (steps, steps // 2))
                gaps, cdf = np.abs(fine - coarse), self._volumes @ fine[0]
                if gaps[0].max() <= _FINE_ENOUGH * min(cdf, 1 - cdf):
                    break
            self._last = to_float(x), fine, gaps
        return self._last[1:]

    @cached_property
    def _volumes(self) -> FloatArray:
        return reduce(np.multiply.outer, (np.diff(float_edges(row)) for row in self._edges)).ravel()

    def _step(self, x: float, steps: int) -> float:
        # With x half-way between two lattice points, the cdf there needs no interpolation.
        return max(x - self._cutoff.start, 1e-12 * self.spread) / (steps - 0.5)

    @quietly
    def _convolved(self, x: float, steps: int) -> FloatArray:
        gap, step, lead = x - self._cutoff.start, self._step(x, steps), len(self._laws)
        transform = LatticeTransform(steps + _PAD - 2, lead)

        def spread(k: int) -> tuple[list[Values], FloatArray]:
            law, edges, start = self._laws[k], self._edges[k], self._cutoff.starts[id(self._laws[k])]
            risk = CubicSpreading(law, float_edges(edges)[1:-1], start, step, steps + _PAD, steps, self._has_atoms)
            cdfs = in_cells(risk.points.below, edges)
            masses = [layer for layer in (risk.masses(cdfs), risk.left_out(cdfs)) if layer is not None]
            mean = step * risk.mean(cdfs) + self._excesses[k](start + step * steps)
            return [transform.spectrum(layer, risk.first) for layer in masses], mean

        layers, means = zip(*map(cache(spread), self._alike), strict=True)
        ahead = steps - 0.5 - np.arange(-lead, steps + _PAD - 2)
        beside = np.abs(ahead) < 1
        weights = [
            (ahead > 0) - np.sign(ahead) * beside / 24,
            step * (np.maximum(ahead, 0) - beside / 48),
            beside / (2 * step),
        ]
        whole, *atoms = (
            _read(list(spectra), transform.reader(np.array(weights))) for spectra in zip(*layers, strict=True)
        )
        cdf, area, density = (whole - sum(atoms)) * (gap >= 0) + self._of_atoms(x)
        return np.array([cdf.clip(0, 1), reduce(np.add.outer, means).ravel() - gap + area, density])

    def _of_atoms(self, x: float) -> FloatArray | float:
        """What the outcomes with every risk on an atom add to each cell's cdf, and to the area under it."""
        if not self._has_atoms:
            return 0.0
        atoms = [law._atoms() for law in self._laws]
        sums = reduce(lambda total, more: total[..., None] + more, (row.positions for row in atoms)).nearest
        table = np.array([sums <= x, np.maximum(x - sums, 0), np.zeros(sums.shape)])
        for law, row, edges in zip(self._laws, atoms, self._edges, strict=True):
            masses = in_cells(law._tails(row.points).below, edges) - in_cells(
                law._tails_before(row.points).below, edges
            )
            table = np.tensordot(table, masses, axes=(1, 1))
        return table.reshape(3, -1)

    def cdf(self, x: fmpq) -> Values:
        return each(binary_rational, self._tables(x)[0][0].round(_DIGITS))

    def least_cdf(self, x: fmpq, sign: int) -> Values:
        """At most `sign` times each cell's cdf. That of a cell which lies wholly on one side of x has no error."""
        table, error = self.cdf(x), self._cell_error(x)
        least = np.maximum(
            sign * table - each(binary_rational, error.round(_DIGITS) + 10.0**-_DIGITS), fmpq(min(sign, 0))
        )
        bottoms, tops = self._extents
        if sign < 0 and len(rows := np.flatnonzero((least == -1) & (tops > to_float(x)) & np.isfinite(tops))):
            least[rows] += each(binary_rational, self._corner_masses(rows, tops[rows] - to_float(x)))
        return np.where(tops <= to_float(x), fmpq(sign), np.where(bottoms > to_float(x), fmpq(0), least))

    @quietly
    def _corner_masses(self, cells: IntArray, gaps: FloatArray) -> FloatArray:
        """At most the chance that each cell's total is within its gap of its top: all its risks near theirs."""
        masses = np.ones(len(cells))
        indices = np.unravel_index(cells, [len(row) - 1 for row in self._edges])
        for law, edges, ends, i in zip(self._laws, self._edges, self._ends, indices, strict=True):
            p, above = law._tails(ends[2, i + 1] - gaps / len(self._laws)), float_edges([1 - edge for edge in edges])
            inside = p.above - above[i + 1] - law._accuracy.error(p) - ROUND_OFF * p.above
            masses *= np.clip(inside / (above[i] - above[i + 1]), 0, 1)
        return masses * _CORNER_SHARE

    @cached_property
    def _ends(self) -> list[FloatArray]:
        return list(map(quietly(edge_quantiles), self._laws, self._edges))

    @cached_property
    def _extents(self) -> tuple[FloatArray, FloatArray]:
        ends = self._ends
        return reduce(np.add.outer, (e[1, :-1] for e in ends)).ravel(), reduce(
            np.add.outer, (e[2, 1:] for e in ends)
        ).ravel()

    def stop_loss(self, x: fmpq) -> Values:
        return each(binary_rational, self._tables(x)[0][1])

    def error(self, x: fmpq, of_stop_loss: bool) -> fmpq:
        """For any grid: no slice of the first risk weighs more than its width."""
        widths = np.diff(float_edges(self._edges[0]))
        return binary_rational(widths @ self._cell_error(x, of_stop_loss).reshape(len(widths), -1).max(axis=1))

    def _cell_error(self, x: fmpq, of_stop_loss: bool = False) -> FloatArray:
        (fine, differences), (grain, share) = self._tables(x), self._ripple
        unseen = (
            np.abs(fine[2])
            * share
            * grain ** (1 + of_stop_loss)
            * (self._step(to_float(x), self._steps // 2) > grain / 2)
        )
        gap = _HIDDEN_BY_KINK * differences[int(of_stop_loss)] + unseen
        scale = abs(to_float(x) - self._cutoff.start) + self.spread if of_stop_loss else 1
        inherited = combined(law._accuracy for law in self._laws).greatest_error
        cut_off = self._cutoff.excess_error(to_float(x)) if of_stop_loss else self._cutoff.most_error
        return gap + cut_off + scale * (len(self._laws) * FFT_ROUND_OFF + inherited)


def _read(spectra: list[Values], probes: Values) -> FloatArray:
    """For each probe and cell, the sum over frequencies of the probe times the cell's spectra."""
    half = len(spectra) // 2
    first, last = (reduce(_by_cell, part) for part in (spectra[:half] or [np.ones_like(probes[:1])], spectra[half:]))
    # The real part of a product of complex numbers is a product of their pairs of floats.
    last = np.ascontiguousarray(last.conj()).view(float).T
    parts = (probes[:, None] * first[rows] for rows in blocks(len(first), probes.size))
    return np.hstack([np.ascontiguousarray(part).view(float) @ last for part in parts]).reshape(len(probes), -1)


def _by_cell(first: Values, second: Values) -> Values:
    return (first[:, None] * second).reshape(-1, first.shape[1])


class CellExcesses:
    """E[(X - retention)+ | cell] for each cell of one risk."""

    def __init__(self, law: Law, edges: FloatArray) -> None:
        self._law, self._edges = law, edges
        self._quantiles = law._quantiles(Probability.of(edges[1:-1]))

    @cached_property
    def _at_edges(self) -> FloatArray:
        return np.array([self._law._excess(float(quantile))[0] for quantile in self._quantiles])

    def __call__(self, retention: float) -> FloatArray:
        if self._law._tail_indices[1] <= 1:  # Then ES is infinite, and only the cdf is used.
            return np.zeros(len(self._edges) - 1)
        whole, gaps = self._law._excess(retention)[0], self._quantiles - retention
        beyond = np.where(gaps > 0, self._at_edges + gaps * (1 - self._edges[1:-1]), whole)
        return -np.diff(np.r_[whole, beyond, 0]) / np.diff(self._edges)

    def means(self) -> FloatArray:
        beyond = self._at_edges + self._quantiles * (1 - self._edges[1:-1])
        return -np.diff(np.r_[float(self._law._moment(1)), beyond, 0]) / np.diff(self._edges)
