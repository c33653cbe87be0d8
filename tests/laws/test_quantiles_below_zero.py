import pytest

import gridagg as ga


@pytest.mark.parametrize("q", [1e-4, 1e-13, 1e-20])
def test_a_quantile_just_below_an_end_at_zero_keeps_its_digits(q):
    assert ga.Uniform(-1, 0).isf(q) == pytest.approx(-q, rel=1e-12, abs=0)
    assert ga.Histogram([-5, -1, 0], [0.5, 0.5]).isf([q])[0] == pytest.approx(-2 * q, rel=1e-12, abs=0)
