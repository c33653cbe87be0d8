"""The four questions that can be put to a family."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from gridagg.algebra.rationals import describe, shorten
from gridagg.bounds.certificate import Certificate
from gridagg.bounds.envelope import bound_formula
from gridagg.bounds.es_search import EsSearch
from gridagg.bounds.family import GridFamily
from gridagg.bounds.var_search import VarSearch
from gridagg.copulas.grid.copula import GridCopula
from gridagg.display import Summarised, Summary
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import DEFAULT_RTOL
from gridagg.laws.base import Figure
from gridagg.laws.vouching import vouch_for_figure
from gridagg.models.portfolio import Portfolio
from gridagg.progress import clocked


@dataclass(frozen=True, repr=False)
class Bound(Summarised):
    """The optimum `value` over a family, a `copula` that attains it, and the `certificate` that proves it."""

    value: Figure
    copula: GridCopula
    certificate: Certificate

    @property
    def level(self) -> Fraction:
        return self.certificate.level

    @property
    def model(self) -> Portfolio:
        """The attaining grid with the family's margins."""
        return self.certificate.family._portfolio(self.copula)

    def _summary(self) -> Summary:
        proof, exact = self.certificate, "" if isinstance(self.value, float) else shorten(str(self.value))
        rows = [["Exact value", exact], ["Family", repr(proof.family)], ["Attained by", repr(self.copula)]]
        rows.append(["Proved", f"to within {float(proof.gap):.1g}" if proof.gap else "outright"])
        if proof.family.level is not None:
            with suppress(NoMethodError):
                found = proof.family._over_all_copulas(proof.level, proof.measure)
                rows.append(["Over all copulas", getattr(found, proof.sense)._text(10)])
        return Summary(repr(self).strip("<>"), ["", ""], rows[not exact :])

    def __repr__(self) -> str:
        proof = self.certificate
        value = self.value if isinstance(self.value, float) else f"{float(self.value):.12g}"
        return f"<{proof.sense} {proof.measure} at {float(proof.level):g}: {value}>"


def worst_var(family: GridFamily, level: Any) -> Any:
    """The greatest VaR of any member, as a `Bound`. With a symbol for the level, its `value` is a formula."""
    return _solve(VarSearch, family, level, 1)


def best_var(family: GridFamily, level: Any) -> Any:
    """The least VaR of any member, as a `Bound`. With a symbol for the level, its `value` is a formula."""
    return _solve(VarSearch, family, level, -1)


def worst_es(family: GridFamily, level: Any) -> Bound:
    """The greatest ES of any member, to the certificate's gap."""
    return _solve(EsSearch, family, level, 1)


def best_es(family: GridFamily, level: Any) -> Bound:
    """The least ES of any member, to the certificate's gap."""
    return _solve(EsSearch, family, level, -1)


SEARCHES = {"worst-var": worst_var, "best-var": best_var, "worst-es": worst_es, "best-es": best_es}


@clocked
def _solve(search: type[VarSearch | EsSearch], family: GridFamily, level: Any, sign: int) -> Any:
    if not isinstance(family, GridFamily):
        raise InputError(f"Bounds are over a family of grids, such as GridFamily(3, spearman=0), not {family!r}.")
    if symbols_in(level):
        if search is EsSearch:
            raise NoMethodError("Only VaR is bounded as a formula in the level. Give a number for the level of ES.")
        return bound_formula(family, level, sign)
    certificate = search(family, exact_level(level), sign).run()
    name = f"The {certificate.sense} {certificate.measure} at {describe(exact_level(level))}"
    vouch_for_figure(name, certificate.value, DEFAULT_RTOL, lambda: max(law._zero_scale() for law in family._laws))
    return Bound(certificate.value, certificate.copula, certificate)
