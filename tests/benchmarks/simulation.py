"""Reordering against rcopula, and the memory of a long run."""

from tests.benchmarks.measure import compare, in_process, peer_time

SAMPLES = "import numpy as np; x = np.random.default_rng(1).lognormal(size=(10**6, 5))"
LONG_RUN = "ga.simulate(ga.Portfolio(ga.Gumbel(2), [ga.Lomax(3)] * 2), 10**8, 1).total.expected_shortfall(0.99)"

if __name__ == "__main__":
    for ours, theirs in (
        ("Gumbel(2, 5)", "GumbelCopula(2.0, dim=5)"),
        ("Gaussian(0.5, 5)", "GaussianCopula(0.5, dim=5)"),
    ):
        time, _ = in_process(
            f"{SAMPLES}; import gridagg as ga; c = ga.{ours}", "ga.reorder(x, c.sample(10**6))", repeats=5
        )
        peer = peer_time(f"{SAMPLES}; import rcopula as r; c = r.{theirs}", "r.risk.rank_reorder(x, c)", repeats=5)
        compare(f"Reordering a million rows under {ours}, s", time, peer, "0.3")
    seconds, memory = in_process("import gridagg as ga", LONG_RUN, repeats=1)
    print(f"A hundred million totals: {seconds:.0f} s, {memory / 1e6:.0f} MB (target 2000 MB)")
