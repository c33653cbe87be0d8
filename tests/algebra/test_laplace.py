from fractions import Fraction

import pytest
import scipy.stats
import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.laplace import cell_cdf, laplace_cdf, laplace_pieces
from gridagg.algebra.roots import IDENTITY, Algebraic, UnitRoot
from tests.cases import box_integral


@pytest.mark.parametrize("d", [1, 2, 5, 40])
def test_lemma_2_3_is_the_irwin_hall_law(d):
    for j in range(d):
        value = laplace_cdf(d, j + fmpq(3, 8))
        assert value == laplace_pieces(d)[j](fmpq(3, 8))
        assert float(value) == pytest.approx(scipy.stats.irwinhall(d).cdf(j + 3 / 8), rel=1e-11)


def test_corollary_2_4():
    sides = [(Fraction(i, 5), Fraction(i + 1, 5)) for i in (0, 3, 4)]
    assert str(cell_cdf([0, 3, 4], fmpq(1, 5), fmpq(5, 3))) == str(box_integral(sides, Fraction(5, 3)))


@pytest.mark.parametrize("digits", [15, 50, 500])
def test_a_root_agrees_with_sympy(digits):
    root = UnitRoot(fmpq_poly([-1, 1, 0, 0, 0, 3]))
    number, x = root.apply(IDENTITY**2 + 1), sympy.Symbol("x")
    assert isinstance(number, Algebraic)
    expected = sympy.N(sympy.CRootOf(3 * x**5 + x - 1, 0) ** 2 + 1, digits + 5)
    assert abs(sympy.N(number, digits) - expected) < sympy.Rational(1, 10 ** (digits - 1))
    assert abs(sympy.N(sympy.sympify(number.full_text()), 15) - expected) < 1e-14
    assert abs(number.minimal_polynomial(x).eval(expected)) < 1e-10
