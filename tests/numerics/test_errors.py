"""The stated errors of quadrature, interpolation and the FFT, against exact answers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import gridagg as ga
from gridagg.copulas.factor_laws import StandardNormal
from gridagg.numerics.chebyshev import NODES, TO_COEFFICIENTS, interpolation_error
from gridagg.numerics.expectation import Goal, expectation
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.positions import Positions, running_sums
from gridagg.numerics.quadrature import integrate
from tests.laws.inexact import assert_covers

PLACES = np.linspace(-0.999, 0.999, 400)[:, None]


@pytest.mark.parametrize("power", [0, 1])
def test_a_step_or_a_kink_anywhere_in_a_panel(power):
    def function(x, at=PLACES):
        return (x > at) * (x - at) ** power

    values, errors = integrate(
        lambda owner, x: function(x, PLACES[owner[:, 0]]), np.tile([-1.0, 1], (400, 1)), 0, np.inf
    )
    assert_covers(values, errors, (1 - PLACES[:, 0]) ** (power + 1) / (power + 1), 0.6)
    fine, rows = np.linspace(-1, 1, 1001), function(NODES)
    worst = np.abs(np.polynomial.chebyshev.chebval(fine, (rows @ TO_COEFFICIENTS).T) - function(fine)).max(axis=1)
    assert_covers(worst, interpolation_error(rows, np.zeros(rows.shape)), 0, 15)


def test_noise_is_not_taken_for_a_hidden_step_nor_ignored():
    noise = np.random.default_rng(0).uniform(-1, 1, (200, len(NODES)))
    assert 0.5 < interpolation_error(noise, np.ones(noise.shape)).mean() < 3


@pytest.mark.parametrize("steepness", [3, 20])
def test_the_error_of_a_mean_over_a_factor(steepness):
    shifts = np.linspace(-2, 2, 9)
    panels = expectation(lambda y, _: np.cos(steepness * y[:, None] + shifts), StandardNormal(), Goal(atol=1e-3))
    truth = np.exp(-(steepness**2) / 2) * np.cos(shifts)
    assert_covers(sum(p.value for p in panels), sum(p.error for p in panels), truth, 1e-3)


@pytest.mark.parametrize(("whole", "copies", "top"), [(True, 5, 40), (False, 5, 10), (False, 12, 200)])
def test_the_error_of_the_transform(whole, copies, top):
    """In the last case nearly all of the sum lies past the window, and some of it comes back."""
    weights = np.random.default_rng(1).integers(1, 1000, top).astype(object)
    exact, count = np.array([1], dtype=object), 200
    for _ in range(copies):
        exact = np.convolve(exact, weights)
    truth = np.cumsum(np.r_[exact, [0] * count][:count]) / weights.sum() ** copies
    transform = LatticeTransform(count, whole=whole)
    spectrum = transform.spectrum((weights / weights.sum()).astype(float)) ** copies
    error = np.array(transform.error(spectrum, copies, 1.0))
    assert_covers(np.cumsum(transform.masses(spectrum)), error, truth.astype(float), 1e-11)


decimals = some.decimals(-(10**9), 10**9, places=3).map(Fraction)


@given(some.lists(decimals, min_size=1, max_size=6), some.fractions(-100, 100, max_denominator=30))
def test_sums_and_multiples_of_decimals_are_the_nearest_floats(values, factor):
    positions = Positions.typed(list(map(float, values))) * Positions.of_ratios([factor.as_integer_ratio()])
    total = Positions.typed(0.0)
    for k in range(len(values)):
        total = total + positions[k]
    assert total.nearest == float(sum(values) * factor)


def test_running_sums_do_not_drift():
    assert running_sums(np.full(10**6, 0.1))[-1] == float(Fraction(0.1) * 10**6)


def test_a_panel_that_is_too_light_to_integrate():
    panels = expectation(lambda y, _: 1.0 * ((y > 7.6) & (y < 10))[:, None], StandardNormal(), Goal(atol=1e-9))
    assert_covers(sum(p.value for p in panels), sum(p.error for p in panels), 1.4806e-14, 1e-11)


def test_the_inner_integral_of_two_factors():
    model = ga.StudentT(0.5, 4, 3)._factor_model()
    value, error = model.expect(lambda nodes: np.cos(9 * nodes[1])[:, None], Goal(atol=0.1))
    assert_covers(value, error, 0, 0.1)
