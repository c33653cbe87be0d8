"""Spliced margins, limits, ties, weights and the verdict."""

import numpy as np
import pytest
import scipy
import scipy.stats as st

import gridagg as ga
from tests.fitting import tails


def test_the_danish_totals_have_the_published_tail(danish_path):
    """McNeil (1997) fits the 109 losses above 10."""
    fit = ga.fit_margin(ga.read_table(danish_path)["Total"], "spliced", threshold=10)
    assert (fit.parameters["shape"], fit.parameters["scale"]) == pytest.approx((0.49698, 6.9755), rel=1e-4)
    assert fit.model.sf(10) == pytest.approx(109 / 2167)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.6])
def test_the_tail_is_scipys_and_survives_a_model_file(shape, tmp_path):
    values = st.genpareto(shape).rvs(3000, random_state=1) - 1
    fit = ga.fit_margin(values, "spliced", threshold=0.2)
    own, _, scale = st.genpareto.fit(values[values > 0.2] - 0.2, floc=0)
    assert (fit.parameters["shape"], fit.parameters["scale"]) == pytest.approx((own, scale), abs=2e-4)
    tail = st.genpareto(fit.parameters["shape"], 0.2, fit.parameters["scale"])
    var = tail.isf(0.001 / (values > 0.2).mean())
    ga.save(fit.model, tmp_path / "m.toml")
    for law in (fit.model, ga.load(tmp_path / "m.toml")):
        assert law.value_at_risk(0.999) == pytest.approx(var, rel=1e-12)
        assert law.expected_shortfall(0.999) == pytest.approx(tail.expect(lb=var, conditional=True), rel=1e-6)


@pytest.mark.parametrize("name", ["light: two gammas", "light: bounded Pareto"])
def test_the_tail_overrules_aic(name):
    by_aic, automatic = (tails.log_errors(tails.LAWS[name], family, 2000, 0) for family in (tails.BY_AIC_ALONE, None))
    assert (np.abs(automatic) < np.minimum(np.abs(by_aic) / 2, 0.3)).all()


@pytest.mark.slow
def test_the_danish_data_with_no_options(danish_path):
    verdict = ga.fit_portfolio(ga.read_table(danish_path)).verdict([0.99])
    var, es = (row.model for row in verdict.comparisons)
    assert (verdict.passed, 23 < var < 31, 48 < es < 90) == (True, True, True)


def test_a_pile_at_a_limit_caps_the_model():
    losses = np.minimum(ga.Lomax(1.5, 3e5).sample(1000, rng=0).reshape(-1, 2), 1e6)
    with pytest.warns(ga.GridaggWarning, match="1,000,000, which looks like a limit"):
        model = ga.fit_portfolio(losses, copulas="independence").model
    assert ga.aggregate(model).support()[1] == 2e6


def test_a_correlation_behind_two_thirds_of_zeros():
    fits = [ga.fit_copula((ga.Gaussian(0.6).sample(1500, seed) - 2 / 3).clip(min=0), "gaussian") for seed in range(12)]
    found, errors = np.transpose([(fit.parameters["corr"], fit.stderr["corr"]) for fit in fits])
    assert abs(found.mean() - 0.6) < 2 * errors.mean() / 12**0.5
    assert 0.6 < found.std(ddof=1) / errors.mean() < 1.5
    assert errors.mean() < 0.035


def test_the_t_likelihood_is_maximised_in_three_dimensions():
    rows = ga.StudentT([[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]], 3).sample(300, 0)
    ranks = st.rankdata(rows, axis=0) / 301

    def misfit(point):
        x, matrix = st.t(point[3]).ppf(ranks), scipy.spatial.distance.squareform(point[:3]) + np.eye(3)
        return st.t(point[3]).logpdf(x).sum() - st.multivariate_t(shape=matrix, df=point[3]).logpdf(x).sum()

    best = scipy.optimize.minimize(misfit, [0.6, -0.2, 0.3, 3], method="Nelder-Mead")
    assert ga.fit_copula(rows, "student_t").log_likelihood == pytest.approx(-best.fun, abs=1e-4)


def test_weights_are_repeats_or_relative():
    rng = np.random.default_rng(3)
    values, counts = rng.lognormal(size=400), rng.integers(0, 4, 400)
    centre = np.average(np.log(values), weights=counts)
    for weights in (counts, counts / 7):
        fit = ga.fit_margin(values, "lognormal", weights=weights)
        assert fit.parameters["scale"] == pytest.approx(np.exp(centre), rel=1e-6)


def test_the_verdict_weighs_the_datas_own_figures():
    fit = ga.fit_portfolio({"A": [1, 2, 4, 8]}, ga.Exponential(1), weights=[0.45, 0.4, 0.11, 0.04])
    assert [row.data for row in fit.verdict([0.9]).comparisons] == pytest.approx([4, 5.6], rel=1e-12)


def test_a_table_of_shares_fits_like_its_counts():
    rows, counts = np.unique(st.poisson(0.5).ppf(ga.Gumbel(2).sample(5000, 0)), axis=0, return_counts=True)
    first, second = (ga.fit_copula(rows, "gumbel", weights=own).parameters for own in (counts, counts / 5000))
    assert first == pytest.approx(second, rel=2e-3)
    with pytest.raises(ga.InputError, match="limit is 2,000,000"):
        ga.fit_copula(rows, "gumbel", weights=counts * 1000)


def test_the_verdicts_range_is_that_of_samples_and_sees_a_wrong_tail():
    rows = ga.Lomax(1.5).sample(1000, rng=0).reshape(-1, 2)
    verdict = ga.fit_portfolio(rows, ga.Exponential(1), ga.Independence()).verdict([0.99])
    samples = np.sort(np.random.default_rng(0).gamma(2, size=(4000, 500)))
    for row, figures in zip(verdict.comparisons, (samples[:, -6], samples[:, -5:].mean(axis=1)), strict=True):
        assert row.samples == pytest.approx(np.quantile(figures, [0.025, 0.975]), rel=0.03)
    assert not verdict.passed
    assert "OUTSIDE" in verdict.text


@pytest.mark.slow
def test_the_bootstrap_gives_the_uncertainty_of_var():
    """A lognormal's fitted quantile has the variance (1 + z**2 / 2) / n in its logarithm."""
    fit = ga.fit_portfolio({"A": ga.LogNormal(0, 1).sample(400, rng=0)}, "lognormal")
    row = fit.verdict([0.99], bootstrap=99).comparisons[0]
    width = 2 * 1.96 * np.sqrt((1 + st.norm.ppf(0.99) ** 2 / 2) / 400)
    assert row.uncertainty[0] < row.model < row.uncertainty[1]
    assert np.log(row.uncertainty[1] / row.uncertainty[0]) == pytest.approx(width, rel=0.25)


@pytest.mark.slow
def test_a_fit_passes_validation_against_its_own_array():
    rows = -np.log1p(-ga.Gaussian([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]]).sample(1000, 0)) * [1, 5, 2]
    fit = ga.fit_portfolio(rows, "gamma", "gaussian")
    assert fit.tree == (("X1", "X3"), "X2")
    assert ga.validate(fit.model, rows).passed
    assert not ga.validate(fit.model, rows[:, ::-1]).passed
    rows = np.random.default_rng(0).lognormal(size=(2000, 2))
    assert ga.validate(ga.fit_portfolio(rows, grid=4).model, rows).passed


def test_series_are_paired_by_their_index():
    x = pytest.importorskip("pandas").Series(np.random.default_rng(0).random(50))
    assert ga.fit_grid({"x": x, "y": 2 * x[::-1]}, 2) == ga.fit_grid({"x": x, "y": x}, 2)
    with pytest.raises(ga.InputError, match="different indexes"):
        ga.fit_copula({"x": x[1:], "y": x[:-1]})


def test_a_column_may_be_named_like_a_node():
    u = ga.Gaussian([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]).sample(100, 0)
    fit = ga.fit_portfolio(dict(zip(["A", "B", "A+B"], u.T, strict=True)), "uniform", "gaussian")
    assert fit.tree == (("A", "B"), "A+B")
    assert len(fit.model.leaves()) == 3


def test_a_truncation_at_zero_has_no_verdict():
    losses = np.r_[np.zeros(800), ga.LogNormal(0, 1).sample(200, rng=0)]
    assert "no verdict" in ga.fit_portfolio({"A": losses}, "lognormal", truncation=0).verdict([0.99]).text


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_body_resolves_the_levels_below_a_high_threshold(is_weighted):
    u, truth = (np.arange(20_000) + 0.5) / 20_000, ga.Lomax(2)
    power, options = (3, {"weights": u**2}) if is_weighted else (1, {"threshold": 30})
    model = ga.fit_margin(st.lomax(2).isf(u**power), "spliced", **options).model
    for level in (0.95, 0.99, 0.995):
        assert model.value_at_risk(level) == pytest.approx(float(truth.value_at_risk(level)), rel=0.02)
        assert model.expected_shortfall(level) == pytest.approx(float(truth.expected_shortfall(level)), rel=0.03)


def test_a_limit_that_few_of_many_losses_reach_caps_the_model():
    losses = np.minimum(ga.Lomax(1.2, 1e4).sample(10_000, rng=0), 2.5e6)
    assert 5 <= (losses == 2.5e6).sum() < 20
    with pytest.warns(ga.GridaggWarning, match="2,500,000, which looks like a limit"):
        assert ga.fit_margin(losses).model.support()[1] == 2.5e6


@pytest.mark.parametrize("is_joint", [False, True])
def test_one_row_may_hold_the_chance_of_no_loss(is_joint):
    u = ga.Gaussian(0.6).sample(1000, 0)
    losses = u * (np.arange(1000) < 300)[:, None] if is_joint else (u - 2 / 3).clip(min=0)
    rows, counts = np.unique(losses, axis=0, return_counts=True)
    whole, merged = (
        ga.fit_copula(data, ["independence", "gaussian"], weights=weights)
        for data, weights in ((losses, None), (rows, counts / 1000))
    )
    assert merged.parameters == pytest.approx(whole.parameters, rel=0.01)
    assert merged.stderr == pytest.approx(whole.stderr, rel=0.1)


@pytest.mark.parametrize("family", ["lognormal", "spliced"])
def test_an_open_claim_with_nothing_paid_is_no_zero(family):
    closed = np.r_[np.zeros(20), st.lognorm(1).rvs(180, random_state=0)]
    fit = ga.fit_margin(np.r_[closed, np.zeros(100)], family, censored=np.arange(300) >= 200)
    assert fit.parameters == ga.fit_margin(closed, family).parameters


def test_a_low_censored_loss_does_not_set_paretos_minimum():
    values = 1000 * st.pareto(2).rvs(300, random_state=0)
    fit, plain = ga.fit_margin(np.r_[values, 5], censored=np.arange(301) == 300), ga.fit_margin(values, "pareto")
    assert (fit.parameters, fit.stderr) == (pytest.approx(plain.parameters), pytest.approx(plain.stderr))
    assert fit.aic == pytest.approx(plain.aic)
    assert fit.goodness_of_fit(19)["anderson_darling"].p_value > 0.05


@pytest.mark.parametrize("usual_limit", [2, 1e9])
def test_the_error_of_the_tails_mass_is_greenwoods(usual_limit):
    values, limits = st.lognorm(1).rvs((2, 2000), random_state=0) * [[1], [usual_limit]]
    seen, flags = np.minimum(values, limits), values > limits
    fit = ga.fit_margin(seen, "spliced", censored=flags, threshold=3)
    ends = st.ecdf(st.CensoredData.right_censored(seen, flags | (seen > 4))).sf
    low, high = (end.evaluate(3) for end in ends.confidence_interval())
    assert fit.stderr["tail_mass"] == pytest.approx((high - low) / 2 / 1.96, rel=1e-4)


def test_rounding_does_not_thin_the_tail():
    values = st.lomax(3, scale=4).ppf((np.arange(4000) + 0.5) / 4000)
    fit = ga.fit_margin(values.round(), "spliced")
    assert fit.parameters["threshold"] % 1 == 0.5
    assert fit.parameters["shape"] == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.parametrize("margin", ["histogram", "empirical"])
@pytest.mark.parametrize("truncation", [None, 100])
def test_rare_large_scenarios_keep_their_part_in_a_weighted_margin(margin, truncation):
    places = (np.arange(2000) + 0.5) / 2000
    values, weights = places ** (-3 / 1.3), places**2
    fit = ga.fit_portfolio({"a": values}, margin, weights=weights, truncation=truncation)
    kept = values > (truncation or 0)
    shares = np.diff(np.minimum(np.cumsum(weights[kept]) / weights[kept].sum(), 0.01), prepend=0)
    assert float(fit.model.margins[0].expected_shortfall(0.99)) == pytest.approx(
        shares @ values[kept] / 0.01, rel=0.005
    )


def test_censoring_at_several_limits_is_said_to_weaken_the_copula():
    a, b = st.lognorm(1).ppf(ga.Gaussian(0.7).sample(300, rng=0)).T
    limits = np.resize([1, 3, 50], 300)
    data, flags = {"a": np.minimum(a, limits), "b": b}, {"a": a > limits}
    with pytest.warns(ga.GridaggWarning, match="a: .* censored below known ones"):
        ga.fit_portfolio(data, "lognormal", "gaussian", censored=flags)
    assert not ga.fit_portfolio(data, "lognormal", ga.Gaussian(0.7), censored=flags).doubts


@pytest.mark.parametrize("small_weight", [0.1, 5000.5])
def test_truncated_rows_do_not_set_the_effective_number(small_weight):
    rows = st.pareto(2).ppf(ga.Gumbel(2).sample(2000, rng=0))
    is_large = (rows > 2).any(axis=1)
    plain, weighted = (
        ga.fit_portfolio(rows, "pareto", ["independence", "gumbel"], truncation=2, weights=weights)
        for weights in (None, np.where(is_large, 1, small_weight))
    )
    for name, errors in plain.stderr.items():
        assert weighted.stderr[name] == pytest.approx(errors, rel=1e-3)
    assert weighted.aic == pytest.approx(plain.aic)


def test_a_densely_sampled_tail_counts_in_full():
    rng = np.random.default_rng(0)
    small, large = rng.gamma(2, 2000, 500), 3e4 * (1 + rng.pareto(1.8, 2000))
    values, weights = np.r_[small, large], np.r_[np.full(500, 400.5), np.ones(2000)]
    plain, weighted = (ga.fit_margin(values, threshold=3e4, weights=own) for own in (None, weights))
    assert weighted.stderr["shape"] == pytest.approx(plain.stderr["shape"], rel=1e-3)
    share = weighted.parameters["tail_mass"]
    assert weighted.stderr["tail_mass"] == pytest.approx(share * (1 - share) * (1 / 500 + 1 / 2000) ** 0.5)
    chosen = ga.fit_margin(values, weights=weights).model
    assert float(chosen.expected_shortfall(0.999)) == pytest.approx(np.sort(large)[-202:].mean(), rel=0.2)


@pytest.mark.parametrize("light_rows", [1, 100])
def test_the_chance_of_no_loss_may_stand_beside_other_rows_of_zeros(light_rows):
    events = st.lognorm(1).ppf(ga.Gaussian(0.6).sample(300, rng=0))
    rows, counts = np.r_[events, np.zeros((light_rows + 1, 2))], np.r_[np.ones(300 + light_rows), 1200]
    whole, merged = (
        ga.fit_portfolio(rows, "lognormal", ["independence", "gaussian"], weights=own)
        for own in (counts, counts / counts.sum())
    )
    for name, parameters in whole.parameters.items():
        assert merged.parameters[name] == pytest.approx(parameters, rel=0.01)
        assert merged.stderr[name] == pytest.approx(whole.stderr[name], rel=0.01)


def test_a_recovery_among_many_zeros_leaves_the_tail_alone():
    losses = np.r_[np.zeros(10_000), st.lognorm(0.5).rvs(400, random_state=0)]
    plain, signed = (ga.fit_margin(own, "spliced") for own in (losses, np.r_[losses, -0.1]))
    assert signed.parameters["threshold"] == pytest.approx(plain.parameters["threshold"], rel=0.01)
    assert signed.model.value_at_risk(0.999) == pytest.approx(float(plain.model.value_at_risk(0.999)), rel=0.01)


def test_a_portfolios_truncation_is_read_as_a_margins_is():
    losses = st.lognorm(1).rvs(200, random_state=0)
    fit = ga.fit_portfolio({"a": losses}, "lognormal", truncation="1/2")
    assert fit.parameters["a"] == ga.fit_margin(losses, "lognormal", 0.5).parameters
    with pytest.raises(ga.InputError, match="The truncation point"):
        ga.fit_portfolio({"a": losses}, truncation={"a": 1})


def test_a_choice_warns_when_one_row_outweighs_the_rest():
    rows, counts = np.unique(ga.Gaussian(0.6).sample(1000, rng=0).clip(min=0.7), axis=0, return_counts=True)
    with pytest.warns(ga.GridaggWarning, match="too few to choose a family"):
        ga.fit_copula(rows, ["independence", "gaussian"], weights=counts / 1000)
    with pytest.warns(ga.GridaggWarning, match="too few to choose a family"):
        ga.fit_margin(rows[:, 0], ["gamma", "lognormal"], weights=counts / 1000)


@pytest.mark.slow
def test_the_bootstrap_reaches_a_high_level_or_warns():
    fit = ga.fit_portfolio({"a": st.pareto(2).rvs(1000, random_state=1)}, "pareto")
    row = fit.verdict([0.99995], 40, rng=1).comparisons[0]
    spread = 2 * 1.96 * np.log(float(row.model)) / 1000**0.5
    assert np.log(row.uncertainty[1] / row.uncertainty[0]) == pytest.approx(spread, rel=0.3)
    with pytest.warns(ga.GridaggWarning, match="beyond level 0.99995"):
        fit.verdict([0.999999], 2)


@pytest.mark.parametrize("margin", ["histogram", "empirical", "gamma", ga.Lomax(2)])
def test_a_threshold_is_refused_where_no_tail_is_spliced(margin):
    with pytest.raises(ga.InputError, match="where a spliced tail starts"):
        ga.fit_portfolio({"x": ga.Lomax(2).sample(300, rng=0)}, margin, threshold=2)


def test_a_threshold_alone_asks_for_a_spliced_tail_beside_gains_too():
    values = ga.Lomax(2).sample(500, rng=0) - 1
    assert ga.fit_margin(values, threshold=1).parameters == ga.fit_margin(values, "spliced", threshold=1).parameters


def test_zeros_beside_gains_do_not_bias_the_tests_of_a_tail():
    def p_values(seed):
        values = np.r_[ga.Lomax(3).sample(300, seed), np.zeros(5000), -1]
        return [test.p_value for test in ga.fit_margin(values, "spliced").goodness_of_fit(9, seed + 100).values()]

    assert np.mean([p_values(seed) for seed in range(12)], axis=0) == pytest.approx([0.55, 0.55], abs=0.22)


def test_a_limit_may_be_one_row_in_a_table_of_shares():
    losses = st.lognorm(1.4, scale=8000).rvs(5000, random_state=0).round()
    values, counts = np.unique(losses.clip(max=300_000), return_counts=True)
    with pytest.warns(ga.GridaggWarning, match="of the weight lie at the largest value, 300,000"):
        fit = ga.fit_margin(values, weights=counts / 5000)
    assert fit.model.value_at_risk(0.999) == 300_000
    rates = st.lognorm(1).rvs(5000, random_state=1)
    assert ga.fit_margin(losses, "spliced", weights=rates).model.sf(losses.max()) > 0


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_bootstrap_is_not_moved_by_a_jump_next_to_var(seed):
    rows = np.zeros((4000, 2))
    rows[:20, 0] = rows[100:120, 1] = st.pareto(2.5, scale=1e6).ppf(np.arange(20) / 20)
    row = ga.fit_portfolio(rows, "pareto", "independence").verdict([0.99], 20, seed).comparisons[0]
    assert row.uncertainty[0] == 0
    assert 1e6 < row.uncertainty[1] < 1.5e6


@pytest.mark.slow
def test_the_bootstrap_keeps_within_the_limits():
    rows = st.lognorm(1.2).ppf(ga.Gaussian(0.5).sample(1500, rng=1)).clip(max=8)
    with pytest.warns(ga.GridaggWarning, match="looks like a limit"):
        fit = ga.fit_portfolio(rows, copulas="gaussian")
    for seed in range(3):
        assert max(row.uncertainty[1] for row in fit.verdict([0.99], 10, seed).comparisons) <= 16


def test_the_bootstrap_warns_of_resamples_that_it_leaves_out():
    fit = ga.fit_portfolio({"quake": np.r_[12, 30, 55, 140, 71, np.zeros(35)]}, "lognormal")
    with pytest.warns(ga.GridaggWarning, match="of 20 resamples have too few different losses"):
        fit.verdict([0.99], 20)


def test_the_bootstrap_warns_where_a_histogram_cannot_reach_the_level():
    fit = ga.fit_portfolio({"fire": st.lognorm(1).rvs(40, random_state=0)}, "histogram")
    fit.verdict([0.9], 2)
    fit.verdict([0.995])
    with pytest.warns(ga.GridaggWarning, match="largest loss of fire, and there are too few rows for level 0.995"):
        fit.verdict([0.9, 0.995], 2)


@pytest.mark.parametrize("limit", [287_654.32, 455_000.55])
def test_round_off_does_not_split_the_pile_at_a_retention(limit):
    gross = np.random.default_rng(4).lognormal(10, 1.5, 2000).round(2)
    net = gross - np.maximum(gross - limit, 0)
    assert len(np.unique(net[gross > limit])) > 1
    with pytest.warns(ga.GridaggWarning, match=f"{(gross > limit).sum()} losses lie at the largest value"):
        fits = ga.fit_margin(net), ga.fit_portfolio({"Net": net}).margins["Net"]
    assert [float(fit.model.value_at_risk(0.99)) for fit in fits] == [limit, limit]


def test_a_verdict_takes_its_levels_in_any_kind_of_list():
    fit = ga.fit_portfolio(ga.Gamma(2).sample(200, rng=0).reshape(-1, 1), "gamma")
    assert fit.verdict(np.array([0.5, 0.9])).comparisons == fit.verdict(["50%", 0.9]).comparisons
    with pytest.raises(ga.InputError, match="at least one level"):
        fit.verdict([])
