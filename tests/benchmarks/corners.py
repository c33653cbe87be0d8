"""Jobs that lie off the usual paths, each of which should take two seconds at most. Arguments pick jobs by name."""

import sys
import warnings

import numpy as np
import scipy.stats as st

import gridagg as ga
from tests.benchmarks.measure import best_time
from tests.benchmarks.ordinary import MODELS, P, figures, samples

FLOATS = np.random.default_rng(0).random((2, 2**19))
WEIGHTS = FLOATS[1] / FLOATS[1].sum()


def total_of(name):
    return lambda: figures(ga.aggregate(MODELS[name]()))


def opposed(method):
    return ga.aggregate(P(ga.Countermonotone(), [ga.Lomax(2)] * 2), method).pdf(5.0)


def best_es(n, dim):
    return lambda: ga.best_es(ga.GridFamily(n, dim, margins=[ga.Lomax(2)] * dim), 0.99)


JOBS = {
    "a sample and two gammas": total_of("a sample in a tree"),
    "three samples under Gumbel": total_of("samples, 3"),
    "two short samples under Frank": lambda: figures(
        ga.aggregate(P(ga.Frank(2, 3), [*samples(1, 9), *samples(1, 2), ga.Exponential(1)]))
    ),
    "five margins under t": total_of("t with equal correlations, 5"),
    "hedges under t": total_of("hedges under t, 4"),
    "shocks": total_of("shocks, 3"),
    "300 uniforms": lambda: figures(ga.aggregate(ga.Independence(300))),
    "1,000 uniforms": lambda: figures(ga.aggregate(ga.Independence(1000))),
    "a grid of 1,000 risks": lambda: figures(ga.aggregate(ga.Clayton(2, dim=1000).to_grid(10))),
    "countermonotone density": lambda: opposed("auto"),
    "the same, symbolic": lambda: opposed("symbolic"),
    "deviation with a sample": lambda: ga.aggregate(P(ga.Gumbel(2), [*samples(1, 10_000), st.lognorm(1)])).std(),
    "a long Discrete": lambda: ga.Discrete(FLOATS[0], WEIGHTS),
    "a long Histogram": lambda: ga.Histogram(np.r_[0, np.cumsum(FLOATS[0])], WEIGHTS),
    **{f"best ES, n = {n}, d = {dim}": best_es(n, dim) for n, dim in ((4, 3), (3, 5), (2, 8))},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ga.GridaggWarning)
    for name in sys.argv[1:] or JOBS:
        print(f"{name:30} {best_time(JOBS[name], 1):6.2f} s", flush=True)
