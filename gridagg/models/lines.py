"""What a line of business is made of. Its law is computed a layer above, and its losses are drawn without that."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, cast

from gridagg.algebra.layers import Layer
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.errors import InputError
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law
from gridagg.laws.counts import Counts
from gridagg.laws.delegation import stands_in
from gridagg.models.portfolio import Model, Portfolio, as_portfolio

Risk = Law | Portfolio
_EXACT_CELLS = 10_000


@stands_in
class Line(Parametrised, Law):
    """A law that is built on one other risk, `_inner`. It is computed when first asked for."""

    _inner: Risk
    if TYPE_CHECKING:
        # What `stands_in` supplies.
        _accuracy = _atoms = support = _pdf = _cdf = _sf = _ppf = _isf = _stop_loss = _moment = cast(Any, None)
        _value_at_risk = _upper_quantile = _expected_shortfall = _variance = cast(Any, None)

    @abstractmethod
    def _computed(self, rtol: float | None) -> Law:
        """A new law each time."""

    @abstractmethod
    def _with_inner(self, inner: Risk) -> "Line": ...

    @cached_property
    def _law(self) -> Law:
        return self._computed(None)

    def _as_margin(self, precision: Precision) -> Law:
        margin = self._law._as_margin(precision)
        return self if margin is self._law else margin


class Reinsured(Line):
    """`_layer` of `_inner`."""

    _layer: Layer

    def _folded(self) -> tuple[Risk, Layer]:
        """The first risk under all layers, and what they make of it together."""
        if not isinstance(self._inner, Reinsured):
            return self._inner, self._layer
        risk, layer = self._inner._folded()
        return risk, layer.then(self._layer)


class RandomSum(Line):
    """`_counts` independent copies of `_inner`."""

    _counts: Counts


def parts_of(risk: Risk) -> Iterator[Risk]:
    """`risk` and everything inside it, parents first."""
    yield risk
    for part in risk.margins if isinstance(risk, Portfolio) else [risk._inner] if isinstance(risk, Line) else []:
        yield from parts_of(part)


def with_parts(risk: Risk, change: Callable[[Risk], Risk], copula: Copula | None = None) -> Risk:
    """The same risk, built on what `change` makes of the risks directly inside it."""
    if not isinstance(risk, Portfolio):
        return risk._with_inner(change(risk._inner)) if isinstance(risk, Line) else risk
    margins = list(map(change, risk.margins))
    named = dict(zip(risk.names, margins, strict=True)) if risk._is_named else margins
    return Portfolio(copula or risk.copula, named, risk.exposures)


def discretised(model: Model, n: int) -> Risk:
    """The model with each of its copulas replaced by a grid: an exact one where the weights are rational."""
    risk, grid = model if isinstance(model, Law) else as_portfolio(model), None
    if isinstance(risk, Portfolio) and risk.dim > 1:
        try:
            grid = risk.copula.to_grid(n, exact=bool(risk.copula.free_symbols) or n**risk.dim <= _EXACT_CELLS)
        except InputError:
            grid = risk.copula.to_grid(n)
    return with_parts(risk, lambda part: discretised(part, n), grid)
