"""Points on the line to 31 digits, so that sums and multiples of rationals round to the float nearest to the truth.

In floats 0.1 * 3 is not 0.3, and an atom put there would be missed by the cdf at 0.3. Rationals would mend that, but
not for millions of outcomes at once. So a point is a pair of floats (Dekker, 1971).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridagg.numerics.arrays import FloatArray, Floats, IntArray, quietly

_SPLITTER = 2.0**27 + 1
_TYPED_DIGITS = 15
"""Every decimal of this length has a float of its own."""
_LARGEST_EXACT_POWER = 22
"""Of ten, in floats."""
_LAST_DIGIT = 2.0**-100
"""What a few operations leave uncertain, as a share of their terms."""
_LOSSY = 2.0**-10
"""A sum this far below its terms has lost three digits, and gets them back if it is a short decimal."""
_CANCELLED = 2.0**-76
"""A sum this far below its terms is what rounding left of an exact zero, even if they had lost seven digits before."""


@dataclass(frozen=True)
class Positions:
    """Each point is ``nearest + rest``: a float, and what rounding to that float left out."""

    nearest: FloatArray
    rest: FloatArray

    @classmethod
    def typed(cls, values: ArrayLike) -> "Positions":
        """Floats as the decimals that they were typed as, or as themselves if they are not short decimals."""
        x = np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            places = _TYPED_DIGITS - 1 - np.floor(np.log10(np.abs(x)))
            scale = 10.0 ** places.clip(0, _LARGEST_EXACT_POWER)
            product, error = _two_product(x, scale)
            digits = np.rint(product)
            is_decimal = (digits / scale == x) & np.isfinite(error)
            # One computed float in ten is a 15-digit decimal by chance, and hardly any is one of 12 digits.
            is_decimal &= is_decimal[np.isfinite(x)].all() | (digits % 1000 == 0)
            return cls(x, np.where(is_decimal, (digits - product - error) / scale, 0.0))

    @classmethod
    def of_ratios(cls, ratios: Iterable[tuple[int, int]]) -> "Positions":
        """From whole numerators and denominators."""
        rows = []
        for top, bottom in ratios:
            p, q = (nearest := top / bottom).as_integer_ratio()
            rows.append((nearest, (top * q - p * bottom) / (bottom * q)))
        return cls(*np.array(rows).reshape(-1, 2).T)

    @classmethod
    def joined(cls, parts: Sequence["Positions"]) -> "Positions":
        return cls(np.concatenate([part.nearest for part in parts]), np.concatenate([part.rest for part in parts]))

    def __len__(self) -> int:
        return len(self.nearest)

    def __getitem__(self, index: Any) -> "Positions":
        return Positions(self.nearest[index], self.rest[index])

    def ravel(self) -> "Positions":
        return Positions(self.nearest.ravel(), self.rest.ravel())

    def __neg__(self) -> "Positions":
        return Positions(-self.nearest, -self.rest)

    @quietly
    def __add__(self, other: "Positions") -> "Positions":
        total, error = two_sum(self.nearest, other.nearest)
        nearest, rest = two_sum(total, _finite(error + (self.rest + other.rest)))
        size = np.abs(self.nearest)
        if not (is_lossy := np.abs(nearest) < _LOSSY * size).any():
            return Positions(nearest, _finite(rest))
        decimal = Positions.typed(np.where(is_lossy, nearest, 0.0)).rest
        rest = np.where(is_lossy & (np.abs(decimal - rest) < _LAST_DIGIT * size), decimal, rest)
        kept = ~(np.abs(nearest) < _CANCELLED * size)
        return Positions(np.where(kept, nearest, 0.0), _finite(rest) * kept)

    @quietly
    def __mul__(self, other: "Positions") -> "Positions":
        product, error = _two_product(self.nearest, other.nearest)
        nearest, rest = two_sum(product, _finite(error + self.nearest * other.rest + self.rest * other.nearest))
        return Positions(nearest + 0.0, _finite(rest))

    def nearest_to(self, x: FloatArray) -> "Positions":
        """Of rising points, the nearest to each x."""
        return self[self.nearest_index(x)]

    def nearest_index(self, x: FloatArray) -> IntArray:
        after = np.minimum(np.searchsorted(self.nearest, x), len(self) - 1)
        before = np.maximum(after - 1, 0)
        with np.errstate(invalid="ignore"):
            return np.where(x - self.nearest[before] < self.nearest[after] - x, before, after)

    def room_left(self, x: FloatArray, taken: "Positions") -> FloatArray:
        """``x - taken``, made to reach each of these rising points p just if x reaches the float of p + taken."""
        room = (x - taken.nearest) - taken.rest
        if not len(self):
            return room
        near = self.nearest_to(room)
        sums = (near + taken).nearest
        beside = np.where(sums < x, np.maximum(room, near.nearest), np.minimum(room, just_below(near.nearest)))
        return np.where(sums == x, near.nearest, beside)


def just_below(x: Floats) -> FloatArray:
    return np.nextafter(x, -np.inf)


def running_sums(values: FloatArray) -> FloatArray:
    """`numpy.cumsum`, without the round-off that grows with the length."""
    sums = np.cumsum(values, dtype=float)
    return sums + np.cumsum(two_sum(np.r_[0, sums][:-1], values)[1])


def two_sum(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rounded sum and its exact error (Knuth)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def _two_product(a: FloatArray, b: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The rounded product and its exact error (Dekker)."""
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    high = _SPLITTER * x - (_SPLITTER * x - x)
    return high, x - high


def _finite(x: FloatArray) -> FloatArray:
    return np.where(np.isfinite(x), x, 0.0)
