"""The contract of every copula."""

import numbers
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import singledispatch
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from gridagg.algebra.rationals import is_exact_scalar, is_float, whole_number
from gridagg.copulas.concordance import integrated_rho, integrated_tau
from gridagg.copulas.factors import FactorModel
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.arrays import generator, unit_array, unwrap
from gridagg.inputs.levels import Level
from gridagg.inputs.parameters import exact, needs_numbers, read_parameter, substitute, substitutions, symbols_in
from gridagg.inputs.parametrised import Parametrised
from gridagg.numerics.arrays import EPSILON, FloatArray, blocks, difference, quietly
from gridagg.numerics.probability import Probability, where_inside
from gridagg.progress import clocked

if TYPE_CHECKING:
    import gridagg

Axes = tuple[int, ...]
Ridge = Callable[[Probability], Probability]
MAX_DIM = 1000


class Copula(Parametrised):
    """A joint law of `dim` risks with uniform margins on [0, 1]. Axis k is risk k, counted from 0.

    Points have shape (dim,) or (..., dim). The rank correlations and the tail dependence are numbers
    for two risks and matrices of all pairs for more. With a symbolic parameter they are formulas.

    Input is checked here, once. A family supplies the hooks below the public methods, in which
    points are `Probability` arrays of shape (m, dim), so that both corners keep their digits.
    """

    dim: int
    conditions: sympy.Tuple = sympy.Tuple()
    """The inequalities that symbolic parameters must meet."""
    _cdf_cost: float = 1
    """The work of one cdf value, relative to a simple formula's."""

    def cdf(self, u: Any) -> Any:
        """P(U <= u). One point of Fractions, strings or sympy numbers gets an exact value where there is one."""
        if self._wants_formula(u):
            return self._exact_cdf(self._exact_point(u))
        return self._on_points(u, lambda p: self._chance(p, ()))

    def sf(self, u: Any) -> Any:
        """The joint survival function P(U > u): every risk exceeds its coordinate."""
        if self._wants_formula(u):
            return self.survival()._exact_cdf([1 - x for x in self._exact_point(u)])
        return self._on_points(u, lambda p: self._chance(p, tuple(range(self.dim))))

    def pdf(self, u: Any) -> Any:
        """The density. Refused for a copula that has a singular part. On a face, the limit from inside."""
        if self.free_symbols:
            point = [sympy.Dummy(positive=True) for _ in range(self.dim)]
            self._require_density()
            return self._formula(point).diff(*point).subs(dict(zip(point, self._exact_point(u), strict=True)))
        with np.errstate(over="ignore"):
            return unwrap(np.exp(self.logpdf(u)))

    def logpdf(self, u: Any) -> Any:
        self._require_density()
        return self._on_points(u, lambda p: self._log_density(_inside(p)))

    def conditional_cdf(self, u: Any, given: int = 0) -> Any:
        """For two risks, the cdf of the other risk at its coordinate, given risk `given` at its own."""
        if self.dim != 2:
            raise InputError(f"conditional_cdf is for two risks, not {self.dim}. Choose a pair with margin([i, j]).")
        (axis,) = self._axes(given)
        pair = self.margin((axis, 1 - axis))

        def below(p: Probability) -> FloatArray:
            other = p[:, 1 - axis]
            inner = pair._conditional(_inside(p[:, axis]), _inside(other)).below
            return np.where((other.below == 0) | (other.above == 0), other.below, inner)

        return self._on_points(u, below)

    def sample(self, size: int, rng: Any = None) -> FloatArray:
        """`size` draws, one per row. `rng` is a seed or a numpy Generator."""
        self._require_numbers()
        return quietly(self._sample)(whole_number(size, "The size", least=0), generator(rng))

    @clocked
    def to_grid(
        self, n: Any = None, exact: bool = False, *, level: Level | None = None, edges: Sequence[Any] | None = None
    ) -> "gridagg.GridCopula":
        """The grid that gives each cell this copula's mass.

        Parameters
        ----------
        n : int
            The number of cells along each axis. Without `level` or `edges`, they are equal.
        exact : bool
            Whether the weights are rational, or formulas in a symbolic parameter. The cdf must be rational for that.
        level : float, Fraction or str, optional
            The cells shrink towards the upper tail, so as to resolve VaR and ES at this level.
        edges : list, optional
            Edges that rise from 0 to 1: one list for all axes, or one for each.

        Examples
        --------
        >>> from gridagg import Clayton
        >>> [float(edge) for edge in Clayton(1).to_grid(4, exact=True, level=0.99).edges[0]]
        [0.0, 0.86, 0.982, 0.9974, 1.0]
        """
        return make_grid(self, n, exact, level, edges)

    def kendall_tau(self) -> Any:
        return self._pairwise(lambda pair: pair._kendall_tau())

    def spearman_rho(self) -> Any:
        return self._pairwise(lambda pair: pair._spearman_rho())

    def tail_dependence(self) -> tuple[Any, Any]:
        """The coefficients of lower and of upper tail dependence."""
        return self._pairwise(lambda c: c._corner_dependence(())), self._pairwise(
            lambda c: c._corner_dependence((0, 1))
        )

    def survival(self) -> "Copula":
        """The copula of 1 - U."""
        return self.flip(range(self.dim))

    def flip(self, axis: Any) -> "Copula":
        """The copula with 1 - U in place of U on `axis`, which is one axis or several."""
        axes = tuple(sorted(self._axes(axis)))
        return self._flip(axes) if axes else self

    def margin(self, axes: Sequence[int]) -> "Copula":
        """The copula of two or more of the risks, in the order given."""
        chosen = self._axes(axes)
        if len(chosen) < 2:
            raise InputError("A margin of a copula needs two or more axes; a single one is uniform.")
        return self if chosen == tuple(range(self.dim)) else self._margin(chosen)

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return symbols_in(self.parameters)

    def subs(self, values: Any) -> "Copula":
        """The copula with values for its symbols, from a dict by symbol or by name."""
        return self._from_parameters(**substitute(self.parameters, substitutions(values, self.free_symbols)))

    # Hooks.

    has_density: bool = True
    _is_independence: bool = False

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
        """How many independent normal scores `from_scores` takes."""
        return self.dim

    @property
    def _draw_cost(self) -> float:
        """About the nanoseconds that it takes for one point."""
        return 40 * self.dim

    def _from_scores(self, scores: FloatArray) -> Probability:
        """A draw for each row of independent normal scores, as a function of them that is mostly smooth."""
        raise NoMethodError(f"{self!r} cannot be drawn from given scores. Use simulate().")

    @abstractmethod
    def _margin(self, axes: Axes) -> "Copula": ...

    def _flip(self, axes: Axes) -> "Copula":
        return make_flip(self, axes)

    def _formula(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        """The cdf in sympy, at a point with no coordinate 0."""
        raise NoMethodError(f"The cdf of {self!r} has no closed form.")

    def _kendall_tau(self) -> Any:
        self._require_numbers()
        return integrated_tau(self, self.margin((1, 0)))

    def _spearman_rho(self) -> Any:
        if self.free_symbols:
            u, v = sympy.Dummy("u", positive=True), sympy.Dummy("v", positive=True)
            return 12 * sympy.Integral(self._formula([u, v]), (u, 0, 1), (v, 0, 1)) - 3
        return integrated_rho(self)

    @abstractmethod
    def _corner_dependence(self, upper: Axes) -> Any:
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

    def _components(self) -> list[tuple[Any, "Copula"]]:
        """The copula as a mixture: each part's weight, and the part."""
        return [(1, self)]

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

    # What the public methods share.

    def _exact_cdf(self, u: Sequence[sympy.Expr]) -> sympy.Expr:
        inner = [x for x in u if x != 1]
        return sympy.S.Zero if 0 in inner else self._formula(u) if len(inner) > 1 else sympy.Mul(*inner)

    def _require_numbers(self) -> None:
        if self.free_symbols:
            raise needs_numbers(repr(self), self.free_symbols)

    def _require_density(self) -> None:
        if not self.has_density:
            raise NoMethodError(f"{self!r} has a singular part, so it has no density. Use cdf() or to_grid().")

    def _wants_formula(self, u: Any) -> bool:
        if self.free_symbols:
            return True
        if not isinstance(u, list | tuple) or not all(map(is_exact_scalar, u)) or all(isinstance(x, int) for x in u):
            return False
        try:
            self._exact_cdf(self._exact_point(u))
        except NoMethodError:
            return False
        return True

    def _exact_point(self, u: Any) -> list[sympy.Expr]:
        if np.ndim(u) != 1 or len(u) != self.dim:
            raise InputError(f"An exact value needs one point, with {self.dim} coordinates.")
        point = [exact(read_parameter(x, "A coordinate")) for x in u]
        unit_array([float(x) for x in point if x.is_number], "Each coordinate of a point")
        return point

    def _on_points(self, u: Any, function: Callable[[Probability], FloatArray]) -> Any:
        self._require_numbers()
        points = unit_array(u, "Each coordinate of a point")
        if points.shape[-1:] != (self.dim,):
            raise InputError(f"The points have shape {points.shape}; the last axis must hold {self.dim} coordinates.")
        flat = points.reshape(-1, self.dim)
        values = quietly(function)(Probability.of(flat)) if len(flat) else np.empty(0)
        return unwrap(values.reshape(points.shape[:-1]))

    def _chance(self, p: Probability, upper: Axes = (), precise: bool = True) -> FloatArray:
        """`orthant`, for points that may lie on the boundary of the cube."""
        sides = p.flipped(upper)
        # On the faces and edges of the cube the margins alone fix the value, and rounding must not cross them.
        values = sides.below.min(axis=1)
        inner = (values > 0) & ((sides.above > 0).sum(axis=1) > 1)
        if inner.any():
            values[inner] = np.clip(self._orthant(p[inner], upper, precise), 0, values[inner])
        return values

    def _axes(self, axes: Any) -> Axes:
        chosen = tuple(axes) if np.iterable(axes) else (axes,)
        valid = all(isinstance(k, numbers.Integral) and 0 <= int(k) < self.dim for k in chosen)
        if not valid or len(set(chosen)) < len(chosen):
            raise InputError(f"The axes are {axes!r}; they must be distinct whole numbers from 0 to {self.dim - 1}.")
        return tuple(map(int, chosen))

    def _pairwise(self, measure: Callable[["Copula"], Any]) -> Any:
        if self.dim == 2:
            return self._plain(quietly(measure)(self))
        pairs = {axes: self.margin(axes) for axes in combinations(range(self.dim), 2)}
        known: dict[Copula, Any] = {}
        matrix = np.full((self.dim, self.dim), sympy.S.One, dtype=object)
        for (i, j), pair in pairs.items():
            if pair not in known:
                known[pair] = self._plain(quietly(measure)(pair))
            matrix[i, j] = matrix[j, i] = known[pair]
        return matrix.astype(float) if all(map(is_float, known.values())) else matrix

    def _plain(self, value: Any) -> Any:
        """A measure as users get it: a formula if it holds symbols, and otherwise a float."""
        return value if getattr(value, "free_symbols", None) else float(sympy.N(value, 20))


@singledispatch
def make_grid(copula: object, n: Any, exact: bool, level: Any, edges: Any) -> "gridagg.GridCopula":
    """A copula's grid. Grids are copulas themselves, so `grid/discretise.py` registers how to make one."""
    raise NotImplementedError


@singledispatch
def make_flip(copula: object, axes: Axes) -> Copula:
    """A copula's flip, likewise registered by `flipped.py`."""
    raise NotImplementedError


def conditional_at(copula: Copula, u: Probability, v: Probability) -> Probability:
    """`Copula.conditional`, also where `v` is 0 or 1."""
    both = Probability.columns([u, v])
    return where_inside(both[..., 1], lambda inside, rows: copula._conditional(both[..., 0][rows], inside))


def read_dim(dim: Any) -> int:
    count = whole_number(dim, "dim, the number of risks,", least=2)
    if count > MAX_DIM:
        raise InputError(f"dim is {count}; a copula may join at most {MAX_DIM} risks.")
    return count


def _inside(p: Probability) -> Probability:
    return Probability(np.maximum(p.below, 1e-300), np.maximum(p.above, 1e-300))
