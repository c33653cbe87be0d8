"""Copula families by name, each as a map from unconstrained numbers to a member."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridagg.copulas.archimedean.clayton import Clayton
from gridagg.copulas.archimedean.frank import Frank
from gridagg.copulas.archimedean.gumbel import Gumbel
from gridagg.copulas.archimedean.joe import Joe
from gridagg.copulas.archimedean.one_parameter import OneParameterFamily
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.gaussian import Gaussian
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.copulas.independence import Independence
from gridagg.copulas.mixture import Mixture
from gridagg.errors import InputError, unknown_name
from gridagg.numerics.arrays import FloatArray

NAMED: dict[str, type[Copula]] = {
    kind.family: kind for kind in (Independence, Gaussian, StudentT, Clayton, Gumbel, Frank, Joe)
}
_ALIASES = {"t": "student_t", "student": "student_t", "studentt": "student_t", "normal": "gaussian"}
_ONE_SIDED = ("clayton", "gumbel", "joe")
_THETA_REACH = 7.5
"""Of theta's coordinate. Theta is then about 900, where every family is all but comonotone."""
_STRONGEST = 0.9999
"""The share of a perfect dependence at which a family still has a density."""


class Coordinate(NamedTuple):
    """A parameter as a smooth, rising function of a number in [low, high]."""

    name: str
    value: Callable[[float], float]
    place: Callable[[float], float]
    low: float
    high: float


@dataclass(frozen=True)
class Family:
    name: str
    coordinates: tuple[Coordinate, ...]
    build: Callable[..., Copula]
    """Takes the parameters' values, in order."""
    kind: type[Copula] | None = None
    """The class, for a family that is not a mixture."""
    sign: int = 1
    """-1 if one of two risks is flipped."""
    parts: tuple["Family", ...] = ()

    def parameters(self, point: FloatArray) -> dict[str, float]:
        return {c.name: float(c.value(x)) for c, x in zip(self.coordinates, point, strict=True)}

    def member(self, point: FloatArray) -> Copula:
        return self.build(*self.parameters(point).values())

    def place_for_tau(self, tau: float) -> float:
        """The first coordinate of the member with this Kendall's tau, or of the nearest. Not for a mixture."""
        first, tau = self.coordinates[0], float(np.clip(tau, -_STRONGEST, _STRONGEST))
        if self.kind is not None and issubclass(self.kind, OneParameterFamily):
            theta = self.kind.from_tau(tau if first.low < 0 else max(tau, 0.0)).theta
            return float(np.minimum(first.place(float(theta)), first.high))
        return float(np.clip(first.place(math.sin(math.pi * tau / 2)), first.low, first.high))


def _weight_at(place: float) -> float:
    return (1 + np.tanh(place)) / 2


def _place_of_weight(weight: float) -> float:
    return np.arctanh(2 * weight - 1)


CORRELATION = Coordinate("corr", np.tanh, np.arctanh, -6.0, 6.0)
DEGREES = Coordinate("df", np.exp, np.log, np.log(0.3), np.log(200.0))
_WEIGHT = Coordinate("weight", _weight_at, _place_of_weight, -4.0, 4.0)


def default_names(dim: int, is_negative: bool) -> list[str]:
    plain = [*NAMED, *(f"survival_{name}" for name in _ONE_SIDED)]
    if dim > 2 or not is_negative:
        return plain
    return [f"flipped_{name}" if name.endswith(_ONE_SIDED) else name for name in plain]


def find_family(name: str, dim: int) -> Family:
    """A name may start with "survival_" or "flipped_" (the first risk), and two joined by "+" are a mixture."""
    if "+" in name:
        return _mixture(name, dim)
    words = name.strip("_").split("_")
    base = "_".join(word for word in words if word not in ("survival", "flipped"))
    base = _ALIASES.get(base, base)
    if base not in NAMED:
        raise unknown_name("family", name, [*NAMED, "survival_NAME", "flipped_NAME", "NAME+NAME"])
    axes = sorted({*range(dim * ("survival" in words))} ^ {*range("flipped" in words)})
    kind, label = NAMED[base], "flipped_" * ("flipped" in words) + "survival_" * ("survival" in words) + base
    sign = -1 if "flipped" in words else 1
    return Family(label, _coordinates(kind, dim), partial(_flipped_member, kind, dim, axes), kind, sign)


def _flipped_member(kind: Callable[..., Copula], dim: int, axes: list[int], *values: float) -> Copula:
    return kind(*values, dim=dim).flip(axes)


def _coordinates(kind: type[Copula], dim: int) -> tuple[Coordinate, ...]:
    if not issubclass(kind, OneParameterFamily):
        correlation = CORRELATION._replace(low=max(CORRELATION.low, float(np.arctanh(-_STRONGEST / (dim - 1)))))
        return {Independence: (), Gaussian: (correlation,), StudentT: (correlation, DEGREES)}[kind]
    # A negative Clayton has no mass below a curve, and its likelihood is unbounded from -1/2 on.
    low = {Frank: -_THETA_REACH, Clayton: float(np.arcsinh(-0.499))}.get(kind, 0.0) if dim == 2 else 0.0
    start = kind._independent_at
    return (Coordinate("theta", partial(_theta_at, start), partial(_place_of_theta, start), low, _THETA_REACH),)


def _theta_at(start: float, place: float) -> float:
    return start + np.sinh(place)


def _place_of_theta(start: float, theta: float) -> float:
    return np.arcsinh(theta - start)


def _mixture(name: str, dim: int) -> Family:
    if name.count("+") > 1:
        raise InputError(f"A fitted mixture has two parts, as in 'clayton+survival_clayton', not {name!r}.")
    parts = [find_family(part, dim) for part in name.split("+")]
    first, second = (
        replace(part, coordinates=tuple(c._replace(low=0.0) if part.kind is Clayton else c for c in part.coordinates))
        for part in parts
    )
    own = [c._replace(name=f"{c.name}{k}") for k, part in enumerate((first, second), 1) for c in part.coordinates]
    return Family(f"{first.name}+{second.name}", (_WEIGHT, *own), partial(_mixed, first, second), parts=(first, second))


def _mixed(first: Family, second: Family, weight: float, *values: float) -> Copula:
    split = len(first.coordinates)
    return Mixture([first.build(*values[:split]), second.build(*values[split:])], [weight, 1 - weight])
