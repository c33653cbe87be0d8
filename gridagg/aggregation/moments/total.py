"""A moment of one node's total. No table reaches the end of a heavy tail, but each margin's own moment does."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from gridagg.aggregation.frame import FINEST, MOST_BREAKS
from gridagg.aggregation.moments.cross_terms import moments_of_sum, route_for
from gridagg.aggregation.moments.sizes import summands, unseen_cross_terms
from gridagg.aggregation.tree import each_once
from gridagg.copulas.base import Copula
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUND_OFF, Precision, weakest
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate, sum_of
from gridagg.numerics.arrays import FloatArray, IntArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.numerics.quadrature import LOGIT_LIMIT, integrate_unit

MAX_ORDER = 50
_FIRST_SHARE = 1e-2
"""Of `rtol` times the moment's greatest possible size."""
_FLOORS = (1e-10, 1e-40)
"""How deep the tables of branches go."""


def check_order(k: int) -> None:
    if k > MAX_ORDER:
        raise NoMethodError(f"Moments of a computed total go up to order {MAX_ORDER}, not {k}.")


@quietly
def total_moment(
    copula: Copula, laws: Sequence[Law], k: int, is_central: bool, rtol: float
) -> tuple[float, float] | None:
    """The moment of order k, or the variance if `is_central`, and its error. None if the copula gives no route."""
    check_order(k)
    if not all(part._is_independence or route_for(part, laws, k) for _, part in copula._components()):
        return None
    found, tolerance = [], rtol * _FIRST_SHARE
    for floor in _FLOORS:
        precision = Precision(max(tolerance, FINEST), floor)
        parts = [
            _moment(part, laws, k, is_central, precision)._times(float(weight)) for weight, part in copula._components()
        ]
        found.append(figure := sum_of(parts))
        if figure.error <= rtol * abs(figure) or figure.kind == "confidence" or copula._is_independence:
            break
        # Where the risks largely cancel, the moment is far below the sizes that the tolerance refers to.
        tolerance *= min(max(rtol * abs(figure) / figure.error / 4, _FIRST_SHARE**2), 1)
    return min(found, key=lambda figure: figure.error)._pair()


def _moment(copula: Copula, laws: Sequence[Law], k: int, is_central: bool, precision: Precision) -> Estimate:
    own = _own_moments(laws, k, is_central)
    if copula._is_independence:
        return sum_of(own) if is_central else _of_independent(laws, k)
    return sum_of([*own, cross_moment(copula, laws, k, is_central, precision)])


def _own_moments(laws: Sequence[Law], k: int, is_central: bool) -> list[Estimate]:
    return each_once(lambda law: as_estimate(law._variance() if is_central else law._moment(k)), laws)


def cross_moment(copula: Copula, laws: Sequence[Law], k: int, is_central: bool, precision: Precision) -> Estimate:
    centres = each_once(lambda law: float(law._moment(1)) if is_central else 0.0, laws)
    if is_central and sum(bool(law._variance() > 0) for law in laws) < 2:
        return as_estimate(0)
    route = route_for(copula, laws, k)
    assert route, "a pair always has one, and `total_moment` has checked"
    margins = each_once(lambda law: law._as_margin(precision), laws)
    parts = summands(margins, centres, _own_moments(laws, k, is_central), k, route.reach, precision.rtol)
    value, error = route.cross_terms(parts, k, precision.rtol)
    kind = weakest(["estimate", *(law._accuracy.kind for law in margins)])
    return Estimate._around(value, error + unseen_cross_terms(parts, k) + ROUND_OFF, kind)._times(parts[0].unit ** k)


def _of_independent(laws: Sequence[Law], k: int) -> Estimate:
    moments = each_once(lambda law: [as_estimate(law._moment(j)) for j in range(k + 1)], laws)
    values, errors = np.array(moments, dtype=float), np.array([[figure.error for figure in row] for row in moments])
    value, size, most = (reduce(moments_of_sum, rows)[k] for rows in (values, np.abs(values), np.abs(values) + errors))
    return Estimate._around(value, most - size + ROUND_OFF * size, "estimate")


@quietly
def tabulated_moment(table: Law, margins: Sequence[Law], k: int, centre: float, rtol: float) -> tuple[float, float]:
    """From a table of the total. Past it lies at most what the margins' own tails hold (Minkowski)."""
    reach = min(-math.log(max(table._accuracy.lower, table._accuracy.upper, 1e-40)), LOGIT_LIMIT)
    parts = summands(margins, [0.0] * len(margins), _own_moments(margins, k, False), k, reach, rtol)
    outside = (part.beyond(np.array([reach]))[0] for part in parts)
    beyond = (sum(share ** (1 / k) for share in outside) * parts[0].unit) ** k

    def powers(_: IntArray, u: Probability) -> FloatArray:
        terms = (table._quantiles(u) - centre) ** k
        return np.array([np.maximum(terms, 0), np.maximum(-terms, 0)])

    # The integral is taken far finer than the table is right.
    gain, loss = integrate_unit(powers, table._break_logits(MOST_BREAKS)[None], rtol / 100)[0][:, 0]
    ladder = Probability.from_logit(np.linspace(-reach, reach, 201))
    inherited = np.abs(np.diff((table._quantiles(ladder) - centre) ** k)) @ np.maximum(
        table._accuracy.error(ladder[1:]), table._accuracy.error(ladder[:-1])
    )
    return gain - loss, beyond + inherited
