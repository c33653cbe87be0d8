"""The exact total of a grid whose margins are made of uniform segments and atoms."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod

import numpy as np
import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.boxes import MAX_TERMS, Axis, Segment, box_spline
from gridagg.algebra.rationals import binary_rational, over_common_denominator, rational
from gridagg.algebra.splines import LatticeSpline, PowerSpline, Spline, Term
from gridagg.copulas.grid.weights.base import Values, Weights
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import Accuracy, Grade
from gridagg.laws.base import Law
from gridagg.laws.exact.float_weights import FloatWeightLaw
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.exact.weighted import WeightedSplines
from gridagg.numerics.arrays import EPSILON

MAX_LISTED_FLOATS = 300_000


def cut_into_cells(segments: Sequence[Segment], edges: Sequence[fmpq]) -> Axis:
    """The law of a margin within each cell: its segments between the quantiles at the cell's edges."""
    cells: list[list[Segment]] = [[] for _ in edges[1:]]
    start, i = fmpq(0), 0
    for low, high, mass in segments:
        end, slope = start + mass, (high - low) / mass
        while i < len(cells) and edges[i] < end:
            a, b = max(edges[i], start), min(edges[i + 1], end)
            share = (b - a) / (edges[i + 1] - edges[i])
            cells[i].append(Segment(low + slope * (a - start), low + slope * (b - start), share))
            if edges[i + 1] > end:
                break
            i += 1
        start = end
    return cells


def boxes(edges: Sequence[fmpq]) -> Axis:
    """One segment per cell."""
    return [[Segment(low, high, fmpq(1))] for low, high in pairwise(edges)]


def exact_total(weights: Weights, axes: Sequence[Axis], conditions: sympy.Tuple, weight_error: float = 0.0) -> Law:
    """The law of the sum of the risks. `weight_error` is relative, for floats."""
    lattice = common_lattice(axes)
    if lattice:
        values = weights.index_sums(lattice[1])
    else:
        indices, values = weights.listed()
        if weights.kind == "float" and len(values) > MAX_LISTED_FLOATS:
            raise NoMethodError(
                f"The exact engine adds at most {MAX_LISTED_FLOATS:,} floating-point boxes of unequal sides, "
                f"and this model has {len(values):,}. Use a coarser grid or equally spaced edges."
            )

    def spline(masses: Sequence[fmpq]) -> Spline:
        if lattice:
            return _lattice_spline(masses, *lattice, origin=sum(axis[0][0].low for axis in axes))
        return box_spline(indices, masses, axes)

    if weights.kind == "symbolic":
        parts = {factor: spline(masses) for factor, masses in _by_factor(values).items()}
        return WeightedSplines(parts, conditions)
    if weights.kind == "rational":
        return PiecewiseLaw(spline(list(values)), "exact")
    masses = [binary_rational(value) for value in values]
    total = sum(masses)
    law = PiecewiseLaw(spline([mass / total for mass in masses]), "exact formula, floating-point weights")
    # A weight is rounded when typed, and an index sum adds about one for each slice. Evening out each
    # axis's margin would move it by that margin's gap.
    relative = (4 + sum(weights.shape)) * EPSILON + weights.dim * weight_error
    kind: Grade = "estimate" if weights.error else "bound"
    return FloatWeightLaw(law, Accuracy(kind, relative, weights.error, weights.error))


def common_lattice(axes: Sequence[Axis]) -> tuple[fmpq, list[int]] | None:
    """A common step and each axis's cell width in such steps, if every axis has equal, adjoining cells."""
    sides = [axis[0][0].high - axis[0][0].low for axis in axes]
    for axis, side in zip(axes, sides, strict=True):
        edges = [axis[0][0].low + side * i for i in range(len(axis) + 1)]
        if not side or list(map(list, axis)) != boxes(edges):
            return None
    step = fmpq(0)
    for side in sides:
        step = step.gcd(side)
    strides = [int((side / step).p) for side in sides]
    # On a lattice much finer than the cells, listing the boxes is the shorter way.
    longest = min(max(prod(map(len, axes)), 20_000), MAX_TERMS)
    return (
        (step, strides)
        if max(strides) == 1 or sum(s * len(axis) for s, axis in zip(strides, axes, strict=True)) <= longest
        else None
    )


def _lattice_spline(masses: Sequence[fmpq], step: fmpq, strides: Sequence[int], origin: fmpq) -> Spline:
    if max(strides) == 1:
        return LatticeSpline(masses, len(strides), origin, step)
    numerators, denominator = over_common_denominator(masses)
    signed = fmpq_poly(numerators).numer()
    for stride in strides:
        signed -= signed.left_shift(stride)
    terms = (Term(k, len(strides), c) for k, c in enumerate(signed.coeffs()) if c)
    return PowerSpline(terms, denominator * prod(strides), origin, step)


def _by_factor(values: Values) -> dict[sympy.Expr, list[fmpq]]:
    """Symbolic weights as rational ones times symbolic factors: the cdf is linear in the weights."""
    parts: dict[sympy.Expr, list[fmpq]] = {}
    for position, value in enumerate(np.ravel(values)):
        for factor, coefficient in sympy.expand_mul(value, deep=False).as_coefficients_dict().items():
            if coefficient:
                parts.setdefault(factor, [fmpq(0)] * len(values))[position] = rational(coefficient)
    return parts
