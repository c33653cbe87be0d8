"""What continuous and discrete scipy laws share: their names, parameters and guarded functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import scipy

from gridagg.algebra.rationals import shorten
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError, others_muted
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.margins.scipy.tails import Function
from gridagg.numerics.arrays import FloatArray, quietly

_NEW_STYLE = {"pdf": "pdf", "pmf": "pmf", "cdf": "cdf", "sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}


def scipy_arguments(distribution: Any) -> dict[str, Any]:
    if not hasattr(distribution, "kwds"):
        return {}
    names = [*(distribution.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    return {name: np.asarray(given[name]).tolist() for name in names if name in given}


def scipy_text(distribution: Any) -> str:
    if not hasattr(distribution, "kwds"):
        return shorten(" ".join(repr(distribution).split()))
    return f"{distribution.dist.name}({', '.join(f'{k}={v}' for k, v in scipy_arguments(distribution).items())})"


def _histogram(counts: Any, edges: Any, density: bool = True, loc: Any = None, scale: Any = None) -> Any:
    place = {key: float(value) for key, value in (("loc", loc), ("scale", scale)) if value is not None}
    return scipy.stats.rv_histogram((np.array(counts, float), np.array(edges, float)), density=density)(**place)


def _table(values: Any, masses: Any, loc: Any = None) -> Any:
    law = scipy.stats.rv_discrete(values=(np.array(values, float), np.array(masses, float)))
    return law() if loc is None else law(loc=float(loc))


LISTED: dict[str, Callable[..., Any]] = {"rv_histogram": _histogram, "rv_discrete": _table}
"""From the keys of a model file."""


class ScipyLaw(Parametrised):
    """A scipy distribution as a law.

    Attributes
    ----------
    distribution : scipy distribution
        The one that it stands for.
    """

    distribution: Any
    _has_quick_quantiles: bool

    @property
    def _scipy_name(self) -> str | None:
        """The name in ``scipy.stats``, if this is one of the distributions there."""
        family = getattr(self.distribution, "dist", None)
        name = str(getattr(family, "name", ""))
        return name if name and type(getattr(scipy.stats, name, None)) is type(family) else None

    @property
    def family(self) -> str:  # type: ignore[override]
        if self._listed:
            return f"scipy.{self._listed[0]}"
        if self._scipy_name is None:
            raise InputError(
                f"{self!r} has no name in scipy.stats, so a model file cannot hold it. "
                "Use a frozen distribution such as scipy.stats.lognorm(1), or a Histogram."
            )
        return f"scipy.{self._scipy_name}"

    @property
    def parameters(self) -> dict[str, Any]:
        if self._listed:
            return self._listed[1] | scipy_arguments(self.distribution)
        return scipy_arguments(self.distribution) if self._scipy_name else {"distribution": id(self.distribution)}

    @cached_property
    def _listed(self) -> tuple[str, dict[str, Any]] | None:
        """The name and the lists of a law that scipy made from a table."""
        family: Any = getattr(self.distribution, "dist", None)
        if type(family) is scipy.stats.rv_histogram:
            (counts, edges), density = family._histogram, family._density
            lists = {
                "counts": np.asarray(counts, dtype=float).tolist(),
                "edges": np.asarray(edges, dtype=float).tolist(),
            }
            return "rv_histogram", lists | {"density": density is not False}
        if type(family).__name__ == "rv_sample" and type(family).__module__.startswith("scipy"):
            return "rv_discrete", {"values": family.xk.astype(float).tolist(), "masses": family.pk.tolist()}
        return None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyLaw) and (self._scipy_name, self.parameters) == (
            other._scipy_name,
            other.parameters,
        )

    __hash__ = Parametrised.__hash__

    def __repr__(self) -> str:
        return f"{self._listed[0]}(...)" if self._listed else scipy_text(self.distribution)

    def _function(self, name: str, distribution: Any = None) -> Function:
        distribution = distribution or self.distribution
        method = getattr(distribution, _NEW_STYLE[name] if hasattr(distribution, "icdf") else name)

        @quietly
        @wraps(method)
        def call(x: FloatArray) -> FloatArray:
            try:
                with others_muted():
                    return np.asarray(method(x), dtype=float) if x.size else x.copy()
            except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
                raise NoMethodError(
                    f"scipy's {name} of {self!r} fails ({shorten(str(error))}). "
                    "Use a Histogram or an Empirical margin made from it."
                ) from error

        return call
