import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import gridagg as ga
from gridagg.simulation import run as run_module
from gridagg.simulation.sorting import rising_order
from tests.cases import WINDSTORM, example_4_3_terms, lognormal, uncorrelated
from tests.simulation.engines import LIGHT_TAILED, TREE, coverage


def test_the_four_draws_of_shams():
    pair = ga.reorder(
        np.c_[[0.56, 0.64, 1.60, 5.83], [0.67, 2.40, 4.53, 19.37]],
        [[0.74, 0.54], [0.46, 0.92], [0.92, 0.70], [0.35, 0.38]],
    )
    top = ga.reorder(
        np.c_[pair.sum(axis=1), [1.15, 1.53, 2.01, 21.97]], [[0.02, 0.28], [0.34, 0.06], [0.33, 0.40], [0.17, 0.09]]
    )
    assert top.sum(axis=1) == pytest.approx([3.24, 21.16, 32.33, 5.53])


def test_tied_scores_use_each_value_once():
    assert ga.reorder([10, 20, 30, 40], [1, 1, 2, 2]).tolist() == [10, 20, 30, 40]


@given(
    st.lists(
        st.floats(allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0, 1 + 2e-16, 1 - 1e-16]), min_size=1, max_size=60
    )
)
def test_the_fast_order_is_the_stable_one(values):
    column = np.random.default_rng(0).choice(values, 3000)
    assert np.array_equal(rising_order(column), np.argsort(column, kind="stable"))


@pytest.mark.parametrize("size", [65_536, 70_001])
@pytest.mark.parametrize("kind", ["uniform", "lognormal", "normal", "ties", "near ties", "infinite", "constant"])
def test_long_columns_are_sorted_as_numpy_sorts_them(kind, size):
    rng = np.random.default_rng(size)
    column = {
        "uniform": rng.random(size),
        "lognormal": rng.lognormal(size=size),
        "normal": rng.normal(size=size),
        "ties": rng.integers(-size // 160, size // 160, size).astype(float),
        "near ties": 1 + rng.integers(size, size=size) * 2.0**-50,
        "infinite": np.r_[np.inf, rng.random(size - 2), -np.inf],
        "constant": np.ones(size),
    }[kind]
    assert np.array_equal(rising_order(column), np.argsort(column, kind="stable"))


WORKED = {
    "uncorrelated": lambda: uncorrelated(0, "2/9", "2/9"),
    "example 4.1": lambda: ga.Gumbel(2).to_grid(100),
    "example 4.2": lambda: ga.GridCopula((-1.0) ** (np.indices((2, 2, 2)).sum(axis=0) + 3) / 9 + 1 / 8),
    "example 4.3": lambda: ga.StepDensity(example_4_3_terms() / example_4_3_terms().sum(), range(21)),
    "lemma 5.3": lambda: ga.Portfolio(ga.Countermonotone(), [ga.Lomax(2)] * 2),
    "windstorm": lambda: ga.Portfolio(ga.GridCopula.from_counts(WINDSTORM), [ga.Lomax(2)] * 2),
    "wu": lambda: ga.Portfolio(ga.Frank(5.75, 4), [lognormal()] * 4),
    "danish": lambda: ga.example("danish"),
    "australian, gross": lambda: ga.example("australian-gross"),
    "australian, net": lambda: ga.example("australian-net"),
    "hedged tree": lambda: TREE,
}


@pytest.mark.filterwarnings("ignore:The tail is too heavy")
@pytest.mark.parametrize("name", WORKED)
@pytest.mark.slow
def test_simulation_agrees_with_aggregate(name):
    model = WORKED[name]()
    law, total = ga.aggregate(model), ga.simulate(model, 200_000, rng=1).total
    for measure in ["value_at_risk"] + ["expected_shortfall"] * int(law._tail_indices[1] > 2):
        found = getattr(total, measure)(0.95)
        assert found.kind == "confidence"
        assert abs(found - float(getattr(law, measure)(0.95))) < 2 * found.error < 0.1 * abs(found)


@pytest.mark.parametrize("name", list(LIGHT_TAILED)[2:])
@pytest.mark.slow
def test_intervals_cover_whether_reordering_lowers_or_raises_the_variance(name):
    # Three standard errors for 150 seeds.
    assert coverage(LIGHT_TAILED[name], 1000, 0.9, range(150)) == pytest.approx([0.945, 0.945], abs=0.05)


def test_scenarios_add_up_and_keep_each_nodes_dependence():
    run = ga.simulate(TREE, 20_000, rng=2)
    assert run.names == ("a", "b/X1", "b/X2", "c")
    np.testing.assert_allclose(np.sort(run.scenarios.sum(axis=1)), run.total.values, atol=1e-12)
    a, first, second, c = run.scenarios.T
    assert scipy.stats.kendalltau(first, second).statistic == pytest.approx(0.5, abs=0.015)
    assert scipy.stats.kendalltau(first + second, -c).statistic == pytest.approx(ga.Frank(4).kendall_tau(), abs=0.015)
    assert a.mean() == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_one_nodes_rows_are_independent_draws():
    diagonal = ga.simulate(ga.GridCopula([["1/2", 0], [0, "1/2"]]), 10_000, rng=1).scenarios
    assert np.array_equal(diagonal[:, 0] < 0.5, diagonal[:, 1] < 0.5)
    hedge = ga.Portfolio(ga.Gaussian(0.9), [scipy.stats.norm()] * 2, [1, -1])
    means = [ga.simulate(hedge, 100, seed).total.values.mean() for seed in range(60)]
    assert np.std(means) == pytest.approx((0.2 / 100) ** 0.5, rel=0.3)


def test_a_margin_with_slow_quantiles_is_drawn_and_reordered():
    first, second = ga.simulate(ga.Portfolio(ga.Gumbel(2), [scipy.stats.invgauss(1)] * 2), 20_000, rng=1).scenarios.T
    assert scipy.stats.kendalltau(first, second).statistic == pytest.approx(0.5, abs=0.015)
    assert scipy.stats.kstest(first, scipy.stats.invgauss(1).cdf).pvalue > 0.001


def test_allocation_sums_to_the_shortfall_at_an_atom_too():
    run = ga.simulate(
        ga.Portfolio(ga.Independence(), {"a": ga.Discrete([0, 1], [0.5, 0.5]), "b": ga.Discrete([0, 3], [0.9, 0.1])}),
        10**5,
        rng=3,
    )
    shares = run.allocation(0.8)
    assert sum(shares.values()) == pytest.approx(run.total.expected_shortfall(0.8), rel=1e-12)
    assert shares == pytest.approx({"a": 0.75, "b": 1.5}, abs=0.03)


def test_lindskogs_expected_loss_against_integration():
    copula, margin = ga.Gumbel(2, 3), scipy.stats.lognorm(1)
    beyond = scipy.integrate.quad(lambda x: copula.sf(margin.cdf([x, 5, 5])), 5, 500)[0]
    found = ga.simulate(ga.Portfolio(copula, [margin] * 3), 200_000, rng=4).cover_loss(5)
    assert abs(found - 3 * (5 * copula.sf(margin.cdf([5] * 3)) + beyond)) < 2 * found.error < 0.2 * found


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.slow
def test_every_executor_gives_the_same_result(monkeypatch):
    monkeypatch.setattr(run_module, "_LARGEST_REPLICATE", 1000)
    model = ga.Portfolio(ga.Gumbel(2), [TREE, LIGHT_TAILED["windstorm grid"]])

    def outcome(executor):
        total = ga.simulate(model, 20_000, rng=5, executor=executor).total
        return total.values.tobytes(), total.expected_shortfall(0.9).upper

    expected = outcome(None)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert outcome(threads) == outcome(processes) == expected
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster, Client(cluster) as client:
        assert outcome(client.get_executor()) == expected


@pytest.mark.parametrize(
    ("margin", "size", "message"),
    [
        (ga.Lomax(0.9), 10**4, "infinite"),
        (ga.Lomax(2), 10**4, "too heavy"),
        (scipy.stats.lognorm(3), 10**5, "too heavy"),
        (ga.Uniform(), 1000, "too few"),
    ],
)
def test_meaningless_intervals_are_flagged(margin, size, message):
    with pytest.warns(ga.GridaggWarning, match=message):
        ga.simulate(ga.Portfolio(ga.Independence(), [margin] * 2), size, rng=6).total.expected_shortfall(0.99)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_sample_figures_follow_the_definitions(size):
    total = ga.simulate(ga.Independence(), size, rng=7).total
    plain = ga.Empirical(total.values)
    for level in (0.07, 0.5, 0.99):
        assert total.value_at_risk(level) == plain.value_at_risk(level) == total.ppf(level)
        assert total.isf(level) == plain.isf(level)
    assert (total.mean(), total.var()) == pytest.approx((plain.mean(), plain.var()))


@pytest.mark.filterwarnings("ignore:The tail is too heavy")
@pytest.mark.slow
def test_one_huge_loss_widens_the_interval():
    model = ga.Portfolio(ga.Comonotone(), [ga.Pareto(1.2)] * 2)
    truth = 2 * 6 * 0.01 ** (-1 / 1.2)
    figures = [ga.simulate(model, 5000, seed).total.expected_shortfall(0.99) for seed in range(60)]
    assert max(figures) > 2 * truth
    assert all(figure.lower < truth for figure in figures)
