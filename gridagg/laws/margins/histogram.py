"""Margins that the exact engine can add: histograms, uniforms and finite discrete laws."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from flint import fmpq

from gridagg.algebra.boxes import Segment, box_spline
from gridagg.algebra.rationals import (
    describe,
    intended_rational,
    is_float,
    long_floats,
    rationals,
    to_float,
    to_fraction,
)
from gridagg.algebra.regions import Region
from gridagg.algebra.splines import Spline
from gridagg.caching import cached_property
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number, Numbers
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.margins.symbolic import TakesSymbols, mass_conditions
from gridagg.laws.parts import Part
from gridagg.numerics.arrays import FloatArray

_FLOAT_MASS_TOLERANCE = fmpq(1, 10**12)


class SegmentLaw(PiecewiseLaw):
    """A mixture of uniform segments and atoms that do not overlap, in rising order."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._own_segments = [segment for segment in segments if segment.mass]
        self._roots = {}

    @cached_property
    def _spline(self) -> Spline:  # type: ignore[override]
        return box_spline(np.zeros((1, 1), dtype=int), [fmpq(1)], [[self._own_segments]])

    def _segments(self) -> list[Segment]:
        return self._own_segments


class _Listed(TakesSymbols, SegmentLaw):
    """Given by points and masses. Long lists of floats that are plainly valid become rationals only when need be."""

    def __init__(self, points: list[fmpq] | FloatArray, masses: list[fmpq] | FloatArray) -> None:
        self._given, self._roots = (points, masses), {}

    def __hash__(self) -> int:
        return hash((type(self), len(self._given[1])))

    def __repr__(self) -> str:
        if isinstance(self._given[0], list):
            return super().__repr__()
        return f"<{type(self).__name__} of {len(self._given[1]):,} masses>"

    @cached_property
    def _exact(self) -> tuple[list[fmpq], list[fmpq]]:
        points, masses = self._given
        if isinstance(points, list) and isinstance(masses, list):
            return points, masses
        return rationals(points, "points"), probabilities(masses, "masses")

    @cached_property
    def masses(self) -> tuple[Fraction, ...]:
        """The probabilities, which sum to 1."""
        return tuple(map(to_fraction, self._exact[1]))


def _plain_masses(masses: object) -> FloatArray | None:
    floats = long_floats(masses)
    is_valid = floats is not None and floats.min() >= 0 and abs(floats.sum() - 1) < to_float(_FLOAT_MASS_TOLERANCE) / 2
    return floats if is_valid else None


class Histogram(_Listed):
    """A law whose density is constant on each bin. Its figures are exact.

    Parameters
    ----------
    edges : list of numbers or sympy expressions
        The ends of the bins, which never fall. A repeated edge makes an atom.
    masses : list of numbers or sympy expressions
        The probability of each bin. They sum to 1.

    Raises
    ------
    InputError
        If the edges fall, the masses are no probabilities, or there is not one more edge than masses.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Histogram([0, 0, 4], ["1/2", "1/2"]).expected_shortfall("1/2")
    2
    """

    family = "histogram"

    def __init__(self, edges: Numbers, masses: Numbers) -> None:
        ends, shares = long_floats(edges), _plain_masses(masses)
        if ends is not None and shares is not None and len(ends) == len(shares) + 1 and (np.diff(ends) >= 0).all():
            super().__init__(ends, shares)
        else:
            super().__init__(rising_edges(edges, "histogram's edges"), probabilities(masses, "masses"))
            _check_edge_count(*self._given)

    @cached_property
    def edges(self) -> tuple[Fraction, ...]:
        """The ends of the bins."""
        return tuple(map(to_fraction, self._exact[0]))

    @cached_property
    def _own_segments(self) -> list[Segment]:  # type: ignore[override]
        ends, shares = self._exact
        return [Segment(a, b, mass) for (a, b), mass in zip(pairwise(ends), shares, strict=True) if mass]

    @property
    def parameters(self) -> dict[str, Any]:
        return {"edges": self.edges, "masses": self.masses}

    @classmethod
    def _conditions_on(cls, **parameters: Sequence[sympy.Expr]) -> list[sympy.Rel]:
        _check_edge_count(parameters["edges"], parameters["masses"])
        return [*(low <= high for low, high in pairwise(parameters["edges"])), *mass_conditions(parameters["masses"])]

    @classmethod
    def _parts_of(cls, region: Region, **parameters: Sequence[sympy.Expr]) -> list[Part]:
        bins = zip(pairwise(parameters["edges"]), parameters["masses"], strict=True)
        return [Part(low, high if region.decided_sign(high - low) else low, m) for (low, high), m in bins if m != 0]


class Uniform(TakesSymbols, SegmentLaw):
    """The uniform law on an interval. Its figures are exact.

    Parameters
    ----------
    low, high : number or sympy expression
        The ends.

    Raises
    ------
    InputError
        Unless `low` is below `high`.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Uniform(0, 10).expected_shortfall(0.9)
    19/2
    """

    family = "uniform"

    def __init__(self, low: Number = 0, high: Number = 1) -> None:
        a, b = intended_rational(low, "The lower end"), intended_rational(high, "The upper end")
        if a >= b:
            raise InputError(
                f"Uniform needs low < high, but low is {describe(a)} and high is {describe(b)}. "
                "For a constant, use Discrete([value], [1])."
            )
        self.low, self.high = to_fraction(a), to_fraction(b)
        super().__init__([Segment(a, b, fmpq(1))])

    @property
    def parameters(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high}

    @classmethod
    def _conditions_on(cls, **parameters: sympy.Expr) -> list[sympy.Rel]:
        return [parameters["high"] > parameters["low"]]

    @classmethod
    def _parts_of(cls, region: Region, **parameters: sympy.Expr) -> list[Part]:
        return [Part(parameters["low"], parameters["high"], sympy.S.One)]


class Discrete(_Listed):
    """A law on finitely many values. Its figures are exact.

    Parameters
    ----------
    values : list of numbers or sympy expressions
        They may repeat, and come in any order.
    masses : list of numbers or sympy expressions
        The probability of each. They sum to 1.

    Raises
    ------
    InputError
        If the masses are no probabilities, or the lists differ in length.

    Examples
    --------
    >>> import gridagg as ga
    >>> default = ga.Discrete([0, 100], ["98/100", "2/100"])
    >>> default.value_at_risk(0.95), default.expected_shortfall(0.95)
    (0, 40)
    """

    family = "discrete"

    def __init__(self, values: Numbers, masses: Numbers) -> None:
        points, shares = long_floats(values), _plain_masses(masses)
        if points is not None and shares is not None:
            super().__init__(points, shares)
        else:
            super().__init__(rationals(values, "values"), probabilities(masses, "masses"))
        _check_value_count(*self._given)

    @cached_property
    def values(self) -> tuple[Fraction, ...]:
        """The values, in the order given."""
        return tuple(map(to_fraction, self._exact[0]))

    @cached_property
    def _own_segments(self) -> list[Segment]:  # type: ignore[override]
        points, shares = self._exact
        # Python's sort is quick on a list that is all but in order.
        order = np.argsort(self._given[0]).tolist() if isinstance(self._given[0], np.ndarray) else range(len(points))
        return sorted(Segment(points[k], points[k], shares[k]) for k in order if shares[k])

    @property
    def parameters(self) -> dict[str, Any]:
        return {"values": self.values, "masses": self.masses}

    @classmethod
    def _conditions_on(cls, **parameters: Sequence[sympy.Expr]) -> list[sympy.Rel]:
        _check_value_count(parameters["values"], parameters["masses"])
        return mass_conditions(parameters["masses"])

    @classmethod
    def _parts_of(cls, region: Region, **parameters: Sequence[sympy.Expr]) -> list[Part]:
        pairs = list(zip(parameters["values"], parameters["masses"], strict=True))
        return [
            Part(x, x, m) for x in region.sorted(parameters["values"]) for value, m in pairs if value == x and m != 0
        ]


def _check_edge_count(edges: Sized, masses: Sized) -> None:
    if len(edges) != len(masses) + 1:
        raise InputError(f"A histogram with {len(masses)} masses needs {len(masses) + 1} edges, not {len(edges)}.")


def _check_value_count(values: Sized, masses: Sized) -> None:
    if len(values) != len(masses):
        raise InputError(f"There are {len(values)} values but {len(masses)} masses; give one mass per value.")


def rising_edges(edges: object, what: str) -> list[fmpq]:
    """At least two edges that never fall."""
    ends = rationals(edges, what)
    if len(ends) < 2:
        raise InputError(f"The {what} must be at least two numbers: the ends of the first bin.")
    for k, (low, high) in enumerate(pairwise(ends), 2):
        if high < low:
            raise InputError(f"The {what} must not fall, but entry {k} is {describe(high)}, after {describe(low)}.")
    return ends


def probabilities(masses: Any, what: str) -> list[fmpq]:
    """Non-negative rationals that sum to 1. Floats may miss 1 by round-off, which is divided out."""
    shares = rationals(masses, what)
    for k, share in enumerate(shares, 1):
        if share < 0:
            raise InputError(f"Entry {k} of the {what} is {describe(share)}; none may be negative.")
    total = sum(shares, fmpq(0))
    if abs(total - 1) > (_FLOAT_MASS_TOLERANCE if any(map(is_float, masses)) else 0):
        raise InputError(f"The {what} sum to {describe(total)}; they must sum to 1. Divide them by their sum.")
    return [share / total for share in shares]
