"""Real algebraic numbers as sympy expressions.

sympy's own ``CRootOf`` can hang in integer factorisation and in ``evalf``, and ``sqrt`` is slow on
long integers. So a root is kept as a polynomial and an interval, and becomes a radical only when small.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import flint
import sympy
from flint import arb, fmpq, fmpq_mat, fmpq_poly, fmpz_poly
from sympy.printing.printer import Printer

from gridagg.algebra.balls import BallNumber, precision
from gridagg.algebra.rationals import rational, to_sympy
from gridagg.caching import cached_property

_RADICAL_BITS = 128
_RADICAL_DEGREE = 6
_PRINTED_BITS = 120
_INDEXED_DEGREE = 12
_HASHED_BITS = 64
IDENTITY = fmpq_poly([0, 1])


class UnitRoot:
    """The one root in [0, 1] of a polynomial that is negative before it and positive after it."""

    def __init__(self, polynomial: fmpq_poly, is_named: bool = True) -> None:
        """Unless the root `is_named`, it serves for `interval` alone, which saves factorising the polynomial."""
        factors = [factor for factor, _ in polynomial.factor()[1]] if is_named else [polynomial]
        # The factor that changes sign; failing that, the one that vanishes at an end.
        self.polynomial = fmpq_poly(min(factors, key=lambda f: _sign(f(0)) * _sign(f(1))))
        if self.polynomial(1) < self.polynomial(0):
            self.polynomial = -self.polynomial
        self._state = (fmpq(0), fmpq(1), 4)

    def interval(self, width: fmpq) -> tuple[fmpq, fmpq]:
        """An interval around the root, no wider than `width`, by Abbott's quadratic interval refinement."""
        f, (low, high, parts) = self.polynomial, self._state
        if f.degree() == 1:
            return -f[0] / f[1], -f[0] / f[1]
        while high - low > width:
            at_low, part = f(low), (high - low) / parts
            guess = low + part * (parts * at_low / (at_low - f(high))).round()
            left, right = (guess, guess + part) if f(guess) < 0 else (guess - part, guess)
            if f(left) < 0 < f(right):
                low, high, parts = left, right, parts * parts
            else:
                middle = (low + high) / 2
                low, high = (middle, high) if f(middle) < 0 else (low, middle)
                parts = max(4, 1 << (parts.bit_length() // 2))
        self._state = (low, high, parts)
        return low, high

    def apply(self, image: fmpq_poly) -> sympy.Expr:
        """`image` at this root: a rational, a radical where that is short, or else an `Algebraic`."""
        image = image % self.polynomial
        if image.degree() < 1:
            return to_sympy(image[0])
        if self._radical is None or max(c.height_bits() for c in image.coeffs()) > 4 * _RADICAL_BITS:
            return Algebraic(self, image)
        centre, radical = self._radical
        return in_sympy(image(fmpq_poly([centre, 1])), radical)

    @cached_property
    def _radical(self) -> tuple[fmpq, sympy.Expr] | None:
        """The root as ``centre + radical``, if the polynomial is a pure power plus a small constant."""
        f, d = self.polynomial, self.polynomial.degree()
        if d > _RADICAL_DEGREE:
            return None
        centre = -f[d - 1] / (d * f[d])
        depressed = f(fmpq_poly([centre, 1])) / f[d]
        if any(depressed[k] for k in range(1, d)) or depressed[0].height_bits() * (d - 1) > _RADICAL_BITS:
            return None
        above = centre <= 0 or (centre < 1 and f(centre) < 0)
        return centre, (1 if above else -1) * sympy.root(to_sympy(abs(depressed[0])), d)

    def __getstate__(self) -> dict[str, Any]:
        return {"coefficients": self.polynomial.coeffs(), "state": self._state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.polynomial, self._state = fmpq_poly(state["coefficients"]), state["state"]


class Algebraic(BallNumber):
    """An irrational root of an integer polynomial, held as a polynomial in a `UnitRoot`.

    Equal numbers compare equal. Sums, products and powers with other algebraic numbers collapse to one number.
    """

    is_number = is_real = is_algebraic = is_irrational = is_commutative = True
    is_AlgebraicNumber = True
    """So that `sympy.minimal_polynomial` asks for `minpoly_of_element`."""
    root: UnitRoot
    image: fmpq_poly

    def __new__(cls, root: UnitRoot, image: fmpq_poly | list[fmpq]) -> "Algebraic":
        self = super().__new__(cls)
        self.root, self.image = root, fmpq_poly(image)
        return self

    def __getnewargs__(self) -> tuple[UnitRoot, list[fmpq]]:
        return self.root, self.image.coeffs()

    def _hashable_content(self) -> tuple[fmpq]:
        return (self._leading_bits,)

    @cached_property
    def _leading_bits(self) -> fmpq:
        """The same however the number is held, since an irrational is on no border between two roundings."""
        bits = 2 * _HASHED_BITS
        while len(ends := {_truncated(end) for end in self.enclosure(bits)}) > 1:
            bits *= 2
        return ends.pop()

    def __hash__(self) -> int:
        return hash(self._leading_bits)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Algebraic) or self._leading_bits != other._leading_bits:
            return False
        if self.root.polynomial == other.root.polynomial:
            return bool(self.image == other.image)
        if self.minimal != other.minimal:
            return False
        ends = [*self.isolated(), *other.isolated()]
        low, high = max(ends[::2]), min(ends[1::2])
        return bool(low < high and self.minimal(low) * self.minimal(high) < 0)

    def __neg__(self) -> "Algebraic":
        return Algebraic(self.root, -self.image)

    def isolated(self, bits: int = 100) -> tuple[fmpq, fmpq]:
        """Short rationals between which this is the only root of its minimal polynomial."""
        while not has_one_root(self.minimal, *(ends := _outward(*self.enclosure(bits), bits))):
            bits *= 2
        return ends

    def enclosure(self, bits: int) -> tuple[fmpq, fmpq]:
        """Rational bounds on the number, with a relative gap of at most 2**-bits."""
        slope = sum(abs(c) for c in self.image.derivative().coeffs())
        width = fmpq(1, 2) ** (bits + 8)
        while True:
            low, high = self.root.interval(width)
            value, error = self.image(low), slope * (high - low)
            if error * 2 ** (bits + 2) <= abs(value):
                return value - error, value + error
            width = (high - low) ** 2

    def minimal_polynomial(self, x: sympy.Symbol) -> sympy.Poly:
        """The irreducible integer polynomial in `x` that has this number as a root."""
        return sympy.Poly([int(c) for c in reversed(self.minimal.coeffs())], x)

    def minpoly_of_element(self) -> sympy.Poly:
        return self.minimal_polynomial(sympy.Dummy("x"))

    @cached_property
    def minimal(self) -> fmpz_poly:
        f = self.root.polynomial
        if self.image.degree() == 1:
            minimal = f(fmpq_poly([-self.image[0], 1]) / self.image[1])
        else:
            minimal = self.matrix().minpoly()
        return (minimal / minimal[minimal.degree()]).numer()

    def matrix(self) -> fmpq_mat:
        """Of multiplying by this number in its root's field. The number is an eigenvalue."""
        f, d = self.root.polynomial, self.root.polynomial.degree()
        products = [(self.image * IDENTITY**k) % f for k in range(d)]
        return fmpq_mat([[product[k] for k in range(d)] for product in products])

    def full_text(self) -> str:
        """Text that sympy can read as this number, however long; for a very high degree, the short name."""
        if self.root.polynomial.degree() > _INDEXED_DEGREE:
            return str(self)
        minimal, bits = self.minimal, 64
        while True:
            with precision(bits):
                low, high = self.enclosure(bits)
                real = sorted(real_root_balls(minimal), key=lambda root: root.mid())
                matches = [k for k, root in enumerate(real) if root.overlaps(arb(low).union(arb(high)))]
            if len(matches) == 1:
                terms = " + ".join(f"{c}*x**{k}" for k, c in reversed(list(enumerate(minimal.coeffs()))) if c)
                return f"CRootOf({terms.replace('+ -', '- ').removesuffix('*x**0')}, {matches[0]})"
            bits *= 4

    def _short_polynomial(self) -> sympy.Expr | None:
        f = self.root.polynomial
        if f.degree() > _RADICAL_DEGREE or f.numer().height_bits() > _PRINTED_BITS:
            return None
        if self.minimal.height_bits() * f.degree() > _PRINTED_BITS:
            return None
        return self.minimal_polynomial(sympy.Symbol("x")).as_expr()

    def ball(self) -> arb:
        low, high = self.enclosure(flint.ctx.prec)
        return arb(low).union(arb(high))

    def _eval_evalf(self, prec: int) -> sympy.Float:
        return sympy.Float(to_sympy(self.enclosure(prec + 8)[0]), precision=prec)

    def _eval_is_extended_positive(self) -> bool:
        return bool(self.enclosure(1)[0] > 0)

    def _eval_is_extended_negative(self) -> bool:
        return bool(self.enclosure(1)[0] < 0)

    def _sympystr(self, printer: Printer) -> str:
        short = self._short_polynomial()
        return f"Root({self.evalf(15)})" if short is None else f"Root({short}, near {self.evalf(15)})"

    def _sympyrepr(self, printer: Printer) -> str:
        # sympify knows only sympy's own names, and its CRootOf would not be this number again.
        texts = (" ".join(map(str, part.coeffs())) for part in (self.root.polynomial, self.image))
        return f"{importable(from_coefficients)}({', '.join(map(repr, texts))})"

    _sympycode = _sympyrepr

    def _latex(self, printer: Printer) -> str:
        short, decimal = self._short_polynomial(), printer._print(self.evalf(15))
        inside = decimal if short is None else rf"{printer._print(short)};\ x \approx {decimal}"
        return rf"\operatorname{{Root}}\left({inside}\right)"


def importable(thing: Callable[..., object]) -> str:
    """Text for one of our functions or classes that `sympy.sympify` can evaluate."""
    return f"__import__('importlib').import_module('{thing.__module__}').{thing.__name__}"


def from_coefficients(polynomial: str, image: str) -> Algebraic:
    """What ``sympy.srepr`` writes."""
    root, value = (fmpq_poly([fmpq(text) for text in part.split()]) for part in (polynomial, image))
    return Algebraic(UnitRoot(root), value)


def has_one_root(polynomial: fmpz_poly, low: fmpq, high: fmpq) -> bool:
    """True only if it has one root in (low, high), and always if that interval is narrow enough (Descartes)."""
    inside = fmpq_poly(polynomial)(fmpq_poly([low, high - low]))
    signs = [c > 0 for c in fmpq_poly(inside.coeffs()[::-1])(fmpq_poly([1, 1])).coeffs() if c]
    return sum(a != b for a, b in pairwise(signs)) == 1


def real_root_balls(polynomial: fmpz_poly) -> list[arb]:
    """One for each distinct real root, at flint's present precision."""
    return [root.real for root, _ in polynomial.complex_roots() if root.imag == 0]


def root_in(polynomial: fmpz_poly, ball: arb) -> sympy.Expr | None:
    """The root of an irreducible polynomial that `ball` holds; None if the ball is too wide to single it out."""
    if polynomial.degree() == 1:
        return to_sympy(-fmpq(polynomial[0]) / polynomial[1])
    ends = [exact_end(ball.lower()), exact_end(ball.upper())]
    # The shortest interval that will do keeps the coefficients short.
    for bits in (4, 16, 64, ball.bits()):
        if has_one_root(polynomial, *(wide := _outward(ends[0], ends[1], bits))):
            line = fmpq_poly([wide[0], wide[1] - wide[0]])
            return UnitRoot(fmpq_poly(polynomial)(line)).apply(line)
    return None


def exact_end(point: arb) -> fmpq:
    """A ball of no width, such as the middle or an end of another, as a rational."""
    mantissa, exponent = point.man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def _outward(low: fmpq, high: fmpq, bits: int) -> tuple[fmpq, fmpq]:
    size = max(abs(low), abs(high))
    unit = fmpq(2) ** (size.p.bit_length() - size.q.bit_length() - bits)
    return (low / unit).floor() * unit, (high / unit).ceil() * unit


def _truncated(value: fmpq) -> fmpq:
    exponent = value.p.bit_length() - value.q.bit_length()
    unit = fmpq(2) ** (exponent - int(abs(value) < fmpq(2) ** exponent) - _HASHED_BITS)
    return (value / unit).floor() * unit


def in_sympy(polynomial: fmpq_poly, x: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(to_sympy(c) * x**k for k, c in enumerate(polynomial.coeffs())))


def polynomial_at(polynomial: fmpq_poly, x: sympy.Expr) -> sympy.Expr:
    """The exact value of `polynomial` at a sympy number."""
    if x.is_Rational:
        return to_sympy(polynomial(rational(x)))
    if isinstance(x, Algebraic):
        return x.root.apply(polynomial(x.image))
    return sympy.expand(in_sympy(polynomial, x))


def _sign(value: fmpq) -> int:
    return int(value > 0) - int(value < 0)
