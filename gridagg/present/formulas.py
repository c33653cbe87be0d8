"""Setting an equation on lines of readable length, as plain text or as LaTeX."""

import re
from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from gridagg.algebra.roots import Algebraic
from gridagg.present.steps import Equation, x

DIGITS = 12
_LONGEST_EXACT = 10**12
_LINE = 64
_MOST_TERMS = 12
_LONGEST_TERM = 260


def _is_long(number: sympy.Expr) -> bool:
    return isinstance(number, Algebraic) or max(abs(number.p), number.q) > _LONGEST_EXACT


def is_rounded(expression: sympy.Expr) -> bool:
    """Whether it will be shown with decimals in place of exact numbers."""
    return expression.has(sympy.Float) or any(map(_is_long, expression.atoms(sympy.Rational, Algebraic)))


def _safe_name(symbol: sympy.Symbol) -> str:
    """A symbol's name may come from a file, and must not act as markup."""
    name = symbol.name.removeprefix("\\") if symbol.name[1:] in greek_letters_set else symbol.name
    return re.sub(r"[^A-Za-z0-9_]", "", name).strip("_") or "symbol"


def _rounded(expression: sympy.Expr) -> sympy.Expr:
    numbers = {n: sympy.N(n, DIGITS) for n in expression.atoms(sympy.Rational, Algebraic) if _is_long(n)}
    if not numbers:
        return expression
    # Rebuilt without evaluation, an integral would gain a factor of 1.
    integrals = {part: part.xreplace(numbers) for part in expression.atoms(sympy.Integral)}
    with sympy.evaluate(False):
        return expression.xreplace(integrals | numbers)


class _Text(StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        return f"{float(number):.{DIGITS}g}" if 1e-300 < abs(number) < 1e300 else super()._print_Float(number)

    def _print_Integral(self, integral: sympy.Integral) -> str:
        variable, low, high = map(self._print, integral.limits[0])
        return f"integral from {low} to {high} of ({self._print(integral.function)}) d{variable}"

    def _print_Sum(self, total: sympy.Sum) -> str:
        variable, low, high = map(self._print, total.limits[0])
        return f"sum over {variable} = {low}..{high} of {self._print(total.function)}"

    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        return _safe_name(symbol)

    _print_Dummy = _print_Symbol


class _Latex(LatexPrinter):
    def _print_Float(self, number: sympy.Float) -> str:
        mantissa, _, exponent = _Text()._print_Float(number).partition("e")
        return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        name = _safe_name(symbol)
        return rf"\mathrm{{{name}}}" if name in ("VaR", "ES") else super()._print_Symbol(sympy.Symbol(name), style)

    _print_Dummy = _print_Symbol


def as_text(expression: Any) -> str:
    return _Text().doprint(_rounded(sympy.S(expression))).replace("**", "^")


def as_latex(expression: Any) -> str:
    return _Latex().doprint(_rounded(sympy.S(expression)))


def _broken(side: sympy.Expr, write: Callable[[Any], str], dots: str) -> list[str]:
    """A sum is broken between its terms, and only the ends of a very long one are shown."""
    is_as_written = (
        side.is_Add and side.args != sympy.Add(*side.args).args and not side.free_symbols - {x}
    ) or side.atoms(sympy.core.function.AppliedUndef)
    terms = list(sympy.Add.make_args(side)) if is_as_written else side.as_ordered_terms()
    if not side.free_symbols and len(terms) == 2 and terms[0].could_extract_minus_sign():
        terms.reverse()
    shown = terms if len(terms) <= _MOST_TERMS else [*terms[:4], None, *terms[-2:]]
    lines, length = [""], 0
    for k, term in enumerate(shown):
        size = 3 if term is None else len(as_text(term))
        text = dots if term is None or size > _LONGEST_TERM else write(term)
        text = f"({text})" if term is not None and term.is_Add else text
        signed = text if not k else f" - {text[1:].lstrip()}" if text.startswith("-") else f" + {text}"
        if k and length + size > _LINE:
            lines, length = [*lines, ""], 0
        lines[-1], length = lines[-1] + signed, length + size + 3
    return lines


def _lines(
    equation: Equation, write: Callable[[Any], str], signs: tuple[str, str, str]
) -> tuple[str, list[tuple[str, str]]]:
    """The left side, and each line's relation (empty if it goes on from the last) with its text."""
    head, *rest = equation.sides if equation.name is None else (equation.name, *equation.sides)
    lines, length, before = [], _LINE + 1, is_rounded(head)
    if len(as_text(head)) > _LINE / 2:
        lines, left = [("", line) for line in _broken(head, write, signs[2])], ""
    else:
        left = write(head)
    for side in rest:
        relation, parts, size = signs[before or is_rounded(side)], _broken(side, write, signs[2]), len(as_text(side))
        if length + size <= _LINE:
            lines[-1], length = (lines[-1][0], f"{lines[-1][1]} {relation} {parts[0]}"), length + size + 3
        else:
            lines, length = [*lines, (relation, parts[0]), *(("", part) for part in parts[1:])], size
        before = is_rounded(side)
    return left, lines


def _when(equation: Equation, write: Callable[[Any], str], at_most: str, words: str) -> str:
    if equation.interval:
        low, high = equation.interval
        return words.format("for") + f"{write(low)} {at_most} x" + (f" < {write(high)}" if high is not sympy.oo else "")
    if equation.condition is None:
        return ""
    if equation.condition is sympy.true:
        return words.format("otherwise")
    return words.format("if") + (
        write(equation.condition) if len(as_text(equation.condition)) < _LONGEST_TERM else "..."
    )


def equation_text(equation: Equation) -> str:
    left, lines = _lines(equation, as_text, ("=", "~", "..."))
    rows = [
        f"{left if not k else ' ' * len(left)} {relation or ' '} {text.strip()}"
        for k, (relation, text) in enumerate(lines)
    ]
    when = _when(equation, as_text, "<=", "{} ")
    ending = "" if not when else f"    {when}" if len(rows[-1] + when) < 90 else f"\n{' ' * len(left)}   {when}"
    return "\n".join(rows) + ending


def equation_rows(equation: Equation) -> list[tuple[str, str]]:
    """LaTeX for the two columns of an alignment."""
    left, lines = _lines(equation, as_latex, ("=", r"\approx", r"\cdots"))
    rows = [
        (left if not k else "", f"{relation or chr(92) + 'quad'} {text}") for k, (relation, text) in enumerate(lines)
    ]
    when = _when(equation, as_latex, r"\le", r"\qquad \text{{{}}}\; ")
    is_short = len(lines) == 1 and len(equation_text(equation)) < 1.4 * _LINE
    return [*rows[:-1], (rows[-1][0], f"{rows[-1][1]} {when}")] if is_short or not when else [*rows, ("", when)]
