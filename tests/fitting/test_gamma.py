"""The gamma likelihood, whose terms cancel at a large shape and overflow at a small one."""

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga


def test_a_gamma_fit_to_widely_spread_losses():
    values = np.random.default_rng(2).lognormal(0, 12, 500)
    assert ga.fit_margin(values, "gamma").parameters["a"] == pytest.approx(st.gamma.fit(values, floc=0)[0], rel=1e-5)


@pytest.mark.parametrize("shape", [1e4, 1e10, 1e16])
def test_a_gamma_fit_to_tightly_packed_losses(shape):
    values = 1e6 * (1 + np.random.default_rng(0).normal(size=200) / np.sqrt(shape))
    fit = ga.fit_margin(values, "gamma")
    assert fit.aic == pytest.approx(ga.fit_margin(values, "lognormal").aic, abs=30 / np.sqrt(shape) + 1e-3)
    assert fit.stderr["a"] / fit.parameters["a"] == pytest.approx(np.sqrt(2 / 200), rel=0.01)
