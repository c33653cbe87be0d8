"""Graded grids and exact twins: their cost, and how graded fits do out of sample."""

from functools import partial

import numpy as np
import scipy.stats

import gridagg as ga
from tests.benchmarks.measure import best_time, compare

LEVEL = 0.995
MODELS = {
    "Two Lomax risks": ga.Portfolio(ga.Gumbel(2), [ga.Lomax(2.5)] * 2),
    "Three lognormals": ga.Portfolio(ga.Gumbel(1.5, 3), [scipy.stats.lognorm(1)] * 3),
}


def figures(law):
    return np.array([float(law.value_at_risk(LEVEL)), float(law.expected_shortfall(LEVEL))])


def on_grid(model, **grading):
    return figures(ga.aggregate(ga.Portfolio(model.copula.to_grid(32, **grading), model.margins)))


def twin(model):
    return figures(ga.aggregate(ga.discretise(model, 32, LEVEL)))


def draws(model):
    return figures(ga.simulate(model, 10**6, rng=0).total)


def fit_errors(model, rows, samples=60):
    """The root mean square error of VaR and ES. The margins are known, so that the grid alone is judged."""
    truth, options = figures(ga.aggregate(model)), [(10, None), (10, LEVEL), ("auto", None), ("auto", LEVEL)]
    errors = []
    for seed in range(samples):
        data = model.copula.sample(rows, rng=seed)
        grids = [ga.fit_grid(data, n, level=level) for n, level in options]
        errors.append([figures(ga.aggregate(ga.Portfolio(g, model.margins), rtol=1e-4)) / truth - 1 for g in grids])
    return dict(zip(options, np.sqrt(np.mean(np.square(errors), axis=0)), strict=True))


if __name__ == "__main__":
    for (name, model), target in zip(MODELS.items(), (1, 3), strict=True):
        graded, equal = (best_time(partial(on_grid, model, level=level)) for level in (LEVEL, None))
        compare(f"{name}, graded against equal cells, s", graded, equal, 2)
        compare(f"{name}, twin against draws, s", *(best_time(partial(f, model)) for f in (twin, draws)), target)
    for name, model in MODELS.items():
        for (n, level), (var, es) in fit_errors(model, rows=2000).items():
            print(f"{name}, 2,000 rows, n = {n}, level {level}: VaR off by {var:.1%}, ES by {es:.1%}")
