"""Exact piecewise polynomials that are 0 before their first knot and constant from their last."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import accumulate
from math import comb, factorial, perm
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

from gridagg.algebra.laplace import FEW_RISKS, laplace_pieces, lattice_piece, lattice_value
from gridagg.algebra.rationals import over_common_denominator
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.positions import Positions


class Term(NamedTuple):
    """The truncated power ``coefficient * (y - position)+ ** order / order!``."""

    position: int
    order: int
    coefficient: fmpz


class Spline(ABC):
    """A right-continuous piecewise polynomial F with knots at ``origin + step * positions[i]``."""

    origin: fmpq
    step: fmpq
    positions: Sequence[int]
    degree: int
    denominator: fmpz

    @abstractmethod
    def piece(self, i: int) -> fmpq_poly:
        """F from knot i to the next, in a variable t on [0, 1]. At the last knot, F's final value."""

    @abstractmethod
    def area(self, i: int) -> fmpq:
        """The integral of F up to knot i."""

    @abstractmethod
    def terms(self) -> Iterable[Term]:
        """``denominator * F`` as truncated powers of y = (x - origin) / step."""

    @property
    def last(self) -> int:
        """The index of the last knot, which is also the number of pieces."""
        return len(self.positions) - 1

    def knot(self, i: int) -> fmpq:
        return self.origin + self.step * self.positions[i]

    def width(self, i: int) -> fmpq:
        return self.knot(i + 1) - self.knot(i)

    def at_knot(self, i: int) -> fmpq:
        return self.piece(i)(0)

    def locate(self, x: fmpq) -> int:
        """The index of the last knot at or before x; -1 if there is none."""
        return bisect_right(self.positions, int(((x - self.origin) / self.step).floor())) - 1

    def between(self, left: fmpq, right: fmpq) -> fmpq_poly:
        """F from `left` to `right`, with no knot strictly between them, in a variable on [0, 1]."""
        i = self.locate(left)
        if not 0 <= i < self.last:
            return fmpq_poly([]) if i < 0 else self.piece(i)
        return self.piece(i)(fmpq_poly([left - self.knot(i), right - left]) / self.width(i))

    def __call__(self, x: fmpq) -> fmpq:
        return self.between(x, x)(0)

    def jumps(self) -> list[tuple[fmpq, fmpq]]:
        """Each point at which F jumps, with the size of the jump."""
        steps = sorted(term for term in self.terms() if term.order == 0)
        return [(self.origin + self.step * at, fmpq(size, self.denominator)) for at, _, size in steps]

    def moment(self, m: int) -> fmpq:
        """The integral of x**m dF(x)."""
        orders = range(m + 1) if self.origin else [m]
        return sum(comb(m, j) * self.origin ** (m - j) * self.step**j * self._lattice_moment(j) for j in orders)

    def _lattice_moment(self, m: int) -> fmpq:
        by_order = [fmpz(0)] * (self.degree + 1)
        for position, order, coefficient in self.terms():
            by_order[order] += coefficient * fmpz(position) ** (m + order)
        total = sum(fmpq((-1) ** k * s, perm(m + k, k)) for k, s in enumerate(by_order))
        return total / self.denominator

    def bernstein(self, indices: IntArray) -> FloatArray:
        """For each piece, the steps from 0 through F's Bernstein coefficients to 1, rounded to floats.

        A mixture of sums of uniforms has no negative step, so sums of them from either end never cancel.
        """
        return np.array([_bernstein_steps(self.piece(int(i)), self.degree) for i in indices])


class LatticeSpline(Spline):
    """The sum over k of ``masses[k] * F_d((x - origin) / step - k)``, with F_d Laplace's cdf."""

    def __init__(self, masses: Sequence[fmpq], degree: int, origin: fmpq, step: fmpq) -> None:
        used = [k for k, mass in enumerate(masses) if mass] or [0]
        self.numerators, self.denominator = over_common_denominator(masses[used[0] : used[-1] + 1])
        self.degree, self.origin, self.step = degree, origin + step * used[0], step
        self.positions = range(len(self.numerators) + degree)
        self._last: dict[int, fmpq_poly] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_last": {}}

    def piece(self, i: int) -> fmpq_poly:
        if i not in (last := self._last):
            self._last = last = {i: lattice_piece(self.numerators, self.degree, i) / self.denominator}
        return last[i]

    def at_knot(self, i: int) -> fmpq:
        return lattice_value(self.numerators, self.degree, i) / self.denominator

    def area(self, i: int) -> fmpq:
        # The integral of F_d(y) is the sum of F_(d+1)(y - k) over k >= 0.
        running = list(accumulate(self.numerators + [fmpz(0)] * self.degree))
        return lattice_value(running, self.degree + 1, i) * self.step / self.denominator

    def terms(self) -> Iterable[Term]:
        signed = fmpz_poly(self.numerators) * fmpz_poly([1, -1]) ** self.degree
        return [Term(k, self.degree, coefficient) for k, coefficient in enumerate(signed.coeffs())]

    def jumps(self) -> list[tuple[fmpq, fmpq]]:
        return []

    def bernstein(self, indices: IntArray) -> FloatArray:
        d = self.degree
        masses, before, after = self._rounded
        steps = masses[indices[:, None] + d - np.arange(d)] @ _laplace_steps(d)
        steps[:, 0] += before[indices]
        steps[:, -1] += after[indices + d]
        return steps

    @cached_property
    def _rounded(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The masses with d zeros on either side, their sums up to each entry, and their sums past it."""
        padded = [0] * self.degree + [int(value) for value in self.numerators] + [0] * self.degree
        running, denominator = list(accumulate(padded)), int(self.denominator)
        remaining = [running[-1] - value for value in running]
        masses, before, after = (np.array([v / denominator for v in row]) for row in (padded, running, remaining))
        return masses, before, after


class PowerSpline(Spline):
    """A sum of truncated powers: what Laplace's formula gives for boxes with unequal sides."""

    _CHECKPOINT = 32  # Knots between stored running sums: trades memory against time per piece.

    def __init__(self, terms: Iterable[Term], denominator: fmpz, origin: fmpq, step: fmpq) -> None:
        self._terms: dict[int, list[Term]] = {}
        for term in terms:
            self._terms.setdefault(term.position, []).append(term)
        self.positions = sorted(self._terms) or [0]
        self.degree = max((term.order for term in self.terms()), default=0)
        self.denominator, self.origin, self.step = denominator, origin, step
        self._scale = factorial(self.degree + 1)
        self._checkpoints: dict[int, fmpz_poly] = {0: 0}

    def __getstate__(self) -> dict[str, object]:
        # flint's polynomials cannot be pickled, and the checkpoints are only a cache.
        return {**self.__dict__, "_checkpoints": {0: 0}}

    def terms(self) -> Iterable[Term]:
        return (term for terms in self._terms.values() for term in terms)

    def piece(self, i: int) -> fmpq_poly:
        width = self.positions[min(i + 1, self.last)] - self.positions[i]
        local = self._antiderivative(i).derivative()(fmpz_poly([self.positions[i], width]))
        return fmpq_poly(local, self._scale * self.denominator)

    def area(self, i: int) -> fmpq:
        return self.step * fmpq(self._antiderivative(i)(self.positions[i]), self._scale * self.denominator)

    def polynomial(self, i: int) -> fmpq_poly:
        """The sum of the terms of knots 0 to i, in y = (x - origin) / step."""
        return fmpq_poly(self._antiderivative(i).derivative(), self._scale * self.denominator)

    def _antiderivative(self, i: int) -> fmpz_poly:
        """The integrated terms of knots 0 to i, scaled to whole coefficients."""
        start = min(i // self._CHECKPOINT, len(self._checkpoints) - 1) * self._CHECKPOINT
        total = fmpz_poly(self._checkpoints[start])
        for k in range(start, i + 1):
            for position, order, coefficient in self._terms.get(self.positions[k], ()):
                power = fmpz_poly([-position, 1]) ** (order + 1)
                total = total + power * (coefficient * (self._scale // factorial(order + 1)))
            if (k + 1) % self._CHECKPOINT == 0:
                self._checkpoints[k + 1] = total
        return total


def _bernstein_steps(piece: fmpq_poly, degree: int) -> list[float]:
    denominator, coefficients = int(piece.denom()), piece.numer().coeffs()
    # Reversing, shifting by one and reversing again gives comb(degree, j) times Bernstein coefficient j.
    padded = coefficients + [0] * (degree + 1 - len(coefficients))
    shifted = fmpz_poly(padded[::-1])(fmpz_poly([1, 1]))
    scaled = [int(shifted[degree - j]) * factorial(j) * factorial(degree - j) for j in range(degree + 1)]
    one = denominator * factorial(degree)
    return [(high - low) / one for low, high in zip([0, *scaled], [*scaled, one], strict=True)]


@lru_cache(maxsize=16)
def _laplace_steps(d: int) -> FloatArray:
    if d <= FEW_RISKS:
        return np.array([_bernstein_steps(piece, d) for piece in laplace_pieces(d)[:d]])
    # The next density at j + t is this one's integral past t on piece j - 1, and up to t on piece j. Nothing cancels.
    steps = _laplace_steps(FEW_RISKS)[:, 1:-1]
    for count in range(FEW_RISKS + 1, d + 1):
        before, steps = steps / count, np.zeros((count, count))
        np.cumsum(before, axis=1, out=steps[:-1, 1:])
        steps[1:, :-1] += np.cumsum(before[:, ::-1], axis=1)[:, ::-1]
    passed = np.r_[0, np.cumsum(steps.sum(axis=1))[:-1]]
    return np.c_[passed, steps, passed[::-1]]


def knot_positions(spline: Spline) -> Positions:
    (origin, step), denominator = over_common_denominator([spline.origin, spline.step])
    start, stride, bottom = int(origin), int(step), int(denominator)
    tops = [start + stride * position for position in spline.positions]
    if max(abs(tops[0]), abs(tops[-1])) > bottom << 1023:
        raise InputError("This law reaches beyond the largest float. Give exact arguments, or use a larger unit.")
    return Positions.of_ratios((top, bottom) for top in tops)


def combine(parts: Sequence[tuple[fmpq, Spline]]) -> PowerSpline:
    """The sum of the splines, each times its factor."""
    origin = min(spline.origin for _, spline in parts)
    _, scale = over_common_denominator(v for _, spline in parts for v in (spline.origin - origin, spline.step))
    sums: dict[tuple[int, int], fmpq] = {}
    for factor, spline in parts:
        start, stride = int(((spline.origin - origin) * scale).p), int((spline.step * scale).p)
        for position, order, coefficient in spline.terms():
            key = (start + stride * position, order)
            sums[key] = sums.get(key, 0) + factor * fmpq(coefficient, spline.denominator * stride**order)
    numerators, denominator = over_common_denominator(sums.values())
    terms = (Term(*key, value) for key, value in zip(sums, numerators, strict=True) if value)
    return PowerSpline(terms, denominator, origin, fmpq(1, scale))
