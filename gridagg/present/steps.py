"""The parts of a derivation, before they are set as text, Markdown, LaTeX or HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import sympy

x, t, u = sympy.symbols("x t u")
F, f = sympy.Function("F"), sympy.Function("f")
VAR, ES = sympy.Symbol("VaR"), sympy.Symbol("ES")


class Equation(NamedTuple):
    """`name` is defined by `sides`, all of which are equal, for x in the half-open `interval` if there is one."""

    name: sympy.Expr | None
    sides: tuple[sympy.Expr, ...]
    interval: tuple[sympy.Expr, sympy.Expr] | None = None
    condition: Any = None


class Listing(NamedTuple):
    """A table of plain text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Step:
    """`parts` are paragraphs of plain text, equations and tables, in order."""

    title: str
    parts: Sequence[str | Equation | Listing]

    @property
    def equations(self) -> list[Equation]:
        return [part for part in self.parts if isinstance(part, Equation)]


def equation(name: Any, *sides: Any, interval: Any = None, condition: Any = None) -> Equation:
    """Sides that would print the same are shown once."""
    return Equation(name, tuple(dict.fromkeys(map(sympy.S, sides))), interval, condition)


def written_sum(terms: Sequence[Any]) -> sympy.Expr:
    """A sum that is shown term by term."""
    return sympy.Add(*terms, evaluate=False)
