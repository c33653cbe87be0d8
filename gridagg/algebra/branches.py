"""A ``Piecewise`` from values on the parts of a region: equal values are one branch, and conditions are short."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import sympy
from sympy.logic.boolalg import Boolean

from gridagg.algebra.polynomials import expanded, factors
from gridagg.algebra.regions import Condition, Region

Branch = tuple[sympy.Expr, Region]
_MOST_MERGED = 40
"""Merging compares every branch with every later one. More than these stay as they were split."""
_RELATIONS = {">": (sympy.Gt, sympy.Lt), ">=": (sympy.Ge, sympy.Le), "==": (sympy.Eq, sympy.Eq)}


def piecewise(whole: Region, branches: Sequence[Branch], variable: sympy.Expr | None = None) -> sympy.Expr:
    """`branches` are in the order in which `whole` was split. Conditions are solved for `variable` if possible."""
    pairs = conditioned(whole, branches, variable)
    return pairs[0][0] if len(pairs) == 1 else sympy.Piecewise(*pairs, evaluate=False)


def conditioned(
    whole: Region, branches: Sequence[Branch], variable: sympy.Expr | None = None
) -> list[tuple[sympy.Expr, Boolean]]:
    """Each value with its condition. The first that is true applies."""
    paths = [_added(whole, region) for _, region in branches]
    chain = [(value, [[c for c in path if not c.is_last]]) for (value, _), path in zip(branches, paths, strict=True)]
    # A plain chain of conditions on one variable keeps its order, even if a value comes twice.
    is_plain = all(len(options[0]) <= 1 for _, options in chain) and all(a[0] != b[0] for a, b in pairwise(chain))
    is_short = is_plain and len({s for path in paths for c in path for s in c.gap.free_symbols}) <= 1
    # A condition that is undefined at a degenerate value must stay behind the branches for that value.
    is_fragile = not all(_is_defined(gap, whole) for gap in {c.gap for path in paths for c in path})
    if len(branches) > _MOST_MERGED or is_fragile or (is_short and not any(region.pinned() for _, region in branches)):
        groups = chain
    else:
        groups = _merged(whole, branches, keeps_order=is_plain)
    return [
        (oriented(value, whole), sympy.Or(*(sympy.And(*(relation(c, variable) for c in option)) for option in options)))
        for value, options in groups
    ]


def _added(whole: Region, part: Region) -> list[Condition]:
    return [condition for condition in part.path if condition not in whole.path]


def _merged(
    whole: Region, branches: Sequence[Branch], keeps_order: bool
) -> list[tuple[sympy.Expr, list[list[Condition]]]]:
    groups: dict[tuple[int, sympy.Expr], list[Region]] = {}
    for run, (value, members) in enumerate(groupby(_absorbed(branches), key=lambda branch: branch[0])):
        groups.setdefault((run * keeps_order, value), []).extend(region for _, region in members)
    found = []
    for k, ((_, value), regions) in enumerate(groups.items()):
        later = [region for others in list(groups.values())[k + 1 :] for region in others]
        if len(regions) > 1 and not any(map(whole.given(*(hull := _hull(whole, regions))).meets, later)):
            regions = [whole.given(*hull)]
        options = [_widened(whole, _added(whole, region), later) for region in regions]
        for option in options[::-1]:
            others = [other for other in options if other is not option]
            if any(_implies(whole.given(*option), other) for other in others):
                options = others
        found.append((value, options))
    return found


def _absorbed(branches: Sequence[Branch]) -> list[Branch]:
    """A branch on a mere border takes the formula of a wider one, if that gives the same there."""
    wide = [value for value, region in branches if not region.pinned()]
    found = []
    for value, region in branches:
        if pinned := region.pinned():
            value = value.subs(pinned)
            usable = (other for other in wide if _is_defined(other, region))
            value = next((other for other in usable if (other.subs(pinned) - value).expand() == 0), value)
        found.append((value, region))
    return found


def _is_defined(value: sympy.Expr, region: Region) -> bool:
    """Whether nothing in it divides by 0, or takes its logarithm, anywhere in the region."""
    singular = [p.base for p in value.atoms(sympy.Pow) if not p.exp.is_positive]
    singular += [f.args[0] for f in value.atoms(sympy.log)]
    return value is not sympy.oo and not any(_may_vanish(part, region) for part in singular if part.free_symbols)


def _may_vanish(part: sympy.Expr, region: Region) -> bool:
    """Or be infinite."""
    return any(0 in region.signs(factor) for factor, _ in factors(part)[1])


def _hull(whole: Region, regions: Sequence[Region]) -> list[Condition]:
    """Those of the regions' conditions, strict or not, that hold on all of them."""
    pool = (Condition(c.gap, kind) for region in regions for c in _added(whole, region) for kind in (">", ">="))
    return [c for c in dict.fromkeys(pool) if all(_implies(region, [c]) for region in regions)]


def oriented(value: sympy.Expr, region: Region) -> sympy.Expr:
    """With positive denominators: 1 - u, and not u - 1."""
    powers = (p for p in value.atoms(sympy.Pow) if p.base.is_Add and p.exp.is_Integer and p.exp < 0 and p.free_symbols)
    return value.xreplace({p: (-1) ** p.exp * (-p.base) ** p.exp for p in powers if 1 not in region.signs(p.base)})


def _widened(whole: Region, conditions: list[Condition], later: Sequence[Region]) -> list[Condition]:
    """As few of the conditions as keep out all the later branches."""
    for condition in list(conditions) if later else []:
        wider = whole.given(*(fewer := [other for other in conditions if other is not condition]))
        if not any(wider.meets(region) for region in later):
            conditions = fewer
    return conditions if later else []


def _implies(region: Region, conditions: Sequence[Condition]) -> bool:
    breaches = (
        Condition(side * c.gap, ">=" if c.relation == ">" else ">")
        for c in conditions
        if c not in region.path
        for side in ((-1, 1) if c.relation == "==" else (-1,))
    )
    return not any(region.given(breach).is_possible for breach in breaches)


def relation(condition: Condition, variable: sympy.Expr | None = None) -> sympy.Rel:
    """With one symbol alone on the left if that needs no division by another, and else with no minus sign."""
    gap, (rising, falling) = condition.gap, _RELATIONS[condition.relation]
    logs = {log: gap.coeff(log) for log in gap.atoms(sympy.log) if log.free_symbols}
    if logs and all(c.is_Rational and c != 0 for c in logs.values()):
        # As powers, which have a value where an argument is 0.
        rest = gap - sympy.Add(*(c * log for log, c in logs.items()))
        sides = [sympy.Mul(*(log.args[0] ** abs(c) for log, c in logs.items() if c * side > 0)) for side in (1, -1)]
        return rising(sides[0], sides[1] * sympy.exp(-rest), evaluate=False)
    for symbol in sorted(sympy.ordered(gap.free_symbols), key=lambda symbol: symbol != variable):
        if (slope := gap.diff(symbol)).is_number and (symbol == variable or len(gap.free_symbols) <= 2):
            return (rising if slope > 0 else falling)(symbol, expanded(-gap.subs(symbol, 0) / slope), evaluate=False)
    negative, positive = sympy.sift(sympy.Add.make_args(gap), lambda term: term.could_extract_minus_sign(), binary=True)
    left, right = sympy.Add(*positive), -sympy.Add(*negative)
    return falling(right, left, evaluate=False) if left.is_number else rising(left, right, evaluate=False)
