"""Published and independently computed values for continuous copulas, trees and many risks."""

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from tests.aggregation.sweep.case import disguised
from tests.cases import WINDSTORM, lognormal

AEP = ga.Portfolio(ga.Clayton(1.2), [ga.Lomax(0.9), ga.Lomax(1.8)])


def figures(law, *levels):
    return [measure(level) for level in levels for measure in (law.value_at_risk, law.expected_shortfall)]


def test_the_aep_case():
    law = ga.aggregate(AEP, rtol=1e-12)
    expected = [0.31583504136340928, 0.98369039891289996, 0.99974871922825580, 0.99999601890790526]
    np.testing.assert_allclose(law.cdf([1, 100, 1e4, 1e6]), expected, rtol=1e-13)
    var = law.value_at_risk(0.995)
    assert var.lower <= 363.705572284444 <= var.upper
    assert var.error < 1e-12 * var
    assert law.expected_shortfall(0.995) == law.mean() == np.inf


def test_a_copula_is_not_swapped_for_its_grid():
    assert ga.aggregate(ga.Clayton(2), rtol=1e-12).value_at_risk(0.99) == pytest.approx(1.913696124513855, rel=1e-13)


def test_windstorm_with_lomax_margins():
    law = ga.aggregate(ga.Portfolio(ga.GridCopula.from_counts(WINDSTORM), [ga.Lomax(2)] * 2), rtol=1e-12)
    found = figures(law, 0.9, 0.99, 0.995)
    assert found[::2] == pytest.approx([4.4385102404845496, 14.799937031909633, 20.761715616913617], rel=1e-13)
    assert found[1::2] == pytest.approx([9.2301215801, 29.048899144, 40.821808763], rel=2e-11)


@pytest.mark.parametrize(
    ("copula", "extra", "expected"),
    [
        (ga.Gumbel(2, 4), [], ["10.438381", "15.70643", "18.504195", "25.64987"]),
        (ga.Frank(5.75, 4), [], ["10.203783", "13.0614", "14.750734", "17.6860"]),
        (ga.Gumbel(2, 5), [lognormal(2, 2)], ["14.790761", "21.5985", "25.267523", "34.2735"]),
    ],
)
def test_wu_valdez_and_sherris(copula, extra, expected):
    assert_digits(
        figures(ga.aggregate(ga.Portfolio(copula, [lognormal()] * 4 + extra), rtol=1e-8), 0.95, 0.99), expected
    )


def test_the_fifth_line_by_a_third_method():
    """Gumbel(2) has the frailty 1 / (2 Z^2). Given Z, convolve plainly; then extrapolate in the step."""
    point = ga.aggregate(ga.Portfolio(ga.Gumbel(2, 5), [lognormal()] * 4 + [lognormal(2, 2)]), rtol=1e-9).ppf(0.99)
    logs = np.arange(-16, 2.5, 0.06)
    weights, values = 0.12 * np.exp(logs) * st.norm.pdf(np.exp(logs)), []
    for count in (1500, 3000):
        edges = (np.arange(count + 1) + 0.5) * point / (count + 0.5)
        old, new = (
            np.diff(np.exp(-np.outer(np.exp(-2 * logs) / 2, m.logcdf(edges) ** 2)), prepend=0)
            for m in (lognormal(), lognormal(2, 2))
        )
        masses = np.fft.irfft(np.fft.rfft(old, 16384) ** 4 * np.fft.rfft(new, 16384))
        values.append(weights @ masses[:, : count + 1].sum(axis=1))
    # A change of 1e-6 in the point moves the cdf by 1.2e-9.
    assert values[1] + (values[1] - values[0]) / 3 == pytest.approx(0.99, abs=2e-11)


def assert_digits(found, expected):
    """Each figure is within one unit of the last digit given."""
    for figure, text in zip(found, expected, strict=True):
        assert figure == pytest.approx(float(text), abs=10.0 ** -len(text.split(".")[1]))


def test_the_danish_tree():
    law = ga.aggregate(ga.example("danish"), rtol=1e-9)
    assert_digits(law.cdf([40, 100]), ["0.9505391", "0.9825607"])
    assert_digits(
        figures(law, 0.9, 0.99, 0.995), ["22.143553", "362.5490", "165.23745", "3190.903", "311.53141", "6159.507"]
    )
    assert law.nodes["Contents+Profits"].value_at_risk(0.9) == ga.aggregate(
        ga.example("danish").margins[1], rtol=1e-9
    ).value_at_risk(0.9)


def test_the_australian_tree():
    found = figures(ga.aggregate(ga.example("australian-gross")), 0.9, 0.95, 0.99)
    assert_digits(found, ["0.881007", "1.2554", "1.018963", "1.5722", "1.609302", "3.0695"])


def test_the_bracket_narrows_through_a_tree():
    widths = []
    for rtol in (1e-2, 1e-3):
        var, es = figures(ga.aggregate(ga.example("danish"), "bracket", rtol), 0.99)
        assert var.lower <= 165.23745 <= var.upper
        assert es.lower <= 3190.903 <= es.upper
        assert var.kind == es.kind == "bound"
        widths.append(var.error / var)
    assert widths[1] <= 1e-3 < widths[0] <= 1e-2


@pytest.mark.slow
def test_three_risks_under_copulas_with_no_factor():
    matrix = np.array([[1, 0.6, -0.3], [0.6, 1, 0.4], [-0.3, 0.4, 1]])
    var = ga.aggregate(ga.Portfolio(ga.Gaussian(matrix), [disguised(st.norm())] * 3), rtol=1e-4).value_at_risk(0.99)
    assert var.lower <= st.norm.ppf(0.99) * np.sqrt(matrix.sum()) <= var.upper
    nested, plain = ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(2), None]), ga.Gumbel(2, 3)
    found, expected = (
        figures(ga.aggregate(ga.Portfolio(c, [ga.Lomax(3)] * 3), rtol=1e-4), 0.9) for c in (nested, plain)
    )
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_singular_copula_of_three_risks():
    shocks = ga.MarshallOlkin.from_shocks({(0,): 1, (1, 2): 1})
    var = ga.aggregate(
        ga.Portfolio(shocks, [ga.Exponential(1), ga.Exponential(2), ga.Exponential(2)]), rtol=0.05
    ).value_at_risk(0.9)
    assert var.lower <= st.gamma(2).ppf(0.9) <= var.upper


def test_a_hundred_risks_and_a_mixture():
    mixture = ga.Mixture([ga.Independence(100), ga.Comonotone(100)], [0.9, 0.1])
    law = ga.aggregate(ga.Portfolio(mixture, [ga.Exponential(1)] * 100))
    assert law.sf(130.0) == pytest.approx(0.9 * st.gamma(100).sf(130) + 0.1 * np.exp(-1.3), rel=1e-6)


def test_normal_margins_under_a_gaussian_copula_are_normal():
    law = ga.aggregate(ga.variance_covariance([1, 2], [[4, 1], [1, 9]], exposures=[1, -1]))
    assert law.method == "normal law"
    assert law.expected_shortfall(0.99) == pytest.approx(
        -1 + 11**0.5 * st.norm.pdf(st.norm.ppf(0.99)) / 0.01, rel=1e-13
    )


def test_the_rest_of_the_law_contract():
    law, exact = ga.aggregate(ga.Portfolio(ga.Independence(), [st.gamma(1.5), st.gamma(2)])), st.gamma(3.5)
    x, u = np.linspace(0.01, 20, 1000), np.linspace(0.001, 0.999, 50)
    np.testing.assert_allclose(law.sf(x), exact.sf(x), rtol=1e-6)
    np.testing.assert_allclose(law.pdf(x), exact.pdf(x), rtol=1e-4)
    np.testing.assert_allclose(law.ppf(u), exact.ppf(u), rtol=1e-6)
    assert law.isf(1e-15) == pytest.approx(exact.isf(1e-15), rel=1e-6)
    for found, truth in (
        (law.var(), 3.5),
        (law.moment(3), exact.moment(3)),
        (law.stop_loss(4), exact.expect(lambda x: x - 4, lb=4)),
    ):
        assert found.lower <= truth <= found.upper
    assert st.kstest(law.sample(2000, rng=1), exact.cdf).pvalue > 0.01


def test_a_missed_tolerance_is_a_warning_with_the_interval():
    law = ga.aggregate(AEP, rtol=1e-15)
    with pytest.warns(ga.GridaggWarning, match=r"lies in \[363\.70557228"):
        law.value_at_risk(0.995)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: ga.aggregate(ga.NestedArchimedean(ga.Gumbel(2), [ga.Gumbel(3), ga.Gumbel(4)]), "bracket"),
            "no guarantee",
        ),
        (lambda: ga.Portfolio(ga.Gumbel(2), [ga.Lomax(2)] * 3), "3 margins"),
        (lambda: ga.Portfolio(ga.Gumbel(2), [st.lognorm(-1), st.norm()]), "invalid parameters"),
        (lambda: ga.Portfolio(ga.Gumbel(2), [st.Normal(sigma=-1), st.norm()]), "invalid parameters"),
        (lambda: ga.Portfolio(ga.Gumbel(2), [st.lognorm, st.norm()]), "without its parameters"),
        (lambda: ga.aggregate(AEP, "exact"), "Uniform, Histogram or Discrete"),
        (lambda: ga.aggregate(AEP, "braket"), "Did you mean 'bracket'"),
        (lambda: ga.aggregate(AEP, rtol=0), "rtol"),
        (
            lambda: ga.aggregate(ga.Portfolio(ga.Comonotone(), [ga.Lomax(1)] * 2, [1, -1])).expected_shortfall(0.9),
            "cancel",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ga.InputError, match=message):
        build()


def test_diversification_of_the_australian_lines():
    found = ga.diversification(ga.example("australian-gross"), 0.9)
    assert found.entropy == pytest.approx(st.entropy([0.26, 0.12, 0.33, 0.13, 0.16]))
    house = st.fisk(4.76266, scale=0.52243).ppf(0.9)
    assert found.value_at_risk.standalone["House"] == pytest.approx(house)
    assert found.value_at_risk.weighted_sum == pytest.approx(0.9603, abs=0.002)
    assert found.value_at_risk.ratio == pytest.approx(1.09, abs=0.005)


@pytest.mark.parametrize(
    "copula",
    [ga.Gumbel(2, 3), ga.Clayton(-0.3, 3), ga.Independence(3), ga.Comonotone(3).flip(0), ga.Frank(4, 3).to_grid(4)],
)
def test_exceedances_against_inclusion_and_exclusion(copula):
    portfolio, u = ga.Portfolio(copula, [ga.Exponential(1)] * 3), -np.expm1(-np.array([1, 2, 0.5]))
    pairs = sum(copula.sf(np.where(np.arange(3) == k, 0, u)) for k in range(3))
    for count, expected in ((1, 1 - copula.cdf(u)), (2, pairs - 2 * copula.sf(u)), (3, copula.sf(u))):
        assert ga.exceedance_probability(portfolio, [1, 2, 0.5], count) == pytest.approx(expected, abs=1e-11)


def test_a_tight_tolerance_does_not_spoil_a_density_at_a_jump_of_the_integrand():
    model, product = ga.Portfolio(ga.Countermonotone(), [ga.Lomax(2)] * 2), 50**0.5 - 1
    truth = 28 / 50**0.5 / product**3 / (1 - 4 / product**2) ** 0.5
    assert ga.aggregate(model, "symbolic").pdf(5.0) == pytest.approx(truth, rel=1e-9)
