"""The few integrals and equations that closed forms for two risks need.

``sympy.integrate`` and ``sympy.solve`` may run for minutes before giving up. These answer at once.
"""

from collections.abc import Iterator
from functools import lru_cache

import sympy
from flint import arb

from gridagg.algebra.balls import evaluate, refine
from gridagg.algebra.rationals import rational
from gridagg.errors import NoMethodError

_MAX_POWER = 40
_MAX_OPERATIONS = 60


def antiderivative(expression: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Of a sum of terms, each a polynomial times an exponential or times one or two powers of positive lines."""
    return sympy.Add(*(_term(term, x) for term in _distributed(expression, x)))


def _distributed(expression: sympy.Expr, x: sympy.Symbol) -> Iterator[sympy.Expr]:
    """The terms after multiplying out sums, leaving powers and their bases as they are."""
    for term in sympy.Add.make_args(expression):
        factors = sympy.Mul.make_args(term)
        sums = [factor for factor in factors if factor.is_Add and not factor.is_polynomial(x)]
        if not sums:
            yield term
            continue
        rest = sympy.Mul(*(factor for factor in factors if factor is not sums[0]))
        for part in sums[0].args:
            yield from _distributed(rest * part, x)


def _term(term: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    polynomial, exponent, powers = sympy.S.One, sympy.S.Zero, []
    for factor in sympy.Mul.make_args(term):
        if factor.is_polynomial(x):
            polynomial *= factor
        elif factor.func is sympy.exp:
            exponent += factor.exp
        elif factor.is_Pow and factor.exp.is_Rational and not factor.base.diff(x).has(x):
            powers.append((factor.base, factor.exp))
        else:
            raise _none(term)
    rate = sympy.expand(exponent).diff(x)
    if not powers:
        if rate == 0:
            return sympy.exp(sympy.expand(exponent)) * sympy.Poly(polynomial, x).integrate().as_expr()
        parts = ((-1) ** k * polynomial.diff(x, k) / rate ** (k + 1) for k in range(sympy.degree(polynomial, x) + 1))
        return sympy.exp(exponent) * sympy.Add(*parts)
    if rate != 0 or len(powers) > 2:
        raise _none(term)
    (line, power), y = powers[0], sympy.Dummy()
    in_line = sympy.Poly(polynomial.subs(x, (y - line.subs(x, 0)) / line.diff(x)), y).terms()
    integral = _two_powers if len(powers) == 2 else lambda a, p, _: _power(a, p) / a.diff(x)
    return sympy.exp(exponent) * sympy.Add(*(c * integral(line, power + k, (*powers[-1], x)) for (k,), c in in_line))


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    return sympy.log(base) if exponent == -1 else base ** (exponent + 1) / (exponent + 1)


def _two_powers(a: sympy.Expr, p: sympy.Expr, other: tuple[sympy.Expr, sympy.Expr, sympy.Symbol]) -> sympy.Expr:
    """Of a**p b**q, for lines that slope opposite ways. By Chebyshev's theorem, p, q or p + q must be whole."""
    b, q, x = other
    ratio = -a.diff(x) / b.diff(x)
    total = sympy.factor(a + ratio * b)
    scale, order = total ** (p + q + 1) / ratio**q / a.diff(x), -(p + q + 2)
    if max(abs(p), abs(q)) > _MAX_POWER:
        raise _none(a**p * b**q)
    if order.is_Integer and order >= 0:
        # With r = a / (ratio b), the integrand is r**p (1 + r)**order.
        exponents = ((sympy.binomial(order, k), p + k + 1) for k in range(order + 1))
        parts = (c * (sympy.log(a) - sympy.log(b) if e == 0 else a**e * (ratio * b) ** -e / e) for c, e in exponents)
        return scale * sympy.Add(*parts)
    if p.is_Integer and (2 * q).is_Integer:
        # With ratio b = total w**2, the integrand is rational in w.
        w, result = sympy.Dummy(), sympy.S.Zero
        for part in sympy.Add.make_args(sympy.apart(-2 * (1 - w**2) ** p * w ** (2 * q + 1), w)):
            constant, (base, exponent) = (
                part.as_independent(w, as_Add=False)[0],
                part.as_independent(w, as_Add=False)[1].as_base_exp(),
            )
            sign = -1 if base == w - 1 else 1
            result += part * w if base == 1 else constant * sign**exponent * _power(sign * base, exponent) * sign
        return scale * result.subs(w, sympy.sqrt(ratio * b) / sympy.sqrt(total))
    if q.is_Integer and (2 * p).is_Integer:
        return _two_powers(b, q, (a, p, x))
    raise _none(a**p * b**q)


def _none(term: sympy.Expr) -> NoMethodError:
    return NoMethodError(f"no elementary integral is known for {term}")


def inverses(formula: sympy.Expr, x: sympy.Symbol, value: sympy.Expr) -> list[sympy.Expr]:
    """Candidates for x with ``formula == value``, if one substitution makes that a quadratic. Else none."""
    if sympy.count_ops(formula) > _MAX_OPERATIONS:
        return []
    w, formula = sympy.Dummy(positive=True), sympy.expand_log(formula, force=True)
    roots = [p for p in formula.atoms(sympy.Pow) if p.has(x) and not p.exp.is_Integer]
    others = [f for f in formula.atoms(sympy.exp, sympy.log) if f.has(x)]
    exponentials = [f for f in others if f.func is sympy.exp]
    back = w
    if roots and not others and not roots[0].base.diff(x).has(x) and all(root.exp.is_Rational for root in roots):
        line, exponents = (
            roots[0].base,
            [root.exp for root in roots] + ([1] if formula.xreplace(dict.fromkeys(roots, 1)).has(x) else []),
        )
        back = (w ** (1 / sympy.gcd_list(exponents)) - line.subs(x, 0)) / line.diff(x)
    elif exponentials and all(f.exp.diff(x).is_Rational for f in exponentials):
        back = -sympy.log(w) / sympy.gcd_list([f.exp.diff(x) for f in exponentials])
    elif others == [sympy.log(x)]:
        back = sympy.exp(-w)
    elif roots or others:
        return []
    substituted = sympy.powdenest(formula.subs(x, back), force=True)
    if any(power.exp.is_number and abs(power.exp) > _MAX_POWER for power in substituted.atoms(sympy.Pow)):
        return []
    equation = sympy.numer(sympy.together(substituted - value)).as_poly(w)
    if equation is None or not 0 < equation.degree() <= 2:
        return []
    return [back.subs(w, root) for root in sympy.roots(equation, multiple=True)]


class Solution(sympy.Function):
    """``Solution(Lambda(x, f), low, high)``: the root of a rising f in (low, high), to any precision."""

    is_real = is_number = True

    def _eval_evalf(self, prec: int) -> sympy.Float:
        return sympy.Float(_secant(self, 1 << (prec + 20).bit_length()), precision=prec)


@lru_cache(maxsize=256)
def _secant(solution: Solution, bits: int) -> sympy.Rational:
    function, low, high = solution.args

    def value(x: arb) -> arb:
        return evaluate(function.expr, {function.variables[0]: x})

    def attempt() -> sympy.Rational | None:
        before, x = arb(rational(low)).mid(), arb(rational(high)).mid()
        for _ in range(40):
            gap = abs(x) * arb(2) ** -bits
            if value(x - gap) < 0 < value(x + gap):
                mantissa, exponent = x.man_exp()
                return int(mantissa) * sympy.Integer(2) ** int(exponent)
            before, x = x, (x - value(x) * (x - before) / (value(x) - value(before))).mid()
        return None

    return refine(attempt, bits=2 * bits)
