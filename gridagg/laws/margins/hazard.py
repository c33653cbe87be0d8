"""Margins with closed forms, which ``aggregate(method="symbolic")`` can also add in sympy."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np
import sympy

from gridagg.algebra.rationals import intended_rational, to_fraction, to_sympy
from gridagg.algebra.regions import Region
from gridagg.inputs.aliases import Number
from gridagg.inputs.parameters import positive
from gridagg.laws.accuracy import ROUND_OFF, ROUNDED, Accuracy
from gridagg.laws.atoms import NO_ATOMS, Atoms
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import FloatLaw
from gridagg.laws.margins.symbolic import TakesSymbols
from gridagg.laws.parts import Curve, Part, Q, X
from gridagg.numerics.arrays import FloatArray, quietly
from gridagg.numerics.probability import Probability


class HazardLaw(TakesSymbols, FloatLaw):
    """A continuous law on [start, inf), given by its cumulative hazard -log sf and that function's inverse."""

    _start: float = 0.0

    @abstractmethod
    def _hazard(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _inverse_hazard(self, hazard: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _hazard_rate(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _excess_moment(self, x: float, k: int) -> float:
        """E[(X - x)**k | X > x], where that is finite."""

    @property
    def _accuracy(self) -> Accuracy:
        return ROUNDED

    def _atoms(self) -> Atoms:
        return NO_ATOMS

    @classmethod
    def _conditions_on(cls, **parameters: sympy.Expr) -> list[sympy.Rel]:
        return [value > 0 for value in parameters.values()]

    def _parts(self, region: Region) -> list[Part] | None:
        return self._parts_of(region, **{name: to_sympy(intended_rational(v)) for name, v in self.parameters.items()})

    def support(self) -> tuple[float, float]:
        return self._start, math.inf

    def _cdf(self, x: FloatArray) -> FloatArray:
        return -np.expm1(-self._hazard(np.maximum(x, self._start)))

    def _sf(self, x: FloatArray) -> FloatArray:
        return np.exp(-self._hazard(np.maximum(x, self._start)))

    def _tails(self, x: FloatArray) -> Probability:
        return Probability.from_log(-self._hazard(np.maximum(x, self._start))).complement()

    @quietly
    def _quantiles(self, p: Probability) -> FloatArray:
        return self._inverse_hazard(0.0 - p.complement().log())

    def _pdf(self, x: FloatArray) -> FloatArray:
        return np.where(x < self._start, 0.0, self._sf(x) * self._hazard_rate(np.maximum(x, self._start)))

    @quietly
    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._inverse_hazard(-np.log1p(-u))

    @quietly
    def _isf(self, q: FloatArray) -> FloatArray:
        return self._inverse_hazard(0.0 - np.log(q))

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._partial_moment(retention, 1)

    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        if not upper or k >= self._tail_indices[1]:
            return super()._partial_moment(start, k, upper)
        x = max(start, self._start)
        hazard = float(self._hazard(np.asarray(x)))
        terms = (math.comb(k, j) * (x - start) ** (k - j) * self._excess_moment(x, j) for j in range(k + 1))
        value = math.exp(-hazard) * sum(terms)
        # The exponential turns the hazard's own round-off into a relative error.
        return value, ROUND_OFF * (1 + hazard) * value


class PowerTail(HazardLaw):
    """sf(x) = (1 + (x - start) / scale)**-shape."""

    def _adopt(self, shape: Number, scale: Number, start: Number) -> None:
        self._exact = tuple(to_fraction(intended_rational(value)) for value in (shape, scale, start))
        self._shape, self._scale, self._start = map(float, self._exact)
        self._tail_indices = (math.inf, self._shape)

    def _hazard(self, x: FloatArray) -> FloatArray:
        return self._shape * np.log1p((x - self._start) / self._scale)

    def _inverse_hazard(self, hazard: FloatArray) -> FloatArray:
        return self._start + self._scale * np.expm1(hazard / self._shape)

    def _hazard_rate(self, x: FloatArray) -> FloatArray:
        return self._shape / (self._scale + (x - self._start))

    def _excess_moment(self, x: float, k: int) -> float:
        # The shape less j is taken exactly: for a barely finite moment it would lose digits in floats.
        return math.prod((self._scale + (x - self._start)) * j / float(self._exact[0] - j) for j in range(1, k + 1))

    def _moment(self, k: int) -> Estimate:
        shape, scale, start = self._exact
        if k >= shape:
            return self._figure(math.inf)
        lomax = [math.prod(scale * i / (shape - i) for i in range(1, j + 1)) for j in range(k + 1)]
        return self._figure(float(sum(math.comb(k, j) * start ** (k - j) * lomax[j] for j in range(k + 1))))

    def _variance(self) -> Estimate:
        shape, scale, _ = self._exact
        return self._figure(float(scale**2 * shape / ((shape - 1) ** 2 * (shape - 2))) if shape > 2 else math.inf)


class Lomax(PowerTail):
    r"""A heavy-tailed law that starts at 0. Strassburger and Pfeifer call it Pareto's.

    .. math:: F(x) = 1 - (1 + x / \mathrm{scale})^{-\mathrm{shape}}, \qquad x \ge 0

    Parameters
    ----------
    shape : number or sympy expression
        The tail index: moments of this order and above are infinite.
    scale : number or sympy expression
        In units of loss.

    Raises
    ------
    InputError
        If a parameter is not positive.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Lomax(2).value_at_risk(0.99), 9)
    9.0
    """

    family = "lomax"

    def __init__(self, shape: Number, scale: Number = 1) -> None:
        self.shape, self.scale = positive(shape, "Lomax's shape"), positive(scale, "Lomax's scale")
        self._adopt(shape, scale, 0)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "scale": self.scale}

    @classmethod
    def _parts_of(cls, region: Region, **parameters: sympy.Expr) -> list[Part]:
        shape, scale = parameters["shape"], parameters["scale"]
        curve = Curve((1 + X / scale) ** -shape, scale * (Q ** (-1 / shape) - 1), shape)
        return [Part(sympy.S.Zero, sympy.oo, sympy.S.One, curve)]


class Pareto(PowerTail):
    r"""A heavy-tailed law that starts at a minimum. For one that starts at 0, see `Lomax`.

    .. math:: F(x) = 1 - (x / \mathrm{minimum})^{-\mathrm{shape}}, \qquad x \ge \mathrm{minimum}

    Parameters
    ----------
    shape : number or sympy expression
        The tail index: moments of this order and above are infinite.
    minimum : number or sympy expression
        The least loss.

    Raises
    ------
    InputError
        If a parameter is not positive.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Pareto(2, minimum=5).value_at_risk(0.99), 9)
    50.0
    """

    family = "pareto"

    def __init__(self, shape: Number, minimum: Number = 1) -> None:
        self.shape, self.minimum = positive(shape, "Pareto's shape"), positive(minimum, "Pareto's minimum")
        self._adopt(shape, minimum, minimum)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"shape": self.shape, "minimum": self.minimum}

    @classmethod
    def _parts_of(cls, region: Region, **parameters: sympy.Expr) -> list[Part]:
        shape, minimum = parameters["shape"], parameters["minimum"]
        return [
            Part(minimum, sympy.oo, sympy.S.One, Curve((X / minimum) ** -shape, minimum * Q ** (-1 / shape), shape))
        ]


class Exponential(HazardLaw):
    r"""The exponential law.

    .. math:: F(x) = 1 - e^{-\mathrm{rate}\, x}, \qquad x \ge 0

    Parameters
    ----------
    rate : number or sympy expression
        One over the mean.

    Raises
    ------
    InputError
        If the rate is not positive.

    Examples
    --------
    >>> import sympy, gridagg as ga
    >>> ga.Exponential(2).value_at_risk(sympy.Symbol("u"))
    -log(1 - u)/2
    """

    family = "exponential"

    def __init__(self, rate: Number = 1) -> None:
        self.rate = positive(rate, "The exponential's rate")
        self._rate = float(self.rate)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"rate": self.rate}

    def _hazard(self, x: FloatArray) -> FloatArray:
        return self._rate * x

    def _inverse_hazard(self, hazard: FloatArray) -> FloatArray:
        return hazard / self._rate

    def _hazard_rate(self, x: FloatArray) -> FloatArray:
        return np.full(x.shape, self._rate)

    def _excess_moment(self, x: float, k: int) -> float:
        return math.prod(j / self._rate for j in range(1, k + 1))

    def _moment(self, k: int) -> Estimate:
        return self._figure(float(math.factorial(k) / to_fraction(intended_rational(self.rate)) ** k))

    def _variance(self) -> Estimate:
        return self._figure(self._rate**-2)

    @classmethod
    def _parts_of(cls, region: Region, **parameters: sympy.Expr) -> list[Part]:
        rate = parameters["rate"]
        return [Part(sympy.S.Zero, sympy.oo, sympy.S.One, Curve(sympy.exp(-rate * X), -sympy.log(Q) / rate))]
