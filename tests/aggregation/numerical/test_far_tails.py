"""Heavy tails far out, against closed forms. Lomax risks under a survival Clayton copula add up to a beta prime."""

import pytest
import scipy.stats as st

import gridagg as ga


def lomax_group(shape, dim):
    return ga.Portfolio(ga.Clayton(1 / shape, dim).survival(), [ga.Lomax(shape)] * dim)


@pytest.mark.parametrize("shape, dim, x", [(0.125, 4, 1e25), (0.125, 23, 3e41), (0.5, 23, 3e7)])
def test_a_density_is_found_where_few_frailties_give_any(shape, dim, x):
    law = ga.aggregate(lomax_group(shape, dim), rtol=1e-3)
    assert law.pdf(x) == pytest.approx(st.betaprime(dim, shape).pdf(x), rel=1e-3, abs=0)
