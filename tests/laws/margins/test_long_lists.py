"""Long lists of floats are read lazily, and must mean what short ones do."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats as st

import gridagg as ga
from gridagg.algebra.rationals import intended_rational, rationals

RNG = np.random.default_rng(5)
POINTS = np.r_[RNG.normal(size=400), RNG.integers(-99, 99, 400) / RNG.integers(1, 12_000, 400), np.arange(400) / 10]
MASSES = (weights := RNG.random(1200) * (RNG.random(1200) > 0.1)) / weights.sum()


def test_each_float_is_read_as_it_is_alone():
    extremes = [0.0, -0.0, 1e300, 5e-324, 1 / 3, -2 / 7, 1e15 / 3]
    assert rationals(np.r_[POINTS, extremes], "values") == [intended_rational(x) for x in [*POINTS, *extremes]]


@pytest.mark.parametrize(("family", "points"), [(ga.Discrete, POINTS), (ga.Histogram, np.r_[np.sort(POINTS), 200])])
def test_a_long_law_is_the_one_that_is_read_at_once(family, points):
    given = points.copy()
    lazy, eager = (
        family(given, MASSES),
        family([Fraction(str(intended_rational(x))) for x in points], [*MASSES, 0][:-1]),
    )
    given[:] = 0
    assert lazy == eager == pickle.loads(pickle.dumps(lazy))
    assert hash(lazy) == hash(eager)
    assert lazy.expected_shortfall(0.9) == eager.expected_shortfall(0.9)
    centres = points if family is ga.Discrete else (points[1:] + points[:-1]) / 2
    assert float(lazy.mean()) == pytest.approx(centres @ MASSES, rel=1e-12)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: ga.Discrete(POINTS, MASSES * 1.01), "sum"),
        (lambda: ga.Discrete(POINTS[1:], MASSES), "1199|1,199"),
        (lambda: ga.Discrete(np.r_[np.nan, POINTS[1:]], MASSES), "Entry 1"),
        (lambda: ga.Histogram(np.r_[POINTS, 200], MASSES), "edges"),
    ],
)
def test_bad_lists_are_refused_at_once(build, words):
    with pytest.raises(ga.InputError, match=words):
        build()


@pytest.mark.parametrize("law", [ga.Gamma(0.3, 2), ga.LogNormal(1, 2), ga.aggregate(st.t(3))])
def test_a_long_array_keeps_both_tails(law):
    x = law.ppf(np.r_[np.geomspace(1e-30, 0.5, 3000), 1 - np.geomspace(1e-15, 0.5, 3000)])
    for both, short in zip(law._tails(x).pair(), law._tails(x[::100]).pair(), strict=True):
        np.testing.assert_allclose(both[::100], short, rtol=1e-14)
