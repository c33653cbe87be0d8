import json
import pickle
from fractions import Fraction
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as some

import gridagg as ga
from gridagg.present.steps import VAR
from tests.cases import FIVE_MODULES, FOUR_RISKS, WINDSTORM, box_integral, rational_weights

P, R = ga.Portfolio, sympy.Rational
GRID = ga.GridCopula.from_counts(WINDSTORM)
TINY = Fraction(1, 10**40)


def partial_mean(sides, k, x):
    """E[X_k; S <= x] on a box, by parts."""
    (low, high), rest = sides[k], sides[:k] + sides[k + 1 :]
    if low == high:
        return low * box_integral(sides, x)
    ends = [t * box_integral(rest, x - t, 1) + box_integral(rest, x - t, 2) for t in (low, high)]
    return (ends[0] - ends[1]) / (high - low)


def summed(weights, edges, x):
    """The cdf at x, and each risk's mean over the totals up to x."""
    found = np.zeros(1 + weights.ndim, dtype=object)
    for cell in np.ndindex(weights.shape):
        sides = [sorted(edges[k][i : i + 2]) for k, i in enumerate(cell)]
        found += weights[cell] * np.array(
            [box_integral(sides, x), *(partial_mean(sides, k, x) for k in range(len(cell)))]
        )
    return found


@given(rational_weights(max_n=3), some.data())
@settings(max_examples=60)
def test_exact_shares_equal_a_sum_over_all_cells(weights, data):
    n, dim = len(weights), weights.ndim
    steps = some.lists(some.integers(0, 2), min_size=n + 1, max_size=n + 1)
    edges = [np.cumsum(data.draw(steps)).tolist() for _ in range(dim)]
    exposures = [data.draw(some.sampled_from([1, 1, Fraction(1, 2), -1])) for _ in range(dim)]
    model = P(ga.GridCopula(weights), [ga.Histogram(row, [Fraction(1, n)] * n) for row in edges], exposures)
    edges = [[Fraction(e) * edge for edge in row] for e, row in zip(exposures, edges, strict=True)]
    low, high = sum(map(min, edges)), sum(map(max, edges))
    x = low + Fraction(data.draw(some.integers(0, int(4 * (high - low)))), 4)
    before, on, whole = (summed(weights, edges, point) for point in (x - TINY, x, high))
    mass = on[0] - before[0]
    level = on[0] - (mass / 3 if mass > 1e-9 else 0)
    assume(mass > 0 and 0 < level < 1)
    at_var = (on - before)[1:] / mass
    es = ((whole - on)[1:] + (on[0] - level) * at_var) / (1 - level)
    for measure, expected in (("var", at_var), ("es", es)):
        shares = ga.allocation(model, level, measure)
        assert all(abs(Fraction(str(a)) - b) < 1e-30 for a, b in zip(shares.values(), expected, strict=True))
        assert sum(shares.values()) == shares.total


def test_published_exact_shares():
    assert list(ga.allocation(P(ga.Independence(), [ga.Uniform(), ga.Uniform(0, 2)]), 0.5).values()) == [
        R(7, 12),
        R(35, 24),
    ]
    for grid in (GRID, ga.GridCopula(GRID.weights.astype(float))):
        shares = list(map(float, ga.allocation(grid, 0.75).values()))
        assert shares == pytest.approx([0.8259345359978999, 0.8244897361255118], rel=1e-13)


def assert_near(shares, expected, slack, width):
    for share, value in zip(shares.values(), expected, strict=True):
        assert share.lower - slack <= value <= share.upper + slack
        assert share.upper - share.lower <= width
    assert sum(shares.values()) == pytest.approx(shares.total, rel=1e-13)


def test_exponentials_under_a_bernstein_copula():
    copula = ga.Bernstein(ga.GridCopula.from_counts([[1, 0], [0, 1]]))
    shares = ga.allocation(P(copula, [ga.Exponential("1/2"), ga.Exponential("1/3")]), 0.99)
    assert_near(shares, [6.26650, 14.88724], 5e-6, 1e-3)


@pytest.mark.parametrize(
    ("model", "expected", "slack", "width"),
    [
        (FIVE_MODULES, [183.4376, 57.7139, 47.3614, 18.0339, 167.0391], 1e-4, 0.02),
        (FOUR_RISKS, [179.4, 31.5, 142.5, 75.8], 0.1, 0.2),
        (
            ga.example("solvency"),
            [
                119.071,
                113.161,
                130.520,
                114.357,
                130.866,
                144.421,
                117.034,
                111.433,
                132.463,
                135.861,
                134.657,
                130.787,
            ],
            0.002,
            0.04,
        ),
    ],
)
@pytest.mark.slow
def test_reference_shares_under_a_full_matrix(model, expected, slack, width):
    assert_near(ga.allocation(model, 0.995), expected, slack, width)


@pytest.mark.parametrize("measure", ["es", "var"])
@pytest.mark.parametrize("law", [st.gamma, st.poisson])
@pytest.mark.slow
def test_independent_gammas_and_counts_share_in_proportion_through_a_tree(law, measure):
    model = P(ga.Independence(), {"a": law(1), "b": P(ga.Independence(), {"c": law(2), "d": law(5)})})
    shares = ga.allocation(model, 0.99, measure)
    assert_near(shares, np.array([1, 2, 5]) / 8 * shares.total, 1e-6, 0.03 * shares.total)
    assert shares.branches["b"] == pytest.approx(shares["c"] + shares["d"])


def test_exact_shares_of_mixtures_and_of_a_tree_of_discrete_risks():
    margins = [ga.Uniform(), ga.Uniform(0, 3)]
    assert list(ga.allocation(P(ga.Comonotone(), margins), 0.9).values()) == [R(19, 20), R(57, 20)]
    assert list(ga.allocation(P(ga.Countermonotone(), margins), 0.9, "var").values()) == [R(1, 10), R(27, 10)]
    # Above 3 lie only the comonotone totals: the top quarter of that half.
    mixed = ga.Mixture([ga.Comonotone(), ga.Countermonotone()], ["1/2", "1/2"])
    assert list(ga.allocation(P(mixed, margins), 0.9).values()) == [R(9, 10), R(27, 10)]
    coins = [ga.Discrete([0, size], ["1/2", "1/2"]) for size in (1, 1, 2)]
    tree = P(ga.Independence(), [P(ga.Independence(), coins[:2]), coins[2]])
    outcomes = np.array(sorted(product([0, 1], [0, 1], [0, 2]), key=sum))
    expected = (outcomes[5:].sum(axis=0) + outcomes[3:5].mean(axis=0)) / 4
    assert list(map(float, ga.allocation(tree, 0.5).values())) == expected.tolist()


@pytest.mark.parametrize("measure", ["es", "var"])
def test_formulas_agree_with_numbers(measure):
    a = sympy.Symbol("a")
    model = P(ga.GridCopula([[a, R(1, 2) - a], [R(1, 2) - a, a]]), [ga.Uniform(), ga.Uniform(0, 2)])
    formulas = ga.allocation(model, 0.9, measure)
    for value in (0, R(1, 20), R(1, 5), R(1, 2)):
        expected = list(map(float, ga.allocation(model.subs({a: value}), 0.9, measure).values()))
        assert [float(f.subs(a, value)) for f in formulas.values()] == pytest.approx(expected, rel=1e-12)


def test_the_derivation_of_a_share_is_true():
    weights = np.array(WINDSTORM, dtype=object) * Fraction(1, 136)
    derivation = ga.explain(P(GRID, exposures=[1, 2]), 0.75)
    sides = {str(e.name): e.sides[0] for e in derivation._equations}
    var = Fraction(str(sympy.N(sides[str(VAR)], 40)))
    edges = [[Fraction(e * i, 4) for i in range(5)] for e in (1, 2)]
    for k, mean in enumerate(summed(weights, edges, var)[1:], 1):
        assert float(sides[f"G_{k}(VaR)"]) == pytest.approx(float(mean), rel=1e-13)
        assert float(sides[f"A_{k}"]) == pytest.approx(4 * (k / 2 - mean), rel=1e-13)


def test_refusals():
    heavy = P(ga.Gumbel(2), [ga.Lomax(0.9), ga.Lomax(3)])
    with pytest.raises(ga.InputError, match="ES is infinite"):
        ga.allocation(heavy, 0.99)
    with pytest.raises(ga.NoMethodError, match="no guarantee"):
        ga.allocation(heavy, 0.99, "var", method="bracket")
    with pytest.raises(ga.InputError, match="measure"):
        ga.allocation(heavy, 0.99, "mean")


def test_the_command(run, tmp_path):
    run("examples", "windstorm")
    done = run("allocate", "windstorm.toml", "--level", "0.99", "--json", "--plot", "shares.png")
    (result,) = json.loads(done.out)["results"]
    exact = {key: figure["exact"] for key, figure in result["risks"]["Flooding"].items()}
    assert exact == {"standalone": "199/200", "share": "29/30", "benefit": "17/600"}
    assert (tmp_path / "shares.png").stat().st_size
    assert "Diversification benefit" in run("allocate", "windstorm.toml", "--measure", "var").out


def test_shares_survive_pickling():
    shares = ga.allocation(GRID, 0.75)
    assert dict(pickle.loads(pickle.dumps(shares))) == dict(shares)


@pytest.mark.filterwarnings("ignore::gridagg.GridaggWarning")
def test_shares_of_es_allow_for_a_rough_var():
    """The lattice knows this VaR to no digit. The margins are all but the copula's own, so the shares are known."""
    scales, level = np.array([0.6, 0.4, 0.6, 0.1, 0.5]), 0.9999
    margins = [st.t(3 + 1e-9, 0, scale) for scale in scales]
    shares = ga.allocation(P(ga.StudentT(0.01, 3, len(margins)), margins), level)
    z, covariances = st.t.ppf(level, 3), scales * (0.99 * scales + 0.01 * scales.sum())
    truths = covariances / np.sqrt(covariances.sum()) * st.t.pdf(z, 3) * (3 + z * z) / 2 / (1 - level)
    for share, truth in zip(shares.values(), truths, strict=True):
        assert share.lower <= truth <= share.upper


def test_measures_serve_risks_that_are_numbered_in_another_order():
    matrix, margins = [[1, 0.5], [0.5, 1]], {"X2": ga.Uniform(), "X1": ga.Gamma(2)}
    table = pd.DataFrame(matrix, index=list(margins), columns=list(margins))
    labelled, plain = (ga.Portfolio(ga.Gaussian(corr), margins) for corr in (table, matrix))
    assert dict(ga.allocation(labelled, 0.9)) == dict(ga.allocation(plain, 0.9))
    assert ga.pearson_correlation(labelled) == ga.pearson_correlation(plain)
