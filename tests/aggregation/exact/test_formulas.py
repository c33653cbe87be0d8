"""Formulas with symbols, held to the engines that take numbers."""

import itertools
import math
import pickle
import random

import pytest
import sympy
from sympy import Rational as R
from sympy import sqrt

import gridagg as ga
from tests.cases import WINDSTORM

A, P, U = ga.aggregate, ga.Portfolio, ga.Uniform()
a, b, p, u, v, x = sympy.symbols("a b p u v x")
w, rate = sympy.symbols("w lambda", positive=True)
HALF, I2 = R(1, 2), ga.Independence()
G2 = ga.GridCopula([[a, HALF - a], [HALF - a, a]])
COIN = ga.Discrete([0, 1], [1 - p, p])
VALUES = {
    a: [0, R(1, 10), R(1, 5), R(1, 4), R(1, 3), HALF],
    b: [R(1, 100), R(1, 3), 1, 2, R(7, 2), 200],
    p: [0, R(1, 50), R(1, 10), R(1, 4), HALF, R(9, 10), 1],
    v: [-300, -2, -1, -R(1, 3), -R(1, 300), 0, R(1, 200), HALF, 1, 3, 300],
    w: [R(1, 300), R(1, 50), R(1, 3), 1, 2, 50, 300],
    rate: [R(1, 3), 1, 2, 3],
}
POLYNOMIAL = {
    "a grid": P(G2),
    "an exposure": P(I2, exposures=[1, w]),
    "an exposure of either sign": P(I2, exposures=[1, v]),
    "an end": P(ga.GridCopula.from_counts([[2, 1], [1, 2]]), [U, ga.Uniform(0, b)]),
    "masses": P(I2, [COIN, COIN]),
    "masses under a grid": P(G2, [COIN, U]),
    "a value": P(I2, [ga.Discrete([1, v], [HALF, HALF]), ga.Discrete([0, 2], [R(3, 4), R(1, 4)])]),
    "a histogram": P(ga.Comonotone(), [ga.Histogram([0, 1, 3], [1 - p, p]), U]),
    "a mixture": P(ga.Mixture([ga.Comonotone(), ga.Countermonotone()], [p, 1 - p])),
    "opposed": P(ga.Countermonotone(), exposures=[1, w]),
    "three risks": P(ga.Independence(3), exposures=[1, 1, w]),
}
CURVED = {
    "two rates": P(I2, [ga.Exponential(rate), ga.Exponential(2)]),
    "a hedge": P(I2, [ga.Exponential(rate), ga.Exponential(1)], [1, -1]),
    "a symbolic grid": P(G2, [ga.Exponential(1)] * 2),
    "a grid and a hedge": P(G2, [ga.Lomax(2), ga.Pareto(3)], [1, -1]),
    "a coin": P(I2, [COIN, ga.Lomax(rate)]),
    "a uniform": P(I2, [U, ga.Pareto(rate, 2)]),
    "comonotone": P(ga.Comonotone(), [ga.Lomax(rate, w), ga.Exponential(1)]),
    "a partial hedge": P(ga.Comonotone(), [ga.Exponential(1), ga.Exponential(rate)], [1, -1]),
    "zeros": P(ga.Countermonotone(), [ga.ZeroInflated(ga.Exponential(rate), HALF), ga.Discrete([0, 2], [0.75, 0.25])]),
    "scales": P(I2, [ga.Lomax(2, w), ga.Lomax(2)]),
}


def assignments(model, most):
    symbols = sorted(model.free_symbols, key=str)
    every = [dict(zip(symbols, row, strict=True)) for row in itertools.product(*(VALUES[s] for s in symbols))]
    return random.Random(0).sample(every, min(most, len(every)))


def is_same(formula, truth):
    return formula == truth or abs(sympy.N(formula - truth, 30)) < 1e-25


@pytest.mark.parametrize("name", POLYNOMIAL)
@pytest.mark.slow
def test_formulas_give_the_exact_engines_numbers(name):
    model = POLYNOMIAL[name]
    law = pickle.loads(pickle.dumps(A(model)))
    in_x = {figure: getattr(law, figure)(x) for figure in ("cdf", "pdf", "mass", "stop_loss")}
    in_level = {figure: getattr(law, figure)(u) for figure in ("value_at_risk", "expected_shortfall")}
    fixed, variance = law.value_at_risk(0.75), law.var()
    for values in assignments(model, 5):
        truth = A(model.subs(values))
        assert is_same(fixed.subs(values), truth.value_at_risk(0.75)), values
        assert variance.subs(values) == truth.var()
        for figure, formula in in_x.items():
            for point in (0, HALF, 1, R(7, 4)):
                assert is_same(formula.subs(values | {x: point}), getattr(truth, figure)(point)), (figure, values)
        for figure, formula in in_level.items():
            for level in (R(1, 4), HALF, R(9, 10)):
                assert is_same(formula.subs(values | {u: level}), getattr(truth, figure)(level)), (figure, values)


@pytest.mark.parametrize("name", ["a grid", "an exposure", "an exposure of either sign", "masses", "a mixture"])
@pytest.mark.parametrize("level", [0.5, 0.99])
def test_every_branch_is_reached(name, level):
    model = POLYNOMIAL[name]
    formula = A(model).value_at_risk(level)
    conditions = [branch.cond for branch in formula.args] if formula.is_Piecewise else [sympy.true]
    reached = {next(k for k, c in enumerate(conditions) if c.subs(values)) for values in assignments(model, 99)}
    assert reached == set(range(len(conditions)))


@pytest.mark.parametrize("name", CURVED)
@pytest.mark.slow
def test_closed_forms_give_the_numerical_engines_numbers(name):
    model = CURVED[name]
    law = A(model, "symbolic")
    formulas = {figure: getattr(law, figure)(x) for figure in ("cdf", "stop_loss") if name != "comonotone"}
    levels = {}
    if name in ("comonotone", "a partial hedge", "zeros"):
        levels = {figure: getattr(law, figure)(u) for figure in ("value_at_risk", "expected_shortfall")}
    for values in assignments(model, 3):
        truth = A(model.subs(values), rtol=1e-8)
        for (figure, formula), point in [
            *itertools.product(formulas.items(), [-1, R(3, 2), 3]),
            *itertools.product(levels.items(), [R(1, 5), R(9, 10)]),
        ]:
            found = float(formula.subs(values | {x: point, u: point}))
            assert found == pytest.approx(float(getattr(truth, figure)(float(point))), rel=1e-7, abs=1e-9), values


def test_the_formulas_of_the_textbook():
    law = A(G2)
    assert len(law.value_at_risk(0.9).args) == 2
    assert law.value_at_risk(0.9).args[0].cond == (a <= R(1, 5))
    assert law.value_at_risk(0.9).args[1].expr == 2 - 1 / sqrt(20 * a)
    assert law.expected_shortfall(0.9).args[1].expr == 2 - 1 / (3 * sqrt(5 * a))
    assert A(POLYNOMIAL["an exposure"]).value_at_risk(0.99) == sympy.Piecewise(
        (R(99, 100) + w / 2, w <= R(1, 50)), (1 + w - sqrt(w / 50), w < 50), (HALF + 99 * w / 100, True)
    )
    first, _, last = A(ga.Independence(3)).value_at_risk(u).args
    assert first.expr == (6 * u) ** R(1, 3)
    assert last.expr.subs(u, 1 - w**3 / 6) == 3 - w


def test_a_margin_at_a_symbolic_level():
    assert ga.Exponential(rate).value_at_risk(u) == -sympy.log(1 - u) / rate
    assert sympy.expand(ga.Exponential(2).expected_shortfall(u) - (1 - sympy.log(1 - u)) / 2) == 0
    shortfall = ga.Pareto(rate, w).expected_shortfall(u)
    assert shortfall.subs(rate, 1) == sympy.oo
    assert shortfall.subs({rate: 3, w: 2, u: R(7, 8)}) == 6
    assert ga.Lomax(2).value_at_risk(u).subs(u, R(3, 4)) == 1
    assert ga.Uniform(a, b).value_at_risk(u).subs({a: 1, b: 3, u: HALF}) == 2


def test_a_root_with_no_closed_form_is_short_and_es_is_written_with_it():
    law = A(P(ga.GridCopula.from_counts(WINDSTORM), [ga.Lomax(2)] * 2), "symbolic")
    var, es = law.value_at_risk(0.99), law.expected_shortfall(0.99)
    assert str(var) == "Root(14.7999370319)"
    assert es.has(var)
    assert len(str(es)) < 4000
    assert (float(var), float(es)) == pytest.approx([14.799937031909633, 29.048899144], rel=1e-10)


def test_a_float_at_a_knot():
    corners = {(0, 0, 0): a / 2, (1, 1, 1): a / 2, (0, 1, 0): (1 - a) / 2, (1, 0, 1): (1 - a) / 2}
    grid = ga.GridCopula.from_cells(corners, 2)
    for level in (R(1, 12), R(5, 12), HALF, R(11, 12)):
        truth = A(grid.subs({a: 1})).value_at_risk(level)
        assert math.isclose(float(A(grid).value_at_risk(level).subs(a, 1.0)), truth, rel_tol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ga.GridCopula([[1 + w, -HALF - w], [-HALF - w, 1 + w]]), "No value"),
        (lambda: ga.GridCopula([[a, HALF - a], [HALF - a, a]], conditions=[a > 1]), "No value"),
        (lambda: ga.Uniform(w, 0), "No value"),
        (lambda: ga.Discrete([0, 1], [p, p]), "sum to 1"),
        (lambda: P(I2, [COIN, U]).subs({p: 2}), "negative"),
        (lambda: ga.simulate(P(I2, exposures=[1, w]), 10), "depends on w"),
        (lambda: A(CURVED["two rates"]), "method='symbolic'"),
        (lambda: A(CURVED["two rates"], "symbolic").value_at_risk(0.9), "no closed form"),
        (lambda: A(P(I2, [ga.Lomax(rate)] * 2), "symbolic"), "no closed form"),
        (lambda: A(P(ga.Independence(4), exposures=sympy.symbols("w:4", positive=True))), "cases"),
        (lambda: A(P(ga.Gumbel(2), [ga.Lomax(2)] * 2)).value_at_risk(u), "no formulas"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ga.InputError, match=message):
        make()


def test_model_files_carry_the_symbols(tmp_path):
    for model in [*POLYNOMIAL.values(), *CURVED.values()]:
        ga.save(model, tmp_path / "model.toml")
        assert ga.load(tmp_path / "model.toml") == model


TOGETHER, OPPOSED, E = ga.Comonotone(), ga.Countermonotone(), ga.Exponential(1)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (P(TOGETHER, [ga.ZeroInflated(E, p), E]), [{p: 0}, {p: HALF}]),
        (P(TOGETHER, [ga.ZeroInflated(E, p), E], [1, -1]), [{p: 0}, {p: HALF}]),
        (P(TOGETHER, [ga.Lomax(3, w), ga.Lomax(3)], [1, -1]), [{w: 1}, {w: 2}]),
        (P(OPPOSED, [E, COIN]), [{p: 0}, {p: R(1, 3)}, {p: 1}]),
        (P(TOGETHER, [E, COIN]), [{p: 0}, {p: R(1, 3)}, {p: 1}]),
        (P(G2, [E, COIN]), [{p: 0, a: 0}, {p: HALF, a: HALF}, {p: 1, a: R(1, 5)}]),
    ],
)
def test_closed_forms_at_degenerate_values(model, values):
    law = A(model, "symbolic")
    cdf, excess, variance = law.cdf(x), law.stop_loss(x), law.var()
    for given in values:
        truth = A(model.subs(given), rtol=1e-4)
        assert float(variance.subs(given)) == pytest.approx(float(truth.var()), rel=1e-4)
        for point in (0, R(3, 2)):
            found = [float(formula.subs(given | {x: point}, simultaneous=True)) for formula in (cdf, excess)]
            assert found == pytest.approx([truth.cdf(float(point)), float(truth.stop_loss(point))], rel=1e-4)


def test_the_variance_of_a_perfect_hedge_of_heavy_tails():
    variance = A(P(TOGETHER, [ga.Pareto(w)] * 2, [1, v]), "symbolic").var()
    assert [variance.subs(w, shape).subs(v, -1) for shape in (1, 2, 3)] == [0, 0, 0]


@pytest.mark.parametrize("law", [ga.Exponential(w), ga.Uniform(0, w), U])
def test_the_ends_of_the_line(law):
    assert [law.cdf(-sympy.oo), law.cdf(sympy.oo), law.sf(sympy.oo), law.pdf(sympy.oo)] == [0, 1, 0, 0]


def test_a_weight_in_a_denominator_is_never_zero():
    theta = sympy.Symbol("theta", positive=True)
    formula = A(ga.Clayton(theta).to_grid(2, exact=True)).value_at_risk(0.9)
    assert len(formula.args) == 2
    assert sympy.lambdify(theta, formula, "mpmath")(2) == pytest.approx(A(ga.Clayton(2).to_grid(2)).value_at_risk(0.9))
