import re
from fractions import Fraction
from xml.etree import ElementTree

import pytest
import scipy.stats as st
import sympy
from hypothesis import given

import gridagg as ga
from gridagg.present.lines import equation_text
from gridagg.present.steps import AREA, ES, VAR, F, Listing, equation, f, t, x
from tests.cases import WINDSTORM, box_integral, brute_force, levels, rational_weights, uncorrelated

NAME = "<b>R&D $x_1$ 50%"
GRID = ga.GridCopula.from_counts(WINDSTORM)
ATOMS = ga.StepDensity([["1/2", 0], [0, "1/2"]], [[0, 0, 4], [0, 0, 2]])
ROOT = sympy.sqrt(2) / 4
IRRATIONAL = ga.GridCopula([[ROOT, sympy.S.Half - ROOT], [sympy.S.Half - ROOT, ROOT]])
MODELS = {
    "large": ga.Clayton(1).to_grid(100, exact=True),
    "floats": ga.Gumbel(2).to_grid(50),
    "many risks": ga.Independence(12),
    "symbols": uncorrelated(*sympy.symbols("a b c")),
    "a symbolic parameter": ga.Clayton(sympy.Symbol("theta", positive=True)).to_grid(3, exact=True),
    "boxes and a hedge": ga.Portfolio(GRID, [ga.Histogram([0, 0, 1, 5], ["1/2", "1/4", "1/4"]), ga.Uniform()], [1, -2]),
    "discrete": ga.Portfolio(GRID, [ga.Discrete([0, 1], ["1/2", "1/2"])] * 2),
    "atoms": ATOMS,
    "an infinite mean": ga.Portfolio(ga.Clayton(1.2), [ga.Lomax(0.9), ga.Lomax(1.8)]),
    "normal": ga.Portfolio(ga.Gaussian(0.5), [st.norm(), st.norm()]),
    "a tree": ga.example("danish"),
    "a convolution": ga.example("lognormals-gumbel"),
}


def assert_true_equations(derivation, cdf):
    """Evaluate every side, with F from `cdf` and F_d from a sum over corners, and compare."""
    known = {}

    def evaluate(side, point):
        side = side.doit() if side.has(sympy.Integral, sympy.Sum) else side
        side = side.subs(known | point)
        for call in side.atoms(sympy.core.function.AppliedUndef):
            place, name = Fraction(str(sympy.Rational(call.args[0]))), call.func.__name__
            step = Fraction(1, 10**15)
            if name == "f":
                value = (cdf(place + step) - cdf(place - step)) / (2 * step)
            elif name == "H":
                value = int(place >= 0)
            else:
                value = cdf(place) if name == "F" else box_integral([(0, 1)] * int(name[2:]), place)
            side = side.subs(call, sympy.Rational(value))
        return sympy.N(side, 30)

    root = {e.name: e.sides[0] for e in derivation._equations if e.name == t}
    root = root or {x: next(e.sides[0] for e in derivation._equations if e.name == VAR)}
    for name, sides, interval, _ in derivation._equations:
        if str(name) == "A_k":
            # The shares' own steps are checked with the allocation.
            break
        if interval:
            point = {t: sympy.Rational(3, 7), x: interval[0] + (interval[1] - interval[0]) * sympy.Rational(3, 7)}
        else:
            point = {x: sympy.Rational(9, 7)} if name is not None and name.has(x) and name != x else root
        values = [evaluate(side, point) for side in (*sides, *[name] * (name is not None and not name.is_Symbol))]
        assert [float(value) for value in values] == pytest.approx([float(values[0])] * len(values), abs=1e-12)
        if name is not None and name not in (x, t) and name.is_Symbol:
            known[name] = values[0]
    return known


@given(rational_weights(max_n=3), levels)
@pytest.mark.slow
def test_every_step_is_a_true_equation(weights, level):
    edges = [[Fraction(i, len(weights)) for i in range(len(weights) + 1)]] * weights.ndim
    known = assert_true_equations(ga.explain(ga.GridCopula(weights), level), lambda s: brute_force(weights, edges, s))
    var = Fraction(str(known[VAR]))
    excess = Fraction(weights.ndim, 2) - var + brute_force(weights, edges, var, times=1)
    assert float(brute_force(weights, edges, var)) == pytest.approx(float(level), abs=1e-12)
    assert float(known[ES]) == pytest.approx(float(var + excess / (1 - level)), abs=1e-12)


@pytest.mark.parametrize("name", ["large", "many risks", "boxes and a hedge", "atoms", "discrete"])
def test_the_steps_of_larger_models_are_true(name):
    law = ga.aggregate(MODELS[name])
    known = assert_true_equations(ga.explain(MODELS[name], 0.9), lambda s: Fraction(str(law.cdf(s))))
    assert float(known[ES]) == pytest.approx(float(law.expected_shortfall(0.9)), abs=1e-12)


def test_the_check_notices_a_false_step():
    with pytest.raises(AssertionError):
        assert_true_equations(ga.explain(GRID, 0.9), lambda s: box_integral([(0, 1)] * 2, s))


def test_a_small_grid_shows_every_piece_and_a_large_one_few():
    names = [equation.name for equation in ga.explain(GRID, 0.99)._equations]
    assert names.count(f(x)) == 8
    assert names.count(F(x)) == 9
    assert len(ga.explain(MODELS["large"], 0.99).text()) < 5000


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_is_set_in_every_form(name):
    derivation = ga.explain(MODELS[name], 0.95)
    assert "The ES integral" in derivation.text()
    assert derivation.markdown().count("$$") % 2 == 0
    latex = derivation.latex()
    assert latex.count("\\begin{") == latex.count("\\end{") > 1
    assert ElementTree.fromstring(f"<div>{derivation.html()}</div>").findall(".//{*}math")


def test_other_methods_explain_themselves():
    model = ga.Portfolio(ga.Independence(), [ga.Exponential(1), ga.Exponential(2)])
    formula = next(e.sides[0] for e in ga.explain(model, 0.9, "symbolic")._equations if e.name == F(x))
    assert sympy.simplify(formula - (1 - sympy.exp(-x)) ** 2) == 0
    assert "guaranteed" in ga.explain(model, 0.9, "bracket", 1e-3).text()


@pytest.mark.parametrize("search", [ga.worst_var, ga.best_var, ga.worst_es, ga.best_es])
def test_a_bound_shows_its_program_and_certificate(search):
    bound = search(ga.GridFamily(3, spearman=0), 0.9)
    derivation = ga.explain(bound)
    assert "the certificate holds" in derivation.text().replace("\n", " ")
    for line in derivation._equations:
        if str(line.name) == "D(x)":
            assert [float(side.subs(x, bound.value)) for side in line.sides] == pytest.approx([0.9, 0.9])
        elif line.name in (VAR, ES):
            assert float(line.sides[-1]) == pytest.approx(float(bound.value))


def test_names_stay_text():
    derivation = ga.explain(ga.Portfolio(GRID, {NAME: ga.Uniform(), r"\input{x}|": ga.Uniform()}), 0.99)
    assert NAME in derivation.text()
    assert r"\textless{}b\textgreater{}R\&D \$x\_1\$ 50\%" in derivation.latex()
    assert r"\input" not in derivation.latex()
    assert r"&lt;b&gt;R&amp;D \$x\_1\$ 50%" in derivation.markdown()
    assert NAME in "".join(ElementTree.fromstring(f"<div>{derivation.html()}</div>").itertext())


def test_a_derivation_refuses_a_weight_called_x():
    half = sympy.Rational(1, 2)
    with pytest.raises(ga.InputError, match="Rename"):
        ga.explain(ga.GridCopula([[x, half - x], [half - x, x]]), 0.9)


def test_each_model_is_described_in_words_that_are_true_of_it():
    coin = ga.Discrete([0, 1], ["9/10", "1/10"])
    outcomes = ga.explain(ga.Portfolio(ga.Independence(), [coin] * 2), 0.95).text()
    assert "1   0   1      9/100" in outcomes
    for copula in (ga.Comonotone(), ga.Countermonotone()):
        text = ga.explain(copula, 0.9).text()
        assert "independent" not in text
        assert "1 pieces" not in text
    assert "p_k" not in ga.explain(GRID, 0.9).html()


def test_a_symbolic_grid_shows_the_theorem_and_the_es_integral():
    a, half = sympy.Symbol("a"), sympy.S.Half
    derivation = ga.explain(ga.GridCopula([[a, half - a], [half - a, a]]), 0.9)
    assert "Theorem 2.5" in derivation.text().replace("\n", " ")
    areas = [e.sides for e in derivation._equations if e.name == AREA]
    assert len(areas) == 2
    for integrals, value in areas:
        assert sympy.expand(integrals.doit() - value) == 0


@pytest.mark.parametrize("margins", [[ga.Lomax(2)] * 2, [ga.Exponential(1), ga.Uniform(0, 2)]])
def test_a_closed_form_shows_its_integral_and_antiderivatives(margins):
    model = ga.Portfolio(ga.Independence(), margins)
    equations, y = ga.explain(model, 0.95, "symbolic")._equations, sympy.Symbol("y")
    integrals = next(e.sides[0] for e in equations if e.name == 1 - F(x))
    assert float(integrals.subs(x, 4).evalf()) == pytest.approx(ga.aggregate(model).sf(4.0), rel=1e-6)
    pairs = [e.sides for e in equations if isinstance(e.sides[0], sympy.Integral) and e.name is None]
    assert pairs
    for integral, found in pairs:
        assert abs((found.diff(y) - integral.function).subs({x: 4, y: 3}).evalf(30)) < 1e-25


def test_a_bounds_duals_stand_beside_their_constraints():
    steps = ga.explain(ga.worst_var(ga.GridFamily(3, spearman=0), 0.9))._steps
    (table,) = (part for part in steps[-1].parts if isinstance(part, Listing))
    assert table.rows[-1][0] == "Spearman's rho of risks 1 and 2 = 0"
    assert sympy.expand(sum(row[2] for row in table.rows[:6]) / 3 - 1 + (2 - x) ** 2) == 0


def test_a_long_formula_is_broken_into_lines_that_say_the_same():
    a, b = sympy.symbols("a b")
    formula = (b - 3 * sympy.sqrt(sympy.expand((a + b + 2) ** 5))) / sympy.expand((a - 2 * b) ** 6) - sympy.log(a) * 2
    lines = equation_text(equation(VAR, formula)).splitlines()
    assert len(lines) > 3
    assert max(map(len, lines)) < 90
    point = {a: 5, b: 1}
    assert float(sympy.sympify(" ".join(lines).partition("=")[2]).subs(point)) == pytest.approx(
        float(formula.subs(point))
    )


def test_outcomes_are_listed_under_a_continuous_copula():
    risks = [ga.Discrete([0, 1], ["0.9", "0.1"]), ga.Discrete([0, 2], ["0.8", "0.2"])]
    neither = 1 / (1 / 0.9 + 1 / 0.8 - 1)
    for exposure, total in ((1, "3"), (-1, "-1")):
        text = ga.explain(ga.Portfolio(ga.Clayton(1), risks, [1, exposure]), 0.95).text()
        assert ["1", str(2 * exposure), total, f"{neither - 0.7:.10f}"] in map(str.split, text.splitlines())


@pytest.mark.parametrize("bound", [ga.worst_es, ga.best_es])
def test_the_printed_duals_give_the_bound(bound):
    found = bound(ga.GridFamily(3, spearman="1/4"), "3/4")
    certificate = ga.explain(found)._steps[-1]
    point = float(re.search(r"At x = ([\d.]+)", certificate.parts[0])[1])
    dual_sum = float(sum(equation.sides[0] for equation in certificate.equations))
    assert point + 4 * dual_sum == pytest.approx(float(found.value), abs=1e-11 if bound is ga.worst_es else 1e-3)


def test_a_hedged_grid_says_that_it_is_reversed():
    grid = ga.GridCopula([["1/3", "1/6"], ["1/6", "1/3"]])
    assert ["reverses" in ga.explain(ga.Portfolio(grid, None, [1, e]), 0.9).text() for e in (1, -1)] == [False, True]


def test_a_decimal_that_is_exact_gets_an_equals_sign():
    text = ga.explain(ga.Independence(), "49/50").text()
    assert "9/5 = 1.8" in text
    assert "28/15 ~ 1.86666666667" in text


def test_outcomes_with_irrational_probabilities():
    text = ga.explain(ga.Portfolio(IRRATIONAL, [ga.Discrete([0, 1], ["1/2", "1/2"])] * 2), 0.5).text()
    assert re.search(r"1 +1 +2 +sqrt\(2\)/4", text)
    assert "VaR = 1\n" in text


def test_a_bracket_of_a_grid_with_irrational_weights():
    """In the top cell the tail is 2 w (2 - x)^2, with w its weight."""
    equations = ga.explain(IRRATIONAL, 0.9, "bracket")._equations
    var = next(e.sides[-1] for e in equations if e.name == VAR)
    assert float(var) == pytest.approx(2 - (0.05 / float(ROOT)) ** 0.5, rel=1e-12)
