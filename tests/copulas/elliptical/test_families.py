import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.stats
import sympy

import gridagg as ga

FOUR = np.array([[1, 0.7, 0.2, -0.3], [0.7, 1, 0.5, 0.1], [0.2, 0.5, 1, 0.6], [-0.3, 0.1, 0.6, 1]])


def by_conditioning(copula, u):
    """The cdf as an integral over the first score of the cdf of the rest, which is again elliptical."""
    nu, r = getattr(copula, "df", None), copula.matrix
    first = scipy.stats.t(nu) if nu else scipy.stats.norm()
    left = r[1:, 1:] - np.outer(r[0, 1:], r[0, 1:])
    spread, x = np.sqrt(np.diag(left)), first.ppf(u)
    nodes, weights = np.polynomial.legendre.leggauss(150)
    share = (nodes + 1) / 2
    z = first.ppf(u[0] * share**6)[:, None]
    scores = (x[1:] - r[0, 1:] * z) / spread / (np.sqrt((nu + z**2) / (nu + 1)) if nu else 1)
    rest = (scipy.stats.t(nu + 1) if nu else first).cdf(scores)
    if len(u) > 2:
        inner = left / np.outer(spread, spread)
        rest = (ga.StudentT(inner, nu + 1) if nu else ga.Gaussian(inner)).cdf(rest)
    return u[0] * (3 * weights * share**5) @ rest.ravel()


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("df", [None, 0.7, 4, 300])
@pytest.mark.slow
def test_cdf_and_cells_against_conditioning(dim, df):
    copula = ga.StudentT(FOUR[:dim, :dim], df) if df else ga.Gaussian(FOUR[:dim, :dim])
    grid = copula.to_grid(4)
    for u in np.random.default_rng(dim).integers(1, 4, (3, dim)) / 4:
        expected = by_conditioning(copula, u)
        assert copula.cdf(u) == pytest.approx(expected, abs=1e-10)
        assert grid.cdf(u) == pytest.approx(expected, abs=1e-7 / 2**dim)


def test_the_cdf_is_the_same_on_every_call():
    (value,) = {ga.Gaussian(0.9, dim=3).cdf([0.5] * 3) for _ in range(3)}
    assert value == pytest.approx(0.39232528015, abs=1e-11)


@pytest.mark.parametrize("dim", [3, 6, 40])
def test_orthants_at_correlation_one_half(dim):
    for copula in (ga.Gaussian(0.5, dim), ga.StudentT(0.5, 3, dim)):
        assert copula.cdf([0.5] * dim) == pytest.approx(1 / (dim + 1), rel=1e-10)


def test_far_corners_keep_their_digits():
    x = scipy.stats.norm.ppf(1e-9)
    expected, _ = scipy.integrate.quad(
        lambda z: scipy.stats.norm.pdf(z) * scipy.stats.norm.cdf((x + 0.5 * z) / 0.75**0.5), x - 5, x, epsabs=0
    )
    assert ga.Gaussian(-0.5).cdf([1e-9, 1e-9]) == pytest.approx(expected, rel=1e-8, abs=0)


def test_lindskogs_figures():
    lognormal = scipy.stats.lognorm(1)
    for k, gumbel, gaussian in ((5, 0.0270363706, 0.0130044381), (10, 0.00524065614, 0.00144986313)):
        u = [lognormal.cdf(k)] * 3
        assert ga.Gumbel.from_tau(0.5, dim=3).sf(u) == pytest.approx(gumbel, rel=4e-9)
        assert ga.Gaussian.from_tau(0.5, dim=3).sf(u) == pytest.approx(gaussian, rel=4e-9)
    assert ga.StudentT.from_tau(0.5, df=2).tail_dependence()[1] == pytest.approx(0.52492092, abs=1e-8)
    least, greatest = ga.pearson_range(lognormal, scipy.stats.lognorm(4))
    assert greatest == pytest.approx(0.01371661, abs=1e-8)
    assert least.lower <= np.expm1(-4) / np.sqrt(np.expm1(1) * np.expm1(16)) <= least.upper


def test_pearson_range_with_atoms_and_without_variance():
    coin = ga.Discrete([0, 1], [0.9, 0.1])
    assert ga.pearson_range(coin, coin) == pytest.approx((-1 / 9, 1), abs=1e-11)
    with pytest.raises(ga.InputError, match="variance inf"):
        ga.pearson_range(ga.Lomax(2), coin)


def test_a_rank_matrix_with_no_gaussian_copula():
    with pytest.raises(ga.InputError, match="least eigenvalue is -0.015"):
        ga.Gaussian.from_spearman(-0.49, dim=3)


@pytest.mark.parametrize(
    ("matrix", "message"), [([[1, 0.5], [0.4, 1]], "symmetric"), ([[2, 0], [0, 1]], "diagonal"), (1.2, "eigenvalue")]
)
def test_bad_matrices(matrix, message):
    with pytest.raises(ga.InputError, match=message):
        ga.Gaussian(matrix)


def test_the_factor_model_has_its_covariance():
    portfolio = ga.factor_model([1, 2], [[3, 0], [1, 2]], [4, 2], names=["a", "b"])
    assert portfolio == ga.variance_covariance([1, 2], [[25, 3], [3, 9]], names=["a", "b"])
    assert portfolio.copula.matrix[0, 1] == pytest.approx(0.2)


@pytest.mark.parametrize("value", [sympy.S.Half, sympy.Symbol("a"), sympy.MatrixSymbol("A", 2, 2)])
def test_a_sympy_expression_is_refused_as_a_matrix(value):
    with pytest.raises(ga.InputError, match="correlation matrix"):
        ga.Gaussian.repair(value)
    with pytest.raises(ga.InputError, match="covariance matrix"):
        ga.variance_covariance([1, 2], value)


def test_a_labelled_matrix_keeps_its_order_through_flips_margins_and_mixtures():
    table = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]], index=list("abc"), columns=list("abc"))
    copula = ga.StudentT(table, 4)
    mixed = ga.Mixture([ga.Independence(3), copula], [0.5, 0.5])
    for made, names in [(copula.flip(0), "abc"), (copula.margin([2, 0]), "ca"), (mixed.flip(1), "abc")]:
        assert ga.Portfolio(made, dict.fromkeys(names, ga.Uniform())).names == tuple(names)
        with pytest.raises(ga.InputError, match="one order"):
            ga.Portfolio(made, dict.fromkeys(reversed(names), ga.Uniform()))
    with pytest.raises(ga.InputError, match="one order"):
        ga.Mixture([copula, ga.Gaussian(table.iloc[::-1, ::-1])], [0.5, 0.5])


def test_a_margin_may_reorder_risks_that_are_labelled_by_their_numbers():
    matrix, names = [[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]], ["X1", "X2", "X3"]
    labelled, plain = ga.Gaussian(pd.DataFrame(matrix, index=names, columns=names)), ga.Gaussian(matrix)
    for axes in ([1, 0], [2, 0, 1]):
        assert ga.Portfolio(labelled.margin(axes)) == ga.Portfolio(plain.margin(axes))
