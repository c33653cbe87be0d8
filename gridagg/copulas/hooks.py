"""What every family of copulas supplies in floats and in formulas. Nothing here checks its input."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import sympy

from gridagg.copulas.factors import FactorModel
from gridagg.errors import NoMethodError
from gridagg.inputs.aliases import Value
from gridagg.inputs.parametrised import Parametrised
from gridagg.numerics.arrays import EPSILON, FloatArray, blocks, difference
from gridagg.numerics.probability import Probability

Axes = tuple[int, ...]
Ridge = Callable[[Probability], Probability]


class CopulaHooks(Parametrised):
    """Points are `Probability` arrays of shape (m, dim), so that both corners keep their digits."""

    dim: int
    _cdf_cost: float = 1
    """The work of one cdf value, relative to a simple formula's."""
    _is_independence: bool = False
    _labels: tuple[str, ...] | None = None
    """The names of the risks, if a parameter came as a table that has them."""

    @property
    def _rises_together(self) -> bool:
        """Whether it is known that a higher loss of one risk never makes lower losses of the others likelier."""
        return self._is_independence

    @property
    def _cdf_error(self) -> float:
        """The absolute error of one value of the cdf: a unit of round-off for each operation on each risk."""
        return EPSILON * self.dim * self._cdf_cost

    @abstractmethod
    def _orthant(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        """P(U > p on the axes in `upper`, and U <= p on the others).

        Unless `precise`, an absolute error near 1e-15 will do, and small values may lose their digits.
        """

    @abstractmethod
    def _conditional(self, given: Probability, other: Probability) -> Probability:
        """For two risks, P(V <= other | U = given), on arrays that broadcast and lie inside (0, 1)."""

    def _conditional_on_two(self, first: Probability, second: Probability, third: Probability) -> Probability:
        """For three risks, P(W <= third | U = first, V = second)."""
        raise NoMethodError(f"{self!r} has no smooth law for one risk given two.")

    def _log_density(self, p: Probability) -> FloatArray:
        raise NotImplementedError

    @abstractmethod
    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray: ...

    @property
    def _score_count(self) -> int:
        """How many independent normal scores `_from_scores` takes."""
        return self.dim

    @property
    def _draw_cost(self) -> float:
        """About the nanoseconds that it takes for one point."""
        return 40 * self.dim

    def _from_scores(self, scores: FloatArray) -> Probability:
        """A draw for each row of independent normal scores, as a function of them that is mostly smooth."""
        raise NoMethodError(f"{self!r} cannot be drawn from given scores. Use simulate().")

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        """The cdf in sympy, at a point with no coordinate 0."""
        raise NoMethodError(f"The cdf of {self!r} has no closed form.")

    @abstractmethod
    def _corner_dependence(self, upper: Axes) -> Value:
        """For two risks, the tail dependence in the corner that is at 1 on the axes in `upper`."""

    def _kinks(self, axis: int) -> FloatArray:
        """The values of one coordinate at which the density jumps."""
        return np.empty(0)

    def _ridges(self) -> list[Ridge]:
        """For two risks, the curves v(u) along which mass may gather."""
        return [lambda u: u]

    def _falling_axes(self) -> Axes | None:
        """If every risk is U or 1 - U for one uniform U, the axes that hold 1 - U."""
        return None

    def _factor_model(self) -> FactorModel | None:
        """Factors given which the risks are independent, if there are such."""
        return None

    def _cell_masses(self, edges: Sequence[Probability]) -> FloatArray:
        """The mass of each cell, to round-off, given each axis's upper edges. The first cell starts at 0."""
        shape = [len(row.below) for row in edges]
        corners = np.empty(int(np.prod(shape)))
        for rows in blocks(len(corners), 8 * self.dim):
            index = np.unravel_index(np.arange(*rows.indices(len(corners))), shape)
            points = Probability.columns([row[i] for row, i in zip(edges, index, strict=True)])
            corners[rows] = self._orthant(points, precise=False)
        return difference(corners.reshape(shape))

    def _exact_cdf(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        inner = [x for x in u if x != 1]
        return sympy.S.Zero if 0 in inner else self._formula(u) if len(inner) > 1 else sympy.Mul(*inner)

    def _chance(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        """`_orthant`, for points that may lie on the boundary of the cube."""
        sides = p.flipped(upper)
        # On the faces and edges of the cube the margins alone fix the value, and rounding must not cross them.
        values = sides.below.min(axis=1)
        inner = (values > 0) & ((sides.above > 0).sum(axis=1) > 1)
        if inner.any():
            values[inner] = np.clip(self._orthant(p[inner], upper, precise), 0, values[inner])
        return values
