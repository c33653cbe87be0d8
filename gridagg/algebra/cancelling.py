"""Closed forms whose terms cancel to more digits than sympy follows."""

import sympy
from flint import arb
from sympy.printing.printer import Printer

from gridagg.algebra.balls import BallNumber, evaluate, precision, refine
from gridagg.algebra.roots import importable
from gridagg.errors import InputError

_CHECKED_DIGITS = 15, 50
"""Those of a float, and those that the manual promises of ``sympy.N``."""
_TRIAL_BITS, _MAX_LOST_BITS = 256, 40
"""Past this loss, sympy may be right by luck, and wrong in a sum or a comparison that it evaluates more coarsely."""


class Cancelling(BallNumber):
    """A `formula` that is evaluated in ball arithmetic. It is an atom, so that ``simplify`` cannot unwrap it."""

    is_real = is_number = True
    formula: sympy.Expr

    def __new__(cls, formula: sympy.Expr) -> "Cancelling":
        self = super().__new__(cls)
        self.formula = formula
        return self

    def __getnewargs__(self) -> tuple[sympy.Expr]:
        return (self.formula,)

    def _hashable_content(self) -> tuple[sympy.Expr]:
        return (self.formula,)

    def ball(self) -> arb:
        return evaluate(self.formula, {})

    def _eval_evalf(self, prec: int) -> sympy.Expr:
        def attempt() -> arb | None:
            ball = self.ball()
            return ball.mid() if ball.is_finite() and ball.rel_accuracy_bits() > prec + 3 else None

        mantissa, exponent = map(int, refine(attempt).man_exp())
        return sympy.Float(mantissa, precision=prec) * sympy.Float(2, precision=prec) ** exponent

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer._print(self.formula)})"

    def _sympyrepr(self, printer: Printer) -> str:
        return f"{importable(type(self))}({printer._print(self.formula)})"

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        return rf"\left({printer._print(self.formula)}\right)" + ("" if exp is None else f"^{{{exp}}}")


def with_true_digits(formula: sympy.Expr) -> sympy.Expr:
    """`formula`, wrapped if sympy may get it wrong: it gives up after 100 digits, and takes log(1 + tiny) for 0."""
    if formula.is_Rational or formula.free_symbols:
        return formula
    wrapped = Cancelling(formula)
    try:
        truth = wrapped.evalf(2 * max(_CHECKED_DIGITS))
    except InputError:
        return formula
    with precision(_TRIAL_BITS):
        if wrapped.ball().rel_accuracy_bits() < _TRIAL_BITS - _MAX_LOST_BITS:
            return wrapped
    # sympy finds a sign from a digit or two, and there log(1 + x) is already 0 for an x of 1e-7.
    if any(logarithm.evalf(1).is_zero for logarithm in formula.atoms(sympy.log)):
        return wrapped
    for digits in _CHECKED_DIGITS:
        plain = formula.evalf(digits)
        if not plain.is_Float or abs(plain - truth) * 10 ** (digits - 1) > abs(truth):
            return wrapped
    # A logarithm that is too small to change the digits can still make sympy deny that the number is real.
    return wrapped if formula.is_extended_real is False else formula
