"""Simulation engines in plain numpy, right and faulty. ``python -m tests.simulation.engines`` measures the rates."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import scipy.stats as st

import gridagg as ga
from tests.cases import WINDSTORM, lognormal

GUMBEL = ga.Portfolio(ga.Gumbel(2), [lognormal(), lognormal(2, 2)])
GRID = ga.Portfolio(ga.GridCopula.from_counts(WINDSTORM), [ga.Uniform(), ga.Exponential(1)])
PLAIN_GRID = ga.Portfolio(GRID.copula)
ZEROS = ga.Portfolio(ga.Clayton(2), [ga.ZeroInflated(ga.Lomax(0.9), 0.6), st.poisson(0.7)], [1, 0.1])
TREE = ga.Portfolio(ga.Frank(4, 3), {"a": ga.Exponential(1), "b": GUMBEL, "c": st.norm()}, [1, 2, -1])
HEDGE = ga.Portfolio(ga.Gaussian(0.995), [lognormal(1, 0.25)] * 2, [1, -1])


def losses(model, uniforms):
    return np.column_stack(
        [float(e) * m.ppf(u) for m, e, u in zip(model.margins, model.exposures, uniforms.T, strict=True)]
    )


def right(model, size, rng):
    return losses(model, model.copula.sample(size, rng))


def reordered(model, size, rng, is_stratified=False):
    """As Iman and Conover do: samples of the margins, put in the rank order of a sample of the copula."""
    levels = rng.random((size, model.dim))
    levels = (np.arange(size)[:, None] + levels) / size if is_stratified else np.sort(levels, axis=0)
    ranks = model.copula.sample(size, rng).argsort(axis=0).argsort(axis=0)
    return losses(model, np.take_along_axis(levels, ranks, axis=0))


def right_tree(size, rng):
    """Independent rows: the subtotal's own uniform is drawn first, and then a composition that has it."""
    inner = right(GUMBEL, size, rng)
    middle = ga.aggregate(GUMBEL).cdf(inner.sum(axis=1))
    pool = TREE.copula.sample(200 * size, rng)
    pool = pool[np.argsort(pool[:, 1])]
    outer = pool[np.searchsorted(pool[:, 1], middle).clip(max=len(pool) - 1)]
    return np.c_[-np.log1p(-outer[:, 0]), 2 * inner, -st.norm.ppf(outer[:, 2])]


def in_cells(weights, size, rng, within):
    cells = rng.choice(weights.size, size, p=weights.astype(float).ravel())
    return (np.column_stack(np.unravel_index(cells, weights.shape)) + within) / len(weights)


def capped(size, rng):
    totals = right(GUMBEL, size, rng).sum(axis=1)
    return np.minimum(totals, np.quantile(totals, 0.998))


def one_seed_for_cells_and_places(size, rng):
    seed = rng.integers(2**32)
    within = np.c_[np.random.default_rng(seed).random(size), rng.random(size)]
    return losses(PLAIN_GRID, in_cells(GRID.copula.weights, size, np.random.default_rng(seed), within))


FAULTS = {
    "Gaussian in place of Gumbel": (
        GUMBEL,
        lambda size, rng: losses(GUMBEL, ga.Gaussian.from_tau(0.5).sample(size, rng)),
    ),
    "survival copula": (GUMBEL, lambda size, rng: losses(GUMBEL, 1 - GUMBEL.copula.sample(size, rng))),
    "transposed grid": (GRID, lambda size, rng: losses(GRID, GRID.copula.sample(size, rng)[:, ::-1])),
    "cell midpoints": (PLAIN_GRID, lambda size, rng: in_cells(GRID.copula.weights, size, rng, 0.5)),
    "totals capped at 0.998": (GUMBEL, capped),
    "one seed for both places in a cell": (
        PLAIN_GRID,
        lambda size, rng: in_cells(GRID.copula.weights, size, rng, rng.random((size, 1))),
    ),
    "one seed for the cell and a place in it": (PLAIN_GRID, one_seed_for_cells_and_places),
    "one seed for two halves of the run": (GUMBEL, lambda size, rng: np.tile(right(GUMBEL, size // 2, rng), (2, 1))),
}


def failure_rate(model, engine, size, seeds, totals_only, significance=0.01, **options):
    samples = (engine(size, np.random.default_rng(seed)) for seed in seeds)
    reduced = (sample.sum(axis=1) if totals_only and sample.ndim > 1 else sample for sample in samples)
    return np.mean([not ga.validate(model, sample, significance, **options).passed for sample in reduced])


LIGHT_TAILED = {
    "windstorm grid": PLAIN_GRID,
    "Gumbel(3), three exponentials": ga.Portfolio(ga.Gumbel(3, 3), [ga.Exponential(1)] * 3),
    "a hedge of two branches": ga.Portfolio(ga.Gaussian(0.9), [ga.Portfolio(ga.Independence())] * 2, [1, -1]),
    "a tree": ga.Portfolio(ga.Clayton(2), [st.gamma(2), ga.Portfolio(ga.Gumbel(2), [st.norm(), ga.Exponential(1)])]),
}


def coverage(model, size, level, seeds):
    """The shares of seeds whose intervals hold the true VaR, and the true ES."""
    law, held = ga.aggregate(model), []
    truths = float(law.value_at_risk(level)), float(law.expected_shortfall(level))
    for seed in seeds:
        total = ga.simulate(model, size, seed).total
        figures = total.value_at_risk(level), total.expected_shortfall(level)
        held.append([figure.lower <= truth <= figure.upper for figure, truth in zip(figures, truths, strict=True)])
    return np.mean(held, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("error")
    for name, model in LIGHT_TAILED.items():
        print(
            f"Coverage of VaR and ES at 0.99, 20,000 draws, 600 seeds, {name}:",
            coverage(model, 20_000, 0.99, range(600)),
            flush=True,
        )
    for name, model in (("Gumbel", GUMBEL), ("grid", GRID), ("atoms and an infinite mean", ZEROS)):
        rates = [
            failure_rate(model, lambda size, rng, m=model: right(m, size, rng), 20_000, range(600), only)
            for only in (True, False)
        ]
        print(f"False alarms on totals and on scenarios, 20,000 draws, 600 seeds, {name}:", *rates, flush=True)
    for is_stratified, sampling in product((False, True), ("independent", "reordered")):
        engine = partial(reordered, HEDGE, is_stratified=is_stratified)
        rates = [failure_rate(HEDGE, engine, 20_000, range(600), only, sampling=sampling) for only in (True, False)]
        print(f"The same for a reordered hedge, stratified: {is_stratified}, taken as {sampling}:", *rates, flush=True)
    for name, (model, engine) in FAULTS.items():
        rates = [failure_rate(model, engine, 100_000, range(100), only) for only in (True, False)]
        print(f"Caught from totals and from scenarios, 100,000 draws, 100 seeds, {name}:", *rates, flush=True)
