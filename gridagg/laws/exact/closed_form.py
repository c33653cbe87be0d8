"""An exact law that is given by closed forms."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import sympy
from flint import fmpq

from gridagg.algebra.branches import piecewise
from gridagg.algebra.equations import inverse
from gridagg.algebra.implicit import Solution, solution_of
from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import expanded, shortest, tidy
from gridagg.algebra.rationals import rational
from gridagg.algebra.regions import MAX_CASES, Region, cases
from gridagg.errors import InputError, NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure
from gridagg.laws.exact.convolution import DENSITY, STOP_LOSS, SURVIVAL, TOTAL, Convolution
from gridagg.laws.exact.formulas import with_level
from gridagg.laws.exact.symbolic import SymbolicLaw, masses_at
from gridagg.laws.parts import Part, tidied_inside

LEVEL = sympy.Dummy("u", positive=True)
Result = TypeVar("Result")
_MOST_BRANCHES = 3 * MAX_CASES


class Valley(NamedTuple):
    """The total of two countermonotone risks, which falls to `start` and rises again. Any formula may be missing."""

    start: sympy.Expr
    cdf: sympy.Expr | None
    quantile: sympy.Expr | None = None
    """In `LEVEL`. The two risks are then alike, and the total is below it between the levels (1 -+ LEVEL) / 2."""


@dataclass(frozen=True)
class ClosedForms:
    """A law on one region of its parameters. `risks` are its terms' parts, after their exposures."""

    risks: Sequence[Sequence[Part]]
    convolution: Convolution | None = None
    is_comonotone: bool = False
    valley: Valley | None = None

    def is_heavy(self, order: int, is_upper: bool, region: Region) -> bool:
        """Whether one tail makes the moment of this order infinite. A hedge's two tails may have cancelled."""
        parts = self.convolution.sides if self.convolution else [part for risk in self.risks for part in risk]
        return any(part.is_heavy(order, is_upper, region) for part in parts)

    def tail(self, x: sympy.Expr, order: int, region: Region) -> sympy.Expr:
        if order == STOP_LOSS and self.is_heavy(1, True, region):
            return sympy.oo
        if self.convolution:
            knots = self.convolution.knots
            passed = next((k for k, knot in enumerate(knots) if region.is_below(x, knot)), len(knots))
            return self.convolution.tail(x, passed, order, region)
        if not self.valley or self.valley.cdf is None:
            raise NoMethodError("only the quantiles of this total have a closed form")
        if region.is_at_most(x, self.valley.start):
            return {DENSITY: sympy.S.Zero, SURVIVAL: sympy.S.One}[order] if order < 1 else self.moment(1, region) - x
        level = self.valley.cdf.subs(TOTAL, x)
        if order == STOP_LOSS:
            return self._valley_area(level, region) - (1 - level) * x
        return 1 - level if order == SURVIVAL else self.valley.cdf.diff(TOTAL).subs(TOTAL, x)

    def moment(self, k: int, region: Region) -> sympy.Expr:
        lower, upper = (self.is_heavy(k, side, region) for side in (False, True))
        if lower and upper and k % 2:
            raise InputError(f"The total has no moment of order {k}: both of its tails are too heavy.")
        if lower or upper:
            return -sympy.oo if lower and k % 2 else sympy.oo
        if self.convolution:
            return self.convolution.moment(k, region)
        if k > 1:
            raise NoMethodError("only the mean of this total has a closed form")
        return tidy(sympy.Add(*(part.moment(1, region) for risk in self.risks for part in risk)))

    def ends(self) -> tuple[sympy.Expr, sympy.Expr]:
        if self.valley:
            return self.valley.start, sympy.oo
        if not self.convolution:
            return sympy.Add(*(risk[0].low for risk in self.risks)), sympy.Add(*(risk[-1].high for risk in self.risks))
        sides, knots = self.convolution.sides, self.convolution.knots
        low = -sympy.oo if any(side.low.is_infinite for side in sides) else knots[0]
        return low, sympy.oo if any(side.high.is_infinite for side in sides) else knots[-1]

    def locate(self, level: sympy.Expr, region: Region) -> tuple[int, bool]:
        """The first knot at which the cdf reaches the level, and whether that knot is the quantile."""
        convolution = self.convolution
        assert convolution
        knots, low, high = convolution.knots, 0, len(convolution.knots)

        def cdf(k: int) -> sympy.Expr:
            return 1 - convolution.tail(knots[k], k + 1, SURVIVAL, region)

        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if region.is_at_most(level, cdf(middle)) else (middle + 1, high)
        if low == len(knots):
            return low, False
        before = cdf(low) - sympy.Add(*(mass for point, mass in convolution.atoms if point == knots[low]))
        if level.is_number and before.is_number:
            return low, region.is_at_most(before, level)
        return low, before != cdf(low) and not region.is_at_most(level, before)

    def value_at_risk(self, level: sympy.Expr, region: Region) -> sympy.Expr:
        if self.is_comonotone:
            return _short(sympy.Add(*(_above(risk, level, region)[0].low for risk in self.risks)))
        if self.valley and self.valley.quantile is not None:
            return self.valley.quantile.subs(LEVEL, level)
        if self.convolution:
            passed, is_knot = self.locate(level, region)
            if is_knot:
                return self.convolution.knots[passed]
            cdf, inside = (
                1 - self.convolution.tail(TOTAL, passed, SURVIVAL, region),
                self.convolution.between(passed, region),
            )
        else:
            assert self.valley
            cdf, inside, passed = self.valley.cdf, region, 1
        if (found := inverse(cdf, TOTAL, level, True, inside)) is not None:
            return _short(found)
        knots = self.convolution.knots if self.convolution else [self.ends()[0]]
        ends = [-sympy.oo, *knots, sympy.oo][passed : passed + 2]
        if sympy.Tuple(cdf, level, *ends).free_symbols != {TOTAL}:
            raise NoMethodError("its equation cannot be solved in symbols")
        return solution_of(sympy.Lambda(TOTAL, cdf - level), *ends)

    def expected_shortfall(self, level: sympy.Expr, region: Region) -> sympy.Expr:
        if self.is_heavy(1, True, region):
            return sympy.oo
        if self.is_comonotone:
            terms = (term for risk in self.risks for term in sympy.Add.make_args(_area(risk, level, region)))
            return _short(sympy.Add(*(term / (1 - level) for term in terms)))
        if not self.convolution:
            return self._valley_area(level, region) / (1 - level)
        quantile, (passed, is_knot) = self.value_at_risk(level, region), self.locate(level, region)
        excess = self.convolution.tail(quantile if is_knot else TOTAL, passed + is_knot, STOP_LOSS, region)
        shortfall = quantile + excess.xreplace({TOTAL: quantile}) / (1 - level)
        return shortfall if isinstance(quantile, Solution) else _short(shortfall)

    def _valley_area(self, level: sympy.Expr, region: Region) -> sympy.Expr:
        """The mean of the total over the levels outside the valley's middle."""
        if not self.valley or self.valley.quantile is None:
            raise NoMethodError("the tail of this total has no elementary integral")
        low, high = (1 - LEVEL) / 2, (1 + LEVEL) / 2
        inside = with_level(region, LEVEL)
        middle = (_area(risk, low, inside) - _area(risk, high, inside) for risk in self.risks)
        return (self.moment(1, region) - sympy.Add(*middle)).subs(LEVEL, level)


def _above(risk: Sequence[Part], level: sympy.Expr, region: Region) -> list[Part]:
    """The parts of a law past its quantile at the level."""
    for k, part in enumerate(risk):
        if k == len(risk) - 1 or region.is_at_most(level, part.mass):
            return [part.cut(level, expanded(part.mass - level)), *risk[k + 1 :]]
        level = level - part.mass
    raise AssertionError


def _area(risk: Sequence[Part], level: sympy.Expr, region: Region) -> sympy.Expr:
    return sympy.Add(*(part.moment(1, region) for part in _above(risk, level, region)))


def _short(formula: sympy.Expr) -> sympy.Expr:
    formula = tidied_inside(formula)
    return shortest(formula, tidy(formula), sympy.Add(*map(tidy, sympy.Add.make_args(formula))))


class ClosedFormLaw(SymbolicLaw):
    """Exact arguments are answered from the forms in `cases`. Floats go to `numerical`, as closed forms cancel.

    A figure that has no closed form is an `Estimate` for a number, and is refused for a symbol.
    """

    method, _method_ids = "closed form", ("symbolic",)

    def __init__(
        self,
        cases: Sequence[tuple[ClosedForms, Region]],
        conditions: sympy.Tuple,
        symbols: Set[sympy.Symbol],
        numerical: Law | None,
    ) -> None:
        super().__init__(conditions, symbols)
        self._cases, self._numerical = cases, numerical
        if numerical:
            self._tail_indices = numerical._tail_indices

    def __repr__(self) -> str:
        return self._noted(f"exact law in closed form on {list(self.support())}")

    def _branches(
        self, work: Callable[[ClosedForms, Region], Result], level: sympy.Expr = sympy.S.Half
    ) -> list[tuple[Result, Region]]:
        found: list[tuple[Result, Region]] = []
        for forms, region in self._cases:
            room = _MOST_BRANCHES - len(found)
            found += cases(with_level(region, level), partial(work, forms), room)
        return found

    @limited()
    def _joined(
        self,
        what: str,
        work: Callable[[ClosedForms, Region], sympy.Expr],
        variable: sympy.Expr | None = None,
        is_level: bool = False,
    ) -> sympy.Expr:
        level = variable if is_level else sympy.S.Half
        try:
            return piecewise(with_level(self._domain, level), self._branches(work, level), variable)
        except NoMethodError as error:
            symbols = self.free_symbols | (variable.free_symbols if variable is not None else set())
            way = f"Give numbers for {', '.join(sorted(map(str, symbols)))}" if symbols else "Give a float"
            raise NoMethodError(f"We find no closed form for {what}: {str(error).rstrip('.')}. {way}.") from error

    def support(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self._joined("an end", lambda f, _: f.ends()[0]), self._joined("an end", lambda f, _: f.ends()[1])

    def _exact_cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined("the cdf", lambda forms, region: _complement(forms.tail(x, SURVIVAL, region)), x)

    def _exact_sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined("the cdf", lambda forms, region: forms.tail(x, SURVIVAL, region), x)

    def _exact_pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._joined("the density", lambda forms, region: forms.tail(x, DENSITY, region), x)

    def _exact_mass(self, x: sympy.Expr) -> sympy.Expr:
        def mass(forms: ClosedForms, region: Region) -> sympy.Expr:
            if not forms.convolution and any(part.is_atom for risk in forms.risks for part in risk):
                raise NoMethodError("only the quantiles of this total have a closed form")
            return masses_at(forms.convolution.atoms if forms.convolution else [], x, region)

        return self._joined("the mass", mass)

    def _exact_stop_loss(self, x: sympy.Expr) -> Figure:
        try:
            return self._joined("the stop-loss", lambda forms, region: forms.tail(x, STOP_LOSS, region), x)
        except NoMethodError:
            if not (self._numerical and x.is_number):
                raise
            return self._numerical._stop_loss(_rational(x))

    def _value_at_risk_formula(self, level: sympy.Expr) -> sympy.Expr:
        return self._joined("VaR", lambda forms, region: forms.value_at_risk(level, region), level, True)

    def _expected_shortfall_formula(self, level: sympy.Expr) -> Figure:
        try:
            return self._joined("ES", lambda forms, region: forms.expected_shortfall(level, region), level, True)
        except NoMethodError:
            if not (self._numerical and level.is_number):
                raise
            return self._numerical._expected_shortfall(_rational(level))

    def _moment(self, k: int) -> Figure:
        if self._numerical and 1 < k < min(self._tail_indices):
            return self._numerical._moment(k)
        return self._joined("this moment", lambda forms, region: forms.moment(k, region)) if k else sympy.S.One

    def _variance(self) -> Figure:
        def variance(forms: ClosedForms, region: Region) -> sympy.Expr:
            square = forms.moment(2, region)
            return square if square is sympy.oo else tidy(square - forms.moment(1, region) ** 2)

        is_numerical = self._numerical and min(self._tail_indices) > 2
        return self._float_law()._variance() if is_numerical else self._joined("the variance", variance)

    def _parts(self, region: Region) -> list[Part] | None:
        """Of a single risk."""
        (forms, _), *others = self._cases
        return None if others or len(forms.risks) > 1 else list(forms.risks[0])

    def _float_law(self) -> Law:
        return self._numerical or super()._float_law()


def _complement(survival: sympy.Expr) -> sympy.Expr:
    rest, kernels = survival.as_independent(sympy.log, sympy.exp, as_Add=True)
    return 1 - survival if len(sympy.Add.make_args(rest)) > 2 else _short(1 - rest) - kernels


def _rational(number: sympy.Expr) -> fmpq:
    return rational(number if number.is_Rational else sympy.Rational(number.evalf(30)))
