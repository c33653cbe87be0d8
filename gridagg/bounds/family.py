"""A set of grids: all those that agree with what is known."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Protocol, TypeAlias

import numpy as np
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.exact.grids import common_lattice, cut_into_cells
from gridagg.algebra.boxes import Axis
from gridagg.algebra.rationals import binary_rational, rational
from gridagg.bounds.constraints import Builder, Constraint
from gridagg.bounds.costs import ExactCosts, LatticeCosts, cell_means
from gridagg.bounds.feasibility import checked_program, orbit_program
from gridagg.bounds.general_member import general_member
from gridagg.bounds.numerical_costs import CellExcesses, NumericalCosts
from gridagg.bounds.program import Program
from gridagg.bounds.ranges import PairRanges, Range, range_text, read_pairs
from gridagg.bounds.rearrangement.var_range import VarRange, rearrangement_bounds
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula, read_dim
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.grading import bound_edges, graded_count, read_level
from gridagg.copulas.grid.weights.base import Values, each
from gridagg.copulas.grid.weights.slices import float_edges, is_equal, unit_edges
from gridagg.copulas.independence import Independence
from gridagg.errors import InputError
from gridagg.inputs.aliases import Array, ByIndices, ByRisk, HasArray, Level, Number
from gridagg.inputs.columns import matrix_labels, require_same_order
from gridagg.laws.base import Law
from gridagg.laws.estimate import Figure
from gridagg.laws.margins.histogram import Discrete
from gridagg.laws.margins.wrapped import scaled
from gridagg.measures.pearson import require_variance
from gridagg.models.portfolio import Margins, Portfolio

MAX_CELLS = 300_000
MAX_GENERATED_SIZE = 4_000
"""The greatest n times dim for column generation."""
_GENERATE_FROM = 20_000
_MAX_ATOMS = 3_000
_BRANCH_RTOL = 1e-8
"""A branch's error goes into every cost, so it is computed as accurately as a member's own figures."""
_SIMPLE_DENOMINATOR, _MASS_ROUND_OFF = 10**6, 1e-14
"""A mass that is within the second, relatively, of a fraction with such a denominator is that fraction, rounded."""

Limits: TypeAlias = Number | Sequence[Number | None]
"""A number, or a pair (low, high) with None for an open end."""


class NestedLimits(Protocol):
    """A range, or a matrix of ranges."""

    def __iter__(self) -> Iterator[Number | NestedLimits | None]: ...


Correlations: TypeAlias = Number | NestedLimits | ByIndices[Limits] | HasArray
LinearCondition: TypeAlias = tuple[Array | ByIndices[Number], Number | None, Number | None]


class GridFamily:
    """All the grids that agree with what is known, for `worst_var`, `best_var`, `worst_es` and `best_es`.

    A range is a number, or a pair (low, high) with None for an open end. Risks and cells count from 0.

    Parameters
    ----------
    n : int, optional
        The number of cells along each axis. Give it or `edges`.
    dim : int
        The number of risks.
    margins : list, or dict by name, optional
        As in `Portfolio`; uniform by default. Give a hedge as a margin with negative values.
    spearman, pearson : range, matrix or dict, optional
        Correlations: one range for all pairs, a matrix with None for what is unknown, or a dict by pair.
    cells : dict, optional
        The ranges of some cells' weights, as in ``{(0, 0): "1/9", (2, 2): (0, "1/10")}``.
    pairs : dict, optional
        The known copulas of some pairs of risks, as in ``{(0, 1): grid}``.
    exchangeable : bool
        Whether swapping risks leaves the grid as it is.
    positive_dependence : bool
        Whether every pair is positively quadrant dependent: C(u, v) >= u v.
    near : (grid, radius), optional
        The members are within this distance of a grid, in total variation.
    linear : list of (coefficients, low, high), optional
        Ranges of weighted sums of the cells. The coefficients are an array, or a dict by cell.
    edges : list, optional
        Edges that rise from 0 to 1: one list for all axes, or one for each.
    exposures : list, or dict by name, optional
        As in `Portfolio`, but none may be negative.
    level : float, Fraction or str, optional
        The cells are placed for the worst VaR at this level: a few coarse ones, and the rest over the tail.

    Attributes
    ----------
    independent : Portfolio
        The same margins and exposures, with no dependence.
    is_exact : bool
        Whether its bounds are exact numbers.
    conditions : list of str
        Each constraint in words.

    Raises
    ------
    InputError
        If the family is too large, or empty. The message then names the constraints that conflict.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, section 3.

    Examples
    --------
    >>> import gridagg as ga
    >>> uncorrelated = ga.GridFamily(3, spearman=0)
    >>> ga.best_var(uncorrelated, 0.99).value, ga.worst_var(uncorrelated, 0.99).value
    (5/3 - sqrt(2)/20, 19/10)
    """

    def __init__(
        self,
        n: int | None = None,
        dim: int = 2,
        margins: Margins | None = None,
        spearman: Correlations | None = None,
        *,
        pearson: Correlations | None = None,
        cells: ByIndices[Limits] | None = None,
        pairs: ByIndices[Copula | Array] | None = None,
        exchangeable: bool = False,
        positive_dependence: bool = False,
        near: tuple[Copula | Array, Number] | None = None,
        linear: Sequence[LinearCondition] | None = None,
        edges: Array | None = None,
        exposures: ByRisk | None = None,
        level: Level | None = None,
    ) -> None:
        self.dim = read_dim(dim)
        self.independent = Portfolio(Independence(self.dim), margins, exposures)
        self.independent._require_numbers()
        self.level = read_level(level, edges)
        if self.level is not None:
            edges = bound_edges(graded_count(n), self.level, _strongest([spearman, pearson], self.dim))
        self._cell_edges = unit_edges(n if edges is None else edges, self.dim)
        self._shape = tuple(len(row) - 1 for row in self._cell_edges)
        self.n = self._shape[0] if len(set(self._shape)) == 1 else self._shape
        if n not in (None, self.n):
            raise InputError(f"n is {n}, but the edges make {self.n} cells. Give only one of the two.")
        if min(self.independent.exposures) < 0:
            raise InputError("A family's exposures may not be negative. Give a hedge as a margin with negative values.")
        self._laws = [
            aggregate(m, rtol=_BRANCH_RTOL) if isinstance(m, Portfolio) else m for m in self.independent.margins
        ]
        self.is_exact = all(law._segments() is not None for law in self._laws)
        for what, matrix in (("spearman", spearman), ("pearson", pearson)):
            require_same_order(what, matrix_labels(matrix), "the margins", self.independent.names)
        ranks, linears = read_pairs(spearman, self.dim, "spearman"), read_pairs(pearson, self.dim, "pearson")
        others = [cells, pairs, positive_dependence, near, linear]
        is_plain = all(part is None or part is False for part in others)
        can_generate = is_plain and max(self._shape) * self.dim <= MAX_GENERATED_SIZE
        common = self._range_of_all_pairs(ranks, linears) if can_generate else None
        self._constraints: list[Constraint] = []
        self._common_range = common
        if common and math.prod(self._shape) > _GENERATE_FROM:
            self.conditions = [f"Spearman's rho of every pair {range_text(common)}"] * (common != (None, None))
            self._program: Program = orbit_program(self._shape[0], self.dim, common)
            return
        if math.prod(self._shape) > MAX_CELLS:
            raise InputError(
                f"This family has n = {self.n} in {self.dim} dimensions, and the limit is {MAX_CELLS:,} cells. "
                "With equal uniform margins and no constraint but one Spearman's rho for all pairs, "
                f"n times dim may reach {MAX_GENERATED_SIZE:,}. Otherwise use a smaller n, or unequal edges."
            )
        build = Builder(self._cell_edges)
        self._constraints += [build.spearman(pair, limits) for pair, limits in ranks.items()]
        self._constraints += self._pearson(build, linears)
        self._constraints += [] if cells is None else build.cells(cells)
        self._constraints += [] if pairs is None else build.pairs(pairs)
        self._constraints += [] if linear is None else build.linear(linear)
        self._constraints += [build.exchangeable()] if exchangeable else []
        self._constraints += [build.positive_dependence()] if positive_dependence else []
        self._constraints += [] if near is None else [build.near(near)]
        self.conditions = [constraint.name for constraint in self._constraints]
        self._program = checked_program(build, self._constraints, self._lattice_step is not None)

    def __repr__(self) -> str:
        known = "; ".join(self.conditions[:3]) + ("; ..." if len(self.conditions) > 3 else "")
        return f"<GridFamily n={self.n}, dim={self.dim}: {known or 'no constraints'}>"

    def symbolic(self) -> GridCopula:
        """The general member.

        Returns
        -------
        GridCopula
            With one symbol for each degree of freedom. Its `conditions` say which values give a member.

        Raises
        ------
        InputError
            If the family has more than 400 cells.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.GridFamily(2).symbolic().weights.tolist()
        [[a, 1/2 - a], [1/2 - a, a]]
        """
        return general_member(self._cell_edges, self._constraints)

    def _portfolio(self, copula: Copula) -> Portfolio:
        """The family's margins and exposures under `copula`."""
        return Portfolio._from_parameters(**self.independent.parameters | {"copula": copula})

    def _over_all_copulas(self, level: Level, measure: str) -> VarRange:
        """For the same margins, with none of the constraints. `measure` is "VaR" or "ES"."""
        return rearrangement_bounds(self._weighted, level, measure="var" if measure.lower() == "var" else "es")

    @cached_property
    def _listed_laws(self) -> list[Law]:
        """The margins as the costs see them."""
        return list(map(_listed, self._laws))

    @cached_property
    def _weighted(self) -> list[Law]:
        return list(map(scaled, self._listed_laws, self.independent.exposures))

    @cached_property
    def _axes(self) -> list[Axis] | None:
        """Each risk's segments within each cell, if every margin is made of segments."""
        segments = [own for law in self._weighted if (own := law._segments()) is not None]
        return list(map(cut_into_cells, segments, self._cell_edges)) if len(segments) == self.dim else None

    @cached_property
    def _lattice_step(self) -> fmpq | None:
        lattice = common_lattice(self._axes) if self._axes else None
        return lattice[0] if lattice and max(lattice[1]) == 1 else None

    @cached_property
    def _costs(self) -> ExactCosts | NumericalCosts:
        if self._axes is None:
            return NumericalCosts(self._weighted, self._cell_edges)
        return ExactCosts(self._axes) if self._lattice_step is None else LatticeCosts(self._axes, self._lattice_step)

    def _range_of_all_pairs(self, ranks: PairRanges, linears: PairRanges) -> Range | None:
        """The one range of all pairs, if the risks are alike. With uniform margins Pearson's is Spearman's."""
        given = ranks or linears
        if not is_equal(self._cell_edges) or self._lattice_step is None or (ranks and linears):
            return None
        if not given:
            return None, None
        return (
            next(iter(given.values()))
            if len(given) == math.comb(self.dim, 2) and len(set(given.values())) == 1
            else None
        )

    def _pearson(self, build: Builder, ranges: PairRanges) -> Iterator[Constraint]:
        for pair, limits in ranges.items():
            for k in pair:
                require_variance(self._laws[k])
            square: fmpq = math.prod(_as_rational(self._laws[k].var()) for k in pair)
            roots = [part.isqrt() for part in (square.p, square.q)]
            is_square = fmpq(*roots) ** 2 == square
            self.is_exact &= is_square or not any(limits)
            unit = fmpq(*roots) if is_square else binary_rational(math.sqrt(square)) if any(limits) else fmpq(1)
            yield build.correlation("Pearson's correlation", pair, [self._centred_means(k) for k in pair], unit, limits)

    def _centred_means(self, axis: int) -> Values:
        law, edges = self._laws[axis], self._cell_edges[axis]
        if (segments := law._segments()) is not None:
            means = cell_means(cut_into_cells(segments, edges))
        else:
            means = each(binary_rational, CellExcesses(law, float_edges(edges)).means())
        return means - (means * np.diff(np.array(edges, dtype=object))).sum()


def _strongest(correlations: Sequence[Correlations | None], dim: int) -> float:
    """The greatest size that some correlation must have."""
    ranges = [
        ends
        for given, name in zip(correlations, ("spearman", "pearson"), strict=True)
        for ends in read_pairs(given, dim, name).values()
    ]
    return max([0.0, *(float(side * end) for ends in ranges for side, end in zip((1, -1), ends, strict=True) if end)])


def _as_rational(figure: Figure) -> fmpq:
    return binary_rational(figure) if isinstance(figure, float) else rational(figure)


def _listed(law: Law) -> Law:
    """A discrete law as a list of atoms, since a lattice would blur its steps."""
    if not law._is_discrete or law._segments() is not None:
        return law
    points, masses = law._atoms().points, law._atoms().masses
    if len(points) > _MAX_ATOMS or not law._atoms().are_all:
        raise InputError(
            f"{law!r} has more than {_MAX_ATOMS:,} values, which is the limit in a family. Use a Histogram."
        )
    # A mass such as 1/400 must be that fraction again, or the cdf would miss a level that it meets.
    near = [Fraction(mass).limit_denominator(_SIMPLE_DENOMINATOR) for mass in masses]
    exact = [
        f if abs(f - mass) < _MASS_ROUND_OFF * mass else Fraction(mass) for f, mass in zip(near, masses, strict=True)
    ]
    exact[np.argmax(masses)] += 1 - sum(exact)
    return Discrete(points, exact)
