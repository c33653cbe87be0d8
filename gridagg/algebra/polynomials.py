"""Factoring and expanding sympy expressions in flint, which takes milliseconds where sympy may take minutes.

Whatever is not a sum, a product or a whole power, such as a logarithm or a root, counts as one more variable.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from gridagg.algebra.patience import check_time
from gridagg.algebra.rationals import rational, to_sympy
from gridagg.errors import NoMethodError

MAX_TERMS = 5000
_MAX_POWER = 200
Monomial = tuple[tuple[sympy.Expr, int], ...]


def size(expression: sympy.Expr) -> int:
    """How much there is to read."""
    return 1 + sum(map(size, expression.args)) + int(bool(expression.is_Rational and expression.q > 1))


def shortest(*expressions: sympy.Expr) -> sympy.Expr:
    return min(expressions, key=size)


@lru_cache(maxsize=20_000)
def factors(expression: sympy.Expr) -> tuple[fmpq, tuple[tuple[sympy.Expr, int], ...]]:
    """A constant, and irreducible factors with their powers, which are negative in the denominator."""
    ring = _Ring(expression)
    (top, above), (bottom, below) = (part.factor() for part in ring.ratio(expression))
    found = [(ring.expression(f), sign * int(k)) for sign, row in ((1, above), (-1, below)) for f, k in row]
    return top / bottom, tuple(found)


def product(constant: fmpq, powers: Sequence[tuple[sympy.Expr, int | sympy.Rational]]) -> sympy.Expr:
    return sympy.Mul(to_sympy(constant), *(factor**power for factor, power in powers))


@lru_cache(maxsize=20_000)
def expanded(expression: sympy.Expr) -> sympy.Expr:
    """One fraction in lowest terms, with its numerator multiplied out. Equal rational functions come out equal."""
    if expression.is_Atom:
        return expression
    ring = _Ring(expression)
    top, bottom = ring.ratio(expression)
    constant, below = bottom.factor()
    return ring.expression(top / constant) / product(fmpq(1), [(ring.expression(f), int(k)) for f, k in below])


def tidy(expression: sympy.Expr) -> sympy.Expr:
    """Factored or multiplied out, whichever is shorter."""
    if expression.is_Atom:
        return expression
    whole = expanded(expression)
    top, bottom = whole.as_independent(sympy.Add, as_Add=False)[::-1]
    apart = [sympy.Add(*(term * bottom for term in top.args))] if top.is_Add else []
    constant, powers = factors(whole)
    # p (1 - p) reads better than -p (p - 1).
    turned = [k for k, (f, power) in enumerate(powers) if constant < 0 and power % 2 and f.as_coeff_Add()[0] < 0][:1]
    powers = tuple((-f if k in turned else f, power) for k, (f, power) in enumerate(powers))
    return shortest(*apart, whole, product(-constant if turned else constant, powers))


def monomials(polynomial: sympy.Expr) -> dict[Monomial, fmpq]:
    ring = _Ring(polynomial)
    top, bottom = ring.ratio(polynomial)
    return dict(ring.terms(top * bottom))


def coefficients(polynomial: sympy.Expr, x: sympy.Symbol) -> list[sympy.Expr] | None:
    """Lowest first; None if it is no polynomial in x."""
    ring = _Ring(polynomial)
    top, bottom = ring.ratio(polynomial)
    if ring.expression(bottom).has(x) or any(v != x and v.has(x) for v in ring.variables):
        return None
    rows: dict[int, list[sympy.Expr]] = {0: []}
    for monomial, c in ring.terms(top):
        rows.setdefault(dict(monomial).get(x, 0), []).append(product(c, [pair for pair in monomial if pair[0] != x]))
    return [expanded(sympy.Add(*rows.get(k, [])) / ring.expression(bottom)) for k in range(max(rows) + 1)]


def _as_powers(atom: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
    """exp(2 a - b) is exp(a)**2 / exp(b), and x**(3/2) is sqrt(x)**3."""
    if not (atom.is_Pow or atom.func is sympy.exp):
        return [(atom, 1)]
    base, exponent = atom.as_base_exp() if atom.func is sympy.exp else atom.args
    terms = [term.as_coeff_Mul(rational=True) for term in sympy.Add.make_args(sympy.expand_mul(exponent))]
    return [(base ** (rest / c.q), c.p) if abs(c.p) <= _MAX_POWER else (base ** (c * rest), 1) for c, rest in terms]


class _Ring:
    def __init__(self, expression: sympy.Expr) -> None:
        check_time()
        self.variables = list(sympy.ordered(set(self._variables(expression))))
        self._context = fmpq_mpoly_ctx.get(("v", max(len(self.variables), 1)))
        self._one = self._context.constant(1)
        self._known = {v: (g, self._one) for v, g in zip(self.variables, self._context.gens(), strict=False)}

    def _variables(self, expression: sympy.Expr) -> Iterator[sympy.Expr]:
        if expression.is_Add or expression.is_Mul:
            for part in expression.args:
                yield from self._variables(part)
        elif not expression.is_Rational:
            for base, _ in _as_powers(expression):
                yield from [base] if base == expression else self._variables(base)

    def ratio(self, expression: sympy.Expr) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        """A numerator and a denominator with no common factor."""
        if expression not in self._known:
            self._known[expression] = self._ratio(expression)
        return self._known[expression]

    def _ratio(self, expression: sympy.Expr) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        if expression.is_Rational:
            return self._one * rational(expression), self._one
        top, bottom = self._one * int(not expression.is_Add), self._one
        is_plain = expression.is_Add or expression.is_Mul
        for part, power in [(part, 1) for part in expression.args] if is_plain else _as_powers(expression):
            a, b = (side ** abs(power) for side in self.ratio(part)[:: 1 if power > 0 else -1])
            if expression.is_Add:
                common = bottom.gcd(b)
                top, bottom = top * (b / common) + a * (bottom / common), bottom * (b / common)
            else:
                top, bottom = top * a, bottom * b
            if len(top) + len(bottom) > MAX_TERMS:
                raise NoMethodError(
                    f"A formula would have over {MAX_TERMS:,} terms. Give some of the symbols values with subs()."
                )
        common = top.gcd(bottom) * bottom.leading_coefficient()
        return top / common, bottom / common

    def terms(self, polynomial: fmpq_mpoly) -> Iterator[tuple[Monomial, fmpq]]:
        for powers, c in zip(polynomial.monoms(), polynomial.coeffs(), strict=True):
            yield tuple((v, int(k)) for v, k in zip(self.variables, powers, strict=False) if k), c

    def expression(self, polynomial: fmpq_mpoly) -> sympy.Expr:
        return sympy.Add(*(product(c, monomial) for monomial, c in self.terms(polynomial)))
