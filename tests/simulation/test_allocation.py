"""Simulated shares of ES against known ones: their intervals hold 95% of the time, and are no wider than that needs."""

import math

import numpy as np
import pytest
from flint import fmpq

import gridagg as ga
from gridagg.simulation import run as run_module
from gridagg.simulation.allocation import SimulatedTail


def independent(*margins):
    return ga.Portfolio(ga.Independence(len(margins)), margins)


def coin(loss, one_in=2):
    return ga.Empirical([loss] + [0] * (one_in - 1))


KNOWN = {
    "uniforms": (independent(ga.Uniform(0, 1), ga.Uniform(0, 2)), 0.5, [7 / 12, 35 / 24]),
    # VaR is 1. The tail has the total 2 with chance 0.1, and 0.2 of the atom, which is four fifths the first risk's.
    "atom": (independent(coin(1), coin(1, 5)), 0.7, [(0.1 + 0.2 * 0.8) / 0.3, (0.1 + 0.2 * 0.2) / 0.3]),
}


@pytest.mark.parametrize("case", KNOWN)
@pytest.mark.slow
def test_coverage_and_width(case, monkeypatch):
    monkeypatch.setattr(run_module, "_LEAST_SECTION", 500)
    monkeypatch.setattr(run_module, "_SECTIONS", 12)
    model, level, truth = KNOWN[case]
    found = [list(ga.simulate(model, 2000, seed).allocation(level).values()) for seed in range(60)]
    misses, errors = np.array(found) - truth, np.array([[share.error for share in shares] for shares in found])
    assert (np.abs(misses) <= errors).mean(axis=0).min() >= 0.88
    # Student's factor for twelve sections is 2.2.
    assert errors.mean(axis=0) == pytest.approx(2.2 * misses.std(axis=0), rel=0.25)


def test_totals_that_differ_by_round_off_are_one_atom():
    """At VaR, 0.1 + 0.2 and 0.3 are equally likely, and the tail takes half of each."""
    shares = ga.simulate(independent(coin(0.1), coin(0.2), coin(0.3)), 50_000, rng=1).allocation(0.5)
    for share, truth in zip(shares.values(), (0.0625, 0.125, 0.2625), strict=True):
        assert abs(share - truth) <= 2 * share.error < 0.01


def test_a_loss_that_no_section_saw_widens_the_interval():
    usual = np.arange(1000.0)
    rare = np.r_[np.zeros(999), 500]
    tail = SimulatedTail(usual + rare, fmpq(9, 10))
    share = tail.shares([tail.sums(usual + rare, [usual, rare])], [tail.sums(usual, [usual, 0 * rare])] * 32)[1]
    assert share.lower < 0 < share == 5


def test_the_warnings_of_the_shortfall():
    with pytest.warns(ga.GridaggWarning, match="rests on 10 draws"):
        ga.simulate(KNOWN["uniforms"][0], 1000, rng=1).allocation(0.99)
    with pytest.warns(ga.GridaggWarning, match="too heavy"):
        ga.simulate(independent(ga.Lomax(1.5), ga.Uniform()), 2000, rng=1).allocation(0.9)
    with pytest.warns(ga.GridaggWarning, match="infinite mean"):
        heavy, light = ga.simulate(independent(ga.Lomax(0.8), ga.Uniform()), 2000, rng=1).allocation(0.9).values()
    assert light.upper < heavy.upper == math.inf


def test_a_single_draw():
    with pytest.warns(ga.GridaggWarning, match="too few"):
        shares = (run := ga.simulate(KNOWN["uniforms"][0], 1, rng=1)).allocation(0.5)
    assert sum(shares.values()) == pytest.approx(run.total.values[0])


def test_a_hedge_whose_atom_is_no_decimal_weighs_all_its_scenarios_alike():
    model = ga.Portfolio(ga.Comonotone(), [ga.Uniform("1/3", "301/3"), ga.Uniform(0, 100)], [1, -1])
    share = ga.simulate(model, 40_000, rng=0).allocation(0.9)["X1"]
    assert share == pytest.approx(50 + 1 / 3, abs=0.5)
