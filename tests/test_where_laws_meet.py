"""Figures that are easy to get wrong where laws meet: atoms, reused totals, long arrays and far tails.

Each right value was computed by separate code. No figure here may need a warning.
"""

import dataclasses
import math

import numpy as np
import pytest
import scipy.special
import scipy.stats as st

import gridagg as ga

A, P, ZI, E = ga.aggregate, ga.Portfolio, ga.ZeroInflated, ga.Exponential(1)
DIE = ga.Discrete(range(1, 7), ["1/6"] * 6)


def independent(*margins, exposures=None):
    return P(ga.Independence(len(margins)), margins, exposures)


THREE = independent(ga.Discrete([0, 10], [0.98, 0.02]), ZI(st.expon(), 0.9), ZI(st.expon(), 0.9))
TENTHS = independent(st.poisson(3), st.poisson(3), exposures=[0.1, 0.1])


def assert_holds(figure, truth, last_digit=0.0, rtol=1e-6):
    """The interval holds a truth that is known to `last_digit`, and is no wider than `rtol`."""
    assert figure.lower - last_digit <= truth <= figure.upper + last_digit
    assert figure.error <= rtol * abs(truth)


def test_the_density_of_uniforms_on_a_piece_with_equal_ends():
    assert A(ga.Independence(3)).pdf(1.5) == pytest.approx(3 / 4, rel=1e-14)
    assert A(ga.Independence(5)).pdf(2.5) == pytest.approx(115 / 192, rel=1e-14)


def test_decimal_exposures_put_atoms_on_decimals():
    assert A(TENTHS).cdf(0.3) == pytest.approx(0.151203882777, abs=1e-12)
    assert_holds(ga.exceedance_probability(TENTHS, 0.3), 0.124445340292, 1e-12, rtol=1e-9)


def test_an_atom_inside_a_total_of_three_risks():
    total = A(THREE)
    assert total.mass(10) == pytest.approx(0.0162, rel=1e-12)
    assert total.sf(10) == pytest.approx(0.00381290266004, rel=1e-6)
    assert_holds(total.value_at_risk(0.995), 10, rtol=0)


def test_a_retention_on_an_atom_of_a_branch():
    assert_holds(ga.exceedance_probability(independent(THREE, st.expon()), [10, 0]), 0.00381290266004, 1e-14)


def test_a_singular_density_beside_a_count():
    assert_holds(A(independent(st.gamma(0.1), st.poisson(3))).stop_loss(8), 0.00730963210184, 1e-14)
    total = A(independent(ZI(st.gamma(0.2), 0.9), st.poisson(3)))
    assert_holds(total.expected_shortfall(0.9997), 11.3727184197, 1e-10)


def test_singular_densities_with_zeros_on_a_lattice():
    total = A(independent(ZI(st.gamma(0.5), 0.99), ZI(st.gamma(2.5), 0.9), st.gamma(30)))
    assert_holds(total.stop_loss(30), 2.3319097646, 1e-10)


def test_long_arrays_on_comonotone_samples():
    first, second = np.sort(np.random.default_rng(1).lognormal(size=(2, 5000)))
    total, sums = A(P(ga.Comonotone(), [ga.Empirical(first), ga.Empirical(second)])), first + second
    x, levels = np.linspace(0.1, sums[-2] - 0.01, 400), np.linspace(0.5, 0.999, 9)
    np.testing.assert_allclose(total.sf(x), (sums > x[:, None]).mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(total.ppf(levels), np.quantile(sums, levels, method="inverted_cdf"), rtol=1e-15)


def test_moments_that_lie_far_out_in_a_tail():
    assert_holds(A(P(ga.Gaussian(0.5), [st.lognorm(3)] * 2)).var(), 132746358.679, 1e-3)
    assert_holds(A(P(ga.Comonotone(), [st.lognorm(1.5)] * 2)).moment(4), 16 * math.exp(18))


def test_a_rough_total_used_again():
    rough = A(independent(E, E, E, E), rtol=1e-2)
    figure = A(P(ga.Comonotone(), [rough, E]), rtol=1e-8).value_at_risk(0.99)
    assert_holds(figure, st.gamma(4).ppf(0.99) + math.log(100), rtol=1e-8)
    assert_holds(ga.Truncated(rough, 0).value_at_risk(0.99), st.gamma(4).ppf(0.99), rtol=1e-2)


@pytest.mark.parametrize("x", [40.0, 60.0])
def test_the_far_tail_of_three_risks(x):
    assert A(independent(E, E, E)).sf(x) == pytest.approx(st.gamma(3).sf(x), rel=1e-6, abs=0)


def test_three_dice_over_all_copulas():
    assert_holds(ga.rearrangement_bounds([DIE] * 3, 0.501).worst, 15, rtol=1e-12)
    assert_holds(ga.rearrangement_bounds([DIE] * 3, 0.5).best, 6, rtol=1e-12)


@pytest.mark.parametrize(("family", "shapes"), [(st.poisson, [0.3]), (st.poisson, [3]), (st.binom, [10, 0.3])])
def test_a_count_with_a_decimal_location(family, shapes):
    moved, plain = (A(independent(family(*shapes, loc=loc), st.uniform())) for loc in (0.1, 0))
    figure = moved.expected_shortfall(0.9999)
    assert figure == pytest.approx(float(plain.expected_shortfall(0.9999)) + 0.1, rel=2e-6)
    assert shapes != [0.3] or figure == pytest.approx(5.045, abs=5e-4)


def test_a_law_on_a_circle_is_refused_by_what_is_inconsistent():
    with pytest.raises(ga.InputError, match="vonmises.*cdf is .* not a probability"):
        A(P(ga.Gumbel(2), [st.vonmises(2)] * 2)).expected_shortfall(0.99)
    on_line = A(P(ga.Gumbel(2), [st.vonmises_line(2)] * 2))
    assert on_line.expected_shortfall(0.99) == pytest.approx(5.187, abs=5e-4)


class Capped(st.rv_continuous):
    """min(E, 2), as a user would write it."""

    def _cdf(self, x):
        return np.where(x < 2, -np.expm1(-x), 1.0)

    def _pdf(self, x):
        return np.where(x < 2, np.exp(-x), 0.0)

    def _ppf(self, u):
        return np.minimum(-np.log1p(-u), 2)


@pytest.mark.parametrize("end", [2, np.inf])
def test_an_atom_hidden_in_a_users_scipy_law(end):
    capped = Capped(a=0, b=end, name="capped")()
    assert A(independent(capped, capped)).mass(4.0) == pytest.approx(math.exp(-4), rel=1e-12)


def test_an_estimate_prints_a_number_inside_its_interval():
    assert 10.45 <= float(str(ga.Estimate(10.52, 10.45, 10.59, "confidence"))) <= 10.59
    assert str(ga.Estimate(10.52, 9.7, 11.3, "confidence")) == "10.5 +/- 0.8"


def test_simulated_allocations_have_intervals():
    model = independent(ga.Uniform(0, 1), ga.Uniform(0, 2))
    shares = ga.simulate(model, 100_000, rng=1).allocation(0.5)
    for share, truth in zip(shares.values(), (7 / 12, 35 / 24), strict=True):
        assert share.kind == "confidence"
        assert abs(share - truth) <= 2 * share.error <= 0.02


def test_a_certificate_with_another_grid_put_in_fails():
    bound = ga.worst_var(ga.GridFamily(4, margins=[ga.Lomax(2)] * 2, spearman=0), 0.99)
    assert bound.value == pytest.approx(15.409, abs=5e-4)
    assert bound.certificate.verify()
    grid = ga.Independence().to_grid(4, exact=True)
    attained = A(P(grid, [ga.Lomax(2)] * 2), rtol=1e-8).value_at_risk(0.99)
    value = ga.Estimate(float(attained), 0, 1e9, "estimate")
    assert not dataclasses.replace(bound.certificate, copula=grid, value=value).verify()
    assert not dataclasses.replace(bound.certificate, copula=grid, value=value, gap=0).verify()


def test_the_variance_of_many_defaults():
    exposures, chance = np.random.default_rng(2).uniform(1, 300, 60).round(2), 0.02
    total = A(P(ga.Gaussian(0.3, 60), [ga.Discrete([0, 1], [1 - chance, chance])] * 60, exposures))
    # Owen's formula for the chance that two of them default.
    both = chance - 2 * scipy.special.owens_t(st.norm.isf(chance), math.sqrt(0.7 / 1.3))
    assert_holds(total.var(), (chance - both) * exposures @ exposures + (both - chance**2) * exposures.sum() ** 2)


def test_the_variance_of_three_samples():
    columns = np.sort(np.random.default_rng(3).lognormal(size=(3, 400)))
    u = np.arange(1, 400) / 400
    # Hoeffding's formula.
    excess = np.exp(-np.hypot(np.log(u), np.log(u)[:, None])) - np.outer(u, u)
    gaps = np.diff(columns)
    truth = columns.var(axis=1).sum() + 2 * sum(gaps[i] @ excess @ gaps[j] for i, j in ((0, 1), (0, 2), (1, 2)))
    assert_holds(A(P(ga.Gumbel(2, 3), list(map(ga.Empirical, columns)))).var(), truth)


def test_simulated_atoms_lie_at_the_sums_of_decimals():
    branch = independent(st.poisson(1), ga.Discrete([0, "1/3"], [0.5, 0.5]), exposures=[1, 3])
    run = ga.simulate(independent(branch, st.poisson(2), exposures=[0.1, 0.1]), 20_000, rng=0)
    for values in (run.total.values, run.scenarios):
        assert (values == np.rint(10 * values) / 10).all()
    assert run.total.mass(0.6) == pytest.approx(st.poisson(3).pmf([5, 6]).mean(), abs=0.006)


def test_a_mass_that_rests_on_a_sample_gives_its_error():
    sample = ga.simulate(independent(st.poisson(1), st.poisson(2), exposures=[0.1, 0.1]), 20_000, rng=0).total
    with pytest.warns(ga.GridaggWarning, match=r"The mass .* off by \d.\de-03"):
        assert A(independent(sample, st.poisson(4), exposures=[1, 0.1])).mass(0.7) == pytest.approx(0.1490, abs=0.005)


@pytest.mark.parametrize(
    "sizes", [(1000.1, 1000.3, 0.2), (123456789012.34, 123456789012.37, 0.03), ("100000/3", "700001/21", "1/21")]
)
@pytest.mark.parametrize("copula", [ga.Independence(3), ga.Frank(1e-9, 3)])
def test_amounts_that_cancel_in_steps_leave_zero(sizes, copula):
    model = P(copula, [ga.Discrete([0, size], [0.5, 0.5]) for size in sizes], [1, -1, 1])
    assert A(model).mass(0.0) == pytest.approx(0.25)
    assert ga.simulate(model, 20_000, rng=0).total.mass(0.0) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    ("margins", "exposures", "atom"),
    [
        ([ga.Lomax(3, 1999.99)] * 3, [1, -0.7, -0.3], 0.0),
        ([st.norm(100.1, 15), st.norm(100, 15)], [1, -1], 0.1),
        ([ga.Pareto(2.5, 1000), ga.Lomax(2.5, 1000)], [1, -1], 1000.0),
    ],
)
def test_a_simulated_perfect_hedge_is_one_atom(margins, exposures, atom):
    hedge = P(ga.Comonotone(len(margins)), margins, exposures)
    assert ga.simulate(hedge, 20_000, rng=1).total.mass(atom) == 1
    beside = ga.simulate(independent(hedge, ga.Discrete([0.2], [1])), 2000, rng=1).total
    assert beside.mass(round(atom + 0.2, 6)) == 1


@pytest.mark.parametrize(
    "model",
    [
        ga.variance_covariance([0, 0, 0], [[1, 0, 1], [0, 1, 1], [1, 1, 2]], [1e6, 1e6, -1e6]),
        ga.factor_model([0, 0], [[0.1, 0.2], [0.3, 0.6]], [0, 0], [3, -1]),
    ],
)
def test_a_perfect_hedge_of_normal_risks_is_a_constant(model):
    assert (A(model).mass(0.0), A(model).value_at_risk(0.99)) == (1, 0)


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
@pytest.mark.parametrize(("residual", "width"), [(1e-5, 0.2), (1e-3, 1e-4), (0.1, 1e-8)])
def test_a_near_hedge_of_normal_risks_carries_the_round_off_of_its_inputs(residual, width):
    law = A(ga.factor_model([0, 0], [[1, 2], [1, 2]], [residual, 0], [1, -1]))
    for found, truth in ((law.value_at_risk(0.99), 2.3263478740408408 * residual), (law.var(), residual**2)):
        assert found.lower <= truth <= found.upper
        assert found.error < width * truth


@pytest.mark.filterwarnings("ignore:The density could not")
@pytest.mark.parametrize("excess", [1, 0.1, 1e-3, 1e-6])
def test_the_density_of_a_partial_hedge_where_both_risks_are_zero(excess):
    law = A(P(ga.Countermonotone(), [st.logistic()] * 2, [1 + excess, 1]))
    (found,), (error,) = law._measured_density(np.zeros(1))
    assert found == pytest.approx(0.25 / excess, rel=1e-6, abs=error)
    assert error < (1e-6 if excess > 0.01 else 4) / excess


def test_a_density_that_is_a_narrow_spike_is_within_its_stated_error():
    (found,), (error,) = A(P(ga.Comonotone(), [st.t(4)] * 2, [1.0001, -1]))._measured_density(np.zeros(1))
    assert abs(found - 3750) <= error < 10_000


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
def test_locations_that_cancel_leave_their_round_off():
    law = A(independent(st.gamma(0.05, loc=100), st.gamma(0.05, loc=-100)), rtol=1e-2)
    found, truth = law.value_at_risk(0.05), st.gamma(0.1).ppf(0.05)
    assert found.lower <= truth <= found.upper < 1e-12
    p, error = law._measured_tails(np.array([truth]))
    assert abs(p.below - 0.05) <= error <= 0.05


@pytest.mark.parametrize("copula", [ga.Comonotone(), ga.Gumbel(2), ga.Gumbel(2).to_grid(3)])
def test_a_moment_beside_a_risk_with_no_exposure(copula):
    assert A(P(copula, [E, ga.Exponential(2)], [1, 0])).moment(3) == pytest.approx(6, rel=1e-6)
    assert A(P(copula, [ga.Exponential(2), E], [0, 1])).moment(3) == pytest.approx(6, rel=1e-6)
