"""Formulas in model files: a small grammar of our own, so that nothing reaches ``eval`` or ``sympify``.

relation = sum [("<" | "<=" | ">" | ">=") sum]
sum      = product {("+" | "-") product}
product  = signed {("*" | "/") signed}
signed   = {"+" | "-"} atom [("**" | "^") signed]
atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import re
from collections.abc import Mapping
from math import comb, prod

import sympy

from gridagg.algebra.rationals import parse_rational, shorten, to_sympy
from gridagg.errors import InputError, unknown_name

MAX_LENGTH = 20_000
MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_BITS = 20_000
MAX_TERMS = 20_000
_MAX_ARGUMENTS = 100
_MAX_ROOT_BITS = 400
"""The limits keep a file from making sympy work without end."""

NAME = re.compile(r"[^\W\d]\w*")
CONSTANTS = {"pi": sympy.pi, "E": sympy.E}
FUNCTIONS = {
    f.__name__: f
    for f in (
        sympy.exp,
        sympy.log,
        sympy.sqrt,
        sympy.Min,
        sympy.Max,
        sympy.sin,
        sympy.cos,
        sympy.tan,
        sympy.cot,
        sympy.atan,
        sympy.sinh,
        sympy.cosh,
        sympy.tanh,
    )
}
_RELATIONS = {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|[<>]=|\S")


def parse_expression(text: str, symbols: Mapping[str, sympy.Symbol] | None = None) -> sympy.Basic:
    """A sympy expression or inequality. With `symbols`, no other name is allowed."""
    try:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it has more than {MAX_LENGTH:,} characters")
        return _Parser(text, symbols).relation()
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"Cannot read {shorten(text)!r} as a number or formula: {str(error).rstrip('.')}.") from error


class _Parser:
    def __init__(self, text: str, symbols: Mapping[str, sympy.Symbol] | None) -> None:
        self._tokens, self._symbols, self._depth = ["", *_TOKEN.findall(text)[::-1]], symbols, 0

    def _take(self, *options: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in options else None

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise InputError(f"expected {token or 'the end'!r} but found {self._tokens[-1] or 'the end'!r}")
        self._tokens.pop()

    def relation(self) -> sympy.Basic:
        result = self._sum()
        if operator := self._take(*_RELATIONS):
            result = _RELATIONS[operator](result, self._sum())
        self._expect("")
        return result

    def _sum(self) -> sympy.Expr:
        terms = [self._product(1)]
        while operator := self._take("+", "-"):
            terms.append(self._product(-1 if operator == "-" else 1))
        return _checked(sympy.Add(*terms))

    def _product(self, sign: int) -> sympy.Expr:
        factors = [sympy.Integer(sign), *self._signed()]
        while operator := self._take("*", "/"):
            factors += [factor if operator == "*" else _checked(1 / factor) for factor in self._signed()]
            if sum(map(_bits, factors)) > 2 * MAX_BITS:
                raise InputError("a number in it is too large")
        return _checked(sympy.Mul(*(factor for factor in factors if factor != 1)))

    def _signed(self) -> list[sympy.Expr]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"it is nested more than {MAX_NESTING} deep")
        sign = 1
        while operator := self._take("+", "-"):
            sign *= -1 if operator == "-" else 1
        value = self._atom()
        if self._take("**", "^"):
            value = _power(value, sympy.Mul(*self._signed()))
        self._depth -= 1
        return [sympy.Integer(sign), value]

    def _atom(self) -> sympy.Expr:
        if self._take("("):
            value = self._sum()
            self._expect(")")
            return value
        token = self._tokens[-1]
        if (number := parse_rational(token)) is None and not NAME.fullmatch(token):
            raise InputError(f"expected a number or a name but found {token or 'the end'!r}")
        self._tokens.pop()
        if number is not None:
            return _checked(to_sympy(number))
        if self._take("("):
            return self._call(token)
        if token in CONSTANTS or self._symbols is None:
            return CONSTANTS.get(token) or sympy.Symbol(token)
        if token not in self._symbols:
            raise InputError(f"{token!r} is not declared; list a symbol under [symbols], as in {token} = {{}}")
        return self._symbols[token]

    def _call(self, name: str) -> sympy.Expr:
        if name not in FUNCTIONS:
            raise unknown_name("function", name, FUNCTIONS)
        arguments = [self._sum()]
        while name in ("Min", "Max") and len(arguments) < _MAX_ARGUMENTS and self._take(","):
            arguments.append(self._sum())
        self._expect(")")
        if name in ("sqrt", "exp"):
            return _power(arguments[0], sympy.S.Half) if name == "sqrt" else _power(sympy.E, arguments[0])
        if name not in ("log", "Min", "Max"):
            _check_exponent(arguments[0])
        return _checked(FUNCTIONS[name](*arguments))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    size = _check_exponent(exponent)
    # exp(k log n) is n**k, so the numbers inside an exponent count as part of the base.
    bits = _bits(base) + (0 if exponent.is_Rational else _bits(exponent))
    if bits * size > MAX_BITS or (not exponent.is_Integer and max(_longest(base), _longest(exponent)) > _MAX_ROOT_BITS):
        raise InputError("a power in it is too large")
    if exponent.is_Rational and _bits(base) * min(exponent.q, 10**6) > 10 * MAX_BITS and base.as_coeff_Mul()[0] != 1:
        raise InputError("a root in it is of too high an order")
    result = base**exponent
    for power in result.atoms(sympy.Pow, sympy.exp):
        _check_exponent(power.exp)
    return _checked(result)


def _check_exponent(exponent: sympy.Expr) -> float:
    parts = [exponent] if exponent.is_number else [term.as_coeff_Mul()[0] for term in sympy.Add.make_args(exponent)]
    size = max(abs(part.evalf(5)) for part in parts)
    if not size <= MAX_EXPONENT:
        raise InputError(f"an exponent or an angle in it is above {MAX_EXPONENT}")
    return float(size)


def _longest(expression: sympy.Expr) -> int:
    return max((max(abs(r.p), r.q).bit_length() for r in expression.atoms(sympy.Rational)), default=0)


def _bits(expression: sympy.Expr) -> int:
    return sum(max(abs(r.p), r.q).bit_length() - 1 for r in expression.atoms(sympy.Rational))


def _terms(expression: sympy.Expr) -> int:
    """How many terms the expression, or any part of it, would have when expanded."""
    counts = [_terms(part) for part in expression.args]
    if expression.is_Pow and expression.exp.is_Rational:
        count = comb(counts[0] + int(abs(expression.exp)) - 1, counts[0] - 1) if abs(expression.exp) > 1 else 1
    else:
        count = sum(counts) if expression.is_Add else prod(counts) if expression.is_Mul else 1
    if count > MAX_TERMS:
        raise InputError(f"it would expand to more than {MAX_TERMS:,} terms")
    return count


def _checked(expression: sympy.Expr) -> sympy.Expr:
    if expression.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I, sympy.AccumBounds):
        raise InputError("it is not finite and real")
    if _longest(expression) > MAX_BITS:
        raise InputError("a number in it is too large")
    _terms(expression)
    return expression
