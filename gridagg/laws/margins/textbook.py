"""The lognormal and the gamma law, in the textbook's parameters or from a mean and a coefficient of variation."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any, Self

import numpy as np
import scipy

from gridagg.algebra.rationals import is_float, rational, to_fraction
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number
from gridagg.inputs.parameters import positive
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.accuracy import ROUND_OFF, Accuracy
from gridagg.laws.atoms import NO_ATOMS, Atoms
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import Smooth
from gridagg.numerics.arrays import FloatArray, Floats, quietly

_LARGEST_MU, _SIGMAS, _SHAPES = 300, (1e-6, 12), (1e-4, 2e5)
"""Beyond these, floats lose the law's body or its mean, or scipy's incomplete gamma function its digits."""
_CANCELLED = 1e-9
"""A closed form that has lost this much is checked against an integral."""
_NORMAL_ROUND_OFFS, _GAMMA_ROUND_OFFS = 2, 8
"""In units of `ROUND_OFF`, for scipy's normal cdf and for the longer series of its incomplete gamma function."""


class ByMeanAndCv(Parametrised, Smooth):
    """A smooth law on (0, inf) whose partial moments are tails of its size-biased versions."""

    _given: dict[str, float | Fraction]

    @classmethod
    def from_mean_cv(cls, mean: Number, cv: Number) -> Self:
        """The member with this mean and coefficient of variation.

        Parameters
        ----------
        mean : number
            Of the loss itself.
        cv : number
            The standard deviation over the mean.

        Returns
        -------
        Law
            Of this family.

        Raises
        ------
        InputError
            If either is not positive, or the parameters that result are out of range.

        Examples
        --------
        >>> import gridagg as ga
        >>> round(ga.Gamma.from_mean_cv(80, 0.15).std(), 9)
        12.0
        """
        given = {"mean": positive(mean, "The mean"), "cv": positive(cv, "The coefficient of variation")}
        law = cls._from_parameters(**cls._parameters_for(float(given["mean"]), float(given["cv"])))
        law._given = given
        return law

    @staticmethod
    @abstractmethod
    def _parameters_for(mean: float, cv: float) -> dict[str, float]: ...

    @abstractmethod
    def _biased_tail(self, x: float, k: int, upper: bool) -> float:
        """E[X**k; X > x] over E[X**k], or the same below x."""

    @abstractmethod
    def _raw_moment(self, k: int) -> float: ...

    @classmethod
    def _constructor(cls, names: Collection[str]) -> Callable[..., Self]:
        return cls.from_mean_cv if {"mean", "cv"} & set(names) else cls

    @property
    def parameters(self) -> dict[str, Any]:
        return self._given

    def __repr__(self) -> str:
        return super().__repr__().replace("(mean=", ".from_mean_cv(mean=")

    def _atoms(self) -> Atoms:
        return NO_ATOMS

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._partial_moment(retention, 1)

    @quietly
    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        tails = [self._biased_tail(max(start, 0.0), j, upper) for j in range(k + 1)]
        terms = [math.comb(k, j) * (-start) ** (k - j) * self._raw_moment(j) * tail for j, tail in enumerate(tails)]
        # The exponential in a far tail magnifies its argument's round-off.
        error = (self._accuracy.relative * k - ROUND_OFF * math.log(tails[0] or 1)) * sum(map(abs, terms))
        found = max(math.fsum(terms) * (1 if upper else (-1) ** k), 0.0), error
        if error <= _CANCELLED * found[0] or (k == 1 and upper):
            return found
        return min(found, self._integrated_power(start, k, upper), key=lambda pair: pair[1])

    def _moment(self, k: int) -> Estimate:
        if math.isinf(value := self._raw_moment(k)):
            raise OverflowError
        return self._figure(value, ROUND_OFF * (k + abs(math.log(value or 1))) * value * bool(k))


class LogNormal(ByMeanAndCv):
    r"""The law of exp(mu + sigma Z), for a standard normal Z. See also `from_mean_cv`.

    .. math:: F(x) = \Phi\Big(\frac{\log(x) - \mu}{\sigma}\Big), \qquad x > 0

    Parameters
    ----------
    mu : number
        The mean of the loss's logarithm, within 300 of 0.
    sigma : number
        Its standard deviation, from 1e-6 to 12.

    Raises
    ------
    InputError
        If a parameter is out of range.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.LogNormal(0, 1).value_at_risk(0.995), 6)
    13.142212
    """

    family = "lognormal"

    def __init__(self, mu: Number, sigma: Number) -> None:
        exact = to_fraction(rational(mu, "The lognormal's mu"))
        self.mu: float | Fraction = float(mu) if is_float(mu) or exact.denominator == 1 else exact
        self.sigma = positive(sigma, "The lognormal's sigma")
        if abs(exact) > _LARGEST_MU:
            raise InputError(
                f"The lognormal's mu is {mu}; it must lie within {_LARGEST_MU} of 0. It is the mean of the loss's "
                "logarithm; for the mean of the loss, use LogNormal.from_mean_cv(mean, cv)."
            )
        _check_range(self.sigma, _SIGMAS, "The lognormal's sigma")
        self._given, self._median, self._sigma = (
            {"mu": self.mu, "sigma": self.sigma},
            math.exp(exact),
            float(self.sigma),
        )

    @staticmethod
    def _parameters_for(mean: float, cv: float) -> dict[str, float]:
        variance = math.log1p(cv * cv)
        return {"mu": math.log(mean) - variance / 2, "sigma": math.sqrt(variance)}

    @property
    def _accuracy(self) -> Accuracy:
        # The score has the round-off of the logarithm and of mu, over sigma.
        return Accuracy("bound", ROUND_OFF * (_NORMAL_ROUND_OFFS + (1 + abs(float(self.mu))) / self._sigma))

    @quietly
    def _score(self, x: Floats) -> FloatArray:
        return np.log(np.maximum(x, 0) / self._median) / self._sigma

    def _cdf(self, x: FloatArray) -> FloatArray:
        return scipy.special.ndtr(self._score(x))

    def _sf(self, x: FloatArray) -> FloatArray:
        return scipy.special.ndtr(-self._score(x))

    @quietly
    def _pdf(self, x: FloatArray) -> FloatArray:
        logs = -(self._score(x) ** 2) / 2 - np.log(x)
        return np.where(x > 0, np.exp(logs) / (self._sigma * math.sqrt(2 * math.pi)), 0.0)

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._median * np.exp(self._sigma * scipy.special.ndtri(u))

    def _isf(self, q: FloatArray) -> FloatArray:
        return self._median * np.exp(-self._sigma * scipy.special.ndtri(q))

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        return self._median * np.exp(self._sigma * rng.standard_normal(size))

    def _biased_tail(self, x: float, k: int, upper: bool) -> float:
        return float(scipy.special.ndtr((k * self._sigma - self._score(x)) * (1 if upper else -1)))

    def _raw_moment(self, k: int) -> float:
        return math.exp(k * self.mu + (k * self._sigma) ** 2 / 2)

    def _variance(self) -> Estimate:
        return self._figure(*self._moment(2)._times(-math.expm1(-(self._sigma**2)))._pair())


class Gamma(ByMeanAndCv):
    r"""The gamma law. See also `from_mean_cv`.

    .. math:: f(x) \propto x^{\mathrm{shape} - 1}\, e^{-x / \mathrm{scale}}, \qquad x > 0

    Parameters
    ----------
    shape : number
        From 1e-4 to 2e5.
    scale : number
        The mean is `shape` times this.

    Raises
    ------
    InputError
        If a parameter is out of range.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Gamma(2, 10).value_at_risk(0.99), 4)
    66.3835
    """

    family = "gamma"

    def __init__(self, shape: Number, scale: Number = 1) -> None:
        self.shape, self.scale = positive(shape, "The gamma's shape"), positive(scale, "The gamma's scale")
        _check_range(self.shape, _SHAPES, "The gamma's shape")
        self._given = {"shape": self.shape, "scale": self.scale}
        self._shape, self._scale = float(self.shape), float(self.scale)

    @staticmethod
    def _parameters_for(mean: float, cv: float) -> dict[str, float]:
        return {"shape": cv**-2, "scale": mean * cv * cv}

    @property
    def _accuracy(self) -> Accuracy:
        # scipy takes a tail as the exponential of a sum of logarithms, which grow with the shape.
        return Accuracy("bound", ROUND_OFF * (_GAMMA_ROUND_OFFS + self._shape))

    def _cdf(self, x: FloatArray) -> FloatArray:
        return scipy.special.gammainc(self._shape, np.maximum(x, 0) / self._scale)

    def _sf(self, x: FloatArray) -> FloatArray:
        return scipy.special.gammaincc(self._shape, np.maximum(x, 0) / self._scale)

    @quietly
    def _pdf(self, x: FloatArray) -> FloatArray:
        logs = scipy.special.xlogy(self._shape - 1, x / self._scale) - x / self._scale - math.lgamma(self._shape)
        return np.where((x >= 0) & (x < np.inf), np.exp(logs) / self._scale, 0.0)

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._scale * scipy.special.gammaincinv(self._shape, u)

    def _isf(self, q: FloatArray) -> FloatArray:
        return self._scale * scipy.special.gammainccinv(self._shape, q)

    def _sample(self, size: int, rng: np.random.Generator) -> FloatArray:
        return rng.gamma(self._shape, self._scale, size)

    def _biased_tail(self, x: float, k: int, upper: bool) -> float:
        return float((scipy.special.gammaincc if upper else scipy.special.gammainc)(self._shape + k, x / self._scale))

    def _raw_moment(self, k: int) -> float:
        return math.prod((self._shape + j) * self._scale for j in range(k))

    def _variance(self) -> Estimate:
        return self._figure(self._shape * self._scale**2)


def _check_range(value: float | Fraction, ends: tuple[float, float], what: str) -> None:
    if not ends[0] <= value <= ends[1]:
        raise InputError(f"{what} is {float(value):g}; it must lie between {ends[0]:g} and {ends[1]:g}.")
