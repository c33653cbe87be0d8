"""Numerical totals against gemact's AEP algorithm and against plain simulation."""

import numpy as np

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, in_process, peer_time
from tests.cases import lognormal

GEMACT = """
import gemact
margins = gemact.Margins(["genpareto"] * 2, [{"loc": 0, "scale": 1 / a, "c": 1 / a} for a in (0.9, 1.8)])
model = gemact.LossAggregation(gemact.Copula("clayton", {"par": 1.2, "dim": 2}), margins, n_sim=10000, random_state=1)
"""
HUNDRED = "import gridagg as ga; from tests.cases import lognormal; from tests.benchmarks.aggregation import figures"
SIZE = 10**6


def figures(model, level=0.99, **options):
    law = ga.aggregate(model, **options)
    return law.value_at_risk(level), law.expected_shortfall(level)


def gumbel_scores(theta, dim, rng):
    """Marshall and Olkin's sampler, as a user would write it."""
    a, angle = 1 / theta, rng.uniform(0, np.pi, SIZE)
    frailty = (
        np.sin(a * angle)
        / np.sin(angle) ** theta
        * (np.sin((1 - a) * angle) / rng.exponential(size=SIZE)) ** (theta - 1)
    )
    return np.exp(-((rng.exponential(size=(dim, SIZE)) / frailty) ** a))


def sample_figures(totals):
    var = np.quantile(totals, 0.99)
    return var, totals[totals > var].mean()


def simulate_lognormals():
    return sample_figures(lognormal().ppf(gumbel_scores(2, 4, np.random.default_rng(1))).sum(axis=0))


def simulate_danish():
    rng = np.random.default_rng(1)
    inner, outer = gumbel_scores(1.534, 2, rng), gumbel_scores(1.282, 2, rng)
    other = np.sort((1 - inner[0]) ** (-1 / 1.085) + (1 - inner[1]) ** (-1 / 1.038))
    return sample_figures((1 - outer[0]) ** (-1 / 1.587) + other[(outer[1] * SIZE).astype(int)])


if __name__ == "__main__":
    ours = best_time(lambda: figures(ga.Portfolio(ga.Clayton(1.2), [ga.Lomax(0.9), ga.Lomax(1.8)]), 0.995, rtol=1e-10))
    theirs = peer_time(GEMACT, "model.ppf(0.995, method='aep', n_iter=10, tol=1e-12)", "GEMACT_PYTHON", repeats=1)
    compare("The AEP case to 1e-10, s", ours, theirs, "0.0067")
    for name, build, draws, target in (
        ("Four lognormals", lambda: ga.Portfolio(ga.Gumbel(2, 4), [lognormal()] * 4), simulate_lognormals, "0.4"),
        ("The Danish tree", lambda: ga.example("danish"), simulate_danish, "0.15"),
    ):
        compare(f"{name} to 1e-9, s", best_time(lambda b=build: figures(b(), rtol=1e-9)), best_time(draws), target)
    for dim in (10, 25, 50, 100):
        model = f"ga.Portfolio(ga.Gumbel(2, {dim}), [lognormal(1 + k / {dim}) for k in range({dim})])"
        seconds, memory = in_process(HUNDRED, f"figures({model})", repeats=2)
        print(f"{dim} different lognormals under Gumbel(2): {seconds:.2f} s, {memory / 1e6:.0f} MB")
