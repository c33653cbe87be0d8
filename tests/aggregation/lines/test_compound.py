import math
import pickle

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.aggregation.lines import claim_atoms, compound
from tests.aggregation.sweep.checks import check
from tests.aggregation.sweep.kinds import FIRST_LINE, LINES

CLAIMS = ga.Compound(st.nbinom(3, 0.4), ga.Ceded(ga.Lomax(1.5), 5, 0.5))


@pytest.mark.parametrize("seed", range(FIRST_LINE, FIRST_LINE + 2 * len(LINES)))
@pytest.mark.slow
def test_the_sweep(seed):
    report = check(seed)
    assert report.figures
    assert not report.lines(), "\n".join(report.lines())


def test_geometric_exponentials_are_an_exponential_with_zeros():
    """scipy's geometric law starts at 1, and is read from its masses."""
    for frequency, chance in ((st.geom(0.2), 1), (st.nbinom(1, 0.2), 0.8)):
        law = ga.Compound(frequency, ga.Exponential(1))
        assert law.sf([0.5, 30]) == pytest.approx(chance * np.exp([-0.1, -6]), rel=1e-6)
        assert law.moment(3) == pytest.approx(chance * 6 * 125, rel=1e-12)


def test_a_far_heavy_tail_keeps_its_digits():
    counts = np.arange(1, 60)
    truth = st.poisson(3).pmf(counts) @ st.levy.sf(1e18, scale=counts**2)
    assert ga.Compound(st.poisson(3), st.levy()).sf(1e18) == pytest.approx(truth, rel=1e-6)


def test_a_count_with_no_variance():
    law, counts = ga.Compound(st.zipf(2.5), ga.Exponential(1)), np.arange(1, 400)
    assert law.cdf(30.0) == pytest.approx(st.zipf(2.5).pmf(counts) @ st.gamma.cdf(30, counts), rel=1e-8)
    assert law.mean() == pytest.approx(st.zipf(2.5).mean())
    assert law.var() == math.inf


@pytest.mark.parametrize("mean", [0.3, 4, 60])
@pytest.mark.parametrize("unit", [1, 25])
def test_atoms_that_are_not_listed_are_within_the_error(monkeypatch, mean, unit):
    values = unit * np.random.default_rng(1).integers(1, 400, 40)
    values[0] += 1
    line = ga.Compound(st.poisson(mean), ga.Empirical(values))
    truth = ga.aggregate(line)
    monkeypatch.setattr(claim_atoms, "_MERGE_BUDGET", 2000)
    monkeypatch.setattr(compound, "_listed_sum", lambda *_: None)
    law = ga.aggregate(line, rtol=0.01)
    for measure in ("value_at_risk", "expected_shortfall"):
        found = getattr(law, measure)(0.9931)
        assert found.lower - 1e-6 <= getattr(truth, measure)(0.9931) <= found.upper + 1e-6
    with pytest.raises(ga.NoMethodError, match="too many atoms"):
        law.mass(float(values[1]))


@pytest.mark.parametrize(("mean", "rtol"), [(0.01, 1e-3), (3, 1e-3), (2000, 2e-3)])
def test_a_bracket_holds_the_series(mean, rtol):
    counts = np.arange(1, int(2 * mean + 50))
    chances = st.poisson(mean).pmf(counts)
    var = ga.aggregate(ga.Compound(st.poisson(mean), ga.Gamma(2)), "bracket", rtol).value_at_risk(0.999)
    assert var.kind == "bound"
    assert chances @ st.gamma.sf(var.lower, 2 * counts) > 0.001 > chances @ st.gamma.sf(var.upper, 2 * counts)


@pytest.mark.slow
def test_a_simulation_agrees():
    model = ga.Portfolio(ga.Gumbel(2), [CLAIMS, ga.Net(ga.Portfolio(ga.Clayton(2), [ga.Gamma(2)] * 2), 2, 5)])
    run = ga.simulate(model, 20_000, rng=1)
    assert ga.validate(model, run.scenarios, sampling="independent").passed
    assert not ga.validate(model, run.scenarios * [1.1, 1]).passed


def test_drawn_claims_add_up_to_decimal_atoms():
    totals = ga.simulate(ga.Compound(st.poisson(3), ga.Discrete([0.1, 0.2], [0.5, 0.5])), 2000, rng=1).total.values
    assert (totals == totals.round(1)).all()


def test_too_many_claims_to_draw():
    with pytest.raises(ga.InputError, match="draw at most 20,000"):
        ga.simulate(ga.Compound(st.poisson(1e5), ga.Gamma(2)), 10**6)


@pytest.mark.parametrize(
    ("frequency", "message"),
    [
        (ga.Discrete([0, 1.5], [0.5, 0.5]), "mass at 1.5"),
        (st.poisson(2, loc=-1), "mass at -1"),
        (st.gamma(2), "gamma.* off the whole numbers"),
        (st.poisson(-2), "invalid parameters"),
        (3, "not a distribution"),
    ],
)
def test_bad_frequencies(frequency, message):
    with pytest.raises(ga.InputError, match=message):
        ga.Compound(frequency, ga.Gamma(2))


def test_heavy_gains_are_refused():
    with pytest.raises(ga.NoMethodError, match="heavy tail below zero"):
        ga.aggregate(ga.Compound(st.poisson(2), st.cauchy()))


@pytest.mark.parametrize(
    "model",
    [
        CLAIMS,
        ga.Compound(st.nbinom(4, 1e-5), ga.LogNormal.from_mean_cv(3, 2)),
        ga.Compound(ga.Discrete([0, 2], ["1/3", "2/3"]), ga.example("windstorm")),
        ga.Portfolio(ga.Frank(2), {"a": ga.Net(ga.example("danish"), math.inf, "1/3", 0.5), "b": ga.Gamma(2, 3)}),
        ga.Portfolio(
            ga.Frank(2),
            [st.rv_histogram(([1, 3], [0, 1, 4]), density=False)(loc=2), st.rv_discrete(values=([1, 2.5], [0.5, 0.5]))],
        ),
    ],
)
def test_model_files_and_pickles(model, tmp_path):
    ga.save(model, tmp_path / "model.toml")
    loaded = ga.load(tmp_path / "model.toml")
    assert loaded == model == pickle.loads(pickle.dumps(model))
    assert ga.aggregate(loaded).mean() == ga.aggregate(model).mean()


def test_the_draws_owe_nothing_to_the_computed_law(monkeypatch):
    line = ga.ZeroInflated(ga.Net(ga.Compound(st.poisson(4), ga.Gamma(2)), 1, 100), 0.5)
    for name in ("own_tails", "quantile"):
        monkeypatch.setattr(compound.CompoundLattice, name, None)
    assert ga.simulate(line, 20_000, rng=1).scenarios.mean() == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(("counts", "shape", "level"), [(st.nbinom(2, 0.05), 400, 0.995), (st.poisson(200), 9000, 0.5)])
def test_narrow_claims_leave_ripples(counts, shape, level):
    law, n = ga.Compound(counts, ga.Gamma(shape, 1 / shape)), np.arange(1, 1500)
    claims, var = st.gamma(n * shape, scale=1 / shape), law.value_at_risk(level)
    assert counts.pmf(n) @ claims.sf(var.upper) <= 1 - level <= counts.pmf(n) @ claims.sf(var.lower)
    assert var.error < 1e-6 * var
    assert law.pdf(float(var)) == pytest.approx(counts.pmf(n) @ claims.pdf(float(var)), rel=1e-5)


def test_many_narrow_claims_keep_their_ripple_in_es():
    law, n, shape = ga.Compound(st.poisson(3000), ga.Gamma(25_000, 4e-5)), np.arange(2400, 3700), 25_000
    var, es = float(law.value_at_risk(0.995)), law.expected_shortfall(0.995)
    excess = n * st.gamma(n * shape + 1, scale=4e-5).sf(var) - var * st.gamma(n * shape, scale=4e-5).sf(var)
    assert abs(var + st.poisson(3000).pmf(n) @ excess / 0.005 - es) <= es.error < 1e-6 * es


def test_heavy_whole_claims_have_their_mass_at_zero():
    assert ga.Compound(st.poisson(1), st.zipf(3)).mass(0) == pytest.approx(np.exp(-1), rel=1e-12)


def test_the_upper_quantile_is_past_a_gap():
    gapped = ga.Truncated(ga.Histogram([0, 1, 3, 4], ["1/2", 0, "1/2"]), 0.5)
    assert gapped.value_at_risk("1/3", side="upper") == pytest.approx(3)


def test_a_density_lost_in_round_off_warns_when_second_claims_are_rare():
    with pytest.warns(ga.GridaggWarning, match="The density"):
        ga.aggregate(ga.Compound(st.poisson(0.001, loc=1), ga.Gamma(1)), rtol=1e-6).pdf(41)
