"""The law of a sum on boxes with one or two sides, in closed form."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import comb
from typing import NamedTuple

import sympy

from gridagg.algebra.antiderivatives import antiderivative, distributed, value_at
from gridagg.algebra.polynomials import expanded, shortest, size, tidy
from gridagg.algebra.regions import Condition, Region
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.parts import Box, Part, X, antiderivative_on

TOTAL = sympy.Dummy("z")
DENSITY, SURVIVAL, STOP_LOSS = -1, 0, 1
"""How often the survival function is integrated from above."""
NOTHING = Part(sympy.S.Zero, sympy.S.Zero, sympy.S.One)
_LONGEST_TIDIED = 400


class Stretch(NamedTuple):
    """The integral of `integrand` over X from `low` to `high`."""

    integrand: sympy.Expr
    low: sympy.Expr
    high: sympy.Expr


class Convolution:
    """`knots` are the finite sums of the sides' ends, in their order on one region."""

    def __init__(self, boxes: Sequence[Box], region: Region) -> None:
        # An atom comes first, since it needs no integral.
        pairs = [sorted([*box.sides, NOTHING][:2], key=lambda side: not side.is_atom) for box in boxes]
        self.boxes = [(box.weight, first, second) for box, (first, second) in zip(boxes, pairs, strict=True)]
        ends = {(a, b) for first, second in pairs for a in first[:2] for b in second[:2]}
        sums = {pair: expanded(pair[0] + pair[1]) for pair in ends if not any(end.is_infinite for end in pair)}
        self.knots = region.sorted(sums.values())
        self._ranks = {pair: self.knots.index(knot) for pair, knot in sums.items()}

    @cached_property
    def atoms(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        return [(expanded(a.low + b.low), w * a.mass * b.mass) for w, a, b in self.boxes if b.is_atom]

    @property
    def sides(self) -> list[Part]:
        return [side for _, *pair in self.boxes for side in pair]

    def moment(self, k: int, region: Region) -> sympy.Expr:
        terms = (
            weight * comb(k, j) * first.moment(j, region) * second.moment(k - j, region)
            for weight, first, second in self.boxes
            for j in range(k + 1)
        )
        return tidy(sympy.Add(*terms))

    def between(self, passed: int, region: Region) -> Region:
        """Where `TOTAL` is past so many knots and short of the next."""
        gaps = [TOTAL - knot for knot in self.knots[:passed][-1:]] + [knot - TOTAL for knot in self.knots[passed:][:1]]
        return region.given(*(Condition(gap, ">") for gap in gaps))

    def tail(self, z: sympy.Expr, passed: int, order: int, region: Region) -> sympy.Expr:
        """The density, the survival function or the stop-loss at a z that has reached so many knots."""
        plain, stretches = self.terms(z, passed, order, region)
        coefficients: dict[tuple[sympy.Expr, sympy.Expr], sympy.Expr] = {}
        for integrand, low, high in stretches:
            for term in distributed(integrand, X):
                factor, kernel = term.as_independent(X, as_Add=False)
                for end, sign in ((low, -1), (high, 1)):
                    coefficients[kernel, end] = coefficients.get((kernel, end), 0) + sign * factor
        coefficients = {key: found for key, c in coefficients.items() if (found := expanded(c)) != 0}
        integrals = {kernel: self.antiderivative(kernel, region) for kernel in {kernel for kernel, _ in coefficients}}
        inside = self.between(passed, region) if z == TOTAL else region
        values = (
            [
                c * term
                for term in sympy.Add.make_args(
                    value_at(integrals[kernel], X, end, region if end.is_infinite else inside)
                )
            ]
            for (kernel, end), c in coefficients.items()
        )
        return collected([*values, *(list(distributed(term, z)) if z.is_Symbol else [term] for term in plain)])

    @staticmethod
    def antiderivative(integrand: sympy.Expr, region: Region) -> sympy.Expr:
        """For `TOTAL` it holds at all but a few points."""
        return antiderivative(integrand, X, lambda gap: not gap.has(TOTAL) and region.decided_sign(gap) == 0)

    def terms(self, z: sympy.Expr, passed: int, order: int, region: Region) -> tuple[list[sympy.Expr], list[Stretch]]:
        """What the boxes with an atom add, and the integrals that the others do."""

        def is_passed(a: sympy.Expr, b: sympy.Expr) -> bool:
            return -sympy.oo in (a, b) if (a, b) not in self._ranks else self._ranks[a, b] < passed

        plain, stretches = [], []
        for weight, first, second in self.boxes:
            for start, stop, formula in _profile(second, order, region):
                # The other risk is at z - x, which must lie from `start` to `stop`.
                if start is not -sympy.oo and not is_passed(first.low, start):
                    continue
                if stop is not sympy.oo and first.high is not sympy.oo and is_passed(first.high, stop):
                    continue
                if first.is_atom:
                    inside = self.between(passed, region) if z == TOTAL else region
                    plain.append(weight * first.mass * value_at(formula, X, z - first.low, inside))
                    continue
                is_cut_below = stop is not sympy.oo and is_passed(first.low, stop)
                is_cut_above = start is not -sympy.oo and not is_passed(first.high, start)
                low, high = z - stop if is_cut_below else first.low, z - start if is_cut_above else first.high
                stretches.append(Stretch(weight * first.density * formula.subs(X, z - X), low, high))
        return plain, stretches


def _profile(side: Part, order: int, region: Region) -> Iterator[tuple[sympy.Expr, sympy.Expr, sympy.Expr]]:
    """The side's own density, survival function or stop-loss in X, with the ends between which each formula holds."""
    if order != DENSITY and side.low is not -sympy.oo:
        yield -sympy.oo, side.low, side.mass if order == SURVIVAL else side.moment(1, region) - side.mass * X
    if side.is_atom:
        return
    if order != STOP_LOSS:
        yield side.low, side.high, side.density if order == DENSITY else side.beyond
        return
    area = antiderivative_on(region, side.beyond, X)
    yield side.low, side.high, value_at(area, X, side.high, region) - area


def collected(groups: Sequence[Sequence[sympy.Expr]]) -> sympy.Expr:
    """The sum of all the terms, with one short coefficient for each logarithm or exponential."""
    by_kernel: dict[sympy.Expr, list[sympy.Expr]] = {}
    for group in groups:
        own: dict[sympy.Expr, sympy.Expr] = {}
        for term in group:
            kernels, rest = sympy.sift(
                sympy.Mul.make_args(term), lambda f: f.func in (sympy.log, sympy.exp), binary=True
            )
            own[sympy.Mul(*kernels)] = own.get(sympy.Mul(*kernels), 0) + sympy.Mul(*rest)
        for kernel, coefficient in own.items():
            by_kernel.setdefault(kernel, []).append(_short(coefficient))
    return sympy.Add(*(_short(sympy.Add(*parts)) * kernel for kernel, parts in by_kernel.items()))


def _short(expression: sympy.Expr) -> sympy.Expr:
    if size(expression) <= _LONGEST_TIDIED:
        with suppress(NoMethodError):
            return shortest(tidy(expression), expression)
    return expression
