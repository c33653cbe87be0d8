"""The contract of every one-dimensional distribution, as users see it."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Set
from functools import singledispatch, wraps
from types import MappingProxyType
from typing import Protocol, TypeAlias, overload

import numpy as np
import sympy

from gridagg.algebra.rationals import describe, intended_rational, is_symbolic, whole_number
from gridagg.display import Summary
from gridagg.errors import InputError, NoMethodError, unknown_name
from gridagg.inputs.aliases import Array, Level, Number, Seed, Value
from gridagg.inputs.arrays import exact_complements, float_array, generator, unit_array, unwrap
from gridagg.inputs.levels import SIDES, Side, exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import Precision
from gridagg.laws.estimate import Estimate, Figure
from gridagg.laws.hooks import LawHooks
from gridagg.laws.vouching import allowed_in_density, vouch_for_figure, vouch_for_floats, vouch_for_tail
from gridagg.numerics.arrays import EPSILON, FloatArray, quietly
from gridagg.numerics.probability import Probability
from gridagg.progress import clocked

MAX_ORDER = 10_000


def _refusing_a_level(variance: Callable[[Law], Figure]) -> Callable[[Law], Figure]:
    """Other libraries mean VaR by `var`."""

    @wraps(variance)
    def checked(law: Law, *arguments: object, **keywords: object) -> Figure:
        if arguments or keywords:
            raise InputError("var() is the variance and takes no level. For VaR, call value_at_risk(level).")
        return variance(law)

    return checked


class Law(LawHooks):
    """The distribution of one loss: a margin, a total or a sample. Losses are positive.

    `pdf`, `cdf`, `sf`, `mass`, `ppf` and `isf` give floats for floats and arrays. On an exact law, an int, Fraction,
    string or sympy number gives an exact value. A symbol gives a formula, where the law has one.

    Risk figures and moments are sympy numbers on an exact law, and an `Estimate` on any other. A float or an
    estimate that misses `rtol` comes with a `GridaggWarning` that gives its error.

    Attributes
    ----------
    is_exact : bool
        Whether its figures are sympy numbers or formulas.
    family : str
        Of a margin, its name in a model file.
    method : str
        How it was obtained, in a few words.
    rtol : float
        The relative error that its figures aim at.
    nodes : mapping of str to Law
        For the total of a tree, the law of each portfolio inside it, by its path of names: "Property/Fire".
    free_symbols : set of sympy.Symbol
        The symbols in its parameters.
    conditions : sympy.Tuple
        The inequalities that those must meet.
    note : str
        A caveat that its display carries.

    Examples
    --------
    >>> import gridagg as ga
    >>> total = ga.aggregate(ga.Independence())
    >>> total.cdf("3/2"), total.cdf(1.5), total.mean()
    (7/8, 0.875, 1)
    """

    is_exact: bool = False
    method: str = "given"
    nodes: Mapping[str, Law] = MappingProxyType({})
    free_symbols: Set[sympy.Symbol] = frozenset()
    conditions: sympy.Tuple = sympy.Tuple()
    note: str = ""
    _source: object = None
    """For a computed total, its portfolio. As a margin it stands for that, and is computed again as need be."""

    @overload
    def pdf(self, x: Number) -> Value: ...
    @overload
    def pdf(self, x: Array) -> FloatArray: ...
    def pdf(self, x: Number | Array) -> Value | FloatArray:
        """The density of the continuous part. For atoms see `mass`.

        Parameters
        ----------
        x : number, array or sympy expression
            One loss or several.

        Returns
        -------
        float, ndarray or sympy expression
            The density at each.

        Raises
        ------
        InputError
            If `x` is or holds something other than a number.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.aggregate(ga.Independence(3)).pdf("3/2")
        3/4
        """
        if exact := self._exact_answers(x):
            return exact._pdf_at(x)
        points = float_array(x, "x")
        if self._has_plain_floats:
            return unwrap(self._pdf(points))
        values, errors = quietly(self._measured_density)(points)
        allowed = self._float_rtol * values
        if not (errors <= allowed).all():
            allowed = allowed_in_density(values, quietly(self._usual_density)(points), self._float_rtol)
        return unwrap(vouch_for_floats("The density", points, values, errors, allowed, self._float_rtol))

    @overload
    def cdf(self, x: Number) -> Value: ...
    @overload
    def cdf(self, x: Array) -> FloatArray: ...
    def cdf(self, x: Number | Array) -> Value | FloatArray:
        """The distribution function, P(X <= x).

        Parameters
        ----------
        x : number, array or sympy expression
            One loss or several.

        Returns
        -------
        float, ndarray or sympy expression
            The probability at each.

        Raises
        ------
        InputError
            If `x` is or holds something other than a number.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Lomax(2).cdf([1, 3]).round(4).tolist()
        [0.75, 0.9375]
        """
        if exact := self._exact_answers(x):
            return exact._cdf_at(x)
        return unwrap(self._vouched_tail(float_array(x, "x"), upper=False))

    @overload
    def sf(self, x: Number) -> Value: ...
    @overload
    def sf(self, x: Array) -> FloatArray: ...
    def sf(self, x: Number | Array) -> Value | FloatArray:
        """The survival function, P(X > x). It is computed in its own right, so the far tail keeps its digits.

        Parameters
        ----------
        x : number, array or sympy expression
            One loss or several.

        Returns
        -------
        float, ndarray or sympy expression
            The probability at each.

        Raises
        ------
        InputError
            If `x` is or holds something other than a number.

        Examples
        --------
        >>> import gridagg as ga
        >>> f"{ga.Exponential(1).sf(100):.6e}"
        '3.720076e-44'
        """
        if exact := self._exact_answers(x):
            return exact._sf_at(x)
        return unwrap(self._vouched_tail(float_array(x, "x"), upper=True))

    @overload
    def mass(self, x: Number) -> Value: ...
    @overload
    def mass(self, x: Array) -> FloatArray: ...
    def mass(self, x: Number | Array) -> Value | FloatArray:
        """The probability of a single value, P(X = x).

        Parameters
        ----------
        x : number, array or sympy expression
            One loss or several.

        Returns
        -------
        float, ndarray or sympy expression
            The mass at each, which is 0 where there is no atom.

        Raises
        ------
        InputError
            If `x` is or holds something other than a number.
        NoMethodError
            If a total's atoms are too many to find.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Histogram([0, 0, 4], ["1/3", "2/3"]).mass(0)
        1/3
        """
        if exact := self._exact_answers(x):
            return exact._mass_at(x)
        return unwrap(self._vouched_mass(float_array(x, "x")))

    @overload
    def ppf(self, u: Number) -> Value: ...
    @overload
    def ppf(self, u: Array) -> FloatArray: ...
    def ppf(self, u: Number | Array) -> Value | FloatArray:
        """The lower quantile: the least x with ``cdf(x) >= u``.

        Parameters
        ----------
        u : number, array or sympy expression
            Probabilities. At 0 and 1, the quantiles are the ends of the support.

        Returns
        -------
        float, ndarray or sympy expression
            The quantile at each.

        Raises
        ------
        InputError
            If a probability lies outside [0, 1].

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Uniform(0, 10).ppf("1/4")
        5/2
        """
        if exact := self._exact_answers(u):
            return exact._ppf_at(u)
        return unwrap(self._float_quantiles(u, upper=False))

    @overload
    def isf(self, q: Number) -> Value: ...
    @overload
    def isf(self, q: Array) -> FloatArray: ...
    def isf(self, q: Number | Array) -> Value | FloatArray:
        """The least x with ``sf(x) <= q``, which is ``ppf(1 - q)`` without the rounding of ``1 - q``.

        Parameters
        ----------
        q : number, array or sympy expression
            Probabilities of the upper tail.

        Returns
        -------
        float, ndarray or sympy expression
            The quantile at each.

        Raises
        ------
        InputError
            If a probability lies outside [0, 1].

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Exponential(1).isf(1e-30), 4)
        69.0776
        """
        if exact := self._exact_answers(q):
            return exact._isf_at(q)
        return unwrap(self._float_quantiles(q, upper=True))

    @abstractmethod
    def support(self) -> tuple[Value, Value]:
        """The ends of the interval that holds the law.

        Returns
        -------
        low, high : float or sympy expression
            The least and the greatest value. Either may be infinite.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.aggregate(ga.Independence(3)).support()
        (0, 3)
        """

    @clocked
    def value_at_risk(self, level: Level, side: Side = "lower") -> Figure:
        r"""The value at risk, which is the quantile at `level`.

        .. math:: \mathrm{VaR}_u = \inf \{x : F(x) \ge u\}

        Parameters
        ----------
        level : float, Fraction, str or sympy expression
            Strictly between 0 and 1. A float means the decimal that was typed: 0.99 is 99/100.
        side : {"lower", "upper"}
            The upper quantile, which catastrophe models report, is the least x beyond which F(x) > u. The two
            differ only where the cdf is flat at the level.

        Returns
        -------
        Estimate or sympy expression
            With a symbol for the level, a formula.

        Raises
        ------
        InputError
            If the level is not in (0, 1).
        NoMethodError
            If the level is a symbol and the law has no formulas.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.aggregate(ga.Independence()).value_at_risk(0.99)
        2 - sqrt(2)/10
        >>> coin = ga.Discrete([0, 10], ["1/2", "1/2"])
        >>> coin.value_at_risk("50%"), coin.value_at_risk("50%", side="upper")
        (0, 10)
        """
        if side not in SIDES:
            raise unknown_name("side", side, SIDES)
        if symbols_in(level):
            return formulas_for(self).value_at_risk(level, side)
        exact = exact_level(level)
        figure = self._value_at_risk(exact) if side == "lower" else self._upper_quantile(exact)
        # An upper quantile that leaves an atom at 0 is only known to be next to it.
        scale = self._zero_scale if side == "lower" else lambda: self._spread
        return vouch_for_figure(f"VaR at {describe(exact)}", figure, self._figure_rtol, scale)

    @clocked
    def expected_shortfall(self, level: Level) -> Figure:
        r"""The expected shortfall, which is the mean of VaR over the levels above `level`. This is right at atoms too.

        .. math:: \mathrm{ES}_u = \mathrm{VaR}_u + \frac{E[(X - \mathrm{VaR}_u)^+]}{1 - u}

        Parameters
        ----------
        level : float, Fraction, str or sympy expression
            Strictly between 0 and 1. A float means the decimal that was typed: 0.99 is 99/100.

        Returns
        -------
        Estimate or sympy expression
            Infinite if the upper tail has no finite mean.

        Raises
        ------
        InputError
            If the level is not in (0, 1).
        NoMethodError
            If the level is a symbol and the law has no formulas.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.aggregate(ga.Independence()).expected_shortfall(0.99)
        2 - sqrt(2)/15
        """
        if symbols_in(level):
            return formulas_for(self).expected_shortfall(level)
        exact = exact_level(level)
        return vouch_for_figure(
            f"ES at {describe(exact)}", self._expected_shortfall(exact), self._figure_rtol, self._zero_scale
        )

    @clocked
    def stop_loss(self, retention: Number) -> Figure:
        """The stop-loss premium, E[max(X - retention, 0)].

        Parameters
        ----------
        retention : number or sympy expression
            The loss above which the cover pays.

        Returns
        -------
        Estimate or sympy expression
            The mean payment.

        Raises
        ------
        InputError
            If the retention is not a finite number.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Uniform(0, 10).stop_loss(8)
        1/5
        """
        if symbols_in(retention):
            return formulas_for(self).stop_loss(retention)
        exact = intended_rational(retention, "The retention")
        return vouch_for_figure(
            f"The stop-loss at {describe(exact)}", _in_floats(self._stop_loss, exact), self._figure_rtol
        )

    @clocked
    def moment(self, k: int) -> Figure:
        """The raw moment E[X**k].

        Parameters
        ----------
        k : int
            The order, from 0 to 10,000; for a numerical total, to 50.

        Returns
        -------
        Estimate or sympy expression
            Infinite if the tail is too heavy.

        Raises
        ------
        InputError
            If the order is out of range, or the moment is too large for floats.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Uniform(0, 1).moment(3)
        1/4
        """
        order = whole_number(k, "The order of a moment", least=0)
        if order > MAX_ORDER:
            raise InputError(f"The order of a moment is {order:,}; the limit is {MAX_ORDER:,}.")
        figure = _in_floats(self._moment, order)
        return vouch_for_figure(
            f"The moment of order {order}", figure, self._figure_rtol, lambda: self._zero_scale() ** order
        )

    def mean(self) -> Figure:
        """The expected value.

        Returns
        -------
        Estimate or sympy expression
            The moment of order 1.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Lomax(3, 10).mean(), 9)
        5.0
        """
        return self.moment(1)

    @clocked
    @_refusing_a_level
    def var(self) -> Figure:
        """The variance. For VaR see `value_at_risk`.

        Returns
        -------
        Estimate or sympy expression
            Infinite if the second moment is.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.aggregate(ga.Independence()).var()
        1/6
        """
        return vouch_for_figure("The variance", _in_floats(self._variance), self._figure_rtol)

    def std(self) -> Figure:
        """The standard deviation.

        Returns
        -------
        Estimate or sympy expression
            The square root of `var`.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Uniform(0, 6).std()
        sqrt(3)
        """
        variance = self.var()
        if not isinstance(variance, Estimate):
            return sympy.sqrt(variance)
        value, lower, upper = (math.sqrt(max(v, 0)) for v in (variance, variance.lower, variance.upper))
        return Estimate(value, lower, upper, variance.kind)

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
            Of shape (size,).

        Raises
        ------
        InputError
            If the size is negative, or the law holds symbols.

        Examples
        --------
        >>> import gridagg as ga
        >>> ga.Lomax(2).sample(1000, rng=0).shape
        (1000,)
        """
        return self._sample(whole_number(size, "The size", least=0), generator(rng))

    def _exact_answers(self, x: object) -> ExactAnswers | None:
        """The law that answers at `x`, if that asks for more than floats."""
        return formulas_for(self)._exact_answers(x) if is_symbolic(x) and symbols_in(x) else None

    def _repr_html_(self) -> str | None:
        """Only what is quick to know: a notebook shows this unasked."""
        low, high = (f"{float(end):.6g}" for end in self.support())
        rows = [["Support", f"{low} to {high}"], ["Figures", "exact" if self.is_exact else "estimates with intervals"]]
        rows += [["Method", self.method]] * (self.method != "given")
        return Summary(repr(self).splitlines()[0].strip("<>"), ["", ""], rows, [self.note] * bool(self.note)).html()

    def _noted(self, description: str) -> str:
        return f"<{description}>" + f"\nNote: {self.note}" * bool(self.note)

    def _vouched_mass(self, x: FloatArray) -> FloatArray:
        return self._mass(x)

    def _vouched_tail(self, x: FloatArray, upper: bool) -> FloatArray:
        if self._has_plain_floats:
            return self._sf(x) if upper else self._cdf(x)
        return vouch_for_tail(x, *quietly(self._measured_tails)(x, upper), upper, self._float_rtol)

    def _float_quantiles(self, given: object, upper: bool) -> FloatArray:
        """An exact probability near 1 is asked of the other tail, where a float keeps its digits."""
        u = unit_array(given, "The probability")
        rest = exact_complements(given, u)
        if not (turned := np.asarray(~np.isnan(rest))).any():
            return self._vouched_quantiles(u, upper)
        values = np.empty(u.shape)
        values[turned] = self._vouched_quantiles(rest[turned], not upper)
        if not turned.all():
            values[~turned] = self._vouched_quantiles(u[~turned], upper)
        return values

    @quietly
    def _vouched_quantiles(self, u: FloatArray, upper: bool) -> FloatArray:
        if self._has_plain_floats:
            return self._isf(u) if upper else self._ppf(u)
        p = Probability.of(u).complement() if upper else Probability.of(u)
        inner, errors = p.nearer > 0, np.zeros(u.shape)
        values = np.where(p.below > 0, *map(float, self.support()[::-1]))
        # The level itself has been rounded, by more than its complement shows.
        values[inner], errors[inner] = self._measured_quantiles(p[inner], EPSILON * u[inner])
        return vouch_for_floats("The quantile", u, values, errors, self._allowed_in_quantile(values), self._float_rtol)

    def _finer(self) -> Law:
        """This law for a wrapper, which magnifies its errors. A computed total is computed to a finer tolerance."""
        return self

    def _as_margin(self, precision: Precision) -> Law:
        """This law for an engine, which evaluates it on long arrays. A computed total makes a table to `precision`."""
        return self


class ExactAnswers(Protocol):
    """A law's functions at one exact number or formula."""

    def _pdf_at(self, x: object, /) -> sympy.Expr: ...
    def _cdf_at(self, x: object, /) -> sympy.Expr: ...
    def _sf_at(self, x: object, /) -> sympy.Expr: ...
    def _mass_at(self, x: object, /) -> sympy.Expr: ...
    def _ppf_at(self, x: object, /) -> sympy.Expr: ...
    def _isf_at(self, x: object, /) -> sympy.Expr: ...


class ScipyDistribution(Protocol):
    """Frozen or new style. No copula has a support."""

    @property
    def cdf(self) -> Callable[..., object]: ...

    def support(self) -> object: ...


LawLike: TypeAlias = Law | ScipyDistribution


@singledispatch
def formulas_for(law: object) -> Law:
    """A law that answers symbols in place of this one. Such laws are built on `Law`, so their module registers this."""
    raise NotImplementedError


def _in_floats(figure: Callable[..., Figure], *arguments: object) -> Figure:
    try:
        return quietly(figure)(*arguments)
    except OverflowError as error:
        raise NoMethodError("This figure is too large for floats. Use a lower order, or a larger unit.") from error
