"""Totals at the edge of floats, or of what sympy can do."""

import numpy as np
import pytest
import scipy.stats as st
import sympy

import gridagg as ga


@pytest.mark.parametrize(("shape", "dim"), [(0.01, 2), (0.0132, 3)])
def test_a_quantile_beyond_floats_is_refused(shape, dim):
    with pytest.raises(ga.NoMethodError, match="too large"):
        ga.aggregate(ga.Portfolio(ga.Independence(dim), [ga.Pareto(shape)] * dim)).value_at_risk(0.9999)


def test_an_exact_law_beyond_floats_refuses_only_floats():
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [ga.Uniform(0, 10**308)] * 2))
    assert law.value_at_risk(0.5) == 10**308
    with pytest.raises(ga.InputError, match="largest float"):
        law.ppf(0.9)


def test_independent_variances_add():
    law = ga.aggregate(ga.Portfolio(ga.Independence(3), [ga.Lomax(2.1)] * 3))
    assert law.var() == pytest.approx(3 * st.lomax(2.1).var(), rel=1e-12)


def test_nearly_equal_rates_have_a_closed_form():
    law = ga.aggregate(ga.Portfolio(ga.Independence(), [ga.Exponential(1), ga.Exponential("1.0000000001")]), "symbolic")
    assert float(law.value_at_risk(0.99)) == pytest.approx(st.gamma(2).ppf(0.99), rel=1e-9)


def test_a_symbolic_root_can_be_lambdified():
    theta = sympy.Symbol("theta", positive=True)
    formula = ga.aggregate(ga.Clayton(theta, dim=3).to_grid(2, exact=True)).value_at_risk(0.7)
    expected = [float(ga.aggregate(ga.Clayton(value, dim=3).to_grid(2)).value_at_risk(0.7)) for value in (1, 2)]
    assert sympy.lambdify(theta, formula)(np.array([1.0, 2.0])) == pytest.approx(expected)
