"""A few defaults or counts, and one other risk. Each joint outcome of those shifts that risk, so the cdf is a sum."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from gridagg.aggregation.frame import MOST_BREAKS
from gridagg.aggregation.numerical.engine import Engine, from_nearer
from gridagg.aggregation.numerical.pair import has_listed_values
from gridagg.aggregation.tree import unflipped_family
from gridagg.copulas.base import Copula
from gridagg.copulas.hooks import Axes
from gridagg.copulas.orthants import RELATIVE_ERROR, greatest_float_error
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray, blocks, thinned
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate

_MOST_CORNERS = 40
_PRECISE_FAMILIES = ("clayton", "frank", "gumbel", "joe", "nested_archimedean")
"""Their orthants keep their digits however thin they are."""
_THINNEST = 1e-300
_SPARE_PANELS = 100
_LOWEST_LOGIT, _LOGIT_STEP = -36, 4


def has_few_shifts(copula: Copula, laws: Sequence[Law]) -> bool:
    counts = [len(law._atoms()) for law in laws if has_listed_values(law)]
    is_precise = unflipped_family(copula) in _PRECISE_FAMILIES and copula.has_density
    return is_precise and len(counts) == len(laws) - 1 and math.prod(max(2 * n - 2, 1) for n in counts) <= _MOST_CORNERS


def _corners(law: Law) -> list[tuple[Positions, int, bool, Probability]]:
    """Each atom's levels as signed half-lines from the nearer end: its place, the sign, if upward, and the level."""
    atoms, corners = law._atoms(), []
    levels = law._tails(np.r_[-np.inf, atoms.points])
    for k in range(len(atoms)):
        is_upper = k > 0 and (k == len(atoms) - 1 or bool(levels.above[k] < levels.below[k + 1]))
        inner, outer = (k, k + 1) if is_upper else (k + 1, k)
        corners.append((atoms.positions[k : k + 1], 1, is_upper, levels[inner]))
        if 0 < outer < len(atoms):
            corners.append((atoms.positions[k : k + 1], -1, is_upper, levels[outer]))
    return corners


class Shifted(Engine):
    def __init__(self, copula: Copula, margins: Sequence[Law]) -> None:
        super().__init__(copula, margins)
        (self._axis,) = (k for k, law in enumerate(margins) if not has_listed_values(law))
        axes, self._other = [k for k in range(copula.dim) if k != self._axis], margins[self._axis]
        self._by_orthant: dict[Axes, list[int]] = defaultdict(list)
        shifts, signs, levels = [], [], []
        for row, corner in enumerate(product(*(_corners(margins[k]) for k in axes))):
            places, factors, are_upper, point = zip(*corner, strict=True)
            self._by_orthant[tuple(k for k, is_upper in zip(axes, are_upper, strict=True) if is_upper)].append(row)
            shifts.append(reduce(Positions.__add__, places))
            signs.append(math.prod(factors))
            levels.append([p.pair() for p in point])
        self._shifts, self._signs, self._levels = Positions.joined(shifts), np.array(signs), np.array(levels)
        self._breaks = self._other._break_positions()

    @property
    def cost(self) -> float:
        return 20.0 * len(self._signs) * self.copula._cdf_cost

    def _sums(self, x: FloatArray, is_above: bool, precise: bool = True) -> FloatArray:
        """One tail at each x, and the size of its terms."""
        found = np.zeros((2, len(x)))
        for upper, terms in self._by_orthant.items():
            for rows in blocks(len(x), 20 * len(terms) * self.copula.dim):
                own = self._other._tails(self._breaks.room_left(x[rows, None], self._shifts[terms]))
                columns = [Probability(*side.T) for side in self._levels[terms].transpose(1, 0, 2)]
                points = Probability.columns([*columns[: self._axis], own, *columns[self._axis :]])
                flat = Probability(*(side.reshape(-1, self.copula.dim) for side in points.pair()))
                chances = self.copula._chance(flat, tuple(sorted(upper + (self._axis,) * is_above)), precise)
                chances = chances.reshape(own.below.shape)
                found[:, rows] += chances @ self._signs[terms], chances.sum(axis=1)
        return found

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        nearer, sizes = self._sums(x, is_above=False)
        is_high = nearer > 0.5
        nearer[is_high], sizes[is_high] = self._sums(x[is_high], is_above=True)
        p = from_nearer(nearer, is_high)
        return p.moved(0), RELATIVE_ERROR * sizes

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        """The other risk's own stop-loss at the least shift, and the integral of what greater shifts add."""
        law, shifts = self._other, np.unique(self._shifts.nearest)
        span, atol = shifts[-1] - shifts[0], max(atol, 4 * RELATIVE_ERROR * tail * self.spread)
        thin = float(np.clip(atol / 8 / max(span, _THINNEST), _THINNEST, 0.1))
        ladder = law._quantiles(
            Probability.from_logit(np.r_[_LOWEST_LOGIT : -math.log(thin) : _LOGIT_STEP, -math.log(thin)])
        )
        marks = np.add.outer(shifts, np.r_[thinned(law._breaks(), MOST_BREAKS // len(shifts)), ladder]).ravel()

        # Up to where their round-off would add up to a share of `atol`, floats do without ball arithmetic.
        rough = len(self._signs) * greatest_float_error(self.copula.dim)

        def added(_: IntArray, t: FloatArray) -> FloatArray:
            found, is_near = np.empty((2, *t.shape)), (t - retention) * rough < atol / 8
            for rows, precise in ((is_near, False), (~is_near, True)):
                found[:, rows] = self._sums(t[rows], is_above=True, precise=precise)
            return np.array([found[0] - law._tails(t - shifts[0]).above, RELATIVE_ERROR * found[1] + rough * is_near])

        breaks = np.maximum(np.r_[retention, marks[np.isfinite(marks)]], retention)
        found = integrate(added, breaks[None], 0, np.array([[atol / 4], [np.inf]]), _SPARE_PANELS)
        (gain, noise), errors = (np.resize(part, 2) for part in found)
        own, own_error = law._excess_within(retention - shifts[0], atol / 2)
        return max(float(own + gain), 0), own_error + errors[0] + noise + span * thin
