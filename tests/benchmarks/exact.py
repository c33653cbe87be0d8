"""The exact engine."""

from functools import partial

import numpy as np
import sympy

import gridagg as ga
from tests.aggregation.exact.test_grids import sparse_grid
from tests.benchmarks.measure import best_time, compare, extra_memory
from tests.cases import example_4_3_terms


def figures(model):
    law = ga.aggregate(model)
    return sympy.N(law.value_at_risk(0.99), 50), sympy.N(law.expected_shortfall(0.99), 50)


def cell_by_cell(n=100):
    """Theorem 2.5 in sympy, for only the one piece that holds the VaR, which the baseline is told."""
    x, piece, total = sympy.Symbol("x"), 189, sympy.S.Zero

    def cdf(i, j):
        return sympy.Rational(i * j, n * (i + j) - i * j) if i and j else 0

    for i, j in np.ndindex(n, n):
        weight = cdf(i + 1, j + 1) - cdf(i, j + 1) - cdf(i + 1, j) + cdf(i, j)
        terms = [
            (-1) ** k * sympy.binomial(2, k) * (n * x - i - j - k) ** 2 / 2 for k in range(3) if i + j + k <= piece
        ]
        total += sympy.expand(weight * sum(terms))
    return total


def from_array(weights):
    return figures(ga.StepDensity(weights, [range(n + 1) for n in weights.shape]))


if __name__ == "__main__":
    ours = best_time(lambda: figures(ga.Clayton(1).to_grid(100, exact=True)))
    compare("Clayton(1), 100x100, s", ours, best_time(cell_by_cell, 1), "0.005")
    weights = (terms := example_4_3_terms()) / terms.sum()
    compare("Example 4.3, s", best_time(partial(from_array, weights), 20), best_time(weights.sum, 20), "5")
    compare("Example 4.3, bytes", extra_memory(partial(from_array, weights)), weights.nbytes, "2")
    print(f"Sparse, d = 30, n = 50, 50 digits: {best_time(lambda: figures(sparse_grid(30, 50))):.3g} s (target 1)")
    small, large = (np.full((n,) * 5, n**-5.0) for n in (20, 32))
    for name, measure in (("s", best_time), ("bytes", extra_memory)):
        compare(f"10.5 times the cells, {name}", *(measure(partial(from_array, w)) for w in (large, small)), "about 10")
