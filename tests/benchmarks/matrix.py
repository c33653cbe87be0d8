"""Totals and shares under a full correlation matrix, beside a million plain draws."""

from functools import partial

import numpy as np
import scipy.special

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, in_process
from tests.cases import lognormal

LEVEL, SOLVENCY = 0.995, ga.example("solvency")
MATRIX, SHAPES = SOLVENCY.copula.matrix, np.linspace(1.5, 3, 12)
SIGMAS = np.array([np.sqrt(np.log1p(float(law.var()) / 100**2)) for law in SOLVENCY.margins])


def draws(losses):
    rng = np.random.default_rng(0)
    totals = losses(rng.standard_normal((10**6, 12)) @ np.linalg.cholesky(MATRIX).T, rng).sum(axis=1)
    return totals[totals >= np.quantile(totals, LEVEL)].mean()


def lognormals(scores, _):
    return 100 * np.exp(SIGMAS * scores - SIGMAS**2 / 2)


def under_t(scores, rng):
    ratios = scores / np.sqrt(rng.chisquare(4, (len(scores), 1)) + scores**2)
    return lognormals(scipy.special.ndtri(0.5 + ratios * (0.75 - ratios**2 / 4)), rng)


def lomaxes(scores, _):
    return scipy.special.ndtr(-scores) ** (-1 / SHAPES) - 1


def figures(model, rtol, measures=("value_at_risk", "expected_shortfall")):
    law = ga.aggregate(model, rtol=rtol)
    return [getattr(law, measure)(LEVEL) for measure in measures]


def many_lines(count):
    rng = np.random.default_rng(count)
    matrix = np.corrcoef(rng.normal(size=(count, 3 * count)) + rng.normal(size=3 * count) / 1.5)
    return ga.Portfolio(ga.Gaussian(matrix), [lognormal(100, (100 * cv) ** 2) for cv in rng.uniform(0.05, 0.2, count)])


if __name__ == "__main__":
    for name, copula, margins, rtol, losses in (
        ("Gaussian", SOLVENCY.copula, SOLVENCY.margins, 1e-6, lognormals),
        ("t", ga.StudentT(MATRIX, 4), SOLVENCY.margins, 1e-4, under_t),
        ("Lomax", SOLVENCY.copula, list(map(ga.Lomax, SHAPES)), 3e-3, lomaxes),
    ):
        ours = partial(figures, ga.Portfolio(copula, margins), rtol)
        compare(f"Twelve lines, {name}, s", best_time(ours, 3), best_time(partial(draws, losses), 3), 1)
        print("  relative errors:", *(f"{figure.error / figure:.1e}" for figure in ours()))
    total = partial(figures, SOLVENCY, None, ["expected_shortfall"])
    compare("All shares against ES, s", best_time(partial(ga.allocation, SOLVENCY, LEVEL), 3), best_time(total, 3), 3)
    for count in (12, 25, 50, 100):
        setup = f"from tests.benchmarks.matrix import *\nmodel = many_lines({count})"
        seconds, memory = in_process(setup, "figures(model, None)", repeats=1)
        print(f"{count} lines: {seconds:.2f} s, {memory / 1e6:.0f} MB")
