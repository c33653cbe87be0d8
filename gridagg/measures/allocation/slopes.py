"""Euler's rule as it stands: a share is the slope of the figure in the log of the risk's exposure."""

import math
from fractions import Fraction

import numpy as np

from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.numerical.law import NumericalLaw
from gridagg.laws.base import Law
from gridagg.measures.allocation.question import Question, Shares
from gridagg.models.portfolio import Portfolio
from gridagg.progress import progress

_STEP, _RTOL = Fraction(1, 500), 1e-9
"""The step's own error is about its square, and that of the totals about their tolerance over the step."""
_PLACES = (-2, -1, 1, 2)
_SECONDS = {"pair": 0.03, "comonotone": 0.01, "opposed": 0.05, "convolution": 0.04, "shifted": 0.1}
"""About what a figure takes at that tolerance: for a node, or under a convolution for each of its risks."""
_SLOW, _FACTOR_WEIGHT, _TABLE_WEIGHT = 5.0, 2, 3


def by_slopes(question: Question, budget: float) -> Shares | None:
    """None if that is too dear, or if an atom would move: then the figure has no slope, or not the shares'."""
    portfolio, total = question.portfolio, question.total
    seconds = _seconds(total) * len(_PLACES) * (len(question.risks) + 1)
    if (
        total._is_sampled
        or question.figure.kind == "confidence"
        or seconds * 1e9 > 3 * budget
        or not _is_smooth(question)
    ):
        return None

    def figure(model: Portfolio) -> tuple[float, float]:
        return question.figure_of(aggregate(model, rtol=_RTOL))._pair()

    (centre, doubt), step, found = figure(portfolio), float(_STEP), []
    with progress("Moving each exposure", len(question.risks), "risk") as advance:
        for leaf in range(len(question.risks)):
            (far_left, left, right, far_right), errors = np.array(
                [figure(_moved(portfolio, leaf, 1 + k * _STEP)) for k in _PLACES]
            ).T
            near, far = (right - left) / (2 * step), (far_right - far_left) / (4 * step)
            # A kink between the points leaves the two slopes alike, but not the two second differences.
            kink = abs(4 * (left + right) - far_left - far_right - 6 * centre) / (2 * step)
            found.append((near + (near - far) / 3, abs(near - far) + kink + max(*errors, doubt) / step))
            advance()
    values, errors = np.array(found).T
    return values, errors + max(abs(values.sum() - centre) - errors.sum(), 0)


def _moved(portfolio: Portfolio, leaf: int, factor: Fraction) -> Portfolio:
    margins, exposures = list(portfolio.margins), list(portfolio.exposures)
    for k, margin in enumerate(margins):
        if 0 <= leaf < (size := len(margin.leaves()) if isinstance(margin, Portfolio) else 1):
            if isinstance(margin, Portfolio):
                margins[k] = _moved(margin, leaf, factor)
            else:
                exposures[k] *= factor
        leaf -= size
    named = dict(zip(portfolio.names, margins, strict=True)) if portfolio._is_named else margins
    return Portfolio(portfolio.copula, named, exposures)


def _seconds(law: Law) -> float:
    if not isinstance(law, NumericalLaw):
        return 0.0 if law._method_ids in ((), ("elliptical",), ("exact",)) else _SLOW
    ids, copula = set(law._method_ids) - {"tree", "mixture"}, law._node.copula
    factors = len(model.measures) if (model := copula._factor_model()) and not copula._is_independence else 0
    weight = copula.dim * (_FACTOR_WEIGHT * 10 ** (factors - 1) if factors else 1)
    own = sum(_SECONDS.get(name, _SLOW) * (weight if name == "convolution" else 1) for name in ids)
    return own + _TABLE_WEIGHT * sum(map(_seconds, law._branches))


def _is_smooth(question: Question) -> bool:
    quantile, atoms = question.quantile, question.total._atoms()
    lows = [float(law.support()[0]) for law in question.risks]
    for branch in (question.total.nodes or {}).values():
        own = branch._atoms()
        if not own.are_all or len(own) > 1 or (len(own) and own.points[0] != float(branch.support()[0])):
            return False
    sizes = sum(np.abs(law._atoms().points).max(initial=0) for law in question.risks)
    sizes = min(sizes, abs(quantile) + 2 * sum(map(abs, lows))) if math.isfinite(sum(lows)) else sizes
    reach = 2 * max(_PLACES) * float(_STEP) * (sizes + abs(quantile)) + quantile.error
    return atoms.are_all and not (np.abs(atoms.points - quantile) <= reach).any()
