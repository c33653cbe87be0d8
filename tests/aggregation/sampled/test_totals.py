import pickle

import numpy as np
import pytest
import scipy.stats as st
import sympy

import gridagg as ga
from tests.aggregation.sweep import sampled
from tests.cases import FIVE_MODULES, FOUR_RISKS

P, SOLVENCY = ga.Portfolio, ga.example("solvency")


@pytest.mark.parametrize(
    ("model", "var", "es", "slack", "rtol"),
    [
        (FIVE_MODULES, 438.73775, 473.58582, 1e-5, 3e-6),
        (SOLVENCY, 1475.032, 1514.630, 5e-4, 1e-6),
        (P(ga.StudentT(SOLVENCY.copula.matrix, 4), SOLVENCY.margins), 1506.33, 1568.45, 0.07, 1e-4),
        (FOUR_RISKS, 396.04, 429.22, 0.07, 1e-4),
    ],
)
def test_reference_values(model, var, es, slack, rtol):
    law = ga.aggregate(model, rtol=rtol)
    assert "Sobol" in law.method
    for figure, truth in ((law.value_at_risk(0.995), var), (law.expected_shortfall(0.995), es)):
        assert figure.kind == "estimate"
        assert figure.lower - slack <= truth <= figure.upper + slack
        assert figure.upper - figure.lower <= 2 * rtol * truth


def test_a_figure_does_not_depend_on_earlier_calls_or_on_pickling():
    first, second = ga.aggregate(SOLVENCY), ga.aggregate(SOLVENCY)
    second.expected_shortfall(0.9)
    second = pickle.loads(pickle.dumps(second))
    assert first.value_at_risk(0.995)._pair() == second.value_at_risk(0.995)._pair()


def test_a_tail_that_one_heavy_risk_reaches_alone_is_not_lost():
    margins = [st.lognorm(1.2), ga.Lomax(2.5, 3)] * 4
    law = ga.aggregate(P(ga.Archimedean(1 / sympy.Symbol("t") - 1, 8), margins), rtol=0.02)
    truth = ga.aggregate(P(ga.Clayton(1, 8), margins)).value_at_risk(0.9999)
    var = law.value_at_risk(0.9999)
    assert var.lower <= truth <= var.upper < 1.04 * var.lower


@pytest.mark.slow
def test_a_missed_rtol_warns_only_if_it_was_asked_for(monkeypatch):
    monkeypatch.setattr(sampled.goal, "FULL_BUDGET", sampled.goal.USUAL_BUDGET)
    model = P(SOLVENCY.copula, [ga.Lomax(shape) for shape in np.linspace(1.5, 3, 12)])
    var = ga.aggregate(model).value_at_risk(0.995)
    assert 1e-6 < var.error / var < 3e-3
    with pytest.warns(ga.GridaggWarning, match="1e-06"):
        ga.aggregate(model, rtol=1e-6).value_at_risk(0.995)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 1 + len(sampled.KINDS)))
def test_one_seed_of_each_kind_in_the_sweep(seed):
    counts, lines = sampled.check(seed)
    assert counts["VaR", "figures"]
    assert not [key for key in counts if key[1] == "misses"], lines


def test_a_total_that_rests_on_one_coordinate():
    """All scrambles then agree on a count of points."""
    model, truth, _ = sampled.elliptical_margins(np.random.default_rng(490))
    var = ga.aggregate(model, rtol=1e-4).value_at_risk(0.4137)
    assert var.lower <= truth.value_at_risk(0.4137) <= var.upper < 1.0002 * var.lower


@pytest.mark.parametrize("hedged", [ga.Pareto(0.3), st.lognorm(3)])
def test_heavy_risks_that_cancel_leave_the_others(hedged):
    matrix = [[1, 1, 0.3, -0.4], [1, 1, 0.3, -0.4], [0.3, 0.3, 1, 0.5], [-0.4, -0.4, 0.5, 1]]
    law = ga.aggregate(P(ga.Gaussian(matrix), [hedged, hedged, st.norm(), st.norm()], [1, -1, 1, 1]))
    var = law.value_at_risk(0.99)
    assert var.lower <= st.norm.ppf(0.99) * 3**0.5 <= var.upper < 1.0001 * var.lower


def test_the_variance_of_many_lognormals_under_a_full_matrix():
    rng = np.random.default_rng(0)
    matrix, sigmas = sampled.random_matrix(rng, 30), rng.uniform(0.2, 1, 30)
    means = np.exp(sigmas**2 / 2)
    variance = ga.aggregate(P(ga.Gaussian(matrix), [ga.LogNormal(0, sigma) for sigma in sigmas])).var()
    assert variance.lower <= means @ np.expm1(matrix * np.outer(sigmas, sigmas)) @ means <= variance.upper
    assert variance.error < 1e-6 * variance
