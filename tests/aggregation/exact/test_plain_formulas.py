"""Formulas in many symbols against the exact engine, and the limit on a formula's time."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import gridagg as ga
from gridagg.algebra import patience

u, x, a = sympy.symbols("u x a")
theta = sympy.Symbol("theta", positive=True)
HALF = sympy.S("1/2")
WITH_ATOMS = [ga.Histogram([0, 0, 1, 3], ["1/3", "1/2", "1/6"]), ga.Discrete([0, 2], ["7/10", "3/10"])]


def random_member(n, dim, seed):
    """A mixture of three permutations, so that many weights are 0."""
    rng, weights = np.random.default_rng(seed), np.full((n,) * dim, Fraction(0))
    for share in (Fraction(1, 2), Fraction(1, 3), Fraction(1, 6)):
        weights[tuple(rng.permutation(n) for _ in range(dim))] += share / n
    return ga.GridCopula(weights)


def assert_agree(law, values, exact):
    def at(formula):
        return float(formula.subs(values))

    for level in ("1/10", "1/2", "4/5", "99/100"):
        assert at(law.value_at_risk(level)) == pytest.approx(float(exact.value_at_risk(level)), abs=1e-13)
        assert at(law.expected_shortfall(level)) == pytest.approx(float(exact.expected_shortfall(level)), abs=1e-13)
    for name in ("cdf", "sf", "pdf", "mass", "stop_loss"):
        formula = getattr(law, name)(x).subs(values)
        for point in map(sympy.S, ("-1", "0", "7/9", "2", "9")):
            truth = float(getattr(exact, name)(point))
            assert float(formula.subs(x, point)) == pytest.approx(truth, abs=1e-13)
            assert at(getattr(law, name)(point)) == pytest.approx(truth, abs=1e-13)


@pytest.mark.parametrize(("n", "dim", "margins"), [(5, 2, None), (5, 2, WITH_ATOMS), (3, 3, None)])
@pytest.mark.slow
def test_a_general_member_has_the_figures_of_its_members(n, dim, margins):
    general, member = ga.GridFamily(n, dim).symbolic(), random_member(n, dim, seed=n)
    values = {w: value for w, value in zip(general.weights.flat, member.weights.flat, strict=True) if w.is_Symbol}
    law = ga.aggregate(ga.Portfolio(general, margins))
    assert law._is_long
    assert_agree(law, values, ga.aggregate(ga.Portfolio(member, margins)))


def test_a_grid_in_a_parameter_keeps_only_the_branches_that_its_margins_allow():
    law = ga.aggregate(ga.Clayton(theta).to_grid(5, exact=True))
    exact = ga.aggregate(ga.Clayton(1).to_grid(5, exact=True))
    # Of ten pieces, the VaR at 0.9 of any 5 x 5 grid lies in the last five, and of a symmetric one in the last four.
    assert len(law.value_at_risk(0.9).args) <= 5
    assert float(law.expected_shortfall(u).subs({theta: 1, u: sympy.S("9/10")})) == pytest.approx(
        float(exact.expected_shortfall(0.9)), rel=1e-14
    )


def test_the_derivation_of_a_long_grid_is_written_in_its_diagonal_sums():
    steps = {step.title: step for step in ga.explain(ga.Clayton(theta).to_grid(5, exact=True), 0.99)._steps}
    sums = {e.name: e.sides[-1].subs(theta, 2) for e in steps["The diagonal sums"].equations}
    last = steps["The equation and its root"].equations[-1].sides[-1]
    assert last.free_symbols == {sympy.Symbol("p_8")}
    truth = ga.aggregate(ga.Clayton(2).to_grid(5)).value_at_risk(0.99)
    assert float(last.subs(sums)) == pytest.approx(truth, rel=1e-13)


def test_out_of_time_a_grid_is_written_plainly_and_other_formulas_are_refused(monkeypatch):
    grid = ga.GridCopula([[a, HALF - a], [HALF - a, a]])
    law, other = ga.aggregate(grid), ga.aggregate(ga.Portfolio(grid, exposures=[1, theta]))
    exact = ga.aggregate(grid.subs({a: "1/7"}))
    monkeypatch.setattr(patience, "MAX_SECONDS", -1.0)
    assert_agree(law, {a: sympy.S("1/7")}, exact)
    with pytest.raises(ga.NoMethodError, match=r"not found within .* subs"):
        other.value_at_risk("777/1000")
