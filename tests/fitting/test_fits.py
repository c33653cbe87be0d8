import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as some

import gridagg as ga
from gridagg.fitting.ranks import dominated
from tests.fitting.recovery import COPULAS, MARGINS, fit_simulated_margin, z_scores

DANISH = ["Building", "Contents", "Profits"]


@pytest.mark.parametrize("is_incomplete", [False, True])
@pytest.mark.parametrize("family", MARGINS)
@pytest.mark.slow
def test_margins_are_recovered_within_their_standard_errors(family, is_incomplete):
    scores = [
        z_scores(fit_simulated_margin(family, 4000, seed, is_incomplete), MARGINS[family][1]) for seed in range(40)
    ]
    # Three standard errors for 40 standard normals.
    assert np.abs(np.mean(scores, axis=0)).max() < 0.48
    assert np.std(scores) == pytest.approx(1, abs=0.34)


@pytest.mark.parametrize(
    ("family", "scipys"), [("gamma", st.gamma), ("weibull", st.weibull_min), ("lognormal", st.lognorm)]
)
def test_censored_fits_agree_with_scipy(family, scipys):
    values = np.minimum(st.gamma(2).rvs(300, random_state=1), 3)
    shape, _, scale = scipys.fit(st.CensoredData.right_censored(values, values >= 3), floc=0)
    assert list(ga.fit_margin(values, family, censored=3).parameters.values()) == pytest.approx(
        [shape, scale], rel=1e-3
    )


def test_zeros_become_an_atom_and_families_are_ranked():
    values = np.r_[np.zeros(500), st.lognorm(1).rvs(1500, random_state=2)]
    fit = ga.fit_margin(values)
    assert (fit.family, fit.model.mass(0.0), len(fit.candidates)) == ("lognormal", 0.25, 7)
    assert [c.aic for c in fit.candidates] == sorted(c.aic for c in fit.candidates)
    assert fit.aic == pytest.approx(6 - 2 * np.log(fit.model.pdf(values) + fit.model.mass(values)).sum())


def test_margin_tests_have_scipys_statistics_and_tell_right_from_wrong():
    values = st.lognorm(1).rvs(300, random_state=3)
    right, wrong = (ga.fit_margin(values, family) for family in ("lognormal", "gamma"))
    tests = right.goodness_of_fit(99)
    known = {"loc": 0, **right.parameters}
    for name, key in (("kolmogorov_smirnov", "ks"), ("anderson_darling", "ad")):
        expected = st.goodness_of_fit(st.lognorm, values, known_params=known, statistic=key, n_mc_samples=1).statistic
        assert tests[name].statistic == pytest.approx(expected)
        assert tests[name].p_value > 0.05
    assert wrong.goodness_of_fit(99)["anderson_darling"].p_value == 0.01


def test_p_values_allow_for_the_fitting():
    p_values = [
        fit_simulated_margin("pareto", 60, seed, True).goodness_of_fit(19, seed + 999)["anderson_darling"].p_value
        for seed in range(100)
    ]
    assert np.mean(p_values) == pytest.approx(0.525, abs=0.09)


@pytest.mark.parametrize(
    ("family", "method"), [(f, m) for f in COPULAS for m in ("likelihood", "tau") if "+" not in f or m != "tau"]
)
def test_copulas_are_recovered_within_their_standard_errors(family, method):
    copula, truth = COPULAS[family]
    assert (
        np.abs([z_scores(ga.fit_copula(copula.sample(1000, seed), family, method), truth) for seed in range(3)]).max()
        < 3.5
    )


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
def test_a_whole_matrix_is_recovered(family):
    matrix = np.array([[1, 0.6, -0.3], [0.6, 1, 0.4], [-0.3, 0.4, 1]])
    fit = ga.fit_copula(
        (ga.Gaussian(matrix) if family == "gaussian" else ga.StudentT(matrix, 3)).sample(2000, 4), family
    )
    assert (np.abs(fit.parameters["corr"] - matrix) <= 3.5 * fit.stderr["corr"]).all()


def test_the_true_copula_ranks_first_and_a_wrong_one_is_rejected():
    sample = ga.Clayton(2).flip(1).sample(400, 5)
    fit = ga.fit_copula(sample)
    # Joe's copula and the survival Clayton are all but the same.
    assert {c.family for c in fit.candidates[:2]} == {"flipped_survival_clayton", "flipped_joe"}
    assert "Above the best" in str(fit)
    assert fit.goodness_of_fit(39)["cramer_von_mises"].p_value > 0.05
    assert ga.fit_copula(sample, "frank").goodness_of_fit(39)["cramer_von_mises"].p_value == 1 / 40


@pytest.mark.parametrize("method", ["likelihood", "tau"])
def test_gumbel_on_negative_dependence_says_why(method):
    with pytest.warns(ga.GridaggWarning, match="boundary.*negative dependence"):
        assert ga.fit_copula(ga.Frank(-5).sample(300, 6), "gumbel", method).stderr == {"theta": np.inf}


def test_other_doubts():
    with pytest.warns(ga.GridaggWarning, match="Ties are heavy in X1"):
        ga.fit_copula(ga.Gumbel(2).sample(300, 7).round(1), "gumbel", "tau")
    with pytest.warns(ga.GridaggWarning, match="boundary"):
        ga.fit_margin(np.linspace(1, 2, 200), "lomax")


@given(some.integers(1, 70), some.integers(2, 3), some.integers(1, 50), some.integers(0, 99))
def test_dominance_counts_against_brute_force(size, dim, distinct, seed):
    ranks = np.random.default_rng(seed).integers(distinct, size=(size, dim))
    assert dominated(ranks).tolist() == (ranks[None] <= ranks[:, None]).all(axis=2).sum(axis=1).tolist()


def test_independence_tests():
    dependent, free = ga.Gumbel(1.6).sample(400, 8), ga.Independence().sample(400, 8)
    for n in (None, 4, 15):
        assert ga.independence_test(dependent, n, 99).p_value <= 0.01 < ga.independence_test(free, n, 99).p_value
    expected = st.chi2_contingency(400 * ga.fit_grid(free, 4).weights.astype(float))
    assert ga.independence_test(free, 4) == pytest.approx((expected.statistic, expected.pvalue))


def test_empirical_tail_dependence():
    copula = ga.Clayton(2)
    lower, upper = ga.empirical_tail_dependence(copula.sample(40_000, 9))
    assert lower.lower < 2**-0.5 < lower.upper
    assert upper.lower < copula.sf([0.995] * 2) / 0.005 < upper.upper


def test_cross_validation_finds_the_size_of_a_true_grid():
    assert ga.fit_grid(ga.Frank(9).to_grid(3).sample(6000, 10)).n == 3
    assert np.median([ga.fit_grid(ga.Independence().sample(1000, seed), "auto").n for seed in range(15)]) == 1
    assert ga.fit_grid(ga.Gaussian(0.9).sample(6000, 10)).n > 10


def test_the_thesis_on_the_danish_data(danish_path):
    fit = ga.fit_portfolio(ga.read_table(danish_path, DANISH), "pareto", "gumbel", truncation=1)
    assert fit.tree == ("Building", ("Contents", "Profits"))
    assert [fit.margins[name].size for name in DANISH] == [1455, 591, 92]
    assert [fit.parameters[name]["shape"] for name in DANISH] == pytest.approx([1.586970, 1.084865, 1.037909], abs=1e-6)
    assert [*fit._joins[0].others.values(), fit._joins[0].tau] == pytest.approx(
        [0.2110319, 0.2617219, 0.3280899], abs=1e-7
    )
    assert [(part.size, part.parameters["theta"]) for part in fit.copulas.values()] == [
        (85, pytest.approx(1.53412, abs=1e-5)),
        (330, pytest.approx(1.28205, abs=1e-5)),
    ]
    assert ga.Empirical(np.asarray(ga.read_table(danish_path, DANISH)).sum(axis=1)).value_at_risk(
        0.99
    ) == pytest.approx(26.21464, abs=1e-5)


def test_a_tree_is_recovered_and_any_part_may_be_fixed():
    inner = ga.Portfolio(ga.Clayton(4), {"b": st.gamma(2), "c": st.lognorm(0.5)})
    run = ga.simulate(ga.Portfolio(ga.Frank(2), {"a": ga.Lomax(3), "b+c": inner}), 1500, 11)
    frame = pd.DataFrame(run.scenarios, columns=run.names)
    fit = ga.fit_portfolio(
        frame, {"a": ga.Lomax(3), "b": ["gamma", "lomax"], "c": "histogram"}, {"c+b": ["gumbel", "clayton"]}
    )
    assert fit.tree == ("a", ("b", "c"))
    assert (fit.model.margins[0], fit.margins["b"].family, fit.copulas["b+c"].family) == (
        ga.Lomax(3),
        "gamma",
        "clayton",
    )
    assert ga.fit_portfolio(frame, "uniform", ga.Joe(2), tree=(("c", "a"), "b")).model.names == ("a+c", "b")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ga.fit_margin([1, 2, -3, 4]), "there is a -3"),
        (lambda: ga.fit_margin([1, 1, 2]), "three different"),
        (lambda: ga.fit_margin([1, 2, 3], "lognorml"), "Did you mean 'lognormal'"),
        (lambda: ga.fit_copula([[1, 1], [1, 2], [1, 3]]), "'X1' must have"),
        (lambda: ga.fit_copula(np.eye(4), "gumble"), "Did you mean 'gumbel'"),
        (lambda: ga.fit_portfolio({"a": [1, 2, 3], "b": [2, 1, 3]}, tree=("a", "a")), "each of these columns once"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ga.InputError, match=message):
        build()
