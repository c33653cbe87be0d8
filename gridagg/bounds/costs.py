"""What each cell adds to the total's cdf and stop-loss, exactly, for margins made of segments."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from flint import fmpq, fmpq_poly

from gridagg.algebra.boxes import Axis, Boxes
from gridagg.algebra.laplace import laplace_pieces
from gridagg.algebra.rationals import to_float
from gridagg.algebra.roots import IDENTITY
from gridagg.algebra.signs import Point
from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, each

_ZERO, _ONE = fmpq_poly([]), fmpq_poly([1])


class ExactCosts:
    """Tables with one entry per cell, in C order."""

    by_index_sum = False

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = axes
        self.low, self.high = sum(axis[0][0].low for axis in axes), sum(axis[-1][-1].high for axis in axes)

    @property
    def spread(self) -> float:
        """A length over which the total lies. It is never 0."""
        return to_float(self.high - self.low) or 1.0

    @cached_property
    def _boxes(self) -> Boxes:
        return Boxes(self.axes)

    @cached_property
    def _ranges(self) -> list[np.ndarray]:
        """The least and the greatest position of each cell's total."""
        fits = (self.high - self.low) / self._boxes.step <= np.iinfo(np.int64).max
        extents = [np.array(axis, dtype=np.int64 if fits else object) for axis in self._boxes.extents()]
        return [reduce(np.add.outer, (row[:, side] for row in extents)).ravel() for side in (0, 1)]

    @cached_property
    def _means(self) -> Values:
        return reduce(np.add.outer, map(cell_means, self.axes)).ravel()

    def _pieces(self, point: Point, order: int) -> tuple[np.ndarray, dict[int, fmpq_poly]]:
        """Which cells lie wholly below `point`, and for those around it, their cdf integrated `order` times."""
        boxes, (lows, highs) = self._boxes, self._ranges
        position = _last_passed(point, boxes.origin, boxes.step)
        around = np.flatnonzero((lows <= position) & (position < highs))
        cells = np.transpose(np.unravel_index(around, [len(axis) for axis in self.axes])).tolist()
        found = (boxes.piece(cell, position, order) for cell in cells)
        return highs <= position, dict(zip(around.tolist(), found, strict=True))

    def cdf_pieces(self, point: Point) -> Values:
        """P(S <= x | cell) as polynomials in x that hold at `point`."""
        below, pieces = self._pieces(point, 0)
        return np.fromiter(
            (pieces.get(k, _ONE if passed else _ZERO) for k, passed in enumerate(below)), object, len(below)
        )

    def cdf(self, x: fmpq) -> Values:
        return each(lambda piece: piece(x), self.cdf_pieces(Point.at(x)))

    def least_cdf(self, x: fmpq, sign: int) -> Values:
        return sign * self.cdf(x)

    def stop_loss(self, x: fmpq) -> Values:
        """E[(S - x)+ | cell]."""
        below, pieces = self._pieces(Point.at(x), 1)
        table = np.where(below, fmpq(0), self._means - x)
        for k, area in pieces.items():
            table[k] = self._means[k] - x + area(x)
        return table

    def error(self, x: fmpq, of_stop_loss: bool) -> fmpq:
        return fmpq(0)


class LatticeCosts(ExactCosts):
    """Equal cells of one width: tables with one entry per index sum (Theorem 2.5)."""

    by_index_sum = True

    def __init__(self, axes: Sequence[Axis], step: fmpq) -> None:
        super().__init__(axes)
        self._step, self._count = step, sum(len(axis) - 1 for axis in axes) + 1

    @cached_property
    def _means(self) -> Values:
        return np.array(
            [self.low + self._step * (k + fmpq(len(self.axes), 2)) for k in range(self._count)], dtype=object
        )

    def _pieces(self, point: Point, order: int) -> tuple[np.ndarray, dict[int, fmpq_poly]]:
        d, knot = len(self.axes), _last_passed(point, self.low, self._step)
        t = (IDENTITY - self.low) / self._step - knot
        # The integral of F_d(y) is the sum of F_(d+1)(y - k) over k >= 0.
        laplace = laplace_pieces(d + order)
        local = {
            k: self._step * sum(laplace[: knot - k + 1]) if order else laplace[knot - k]
            for k in range(max(knot - d + 1, 0), min(knot + 1, self._count))
        }
        return np.arange(self._count) <= knot - d, {k: piece(t) for k, piece in local.items()}


def cell_means(axis: Axis) -> Values:
    return np.array([sum(s.mass * (s.low + s.high) / 2 for s in cell) for cell in axis], dtype=object)


def _last_passed(point: Point, origin: fmpq, step: fmpq) -> int:
    """The greatest k for which `point` has passed ``origin + step * k``."""
    # Only a first guess: it is right to far less than a step, so the loops take a turn at most.
    bits = 60 + int(((1 + abs(point.near(60))) / step).ceil()).bit_length()
    k = int(((point.near(bits) - origin) / step).floor())
    while point.has_passed(origin + step * (k + 1)):
        k += 1
    while not point.has_passed(origin + step * k):
        k -= 1
    return k
