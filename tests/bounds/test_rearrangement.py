import numpy as np
import pytest
import scipy.stats

import gridagg as ga


@pytest.mark.parametrize("dim", [2, 3, 8])
def test_the_closed_form_for_lomax_2(dim):
    worst = ga.rearrangement_bounds([ga.Lomax(2)] * dim, 0.99).worst
    assert worst.lower <= 2 * np.sqrt(dim * (dim - 1) / 0.01) - dim <= worst.upper
    assert worst.error < (1e-10 if dim == 2 else 1e-3) * worst


@pytest.mark.parametrize(("shape", "printed"), [(2, (465, 245, 96, 31)), (0.8, (300182, 44979, 75877, 5622))])
def test_the_qrm_tutorial(shape, printed):
    margins = [ga.Lomax(shape)] * 8
    worst, best = ga.rearrangement_bounds(margins, 0.999, points=50_000)
    middle = [
        ga.aggregate(ga.Portfolio(c, margins)).value_at_risk(0.999) for c in (ga.Comonotone(8), ga.Independence(8))
    ]
    assert (worst, middle[0], best) == pytest.approx((printed[0], printed[1], printed[3]), rel=1e-4, abs=0.5)
    assert middle[1] == pytest.approx(printed[2], rel=0.01)


def test_two_risks():
    assert ga.rearrangement_bounds([ga.Uniform()] * 2, 0.9) == pytest.approx((1.9, 0.9))
    normal = scipy.stats.norm()
    assert ga.rearrangement_bounds([normal] * 2, 0.9) == pytest.approx(2 * normal.ppf([0.95, 0.45]))


@pytest.mark.parametrize(("level", "worst", "best"), [(0.8, 0, 0), (0.85, 1, 0), (0.9, 1, 0), (0.95, 2, 1)])
def test_two_coins_whose_jumps_coincide(level, worst, best):
    """Each loses 1 with probability 0.1, so P(S >= 1) is at most 0.2 and VaR at 0.8 is 0 under every copula."""
    found = ga.rearrangement_bounds([ga.Discrete([0, 1], [0.9, 0.1])] * 2, level)
    assert found == pytest.approx((worst, best))


def test_a_legacy_random_state_serves_as_the_seed():
    found = ga.rearrangement_bounds([ga.Lomax(2)] * 8, 0.99, rng=np.random.RandomState(1))
    assert found.worst.lower < 141.6663 < found.worst.upper
