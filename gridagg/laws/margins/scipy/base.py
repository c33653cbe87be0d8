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
from gridagg.inputs.aliases import Number, Numbers
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.margins.scipy.probing import (
    Distribution,
    method_of,
    scipy_arguments,
    scipy_lists,
    scipy_name,
    scipy_text,
)
from gridagg.laws.margins.scipy.tails import Function
from gridagg.numerics.arrays import FloatArray, quietly


def _histogram(
    counts: Numbers, edges: Numbers, density: bool = True, loc: Number | None = None, scale: Number | None = None
) -> Distribution:
    place = {key: float(value) for key, value in (("loc", loc), ("scale", scale)) if value is not None}
    return scipy.stats.rv_histogram((np.array(counts, float), np.array(edges, float)), density=density)(**place)


def _table(values: Numbers, masses: Numbers, loc: Number | None = None) -> Distribution:
    law = scipy.stats.rv_discrete(values=(np.array(values, float), np.array(masses, float)))
    return law() if loc is None else law(loc=float(loc))


LISTED: dict[str, Callable[..., Distribution]] = {"rv_histogram": _histogram, "rv_discrete": _table}
"""From the keys of a model file."""


class ScipyLaw(Parametrised):
    """A scipy distribution as a law.

    Attributes
    ----------
    distribution : scipy distribution
        The one that it stands for.
    """

    distribution: Distribution

    @property
    def _scipy_name(self) -> str | None:
        return scipy_name(self.distribution)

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
    def _listed(self) -> tuple[str, dict[str, object]] | None:
        return scipy_lists(self.distribution)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScipyLaw) and (self._scipy_name, self.parameters) == (
            other._scipy_name,
            other.parameters,
        )

    __hash__ = Parametrised.__hash__

    def __repr__(self) -> str:
        return f"{self._listed[0]}(...)" if self._listed else scipy_text(self.distribution)

    def _function(self, name: str, distribution: Distribution | None = None) -> Function:
        method = method_of(distribution or self.distribution, name)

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
