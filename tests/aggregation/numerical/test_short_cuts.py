"""Each quick route, against plain sums and integrals."""

import math

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.numerics.arrays import quietly
from gridagg.numerics.probability import Probability
from tests.laws.inexact import assert_holds

SAMPLE = np.sort(np.random.default_rng(2).lognormal(size=400))


@pytest.mark.parametrize("exposure", [1, -2])
def test_a_sample_beside_a_smooth_risk_is_a_sum_of_strips(exposure):
    def clayton(u, v):
        return (np.maximum(u, 1e-99) ** -2 + np.maximum(v, 1e-99) ** -2 - 1) ** -0.5

    law = ga.aggregate(ga.Portfolio(ga.Clayton(2), [ga.Empirical(SAMPLE), st.gamma(2)], [exposure, 1]))
    edges = np.linspace(0, 1, 401)
    for x in (0.7, 3.0, 12.0):
        v = st.gamma(2).cdf(x - exposure * SAMPLE)
        truth = math.fsum(clayton(edges[1:], v) - clayton(edges[:-1], v))
        assert law.cdf(x) == pytest.approx(truth, rel=1e-9)


def test_an_independent_branch_joins_its_parent():
    branch = ga.Portfolio(ga.Independence(), {"a": st.gamma(1.5), "b": st.gamma(2, scale=2)}, [1, "1/2"])
    law = ga.aggregate(ga.Portfolio(ga.Independence(), {"both": branch, "c": st.gamma(3, scale=2)}, [2, 1]))
    assert "branches" not in law.method
    assert_holds(law.value_at_risk(0.995), st.gamma(6.5, scale=2).ppf(0.995), 1e-6)
    assert_holds(law.nodes["both"].value_at_risk(0.995), st.gamma(3.5).ppf(0.995), 1e-6)


@pytest.mark.parametrize("error", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("copula", [ga.Gaussian(0.5, 4), ga.StudentT(0.5, 3, 4), ga.StudentT(0.5, 30, 4)], ids=repr)
def test_equal_steps_meet_their_bound(copula, error):
    """At correlation 1/2, d risks are all below their medians with probability 1 / (d + 1)."""
    model = copula._factor_model()
    rule = model.even_rule(error)
    levels = Probability.of(np.array([0.5, 1e-3, 0.9]))
    given = quietly(model.given)(0, levels)(rule.nodes)
    assert abs(rule.weights @ given[:, 0] ** 4 - 1 / 5) <= rule.error <= error
    assert np.abs(rule.weights @ given - levels.below).max() <= rule.error
