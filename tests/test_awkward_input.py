"""Input that is easy to misread: labels, masks, levels on an atom, and sizes at the edge of floats."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
import sympy

import gridagg as ga

MARGINS = {"a": ga.Exponential(1), "b": ga.Lomax(3), "c": ga.Uniform()}
BACKWARD = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], index=list("cba"), columns=list("cba"))


def test_a_series_is_matched_by_name():
    amounts = {"c": 3, "b": 2, "a": 1}
    model = ga.Portfolio(ga.Gumbel(2, 3), pd.Series(MARGINS), pd.Series(amounts))
    assert model == ga.Portfolio(ga.Gumbel(2, 3), MARGINS, [1, 2, 3])
    retentions = {"c": 0.5, "b": 1, "a": 2}
    assert ga.exceedance_probability(model, pd.Series(retentions)) == ga.exceedance_probability(model, [2, 1, 0.5])


@pytest.mark.parametrize(
    "build",
    [
        lambda: ga.Portfolio(ga.Gaussian(BACKWARD), MARGINS),
        lambda: ga.Portfolio(ga.Gaussian.from_spearman(BACKWARD), MARGINS),
        lambda: ga.Portfolio(ga.StudentT.from_tau(BACKWARD, df=3), MARGINS),
        lambda: ga.GridFamily(2, 3, MARGINS, spearman=BACKWARD),
        lambda: ga.variance_covariance(pd.Series({"a": 1, "b": 2, "c": 3}), BACKWARD),
    ],
)
def test_a_matrix_in_another_order_is_refused(build):
    with pytest.raises(ga.InputError, match="c, b, a"):
        build()


@pytest.mark.parametrize("function", [ga.Empirical, ga.fit_margin, ga.Lomax(2).cdf])
def test_a_masked_value_is_refused(function):
    with pytest.raises(ga.InputError, match="NaN"):
        function(np.ma.masked_greater([1.0, 2, 3, 999], 100))


@pytest.mark.parametrize(("level", "worst", "best"), [(0.9, 1, 0), (0.8, 0, 0), (0.95, 2, 1)])
def test_bounds_over_all_copulas_take_the_lower_quantile(level, worst, best):
    assert ga.rearrangement_bounds([st.bernoulli(0.1)] * 2, level) == pytest.approx((worst, best))


@pytest.mark.parametrize(("shape", "dim"), [(0.01, 2), (0.0132, 3)])
def test_a_quantile_beyond_floats_is_refused(shape, dim):
    with pytest.raises(ga.NoMethodError, match="too large"):
        ga.aggregate(ga.Portfolio(ga.Independence(dim), [ga.Pareto(shape)] * dim)).value_at_risk(0.9999)


def test_an_exact_law_beyond_floats_refuses_only_floats():
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [ga.Uniform(0, 10**308)] * 2))
    assert law.value_at_risk(0.5) == 10**308
    with pytest.raises(ga.InputError, match="largest float"):
        law.ppf(0.9)


def test_independent_variances_add():
    law = ga.aggregate(ga.Portfolio(ga.Independence(3), [ga.Lomax(2.1)] * 3))
    assert law.var() == pytest.approx(3 * st.lomax(2.1).var(), rel=1e-12)


@pytest.mark.parametrize("copula", [ga.Independence(), ga.Comonotone(), ga.Countermonotone()])
def test_closed_forms_can_be_pickled(copula):
    law = ga.aggregate(ga.Portfolio(copula, [ga.Lomax(2)] * 2), "symbolic")
    assert pickle.loads(pickle.dumps(law)).expected_shortfall(0.9) == law.expected_shortfall(0.9)


def test_nearly_equal_rates_have_a_closed_form():
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [ga.Exponential(1), ga.Exponential("1.0000000001")]), "symbolic")
    assert float(law.value_at_risk(0.99)) == pytest.approx(st.gamma(2).ppf(0.99), rel=1e-9)


def test_a_gamma_fit_to_widely_spread_losses():
    values = np.random.default_rng(2).lognormal(0, 12, 500)
    assert ga.fit_margin(values, "gamma").parameters["a"] == pytest.approx(st.gamma.fit(values, floc=0)[0], rel=1e-5)


def test_a_total_of_nothing_is_printed(run):
    ga.save(ga.Portfolio(ga.Gumbel(2), [ga.Exponential(1)] * 2, [0, 0]), "zero.toml")
    assert run("aggregate", "zero.toml", "--grid", 3).code == 0


def test_one_risks_column_is_not_taken_for_the_totals():
    with pytest.raises(ga.InputError, match="one of the risks"):
        ga.validate(ga.example("windstorm"), {"Flooding": [0.1, 0.5]})


@pytest.mark.parametrize("shape", [1e4, 1e10, 1e16])
def test_a_gamma_fit_to_tightly_packed_losses(shape):
    values = 1e6 * (1 + np.random.default_rng(0).normal(size=200) / np.sqrt(shape))
    fit = ga.fit_margin(values, "gamma")
    assert fit.aic == pytest.approx(ga.fit_margin(values, "lognormal").aic, abs=30 / np.sqrt(shape) + 1e-3)
    assert fit.stderr["a"] / fit.parameters["a"] == pytest.approx(np.sqrt(2 / 200), rel=0.01)


@pytest.mark.parametrize("search", [ga.worst_var, ga.best_var, ga.worst_es, ga.best_es])
@pytest.mark.parametrize(
    ("margin", "twin"),
    [
        (st.binom(3, 0.5), ga.Discrete(range(4), ["1/8", "3/8", "3/8", "1/8"])),
        (ga.Empirical(np.arange(320.0)), ga.Discrete(range(320), ["1/320"] * 320)),
    ],
    ids=["binomial", "empirical"],
)
def test_bounds_with_discrete_margins_that_are_not_exact(search, margin, twin):
    found, exact = (search(ga.GridFamily(2, margins=[law, ga.Uniform()]), 0.5) for law in (margin, twin))
    assert found.value.lower <= exact.value <= found.value.upper < found.value.lower + 1e-5
    assert found.certificate.verify()


def test_copulas_at_extreme_parameters():
    assert ga.Clayton(1e-8).tail_dependence() == (0, 0)
    assert ga.Frank(1e-30).pdf([0, 0.3]) == pytest.approx(1)
    with pytest.raises(ga.InputError, match="rationalize"):
        ga.Clayton(10**6).to_grid(3, exact=True)


def test_a_symbolic_root_can_be_lambdified():
    theta = sympy.Symbol("theta", positive=True)
    formula = ga.aggregate(ga.Clayton(theta, dim=3).to_grid(2, exact=True)).value_at_risk(0.7)
    expected = [float(ga.aggregate(ga.Clayton(value, dim=3).to_grid(2)).value_at_risk(0.7)) for value in (1, 2)]
    assert sympy.lambdify(theta, formula)(np.array([1.0, 2.0])) == pytest.approx(expected)


def test_a_derivation_refuses_a_weight_called_x():
    x, half = sympy.Symbol("x"), sympy.Rational(1, 2)
    with pytest.raises(ga.InputError, match="Rename"):
        ga.explain(ga.GridCopula([[x, half - x], [half - x, x]]), 0.9)


def test_whole_numbers_that_floats_would_tie_are_refused():
    with pytest.raises(ga.InputError, match="apart"):
        ga.fit_grid(np.array([[10**17 + 1, 1], [10**17, 2]]), 2)
