"""A law in formulas: a rising list of atoms, uniform segments and smooth stretches, any of which may hold symbols."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy

from gridagg.algebra.antiderivatives import antiderivative, value_at
from gridagg.algebra.polynomials import expanded, tidy
from gridagg.algebra.regions import Region

X, Q = sympy.Dummy("x"), sympy.Dummy("q", positive=True)


class Curve(NamedTuple):
    beyond: sympy.Expr
    """The mass of the part that lies above X."""
    inverse: sympy.Expr
    """The point above which the mass is Q."""
    index: sympy.Expr = sympy.oo
    """At an infinite end, the order from which moments are infinite."""


class Part(NamedTuple):
    """`mass` from `low` to `high`: by its `curve`, or else evenly. An atom if the two ends are one expression."""

    low: sympy.Expr
    high: sympy.Expr
    mass: sympy.Expr
    curve: Curve | None = None

    @property
    def is_atom(self) -> bool:
        return bool(self.low == self.high and not self.curve)

    @property
    def beyond(self) -> sympy.Expr:
        return self.curve.beyond if self.curve else self.density * (self.high - X)

    @property
    def density(self) -> sympy.Expr:
        return -self.curve.beyond.diff(X) if self.curve else tidy(self.mass / (self.high - self.low))

    @property
    def quantile(self) -> sympy.Expr:
        """The point above which the mass is Q."""
        if self.curve:
            return self.curve.inverse
        return self.high - (0 if self.is_atom else Q * tidy((self.high - self.low) / self.mass))

    def point(self, above: sympy.Expr) -> sympy.Expr:
        """Where the mass above is as given."""
        if self.is_atom or above == 0 or expanded(self.mass - above) == 0:
            return self.high if above == 0 else self.low
        if not self.curve:
            return expanded(self.quantile.subs(Q, above))
        point = tidied_inside(self.quantile.subs(Q, above))
        return sympy.expand_log(point, factor=True) if above.is_Rational else point

    def cut(self, below: sympy.Expr, mass: sympy.Expr) -> "Part":
        """The stretch that has this mass, and starts once the mass `below` is passed."""
        above = expanded(self.mass - below - mass)
        curve = self.curve and self.curve._replace(
            beyond=self.curve.beyond - above, inverse=self.curve.inverse.subs(Q, Q + above)
        )
        return Part(self.point(expanded(above + mass)), self.point(above), mass, curve)

    def subs(self, values: dict[sympy.Symbol, sympy.Expr]) -> "Part":
        curve = self.curve and Curve(*(formula.subs(values) for formula in self.curve))
        return Part(self.low.subs(values), self.high.subs(values), self.mass.subs(values), curve)

    def weighted(self, share: sympy.Expr) -> "Part":
        curve = self.curve and self.curve._replace(
            beyond=self.curve.beyond * share, inverse=self.curve.inverse.subs(Q, Q / share)
        )
        return Part(self.low, self.high, expanded(self.mass * share), curve)

    def shifted(self, shift: sympy.Expr) -> "Part":
        curve = self.curve and self.curve._replace(
            beyond=self.curve.beyond.subs(X, X - shift), inverse=self.curve.inverse + shift
        )
        low, high = (end if end.is_infinite else expanded(end + shift) for end in (self.low, self.high))
        return Part(low, high, self.mass, curve)

    def times(self, factor: sympy.Expr, sign: int) -> "Part":
        """`sign` is the factor's, which is not 0."""
        low, high = (sign * end if end.is_infinite else expanded(end * factor) for end in (self.low, self.high)[::sign])
        if not self.curve:
            return Part(low, high, self.mass)
        beyond, inverse = self.curve.beyond.subs(X, X / factor), self.curve.inverse * factor
        if sign < 0:
            beyond, inverse = self.mass - beyond, inverse.subs(Q, self.mass - Q)
        return Part(low, high, self.mass, Curve(beyond, inverse, self.curve.index))

    def is_heavy(self, order: int, is_upper: bool, region: Region) -> bool:
        """Whether one end makes the moment of this order infinite."""
        if not (self.curve and (self.high if is_upper else self.low).is_infinite) or self.curve.index is sympy.oo:
            return False
        return region.is_at_most(self.curve.index, sympy.Integer(order))

    def moment(self, k: int, region: Region) -> sympy.Expr:
        """The integral of x**k over the part, where that is finite."""
        if not self.curve:
            return self.mass * sympy.Add(*(self.low**j * self.high ** (k - j) for j in range(k + 1))) / (k + 1)
        if k != 1:
            return integral(X**k * self.density, self.low, self.high, region) if k else self.mass
        # As the integral of the quantile, which needs no logarithm or root to be undone.
        logs = [log for log in self.quantile.atoms(sympy.log) if log.has(Q)]
        slopes = [(sympy.expand_mul(self.quantile).coeff(log), log) for log in logs]
        rest = sympy.expand_mul(self.quantile) - sympy.expand_mul(sympy.Add(*(c * log for c, log in slopes)))
        area = antiderivative_on(region, rest, Q)

        def up_to(q: sympy.Expr) -> sympy.Expr:
            lines = [(c / log.args[0].diff(Q), tidy(log.args[0].subs(Q, q))) for c, log in slopes]
            # Where the mean is finite, a power of a line vanishes with the line.
            vanishing = {
                p: sympy.S.Zero for p in area.atoms(sympy.Pow) if p.has(Q) and expanded(p.base.subs(Q, q)) == 0
            }
            value = tidied_inside(area.xreplace(vanishing).subs(Q, q))
            return value + sympy.Add(*(c * line * (sympy.log(line) - 1) for c, line in lines if line != 0))

        return up_to(self.mass) - up_to(sympy.S.Zero)


def tidied_inside(expression: sympy.Expr) -> sympy.Expr:
    return expression.replace(
        lambda part: part.func in (sympy.log, sympy.exp) or (part.is_Pow and part.base.has(sympy.Add)),
        lambda part: part.func(tidy(part.args[0]), *part.args[1:]),
    )


def antiderivative_on(region: Region, integrand: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """`region` decides the special cases, such as a power that is -1."""
    return antiderivative(integrand, variable, lambda gap: region.decided_sign(gap) == 0)


def integral(integrand: sympy.Expr, low: sympy.Expr, high: sympy.Expr, region: Region) -> sympy.Expr:
    found = antiderivative_on(region, integrand, X)
    return value_at(found, X, high, region) - value_at(found, X, low, region)


def times(parts: Sequence[Part], factor: sympy.Expr, region: Region) -> list[Part]:
    sign = region.decided_sign(factor)
    if not sign:
        return [Part(sympy.S.Zero, sympy.S.Zero, sympy.S.One)]
    return list(parts) if factor == 1 else [part.times(factor, sign) for part in parts[::sign]]


def in_step(rows: Sequence[Sequence[Part]], region: Region) -> Iterator[tuple[list[int], list[Part]]]:
    """Cut laws at each other's levels. For each stretch of levels, which part of each law it is in, and its share."""
    # A point inside a part is found by dividing by its mass. On a curve, one with no mass above it may be infinite.
    is_curved = any(part.curve for row in rows for part in row)
    kept = [
        [(k, p) for k, p in enumerate(row) if (p.is_atom and not is_curved) or region.decided_sign(p.mass)]
        for row in rows
    ]
    places, used = [0] * len(rows), [sympy.S.Zero] * len(rows)
    while all(place < len(row) for place, row in zip(places, kept, strict=True)):
        indices, parts = zip(*(row[place] for place, row in zip(places, kept, strict=True)), strict=True)
        left = [expanded(part.mass - passed) for part, passed in zip(parts, used, strict=True)]
        step = left[0]
        for other in left[1:]:
            step = other if -1 not in region.signs(step - other) or not region.is_at_most(step, other) else step
        ends = [rest == step or (is_curved and not region.decided_sign(rest - step)) for rest in left]
        if step != 0:
            shares = (rest if is_end else step for rest, is_end in zip(left, ends, strict=True))
            yield list(indices), list(map(Part.cut, parts, used, shares))
        places = [place + is_end for place, is_end in zip(places, ends, strict=True)]
        used = [sympy.S.Zero if is_end else expanded(u + step) for u, is_end in zip(used, ends, strict=True)]


class Box(NamedTuple):
    """Independent risks on these `sides`. Its probability is `weight` times the product of their masses."""

    weight: sympy.Expr
    sides: tuple[Part, ...]

    @property
    def probability(self) -> sympy.Expr:
        return tidy(self.weight * sympy.Mul(*(side.mass for side in self.sides)))
