"""The root of a rising polynomial with symbols in it, in the simplest form that holds on a whole region."""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import sympy
from flint import fmpq

from gridagg.algebra.implicit import RootInUnitInterval
from gridagg.algebra.polynomials import expanded, factors, product, shortest, tidy
from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.regions import Region

Polynomial = Sequence[sympy.Expr]
"""Its coefficients, lowest first."""
_LONG_CONSTANT = 100
"""Bits. sympy would search a longer number for square factors, so it stays under a root beside the symbols."""


class Root(NamedTuple):
    """``centre + unit``. If `degree` is given, `unit` to that power is `power`."""

    centre: sympy.Expr
    unit: sympy.Expr = sympy.S.Zero
    degree: int = 0
    power: sympy.Expr = sympy.S.Zero

    def apply(self, polynomial: Polynomial) -> sympy.Expr:
        row = shifted(polynomial, self.centre)
        if self.degree:
            row = [at(row[k :: self.degree], self.power) for k in range(self.degree)]
        return at([tidy(c) for c in row], self.unit)


def at(polynomial: Polynomial, x: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(c * x**k for k, c in enumerate(polynomial)))


def shifted(polynomial: Polynomial, origin: sympy.Expr) -> list[sympy.Expr]:
    """The same polynomial in x - origin."""
    rows = ([comb(k, j) * c for k, c in enumerate(polynomial) if k >= j] for j in range(len(polynomial)))
    return [expanded(at(row, origin)) for row in rows]


def rising_root(polynomial: Polynomial, left: sympy.Expr, right: sympy.Expr, region: Region) -> Root:
    """Of a polynomial that is negative at `left`, and rises to 0 or more at `right`."""
    row = list(polynomial)
    while any(row[1:-1]) and region.sign(row[-1]) == 0:
        row.pop()
    degree, lead = len(row) - 1, region.sign(row[-1])
    if degree == 1:
        return Root(expanded(-row[0] / row[1]))
    if lead:
        centre = expanded(-row[-2] / (degree * row[-1]))
        depressed = shifted(row, centre)
        power = expanded(-depressed[0] / row[-1])
        # An even power rises on the side of its centre that its sign gives.
        side = lead if degree % 2 == 0 else _weak_sign(region, power)
        if side and not any(depressed[1:-1]):
            return Root(centre, side * radical(power * side**degree, degree, region), degree, power)
    local = shifted(row, left)
    if degree == 2:
        # This form stays valid where the leading coefficient vanishes.
        root = radical(local[1] ** 2 - 4 * local[2] * local[0], 2, region)
        scale, bottom = (local[1] + root).as_content_primitive()
        return Root(left, tidy(-2 * local[0] / scale) / bottom)
    width = expanded(right - left)
    return Root(left, width * RootInUnitInterval(*(tidy(c * width**k) for k, c in enumerate(local))))


def radical(value: sympy.Expr, degree: int, region: Region) -> sympy.Expr:
    """The root of a `value` that is not negative on `region`. Factors whose sign is fixed there come out."""
    constant, powers = factors(value)
    order = sympy.Rational(1, degree)
    if constant.height_bits() > _LONG_CONSTANT and powers:
        return expanded(value) ** order
    outside, inside = [], []
    for factor, power in powers:
        if sign := _weak_sign(region, factor):
            constant *= fmpq(sign) ** power
            outside.append((sign * factor, power * order))
        else:
            inside.append((factor, power))
    rest = tidy(product(fmpq(-1 if constant < 0 else 1), inside))
    apart = to_sympy(abs(constant)) ** order * rest**order * product(fmpq(1), outside)
    whole = expanded(value)
    return shortest(apart, whole**order) if whole.is_Add else apart


def _weak_sign(region: Region, value: sympy.Expr) -> int:
    """1 if it is nowhere negative, -1 if nowhere positive, and else 0."""
    signs = region.signs(value)
    return 1 if -1 not in signs else -1 if 1 not in signs else 0
