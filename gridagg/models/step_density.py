"""A joint law that is constant on boxes, with any margins (Strassburger and Pfeifer, Example 4.3)."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import describe, rational, to_fraction
from gridagg.caching import cached_property
from gridagg.copulas.grid.weights.base import Values, Weights, as_floats
from gridagg.copulas.grid.weights.products import ProductWeights
from gridagg.copulas.grid.weights.reading import read_dense
from gridagg.copulas.grid.weights.showing import public_array, weights_summary
from gridagg.copulas.grid.weights.slices import check_shape, matches, read_edges
from gridagg.errors import InputError
from gridagg.inputs.aliases import Array
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.margins.histogram import Histogram


class StepDensity(Parametrised):
    """A joint law that is constant on boxes, in units of loss. Its margins need not be uniform.

    Parameters
    ----------
    weights : array
        The probability of each box, with one axis for each risk. They sum to 1, and are exact, symbolic or floats
        as in `GridCopula`.
    edges : list
        The edges of the boxes: one list for all risks, or one for each. A repeated edge makes an atom.

    Attributes
    ----------
    dim : int
        The number of risks.

    Raises
    ------
    InputError
        If the weights are no probabilities, or the edges fall or do not fit them.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, Example 4.3.

    Examples
    --------
    >>> import gridagg as ga
    >>> losses = ga.StepDensity([["1/2", "1/8"], ["1/8", "1/4"]], [0, 10, 50])
    >>> ga.aggregate(losses).mean()
    115/4
    """

    def __init__(self, weights: Array, edges: Array) -> None:
        self._cells: Weights = read_dense(weights)
        self.dim = self._cells.dim
        self._cell_edges = read_edges(edges, self.dim)
        check_shape(self._cell_edges, self._cells.shape)
        total = self._cells.total()
        if not matches(total, 1):
            raise InputError(f"The weights sum to {describe(total)}; they must sum to 1. Divide them by their sum.")

    @cached_property
    def weights(self) -> Values:
        """A read-only array of every weight: sympy numbers or expressions if exact, else floats."""
        return public_array(self._cells)

    @property
    def edges(self) -> tuple[tuple[Fraction, ...], ...]:
        """For each axis, the edges of its boxes, as Fractions."""
        return tuple(tuple(map(to_fraction, row)) for row in self._cell_edges)

    @property
    def is_exact(self) -> bool:
        """Whether the weights are rationals or formulas, and not floats."""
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

    def independent(self) -> StepDensity:
        """Independent risks with the same margins.

        Returns
        -------
        StepDensity
            On the same boxes.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.StepDensity([["1/2", 0], [0, "1/2"]], [0, 1, 5]).independent().weights.tolist()
        [[1/4, 1/4], [1/4, 1/4]]
        """
        tables = [self._cells.slice_sums(axis)[None] for axis in range(self.dim)]
        twin = StepDensity.__new__(StepDensity)
        twin._cells = ProductWeights(self._cells.zeros(1) + 1, tables)
        twin.dim, twin._cell_edges = self.dim, self._cell_edges
        return twin

    def _masses(self, axis: int) -> list[fmpq] | Values:
        sums = self._cells.slice_sums(axis)
        if self._cells.kind == "symbolic" and all(value.expand().is_Rational for value in sums):
            return [rational(value.expand()) for value in sums]
        return sums if self._cells.kind == "rational" else as_floats(sums) / np.sum(as_floats(sums))
