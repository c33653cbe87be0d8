"""Pictures of formulas in one symbol."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from matplotlib.axes import Axes

from gridagg.algebra.rationals import rationals, to_sympy
from gridagg.algebra.regions import Condition, Region
from gridagg.errors import InputError
from gridagg.inputs.aliases import Numbers
from gridagg.inputs.parameters import symbols_in
from gridagg.present.style import label, legend, line_styles

_POINTS = 121


def against_symbol(
    ax: Axes, formulas: Mapping[str, sympy.Expr], conditions: Sequence[sympy.Basic], name: str, span: Numbers | None
) -> None:
    """Formulas in one symbol, over the values that the `conditions` allow unless `span` gives two ends."""
    symbols = symbols_in(list(formulas.values())) or symbols_in(conditions)
    if len(symbols) != 1:
        raise InputError(f"A picture has room for one symbol, not {len(symbols)}. Give the others values with subs().")
    (symbol,) = symbols
    low, high = _allowed(symbol, Region.where(conditions)) if span is None else _read_span(span)
    points, entries = [low + (high - low) * k / (_POINTS - 1) for k in range(_POINTS)], []
    for (key, formula), style in zip(formulas.items(), line_styles(), strict=False):
        values = [formula.subs(symbol, p) if _meets(symbol, p, conditions) else sympy.nan for p in points]
        heights = [float(v) if v.is_real else np.nan for v in (value.evalf(15, chop=True) for value in values)]
        entries.append((ax.plot(list(map(float, points)), heights, **style)[0], key))
    label(ax, symbol.name, name)
    if len(entries) > 1:
        legend(ax, entries, "best")


def _meets(symbol: sympy.Symbol, value: sympy.Expr, conditions: Sequence[sympy.Basic]) -> bool:
    return Region.where([*conditions, sympy.Eq(symbol, value)]).is_possible


def _read_span(span: Numbers) -> tuple[sympy.Expr, sympy.Expr]:
    ends = rationals(span, "span")
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"span is {span!r}; give the least and the greatest value of the symbol.")
    return to_sympy(ends[0]), to_sympy(ends[1])


def _allowed(symbol: sympy.Symbol, region: Region) -> tuple[sympy.Expr, sympy.Expr]:
    """An open end is put four units away."""
    region = region.given(Condition(symbol**2, ">="))
    low, high = region.limits(symbol)
    if low is None and high is None:
        return sympy.Integer(-2), sympy.Integer(2)
    return high - 4 if low is None else low, low + 4 if high is None else high
