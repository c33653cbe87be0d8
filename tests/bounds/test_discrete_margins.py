"""Bounds where the cdf jumps at the level."""

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga


@pytest.mark.parametrize(("level", "worst", "best"), [(0.9, 1, 0), (0.8, 0, 0), (0.95, 2, 1)])
def test_bounds_over_all_copulas_take_the_lower_quantile(level, worst, best):
    assert ga.rearrangement_bounds([st.bernoulli(0.1)] * 2, level) == pytest.approx((worst, best))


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
