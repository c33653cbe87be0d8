"""Which columns are joined first: as given, or by Kendall's tau."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from gridagg.errors import InputError, unknown_name
from gridagg.fitting.weights import evenly
from gridagg.numerics.arrays import FloatArray

Shape: TypeAlias = str | tuple["Shape", ...]
"""A column's name, or those of a node's parts."""


class Join(NamedTuple):
    """One step in choosing the tree: the two parts that were joined, their tau, and every other pair's."""

    names: tuple[str, str]
    tau: float
    others: dict[tuple[str, str], float]


@dataclass(frozen=True)
class Branch:
    name: str
    total: FloatArray
    children: tuple["Branch", ...] = ()

    def shape(self) -> Shape:
        return tuple(child.shape() for child in self.children) or self.name

    def columns(self) -> list[str]:
        return [name for child in self.children for name in child.columns()] or [self.name]


class Joiner:
    def __init__(self, data: dict[str, FloatArray], weights: FloatArray | None, truncation: float | None) -> None:
        self.data, self.weights, self._truncation = data, weights, truncation
        self.size = len(next(iter(data.values())))
        self.joins: list[Join] = []

    def node_name(self, columns: str | Iterable[str]) -> str:
        """Brackets keep a node apart from a column with the same name, such as A+B."""
        names = [name.strip() for name in columns.split("+")] if isinstance(columns, str) else list(columns)
        if not set(names) <= set(self.data):
            return str(columns)
        joined = "+".join(f"[{name}]" if "+" in name else name for name in self.data if name in names)
        return f"({joined})" if joined in self.data else joined

    def _joined(self, children: tuple[Branch, ...]) -> Branch:
        name = self.node_name([column for child in children for column in child.columns()])
        return Branch(name, np.sum([child.total for child in children], axis=0), children)

    def reaching(self, parts: tuple[Branch, ...]) -> tuple[dict[str, FloatArray], FloatArray | None]:
        rows = np.all(
            [part.total >= (-np.inf if self._truncation is None else self._truncation) for part in parts], axis=0
        )
        return {part.name: part.total[rows] for part in parts}, None if self.weights is None else self.weights[rows]

    def _tau(self, pair: tuple[Branch, ...]) -> float:
        columns, weights = self.reaching(pair)
        first, second = (column[evenly(weights) if len(column) else []] for column in columns.values())
        return float(np.nan_to_num(scipy.stats.kendalltau(first, second).statistic)) if len(first) > 2 else 0.0

    def chosen_tree(self) -> Branch:
        parts, known = [Branch(name, column) for name, column in self.data.items()], dict[tuple[str, str], float]()
        while len(parts) > 1:
            pairs = {(a.name, b.name): (a, b) for a, b in combinations(parts, 2)}
            known = {names: known[names] if names in known else self._tau(pair) for names, pair in pairs.items()}
            best = max(known, key=lambda names: abs(known[names]))
            self.joins.append(Join(best, known[best], {names: tau for names, tau in known.items() if names != best}))
            parts = [
                self._joined(pairs[best]) if part.name == best[0] else part for part in parts if part.name != best[1]
            ]
        return parts[0]

    def given_tree(self, shape: object) -> Branch:
        if not isinstance(shape, list | tuple):
            if not isinstance(shape, str) or shape not in self.data:
                raise unknown_name("column", shape, self.data)
            return Branch(shape, self.data[shape])
        if len(shape) < 2:
            raise InputError(f"Each group in the tree needs two or more parts, unlike {shape!r}.")
        return self._joined(tuple(map(self.given_tree, shape)))


def node_names(branch: Branch) -> list[str]:
    return [branch.name, *(name for child in branch.children for name in node_names(child))] if branch.children else []


def check_names(choice: object, what: str, known: Collection[str]) -> None:
    for name in choice if isinstance(choice, Mapping) else ():
        if name not in known:
            raise unknown_name(what, name, known)
