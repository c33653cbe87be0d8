"""Continuous risks under copulas that make their sum a known law."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import scipy.stats as st

import gridagg as ga
from tests.aggregation.sweep import curves
from tests.aggregation.sweep.answer import Blend, Finite, merged
from tests.aggregation.sweep.case import Case, disguised, pick, picks
from tests.aggregation.sweep.families import GammaRatios, Gammas, LogNormals, Normals, Students, normal_nodes


def elliptical(rng, dim=2, df=None):
    """Sums of jointly normal or t risks are normal or t; scales differ by up to 1e6, and exposures have either sign."""
    rho = pick(rng, -0.999, -0.7, 0.0, 0.4, 0.95, 0.9999) if dim == 2 else pick(rng, 0.1, 0.5, 0.9)
    scales, centres = 10.0 ** rng.choice([-3, 0, 0, 3], dim) * rng.choice([1, 1, -1], dim), rng.uniform(0, 5, dim)
    margins = [disguised(st.t(df, centre) if df else st.norm(centre)) for centre in centres]
    place = {"shifts": scales @ centres, "scales": math.sqrt(rho * scales.sum() ** 2 + (1 - rho) * scales @ scales)}
    copula = ga.StudentT(rho, df, dim) if df else ga.Gaussian(rho, dim)
    return Case(ga.Portfolio(copula, margins, scales), Students(df, **place) if df else Normals(**place))


def student(rng):
    return elliptical(rng, df=pick(rng, 1.5, 3.0, 8.0))


def one_factor(rng):
    return elliptical(rng, dim=int(rng.integers(3, 7)))


def normal_mixture(rng):
    dim = pick(rng, 2, 2, 3)
    scales, rho = np.array(picks(rng, dim, 0.3, 1, 2.5)), pick(rng, 0.3, 0.8)
    copula = ga.Mixture([ga.Independence(dim), ga.Gaussian(rho, dim), ga.Comonotone(dim)], [0.5, 0.3, 0.2])
    sigmas = [math.sqrt(r * scales.sum() ** 2 + (1 - r) * scales @ scales) for r in (0, rho, 1)]
    answer = Normals(chances=[0.5, 0.3, 0.2], shifts=2 * scales.sum(), scales=sigmas)
    return Case(ga.Portfolio(copula, [disguised(st.norm(2))] * dim, scales), answer)


def normal_tree(rng):
    def branch(depth):
        if not depth:
            sigma = pick(rng, 1e-3, 1.0, 1.0, 1.0, 1e3)
            return disguised(st.norm(sigma, sigma)), sigma, sigma
        (first, m1, s1), (second, m2, s2) = branch(depth - 1), branch(int(rng.integers(depth)))
        rho, exposure = pick(rng, -0.9, 0.3, 0.99), pick(rng, 1, -0.5)
        sigma = math.sqrt(s1**2 + 2 * rho * exposure * s1 * s2 + (exposure * s2) ** 2)
        return ga.Portfolio(ga.Gaussian(rho), [first, second], [1, exposure]), m1 + exposure * m2, sigma

    model, mean, sigma = branch(pick(rng, 2, 2, 3))
    return Case(model, Normals(shifts=mean, scales=sigma))


def lognormal_pair(rng):
    """Given the difference of the two scores, the total is lognormal."""
    sigma, rho, size = pick(rng, 0.25, 1, 2, 3), pick(rng, -0.7, 0.5, 0.9), pick(rng, 1, 0.1, 30)
    z, chances = normal_nodes(reach=20, step=1 / 32)
    apart = np.exp(sigma * math.sqrt((1 - rho) / 2) * z)
    answer = LogNormals(sigma * math.sqrt((1 + rho) / 2), chances=chances, scales=apart + size / apart)
    return Case(ga.Portfolio(ga.Gaussian(rho), [st.lognorm(sigma), st.lognorm(sigma, scale=size)]), answer)


def multivariate_pareto(rng):
    """Lomax(a) risks under survival Clayton(1 / a) are exponentials over one gamma variable."""
    shape, dim, scale = pick(rng, 0.1, 0.8, 1.038, 2.0, 6.0), pick(rng, 2, 3, 8, 40), pick(rng, 1e-3, 1, 50, 1e7)
    model = ga.Portfolio(ga.Clayton(1 / shape, dim).survival(), [ga.Lomax(shape, scale)] * dim)
    return Case(model, GammaRatios(dim, shape, scales=scale))


def layers_under_a_frailty(rng):
    """Those risks above a retention c. Given the gamma variable G, each is an exponential with chance exp(-c G).

    Multiplied out, the binomial chances only tilt G, which leaves a signed sum of gamma ratios.
    """
    shape, dim, retention = pick(rng, 1, 2, 4, 5), int(rng.integers(3, 7)), pick(rng, Fraction(1, 4), Fraction(1))
    terms = [
        (hit, (-1) ** i * math.comb(dim, hit) * math.comb(dim - hit, i), 1 + retention * (hit + i))
        for hit in range(dim + 1)
        for i in range(dim - hit + 1)
    ]
    nothing = sum(count / tilt**shape for hit, count, tilt in terms if not hit)
    hits, counts, tilts = np.array([term for term in terms if term[0]], dtype=float).T
    losses = GammaRatios(hits, shape, chances=counts / tilts**shape, scales=tilts)
    layer = ga.ZeroInflated(ga.Lomax(shape, 1 + retention), 1 - (1 + retention) ** -shape)
    model = ga.Portfolio(ga.Clayton(1 / shape, dim).survival(), [layer] * dim)
    return Case(model, Blend((1, Finite({Fraction(0): nothing})), (1, losses)))


def perfect_dependence(rng):
    shape, sigma = pick(rng, 0.5, 1.5, 3.5), pick(rng, 0.5, 1.5)
    risks = [
        (st.lomax(shape), curves.lomax_curve(shape), shape),
        (ga.Exponential(1), curves.exponential_curve, math.inf),
        (st.lognorm(sigma), curves.lognormal_curve(sigma), math.inf),
    ]
    if rng.random() < 0.5:
        margin, curve, index = pick(rng, *risks)
        model = ga.Portfolio(ga.Countermonotone(), [margin] * 2)
        return Case(model, curves.Countermonotone(curve, index), has_tight_support=False)
    margins, losses, indices = zip(*picks(rng, pick(rng, 2, 3), *risks), strict=True)
    exposures = picks(rng, len(margins), 0.001, 0.3, 1, 1000)
    model = ga.Portfolio(ga.Comonotone(len(margins)), margins, exposures)
    return Case(model, curves.Comonotone(losses, exposures, min(indices)))


def _remaining_lifetimes(alive, shocks):
    """The sum's survival function as a weight for each exponential rate. It runs as fast as there are risks alive."""
    hitting = {risks: intensity for risks, intensity in shocks.items() if alive & set(risks)}
    whole = sum(hitting.values())
    rate, terms = Fraction(whole, len(alive)), []
    for risks, intensity in hitting.items():
        share, rest = Fraction(intensity, whole), alive - set(risks)
        terms.append((rate, share))
        for later, weight in _remaining_lifetimes(rest, shocks).items() if rest else ():
            part = share * weight * rate / (rate - later)
            terms += [(later, part), (rate, -part)]
    return merged(terms)


def _shocked_lifetimes(rng, dim):
    groups = [risks for size in range(1, dim + 1) for risks in combinations(range(dim), size)]
    shocks = {risks: int(rng.integers(1, 6)) for risks in groups}
    try:
        weights = _remaining_lifetimes(set(range(dim)), shocks)
    except ZeroDivisionError:
        # Two stages with equal rates need another formula.
        return _shocked_lifetimes(rng, dim)
    margins = [ga.Exponential(sum(rate for risks, rate in shocks.items() if k in risks)) for k in range(dim)]
    answer = Gammas(1, chances=list(weights.values()), scales=[1 / rate for rate in weights])
    return ga.Portfolio(ga.MarshallOlkin.from_shocks(shocks).survival(), margins), answer


def two_shocked_lifetimes(rng):
    return Case(*_shocked_lifetimes(rng, 2))


def three_shocked_lifetimes(rng):
    return Case(*_shocked_lifetimes(rng, 3), rtol=3e-2, is_slow=True)
