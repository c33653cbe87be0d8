"""Exact twins against the models that they stand for."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as some

import gridagg as ga
from gridagg.models.resolution import display_note

P, LOGNORMAL = ga.Portfolio, st.lognorm(1)
MARGINS = [
    ga.Lomax(1.2),
    ga.Exponential(1e-6),
    st.gamma(0.1),
    st.t(3, loc=-5),
    st.beta(0.5, 0.5),
    st.poisson(3),
    st.poisson(400),
    st.bernoulli(0.001),
    ga.ZeroInflated(LOGNORMAL, 0.97),
    ga.Truncated(st.norm(), 1),
    ga.Empirical(np.random.default_rng(0).lognormal(size=3000)),
    ga.aggregate(ga.Independence(3)),
]
MODELS = {
    "zeros and counts": (P(ga.Gumbel(2), [ga.ZeroInflated(LOGNORMAL, 0.9), st.poisson(3)], [2, 0.5]), 0.003),
    "a hedge": (P(ga.Gaussian(0.5), [st.norm(), st.norm()], [1, -1]), 0.005),
    "all short": (P(ga.Clayton(2), [LOGNORMAL] * 2, [-1, -1]), 0.003),
    "a tree": (P(ga.Gumbel(1.3), {"a": P(ga.Clayton(2), [LOGNORMAL, st.gamma(2)]), "b": ga.Lomax(3)}), 0.003),
    "ten independent risks": (P(ga.Independence(10), [st.gamma(2)] * 10, [1, 0.7] * 5), 0.005),
    "comonotone": (P(ga.Comonotone(4), [LOGNORMAL] * 4), 0.003),
    "a typed grid": (P(ga.example("windstorm").copula, [ga.Lomax(2)] * 2), 0.003),
    "opposed risks with a floor": (P(ga.Gaussian(-0.9), [st.gamma(100)] * 2), 0.003),
    "uniform margins": (ga.Frank(4), 0.001),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_twin_is_exact_and_near(name):
    model, allowed = MODELS[name]
    own, twin = ga.aggregate(model, rtol=1e-4), ga.aggregate(ga.discretise(model, 32, 0.99), "exact")
    assert float(twin.mean()) == pytest.approx(own.mean(), rel=1e-11, abs=1e-12)
    for measure in ("value_at_risk", "expected_shortfall"):
        assert float(getattr(twin, measure)(0.99)) == pytest.approx(getattr(own, measure)(0.99), rel=allowed)


@given(some.sampled_from(MARGINS), some.integers(1, 40), some.sampled_from([None, 0.5, 0.995]), some.booleans())
def test_a_histogram_keeps_the_mean_and_the_support(margin, n, level, is_hedge):
    model = P(ga.Gumbel(2), [margin, ga.Uniform()], [-1 if is_hedge else 1, 1])
    own, twin = model.margins[0], ga.discretise(model, n, level).margins[0]
    assert float(twin.mean()) == pytest.approx(float(own.mean()), rel=1e-11)
    assert own.support()[0] <= twin.support()[0] and twin.support()[1] <= own.support()[1]


def test_heavy_atoms_stay():
    twin = ga.discretise(P(ga.Gumbel(2), [ga.ZeroInflated(LOGNORMAL, 0.9), st.poisson(3)]), 16, 0.99)
    assert twin.margins[0].mass(0) == Fraction(9, 10)
    assert twin.margins[1].mass(4.0) == pytest.approx(st.poisson(3).pmf(4), rel=1e-7)


def test_a_twin_can_be_saved_explained_and_bounded(tmp_path):
    twin = ga.discretise(P(ga.Gumbel(2), {"fire": ga.Lomax(2.5), "wind": LOGNORMAL}), 4, 0.99)
    ga.save(twin, tmp_path / "twin.toml")
    assert ga.load(tmp_path / "twin.toml") == twin
    assert "ES integral" in ga.explain(twin, 0.99).text()
    worst = ga.worst_var(ga.GridFamily(edges=twin.copula.edges, margins=twin.margins), 0.99)
    assert worst.certificate.verify() and worst.value > ga.aggregate(twin).value_at_risk(0.99)


@pytest.mark.slow
def test_many_heavy_tails_are_followed_further():
    model = P(ga.Independence(12), [ga.Lomax(2.5)] * 12)
    twin = ga.aggregate(ga.discretise(model, 32, 0.99))
    assert float(twin.value_at_risk(0.99)) == pytest.approx(ga.aggregate(model).value_at_risk(0.99), rel=0.01)


def test_the_twin_of_a_hedge_resolves_its_level():
    assert not ga.aggregate(ga.discretise(P(ga.Gumbel(2), [ga.Lomax(2.5)] * 2, [1, -1]), 16, 0.99)).note


def test_refusals():
    with pytest.raises(ga.NoMethodError, match="such long tails"):
        ga.discretise(P(ga.Independence(30), [ga.Lomax(1.5)] * 30), 32, 0.99)
    with pytest.raises(ga.InputError, match="wind has no finite mean"):
        ga.discretise(P(ga.Gumbel(2), {"fire": LOGNORMAL, "wind": ga.Pareto(0.9)}), 8, 0.99)
    with pytest.raises(ga.NoMethodError, match="n = 16 or less"):
        ga.discretise(ga.Gumbel(2, dim=5), 32, 0.99)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_more_cells_than_a_float_can_count_still_get_their_caveat():
    assert "top cell" in display_note(ga.Clayton(2, dim=320).to_grid(10))
