import numpy as np
import pytest

import gridagg as ga
from gridagg.aggregation.sampled.engine import Sampled
from gridagg.numerics.arrays import quietly

COUNTS = [
    [4, 0, 0, 0, 0, 0],
    [0, 3, 0, 0, 0, 1],
    [0, 0, 3, 0, 0, 1],
    [0, 0, 0, 4, 0, 0],
    [0, 1, 1, 0, 2, 0],
    [0, 0, 0, 0, 2, 2],
]


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.slow
def test_each_part_of_a_mixture_has_its_own_way_into_the_tail(is_nested):
    """The parts reach the tail by opposite scores. Independent gammas add up to a gamma, which gives the truth."""
    copula = ga.Mixture([ga.Gumbel(2.3).survival(), ga.Bernstein(ga.GridCopula.from_counts(COUNTS))], [0.25, 0.75])
    copula = ga.Mixture([ga.Independence(), copula], [0.1, 0.9]) if is_nested else copula
    branch = ga.Portfolio(ga.Independence(3), [ga.Gamma(shape, 1.1) for shape in (2.81, 3.89, 3.87)])
    tree, flat = (ga.Portfolio(copula, [first, ga.Lomax(5, 1.92)]) for first in (branch, ga.Gamma(10.57, 1.1)))
    share = ga.allocation(tree, 0.9997)["X2"]
    assert share.lower <= ga.allocation(flat, 0.9997)["X2"] <= share.upper
    assert share.error < 0.3


@pytest.mark.parametrize(
    "parts, margins",
    [
        ([ga.GridCopula.from_counts(COUNTS).flip(0), ga.Independence()], [ga.Gamma(9), ga.LogNormal(0, 0.8)]),
        ([ga.Joe(1.112), ga.Clayton(5.68).survival()], [ga.Gamma(8.6), ga.Lomax(5, 2)]),
        ([ga.Comonotone(), ga.StudentT(-0.24, 5)], [ga.Gamma(5.1), ga.Gamma(4)]),
    ],
    ids=["every cell of a slice", "any frailty", "a joint tail"],
)
def test_no_way_into_the_tail_is_lost(parts, margins):
    """The two-risk integral gives the point past which the tail is known."""
    copula, tail = ga.Mixture(parts, [0.5, 0.5]), 2e-4
    x = float(ga.aggregate(ga.Portfolio(copula, margins)).value_at_risk(1 - tail))
    chance, error = quietly(Sampled(copula, margins, 1e9)._chances)(1, 7, np.array([x]), 2048)[:, 0]
    assert abs(chance - tail) <= error < 0.15 * tail
