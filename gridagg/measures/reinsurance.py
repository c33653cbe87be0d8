"""One model three ways: before its reinsurance, what that pays, and what it leaves."""

from typing import NamedTuple

from gridagg.aggregation.lines.reinsured import Ceded, Net, UnderLayer
from gridagg.algebra.layers import Layer
from gridagg.errors import InputError
from gridagg.laws.margins.histogram import Discrete
from gridagg.models.lines import Line, Reinsured, Risk, parts_of, with_parts
from gridagg.models.portfolio import Portfolio, read_risk


class Views(NamedTuple):
    """`ceded` is None where the model does not fix its law."""

    gross: Risk
    ceded: Risk | None
    net: Risk


def views_of(model: object) -> Views:
    """A `Net` is a treaty, and a `Ceded` business as written. With no `Net`, the outermost `Ceded` are treaties."""
    risk = read_risk(model, "The model")
    if not _is_reinsured(net := risk if _is_reinsured(risk) else _as_net(risk)):
        raise InputError("This model has no reinsurance. Wrap a risk or a branch in a table of the family 'net'.")
    return Views(_gross(net), _ceded(net), net)


def _is_reinsured(risk: Risk) -> bool:
    return any(isinstance(part, Net) for part in parts_of(risk))


def _as_net(risk: Risk) -> Risk:
    return Net(**risk.parameters) if isinstance(risk, Ceded) else with_parts(risk, _as_net)


def _gross(risk: Risk) -> Risk:
    return _gross(risk._inner) if isinstance(risk, Net) else with_parts(risk, _gross)


def _ceded(risk: Risk) -> Risk | None:
    if not _is_reinsured(risk):
        return Discrete([0], [1])
    if found := _under_treaties(risk):
        return UnderLayer(found[0], found[1].rest())
    if isinstance(risk, Reinsured):
        return None
    if isinstance(risk, Portfolio) and not risk.copula._is_independence:
        # A copula joins what rises with each net loss. Recoveries from inside a risk do not, so nothing joins them.
        ceding = list(filter(_is_reinsured, risk.margins))
        if len(ceding) > 1 and not all(map(_under_treaties, ceding)):
            return None
    inside = risk.margins if isinstance(risk, Portfolio) else [risk._inner] if isinstance(risk, Line) else []
    parts = {id(part): ceded for part in inside if (ceded := _ceded(part)) is not None}
    return with_parts(risk, lambda part: parts[id(part)]) if all(id(part) in parts for part in inside) else None


def _under_treaties(risk: Risk) -> tuple[Risk, Layer] | None:
    """The risk and what is kept of it, if all its reinsurance is on its total."""
    if not isinstance(risk, Net):
        return None
    if not _is_reinsured(risk._inner):
        return risk._inner, risk._layer
    found = _under_treaties(risk._inner)
    return found and (found[0], found[1].then(risk._layer))
