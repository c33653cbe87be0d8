"""The parts of a derivation, before they are set as text, Markdown, LaTeX or HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, TypeAlias

import sympy

from gridagg.inputs.parameters import symbols_in

x, t, u = sympy.symbols("x t u")
F, f = sympy.Function("F"), sympy.Function("f")
VAR, ES, AREA = sympy.symbols("VaR ES I")
PAPER = "Strassburger and Pfeifer"


class Equation(NamedTuple):
    """`name` is defined by `sides`, all of which are equal, for x in the half-open `interval` if there is one."""

    name: sympy.Expr | None
    sides: tuple[sympy.Expr, ...]
    interval: Sequence[sympy.Expr] | None = None
    condition: sympy.Basic | None = None


class Sentence(NamedTuple):
    """Plain text with formulas between its pieces."""

    pieces: tuple[str | sympy.Basic, ...]


Cell: TypeAlias = str | sympy.Expr | Sentence


class Listing(NamedTuple):
    """A table."""

    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


Block: TypeAlias = str | Sentence | Equation | Listing


class Plus(sympy.Function):
    """The positive part, which is written (x)+."""

    @classmethod
    def eval(cls, value: sympy.Expr) -> sympy.Expr | None:
        return sympy.Max(value, 0) if value.is_number else None


@dataclass(frozen=True)
class Step:
    """`parts` are paragraphs of plain text, equations and tables, in order."""

    title: str
    parts: Sequence[Block]

    @property
    def equations(self) -> list[Equation]:
        return [part for part in self.parts if isinstance(part, Equation)]


def equation(
    name: sympy.Expr | None,
    *sides: sympy.Expr,
    interval: Sequence[sympy.Expr] | None = None,
    condition: sympy.Basic | None = None,
) -> Equation:
    """Sides that would print the same are shown once."""
    return Equation(name, tuple(dict.fromkeys(map(sympy.S, sides))), interval, condition)


def say(template: str, *formulas: sympy.Basic) -> Sentence:
    """Each {} in `template` stands for a formula."""
    first, *rest = template.split("{}")
    return Sentence((first, *(piece for pair in zip(map(sympy.S, formulas), rest, strict=True) for piece in pair)))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("es" if noun.endswith("x") else "s") * (count != 1)


def unused(name: str, *things: object) -> sympy.Symbol:
    """A symbol of this name, or of a like one if these laws or formulas have it already."""
    taken = {symbol.name for symbol in symbols_in(things)}
    return sympy.Symbol(next(found for k in count() if (found := f"{name}_{k}" if k else name) not in taken))


def shortfall_rule(level: sympy.Expr) -> sympy.Expr:
    """ES from VaR and the area past it."""
    return written_sum([VAR, AREA / (1 - level)])


def written_sum(terms: Sequence[sympy.Expr]) -> sympy.Expr:
    """A sum that is shown term by term."""
    return sympy.Add(*terms, evaluate=False)
