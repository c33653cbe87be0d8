"""A number with an interval around it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, TypeAlias

import sympy

from gridagg.errors import InputError, NoMethodError, unknown_name
from gridagg.laws.accuracy import Kind, weakest
from gridagg.numerics.arrays import EPSILON

KINDS: tuple[Kind, ...] = ("bound", "estimate", "confidence")
WIDE = 0.01
"""An estimate with a relative error above this shows the error when it is printed."""


class Estimate(float):
    """A float with an interval for the true value. It prints only the digits that it has.

    Arithmetic on estimates gives plain floats.

    Parameters
    ----------
    value : float
        The best guess.
    lower, upper : float
        The ends of the interval, which are attributes too.
    kind : {"bound", "estimate", "confidence"}
        What the interval promises: it is guaranteed up to round-off, it comes from convergence, or it is a 95%
        interval from a sample. An attribute too.

    Raises
    ------
    InputError
        If the value lies outside the interval.

    Examples
    --------
    >>> import gridagg as ga
    >>> figure = ga.Estimate(3.14159265, 3.14157, 3.14161, "bound")
    >>> print(figure, figure.upper, figure.kind)
    3.1416 3.14161 bound
    """

    lower: float
    upper: float
    kind: Kind

    def __new__(cls, value: float, lower: float, upper: float, kind: Kind) -> Estimate:
        if kind not in KINDS:
            raise unknown_name("kind of estimate", kind, KINDS)
        if not lower <= value <= upper:
            raise InputError(f"An estimate must lie in its interval, but {value} is not in [{lower}, {upper}].")
        self = super().__new__(cls, value)
        self.lower, self.upper, self.kind = float(lower), float(upper), kind
        return self

    @classmethod
    def _around(cls, value: float, error: float, kind: Kind) -> Estimate:
        """`value` plus or minus `error`. An infinite value has no error."""
        if math.isnan(value):
            raise NoMethodError("This figure is out of the range of floats. Use a lower order, or another unit.")
        error = math.inf if math.isnan(error) else error
        return cls(value, value, value, kind) if math.isinf(value) else cls(value, value - error, value + error, kind)

    @property
    def error(self) -> float:
        """The distance from the value to the farther end of its interval."""
        return 0.0 if self.lower == self.upper else max(self - self.lower, self.upper - self)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return float(self), self.lower, self.upper, self.kind

    def __str__(self) -> str:
        return self._text(15)

    def _text(self, most_digits: int) -> str:
        """A number inside the interval, with the error if that is wide; the interval if not one digit is known."""
        value, error = float(self), self.error
        if error == 0 or math.isinf(value):
            return f"{value:.{most_digits}g}"
        if value == 0 and math.isfinite(error):
            return "0" if error < 1e-300 else f"0 +/- {rounded_text(error, 1, ROUND_CEILING)}"
        if error >= abs(value) / 2:
            return f"[{rounded_text(self.lower, 3, ROUND_FLOOR)}, {rounded_text(self.upper, 3, ROUND_CEILING)}]"
        # The last digit shown is the last whose unit is at least twice the error, or else the error's own first.
        is_wide = error > WIDE * abs(value)
        last = math.floor(math.log10(error)) if is_wide else math.ceil(math.log10(2 * error))
        digits = min(max(math.floor(math.log10(abs(value))) - last + 1, 1), most_digits)
        while digits < most_digits and not self.lower <= float(f"{value:.{digits}g}") <= self.upper:
            digits += 1
        number = f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")
        reach = max(float(number) - self.lower, self.upper - float(number))
        return f"{number} +/- {rounded_text(reach, 2, ROUND_CEILING)}" if is_wide else number

    def _pair(self) -> tuple[float, float]:
        return float(self), self.error

    def _squared(self) -> Estimate:
        return Estimate._around(self * self, self.error * (2 * abs(self) + self.error), self.kind)

    def _times(self, factor: float) -> Estimate:
        """With the round-off of the product."""
        return Estimate._around(self * factor, (self.error + EPSILON * abs(self)) * abs(factor), self.kind)

    def __repr__(self) -> str:
        return f"Estimate({str(self).partition(' +/-')[0]}, error={self.error:.1e}, kind={self.kind!r})"


Figure: TypeAlias = Estimate | sympy.Expr
"""A risk figure: a sympy number or formula from an exact law, an `Estimate` from any other."""


def enclose(value: float, others: Collection[float], kind: Kind) -> Estimate:
    """`value` with the least interval that holds it and all of `others`."""
    return Estimate(value, min(value, *others), max(value, *others), kind)


def as_estimate(figure: Figure | float) -> Estimate:
    """An exact figure as the nearest float."""
    if isinstance(figure, Estimate):
        return figure
    return Estimate._around(float(figure), EPSILON * abs(float(figure)), "bound")


def sum_of(figures: Iterable[Figure | float]) -> Estimate:
    parts = list(map(as_estimate, figures))
    total = math.fsum(parts) if all(map(math.isfinite, parts)) else sum(parts)
    return Estimate._around(
        total, sum(part.error for part in parts) + EPSILON * abs(total), weakest(p.kind for p in parts)
    )


def rounded_text(number: float, digits: int, direction: str) -> str:
    """`number` to so many digits, rounded in one of the `decimal` module's directions."""
    return f"{float(Context(digits, direction).create_decimal(f'{number:.12g}')):.{digits}g}"
