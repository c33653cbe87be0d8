"""A piecewise-polynomial law whose weights or knots hold symbols."""

from collections.abc import Callable, Iterable, Sequence, Set
from itertools import pairwise
from math import comb, factorial

import sympy

from gridagg.algebra.branches import Branch, piecewise
from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import expanded, tidy
from gridagg.algebra.regions import Region, cases
from gridagg.errors import NoMethodError
from gridagg.laws.exact.formulas import Formulas, Piece, with_level
from gridagg.laws.exact.symbolic import SymbolicLaw, masses_at
from gridagg.laws.parts import Box, Part

MAX_KNOTS = 100
"""Where they or the margins hold symbols."""
Powers = dict[tuple[sympy.Expr, int], sympy.Expr]
"""For each knot c and order k, the coefficient of (x - c)+ ** k / k! in a cdf."""
Side = list[tuple[sympy.Expr, int, sympy.Expr]]
"""The knots, orders and coefficients of one side of a box."""


class ParametricLaw(SymbolicLaw):
    """`cases` split the region in which the `conditions` hold, so that in each the knots have one order."""

    def __init__(
        self, cases: Sequence[tuple[Formulas, Region]], conditions: sympy.Tuple, symbols: Set[sympy.Symbol]
    ) -> None:
        super().__init__(conditions, symbols)
        self._cases = cases

    @classmethod
    def _of_boxes(
        cls, boxes: Callable[[Region], list[Box]], conditions: sympy.Tuple, symbols: Set[sympy.Symbol]
    ) -> "ParametricLaw":
        """`boxes` have no curves."""
        found = cases(Region.where(conditions), lambda region: formulas_of(truncated_powers(boxes(region)), region))
        return cls(found, conditions, symbols)

    def __repr__(self) -> str:
        names = ", ".join(sorted(map(str, self.free_symbols))) or "irrational weights"
        if len(self._cases) > 1:
            return self._noted(f"exact law in {names}: {len(self._cases)} cases")
        return self._noted(f"exact law on {list(self.support())} in {names}: {len(self._cases[0][0].pieces)} pieces")

    @limited()
    def _joined(
        self, work: Callable[[Formulas, Region], Iterable[Branch]], variable: sympy.Expr | None = None
    ) -> sympy.Expr:
        branches = [branch for formulas, region in self._cases for branch in work(formulas, region)]
        return piecewise(self._domain, branches, variable)

    @limited()
    def _in_level(
        self, work: Callable[[Formulas, Region, sympy.Expr], Iterable[Branch]], level: sympy.Expr
    ) -> sympy.Expr:
        branches = [found for f, region in self._cases for found in work(f, with_level(region, level), level)]
        return piecewise(with_level(self._domain, level), branches, level)

    def support(self) -> tuple[sympy.Expr, sympy.Expr]:
        """An interval that holds the law, whichever of its weights vanish."""
        return self._joined(lambda f, region: [(f.start, region)]), self._joined(lambda f, region: [(f.end, region)])

    def _moment(self, k: int) -> sympy.Expr:
        return self._joined(lambda formulas, region: [(formulas.moment(k), region)]) if k else sympy.S.One

    def _variance(self) -> sympy.Expr:
        return self._joined(lambda f, region: [(tidy(f.moment(2) - f.moment(1) ** 2), region)])

    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined(lambda formulas, region: formulas.pdf(region, x), x)

    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined(lambda formulas, region: formulas.cdf(region, x), x)

    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined(lambda formulas, region: formulas.sf(region, x), x)

    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined(lambda formulas, region: [(masses_at(formulas.jumps, x, region), region)])

    def _exact_stop_loss(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined(lambda formulas, region: formulas.stop_loss(region, x), x)

    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._in_level(Formulas.value_at_risk, level)

    def _expected_shortfall_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._in_level(Formulas.expected_shortfall, level)


def truncated_powers(boxes: Iterable[Box]) -> Powers:
    """Laplace's formula on each box: every side adds its lower end with a plus sign, and its upper with a minus."""
    return summed_powers((weight, list(map(side_powers, sides))) for weight, sides in boxes)


def side_powers(side: Part, weights: Sequence[sympy.Expr] = (sympy.S.One, sympy.S.One)) -> Side:
    """With its mass weighted by the line that has these values at its ends."""
    left, right = weights
    if side.is_atom:
        return [(side.low, 0, side.mass * left)]
    slope = side.density * expanded((right - left) / (side.high - side.low)) if left != right else 0
    ends = [(side.low, 1, side.density * left), (side.high, 1, -side.density * right)]
    return ends + [(side.low, 2, slope), (side.high, 2, -slope)] * (slope != 0)


def summed_powers(boxes: Iterable[tuple[sympy.Expr, Sequence[Side]]]) -> Powers:
    total: Powers = {}
    for weight, sides in boxes:
        terms: Powers = {(sympy.S.Zero, 0): weight}
        for own in sides:
            before, terms = terms, {}
            for (knot, order), c in before.items():
                for end, more, factor in own:
                    key = expanded(knot + end), order + more
                    terms[key] = terms.get(key, 0) + c * factor
            _check_knots(terms)
        for key, c in terms.items():
            total[key] = total.get(key, 0) + c
        _check_knots(total)
    return {key: found for key, c in total.items() if (found := tidy(c)) != 0}


def _check_knots(terms: Powers) -> None:
    if len({knot for knot, _ in terms}) > MAX_KNOTS:
        raise NoMethodError(
            f"This total has over {MAX_KNOTS} knots, which is the limit with symbols in its margins or exposures. "
            "Use fewer risks or cells, or give the symbols values with subs()."
        )


def formulas_of(powers: Powers, region: Region) -> Formulas:
    knots = region.sorted(knot for knot, _ in powers)
    row, pieces = [sympy.S.Zero] * (1 + max(order for _, order in powers)), []
    for left, right in pairwise(knots):
        for k in range(len(row)):
            terms = (
                c * comb(order, k) * (-left) ** (order - k) / factorial(order)
                for (knot, order), c in powers.items()
                if knot == left and order >= k
            )
            row[k] = expanded(sympy.Add(row[k], *terms))
        pieces.append(Piece(left, right, list(row)))
    return Formulas(knots[0], pieces)
