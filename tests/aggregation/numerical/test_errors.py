"""Each part of an engine's stated error is needed, and is not much too large.

Tolerances are loose or work is cut short, so that the true errors are far above round-off.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.numerical import lattice, tabulated
from gridagg.aggregation.numerical.lattice import Lattice, Window
from gridagg.aggregation.numerical.tabulated import Tabulated
from gridagg.aggregation.numerical.triple import Triple
from gridagg.laws.accuracy import Accuracy, Precision
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.numerics.probability import Probability
from tests.aggregation.sweep.case import disguised
from tests.laws.inexact import (
    Wrong,
    assert_covers,
    assert_holds,
    jagged,
    lacking_zeros,
    quietly,
    too_light,
    with_biased_stop_loss,
)

E, I3 = ga.Exponential(1), ga.Independence(3)
ROUGH, FINE = Precision(1e-2, 1e-6), Precision(1e-12, 1e-25)
# These call inner functions, whose public callers keep numpy quiet.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def total(copula, margins, exposures=None, rtol=1e-6):
    return ga.aggregate(ga.Portfolio(copula, margins, exposures), rtol=rtol)


def engine_of(copula, margins, exposures=None):
    return total(copula, margins, exposures)._engine


def assert_tails(engine, x, sf, precision, widest):
    p, errors = engine.tails(np.asarray(x, dtype=float), precision)
    assert_covers(p.above, errors, sf, widest)


def assert_excess(engine, retention, tail, truth, atol, widest):
    assert_covers(*map(np.array, engine.excess(retention, tail, atol)), truth, widest)


def gamma_excess(shape, x):
    return shape * st.gamma(shape + 1).sf(x) - x * st.gamma(shape).sf(x)


COPULAS = [ga.Independence(), ga.Gumbel(2), ga.Comonotone(), ga.Mixture([ga.Comonotone(), ga.Frank(3)], [0.5, 0.5]), I3]


@pytest.mark.parametrize("make", [too_light, lacking_zeros])
@pytest.mark.parametrize("copula", COPULAS, ids=lambda copula: copula.family)
def test_a_total_inherits_the_errors_of_its_margins(copula, make):
    law, truth = (total(copula, [margin] * copula.dim) for margin in make())
    for name, argument in [
        ("value_at_risk", 0.02),
        ("value_at_risk", 0.99),
        ("expected_shortfall", 0.9),
        ("stop_loss", 0.2),
    ]:
        assert_holds(quietly(getattr(law, name), argument), float(getattr(truth, name)(argument)), 0.1)
    x = np.array([0.3, 2.0])
    for found in (
        law._measured_tails(x),
        law._table._measured_tails(x),
        (law._tails(x), law._accuracy.error(law._tails(x))),
    ):
        assert_covers(found[0].above, found[1], truth.sf(x), 2e-3)


def test_a_hedge_magnifies_the_errors_of_its_margins():
    law, truth = (total(ga.Gaussian(0.999), [margin, ga.Lomax(4)], [1, -1]) for margin in too_light())
    assert_holds(quietly(law.value_at_risk, 0.7), float(truth.value_at_risk(0.7)), 0.3)
    # Only the engine is to show the error here, not the margin's own stop-loss.
    law._branches[0]._excess = too_light()[1]._excess
    assert_holds(quietly(law.stop_loss, 0), float(truth.stop_loss(0)), 0.3)


def test_a_low_loss_of_one_risk_can_reach_the_upper_tail():
    opposed = ga.Countermonotone()
    law, truth = (total(opposed, [margin, ga.Exponential(1)]) for margin in lacking_zeros(1e-3))
    p, errors = law._measured_tails(np.array([6.5]))
    assert errors[0] >= 1e-3
    assert_covers(p.above, errors, truth.sf(6.5), 2e-3)


def test_the_two_views_of_a_table_disagree_within_its_error():
    """The branch's quantiles serve one integral and its cdf the other."""
    branch = ga.Portfolio(ga.Independence(), [ga.ZeroInflated(st.gamma(0.5), 0.9), ga.Discrete([0.1, 0.7], [0.5, 0.5])])
    law = total(ga.Independence(), [branch, ga.Discrete([0, 10], [0.98, 0.02])])
    truth = 0.02 * (0.05 + 0.3) + 0.049 * (gamma_excess(0.5, 10.0) + gamma_excess(0.5, 9.4))
    assert_holds(law.stop_loss(10.1), truth, 1e-6)


def test_a_stop_loss_below_the_least_float():
    law = total(ga.Countermonotone(), [st.binom(3, 0.3), ga.ZeroInflated(ga.Exponential(10**4), 0.85)])
    assert law.stop_loss(3).lower <= 0 < law.stop_loss(3).upper < 1e-290
    # The integral ends at a tail of 1e-300, so it cannot vouch for less.
    assert 1e-300 < total(ga.Gaussian(0.3), [E, E]).stop_loss(2000).upper < 1e-290


def test_round_off_in_a_large_retention():
    law = total(ga.Independence(), [ga.Pareto(10**9, 10**9)] * 2)
    shifted = total(ga.Independence(), [ga.Lomax(10**9, 10**9)] * 2, rtol=1e-12)
    for k in range(1, 6):
        assert_holds(quietly(law.stop_loss, 2 * 10**9 + Fraction(k, 3)), float(shifted.stop_loss(Fraction(k, 3))), 1e-3)


def test_the_round_off_of_an_engine():
    sample = ga.Empirical(np.arange(400) / 4)
    engine, x = engine_of(ga.Independence(), [sample, ga.Uniform(0, 3)]), np.arange(1.0, 40)
    p, errors = engine.tails(x, FINE)
    truth = [sum(min(max(int(point) - Fraction(k, 4), 0), 3) for k in range(400)) / 1200 for point in x]
    assert_covers(
        [float(Fraction(found) - exact) for found, exact in zip(p.below.tolist(), truth, strict=True)], errors, 0, 1e-14
    )


def test_one_integral():
    x, engine = np.linspace(0.2, 9, 12), engine_of(ga.Independence(), [st.gamma(0.3), st.gamma(0.4)])
    assert_tails(engine, x, st.gamma(0.7).sf(x), ROUGH, 1e-2)
    assert_excess(engine, 1.0, 0.2, gamma_excess(0.7, 1.0), 1e-2, 1e-2)
    assert total(ga.Independence(), [E, E]).sf(300.0) == pytest.approx(301 * math.exp(-300), rel=1e-6, abs=0)


def test_a_tail_that_outlasts_the_integral():
    law, scale = total(ga.StudentT(-0.3, 1.05), [disguised(st.t(1.05))] * 2), math.sqrt(1.4)
    assert_holds(quietly(law.stop_loss, 0), scale * 21 * st.t(1.05).pdf(0), 0.5)


def test_a_sum_of_quantiles():
    x = np.linspace(0.5, 9, 7)
    assert_tails(engine_of(ga.Comonotone(), [E, E]), x, np.exp(-x / 2), ROUGH, 1e-3)


def test_a_lattice_where_the_total_is_smooth():
    x, engine = np.linspace(1, 30, 200), Lattice(I3, [as_law(st.gamma(3))] * 3)
    assert_tails(engine, x, st.gamma(9).sf(x), ROUGH, 1e-3)
    assert_covers(*engine.density(x, ROUGH), st.gamma(9).pdf(x), 1e-3)
    assert_excess(engine, 12.0, 0.15, gamma_excess(9, 12.0), 1e-2, 1e-3)


def coin_and_gammas(shape, x):
    return (st.gamma(2 * shape).sf(x) + st.gamma(2 * shape).sf(x - 1)) / 2


def test_a_lattice_beside_a_pole(monkeypatch):
    monkeypatch.setattr(lattice, "MAX_STEPS", 512)
    engine = Lattice(I3, [ga.Discrete([0, 1], [0.5, 0.5]), *[as_law(st.gamma(0.02))] * 2])
    x = 1 + np.r_[-np.geomspace(1e-9, 0.02, 30), np.geomspace(1e-9, 0.02, 30)]
    assert_tails(engine, x, coin_and_gammas(0.02, x), FINE, 1)


def test_a_ripple_finer_than_the_lattice():
    count, narrow = st.poisson(20_000), st.gamma(4, scale=0.01)
    engine = Lattice(I3, [as_law(count), as_law(count), as_law(narrow)])
    x = 40_200 + np.array([0.2, 0.9])
    assert_tails(engine, x, st.poisson(40_000).sf(40_200), Precision(0.1, 0), 0.02)


def test_the_far_tail_of_a_lattice_is_lost_in_round_off():
    engine = Lattice(I3, [E] * 3)
    x = np.r_[np.linspace(38, 44, 40), 300]
    assert_tails(engine, x, st.gamma(3).sf(x), FINE, 1e-11)
    assert_tails(engine, [125.0], st.gamma(3).sf(125), FINE, 1e-16)
    assert_covers(*engine.density(np.array([125.0]), FINE), st.gamma(3).pdf(125), 1e-13)
    # Here the octaves past the first spent one get no lattice of their own.
    heavy, x = Lattice(ga.Clayton(0.5, 3).survival(), [ga.Lomax(2)] * 3), np.geomspace(1e2, 1e6, 9)
    assert_tails(heavy, x, st.beta(2, 3).cdf(1 / (1 + x)), Precision(1e-3, 1e-2), 1e-4)


@pytest.mark.parametrize("dim", [3, 4, 6])
def test_lattices_that_agree_in_a_far_tail_still_have_their_round_off(dim):
    engine, x = Lattice(ga.Independence(dim), [E] * dim), np.r_[np.geomspace(1e-3, 0.5, 50), np.linspace(20, 130, 400)]
    p, errors = engine.tails(x, FINE)
    assert_covers(p.nearer, errors, np.minimum(st.gamma(dim).cdf(x), st.gamma(dim).sf(x)), 1e-10)


def test_the_integral_over_a_factor():
    x, engine = np.array([1.0, 3, 10]), Lattice(ga.Gaussian(0.995, 3), [as_law(st.norm())] * 3)
    assert_tails(engine, x / 2, st.norm.sf(x / 2 / math.sqrt(3 + 6 * 0.995)), Precision(0.3, 0.1), 0.1)


def test_a_heavy_lower_tail_that_is_cut_off(monkeypatch):
    monkeypatch.setattr(lattice, "MAX_STEPS", 1024)
    engine, x = Lattice(I3, [as_law(st.cauchy())] * 3), np.array([-1e5, -200.0, 0, 30])
    assert_tails(engine, x, st.cauchy.sf(x / 3), FINE, 0.1)
    engine = Lattice(ga.StudentT(0.0, 1.5, 3), [as_law(st.t(1.5))] * 3)
    start = 1.001 * engine._start
    truth = math.sqrt(3) * (1.5 + start**2 / 3) / 0.5 * st.t(1.5).pdf(start / math.sqrt(3)) - start * st.t(1.5).sf(
        start / math.sqrt(3)
    )
    assert_excess(engine, start, 1.0, truth, 1e-3, 10)


def test_a_lattice_inherits_the_error_of_a_grid_and_of_its_atoms():
    def grid(moved):
        weights = np.full((2, 2, 2), 1 / 8) + moved * np.einsum("i,j,k", [1, -1], [1, -1], [1, 1])
        copula = ga.GridCopula(weights)
        copula._cells.error = 4 * moved
        return copula

    for margin in (E, ga.ZeroInflated(E, 0.5)):
        law, truth = (total(grid(moved), [margin] * 3) for moved in (1e-5, 0))
        x = np.array([0.0, 0.5, 6])
        p, errors = law._engine.tails(x, FINE)
        assert_covers(p.above, errors, truth.sf(x), 1e-3)


def test_a_density_inherits_the_errors_of_the_margins():
    coin, x = ga.Discrete([0, 1], [0.5, 0.5]), np.array([0.05, 1.5, 4])
    for copula, other in [
        (ga.Independence(), coin),
        (ga.Independence(), E),
        (ga.Gumbel(3), coin),
        (ga.Clayton(1, 3), E),
    ]:
        law, truth = (total(copula, [margin] + [other] * (copula.dim - 1)) for margin in too_light())
        assert_covers(*law._measured_density(x), truth.pdf(x), 1)


def test_a_density_by_differentiation():
    x, engine = np.geomspace(1e-6, 9, 40), engine_of(ga.Independence(), [st.gamma(0.3), st.gamma(1.4)])
    values, errors = engine.density(x, ROUGH)
    assert_covers(values, errors, st.gamma(1.7).pdf(x), 1e-2)
    kinked = engine_of(ga.Independence(), [st.triang(0.3), st.beta(1, 1, scale=1e-4)])
    x = np.linspace(0.2, 0.29, 10)
    assert_covers(*kinked.density(x, Precision(0.5, 1e-6)), (x - 5e-5) / 0.15, 1)


def assert_table(table, x, sf, widest):
    p, errors = table._measured_tails(x)
    assert_covers(p.above, errors, sf, widest)
    assert_covers(p.above, table._accuracy.error(p), sf, widest)


def test_a_table_is_as_good_as_it_says():
    x = np.r_[np.geomspace(1e-9, 60, 3000)]
    for precision, reach in [(Precision(1e-4, 1e-6), 0.0), (Precision(1e-8, 1e-6), 1e-4)]:
        table = Tabulated(engine_of(ga.Independence(), [E, E]), precision, reach)
        assert_table(table, x, st.gamma(2).sf(x), 2e-4)
        u = Probability.of(np.linspace(0.01, 0.99, 500))
        assert_covers(st.gamma(2).cdf(table._quantiles(u)), table._accuracy.error(u), u.below, 2e-4)


def test_a_table_that_starts_at_a_pole_away_from_zero():
    """Floats blur the cdf beside the pole, which is no excuse further on."""
    margins = [ga.ZeroInflated(st.gamma(0.5), 0.9), ga.Discrete([0.1, 0.7], [0.5, 0.5])]
    table, x = Tabulated(engine_of(ga.Independence(), margins), Precision(1e-8, 1e-6)), np.linspace(0.101, 9, 3000)
    truth = sum(np.where(x < shift, 0.5, 0.05 * st.gamma(0.5).sf(x - shift)) for shift in (0.1, 0.7))
    assert_table(table, x, truth, 1e-7)


def test_a_table_that_runs_out_of_panels(monkeypatch):
    monkeypatch.setattr(tabulated, "_MOST_PANELS", 1)
    monkeypatch.setattr(tabulated, "_FEWEST_PANELS", 1)
    table = Tabulated(engine_of(ga.Independence(), [st.poisson(3), ga.Uniform(0, "0.5")]), Precision(1e-8, 1e-6))
    x = np.linspace(0.01, 9, 2000)
    assert_table(table, x, st.poisson(3).sf(x) + st.poisson(3).pmf(x // 1) * np.maximum(1 - 2 * (x % 1), 0), 50)


def test_a_table_of_a_rough_engine():
    engine, x = engine_of(ga.Independence(), [E, E]), np.linspace(0.1, 9, 50)
    exact_tails = engine.own_tails

    def biased(points, precision):
        p, _ = exact_tails(points * 1.001, precision)
        return p, 0.02 * p.nearer

    engine.own_tails = biased
    assert_table(Tabulated(engine, Precision(1e-6, 1e-6)), x, st.gamma(2).sf(x), 0.1)


def test_the_limits_of_a_search_allow_for_the_margins_errors():
    law = total(ga.Comonotone(), [Wrong(E, ga.Exponential(1), upper=0.006), ga.Discrete([0], [1])])
    assert quietly(law.value_at_risk, 0.99).upper >= -math.log(0.004)


@pytest.mark.parametrize("copula", [ga.Gumbel(2), ga.Comonotone(), I3], ids=lambda copula: copula.family)
def test_the_error_of_a_margins_own_stop_loss(copula):
    law, truth = (total(copula, [margin] + [E] * (copula.dim - 1)) for margin in (with_biased_stop_loss(E), E))
    assert_holds(quietly(law.stop_loss, 2), float(truth.stop_loss(2)), 0.01)


def test_a_lattice_inherits_relative_errors_and_what_a_hedge_makes_of_them():
    wrong, right = too_light(shape=40, by=1e-5)
    wrong._excess = right._excess
    law, truth = (total(I3, [margin] * 3) for margin in (wrong, right))
    assert_holds(quietly(law.stop_loss, 0.1), float(truth.stop_loss(0.1)), 0.01)
    wrong = Wrong(as_law(st.norm(1e-3)), as_law(st.norm()), relative=6e-3)
    wrong._excess = as_law(st.norm())._excess
    law = total(ga.Gaussian(0.999, 3), [wrong, st.norm(), ga.Discrete([0], [1])], [1, -1, 1], rtol=1e-4)
    assert_holds(quietly(law.stop_loss, 0), math.sqrt(0.002 / 2 / math.pi), 0.5)


def test_quantiles_and_a_cdf_that_are_off_in_different_ways():
    wrong = Wrong(ga.Lomax(4), ga.Lomax(4), relative=5e-4)
    wrong._quantiles = ga.Lomax(4, 1.0001)._quantiles
    law, truth = (total(ga.Independence(), [margin, ga.Uniform(0, 100)]) for margin in (wrong, ga.Lomax(4)))
    value, error = law._engine.own_excess(99.0, 0.013, 1e-12)
    assert_covers(value, np.array(error), float(truth.stop_loss(99)), 1e-4)


def test_the_inner_integral_of_three_risks():
    rough, exact = jagged()
    engine = Triple(I3, [ga.Discrete([0], [1]), ga.Uniform(0, "0.3"), rough])
    truth = ga.aggregate(ga.Portfolio(ga.Independence(), [ga.Uniform(0, "0.3"), exact]))
    assert_tails(engine, [0.6], truth.sf(0.6), Precision(0.5, 1), 0.1)
    found = engine._share(engine._views[0], 0.6, 0.0, -1.0, 0.5, 10.0)
    assert_covers(*map(np.array, found), truth.sf(0.6), 0.1)


def test_the_chances_in_a_density_move_with_the_other_risks_cdf():
    wrong, right = too_light()
    wrong._pdf, coin, x = right._pdf, ga.Discrete([0, 1], [0.5, 0.5]), np.array([0.15, 0.2, 1.15])
    law, truth = (total(ga.Gumbel(2), [margin, coin]) for margin in (wrong, right))
    assert_covers(*law._measured_density(x), truth.pdf(x), 1e-2)


def test_two_lattices_that_agree_by_chance():
    windows = [
        Window(1.0, 64 * 2**k, 30, {"cdf": np.full(400, value)}, 0, 0, 0, (0, 1))
        for k, value in enumerate([0.5016, 0.5, 0.5])
    ]
    assert Lattice(I3, [E] * 3)._differences(windows, np.array([0.7]), "cdf", 0.0) == pytest.approx(1e-4)


def test_the_error_of_the_atoms_beside_a_lattice():
    engine = Lattice(I3, [ga.ZeroInflated(E, 0.5)] * 3)
    truth = sum(math.comb(3, k) / 8 * gamma_excess(k, 2.0) for k in (1, 2, 3))
    engine.listed = Listed(
        replace(engine.atoms, masses=engine.atoms.masses + 1e-4), Accuracy.absolute("estimate", 1e-4)
    )
    assert_excess(engine, 2.0, 0.3, truth, 1e-8, 1e-3)


def test_the_lowest_atom_of_a_total_may_be_wrong_too():
    shown, right = (ga.ZeroInflated(E, zero) for zero in (0.5, 0.49))
    law, truth = (total(ga.Independence(), [margin] * 2) for margin in (Wrong(shown, right, relative=0.03), right))
    assert quietly(law.value_at_risk, 0.245).upper >= truth.value_at_risk(0.245) > 0


@pytest.mark.parametrize(
    ("low", "high", "bias"),
    [(12, np.inf, 1e-6), (20, 22, 1e-7), (1.2, 1.3, 0.05)],
    ids=["in the tail", "far out only", "before a gap"],
)
def test_a_table_of_an_engine_that_is_wrong_in_one_place(low, high, bias):
    """The last error is carried on through the gap, since a table may not fall."""
    engine = engine_of(
        ga.Independence(), [ga.Discrete([0, 10], [0.7, 0.3]), st.beta(1, 1, scale=1.3) if high < 2 else E]
    )
    exact_tails, x = engine.own_tails, np.linspace(1.4, 9.9 if high < 2 else 30, 50)

    def biased(points, precision):
        p, shift = exact_tails(points, precision)[0], bias * ((points > low) & (points < high))
        return p.moved(shift if high < 2 else -shift), shift

    truth = exact_tails(x, FINE)[0].above
    engine.own_tails = biased
    assert_table(Tabulated(engine, Precision(1e-6, 1e-6)), x, truth, 10)


@pytest.mark.parametrize("retention", [0.3466, 0.348, 0.35, 0.352])
def test_a_partial_hedge_beside_the_median(retention):
    """The total is half an exponential. Its integrand steps just where its weight vanishes."""
    law = ga.aggregate(ga.Portfolio(ga.Comonotone(), [st.expon(), st.expon()], [1, -0.5]))
    found, truth = law.stop_loss(retention), math.exp(-2 * retention) / 2
    assert found.lower <= truth <= found.upper
    assert found.error <= 1e-6 * truth
