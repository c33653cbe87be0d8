"""Compound and reinsured lines, beside aggregate and gemact at the least settings that give VaR four right digits."""

import math
from functools import partial

import scipy.stats

import gridagg as ga
from tests.benchmarks.measure import best_time, compare, peer_time

AGGREGATE = "from aggregate import build"
GEMACT = """import logging
from gemact.lossmodel import Frequency, LossModel, Severity
logging.disable(logging.CRITICAL)"""
# With half as many points, each has a wrong fourth digit or takes no less time.
PEERS = [
    (AGGREGATE, "build('agg A 10 claims sev gamma 2 poisson', log2=14, bs=96 / 2**14).q(0.99)", "PEER_PYTHON"),
    (
        GEMACT,
        "LossModel(frequency=Frequency('poisson', {'mu': 10}), severity=Severity('gamma', {'a': 2}), "
        "aggr_loss_dist_method='fft', n_aggr_dist_nodes=2**14, sev_discr_step=96 / 2**14, "
        "n_sev_discr_nodes=2**12).ppf(0.99)",
        "GEMACT_PYTHON",
    ),
]
HU_SCS = (
    f"build('port P agg Hu 2 claims sev {15 * math.exp(-(2.5**2) / 2)} * lognorm 2.5 poisson "
    f"agg SCS 70 claims sev {math.exp(-(1.9**2) / 2)} * lognorm 1.9 poisson', "
    "log2=16, bs=1 / 32, padding=1, normalize=False).q(0.99)"
)


def figures(build, rtol=1e-6):
    law = ga.aggregate(build(), rtol=rtol)
    return law.value_at_risk(0.99), law.expected_shortfall(0.99)


def gamma_claims(mean):
    return ga.Compound(scipy.stats.poisson(mean), ga.Gamma(2))


def lognormal_claims(count, mean, sigma):
    return ga.Compound(scipy.stats.poisson(count), ga.LogNormal(math.log(mean) - sigma**2 / 2, sigma))


def hu_and_scs():
    return ga.Portfolio(ga.Independence(), [lognormal_claims(2, 15, 2.5), lognormal_claims(70, 1, 1.9)])


def on_a_margin(layer):
    return ga.Portfolio(
        ga.Independence(), [ga.Gamma.from_mean_cv(80, 0.15), layer(ga.LogNormal.from_mean_cv(20, 1), 80, 41)]
    )


def on_a_branch(layer):
    branch = ga.Portfolio(ga.Gumbel(2), [ga.Exponential(1), ga.Exponential(0.5)])
    return ga.Portfolio(ga.Independence(), [layer(branch, 6, 6), ga.Gamma(4)])


def seconds(build, *arguments, rtol=1e-6):
    return best_time(partial(figures, partial(build, *arguments), rtol), 7)


if __name__ == "__main__":
    compare("Poisson-gamma, s", seconds(gamma_claims, 10), min(peer_time(*peer, repeats=7) for peer in PEERS), 1)
    compare("Hu and SCS, s", seconds(hu_and_scs, rtol=1e-5), peer_time(AGGREGATE, HU_SCS, repeats=7), 1)
    for build in (on_a_margin, on_a_branch):
        compare(f"A layer {build.__name__}, s", seconds(build, ga.Net), seconds(build, lambda risk, *_: risk), 2)
    for mean in (0.1, 10, 1000):
        compare(
            f"{100 * mean:g} claims against {mean:g}, s",
            seconds(gamma_claims, 100 * mean),
            seconds(gamma_claims, mean),
            10,
        )
