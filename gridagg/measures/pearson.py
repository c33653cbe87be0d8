"""Pearson's correlation: under a copula, and the range that two margins allow (see Lindskog)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np
import sympy
from flint import fmpq

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.moments.total import cross_moment
from gridagg.algebra.polynomials import tidy
from gridagg.copulas.base import Copula
from gridagg.copulas.monotone import Comonotone, Countermonotone
from gridagg.errors import InputError
from gridagg.inputs.aliases import ValueOrArray
from gridagg.inputs.parameters import needs_numbers
from gridagg.laws.accuracy import Precision
from gridagg.laws.base import Law, LawLike, formulas_for
from gridagg.laws.estimate import Estimate, Figure, as_estimate, sum_of
from gridagg.laws.margins.scipy.reading import as_law
from gridagg.laws.margins.wrapped import scaled
from gridagg.models.portfolio import Model, Portfolio, as_portfolio
from gridagg.numerics.arrays import quietly

_PRECISION = Precision(1e-12, 1e-25)
_BRANCH_RTOL = 1e-8


def pearson_range(first: LawLike, second: LawLike) -> tuple[Estimate, Estimate]:
    """The least and the greatest Pearson correlation that two laws can have.

    Parameters
    ----------
    first, second : Law or scipy distribution
        The margins.

    Returns
    -------
    least, greatest : Estimate
        The correlations of countermonotone and of comonotone risks.

    Raises
    ------
    InputError
        If a variance is 0 or infinite.

    References
    ----------
    Lindskog (2000), *Modelling Dependence with Copulas and Applications to Risk Management*.

    Examples
    --------
    >>> import gridagg as ga
    >>> [round(end, 4) for end in ga.pearson_range(ga.LogNormal(0, 1), ga.LogNormal(0, 1))]
    [-0.3679, 1.0]
    """
    laws = [as_law(first, "The first margin"), as_law(second, "The second margin")]
    laws = list(map(_in_own_unit, laws))
    return _correlation(Countermonotone(), laws), _correlation(Comonotone(), laws)


def pearson_correlation(model: Model) -> ValueOrArray:
    """Pearson's linear correlation of a model's risks.

    Parameters
    ----------
    model : Portfolio, Copula or StepDensity
        The risks are its margins, each times its exposure. A branch of a tree counts as one risk.

    Returns
    -------
    Estimate, sympy expression or ndarray
        For two risks one figure, and for more an array of all pairs. Each is exact, or a formula, wherever the total
        of the pair is.

    Raises
    ------
    InputError
        If a variance is 0 or infinite.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.pearson_correlation(ga.Portfolio(ga.Comonotone(), [ga.Uniform(), ga.Discrete([0, 1], [0.5, 0.5])]))
    sqrt(3)/2
    """
    portfolio = as_portfolio(model)
    laws = [aggregate(m, rtol=_BRANCH_RTOL) if isinstance(m, Portfolio) else m for m in portfolio.margins]
    if 0 in portfolio.exposures:
        raise InputError("A risk whose exposure is 0 has no Pearson correlation. Leave it out.")
    matrix, of_pair = np.full((portfolio.dim,) * 2, sympy.S.One, dtype=object), cache(_of_pair)
    for i, j in combinations(range(portfolio.dim), 2):
        sign = sympy.sign(sympy.S(portfolio.exposures[i] * portfolio.exposures[j]))
        found = of_pair(portfolio.copula.margin((i, j)), laws[i], laws[j])
        matrix[i, j] = matrix[j, i] = (
            found._times(int(sign)) if isinstance(found, Estimate) and sign.is_number else sign * found
        )
    return matrix[0, 1] if portfolio.dim == 2 else matrix


def _of_pair(copula: Copula, first: Law, second: Law) -> Figure:
    # Not X1 and X2, which the copula may have as labels in the other order.
    pair = Portfolio(copula, {"the first risk": first, "the second risk": second})
    for law in (first, second):
        if not law.free_symbols:
            require_variance(law)
        elif law.var() in (0, sympy.oo):
            raise _no_correlation(law)
    if pair.free_symbols and copula._is_independence:
        return sympy.S.Zero
    if pair.free_symbols or (first.is_exact and second.is_exact):
        total = aggregate(pair, "symbolic" if pair.free_symbols else "auto")
        if total.is_exact:
            variances = [law.var() if law.is_exact else formulas_for(law).var() for law in (first, second)]
            return tidy(total.var() - sum(variances)) / 2 / sympy.sqrt(variances[0] * variances[1])
    laws = [_in_own_unit(first), _in_own_unit(second)]
    return sum_of(
        as_estimate(0 if part._is_independence else _correlation(part, laws))._times(float(share))
        for share, part in copula._components()
    )


def _in_own_unit(law: Law) -> Law:
    """In units near their own deviations, neither risk's digits are lost beside the other's."""
    require_variance(law)
    return scaled(law, fmpq(2) ** -round(math.log2(float(law._variance())) / 2))


def require_variance(law: Law) -> None:
    if law.free_symbols:
        raise needs_numbers(repr(law), law.free_symbols)
    if not 0 < float(law._variance()) < math.inf:
        raise _no_correlation(law)


def _no_correlation(law: Law) -> InputError:
    return InputError(
        f"{law!r} has variance {law._variance()}, so it has no Pearson correlation. Use a rank correlation instead."
    )


@quietly
def _correlation(copula: Copula, laws: Sequence[Law]) -> Estimate:
    twice_covariance = cross_moment(copula, laws, 2, is_central=True, precision=_PRECISION)
    first, second = (as_estimate(law._variance()) for law in laws)
    found = twice_covariance._times(0.5 / math.sqrt(first) / math.sqrt(second))
    error = found.error + abs(found) * (first.error / first + second.error / second) / 2
    return Estimate._around(min(max(float(found), -1), 1), error, found.kind)
