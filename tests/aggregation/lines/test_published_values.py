import math

import pytest
import scipy.stats as st

import gridagg as ga

I2 = ga.Independence()
CAT, NON_CAT = ga.LogNormal.from_mean_cv(20, 1), ga.Gamma.from_mean_cv(80, 0.15)
HU = ga.Compound(st.poisson(2), ga.LogNormal(math.log(15) - 2.5**2 / 2, 2.5))
SCS = ga.Compound(st.poisson(70), ga.LogNormal(-(1.9**2) / 2, 1.9))
PAIR = ga.Portfolio(ga.Gumbel(2), [ga.Exponential(1), ga.Exponential(0.5)])
GROSS = ga.Portfolio(I2, [NON_CAT, CAT])
NET = ga.Portfolio(I2, [NON_CAT, ga.Net(CAT, 120.7445609347 - 41.1046127927, 41.1046127927)])
ACTUAR = ga.Compound(st.poisson(10), ga.Gamma(2))


def assert_holds(figure, printed, rtol=1e-6):
    """To a unit of the last digit printed."""
    slack = 10.0 ** -len(printed.partition(".")[2])
    assert figure.lower - slack <= float(printed) <= figure.upper + slack
    assert figure.error <= rtol * figure


CASES = [
    (GROSS, 0.99, "181.091456", "217.722928"),
    (GROSS, 0.999, "267.202417", "321.285389"),
    (NET, 0.99, "141.905999", "159.56162"),
    (NET, 0.999, "187.578391", "241.64672"),
    (ga.Portfolio(I2, [ga.Net(PAIR, 6, 6), ga.Gamma(4)]), 0.995, "15.959", "18.24"),
    (ACTUAR, 0.99, "40.811792993", "44.580947887"),
    (ACTUAR, 0.995, "43.528007948", "47.135781347"),
    (HU, 0.99, "428.5", "1429.7"),
    (ga.Portfolio(I2, [HU, SCS]), 0.99, "544.6", "1537.6"),
    (ga.Portfolio(I2, [ga.Net(HU, 372, 40), SCS]), 0.99, "340.24", "1249.4"),
]


@pytest.mark.parametrize(("model", "level", "var", "es"), CASES)
def test_var_and_es(model, level, var, es):
    law = ga.aggregate(model)
    assert_holds(law.value_at_risk(level), var)
    assert_holds(law.expected_shortfall(level), es)


@pytest.mark.parametrize(("model", "level", "var", "es"), CASES[2::2] + CASES[5::2])
def test_brackets(model, level, var, es):
    law = ga.aggregate(model, "bracket", 5e-3)
    for figure, printed in ((law.value_at_risk(level), var), (law.expected_shortfall(level), es)):
        assert figure.kind == "bound"
        assert_holds(figure, printed, 5e-3)


def test_lower_levels_of_hu_and_scs():
    law = ga.aggregate(ga.Portfolio(I2, [HU, SCS]))
    assert_holds(law.value_at_risk(0.9), "151.18")
    assert_holds(law.value_at_risk(0.95), "211.60")


@pytest.mark.parametrize(("model", "printed"), [(GROSS, ["85.17567", "132.54725"]), (NET, ["101.6768", "57.8848"])])
def test_shares(model, printed):
    for share, text in zip(ga.allocation(model, 0.99).values(), printed, strict=True):
        assert_holds(share, text, 1e-5)


def test_a_layer_with_reinstatements():
    claims = ga.Compound(st.poisson(0.5), ga.Ceded(ga.Lomax(1.2, 100), 100))
    paid = ga.Ceded(claims, 300, 100).mean()
    assert_holds(paid, "4.513061")
    assert paid / (1 + ga.Ceded(claims, 200, 100).mean() / 100) == pytest.approx(4.319350, abs=1e-6)


def test_return_periods_of_a_catastrophe_model():
    years = ga.Empirical([6475640, 4731440, 3774680, 3749520, 3749520, 3400000, *[0] * 994])
    assert [years.value_at_risk(level, side="upper") for level in (0.998, 0.995)] == [4731440, 3749520]
    assert [years.value_at_risk(level) for level in (0.998, 0.995)] == [3774680, 3400000]
    assert [years.expected_shortfall(level) for level in (0.998, 0.995)] == pytest.approx([5603540, 4496160])
