"""Samplers against rcopula, statsmodels and openturns, and grids against the bare formula."""

import numpy as np

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, in_process, peer_time

MATRIX = "import numpy as np; R = np.full((5, 5), 0.5) + np.eye(5) / 2"
PEERS = {
    "rcopula": ("import rcopula as p", "c.rvs(10**6)"),
    "statsmodels": ("import statsmodels.distributions.copula.api as p", "c.rvs(10**6)"),
    "openturns": ("import openturns as p", "c.getSample(10**6)"),
}
CASES = {  # openturns has the Clayton copula for two risks only.
    "Gumbel(2)": ["GumbelCopula(2.0)"] * 3,
    "Clayton(2)": ["ClaytonCopula(2.0)"] * 3,
    "Clayton(2, dim=5)": ["ClaytonCopula(2.0, dim=5)", "ClaytonCopula(2.0, k_dim=5)", None],
    "Gaussian(0.5, dim=5)": [
        "GaussianCopula(0.5, dim=5)",
        "GaussianCopula(R, k_dim=5)",
        "NormalCopula(p.CorrelationMatrix(R))",
    ],
    "StudentT(0.5, 4, dim=5)": [
        "StudentCopula(0.5, dim=5, df=4)",
        "StudentTCopula(R, df=4, k_dim=5)",
        "StudentCopula(4, p.CorrelationMatrix(R))",
    ],
}


def bare_clayton(n=1000, theta=2.5):
    powers = (np.arange(1, n + 1) / n) ** -theta
    return np.diff(np.diff((powers[:, None] + powers - 1) ** (-1 / theta), axis=0, prepend=0), axis=1, prepend=0)


def bare_gumbel(n=1000, theta=2.5):
    powers = (-np.log(np.arange(1, n + 1) / n)) ** theta
    return np.diff(np.diff(np.exp(-((powers[:, None] + powers) ** (1 / theta))), axis=0, prepend=0), axis=1, prepend=0)


def bare_frank(n=1000, theta=2.5):
    terms = np.expm1(-theta * np.arange(1, n + 1) / n)
    return np.diff(np.diff(np.log1p(np.outer(terms, terms) / terms[-1]) / -theta, axis=0, prepend=0), axis=1, prepend=0)


if __name__ == "__main__":
    for family, bare in ((ga.Clayton, bare_clayton), (ga.Gumbel, bare_gumbel), (ga.Frank, bare_frank)):
        ours = best_time(lambda family=family: family(2.5).to_grid(1000), 10)
        compare(f"{family.__name__} grid, 1000x1000, s", ours, best_time(bare, 10), "5")
    for ours, theirs in CASES.items():
        times = {
            name: peer_time(f"{MATRIX}; {module}; c = p.{copula}", draw)
            for (name, (module, draw)), copula in zip(PEERS.items(), theirs, strict=True)
            if copula
        }
        fastest = min(times, key=times.get)
        time, _ = in_process(f"import gridagg; c = gridagg.{ours}", "c.sample(10**6)")
        compare(
            f"A million draws of {ours}, s, against {fastest}",
            time,
            times[fastest],
            "0.8" if "Clayton" in ours else "1",
        )
