"""One contract for every family."""

import pickle
from itertools import product

import numpy as np
import pytest
import scipy.stats
import sympy

import gridagg as ga
from gridagg.files.decoding import families
from gridagg.numerics.arrays import quietly
from tests.cases import WINDSTORM

t = sympy.Symbol("t")
GENERAL = [[1, 0.6, -0.3], [0.6, 1, 0.4], [-0.3, 0.4, 1]]
WINDSTORM_GRID = ga.GridCopula.from_counts(WINDSTORM)
COPULAS = [
    ga.Independence(3),
    ga.Comonotone(3),
    ga.Countermonotone(),
    ga.Comonotone(3).flip(1),
    ga.Clayton(0),
    ga.Clayton(2, dim=3),
    ga.Clayton(-0.3, dim=3),
    ga.Clayton(-0.5, dim=3),
    ga.Clayton(-1),
    ga.Clayton(300),
    ga.Gumbel(1),
    ga.Gumbel(2.5, dim=4),
    ga.Gumbel(200),
    ga.Frank(5.75, dim=3),
    ga.Frank(-4),
    ga.Frank(-0.6, dim=3),
    ga.Frank(800),
    ga.Frank(-800),
    ga.Joe(2, dim=3),
    ga.Joe(150),
    ga.Archimedean(sympy.log((1 - (1 - t) / 2) / t), dim=3),
    ga.Archimedean((1 - t) ** 2),
    ga.NestedArchimedean(ga.Gumbel(1.5), [ga.Gumbel(3), None]),
    ga.NestedArchimedean(ga.Clayton(1), [ga.Clayton(2), ga.Clayton(4)], order=[2, 0, 3, 1]),
    ga.NestedArchimedean(ga.Frank(2), [None, ga.NestedArchimedean(ga.Frank(4), [ga.Frank(9), None])]),
    ga.Gaussian(-0.7),
    ga.Gaussian(GENERAL),
    ga.Gaussian(0.5, dim=5),
    ga.Gaussian(1),
    ga.Gaussian(-0.5, dim=3),
    ga.Gaussian([[1, -1, 0.3], [-1, 1, -0.3], [0.3, -0.3, 1]]),
    ga.StudentT(0.6, df=4),
    ga.StudentT(-0.3, df=0.02),
    ga.StudentT(GENERAL, df=2.5),
    ga.MarshallOlkin(0.3, 0.8),
    ga.MarshallOlkin.from_shocks({(0,): 1, (1, 2): 2, (0, 1, 2): 0.5, (2,): 1}),
    ga.Clayton(2, dim=3).survival(),
    ga.Gumbel(2).flip(0),
    ga.MarshallOlkin(0.3, 0.8).flip(1),
    ga.Mixture([ga.Clayton(3), ga.Gumbel(2).flip(1), WINDSTORM_GRID], [0.4, 0.35, 0.25]),
    ga.Mixture([ga.Comonotone(), ga.Countermonotone()], ["3/4", "1/4"]),
    WINDSTORM_GRID,
    WINDSTORM_GRID.flip(0),
    ga.Bernstein(WINDSTORM_GRID),
    ga.Bernstein(ga.Clayton(3, dim=3).to_grid(5)),
    ga.Frank(3, dim=3).to_grid([0, 0.5, 0.8, 1]),
    ga.GridCopula.from_cells({(0, 1, 1): "1/2", (1, 0, 0): "1/2"}, n=2),
    ga.GridCopula.from_cells({(0, 0, 1): "1/2", (0, 1, 1): "1/2"}, n=2, exchangeable=True),
    ga.Gumbel(2, dim=4).to_grid(30),
]
every_copula = pytest.mark.parametrize("copula", COPULAS, ids=lambda copula: repr(copula)[:60])


def points(copula, count=30):
    return np.random.default_rng(1).uniform(0.05, 0.95, (count, copula.dim))


def box_mass(copula, low, high):
    corners = product((0, 1), repeat=copula.dim)
    return sum((-1) ** (copula.dim - sum(corner)) * copula.cdf(np.where(corner, high, low)) for corner in corners)


def test_every_family_is_under_contract():
    assert set(families(ga.Copula)) == {copula.family for copula in COPULAS}


@every_copula
def test_boundary_values(copula):
    for axis in np.eye(copula.dim, dtype=bool):
        assert copula.cdf(np.where(axis, 0, 0.4)) == copula.sf(np.where(axis, 1, 0.4)) == 0
        assert (copula.cdf(np.where(axis, 0.4, 1)), copula.sf(np.where(axis, 0.25, 0))) == (0.4, 0.75)
        assert copula.cdf(np.where(axis, 0.4, 1 - 1e-13)) == pytest.approx(0.4, abs=1e-10)


@every_copula
def test_frechet_bounds_boxes_and_survival(copula):
    low = points(copula)
    assert (copula.cdf(low) >= low.sum(axis=1) - copula.dim + 1 - 1e-14).all()
    assert (box_mass(copula, low, low + 0.04) >= -1e-11).all()
    np.testing.assert_allclose(copula.sf(low), box_mass(copula, low, 1), atol=1e-9)
    np.testing.assert_allclose(copula.survival().cdf(1 - low), copula.sf(low), atol=1e-9)


@every_copula
def test_density_against_cdf(copula):
    if not copula.has_density:
        with pytest.raises(ga.InputError, match="singular"):
            copula.pdf(points(copula))
        return
    centres = copula.sample(200, rng=2)
    centres = centres[np.abs(centres - 0.5).max(axis=1) < 0.4][:12]
    # No box may straddle an edge of a grid.
    centres = (np.floor(centres * 60) + 0.5) / 60 if isinstance(copula, ga.GridCopula) else centres
    step = {2: 2e-6, 3: 2e-4, 4: 2e-3}.get(copula.dim, 1e-2)
    ratio = box_mass(copula, centres - step / 2, centres + step / 2) / step**copula.dim / copula.pdf(centres)
    assert np.quantile(np.abs(ratio - 1), 0.75) < 3e-3


@every_copula
def test_conditional_against_cdf(copula):
    pair = copula.margin([copula.dim - 1, 0])
    u = points(pair)
    for given, step in enumerate(1e-6 * np.eye(2)):
        slope = (pair.cdf(u + step) - pair.cdf(u - step)) / 2e-6
        np.testing.assert_allclose(pair.conditional_cdf(u, given), slope, atol=1e-6)
    full = np.ones((len(u), copula.dim))
    full[:, [-1, 0]] = u
    np.testing.assert_allclose(pair.cdf(u), copula.cdf(full), atol=1e-9)


@every_copula
def test_sampler_against_cdf(copula):
    size = 20_000
    draws, u = copula.sample(size, rng=3), points(copula)
    assert draws.shape == (size, copula.dim)
    assert np.array_equal(copula.sample(5, rng=3), copula.sample(5, rng=3))
    assert min(scipy.stats.kstest(column, "uniform").pvalue for column in draws.T) > 1e-4
    for exact, hits in ((copula.cdf(u), draws[:, None] <= u), (copula.sf(u), draws[:, None] > u)):
        assert (np.abs(hits.all(axis=2).mean(axis=0) - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / size) + 1e-4).all()


@every_copula
@pytest.mark.slow
def test_rank_correlations_against_a_fine_grid(copula):
    pair, n = copula.margin([0, 1]), 240
    for name in ("kendall_tau", "spearman_rho"):
        coarse, fine = (float(getattr(pair.to_grid(cells), name)()) for cells in (n // 2, n))
        assert float(getattr(pair, name)()) == pytest.approx(fine, abs=1.5 * abs(fine - coarse) + 1e-10)
    if copula.dim > 2:
        assert copula.kendall_tau()[0, 1] == pytest.approx(pair.kendall_tau())


@every_copula
def test_tail_dependence_against_the_corners(copula):
    pair, q = copula.margin([0, 1]), 2.0 ** np.array([[-30, -30], [-40, -40]])
    for coefficient, corner in zip(pair.tail_dependence(), (pair.cdf(q), pair.sf(1 - q)), strict=True):
        near, nearer = corner / q[:, 0]
        # A limit of zero may be approached very slowly, as a small power of q.
        assert nearer == pytest.approx(coefficient, abs=2e-3) if coefficient else nearer <= 0.98 * near


@every_copula
def test_to_grid(copula):
    grid = copula.to_grid(5)
    assert grid.weights.min() >= 0
    assert np.array_equal(grid.weights, copula.to_grid(5).weights)
    for axis in range(copula.dim):
        np.testing.assert_allclose(
            np.moveaxis(grid.weights, axis, 0).reshape(5, -1).sum(axis=1), 0.2, rtol=0, atol=1e-12
        )
    corners = np.random.default_rng(4).integers(1, 6, (10, copula.dim)) / 5
    np.testing.assert_allclose(grid.cdf(corners), copula.cdf(corners), atol=1e-8)


@every_copula
def test_round_trips(copula, tmp_path):
    ga.save(copula, tmp_path / "m.toml")
    assert ga.load(tmp_path / "m.toml") == copula == pickle.loads(pickle.dumps(copula))


@every_copula
def test_bad_points(copula):
    for point in (1.1, -0.1, np.nan):
        with pytest.raises(ga.InputError, match="coordinate"):
            copula.cdf([point] * copula.dim)
    with pytest.raises(ga.InputError, match="last axis"):
        copula.cdf([0.5] * (copula.dim + 1))


@every_copula
def test_draws_from_scores_follow_the_cdf(copula):
    draws = quietly(copula._from_scores)(np.random.default_rng(2).standard_normal((8000, copula._score_count)))
    corners = np.r_[points(copula, 3), np.where(np.eye(copula.dim), 0.3, 1)]
    assert (draws.below[:, None] <= corners).all(axis=2).mean(axis=0) == pytest.approx(copula.cdf(corners), abs=0.02)
    assert draws.below + draws.above == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("copula", [ga.Gaussian(0.5), ga.StudentT(0.3, 4), ga.Frank(3)], ids=repr)
def test_exact_coordinates_near_one_keep_their_digits(copula):
    """These copulas are the same from either corner."""
    points = [["0.99999999999999", "0.99999999999999999999"], ["0.5", "0.9999"]]
    assert copula.sf(points) == pytest.approx(copula.cdf([[1e-14, 1e-20], [0.5, 1e-4]]), rel=1e-9, abs=0)
