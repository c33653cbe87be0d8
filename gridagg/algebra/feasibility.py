"""Whether polynomial inequalities can hold together. The answer is no only where that is shown."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import scipy
import sympy
from flint import arb_poly, fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

from gridagg.algebra.balls import precision
from gridagg.algebra.patience import check_time
from gridagg.algebra.polynomials import Monomial
from gridagg.algebra.rationals import to_float
from gridagg.algebra.roots import exact_end, real_root_balls

_EXACT_ENTRIES = 1000
_CLEAR_SLACK = 1e-6
"""Ten times the float solver's tolerance."""
_MOST_VARIABLES, _MOST_CURVES, _MOST_DEGREE, _MOST_SAMPLES = 3, 40, 24, 400
_ROOT_BITS = 100
Terms = tuple[tuple[Monomial, fmpq], ...]


class Inequality(NamedTuple):
    """The sum of the `terms` and the `constant` is at least 0, or above it."""

    terms: Terms
    constant: fmpq
    is_strict: bool


class _TooLargeError(Exception):
    pass


@lru_cache(maxsize=20_000)
def is_feasible(system: frozenset[Inequality]) -> bool:
    """Linear systems are decided, and so are small ones of any degree, by sampling each cell that their curves cut."""
    check_time()
    rows = list(system)
    columns = list({monomial for row in rows for monomial, _ in row.terms})
    if not _is_linearly_feasible(rows, columns):
        return False
    used = {v for monomial in columns for v, _ in monomial}
    if all(sum(k for _, k in monomial) == 1 for monomial in columns) or len(used) > _MOST_VARIABLES:
        return True
    variables = list(sympy.ordered(used))
    context = fmpq_mpoly_ctx.get(("v", len(variables)))
    polynomials = [
        context.from_dict({tuple(dict(m).get(v, 0) for v in variables): c for m, c in row.terms}) + row.constant
        for row in rows
    ]
    try:
        conditions = [(p, row.is_strict) for p, row in zip(polynomials, rows, strict=True)]
        return _has_point(conditions, list(context.names()), iter(range(_MOST_SAMPLES)))
    except _TooLargeError:
        return True


def _is_linearly_feasible(rows: Sequence[Inequality], columns: Sequence[Monomial]) -> bool:
    """With each monomial as a variable of its own. By Motzkin, it is not just if some sum of rows is absurd."""
    if len(rows) * len(columns) > _EXACT_ENTRIES:
        matrix, place = np.zeros((len(rows), len(columns) + 1)), {monomial: j for j, monomial in enumerate(columns)}
        for line, row in zip(matrix, rows, strict=True):
            line[[*(place[m] for m, _ in row.terms), -1]] = [
                *(to_float(c) for _, c in row.terms),
                to_float(row.constant),
            ]
        matrix /= np.abs(matrix).max(axis=1, keepdims=True)
        costs, limits = np.r_[np.zeros(len(columns)), -1], [*[(None, None)] * len(columns), (None, 1)]
        found = scipy.optimize.linprog(costs, np.c_[-matrix[:, :-1], np.ones(len(rows))], matrix[:, -1], bounds=limits)
        return bool(found.status != 0 or found.fun < _CLEAR_SLACK)
    zero, one, listed = fmpq(0), fmpq(1), [dict(row.terms) for row in rows]
    table = [[terms.get(monomial, zero) for terms in listed] for monomial in columns]
    return not _has_solution(
        [
            *([*line, zero, zero] for line in table),
            [*(row.constant for row in rows), one, zero],
            [*(fmpq(int(row.is_strict)) for row in rows), one, one],
        ]
    )


def _has_solution(tableau: list[list[fmpq]]) -> bool:
    """Whether A y = b has a solution y >= 0, for rows (A, b) with b >= 0: the simplex method with Bland's rule."""
    basis, costs = list(range(-len(tableau), 0)), [sum(column) for column in zip(*tableau, strict=True)]
    while (j := next((j for j, cost in enumerate(costs[:-1]) if cost > 0), None)) is not None:
        *_, i = min((row[-1] / row[j], basis[i], i) for i, row in enumerate(tableau) if row[j] > 0)
        pivot, basis[i] = [entry / tableau[i][j] for entry in tableau[i]], j
        *tableau, costs = (
            [a - row[j] * b for a, b in zip(row, pivot, strict=True)] if row[j] else row for row in [*tableau, costs]
        )
        tableau[i] = pivot
    return not costs[-1]


def _has_point(conditions: list[tuple[fmpq_mpoly, bool]], names: list[str], samples: Iterator[int]) -> bool:
    """Collins's cylindrical decomposition. Of all variables but the last, only rational values are tried."""
    for p, is_strict in conditions:
        if p.is_constant() and not ((value := p.leading_coefficient()) > 0 or (value == 0 and not is_strict)):
            return False
    conditions = [(p, is_strict) for p, is_strict in conditions if not p.is_constant()]
    if not conditions:
        return True
    curves = _irreducible([p for p, _ in conditions])
    for name in reversed(names[1:]):
        curves = _projected(curves, name)
    lines = list(map(_univariate, curves))
    for x in _sample_points(lines):
        if next(samples, None) is None:
            raise _TooLargeError
        if _has_point([(p.subs({names[0]: x}), is_strict) for p, is_strict in conditions], names[1:], samples):
            return True
    last = [(_univariate(p), is_strict) for p, is_strict in conditions] if len(names) == 1 else []
    with precision(_ROOT_BITS):
        return any(
            all(not is_strict if not p % line else not arb_poly(p)(root) < 0 for p, is_strict in last)
            for line in (lines if last else [])
            if line.degree() > 1
            for root in real_root_balls(line.numer())
        )


def _irreducible(polynomials: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
    found = {str(factor): factor for p in polynomials for factor, _ in p.factor()[1]}
    if len(found) > _MOST_CURVES or any(factor.total_degree() > _MOST_DEGREE for factor in found.values()):
        raise _TooLargeError
    return list(found.values())


def _projected(curves: list[fmpq_mpoly], name: str) -> list[fmpq_mpoly]:
    """Where the roots in one variable meet, vanish or run off."""
    moving = [p for p in curves if p.derivative(name)]
    meetings = [p.resultant(q, name) for p, q in [*combinations(moving, 2), *((p, p.derivative(name)) for p in moving)]]
    leading = []
    for p in moving:
        while slope := p.derivative(name):
            p = slope
        leading.append(p)
    return _irreducible([*(p for p in curves if not p.derivative(name)), *meetings, *leading])


def _univariate(p: fmpq_mpoly) -> fmpq_poly:
    by_power = {int(sum(powers)): c for powers, c in zip(p.monoms(), p.coeffs(), strict=True)}
    return fmpq_poly([by_power.get(k, 0) for k in range(max(by_power) + 1)])


def _sample_points(lines: list[fmpq_poly]) -> list[fmpq]:
    """The rational roots, and a short rational in each gap between roots."""
    exact = [-line[0] / line[1] for line in lines if line.degree() == 1]
    with precision(_ROOT_BITS):
        near = [exact_end(root.mid()) for line in lines if line.degree() > 1 for root in real_root_balls(line.numer())]
    roots = sorted({*exact, *near}) or [fmpq(0)]
    return [*(short_between(a, b) for a, b in pairwise([roots[0] - 2, *roots, roots[-1] + 2])), *exact]


def short_between(low: fmpq, high: fmpq) -> fmpq:
    """A short rational in the middle half."""
    gap = high - low
    unit = fmpq(2) ** (gap.p.bit_length() - gap.q.bit_length() - 2)
    return ((low + high) / 2 / unit).round() * unit
