"""The exact law whose cdf is a rational spline."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable

import numpy as np
import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.arithmetic import exact_sign
from gridagg.algebra.boxes import Segment
from gridagg.algebra.branches import Branch, piecewise
from gridagg.algebra.rationals import describe, rational, to_float, to_positions, to_sympy
from gridagg.algebra.regions import Region
from gridagg.algebra.roots import IDENTITY, UnitRoot, polynomial_at
from gridagg.algebra.signs import Point
from gridagg.algebra.splines import Spline
from gridagg.caching import cached_property
from gridagg.laws.accuracy import EXACT, Accuracy
from gridagg.laws.atoms import Atoms
from gridagg.laws.exact.base import ExactLaw
from gridagg.laws.exact.bernstein import BernsteinTable
from gridagg.laws.exact.formulas import Formulas, Piece, check_piece_count, with_level
from gridagg.laws.exact.symbolic import masses_at
from gridagg.numerics.arrays import FloatArray

_MOST_BREAKS = 5000
"""Past this many pieces, the bends between them are too slight to be worth an engine's attention."""
_FLOAT_WIDTH, _TINY = fmpq(1, 2**64), fmpq(1, 2**1100)
"""A relative width that floats cannot tell from 0, and an absolute one."""


class PiecewiseLaw(ExactLaw):
    """A law with a piecewise-polynomial cdf. Only the piece that a question needs is built."""

    def __init__(self, spline: Spline, method: str = "given") -> None:
        self._spline, self.method = spline, method
        self._roots: dict[fmpq, tuple[int, UnitRoot]] = {}

    def __repr__(self) -> str:
        low, high = describe(self._spline.knot(0)), describe(self._spline.knot(-1))
        return self._noted(f"exact law on [{low}, {high}]: {self._spline.last} pieces of degree {self._spline.degree}")

    def _repr_latex_(self) -> str | None:
        """A small law shows as its cdf."""
        is_small = self._spline.last <= 10 and self._spline.degree <= 3 and self._spline.denominator < 10**9
        return f"$F(x) = {sympy.latex(self.cdf(sympy.Symbol('x')))}$" if is_small and not self.note else None

    def _repr_html_(self) -> str | None:
        return None if self._repr_latex_() else super()._repr_html_()

    def support(self) -> tuple[sympy.Expr, sympy.Expr]:
        return to_sympy(self._spline.knot(0)), to_sympy(self._spline.knot(-1))

    def _segments(self) -> list[Segment] | None:
        spline = self._spline
        if spline.degree > 1:
            return None
        spread = [Segment(spline.knot(i), spline.knot(i + 1), spline.piece(i)[1]) for i in range(spline.last)]
        return sorted(s for s in spread + [Segment(at, at, size) for at, size in spline.jumps()] if s.mass)

    @property
    def _is_discrete(self) -> bool:  # type: ignore[override]
        return self._spline.degree == 0

    @property
    def _accuracy(self) -> Accuracy:
        return EXACT

    def _atoms(self) -> Atoms:
        return self._own_atoms

    def _breaks(self) -> FloatArray:
        return np.unique(self._table.knots) if self._spline.last <= _MOST_BREAKS else super()._breaks()

    def _quantile_root(self, level: fmpq) -> tuple[int, UnitRoot]:
        """The piece that holds the quantile at `level`, and the quantile's place t in [0, 1] within it."""
        if level not in self._roots:
            i, polynomial = self._crossing(level)
            self._roots[level] = i, UnitRoot(polynomial)
        return self._roots[level]

    def _crossing(self, level: fmpq) -> tuple[int, fmpq_poly]:
        i = bisect_left(range(self._spline.last), level, key=self._spline.at_knot)
        return (i - 1, piece - level) if i > 0 and (piece := self._spline.piece(i - 1))(1) > level else (i, IDENTITY)

    def _float_quantile(self, level: fmpq) -> float:
        """The nearest float, or all but, for a level in [0, 1]."""
        if level in (0, 1):
            return float(self.ppf(level))
        i, polynomial = self._crossing(level)
        root, width = UnitRoot(polynomial, is_named=False), _FLOAT_WIDTH
        while abs(x := self._x(i)(root.interval(width)[0])) * _FLOAT_WIDTH < width * self._width(i) and width > _TINY:
            width *= _FLOAT_WIDTH
        return to_float(x)

    def _quantile_point(self, level: fmpq) -> Point:
        i, root = self._quantile_root(level)
        return Point(root, self._x(i))

    def _stop_loss_piece(self, i: int) -> fmpq_poly:
        """E[(X - x)+] on piece i, in its variable t: the integral of 1 - F from x to the last knot."""
        spline = self._spline
        at_knot = spline.knot(-1) - spline.knot(i) - (self._total_area - spline.area(i))
        return at_knot - (1 - spline.piece(i)).integral() * self._width(i)

    @cached_property
    def _formulas(self) -> Formulas:
        spline = self._spline
        check_piece_count(spline.last)
        knots = [to_sympy(spline.knot(i)) for i in range(spline.last + 1)]
        rows = [
            [to_sympy(c) for c in self._in_x(i, spline.piece(i)).coeffs()] or [sympy.S.Zero] for i in range(spline.last)
        ]
        return Formulas(knots[0], [Piece(knots[i], knots[i + 1], row) for i, row in enumerate(rows)])

    def _value_at_risk(self, level: fmpq) -> sympy.Expr:
        i, root = self._quantile_root(level)
        return root.apply(self._x(i))

    def _upper_quantile(self, level: fmpq) -> sympy.Expr:
        spline = self._spline
        i = bisect_right(range(spline.last), level, key=spline.at_knot)
        if i and spline.piece(i - 1)(1) > level:
            return self._value_at_risk(level) if spline.piece(i - 1)(0) < level else to_sympy(spline.knot(i - 1))
        return to_sympy(spline.knot(i))

    def _expected_shortfall(self, level: fmpq) -> sympy.Expr:
        i, root = self._quantile_root(level)
        return root.apply(self._x(i) + self._stop_loss_piece(i) / (1 - level))

    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._in_level(self._formulas.value_at_risk, level)

    def _expected_shortfall_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._in_level(self._formulas.expected_shortfall, level)

    def _moment(self, k: int) -> sympy.Expr:
        return to_sympy(self._spline.moment(k))

    def std(self) -> sympy.Expr:
        variance = rational(self.var())
        # sympy.sqrt would try to factorise a long variance.
        scale = max(variance, fmpq(1))
        return UnitRoot((scale * IDENTITY) ** 2 - variance).apply(scale * IDENTITY)

    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr:
        if x.free_symbols:
            return _in_symbols(self._formulas.pdf, x)
        return self._at(x, sympy.S.Zero, lambda i: self._spline.piece(i).derivative() / self._width(i))

    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr:
        if x.free_symbols:
            return _in_symbols(self._formulas.cdf, x)
        return self._at(x, sympy.S.Zero, self._spline.piece)

    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr:
        if x.free_symbols:
            return _in_symbols(self._formulas.sf, x)
        return self._at(x, sympy.S.One, lambda i: 1 - self._spline.piece(i))

    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr:
        if x.free_symbols:
            return masses_at(self._formulas.jumps, x, Region())
        return to_sympy(dict(self._spline.jumps()).get(rational(x), 0) if x.is_Rational else 0)

    def _exact_stop_loss(self, x: sympy.Expr) -> sympy.Expr:
        if x.free_symbols:
            return _in_symbols(self._formulas.stop_loss, x)
        return self._at(x, to_sympy(self._spline.knot(-1) - self._total_area) - x, self._stop_loss_piece)

    def _at(self, x: sympy.Expr, before: sympy.Expr, piece: Callable[[int], fmpq_poly]) -> sympy.Expr:
        spline = self._spline
        if x.is_Rational:
            i = spline.locate(rational(x))
        else:
            i = bisect_right(range(spline.last + 1), 0, key=lambda k: exact_sign(to_sympy(spline.knot(k)) - x)) - 1
        if i < 0:
            return before
        if x.is_Rational:
            return to_sympy(piece(i)((rational(x) - spline.knot(i)) / self._width(i)))
        return polynomial_at(self._in_x(i, piece(i)), x)

    def _in_x(self, i: int, piece: fmpq_poly) -> fmpq_poly:
        return piece((IDENTITY - self._spline.knot(i)) / self._width(i))

    def _in_level(self, work: Callable[[Region, sympy.Expr], Iterable[Branch]], level: sympy.Expr) -> sympy.Expr:
        region = with_level(Region(), level)
        return piecewise(region, list(work(region, level)), level)

    def _width(self, i: int) -> fmpq:
        """Past the last knot the cdf is constant, so any width serves."""
        return self._spline.width(i) if i < self._spline.last else fmpq(1)

    def _x(self, i: int) -> fmpq_poly:
        return fmpq_poly([self._spline.knot(i), self._width(i)])

    @cached_property
    def _total_area(self) -> fmpq:
        return self._spline.area(self._spline.last)

    @cached_property
    def _table(self) -> BernsteinTable:
        return BernsteinTable(self._spline)

    @cached_property
    def _own_atoms(self) -> Atoms:
        jumps = self._spline.jumps()
        return Atoms.merged(to_positions(at for at, _ in jumps), np.array([to_float(size) for _, size in jumps]))

    def _pdf(self, x: FloatArray) -> FloatArray:
        return self._table.pdf(x)

    def _cdf(self, x: FloatArray) -> FloatArray:
        return self._table.cdf(x)

    def _sf(self, x: FloatArray) -> FloatArray:
        return self._table.sf(x)

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._table.ppf(u)

    def _isf(self, q: FloatArray) -> FloatArray:
        return self._table.isf(q)


def _in_symbols(work: Callable[[Region, sympy.Expr], Iterable[Branch]], x: sympy.Expr) -> sympy.Expr:
    return piecewise(Region(), list(work(Region(), x)), x)
