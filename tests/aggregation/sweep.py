"""Seeded models whose VaR and ES are known by other means. ``python -m tests.aggregation.sweep`` runs all."""

import sys
import time
import warnings
from fractions import Fraction
from itertools import product

import numpy as np
import scipy.integrate
import scipy.optimize
import scipy.special
import scipy.stats as st

import gridagg as ga

LEVELS = [0.3, 0.9, 0.99, 0.995, 0.9999]


def quantile(sf, level):
    """The lower quantile of a non-negative loss, by bisection in the logarithm."""
    if sf(0.0) <= 1 - level:
        return 0.0
    return np.exp(scipy.optimize.bisect(lambda t: sf(np.exp(t)) - (1 - level), -60, 60, xtol=1e-15))


def from_stop_loss(sf, stop_loss, level):
    var = quantile(sf, level)
    return var, var + stop_loss(var) / (1 - level)


def disguised(law):
    """A scipy law that no closed-form shortcut recognises."""
    return type("Disguised", (type(law.dist),), {})(name="disguised")(*law.args, **law.kwds)


def elliptical(rng, level, dim=2, df=None):
    """Sums of jointly normal or t risks are normal or t; scales differ by up to 1e6, and exposures have either sign."""
    rho = rng.choice([-0.999, -0.7, 0.0, 0.4, 0.95, 0.9999] if dim == 2 else [0.1, 0.5, 0.9])
    scales = 10.0 ** rng.choice([-3, 0, 0, 3], dim) * rng.choice([1, 1, -1], dim)
    unit, centres = st.t(df) if df else st.norm(), rng.uniform(0, 5, dim)
    margins = [disguised(st.t(df, centre) if df else st.norm(centre)) for centre in centres]
    sigma, z = np.sqrt(rho * scales.sum() ** 2 + (1 - rho) * scales @ scales), unit.ppf(level)
    tail = unit.pdf(z) / (1 - level) * ((df + z * z) / (df - 1) if df else 1)
    copula = ga.StudentT(rho, df, dim) if df else ga.Gaussian(rho, dim)
    return ga.Portfolio(copula, margins, scales), scales @ centres + sigma * z, scales @ centres + sigma * tail


def student(rng, level):
    return elliptical(rng, level, df=rng.choice([1.5, 3.0, 8.0]))


def one_factor(rng, level):
    return elliptical(rng, level, dim=int(rng.integers(3, 7)))


def multivariate_pareto(rng, level):
    """Lomax(a) risks under survival Clayton(1 / a) are exponentials with one gamma scale; their sum is beta prime."""
    shape, dim, scale = (
        rng.choice([0.05, 0.8, 1.038, 2.0, 6.0]),
        int(rng.choice([2, 3, 8, 40])),
        10.0 ** rng.integers(-3, 4),
    )
    var = 1 / st.beta(shape, dim).ppf(1 - level) - 1
    es = dim / (shape - 1) * st.beta(shape - 1, dim + 1).cdf(1 / (1 + var)) / (1 - level) if shape > 1 else np.inf
    return ga.Portfolio(ga.Clayton(1 / shape, dim).survival(), [ga.Lomax(shape, scale)] * dim), scale * var, scale * es


def gamma_mixture(chances, shapes, level):
    """A gamma law whose shape is drawn from `shapes`; shape 0 is no loss."""
    chances, shapes = chances[shapes > 0], shapes[shapes > 0]

    def stop_loss(x):
        return chances @ (shapes * scipy.special.gammaincc(shapes + 1, x) - x * scipy.special.gammaincc(shapes, x))

    return from_stop_loss(lambda x: chances @ scipy.special.gammaincc(shapes, x), stop_loss, level)


def gammas_with_zeros(rng, level):
    """Independent gammas add, also in a tree and with atoms at zero."""
    dim = int(rng.integers(2, 6))
    shapes, zeros = rng.choice([0.3, 1, 2.5, 40], dim), rng.choice([0, 0.2, 0.8], dim)
    margins = [ga.ZeroInflated(st.gamma(shape), zero) for shape, zero in zip(shapes, zeros, strict=True)]
    while len(margins) > 2 and rng.random() < 0.6:
        margins = [*margins[2:], ga.Portfolio(ga.Independence(), margins[:2])]
    present = np.array(list(product((0, 1), repeat=dim)))
    chances = np.where(present, 1 - zeros, zeros).prod(axis=1)
    return ga.Portfolio(ga.Independence(len(margins)), margins), *gamma_mixture(chances, present @ shapes, level)


def normal_tree(rng, level):
    def branch(depth):
        if not depth:
            sigma = 10.0 ** rng.choice([-3, 0, 0, 0, 3])
            return disguised(st.norm(sigma, sigma)), sigma, sigma
        (first, m1, s1), (second, m2, s2) = branch(depth - 1), branch(int(rng.integers(depth)))
        rho, exposure = rng.choice([-0.9, 0.3, 0.99]), rng.choice([1, -0.5])
        sigma = np.sqrt(s1**2 + 2 * rho * exposure * s1 * s2 + (exposure * s2) ** 2)
        return ga.Portfolio(ga.Gaussian(rho), [first, second], [1, exposure]), m1 + exposure * m2, sigma

    model, mean, sigma = branch(int(rng.integers(2, 4)))
    z = st.norm.ppf(level)
    return model, mean + sigma * z, mean + sigma * st.norm.pdf(z) / (1 - level)


def perfect_dependence(rng, level):
    shape, falling = rng.choice([0.5, 1.5, 3.0]), rng.random() < 0.6
    lomax = st.lomax(shape)

    def area(q):
        return (q ** (1 - 1 / shape) / (1 - 1 / shape) - q) if shape > 1 else np.inf

    if falling:
        low, high = (1 - level) / 2, (1 + level) / 2
        es = 2 * (area(low) + area(1.0) - area(high)) / (1 - level) if shape > 1 else np.inf
        return ga.Portfolio(ga.Countermonotone(), [lomax] * 2), lomax.isf(low) + lomax.isf(high), es
    exposures = 10.0 ** rng.choice([-3, 0, 3], 3)
    model = ga.Portfolio(ga.Comonotone(3), [lomax] * 3, exposures)
    return model, exposures.sum() * lomax.ppf(level), exposures.sum() * area(1 - level) / (1 - level)


def exact_grid(rng, level):
    """The exact engine, against the numerical ones on margins that it does not recognise."""
    dim, n = int(rng.integers(2, 5)), int(rng.integers(2, 5))
    counts = np.zeros((n,) * dim, dtype=int)
    for _ in range(2):
        counts[tuple(rng.permutation(n) for _ in range(dim))] += rng.integers(1, 5)
    grid, exposures = ga.GridCopula.from_counts(counts), rng.choice([1, 1, -2, 0.001, 7], dim)
    coin = ga.Discrete([0, 0.3, 2], [0.6, 0.3, 0.1]) if rng.random() < 0.5 else None
    exact = ga.aggregate(ga.Portfolio(grid, [coin or ga.Uniform()] + [ga.Uniform()] * (dim - 1), exposures))
    model = ga.Portfolio(grid, [coin or st.beta(1, 1)] + [st.beta(1, 1)] * (dim - 1), exposures)
    return model, float(exact.value_at_risk(level)), float(exact.expected_shortfall(level))


def count_and_severity(rng, level):
    """A count and an exponential under a continuous copula: a finite sum of the copula's cdf."""
    copula = rng.choice([ga.Frank(-30), ga.Gumbel(8), ga.Clayton(-0.6), ga.MarshallOlkin(0.4, 0.7), ga.Joe(2).flip(0)])
    scale, k = 10.0 ** rng.choice([-6, 0, 1]), np.arange(7)
    edges = np.r_[0, st.binom(6, 0.3).cdf(k)]

    def sf(x):
        v = -np.expm1(-np.maximum(x - k, 0) / scale)
        return (copula.sf(np.c_[edges[:-1], v]) - copula.sf(np.c_[edges[1:], v])).sum()

    def stop_loss(x):
        cuts = np.unique(np.maximum(x, np.add.outer(k, scale * np.array([0, 0.1, 0.5, 1, 2, 4, 9, 40]))))
        return scipy.integrate.quad(sf, x, cuts[-1], points=cuts, epsabs=1e-13 * (1 - level), epsrel=1e-10, limit=900)[
            0
        ]

    return ga.Portfolio(copula, [st.binom(6, 0.3), ga.Exponential(1 / scale)]), *from_stop_loss(sf, stop_loss, level)


def counts(rng, level):
    means = rng.choice([0.1, 3, 200], int(rng.integers(2, 9)))
    total, k = st.poisson(means.sum()), np.arange(4000)
    var = total.ppf(level)
    model = ga.Portfolio(
        ga.Independence(len(means)), [st.poisson(mean) for mean in means], [Fraction(1, 10)] * len(means)
    )
    return model, var / 10, (var + np.maximum(k - var, 0) @ total.pmf(k) / (1 - level)) / 10


KINDS = [
    elliptical,
    student,
    one_factor,
    multivariate_pareto,
    gammas_with_zeros,
    normal_tree,
    perfect_dependence,
    exact_grid,
    count_and_severity,
    counts,
]


def check(seed, method, rtol):
    """For VaR and ES: the figure, the truth, and whether the interval holds it, to the truth's own 11 digits."""
    rng = np.random.default_rng(seed)
    level = float(rng.choice(LEVELS))
    with warnings.catch_warnings(action="ignore"):
        model, *truths = KINDS[seed % len(KINDS)](rng, level)
    with warnings.catch_warnings(action="ignore", category=ga.GridaggWarning):
        law = ga.aggregate(model, method, rtol)
        figures = law.value_at_risk(level), law.expected_shortfall(level)
    return [
        (
            figure,
            truth,
            figure == truth or figure.lower - 1e-11 * abs(truth) <= truth <= figure.upper + 1e-11 * abs(truth),
        )
        for figure, truth in zip(figures, truths, strict=True)
    ]


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or [300]))
    for method, rtol in (("auto", 1e-6), ("bracket", 1e-2)):
        held = met = 0
        for seed in seeds:
            start, found = time.perf_counter(), check(seed, method, rtol)
            holds = all(holds for *_, holds in found)
            meets = all(figure.error <= rtol * abs(figure) for figure, *_ in found)
            held, met, seconds = held + holds, met + meets, time.perf_counter() - start
            if not holds or not meets or seconds > 10:
                print(method, seed, KINDS[seed % len(KINDS)].__name__, f"{seconds:.1f} s", found, flush=True)
        print(f"{method}: {held} of {len(seeds)} models held the truth; {met} met rtol = {rtol}")
