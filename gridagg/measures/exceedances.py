"""Lindskog's cover: the chance that several risks pass their retentions together."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from gridagg.aggregation.goal import USUAL_BUDGET
from gridagg.aggregation.sampled.engine import Sampled
from gridagg.copulas.base import Copula
from gridagg.copulas.factor_laws import FACTOR_TAIL
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import ByRisk, Number
from gridagg.laws.accuracy import DEFAULT_RTOL, EXACT, ROUND_OFF, Precision, weakest
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.laws.finite import FiniteLaw
from gridagg.measures.risks import weighted_copula, weighted_law
from gridagg.models.portfolio import Model, Portfolio, as_portfolio, read_cover
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.expectation import Goal
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

_RTOL = 1e-10
_PRECISE_ERROR = 1e-12
"""Of an orthant that is integrated by the longer of the two rules."""
MAX_LISTED_RISKS = 8


@quietly
def exceedance_probability(portfolio: Model, retentions: Number | ByRisk, at_least: int | None = None) -> Estimate:
    """The chance that enough risks exceed their retentions.

    Parameters
    ----------
    portfolio : Portfolio, Copula or StepDensity
        The risks are its margins, each times its exposure. A branch of a tree counts as one risk.
    retentions : number, list, or dict by name
        One for all risks, or one for each.
    at_least : int, optional
        How many risks must pass their retentions. By default, all.

    Returns
    -------
    Estimate
        The probability.

    Raises
    ------
    InputError
        If the retentions or `at_least` do not fit the risks, or the model holds a symbol.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.exceedance_probability(ga.Independence(3), 0.9, at_least=2), 9)
    0.028
    """
    model = as_portfolio(portfolio)
    model._require_numbers()
    limits, count = read_cover(model.names, retentions, at_least)
    p, doubt = levels_at(weighted_laws(model), limits)
    copula = weighted_copula(model)

    def chance(p: Probability) -> FloatArray:
        return np.sum(
            [float(share) * np.array(chance_of(part, p, count)) for share, part in copula._components()], axis=0
        )

    value, error = chance(p)
    value = min(max(value, 0), 1)
    # Moving one retention's level moves the chance by no more than itself. Where that is too rough, the ends are tried.
    inherited = doubt.sum()
    if inherited > _RTOL * value:
        ends = np.array([chance(p.moved(side * doubt)) for side in (-1, 1)])
        inherited = min(inherited, (np.abs(ends[:, 0] - value) + ends[:, 1]).max())
    kind = weakest(["estimate", *(law._grade for law, _ in model.leaves().values())])
    return Estimate._around(value, error + inherited + ROUND_OFF * copula.dim * value, kind)


def weighted_laws(portfolio: Portfolio) -> list[Law]:
    pairs = zip(portfolio.margins, portfolio.exposures, strict=True)
    return [weighted_law(margin, exposure, _RTOL) for margin, exposure in pairs]


def levels_at(laws: Sequence[Law], limits: FloatArray) -> tuple[Probability, FloatArray]:
    """Each law's cdf at its limit, in one row, and their errors."""
    tails, errors = zip(*(law._measured_tails(np.array([x])) for law, x in zip(laws, limits, strict=True)), strict=True)
    return Probability.columns(tails), np.concatenate(errors)


def require_few_risks(copula: Copula) -> None:
    """Before listing every set of risks that may pass."""
    if copula.dim > MAX_LISTED_RISKS:
        raise NoMethodError(f"Under {copula!r} this is computed for at most {MAX_LISTED_RISKS} risks. Use simulate().")


def chance_of(copula: Copula, p: Probability, count: int) -> tuple[float, float]:
    """That `count` or more risks pass their levels in the one row of `p`, and its error."""
    with suppress(NoMethodError):
        return _chance(copula, p, count)
    flags = [
        FiniteLaw(Atoms.merged(Positions.typed([0.0, 1.0]), np.array(pair)), EXACT)
        for pair in zip(p.below[0], p.above[0], strict=True)
    ]
    found, error = Sampled(copula, flags, USUAL_BUDGET / 2).own_tails(
        np.array([count - 0.5]), Precision(DEFAULT_RTOL, 0)
    )
    return float(found.above[0]), float(error[0])


def _chance(copula: Copula, p: Probability, count: int) -> tuple[float, float]:
    if copula._is_independence:
        return float(at_least_of(list(p.above.T), count)[0]), 0.0
    if (falling := copula._falling_axes()) is not None:
        cuts = np.unique(np.r_[0, p.flipped(falling).below[0], 1])
        u = (cuts[1:] + cuts[:-1])[:, None] / 2
        passed = np.where(np.isin(np.arange(copula.dim), falling), 1 - u, u) > p.below
        return float(np.diff(cuts)[passed.sum(axis=1) >= count].sum()), EPSILON * copula.dim
    if isinstance(copula, CellMixture):
        # The count's generating function at the roots of unity gives its law.
        roots = np.exp(2j * np.pi * np.arange(copula.dim + 1) / (copula.dim + 1))[:, None]
        shares = [copula._given_cells(k, p[:, k], upper=True)[:, 0] for k in range(copula.dim)]
        masses = (
            roots.conj().T ** np.arange(len(roots))[:, None]
            @ copula._cells.contract([1 + share * (roots - 1) for share in shares])
        ).real / len(roots)
        return float(masses[count:].sum()), ROUND_OFF * copula.dim + copula._cells.error
    if model := copula._factor_model():
        sides = [model.given(k, p[:, k], upper=True) for k in range(copula.dim)]
        value, error = model.expect(lambda nodes: at_least_of([side(nodes) for side in sides], count), Goal(_RTOL))
        return float(value[0]), float(error[0]) + FACTOR_TAIL
    require_few_risks(copula)
    subsets = [upper for size in range(count, copula.dim + 1) for upper in combinations(range(copula.dim), size)]
    return sum(float(copula._chance(p, upper)[0]) for upper in subsets), len(subsets) * min(
        copula._cdf_error, _PRECISE_ERROR
    )


def at_least_of(chances: list[FloatArray], count: int) -> FloatArray:
    """The chance that `count` or more independent events happen, by a recursion in which nothing cancels."""
    exactly = np.zeros((count + 1, *chances[0].shape))
    exactly[0] = 1
    for chance in chances:
        moved = exactly[:-1] * chance
        exactly[:-1] *= 1 - chance
        exactly[1:] += moved
    return exactly[-1]
