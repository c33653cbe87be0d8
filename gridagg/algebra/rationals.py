"""Conversions between users' numbers and ``flint.fmpq``, the one rational type used inside.

``fmpq(1, 2) == Fraction(1, 2)`` is silently False, so other types must be converted at the edge.
"""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy
from flint import fmpq, fmpz

from gridagg.errors import InputError
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly
from gridagg.numerics.positions import Positions

MAX_EXPONENT = 1000
_LONG_DECIMAL, _SIMPLE_DENOMINATOR = 10**12, 10**4
"""Nobody types a decimal with such a denominator, and a float is next to such a fraction only by design."""
_LONG_LIST = 1000
_Float: TypeAlias = float | np.floating | sympy.Float
_DECIMAL = re.compile(r"([+-]?)(?=\.?\d)(\d*)\.?(\d*)(?:[eE]([+-]?\d{1,9}))?", re.ASCII)


def is_float(value: object) -> bool:
    return isinstance(value, _Float)


def is_long_float(value: object) -> bool:
    """Whether `value` is a sympy float with more digits than a Python float holds."""
    return isinstance(value, sympy.Float) and not (value - float(value)).is_zero


def is_symbolic(value: object) -> bool:
    """Whether `value` is a sympy expression other than a plain number."""
    return isinstance(value, sympy.Expr) and not value.is_Number


def is_exact_scalar(value: object) -> bool:
    """Whether `value` asks for an exact answer: an int, Fraction, string or sympy expression."""
    kinds = numbers.Rational | str | Decimal | fmpq | sympy.Expr
    return isinstance(value, kinds) and not is_float(value)


def rational(value: object, what: str = "The value") -> fmpq:
    """`value` as a rational. A float means the decimal that was typed: 0.99 is 99/100."""
    if isinstance(value, fmpq | fmpz):
        return fmpq(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return fmpq(int(value.numerator), int(value.denominator))
    if is_float(value) or isinstance(value, str | Decimal):
        text = repr(float(value)) if isinstance(value, sympy.Float) and not is_long_float(value) else str(value)
        parsed = parse_rational(text)
        if parsed is not None:
            return parsed
    raise InputError(f"{what} is {shorten(repr(value))}; it must be a finite number, such as 0.25 or '2/9'.")


def intended_rational(value: object, what: str = "The value") -> fmpq:
    """Like `rational`, but a float that is a simple fraction up to round-off, such as 1/3, is that fraction."""
    typed = rational(value, what)
    if isinstance(value, _Float) and typed.q > _LONG_DECIMAL:
        simple = Fraction(float(value)).limit_denominator(_SIMPLE_DENOMINATOR)
        if abs(float(simple) - float(value)) <= 2 * math.ulp(float(value)) and simple:
            return rational(simple)
    return typed


def rationals(values: object, what: str) -> list[fmpq]:
    """A list of numbers, each read by `intended_rational`. `what` is its name, in the plural."""
    if isinstance(values, str | dict) or not np.iterable(values):
        raise InputError(f"The {what} must be a list of numbers, not {shorten(repr(values))}.")
    if (floats := long_floats(values)) is not None:
        return [
            intended_rational(x) if may_be_simple else fmpq(*Decimal(repr(x)).as_integer_ratio())
            for x, may_be_simple in zip(floats.tolist(), _near_simple_fractions(floats).tolist(), strict=True)
        ]
    return [intended_rational(value, f"Entry {k} of the {what}") for k, value in enumerate(values, 1)]


def long_floats(values: object) -> FloatArray | None:
    """A copy of `values`, if it is a long list of finite floats and nothing else."""
    if isinstance(values, np.ndarray):
        is_plain = values.ndim == 1 and len(values) >= _LONG_LIST and values.dtype == float
    elif isinstance(values, list | tuple):
        is_plain = len(values) >= _LONG_LIST and set(map(type, values)) <= {float, np.float64}
    else:
        return None
    return floats if is_plain and np.isfinite(floats := np.array(values)).all() else None


@quietly
def _near_simple_fractions(x: FloatArray) -> BoolArray:
    """True for all those, and few others. Such a fraction is a convergent of the nearest-integer continued fraction."""
    found, rest, before, denominators = np.zeros(len(x), dtype=bool), x, np.zeros(len(x)), np.ones(len(x))
    while (is_open := np.abs(denominators) <= _SIMPLE_DENOMINATOR).any():
        found |= is_open & (np.abs(np.rint(x * denominators) / denominators - x) <= 4 * np.spacing(np.abs(x)))
        rest = 1 / (rest - np.rint(rest))
        before, denominators = denominators, np.rint(rest) * denominators + before
    return found


def parse_rational(text: str) -> fmpq | None:
    """Read "2/9", "0.25" or "1e-3" exactly; None if `text` is none of these."""
    top, slash, bottom = text.partition("/")
    numerator, denominator = _parse_decimal(top), _parse_decimal(bottom) if slash else fmpq(1)
    return None if numerator is None or not denominator else numerator / denominator


def _parse_decimal(text: str) -> fmpq | None:
    match = _DECIMAL.fullmatch(text.strip())
    if not match or abs(int(match[4] or 0)) > MAX_EXPONENT:
        return None
    sign, whole, decimals, exponent = match.groups()
    value = fmpz(whole + decimals) * fmpq(10) ** (int(exponent or 0) - len(decimals))
    return -value if sign == "-" else value


def binary_rational(value: float) -> fmpq:
    """The rational that a float is, bit for bit."""
    return fmpq(*float(value).as_integer_ratio())


def whole_number(value: object, what: str, least: int = 1) -> int:
    """`value` as an int of at least `least`. A float such as 1e6 is accepted."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number: Any = value
        if least <= number < math.inf and number == int(number):
            return int(number)
    raise InputError(f"{what} is {shorten(repr(value))}; it must be a whole number, at least {least}.")


def to_float(value: fmpq) -> float:
    """The nearest float, however long the numerator and denominator are."""
    return int(value.p) / int(value.q)


def to_fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def to_sympy(value: object) -> sympy.Expr:
    """A rational or a sympy expression, as a sympy expression."""
    if isinstance(value, sympy.Expr) and not is_float(value):
        return value
    exact = rational(value)
    return sympy.Rational.from_coprime_ints(int(exact.p), int(exact.q)) if exact.q != 1 else sympy.Integer(int(exact.p))


def over_common_denominator(values: Iterable[fmpq]) -> tuple[list[fmpz], fmpz]:
    """Numerators and their one denominator: sums of these need no greatest common divisors."""
    values = list(values)
    denominator = fmpz(1)
    for distinct in {int(value.q) for value in values}:
        denominator = denominator.lcm(distinct)
    return [value.p * (denominator // value.q) for value in values], denominator


def rational_text(value: fmpq) -> str:
    """Text that `parse_rational` reads back: a decimal where that is no longer than the fraction."""
    fraction = str(value)
    if value.q != 1 and value.height_bits() < 200:
        decimal = repr(to_float(value))
        if len(decimal) <= len(fraction) and parse_rational(decimal) == value:
            return decimal
    return fraction


def describe(value: object) -> str:
    """A number for a message: exact where that is short."""
    if isinstance(value, fmpq):
        return rational_text(value) if value.height_bits() < 40 else f"{sympy.N(to_sympy(value), 15)}"
    return f"{value:.13g}" if isinstance(value, float) else shorten(str(value))


def shorten(text: str, limit: int = 80) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def to_positions(values: Iterable[fmpq]) -> Positions:
    return Positions.of_ratios((int(value.p), int(value.q)) for value in values)


def short_decimal(value: float, room: float) -> fmpq:
    """The decimal with the fewest digits that is within `room` of `value`."""
    exact, allowed = binary_rational(value), binary_rational(room)
    if not room > 0 or not value:
        return rational(value)
    unit = fmpq(10) ** math.ceil(math.log10(max(abs(value), room)))
    while abs((found := (exact / unit).round() * unit) - exact) > allowed:
        unit /= 10
    return found
