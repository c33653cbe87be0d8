"""The types of users' numbers, lists and seeds. `gridagg.typing` publishes and describes them.

sympy, scipy and pandas ship no types, and a union with an untyped class would admit everything. So their objects are
known here by a method that they have.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
import sympy

_Entry = TypeVar("_Entry", covariant=True)


class SympyExpression(Protocol):
    def evalf(self) -> object: ...

    def __float__(self) -> float: ...


class HasArray(Protocol):
    """A numpy array, a pandas series or frame, or the like."""

    def __array__(self) -> object: ...

    def __len__(self) -> int: ...


PlainNumber: TypeAlias = float | Fraction | Decimal | str | np.integer | np.floating
Number: TypeAlias = PlainNumber | SympyExpression
Level: TypeAlias = Number


class _NotText(Protocol):
    """A string holds strings, and so would pass for a list of numbers. But only text can be looked up in it."""

    def __contains__(self, item: object, /) -> bool: ...


class NumberList(_NotText, Protocol):
    def __iter__(self) -> Iterator[Number]: ...


class NestedLists(_NotText, Protocol):
    def __iter__(self) -> Iterator[Number | NestedLists | HasArray]: ...


class ByIndices(Protocol[_Entry]):
    """A dict by tuples of indices. A `Mapping` would refuse one whose keys are known to be pairs."""

    def items(self) -> Iterable[tuple[tuple[int, ...], _Entry]]: ...


Numbers: TypeAlias = NumberList | HasArray
Array: TypeAlias = NestedLists | HasArray
ByRisk: TypeAlias = Numbers | Mapping[str, Number]
Data: TypeAlias = Array | Mapping[str, Numbers]
Seed: TypeAlias = int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
Substitutions: TypeAlias = Mapping[str, Number] | Mapping[sympy.Symbol, Number]

Value: TypeAlias = float | sympy.Expr
"""Of a function at one point."""
ValueOrArray: TypeAlias = Any
"""Where the shape of the input decides which. A union would make every caller say which it has."""
