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
        self._map = monotone_map
        self._is_discrete, self.rtol = self._map.law._is_discrete, self._map.law.rtol
        self._is_lenient, self._is_sampled = self._map.law._is_lenient, self._map.law._is_sampled
        self._is_computed, self._has_faint_atoms = self._map.law._is_computed, self._map.law._has_faint_atoms

    def __repr__(self) -> str:
        return repr(self._map)

    @cached_property
    def _accuracy(self) -> Accuracy:
        return self._map.accuracy() + ROUNDED

    @property
    def _grade(self) -> Grade:
        return weakest([self._map.law._grade, ROUNDED.kind])

    @property
    def _accuracy_at_low(self) -> Accuracy:
        return self._map.accuracy_at_low()

    @cached_property
    def _tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        return self._map.tail_indices()

    @property
    def _has_plain_floats(self) -> bool:
        return False

    def support(self) -> tuple[float, float]:
        return self._map.support()

    def _atoms(self) -> Atoms:
        return self._own_atoms

    @cached_property
    def _own_atoms(self) -> Atoms:
        return replace(self._map.atoms(), are_all=self._map.law._atoms().are_all)

    def _breaks(self) -> FloatArray:
        return self._map.breaks()

    def _segments(self) -> list[Segment] | None:
        return self._map.segments()

    def _as_margin(self, precision: Precision) -> Law:
        margin = self._map.law._as_margin(self._map.needs(precision))
        return self if margin is self._map.law else Transformed(self._map.of(margin))

    def _tails(self, x: FloatArray) -> Probability:
        return self._map.tails(x, self._map.law._tails(self._map.source_points(x)))

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        p, errors = self._map.law._measured_tails(self._map.source_points(x))
        p = self._map.tails(x, p)
        return p, self._map.tail_errors(x, p, errors)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return self._measured_density(x)[0]

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        factor, (values, errors) = (
            self._map.density_factor(x),
            self._map.law._measured_density(self._map.source_points(x)),
        )
        errors = errors + self._map.factor_error * np.nan_to_num(values, posinf=0)
        return np.where(factor > 0, factor * values, 0.0), np.where(factor > 0, factor * errors, 0.0)

    def _mass(self, x: FloatArray) -> FloatArray:
        if not self._own_atoms.are_all or (self._has_faint_atoms and (x > self.support()[0]).any()):
            raise NoMethodError(f"{self!r} has too many atoms to list. Ask the total inside it for its mass.")
        return self._own_atoms.mass(x)

    def _quantiles(self, p: Probability) -> FloatArray:
        return self._map.quantiles(p)

    def _excess(self, retention: float) -> tuple[float, float]:
        return self._map.excess(retention, None)

    def _excess_within(self, retention: float, atol: float) -> tuple[float, float]:
        return self._map.excess(retention, atol)

    def _partial_moment(self, start: float, k: int, upper: bool = True) -> tuple[float, float]:
        return self._map.partial_moment(start, k, upper) or super()._partial_moment(start, k, upper)

    def _moment(self, k: int) -> Estimate:
        return self._inherited(self._map.moment(k)) if k else self._figure(1.0)

    def _variance(self) -> Estimate:
        return self._inherited(self._map.variance())

    def _inherited(self, figure: Estimate) -> Estimate:
        return self._figure(float(figure), figure.error)


def excess_of(law: Law, retention: float, atol: float | None) -> tuple[float, float]:
    return law._excess(retention) if atol is None else law._excess_within(retention, atol)
