from fractions import Fraction

import pytest
import scipy.stats as st
import sympy

import gridagg as ga


@pytest.mark.parametrize("digits", [4, 12, 14, 30])
@pytest.mark.parametrize("kind", [Fraction, str, sympy.Rational])
def test_an_exact_probability_near_one_keeps_its_digits(digits, kind):
    u = kind(1 - Fraction(1, 10**digits))
    assert ga.Lomax(1).ppf(u) == pytest.approx(10**digits - 1, rel=1e-12)
    assert ga.Lomax(1).isf(u) == pytest.approx(1 / (10**digits - 1), rel=1e-12, abs=0)
    assert ga.Lomax(1).ppf([[0.5, u]])[0] == pytest.approx([1, 10**digits - 1], rel=1e-12)
    assert ga.Uniform().isf([u])[0] == pytest.approx(10.0**-digits, rel=1e-9, abs=0)


def test_an_exact_probability_near_one_still_meets_an_atom():
    rare = ga.Discrete([0, 5], ["0.99999", "0.00001"])
    assert rare.ppf(["0.99999", "0.999991", "1"]).tolist() == [0, 5, 5]
    assert ga.ZeroInflated(ga.Lomax(2), 0.99999).ppf("0.99999") == 0
    assert ga.aggregate(st.bernoulli(1e-5)).ppf(["0.99999"])[0] == 0
    assert ga.aggregate(ga.Portfolio(ga.Gumbel(2), [rare, ga.Discrete([1], [1])])).ppf(["0.99999"])[0] == 1


def test_a_probability_that_only_rounds_to_one_is_refused():
    with pytest.raises(ga.InputError, match="exceeds 1"):
        ga.Lomax(1).ppf(1 + Fraction(1, 10**30))


def test_an_irrational_probability_near_one_keeps_its_digits():
    u = 1 - sympy.exp(-40)
    assert ga.Exponential().ppf(u) == pytest.approx(40, rel=1e-12)
    assert ga.Independence().sf([[u, u]])[0] == pytest.approx(float(sympy.exp(-80)), rel=1e-12, abs=0)
    assert ga.Uniform().ppf([sympy.sin(1) ** 2 + sympy.cos(1) ** 2])[0] == 1


def test_a_long_sympy_float_keeps_its_digits():
    level, law = sympy.Float("0.999999999999999", 60), ga.Lomax(3, 2)
    assert [law.ppf(level), law.value_at_risk(level)] == pytest.approx([199_998] * 2, rel=1e-9)
    assert ga.Uniform().value_at_risk(sympy.Float(0.99)) == sympy.Rational(99, 100)
