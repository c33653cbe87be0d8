"""Reading the level of a risk measure, and its tolerance."""

from typing import Literal

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, rational
from gridagg.errors import InputError

Side = Literal["lower", "upper"]
SIDES = ("lower", "upper")


def level_of_period(period: object) -> fmpq:
    """That which is passed once in so many years."""
    if not (years := rational(period, "The return period")) > 1:
        raise InputError(f"The return period is {describe(years)}; it must be above 1, such as 200 for level 0.995.")
    return 1 - 1 / years


def exact_level(level: object) -> fmpq:
    """A level in (0, 1) as a rational. It may be a number, or text such as "199/200" or "99.5%"."""
    if isinstance(level, str) and level.strip().endswith("%"):
        value = rational(level.strip()[:-1], "The level") / 100
    else:
        value = rational(level, "The level")
    if not 0 < value < 1:
        hint = f" For {describe(value)}%, write {describe(value / 100)}." if 1 < value < 100 else ""
        raise InputError(f"The level is {describe(value)}; it must lie strictly between 0 and 1.{hint}")
    return value


def exact_levels(levels: object) -> list[fmpq]:
    """From one level or several."""
    given = levels if np.iterable(levels) and not isinstance(levels, str) else [levels]
    if not (exact := list(map(exact_level, given))):
        raise InputError("Give at least one level, such as 0.99.")
    return exact


def read_rtol(rtol: object) -> float:
    if not 1e-15 <= (tolerance := float(rational(rtol, "rtol"))) < 1:
        raise InputError(f"rtol is {rtol}; it must be at least 1e-15 and below 1.")
    return tolerance
