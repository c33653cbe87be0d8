"""The formulas of a cdf that is linear in many symbolic factors. They are written out, and not simplified.

Factoring such formulas takes minutes and shortens nothing. Each factor counts as a variable of its own, so one
linear program tells whether a branch can be reached.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.feasibility import Inequality, is_feasible
from gridagg.algebra.implicit import RootInUnitInterval
from gridagg.algebra.radicals import Polynomial, at
from gridagg.algebra.rationals import rational, to_sympy
from gridagg.algebra.roots import IDENTITY
from gridagg.algebra.splines import Spline
from gridagg.caching import cached_property
from gridagg.laws.exact.formulas import ONE, ZERO, check_piece_count

Parts = dict[sympy.Expr, fmpq_poly]
"""A sum of factors, each times a polynomial in the place t, from 0 to 1, within one piece."""


class PlainBranch(NamedTuple):
    """The first branch whose `top`, the cdf at its end, reaches the level holds the VaR: on the knot, or after it."""

    piece: int
    is_knot: bool
    top: sympy.Expr


class PlainFormulas:
    def __init__(self, splines: Mapping[sympy.Expr, Spline], conditions: Sequence[sympy.Rel] = ()) -> None:
        self._splines, self._conditions = splines, conditions
        self.knots = sorted({spline.knot(i) for spline in splines.values() for i in range(spline.last + 1)})
        check_piece_count(len(self.knots) - 1)
        self._cdfs = [{f: spline.between(*ends) for f, spline in splines.items()} for ends in pairwise(self.knots)]

    def cdf_piece(self, i: int, x: sympy.Expr) -> sympy.Expr:
        return self._in_x(i, self._cdfs[i], x)

    def stop_loss_piece(self, i: int, x: sympy.Expr) -> sympy.Expr:
        return self._in_x(i, self._stop_losses[i], x) if i < len(self._cdfs) else ZERO

    def cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._by_piece(x, ZERO, self._cdfs.__getitem__, ONE)

    def sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._by_piece(x, ONE, self._survival, ZERO)

    def pdf(self, x: sympy.Expr) -> sympy.Expr:
        def slope(i: int) -> Parts:
            return {factor: p.derivative() / self._width(i) for factor, p in self._cdfs[i].items()}

        return self._by_piece(x, ZERO, slope, ZERO)

    def stop_loss(self, x: sympy.Expr) -> sympy.Expr:
        before = _value(self._stop_losses[0], 0) + to_sympy(self.knots[0]) - x
        return self._by_piece(x, before, self._stop_losses.__getitem__, ZERO)

    def jumps(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        ends = zip(self.knots, pairwise([{}, *self._cdfs, {ONE: fmpq_poly([1])}]), strict=True)
        sizes = ((to_sympy(knot), _value(after, 0) - _value(before, 1)) for knot, (before, after) in ends)
        has_jump = {to_sympy(knot) for spline in self._splines.values() for knot, _ in spline.jumps()}
        return [(knot, size) for knot, size in sizes if knot in has_jump and size != 0]

    def value_at_risk(self, level: sympy.Expr) -> sympy.Expr:
        return self._by_branch(self.quantile, level)

    def expected_shortfall(self, level: sympy.Expr) -> sympy.Expr:
        return self._by_branch(self.shortfall, level)

    def branches(self, level: sympy.Expr) -> Iterator[PlainBranch]:
        """Those that the conditions do not rule out."""
        before, has_jump = ZERO, dict(self.jumps())
        for i, knot in enumerate(self.knots):
            is_last = i == len(self._cdfs)
            start, end = (ONE, ONE) if is_last else (_value(self._cdfs[i], t) for t in (0, 1))
            for is_knot, low, top in [(True, before, start)] * (to_sympy(knot) in has_jump) + [(False, start, end)]:
                if low != top and self._may_hold(level > 0, level < 1, _above(level, low), _above(top, level, False)):
                    yield PlainBranch(i, is_knot, top)
            before = end

    def quantile(self, branch: PlainBranch, level: sympy.Expr) -> sympy.Expr:
        knot = to_sympy(self.knots[branch.piece])
        return knot if branch.is_knot else knot + to_sympy(self._width(branch.piece)) * self._place(branch, level)

    def shortfall(self, branch: PlainBranch, level: sympy.Expr) -> sympy.Expr:
        place = ZERO if branch.is_knot else self._place(branch, level)
        return self.quantile(branch, level) + at(_row(self._stop_losses[branch.piece]), place) / (1 - level)

    def _place(self, branch: PlainBranch, level: sympy.Expr) -> sympy.Expr:
        constant, *rest = _row(self._cdfs[branch.piece])
        gap = level - constant
        if len(rest) > 2:
            return RootInUnitInterval(-gap, *rest)
        # The quadratic's form stays valid where its leading coefficient vanishes.
        return gap / rest[0] if len(rest) == 1 else 2 * gap / (rest[0] + sympy.sqrt(rest[0] ** 2 + 4 * rest[1] * gap))

    def _by_branch(self, value: Callable[[PlainBranch, sympy.Expr], sympy.Expr], level: sympy.Expr) -> sympy.Expr:
        found = [(value(b, level), sympy.Le(level, b.top, evaluate=b.top.is_number)) for b in self.branches(level)]
        return _first_true(found[:-1], found[-1][0])

    def _by_piece(
        self, x: sympy.Expr, before: sympy.Expr, parts: Callable[[int], Parts], after: sympy.Expr
    ) -> sympy.Expr:
        found = [
            (before if i < 0 else self._in_x(i, parts(i), x), x < to_sympy(knot))
            for i, knot in enumerate(self.knots, -1)
            if not x.is_number or (x < to_sympy(knot) and (i < 0 or x >= to_sympy(self.knots[i])))
        ]
        return _first_true(found, after)

    def _in_x(self, i: int, parts: Parts, x: sympy.Expr) -> sympy.Expr:
        place = (IDENTITY - self.knots[i]) / self._width(i)
        return at(_row({factor: p(place) for factor, p in parts.items()}), x)

    def _width(self, i: int) -> fmpq:
        return self.knots[i + 1] - self.knots[i]

    def _survival(self, i: int) -> Parts:
        negated = {factor: -p for factor, p in self._cdfs[i].items()}
        return negated | {ONE: negated.get(ONE, fmpq_poly([])) + 1}

    @cached_property
    def _stop_losses(self) -> list[Parts]:
        """E[(X - x)+] on each piece, and 0 after the last."""
        layers: list[Parts] = [{}]
        for i in reversed(range(len(self._cdfs))):
            areas = {factor: p.integral() * self._width(i) for factor, p in self._survival(i).items()}
            layers.append({f: layers[-1].get(f, IDENTITY)(0) + area(1) - area for f, area in areas.items()})
        return layers[::-1]

    @cached_property
    def _rows(self) -> frozenset[Inequality]:
        return frozenset(_linear(self._conditions))

    def _may_hold(self, *relations: sympy.Rel) -> bool:
        rows = self._rows | set(_linear(relations))
        fixed = (row.constant > 0 or (row.constant == 0 and not row.is_strict) for row in rows if not row.terms)
        return all(fixed) and is_feasible(frozenset(row for row in rows if row.terms))


def _above(greater: sympy.Expr, less: sympy.Expr, is_strict: bool = True) -> sympy.Rel:
    return (sympy.Gt if is_strict else sympy.Ge)(greater, less, evaluate=False)


def _linear(relations: Sequence[sympy.Rel]) -> Iterator[Inequality]:
    """Leaving a relation out, or a term's own meaning, can only keep more branches."""
    for relation in relations:
        if isinstance(relation, sympy.Gt | sympy.Ge | sympy.Lt | sympy.Le):
            terms = dict(sympy.expand_mul(relation.gts - relation.lts, deep=False).as_coefficients_dict())
            if all(c.is_Rational for c in terms.values()):
                constant = rational(terms.pop(ONE, 0))
                row = tuple((((term, 1),), rational(c)) for term, c in terms.items() if c)
                yield Inequality(row, constant, relation.rel_op in "<>")


def _row(parts: Parts) -> Polynomial:
    powers = range(1 + max((p.degree() for p in parts.values()), default=0))
    return [sympy.Add(*(factor * to_sympy(p[k]) for factor, p in parts.items() if p[k])) for k in powers] or [ZERO]


def _value(parts: Parts, t: int) -> sympy.Expr:
    return _row({factor: fmpq_poly([p(t)]) for factor, p in parts.items()})[0]


def _first_true(branches: Sequence[tuple[sympy.Expr, sympy.Rel]], otherwise: sympy.Expr) -> sympy.Expr:
    kept = []
    for value, condition in [*branches, (otherwise, sympy.true)]:
        kept += [(value, condition)] * (condition is not sympy.false)
        if condition is sympy.true:
            break
    return kept[0][0] if len(kept) == 1 else sympy.Piecewise(*kept, evaluate=False)
