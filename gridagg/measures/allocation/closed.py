"""Shares in floats that need no integral of their own. Each route gives None where it does not apply."""

import math

import numpy as np

from gridagg.aggregation.atoms.joint import joint_outcomes
from gridagg.aggregation.exact.elliptical import location_and_scale, score_matrix
from gridagg.aggregation.tree import each_once, inherited_accuracy, sum_of_ends
from gridagg.algebra.rationals import to_float
from gridagg.copulas.archimedean.base import ArchimedeanCopula
from gridagg.copulas.base import Copula
from gridagg.copulas.elliptical.base import EllipticalCopula
from gridagg.copulas.elliptical.student_t import StudentT
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.copulas.grid.weights.orbits import OrbitWeights
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.estimate import as_estimate
from gridagg.laws.floating import level_tails
from gridagg.measures.allocation.question import Question, Shares


def by_symmetry(question: Question) -> Shares | None:
    portfolio, count = question.portfolio, len(question.risks)
    first, is_flat = portfolio.margins[0], portfolio.dim == count
    is_alike = len(set(portfolio.exposures)) == 1 and all(m is first or m == first for m in portfolio.margins)
    if not (is_flat and is_alike and all(_is_exchangeable(part) for _, part in portfolio.copula._components())):
        return None
    return np.full(count, question.figure / count), np.full(count, question.figure.error / count)


def _is_exchangeable(copula: Copula) -> bool:
    if isinstance(copula, EllipticalCopula):
        return len(np.unique(copula.matrix[np.triu_indices(copula.dim, 1)])) == 1
    is_plain = copula._is_independence or isinstance(copula, ArchimedeanCopula) or copula._falling_axes() == ()
    return is_plain or (isinstance(copula, CellMixture) and isinstance(copula._cells, OrbitWeights))


def of_comonotone_risks(question: Question) -> Shares | None:
    """Each has its own figure."""
    if question.copula is None or question.copula._falling_axes() != ():
        return None
    values, errors = np.array(each_once(lambda law: question.figure_of(law)._pair(), question.risks)).T
    return values, errors


def at_the_least_total(question: Question) -> Shares | None:
    """If VaR is the atom at which every risk is at its least, the tail holds all the rest of each mean."""
    quantile, level = question.quantile, to_float(question.level)
    if quantile.error or float(quantile) != sum_of_ends(question.risks)[0]:
        return None
    lows = np.array([float(law.support()[0]) for law in question.risks])
    if question.is_var:
        return lows, ROUND_OFF * np.abs(lows)
    means, errors = np.array([as_estimate(law._moment(1))._pair() for law in question.risks]).T
    tail = to_float(1 - question.level)
    return (means - level * lows) / tail, (errors + ROUND_OFF * (np.abs(means) + np.abs(lows))) / tail


def of_elliptical_risks(question: Question) -> Shares | None:
    """Each risk's mean given the total is linear in that."""
    if question.total._method_ids != ("elliptical",) or (copula := question.copula) is None:
        return None
    df = copula.df if isinstance(copula, StudentT) else None
    moments = [location_and_scale(law, df) for law in question.risks]
    if None in moments or (matrix := score_matrix(copula)) is None:
        return None
    means, scales = np.array(moments, dtype=float).T
    covariances, gap = scales * (matrix @ scales), question.figure - math.fsum(means)
    if question.total._is_discrete:
        return means, ROUND_OFF * np.abs(means)
    slopes, cancelled = covariances / covariances.sum(), ROUND_OFF * scales.sum() ** 2 / covariances.sum()
    sizes = np.abs(slopes) + scales / scales.sum()
    return means + slopes * gap, sizes * (
        question.figure.error + cancelled * abs(gap) + ROUND_OFF * np.abs(means).sum()
    )


def over_all_outcomes(question: Question) -> Shares | None:
    copula, risks, quantile = question.copula, question.risks, question.quantile
    is_listed = all(law._is_discrete and law._atoms().are_all and math.isinf(min(law._tail_indices)) for law in risks)
    if copula is None or not is_listed or quantile.error or not (found := joint_outcomes(copula, risks)):
        return None
    sums, masses, accuracy = found
    totals, p = sums.nearest.reshape(masses.shape), level_tails(question.level)
    on, above = masses * (totals == quantile), masses * (totals > quantile)
    # The mass at VaR is the difference of two values of the cdf.
    doubt = 2 * float((accuracy + inherited_accuracy(copula, risks)).error(p)[0])
    if not on.sum() > doubt:
        return None
    weights = on / on.sum() if question.is_var else (above + on * (p.above[0] - above.sum()) / on.sum()) / p.above[0]
    values, errors = np.empty((2, len(risks)))
    for k, law in enumerate(risks):
        points = law._atoms().points
        values[k] = np.moveaxis(weights, k, 0).reshape(len(points), -1).sum(axis=1) @ points
        errors[k] = (
            np.ptp(points) * doubt / (on.sum() if question.is_var else p.above[0]) + ROUND_OFF * np.abs(points).max()
        )
    return values, errors
