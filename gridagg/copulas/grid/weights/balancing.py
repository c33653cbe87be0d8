"""Moving weights a little, so that their margins become uniform."""

from fractions import Fraction
from math import ceil, lcm, log10

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import rational
from gridagg.copulas.grid.weights.base import Values, Weights, as_floats, check_dense_size, each
from gridagg.copulas.grid.weights.dense import DenseWeights
from gridagg.copulas.grid.weights.slices import Edges, float_edges, widths
from gridagg.copulas.grid.weights.sparse import SparseWeights
from gridagg.errors import InputError
from gridagg.numerics.arrays import FloatArray, IntArray

_SWEEPS = 5000
_BALANCED = 2e-14
_SLICE_ROUNDING = 1e-3
"""The most of the thinnest slice's weight that rounding to decimals may move."""
_WHOLE_FLOATS = 2**50


def rescale(values: FloatArray, edges: Edges) -> FloatArray:
    """Iterative proportional fitting: scale each slice to its width, in turn, until all agree. In place."""
    targets = [float_edges(widths(row)) for row in edges]
    for _ in range(_SWEEPS):
        settled = True
        for axis, target in enumerate(targets):
            sums = values.sum(axis=tuple(k for k in range(values.ndim) if k != axis))
            if not sums.all():
                raise InputError(
                    f"Slice {np.argmin(sums) + 1} of risk {axis + 1} has no weight, so no rescaling can fill it. "
                    "Use a coarser grid, or StepDensity if the margins need not be uniform."
                )
            if np.abs(sums - target).max() > _BALANCED:
                values *= np.expand_dims(target / sums, tuple(k for k in range(values.ndim) if k != axis))
                settled = False
        if settled:
            break
    return values


def to_rationals(weights: Weights, edges: Edges, tolerance: float) -> SparseWeights:
    """Rational weights with exactly uniform margins, no cell of which has moved by more than `tolerance`."""
    if not isinstance(weights, SparseWeights):
        check_dense_size(weights.shape, exact=True)
    indices, values = weights.listed()
    floats = np.maximum(as_floats(values), 0)
    scale = lcm(*(int(edge.q) for row in edges for edge in row)) << int(8 * len(floats) / tolerance).bit_length()
    exact = _simple_fractions(indices, floats, edges, tolerance) or _round_and_fill(indices, floats, edges, scale)
    both = np.concatenate([exact.indices, indices]), np.concatenate([as_floats(exact.values), -floats])
    moved = np.abs(SparseWeights(*both, weights.shape).values).max(initial=0)
    if moved > tolerance:
        raise InputError(
            f"Exactly uniform margins would move a weight by {moved:.1e}, more than the tolerance {tolerance:.1e}. "
            "Give a larger tolerance."
        )
    return exact


def _simple_fractions(indices: IntArray, floats: FloatArray, edges: Edges, tolerance: float) -> SparseWeights | None:
    """The short fractions that the floats were rounded from, if there are such."""
    fractions = []
    for value in floats:
        fraction = Fraction(value).limit_denominator(10**6)
        if abs(fraction - value) > min(tolerance, 1e-14):
            return None
        fractions.append(rational(fraction))
    exact = SparseWeights(indices, np.array(fractions, dtype=object), [len(row) - 1 for row in edges])
    if len(exact.values) and all(list(exact.slice_sums(k)) == widths(row) for k, row in enumerate(edges)):
        return exact
    return None


def to_decimals(weights: Weights, edges: Edges) -> Weights:
    """Rational weights with exactly uniform margins, and only as many digits as the thinnest slice needs."""
    indices, values = weights.listed()
    thinnest = min(min(widths(row)) for row in edges)
    needed = len(values) / min(weights.shape) / float(thinnest) / _SLICE_ROUNDING
    scale = lcm(10 ** ceil(log10(needed)), *(int(edge.q) for row in edges for edge in row))
    exact = _round_and_fill(indices, np.maximum(as_floats(values), 0), edges, scale)
    return DenseWeights(exact.dense()) if isinstance(weights, DenseWeights) else exact


def _round_and_fill(indices: IntArray, floats: FloatArray, edges: Edges, scale: int) -> SparseWeights:
    """Round down to multiples of 1 / `scale` until no slice is too heavy, then share out what is missing."""
    if scale <= _WHOLE_FLOATS:
        units = (floats * scale).astype(np.int64).astype(object)
    else:
        units = each(lambda value: int(Fraction(value) * scale), floats)
    targets = [np.array([int((width * scale).p) for width in widths(row)], dtype=object) for row in edges]

    def sums(axis: int) -> Values:
        found = np.zeros(len(targets[axis]), dtype=object)
        np.add.at(found, indices[:, axis], units)
        return found

    for axis, target in enumerate(targets):
        if ((found := sums(axis)) > target).any():
            units = units * target[indices[:, axis]] // np.maximum(found, target)[indices[:, axis]]
    missing = [list(target - sums(axis)) for axis, target in enumerate(targets)]
    corner, cells, extra = [0] * len(edges), [], []
    unplaced = scale - units.sum()
    while unplaced:
        corner = [next(i for i in range(at, len(row)) if row[i]) for at, row in zip(corner, missing, strict=True)]
        amount = min(row[at] for at, row in zip(corner, missing, strict=True))
        for at, row in zip(corner, missing, strict=True):
            row[at] -= amount
        unplaced -= amount
        cells.append(corner)
        extra.append(amount)
    values = each(lambda count: fmpq(count, scale), np.concatenate([units, np.array(extra, dtype=object)]))
    return SparseWeights(np.vstack([indices, *cells]), values, [len(target) for target in targets])
