"""Evaluating sympy formulas in flint's ball arithmetic, where the result says how many digits it has."""

import operator
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import TypeAlias, TypeVar

import flint
import sympy
from flint import arb, arb_series
from sympy.printing.codeprinter import CodePrinter

from gridagg.algebra.rationals import rational
from gridagg.errors import InputError, NoMethodError

_MAX_BITS = 2**18
_FLOAT_BITS, _UNDERFLOW = 56, 1e-320
"""A ball fixes a float if it has three bits more than one, or if its radius is among the least floats."""
_LAMBDIFIED_DIGITS = 500
"""Of a root in a function for mpmath, whose precision is not known until it is called."""
_LOCK = threading.RLock()
_Result = TypeVar("_Result")
Ball: TypeAlias = arb | arb_series
"""A ball, or a power series of balls."""
_FUNCTIONS: dict[sympy.FunctionClass, Callable[[Ball], Ball]] = {
    sympy.exp: lambda x: x.exp(),
    sympy.log: lambda x: x.log(),
    sympy.sin: lambda x: x.sin(),
    sympy.cos: lambda x: x.cos(),
    sympy.tan: lambda x: x.tan(),
    sympy.cot: lambda x: x.cos() / x.sin(),
    sympy.atan: lambda x: x.atan(),
    sympy.sinh: lambda x: (x.exp() - (-x).exp()) / 2,
    sympy.cosh: lambda x: (x.exp() + (-x).exp()) / 2,
    sympy.tanh: lambda x: 1 - 2 / ((x * 2).exp() + 1),
}
_FOLDS: dict[type, Callable[[Ball, Ball], Ball]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Max: lambda x, y: x.max(y),
    sympy.Min: lambda x, y: x.min(y),
}


class BallNumber(sympy.AtomicExpr):
    """A real number of our own in sympy, which can be had to any precision. `__getnewargs__` alone rebuilds it."""

    def ball(self) -> arb:
        """At flint's present precision."""
        raise NotImplementedError

    def __getstate__(self) -> None:
        return None

    def _pythoncode(self, printer: CodePrinter) -> str:
        return repr(float(self))

    _numpycode = _lambdacode = _pythoncode

    def _mpmathcode(self, printer: CodePrinter) -> str:
        return f"{printer._module_format('mpmath.mpf')}('{self.evalf(_LAMBDIFIED_DIGITS)}')"


def evaluate(expression: sympy.Expr, values: Mapping[sympy.Symbol, Ball]) -> Ball:
    """`expression` with balls, or power series of balls, for its symbols."""
    if expression.is_Symbol:
        return values[expression]
    if expression.is_Rational:
        return arb(rational(expression))
    if isinstance(expression, BallNumber):
        return expression.ball()
    if expression in (sympy.pi, sympy.E):
        return arb.pi() if expression is sympy.pi else arb.const_e()
    if expression.is_Pow:
        base = evaluate(expression.base, values)
        if isinstance(base, arb) and base.is_zero() and expression.exp.is_positive:
            return base
        if expression.exp.is_Integer:
            return base ** int(expression.exp) if expression.exp > 0 else 1 / base ** int(-expression.exp)
        return (base.log() * evaluate(expression.exp, values)).exp()
    if (near_one := _near_one(expression, values)) is not None:
        return near_one
    if expression.func in _FOLDS:
        return reduce(_FOLDS[expression.func], (evaluate(part, values) for part in expression.args))
    if expression.func in _FUNCTIONS:
        return _FUNCTIONS[expression.func](evaluate(expression.args[0], values))
    names = ", ".join(function.__name__ for function in _FUNCTIONS)
    raise InputError(f"Cannot evaluate {expression}: a formula may use arithmetic, powers and {names}.")


def _near_one(expression: sympy.Expr, values: Mapping[sympy.Symbol, Ball]) -> arb | None:
    """log(1 + x) and 1 - exp(x) without forming the sum, for an x that may be as small as 1e-50000."""
    if not all(isinstance(value, arb) for value in values.values()):
        return None
    if expression.func is sympy.log and expression.args[0].as_coeff_Add()[0] == 1:
        return evaluate(expression.args[0].as_coeff_Add()[1], values).log1p()
    constant, rest = expression.as_coeff_Add()
    return -evaluate((-rest).args[0], values).expm1() if constant == 1 and (-rest).func is sympy.exp else None


@contextmanager
def precision(bits: int, terms: int = 1) -> Iterator[None]:
    """flint keeps its precision and its length of series globally; this sets them and puts them back."""
    with _LOCK:
        saved = flint.ctx.prec, flint.ctx.cap
        flint.ctx.prec, flint.ctx.cap = bits, terms
        try:
            yield
        finally:
            flint.ctx.prec, flint.ctx.cap = saved


def refine(attempt: Callable[[], _Result | None], terms: int = 1, bits: int = 128) -> _Result:
    """Run `attempt` at rising precision until it gives something other than None."""
    while bits <= _MAX_BITS:
        with precision(bits, terms):
            result = attempt()
        if result is not None:
            return result
        bits *= 3
    raise NoMethodError(f"{_MAX_BITS:,} bits of precision did not settle the value. Use a less extreme parameter.")


def settled(ball: arb) -> float | None:
    """The ball as a float, if it is narrow enough to fix one."""
    return (
        float(ball)
        if ball.is_finite() and (ball.rel_accuracy_bits() > _FLOAT_BITS or ball.rad() < _UNDERFLOW)
        else None
    )


def unit_ball(below: float, above: float) -> arb:
    """A probability, from whichever of it and its complement has the digits."""
    return arb(below) if below <= above else 1 - arb(above)
