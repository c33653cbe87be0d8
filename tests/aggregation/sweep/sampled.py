"""The coverage of sampled totals and their shares: python -m tests.aggregation.sweep.sampled [START] [STOP]

Each kind gives a model that only Sobol points serve, a law for its total that is known otherwise, and its shares if
they are known. Most seeds get a tenth of the usual work, at which the spread between scrambles is least reliable.
"""

import math
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
import scipy.linalg
import scipy.stats as st
import sympy

import gridagg as ga
from gridagg.aggregation import goal
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.measures.allocation.shares import allocate
from tests.aggregation.sweep.case import disguised, pick, picks

P = ga.Portfolio
LEVELS = [0.0137, 0.4137, 0.9071, 0.99137, 0.99531, 0.99531, 0.999893, 0.9999987]
FULL_WORK_EVERY = 11


def random_matrix(rng, dim):
    loadings = rng.normal(pick(rng, 0, 0.5, 1.5), 1, (dim, pick(rng, 2, 3, dim, 2 * dim)))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings @ loadings.T


def rough_margins(rng, count):
    options = [
        st.lognorm(0.3, scale=10),
        st.lognorm(1.2),
        st.gamma(0.7),
        st.norm(2, 1.5),
        st.weibull_min(0.8),
        ga.Lomax(1.4),
        ga.Lomax(2.5, 3),
        ga.Uniform(0, 6),
    ]
    with_atoms = [ga.ZeroInflated(st.lognorm(1), 0.7), st.poisson(1.5), ga.Discrete([0, 4], [0.97, 0.03])]
    return picks(rng, count - 1, *options, *with_atoms * int(rng.integers(2))) + picks(rng, 1, *options)


def in_proportion(shares):
    return lambda figure: np.array(shares) / sum(shares) * figure


def elliptical_margins(rng):
    """With any matrix, singular ones too, and with hedges."""
    dim, df = pick(rng, 4, 7, 15, 50), pick(rng, None, None, 1.7, 3, 8)
    matrix, means, scales = random_matrix(rng, dim), rng.normal(3, 3, dim), rng.lognormal(0, 1, dim)
    exposures = rng.choice([1, 1, 2.5, -1], dim)
    shape = st.norm if df is None else lambda *place: st.t(df, *place)
    margins = [disguised(shape(mean, scale)) for mean, scale in zip(means, scales, strict=True)]
    covariances, centre = scales * exposures * (matrix @ (scales * exposures)), means @ exposures
    model = P(ga.Gaussian(matrix) if df is None else ga.StudentT(matrix, df), margins, exposures)
    slopes = covariances / covariances.sum()
    return model, as_law(shape(centre, covariances.sum() ** 0.5)), lambda x: means * exposures + slopes * (x - centre)


def comonotone_blocks(rng):
    """Independent gammas of one scale, or counts, each split into equal parts."""
    sizes, is_count = picks(rng, pick(rng, 3, 5, 12), 1, 2, 4), bool(rng.integers(2))
    sizes[:2], shapes = [2, 4], picks(rng, len(sizes), 0.3, 1, 2.5, 20)
    law, ends = st.poisson if is_count else st.gamma, np.cumsum(sizes)
    shocks = {tuple(range(end - size, end)): 1 for end, size in zip(ends.tolist(), sizes, strict=True)}
    blocks = scipy.linalg.block_diag(*(np.ones((size, size)) for size in sizes))
    copula = pick(rng, ga.Gaussian(blocks), ga.Gaussian(blocks), ga.MarshallOlkin.from_shocks(shocks))
    shapes, exposures = np.repeat(shapes, sizes), 1 / np.repeat(sizes, sizes)
    total = as_law(law(float(shapes @ exposures)))
    return P(copula, [law(shape) for shape in shapes], exposures), total, in_proportion(shapes * exposures)


def independent_blocks(rng):
    """A block matrix, or groups nested in independence, are a tree of pairs."""
    count, is_nested = pick(rng, 2, 2, 3), not rng.integers(3)
    margins = rough_margins(rng, 2 * count)
    if is_nested:
        pairs = [ga.Gumbel(theta) for theta in picks(rng, count, 1.2, 2, 6)]
        copula = ga.NestedArchimedean(ga.Gumbel(1), pairs)
    else:
        pairs = [ga.Gaussian(rho) for rho in picks(rng, count, -0.8, -0.3, 0.4, 0.95)]
        copula = ga.Gaussian(scipy.linalg.block_diag(*(pair.matrix for pair in pairs)))
    tree = P(ga.Independence(count), [P(pair, margins[2 * k : 2 * k + 2]) for k, pair in enumerate(pairs)])
    return P(copula, margins), ga.aggregate(tree, rtol=1e-7), None


def hidden_factor(rng):
    """A copula with one factor, written so that the factor is not seen."""
    dim, theta, t = pick(rng, 4, 5, 8), pick(rng, 1, 2), sympy.Symbol("t")
    loadings = rng.choice([0.3, 0.6, 0.8], dim)
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    nudged = (
        matrix + 1e-11 * (np.eye(dim, k=1) + np.eye(dim, k=-1)) * (np.arange(dim) < 2) * (np.arange(dim) < 2)[:, None]
    )
    hidden, plain = pick(
        rng,
        (ga.Gaussian(nudged), ga.Gaussian(matrix)),
        (ga.Gaussian(nudged), ga.Gaussian(matrix)),
        (ga.Archimedean(t**-theta - 1, dim), ga.Clayton(theta, dim)),
        (ga.NestedArchimedean(ga.Gumbel(1.5), [ga.Gumbel(1.5, dim - 1), None]), ga.Gumbel(1.5, dim)),
    )
    margins = [
        disguised(law) if hasattr(law, "dist") and law.dist.name == "norm" else law for law in rough_margins(rng, 2)
    ]
    margins = [margins[k % 2] for k in range(dim)] if rng.integers(2) else [margins[1]] * dim
    shares = in_proportion([1] * dim) if margins[0] is margins[1] and not isinstance(plain, ga.Gaussian) else None
    return P(hidden, margins), ga.aggregate(P(plain, margins), rtol=1e-6), shares


def sampled_branch(rng):
    """Comonotone blocks of gammas or counts, and beside them an independent risk of the same kind."""
    branch, own, shares = comonotone_blocks(rng)
    law, shape = st.poisson if own._is_discrete else st.gamma, pick(rng, 0.5, 3)
    total = as_law(law(float(own.mean()) + shape))
    return P(ga.Independence(), [branch, law(shape)]), total, in_proportion([*shares(float(own.mean())), shape])


KINDS = [elliptical_margins, comonotone_blocks, independent_blocks, hidden_factor, sampled_branch]


def figures(rng, model, truth, shares):
    """Each as its kind, its value and error, and the truth's."""
    law, level = ga.aggregate(model), pick(rng, *LEVELS)
    assert law._is_sampled
    for name, measure in (("VaR", "value_at_risk"), ("ES", "expected_shortfall")):
        found, true = getattr(law, measure)(level), getattr(truth, measure)(level)
        middle, width = (found.upper + found.lower) / 2, (found.upper - found.lower) / 2
        yield name, (middle, width) if math.isfinite(width) else found._pair(), true._pair()
        if shares and math.isfinite(true) and rng.integers(2):
            for share, right in zip(
                allocate(model, law, level, name.lower()).values(), shares(float(true)), strict=True
            ):
                yield f"Share of {name}", share._pair(), (right, true.error + 1e-11 * abs(right))
    x = np.array([float(truth.value_at_risk(pick(rng, *LEVELS)))])
    (p, error), (true, doubt) = law._measured_tails(x), truth._measured_tails(x)
    side = int(true.below[0] > 0.5)
    yield "cdf", (p.pair()[side][0], error[0]), (true.pair()[side][0], doubt[0])
    if not truth._is_discrete and not truth._atoms().mass(x)[0] and not rng.integers(3):
        yield "pdf", *([part[0] for part in own._measured_density(x)] for own in (law, truth))


def check(seed):
    """The counts of figures and of misses by kind, and a line for each miss."""
    rng, kind, counts, lines = np.random.default_rng(seed), KINDS[seed % len(KINDS)], Counter(), []
    budget, start = goal.USUAL_BUDGET / (10 if seed % FULL_WORK_EVERY else 1), time.perf_counter()
    with patch.object(goal, "USUAL_BUDGET", budget), warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", ga.GridaggWarning)
        for name, (value, error), (true, doubt) in figures(rng, *kind(rng)):
            counts[name, "figures"] += 1
            if not (value == true or abs(value - true) <= error + doubt + 1e-15 * abs(true)):
                counts[name, "misses"] += 1
                lines.append(f"{seed} {kind.__name__}: {name} is {value:.10g} +/- {error:.2g}, not {true:.10g}")
    return counts, lines + [f"{seed} {kind.__name__}: slow: {t:.0f} s" for t in [time.perf_counter() - start] if t > 20]


def guarded(seed):
    try:
        return check(seed)
    except Exception as error:
        return Counter({("Crash", "misses"): 1}), [f"{seed} {KINDS[seed % len(KINDS)].__name__}: {error!r}"]


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    totals = Counter()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for counts, lines in pool.map(guarded, range(*map(int, sys.argv[1:] or [500]))):
            totals += counts
            print(*lines, sep="\n", end="\n" * bool(lines), flush=True)
    for name in dict.fromkeys(name for name, _ in totals):
        print(f"{name}: {totals[name, 'misses']} misses in {totals[name, 'figures']}")
