import numpy as np
import pytest
import scipy.stats as st
import sympy

import gridagg as ga

COIN = ga.Discrete([0, 10], [0.5, 0.5])
GAP = ga.Histogram([0, 1, 3, 4], [0.5, 0, 0.5])


def independent(*margins):
    return ga.aggregate(ga.Portfolio(ga.Independence(len(margins)), margins))


@pytest.mark.parametrize(
    ("build", "level", "lower", "upper"),
    [
        (lambda: COIN, 0.5, 0, 10),
        (lambda: COIN, 0.4, 0, 0),
        (lambda: GAP, 0.5, 1, 3),
        (lambda: GAP, 0.75, 3.5, 3.5),
        (lambda: ga.aggregate(st.binom(2, 0.5)), 0.75, 1, 2),
        (lambda: ga.ZeroInflated(ga.Pareto(2, 5), 0.9), 0.9, 0, 5),
        (lambda: ga.ZeroInflated(ga.Exponential(1), 0.9), 0.9, 0, 0),
        (lambda: ga.Net(ga.Empirical(np.arange(1000)), 100, 500), 0.9, 799, 800),
        (lambda: ga.Exponential(1), 0.5, np.log(2), np.log(2)),
        (lambda: independent(st.binom(1, 0.5), st.binom(1, 0.5)), 0.25, 0, 1),
        (lambda: independent(ga.Gamma(1), ga.Gamma(1)), 0.5, st.gamma.median(2), st.gamma.median(2)),
        (lambda: ga.aggregate(ga.Portfolio(ga.GridCopula.from_counts([[1, 0], [0, 1]]), [GAP, GAP])), 0.5, 2, 6),
        (lambda: ga.Compound(st.binom(1, 0.1), ga.Pareto(2, 5)), 0.9, 0, 5),
    ],
)
def test_both_sides(build, level, lower, upper):
    law = build()
    for side, truth in (("lower", lower), ("upper", upper)):
        figure = law.value_at_risk(level, side=side)
        error = getattr(figure, "error", 0)
        assert abs(float(figure) - truth) <= error + 1e-15 <= 1e-6 * max(truth, 1)


def test_refusals():
    with pytest.raises(ga.InputError, match="Did you mean 'upper'"):
        COIN.value_at_risk(0.5, side="uper")
    with pytest.raises(ga.NoMethodError, match="side='lower'"):
        COIN.value_at_risk(sympy.Symbol("u"), side="upper")


def test_the_command_line(run):
    ga.save(ga.Empirical(range(1, 1001)), "years.toml")
    assert "0.995  Upper VaR  996" in run("aggregate", "years.toml", "--return-period", 200, "--side", "upper").out
    assert "0.995  VaR      995" in run("aggregate", "years.toml", "--return-period", 200).out
    assert "must be above 1" in run("aggregate", "years.toml", "--return-period", 0.995).err
