"""The bracket's two sides enclose the truth with no allowance, and what is not proven is not called a bound."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.bracket import sides
from gridagg.aggregation.bracket.narrowing import Bracket
from gridagg.aggregation.bracket.sides import Side
from gridagg.aggregation.tree import Node
from gridagg.laws.accuracy import Accuracy
from tests.aggregation.atoms.test_atoms import by_sum, clayton_masses, uneven
from tests.laws.inexact import Wrong, assert_covers, assert_holds, lacking_zeros, quietly, too_light

E = ga.Exponential(1)
# These call inner functions, whose public callers keep numpy quiet.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def bracket(copula, margins, rtol=1e-2):
    return ga.aggregate(ga.Portfolio(copula, margins), "bracket", rtol)


def exact_cdf(copula, laws, count):
    if copula.family == "clayton":
        masses = clayton_masses(laws)
    else:
        exact = ga.aggregate(ga.Portfolio(copula, laws))
        masses = {point: Fraction(str(exact.mass(point))) for point in by_sum(laws, lambda _: 0)}
    return np.cumsum([masses.get(k, 0) for k in range(count)])


@pytest.mark.parametrize(
    ("copula", "route"),
    [
        (ga.Countermonotone(), "table"),
        (ga.Independence(3), "table"),
        (ga.Clayton(1, 3), "table"),
        (ga.Clayton(1, 3), "rough factor"),
        (ga.Clayton(1), "point"),
    ],
)
def test_whole_losses_are_enclosed_exactly(copula, route, monkeypatch):
    """Rounding whole numbers to whole numbers loses nothing, so only the stated errors keep the sides apart."""
    if route == "rough factor":
        monkeypatch.setattr(sides, "_FACTOR_ATOL", 1e-2)
        monkeypatch.setattr(sides, "_FFT_COST", 0)
    laws, count = [uneven(1, 9 + k) for k in range(copula.dim)], 400 if route == "point" else 30
    node, truth = Node(copula, tuple(laws)), exact_cdf(copula, laws, 30)
    side = Side(dict.fromkeys(map(id, laws), 0.0), 1.0, count, True, False, 1e-3)
    rounded = Bracket(node, 1e-2, None)._total(side)
    gaps = np.array([float(exact - Fraction(rounded.cdf(k))) for k, exact in enumerate(truth)])
    assert (gaps >= 0).all()
    assert gaps.max() <= (2e-2 if route == "rough factor" else 1e-11)


@pytest.mark.parametrize("make", [lambda: too_light(by=0.01), lambda: lacking_zeros(0.01)])
def test_a_bracket_inherits_the_errors_and_the_kind_of_its_margins(make):
    wrong, right = make()
    law, truth = bracket(ga.Gumbel(2), [wrong] * 2, 1e-3), ga.aggregate(ga.Portfolio(ga.Gumbel(2), [right] * 2))
    for name, argument in [("value_at_risk", 0.5), ("expected_shortfall", 0.9), ("stop_loss", 2), ("stop_loss", 0.01)]:
        figure = quietly(getattr(law, name), argument)
        assert figure.kind == "estimate"
        assert_holds(figure, float(getattr(truth, name)(argument)), 1)


def test_moving_a_cdf_to_the_safe_side_moves_the_stop_loss_to_the_other():
    law = bracket(ga.Independence(), [Wrong(E, E, lower=0.01, upper=0.01)] * 2, 1e-3)
    _, up = law._bracket._sides(dict.fromkeys(map(id, law._branches), 0.0), 3.0, 10_001, 1e-3)
    assert 5 * np.exp(-3) <= law._bracket._excess(up, law._bracket._total(up), 10_000) < 1


def test_a_lower_tail_that_is_cut_off():
    law = bracket(ga.Independence(), [st.t(1.2), ga.Discrete([0], [1])], 1e-3)
    retention = -(10**5)
    truth = (1.2 + retention**2) / 0.2 * st.t(1.2).pdf(retention) - retention * st.t(1.2).sf(retention)
    assert_holds(quietly(law.stop_loss, retention), truth, 1e-3)


def test_round_off_in_the_lattice_itself():
    law = bracket(ga.Gumbel(2), [ga.ZeroInflated(E, 0.9), ga.Pareto(10**18, Fraction(1, 10))], 1e-2)
    figure = law.value_at_risk(0.5)
    assert Fraction(figure.lower) <= Fraction(1, 10) < Fraction(figure.upper)


def test_only_what_is_proven_is_called_a_bound():
    margins = [st.lognorm(0.5)] * 4
    assert bracket(ga.Gumbel(2, 4), margins, 0.05).value_at_risk(0.9).kind == "bound"
    assert bracket(ga.StudentT(0.5, 4, 4), margins, 0.2).value_at_risk(0.9).kind == "estimate"


def test_a_var_on_a_heavy_atom_is_that_atom():
    margins = [ga.Discrete([0, 10], [0.98, 0.02]), *[ga.ZeroInflated(E, 0.9)] * 2]
    law = bracket(ga.Independence(3), margins)
    assert (law.value_at_risk(0.995), law.value_at_risk(0.995).error) == (10, 0)
    top = 1 - 0.00381290266004
    for level in (top + 1e-6, top - 0.0162 - 1e-7):
        figure, truth = (
            law.value_at_risk(level),
            ga.aggregate(ga.Portfolio(ga.Independence(3), margins)).value_at_risk(level),
        )
        assert figure.lower <= truth <= figure.upper
        assert truth != 10


def test_the_cdf_between_the_two_sides():
    shocks = ga.MarshallOlkin.from_shocks({(0,): 1, (1, 2): 1})
    law, x = bracket(shocks, [E, ga.Exponential(2), ga.Exponential(2)], 0.3), np.array([0.5, 2, 300])
    p, errors = law._bracket.tails(x)
    assert_covers(p.above, errors, st.gamma(2).sf(x), 0.1)
    law = bracket(shocks, [st.norm()] * 3, 0.3)
    p, errors = law._bracket.tails(np.array([-14.0, -30]))
    assert_covers(p.below, errors, st.norm.cdf(np.array([-14, -30]) / np.sqrt(5)), 0.01)


def test_a_doubtful_atom_is_not_taken_for_the_var():
    law = bracket(ga.Independence(3), [ga.Discrete([0, 10], [0.98, 0.02]), *[ga.ZeroInflated(E, 0.9)] * 2])
    atoms, level = law._atoms(), 0.9963
    overstated = replace(atoms, masses=atoms.masses + np.array([0, 3e-4]))
    law = bracket(law._source.copula, law._source.margins)
    law._listed = Listed(overstated, Accuracy.absolute("estimate", 3e-4))
    assert law.value_at_risk(level).upper >= ga.aggregate(law._source).value_at_risk(level) > 10
