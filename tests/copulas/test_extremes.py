"""Parameters at which exact powers explode or products underflow."""

import pytest

import gridagg as ga


def test_copulas_at_extreme_parameters():
    assert ga.Clayton(1e-8).tail_dependence() == (0, 0)
    assert ga.Frank(1e-30).pdf([0, 0.3]) == pytest.approx(1)
    with pytest.raises(ga.InputError, match="rationalize"):
        ga.Clayton(10**6).to_grid(3, exact=True)
