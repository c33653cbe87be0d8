"""The formulas of a piecewise-polynomial law, in x or in the level, on one region of its parameters."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import sympy

from gridagg.algebra.branches import Branch
from gridagg.algebra.polynomials import expanded, tidy
from gridagg.algebra.radicals import Polynomial, Root, at, rising_root
from gridagg.algebra.regions import Condition, Region
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError

MAX_PIECES = 2500
ZERO, ONE = sympy.S.Zero, sympy.S.One


class Piece(NamedTuple):
    """The cdf on [left, right), by its coefficients in x. For some values of the parameters it may be empty."""

    left: sympy.Expr
    right: sympy.Expr
    coefficients: Polynomial


class Reached(NamedTuple):
    """On `region`, the cdf reaches the level at `root`, which is the left end of that `piece` or lies inside it."""

    piece: int
    root: Root
    region: Region
    is_knot: bool = True


def check_piece_count(count: int) -> None:
    if count > MAX_PIECES:
        raise NoMethodError(
            f"This law has {count:,} pieces, and a formula may have at most {MAX_PIECES:,}. "
            "Evaluate it at a number instead, or use a coarser grid."
        )


def with_level(region: Region, level: sympy.Expr) -> Region:
    return region if level.is_number else region.given(Condition(level, ">"), Condition(1 - level, ">"))


class Formulas:
    """Each method gives branches that split the `region` that it is given."""

    def __init__(self, start: sympy.Expr, pieces: Sequence[Piece]) -> None:
        self.start, self.pieces = start, pieces
        self.end = pieces[-1].right if pieces else start

    def cdf(self, region: Region, x: sympy.Expr) -> Iterator[Branch]:
        return self._in_x(region, x, [ZERO], lambda i: self.pieces[i].coefficients, ONE)

    def sf(self, region: Region, x: sympy.Expr) -> Iterator[Branch]:
        return self._in_x(region, x, [ONE], lambda i: _survival(self.pieces[i]), ZERO)

    def pdf(self, region: Region, x: sympy.Expr) -> Iterator[Branch]:
        return self._in_x(region, x, [ZERO], lambda i: slope(self.pieces[i].coefficients), ZERO)

    def stop_loss(self, region: Region, x: sympy.Expr) -> Iterator[Branch]:
        before = [self.moment(1), -ONE]
        return self._in_x(region, x, before, self.stop_losses.__getitem__, ZERO)

    def value_at_risk(self, region: Region, level: sympy.Expr) -> Iterator[Branch]:
        return ((root.apply([ZERO, ONE]), part) for _, root, part, _ in self.reached(region, level))

    def expected_shortfall(self, region: Region, level: sympy.Expr) -> Iterator[Branch]:
        return ((self.shortfall_at(found, level), found.region) for found in self.reached(region, level))

    def shortfall_at(self, found: Reached, level: sympy.Expr) -> sympy.Expr:
        row = [c / (1 - level) for c in [*self.stop_losses[found.piece], ZERO]]
        return found.root.apply([row[0], row[1] + 1, *row[2:]])

    def moment(self, k: int) -> sympy.Expr:
        """By parts: start**k, and the integral of k x**(k - 1) against the survival function."""
        rows = ((p, _integral([ZERO] * (k - 1) + [k * c for c in _survival(p)])) for p in self.pieces)
        return tidy(self.start**k + sympy.Add(*(at(row, p.right) - at(row, p.left) for p, row in rows)))

    def _in_x(
        self, region: Region, x: sympy.Expr, before: Polynomial, row: Callable[[int], Polynomial], after: sympy.Expr
    ) -> Iterator[Branch]:
        for i, knot in enumerate([self.start, *(piece.right for piece in self.pieces)], -1):
            inside, rest = region.split(knot - x, ">")
            if inside:
                yield written(before if i < 0 else row(i), x), inside
            if not rest:
                return
            region = rest
        yield after, region

    def reached(self, region: Region, level: sympy.Expr) -> Iterator[Reached]:
        for i, piece in enumerate(self.pieces):
            for end in (piece.left, piece.right):
                inside, rest = region.split(at(piece.coefficients, end) - level, ">=")
                if inside and end is piece.left:
                    yield Reached(i, Root(piece.left), inside)
                elif inside:
                    gap = [piece.coefficients[0] - level, *piece.coefficients[1:]]
                    yield Reached(i, rising_root(gap, piece.left, piece.right, inside), inside, is_knot=False)
                if not rest:
                    return
                region = rest
        yield Reached(len(self.pieces), Root(self.end), region)

    @cached_property
    def jumps(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Each knot at which the cdf may jump, with the size of the jump."""
        knots = [piece.left for piece in self.pieces] + [self.end]
        rows = pairwise([[ZERO], *(piece.coefficients for piece in self.pieces), [ONE]])
        sizes = (
            (knot, tidy(at(after, knot) - at(before, knot))) for knot, (before, after) in zip(knots, rows, strict=True)
        )
        return [(knot, size) for knot, size in sizes if size != 0]

    @cached_property
    def stop_losses(self) -> list[Polynomial]:
        """E[(X - x)+] on each piece, and 0 after the last."""
        layers: list[Polynomial] = [[ZERO]]
        for piece in reversed(self.pieces):
            area = _integral(_survival(piece))
            layers.append([expanded(at(layers[-1], piece.right) + at(area, piece.right)), *(-c for c in area[1:])])
        return layers[::-1]


def written(polynomial: Polynomial, x: sympy.Expr) -> sympy.Expr:
    """In powers of x, or as one expression if x is no plain symbol."""
    if not x.is_Symbol or any(c.has(x) for c in polynomial):
        return tidy(at(polynomial, x))
    return at([tidy(c) for c in polynomial], x)


def slope(polynomial: Polynomial) -> Polynomial:
    return [k * c for k, c in enumerate(polynomial)][1:]


def _integral(polynomial: Polynomial) -> Polynomial:
    return [ZERO, *(c / k for k, c in enumerate(polynomial, 1))]


def _survival(piece: Piece) -> list[sympy.Expr]:
    return [int(k == 0) - c for k, c in enumerate(piece.coefficients)]
