"""Certified bounds against plain bisection, and the rearrangement algorithm against two packages."""

from itertools import combinations

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.stats

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, in_process, peer_time

LOMAX = "import numpy as np, pandas as pd; quantile = lambda u: (1 - u) ** -0.5 - 1"
PEERS = {
    "aggregate": (
        "from aggregate import rearrangement_algorithm_max_VaR as ra",
        "ra(pd.DataFrame({k: quantile(0.99 + 0.01 * np.arange(10000) / 10000) for k in range(8)}))",
    ),
    "rearrangement-algorithm": (
        "from rearrangement_algorithm import bounds_VaR",
        "bounds_VaR(0.99, [quantile] * 8, 10000, method='upper')",
    ),
}


def bisection(n, dim, rhos, level=0.95):
    """To 1e-9, with a cold linear program at each step."""
    cells = np.indices((n,) * dim).reshape(dim, -1)
    scores = (2 * cells + 1 - n) / n
    rows = [cells[k] == i for k in range(dim) for i in range(n)] + [
        3 * scores[i] * scores[j] for i, j in combinations(range(dim), 2)
    ]
    matrix, rhs = scipy.sparse.csr_array(np.array(rows, dtype=float)), [1 / n] * (n * dim) + rhos
    low, high, sums = 0.0, float(dim), np.arange(dim * n)
    while high - low > 1e-9:
        middle = (low + high) / 2
        costs = scipy.stats.irwinhall(dim).cdf(n * middle - sums)[cells.sum(axis=0)]
        low, high = (
            (low, middle) if scipy.optimize.linprog(costs, A_eq=matrix, b_eq=rhs).fun >= level else (middle, high)
        )
    return high


def certified(n, dim, rhos, level=0.95):
    bound = ga.worst_var(
        ga.GridFamily(n, dim, spearman=dict(zip(combinations(range(dim), 2), rhos, strict=True))), level
    )
    assert bound.certificate.verify()
    return float(bound.value)


if __name__ == "__main__":
    for *case, target in ((100, 2, [0], "0.033"), (20, 3, [0, 0, 0], "0.2"), (20, 3, [0, 0.3, -0.2], "0.5")):
        assert abs(certified(*case) - bisection(*case)) < 1e-6
        compare(
            f"n, d, rho = {case}, s",
            best_time(lambda c=case: certified(*c), 3),
            best_time(lambda c=case: bisection(*c), 2),
            target,
        )
    seconds, memory = in_process(
        "from tests.benchmarks.bounds import certified", "certified(100, 20, [0] * 190, 0.99)", repeats=1
    )
    print(f"n = 100, d = 20, level 0.99: {seconds:.1f} s, {memory / 1e6:.0f} MB (targets 3 s, 1000 MB)")
    ours = best_time(lambda: ga.rearrangement_bounds([ga.Lomax(2)] * 8, 0.99))
    for name, (setup, statement) in PEERS.items():
        compare(
            f"Rearrangement, worst and best, s, against the worst alone in {name}",
            ours,
            peer_time(f"{LOMAX}; {setup}", statement),
            "1",
        )
