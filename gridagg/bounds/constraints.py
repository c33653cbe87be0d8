"""What is known about the dependence, as linear conditions on a grid's weights."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, intended_rational
from gridagg.bounds.ranges import Range, range_text, read_index, read_range
from gridagg.copulas.base import Copula
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.base import Values
from gridagg.copulas.grid.weights.slices import Edges, widths
from gridagg.errors import InputError
from gridagg.inputs.aliases import Array, ByIndices
from gridagg.numerics.arrays import IntArray

MAX_ENTRIES = 4_000_000
_Entry = TypeVar("_Entry")


class LinearRow(NamedTuple):
    """``low <= sum(coefficients * variables[columns]) <= high``. A cell's column is its flat index."""

    columns: IntArray
    coefficients: Values | None
    """One rational for each column, or None for all ones."""
    low: fmpq | None
    high: fmpq | None
    label: str = ""
    """What tells it from the other rows of its constraint."""


@dataclass
class Constraint:
    name: str
    rows: list[LinearRow]
    stated: dict[str, object]
    """As the user gave it, for a certificate's file."""
    is_correlation: bool = False
    excesses: list[tuple[int, fmpq]] = field(default_factory=list)
    """Further variables, numbered after the cells: each is at least a cell's weight less a number, and at least 0."""


class Builder:
    """Makes the rows of each kind of constraint, for cells with these `edges`."""

    def __init__(self, edges: Edges) -> None:
        self.edges, self.shape = edges, tuple(len(row) - 1 for row in edges)
        self.columns = np.arange(math.prod(self.shape)).reshape(self.shape)

    def _cell(self, column: int) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(column, self.shape)))

    def _pair_view(self, i: int, j: int) -> IntArray:
        return np.moveaxis(self.columns, (i, j), (0, 1))

    def margins(self) -> list[LinearRow]:
        return [
            LinearRow(self.columns.take(i, axis).ravel(), None, width, width, f"slice {i} of risk {axis + 1}")
            for axis, row in enumerate(self.edges)
            for i, width in enumerate(widths(row))
        ]

    def correlation(
        self, name: str, pair: tuple[int, int], scores: Sequence[Values], unit: fmpq, limits: Range
    ) -> Constraint:
        """`scores` are each risk's cell means less its mean, and `unit` is the product of the standard deviations."""
        view = self._pair_view(*pair)
        products = np.repeat(np.outer(scores[0] / unit, scores[1]).ravel(), view[0, 0].size)
        return Constraint(
            f"{name} of risks {pair[0] + 1} and {pair[1] + 1} {range_text(limits)}",
            [LinearRow(view.ravel(), products, *limits)],
            {"kind": name.split("'")[0].lower(), "risks": pair, **_ends(limits)},
            True,
        )

    def spearman(self, pair: tuple[int, int], limits: Range) -> Constraint:
        scores = [np.array([(a + b - 1) / 2 for a, b in pairwise(self.edges[k])], dtype=object) for k in pair]
        return self.correlation("Spearman's rho", pair, scores, fmpq(1, 12), limits)

    def cells(self, cells: ByIndices[object]) -> Iterator[Constraint]:
        for index, value in _mapping(cells, "cells", "{(2, 2): '1/9', (0, 2): (0, 0.05)}").items():
            cell, limits = read_index(index, self.shape, "A cell"), read_range(value, f"The weight of cell {index}")
            yield Constraint(
                f"cell {cell} {range_text(limits)}",
                [LinearRow(self.columns[cell].ravel(), None, *limits)],
                {"kind": "cell", "cell": cell, **_ends(limits)},
            )

    def pairs(self, pairs: ByIndices[Copula | Array]) -> Iterator[Constraint]:
        for index, copula in _mapping(pairs, "pairs", "{(0, 1): Clayton(2)}").items():
            i, j = read_index(index, [len(self.shape)] * 2, "A pair")
            if i == j:
                raise InputError("Each key of pairs must be two different risks.")
            weights, view = _exact_weights(copula, (self.edges[i], self.edges[j])), self._pair_view(i, j)
            rows = [
                LinearRow(view[cell].ravel(), None, weight, weight, f"at {cell}")
                for cell, weight in np.ndenumerate(weights)
            ]
            yield Constraint(
                f"the known margin of risks {i + 1} and {j + 1}",
                rows,
                {"kind": "pair", "risks": (i, j), "weights": weights},
            )

    def exchangeable(self) -> Constraint:
        if len(set(self.edges)) > 1:
            raise InputError("An exchangeable grid needs the same edges on every axis.")
        twins = self.columns[tuple(np.sort(np.indices(self.shape).reshape(len(self.shape), -1), axis=0))]
        signs, zero = np.array([fmpq(1), fmpq(-1)], dtype=object), fmpq(0)
        return Constraint(
            "exchangeability",
            [
                LinearRow(np.array([k, twin]), signs, zero, zero, f"at {self._cell(k)}")
                for k, twin in enumerate(twins)
                if k != twin
            ],
            {"kind": "exchangeable"},
        )

    def positive_dependence(self) -> Constraint:
        pairs = list(combinations(range(len(self.shape)), 2))
        check_entries(sum(self.columns.size * self.shape[i] * self.shape[j] // 4 for i, j in pairs))
        rows = [
            LinearRow(
                self._pair_view(i, j)[:a, :b].ravel(),
                None,
                self.edges[i][a] * self.edges[j][b],
                None,
                f"of risks {i + 1} and {j + 1} below {a, b}",
            )
            for i, j in pairs
            for a in range(1, self.shape[i])
            for b in range(1, self.shape[j])
        ]
        return Constraint("positive quadrant dependence", rows, {"kind": "positive_dependence"})

    def near(self, near: object) -> Constraint:
        """Total variation is the sum of the amounts by which weights exceed the centre's."""
        if (
            not isinstance(near, list | tuple)
            or len(near) != 2
            or (radius := intended_rational(near[1], "The radius")) < 0
        ):
            raise InputError("near must be a pair of a grid and a radius of 0 or more, such as (grid, 0.05).")
        centre = _exact_weights(near[0], self.edges).ravel()
        excesses = [(int(k), centre[k]) for k in np.flatnonzero(centre != 0)]
        extra, signs = self.columns.size + np.arange(len(excesses)), np.array([fmpq(1), fmpq(-1)], dtype=object)
        rows = [
            LinearRow(np.array([k, column]), signs, None, weight, f"at {self._cell(k)}")
            for (k, weight), column in zip(excesses, extra, strict=True)
        ]
        total = LinearRow(np.r_[np.flatnonzero(centre == 0), extra], None, None, radius)
        return Constraint(
            f"total variation <= {describe(radius)}",
            [*rows, total],
            {"kind": "near", "weights": centre.reshape(self.shape), "radius": radius},
            excesses=excesses,
        )

    def linear(self, linear: object) -> Iterator[Constraint]:
        for k, entry in enumerate(linear if isinstance(linear, list | tuple) else [None], 1):
            if not isinstance(entry, list | tuple) or len(entry) != 3:
                raise InputError("linear must be a list of (coefficients, low, high), with None for an open end.")
            terms, what = entry[0], f"linear constraint {k}"
            if not isinstance(terms, Mapping):
                if np.shape(np.asarray(terms, dtype=object)) != self.shape:
                    raise InputError(f"The coefficients of {what} must have shape {self.shape}, or be a dict by cell.")
                terms = dict(np.ndenumerate(np.asarray(terms, dtype=object)))
            columns = np.array([self.columns[read_index(cell, self.shape, "A cell")] for cell in terms], dtype=int)
            values = np.array([intended_rational(v, f"A coefficient of {what}") for v in terms.values()], dtype=object)
            limits = read_range(entry[1:], f"The range of {what}")
            stated = {"kind": "linear", "coefficients": list(zip(map(self._cell, columns), values, strict=True))}
            yield Constraint(what, [LinearRow(columns, values, *limits)], stated | _ends(limits))


def _ends(limits: Range) -> dict[str, fmpq | None]:
    return {"low": limits[0], "high": limits[1]}


def check_entries(count: int) -> None:
    if count > MAX_ENTRIES:
        raise InputError(
            f"The constraints would have {count:,} coefficients; the limit is {MAX_ENTRIES:,}. Use a smaller n, "
            "or unequal edges that are fine only where the level is."
        )


def _mapping(value: ByIndices[_Entry], name: str, example: str) -> ByIndices[_Entry]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a dict such as {example}.")
    return value


def _exact_weights(copula: Copula | Array, edges: Edges) -> Values:
    """A copula or a table of weights on these edges, as rationals."""
    copula = copula if isinstance(copula, Copula) else GridCopula(copula, edges)
    copula._require_numbers()
    if copula.dim != len(edges):
        raise InputError(f"{copula!r} joins {copula.dim} risks, and {len(edges)} are needed here.")
    try:
        return copula.to_grid(edges, exact=True)._cells.dense()
    except InputError:
        return copula.to_grid(edges).rationalize()._cells.dense()
