"""A law made from another by a monotone map. It keeps that law's atoms in place, and inherits its error."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gridagg.algebra.boxes import Segment
from gridagg.caching import cached_property
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import ROUNDED, Accuracy, Grade, Precision, weakest
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.delegation import BothTails
from gridagg.laws.estimate import Estimate
from gridagg.laws.floating import FloatLaw
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class MonotoneMap(ABC):
    """What a map of losses, or of their levels, does to each part of the law that it was made for."""

    law: Law

    @property
    def factor_error(self) -> float:
        """The relative error of the weight that the map gives to probabilities."""
        return 0.0

    @abstractmethod
    def of(self, law: Law) -> "MonotoneMap":
        """The same map, of another version of its law."""

    def needs(self, precision: Precision) -> Precision:
        """Of its law, for the result to have `precision`."""
        return precision

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @abstractmethod
    def tail_indices(self) -> tuple[float, float]: ...

    @abstractmethod
    def accuracy(self) -> Accuracy: ...

    @abstractmethod
    def atoms(self) -> Atoms: ...

    @abstractmethod
    def breaks(self) -> FloatArray: ...

    @abstractmethod
    def source_points(self, y: FloatArray) -> FloatArray:
        """Where the law's tails must be known, to give those at y."""

    @abstractmethod
    def tails(self, y: FloatArray, p: Probability) -> Probability:
        """The tails at y, from the law's at the source points."""

    @abstractmethod
    def tail_errors(self, y: FloatArray, p: Probability, errors: FloatArray) -> FloatArray:
        """The errors of the tails `p` at y, from the law's."""

    @abstractmethod
    def density_factor(self, y: FloatArray) -> FloatArray:
        """The density at y over the law's at the source point."""

    @abstractmethod
    def quantiles(self, p: Probability) -> FloatArray: ...

    @abstractmethod
    def excess(self, retention: float, atol: float | None) -> tuple[float, float]: ...

    @abstractmethod
    def partial_moment(self, start: float, k: int, upper: bool) -> tuple[float, float] | None:
        """None if the law's own partial moments do not give it."""

    @abstractmethod
    def moment(self, k: int) -> Estimate: ...

    @abstractmethod
    def variance(self) -> Estimate: ...

    def accuracy_at_low(self) -> Accuracy:
        return self.accuracy()

    def segments(self) -> list[Segment] | None:
        return None


class Transformed(FloatLaw, BothTails):
    """The law that `monotone_map` makes of its own."""

    def __init__(self, monotone_map: MonotoneMap) -> None:
        self.map = monotone_map
        self.is_discrete, self.rtol = self.map.law.is_discrete, self.map.law.rtol
        self.is_lenient, self.is_sampled = self.map.law.is_lenient, self.map.law.is_sampled
        self.is_computed, self.has_faint_atoms = self.map.law.is_computed, self.map.law.has_faint_atoms

    def __repr__(self) -> str:
        return repr(self.map)

    @cached_property
    def accuracy(self) -> Accuracy:
        return self.map.accuracy() + ROUNDED

    @property
    def grade(self) -> Grade:
        return weakest([self.map.law.grade, ROUNDED.kind])

    @property
    def accuracy_at_low(self) -> Accuracy:
        return self.map.accuracy_at_low()

    @cached_property
    def tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        return self.map.tail_indices()

    @property
    def has_plain_floats(self) -> bool:
        return False

    def support(self) -> tuple[float, float]:
        return self.map.support()

    def atoms(self) -> Atoms:
        return self._atoms

    @cached_property
    def _atoms(self) -> Atoms:
        return replace(self.map.atoms(), are_all=self.map.law.atoms().are_all)

    def breaks(self) -> FloatArray:
        return self.map.breaks()

    def segments(self) -> list[Segment] | None:
        return self.map.segments()

    def as_margin(self, precision: Precision) -> Law:
        margin = self.map.law.as_margin(self.map.needs(precision))
        return self if margin is self.map.law else Transformed(self.map.of(margin))

    def tails(self, x: FloatArray) -> Probability:
        return self.map.tails(x, self.map.law.tails(self.map.source_points(x)))

    def measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        p, errors = self.map.law.measured_tails(self.map.source_points(x))
        p = self.map.tails(x, p)
        return p, self.map.tail_errors(x, p, errors)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return self.measured_density(x)[0]

    def measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        factor, (values, errors) = self.map.density_factor(x), self.map.law.measured_density(self.map.source_points(x))
        errors = errors + self.map.factor_error * np.nan_to_num(values, posinf=0)
        return np.where(factor > 0, factor * values, 0.0), np.where(factor > 0, factor * errors, 0.0)

    def _mass(self, x: FloatArray) -> FloatArray:
        if not self._atoms.are_all or (self.has_faint_atoms and (x > self.support()[0]).any()):
            raise NoMethodError(f"{self!r} has too many atoms to list. Ask the total inside it for its mass.")
        return self._atoms.mass(x)

    def quantiles(self, p: Probability) -> FloatArray:
        return self.map.quantiles(p)

    def excess(self, retention: float) -> tuple[float, float]:
        return self.map.excess(retention, None)

    def excess_within(self, retention: float, atol: float) -> tuple[float, float]:
        return self.map.excess(retention, atol)

    def partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        return self.map.partial_moment(start, k, upper) or super().partial_moment(start, k, upper)

    def _moment(self, k: int) -> Estimate:
        return self._inherited(self.map.moment(k)) if k else self._figure(1.0)

    def _variance(self) -> Estimate:
        return self._inherited(self.map.variance())

    def _inherited(self, figure: Estimate) -> Estimate:
        return self._figure(float(figure), figure.error)


def excess_of(law: Law, retention: float, atol: float | None) -> tuple[float, float]:
    return law.excess(retention) if atol is None else law.excess_within(retention, atol)
