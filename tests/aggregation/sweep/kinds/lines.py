"""Compound and reinsured lines. Sums of gammas, normals and Levy laws stay in their family, so each is a series."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np
import scipy.stats as st

import gridagg as ga
from tests.aggregation.sweep.answer import Answer, Blend, Finite, Scaled, integral, merged, typed
from tests.aggregation.sweep.case import Case, pick
from tests.aggregation.sweep.families import GammaRatios, Gammas, Levys, Normals

MEANS = (0.001, 0.05, 0.7, 3, 12, 90, 1500, 100_000)


def count(rng, means=MEANS):
    """A frequency, and the chances of 0, 1, 2 and so on."""
    mean = pick(rng, *means)
    size = pick(rng, 0.6, 4, 50) if mean < 100 else mean / pick(rng, 2, 20)
    trials = math.ceil(mean * pick(rng, 1, 1.25, 10))
    options = [
        st.poisson(mean),
        st.poisson(mean),
        st.nbinom(size, size / (size + mean)),
        st.binom(trials, mean / trials),
    ]
    law = pick(rng, *options, st.betabinom(math.ceil(min(mean, 2000) * 2), 2, 3), st.poisson(min(mean, 2000), loc=1))
    masses = law.pmf(np.arange(int(law.mean() + 40 * law.std() + 400)))
    return law, masses / math.fsum(masses)


def series(masses, family, ends):
    """`family` makes the totals of so many claims, with their chances."""
    n = np.flatnonzero(masses[1:] > 1e-60) + 1
    answer = Blend((masses[0] * (masses[0] > 1e-60), Finite({Fraction(0): 1})), (1, family(n, masses[n])))
    answer.support = ends
    return answer


def compound(rng, means=MEANS):
    (frequency, masses), shape, scale = count(rng, means), pick(rng, 0.3, 1, 2, 40), pick(rng, 1, 0.02, 5e4)
    gammas = series(masses, lambda n, p: Gammas(n * shape, chances=p, scales=scale), (0, math.inf))
    levys = series(masses, lambda n, p: Levys(chances=p, scales=scale * n**2.0), (0, math.inf))
    normals = series(masses, lambda n, p: Normals(chances=p, shifts=n * shape, scales=n**0.5), (-math.inf, math.inf))
    severity, answer = pick(
        rng,
        *[(ga.Gamma(shape, scale), gammas), (st.gamma(shape, scale=scale), gammas)] * 2,
        (st.levy(scale=scale), levys),
        (st.norm(shape), normals),
    )
    return Case(ga.Compound(frequency, severity), answer, has_tight_support=False)


def discrete_claims(rng):
    """By adding one claim at a time. The unit is a decimal."""
    (frequency, masses), unit = count(rng, MEANS[:6]), typed(pick(rng, 1, 0.1, 2500))
    values = rng.choice(pick(rng, 4, 12, 60), pick(rng, 2, 5, 40)) + pick(rng, 0, 1)
    claim, power, total = np.bincount(values) / len(values), np.ones(1), np.zeros(1)
    for chance in masses[: np.flatnonzero(masses > 1e-40)[-1] + 1]:
        total = np.pad(total, (0, len(power) - len(total))) + chance * power
        power = np.convolve(power, claim)
    answer = Finite({unit * int(k): total[k] for k in np.flatnonzero(total > 1e-45)})
    return Case(
        ga.Compound(frequency, ga.Empirical([float(unit * int(v)) for v in values])), answer, has_tight_support=False
    )


def capped_claims(rng):
    """Exponential claims above a deductible, with a limit. A capped one is an exponential, less a shifted one."""
    mean, limit, deductible = pick(rng, 0.01, 0.4, 2), pick(rng, 1, 2.5, 4), pick(rng, 0, 0.7)
    full, terms = math.exp(-limit), []
    for n, chance in enumerate(st.poisson(mean * math.exp(-deductible)).pmf(np.arange(28))):
        for spread, moved in ((i, j) for i in range(n + 1) for j in range(i + 1)):
            weight = math.comb(n, spread) * math.comb(spread, moved) * (-1) ** moved * full ** (n - spread + moved)
            terms.append(((n - spread + moved, spread), chance * weight))
    terms = merged(terms)
    atoms = Finite({typed(limit) * k: weight for (k, shape), weight in terms.items() if not shape})
    shifts, shapes, chances = np.array([(k * limit, shape, w) for (k, shape), w in terms.items() if shape]).T
    answer = Blend((1, atoms), (1, Gammas(shapes, chances=chances, shifts=shifts)))
    return Case(ga.Compound(st.poisson(mean), ga.Ceded(ga.Exponential(1), limit, deductible)), answer, is_slow=True)


class Mapped(Answer):
    """A law with no atom above 0, less a layer or within it. Means are integrals of the survival function."""

    def __init__(self, inner, limit, attachment, share, is_net):
        self._inner, knots = inner, [Fraction(0), typed(attachment), typed(attachment) + typed(limit)]
        slopes = [1, 1 - typed(share), 1] if is_net else [0, typed(share), 0]
        values = np.cumsum([0, *(slope * (b - a) for slope, (a, b) in zip(slopes, pairwise(knots), strict=False))])
        self._rows = list(
            zip(map(float, knots), [*map(float, knots[1:]), math.inf], values, map(float, slopes), strict=True)
        )
        flats = [(y, inner.sf(a) - (inner.sf(b) if b < math.inf else 0)) for a, b, y, slope in self._rows if not slope]
        self.atoms = merged([(Fraction(0), inner.mass(0.0)), *flats])
        self.support = 0.0, math.inf if is_net else float(values[-1])

    def _source(self, y):
        a, _, start, slope = next((row for row in self._rows[::-1] if float(row[2]) <= y), (y, 0, y, 1))
        return (a + (y - float(start)) / slope if slope else math.inf), slope

    def cdf(self, y):
        return 1.0 if y >= self.support[1] else self._inner.cdf(self._source(y)[0])

    def sf(self, y):
        return 0.0 if y >= self.support[1] else self._inner.sf(self._source(y)[0])

    def pdf(self, y):
        x, slope = self._source(y)
        return self._inner.pdf(x) / slope if slope else 0.0

    def _area(self, weight, start):
        top = self.support[1] if self.support[1] < math.inf else max(self.isf(1e-25), 2 * start)
        marks = [*(float(row[2]) for row in self._rows), *(self.isf(10.0**-k) for k in range(1, 25, 2))]
        ends = np.unique(np.clip([start, top, *marks], start, top))
        return sum(integral(lambda y: weight(y) * self.sf(y), a, b, 1e-300) for a, b in pairwise(ends))

    def stop_loss(self, y):
        return self._area(lambda _: 1, max(y, 0)) + max(-y, 0) if y < self.support[1] else 0.0

    def moment(self, k, centre=0.0):
        return (-centre) ** k + self._area(lambda y: k * (y - centre) ** (k - 1), 0.0)


@np.errstate(all="ignore")
def layer(rng):
    shape, is_net, mean = pick(rng, 0.7, 2), bool(rng.integers(2)), pick(rng, 0.3, 5)
    masses = st.poisson(mean).pmf(np.arange(100))
    light = [
        (ga.Gamma(shape), Gammas(shape)),
        (ga.Portfolio(ga.Independence(3), [ga.Gamma(shape)] * 3), Gammas(3 * shape)),
        (ga.Portfolio(ga.Comonotone(), [ga.Gamma(shape)] * 2), Gammas(shape, scales=2)),
        (
            ga.Compound(st.poisson(mean), ga.Gamma(shape)),
            series(masses, lambda n, p: Gammas(n * shape, chances=p), (0, math.inf)),
        ),
    ]
    heavy = [(ga.Lomax(0.7), GammaRatios(1, 0.7)), (ga.Portfolio(ga.Independence(), [st.levy()] * 2), Levys(scales=4))]
    risk, inner = pick(rng, *light, *heavy * (not is_net))
    terms = pick(rng, 0.3, 2, 7.5), pick(rng, 0, 0.1, 1.7, 4), pick(rng, 1, 1, 0.35)
    return Case((ga.Net if is_net else ga.Ceded)(risk, *terms), Mapped(inner, *terms, is_net))


def lines_together(rng):
    """Independent compound Poisson lines with the same claims are one such line. A quota share scales it."""
    means, shape, kept = (
        [pick(rng, 0.02, 1, 8, 300) for _ in range(pick(rng, 2, 2, 4))],
        pick(rng, 0.5, 3),
        pick(rng, 1, 0.4),
    )
    masses = st.poisson(sum(means)).pmf(np.arange(3000))
    lines = [ga.Compound(st.poisson(mean), ga.Gamma(shape)) for mean in means]
    lines = [ga.Net(line, math.inf, 0, 1 - typed(kept)) if kept < 1 else line for line in lines]
    answer = series(masses, lambda n, p: Gammas(n * shape, chances=p), (0, math.inf))
    return Case(ga.Portfolio(ga.Independence(len(means)), lines), Scaled(answer, typed(kept)))
