"""What the source papers compute beside VaR and ES."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.stats as st
import sympy

import gridagg as ga
from tests.cases import WINDSTORM

P, LN = ga.Portfolio, st.lognorm(1)
a, t, w = sympy.symbols("a t w")
theta = sympy.Symbol("theta", positive=True)
G2 = ga.GridCopula([[a, sympy.S.Half - a], [sympy.S.Half - a, a]])


def assert_holds(found, truth, width=1e-6):
    assert found.lower <= truth <= found.upper
    assert found.error <= width * abs(truth)


def test_pearsons_correlation():
    assert_holds(ga.pearson_correlation(P(ga.Gaussian(0.5), [LN, LN], [2, -1])), -math.expm1(0.5) / math.expm1(1))
    assert ga.pearson_correlation(ga.GridCopula.from_counts(WINDSTORM)) == sympy.Rational(111, 272)
    assert sympy.expand(ga.pearson_correlation(G2) - G2.spearman_rho()) == 0
    mixed = P(ga.Mixture([ga.Comonotone(3), ga.Independence(3)], [0.25, 0.75]), [ga.Exponential(1)] * 3)
    assert_holds(ga.pearson_correlation(mixed)[0, 2], 0.25)
    with pytest.raises(ga.InputError, match="variance"):
        ga.pearson_correlation(P(ga.Gumbel(2), [ga.Lomax(2), LN]))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_cover_under_a_multivariate_lomax_law(dim):
    """Its joint survival function is (1 + the sum of the x)**-3."""
    model, room = P(ga.Clayton("1/3", dim).survival(), [ga.Lomax(3)] * dim), 1 + 2 * dim
    assert_holds(ga.cover_loss(model, 2), dim * (2 / room**3 + 1 / (2 * room**2)))


def test_the_cover_under_a_gaussian_copula():
    def paid(z):
        return math.exp(z) * st.norm.pdf(z) * st.norm.sf((math.log(5) - 0.6 * z) / 0.8)

    truth = 2 * scipy.integrate.quad(paid, math.log(5), 20, epsabs=0, epsrel=1e-12)[0]
    assert_holds(ga.cover_loss(P(ga.Gaussian(0.6), [LN, LN]), 5), truth)


@pytest.mark.parametrize(
    "copula", [ga.Gumbel(2, 3), ga.Gumbel(2, 3).to_grid(3), ga.Comonotone(3), ga.Gumbel(2, 3).flip(0)]
)
@pytest.mark.parametrize("at_least", [1, 2, 3])
def test_the_cover_of_discrete_risks_against_all_outcomes(copula, at_least):
    values, levels = np.array([-1, 1, 4]), [0, 0.2, 0.7, 1]
    weights = np.array(copula.to_grid(levels).weights, dtype=float)
    losses = np.stack(np.meshgrid(values, 2 * values, values, indexing="ij"), axis=-1)
    passed = losses > [1, -1, 0]
    truth = (weights * (losses * passed).sum(axis=-1) * (passed.sum(axis=-1) >= at_least)).sum()
    model = P(copula, [ga.Discrete(values, np.diff(levels))] * 3, [1, 2, 1])
    assert ga.cover_loss(model, [1, -1, 0], at_least) == pytest.approx(truth, rel=1e-8, abs=1e-12)


def test_diversification_by_standard_deviation():
    found = ga.diversification(P(ga.Independence(), exposures=[3, -4]), 0.9)
    assert found.standard_deviation.ratio == sympy.Rational(7, 5)
    assert "1.4" in str(found)
    symbolic = ga.diversification(P(G2), 0.9)
    assert float(symbolic.standard_deviation.ratio.subs(a, sympy.Rational(1, 4))) == pytest.approx(math.sqrt(2))
    assert "Piecewise" in str(symbolic) + repr(symbolic)


@pytest.mark.parametrize("family", [ga.Clayton, ga.Gumbel, ga.Frank, ga.Joe])
@pytest.mark.parametrize("dim", [2, 4])
def test_the_kendall_function_as_a_formula(family, dim):
    formula = family(theta, dim).kendall_function(w)
    assert float(formula.subs({theta: 2.5, w: 0.3})) == pytest.approx(family(2.5, dim).kendall_function(0.3), rel=1e-10)


def test_the_kendall_function_is_the_textbooks():
    assert ga.Gumbel(theta).kendall_function(w) == w - w * sympy.log(w) / theta
    assert ga.Frank(a).kendall_function(w).subs(a, 0) == w - w * sympy.log(w)


@pytest.mark.parametrize(
    ("generator", "value"), [(t**-a - 1, 2), (sympy.log((1 - a * (1 - t)) / t), 0.5), ((1 - t) ** a, 2)]
)
def test_a_generator_with_a_parameter(generator, value, tmp_path):
    copula = ga.Archimedean(generator)
    numeric = copula.subs({a: value})
    for point in ([0.6, 0.7], [0.1, 0.2]):
        assert float(copula.cdf(point).subs(a, value)) == pytest.approx(numeric.cdf(point), abs=1e-12)
    assert float(copula.kendall_function(w).subs({a: value, w: 0.4})) == pytest.approx(numeric.kendall_function(0.4))
    assert float(copula.kendall_tau().subs(a, value)) == pytest.approx(numeric.kendall_tau())
    ga.save(copula, tmp_path / "model.toml")
    assert ga.load(tmp_path / "model.toml") == copula


def test_formulas_at_the_ends_of_their_ranges():
    assert [ga.Gumbel(value).kendall_function(0) for value in (theta, 2)] == [0, 0]
    assert ga.Frank(a).cdf(["1/4", "1/4"]).subs(a, 0) == sympy.Rational(1, 16)


def test_diversification_with_a_symbolic_exposure():
    found = ga.diversification(P(ga.Independence(), exposures=[1, theta]), 0.9)
    truth = ga.diversification(P(ga.Independence(), exposures=[1, 3]), 0.9)
    assert float(found.value_at_risk.ratio.subs(theta, 3)) == pytest.approx(float(truth.value_at_risk.ratio))
    assert float(found.entropy.subs(theta, 3)) == pytest.approx(truth.entropy)
    assert "theta" in str(found)


def test_franks_rank_correlations_at_independence():
    assert [formula.subs(a, 0) for formula in (ga.Frank(a).kendall_tau(), ga.Frank(a).spearman_rho())] == [0, 0]


@pytest.mark.parametrize("copula", [ga.Independence(), ga.Comonotone()])
def test_no_formula_for_a_correlation_that_does_not_exist(copula):
    for margins in ([ga.Lomax(2, theta), ga.Uniform()], [ga.Lomax(2), ga.Uniform(0, theta)]):
        with pytest.raises(ga.InputError, match="no Pearson correlation"):
            ga.pearson_correlation(P(copula, margins))


def test_the_cover_of_a_barely_finite_mean_gives_its_error():
    with pytest.warns(ga.GridaggWarning, match="cover"):
        found = ga.cover_loss(P(ga.Clayton("5/6").survival(), [ga.Lomax(1.2)] * 2), 2)
    assert_holds(found, 2 * (2 * 5**-1.2 + 5**-0.2 / 0.2), 0.01)


@pytest.mark.parametrize(
    ("copula", "values"),
    [(ga.Joe(a), [1, 2, 3]), (ga.MarshallOlkin(a, a), [0, 0.5, 1]), (ga.Gaussian(a), [-1, 0, 1]), (ga.Gumbel(a), [1])],
)
def test_measures_of_dependence_at_special_parameters(copula, values):
    formulas = [copula.kendall_tau(), *copula.tail_dependence()]
    for value in values:
        numeric = copula.subs({a: value})
        found = [float(sympy.S(formula).subs(a, sympy.Rational(value))) for formula in formulas]
        assert found == pytest.approx([numeric.kendall_tau(), *numeric.tail_dependence()], abs=1e-12)


def test_an_exposure_of_zero_adds_nothing_to_the_entropy():
    w = sympy.Symbol("w")
    entropy = ga.diversification(ga.Portfolio(ga.Independence(), exposures=[1, w]), 0.9).entropy
    assert (entropy.subs(w, 0), entropy.subs(w, -1)) == (0, sympy.log(2))
    assert str(ga.diversification(ga.Portfolio(ga.Independence(), exposures=[1, 0]), 0.9).entropy) == "0.0"
