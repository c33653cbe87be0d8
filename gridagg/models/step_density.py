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
        self.cells = read_dense(weights)
        self.dim = self.cells.dim
        self.cell_edges = read_edges(edges, self.dim)
        check_shape(self.cell_edges, self.cells.shape)
        total = self.cells.total()
        if not matches(total, 1):
            raise InputError(f"The weights sum to {describe(total)}; they must sum to 1. Divide them by their sum.")

    @cached_property
    def weights(self) -> Values:
        return public_array(self.cells)

    @property
    def edges(self) -> tuple[tuple[Any, ...], ...]:
        return tuple(tuple(map(to_fraction, row)) for row in self.cell_edges)

    @property
    def is_exact(self) -> bool:
        return self.cells.kind != "float"

    @property
    def parameters(self) -> dict[str, Any]:
        return {"weights": self.weights, "edges": self.edges}

    def __repr__(self) -> str:
        return f"<StepDensity {' x '.join(map(str, self.cells.shape))}, {self.cells.kind} weights>"

    def _repr_html_(self) -> str:
        return weights_summary(repr(self), self.cells).html()

    @cached_property
    def margins(self) -> tuple[Histogram, ...]:
        """The law of each risk alone."""
        return tuple(Histogram(row, self._masses(axis)) for axis, row in enumerate(self.cell_edges))

    def independent(self) -> "StepDensity":
        """Independent risks with the same margins."""
        tables = [self.cells.slice_sums(axis)[None] for axis in range(self.dim)]
        return StepDensity(ProductWeights(self.cells.zeros(1) + 1, tables), self.cell_edges)

    def _masses(self, axis: int) -> Any:
        sums = self.cells.slice_sums(axis)
        if self.cells.kind == "symbolic" and all(value.expand().is_Rational for value in sums):
            return [rational(value.expand()) for value in sums]
        return sums if self.cells.kind == "rational" else as_floats(sums) / np.sum(as_floats(sums))
