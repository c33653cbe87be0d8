"""What laws with symbols in them share."""

from collections.abc import Iterable, Set

import sympy
from flint import fmpq

from gridagg.algebra.branches import relation
from gridagg.algebra.polynomials import tidy
from gridagg.algebra.rationals import is_float
from gridagg.algebra.regions import Condition, Region
from gridagg.caching import cached_property
from gridagg.inputs.parameters import needs_numbers
from gridagg.laws.base import Law
from gridagg.laws.delegation import DelegatesFloats
from gridagg.laws.estimate import Figure, as_estimate
from gridagg.laws.exact.base import ExactLaw
from gridagg.laws.vouching import meets


class SymbolicLaw(DelegatesFloats, ExactLaw):
    """Every answer is a formula in `free_symbols`, which is valid where the `conditions` hold."""

    def __init__(self, conditions: sympy.Tuple, symbols: Set[sympy.Symbol]) -> None:
        self.conditions, self.free_symbols = conditions, symbols

    @cached_property
    def _domain(self) -> Region:
        return Region.where(self.conditions)

    def _require_numbers(self) -> None:
        if self.free_symbols:
            raise needs_numbers("This law", self.free_symbols)

    def _upper_quantile(self, level: fmpq) -> Figure:
        """The lower one's closed form, if floats show that the cdf rises there."""
        if self.free_symbols:
            raise needs_numbers("An upper quantile", self.free_symbols)
        lower, upper = self._value_at_risk(level), as_estimate(self._float_law()._upper_quantile(level))
        return lower if upper.lower <= float(lower) and meets(upper, self.rtol) else upper

    def _wants_exact(self, x: object) -> bool:
        return super()._wants_exact(x) or (is_float(x) and bool(self.free_symbols))

    def _float_law(self) -> Law:
        raise needs_numbers("This law", self.free_symbols)

    def _repr_html_(self) -> str | None:
        return None if self.free_symbols else super()._repr_html_()


def masses_at(atoms: Iterable[tuple[sympy.Expr, sympy.Expr]], x: sympy.Expr, region: Region) -> sympy.Expr:
    """A sum, since atoms whose places hold symbols may coincide."""
    found: dict[sympy.Rel, sympy.Expr] = {}
    for point, mass in atoms:
        if 0 in (signs := region.signs(x - point)):
            key = len(signs) == 1 or relation(Condition(region.reduced(x - point), "=="), x)
            found[key] = tidy(found.get(key, 0) + mass)
    if len(found) > 1 and True not in found and all(key.lhs == x and key.rhs.is_number for key in found):
        return sympy.Piecewise(*((mass, key) for key, mass in found.items()), (0, True))
    return sympy.Add(*(sympy.Piecewise((mass, key), (0, True)) for key, mass in found.items()))
