"""A formula as plain text or as LaTeX, in the form that a textbook would give it."""

import re

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from gridagg.algebra.implicit import Solution
from gridagg.algebra.roots import Algebraic
from gridagg.present.steps import VAR, Plus, x

DIGITS = 12
_LONGEST_EXACT = 10**12


def _is_long(number: sympy.Expr) -> bool:
    return not number.is_Rational or max(abs(number.p), number.q) > _LONGEST_EXACT


def is_rounded(expression: sympy.Expr) -> bool:
    """Whether it will be shown with decimals in place of exact numbers."""
    return expression.has(sympy.Float) or any(map(_is_long, expression.atoms(sympy.Rational, Algebraic, Solution)))


def _safe_name(symbol: sympy.Symbol) -> str:
    """A symbol's name may come from a file, and must not act as markup."""
    name = symbol.name.removeprefix("\\") if symbol.name[1:] in greek_letters_set else symbol.name
    return re.sub(r"[^A-Za-z0-9_]", "", name).strip("_") or "symbol"


def _rounded(expression: sympy.Expr) -> sympy.Expr:
    numbers = {n: sympy.N(n, DIGITS) for n in expression.atoms(sympy.Rational, Algebraic, Solution) if _is_long(n)}
    if not numbers:
        return expression
    # Rebuilt without evaluation, an integral would gain a factor of 1.
    integrals = {part: part.xreplace(numbers) for part in expression.atoms(sympy.Integral)}
    with sympy.evaluate(False):
        return expression.xreplace(integrals | numbers)


def terms_of(side: sympy.Expr) -> list[sympy.Expr]:
    """In the order of writing. A sum that was written term by term stays so, and one of two starts with its plus."""
    is_as_written = side.is_Add and (side.args != sympy.Add(*side.args).args or side.has(AppliedUndef))
    if is_as_written and not side.has(sympy.Float):
        return list(side.args)
    terms = side.as_ordered_terms()
    if (variable := next((v for v in (x, VAR) if side.has(v)), None)) and side.is_polynomial(variable):
        terms.sort(key=lambda term: -term.as_independent(variable, as_Add=False)[1].as_coeff_exponent(variable)[1])
    return terms[::-1] if len(terms) == 2 and terms[0].could_extract_minus_sign() else terms


class _Text(StrPrinter):
    def _as_ordered_terms(self, expression: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        return terms_of(expression)

    def _print_Plus(self, plus: Plus) -> str:
        return f"({self._print(plus.args[0])})_+"

    def _print_factorial(self, factorial: sympy.Expr) -> str:
        return f"{self._print(factorial.args[0])}!"

    def _print_Relational(self, relation: sympy.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op.replace('==', '=')} {self._print(relation.rhs)}"

    def _print_And(self, both: sympy.And) -> str:
        return " and ".join(map(self._print, both.args))

    def _print_Or(self, either: sympy.Or) -> str:
        return ", or ".join(map(self._print, either.args))

    def _print_Infinity(self, _: sympy.Expr) -> str:
        return "infinity"

    def _print_NegativeInfinity(self, _: sympy.Expr) -> str:
        return "-infinity"

    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.{DIGITS}g}" if 1e-300 < abs(number) < 1e300 else super()._print_Float(number)

    def _print_Integral(self, integral: sympy.Integral) -> str:
        variable, *ends = map(self._print, integral.limits[0])
        limits = f" from {ends[0]} to {ends[1]}" if ends else ""
        return f"integral{limits} of ({self._print(integral.function)}) d{variable}"

    def _print_Sum(self, total: sympy.Sum) -> str:
        variable, low, high = map(self._print, total.limits[0])
        return f"sum over {variable} = {low}..{high} of {self._print(total.function)}"

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return _safe_name(symbol)

    _print_Dummy = _print_Symbol


class _Latex(LatexPrinter):
    def _as_ordered_terms(self, expression: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        return terms_of(expression)

    def _print_Plus(self, plus: Plus, exp: str | None = None) -> str:
        return rf"\left({self._print(plus.args[0])}\right)_+" + (f"^{{{exp}}}" if exp else "")

    def _print_And(self, both: sympy.And) -> str:
        return r"\text{ and }".join(map(self._print, both.args))

    def _print_Or(self, either: sympy.Or) -> str:
        return r"\text{, or }".join(map(self._print, either.args))

    def _print_Float(self, number: sympy.Float) -> str:
        mantissa, _, exponent = _Text()._print_Float(number).partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        name = _safe_name(symbol)
        return rf"\mathrm{{{name}}}" if name in ("VaR", "ES") else super()._print_Symbol(sympy.Symbol(name), style)

    _print_Dummy = _print_Symbol


def as_text(expression: sympy.Basic) -> str:
    return _Text().doprint(_rounded(sympy.S(expression))).replace("**", "^")


def as_latex(expression: sympy.Basic) -> str:
    return _Latex().doprint(_rounded(sympy.S(expression)))
