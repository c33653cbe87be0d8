"""Bernstein copulas against published values, and against mixtures of beta laws."""

import numpy as np
import pytest
import scipy.stats
import sympy

import gridagg as ga

DIAGONAL = ga.Bernstein(ga.GridCopula([["1/2", 0], [0, "1/2"]]))


def test_the_diagonal_grid_gives_farlie_gumbel_morgenstern():
    u, v = sympy.symbols("u v")
    assert sympy.expand(DIAGONAL._formula([u, v]) - u * v * (1 + (1 - u) * (1 - v))) == 0
    assert (DIAGONAL.spearman_rho(), DIAGONAL.kendall_tau()) == pytest.approx((1 / 3, 2 / 9))
    law = ga.aggregate(ga.Portfolio(DIAGONAL, [ga.Exponential("1/2"), ga.Exponential("1/3")]))
    assert law.value_at_risk(0.99) == pytest.approx(18.06339, abs=2e-5)


def test_the_ranks_of_pfeifer_and_ragulina():
    first = [4, 20, 8, 19, 13, 17, 18, 11, 3, 15, 5, 10, 9, 16, 14, 6, 1, 12, 7, 2]
    second = [9, 20, 4, 19, 8, 15, 18, 10, 12, 16, 6, 17, 7, 13, 11, 5, 1, 14, 3, 2]
    margins = [
        scipy.stats.lognorm(1.1909, scale=np.exp(0.0954)),
        scipy.stats.invweibull(1 / 0.2857, 0, np.exp(-0.0437)),
    ]
    law = ga.aggregate(ga.Portfolio(ga.Bernstein(ga.fit_grid(np.c_[first, second], 20)), margins))
    assert [law.value_at_risk(p) for p in (0.95, 0.99, 0.995)] == pytest.approx(
        [10.09455, 20.45920, 26.61963], abs=2e-5
    )


def test_five_risks_against_a_mixture_of_gamma_laws(tmp_path):
    # The lesser of two unit exponentials has rate 2, and the greater is that plus one of rate 1.
    copula = ga.Bernstein(ga.GridCopula.from_cells({(0,) * 5: "1/2", (1,) * 5: "1/2"}, n=2))
    ga.save(ga.Portfolio(copula, [ga.Exponential(1)] * 5), tmp_path / "model.toml")
    model, low = ga.load(tmp_path / "model.toml"), scipy.stats.gamma(5, scale=0.5)
    law = ga.aggregate(model)
    assert model.copula == copula
    assert law.sf(12) == pytest.approx((low.sf(12) + low.expect(lambda y: scipy.stats.gamma(5).sf(12 - y))) / 2, 1e-6)
    assert law.var() == pytest.approx((1.25 + 6.25) / 2 + 2.5**2, rel=1e-6)
    simulated = ga.simulate(model, 100_000, rng=1).total.value_at_risk(0.99)
    assert simulated == pytest.approx(law.value_at_risk(0.99), rel=0.015)
    tail = np.exp(-1)
    assert ga.exceedance_probability(model, 1) == pytest.approx((tail**10 + (2 * tail - tail**2) ** 5) / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("given", "message"), [(ga.Gumbel(2), "to_grid"), (ga.Gumbel(2).to_grid(4, level=0.9), "equal")]
)
def test_refusals(given, message):
    with pytest.raises(ga.InputError, match=message):
        ga.Bernstein(given)
