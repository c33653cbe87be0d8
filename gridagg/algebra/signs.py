"""An algebraic point on the line, or the place just before it, at which polynomials have exact signs."""

from collections.abc import Iterable
from dataclasses import dataclass

from flint import fmpq, fmpq_poly

from gridagg.algebra.roots import IDENTITY, Algebraic, UnitRoot
from gridagg.caching import cached_property

_VALUE_BITS, _GUARD_BITS = 160, 10
_VALUE_ERROR = 2
"""One unit from rounding down, and less than one from taking a rational near the point, with the guard bits."""


@dataclass(frozen=True)
class Point:
    """``image(root)``; with `before`, all the points in a short enough interval to its left."""

    root: UnitRoot
    image: fmpq_poly
    before: bool = False

    @classmethod
    def at(cls, x: fmpq) -> "Point":
        return cls(UnitRoot(IDENTITY), fmpq_poly([x]))

    def enclosure(self, bits: int) -> tuple[fmpq, fmpq]:
        reduced = self.image % self.root.polynomial
        return (reduced[0], reduced[0]) if reduced.degree() < 1 else Algebraic(self.root, reduced).enclosure(bits)

    @cached_property
    def _bounds(self) -> tuple[fmpq, fmpq]:
        return self.enclosure(64)

    def near(self, bits: int) -> fmpq:
        """A short rational within about 2**-bits of the point, and strictly left of it if `before`."""
        low, high = self.enclosure(bits + 8)
        if low == high and not self.before:
            return low
        unit = fmpq(2) ** ((abs(low) or fmpq(1)).p.bit_length() - low.q.bit_length() - bits)
        return ((low / unit).floor() - 1) * unit

    def has_passed(self, knot: fmpq) -> bool:
        low, high = self._bounds
        return knot < low if not low <= knot <= high else self.sign(fmpq_poly([-knot, 1])) >= 0

    def sign(self, polynomial: fmpq_poly) -> int:
        while polynomial:
            value = polynomial(self.image) % self.root.polynomial
            if value:
                return (
                    1 if (value[0] if value.degree() < 1 else Algebraic(self.root, value).enclosure(1)[0]) > 0 else -1
                )
            polynomial = -polynomial.derivative() if self.before else fmpq_poly([])
        return 0

    def values(self, polynomials: Iterable[fmpq_poly]) -> tuple[list[int], int]:
        """The polynomials here times 2**_VALUE_BITS, as whole numbers, and a bound on the error of each."""
        polynomials = list(polynomials)
        size = 1 + max(map(abs, self._bounds)).ceil()
        slope = max((p.numer().height_bits() - p.denom().bit_length() + 1 for p in polynomials if p), default=0)
        degree = max(p.degree() for p in polynomials) + 1
        bits = (
            _VALUE_BITS + _GUARD_BITS + max(slope, 0) + (degree + 1) * int(size).bit_length() + 2 * degree.bit_length()
        )
        x = Point(self.root, self.image).near(bits)
        return [int((p(x) * 2**_VALUE_BITS).floor()) if p else 0 for p in polynomials], _VALUE_ERROR
