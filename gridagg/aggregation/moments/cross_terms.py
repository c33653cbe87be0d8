"""E[(X1 + ... + Xd)**k] less each risk's own k-th moment, by the structure that the copula has."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy
from flint import fmpq

from gridagg.aggregation.moments.conditional import MomentRule, conditional_moments
from gridagg.aggregation.moments.sizes import Summand
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.copulas.factors import FactorModel, Nodes
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.slices import float_edges, in_cells
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.expectation import Goal
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import LOGIT_LIMIT, integrate_unit

_FACTOR_REACH = 80.0
"""The factors' laws reach a mass of 1e-40, and the risks are followed a little less far."""
_MANY_BREAKS = 300
_MOST_PAIRED_RISKS = 6
_MOST_TERMS = 200_000
_MOST_OUTER_BREAKS = 2000
_HERMITE_TERMS, _HERMITE_REACH = 60, 690.0
_FIRST_PANELS, _MOST_PANELS = 48, 1536


class Route(NamedTuple):
    cross_terms: Callable[[Sequence[Summand], int, float], tuple[float, float]]
    """From the risks, the order and an absolute tolerance to their value and its error."""
    reach: float = math.inf
    """The logit out to which it can follow a risk."""


def route_for(copula: Copula, laws: Sequence[Law], k: int) -> Route | None:
    if copula._falling_axes() is not None:
        return Route(partial(_along_one_uniform, copula))
    if isinstance(copula, GridCopula):
        return Route(partial(_given_cells, copula)) if math.comb(k + copula.dim - 1, k) <= _MOST_TERMS else None
    by_pairs = _pair if copula.dim == 2 else _pair_by_pair if k == 2 else None
    is_long = copula.dim > _MOST_PAIRED_RISKS or sum(len(law._breaks()) > _MANY_BREAKS for law in laws) > 1
    if (model := copula._factor_model()) and (is_long or not by_pairs):
        return Route(partial(_given_factors, model), _FACTOR_REACH)
    return Route(partial(by_pairs, copula)) if by_pairs else None


def _along_one_uniform(copula: Copula, parts: Sequence[Summand], k: int, atol: float) -> tuple[float, float]:
    signs = [-1 if axis in (copula._falling_axes() or ()) else 1 for axis in range(copula.dim)]

    def terms(_: IntArray, u: Probability) -> FloatArray:
        losses = np.array(
            [part.losses(u if sign > 0 else u.complement()) for part, sign in zip(parts, signs, strict=True)]
        )
        return losses.sum(axis=0) ** k - (losses**k).sum(axis=0)

    logits = np.unique(np.concatenate([sign * part.logits() for part, sign in zip(parts, signs, strict=True)]))
    (value,), (error,) = integrate_unit(terms, logits[None], 0, atol, max(LOGIT_LIMIT, *(part.reach for part in parts)))
    return value, error


def _pair_by_pair(copula: Copula, parts: Sequence[Summand], k: int, atol: float) -> tuple[float, float]:
    """Under a Gaussian copula, Mehler's series serves every pair for which it converges in time."""
    series = cache(lambda part: _hermite_series(part, atol / copula.dim**2 / 100))

    @cache
    def terms(pair: Copula, first: Summand, second: Summand) -> tuple[float, float]:
        if isinstance(pair, Gaussian):
            (a, rest, error), (b, other_rest, other_error), rho = series(first), series(second), pair.matrix[0, 1]
            missed = abs(rho) ** len(a) * math.sqrt(rest * other_rest) + error * second.size + other_error * first.size
            if 2 * missed <= atol / copula.dim**2:
                return 2 * float(a * b @ rho ** np.arange(len(a))), 2 * missed
        if pair._is_independence:
            return 0.0, 0.0
        route = route_for(pair, [first.law, second.law], k)
        assert route, "every pair has one"
        return route.cross_terms([first, second], k, atol / copula.dim**2)

    found = [terms(copula.margin((i, j)), parts[i], parts[j]) for i, j in combinations(range(copula.dim), 2)]
    return math.fsum(value for value, _ in found), math.fsum(error for _, error in found)


def _hermite_series(part: Summand, atol: float) -> tuple[FloatArray, float, float]:
    """The loss in orthonormal polynomials of its score, the sum of the other coefficients' squares, and their error."""

    def terms(_: IntArray, u: Probability) -> FloatArray:
        z, losses = u.normal_scores(), part.losses(u)
        rows = [np.zeros(z.shape), losses]
        for n in range(1, _HERMITE_TERMS):
            rows.append((z * rows[-1] - math.sqrt(n - 1) * rows[-2]) / math.sqrt(n))
        return np.array([losses**2, *rows[1:]])

    values, errors = (row[:, 0] for row in integrate_unit(terms, part.logits()[None], 0, atol, _HERMITE_REACH))
    error = float(np.linalg.norm(errors[1:]))
    return (
        values[1:],
        max(values[0] - values[1:] @ values[1:], 0) + errors[0] + 2 * error * part.size + ROUND_OFF,
        error,
    )


def _pair(copula: Copula, parts: Sequence[Summand], k: int, atol: float) -> tuple[float, float]:
    """One integral over the first risk's uniform, of the second's moments given that."""
    order = (0, 1) if len(parts[0].law._breaks()) <= len(parts[1].law._breaks()) else (1, 0)
    copula, (outer, inner) = copula.margin(order), (parts[axis] for axis in order)
    powers, reach = np.arange(1, k)[:, None], max(LOGIT_LIMIT, outer.reach, inner.reach)
    weights = np.array([math.comb(k, j) for j in range(1, k)])[:, None]

    def terms(_: IntArray, u: Probability) -> FloatArray:
        flat = Probability(u.below.ravel(), u.above.ravel())
        factors = weights * outer.losses(flat) ** (k - powers)
        allowed = atol / (LOGIT_LIMIT * k) / (np.abs(factors) * flat.nearer + 1e-300)
        moments, errors = conditional_moments(copula, inner, flat, allowed)
        return np.array([(factors * moments).sum(axis=0), (np.abs(factors) * errors).sum(axis=0)]).reshape(
            2, *u.below.shape
        )

    inverses = copula.margin((1, 0))._ridges() if not copula.has_density else []
    crossings = [inverse(Probability.from_logit(inner.logits(_MANY_BREAKS))).logit() for inverse in inverses]
    logits = np.concatenate([outer.logits(_MOST_OUTER_BREAKS), Probability.of(copula._kinks(0)).logit(), *crossings])
    values, errors = integrate_unit(terms, logits[None], 0, np.array([[atol / 2], [np.inf]]), reach)
    return float(values[0, 0]), float(errors[0, 0] + values[1, 0])


def _given_cells(copula: GridCopula, parts: Sequence[Summand], k: int, atol: float) -> tuple[float, float]:
    exponents = np.array(
        [np.bincount(axes, minlength=copula.dim) for axes in combinations_with_replacement(range(copula.dim), k)]
    )
    exponents = exponents[exponents.max(axis=1) < k]
    ways = np.exp(math.lgamma(k + 1) - scipy.special.gammaln(exponents + 1).sum(axis=1)).round()

    def terms(panels: int) -> tuple[float, float]:
        @cache
        def moments(part: Summand, edges: tuple[fmpq, ...]) -> FloatArray:
            rule = MomentRule(part, panels, float_edges(edges)[1:-1])
            mirrored = [1 - edge for edge in edges[::-1]]
            return rule.moments(in_cells(rule.lower.below, edges), in_cells(rule.upper.above, mirrored)[::-1]).T

        factors = [moments(*pair)[column] for *pair, column in zip(parts, copula._cell_edges, exponents.T, strict=True)]
        return float(ways @ copula._cells.contract(factors)), 0.0

    value, error = _refined(terms, atol, parts)
    spans = sum(float(np.ptp(part.ends)) / part.unit for part in parts)
    return value, error + copula._cells.error * min(spans, 1e30) ** k


def _given_factors(model: FactorModel, parts: Sequence[Summand], k: int, atol: float) -> tuple[float, float]:
    keys = [(part, model.role(axis)) for axis, part in enumerate(parts)]

    def terms(panels: int) -> tuple[float, float]:
        rules = {part: MomentRule(part, panels, np.empty(0)) for part in set(parts)}
        groups = [
            (
                rule := rules[key[0]],
                model.given(keys.index(key), rule.lower),
                model.given(keys.index(key), rule.upper, True),
                repeats,
            )
            for key, repeats in Counter(keys).items()
        ]

        def rows(nodes: Nodes) -> FloatArray:
            total: FloatArray = np.eye(1, k + 1)
            for rule, below, above, repeats in groups:
                moments = rule.moments(below(nodes), above(nodes))
                for _ in range(repeats):
                    total = moments_of_sum(total, moments)
            # The moments are in units of their own size, so with 1 added a relative tolerance is an absolute one.
            return total[:, k:] + 2

        value, error = model.expect(rows, Goal(rtol=atol / 8))
        return float(value[0]) - 2, float(error[0])

    return _refined(terms, atol, parts)


def _refined(terms: Callable[[int], tuple[float, float]], atol: float, parts: Sequence[Summand]) -> tuple[float, float]:
    """`terms` on rules with ever more panels, until two agree. On discrete risks every rule is exact."""
    panels, (value, error) = _FIRST_PANELS, terms(_FIRST_PANELS)
    change = 0.0 if all(part.law._is_discrete for part in parts) else math.inf
    while change > max(atol / 2, 2 * error) and panels < _MOST_PANELS:
        before, panels = value, 2 * panels
        value, error = terms(panels)
        change = abs(value - before)
    return value, error + change


def moments_of_sum(first: FloatArray, second: FloatArray) -> FloatArray:
    """Of two independent risks, from theirs, by order along the last axis."""
    orders = range(first.shape[-1])
    sums = [sum(math.comb(n, j) * first[..., j] * second[..., n - j] for j in range(n + 1)) for n in orders]
    return np.stack(sums, axis=-1)
