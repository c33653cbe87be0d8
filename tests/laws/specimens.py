"""One or more laws of every kind, built when first asked for."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.stats as st

import gridagg as ga
from gridagg.laws.margins.spliced import Spliced

ROUND_OFF = 1e-9
"""What a law with no `rtol` of its own is held to."""


class Specimen(NamedTuple):
    build: Callable
    rtol: float = ROUND_OFF
    kinks: Sequence[float] = ()
    """Where the density is not smooth, besides the atoms and the ends of the support: integrals are cut there."""
    is_exact: bool = False
    is_sample: bool = False
    is_bracket: bool = False


def independent(*margins, exposures=None):
    return ga.Portfolio(ga.Independence(len(margins)), margins, exposures)


def from_scipy(law, **traits):
    return Specimen(lambda: independent(law, law).margins[0], **traits)


def exact(model, method="auto", **traits):
    return Specimen(lambda: ga.aggregate(model(), method), is_exact=True, **traits)


def computed(model, method="auto", rtol=1e-6, **traits):
    return Specimen(lambda: ga.aggregate(model(), method, rtol), rtol, is_bracket=method == "bracket", **traits)


def simulated(model):
    return Specimen(lambda: ga.simulate(model(), 4000, rng=1).total, is_sample=True)


def loss():
    return ga.Exponential(1)


def rare_loss(zero_mass=0.6):
    return ga.ZeroInflated(loss(), zero_mass)


def coin():
    return ga.Discrete([0, 0.3, 2], [0.6, 0.3, 0.1])


def layer():
    return ga.Histogram([0, 0, 1, 1], [0.3, 0.5, 0.2])


def sample(seed):
    return ga.Empirical(np.random.default_rng(seed).lognormal(size=400).round(4))


def grid(number=str):
    return ga.GridCopula([[number(0.375), number(0.125)], [number(0.125), number(0.375)]])


HALVES, TENTHS = np.arange(1, 8) / 2, np.arange(1, 40) / 10
TOWARDS_A_POLE = 8.0 ** -np.arange(1, 18)
SPECIMENS = {
    "uniform": Specimen(lambda: ga.Uniform(-1, 2.5), is_exact=True),
    "histogram": Specimen(
        lambda: ga.Histogram([-1, 0, 0, 2, 5, 9], [0.1, 0.4, 0.3, 0, 0.2]), kinks=[2, 5], is_exact=True
    ),
    "discrete": Specimen(coin, is_exact=True),
    "short empirical": Specimen(lambda: ga.Empirical([0.1, 0.1, 0.3, 5, 2])),
    "long empirical": Specimen(lambda: sample(1)),
    "exponential": Specimen(lambda: ga.Exponential(0.2)),
    "lomax": Specimen(lambda: ga.Lomax(9, 2)),
    "pareto": Specimen(lambda: ga.Pareto(10, 3)),
    "lognormal": Specimen(lambda: ga.LogNormal.from_mean_cv(1e6, 0.5)),
    "gamma": Specimen(lambda: ga.Gamma(2.5, 3)),
    "exact layer": Specimen(lambda: ga.Net(grid(), 0.5, 0.7, 0.5), kinks=np.arange(1, 40) / 20, is_exact=True),
    "ceded": Specimen(lambda: ga.Ceded(ga.Lomax(0.8), 3, 0.5, 0.4)),
    "net": Specimen(lambda: ga.Net(st.norm(1), 1, 0.5)),
    "net count": Specimen(lambda: ga.Net(st.poisson(4), 2.5, 1.2, 0.3)),
    "net total": Specimen(lambda: ga.Net(independent(loss(), loss()), 1, 2), 1e-6),
    "compound": Specimen(lambda: ga.Compound(st.poisson(2), ga.Gamma(2)), 1e-6),
    "compound count": Specimen(lambda: ga.Compound(st.nbinom(2, 0.5), coin())),
    "scipy lognormal": from_scipy(st.lognorm(0.5, scale=1e6)),
    "scipy t": from_scipy(st.t(12, 3)),
    "scipy new style": from_scipy(st.Normal(mu=1, sigma=2)),
    "scipy singular gamma": from_scipy(st.gamma(0.2), kinks=TOWARDS_A_POLE),
    "scipy singular beta": from_scipy(st.beta(0.5, 0.5), kinks=np.r_[TOWARDS_A_POLE, 1 - TOWARDS_A_POLE]),
    "scipy poisson": from_scipy(st.poisson(4)),
    "scipy moved binomial": from_scipy(st.binom(10, 0.3, loc=0.1)),
    "zero-inflated": Specimen(lambda: ga.ZeroInflated(st.gamma(0.5), 0.3)),
    "zero-inflated count": Specimen(lambda: ga.ZeroInflated(st.poisson(2), 0.3)),
    "truncated": Specimen(lambda: ga.Truncated(st.lognorm(0.5), 2)),
    "spliced": Specimen(lambda: Spliced([0, 1, 1, 3], [0.5, 0.2, 0.3], 0.1, 0.02, 2), kinks=(1, 3)),
    "spliced, with an end": Specimen(lambda: Spliced([-1, 2], [1], 0.25, -0.4, 1), kinks=(2,)),
    "zero-inflated total": Specimen(lambda: ga.ZeroInflated(built("pair"), 0.4), 1e-6),
    "truncated total": Specimen(lambda: ga.Truncated(built("many risks"), 3), 1e-6),
    "exact of degree 0": exact(lambda: ga.Portfolio(grid(), [coin(), coin()], [1, 0.1])),
    "exact of degree 1": exact(lambda: ga.Portfolio(grid(), [coin(), layer()]), kinks=TENTHS),
    "exact of degree 2": exact(lambda: ga.Portfolio(grid(), [layer(), layer()]), kinks=TENTHS),
    "exact of degree 3": exact(lambda: independent(layer(), layer(), layer()), kinks=HALVES),
    "three uniforms": exact(lambda: ga.Independence(3), kinks=[1, 2]),
    "float grid": Specimen(lambda: ga.aggregate(grid(float)), kinks=HALVES),
    "float grid with atoms": Specimen(lambda: ga.aggregate(ga.Portfolio(grid(float), [coin(), layer()])), kinks=TENTHS),
    "symbolic": exact(lambda: independent(loss(), ga.Exponential(2)), "symbolic"),
    "symbolic grid": exact(lambda: ga.Portfolio(grid(), [loss(), loss()]), "symbolic", kinks=np.log([2, 4])),
    "normal": Specimen(lambda: ga.aggregate(ga.Portfolio(ga.Gaussian(0.5), [st.norm(1), st.norm(2, 3)]))),
    "pair": computed(lambda: ga.Portfolio(ga.Frank(3), [loss(), ga.Exponential(2)])),
    "pair with atoms": computed(lambda: ga.Portfolio(ga.Frank(-2), [coin(), rare_loss()])),
    "pair with poles": computed(
        lambda: independent(coin(), st.gamma(0.5)), kinks=[0.3, 2, *np.geomspace(1e-5, 0.03, 6)]
    ),
    "many risks": computed(lambda: independent(*[loss()] * 4)),
    "many risks with atoms": computed(lambda: independent(coin(), rare_loss(), rare_loss(0.9))),
    "comonotone": computed(lambda: ga.Portfolio(ga.Comonotone(), [loss(), st.lognorm(0.5)])),
    "comonotone with atoms": computed(
        lambda: ga.Portfolio(ga.Comonotone(), [coin(), rare_loss(0.8)]), kinks=np.log(2) + np.array([0.3, 2])
    ),
    "comonotone samples": computed(lambda: ga.Portfolio(ga.Comonotone(), [sample(1), sample(2)])),
    "mixture": computed(lambda: ga.Portfolio(ga.Mixture([ga.Comonotone(), ga.Frank(2)], [0.3, 0.7]), [loss()] * 2)),
    "mixture with atoms": computed(
        lambda: ga.Portfolio(ga.Mixture([ga.Comonotone(), ga.Independence()], [0.3, 0.7]), [rare_loss()] * 2)
    ),
    "tree": computed(lambda: ga.Portfolio(ga.Frank(2), [independent(loss(), loss()), loss()])),
    "tree with atoms": computed(lambda: independent(independent(coin(), rare_loss()), rare_loss())),
    "counts": computed(lambda: ga.Portfolio(ga.Gumbel(2), [st.poisson(3), st.binom(5, 0.4)], [0.1, 0.3])),
    "defaults": computed(
        lambda: ga.Portfolio(ga.Gaussian(0.3, 25), [st.bernoulli(0.1)] * 25, [0.1, 0.2, 0.3, 1, 2] * 5)
    ),
    "bracket": computed(lambda: ga.Portfolio(ga.Frank(3), [loss(), loss()]), "bracket", 1e-2),
    "bracket with atoms": computed(lambda: ga.Portfolio(ga.Frank(3), [coin(), rare_loss()]), "bracket", 1e-2),
    "simulated": simulated(lambda: ga.Portfolio(ga.Gumbel(2), [loss(), loss()])),
    "simulated with atoms": simulated(lambda: independent(coin(), rare_loss())),
}


@cache
def built(name):
    return SPECIMENS[name].build()
