"""Figures that are built on laws inherit their errors, and state their own."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.laws.accuracy import Precision
from tests.laws.inexact import assert_holds, quietly, too_light

E = ga.Exponential(1)


@pytest.mark.parametrize("retention", [0.5, 300])
def test_an_exceedance_inherits_the_errors_of_the_margins(retention):
    found, truth = (
        ga.exceedance_probability(ga.Portfolio(ga.Independence(), [law] * 2), retention) for law in too_light()
    )
    assert_holds(found, float(truth), 2e-3)


@pytest.mark.parametrize(
    ("copula", "retention", "truth", "widest"),
    [
        (ga.Independence(7), "0.7", Fraction(3, 10) ** 7, 1e-12),
        (ga.Comonotone(3).flip(0), "0.4999", Fraction(2, 10**4), 1e-10),
        (ga.Independence(3).to_grid(3, exact=True), "0.9999", Fraction(1, 10**12), 0.1),
        (ga.Gaussian(0.5, 5), "0.5", Fraction(1, 6), 1e-9),
        (ga.Gaussian([[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]]), "0.5", Fraction(5, 24), 1e-10),
    ],
    ids=["independent", "monotone", "grid", "one factor", "orthants"],
)
def test_exceedances_hold_exact_values(copula, retention, truth, widest):
    assert_holds(ga.exceedance_probability(copula, float(retention)), truth, widest)


def test_an_exceedance_past_the_reach_of_the_factor():
    model = ga.Portfolio(ga.Clayton(1, 3).survival(), [ga.Lomax(1)] * 3)
    figure = ga.exceedance_probability(model, 1e305)
    assert figure.lower <= 1 / 3e305 <= figure.upper < 1e-30


def test_an_exceedance_under_a_grid_that_was_integrated():
    grid = ga.GridCopula([[0.30001, 0.19999], [0.19999, 0.30001]])
    grid._cells.error = 2e-5
    assert_holds(ga.exceedance_probability(grid, 0.5), Fraction(3, 10), 1e-4)


def test_the_attainable_correlations():
    least, most = ga.pearson_range(st.lognorm(1), st.lognorm(4))
    scale = math.sqrt(math.expm1(1) * math.expm1(16))
    assert_holds(most, math.expm1(4) / scale, 1e-9)
    assert_holds(least, math.expm1(-4) / scale, 1e-7)
    assert_holds(ga.pearson_range(E, E)[0], 1 - np.pi**2 / 6, 1e-10)


def test_a_correlation_inherits_the_error_of_a_variance():
    """The cross term has a share of that error too, but only half of it."""

    class Doubtful(ga.Exponential):
        def _variance(self):
            return ga.Estimate(1.0, 0.99, 1.01, "estimate")

    assert 0.0099 < ga.pearson_range(Doubtful(1), E)[1].error < 0.02


def test_an_exceedance_by_a_rough_integral_says_so(monkeypatch):
    monkeypatch.setattr("gridagg.measures.exceedances._RTOL", 0.1)
    assert_holds(ga.exceedance_probability(ga.Gaussian(0.5, 30), 0.5), Fraction(1, 31), 0.1)
    nested = ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(3), None])
    assert 1e-15 < ga.exceedance_probability(nested, 0.999).error < 1e-11


def test_diversification_inherits_errors_and_kinds():
    found, truth = (quietly(ga.diversification, ga.Portfolio(ga.Gumbel(2), [law] * 2), 0.99) for law in too_light())
    for part in ("weighted_sum", "ratio"):
        assert_holds(getattr(found.value_at_risk, part), float(getattr(truth.value_at_risk, part)), 1e-2)
    sample = ga.simulate(ga.Gumbel(2), 2000, rng=0).total
    model = ga.Portfolio(ga.Independence(), [sample, E])
    assert quietly(ga.diversification, model, 0.9).expected_shortfall.ratio.kind == "confidence"
    assert ga.exceedance_probability(model, 1).kind == "confidence"
    assert quietly(ga.rearrangement_bounds, [sample, E, E], 0.9, points=200).worst.kind == "confidence"


def test_a_rough_correlation_says_so(monkeypatch):
    """A heavy tail is cut early. For Pareto's shape a against a uniform, the most is sqrt(3 a (a - 2)) / (2 a - 1)."""
    monkeypatch.setattr("gridagg.measures.pearson._PRECISION", Precision(1e-2, 1e-6))
    assert_holds(ga.pearson_range(ga.Pareto(2.5), ga.Uniform())[1], math.sqrt(3.75) / 4, 0.1)
    assert_holds(ga.pearson_range(ga.Pareto(2.01), ga.Pareto(2.02))[1], pareto_correlation(2.01, 2.02), 0.5)


def pareto_correlation(a, b):
    return math.sqrt(a * (a - 2) * b * (b - 2)) / (a * b - a - b)
