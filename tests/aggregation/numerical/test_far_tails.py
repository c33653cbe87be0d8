"""Heavy tails far out, against closed forms. Lomax risks under a survival Clayton copula add up to a beta prime."""

import math

import pytest
import scipy.stats as st

import gridagg as ga
from tests.laws.inexact import assert_holds, quietly


@pytest.fixture(autouse=True)
def shallow_tables(monkeypatch):
    """At a loose `rtol` they end where it is quick to look past them."""
    monkeypatch.setattr("gridagg.aggregation.numerical.law._LOOSEST_SHALLOW", 1)


class PlainT(st.rv_continuous):
    """A t law that is not known for one, so that no formula applies."""

    def _pdf(self, x, df):
        return st.t._pdf(x, df)

    def _cdf(self, x, df):
        return st.t._cdf(x, df)

    def _sf(self, x, df):
        return st.t._sf(x, df)

    def _ppf(self, q, df):
        return st.t._ppf(q, df)

    def _isf(self, q, df):
        return st.t._isf(q, df)


def lomax_group(shape, dim):
    return ga.Portfolio(ga.Clayton(1 / shape, dim).survival(), [ga.Lomax(shape)] * dim)


@pytest.mark.parametrize("shape, dim, x", [(0.125, 4, 1e25), (0.125, 23, 3e41), (0.5, 23, 3e7)])
def test_a_density_is_found_where_few_frailties_give_any(shape, dim, x):
    law = ga.aggregate(lomax_group(shape, dim), rtol=1e-3)
    assert law.pdf(x) == pytest.approx(st.betaprime(dim, shape).pdf(x), rel=1e-3, abs=0)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("shape, hedge", [(1.3, 1), (1.3, 0.2), (2.2, 1)])
@pytest.mark.parametrize("copula", [ga.Comonotone(2), ga.Mixture([ga.Comonotone(2), ga.Gaussian(1)], [0.5, 0.5])])
@pytest.mark.slow
def test_a_hedge_offsets_a_branch_past_the_end_of_its_table(copula, shape, hedge, rtol):
    model = ga.Portfolio(copula, [lomax_group(shape, 2), ga.Lomax(shape)], [1, -hedge])
    # The total rises with the level, so the shortfalls subtract.
    branch = 2 / (shape - 1) * st.beta(shape - 1, 3).cdf(st.beta(shape, 2).ppf(0.01)) / 0.01
    leaf = shape / (shape - 1) * 0.01 ** (-1 / shape) - 1
    assert_holds(ga.aggregate(model, rtol=rtol).expected_shortfall(0.99), branch - hedge * leaf, rtol)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_branch_that_is_heavy_on_both_sides_keeps_its_stop_loss(rtol):
    df, x = 1.3, 60.0
    leaf = PlainT()(df)
    model = ga.Portfolio(ga.StudentT(0.3, df), [ga.Portfolio(ga.StudentT(0.5, df), [leaf, leaf]), leaf])
    scale = (4 + 0.6 * 3**0.5) ** 0.5
    z = x / scale
    truth = scale * st.t.pdf(z, df) * (df + z * z) / (df - 1) - x * st.t.sf(z, df)
    assert_holds(ga.aggregate(model, rtol=rtol).stop_loss(x), truth, rtol)


@pytest.mark.parametrize("attachment", [1e6, 1e10])
def test_a_layer_that_attaches_past_the_end_of_a_table_keeps_its_mean(attachment):
    shape = 1.4
    model = ga.Portfolio(ga.Frank(3), [ga.Ceded(lomax_group(shape, 2), float("inf"), attachment), ga.Gamma(2)])
    # The branch's survival function is (shape + 1) y**-shape - shape y**(-shape - 1), at y = 1 + x.
    y = 1 + attachment
    truth = 2 + (shape + 1) / (shape - 1) * y ** (1 - shape) - y**-shape
    assert_holds(ga.aggregate(model, rtol=1e-4).stop_loss(0.001), truth - 0.001, 1e-4)


@pytest.mark.parametrize("shape, x", [(1.3, 3e5), (3.5, 300)])
def test_a_lattice_keeps_a_branch_in_its_density_past_the_end_of_the_table(shape, x):
    others = [ga.Lomax(shape), ga.Lomax(shape), ga.Exponential(1)]
    tree, flat = (
        ga.aggregate(ga.Portfolio(ga.Independence(4), [branch, *others]), rtol=rtol)
        for branch, rtol in [(lomax_group(shape, 2), 1e-2), (st.betaprime(2, shape), 1e-3)]
    )
    assert tree.pdf(x) == pytest.approx(flat.pdf(x), rel=1e-2, abs=0)


def test_a_sampled_density_warns_past_the_end_of_a_table():
    corr = [[1, 0.6, -0.2, 0.3], [0.6, 1, 0.1, 0.5], [-0.2, 0.1, 1, -0.3], [0.3, 0.5, -0.3, 1]]
    model = ga.Portfolio(ga.Gaussian(corr), [lomax_group(3, 2), *[ga.Lomax(3)] * 3])
    with pytest.warns(ga.GridaggWarning, match="density"):
        ga.aggregate(model, rtol=0.05).pdf(1000)


def test_a_bump_beside_an_atom_is_not_taken_for_a_pole():
    def density(branch, rtol):
        layers = [ga.Ceded(branch, 4.6e5, 385), ga.Ceded(branch, float("inf"), 4.6e5)]
        return ga.aggregate(ga.Portfolio(ga.Frank(2), layers), rtol=rtol).pdf(0)

    assert quietly(density, lomax_group(1.3, 2), 1e-2) == pytest.approx(density(st.betaprime(2, 1.3), 1e-4), rel=1e-2)


def test_a_hedge_offsets_a_rare_large_loss_that_a_table_does_not_show():
    shape, level = 1.4, 0.99
    kept = ga.Net(ga.Lomax(shape), 1e6, 2)
    branch = ga.Portfolio(ga.Comonotone(2), [kept, ga.Exponential(1)])
    # The total is half the branch.
    model = ga.Portfolio(ga.Comonotone(2), [branch, branch], [1, -0.5])
    half = (2 + (3 + 1e6) ** (1 - shape) / (shape - 1) / (1 - level) + 1 - math.log(1 - level)) / 2
    assert_holds(ga.aggregate(model, rtol=1e-3).expected_shortfall(level), half, 1e-3)


def test_a_total_that_is_truncated_far_out_serves_as_a_margin():
    def level(law, rtol):
        model = ga.Portfolio(ga.Frank(2), [ga.Truncated(law, 150), ga.Lomax(3.5)])
        return ga.aggregate(model, rtol=rtol).value_at_risk(0.99)

    total = ga.aggregate(lomax_group(3.5, 2), rtol=1e-2)
    assert_holds(level(total, 1e-2), float(level(st.betaprime(2, 3.5), 1e-5)), 1e-2)


@pytest.mark.slow
def test_the_lowest_total_along_a_falling_ridge_allows_for_a_table():
    def lowest(branch, rtol):
        return ga.aggregate(ga.Portfolio(ga.Countermonotone(), [branch, ga.Gamma(2)]), rtol=rtol).value_at_risk(1e-7)

    assert_holds(lowest(lomax_group(1.4, 2), 1e-3), float(lowest(st.betaprime(2, 1.4), 1e-7)), 1e-3)


@pytest.mark.parametrize("shape, truth", [(3, 1.9166356144978667), (4, 1.2549078932223159)])
def test_a_covariance_includes_the_error_of_a_table(shape, truth):
    """The truth is a quadrature of the product of the beta prime's and the gamma's quantiles."""
    model = ga.Portfolio(ga.Countermonotone(), [lomax_group(shape, 2), ga.Gamma(2)])
    assert_holds(ga.aggregate(model, rtol=1e-2).var(), truth, 1e-2)


@pytest.mark.parametrize("top", [1e4, 1e6, 1e10])
def test_a_layer_that_is_used_up_past_the_end_of_a_table_keeps_its_atom(top):
    layer = ga.Ceded(lomax_group(1.4, 2), top / 2, top / 2)
    total = ga.aggregate(ga.Portfolio(ga.Independence(), [layer, ga.Discrete([0, 3], [0.7, 0.3])]), rtol=1e-3)
    assert total.mass(top / 2) == pytest.approx(0.7 * st.betaprime(2, 1.4).sf(top), rel=1e-3, abs=0)
    assert total.mass(1) == 0


@pytest.mark.parametrize("level", [0.99, 0.999])
def test_the_shares_of_a_stop_loss_along_a_ridge_see_the_same_table(level):
    gammas = ga.Portfolio(ga.Independence(), [ga.Gamma(1.2), ga.Gamma(2.8)])
    lomaxes = ga.Portfolio(ga.Clayton(1 / 3).survival(), [ga.Lomax(3, 4)] * 2)
    # By quadrature of the known quantile functions, over the levels around the turning point.
    truth = {0.99: -6.134026610346116, 0.999: -6.133959613738842}[level]
    total = ga.aggregate(ga.Portfolio(ga.Countermonotone(), [gammas, lomaxes], [-1, -1]), rtol=1e-8)
    assert_holds(total.expected_shortfall(level), truth, 1e-8)
