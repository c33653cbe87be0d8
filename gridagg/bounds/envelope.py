"""Worst and best VaR as formulas in the level (Strassburger and Pfeifer, section 3).

The least cdf over a family is piecewise polynomial: one basis of the linear program stays optimal for as long as its
reduced costs, which are polynomials in x, keep their signs. The worst VaR is that envelope's inverse.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import groupby, pairwise, product
from typing import Literal, NoReturn

import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.arithmetic import exact_sign, real_roots
from gridagg.algebra.branches import piecewise
from gridagg.algebra.feasibility import short_between
from gridagg.algebra.patience import check_time, limited
from gridagg.algebra.rationals import rational, to_sympy
from gridagg.algebra.regions import Region
from gridagg.algebra.roots import IDENTITY
from gridagg.algebra.signs import Point
from gridagg.bounds.certificate import signed
from gridagg.bounds.costs import ExactCosts
from gridagg.bounds.family import GridFamily
from gridagg.bounds.program import Program
from gridagg.bounds.solver import Solver
from gridagg.copulas.grid.weights.base import each
from gridagg.display import Result
from gridagg.errors import NoMethodError
from gridagg.laws.exact.formulas import Formulas, Piece, with_level

MAX_CELLS = 100
MAX_KNOTS = 200
_MOST_BASES = 1500
_DIGITS = 60
_RISING = cmp_to_key(lambda a, b: exact_sign(sympy.S(a) - b))


@dataclass(frozen=True, repr=False)
class BoundFormula(Result):
    """The worst or best VaR as a formula in the level, from `worst_var` or `best_var` with a symbol.

    It has no grid and no certificate, since those change with the level.

    Attributes
    ----------
    family : GridFamily
        What the bound is over.
    sense : {"worst", "best"}
        Whether it is the greatest or the least.
    level : sympy.Symbol
        The symbol.
    value : sympy expression
        The bound, at every level strictly between 0 and 1.

    Examples
    --------
    >>> import sympy, gridagg as ga
    >>> u = sympy.Symbol("u")
    >>> ga.worst_var(ga.GridFamily(3, spearman=0), u).value.subs(u, sympy.S("99/100"))
    19/10
    """

    family: GridFamily
    sense: Literal["worst", "best"]
    level: sympy.Expr
    value: sympy.Expr
    _envelope: Formulas

    def __repr__(self) -> str:
        return f"<{self.sense} VaR at {self.level}: {self.value}>"

    def _repr_latex_(self) -> str:
        return f"${sympy.latex(self.value)}$"

    def __getattr__(self, name: str) -> NoReturn:
        if name not in ("copula", "model", "certificate"):
            raise AttributeError(name)
        raise NoMethodError(f"The {name} of a bound changes with the level. Ask {self.sense}_var for one level.")


@limited()
def bound_formula(family: GridFamily, level: sympy.Expr, sign: int) -> BoundFormula:
    is_small = family.dim == 2 and math.prod(family._shape) <= MAX_CELLS
    if not (is_small and family.is_exact and isinstance(costs := family._costs, ExactCosts)):
        raise NoMethodError(
            f"A bound is a formula in the level for two risks with exact margins and at most {MAX_CELLS} cells. "
            "Give a number for the level."
        )
    pieces = []
    for polynomial, group in groupby(_stretches(costs, family._program, sign), key=lambda stretch: stretch[2]):
        ends = [end for stretch in group for end in stretch[:2]]
        pieces.append(Piece(ends[0], ends[-1], [to_sympy(polynomial[k]) for k in range(3)]))
    envelope, region = Formulas(to_sympy(costs.low), pieces), with_level(Region(), level)
    value = piecewise(region, list(envelope.value_at_risk(region, level)), level)
    return BoundFormula(family, "worst" if sign > 0 else "best", level, value, envelope)


def _stretches(costs: ExactCosts, program: Program, sign: int) -> Iterator[tuple[sympy.Expr, sympy.Expr, fmpq_poly]]:
    """Rising, each with the extreme cdf on it."""
    ends = [{end for cell in axis for segment in cell for end in segment[:2]} for axis in costs.axes]
    knots, solver = sorted({a + b for a, b in product(*ends)}), Solver(program)
    pending = [tuple(map(to_sympy, pair)) for pair in pairwise(knots)][::-1]
    for _ in range(_MOST_BASES if len(knots) <= MAX_KNOTS else 0):
        check_time()
        if not pending:
            return
        low, high, *known = pending.pop()
        if known:
            yield low, high, known[0]
            continue
        left, right, polynomial = _optimal_around(costs, solver, sign, low, high)
        parts = [(right, high), (left, right, polynomial), (low, left)]
        pending += [part for part in parts if exact_sign(part[1] - part[0])]
    raise NoMethodError("This bound has too many pieces for a formula. Give a number for the level, or use fewer bins.")


def _optimal_around(
    costs: ExactCosts, solver: Solver, sign: int, low: sympy.Expr, high: sympy.Expr
) -> tuple[sympy.Expr, sympy.Expr, fmpq_poly]:
    """How far inside (low, high) one basis is optimal, and its objective. That may be at a single point."""
    x, program = short_between(_near(low), _near(high)), solver.program
    table = signed(costs.cdf_pieces(Point.at(x)), sign)
    solver.minimise_exactly(each(lambda piece: piece(x), table))
    duals, by_column, zero = solver.duals(table, fmpq_poly([])), program.costs(table, None), fmpq_poly([])
    reduced = (
        (by_column[j] or zero) - sum((c * duals[i] for i, c in program.column(j)), zero) for j in range(program.width)
    )
    distinct = {str(p / abs(p[p.degree()])): p for p in reduced if p.degree() > 0}
    turns = [root for p in _nearest_turns(distinct.values(), x) for root in real_roots(p)]
    middle = to_sympy(x)
    left = max([low, *(root for root in turns if exact_sign(root - middle) <= 0)], key=_RISING)
    right = min([high, *(root for root in turns if exact_sign(root - middle) >= 0)], key=_RISING)
    return left, right, sign * program.dual_value(duals)


def _nearest_turns(polynomials: Iterable[fmpq_poly], x: fmpq) -> list[fmpq_poly]:
    """Those with a change of sign that may be the nearest to x on its side. Exact roots are slow to order."""
    gaps = [
        (p, root.real) for p in polynomials if _changes_sign(p) for root, _ in p(IDENTITY + x).numer().complex_roots()
    ]
    after = min((gap.upper() for _, gap in gaps if gap > 0), default=math.inf)
    before = max((gap.lower() for _, gap in gaps if gap < 0), default=-math.inf)
    return [p for p, gap in gaps if not (gap > after or gap < before)]


def _changes_sign(p: fmpq_poly) -> bool:
    return p.degree() == 1 or bool(p[1] ** 2 > 4 * p[2] * p[0])


def _near(number: sympy.Expr) -> fmpq:
    return rational(number if number.is_Rational else sympy.Rational(number.evalf(_DIGITS)))
