import json
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st
import sympy
from hypothesis import given, settings
from hypothesis import strategies as some

import gridagg as ga
from tests.cases import brute_force, levels, rational_weights

amounts = some.fractions(0, 3, max_denominator=10)
terms = some.tuples(amounts | some.just(math.inf), amounts, some.fractions(0, 1, max_denominator=4))
RISKS = [
    ga.Histogram([-1, 0, 0, 2, 5], [0.1, 0.4, 0.3, 0.2]),
    ga.example("windstorm"),
    ga.Gamma(0.5),
    ga.Lomax(1.5),
    st.norm(1),
    st.poisson(1.5),
    ga.ZeroInflated(ga.LogNormal(0, 1), 0.3),
    ga.Empirical(np.random.default_rng(0).gamma(2, size=400).round(1)),
    ga.Compound(st.poisson(1), ga.Gamma(2)),
    ga.Portfolio(ga.Frank(3), [ga.Exponential(1), ga.Exponential(2)]),
]


@pytest.mark.parametrize("risk", RISKS)
@given(terms, levels)
@settings(max_examples=6)
def test_ceded_plus_net_is_gross(risk, treaty, level):
    laws = [ga.aggregate(part) for part in (risk, ga.Ceded(risk, *treaty), ga.Net(risk, *treaty))]
    for figure in (
        lambda law: law.mean(),
        lambda law: law.value_at_risk(level),
        lambda law: law.expected_shortfall(level),
    ):
        gross, ceded, net = figures = list(map(figure, laws))
        error = sum(getattr(part, "error", 0) for part in figures)
        assert abs(float(gross) - float(ceded) - float(net)) <= error + 1e-14 <= 1e-5 * (1 + abs(float(gross)))


@given(rational_weights(max_n=3), terms, terms, amounts)
def test_a_tower_on_a_grid_has_the_gross_cdf_at_the_greatest_source(weights, first, second, x):
    def kept(loss):
        for limit, attachment, share in (first, second):
            loss -= share * min(max(loss - attachment, 0), limit)
        return loss

    law = ga.aggregate(ga.Net(ga.Net(ga.GridCopula(weights), *first), *second))
    edges = [[Fraction(i, len(weights)) for i in range(len(weights) + 1)]] * weights.ndim
    assert law.is_exact
    assert law.cdf(kept(x)) >= brute_force(weights, edges, x)
    if kept(x + Fraction(1, 10**6)) > kept(x):
        assert law.cdf(kept(x)) == brute_force(weights, edges, x)


def test_atoms_keep_their_decimal_places():
    law = ga.Ceded(ga.ZeroInflated(st.poisson(2, loc=0.3), 0.5), 2, 0.1, 0.1)
    assert law.mass([0, 0.02, 0.12, 0.2]) == pytest.approx(
        np.array([1, *st.poisson(2).pmf([0, 1]), st.poisson(2).sf(1)]) / 2
    )
    assert ga.Net(ga.Exponential(1), 1, 0.7).mass(0.7) == pytest.approx(math.exp(-0.7) - math.exp(-1.7), rel=1e-13)


def test_a_limited_layer_of_a_law_with_no_mean():
    law = ga.Ceded(ga.Lomax(0.5), 8)
    for figure, truth in ((law.mean(), 4), (law.moment(2), 80 / 3), (law.var(), 32 / 3)):
        assert figure.lower <= truth <= figure.upper < figure.lower + 1e-9
    assert ga.Net(ga.Lomax(0.5), 8).mean() == math.inf


def test_closed_forms():
    level = sympy.Symbol("u")
    assert ga.aggregate(ga.Net(ga.Exponential(1), 1, 1), "symbolic").expected_shortfall(0.99) == sympy.log(100)
    assert float(ga.Ceded(ga.Exponential(1), 2, 1).value_at_risk(level).subs(level, 0.9)) == pytest.approx(
        math.log(10) - 1
    )
    pair = ga.Portfolio(ga.Independence(), [ga.Ceded(ga.Exponential(1), 2), ga.Exponential(1)])
    assert float(ga.aggregate(pair, "symbolic").cdf(3)) == pytest.approx(1 - 3 * math.exp(-3))


def test_the_derivation_of_a_net_total_shows_the_layer():
    text = ga.explain(ga.Net(ga.example("windstorm"), 0.25, 1.5), 0.99).text()
    assert text.index("Laplace") < text.index("g(x) = x - 1/4   for 7/4 <= x") < text.index("VaR = 33/20")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1,), "limit is -1"),
        ((1, 0, 30), "share is 30.* write 0.3"),
        ((1, 0, -0.1), "share is -0.1"),
        ((1, math.nan), "nan"),
    ],
)
@pytest.mark.parametrize("kind", [ga.Ceded, ga.Net])
def test_bad_terms(kind, arguments, message):
    with pytest.raises(ga.InputError, match=message):
        kind(ga.Gamma(2), *arguments)


def test_gross_ceded_and_net_side_by_side(run):
    lines = {"a": ga.Net(ga.Net(ga.Uniform(0, 10), 2, 6), math.inf, 0, "1/2"), "b": ga.Uniform()}
    ga.save(ga.Portfolio(ga.Comonotone(), lines), "m.toml")
    found = json.loads(run("aggregate", "m.toml", "--reinsurance", "--return-period", 10, "--json").out)
    assert [found[view]["results"][0]["var"]["exact"] for view in ("gross", "ceded", "net")] == [
        "99/10",
        "11/2",
        "22/5",
    ]
    ga.save(ga.Net(ga.Compound(st.poisson(2), ga.Net(ga.Gamma(2), 1, 1)), 1, 5), "m.toml")
    assert "The ceded total is not shown" in run("aggregate", "m.toml", "--reinsurance").out
    ga.save(ga.Gamma(2), "m.toml")
    assert "no reinsurance" in run("aggregate", "m.toml", "--reinsurance").err
