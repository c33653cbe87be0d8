"""Laplace's formula for a sum of uniforms (Strassburger and Pfeifer, section 2).

The sums alternate: in floats they lose every digit by d = 100. Use them on exact numbers only.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb, factorial

from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

FEW_RISKS = 40
"""Up to this many, all of Laplace's pieces are made at once and kept. Their cost grows as the fourth power."""


def laplace_cdf(d: int, x: fmpq) -> fmpq:
    """Lemma 2.3: the cdf F_d at x of a sum of d independent standard uniforms."""
    terms = ((-1) ** k * comb(d, k) * (x - k) ** d for k in range(d + 1) if x >= k)
    return sum(terms, fmpq(0)) / factorial(d)


def cell_cdf(indices: Sequence[int], h: fmpq, x: fmpq) -> fmpq:
    """Corollary 2.4: the cdf at x of a sum of independent uniforms on [i h, (i + 1) h], i in `indices`."""
    return laplace_cdf(len(indices), x / h - sum(indices))


@lru_cache(maxsize=16)
def laplace_pieces(d: int) -> tuple[fmpq_poly, ...]:
    """Lemma 2.3 piece by piece: entry j is F_d(j + t) for t in [0, 1], and entry d is 1."""
    powers = [fmpq_poly([m, 1]) ** d for m in range(d + 1)]
    return tuple(
        sum((-1) ** k * comb(d, k) * powers[j - k] for k in range(j + 1)) / fmpq(factorial(d)) for j in range(d + 1)
    )


def lattice_piece(p: Sequence[fmpz], d: int, j: int) -> fmpq_poly:
    """Theorem 2.5: the sum over k of p[k] F_d(j + t - k), for t in [0, 1].

    F_d is 1 for the k up to j - d and 0 for those past j, so only d terms depend on t.
    """
    first = max(j - d + 1, 0)
    passed = fmpq_poly([sum(p[:first])])
    if d > FEW_RISKS:
        return passed + _sum_of_powers(_signed(p, d, j), d) / factorial(d)
    return sum((p[k] * laplace_pieces(d)[j - k] for k in range(first, min(j + 1, len(p)))), passed)


def lattice_value(p: Sequence[fmpz], d: int, j: int) -> fmpq:
    """`lattice_piece` at t = 0."""
    powers = sum(factor * fmpz(m) ** d for m, factor in enumerate(_signed(p, d, j)))
    return sum(p[: max(j - d + 1, 0)]) + fmpq(powers, factorial(d))


def _signed(p: Sequence[fmpz], d: int, j: int) -> list[fmpz]:
    """Entry m is the factor of (m + t)**d / d! in those d terms."""
    first = max(j - d + 1, 0)
    product = fmpz_poly(list(p[first : j + 1])) * fmpz_poly([1, -1]) ** d
    return [product[k] for k in range(j - first, -1, -1)]


def _sum_of_powers(factors: list[fmpz], d: int) -> fmpq_poly:
    """The sum over m of factors[m] (m + t)**d, by the binomial theorem."""
    sums = []
    for _ in range(d + 1):
        sums.append(sum(factors))
        factors = [factor * m for m, factor in enumerate(factors)]
    return fmpq_poly([comb(d, i) * sums[d - i] for i in range(d + 1)])
