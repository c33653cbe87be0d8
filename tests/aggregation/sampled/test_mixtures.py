import pytest

import gridagg as ga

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
def test_each_part_of_a_mixture_has_its_own_way_into_the_tail(is_nested):
    """The parts reach the tail by opposite scores. Independent gammas add up to a gamma, which gives the truth."""
    copula = ga.Mixture([ga.Gumbel(2.3).survival(), ga.Bernstein(ga.GridCopula.from_counts(COUNTS))], [0.25, 0.75])
    copula = ga.Mixture([ga.Independence(), copula], [0.1, 0.9]) if is_nested else copula
    branch = ga.Portfolio(ga.Independence(3), [ga.Gamma(shape, 1.1) for shape in (2.81, 3.89, 3.87)])
    tree, flat = (ga.Portfolio(copula, [first, ga.Lomax(5, 1.92)]) for first in (branch, ga.Gamma(10.57, 1.1)))
    share = ga.allocation(tree, 0.9997)["X2"]
    assert share.lower <= ga.allocation(flat, 0.9997)["X2"] <= share.upper
    assert share.error < 0.3
