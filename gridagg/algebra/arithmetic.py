"""Arithmetic on algebraic numbers, so that a sum or a product of them is again one number that knows its sign."""

from collections.abc import Mapping
from functools import partial, reduce
from itertools import product

import sympy
from flint import arb, arb_poly, fmpq_mat, fmpq_poly, fmpz_poly

from gridagg.algebra.balls import evaluate, precision, refine
from gridagg.algebra.rationals import rational
from gridagg.algebra.roots import IDENTITY, Algebraic, real_root_balls, root_in
from gridagg.errors import InputError

MAX_DEGREE = 100
"""Of a combination of unrelated roots. Past it they stay apart, and sympy compares their decimals."""


class _TooLargeError(Exception):
    pass


def real_roots(polynomial: fmpq_poly) -> list[sympy.Expr]:
    """Each distinct real root, in no order."""

    def attempt(factor: fmpz_poly) -> list[sympy.Expr] | None:
        found = [root_in(factor, ball) for ball in real_root_balls(factor)]
        return None if None in found else found

    factors = [factor for factor, _ in polynomial.numer().factor()[1]]
    return [root for factor in factors for root in refine(partial(attempt, factor))]


def is_algebraic(number: sympy.Expr) -> bool:
    """Whether it is made of rationals and roots by sums, products and real rational powers."""
    if number.is_Pow:
        return bool(number.exp.is_Rational and is_algebraic(number.base) and number.is_real)
    if number.is_Add or number.is_Mul:
        return all(map(is_algebraic, number.args))
    return bool(number.is_Rational or isinstance(number, Algebraic))


def exact_sign(number: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Rational] | None = None) -> int:
    """Of a real number. One that is not algebraic counts as 0 if a thousand bits cannot tell it from that."""
    for bits in (100, 1000):
        with precision(bits):
            ball = evaluate(number, {s: arb(rational(v)) for s, v in values.items()}) if values else _ball(number, bits)
        if ball > 0 or ball < 0:
            return 1 if ball > 0 else -1
    value = collapsed(number) if is_algebraic(number) else sympy.S.Zero
    return int(sympy.sign(value)) if value.is_Atom else 0


def _ball(number: sympy.Expr, bits: int) -> arb:
    try:
        return evaluate(number, {})
    except InputError:
        # A function that flint is not given: sympy's own digits, all but the last few.
        return arb(rational(sympy.Rational(number.evalf(bits // 3, chop=True)))) * arb(1, arb(2) ** (-bits // 2))


def collapsed(number: sympy.Expr) -> sympy.Expr:
    """An algebraic number as a rational, a radical or one root, unless its degree would be too high."""
    roots = {atom.root for atom in number.atoms(Algebraic)}
    try:
        if roots and len({str(root.polynomial) for root in roots}) == 1 and not _has_radicals(number):
            root = roots.pop()
            return root.apply(_in_field(number, root.polynomial))
        factors = [factor for factor, _ in _matrix(number).charpoly().numer().factor()[1]]
    except _TooLargeError:
        return number

    def attempt() -> sympy.Expr | None:
        ball = evaluate(number, {})
        holding = [factor for factor in factors if arb_poly(factor.coeffs())(ball).contains(0)]
        return root_in(holding[0], ball) if len(holding) == 1 and ball.is_finite() else None

    return refine(attempt)


def _has_radicals(number: sympy.Expr) -> bool:
    return any(not power.exp.is_Integer for power in number.atoms(sympy.Pow))


def _in_field(number: sympy.Expr, modulus: fmpq_poly) -> fmpq_poly:
    if number.is_Atom:
        return fmpq_poly([rational(number)]) if number.is_Rational else number.image
    if number.is_Pow:
        base = _in_field(number.base, modulus)
        if abs(number.exp) > MAX_DEGREE:
            raise _TooLargeError
        return (base if number.exp > 0 else base.xgcd(modulus)[1]) ** int(abs(number.exp)) % modulus
    parts = [_in_field(part, modulus) for part in number.args]
    return reduce(lambda a, b: a + b if number.is_Add else a * b % modulus, parts)


def _matrix(number: sympy.Expr) -> fmpq_mat:
    """A rational matrix that has the number as an eigenvalue."""
    if number.is_Rational:
        return fmpq_mat([[rational(number)]])
    if isinstance(number, Algebraic):
        _check_degree(number.root.polynomial.degree())
        return number.matrix()
    if number.is_Pow:
        base = _matrix(number.base)
        _check_degree(max(base.nrows() * number.exp.q, abs(number.exp.p)))
        polynomial = base.minpoly()(IDENTITY**number.exp.q)
        # Conjugates of the base may vanish, though the base does not.
        while not polynomial[0]:
            polynomial = polynomial.right_shift(1)
        d = polynomial.degree()
        root = fmpq_mat([[int(j == i + 1) if i < d - 1 else -polynomial[j] for j in range(d)] for i in range(d)])
        return (root if number.exp > 0 else root.inv()) ** abs(int(number.exp.p))
    return reduce(lambda a, b: _combined(a, b, bool(number.is_Add)), map(_matrix, number.args))


def _combined(a: fmpq_mat, b: fmpq_mat, is_sum: bool) -> fmpq_mat:
    """The Kronecker sum or product, whose eigenvalues are the sums or the products of theirs."""
    _check_degree(a.nrows() * b.nrows())
    pairs = list(product(range(a.nrows()), range(b.nrows())))
    return fmpq_mat(
        [
            [a[i, k] * int(j == m) + int(i == k) * b[j, m] if is_sum else a[i, k] * b[j, m] for k, m in pairs]
            for i, j in pairs
        ]
    )


def _check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise _TooLargeError


def _merged(expression: sympy.Expr) -> sympy.Expr:
    if expression.is_Pow:
        base, exponent = expression.args
        is_real = exponent.is_Integer or (exponent.is_Rational and base.is_positive)
        return collapsed(expression) if is_real and isinstance(base, Algebraic) else expression
    if not (expression.is_Add or expression.is_Mul):
        return expression
    numbers, others = sympy.sift(expression.args, is_algebraic, binary=True)
    if len(numbers) < 2 or (number := collapsed(together := expression.func._from_args(numbers))) is together:
        return expression
    return expression.func(number, *others)


# The hook by which sympy lets a class take part in every sum, product and power, those made by subs() included.
sympy.Basic._constructor_postprocessor_mapping[Algebraic] = {kind: [_merged] for kind in ("Add", "Mul", "Pow")}
