from itertools import combinations_with_replacement

import numpy as np
import pytest
from flint import fmpq, fmpq_poly
from hypothesis import given
from hypothesis import strategies as some

import gridagg as ga
from gridagg.algebra.signs import Point
from gridagg.bounds.feasibility import orbit_program
from gridagg.bounds.generation import OrbitProgram
from gridagg.bounds.solver import Solver


@pytest.mark.parametrize(("n", "dim"), [(2, 3), (3, 3), (4, 3), (5, 4), (6, 5), (7, 3)])
def test_the_least_common_correlation_is_the_linear_programs(n, dim):
    free = OrbitProgram(n, dim, (None, None))
    least = free.spearman_of(free.dual_value(Solver(free).minimise_exactly(free.squares * fmpq(1))[1]))
    Solver(orbit_program(n, dim, (least, least))).find_member()
    with pytest.raises(ga.InputError, match="can range from"):
        orbit_program(n, dim, (None, least - fmpq(1, 10**9)))


@given(some.lists(some.tuples(some.integers(-2, 2), some.integers(-1, 1)), min_size=4, max_size=4), some.integers(0, 9))
def test_ties_are_settled_as_by_listing_every_column(prices, lowered):
    """Just before 0, a + b x is greater the greater (a, -b) is."""
    program, zero = OrbitProgram(4, 3, (None, None)), Point.at(fmpq(0))
    point, cells = Point(zero.root, zero.image, before=True), list(combinations_with_replacement(range(4), 3))
    best = [
        max(tuple(np.sum([prices[i] for i in c], axis=0).tolist()) for c in cells if sum(c) == k) for k in range(10)
    ]
    duals, table = [fmpq_poly([a, -b]) for a, b in prices], np.empty(10, dtype=object)
    for k, (a, b) in enumerate(best):
        table[k] = fmpq_poly([a, -b])
    assert program.is_dual_feasible(table, duals, point)
    table[lowered] += fmpq_poly([0, fmpq(1, 10**70)])
    assert not program.is_dual_feasible(table, duals, point)
