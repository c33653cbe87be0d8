"""A joint law that is constant on boxes, with any margins (Strassburger and Pfeifer, Example 4.3)."""

from typing import Any

import numpy as np

from gridagg.algebra.rationals import describe, rational, to_fraction
from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, as_floats
from gridagg.copulas.grid.weights.products import ProductWeights
from gridagg.copulas.grid.weights.reading import read_dense
from gridagg.copulas.grid.weights.showing import public_array, weights_summary
from gridagg.copulas.grid.weights.slices import check_shape, matches, read_edges
from gridagg.errors import InputError
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.margins.histogram import Histogram


class StepDensity(Parametrised):
    """The probability `weights[i]` spread evenly over the box i that `edges` cut out, in units of loss.

    `edges` is one list for all risks or one list per risk. A repeated edge makes an atom.
    """

    def __init__(self, weights: Any, edges: Any) -> None:
        self._cells = read_dense(weights)
        self.dim = self._cells.dim
        self._cell_edges = read_edges(edges, self.dim)
        check_shape(self._cell_edges, self._cells.shape)
        total = self._cells.total()
        if not matches(total, 1):
            raise InputError(f"The weights sum to {describe(total)}; they must sum to 1. Divide them by their sum.")

    @cached_property
    def weights(self) -> Values:
        return public_array(self._cells)

    @property
    def edges(self) -> tuple[tuple[Any, ...], ...]:
        return tuple(tuple(map(to_fraction, row)) for row in self._cell_edges)

    @property
    def is_exact(self) -> bool:
        return self._cells.kind != "float"

    @property
    def parameters(self) -> dict[str, Any]:
        return {"weights": self.weights, "edges": self.edges}

    def __repr__(self) -> str:
        return f"<StepDensity {' x '.join(map(str, self._cells.shape))}, {self._cells.kind} weights>"

    def _repr_html_(self) -> str:
        return weights_summary(repr(self), self._cells).html()

    @cached_property
    def margins(self) -> tuple[Histogram, ...]:
        """The law of each risk alone."""
        return tuple(Histogram(row, self._masses(axis)) for axis, row in enumerate(self._cell_edges))

    def independent(self) -> "StepDensity":
        """Independent risks with the same margins."""
        tables = [self._cells.slice_sums(axis)[None] for axis in range(self.dim)]
        return StepDensity(ProductWeights(self._cells.zeros(1) + 1, tables), self._cell_edges)

    def _masses(self, axis: int) -> Any:
        sums = self._cells.slice_sums(axis)
        if self._cells.kind == "symbolic" and all(value.expand().is_Rational for value in sums):
            return [rational(value.expand()) for value in sums]
        return sums if self._cells.kind == "rational" else as_floats(sums) / np.sum(as_floats(sums))
