from itertools import product

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy

import gridagg as ga
from gridagg.numerics.probability import Probability

t, theta = sympy.symbols("t theta")
mp = mpmath.mp.clone()
TEXTBOOK = {
    ga.Clayton: lambda u, a: max(sum(x**-a for x in u) - len(u) + 1, 0) ** (-1 / a),
    ga.Gumbel: lambda u, a: mp.exp(-(sum((-mp.log(x)) ** a for x in u) ** (1 / a))),
    ga.Frank: lambda u, a: -mp.log1p(mp.fprod(mp.expm1(-a * x) for x in u) / mp.expm1(-a) ** (len(u) - 1)) / a,
    ga.Joe: lambda u, a: 1 - (-mp.expm1(sum(mp.log1p(-((1 - x) ** a)) for x in u))) ** (1 / a),
}
PARAMETERS = {
    ga.Clayton: [1e-12, -1e-9, -0.4, 0.5, 30, 2000],
    ga.Gumbel: [1 + 2.0**-30, 1.5, 40, 5000],
    ga.Frank: [1e-12, -1e-7, -0.5, 6, 90, 3000],
    ga.Joe: [1 + 2.0**-30, 2, 40, 4000],
}
COORDINATES = [1e-12, 0.3, 0.6, 1 - 1e-12]


def assert_matches_mpmath(copula, family, value, points):
    mp.dps = 1500 if abs(value) > 1000 and family is ga.Frank else 400
    for point in points:
        u, a = [mp.mpf(x) for x in point], mp.mpf(value)
        terms = ([x for x, kept in zip(u, keep, strict=True) if kept] for keep in product((0, 1), repeat=len(u)))
        survival = sum((-1) ** len(term) * (TEXTBOOK[family](term, a) if term else 1) for term in terms)
        assert copula.cdf(point) == pytest.approx(float(TEXTBOOK[family](u, a)), rel=1e-10, abs=1e-300)
        assert copula.sf(point) == pytest.approx(float(survival), rel=1e-10, abs=1e-300)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("family", "value"), [(f, v) for f, values in PARAMETERS.items() for v in values])
def test_cdf_and_survival_against_mpmath(family, value, dim):
    points = [point for point in product(COORDINATES, repeat=dim) if list(point) == sorted(point)]
    assert_matches_mpmath(family(value, dim), family, value, points)


@pytest.mark.parametrize("value", [-4, -90, -3000])
def test_strongly_negative_frank(value):
    assert_matches_mpmath(ga.Frank(value), ga.Frank, value, [*product(COORDINATES, repeat=2), (0.45, 0.5)])


@pytest.mark.parametrize(
    ("generator", "family", "value"),
    [(t**-30 - 1, ga.Clayton, 30), ((-sympy.log(t)) ** 1.5, ga.Gumbel, 1.5), (1 - t**0.4, ga.Clayton, -0.4)],
)
def test_a_users_generator_is_as_accurate(generator, family, value):
    assert_matches_mpmath(ga.Archimedean(generator), family, value, list(product(COORDINATES, repeat=2)))


def test_inputs_that_break_other_libraries():
    assert ga.Clayton(2000).cdf([0.3, 0.3]) == pytest.approx(0.2998960459378228, rel=1e-14)
    assert ga.Gumbel(5000).cdf([0.3, 0.3]) == pytest.approx(0.2999499288868304, rel=1e-14)
    assert ga.Clayton(1e-12).cdf([0.3, 0.6]) == pytest.approx(0.1800000000001107, rel=1e-14, abs=0)
    assert ga.Frank(-4).kendall_tau() == pytest.approx(-0.3881480212979378, rel=1e-14)
    assert ga.Clayton(-0.5).cdf([0.2, 0.2]) == 0


@pytest.mark.parametrize(
    "copula", [ga.Clayton(2, 4), ga.Gumbel(2, 4), ga.Frank(5.75, 4), ga.Joe(3, 4), ga.Gumbel(60, 12)]
)
def test_both_samplers_follow_the_kendall_function(copula):
    fast, general = copula.sample(5000, rng=1), copula.sample_by_kendall_function(5000, rng=2)
    for draws in (fast, general):
        assert scipy.stats.kstest(copula.cdf(draws), copula.kendall_function).pvalue > 1e-3
    assert scipy.stats.ks_2samp(fast.sum(axis=1), general.sum(axis=1)).pvalue > 1e-3


def test_the_kendall_function_of_two_risks():
    assert ga.Gumbel(2).kendall_function(0.3) == pytest.approx(0.3 - 0.3 * np.log(0.3) / 2)


@pytest.mark.parametrize("theta", [-0.999, -0.5, 3])
@pytest.mark.parametrize("w", [1e-305, 1e-310])
def test_the_kendall_function_keeps_falling_just_above_zero(theta, w):
    expected = w + (w - w ** (1 + theta)) / theta
    assert ga.Clayton(theta).kendall_function(w) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_kendall_function_at_zero_is_the_mass_on_the_zero_set():
    assert [ga.Clayton(*terms).kendall_function(0) for terms in ((-0.999, 2), (-0.49, 3), (-1, 2))] == [0, 0, 1]
    assert ga.Archimedean(1 - t ** sympy.Rational(999, 1000)).kendall_function([0, 1]).tolist() == [0, 1]
    # For two risks it is -phi(0) / phi'(0).
    power = sympy.Rational(1001, 1000)
    assert ga.Archimedean(2 * (1 - t) - (1 - t**power) / power).kendall_function(0) == pytest.approx(501 / 1001)


@pytest.mark.parametrize(
    ("family", "value"), [(f, v) for f, values in PARAMETERS.items() for v in [*values, 1.05] if v > 0]
)
def test_frailties_have_the_generator_as_their_laplace_transform(family, value):
    copula, u = family(value, 3), np.array([[1e-6, 0.2, 0.9], [0.5, 0.5, 0.5], [0.999, 0.9999, 0.99]])
    with np.errstate(all="ignore"):
        found = copula._factor_model().orthant(Probability.of(u), (), rtol=1e-12)
    np.testing.assert_allclose(found, copula.cdf(u), rtol=2e-11)


@pytest.mark.parametrize("family", list(TEXTBOOK))
@pytest.mark.parametrize("tau", [0, 1e-6, 0.5, 0.999])
def test_from_tau(family, tau):
    assert family.from_tau(tau, dim=3).kendall_tau()[0, 2] == pytest.approx(tau, rel=1e-9)


def test_a_symbolic_parameter_gives_var_as_a_formula():
    formula = ga.aggregate(ga.Clayton(theta).to_grid(3, exact=True)).value_at_risk(0.95)
    for value in (1, 2.5):
        expected = ga.aggregate(ga.Clayton(value).to_grid(3)).value_at_risk(0.95)
        assert float(formula.subs(theta, value)) == pytest.approx(expected, rel=1e-12)
    assert ga.Clayton(theta).to_grid(3, exact=True).subs({theta: 1}) == ga.Clayton(1).to_grid(3, exact=True)


@pytest.mark.parametrize("family", list(TEXTBOOK))
def test_symbolic_measures_agree_with_numbers(family):
    general, member = family(theta), family(3)
    assert general.subs({theta: 3}) == member
    pairs = [(general.kendall_tau(), member.kendall_tau()), (general.cdf([0.3, 0.6]), member.cdf([0.3, 0.6]))]
    for formula, number in [*pairs, (general.pdf([0.3, 0.6]), member.pdf([0.3, 0.6]))]:
        assert float(formula.subs(theta, 3).evalf()) == pytest.approx(number, rel=1e-12)


@pytest.mark.parametrize(
    "copula", [ga.Gumbel(2, 4), ga.Frank(5, 4).flip([0, 2]), ga.Gaussian(0.6, 4), ga.StudentT(0.5, 3, 3)]
)
def test_implicit_grids_agree_with_listed_ones(copula):
    n = 25 if copula.dim == 4 else 40
    implicit = copula.to_grid(n)
    assert implicit.family == "discretised"
    corners = np.random.default_rng(0).integers(1, n + 1, (20, copula.dim)) / n
    np.testing.assert_allclose(implicit.cdf(corners), copula.cdf(corners), atol=1e-8)
    listed = ga.aggregate(ga.GridCopula(implicit.weights)).value_at_risk(0.99)
    assert ga.aggregate(implicit).value_at_risk(0.99) == pytest.approx(listed, rel=1e-11)


def test_a_grid_of_a_hundred_to_the_fifty_cells():
    grid = ga.Gumbel(2, dim=50).to_grid(100)
    law, pair = ga.aggregate(grid), ga.Gumbel(2).to_grid(100)
    assert law.var() == pytest.approx(50 / 12 * (1 + 49 * pair.spearman_rho()), rel=1e-9)
    assert (grid.sample(40_000, rng=1).sum(axis=1) > law.value_at_risk(0.9)).mean() == pytest.approx(0.1, abs=0.006)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ga.Clayton(-0.6, dim=3), "at least -1/2"),
        (lambda: ga.Frank(-0.7, dim=3), "at least -0.693"),
        (lambda: ga.Gumbel(0.5), "at least 1"),
        (lambda: ga.Joe(float("nan")), "finite"),
        (lambda: ga.Gumbel(2, dim=1), "dim"),
        (lambda: ga.Gumbel.from_tau(-0.2), "no negative dependence"),
        (lambda: ga.Archimedean(1 - t**2), "wrong sign"),
        (lambda: ga.Archimedean(1 - t, dim=3), "smoothly"),
        (lambda: ga.Archimedean(1 - t**0.6, dim=3), "dimension 3"),
        (lambda: ga.Archimedean(sympy.exp(-t)), "inverse generator"),
        (lambda: ga.Archimedean(t**-theta - 2), "one symbol"),
        (lambda: ga.NestedArchimedean(ga.Gumbel(3), [ga.Gumbel(2), None]), "nesting condition"),
        (lambda: ga.NestedArchimedean(ga.Clayton(1), [ga.Gumbel(4), None]), "nesting condition"),
        (lambda: ga.Mixture([ga.Gumbel(2), ga.Joe(2)], [0.5, 0.6]), "sum to 1.1"),
        (lambda: ga.MarshallOlkin(0.5, 1.2), r"\[0, 1\]"),
        (lambda: ga.Clayton(2).to_grid(10**5), "past the limit"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ga.InputError, match=message):
        build()


def test_families_may_be_mixed_where_the_nesting_condition_holds():
    ali_mikhail_haq = ga.Archimedean(sympy.log((1 - (1 - t) / 2) / t))
    assert ga.NestedArchimedean(ali_mikhail_haq, [ga.Clayton(2), None]).to_grid(4).weights.min() > 0
