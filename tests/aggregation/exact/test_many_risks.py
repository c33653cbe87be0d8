"""Past FEW_RISKS, Laplace's pieces are made one at a time, and floats come from a recurrence."""

from fractions import Fraction
from math import comb, factorial

import numpy as np
import pytest
import scipy.stats as st
import sympy

import gridagg as ga


def irwin_hall(d, x, order=0):
    """The cdf, or with `order` 1 its integral."""
    return sum((-1) ** k * comb(d, k) * max(x - k, 0) ** (d + order) for k in range(d + 1)) / factorial(d + order)


@pytest.mark.parametrize("d", [40, 41, 90])
def test_uniforms_against_the_alternating_sum(d):
    law, points = ga.aggregate(ga.Independence(d)), [Fraction(d * k, 16) + Fraction(1, 8) for k in (1, 5, 8, 13)]
    assert [law.cdf(x) for x in points] == [irwin_hall(d, x) for x in points]
    assert [law.stop_loss(x) for x in points] == [irwin_hall(d, d - x, 1) for x in points]
    np.testing.assert_allclose(law.cdf(np.array(points, float)), [float(irwin_hall(d, x)) for x in points], rtol=1e-11)
    var = Fraction(str(sympy.N(law.value_at_risk(0.99), 40)))
    assert abs(irwin_hall(d, var) - Fraction(99, 100)) < 1e-30


@pytest.mark.parametrize("level", [1e-9, 0.5, 0.995])
def test_float_weights_against_a_mixture_of_irwin_hall_laws(level):
    d, grid = 60, ga.Clayton(2, dim=60).to_grid(2)
    # P(the first k risks are in the lower cell and the others are not), by inclusion and exclusion.
    diagonal = [sympy.N(1 / sympy.sqrt(3 * k + 1), 80) for k in range(d + 1)]
    lower = [
        comb(d, k) * sum((-1) ** j * comb(d - k, j) * diagonal[k + j] for j in range(d - k + 1)) for k in range(d + 1)
    ]
    var = ga.aggregate(grid).value_at_risk(level)
    ends = [np.array(lower, float) @ st.irwinhall(d).cdf(2 * x - d + np.arange(d + 1)) for x in (var.lower, var.upper)]
    assert ends[0] * (1 - 1e-13) <= level <= ends[1] * (1 + 1e-13)
    assert var.error < (1e-9 if level > 0.1 else 1e-2) * var
