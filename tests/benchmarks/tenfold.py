"""Time and peak memory of each main job at its usual size and at ten times that, each in a fresh interpreter."""

from tests.benchmarks.measure import in_process

SETUP = """
import warnings, numpy as np, scipy.stats, gridagg as ga
from tests.benchmarks.ordinary import P, claims, figures, lines, matrix
warnings.simplefilter("ignore")
figures(ga.aggregate(ga.Clayton(1).to_grid(2)))
n = {size}
"""
JOBS = {
    "An exact total, cells a side": (100, "figures(ga.aggregate(ga.Clayton(1).to_grid(n, exact=True)))"),
    "A total under Gumbel, risks": (10, "figures(ga.aggregate(P(ga.Gumbel(1.5, n), lines(n))))"),
    "A total under a full matrix, risks": (10, "figures(ga.aggregate(P(ga.Gaussian(matrix(n)), lines(n))))"),
    "Shares under a full matrix, risks": (10, "ga.allocation(P(ga.Gaussian(matrix(n)), lines(n)), 0.995)"),
    "A compound law, claims": (1000, "figures(claims(n))"),
    "A worst VaR, cells a side": (30, "ga.worst_var(ga.GridFamily(n, spearman=0), 0.95)"),
    "A simulation, draws": (10**6, "figures(ga.simulate(P(ga.Gumbel(2), [ga.Lomax(3)] * 2), n, 1).total)"),
    "A fitted grid, rows": (10**5, "ga.fit_grid(ga.Gumbel(2, 3).sample(n, 1), 10)"),
    "A validation, rows": (10**5, "ga.validate(ga.Gumbel(2, 3), ga.Gumbel(2, 3).sample(n, 1))"),
}

if __name__ == "__main__":
    for name, (size, statement) in JOBS.items():
        runs = (in_process(SETUP.format(size=n), statement, repeats=1) for n in (size, 10 * size))
        print(f"{name}: {size:,}", *(f"{time:.2g} s, {memory / 1e6:.0f} MB" for time, memory in runs), sep=" | ")
