"""Families placed for a level, levels at which the cdf is flat, and the bounds over all copulas."""

import math

import pytest
import scipy.stats as st

import gridagg as ga

LOMAX = ga.Lomax(2)


def holds(figure, truth, width, digits=0.0):
    return figure.lower - digits <= truth <= figure.upper + digits and figure.upper - figure.lower <= width * abs(truth)


@pytest.mark.parametrize("spearman", [None, 0.95])
def test_the_worst_var_comes_near_the_sharp_bound(spearman):
    worst, sharp = ga.worst_var(ga.GridFamily(32, 2, [LOMAX] * 2, spearman, level=0.99), 0.99), 2 * 200**0.5 - 2
    assert worst.certificate.verify()
    assert 0.98 * sharp < worst.value.lower < worst.value.upper < sharp
    assert "26.28427" in str(worst)


def test_a_flat_cdf_does_not_stall_the_search():
    family = ga.GridFamily(10, margins=[LOMAX] * 2)
    # The lowest nine cells are paired in reverse, and the first pair reaches highest.
    assert holds(ga.best_var(family, 0.9).value, LOMAX.ppf(0.9) + LOMAX.ppf(0.1), 1e-7)
    worst = ga.worst_var(family, 0.9)
    assert worst.certificate.verify()
    attained = ga.aggregate(worst.model, rtol=1e-9).value_at_risk(0.9)
    assert holds(worst.value, attained, 1e-7, digits=1e-8) and attained > 2 * LOMAX.ppf(0.9)


def test_the_var_of_a_grid_is_the_start_of_a_flat_stretch():
    grid = ga.GridCopula([[0, "1/3", 0], ["1/3", 0, 0], [0, 0, "1/3"]])
    found = ga.aggregate(ga.Portfolio(grid, [LOMAX] * 2)).value_at_risk("2/3")
    assert holds(found, 3**0.5 + 1.5**0.5 - 2, 1e-12)


def test_a_flat_stretch_starts_before_a_gap_and_on_an_atom():
    grid = ga.GridCopula([["9/10", 0], [0, "1/10"]], edges=[0, "9/10", 1])
    gapped = ga.Portfolio(grid, [ga.Histogram([0, 1, 5, 6], [0.9, 0, 0.1]), st.expon()])
    assert holds(ga.aggregate(gapped).value_at_risk(0.9), 1 + math.log(10), 1e-12)
    assert ga.aggregate(ga.Portfolio(grid, [ga.ZeroInflated(LOMAX, 0.9)] * 2, [-1, -2])).value_at_risk(0.1) == 0


def test_rtol_refines_until_it_is_met():
    found = ga.rearrangement_bounds([LOMAX] * 8, 0.99, points=100, rtol=1e-4)
    assert holds(found.worst, 2 * 5600**0.5 - 8, 1e-4)


@pytest.mark.slow
def test_hundreds_of_risks():
    assert holds(ga.rearrangement_bounds([LOMAX] * 648, 0.99, rtol=0.02).worst, 12301.996, 0.02)


@pytest.mark.parametrize(
    ("margins", "level", "worst", "best"),
    [
        ([ga.Lomax(3)] * 8, 0.95, 8 * (1.5 * 20 ** (1 / 3) - 1), 7.195313),
        ([ga.Uniform()] * 3, 0.9, 2.85, 1.5),
        # Against the widest normal risk, the others leave a deviation of 1.
        ([st.norm(), st.norm(1, 2), st.norm(0, 4)], 0.9, 1 + 7 * 1.754983319324869, 2.754983319),
        ([ga.Uniform(), ga.Uniform(0, 3)], 0.5, 3, 2.5),
    ],
)
def test_shortfall_over_all_copulas(margins, level, worst, best):
    found = ga.rearrangement_bounds(margins, level, measure="es", rtol=2e-3)
    assert holds(found.worst, worst, 1e-12, digits=1e-14)
    assert holds(found.best, best, 2e-3, digits=5e-7)


def test_what_cannot_be_met_is_said():
    die = ga.Discrete(range(1, 7), ["1/6"] * 6)
    with pytest.warns(ga.GridaggWarning, match="misses rtol"):
        # Three dice add up to 10 or 11 at best, and the dual sees only their mean.
        assert holds(ga.rearrangement_bounds([die] * 3, 0.9, points=600, measure="es", rtol=1e-3).best, 11, 0.2)
    assert ga.rearrangement_bounds([ga.Pareto(0.9), LOMAX, LOMAX], 0.9, measure="es").best == float("inf")
    with pytest.raises(ga.InputError, match="Unknown measure"):
        ga.rearrangement_bounds([LOMAX] * 2, 0.9, measure="tvar")
