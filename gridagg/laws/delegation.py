"""Laws whose one-sided hooks follow from other functions: their own, or another law's."""

from abc import abstractmethod, update_abstractmethods
from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from operator import attrgetter
from typing import Protocol, TypeVar

from gridagg.laws.accuracy import Accuracy, Precision
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.hooks import LawHooks
from gridagg.numerics.arrays import FloatArray, Floats
from gridagg.numerics.probability import Probability

LawClass = TypeVar("LawClass", bound=type)


class BothTails(Law):
    """A law that computes `_tails` and `_quantiles`, from which the one-sided hooks follow."""

    @abstractmethod
    def _tails(self, x: FloatArray) -> Probability: ...

    @abstractmethod
    def _quantiles(self, p: Probability) -> FloatArray: ...

    def _cdf(self, x: FloatArray) -> FloatArray:
        return self._tails(x).below

    def _sf(self, x: FloatArray) -> FloatArray:
        return self._tails(x).above

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._quantiles(Probability.of(u))

    def _isf(self, q: FloatArray) -> FloatArray:
        return self._quantiles(Probability.of(q).complement())


class DelegatesFloats(BothTails):
    """A law that has its own risk figures, but leaves floats and arrays to another."""

    @abstractmethod
    def _float_law(self) -> Law: ...

    @property
    def _accuracy(self) -> Accuracy:
        return self._float_law()._accuracy

    @property
    def _has_plain_floats(self) -> bool:
        return self._float_law()._has_plain_floats

    def _atoms(self) -> Atoms:
        return self._float_law()._atoms()

    def _breaks(self) -> FloatArray:
        return self._float_law()._breaks()

    def _tails(self, x: FloatArray) -> Probability:
        return self._float_law()._tails(x)

    def _quantiles(self, p: Probability) -> FloatArray:
        return self._float_law()._quantiles(p)

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        return self._float_law()._measured_tails(x, upper)

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._float_law()._measured_density(x)

    def _measured_quantiles(self, p: Probability, slack: Floats) -> tuple[FloatArray, FloatArray]:
        return self._float_law()._measured_quantiles(p, slack)

    def _usual_density(self, x: FloatArray) -> FloatArray:
        return self._float_law()._usual_density(x)

    def _as_margin(self, precision: Precision) -> Law:
        return self._float_law()._as_margin(precision)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return self._float_law()._pdf(x)

    def _ppf(self, u: FloatArray) -> FloatArray:
        return self._float_law()._ppf(u)


class _StandIn(Protocol):
    _law: Law


def stands_in(kind: LawClass) -> LawClass:
    """Makes a class of laws leave to its attribute `_law` all that it does not define itself."""
    own = {"_source", "note", "nodes", "free_symbols", "conditions", "_noted", "_abc_impl", *vars(kind)}
    for name, original in {**vars(LawHooks), **vars(Law), "_kind": None}.items():
        if name.startswith("__") or name in own:
            continue
        forwarded = property(attrgetter(f"_law.{name}"), doc="See `Law`. Asking for it computes the law.")
        setattr(kind, name, _method(name, original) if isfunction(original) else forwarded)
    update_abstractmethods(kind)
    return kind


def _method(name: str, original: Callable[..., object]) -> Callable[..., object]:
    @wraps(original, updated=())
    def forwarded(self: _StandIn, *arguments: object, **keywords: object) -> object:
        return getattr(self._law, name)(*arguments, **keywords)

    return forwarded
