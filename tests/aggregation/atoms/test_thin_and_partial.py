"""Atoms that are easily lost: thin ones under a grid, and those of hedges that are perfect only in part."""

import math
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.aggregation.atoms.grid_boxes import grid_masses
from gridagg.numerics.probability import Probability

COIN, E = st.bernoulli(0.5), st.expon()
DIAGONAL = ga.GridCopula.from_counts([[1, 0], [0, 1]])


def total(*model):
    return ga.aggregate(ga.Portfolio(*model))


def stated(function, x):
    """A float, and the error that its warning gives, or else rtol."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value = function(x)
    return value, 1.05 * float(str(caught[0].message).split()[-1][:-1]) if caught else 1e-6 * min(value, 1 - value)


def opposed(weight):
    return ga.GridCopula([[weight, Fraction(1, 2) - weight], [Fraction(1, 2) - weight, weight]])


def test_rare_events_meet_under_a_grid():
    law = total(DIAGONAL, [st.bernoulli(1e-9)] * 2)
    assert [law.sf(1), law.mass(2), law.stop_loss(1)] == pytest.approx([2e-18] * 3, rel=1e-9, abs=0)
    counts = total(ga.GridCopula.from_counts([[1, 1], [1, 1]]), [st.poisson(1)] * 2)
    assert counts.mass(np.arange(26)) == pytest.approx(st.poisson(2).pmf(np.arange(26)), rel=1e-9, abs=0)


@pytest.mark.parametrize("weight", [Fraction(1, 10**12), Fraction(1, 10**17)])
def test_a_coin_does_not_spill_into_a_thin_cell(weight):
    law = total(opposed(weight), [COIN, COIN])
    assert [law.cdf(0), law.sf(1)] == pytest.approx([float(weight)] * 2, rel=1e-9, abs=0)
    mixed = total(opposed(weight), [COIN, st.uniform(0, 0.5)])
    assert mixed.cdf(0.125) == pytest.approx(float(weight) / 2, rel=1e-6, abs=0)


def test_a_level_beside_an_edge_may_spill():
    law = total(opposed(Fraction(0)), [st.bernoulli(0.5 - 1e-13), COIN])
    value, error = stated(law.cdf, 0)
    assert abs(value - 1e-13) <= error < 1e-14


def test_masses_under_a_grid_state_their_round_off():
    masses, accuracy = grid_masses(ga.GridCopula.from_counts([[5, 2], [2, 5]]), [Probability.of([0.25, 1])] * 2)
    truths = [Fraction(count, 56) for count in (5, 9, 9, 33)]
    errors = [abs(Fraction(mass) / truth - 1) for mass, truth in zip(masses.ravel(), truths, strict=True)]
    assert max(errors) <= accuracy.relative < 1e-13


@pytest.mark.parametrize("exposure", [1e10, 1e12, 1e14])
def test_a_small_risk_beside_a_large_atom(exposure):
    law = total(DIAGONAL, [COIN, E], [exposure, 1])
    assert law.cdf(exposure + 1) == pytest.approx(-math.expm1(-1), rel=1e-7)


PARTIAL_HEDGES = {
    "trapezoid": (ga.Countermonotone(), [st.trapezoid(0.25, 0.75), st.uniform(0, 0.75)], None, 7 / 8, 2 / 3, 5 / 6),
    "laplace": (ga.Comonotone(), [st.laplace(), st.expon(math.log(0.5))], [1, -1], 0, 1 / 2, 1),
    "histogram": (ga.Countermonotone(), [st.rv_histogram(([1, 3], [0, 1, 2]))(), st.uniform(0, 4)], None, 4, 1 / 4, 1),
}


@pytest.mark.parametrize("name", PARTIAL_HEDGES)
def test_a_hedge_that_is_perfect_in_part(name):
    *model, point, mass, cdf = PARTIAL_HEDGES[name]
    law = total(*model)
    assert law.mass(point) == pytest.approx(mass, rel=1e-7)
    assert law.value_at_risk(cdf - mass / 2) == point
    value, error = stated(law.cdf, point)
    assert abs(value - cdf) <= error + 1e-15 < 1e-4


def test_a_turn_or_an_asymptote_is_no_atom():
    for model in (ga.Countermonotone(), [E, E]), (ga.Comonotone(), [st.logistic(), E], [1, -1]):
        assert not len(total(*model)._atoms())


def test_an_irrational_atom_is_found_again_in_a_further_total():
    hedge = total(ga.Comonotone(), [ga.ZeroInflated(E, 0.3), ga.ZeroInflated(E, 0.6)], [1, -1])
    point = math.log(1.75)
    assert total(ga.Independence(), [hedge, COIN]).mass([point, point + 1, 1e-15]) == pytest.approx([0.2, 0.2, 0])
    assert ga.Truncated(hedge, -1).mass(point) == pytest.approx(0.4)


def test_infinite_means_that_may_cancel_are_not_said_to_be_missing():
    with pytest.raises(ga.NoMethodError, match="Whether they cancel"):
        total(ga.Comonotone(), [ga.Pareto(0.8), ga.Lomax(0.8)], [1, -1]).mean()


@pytest.mark.parametrize("copula", [ga.Clayton(2, 3), ga.Independence(3)], ids=repr)
def test_the_var_on_the_lowest_atom_is_its_decimal_sum(copula):
    margins = [ga.Discrete([0.1, 0.7], [0.5, 0.5]), ga.Discrete([0.2, 1.1], [0.9, 0.1]), ga.ZeroInflated(E, 0.95)]
    figure = total(copula, margins).value_at_risk(0.3)
    assert figure.lower == figure.upper == 0.3


@pytest.mark.slow
def test_the_mass_past_a_table_of_counts_is_refused():
    law = total(ga.Independence(), [st.zipf(1.8), COIN])
    assert law.mass(7) == pytest.approx(st.zipf(1.8).pmf([6, 7]).mean(), rel=1e-12)
    with pytest.raises(ga.NoMethodError, match="that are listed"):
        law.mass(2_000_000)


def test_the_stop_loss_past_the_top_of_a_hedge_may_be_zero():
    figure = total(ga.Comonotone(), [st.laplace(), E], [1, -1]).stop_loss(0)
    assert figure.lower <= 0 <= figure.upper < 1e-280
