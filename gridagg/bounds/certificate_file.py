"""A certificate as JSON: the problem as it was stated, the grid, and a dual value for each row of each constraint."""

import json
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import sympy
from flint import fmpq, fmpq_poly

from gridagg.algebra.rationals import binary_rational, rational
from gridagg.algebra.roots import Algebraic, UnitRoot
from gridagg.bounds.constraints import Builder, Constraint, LinearRow
from gridagg.bounds.family import MAX_CELLS, GridFamily
from gridagg.bounds.generation import OrbitProgram
from gridagg.errors import NoMethodError
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure

FORMAT = 1
Duals = list[list[fmpq_poly]]
"""For the margins and then for each constraint, one polynomial for each row."""


def certificate_text(proof: Any, law: Law) -> str:
    """`proof` is a `Certificate`, whose module imports this one. `law` is the total under its grid."""
    family, constraints = proof.family, stated_constraints(proof.family)
    document = {
        "format": FORMAT,
        "exact": family.is_exact,
        "sense": proof.sense,
        "measure": proof.measure,
        "level": proof.level,
        "value": _number(proof.value),
        "gap": proof.gap,
        "problem": {
            "edges": family._cell_edges,
            "margins": [margin._segments() or repr(margin) for margin in family._laws],
            "exposures": family.independent.exposures,
            "constraints": [constraint.stated for constraint in constraints],
        },
        "grid": [pair for pair in np.ndenumerate(proof.copula._cells.dense()) if pair[1]],
    }
    if proof.measure == "ES":
        document["quantile"] = _number(law.value_at_risk(proof.level))
    if proof.duals:
        document["duals"] = _written(family, constraints, proof.duals)
    else:
        document["steps"] = [
            {"x": x, "tangent_at": at, "duals": _written(family, constraints, [[d] for d in duals])}
            for x, at, duals in proof.steps
        ]
    lines = (f" {json.dumps(key)}: {json.dumps(value, default=_plain)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def stated_constraints(family: GridFamily) -> list[Constraint]:
    """With their rows, which a family whose columns are generated does not list of itself."""
    if not isinstance(family._program, OrbitProgram):
        return family._constraints
    if prod(family._shape) > MAX_CELLS:
        raise NoMethodError(
            f"A certificate's file lists the grid cell by cell, up to {MAX_CELLS:,} cells. Use certificate.verify()."
        )
    if (limits := family._common_range) is None or limits == (None, None):
        return []
    return [Builder(family._cell_edges).spearman(pair, limits) for pair in combinations(range(family.dim), 2)]


def row_duals(family: GridFamily, duals: Sequence[Sequence[Fraction]]) -> Duals:
    """The solver's duals are for rows in whole numbers, and it has one for each side of a range."""
    program, polynomials = family._program, [fmpq_poly(list(map(rational, dual))) for dual in duals]
    if isinstance(program, OrbitProgram):
        return _from_orbits(family, polynomials)
    merged: dict[int, fmpq_poly] = {}
    for (row, scale), dual in zip(program.origins, polynomials, strict=True):
        merged[id(row)] = merged.get(id(row), 0) + dual * scale
    groups = [program.margins, *(constraint.rows for constraint in family._constraints)]
    return [[_usable(row, merged.get(id(row), fmpq_poly([]))) for row in rows] for rows in groups]


def _usable(row: LinearRow, dual: fmpq_poly) -> fmpq_poly:
    """A float solver's dual may have the wrong sign by round-off, and is then worth no more than 0."""
    is_wrong = dual.degree() == 0 and (row.low if dual[0] > 0 else row.high) is None
    return dual * 0 if is_wrong else dual


def _from_orbits(family: GridFamily, duals: list[fmpq_poly]) -> Duals:
    """The square of an index sum is the indices' own squares, which the margins take, and Spearman's products."""
    n, variance = family._shape[0], sum(duals[family._shape[0] :], fmpq_poly([]))
    margins = [duals[i] + variance * (2 * i - n + 1) ** 2 for i in range(n)] * family.dim
    pairs = stated_constraints(family)
    return [margins, *([_usable(pair.rows[0], variance * fmpq(2 * n * n, 3))] for pair in pairs)]


def _written(
    family: GridFamily, constraints: Sequence[Constraint], duals: Sequence[Sequence[Fraction]]
) -> dict[str, object]:
    margins, *others = row_duals(family, duals)
    for k, constraint in enumerate(constraints):
        if constraint.excesses:
            # Written without the solver's helper variables: one dual for each cell.
            own = dict(zip((cell for cell, _ in constraint.excesses), others[k], strict=False))
            others[k] = [own.get(cell, others[k][-1]) for cell in range(prod(family._shape))]
    return {"margins": margins, "constraints": others}


def _number(value: Figure) -> object:
    if isinstance(value, float):
        return str(float(value)) if np.isinf(value) else binary_rational(value)
    if value.is_Rational:
        return value
    root = value if isinstance(value, Algebraic) else _as_root(value)
    return {"polynomial": [fmpq(c) for c in root.minimal.coeffs()], "between": root.isolated()}


def _as_root(radical: sympy.Expr) -> Algebraic:
    x, near = sympy.Dummy(), rational(sympy.Rational(radical.evalf(100)))
    polynomial = fmpq_poly([int(c) for c in sympy.Poly(sympy.minimal_polynomial(radical, x), x).all_coeffs()[::-1]])
    line = fmpq_poly([near - abs(near) / 10**90, 2 * abs(near) / 10**90])
    return Algebraic(UnitRoot(polynomial(line)), line)


def _plain(value: object) -> object:
    if isinstance(value, fmpq_poly):
        return value.coeffs() or [fmpq(0)]
    if isinstance(value, np.ndarray | np.integer):
        return value.tolist()
    return str(rational(value))
