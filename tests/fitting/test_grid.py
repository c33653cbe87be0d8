from fractions import Fraction as F
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridagg as ga
from gridagg.fitting.histogram import fit_histogram


def spread_by_hand(rows, n):
    def share(column, value, i):
        low, high = F(int((column < value).sum()), len(column)), F(int((column <= value).sum()), len(column))
        return max(min(high, F(i + 1, n)) - max(low, F(i, n)), 0) / (high - low)

    weights = np.zeros((n,) * rows.shape[1], dtype=object)
    for cell in np.ndindex(weights.shape):
        weights[cell] = sum(prod(map(share, rows.T, row, cell)) for row in rows) / len(rows)
    return weights


@given(st.integers(1, 12), st.integers(2, 3), st.integers(1, 5), st.integers(1, 20), st.integers(0, 99))
def test_any_rows_ties_and_order(size, dim, n, distinct, seed):
    rows = np.random.default_rng(seed).integers(distinct, size=(size, dim))
    grid = ga.fit_grid(rows, n)
    assert (grid.weights == spread_by_hand(rows, n)).all()
    assert ga.GridCopula(grid.weights).is_exact
    assert ga.fit_grid(rows[::-1], n) == grid


def test_five_comonotone_rows():
    assert ga.fit_grid([[k, k] for k in range(5)], 2).weights.tolist() == [[F(9, 20), F(1, 20)], [F(1, 20), F(9, 20)]]


def test_nan_is_refused_with_its_place():
    with pytest.raises(ga.InputError, match="Row 2 .* column 'b'"):
        ga.fit_grid({"a": [1, 2], "b": [1, np.nan]}, 2)


def test_danish_grids(danish_path):
    data = ga.read_table(danish_path, ["Building", "Contents", "Profits"])
    for n, top, var in ((4, F(667, 17336), 2.7096300209437), (10, F(37, 2167), 2.8403233184996)):
        grid = ga.fit_grid(data, n)
        assert grid.weights[-1, -1, -1] == top
        assert float(ga.aggregate(grid).value_at_risk(0.99)) == pytest.approx(var, abs=1e-13)


@given(st.integers(1, 3000), st.integers(1, 15), st.sampled_from([0, 0.3, 0.995]), st.booleans(), st.integers(0, 99))
def test_histograms_keep_zeros_mean_and_shortfall(size, n, zeros, signed, seed):
    rng = np.random.default_rng(seed)
    values = (rng.pareto(1.1, size) - 0.3 * signed).round(seed % 7) * (rng.random(size) > zeros)
    histogram, sample = fit_histogram(values, n), ga.Empirical(values)
    assert histogram.mass(0) == F(int((values == 0).sum()), size)
    assert float(histogram.mean()) == pytest.approx(values.mean(), rel=0.005)
    assert float(histogram.expected_shortfall(0.99)) == pytest.approx(sample.expected_shortfall(0.99), rel=0.005)


@pytest.mark.parametrize("size", [np.int64(7), 7.0])
def test_histograms_follow_the_grid_whatever_type_its_size_has(size):
    data = ga.Gamma(2).sample(400, rng=0).reshape(-1, 2)
    assert ga.fit_portfolio(data, grid=size).model == ga.fit_portfolio(data, grid=7).model


@pytest.mark.parametrize("size", [0, -3, 10**9, "fine"])
def test_a_bad_size_is_refused_before_any_margin_is_fitted(size):
    with pytest.raises(ga.InputError, match="cells along an axis"):
        ga.fit_portfolio(ga.Gamma(2).sample(400, rng=0).reshape(-1, 2), grid=size)
