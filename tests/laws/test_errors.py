"""Each part of a law's stated error is needed, and is not much too large."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats as st
from flint import fmpq

import gridagg as ga
from gridagg.laws.accuracy import Accuracy
from gridagg.laws.estimate import as_estimate, sum_of
from gridagg.laws.floating import shortfall
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.laws.margins.wrapped import scaled
from gridagg.numerics.probability import Probability
from tests.laws.inexact import (
    Wrong,
    assert_covers,
    assert_holds,
    jagged,
    lacking_zeros,
    quietly,
    too_light,
    with_biased_stop_loss,
    with_error,
)

mp = mpmath.mp.clone()
mp.dps = 40


def exact(number):
    return Fraction(mp.nstr(number, 40))


def test_a_law_must_state_its_accuracy_and_its_atoms():
    assert {"_accuracy", "_atoms"} <= ga.Law.__abstractmethods__


def test_errors_add_and_the_weaker_kind_prevails():
    total = Accuracy("bound", 1, 2, 3, 4) + Accuracy("confidence", 10, 20, 30, 40)
    assert total == Accuracy("confidence", 11, 22, 33, 44)
    assert total.error(Probability.of([0.04, 0.96])) == pytest.approx([0.44 + 22 + 2.64 + 8.8, 0.44 + 1.76 + 33 + 8.8])


def test_arithmetic_on_estimates_allows_for_its_own_round_off():
    third, point = as_estimate(Fraction(1, 3)), ga.Estimate(0.1, 0.1, 0.1, "bound")
    assert_holds(third, Fraction(1, 3), 1e-15)
    assert_holds(point._times(3.0), 3 * Fraction(0.1), 1e-15)
    assert_holds(sum_of([point] * 3), 3 * Fraction(0.1), 1e-15)
    wide = ga.Estimate(2, 1.9, 2.1, "bound")
    assert_holds(wide._squared(), Fraction("2.09") ** 2, 0.1)
    assert_holds(wide._times(-2), Fraction("-4.19"), 0.05)
    assert_holds(sum_of([wide, wide]), Fraction("4.19"), 0.05)


@pytest.mark.parametrize("level", ["0.3", "0.9", "0.995"])
@pytest.mark.parametrize("shape", ["0.01", "2.5", "30000"])
def test_figures_in_closed_form_hold_the_exact_ones(shape, level):
    law, a = ga.Pareto(shape, 7), mp.mpf(shape)
    quantile = 7 * (1 - mp.mpf(level)) ** (-1 / a)
    assert_holds(law.value_at_risk(level), exact(quantile), 1e-11)
    if a > 2:
        assert_holds(law.expected_shortfall(level), exact(quantile * a / (a - 1)), 1e-13)
        assert_holds(law.mean(), exact(7 * a / (a - 1)), 1e-13)


def test_a_far_stop_loss_allows_for_round_off_in_its_exponent():
    for retention in range(2001, 2100, 7):
        assert_holds(
            ga.Exponential("0.3").stop_loss(retention), exact(mp.exp(-retention * mp.mpf("0.3")) / mp.mpf("0.3")), 1e-11
        )


def test_figures_of_a_sample_hold_the_exact_ones():
    values = [Fraction(k * k % 1013, 10) + 10**6 for k in range(400)]
    law = ga.Empirical(list(map(float, values)))
    retention = Fraction("1000100.15")
    assert_holds(law.stop_loss(retention), sum(max(v - retention, 0) for v in values) / 400, 1e-9)
    assert_holds(law.expected_shortfall("0.9"), sum(sorted(values)[-40:]) / 40, 1e-13)
    signed = [Fraction(k, 10) for k in range(-200, 201)] + [Fraction(1, 1000)]
    assert_holds(ga.Empirical(list(map(float, signed))).mean(), Fraction(1, 402_000), 1e-7)


@pytest.mark.parametrize("factor", [1, 0.3, -2])
@pytest.mark.parametrize("make", [too_light, lacking_zeros])
@pytest.mark.parametrize(
    "wrap",
    [lambda law: law, lambda law: ga.ZeroInflated(law, 0.2), lambda law: ga.Truncated(law, 0.1)],
    ids=["plain", "zeros", "truncated"],
)
def test_wrappers_inherit_the_whole_error(wrap, make, factor):
    law, truth = (scaled(wrap(law), factor) for law in make())
    for name, argument in [
        ("value_at_risk", 0.3),
        ("value_at_risk", 0.99),
        ("expected_shortfall", 0.9),
        ("stop_loss", factor / 2),
    ]:
        figure = quietly(getattr(law, name), argument)
        assert figure.kind == "estimate"
        assert figure.lower <= float(getattr(truth, name)(argument)) <= figure.upper < figure.lower + 0.03
    for k in (1, 2):
        assert_holds(quietly(law.moment, k), float(truth.moment(k)), 0.01)
    assert_holds(quietly(law.var), float(truth.var()), 0.01)
    x = factor * np.array([0.101, 0.3, 1, 8])
    p, errors = law._measured_tails(x)
    assert_covers(p.surplus(truth._tails(x)), errors + 1e-16, 0, 2e-3)
    assert_covers(law._tails(x).surplus(truth._tails(x)), law._accuracy.error(p), 0, 2e-3)
    density, errors = law._measured_density(x)
    assert_covers(density, errors + 1e-15, truth.pdf(x), 2e-2)


@pytest.mark.parametrize("errors", [{"relative": 1e-3}, {"upper": 1e-4}, {"lower": 1e-4}, {"noise": 1e-3}])
@pytest.mark.parametrize("threshold", [0.05, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_truncation_covers_any_cdf_within_the_error(errors, threshold, sign):
    """The worst case has the divisor off one way and every other value the other way."""
    law = Wrong(ga.Exponential(1), ga.Exponential(1), **errors)
    x = threshold + np.array([1e-3, 0.3, 1, 4])
    cut, p = law._tails(np.array(threshold)), law._tails(x)
    truth = np.minimum((p.above + sign * law._accuracy.error(p)) / (cut.above - sign * law._accuracy.error(cut)), 1)
    truncated = ga.Truncated(law, threshold)
    found, measured = truncated._measured_tails(x)
    for stated in (measured, truncated._accuracy.error(found)):
        assert_covers(found.above, 1.01 * stated, truth, 0.02)
    weight = float(cut.above / (cut.above - sign * law._accuracy.error(cut)))
    assert_holds(quietly(truncated.stop_loss, threshold + 1), np.exp(-1) * (1 + 0.99 * (weight - 1)), 0.01)
    assert_covers(*truncated._measured_density(x), truncated._pdf(x) * (1 + 0.99 * (weight - 1)), 0.01)
    assert_holds(quietly(truncated.mean), threshold + 1 + 0.99 * (weight - 1), 0.01)


def test_a_float_that_misses_rtol_comes_with_its_error():
    law, truth = too_light()
    for name, argument in [("cdf", 1.0), ("sf", 1.0), ("pdf", 1.0), ("ppf", 0.5), ("isf", 0.01)]:
        with pytest.warns(ga.GridaggWarning, match="may be off by") as caught:
            value = getattr(law, name)(argument)
        assert caught[0].filename == __file__
        stated = float(str(caught[0].message).rpartition(" ")[2].rstrip("."))
        assert_covers(value, 1.05 * np.array(stated), getattr(truth, name)(argument), 1e-3)


def test_a_rough_var_lowers_the_shortfall():
    """At a point other than the true VaR, the formula for ES is too high."""
    law = Wrong(ga.Lomax(4, 1.2), ga.Lomax(4), relative=1.1)
    law._excess = ga.Lomax(4)._excess
    assert_holds(quietly(law.expected_shortfall, 0.99), float(ga.Lomax(4).expected_shortfall(0.99)), np.inf)


def test_the_other_side_of_an_endless_tail_is_allowed_for():
    heavy = Wrong(as_law(st.t(1.3)), as_law(st.t(1.3)))
    heavy._tail_indices = (1.3, 1)
    value, error = heavy._partial_moment(0.0, 1, upper=False)
    assert_covers(value, np.array(error), as_law(st.t(1.3))._excess(0.0)[0], 1e-4)
    law, truth = too_light(shape=2.2)
    assert_covers(*map(np.array, law._partial_moment(0.01, 2)), truth._partial_moment(0.01, 2)[0], 0.01)


def test_the_masses_of_a_finite_law_carry_their_error():
    law = with_error(ga.Empirical([0, 1, 5, 9]), absolute=0.01)
    assert_holds(quietly(law.stop_loss, 2), Fraction("0.26") * 7 + Fraction("0.249") * 3, 0.05)


def test_a_level_that_a_count_meets_up_to_round_off_is_met():
    for n in (5, 21, 101, 3001):
        law = as_law(st.binom(n, 0.5))
        assert (law.value_at_risk(0.5), law.value_at_risk(0.5).error) == (n // 2, 0)
    die = ga.ZeroInflated(ga.Empirical(range(1, 11)), 0.7)
    assert [die.value_at_risk(Fraction(70 + 3 * k, 100)) for k in range(10)] == list(range(10))
    rare = as_law(st.rv_discrete(values=([0, 1, 2], [0.999, 0.0009, 0.0001])))
    assert rare.ppf([0.999, 0.9999]).tolist() == [0, 1]
    assert as_law(st.rv_discrete(values=([0, 1, 2], [0.01, 0.06, 0.93]))).value_at_risk(0.07) == 1


def test_a_large_count_allows_for_scipys_round_off():
    law, x = as_law(st.poisson(10**6)), 10.0**6 + np.array([-3000, -1000, 500, 3000])
    p, errors = law._measured_tails(x)
    assert_covers(p.above, errors, scipy.special.gammainc(x + 1, 1e6), 1e-7)


def test_what_the_table_of_a_count_leaves_out_is_an_error():
    law = as_law(st.poisson(3))
    with pytest.warns(ga.GridaggWarning, match="off by"):
        law.sf(45)
    truth = sum((k - 45) * st.poisson(3).pmf(k) for k in range(46, 90))
    figure = quietly(law.stop_loss, 45)
    assert figure.lower <= truth <= figure.upper < 1e-24
    p, errors = as_law(st.zipf(2.2))._measured_tails(np.array([3e6]))
    assert_covers(p.above, errors, scipy.special.zeta(2.2, 3e6 + 1) / scipy.special.zeta(2.2), 1e-7)


class Lomax(st.rv_continuous):
    """With no survival function of its own."""

    def _cdf(self, x):
        return 1 - (1 + x) ** -3

    def _pdf(self, x):
        return 3 * (1 + x) ** -4


class Approximate(st.rv_continuous):
    """An exponential law whose cdf has a slightly wrong rate."""

    def _pdf(self, x):
        return np.exp(-x)

    def _cdf(self, x):
        return -np.expm1(-x * (1 + 1e-8))

    def _sf(self, x):
        return np.exp(-x * (1 + 1e-8))

    def _ppf(self, u):
        return -np.log1p(-u)

    def _isf(self, q):
        return -np.log(q)


class Kinked(st.rv_continuous):
    """With nothing but a density, which scipy integrates."""

    def _pdf(self, x):
        return np.where(x < 0.3, x / 0.15, (1 - x) / 0.35)


def test_a_scipy_law_states_what_its_functions_lack():
    law, x = as_law(Lomax(a=0)()), np.array([1e3, 3e4])
    p, errors = law._measured_tails(x)
    assert_covers(p.above, errors, (1 + x) ** -3, 1e-14)
    law, x = as_law(Approximate(a=0)()), np.array([0.5, 3.0])
    p, errors = law._measured_tails(x)
    assert_covers(p.above, errors, np.exp(-x), 1e-7)
    assert_holds(law.stop_loss(1), exact(mp.exp(-1)), 1e-6)
    law, x = as_law(Kinked(a=0, b=1)()), np.linspace(0.31, 0.99, 12)
    p, errors = law._measured_tails(x)
    assert_covers(p.above, errors, (1 - x) ** 2 / 0.7, 1e-7)


def test_a_continued_tail_allows_for_its_drift():
    shape = mp.mpf("1.02")
    # Its density's power is still short of the limit where scipy's formula overflows.
    law = as_law(LogGammaLoss(a=1)())
    assert_holds(quietly(law.mean), exact((shape / (shape - 1)) ** 2), 0.01)


class LogGammaLoss(st.rv_continuous):
    """The exponential of a gamma law with shape 2 and rate 1.02."""

    def _pdf(self, x):
        return 1.02**2 * np.log(x) * x**-2.02

    def _cdf(self, x):
        return scipy.special.gammainc(2, 1.02 * np.log(x))

    def _sf(self, x):
        return scipy.special.gammaincc(2, 1.02 * np.log(x))

    def _ppf(self, u):
        return np.exp(scipy.special.gammaincinv(2, u) / 1.02)

    def _isf(self, q):
        return np.exp(scipy.special.gammainccinv(2, q) / 1.02)


def test_an_integral_that_runs_out_of_work_says_so():
    rng = np.random.default_rng(0)
    edges, counts = np.cumsum(rng.exponential(size=3001)), rng.exponential(size=3000)
    law = as_law(st.rv_histogram((counts, edges), density=False))
    assert_holds(quietly(law.mean), counts @ (edges[1:] + edges[:-1]) / 2 / counts.sum(), 1e-4)


def float_and_exact_grid(moved=0.0):
    weights = np.array([[0.3 - moved, 0.2 + moved], [0.2 + moved, 0.3 - moved]])
    return ga.GridCopula(weights), ga.GridCopula([["0.3", "0.2"], ["0.2", "0.3"]])


@pytest.mark.parametrize("fault", ["typed", "uneven", "integrated"])
def test_float_weights_carry_their_error(fault):
    grid, truth = float_and_exact_grid(1e-5 * (fault == "integrated"))
    if fault == "uneven":
        grid = ga.GridCopula([[0.3, 0.2], [0.2 - 1e-13, 0.3 + 1e-13]])
    grid._cells.error = 2e-5 * (fault == "integrated")
    # Losses far from zero leave no room for the round-off of the figure itself to hide the weights'.
    law, truth = (ga.aggregate(ga.Portfolio(copula, [ga.Uniform(-1, 1)] * 2)) for copula in (grid, truth))
    for figure in (lambda law: law.stop_loss(1), lambda law: law.moment(2), lambda law: law.var()):
        assert_holds(quietly(figure, law), Fraction(str(figure(truth))), 1e-2)
    for level in ("0.5", "0.7", "0.51"):
        found, root = quietly(law.value_at_risk, level), Fraction(str(truth.value_at_risk(level).evalf(40)))
        assert Fraction(found.lower) <= root <= Fraction(found.upper) <= Fraction(found.lower) + Fraction(1, 1000)


def test_the_stop_loss_of_a_simulated_total_has_its_noise():
    model = ga.Portfolio(ga.Independence(), [ga.Exponential(1)] * 2)
    values, errors = np.array([ga.simulate(model, 10_000, rng=seed).total._excess(0.0) for seed in range(20)]).T
    assert (np.abs(values - 2) <= errors).sum() >= 17
    assert errors.max() < 0.05


def test_a_simulated_total_passes_on_its_noise():
    model, truth = ga.Portfolio(ga.Independence(), [ga.Exponential(1)] * 2), st.gamma(3)
    var = truth.ppf(0.95)
    for seed in range(3):
        sample = ga.simulate(model, 4000, rng=seed).total
        total = ga.aggregate(ga.Portfolio(ga.Independence(), [sample, ga.Exponential(1)]))
        figures = quietly(total.value_at_risk, 0.95), quietly(total.expected_shortfall, 0.95), quietly(total.mean)
        for figure, expected in zip(figures, (var, 3 * st.gamma(4).sf(var) / 0.05, 3), strict=True):
            assert figure.kind == "confidence"
            assert_holds(figure, expected, 0.25)
    beyond = float(sample.values[-1])
    assert 0 < st.gamma(2).sf(beyond) <= sample._accuracy.error(sample._tails(np.array(beyond))) < 1e-3
    for retention in (0.0, 1.0, 2.0, 30.0):
        assert_covers(*map(np.array, sample._excess(retention)), (retention + 2) * np.exp(-retention), 0.1)


def test_the_mass_of_the_lowest_atom_may_be_wrong_too():
    shown, truth = (ga.ZeroInflated(ga.Exponential(1), zero) for zero in (0.5, 0.49))
    assert quietly(Wrong(shown, truth, relative=0.03).value_at_risk, 0.495).upper >= truth.value_at_risk(0.495) > 0


def test_partial_moments_inherit_from_the_side_that_they_are_taken_from():
    biased = with_biased_stop_loss(ga.Exponential(1))
    assert_holds(quietly(ga.Truncated(biased, 1).mean), 2, 0.01)
    heavy = with_biased_stop_loss(as_law(st.t(1.02)))
    assert_covers(*map(np.array, heavy._partial_moment(0.0, 1, upper=False)), as_law(st.t(1.02))._excess(0.0)[0], 0.01)
    rough, truth = jagged(3000)
    assert_covers(*map(np.array, rough._partial_moment(1.0, 1, upper=False)), 1 - float(truth.mean()), 1e-4)


class Integrated(Kinked):
    """Off by as much as scipy's quadrature may be."""

    def _cdf_single(self, x):
        return (x * x / 0.3 if x < 0.3 else 1 - (1 - x) ** 2 / 0.7) * (1 - 1e-8)


class Wavy(st.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x) * (1 + 0.5 * np.cos(5000 * x) * (x > 3 * np.pi))

    def _sf(self, x):
        far = np.maximum(x, 3 * np.pi)
        wave = np.exp(-far) * (np.cos(5000 * far) - 5000 * np.sin(5000 * far)) / (2 + 2 * 5000**2)
        return np.exp(-x) + wave

    def _cdf(self, x):
        return 1 - self._sf(x)


def test_the_moments_of_a_scipy_law_inherit_what_its_functions_lack():
    assert_holds(as_law(Integrated(a=0, b=1)()).stop_loss(0), 1.3 / 3, 1e-6)
    assert_holds(quietly(as_law(Wavy(a=0)()).stop_loss, 10), np.exp(-10) * (1 - np.cos(50_000) / 5e7), 0.5)


def test_float_weights_are_rounded_when_typed():
    grid, exact = float_and_exact_grid()
    for high in range(2, 9):
        law, truth = (ga.aggregate(ga.Portfolio(c, [ga.Uniform(-1, 1), ga.Uniform(-1, high)])) for c in (grid, exact))
        figure = law.value_at_risk(Fraction(str(truth.cdf(0))))
        assert -1e-13 < figure.lower <= 0 <= figure.upper < 1e-13


def test_a_var_that_falls_short_can_move_the_shortfall_by_more_than_its_error():
    # For a unit exponential at 0.99, the cdf at 2 is 0.125 short of the level, which is over twelve tails.
    short = ga.Estimate(2.0, 2.0, 4.7, "estimate")
    figure = shortfall(short, (math.exp(-2), 0.0), fmpq(99, 100), math.exp(-2) - 0.01)
    assert figure.lower <= math.log(100) + 1 <= figure.upper < 16


def test_a_retention_is_the_decimal_that_was_typed():
    law = ga.ZeroInflated(ga.Discrete([0, 2.03], [0.5, 0.5]), 0.5)
    assert law.stop_loss(2.03).upper == 0
    assert_holds(law.stop_loss(2.0299), Fraction(1, 40_000), 1e-10)
