"""The contract of every copula, as users see it."""

from __future__ import annotations

import numbers
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import singledispatch
from itertools import combinations
from typing import Any

import numpy as np
import sympy

import gridagg
from gridagg.algebra.cancelling import with_true_digits
from gridagg.algebra.rationals import is_exact_scalar, is_float, whole_number
from gridagg.copulas.concordance import integrated_rho, integrated_tau
from gridagg.copulas.hooks import Axes, CopulaHooks
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Array, Level, Seed, Substitutions, Value, ValueOrArray
from gridagg.inputs.arrays import exact_complements, generator, unit_array, unwrap
from gridagg.inputs.columns import numbered_names
from gridagg.inputs.parameters import exact, needs_numbers, read_parameter, substitute, substitutions, symbols_in
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability, where_inside
from gridagg.progress import clocked

MAX_DIM = 1000


class Copula(CopulaHooks):
    """A joint law of `dim` risks with uniform margins on [0, 1]. Axis k is risk k, counted from 0.

    Every family has these methods. With a symbol for a parameter, `cdf`, `sf`, `pdf` and the measures of dependence
    give formulas where the family has them. As a model, a copula stands for uniform risks.

    Attributes
    ----------
    dim : int
        The number of risks.
    family : str
        Its name in a model file.
    has_density : bool
        False if some of its mass lies on a curve or a surface.
    conditions : sympy.Tuple
        The inequalities that symbols in its parameters must meet.

    Examples
    --------
    >>> import gridagg as ga
    >>> copula = ga.Clayton(1)
    >>> isinstance(copula, ga.Copula), copula.dim, copula.cdf(["1/2", "1/2"])
    (True, 2, 1/3)
    """

    conditions: sympy.Tuple = sympy.Tuple()
    has_density: bool = True

    def cdf(self, u: Array) -> ValueOrArray:
        """The copula itself, P(U <= u).

        Parameters
        ----------
        u : array
            One point, of shape (dim,), or many, of shape (..., dim).

        Returns
        -------
        float, ndarray or sympy expression
            One value for each point. One point of Fractions, strings or sympy numbers gets an exact value, where the
            cdf has a closed form.

        Raises
        ------
        InputError
            If a point lies outside the unit cube, or has not `dim` coordinates.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Clayton(1).cdf([0.5, 0.5]), 6), ga.Clayton(1).cdf(["1/2", "1/2"])
        (0.333333, 1/3)
        """
        if self._wants_formula(u):
            return with_true_digits(self._cdf_formula(self._exact_point(u)))
        return self._on_points(u, lambda p: self._chance(p, ()))

    def sf(self, u: Array) -> ValueOrArray:
        """The joint survival function P(U > u): the chance that every risk exceeds its coordinate.

        It is computed in its own right, and keeps its digits in the corner.

        Parameters
        ----------
        u : array
            One point, of shape (dim,), or many, of shape (..., dim).

        Returns
        -------
        float, ndarray or sympy expression
            One value for each point, exact where that of `cdf` is.

        Raises
        ------
        InputError
            If a point lies outside the unit cube, or has not `dim` coordinates.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Gumbel(2).sf([0.99, 0.99]), 6)
        0.005887
        """
        if self._wants_formula(u):
            return with_true_digits(self._sf_formula(self._exact_point(u)))
        return self._on_points(u, lambda p: self._chance(p, tuple(range(self.dim))))

    def pdf(self, u: Array) -> ValueOrArray:
        """The density. On a face of the cube, its value 1e-300 inside, which may be far from its limit.

        Parameters
        ----------
        u : array
            One point, of shape (dim,), or many, of shape (..., dim).

        Returns
        -------
        float, ndarray or sympy expression
            One value for each point; a formula if a parameter is a symbol.

        Raises
        ------
        InputError
            If a point lies outside the unit cube, or has not `dim` coordinates.
        NoMethodError
            If the copula has a singular part.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Clayton(1).pdf([0.5, 0.5]), 6)
        1.185185
        """
        if self.free_symbols:
            self._require_density()
            return self._pdf_formula(self._exact_point(u))
        with np.errstate(over="ignore"):
            return unwrap(np.exp(self.logpdf(u)))

    def logpdf(self, u: Array) -> ValueOrArray:
        """The logarithm of the density, which stays finite where that overflows.

        Parameters
        ----------
        u : array
            One point, of shape (dim,), or many, of shape (..., dim).

        Returns
        -------
        float or ndarray
            One value for each point.

        Raises
        ------
        InputError
            If a point lies outside the unit cube, or has not `dim` coordinates.
        NoMethodError
            If the copula has a singular part.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Gaussian(0.6).logpdf([0.5, 0.5]), 6)
        0.223144
        """
        self._require_density()
        return self._on_points(u, lambda p: self._log_density(_inside(p)))

    def conditional_cdf(self, u: Array, given: int = 0) -> ValueOrArray:
        """For two risks, the cdf of one at its coordinate, given the other at its own.

        Parameters
        ----------
        u : array
            One point, of shape (2,), or many, of shape (..., 2).
        given : {0, 1}
            The risk that is known.

        Returns
        -------
        float or ndarray
            With the default, P(V <= v | U = u) at each point (u, v).

        Raises
        ------
        InputError
            If the copula has more than two risks. Choose a pair with `margin`.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Clayton(1).conditional_cdf([0.5, 0.5]), 6)
        0.444444
        """
        if self.dim != 2:
            raise InputError(f"conditional_cdf is for two risks, not {self.dim}. Choose a pair with margin([i, j]).")
        (axis,) = self._axes(given)
        pair = self.margin((axis, 1 - axis))

        def below(p: Probability) -> FloatArray:
            other = p[:, 1 - axis]
            inner = pair._conditional(_inside(p[:, axis]), _inside(other)).below
            return np.where((other.below == 0) | (other.above == 0), other.below, inner)

        return self._on_points(u, below)

    def sample(self, size: int, rng: Seed = None) -> FloatArray:
        """Independent draws.

        Parameters
        ----------
        size : int
            How many.
        rng : int or numpy.random.Generator, optional
            A seed or a generator. Without it, each call draws differently.

        Returns
        -------
        ndarray
            Of shape (size, dim).

        Raises
        ------
        InputError
            If the size is negative, or a parameter is a symbol.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Gumbel(2, dim=3).sample(1000, rng=0).shape
        (1000, 3)
        """
        self._require_numbers()
        return quietly(self._sample)(whole_number(size, "The size", least=0), generator(rng))

    @clocked
    def to_grid(
        self,
        n: int | Array | None = None,
        exact: bool = False,
        *,
        level: Level | None = None,
        edges: Array | None = None,
    ) -> gridagg.GridCopula:
        """The grid that gives each cell this copula's mass.

        It is deterministic, has no negative cell, and has margins that are uniform to 1e-12.

        Parameters
        ----------
        n : int, optional
            The number of cells along each axis. Without `level` or `edges`, they are equal.
        exact : bool
            Whether the weights are rational, or formulas in a symbolic parameter. The cdf must be rational for that.
        level : float, Fraction or str, optional
            The cells shrink towards the upper tail, so as to resolve VaR and ES at this level.
        edges : list, optional
            Edges that rise from 0 to 1, in place of `n`: one list for all axes, or one for each.

        Returns
        -------
        GridCopula
            Within each of its cells the risks are independent.

        Raises
        ------
        InputError
            If the grid would be too large, or exact weights are asked of a cdf that is not rational.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Clayton(1).to_grid(2, exact=True).weights.tolist()
        [[1/3, 1/6], [1/6, 1/3]]
        >>> [float(edge) for edge in ga.Clayton(1).to_grid(4, level=0.99).edges[0]]
        [0.0, 0.86, 0.982, 0.9974, 1.0]
        """
        return make_grid(self, n, exact, level, edges)

    def kendall_tau(self) -> ValueOrArray:
        r"""Kendall's rank correlation.

        .. math:: \tau = 4\, E[C(U, V)] - 1

        Returns
        -------
        float, sympy expression or ndarray
            One value for two risks, and a matrix of all pairs for more. That of an exact grid is exact.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Clayton(2).kendall_tau()
        0.5
        """
        return self._pairwise(lambda pair: pair._kendall_tau())

    def spearman_rho(self) -> ValueOrArray:
        r"""Spearman's rank correlation.

        .. math:: \rho = 12\, E[U V] - 3

        Returns
        -------
        float, sympy expression or ndarray
            One value for two risks, and a matrix of all pairs for more. That of an exact grid is exact.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.GridCopula.from_counts([[1, 0], [0, 1]]).spearman_rho()
        3/4
        """
        return self._pairwise(lambda pair: pair._spearman_rho())

    def tail_dependence(self) -> tuple[ValueOrArray, ValueOrArray]:
        """The limits of P(V <= t | U <= t) as t falls to 0, and of P(V > t | U > t) as it rises to 1.

        Returns
        -------
        lower, upper : float, sympy expression or ndarray
            Each is one value for two risks, and a matrix of all pairs for more.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Clayton(1).tail_dependence()
        (0.5, 0.0)
        """
        return self._pairwise(lambda c: c._corner_dependence(())), self._pairwise(
            lambda c: c._corner_dependence((0, 1))
        )

    def survival(self) -> Copula:
        """The copula of 1 - U.

        Returns
        -------
        Copula
            Its lower tail is this one's upper tail.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Clayton(1).survival().tail_dependence()
        (0.0, 0.5)
        """
        return self.flip(range(self.dim))

    def flip(self, axis: int | Iterable[int]) -> Copula:
        """The copula with 1 - U in place of U for some risks.

        Parameters
        ----------
        axis : int or list of int
            Those risks.

        Returns
        -------
        Copula
            Each of them now falls where it rose.

        Raises
        ------
        InputError
            If an axis is repeated, or is not from 0 to ``dim - 1``.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Gumbel(2).flip(0).kendall_tau()
        -0.5
        """
        axes = tuple(sorted(self._axes(axis)))
        return self._flip(axes) if axes else self

    def margin(self, axes: Sequence[int]) -> Copula:
        """The copula of some of the risks.

        Parameters
        ----------
        axes : list of int
            Two or more, in the order wanted.

        Returns
        -------
        Copula
            Its risk k is risk ``axes[k]`` of this one.

        Raises
        ------
        InputError
            If an axis is repeated, or is not from 0 to ``dim - 1``.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Gumbel(2, dim=5).margin([0, 3])
        Gumbel(theta=2, dim=2)
        """
        chosen = self._axes(axes)
        if len(chosen) < 2:
            raise InputError("A margin of a copula needs two or more axes; a single one is uniform.")
        return self if chosen == tuple(range(self.dim)) else self._margin(chosen)

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The symbols in its parameters."""
        return symbols_in(self.parameters)

    def subs(self, values: Substitutions) -> Copula:
        """The copula with values for some or all of its symbols.

        Parameters
        ----------
        values : dict
            Numbers or formulas, by symbol or by name.

        Returns
        -------
        Copula
            A new one, of the same family.

        Raises
        ------
        InputError
            If a symbol is unknown, or the values break the `conditions`.

        Examples
        --------
        >>> import sympy, gridagg as ga
        >>> ga.Clayton(sympy.Symbol("theta")).subs({"theta": 2}).kendall_tau()
        0.5
        """
        copula = self._from_parameters(**substitute(self.parameters, substitutions(values, self.free_symbols)))
        copula._labels = self._labels
        return copula

    # Hooks that give copulas, or have a default that needs the methods above.

    @abstractmethod
    def _margin(self, axes: Axes) -> Copula: ...

    def _flip(self, axes: Axes) -> Copula:
        return make_flip(self, axes)

    def _kendall_tau(self) -> Value:
        self._require_numbers()
        return integrated_tau(self, self.margin((1, 0)))

    def _spearman_rho(self) -> Value:
        if self.free_symbols:
            u, v = sympy.Dummy("u", positive=True), sympy.Dummy("v", positive=True)
            return 12 * sympy.Integral(self._formula([u, v]), (u, 0, 1), (v, 0, 1)) - 3
        return integrated_rho(self)

    def _components(self) -> list[tuple[Any, Copula]]:
        """The copula as a mixture: each part's weight, and the part."""
        return [(1, self)]

    def _cdf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        return self._exact_cdf(u)

    def _sf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        return self.survival()._exact_cdf([1 - x for x in u])

    def _pdf_formula(self, u: list[sympy.Expr]) -> sympy.Expr:
        point = [sympy.Dummy(positive=True) for _ in range(self.dim)]
        return self._formula(point).diff(*point).subs(dict(zip(point, u, strict=True)))

    # What the public methods share.

    def _labels_at(self, axes: Axes) -> tuple[str, ...] | None:
        """Those of a margin. None for X1, X2 and so on: a portfolio numbers unnamed risks afresh, in the new order."""
        labels = self._labels and tuple(self._labels[axis] for axis in axes)
        return None if set(labels or ()) == set(numbered_names(len(axes))) else labels

    def _require_numbers(self) -> None:
        if self.free_symbols:
            raise needs_numbers(repr(self), self.free_symbols)

    def _require_density(self) -> None:
        if not self.has_density:
            raise NoMethodError(f"{self!r} has a singular part, so it has no density. Use cdf() or to_grid().")

    def _wants_formula(self, u: object) -> bool:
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

    def _on_points(self, u: object, function: Callable[[Probability], FloatArray]) -> ValueOrArray:
        self._require_numbers()
        points = unit_array(u, "Each coordinate of a point")
        if points.shape[-1:] != (self.dim,):
            raise InputError(f"The points have shape {points.shape}; the last axis must hold {self.dim} coordinates.")
        rest = exact_complements(u, points)
        flat = Probability(points, np.where(np.isnan(rest), 1 - points, rest)).reshape(-1, self.dim)
        values = quietly(function)(flat) if points.size else np.empty(0)
        return unwrap(values.reshape(points.shape[:-1]))

    def _axes(self, axes: object) -> Axes:
        chosen = tuple(axes) if np.iterable(axes) else (axes,)
        valid = all(isinstance(k, numbers.Integral) and 0 <= int(k) < self.dim for k in chosen)
        if not valid or len(set(chosen)) < len(chosen):
            raise InputError(f"The axes are {axes!r}; they must be distinct whole numbers from 0 to {self.dim - 1}.")
        return tuple(map(int, chosen))

    def _pairwise(self, measure: Callable[[Copula], Value]) -> ValueOrArray:
        if self.dim == 2:
            return self._plain(quietly(measure)(self))
        pairs = {axes: self.margin(axes) for axes in combinations(range(self.dim), 2)}
        known: dict[Copula, Value] = {}
        matrix = np.full((self.dim, self.dim), sympy.S.One, dtype=object)
        for (i, j), pair in pairs.items():
            if pair not in known:
                known[pair] = self._plain(quietly(measure)(pair))
            matrix[i, j] = matrix[j, i] = known[pair]
        return matrix.astype(float) if all(map(is_float, known.values())) else matrix

    def _plain(self, value: Value) -> Value:
        """A measure as users get it: a formula if it holds symbols, and otherwise a float."""
        return value if isinstance(value, sympy.Basic) and value.free_symbols else float(sympy.N(value, 20))


@singledispatch
def make_grid(copula: object, n: object, exact: bool, level: object, edges: object) -> gridagg.GridCopula:
    """A copula's grid. Grids are copulas themselves, so `grid/discretise.py` registers how to make one."""
    raise NotImplementedError


@singledispatch
def make_flip(copula: object, axes: Axes) -> Copula:
    """A copula's flip, likewise registered by `flipped.py`."""
    raise NotImplementedError


def conditional_at(copula: Copula, u: Probability, v: Probability) -> Probability:
    """`Copula._conditional`, also where `v` is 0 or 1."""
    both = Probability.columns([u, v])
    return where_inside(both[..., 1], lambda inside, rows: copula._conditional(both[..., 0][rows], inside))


def read_dim(dim: object) -> int:
    count = whole_number(dim, "dim, the number of risks,", least=2)
    if count > MAX_DIM:
        raise InputError(f"dim is {count}; a copula may join at most {MAX_DIM} risks.")
    return count


def _inside(p: Probability) -> Probability:
    return Probability(np.maximum(p.below, 1e-300), np.maximum(p.above, 1e-300))
