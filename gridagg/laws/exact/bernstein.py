"""Evaluating an exact cdf in floats, with relative accuracy in both tails."""

from math import comb

import numpy as np

from gridagg.algebra.splines import Spline, knot_positions
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray
from gridagg.numerics.root_finding import first_float_where

_NEWTON_STEPS = 12
_NEAR_END = 1e-3
"""Of a piece's width. Nearer to its right end, measuring from the left costs three digits or more."""


class BernsteinTable:
    """A spline that rises from 0 to 1, in Bernstein form. Pieces are rounded when first needed.

    Every sum here has terms of one sign, and the upper tail is summed from the upper end.
    """

    def __init__(self, spline: Spline) -> None:
        self._spline = spline
        self.positions = knot_positions(spline)
        self.knots, self._rest = self.positions.nearest, self.positions.rest
        self._degree = d = spline.degree
        self._widths = np.diff(self.knots) + np.diff(self._rest)
        self._ready = np.zeros(spline.last, dtype=bool)
        # One column per piece; the last column is for points from the last knot on.
        self._cdf, self._sf = np.ones((d + 1, spline.last + 1)), np.zeros((d + 1, spline.last + 1))
        self._slope = np.zeros((max(d, 1), spline.last + 1))

    def cdf(self, x: FloatArray) -> FloatArray:
        return np.minimum(self._evaluate(self._cdf, x, before=0.0), 1.0)

    def sf(self, x: FloatArray) -> FloatArray:
        return np.minimum(self._evaluate(self._sf, x, before=1.0), 1.0)

    def pdf(self, x: FloatArray) -> FloatArray:
        return self._evaluate(self._slope, x, before=0.0)

    def ppf(self, u: FloatArray) -> FloatArray:
        return np.where(u < 1, self._quantile(self._first_knot(self._cdf[0], u, 1), u, 1 - u), self.knots[-1])

    def isf(self, q: FloatArray) -> FloatArray:
        return np.where(q > 0, self._quantile(self._first_knot(self._sf[0], q, -1), 1 - q, q), self.knots[-1])

    def _prepare(self, pieces: IntArray) -> None:
        if self._ready.all():
            return
        pieces = pieces[pieces < self._spline.last]
        missing = np.unique(pieces[~self._ready[pieces]])
        if missing.size:
            steps, d = self._spline.bernstein(missing).T, self._degree
            self._cdf[:, missing] = np.cumsum(steps[:-1], axis=0)
            self._sf[:, missing] = np.cumsum(steps[:0:-1], axis=0)[::-1]
            self._slope[:d, missing] = d * steps[1:-1] / self._widths[missing]
            self._ready[missing] = True

    def _evaluate(self, table: FloatArray, x: FloatArray, before: float) -> FloatArray:
        flat = x.ravel()
        pieces = np.searchsorted(self.knots, flat, side="right") - 1
        inside = (pieces >= 0) & (pieces < self._spline.last)
        values = np.where(pieces < 0, before, table[0, -1])
        self._prepare(pieces[inside])
        values[inside] = self._within(table, pieces[inside], flat[inside])
        return values.reshape(x.shape)

    def _within(self, table: FloatArray, i: IntArray, x: FloatArray) -> FloatArray:
        # t and 1 - t are each measured from their own knot, with the part of it that a float cannot hold.
        t = np.maximum((x - self.knots[i]) - self._rest[i], 0) / self._widths[i]
        s = np.maximum((self.knots[i + 1] - x) + self._rest[i + 1], 0) / self._widths[i]
        s[t == 0] = 1
        degree, total, power = len(table) - 1, table[0][i], np.ones_like(t)
        for j in range(1, degree + 1):
            power *= t
            total = total * s + table[j][i] * (float(comb(degree, j)) * power)
        # A cdf with equal ends is flat, and must not wobble by round-off. A density may rise and fall between them.
        return total if table is self._slope else np.where(table[0][i] == table[-1][i], table[0][i], total)

    def _first_knot(self, at_knots: FloatArray, target: FloatArray, sign: int) -> IntArray:
        """The first knot at which the cdf (sign 1) or the survival function (sign -1) reaches `target`."""
        last = self._spline.last
        if last <= max(target.size, 2000):
            self._prepare(np.arange(last))
            return np.searchsorted(np.maximum.accumulate(sign * at_knots), sign * target)
        low, high = np.full(target.shape, -1), np.full(target.shape, last)
        while (open_ := low + 1 < high).any():
            middle = np.where(open_, (low + high) // 2, high)
            self._prepare(middle.ravel())
            reached = sign * at_knots[middle] >= sign * target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return high

    def _quantile(self, knot: IntArray, below: FloatArray, above: FloatArray) -> FloatArray:
        shape, knot, below, above = below.shape, np.ravel(knot), np.ravel(below), np.ravel(above)
        x = self.knots[knot]
        self._prepare(knot[knot > 0] - 1)
        for table, target, sign, side in ((self._cdf, below, 1, below <= 0.5), (self._sf, above, -1, below > 0.5)):
            start, end = table[0][knot - 1], table[-1][knot - 1]
            rows = np.flatnonzero(side & (knot > 0) & (sign * end > sign * target) & (start != end))
            x[rows] = self._solve(table, sign, knot[rows] - 1, target[rows])
        return x.reshape(shape)

    def _solve(self, table: FloatArray, sign: int, i: IntArray, target: FloatArray) -> FloatArray:
        """Newton's method inside each piece, then bisection for the points that it did not settle."""
        left, right = self.knots[i], self.knots[i + 1]
        share = (target - table[0][i]) / (table[-1][i] - table[0][i])
        x = np.clip(left + share * self._widths[i], left, right)
        if self._degree == 1:
            # A point near a right knot such as 0 keeps its digits only if it is measured from there.
            rest = (table[-1][i] - target) / (table[-1][i] - table[0][i])
            return np.where(rest < _NEAR_END, np.clip(right - rest * self._widths[i], left, right), x)
        rows = np.arange(len(x))
        for _ in range(_NEWTON_STEPS):
            excess = sign * (self._within(table, i[rows], x[rows]) - target[rows])
            with np.errstate(all="ignore"):
                step = np.nan_to_num(excess / self._within(self._slope, i[rows], x[rows]))
            x[rows] = np.clip(x[rows] - step, left[rows], right[rows])
            small = np.abs(excess) <= 4 * EPSILON * target[rows]
            rows = rows[~(small | (np.abs(step) <= 2 * EPSILON * np.abs(x[rows])))]

        def reached(points: FloatArray) -> BoolArray:
            return sign * self._within(table, i[rows], points) >= sign * target[rows]

        x[rows] = first_float_where(reached, left[rows], right[rows])
        return x
