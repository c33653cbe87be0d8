"""Moments of totals by each route, and the parts of their errors."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.aggregation.moments import cross_terms
from gridagg.aggregation.moments.sizes import Summand, summands
from gridagg.aggregation.moments.total import cross_moment, total_moment
from gridagg.laws.accuracy import Precision
from gridagg.laws.estimate import as_estimate
from tests.laws.inexact import Wrong, assert_covers, assert_holds, jagged, quietly, too_light

E = ga.Exponential(1)


def total(copula, margins, exposures=None, rtol=1e-6):
    return ga.aggregate(ga.Portfolio(copula, margins, exposures), rtol=rtol)


def lognormal_moment(sigmas, matrix, k):
    counts = (np.bincount(axes, minlength=len(sigmas)) * sigmas for axes in product(range(len(sigmas)), repeat=k))
    return math.fsum(math.exp(row @ matrix @ row / 2) for row in counts)


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize(
    ("rho", "sigmas"), [(-0.6, [0.5, 1.5]), (0.999, [1, 1.2]), (0.4, [0.3, 1, 1.5]), (1, [1, 1, 2])]
)
def test_lognormals_under_a_gaussian_copula(rho, sigmas, k):
    copula = ga.Gaussian(rho, len(sigmas))
    assert_holds(
        total(copula, list(map(st.lognorm, sigmas))).moment(k), lognormal_moment(sigmas, copula.matrix, k), 1e-6
    )


def pareto_variance(shape, dim):
    """Lomax risks under survival Clayton(1 / shape) have the correlation 1 / shape."""
    return shape / (shape - 1) ** 2 / (shape - 2) * dim * (1 + (dim - 1) / shape)


@pytest.mark.parametrize(("shape", "dim", "widest"), [(2.1, 2, 1e-6), (2.02, 2, 0.01), (2.2, 8, 0.01), (5, 8, 1e-6)])
def test_a_variance_that_is_barely_finite(shape, dim, widest):
    law = total(ga.Clayton(1 / shape, dim).survival(), [ga.Lomax(shape)] * dim)
    assert_holds(quietly(law.var), pareto_variance(shape, dim), widest)


def test_the_far_tail_of_a_lognormal_is_longer_than_its_end_suggests():
    law, sigma = total(ga.Gaussian(0.99, 7), [st.lognorm(7)] * 7), 7
    assert_holds(quietly(law.moment, 2), 7 * math.exp(2 * sigma**2) + 42 * math.exp(1.99 * sigma**2), 10)


def test_a_tree_of_heavy_branches():
    branch = ga.Portfolio(ga.Comonotone(), [st.lognorm(2.5)] * 2)
    truth = 4 * (math.exp(6.25) - 1) * math.exp(6.25) * 2 + 8 * math.exp(6.25) * math.expm1(0.5 * 6.25)
    assert_holds(total(ga.Gaussian(0.5), [branch, branch]).var(), truth, 1e-6)


@pytest.mark.parametrize("copula", [ga.Independence(), ga.Comonotone(), ga.Gumbel(3)])
@pytest.mark.parametrize("k", [2, 3])
def test_moments_inherit_the_errors_of_the_margins(copula, k):
    law, truth = (total(copula, [margin] * 2) for margin in too_light(shape=6))
    assert_holds(quietly(law.moment, k), float(truth.moment(k)), 1e-3)
    assert_holds(quietly(law.mean), float(truth.mean()), 1e-3)


def test_a_risk_passes_the_doubt_in_its_moment_on_to_cross_terms():
    second_moment = ga.Estimate(2, 1.98, 2.02, "estimate")
    assert Summand(E, 0.0, 1.0, 2, 40.0).measured(second_moment, 0.0, 1e-8).drift == pytest.approx(0.01, rel=1e-3)


def test_a_table_that_is_off_shows_against_the_true_moment():
    class RightMoments(Wrong):
        def _moment(self, k):
            return self._truth._moment(k)

    wrong = RightMoments(ga.Lomax(6), ga.Lomax(6, 1.001))
    assert_holds(
        quietly(total(ga.Comonotone(), [wrong, E]).moment, 2),
        float(total(ga.Comonotone(), [wrong._truth, E]).moment(2)),
        0.01,
    )


@pytest.mark.parametrize(
    "copula", [ga.Comonotone(), ga.MarshallOlkin(0.3, 0.8), ga.Gumbel(30), ga.Gumbel(30, 7), ga.Frank(3).to_grid(3)]
)
def test_a_loose_tolerance_is_honest(copula):
    margins = [st.triang(0.3)] * copula.dim
    assert_holds(total(copula, margins, rtol=0.5).var(), float(total(copula, margins, rtol=1e-7).var()), 0.5)


def test_the_integral_over_the_factor_has_an_error():
    coins = [ga.Discrete([0, Fraction(1, 997 + 2 * k)], [0.5, 0.5]) for k in range(30)]
    sizes = np.array([float(coin.values[1]) for coin in coins])
    shared = math.asin(0.999) / (2 * math.pi)
    truth = (0.25 - shared) * sizes @ sizes + shared * sizes.sum() ** 2
    assert_holds(total(ga.Gaussian(0.999, 30), coins, rtol=0.5).var(), truth, 0.5)


def test_the_error_of_a_grid_and_round_off():
    exact = ga.GridCopula([["0.3", "0.2"], ["0.2", "0.3"]])
    rough = ga.GridCopula([[0.30001, 0.19999], [0.19999, 0.30001]])
    rough._cells.error = 2e-5
    margins = [ga.Uniform(), st.beta(1, 1)]
    assert_holds(quietly(total(rough, margins).var), Fraction(str(ga.aggregate(exact).var())), 0.01)
    values = [Fraction(k * k % 2111, 8) for k in range(2100)]
    opposed = total(ga.Countermonotone(), [ga.Empirical(np.array(values, dtype=float)), ga.Uniform(0, 100)])
    ranks = (2099.5 - np.arange(2100)).astype(object)
    covariance = sum(v * (Fraction(r) / 21 - 50) for v, r in zip(sorted(values), ranks, strict=True)) / 2100
    variance = sum(v * v for v in values) / 2100 - (sum(values) / 2100) ** 2
    assert_holds(opposed.var(), variance + Fraction(2500, 3) + 2 * covariance, 1e-9)


def test_a_moment_from_the_table_of_the_total(monkeypatch):
    """As for three risks under a copula with no factor, whose table is slow to make."""
    monkeypatch.setattr("gridagg.aggregation.moments.total.route_for", lambda *_: None)
    assert cross_terms.route_for(ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(3), None]), [E] * 3, 3) is None
    assert_holds(total(ga.Comonotone(), [E, E], rtol=1e-3).moment(3), 48, 1e-3)
    assert_holds(quietly(total(ga.Comonotone(), [ga.Lomax(3.3)] * 2).moment, 3), 8 * float(ga.Lomax(3.3).moment(3)), 1)


def test_an_order_past_the_limit_is_refused():
    with pytest.raises(ga.NoMethodError, match="up to order 50"):
        total(ga.Gumbel(2), [E, E]).moment(51)
    with pytest.raises(ga.NoMethodError, match="too large for floats"):
        E.moment(200)


@pytest.mark.parametrize(
    ("copula", "is_jagged"),
    [(ga.Gaussian(0.01), (True, False)), (ga.Gaussian(0.01), (False, True)), (ga.Frank(3).to_grid(2), (True, True))],
    ids=["outer integral", "inner integral", "fixed rule"],
)
@np.errstate(all="ignore")
def test_each_integral_of_a_cross_term_states_its_error(copula, is_jagged):
    def cross_term(kind, atol):
        laws = [jagged()[kind] if flag else ga.Uniform() for flag in is_jagged]
        laws = [Wrong(law, law) if not kind and not flag else law for law, flag in zip(laws, is_jagged, strict=True)]
        parts = summands(laws, [0.0, 0.0], [as_estimate(law._moment(2)) for law in laws], 2, 30, 1e-10)
        return np.array(cross_terms.route_for(copula, laws, 2).cross_terms(parts, 2, atol)) * parts[0].unit ** 2

    assert_covers(*cross_term(0, 1e3), cross_term(1, 1e-11)[0], 0.01)


def test_a_moment_is_never_given_more_digits_than_round_off_leaves():
    coins = [ga.Discrete([-1, 1], [0.5, 0.5]), ga.Uniform(-1, 1)]
    for copula in (ga.Independence(), ga.Comonotone()):
        value, error = total_moment(copula, coins, 2, False, 1e-15)
        assert 20 * np.finfo(float).eps * value < error < 1e-13
    cross = cross_moment(ga.GridCopula.from_counts([[3, 2], [2, 3]]), [coins[0]] * 2, 2, False, Precision(1e-15, 1e-15))
    assert 20 * np.finfo(float).eps * cross < cross.error < 1e-13


def test_the_table_of_the_total_brings_its_error_to_a_moment(monkeypatch):
    law, truth = (total(ga.Comonotone(), [margin] * 2) for margin in too_light(shape=8))
    expected = float(truth.moment(3))
    monkeypatch.setattr("gridagg.aggregation.moments.total.route_for", lambda *_: None)
    assert_holds(quietly(law.moment, 3), expected, 0.01)
