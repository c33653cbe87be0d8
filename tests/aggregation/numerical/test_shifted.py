"""Counts and one exponential risk under Clayton, against the copula's formula in mpmath."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest

import gridagg as ga
from gridagg.aggregation.numerical.shifted import Shifted
from gridagg.laws.accuracy import Precision
from tests.laws.inexact import jagged, with_biased_stop_loss

STEPS = [([0, 1, 4], ["0.5", "0.3", "0.2"]), ([0, 2], ["0.98", "0.02"])]
MARGINS = [ga.Discrete(*STEPS[0]), ga.Exponential(1), ga.Discrete(*STEPS[1])]
COPULA = ga.Clayton(2, 3)


def clayton(*u):
    return (sum(x**-2 for x in u) - 2) ** -0.5 if min(u) > 0 else 0


def exact_sf(x):
    with mp.workdps(70):
        levels = [np.cumsum([0, *map(mp.mpf, masses)]) for _, masses in STEPS]
        cdf = 0
        for i, j, a, b in product(range(3), range(2), (0, 1), (0, 1)):
            own = -mp.expm1(-(mp.mpf(x) - STEPS[0][0][i] - STEPS[1][0][j]))
            cdf += (-1) ** (a + b) * clayton(levels[0][i + 1 - a], own, levels[1][j + 1 - b])
        return 1 - cdf


def exact_excess(retention):
    return float(
        mp.quad(exact_sf, [retention, *(x for x in (1, 2, 3, 4, 6, 12, 30, 70) if x > retention)], maxdegree=4)
    )


@np.errstate(all="ignore")
def test_both_tails_keep_their_digits():
    law = ga.aggregate(ga.Portfolio(COPULA, MARGINS), rtol=1e-9)
    assert "shifted" in law._method_ids
    x = np.array([1e-9, 0.5, 1, 2.5, 6, 12, 50])
    p, errors = Shifted(COPULA, MARGINS).own_tails(x, Precision(1e-9, 1e-30))
    with mp.workdps(70):
        truth = np.array([float(min(q, 1 - q)) for q in map(exact_sf, x.tolist())])
    assert (np.abs(p.nearer - truth) <= errors).all()
    assert (errors <= 1e-10 * truth).all()


@pytest.mark.parametrize("atol", [1e-2, 1e-14])
@np.errstate(all="ignore")
def test_the_stop_loss_is_within_its_error(atol):
    value, error = Shifted(COPULA, MARGINS).own_excess(5.0, 0.1, atol)
    assert abs(value - exact_excess(5.0)) <= error <= max(atol, 1e-10)
    assert error > 1e-12 * value


@np.errstate(all="ignore")
def test_the_stop_loss_inherits_that_of_the_other_risk():
    value, error = Shifted(COPULA, [MARGINS[0], with_biased_stop_loss(MARGINS[1]), MARGINS[2]]).own_excess(
        2.0, 0.3, 1e-9
    )
    assert abs(value - exact_excess(2.0)) <= error < 0.1


@np.errstate(all="ignore")
def test_the_stop_loss_has_the_errors_of_its_integral_and_its_orthants(monkeypatch):
    rough, exact = (Shifted(COPULA, [MARGINS[0], law, MARGINS[2]]) for law in jagged(10))
    truth = exact.own_excess(1.1, 0.3, 1e-9)[0]
    monkeypatch.setattr("gridagg.aggregation.numerical.shifted._SPARE_PANELS", -1000)
    value, error = rough.own_excess(1.1, 0.3, 1e-9)
    assert abs(value - truth) <= error < 1e-2
    monkeypatch.setattr("gridagg.aggregation.numerical.shifted.RELATIVE_ERROR", 1e-3)
    monkeypatch.setattr(ga.Clayton, "_chance", lambda *arguments: 1.0009 * ga.Copula._chance(*arguments))
    value, error = exact.own_excess(1.1, 0.0, 1e-9)
    assert abs(value - truth) <= error < 1e-2


def test_a_threshold_at_zero_is_always_passed():
    nested = ga.NestedArchimedean(ga.Clayton(1.5), [ga.Clayton(3), None])
    assert nested.sf([0.98, 0.98, 0.0]) == pytest.approx(ga.Clayton(3).sf([0.98, 0.98]), rel=1e-10)


def test_a_large_grid_is_not_as_precise_as_the_copula_that_it_comes_from():
    """Its weights rest on an integral over the factor. The defaults end on its edges, where it has the copula's cdf."""
    margins = [ga.Discrete([0, 100], ["0.995", "0.005"])] * 4 + [ga.Exponential(1)]
    law = ga.aggregate(ga.Portfolio(ga.Gumbel(1.05, 5).to_grid(200), margins))
    p, errors = law._measured_tails(np.array([390.0]), upper=True)
    with mp.workdps(40):
        all_default = sum((-1) ** k * mp.binomial(4, k) * mp.mpf("0.995") ** k ** (1 / mp.mpf(1.05)) for k in range(5))
    assert abs(p.above[0] - float(all_default)) <= errors[0] < 1e-9
