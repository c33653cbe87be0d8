"""The kinds of model. Each draws a `Case` from a generator."""

from dataclasses import replace

import gridagg as ga
from tests.aggregation.sweep.answer import Scaled
from tests.aggregation.sweep.case import pick
from tests.aggregation.sweep.kinds import continuous, discrete, grids, independent, lines


def money_sized(rng):
    """Another kind, in units of a currency."""
    case, unit = pick(rng, *_SCALABLE)(rng), pick(rng, 10**6, 25 * 10**7, 10**10)
    model = ga.Portfolio(case.model.copula, case.model.margins, [unit * e for e in case.model.exposures])
    return replace(case, model=model, answer=Scaled(case.answer, unit))


_SCALABLE = [
    continuous.elliptical,
    continuous.lognormal_pair,
    continuous.layers_under_a_frailty,
    independent.gammas_with_zeros,
    independent.counts,
    independent.singular_densities,
    discrete.count_and_severity,
    discrete.defaults,
    grids.disguised_grid,
]
QUICK = [
    *_SCALABLE,
    money_sized,
    continuous.student,
    continuous.one_factor,
    continuous.multivariate_pareto,
    continuous.normal_tree,
    continuous.perfect_dependence,
    continuous.normal_mixture,
    continuous.two_shocked_lifetimes,
    independent.decimal_exposures,
    independent.levels_on_atoms,
    independent.samples,
    independent.tree_with_atoms,
    independent.reused_total,
    independent.wrapped_total,
    discrete.mixture_with_atoms,
    discrete.perfect_dependence_with_atoms,
    discrete.outcomes_under_a_copula,
    discrete.samples_under_a_copula,
    discrete.count_and_branch,
    discrete.defaults_and_severity,
    grids.exact_grid,
    grids.float_grid,
]
SLOW = [discrete.nested_with_severity, continuous.three_shocked_lifetimes]
KINDS = QUICK + SLOW
LINES = [lines.compound, lines.discrete_claims, lines.layer, lines.compound, lines.capped_claims, lines.lines_together]
FIRST_LINE = 10_000


def kind_of(seed):
    """The first seeds take each kind once. After that the slow kinds come a third as often as the others.

    Compound and reinsured lines have seeds of their own.
    """
    if seed >= FIRST_LINE:
        return LINES[seed % len(LINES)]
    rota = KINDS + 2 * QUICK
    return rota[seed % len(rota)]
