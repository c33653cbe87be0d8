"""Grids fitted with unequal cells."""

import json
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridagg as ga

EDGES = [Fraction(0), Fraction(1, 2), Fraction(5, 7), Fraction(19, 20), Fraction(1)]


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 30)), min_size=2, max_size=25))
def test_each_row_is_spread_over_its_box_of_ranks(rows):
    def shares(column, value):
        low, high = (Fraction(int(count), len(rows)) for count in ((column < value).sum(), (column <= value).sum()))
        return [max(min(high, b) - max(low, a), 0) / (high - low) for a, b in pairwise(EDGES)]

    data = np.array(rows)
    expected = sum(np.outer(shares(data[:, 0], x), shares(data[:, 1], y)) for x, y in rows) / len(rows)
    assert (ga.fit_grid(data, edges=EDGES).weights == expected).all()


@pytest.mark.parametrize("rows", [60, 500, 2167, 40_000])
def test_the_top_cell_keeps_five_rows(rows):
    top = 1 - ga.fit_grid(ga.Gumbel(2).sample(rows, rng=0), 10, level=0.995).edges[0][-2]
    assert 5 <= top * rows <= max(5.5, 0.0005 * rows)


def test_auto_judges_by_the_tail():
    sizes = [ga.fit_grid(c.sample(20_000, rng=1), level=0.995).n for c in (ga.Independence(), ga.Gumbel(3))]
    assert sizes[0] == 1 and sizes[1] >= 10


def test_graded_fits_are_nearer_to_the_truth():
    errors = [
        [
            ga.aggregate(ga.Portfolio(grid, [ga.Lomax(2.5)] * 2), rtol=1e-3).expected_shortfall(0.995) / 24.7062 - 1
            for grid in (ga.fit_grid(data, 10), ga.fit_grid(data, 10, level=0.995))
        ]
        for data in (ga.Gumbel(2).sample(2000, rng=seed) for seed in range(8))
    ]
    equal, graded = np.abs(errors).mean(axis=0)
    assert graded < 0.05 < 0.15 < equal


def test_ten_graded_cells_reproduce_the_danish_losses(run, danish_path):
    options = ["--columns", "Building,Contents,Profits", "--grid", 10, "--graded", "--margins", "histogram", "--json"]
    found = json.loads(run("fit", danish_path, *options).out)
    assert found["model"]["method"] == "exact" and not found["notes"]
    figures = [row[name]["value"] for row in found["model"]["results"] for name in ("var", "es")]
    assert figures == pytest.approx([26.21, 59.08, 38.15, 88.34], rel=0.04)


@pytest.mark.parametrize("level", [None, 0.99])
def test_auto_sees_the_dependence_that_weights_give_or_take(level):
    copula = ga.Gaussian(0.5)
    plain, joined = np.random.default_rng(0).random((5000, 2)), copula.sample(5000, rng=0)
    grid = ga.fit_grid(plain, level=level, weights=copula.pdf(plain))
    assert grid.cdf([0.8, 0.8]) == pytest.approx(copula.cdf([0.8, 0.8]), abs=0.012)
    assert ga.fit_grid(joined, level=level, weights=1 / copula.pdf(joined)).n <= 2
