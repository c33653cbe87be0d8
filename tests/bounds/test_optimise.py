from dataclasses import replace
from fractions import Fraction as F
from itertools import combinations

import numpy as np
import pytest
import scipy.stats
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gridagg as ga
from gridagg.bounds import family as family_module
from tests.cases import WINDSTORM, levels, uncorrelated

SEARCHES = (ga.worst_var, ga.best_var, ga.worst_es, ga.best_es)
REFERENCE = [
    (3, 2, 0, 0.5, ["1.12200846793", "0.87799153207", "1.3518518", "1.2962963"]),
    (4, 2, 0, 0.9, ["1.75505102572", "1.35857864376", "1.8367007", "1.4057191"]),
    (10, 2, None, 0.9, ["1.80000000000", "1.00000000000", "1.9000000", "1.0701858"]),
    (6, 3, 0, 0.95, ["2.77722339468", "1.79061173012", "2.8350153", "1.8982093"]),
    (50, 2, 0, 0.95, ["1.93154700538", "1.13739214746"]),
    (20, 3, 0, 0.95, ["2.86362739772", "1.62890920795"]),
    pytest.param(50, 10, 0, 0.95, ["8.9171232", "4.8468869"], marks=pytest.mark.slow),
    pytest.param(100, 20, 0, 0.99, ["19.868749"], marks=pytest.mark.slow),
]


def solved(family, level, searches=SEARCHES):
    bounds = [search(family, level) for search in searches]
    assert all(bound.certificate.verify() is True for bound in bounds)
    return bounds


@pytest.mark.parametrize(("n", "dim", "spearman", "level", "expected"), REFERENCE)
def test_reference_values(n, dim, spearman, level, expected):
    bounds = solved(ga.GridFamily(n, dim, spearman=spearman), level, SEARCHES[: len(expected)])
    for bound, text in zip(bounds, expected, strict=True):
        assert float(bound.value) == pytest.approx(float(text), abs=10.0 ** (2 - len(text)))
        assert bound.certificate.gap <= (0 if bound.certificate.measure == "VaR" else F(1, 10**9))
        assert spearman is None or bound.copula.margin([0, dim - 1]).spearman_rho() == spearman
    assert ga.aggregate(bounds[0].copula).value_at_risk(level) == bounds[0].value
    assert bounds[0].copula.sample(10, rng=1).shape == (10, dim)


def test_the_degenerate_best_case_by_hand():
    """Nine tenths on an antidiagonal end exactly at 1. Just above the level, the plain antidiagonal is best."""
    by_hand = ga.GridCopula.from_cells({(9, 9): "1/10"} | {(i, 8 - i): "1/10" for i in range(9)}, n=10)
    assert ga.aggregate(by_hand).value_at_risk(0.9) == ga.best_var(ga.GridFamily(10), 0.9).value == 1


def test_the_papers_shortcut_is_wrong_at_a_lower_level():
    assert float(ga.best_var(ga.GridFamily(3, spearman=0), "4/5").value) == pytest.approx(1.22792407799, abs=1e-11)


def test_the_general_member_is_the_papers():
    member = ga.GridFamily(3, spearman=0).symbolic()
    assert member == uncorrelated(*sympy.symbols("a b c"))
    bounded = ga.GridFamily(2, spearman=(0, "1/2")).symbolic()
    assert bounded.subs({"a": "1/3"}).spearman_rho() == F(1, 4)
    with pytest.raises(ga.InputError, match="break the condition"):
        bounded.subs({"a": "1/2"})


def vertices(rho):
    """Of the 3x3 grids with this rho: three of the nine weights vanish at each."""
    a, b, c = symbols = sympy.symbols("a b c")
    d, third = 1 + sympy.Rational(3, 4) * rho - 4 * a - 2 * b - 2 * c, sympy.Rational(1, 3)
    weights = sympy.Matrix(
        [[a, b, third - a - b], [c, d, third - c - d], [third - a - c, third - b - d, a + b + c + d - third]]
    )
    found = set()
    for zeros in combinations(weights, 3):
        matrix, rhs = sympy.linear_eq_to_matrix(zeros, symbols)
        if matrix.det() and min(grid := weights.subs(zip(symbols, matrix.LUsolve(rhs), strict=True))) >= 0:
            found.add(sympy.ImmutableMatrix(grid))
    return [np.array(grid) for grid in sorted(found, key=str)]


@settings(max_examples=15)
@given(st.sampled_from([0, F(1, 3), F(-2, 3)]), levels, st.booleans(), st.integers(0, 99))
@pytest.mark.slow
def test_the_optimum_is_the_best_vertex_and_no_member_beats_it(rho, level, rough, seed):
    margins = (
        [ga.Histogram([0, 0, 1, 9], ["1/4", "1/2", "1/4"]), ga.Discrete([0, 1, 3], ["1/2", "1/6", "1/3"])]
        if rough
        else None
    )
    corners = vertices(rho)
    assert ga.GridCopula(corners[0]).spearman_rho() == rho
    worst, best, worst_es, best_es = (float(b.value) for b in solved(ga.GridFamily(3, 2, margins, rho), level))
    laws = [ga.aggregate(ga.Portfolio(ga.GridCopula(grid), margins)) for grid in corners]
    quantiles = [float(law.value_at_risk(level)) for law in laws]
    assert (worst, best) == (max(quantiles), min(quantiles))
    assert best_es == pytest.approx(min(float(law.expected_shortfall(level)) for law in laws), abs=1e-9)
    for shares in np.random.default_rng(seed).integers(0, 4, (5, len(corners))) ** 3:
        assume(shares.any())
        member = ga.GridCopula(
            sum(F(int(share), int(shares.sum())) * grid for share, grid in zip(shares, corners, strict=True))
        )
        law = ga.aggregate(ga.Portfolio(member, margins))
        assert best <= float(law.value_at_risk(level)) <= worst
        assert best_es - 1e-9 <= float(law.expected_shortfall(level)) <= worst_es + 1e-9


@pytest.mark.parametrize("spearman", [None, 0, ("1/10", "1/2"), (None, "-1/5")])
@pytest.mark.parametrize("level", [0.3, 0.8, 0.99])
@pytest.mark.slow
def test_column_generation_agrees_with_listing_every_cell(spearman, level, monkeypatch):
    listed = solved(ga.GridFamily(5, 3, spearman=spearman), level)
    monkeypatch.setattr(family_module, "_GENERATE_FROM", 0)
    generated = solved(ga.GridFamily(5, 3, spearman=spearman), level)
    assert "exchangeable" in generated[0].copula.parameters
    assert [float(b.value) for b in generated] == pytest.approx([float(b.value) for b in listed], abs=1e-9)


WINDSTORM_GRID = ga.GridCopula.from_counts(WINDSTORM)
SKEWED = ga.Histogram([0, 1, 10**7], [0.9, 0.1])


@pytest.mark.parametrize(
    ("options", "holds"),
    [
        (
            {"cells": {(3, 3): "1/10", (0, 3): (None, 0.01)}},
            lambda g: g.weights[3, 3] == F(1, 10) >= 10 * g.weights[0, 3],
        ),
        ({"exchangeable": True, "cells": {(0, 1): "1/8"}}, lambda g: (g.weights == g.weights.T).all()),
        (
            {"positive_dependence": True},
            lambda g: all(g.cdf([F(i, 4), F(j, 4)]) >= F(i * j, 16) for i, j in np.ndindex(4, 4)),
        ),
        ({"near": (WINDSTORM_GRID, 0.05)}, lambda g: abs(g.weights - WINDSTORM_GRID.weights).sum() <= F(1, 10)),
        ({"linear": [(np.eye(4, dtype=int), "1/2", None)]}, lambda g: g.weights.trace() >= F(1, 2)),
        (
            {"dim": 3, "pairs": {(2, 0): WINDSTORM_GRID}},
            lambda g: (g.margin([2, 0]).weights == WINDSTORM_GRID.weights).all(),
        ),
        ({"dim": 3, "pairs": {(0, 1): ga.Gumbel(2)}}, lambda g: g.cdf([0.5, 0.5, 1]) == pytest.approx(0.5**2**0.5)),
        (
            {"dim": 3, "spearman": [[1, 0.5, None], [0.5, 1, 0], [None, 0, 1]]},
            lambda g: g.spearman_rho()[0, 1] == F(1, 2),
        ),
        ({"edges": [0, 0.5, 0.8, 0.95, 1], "spearman": 0.2}, lambda g: g.spearman_rho() == F(1, 5)),
        (
            {"margins": [SKEWED] * 2, "pearson": 0.1},
            lambda g: ga.aggregate(ga.Portfolio(g, [SKEWED] * 2)).var() == F(22, 10) * SKEWED.var(),
        ),
    ],
)
def test_every_kind_of_constraint(options, holds):
    bounds = solved(ga.GridFamily(4, **options), 0.85)
    assert all(holds(bound.copula) for bound in bounds)
    assert bounds[1].value <= bounds[0].value


@pytest.mark.parametrize("search", SEARCHES)
def test_other_margins_give_estimates_that_hold_the_exact_optimum(search):
    (exact,) = solved(ga.GridFamily(4, 2, [ga.Uniform(), ga.Uniform(0, 2)], 0.2), 0.9, [search])
    (found,) = solved(ga.GridFamily(4, 2, [scipy.stats.beta(1, 1), ga.Uniform(0, 2)], 0.2), 0.9, [search])
    assert found.value.lower <= exact.value <= found.value.upper
    assert found.value.error < 1e-5


def test_heavy_tails():
    family = ga.GridFamily(8, margins=[ga.Lomax(0.8)] * 2)
    worst, shortfall = solved(family, 0.75, [ga.worst_var, ga.worst_es])
    assert (
        ga.aggregate(family.independent).value_at_risk(0.75)
        < worst.value
        < ga.rearrangement_bounds([ga.Lomax(0.8)] * 2, 0.75).worst
    )
    assert shortfall.value == np.inf


@pytest.mark.parametrize("search", SEARCHES)
def test_a_tampered_certificate_is_rejected(search):
    proof = search(ga.GridFamily(4, spearman=0), 0.8).certificate
    other = ga.Independence().to_grid(4, exact=True)
    attained = getattr(ga.aggregate(other), "value_at_risk" if proof.measure == "VaR" else "expected_shortfall")(0.8)
    changes = [
        {"value": proof.value + sympy.Rational(1, 10**30)},
        {"level": F(81, 100)},
        {"copula": other, "value": attained},
        {"family": ga.GridFamily(4, spearman="1/100")},
        {"sense": {"worst": "best", "best": "worst"}[proof.sense]},
    ]
    if proof.duals:
        changes += [{"duals": (*proof.duals[:-1], (*(proof.duals[-1] or (0,)), F(shift, 10**40)))} for shift in (-1, 1)]
    else:
        changes += [{"steps": proof.steps[2:]}, {"gap": F(1)}]
        changes += [{"steps": tuple(step._replace(duals=step.duals[::-1]) for step in proof.steps)}]
    assert [replace(proof, **change).verify() for change in changes] == [False] * len(changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 3, "spearman": 0.95}, "from -8/9 to 8/9"),
        ({"n": 3, "spearman": F(8, 9) + F(1, 10**20)}, "from -8/9 to 8/9"),
        ({"n": 30, "dim": 5, "spearman": -0.3}, r"to 899/900 \(-0.2495"),
        (
            {"n": 3, "spearman": -0.5, "positive_dependence": True, "cells": {(1, 1): (0, 1)}},
            "-0.5 together with positive quadrant dependence.* from 0 to 8/9",
        ),
        ({"n": 3, "cells": {(0, 0): "1/3", (0, 1): "1/9"}}, r"cell \(0, 0\) = 1/3 together with cell \(0, 1\)"),
        ({"n": 100, "dim": 6, "positive_dependence": True}, "limit is 300,000"),
        ({"n": 500, "positive_dependence": True}, "limit is 4,000,000"),
        ({"n": 3, "spearman": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"n": 3, "margins": [ga.Lomax(2)] * 2, "pearson": 0}, "variance inf"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ga.InputError, match=message):
        ga.GridFamily(**options)


@pytest.mark.parametrize("search", [ga.worst_var, ga.best_var])
def test_a_var_of_zero_where_a_member_is_too_large_for_the_exact_engine(search, monkeypatch):
    monkeypatch.setattr("gridagg.algebra.boxes.MAX_TERMS", 3)
    with pytest.warns(ga.GridaggWarning, match="It lies in"):
        bound = search(ga.GridFamily(2, margins=[ga.Discrete([0, 1, 3], [0.9, 0.05, 0.05])] * 2), 0.5)
    assert bound.value == 0 and bound.value.error < 1e-6
    assert bound.certificate.verify()
