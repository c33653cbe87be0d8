"""The cells' costs under margins that are not histograms are within their stated error."""

import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st
from flint import fmpq

import gridagg as ga
from gridagg.algebra.rationals import rational
from gridagg.bounds import numerical_costs
from gridagg.bounds.numerical_costs import NumericalCosts
from gridagg.laws.margins.scipy.reading import as_law
from tests.laws.inexact import assert_covers, too_light

E, COIN = ga.Exponential(1), ga.Discrete([0, 1], [0.5, 0.5])
ONE_CELL = (fmpq(0), fmpq(1))


def assert_cdf(laws, x, truth, widest):
    costs = NumericalCosts(list(map(as_law, laws)), (ONE_CELL,) * len(laws))
    assert_covers(float(costs.cdf(rational(x))[0]), np.array(float(costs.error(rational(x), False))), truth, widest)


def test_beside_a_kink():
    for x in (1, Fraction("1.0001"), Fraction("1.0003")):
        assert_cdf([COIN, E], x, -(np.expm1(-float(x)) + np.expm1(1 - float(x))) / 2, 1e-4)


def test_atoms_are_added_exactly():
    assert_cdf([COIN, ga.ZeroInflated(E, 0.9)], 1, 0.95 - 0.05 * np.exp(-1), 1e-5)


def test_a_ripple_finer_than_the_lattice(monkeypatch):
    monkeypatch.setattr(numerical_costs, "_WORK", 256)
    laws = [st.poisson(20_000), st.poisson(20_000), st.gamma(4, scale=0.01)]
    assert_cdf(laws, Fraction("40200.95"), st.poisson(40_000).cdf(40_200), 1e-2)


def test_round_off_a_cut_off_tail_and_the_margins_own_errors():
    for x in range(40, 50):
        assert_cdf([E, E], x, st.gamma(2).cdf(x), 1e-10)
    assert float(NumericalCosts([E, E], (ONE_CELL,) * 2).error(fmpq(10) ** -6, False)) > 1e-12
    assert_cdf([st.cauchy()] * 2, 0, 0.5, 0.1)
    wrong, right = too_light()
    assert_cdf([wrong, E], 1, ga.aggregate(ga.Portfolio(ga.Independence(), [right, E])).cdf(1), 1e-3)


@pytest.mark.parametrize("search", [ga.worst_var, ga.best_var])
def test_zeros_in_a_family_against_the_same_margins_as_histograms(search):
    exact = ga.Histogram([0, 0, 1], [0.8, 0.2])
    truth, found = (
        search(ga.GridFamily(4, margins=[law, COIN], spearman=0), 0.9)
        for law in (exact, ga.ZeroInflated(st.beta(1, 1), 0.8))
    )
    assert found.value.lower <= float(truth.value) <= found.value.upper < found.value.lower + 1e-3
    assert found.certificate.verify()


def test_a_wide_optimum_warns_once_and_with_its_own_interval():
    with pytest.warns(ga.GridaggWarning, match="The worst VaR") as caught:
        value = ga.worst_var(ga.GridFamily(2, margins=[E, E]), "0.99999999").value
    (warning,) = caught
    assert f"{value.upper:.15g}" in str(warning.message)


def test_the_worst_var_past_a_flat_member():
    # Every member but the comonotone one reaches 1/2 where exp(-x) (1 + e) = 1.
    value = ga.worst_var(ga.GridFamily(2, margins=[st.bernoulli(0.5), E]), 0.5).value
    assert value.lower <= math.log(1 + math.e) <= value.upper < value.lower + 1e-6


def test_scipys_complaints_about_far_quantiles_stay_inside():
    found = ga.rearrangement_bounds([st.beta(2, 0.7, loc=-1, scale=3), st.uniform(-1, 3)], 0.5)
    assert found.best < found.worst < 4
