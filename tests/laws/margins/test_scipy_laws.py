"""Laws whose density has a gap, ends before its stated support, or fails far out."""

import math

import numpy as np
import pytest
import scipy.special
import scipy.stats as st

import gridagg as ga
from gridagg.laws.margins.scipy.reading import as_law
from tests.laws.inexact import assert_covers, assert_holds


def alone(margin):
    return ga.aggregate(ga.Portfolio(ga.Independence(), [margin, ga.Discrete([0], [1])]))


def two_bumps(distance, weight):
    return st.Mixture([st.Normal(), st.Normal(mu=distance, sigma=1)], weights=[1 - weight, weight])


@pytest.mark.parametrize(
    "margin",
    [
        *map(st.pearson3, (-3, -2, -1.5, -1, 1.5, 2)),
        st.loggamma(0.01),
        st.skewnorm(1000),
        st.jf_skew_t(8, 4),
        st.jf_skew_t(2, 5),
        st.genhyperbolic(0.5, 1.5, -0.5),
    ],
    ids=lambda margin: f"{margin.dist.name}{margin.args}",
)
def test_figures_agree_with_scipys_own_formulas(margin):
    law = alone(margin)
    assert law.mean() == pytest.approx(margin.mean(), rel=1e-7, abs=1e-8)
    for level in (0.001, 0.9999):
        assert law.value_at_risk(level) == pytest.approx(margin.ppf(level), rel=1e-6)


@pytest.mark.parametrize("distance", [300, 1000, 10**4])
def test_a_distant_bump_is_not_lost(distance):
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [st.norm(), two_bumps(distance, 0.01)]))
    assert law.value_at_risk(0.995) == pytest.approx(distance, rel=1e-6)
    assert law.expected_shortfall(0.995) == pytest.approx(distance + 2 / np.sqrt(np.pi), rel=1e-6)


def test_a_bracket_holds_a_distant_bump():
    model = ga.Portfolio(ga.Independence(), [st.norm(), two_bumps(1000, 0.01)])
    figure = ga.aggregate(model, "bracket", 1e-3).expected_shortfall(0.995)
    assert figure.lower <= 1000 + 2 / np.sqrt(np.pi) <= figure.upper


@pytest.mark.parametrize("skew", [-1.5, 2])
def test_translated_gammas_add_up(skew):
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [st.pearson3(skew)] * 2))
    truth = st.pearson3(skew / np.sqrt(2), scale=np.sqrt(2))
    var = truth.ppf(0.99)
    assert law.value_at_risk(0.99) == pytest.approx(var, rel=1e-6)
    shortfall = truth.expect(lb=var, ub=truth.ppf(1 - 1e-15)) / 0.01
    assert law.expected_shortfall(0.99) == pytest.approx(shortfall, rel=1e-6)


def from_cdf(cdf, **support):
    return as_law(type("Mine", (st.rv_continuous,), {"_cdf": lambda _, x: cdf(x)})(**{"a": 0} | support)())


def from_pmf(pmf, **support):
    return as_law(type("Mine", (st.rv_discrete,), {"_pmf": lambda _, k: pmf(k)})(**support)())


@pytest.mark.parametrize(
    ("cdf", "twin", "widest"),
    [
        (lambda x: 1 - np.exp(-((x / 10) ** 2)), st.weibull_min(2, scale=10), 1e-9),
        (st.gamma(2).cdf, st.gamma(2), 1e-8),
        (lambda x: 1 - (1 + x) ** -2.5, st.lomax(2.5), 1e-6),
        (lambda x: x**3 / (1 + x**3), st.fisk(3), 1e-6),
        (lambda x: 1 - np.exp(-1e5 * x), st.expon(scale=1e-5), 1e-8),
        (lambda x: np.minimum(x, 1) ** 2, st.powerlaw(2), 1e-9),
        (st.lognorm(1, scale=1e6).cdf, st.lognorm(1, scale=1e6), 1e-6),
    ],
)
def test_a_law_with_nothing_but_a_cdf(cdf, twin, widest):
    law, twin = from_cdf(cdf), as_law(twin)
    assert_holds(law.mean(), float(twin.mean()), widest)
    assert_holds(law.expected_shortfall(0.99), float(twin.expected_shortfall(0.99)), widest * 10)
    x = twin.ppf([0.01, 0.6, 0.99])
    assert law.pdf(x) == pytest.approx(twin.pdf(x), rel=1e-6)


def test_infinite_moments_and_atoms_from_nothing_but_a_cdf():
    assert from_cdf(lambda x: 1 - (1 + x) ** -2).var() == from_cdf(lambda x: x / (1 + x)).mean() == np.inf
    law = from_cdf(lambda x: 1 - 0.7 * np.exp(-x) - 0.3 * (x < 1.7))
    assert (law.mass(1.7), law.value_at_risk(0.7)) == (pytest.approx(0.3), 1.7)
    assert_holds(law.stop_loss(1), 0.7 * np.exp(-1) + 0.21, 1e-8)


def test_moments_of_counts_with_long_tails():
    harmonic = from_pmf(lambda k: 1 / (k * (k + 1.0)), a=1)
    assert harmonic.mean() == harmonic.expected_shortfall(0.99) == np.inf
    assert_holds(from_pmf(lambda k: 18 / (k * (k + 1.0) * (k + 2) * (k + 3)), a=1).var(), 2.25, 1e-9)
    assert_holds(as_law(st.nbinom(0.001, 1e-6)).var(), 999_999_000, 1e-6)
    zipf = as_law(st.zipf(3.0004))
    assert_holds(zipf.moment(2), scipy.special.zeta(1.0004) / scipy.special.zeta(3.0004), 1e-6)
    assert zipf.mass([2e6, 2e6 + 0.5]) == pytest.approx([st.zipf(3.0004).pmf(2e6), 0], rel=1e-12, abs=0)


def test_a_count_with_gaps_is_listed_whole():
    assert_holds(from_pmf(lambda k: (k % 10 == 0) * 0.5 ** (k / 10 + 1)).var(), 200, 1e-9)
    far = from_pmf(lambda k: (1 - 1e-7) * st.poisson.pmf(k, 2) + 1e-7 * (k == 20_000))
    assert_holds(far.mean(), 2.0019998, 1e-9)


def density_and_cdf(pdf):
    return type("Mine", (st.rv_continuous,), {"_pdf": lambda _, x: pdf(x), "_cdf": lambda _, x: -np.expm1(-x)})(a=0)()


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: as_law(density_and_cdf(lambda x: 2 * np.exp(-2 * x))), "its density gives"),
        (lambda: from_cdf(lambda x: 0.9 * -np.expm1(-x)), "its cdf is 0.9 at its own quantile"),
        (lambda: from_pmf(lambda k: 0.3 + 0 * k, b=2), "masses sum to 0.9"),
        (lambda: from_pmf(lambda k: 0.6 + 0 * k, b=2), "not probabilities"),
    ],
)
def test_an_inconsistent_law_is_refused_by_what_is_wrong(build, reason):
    with pytest.raises(ga.NoMethodError, match=reason):
        build().value_at_risk(0.5)


def test_the_slope_of_a_cdf_states_its_error():
    x = np.r_[np.linspace(20, 36, 30)]
    assert_covers(*from_cdf(lambda x: 1 - np.exp(-x))._measured_density(x), np.exp(-x), 1e-9)
    x = np.linspace(0.2999, 0.3001, 8)
    assert_covers(*from_cdf(st.triang(0.3).cdf, b=1)._measured_density(x), st.triang(0.3).pdf(x), 0.1)


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
@pytest.mark.parametrize(("sigma", "k", "width"), [(3, 10, 1e-3), (4, 8, 200), (3, 12, math.inf), (8, 4, math.inf)])
def test_a_moment_that_lies_where_the_density_underflows(sigma, k, width):
    found, truth = as_law(st.lognorm(sigma)).moment(k), math.exp((sigma * k) ** 2 / 2)
    assert found.lower <= truth <= found.upper
    assert found.error <= width * truth


def test_a_tail_heavier_than_any_power_has_no_finite_mean():
    log_t = st.exp(st.make_distribution(st.t)(df=100) * 0.2)
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [log_t, st.expon()]))
    for figure in (law.mean, lambda: law.expected_shortfall(0.99)):
        with pytest.warns(ga.GridaggWarning, match="inf"):
            assert figure().upper == math.inf
