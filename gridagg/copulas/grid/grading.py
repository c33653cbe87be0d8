"""Edges that are fine where a level is. Each is a short decimal."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy
from flint import fmpq

from gridagg.algebra.rationals import describe, short_decimal, to_float
from gridagg.copulas.grid.weights.slices import Edges, cell_count, equal_edges, unit_edges
from gridagg.errors import InputError
from gridagg.inputs.levels import exact_level

Row = tuple[fmpq, ...]
DEPTH = 30
"""The cells shrink towards a tail this many times thinner than the level's, which is where most of ES lies."""
_LEAST_TAIL = fmpq(1, 10**9)
"""Beyond this, a cell's weight would drown in the round-off of the copula's cdf."""
_ROOM = 1 / 16
"""Of a cell's width: how far its edge may move to become short."""
_COARSE_CELLS = 3
_PAST_THE_LEVEL = fmpq(1, 5)
"""Of a cell. The worst VaR pairs off the losses above the level, and needs a little more mass than those have."""


class Origin(NamedTuple):
    """What a grid stands for, and the level that its cells were placed for."""

    source: Literal["copula", "data"]
    level: fmpq | None = None
    is_twin: bool = False
    """Whether each axis is graded towards whichever of its ends matters."""


def read_level(level: object, edges: object = None) -> fmpq | None:
    if level is None:
        return None
    if edges is not None:
        raise InputError("Give level or edges, not both: a level chooses the edges.")
    exact = exact_level(level)
    if 1 - exact < _LEAST_TAIL:
        raise InputError(f"The level is {describe(exact)}; cells can be graded for one of at most 1 - 1e-9.")
    return exact


def given_edges(n: object, edges: object, dim: int) -> Edges:
    """From `edges`, or from `n`, which is a number of equal cells or edges too."""
    if n is None and edges is None:
        raise InputError("Give n, the number of cells along each axis, or their edges.")
    if edges is not None and (isinstance(edges, str) or not np.iterable(edges)):
        raise InputError(f"The edges must be a list that rises from 0 to 1, or one such list per axis, not {edges!r}.")
    found = unit_edges(n if edges is None else edges, dim)
    shape = tuple(len(row) - 1 for row in found)
    if n is not None and edges is not None and (tuple(n) if np.iterable(n) else (cell_count(n),) * dim) != shape:
        raise InputError(f"n is {n}, but the edges make {' x '.join(map(str, shape))} cells. Give only one of the two.")
    return found


def graded_count(n: object) -> int:
    if n is None or (np.iterable(n) and not isinstance(n, str)):
        raise InputError("With a level, give n as the number of cells along each axis: the level chooses the edges.")
    return cell_count(n)


def tail_edges(n: int, level: fmpq, least_top: fmpq | None = None) -> Row:
    """Each tail is the same share of the one before, so that the error of VaR and ES falls as 1 / n**2.

    The top cell is at least `least_top` wide. If equal cells are no wider than that, the cells stay equal.
    """
    top = max((to_float(1 - level) / DEPTH) ** (1 - 1 / n), to_float(least_top or fmpq(0)))
    if top * n >= 1:
        return equal_edges(n, 1)[0]
    ratio = top ** (1 / (n - 1))
    tails = [short_decimal(ratio**k, _ROOM * ratio**k * (1 - ratio)) for k in range(1, n - 1)]
    room = _ROOM * top * (1 - ratio)
    return (fmpq(0), *(1 - tail for tail in tails), 1 - short_decimal(top + room, room), fmpq(1))


def two_sided_edges(n: int, level: fmpq, depths: Sequence[float]) -> Row:
    """Equal steps in the normal score, from and to tails that are `depths` times thinner than the level's."""
    ends = [max(min(to_float(1 - level) / depth, 1 / n), to_float(_LEAST_TAIL) / DEPTH) for depth in depths]
    # Few cells cannot afford to go so far.
    ends = [min(end ** (1 - 2 / max(n, 2)), 1 / n) for end in ends]
    if n < 3:
        return equal_edges(n, 1)[0]
    low, high = scipy.special.ndtri(ends)
    edges = np.r_[0, scipy.special.ndtr(np.linspace(low, -high, n - 1)), 1]
    rooms = _ROOM * np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:])
    return (fmpq(0), *map(short_decimal, edges[1:-1].tolist(), rooms.tolist()), fmpq(1))


def bound_edges(n: int, level: fmpq, strongest_rho: float = 0.0) -> Row:
    """For a worst VaR: a few coarse cells, and equal ones over a little more than the tail.

    m equal cells carry a rank correlation of at most 1 - 1 / m**2, so a strong one gets more coarse cells.
    """
    needed = math.ceil(1.25 / math.sqrt(1 - strongest_rho)) if strongest_rho < 1 else n
    coarse = min(max(_COARSE_CELLS, needed), n // 2)
    fine = n - coarse
    ideal = to_float((1 - level) / (fine - _PAST_THE_LEVEL))
    width = short_decimal(ideal, ideal / fine / 20)
    if not coarse or width * n >= 1:
        return equal_edges(n, 1)[0]
    start = 1 - fine * width
    step = to_float(start) / coarse
    body = [short_decimal(k * step, step / 200) for k in range(1, coarse)]
    return (fmpq(0), *body, *(start + k * width for k in range(fine + 1)))
