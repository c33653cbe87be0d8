"""A certificate verifies only if all that it states follows from its grid and its duals."""

import math
from dataclasses import replace
from fractions import Fraction as F
from functools import cache

import pytest
import sympy
from flint import fmpq

import gridagg as ga
from gridagg.bounds.certificate import member_law, shortfall_bound, value_and_gap

MARGINS = {
    "exact": [ga.Uniform(), ga.Uniform(0, 2)],
    "listed": [ga.Empirical(range(320)), ga.Uniform(0, 100)],
    "numerical": [ga.Exponential(1)] * 2,
    "infinite": [ga.Lomax(0.8), ga.Uniform()],
}
CASES = [
    *(("exact", search) for search in ("worst_var", "best_var", "worst_es", "best_es")),
    *(("numerical", search) for search in ("worst_var", "best_var", "worst_es")),
    ("listed", "worst_var"),
]


@cache
def certificate(kind, search):
    return getattr(ga, search)(ga.GridFamily(2, margins=MARGINS[kind]), 0.6).certificate


def other_values(value):
    if not isinstance(value, ga.Estimate):
        return [value + sympy.Rational(1, 10**30), float(value), ga.Estimate(float(value), 0, 1e9, "estimate")]
    middle, lower, upper = float(value), value.lower, value.upper
    return [
        middle,
        ga.Estimate(middle, lower, upper, "bound"),
        ga.Estimate(middle, lower - 1e-6, upper, value.kind),
        ga.Estimate(middle, lower, upper + 1e-6, value.kind),
        ga.Estimate(middle, middle, middle, value.kind),
        ga.Estimate(upper, lower, upper, value.kind),
    ]


@pytest.mark.parametrize(("kind", "search"), CASES)
def test_each_statement_is_derived_again(kind, search):
    proof, other = certificate(kind, search), ga.Independence().to_grid(2, exact=True)
    law = member_law(proof.family, other)
    attained = (law.value_at_risk if proof.measure == "VaR" else law.expected_shortfall)(proof.level)
    changes = [
        *({"value": value} for value in other_values(proof.value)),
        *({"gap": gap} for gap in {F(0), proof.gap / 2, proof.gap + F(1, 10**10), F(1), F(-1)} - {proof.gap}),
        {"copula": other},
        {"copula": other, "value": attained},
        {"copula": other, "value": ga.Estimate(float(attained), 0, 1e9, "estimate")},
        {"level": F(61, 100)},
        {"level": F(2)},
        {"sense": {"worst": "best", "best": "worst"}[proof.sense]},
        {"measure": {"VaR": "ES", "ES": "VaR"}[proof.measure]},
        {"measure": "variance"},
        {"duals": (), "steps": ()},
    ]
    assert proof.verify()
    assert [change for change in changes if replace(proof, **change).verify()] == []


@pytest.mark.parametrize("search", ["worst_es", "best_es"])
def test_an_infinite_shortfall(search):
    proof = certificate("infinite", search)
    changes = [
        {"value": ga.Estimate(math.inf, 0, math.inf, "estimate")},
        {"value": ga.Estimate._around(1e9, 0, "estimate")},
        {"gap": F(1)},
        {"measure": "VaR"},
        {"level": F(1)},
        {"sense": "middling"},
        {"copula": ga.Independence().to_grid(3, exact=True)},
        {"family": ga.GridFamily(2, margins=MARGINS["infinite"], exposures=[0, 1])},
    ]
    assert proof.verify()
    assert [change for change in changes if replace(proof, **change).verify()] == []


@pytest.mark.parametrize(("search", "of_stop_loss"), [("worst_var", False), ("worst_es", True)])
def test_the_duals_must_outweigh_the_error_of_the_costs(search, of_stop_loss, monkeypatch):
    proof = certificate("numerical", search)
    error = proof.family._costs._cell_error
    larger = lambda x, kind=False: error(x, kind) + (kind == of_stop_loss) / 100  # noqa: E731
    monkeypatch.setattr(proof.family._costs, "_cell_error", larger)
    assert not proof.verify()


def test_a_tangent_carries_the_error_of_its_slope(monkeypatch):
    family, level = ga.GridFamily(2), fmpq(1, 2)
    arguments = (family, level, -1, fmpq(3, 2), fmpq(1), [fmpq(0)] * len(family._program.rhs))
    exact = shortfall_bound(*arguments)
    monkeypatch.setattr(family._costs, "error", lambda x, of_stop_loss: fmpq(not of_stop_loss, 100))
    assert shortfall_bound(*arguments) == exact - fmpq(1, 100)


def test_the_gap_covers_the_true_distance():
    family = ga.GridFamily(2)
    assert value_and_gap(family, 1 - sympy.sqrt(2) / 10**60, fmpq(1))[1] > 0
    assert value_and_gap(family, ga.Estimate(1, 0.5, 1, "estimate"), fmpq(1))[1] >= F(1, 2)


def test_a_value_from_rounded_input_keeps_an_interval():
    """The values are thirds rounded to floats, and so is the optimum."""
    margins, twins = [ga.Empirical([k / 3 for k in range(320)])] * 2, [ga.Discrete(range(320), ["1/320"] * 320)] * 2
    found, exact = (ga.worst_var(ga.GridFamily(2, margins=laws), 0.6).value for laws in (margins, twins))
    assert found.lower < exact / 3 < found.upper
