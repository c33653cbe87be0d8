"""Graded cells against the continuous copula, and the note on what a grid resolves."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import gridagg as ga
from gridagg.models.resolution import resolution_note

LOMAX = ga.Portfolio(ga.Gumbel(2), [ga.Lomax(2.5)] * 2)
LOGNORMAL = ga.Portfolio(ga.Gumbel(1.5, 3), [scipy.stats.lognorm(1)] * 3)


def errors(model, truth):
    law = ga.aggregate(model)
    return np.array([float(law.value_at_risk(0.995)), float(law.expected_shortfall(0.995))]) / truth - 1


@pytest.mark.parametrize(("model", "truth"), [(LOMAX, [14.03521, 24.70620]), (LOGNORMAL, [34.82253, 50.74975])])
def test_the_error_of_graded_cells_and_of_twins_falls_fourfold(model, truth):
    for build in (
        lambda n: ga.Portfolio(model.copula.to_grid(n, level=0.995), model.margins),
        lambda n: ga.discretise(model, n, 0.995),
    ):
        coarse, fine = (errors(build(n), truth) for n in (16, 32))
        assert (np.abs(fine) < 0.0015).all()
        assert coarse / fine == pytest.approx([4, 4], rel=0.2)


@given(st.integers(1, 300), st.sampled_from(["1/100", "1/2", "0.9", "0.995", "2/3", "0.999999"]))
def test_edges_rise_and_are_short(n, level):
    for row in (
        ga.Comonotone().to_grid(n, level=level).edges[0],
        ga.GridFamily(min(n, 12), level=level)._cell_edges[0],
    ):
        assert (row[0], row[-1]) == (0, 1) and all(a < b for a, b in pairwise(row))
        assert max(len(str(edge)) for edge in row) <= 25


def test_a_rational_cdf_gives_exact_graded_weights():
    grid = ga.Clayton(1).to_grid(5, exact=True, level=0.99)
    edge = grid.edges[0][-2]
    assert grid.weights[-1, -1] == 1 - 2 * edge + edge / (2 - edge)
    assert ga.Clayton(1).to_grid(edges=grid.edges[0], exact=True) == grid


def test_many_risks_have_a_graded_grid_too():
    copula, margins = ga.Gumbel(2, dim=8), [ga.Exponential(1)] * 8
    grid, own = (ga.aggregate(ga.Portfolio(c, margins), rtol=1e-4) for c in (copula.to_grid(32, level=0.99), copula))
    assert grid.expected_shortfall(0.99) == pytest.approx(own.expected_shortfall(0.99), rel=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.Gumbel(2).to_grid(edges=[0, 0.5, 0.9]), "rise strictly from 0 to 1"),
        (lambda: ga.Gumbel(2).to_grid(edges=[0, 0.6, 0.5, 1]), "rising"),
        (lambda: ga.Gumbel(2).to_grid(2, level=0.9, edges=[0, 0.5, 1]), "level or edges"),
        (lambda: ga.Gumbel(2).to_grid([0, 0.5, 1], level=0.9), "the level chooses the edges"),
        (lambda: ga.Gumbel(2).to_grid(3, edges=[0, 0.5, 1]), "2 x 2 cells"),
        (lambda: ga.Gumbel(2).to_grid(edges=4), "must be a list"),
        (lambda: ga.Gumbel(2).to_grid(), "Give n"),
        (lambda: ga.Gumbel(2).to_grid(4, level=99), "write 0.99"),
        (lambda: ga.fit_grid(np.eye(3), level=0.9, edges=[0, 1]), "level or edges"),
        (lambda: ga.fit_portfolio(np.eye(3), level=0.9), "grid=n"),
        (lambda: ga.GridFamily(level=0.9, edges=[0, 1]), "level or edges"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ga.InputError, match=message):
        call()


def test_the_note_appears_only_where_it_applies():
    equal, graded = ga.Gumbel(2).to_grid(8), ga.Gumbel(2).to_grid(8, level=0.99)
    assert "level=0.99 in to_grid" in resolution_note(equal, 0.99)
    assert "level=0.99999" in resolution_note(graded, 0.99999)
    assert resolution_note(ga.Portfolio(graded, exposures=[1, -1]), 0.99)
    for model in (graded, ga.Independence().to_grid(4), ga.Portfolio(equal, exposures=[1, 0]), ga.Gumbel(2)):
        assert resolution_note(model, 0.99) is None
    assert resolution_note(equal, 0.8) is None


def test_a_total_shows_the_note_of_a_grid_that_stands_for_something():
    data = ga.Gumbel(2).sample(2000, rng=0)
    for grid in (ga.Gumbel(2).to_grid(8), ga.Clayton(1).to_grid(2, exact=True), ga.fit_grid(data, 4)):
        for law in (ga.aggregate(grid), ga.aggregate(ga.Portfolio(grid, [ga.Lomax(3)] * 2))):
            assert "--graded" in repr(law) and "--graded" in law._repr_html_()
    for grid in (ga.Gumbel(2).to_grid(8, level=0.99), ga.fit_grid(data, 4, level=0.99), ga.example("windstorm")):
        assert "Note" not in repr(ga.aggregate(grid))
    assert "More rows" in repr(ga.aggregate(ga.fit_grid(data[:100], 4, level=0.99)))
