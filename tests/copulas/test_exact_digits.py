import pickle
from fractions import Fraction

import pytest
import sympy

import gridagg as ga

TINY = Fraction(1, 10**100)


@pytest.mark.parametrize(
    ("copula", "point"),
    [
        (ga.Frank(300), ["0.9", "0.8"]),
        (ga.Frank(500), ["0.9", "0.8"]),
        (ga.Frank(-500), ["0.1", "0.2"]),
        (ga.Frank(400, 3), ["0.9", "0.8", "0.9"]),
        (ga.Frank(3), ["1e-18", "3e-18"]),
        (ga.Joe(2), [TINY, 3 * TINY]),
        (ga.Clayton(2), [1 - TINY, 1 - 3 * TINY]),
    ],
)
@pytest.mark.parametrize("method", ["cdf", "sf"])
def test_an_exact_value_that_cancels_has_its_digits(copula, point, method):
    function = getattr(copula, method)
    value = pickle.loads(pickle.dumps(function(point)))
    assert float(value) == pytest.approx(function([point])[0], rel=1e-11, abs=0)
    assert abs(sympy.N(value, 50) / getattr(value, "formula", value).evalf(1000) - 1) < 1e-49
    assert value > 0


def test_a_value_that_sympy_evaluates_stays_a_bare_formula():
    assert ga.Clayton(2).cdf(["1/2", "1/2"]) == 1 / sympy.sqrt(7)


def test_a_value_that_sympy_gets_right_by_luck_stays_right_in_sums_and_comparisons():
    assert float(1 - ga.Frank(400).cdf(["0.9", "0.7"])) == pytest.approx(0.3, rel=1e-14)
    assert ga.Frank(80).sf([1 - Fraction(1, 10**25), 1 - Fraction(2, 10**25)]) > 0


def test_a_value_that_cancels_survives_simplify_and_lambdify():
    value, x = ga.Frank(300).sf(["0.9", "0.8"]), sympy.Symbol("x")
    assert float(sympy.simplify(value)) == pytest.approx(0.1)
    assert float(sympy.simplify(1 - value)) == pytest.approx(0.9)
    for module in ("math", "numpy", "scipy", "mpmath"):
        assert sympy.lambdify(x, x * value, module)(2) == pytest.approx(0.2)


def test_a_value_that_cancels_serves_as_a_coordinate():
    inner = ga.Frank(300).cdf(["0.99", "0.95"])
    expected = ga.Frank(400).cdf([float(inner), 0.97])
    assert float(ga.Frank(400).cdf([inner, "0.97"])) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("theta", [3, 30, -250])
@pytest.mark.parametrize("small", [Fraction(1, 10**8), Fraction(1, 10**12)])
def test_a_small_value_compares_as_its_digits_do(theta, small):
    for value in (ga.Frank(theta).cdf([small, 1 - small]), ga.Frank(theta).sf([small, 1 - small])):
        assert small / 2 < value < 2 * small
        assert value > 0
