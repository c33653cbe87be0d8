"""The four questions that can be put to a family."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import overload

from gridagg.algebra.rationals import describe, shorten
from gridagg.bounds.certificate import Certificate
from gridagg.bounds.envelope import BoundFormula, bound_formula
from gridagg.bounds.es_search import EsSearch
from gridagg.bounds.family import GridFamily
from gridagg.bounds.var_search import VarSearch
from gridagg.copulas.grid.copula import GridCopula
from gridagg.display import Summarised, Summary
from gridagg.errors import InputError, NoMethodError
from gridagg.inputs.aliases import Level, PlainNumber, SympyExpression
from gridagg.inputs.levels import exact_level
from gridagg.inputs.parameters import symbols_in
from gridagg.laws.accuracy import DEFAULT_RTOL
from gridagg.laws.estimate import Figure
from gridagg.laws.vouching import vouch_for_figure
from gridagg.models.portfolio import Portfolio
from gridagg.progress import clocked


@dataclass(frozen=True, repr=False)
class Bound(Summarised):
    """A worst or best case over a family of grids, from `worst_var`, `best_var`, `worst_es` or `best_es`.

    Attributes
    ----------
    value : sympy number or Estimate
        The optimum. It is exact if the family is.
    copula : GridCopula
        A member that attains it.
    certificate : Certificate
        The proof that no member does better.

    Examples
    --------
    >>> import gridagg as ga
    >>> worst = ga.worst_var(ga.GridFamily(3, spearman=0), 0.99)
    >>> worst.value, ga.aggregate(worst.model).value_at_risk(worst.level)
    (19/10, 19/10)
    """

    value: Figure
    copula: GridCopula
    certificate: Certificate

    @property
    def level(self) -> Fraction:
        """The level of the VaR or the ES."""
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
                worst, best = proof.family._over_all_copulas(proof.level, proof.measure)
                rows.append(["Over all copulas", (worst if proof.sense == "worst" else best)._text(10)])
        return Summary(repr(self).strip("<>"), ["", ""], rows[not exact :])

    def __repr__(self) -> str:
        proof = self.certificate
        value = self.value if isinstance(self.value, float) else f"{float(self.value):.12g}"
        return f"<{proof.sense} {proof.measure} at {float(proof.level):g}: {value}>"


@overload
def worst_var(family: GridFamily, level: PlainNumber) -> Bound: ...
@overload
def worst_var(family: GridFamily, level: SympyExpression) -> Bound | BoundFormula: ...
def worst_var(family: GridFamily, level: Level) -> Bound | BoundFormula:
    """The greatest VaR of any grid in a family.

    The cdf at x is linear in the weights, so its least value over the family is a linear program. This VaR is
    the least x at which that value reaches the level. For a bound over all copulas, see `rearrangement_bounds`.

    Parameters
    ----------
    family : GridFamily
        What is known of the dependence, and the margins.
    level : float, Fraction, str or sympy.Symbol
        Strictly between 0 and 1.

    Returns
    -------
    Bound or BoundFormula
        The value, a grid that attains it and its proof; with a symbol for the level, a formula alone.

    Raises
    ------
    InputError
        If the level is not in (0, 1).
    NoMethodError
        If a formula is asked of more than two risks, more than 100 cells, or margins that are not exact.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, section 3.

    Examples
    --------
    >>> import gridagg as ga
    >>> bound = ga.worst_var(ga.GridFamily(3, spearman=0), 0.9)
    >>> bound.value, bound.certificate.verify()
    (2 - sqrt(10)/10, True)
    """
    return _bound_var(family, level, 1)


@overload
def best_var(family: GridFamily, level: PlainNumber) -> Bound: ...
@overload
def best_var(family: GridFamily, level: SympyExpression) -> Bound | BoundFormula: ...
def best_var(family: GridFamily, level: Level) -> Bound | BoundFormula:
    """The least VaR of any grid in a family.

    The cdf at x is linear in the weights, so its greatest value over the family is a linear program. This VaR is
    the least x at which that value reaches the level. For a bound over all copulas, see `rearrangement_bounds`.

    Parameters
    ----------
    family : GridFamily
        What is known of the dependence, and the margins.
    level : float, Fraction, str or sympy.Symbol
        Strictly between 0 and 1.

    Returns
    -------
    Bound or BoundFormula
        The value, a grid that attains it and its proof; with a symbol for the level, a formula alone.

    Raises
    ------
    InputError
        If the level is not in (0, 1).
    NoMethodError
        If a formula is asked of more than two risks, more than 100 cells, or margins that are not exact.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, section 3.

    Examples
    --------
    >>> import gridagg as ga
    >>> bound = ga.best_var(ga.GridFamily(3, spearman=0), 0.9)
    >>> bound.value, bound.certificate.verify()
    (5/3 - sqrt(5)/10, True)
    """
    return _bound_var(family, level, -1)


def worst_es(family: GridFamily, level: Level) -> Bound:
    r"""The greatest ES of any grid in a family.

    .. math:: \mathrm{ES}_u = \min_x \Big(x + \frac{E[(S - x)^+]}{1 - u}\Big)

    For each x that is linear in the weights, and the search over x is convex.

    Parameters
    ----------
    family : GridFamily
        What is known of the dependence, and the margins.
    level : float, Fraction or str
        Strictly between 0 and 1.

    Returns
    -------
    Bound
        The value, a grid that attains it, and a proof that no member passes it by more than the certificate's gap.
        For an exact family, that is at most 1e-9.

    Raises
    ------
    InputError
        If the level is not in (0, 1).
    NoMethodError
        If it is a symbol.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, section 3.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.worst_es(ga.GridFamily(3, spearman=0), 0.9).value
    2 - sqrt(10)/15
    """
    return _bound_es(family, level, 1)


def best_es(family: GridFamily, level: Level) -> Bound:
    r"""The least ES of any grid in a family.

    .. math:: \mathrm{ES}_u = \min_x \Big(x + \frac{E[(S - x)^+]}{1 - u}\Big)

    For each x that is linear in the weights. The search over x is not convex, so tangents cover every x.

    Parameters
    ----------
    family : GridFamily
        What is known of the dependence, and the margins.
    level : float, Fraction or str
        Strictly between 0 and 1.

    Returns
    -------
    Bound
        The value, a grid that attains it, and a proof that no member passes it by more than the certificate's gap.
        For an exact family, that is at most 1e-9.

    Raises
    ------
    InputError
        If the level is not in (0, 1).
    NoMethodError
        If it is a symbol.

    References
    ----------
    Strassburger and Pfeifer (2005), *Dependence Matters!*, section 3.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.best_es(ga.GridFamily(3, spearman=0), 0.9).value
    5/3 - sqrt(5)/15
    """
    return _bound_es(family, level, -1)


SEARCHES: dict[str, Callable[[GridFamily, PlainNumber], Bound]] = {
    "worst-var": worst_var,
    "best-var": best_var,
    "worst-es": worst_es,
    "best-es": best_es,
}


@clocked
def _bound_var(family: GridFamily, level: Level, sign: int) -> Bound | BoundFormula:
    _require_family(family)
    if symbols_in(level):
        return bound_formula(family, level, sign)
    return _vouched(VarSearch(family, exact_level(level), sign).run())


@clocked
def _bound_es(family: GridFamily, level: Level, sign: int) -> Bound:
    _require_family(family)
    if symbols_in(level):
        raise NoMethodError("Only VaR is bounded as a formula in the level. Give a number for the level of ES.")
    return _vouched(EsSearch(family, exact_level(level), sign).run())


def _require_family(family: object) -> None:
    if not isinstance(family, GridFamily):
        raise InputError(f"Bounds are over a family of grids, such as GridFamily(3, spearman=0), not {family!r}.")


def _vouched(certificate: Certificate) -> Bound:
    laws = certificate.family._laws
    name = f"The {certificate.sense} {certificate.measure} at {describe(exact_level(certificate.level))}"
    vouch_for_figure(name, certificate.value, DEFAULT_RTOL, lambda: max(law._zero_scale() for law in laws))
    return Bound(certificate.value, certificate.copula, certificate)
