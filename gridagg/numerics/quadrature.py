"""Many adaptive integrals at once.

scipy's vectorised rules cannot give each integral its own panels, and its adaptive ones take one
integral at a time, with Gauss nodes that can step over a jump beside a panel's end.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, Floats, IntArray, Scalar
from gridagg.numerics.chebyshev import DEGREE, LAST_COEFFICIENTS, TO_COEFFICIENTS, panel_nodes
from gridagg.numerics.probability import Probability

_WEIGHTS = TO_COEFFICIENTS @ np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)])
_HIDDEN_AREA = 1.05
"""The rule's worst error over the last coefficients and the width, for a step or a kink anywhere in the panel."""
_ROUNDS = 60
SPARE_PANELS = 600
_MAY_BE_NOISE = 1e-11
"""A panel's relative error. Such panels wait for rougher ones, or use up the spare before a jump is found."""
_FEW_PANELS = 60
"""A round with no more than these costs mostly its overhead, so they are cut in four and not in two."""
_BLOCK = 1024
"""Panels whose nodes fit the processor's cache."""
_INSET = 1e-13
"""Of an end node, relative to its size: clear of the round-off in a break."""
_INWARD = np.array([1.0, -1])
LOGIT_LIMIT = 100.0
"""Integrals over a probability end here, at a tail of 4e-44, unless they are told to go further."""
_HALF_LADDER = np.array([2.5, 6, 11, 18, 28, 45, LOGIT_LIMIT])
LOGIT_LADDER = np.r_[-_HALF_LADDER[::-1], 0, _HALF_LADDER]

Integrand = Callable[[IntArray, FloatArray], FloatArray]
"""Takes the integral that each panel belongs to, as a column, and the panels' nodes, one row each.
Gives the values there, with one more axis in front if the integrand has several components."""


def integrate(
    function: Integrand, breaks: FloatArray, rtol: Floats, atol: Floats = 0.0, spare: int = SPARE_PANELS
) -> tuple[FloatArray, FloatArray]:
    """One integral for each row of `breaks`, from its least to its greatest entry, and its error.

    The integrand may jump or bend at the breaks, which need not be sorted or distinct. The error
    is above the tolerance only where `spare` more panels did not suffice. `atol` may differ between the rows.
    """
    breaks = np.sort(breaks, axis=1)
    count = len(breaks)
    owner, position = np.nonzero(breaks[:, 1:] > breaks[:, :-1])
    if not len(owner):
        return np.zeros(count), np.zeros(count)
    left, right = breaks[owner, position], breaks[owner, position + 1]
    values, errors, shape = _panels(function, owner, left, right)
    most = 2 * np.bincount(owner, minlength=count) + spare
    for remaining in range(_ROUNDS, -1, -1):
        total, error = (
            np.array([np.bincount(owner, row, count) for row in rows], dtype=float) for rows in (values, errors)
        )
        allowed, panels = np.maximum(rtol * np.abs(total), atol), np.bincount(owner, minlength=count)
        worth = (error > allowed)[:, owner] & (errors > (allowed / np.maximum(panels, 1))[:, owner])
        worth &= (right - left > 8 * EPSILON * np.maximum(np.abs(left), np.abs(right))) & (panels < most)[owner]
        split, is_rough = ((worth & (errors > s * np.abs(values))).any(axis=0) for s in (16 * EPSILON, _MAY_BE_NOISE))
        split &= is_rough | (np.bincount(owner, is_rough, count) == 0)[owner]
        if not remaining or not split.any():
            break
        parts = 4 if np.count_nonzero(split) <= _FEW_PANELS else 2
        cuts = left[split] + (right - left)[split] * (np.arange(parts + 1) / parts)[:, None]
        cuts[-1] = right[split]
        pieces = np.tile(owner[split], parts), cuts[:-1].ravel(), cuts[1:].ravel()
        new_values, new_errors, _ = _panels(function, *pieces)
        owner = _replaced(owner, split, pieces[0])
        left, right = _replaced(left, split, pieces[1]), _replaced(right, split, pieces[2])
        values, errors = _replaced(values, split, new_values), _replaced(errors, split, new_errors)
    return total.reshape(*shape, count), error.reshape(*shape, count)


def _replaced(old: NDArray[Scalar], split: BoolArray, new: NDArray[Scalar]) -> NDArray[Scalar]:
    return np.concatenate([old.compress(~split, axis=-1), new], axis=-1)


def _panels(
    function: Integrand, owner: IntArray, left: FloatArray, right: FloatArray
) -> tuple[FloatArray, FloatArray, tuple[int, ...]]:
    values, errors = [], []
    for start in range(0, len(owner), _BLOCK):
        rows = slice(start, start + _BLOCK)
        nodes, width = panel_nodes(left[rows], right[rows]), right[rows] - left[rows]
        # The end nodes stand just inside, so that a jump at a break counts for the right panel.
        ends = nodes[:, ::DEGREE]
        inset = np.minimum(_INSET * np.maximum(np.abs(ends), width[:, None]), width[:, None] / 256)
        ends += inset * _INWARD
        found = function(owner[rows, None], nodes)
        flat = found.reshape(-1, *nodes.shape)
        values.append(flat @ _WEIGHTS * width)
        errors.append(np.abs(flat @ LAST_COEFFICIENTS).sum(axis=-1) * width * _HIDDEN_AREA)
    return np.concatenate(values, 1), np.concatenate(errors, 1), found.shape[:-2]


def integrate_unit(
    function: Callable[[IntArray, Probability], FloatArray],
    logits: FloatArray,
    rtol: Floats,
    atol: Floats = 0.0,
    reach: float = LOGIT_LIMIT,
    spare: int = SPARE_PANELS,
) -> tuple[FloatArray, FloatArray]:
    """`integrate` over a probability u in (0, 1), with further breaks at each row of `logits`.

    The variable is the logit of u, which gives each decade of either tail the same room. It ends at `reach`.
    """

    def weighted(owner: IntArray, logit: FloatArray) -> FloatArray:
        u = Probability.from_logit(logit)
        return function(owner, u) * (u.below * u.above)

    inside, far = np.clip(np.nan_to_num(logits), -reach, reach), np.arange(reach, LOGIT_LIMIT, -LOGIT_LIMIT / 2)
    return integrate(
        weighted,
        np.hstack([inside, np.tile(np.concatenate([-far, LOGIT_LADDER, far]), (len(logits), 1))]),
        rtol,
        atol,
        spare,
    )
