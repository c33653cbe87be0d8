"""Proofs of optimality that can be checked without the solver."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Literal, NamedTuple

import sympy
from flint import fmpq, fmpq_poly

from gridagg.aggregation.dispatch import aggregate
from gridagg.algebra.rationals import binary_rational, rational, to_fraction, to_sympy
from gridagg.bounds.certificate_file import certificate_text
from gridagg.bounds.costs import ExactCosts
from gridagg.bounds.family import GridFamily
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Values
from gridagg.display import Result
from gridagg.inputs.levels import exact_level
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, Figure, enclose
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.models.portfolio import Portfolio

MAX_GAP = Fraction(1, 10**9)
"""The gap that is promised for ES where the figures are exact."""
RTOL = 1e-8
"""The accuracy of a member's own figures where the margins are not exact."""
_GAP_UNIT = fmpq(1, 10**15)
"""Gaps are rounded up to a multiple of this, to be short."""
_DIGITS = 40
"""Enough to place an exact figure as large as 1e24 within a unit of the gap."""
_ROUNDED_INPUT = 1e-9
"""Rounding a mass or a correlation to 16 digits can move a degenerate optimum by far more than 1e-16.
How far is not proved, so a value with this relative allowance is an "estimate", never a "bound"."""


class DualSolution(NamedTuple):
    """Duals for the linear program at `x`, with stop-losses replaced by their tangents at `tangent_at`."""

    x: Fraction
    tangent_at: Fraction
    duals: tuple[Fraction, ...]


@dataclass(frozen=True)
class Certificate(Result):
    """The proof of a `Bound`: a grid of the family attains the value, and by duality no member does better.

    Attributes
    ----------
    family : GridFamily
        What the bound is over.
    sense : {"worst", "best"}
        Whether it is the greatest or the least.
    measure : {"VaR", "ES"}
        The figure.
    level : Fraction
        Its level.
    value : sympy number or Estimate
        The optimum.
    copula : GridCopula
        The member that attains it.
    duals : tuple
        For an exact VaR, the dual values as polynomials in x, lowest coefficient first. That proof has no gap.
    steps : tuple
        Otherwise, dual solutions at some thresholds, each of which bounds every member.
    gap : Fraction
        The true optimum is within this of `value`.

    Examples
    --------
    >>> import gridagg as ga
    >>> proof = ga.worst_var(ga.GridFamily(3, spearman=0), 0.99).certificate
    >>> proof.sense, proof.value, proof.gap == 0
    ('worst', 19/10, True)
    """

    family: GridFamily
    sense: Literal["worst", "best"]
    measure: Literal["VaR", "ES"]
    level: Fraction
    value: Figure
    copula: GridCopula
    duals: tuple[tuple[Fraction, ...], ...] = ()
    steps: tuple[DualSolution, ...] = ()
    gap: Fraction = Fraction(0)

    def __repr__(self) -> str:
        return f"<certificate of the {self.sense} {self.measure} at {float(self.level):g}, gap {float(self.gap):.1g}>"

    def verify(self) -> bool:
        """Check the proof without the solver, in exact arithmetic. With inexact margins, the costs are floats.

        The value, its interval and the gap are derived again from the grid and the dual values.

        Returns
        -------
        bool
            False if the proof fails, or the certificate states any of those differently.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.best_es(ga.GridFamily(3, spearman=0), 0.9).certificate.verify()
        True
        """
        try:
            return self._is_member() and self._holds(member_law(self.family, self.copula), exact_level(self.level))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return False

    def to_json(self) -> str:
        """The problem, the grid and the dual values, in rationals, for a check without gridagg.

        Returns
        -------
        str
            JSON, whose format is in the manual's page on certificates. ``examples/check_certificate.py`` checks it.

        Raises
        ------
        InputError
            If the family has more than 300,000 cells.

        Examples
        --------
        >>> import json, gridagg as ga
        >>> json.loads(ga.worst_var(ga.GridFamily(3, spearman=0), 0.99).certificate.to_json())["value"]
        '19/10'
        """
        return certificate_text(self, member_law(self.family, self.copula))

    def _is_member(self) -> bool:
        grid, family = self.copula, self.family
        return (
            grid._cell_edges == family._cell_edges
            and grid._cells.kind == "rational"
            and family._program.contains(grid._cells)
        )

    def _holds(self, law: Law, level: fmpq) -> bool:
        sign = {"worst": 1, "best": -1}[self.sense]
        attained = {"VaR": law._value_at_risk, "ES": law._expected_shortfall}[self.measure](level)
        if float(self.value) != float(attained):
            return False
        bound = None
        if self.duals:
            if self.measure != "VaR" or self.steps or not self._proves_quantile(law, level, sign):
                return False
        elif self.steps:
            bound = self._quantile_bound(level, sign) if self.measure == "VaR" else self._shortfall_bound(level, sign)
        elif not (self.measure == "ES" and has_infinite_shortfall(self.family) and attained == math.inf):
            return False
        value, gap = value_and_gap(self.family, attained, bound)
        if not (_same(self.value, value) and self.gap == gap):
            return False
        if bound is None or isinstance(attained, Estimate):
            return True
        return gap <= MAX_GAP and bool(sign * (to_sympy(bound) - attained) <= sympy.Rational(gap))

    def _proves_quantile(self, law: Law, level: fmpq, sign: int) -> bool:
        """Worst: every member's cdf reaches the level at the value. Best: none does before it."""
        if not (isinstance(law, PiecewiseLaw) and isinstance(costs := self.family._costs, ExactCosts)):
            return False
        point = replace(law._quantile_point(level), before=sign < 0)
        duals, program = [fmpq_poly(list(map(rational, dual))) for dual in self.duals], self.family._program
        table = signed(costs.cdf_pieces(point), sign)
        surplus = point.sign(program.dual_value(duals) - sign * level)
        return surplus >= (sign < 0) and program.is_dual_feasible(table, duals, point)

    def _quantile_bound(self, level: fmpq, sign: int) -> fmpq:
        ((x, at, duals),) = self.steps
        x, at = rational(x), rational(at)
        if x != at or not bounds_the_cdf(self.family, level, sign, x, list(map(rational, duals))):
            raise ValueError("The duals do not bound the cdf.")
        return x

    def _shortfall_bound(self, level: fmpq, sign: int) -> fmpq:
        """ES is the least of x + E[(S - x)+] / (1 - level). Any x bounds it above; below, all x must be covered."""
        steps = [(rational(x), rational(at), list(map(rational, duals))) for x, at, duals in self.steps]
        bounds = [shortfall_bound(self.family, level, sign, *step) for step in steps]
        if sign > 0:
            ((x, at, _),) = steps
            if x != at:
                raise ValueError("A tangent does not bound the stop-loss from above.")
            return bounds[0]
        # A tangent lies below the stop-loss and is linear, so two ends bound the interval between them.
        ends, (low, high) = list(zip(steps[::2], steps[1::2], strict=True)), quantile_range(self.family, level)
        joined = all(first[1][0] == second[0][0] for first, second in pairwise(ends))
        if not (joined and all(a[1] == b[1] for a, b in ends) and steps[0][0] <= low and high <= steps[-1][0]):
            raise ValueError("The steps do not cover every threshold.")
        return min(bounds)


def member_law(family: GridFamily, grid: GridCopula) -> Law:
    model = (
        Portfolio(grid, family._listed_laws, family.independent.exposures) if family._axes else family._portfolio(grid)
    )
    return aggregate(model, rtol=RTOL)


def has_infinite_shortfall(family: GridFamily) -> bool:
    """Whether a risk has an infinite mean. The others are independent of it within a cell, so no grid offsets it."""
    pairs = zip(family._laws, family.independent.exposures, strict=True)
    return any(law._tail_indices[1] <= 1 and exposure for law, exposure in pairs)


def value_and_gap(family: GridFamily, attained: Figure, bound: fmpq | None) -> tuple[Figure, Fraction]:
    """What a certificate may claim, from a member's figure and the duals' `bound`, which is None if they are equal."""
    is_estimate = isinstance(attained, Estimate)
    own = attained if is_estimate else Estimate._around(float(attained), 0, "estimate")
    gap = Fraction(0)
    if bound is not None:
        # The optimum lies between the bound and the member's true figure, which is anywhere in its interval.
        distance = max(abs(bound - as_number(attained)), binary_rational(own.error))
        gap = to_fraction(((distance / _GAP_UNIT).ceil() + 1) * _GAP_UNIT)
    if family.is_exact and not is_estimate:
        return attained, gap
    room = _ROUNDED_INPUT * abs(own) if math.isfinite(own) else 0
    ends = [own.lower - room, own.upper + room, float(own if bound is None else bound)]
    return enclose(float(own), ends, "estimate"), gap


def as_number(figure: Figure) -> fmpq:
    """An exact figure to `_DIGITS` digits, or an estimate as it is."""
    return binary_rational(figure) if isinstance(figure, float) else rational(sympy.Rational(figure.evalf(_DIGITS)))


def bounds_the_cdf(family: GridFamily, level: fmpq, sign: int, x: fmpq, duals: list[fmpq]) -> bool:
    """Whether `duals` show that every member's cdf at `x` reaches the level (sign 1), or is below it (sign -1)."""
    surplus = family._program.lower_bound(family._costs.least_cdf(x, sign), duals) - sign * level
    return bool(surplus > 0 or (sign > 0 and surplus == 0))


def signed(table: Values, sign: int) -> Values:
    """`table` times `sign`, with equal entries still one object."""
    if sign > 0:
        return table
    negated, result = {id(entry): -entry for entry in table}, table.copy()
    for k, entry in enumerate(table):
        result[k] = negated[id(entry)]
    return result


def tangent_costs(family: GridFamily, x: fmpq, at: fmpq) -> Values:
    """Each cell's stop-loss at `x`, on its tangent at `at`."""
    table = family._costs.stop_loss(at)
    return table if x == at else table - (1 - family._costs.cdf(at)) * (x - at)


def shortfall_bound(family: GridFamily, level: fmpq, sign: int, x: fmpq, at: fmpq, duals: list[fmpq]) -> fmpq:
    """The greatest (sign 1) or least (sign -1) that the threshold formula can be at `x`, as far as `duals` show."""
    extreme = -sign * family._program.lower_bound(-sign * tangent_costs(family, x, at), duals)
    error = family._costs.error(at, True) + family._costs.error(at, False) * abs(x - at)
    return x + (extreme + sign * error) / (1 - level)


def quantile_range(family: GridFamily, level: fmpq) -> tuple[fmpq, fmpq]:
    """An interval that holds the VaR of every member."""
    if isinstance(costs := family._costs, ExactCosts):
        return costs.low, costs.high
    low, high = costs.frame.enclosing(float(level), float(1 - level))
    return binary_rational(low), binary_rational(high)


def fractions(values: Iterable[fmpq]) -> tuple[Fraction, ...]:
    return tuple(map(to_fraction, values))


def _same(claimed: Figure, derived: Figure) -> bool:
    if not isinstance(derived, Estimate):
        return not isinstance(claimed, float) and bool(claimed == derived)
    return isinstance(claimed, Estimate) and (
        (float(claimed), claimed.lower, claimed.upper, claimed.kind)
        == (float(derived), derived.lower, derived.upper, derived.kind)
    )
