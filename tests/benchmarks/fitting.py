"""Fitting, against scipy and rcopula."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.stats

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, in_process, peer_time

if __name__ == "__main__":
    rows = -np.log(ga.Gumbel(2, 3).sample(10**6, rng=1))
    ranking = best_time(lambda: scipy.stats.rankdata(rows, axis=0), 3)
    for n in (10, 50):
        compare(f"fit_grid, a million rows, n = {n}, s", best_time(lambda n=n: ga.fit_grid(rows, n), 3), ranking, "3")
    with tempfile.TemporaryDirectory() as folder:
        # rcopula's standard error needs memory in the square of the rows, so it is left out of the larger run.
        for size, with_error in ((1000, True), (100_000, False)):
            np.save(Path(folder) / "pairs.npy", ga.Gumbel(2).sample(size, rng=2))
            data = f"import numpy as np; x = np.load({str(Path(folder) / 'pairs.npy')!r})"
            statement = "ga.fit_copula(x, 'gumbel')" + ".stderr" * with_error
            ours, _ = in_process(f"{data}; import gridagg as ga", statement, repeats=5)
            statement = f"r.fit(r.GumbelCopula(), r.pseudo_obs(x), estimate_variance={with_error})"
            theirs = peer_time(f"{data}; import rcopula as r", statement, repeats=5)
            compare(f"A Gumbel fit{' with its standard error' * with_error}, {size:,} rows, s", ours, theirs, "1")
