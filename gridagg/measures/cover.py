"""The expected loss of Lindskog's multi-line cover, without simulation.

The cover pays a risk's whole loss X if that is above its retention k and enough of the others pass theirs. With h(x)
the chance of X > x together with that event, its mean is k h(k) plus the integral of h from k on.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations

import numpy as np

from gridagg.copulas.base import Copula
from gridagg.copulas.factor_laws import FACTOR_TAIL
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import as_floats
from gridagg.copulas.grid.weights.slices import float_edges
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import ByRisk, Number
from gridagg.laws.accuracy import DEFAULT_RTOL, ROUND_OFF, Precision, weakest
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.laws.vouching import vouch_for_figure
from gridagg.measures.exceedances import at_least_of, levels_at, require_few_risks, weighted_laws
from gridagg.measures.risks import weighted_copula
from gridagg.models.portfolio import Model, as_portfolio, read_cover
from gridagg.numerics.arrays import FloatArray, IntArray, quietly
from gridagg.numerics.expectation import Goal
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import integrate

_RTOL = 1e-9
_TABLES = Precision(_RTOL, 1e-25)
_LADDER = np.r_[-36:-8:7, -8:12:2, 12:70:4]
"""The logits at which the integral is cut into panels. Past the last, a risk's own stop-loss takes over."""
_MOST_BREAKS = 20_000
Joint = Callable[[Probability], FloatArray]
"""From levels of one risk, the chance that it passes each while the cover pays, and the error of that."""


def cover_loss(model: Model, retentions: Number | ByRisk, at_least: int | None = None) -> Estimate:
    """The mean payment of a cover that pays, in full, the losses above their retentions, if enough of them are.

    Parameters
    ----------
    model : Portfolio, Copula or StepDensity
        The risks are its margins, each times its exposure. A branch of a tree counts as one risk.
    retentions : number, list, or dict by name
        One for all risks, or one for each.
    at_least : int, optional
        How many risks must pass their retentions. By default, all.

    Returns
    -------
    Estimate
        The cover's pure premium.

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
    >>> round(ga.cover_loss(ga.Independence(), 0.5), 9)
    0.375
    """
    portfolio = as_portfolio(model)
    portfolio._require_numbers()
    limits, count = read_cover(portfolio.names, retentions, at_least)
    laws = [law._as_margin(_TABLES) for law in weighted_laws(portfolio)]
    copula = weighted_copula(portfolio)
    value, error = np.sum([_paid_for(copula, laws, limits, count, axis) for axis in range(copula.dim)], axis=0)
    kind = weakest(["estimate", *(law._accuracy.kind for law in laws)])
    return vouch_for_figure("The cover's loss", Estimate._around(value, error, kind), DEFAULT_RTOL)


@quietly
def _paid_for(copula: Copula, laws: Sequence[Law], limits: FloatArray, count: int, axis: int) -> tuple[float, float]:
    law = laws[axis]
    p, doubts = levels_at(laws, limits)
    start = max(float(limits[axis]), float(law.support()[0]))
    others = sum(float(doubt) for k, doubt in enumerate(doubts) if k != axis)
    if not p.above[0, axis] or (np.delete(p.above[0], axis) > 0).sum() < count - 1:
        return 0.0, 0.0
    if not math.isfinite(start) or law._tail_indices[1] <= 1:
        if math.isfinite(start) and (count == 1 or copula._rises_together):
            return math.inf, 0.0
        raise NoMethodError(
            "This cover's mean depends on a far tail that cannot be followed. Cap the risks, or give finite retentions."
        )
    parts = [(float(share), _joint(part, p, count - 1, axis)) for share, part in copula._components()]

    def chances(u: Probability) -> FloatArray:
        found, error = reduce(np.add, (share * joint(u) for share, joint in parts))
        # However rough the chance, it lies between 0 and the risk's own.
        return np.array([found.clip(0, u.above), np.minimum(error + others, u.above) + law._accuracy.error(u)])

    def integrand(_: IntArray, x: FloatArray) -> FloatArray:
        return chances(law._tails(x.ravel())).reshape(2, *x.shape)

    # Under a singular copula the chance bends where this risk's level meets another's.
    bends = Probability.of(np.r_[copula._kinks(axis), p.below[0], p.above[0]])
    marks = np.r_[law._quantiles(Probability.from_logit(_LADDER)), law._quantiles(bends), law._breaks()[:_MOST_BREAKS]]
    marks = np.maximum(np.r_[start, marks[np.isfinite(marks)]], start)
    level, end = p[:, axis], law._tails(marks.max(keepdims=True))
    (at_start,), (start_error,) = chances(level)
    atol = np.array([[_RTOL * at_start * law._spread], [np.inf]])
    (area, noise), (error, _) = (np.resize(part, 2) for part in integrate(integrand, marks[None], _RTOL, atol))
    beyond, beyond_error = law._excess(float(marks.max()))
    share = float(chances(end)[0, 0] / end.above[0]) if end.above[0] else 0.0
    value = start * at_start + area + share * beyond
    return value, abs(start) * start_error + error + noise + max(share, 1 - share) * beyond + beyond_error


def _joint(copula: Copula, p: Probability, needed: int, axis: int) -> Joint:
    others = [k for k in range(copula.dim) if k != axis]
    if copula._is_independence or not needed:
        chance = float(at_least_of([p.above[:, k] for k in others], needed)[0]) if needed else 1.0
        return lambda u: np.outer([1, ROUND_OFF * copula.dim], chance * u.above)
    if isinstance(copula, GridCopula):
        return _in_grid(copula, p, needed, axis)
    if copula.dim > 2 and (model := copula._factor_model()):
        sides = [model.given(k, p[:, k], upper=True) for k in others]

        def given_factors(u: Probability) -> FloatArray:
            own = model.given(axis, u, upper=True)
            value, error = model.expect(
                lambda at: own(at) * at_least_of([side(at) for side in sides], needed), Goal(_RTOL)
            )
            return np.array([value, error + FACTOR_TAIL])

        return given_factors
    require_few_risks(copula)
    patterns = [
        tuple(sorted((*rest, axis))) for size in range(needed, copula.dim) for rest in combinations(others, size)
    ]

    def by_orthants(u: Probability) -> FloatArray:
        points = Probability.columns([u if k == axis else p[:, k] for k in range(copula.dim)])
        value = sum(copula._chance(points, upper) for upper in patterns)
        return np.array([value, np.full(len(u.below), len(patterns) * copula._cdf_error)])

    return by_orthants


def _in_grid(grid: GridCopula, p: Probability, needed: int, axis: int) -> Joint:
    """Within each slice of the axis, the others pass their retentions whatever this risk's level."""
    edges = list(map(float_edges, grid._cell_edges))
    shares = [
        np.clip((above - (1 - row[1:])) / np.diff(row), 0, 1) for row, above in zip(edges, p.above[0], strict=True)
    ]
    indices, weights = grid._cells.listed()
    passing = at_least_of([shares[k][indices[:, k]] for k in range(grid.dim) if k != axis], needed)
    by_slice = np.bincount(indices[:, axis], as_floats(weights) * passing, len(shares[axis]))
    tails, totals = 1 - edges[axis][::-1], np.r_[0, np.cumsum(by_slice[::-1])]

    def joint(u: Probability) -> FloatArray:
        return np.array(
            [np.interp(u.above, tails, totals), (ROUND_OFF * grid.dim + grid._cells.error * len(tails)) * u.above]
        )

    return joint
