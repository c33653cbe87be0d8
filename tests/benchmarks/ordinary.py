"""VaR and ES of ordinary models at the default accuracy, beside a million draws. Arguments pick models by name."""

import sys
import warnings

import numpy as np
import scipy.stats as st

import gridagg as ga
from tests.benchmarks.measure import best_time

LEVEL, DRAWS = 0.995, 10**6
P = ga.Portfolio


def lines(count):
    """Lognormal, gamma, Lomax and Weibull lines of different sizes."""
    kinds = (
        lambda size: ga.LogNormal(np.log(size), 0.8),
        lambda size: ga.Gamma(2.5, size),
        lambda size: ga.Lomax(3, 2 * size),
        lambda size: st.weibull_min(1.4, scale=size),
    )
    return [kinds[k % 4](1 + k / 7) for k in range(count)]


def matrix(dim):
    loadings = np.random.default_rng(dim).uniform(-0.2, 0.6, (dim, 3)) * 0.9
    return (own := loadings @ loadings.T) + np.diag(1 - np.diag(own))


def samples(count, size):
    return [ga.Empirical(np.random.default_rng(k).lognormal(k / 3, 1, size)) for k in range(count)]


def zeros(count):
    return [ga.ZeroInflated(law, 0.3 + k / 10) for k, law in enumerate(lines(count))]


def claims(mean, sigma=1.0):
    return ga.Compound(st.poisson(mean), ga.LogNormal(0, sigma))


def two_sided():
    return [st.norm(1, 2), st.t(4), st.logistic(0, 1.5), st.laplace(2)]


MODELS = {
    "Gaussian, 2": lambda: P(ga.Gaussian(0.5), lines(2)),
    "t, 2": lambda: P(ga.StudentT(0.4, 5), lines(2)),
    "Clayton, 2": lambda: P(ga.Clayton(2), lines(2)),
    "Frank, 3": lambda: P(ga.Frank(4, 3), lines(3)),
    "Joe, 4": lambda: P(ga.Joe(1.8, 4), lines(4)),
    "Gumbel, 8": lambda: P(ga.Gumbel(1.5, 8), lines(8)),
    "survival Clayton, 6": lambda: P(ga.Clayton(1, 6).survival(), lines(6)),
    "Gumbel, 30": lambda: P(ga.Gumbel(1.3, 30), lines(30)),
    "Clayton, 100": lambda: P(ga.Clayton(0.8, 100), lines(100)),
    "independent, 20": lambda: P(ga.Independence(20), lines(20)),
    "comonotone, 10": lambda: P(ga.Comonotone(10), lines(10)),
    "countermonotone, 2": lambda: P(ga.Countermonotone(), lines(2)),
    "one factor, 10": lambda: P(ga.Gaussian(0.3, 10), lines(10)),
    "t with equal correlations, 5": lambda: P(ga.StudentT(0.3, 4, 5), lines(5)),
    "Gaussian matrix, 3": lambda: P(ga.Gaussian(matrix(3)), lines(3)),
    "Gaussian matrix, 12": lambda: P(ga.Gaussian(matrix(12)), lines(12)),
    "t matrix, 25": lambda: P(ga.StudentT(matrix(25), 6), lines(25)),
    "Gaussian matrix, 100": lambda: P(ga.Gaussian(matrix(100)), lines(100)),
    "nested, 4": lambda: P(ga.NestedArchimedean(ga.Gumbel(1.3), [ga.Gumbel(2), ga.Gumbel(3)]), lines(4)),
    "shocks, 3": lambda: P(
        ga.MarshallOlkin.from_shocks({(0,): 1, (1,): 1, (2,): 2, (0, 1): 0.5, (0, 1, 2): 0.7}), lines(3)
    ),
    "mixture, 3": lambda: P(ga.Mixture([ga.Gumbel(2, 3), ga.Clayton(1, 3)], [0.4, 0.6]), lines(3)),
    "grid, 3": lambda: P(ga.Gumbel(2, 3).to_grid(10), lines(3)),
    "Bernstein, 2": lambda: P(ga.Bernstein(ga.Gumbel(2).to_grid(10)), lines(2)),
    "tree, 4": lambda: P(ga.Gaussian(0.3), [P(ga.Gumbel(2), lines(2)), P(ga.Clayton(1), lines(4)[2:])]),
    "tree, 9": lambda: P(ga.Gumbel(1.2, 3), [P(ga.Gumbel(1.5 + k, 3), lines(9)[k::3]) for k in range(3)]),
    "samples, 2": lambda: P(ga.Gaussian(0.4), samples(2, 2000)),
    "samples, 3": lambda: P(ga.Gumbel(2, 3), samples(3, 10_000)),
    "a sample in a tree": lambda: P(
        ga.Independence(), [P(ga.Independence(), [*samples(1, 1000), st.gamma(2)]), st.gamma(3)]
    ),
    "zeros, 4": lambda: P(ga.Gumbel(1.6, 4), zeros(4)),
    "counts, 3": lambda: P(ga.Gaussian(0.4, 3), [st.poisson(4), st.nbinom(3, 0.2), st.binom(40, 0.1)]),
    "hedge, 2": lambda: P(ga.Gaussian(0.8), lines(2), [1, -0.5]),
    "hedges under t, 4": lambda: P(ga.StudentT(0.5, 5, 4), two_sided(), [1, -1, 2, -0.5]),
    "layers, 3": lambda: P(ga.Gumbel(1.5, 3), [ga.Net(law, 10, 4) for law in lines(3)]),
    "a layer on a branch": lambda: P(ga.Clayton(1), [ga.Net(P(ga.Gumbel(2), lines(2)), 10, 8), ga.Lomax(3)]),
    "compound": lambda: claims(20, 1.5),
    "compound lines, 2": lambda: P(ga.Gumbel(1.5), [claims(3), claims(15, 0.6)]),
    "compound lines, 5": lambda: P(ga.Gaussian(matrix(5)), [claims(2 + 3 * k) for k in range(5)]),
}


def figures(law):
    return law.value_at_risk(LEVEL), law.expected_shortfall(LEVEL)


def measured(build):
    """Each run builds its model afresh, so that nothing is kept from the last."""
    found = []
    ours = best_time(lambda: found.extend(figures(ga.aggregate(build()))), 2)
    draws = best_time(lambda: figures(ga.simulate(build(), DRAWS, 0).total), 1)
    return ours, draws, max(getattr(figure, "error", 0) / abs(float(figure)) for figure in found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.GridaggWarning)
    ratios = []
    for name in sys.argv[1:] or MODELS:
        ours, draws, error = measured(MODELS[name])
        ratios.append(ours / draws)
        print(f"{name:30} {ours:6.3f} s against {draws:6.2f} s; ratio {ratios[-1]:5.2f}; error {error:.0e}", flush=True)
    print(f"Median {np.median(ratios):.2f} (target 0.15); greatest {max(ratios):.2f} (target 1)")
