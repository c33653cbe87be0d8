from functools import partial

import numpy as np
import pandas as pd
import pytest

import gridagg as ga
from tests.cases import lognormal
from tests.simulation.engines import (
    FAULTS,
    GRID,
    GUMBEL,
    HEDGE,
    TREE,
    ZEROS,
    failure_rate,
    losses,
    reordered,
    right,
    right_tree,
)


@pytest.mark.parametrize("model", [GUMBEL, GRID, ZEROS])
@pytest.mark.slow
def test_a_right_engine_fails_no_more_often_than_promised(model):
    assert failure_rate(model, partial(right, model), 3000, range(60), totals_only=False, significance=0.2) <= 0.2


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.slow
def test_each_fault_is_caught(name):
    assert failure_rate(*FAULTS[name], 100_000, range(3), totals_only=False) == 1


def wrong_parts(model, sample):
    return {check.part for check in ga.validate(model, sample).failures} - {"total"}


def test_the_verdict_says_where():
    rng = np.random.default_rng(0)
    assert wrong_parts(GUMBEL, right(GUMBEL, 30_000, rng) * [1, 1.1]) == {"margin X2"}
    assert wrong_parts(GUMBEL, losses(GUMBEL, ga.Gumbel(2.3).sample(30_000, rng))) == {"dependence of X1 and X2"}


@pytest.mark.slow
def test_a_tree():
    sample = right_tree(5000, np.random.default_rng(1))
    assert ga.validate(TREE, sample).passed
    sample[:, 3] = np.random.default_rng(2).permutation(sample[:, 3])
    assert {part for part in wrong_parts(TREE, sample) if not part.startswith("share")} == {
        "dependence of a and c",
        "dependence of b and c",
        "dependence of all 3 of a to c",
    }


@pytest.mark.parametrize("name", ga.validation_cases())
@pytest.mark.slow
def test_ready_made_cases(name):
    case = ga.validation_cases()[name]
    sample = right(case.model, 100_000, np.random.default_rng(3))
    assert case.law.is_exact
    assert float(case.law.value_at_risk(0.95)) == pytest.approx(np.quantile(sample.sum(axis=1), 0.95), rel=0.03)
    assert ga.validate(case.model, sample.astype(np.float32)).passed
    if name != "heavy-tail":
        assert not ga.validate(case.model, np.random.default_rng(4).permuted(sample, axis=0)).passed


FULL = ga.Portfolio(
    ga.Gaussian([[1, 0.8, 0.3, 0.2], [0.8, 1, 0.4, -0.1], [0.3, 0.4, 1, 0.5], [0.2, -0.1, 0.5, 1]]),
    [lognormal(1, 0.2), lognormal(2, 1), ga.Exponential(1), lognormal(1, 0.5)],
)


@pytest.mark.slow
def test_a_full_matrix_is_checked_by_its_total_and_its_shares():
    sample = right(FULL, 30_000, np.random.default_rng(5))
    result = ga.validate(FULL, sample)
    assert result.passed
    assert not result.unchecked
    assert {"total", "share of X1", "share of X4"} <= {check.part for check in result.checks}
    assert "Not checked: the margins" in ga.validate(FULL, sample.sum(axis=1)).verdict
    assert not ga.validate(FULL, 1.03 * sample.sum(axis=1)).passed


def test_shares_that_are_swapped_in_the_tail_alone_are_caught():
    sample = right(GUMBEL, 50_000, np.random.default_rng(5))
    worst = sample.sum(axis=1) > np.quantile(sample.sum(axis=1), 0.985)
    sample[worst] = sample[worst, ::-1]
    assert {"share of X1", "share of X2"} & wrong_parts(GUMBEL, sample)


def test_the_verdict_names_shares_that_cannot_be_checked():
    assert "Not checked: the shares, since ES is infinite" in ga.validate(ZEROS, right(ZEROS, 2000, 0)).verdict


@pytest.mark.slow
def test_reordered_samples_of_a_hedge_pass_under_their_option():
    samples = [reordered(HEDGE, 5000, np.random.default_rng(seed)) for seed in range(20)]
    assert sum(not ga.validate(HEDGE, sample).passed for sample in samples) >= 3
    assert all(ga.validate(HEDGE, sample, sampling="reordered").passed for sample in samples)
    wrong = reordered(ga.Portfolio(ga.Gaussian(0.97), HEDGE.margins, HEDGE.exposures), 5000, np.random.default_rng(0))
    assert not ga.validate(HEDGE, wrong, sampling="reordered").passed
    with pytest.raises(ga.InputError, match="Did you mean 'reordered'"):
        ga.validate(HEDGE, wrong, sampling="reorder")


def test_columns_are_matched_by_name_and_names_stay_text():
    model = ga.Portfolio(GRID.copula, {"<b>": GRID.margins[0], "second": GRID.margins[1]})
    frame = pd.DataFrame(right(model, 5000, np.random.default_rng(6))[:, ::-1], columns=["Second", "<b>"])
    result = ga.validate(model, frame)
    assert result.passed
    assert "margin &lt;b&gt;" in result._repr_html_()
    assert "could have passed" in str(result)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ([1, 2, np.nan], "Row 3 .* is NaN"),
        ([[1, 2], [np.nan, 1]], "Row 2 "),
        (np.ones((5, 3)), "3 columns"),
        ([], "one or more"),
    ],
)
def test_bad_samples(sample, message):
    with pytest.raises(ga.InputError, match=message):
        ga.validate(GUMBEL, sample)
