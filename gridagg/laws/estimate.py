"""A number with an interval around it."""

import math
from typing import Any, Literal

from gridagg.errors import InputError, unknown_name

Kind = Literal["bound", "estimate", "confidence"]
KINDS: tuple[Kind, ...] = ("bound", "estimate", "confidence")


class Estimate(float):
    """A float with an interval [lower, upper] for the true value. It prints only the digits that it has.

    `kind` is "bound" (guaranteed, up to round-off), "estimate" (from convergence) or "confidence"
    (95%, from simulation). Arithmetic on estimates gives plain floats.

    >>> print(Estimate(3.14159265, 3.14157, 3.14161, "bound"))
    3.1416
    """

    lower: float
    upper: float
    kind: Kind

    def __new__(cls, value: float, lower: float, upper: float, kind: Kind) -> "Estimate":
        if kind not in KINDS:
            raise unknown_name("kind of estimate", kind, KINDS)
        if not lower <= value <= upper:
            raise InputError(f"An estimate must lie in its interval, but {value} is not in [{lower}, {upper}].")
        self = super().__new__(cls, value)
        self.lower, self.upper, self.kind = float(lower), float(upper), kind
        return self

    @classmethod
    def around(cls, value: float, error: float, kind: Kind) -> "Estimate":
        """`value` plus or minus `error`. An infinite value has no error."""
        return cls(value, value, value, kind) if math.isinf(value) else cls(value, value - error, value + error, kind)

    @property
    def error(self) -> float:
        """The distance from the value to the farther end of its interval."""
        return 0.0 if self.lower == self.upper else max(self - self.lower, self.upper - self)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return float(self), self.lower, self.upper, self.kind

    def __str__(self) -> str:
        return self.text(15)

    def text(self, most_digits: int) -> str:
        value, error = float(self), self.error
        if error == 0 or math.isinf(value):
            return f"{value:.{most_digits}g}"
        if value == 0 and math.isfinite(error):
            return "0" if error < 1e-300 else f"0 +/- {error:.1g}"
        # The last digit shown is the last whose unit is at least twice the error.
        last = math.ceil(math.log10(2 * error)) if math.isfinite(error) else math.inf
        digits = min(math.floor(math.log10(abs(value) or 1)) - last + 1, most_digits)
        if digits < 1:
            return f"[{self.lower:.3g}, {self.upper:.3g}]"
        return f"{value:#.{int(digits)}g}".replace(".e", "e").rstrip(".")

    def __repr__(self) -> str:
        return f"Estimate({self}, error={self.error:.1e}, kind={self.kind!r})"


def enclose(value: float, others: Any, kind: Kind) -> Estimate:
    """`value` with the least interval that holds it and all of `others`."""
    return Estimate(value, min(value, *others), max(value, *others), kind)
