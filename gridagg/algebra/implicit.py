"""Roots that have no closed form, as sympy functions."""

from functools import lru_cache

import flint
import numpy as np
import sympy
from flint import arb, fmpq_poly
from numpy.typing import ArrayLike
from sympy.printing.printer import Printer

from gridagg.algebra.arithmetic import exact_sign
from gridagg.algebra.balls import BallNumber, evaluate, refine
from gridagg.algebra.rationals import rational
from gridagg.algebra.roots import IDENTITY, UnitRoot, importable
from gridagg.errors import NoMethodError
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.root_finding import first_float_where

_GUARD_BITS = 64
_MOST_HALVINGS = 3000
_NARROW = sympy.Rational(1, 10**8)
_OFF_CENTRE = sympy.Rational(499, 997)
"""Near a half, but clear of the round numbers at which a formula may be 0 / 0."""
_COMPARED_BITS = 200


class RootInUnitInterval(sympy.Function):
    """The root in [0, 1] of ``c0 + c1 t + ... + cd t**d``, a polynomial that rises there; else the nearer end.

    The coefficients may hold symbols. ``diff`` differentiates implicitly, and ``subs`` gives an exact number.
    """

    is_real = True

    @classmethod
    def eval(cls, *coefficients: sympy.Expr) -> sympy.Expr | None:
        if not all(c.is_Rational for c in coefficients):
            return None
        polynomial = fmpq_poly([rational(c) for c in coefficients])
        if polynomial(0) < 0 < polynomial(1):
            return UnitRoot(polynomial).apply(IDENTITY)
        return sympy.Integer(int(polynomial(0) < 0))

    @staticmethod
    def _imp_(*coefficients: ArrayLike) -> FloatArray:
        """What ``sympy.lambdify`` calls."""
        rows = np.array(np.broadcast_arrays(*coefficients), dtype=float)
        low = np.zeros(rows.shape[1:])
        return first_float_where(lambda t: np.polynomial.polynomial.polyval(t, rows, tensor=False) >= 0, low, 1.0)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        slope = sympy.Add(*(k * c * self ** (k - 1) for k, c in enumerate(self.args) if k))
        return -(self ** (argindex - 1)) / slope

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        # A root of order d moves by the d-th root of a change in the coefficients.
        digits = (prec + _GUARD_BITS) * len(self.args) // 3
        exact: sympy.Expr = self.eval(*(sympy.Rational(c.evalf(digits)) for c in self.args))
        return exact._eval_evalf(prec)

    def _sympyrepr(self, printer: Printer) -> str:
        return f"{importable(type(self))}({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        t = sympy.Symbol("t")
        polynomial = printer._print(sympy.Add(*(c * t**k for k, c in enumerate(self.args))))
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\operatorname{{Root}}_{{0 \le t \le 1}}\left({polynomial}\right){power}"


class Solution(BallNumber):
    """The root between the rationals `low` and `high` of a `function` that rises there, to any precision."""

    is_real = is_number = is_commutative = True
    function: sympy.Lambda
    low: sympy.Rational
    high: sympy.Rational

    def __new__(cls, function: sympy.Lambda, low: sympy.Rational, high: sympy.Rational) -> "Solution":
        self = super().__new__(cls)
        self.function, self.low, self.high = function, low, high
        return self

    def __getnewargs__(self) -> tuple[sympy.Expr, ...]:
        return self.function, self.low, self.high

    def _hashable_content(self) -> tuple[sympy.Expr, ...]:
        """No method decides whether two such numbers are equal, so their first sixty digits do."""
        return (self._eval_evalf(_COMPARED_BITS),)

    def _digits(self, bits: int) -> sympy.Rational:
        return _secant(self.function, self.low, self.high, bits)

    def ball(self) -> arb:
        bits = 1 << flint.ctx.prec.bit_length()
        return arb(rational(self._digits(bits))) * arb(1, arb(2) ** -bits)

    def _eval_evalf(self, prec: int) -> sympy.Float:
        return sympy.Float(self._digits(1 << (prec + 20).bit_length()), precision=prec)

    def _eval_is_extended_positive(self) -> bool:
        return exact_sign(self) > 0

    def _eval_is_extended_negative(self) -> bool:
        return exact_sign(self) < 0

    def _sympystr(self, printer: Printer) -> str:
        return f"Root({self.evalf(12)})"

    def _sympyrepr(self, printer: Printer) -> str:
        return f"{importable(type(self))}({', '.join(map(printer._print, self.__getnewargs__()))})"

    def _latex(self, printer: Printer) -> str:
        return rf"\operatorname{{Root}}\left({printer._print(self.evalf(12))}\right)"


def solution_of(function: sympy.Lambda, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
    """The root of a function that rises through 0 between two numbers, either of which may be infinite."""
    if low < 0 < high and function(0) == 0:
        return sympy.S.Zero
    left, right = (end if end.is_infinite else sympy.Rational(end.evalf(60)) for end in (low, high))
    for _ in range(_MOST_HALVINGS):
        if (right - left).is_finite and right - left < _NARROW * abs(left):
            return Solution(function, left, right)
        if right is sympy.oo or left is -sympy.oo:
            middle = left + 2 * abs(left) + _OFF_CENTRE if right is sympy.oo else right - 2 * abs(right) - _OFF_CENTRE
        else:
            middle = left + (right - left) * _OFF_CENTRE
        # Short numbers, unless the interval is too narrow for them.
        middle = short if left < (short := sympy.Rational(f"{middle.evalf(12)}")) < right else middle
        sign = exact_sign(function.expr, {function.variables[0]: middle})
        left, right = (middle, right) if sign < 0 else (left, middle)
    raise NoMethodError("its root lies beyond the range that is searched")


@lru_cache(maxsize=256)
def _secant(function: sympy.Lambda, low: sympy.Rational, high: sympy.Rational, bits: int) -> sympy.Rational:
    def value(x: arb) -> arb:
        return evaluate(function.expr, {function.variables[0]: x})

    def attempt() -> sympy.Rational | None:
        before, x = arb(rational(low)).mid(), arb(rational(high)).mid()
        for _ in range(40):
            gap = abs(x) * arb(2) ** -bits
            if value(x - gap) < 0 < value(x + gap):
                mantissa, exponent = x.man_exp()
                return int(mantissa) * sympy.Integer(2) ** int(exponent)
            before, x = x, (x - value(x) * (x - before) / (value(x) - value(before))).mid()
        return None

    return refine(attempt, bits=2 * bits)
