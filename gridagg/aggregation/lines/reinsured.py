"""What a layer of reinsurance takes from a risk, and what it leaves."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from flint import fmpq

from gridagg.aggregation.bracket.enclosures import Enclosable, Enclosure
from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.lines.enclosures import OfLayer
from gridagg.algebra.layers import Layer
from gridagg.algebra.rationals import describe, intended_rational, is_float, to_fraction
from gridagg.errors import InputError
from gridagg.inputs.aliases import Number
from gridagg.inputs.parameters import needs_numbers, symbols_in
from gridagg.laws.accuracy import DEFAULT_RTOL
from gridagg.laws.base import Law
from gridagg.laws.layered import layered
from gridagg.models.lines import Line, Reinsured, Risk
from gridagg.models.portfolio import Model, Portfolio, read_risk

_GROSS_SHARE = 1 / 4
"""Of `rtol`, for the gross law. A layer takes something off each figure, and so magnifies its relative error."""


class UnderLayer(Reinsured, Enclosable):
    """Any layer of a risk."""

    def __init__(self, risk: Risk, layer: Layer) -> None:
        self._inner, self._layer = risk, layer

    @property
    def parameters(self) -> dict[str, Any]:
        return {"risk": self._inner, "layer": self._layer}

    def _with_inner(self, inner: Risk) -> UnderLayer:
        return self._from_parameters(**self.parameters | {"risk": inner})

    def _enclosure(self, rtol: float) -> Enclosure:
        return OfLayer(*self._folded(), rtol)

    def _computed(self, rtol: float | None) -> Law:
        (risk, layer), own = self._folded(), max(_GROSS_SHARE * (rtol or DEFAULT_RTOL), 1e-15)
        law = layered(aggregate(risk, rtol=rtol and own) if isinstance(risk, Portfolio | Line) else risk, layer)
        law.rtol, law._is_lenient = rtol or DEFAULT_RTOL, rtol is None and law._is_computed
        return law


class _Treaty(UnderLayer):
    def __init__(self, risk: Model, limit: Number, attachment: Number = 0, share: Number = 1) -> None:
        inner = read_risk(risk, f"The risk under {type(self).__name__}")
        if symbols := symbols_in([inner, limit, attachment, share]):
            raise needs_numbers(type(self).__name__, symbols)
        is_unlimited = (is_float(limit) and limit == math.inf) or (isinstance(limit, str) and limit == "inf")
        width = None if is_unlimited else intended_rational(limit, "The limit")
        start, part = intended_rational(attachment, "The attachment"), intended_rational(share, "The share")
        if width is not None and width < 0:
            raise InputError(f"The limit is {describe(width)}; it must be 0 or more, or math.inf for no limit.")
        if not 0 <= part <= 1:
            hint = f" For {describe(part)}%, write {describe(part / 100)}." * (1 < part <= 100)
            raise InputError(f"The share is {describe(part)}; it must lie between 0 and 1.{hint}")
        self.limit = math.inf if width is None else _as_given(limit, width)
        self.attachment, self.share = _as_given(attachment, start), _as_given(share, part)
        super().__init__(inner, self._layer_from(Layer.ceded(width, start, part)))

    @staticmethod
    def _layer_from(ceded: Layer) -> Layer:
        return ceded

    @property
    def risk(self) -> Risk:
        """The law or the portfolio under the layer."""
        return self._inner

    @property
    def parameters(self) -> dict[str, Any]:
        return {"risk": self._inner, "limit": self.limit, "attachment": self.attachment, "share": self.share}


def _as_given(value: Number, exact: fmpq) -> float | Fraction:
    return float(value) if is_float(value) else int(exact.p) if exact.q == 1 else to_fraction(exact)


class Ceded(_Treaty):
    r"""What a layer of reinsurance pays. It is exact if the risk's law is.

    .. math:: \mathrm{share} \cdot \min\big((X - \mathrm{attachment})^+,\ \mathrm{limit}\big)

    Parameters
    ----------
    risk : law or model
        X. A model stands for its total. It may be a `Ceded` or a `Net` itself.
    limit : number
        The width of the layer; ``math.inf`` for none.
    attachment : number
        Where the layer starts: a retention or a deductible.
    share : number
        The part of the layer that is ceded, from 0 to 1.

    Raises
    ------
    InputError
        If the limit is negative, the share is out of range, or anything holds a symbol.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Ceded(ga.Uniform(0, 10), limit=3, attachment=5).mean()
    21/20
    """

    family = "ceded"


class Net(_Treaty):
    r"""What a layer of reinsurance leaves: the risk less what is `Ceded`. It is exact if the risk's law is.

    .. math:: X - \mathrm{share} \cdot \min\big((X - \mathrm{attachment})^+,\ \mathrm{limit}\big)

    Parameters
    ----------
    risk : law or model
        X. A model stands for its total. If it is a `Net` itself, this layer applies to what that leaves.
    limit : number
        The width of the layer; ``math.inf`` for none.
    attachment : number
        Where the layer starts: a retention or a deductible.
    share : number
        The part of the layer that is ceded, from 0 to 1.

    Raises
    ------
    InputError
        If the limit is negative, the share is out of range, or anything holds a symbol.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.Net(ga.Uniform(0, 10), limit=3, attachment=5).value_at_risk(0.9)
    6
    """

    family = "net"

    @staticmethod
    def _layer_from(ceded: Layer) -> Layer:
        return ceded.rest()
