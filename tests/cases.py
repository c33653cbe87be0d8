"""Models from the source papers, and brute-force answers that share no code with the package."""

from fractions import Fraction
from itertools import product
from math import factorial, prod

import numpy as np
import scipy.stats
import sympy
from hypothesis import strategies as st

import gridagg as ga

WINDSTORM = [[13, 8, 8, 5], [12, 15, 7, 0], [8, 7, 7, 12], [1, 4, 12, 17]]
THIRD = sympy.Rational(1, 3)


def uncorrelated(a, b, c):
    """Section 3 of Strassburger and Pfeifer."""
    a, b, c = map(sympy.S, (a, b, c))
    return ga.GridCopula(
        sympy.Matrix(
            [
                [a, b, THIRD - a - b],
                [c, 1 - 4 * a - 2 * b - 2 * c, 4 * a + 2 * b + c - 2 * THIRD],
                [THIRD - a - c, 4 * a + b + 2 * c - 2 * THIRD, 2 * THIRD - 3 * a - b - c],
            ]
        )
    )


def example_4_3_terms():
    i, j, k, p, m = np.ogrid[1:21, 1:21, 1:21, 1:21, 1:21]
    return (4 / 3 + np.sin(i + j + k)) / (i + np.sqrt(j) + k + p**2 + m**3 - 4)


def box_integral(sides, x, times=0):
    """The cdf of a sum of uniforms on `sides`, integrated `times` times, as a signed sum over corners."""
    x -= sum(low for low, _ in sides)
    widths = [high - low for low, high in sides if high > low]
    order, total = len(widths) + times, Fraction(0)
    for corner in product((0, 1), repeat=len(widths)):
        gap = x - sum(width for width, taken in zip(widths, corner, strict=True) if taken)
        total += (-1) ** sum(corner) * gap**order if gap >= 0 else 0
    return total / (factorial(order) * prod(widths))


def brute_force(weights, edges, x, times=0):
    weights = np.asarray(weights, dtype=object)
    return sum(
        Fraction(weights[cell]) * box_integral([sorted(edges[k][i : i + 2]) for k, i in enumerate(cell)], x, times)
        for cell in np.ndindex(weights.shape)
    )


@st.composite
def rational_weights(draw, max_n=4, max_dim=3):
    """A random mixture of permutations, which has uniform margins."""
    n, dim = draw(st.integers(1, max_n)), draw(st.integers(2, max_dim))
    counts = np.zeros((n,) * dim, dtype=int)
    for _ in range(draw(st.integers(1, 4))):
        counts[tuple(draw(st.permutations(range(n))) for _ in range(dim))] += draw(st.integers(1, 9))
    return counts.astype(object) * Fraction(1, int(counts.sum()))


levels = st.fractions(Fraction(1, 100), Fraction(99, 100), max_denominator=100)


def lognormal(mean=1, variance=1):
    square = np.log1p(variance / mean**2)
    return scipy.stats.lognorm(np.sqrt(square), scale=mean * np.exp(-square / 2))


def with_cvs(below_diagonal, *lines):
    """Lognormals, each given by its mean and CV, under a Gaussian copula."""
    matrix = np.eye(len(lines))
    matrix[np.tril_indices(len(lines), -1)] = below_diagonal
    margins = [lognormal(mean, (mean * cv) ** 2) for mean, cv in lines]
    return ga.Portfolio(ga.Gaussian(matrix + np.tril(matrix, -1).T), margins)


FIVE_MODULES = with_cvs([0.25] * 7 + [0.5, 0, 0], (100, 0.3), (20, 0.6), (40, 0.2), (15, 0.25), (80, 0.35))
FOUR_RISKS = with_cvs([-0.6, 0.3, -0.4, 0.2, 0.1, 0.5], (100, 0.3), (40, 0.2), (60, 0.4), (30, 0.5))
