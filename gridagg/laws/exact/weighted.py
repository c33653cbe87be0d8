"""The total of a grid with symbolic weights over margins that hold numbers."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import pairwise

import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import tidy
from gridagg.algebra.rationals import rational, shorten, to_sympy
from gridagg.algebra.regions import Region
from gridagg.algebra.splines import Spline, combine
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.exact.formulas import Formulas, Piece, check_piece_count
from gridagg.laws.exact.parametric import ParametricLaw
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.laws.exact.plain_formulas import PlainFormulas
from gridagg.laws.exact.symbolic import SymbolicLaw, masses_at

Formula = Callable[[sympy.Expr], sympy.Expr]
_MOST_MONOMIALS, _MOST_OTHER_FACTORS = 9, 2
"""The general 4 x 4 grid, and a copula's 2 x 2 grid in two parameters, still have formulas worth shortening."""
SHORTENING_SHARE = 0.5
"""Of the time for a formula. After that it is written out plainly."""


class WeightedSplines(ParametricLaw):
    """A cdf that is a sum of rational splines, each times a symbolic factor."""

    def __init__(self, splines: Mapping[sympy.Expr, Spline], conditions: sympy.Tuple) -> None:
        SymbolicLaw.__init__(self, conditions, sympy.Tuple(*splines).free_symbols)
        self._splines, self.method = splines, "exact, symbolic weights"

    @cached_property
    def _knots(self) -> list[fmpq]:
        return sorted({spline.knot(i) for spline in self._splines.values() for i in range(spline.last + 1)})

    @cached_property
    def _cases(self) -> list[tuple[Formulas, Region]]:  # type: ignore[override]
        splines, knots = self._splines.values(), self._knots
        check_piece_count(len(knots) - 1)
        powers = range(max(spline.degree for spline in splines) + 1)
        pieces = []
        for left, right in pairwise(knots):
            t = fmpq_poly([-left, 1]) / (right - left)
            local = {factor: spline.between(left, right)(t) for factor, spline in self._splines.items()}
            row = [sympy.Add(*(factor * to_sympy(p[k]) for factor, p in local.items())) for k in powers]
            pieces.append(Piece(to_sympy(left), to_sympy(right), row))
        return [(Formulas(to_sympy(knots[0]), pieces), self._domain)]

    @cached_property
    def _plain(self) -> PlainFormulas:
        return PlainFormulas(self._splines, self.conditions)

    @cached_property
    def _is_long(self) -> bool:
        """Whether its formulas are left unsimplified from the start."""
        factors = [factor for factor in self._splines if factor.free_symbols]
        is_polynomial = all(factor.is_polynomial() for factor in factors)
        return len(factors) > (_MOST_MONOMIALS if is_polynomial else _MOST_OTHER_FACTORS)

    def __repr__(self) -> str:
        names = shorten(", ".join(sorted(map(str, self.free_symbols)))) or "irrational weights"
        return self._noted(f"exact law on {list(self.support())} in {names}: {len(self._knots) - 1} pieces")

    def support(self) -> tuple[sympy.Expr, sympy.Expr]:
        return to_sympy(self._knots[0]), to_sympy(self._knots[-1])

    def _short_or_plain(self, short: Formula, plain: Callable[..., sympy.Expr], argument: sympy.Expr) -> sympy.Expr:
        if not self._is_long:
            with suppress(NoMethodError), limited(SHORTENING_SHARE):
                return short(argument)
        return plain(self._plain, argument)

    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._exact_pdf, PlainFormulas.pdf, x)

    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._exact_cdf, PlainFormulas.cdf, x)

    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._exact_sf, PlainFormulas.sf, x)

    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._exact_mass, lambda plain, x: masses_at(plain.jumps(), x, Region()), x)

    def _exact_stop_loss(self, x: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._exact_stop_loss, PlainFormulas.stop_loss, x)

    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._value_at_risk_formula, PlainFormulas.value_at_risk, level)

    def _expected_shortfall_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._short_or_plain(super()._expected_shortfall_formula, PlainFormulas.expected_shortfall, level)

    def _variance(self) -> sympy.Expr:
        return self._moment(2) - self._moment(1) ** 2 if self._is_long else tidy(self._moment(2) - self._moment(1) ** 2)

    def _moment(self, k: int) -> sympy.Expr:
        return sympy.Add(*(factor * to_sympy(spline.moment(k)) for factor, spline in self._splines.items()))

    @cached_property
    def _numeric(self) -> PiecewiseLaw:
        """For floats: irrational constants, rounded far beyond double precision."""
        self._require_numbers()
        return PiecewiseLaw(combine([(rational(sympy.Rational(f.evalf(60))), s) for f, s in self._splines.items()]))

    def _float_law(self) -> Law:
        return self._numeric
