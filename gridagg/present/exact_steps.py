"""The steps from a piecewise-polynomial cdf to VaR and ES."""

from collections.abc import Sequence

import sympy
from flint import fmpq

from gridagg.algebra.rationals import to_sympy
from gridagg.algebra.roots import IDENTITY, in_sympy
from gridagg.algebra.splines import LatticeSpline
from gridagg.laws.exact.formulas import Formulas, slope, written
from gridagg.laws.exact.piecewise import PiecewiseLaw
from gridagg.present.formulas import is_rounded
from gridagg.present.steps import (
    AREA,
    ES,
    PAPER,
    VAR,
    Block,
    Equation,
    F,
    Plus,
    Sentence,
    Step,
    counted,
    equation,
    f,
    say,
    shortfall_rule,
    t,
    written_sum,
    x,
)

MOST_PIECES = 16
_WRITTEN_DEGREE = 4


def laplace_step(d: int) -> Step:
    k, total = sympy.Symbol("k", integer=True), sympy.Function(f"F_{d}")(x)
    terms = sympy.Sum((-1) ** k * sympy.binomial(d, k) * Plus(x - k) ** d, (k, 0, d))
    text = (
        f"The sum of {d} independent uniforms on [0, 1] has this cdf ({PAPER}, Lemma 2.3), where {{}} is x if that "
        "is positive and 0 if not:"
    )
    return Step("Laplace's formula", [say(text, Plus(x)), equation(total, terms / sympy.factorial(d))])


def piece_equations(formulas: Formulas, order: int) -> list[Equation]:
    """The cdf, or with `order` 1 the density."""
    return [
        equation(f(x) if order else F(x), written(slope(row) if order else row, x), interval=(left, right))
        for left, right, row in formulas.pieces
    ]


def pieces_step(formulas: Formulas) -> Step:
    whose = "Apart from its atoms, the total has the density" if formulas.jumps else "The density f of the total is"
    return Step(
        "The pieces of the density and the cdf",
        [f"{whose}:", *piece_equations(formulas, 1), "Its cdf F is:", *piece_equations(formulas, 0)],
    )


def theorem_sentence(d: int) -> Sentence:
    text = f"F is the mixture of the laws {{}}, each shifted by k cells and weighted by {{}} ({PAPER}, Theorem 2.5)."
    return say(text, *sympy.symbols(f"F_{d} p_k"))


class LevelSteps:
    """Finds the piece that holds `level`, solves it, and integrates the tail."""

    def __init__(self, law: PiecewiseLaw, level: fmpq) -> None:
        self.law, self.spline, self.level = law, law._spline, level
        self.index, self.root = law._quantile_root(level)
        self.is_small = (
            self.spline.last <= MOST_PIECES
            and self.spline.degree <= _WRITTEN_DEGREE
            and not any(is_rounded(in_sympy(self.spline.piece(i), t)) for i in range(self.spline.last))
        )
        self.var, self.es = law.value_at_risk(level), law.expected_shortfall(level)
        self._left = to_sympy(self.spline.knot(self.index))
        self._is_knot = self.root.polynomial == IDENTITY

    def _piece(self, i: int) -> sympy.Expr:
        """In x for a small law. Otherwise in t, in which rounded coefficients keep their meaning."""
        if not self.is_small:
            return in_sympy(self.spline.piece(i), t)
        return in_sympy(self.spline.piece(i)((IDENTITY - self.spline.knot(i)) / self.spline.width(i)), x)

    @property
    def _solved(self) -> int:
        """The piece that ends at the quantile if that is a knot, and otherwise the one around it."""
        return max(self.index - self._is_knot, 0)

    def sums_shown(self, step: fmpq, origin: fmpq, count: int) -> range:
        last = int(((self.spline.knot(self._solved) - origin) / step).p)
        return (
            range(count)
            if count <= MOST_PIECES
            else range(max(last - min(self.spline.degree, 6) + 1, 0), min(last + 1, count))
        )

    def theorem_step(self, sums: Sequence[sympy.Expr], step: fmpq, origin: fmpq) -> Step:
        assert isinstance(self.spline, LatticeSpline)
        d, i = self.spline.degree, self._solved
        knot = int(((self.spline.knot(i) - origin) / step).p)
        place = (x - to_sympy(origin)) / to_sympy(step) if self.is_small else knot + t
        laplace, first = sympy.Function(f"F_{d}"), max(knot - d + 1, 0)
        terms = [sympy.Add(*sums[:first])] * (first > 0) + [
            sums[k] * laplace(place - k) for k in range(first, min(knot + 1, len(sums))) if sums[k]
        ]
        text = "On the piece that will be needed, the lowest sums are wholly passed and count in full." * (first > 0)
        text += "" if self.is_small else f" There x = {float(self.spline.knot(i)):.10g} + {float(step):.10g} t."
        own = equation(F(x), written_sum(terms), self._piece(i), interval=self._interval(i))
        return Step(
            "The cdf of the total", [theorem_sentence(d), text.strip() or "On the piece that will be needed:", own]
        )

    def _interval(self, i: int) -> tuple[sympy.Expr, sympy.Expr]:
        return to_sympy(self.spline.knot(i)), to_sympy(self.spline.knot(i + 1))

    def steps(self) -> list[Step]:
        return [self._locating(), self._solving(), self._integrating()]

    def _locating(self) -> Step:
        ends = [self.spline.knot(i) for i in sorted({self._solved, min(self._solved + 1, self.spline.last)})]
        values = [equation(F(to_sympy(end)), *_with_decimal(to_sympy(self.spline(end)))) for end in ends]
        text = f"The cdf has {counted(self.spline.last, 'piece')}. It reaches the level {float(self.level):.10g} "
        return Step(
            "Which piece holds the level",
            [text + ("between these knots:" if len(ends) > 1 else "at its only knot:"), *values],
        )

    def _solving(self) -> Step:
        if self._is_knot:
            text = "The cdf is below the level before this knot and has reached it there, so the knot is VaR."
            return Step("The equation and its root", [text, equation(VAR, *_with_decimal(self.var))])
        condition = equation(None, self._piece(self.index), to_sympy(self.level))
        if self.is_small:
            return Step(
                "The equation and its root",
                ["VaR is the one root x in that piece of", condition, equation(VAR, *_with_decimal(self.var))],
            )
        place = self._left + to_sympy(self.spline.width(self.index)) * t
        parts: list[Block] = [
            "Write that piece in a variable t from 0 to 1, and find the one root there.",
            equation(x, place),
            condition,
        ]
        return Step(
            "The equation and its root",
            [
                *parts,
                equation(t, *_with_decimal(self.root.apply(IDENTITY))),
                equation(VAR, place, *_with_decimal(self.var)),
            ],
        )

    def _integrating(self) -> Step:
        spline, i, excess = self.spline, self.index, self.root.apply(self.law._stop_loss_piece(self.index))
        how = "It is the area over the rest of VaR's piece" + ", plus that over the later pieces" * (
            i + 1 < spline.last
        )
        if i == spline.last:
            how, terms = "No loss is above VaR, so it is 0", []
        elif not spline.degree and spline.last - i <= MOST_PIECES:
            how = "It is the sum, over the higher totals, of each one's excess over VaR times its probability"
            above = [(to_sympy(point) - self.var, to_sympy(mass)) for point, mass in spline.jumps()]
            terms = [sympy.Mul(gap, mass, evaluate=False) for gap, mass in above if gap > 0]
        elif self.is_small and spline.last - i <= 4:
            starts = [self.var, *(to_sympy(spline.knot(k)) for k in range(i + 1, spline.last))]
            terms = [
                sympy.Integral(1 - self._piece(k), (x, start, to_sympy(spline.knot(k + 1))))
                for k, start in zip(range(i, spline.last), starts, strict=False)
            ]
        else:
            own = sympy.Integral(
                in_sympy((1 - spline.piece(i)) * spline.width(i), t), (t, self.root.apply(IDENTITY), 1)
            )
            terms = [*[own] * (spline.degree <= 3 and not self.is_small), to_sympy(self.law._stop_loss_piece(i + 1)[0])]
            terms = (
                terms
                if len(terms) > 1
                else [self.root.apply(self.law._stop_loss_piece(i) - self.law._stop_loss_piece(i + 1)[0]), *terms]
            )
        return Step(
            "The ES integral",
            [
                shortfall_sentence(to_sympy(self.level), f" {how}."),
                equation(AREA, written_sum(terms), excess),
                equation(ES, shortfall_rule(to_sympy(self.level)), *_with_decimal(self.es)),
            ],
        )


def shortfall_sentence(level: sympy.Expr, more: str = "") -> Sentence:
    text = "ES is VaR plus {} divided by the tail's probability {}, where {} is the area under {} right of VaR."
    return say(text + more, AREA, 1 - level, AREA, 1 - sympy.Symbol("F"))


def _with_decimal(value: sympy.Expr) -> list[sympy.Expr]:
    return [value] if is_rounded(value) or value.is_Integer or not value.is_finite else [value, sympy.N(value, 15)]
