"""Sets of values of symbols, and work that splits into cases where a comparison depends on them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeVar

import sympy
from flint import fmpq
from sympy.logic.boolalg import Boolean

from gridagg.algebra.arithmetic import exact_sign
from gridagg.algebra.feasibility import Inequality, Terms, is_feasible
from gridagg.algebra.patience import limited
from gridagg.algebra.polynomials import Monomial, expanded, factors, monomials, product
from gridagg.algebra.rationals import rational
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError

MAX_CASES = 60
_CONSTANT_DIGITS = 60
"""In a condition that has symbols too, an irrational constant is taken to this many digits."""
Result = TypeVar("Result")
Relation = Literal[">", ">=", "=="]


class Condition(NamedTuple):
    """A polynomial `gap` against 0. `is_last` marks what is left when the earlier cases of a split are not met."""

    gap: sympy.Expr
    relation: Relation
    is_last: bool = False


class UndecidedError(Exception):
    """The work must be done again in each of these parts of its region."""

    def __init__(self, parts: Sequence["Region"]) -> None:
        self.parts = parts


class Region:
    """Where the symbols meet their own assumptions and some conditions."""

    def __init__(self) -> None:
        self.path: tuple[Condition, ...] = ()
        """The conditions that were added, in order."""
        self._rows: dict[Terms, Inequality] = {}
        self._signs: dict[sympy.Expr, frozenset[int]] = {}

    @classmethod
    def where(cls, relations: Iterable[Boolean]) -> "Region":
        """Where all these sympy relations hold. A denominator of unknown sign is multiplied out."""
        region = cls()
        for relation in relations:
            if relation is sympy.true or isinstance(relation, sympy.Ne):
                continue
            if relation is sympy.false:
                region = region.given(Condition(sympy.S.NegativeOne, ">"))
                continue
            is_equation = isinstance(relation, sympy.Eq)
            gap = relation.lhs - relation.rhs if is_equation else relation.gts - relation.lts
            kind: Relation = "==" if is_equation else ">" if relation.rel_op in "<>" else ">="
            region = region.given(Condition(gap, kind))
        return region

    def given(self, *conditions: Condition) -> "Region":
        return self._with([row for condition in conditions for row in _inequalities(*condition[:2])], conditions)

    def meets(self, other: "Region") -> bool:
        return self._with(other._rows.values(), ()).is_possible

    def _with(self, rows: Iterable[Inequality], conditions: Sequence[Condition]) -> "Region":
        region = Region()
        region.path, region._rows = (*self.path, *conditions), dict(self._rows)
        region._signs = {key: signs for key, signs in self._signs.items() if len(signs) == 1}
        for row in rows:
            known = region._rows.get(row.terms, row)
            region._rows[row.terms] = min(row, known, key=lambda r: (r.constant, not r.is_strict))
        return region

    @cached_property
    def is_possible(self) -> bool:
        for row in self._rows.values():
            other = self._rows.get(_negated(row.terms))
            room = row.constant + (other.constant if other else 0)
            if other and (room < 0 or (room == 0 and (row.is_strict or other.is_strict))):
                return False
        return all(map(is_feasible, _unrelated([row for row in self._rows.values() if row.terms])))

    def pinned(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Symbols that two opposite conditions leave only one value."""
        found: dict[sympy.Symbol, sympy.Expr] = {}
        for row in self._rows.values():
            if row.terms and (other := self._rows.get(_negated(row.terms))) and row.constant == -other.constant:
                gap = sympy.Add(product(row.constant, ()), *(product(c, m) for m, c in row.terms)).subs(found)
                for symbol in [s for s in sympy.ordered(gap.free_symbols) if (d := gap.diff(s)).is_Rational and d][:1]:
                    value = -gap.subs(symbol, 0) / gap.diff(symbol)
                    found = {key: known.subs(symbol, value) for key, known in found.items()} | {symbol: value}
        return found

    def limits(self, symbol: sympy.Symbol) -> tuple[Any, Any]:
        """The least and the greatest value that conditions on this symbol alone give it; None for no limit."""
        low, high = (self._rows.get(((((symbol, 1),), fmpq(sign)),)) for sign in (1, -1))
        return low and product(-low.constant, ()), high and product(high.constant, ())

    def signs(self, expression: sympy.Expr) -> frozenset[int]:
        """Those that it may have here."""
        if expression.is_number:
            return frozenset([exact_sign(expression)])
        if expression not in self._signs:
            gap = self.reduced(expression)
            self._signs[expression] = self.signs(gap) if gap.is_number else self._tried(gap)
        return self._signs[expression]

    def _tried(self, gap: sympy.Expr) -> frozenset[int]:
        if gap not in self._signs:
            found = {sign for sign in (1, -1) if self.given(Condition(sign * gap, ">")).is_possible}
            may_vanish = len(found) == 2 or self.given(Condition(gap, "==")).is_possible
            self._signs[gap] = frozenset(found | ({0} if may_vanish else set()))
        return self._signs[gap]

    def sign(self, expression: sympy.Expr) -> int | None:
        """The one sign that it has here, if it has but one."""
        signs = self.signs(expression)
        return next(iter(signs)) if len(signs) == 1 else None

    def reduced(self, expression: sympy.Expr) -> sympy.Expr:
        """A polynomial of the same sign, without the factors whose sign is fixed here."""
        constant, powers = factors(expression)
        sign, kept = int(constant > 0) - int(constant < 0), []
        for factor, power in powers:
            signs = self.signs(factor) if factor.is_number else self._tried(factor)
            if len(signs - {0} if power < 0 else signs) == 1:
                sign *= sum(signs) ** abs(power)
            elif power > 0 or power % 2:
                kept.append((factor, 2 - power % 2))
        return expanded(product(fmpq(sign), kept))

    def split(self, gap: sympy.Expr, relation: Relation) -> tuple["Region | None", "Region | None"]:
        """The parts where `gap` is above 0, or at least 0, and where it is not. An empty part is None."""
        signs, met = self.signs(gap), {1} if relation == ">" else {0, 1}
        if signs <= met or not signs & met:
            return (self, None) if signs <= met else (None, self)
        gap = self.reduced(gap)
        opposite: Relation = ">=" if relation == ">" else ">"
        return self.given(Condition(gap, relation)), self.given(Condition(-gap, opposite, True))

    # For work that is run by `cases`.

    def is_at_most(self, a: sympy.Expr, b: sympy.Expr) -> bool:
        return self._decided(*self.split(b - a, ">="))

    def is_below(self, a: sympy.Expr, b: sympy.Expr) -> bool:
        return self._decided(*self.split(b - a, ">"))

    @staticmethod
    def _decided(yes: "Region | None", no: "Region | None") -> bool:
        if yes and no:
            raise UndecidedError([yes, no])
        return yes is not None

    def decided_sign(self, expression: sympy.Expr) -> int:
        if (sign := self.sign(expression)) is not None:
            return sign
        gap, signs = self.reduced(expression), sorted(self.signs(expression), key=lambda s: (s != 0, -s))
        conditions = (Condition((s or 1) * gap, ">" if s else "==", s == signs[-1]) for s in signs)
        raise UndecidedError([part for part in map(self.given, conditions) if part.is_possible])

    def sorted(self, values: Iterable[sympy.Expr]) -> list[sympy.Expr]:
        """Rising. Of two that are equal for some values of the symbols, either may come first."""
        found: list[sympy.Expr] = []
        for value in sympy.ordered(set(values)):
            low, high = 0, len(found)
            while low < high:
                middle = (low + high) // 2
                is_after = -1 not in self.signs(value - found[middle]) or not self.is_at_most(value, found[middle])
                low, high = (middle + 1, high) if is_after else (low, middle)
            found.insert(low, value)
        return found


@limited()
def cases(region: Region, work: Callable[[Region], Result], most: int = MAX_CASES) -> list[tuple[Result, Region]]:
    """What `work` gives in each part of `region` in which all of its comparisons come out one way."""
    found, pending = [], [region]
    while pending:
        part = pending.pop()
        try:
            found.append((work(part), part))
        except UndecidedError as split:
            pending += reversed(split.parts)
        if len(found) + len(pending) > most:
            raise NoMethodError(
                f"The formula would have over {most} cases, by the order of its knots. Give some of the symbols "
                "values with subs(), or declare them positive=True."
            )
    return found


def require_possible(relations: Sequence[Boolean], what: str) -> None:
    if not Region.where(relations).is_possible:
        listed = ", ".join(map(str, relations[:8])) + ", ..." * (len(relations) > 8)
        cause = (
            "a weight or a parameter is always out of its range"
            if sympy.false in relations
            else f"{listed} cannot all hold"
        )
        raise InputError(
            f"No value of the symbols makes {what}: {cause}. Check the signs, and the symbols' assumptions."
        )


def _negated(terms: Terms) -> Terms:
    return tuple((monomial, -c) for monomial, c in terms)


@lru_cache(maxsize=20_000)
def _inequalities(gap: sympy.Expr, relation: Relation) -> list[Inequality]:
    """With those that its variables meet of themselves."""
    terms: dict[Monomial, fmpq] = {}
    for monomial, c in monomials(gap).items():
        numbers, key = sympy.sift(monomial, lambda pair: bool(pair[0].is_number), binary=True)
        for number, power in numbers:
            c = c * rational(sympy.Rational(number.evalf(_CONSTANT_DIGITS))) ** power
        terms[tuple(key)] = terms.get(tuple(key), 0) + c
    constant = terms.pop((), fmpq(0))
    ordered = sorted(((m, c) for m, c in terms.items() if c), key=lambda term: sympy.default_sort_key(term[0]))
    scale = abs(ordered[0][1]) if ordered else 1
    row = Inequality(tuple((m, c / scale) for m, c in ordered), constant / scale, relation == ">")
    rows = [row, *[Inequality(_negated(row.terms), -row.constant, False)] * (relation == "==")]
    divisors = {power.base**-power.exp for power in gap.atoms(sympy.Pow) if power.exp.could_extract_minus_sign()}
    for v in {v for monomial in terms for v, _ in monomial}:
        is_positive = v.is_positive or v.func is sympy.exp or (v.is_Pow and v in divisors)
        if sign := 1 if is_positive or v.is_nonnegative or v.is_Pow else -1 if v.is_nonpositive else 0:
            rows.append(Inequality(((((v, 1),), fmpq(sign)),), fmpq(0), bool(is_positive or v.is_negative)))
    return rows


def _unrelated(rows: list[Inequality]) -> Iterator[frozenset[Inequality]]:
    """Groups that share no variable."""
    groups: list[tuple[set[sympy.Expr], list[Inequality]]] = []
    for row in rows:
        variables, members, apart = {v for monomial, _ in row.terms for v, _ in monomial}, [row], []
        for group in groups:
            if group[0] & variables:
                variables, members = variables | group[0], members + group[1]
            else:
                apart.append(group)
        groups = [*apart, (variables, members)]
    return (frozenset(members) for _, members in groups)
