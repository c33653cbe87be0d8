"""Sample reordering (Shams, section 4.2; Dias, Ismail and Zhang, section 2.2.2)."""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from gridagg.errors import InputError
from gridagg.inputs.aliases import Array
from gridagg.inputs.arrays import float_array
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.models.lines import Reinsured, Risk
from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray, IntArray
from gridagg.numerics.positions import Positions
from gridagg.simulation.claims import draw_in_parts, inner_of, is_drawn_in_parts
from gridagg.simulation.sorting import rising_order

_MAX_THREADS = 4
_SHORTER = 100
"""A decimal is short if its last place is this many times the round-off, so that few totals are near one by chance."""
_MOST_PLACES = 22
"""Higher powers of ten are not floats."""
_Losses: TypeAlias = FloatArray | Positions
"""Losses that may be atoms keep their further digits, so that 0.1 and 0.2 add up to 0.3."""


def reorder(samples: Array, scores: Array) -> FloatArray:
    """Give samples the dependence of other data, by putting them in its rank order.

    Parameters
    ----------
    samples : array
        Of shape (size, d), with one column for each risk.
    scores : array
        Of the same shape, such as a copula's draws. Tied scores keep their order of rows.

    Returns
    -------
    ndarray
        Each column of `samples`, in the rank order of that column of `scores`.

    Raises
    ------
    InputError
        If the shapes differ, or a value is missing.

    References
    ----------
    Shams (2015), *Analysis of New Techniques for Risk Aggregation and Dependence Modelling*, section 4.2.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.reorder([[10], [20], [30]], [[0.9], [0.1], [0.5]]).ravel().tolist()
    [30.0, 10.0, 20.0]
    """
    values, ranks = float_array(samples, "The samples"), float_array(scores, "The scores")
    if values.shape != ranks.shape or values.ndim not in (1, 2):
        raise InputError(f"The samples have shape {values.shape} and the scores {ranks.shape}; both must be (size, d).")
    if not values.size:
        return values.copy()
    result = np.empty(values.shape[::-1])
    # numpy sorts without the interpreter lock, so long columns are sorted side by side.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS) if len(values) > 50_000 else 1) as pool:
        orders, ordered = pool.map(rising_order, np.atleast_2d(ranks.T)), pool.map(np.sort, np.atleast_2d(values.T))
        for column, order, losses in zip(np.atleast_2d(result), orders, ordered, strict=True):
            column[order] = losses
    return result.T


def draw(
    portfolio: Portfolio, size: int, rng: np.random.Generator, with_leaves: bool, is_fresh: bool = False
) -> tuple[FloatArray, list[FloatArray]]:
    """The totals of one reordering of the tree, bottom up, and on request each leaf's share of them."""
    total, leaves = _draw(portfolio, size, rng, with_leaves, is_fresh)
    return _floats(total), list(map(_floats, leaves))


def _draw(
    portfolio: Portfolio, size: int, rng: np.random.Generator, with_leaves: bool, is_fresh: bool
) -> tuple[_Losses, list[_Losses]]:
    scores, total, leaves = portfolio.copula.sample(size, rng), None, list[_Losses]()
    can_cancel, magnitudes = _can_cancel(portfolio), np.zeros(())
    for margin, exposure, score in zip(portfolio.margins, portfolio.exposures, scores.T, strict=True):
        if isinstance(margin, Portfolio):
            own, below = _draw(margin, size, rng, with_leaves, is_fresh)
            rows = _rows_in_order_of(score, _floats(own))
            losses = _times(own[rows], exposure)
            leaves += [_times(leaf[rows], exposure) for leaf in below]
        elif is_drawn_in_parts(margin):
            own = _line_losses(margin, size, rng, is_fresh)
            rows = _rows_in_order_of(score, own)
            losses = _times(Positions.typed(own[rows]) if _has_atoms(margin) else own[rows], exposure)
            leaves += [losses] if with_leaves else []
        else:
            losses = _times(_placed(_in_order_of(score, margin, rng, is_fresh), margin), exposure)
            leaves += [losses] if with_leaves else []
        total = losses if total is None else _plus(total, losses)
        magnitudes = magnitudes + np.abs(_floats(losses)) if can_cancel else magnitudes
    assert total is not None
    if can_cancel and not isinstance(total, Positions):
        total = _on_short_decimals(total, ROUND_OFF * magnitudes)
    return total, leaves


def _rows_in_order_of(scores: FloatArray, losses: FloatArray) -> IntArray:
    """The rows that put `losses` in the rank order of `scores`."""
    rows = np.empty(len(scores), dtype=np.int64)
    rows[rising_order(scores)] = rising_order(losses)
    return rows


def _line_losses(risk: Risk, size: int, rng: np.random.Generator, is_fresh: bool) -> FloatArray:
    if isinstance(risk, Portfolio):
        return _floats(_draw(risk, size, rng, False, is_fresh)[0])
    if not is_drawn_in_parts(risk):
        return risk._sample(size, rng)
    losses = draw_in_parts(risk, size, rng, lambda part, count: _line_losses(part, count, rng, is_fresh))
    if not _has_atoms(risk):
        return losses
    # Claims of 0.1 and 0.2 add up to the atom 0.3, and a layer takes its attachment off that.
    knots = risk._layer.ends[0][1:-1] if isinstance(risk, Reinsured) else np.empty(0)
    return _on_short_decimals(
        losses, ROUND_OFF * (np.abs(losses) + np.abs(knots).max(initial=0) * (losses != 0))
    ).nearest


def _has_atoms(risk: Risk) -> bool:
    """Other than at 0, as far as its parts show."""
    if isinstance(risk, Portfolio):
        return all(map(_has_atoms, risk.margins))
    if not is_drawn_in_parts(risk):
        return bool(risk._atoms().points.any())
    return isinstance(risk, Reinsured) or ((inner := inner_of(risk)) is not None and _has_atoms(inner))


def _can_cancel(portfolio: Portfolio) -> bool:
    copula = portfolio.copula
    return not (copula.has_density or (copula._rises_together and min(portfolio.exposures) >= 0))


def _on_short_decimals(totals: FloatArray, round_off: FloatArray) -> Positions:
    """A perfect hedge leaves a constant, which round-off would spread over many floats."""
    places = np.floor(-np.log10(_SHORTER * round_off)).clip(0, _MOST_PLACES)
    decimals = np.rint(totals * 10**places) / 10**places + 0.0
    return Positions.typed(np.where(np.abs(decimals - totals) <= round_off, decimals, totals))


def _placed(losses: FloatArray, margin: Law) -> _Losses:
    atoms = margin._atoms().positions
    if not len(atoms):
        return losses
    if not atoms.rest.any():
        return Positions(losses, np.zeros(len(losses)))
    near = atoms.nearest_to(losses)
    return Positions(losses, near.rest * (near.nearest == losses))


def _times(losses: _Losses, exposure: Fraction) -> _Losses:
    if exposure == 1:
        return losses
    if isinstance(losses, Positions):
        return losses * Positions.of_ratios([exposure.as_integer_ratio()])
    return float(exposure) * losses


def _plus(first: _Losses, second: _Losses) -> _Losses:
    if isinstance(first, Positions) and isinstance(second, Positions):
        return first + second
    return _floats(first) + _floats(second)


def _floats(losses: _Losses) -> FloatArray:
    return losses.nearest if isinstance(losses, Positions) else losses


def _in_order_of(uniforms: FloatArray, margin: Law, rng: np.random.Generator, is_fresh: bool) -> FloatArray:
    """A sample of `margin` in the rank order of `uniforms`.

    Its quantiles at those very uniforms are such a sample. Unlike a fresh one, they keep the rows
    independent, and put none in a region where the copula has no mass.
    """
    if margin._has_quick_quantiles and not is_fresh:
        return margin._ppf(np.clip(uniforms, 2.0**-54, 1 - 2.0**-53))
    losses = np.empty(len(uniforms))
    losses[rising_order(uniforms)] = np.sort(margin.sample(len(uniforms), rng))
    return losses
