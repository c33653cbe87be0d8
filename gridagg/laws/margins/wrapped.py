"""Margins made from another law: a multiple of it, it with an atom at zero, and it above a threshold."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from gridagg.algebra.rationals import intended_rational, is_float, rational, to_fraction, to_sympy
from gridagg.algebra.regions import Region
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.base import Law, LawLike
from gridagg.laws.maps import Scaling, UpperPart
from gridagg.laws.margins.histogram import Discrete, SegmentLaw
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.laws.margins.symbolic import TakesSymbols
from gridagg.laws.parts import Part
from gridagg.laws.transformed import Transformed
from gridagg.numerics.arrays import quietly

_LEAST_KEPT = 1e-250
"""Dividing by less than this would overflow."""


def scaled(law: Law, factor: object) -> Law:
    """The law of ``factor * X``, exact if `law` is made of segments."""
    exact = intended_rational(factor)
    if exact in (0, 1):
        return law if exact else Discrete([0], [1])
    if (segments := law._segments()) is None:
        return Transformed(Scaling(law, exact))
    return SegmentLaw(sorted(segment.times(exact) for segment in segments))


class ZeroInflated(TakesSymbols, Transformed):
    r"""A risk that often has no loss at all.

    .. math:: F(x) = p + (1 - p)\, G(x), \qquad x \ge 0

    Parameters
    ----------
    law : Law or scipy distribution
        G, that of a loss if there is one. It has no negative values.
    zero_mass : number or sympy expression
        p, the probability of no loss: at least 0 and below 1.

    Raises
    ------
    InputError
        If the law has negative values, or the mass is out of range.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.ZeroInflated(ga.Lomax(2), 0.75).value_at_risk(0.99), 9)
    4.0
    """

    family = "zero_inflated"

    def __init__(self, law: LawLike, zero_mass: Number) -> None:
        losses, zero = as_law(law, "The law of the losses"), intended_rational(zero_mass, "The mass at zero")
        if not 0 <= zero < 1:
            raise InputError(f"The mass at zero is {zero_mass}; it must be at least 0 and below 1.")
        if losses.support()[0] < 0:
            raise InputError(f"{losses!r} has negative values; ZeroInflated is for losses that are 0 or more.")
        self.zero_mass = float(zero_mass) if is_float(zero_mass) else to_fraction(zero)
        super().__init__(UpperPart(losses._finer(), 0.0, zero))
        self.law, self.rtol = losses, losses.rtol

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, "zero_mass": self.zero_mass}

    @classmethod
    def _conditions_on(cls, **parameters: Any) -> list[sympy.Rel]:
        law, zero = as_law(parameters["law"], "The law of the losses"), parameters["zero_mass"]
        return [zero >= 0, zero < 1, *law.conditions, sympy.S(law.support()[0]) >= 0]

    @classmethod
    def _parts_of(cls, region: Region, **parameters: Any) -> list[Part] | None:
        parts, zero = as_law(parameters["law"])._parts(region), parameters["zero_mass"]
        return parts and [Part(sympy.S.Zero, sympy.S.Zero, zero)] * (zero != 0) + [p.weighted(1 - zero) for p in parts]

    def _parts(self, region: Region) -> list[Part] | None:
        return self._parts_of(region, law=self.law, zero_mass=to_sympy(intended_rational(self.zero_mass)))


class Truncated(Parametrised, Transformed):
    r"""A law, given that the loss is above a threshold.

    .. math:: F(x) = \frac{G(x) - G(t)}{1 - G(t)}, \qquad x > t

    Parameters
    ----------
    law : Law or scipy distribution
        G, that of all losses.
    threshold : number
        t. The losses above it keep their size.

    Raises
    ------
    InputError
        If the law has no mass above the threshold, or holds a symbol.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Truncated(ga.Exponential(1), 5).mean(), 9)
    6.0
    """

    family = "truncated"

    def __init__(self, law: LawLike, threshold: Number) -> None:
        losses, self.threshold = as_law(law, "The law to truncate"), float(rational(threshold, "The threshold"))
        kept, error = quietly(losses._measured_tails)(np.array(self.threshold), upper=True)
        if kept.above <= max(_LEAST_KEPT, float(error)):
            raise InputError(
                f"Truncated needs a law with mass above {threshold}, and {losses!r} has none there, or too little "
                "to tell from its error. Lower the threshold."
            )
        super().__init__(UpperPart(losses._finer(), self.threshold))
        self.law, self.rtol = losses, losses.rtol

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, "threshold": self.threshold}
