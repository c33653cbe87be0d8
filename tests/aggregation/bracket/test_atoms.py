import pytest
import scipy.stats as st

import gridagg as ga

CAPPED = ga.Histogram([0, 1, 1], [0.9, 0.1])
ZEROS = [ga.ZeroInflated(st.expon(), 0.5), ga.ZeroInflated(st.expon(), 0.6), ga.Discrete([0, 0.7], [0.9, 0.1])]
SHOCKS = ga.MarshallOlkin.from_shocks({(0,): 1, (1,): 1, (2,): 1, (0, 1, 2): 1})


@pytest.mark.parametrize(
    ("model", "level", "atom"),
    [
        # P(S = 3) is 0.008955 by inclusion and exclusion.
        (ga.Portfolio(ga.Clayton(2, 3), [CAPPED] * 3), 0.9955, 3),
        # The cdf jumps at 0.7 from 0.52458 to 0.55458.
        (ga.Portfolio(ga.Independence(3), ZEROS), 0.525, 0.7),
        (ga.Portfolio(ga.Independence(3), ZEROS), 0.554, 0.7),
        # The common shock alone caps all three with a chance above 0.01.
        pytest.param(ga.Portfolio(SHOCKS, [CAPPED] * 3), 0.995, 3, marks=pytest.mark.slow),
    ],
)
def test_a_var_on_an_atom_is_that_atom(model, level, atom):
    found = ga.aggregate(model, "bracket", 0.03).value_at_risk(level)
    assert found == atom
    assert found.error <= 0.03 * atom
