"""The VaR of a grid whose cells fall into two groups, with a gap between their totals that lies just at the level."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from gridagg.aggregation.numerical.engine import Engine
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.grid.weights.products import ProductWeights
from gridagg.copulas.grid.weights.slices import float_edges
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_MOST_CELLS = 20_000


def edge_quantiles(law: Law, edges: Sequence[fmpq]) -> FloatArray:
    """Rows with the quantile at each edge, and the least and the greatest that it can be."""
    p = Probability(float_edges(edges), float_edges([1 - edge for edge in edges]))[1:-1]
    inner = np.array(law._quantile_range(p, law._accuracy.error(p), ROUND_OFF * p.nearer))
    if law.is_exact:
        inner[:] = [float(law._value_at_risk(edge)) for edge in edges[1:-1]]
    inner += ROUND_OFF * np.abs(inner[0]) * np.array([[0], [-1], [1]])
    low, high = (np.full((3, 1), float(end)) for end in law.support())
    return np.hstack([low, inner, high])


def start_of_flat(engine: Engine, level: fmpq) -> Estimate | None:
    """The top of the lower group, if its weight is exactly the level. No float can tell that from a near miss."""
    copula, margins = engine.copula, engine.margins
    if (
        not isinstance(copula, GridCopula)
        or copula._cells.kind != "rational"
        or isinstance(copula._cells, ProductWeights)
    ):
        return None
    if copula._cells.work > _MOST_CELLS:
        return None
    indices, weights = copula._cells.listed()
    ends = list(map(edge_quantiles, margins, copula._cell_edges))
    bottoms, tops = (sum((row[:, indices[:, k] + side] for k, row in enumerate(ends)), np.zeros(1)) for side in (0, 1))
    order = np.argsort(tops[0])
    reached = np.flatnonzero(np.cumsum(weights[order]) == level)
    if not len(reached):
        return None
    lower, upper = np.split(order, [reached[0] + 1])
    value, least, most = tops[:, lower].max(axis=1)
    # Where the groups touch, the later one may start within the round-off of the earlier one's top.
    start = bottoms[1, upper].min()
    if not np.isfinite(value) or start < least - (most - least):
        return None
    inside = engine.atoms.points[(engine.atoms.points >= min(least, start)) & (engine.atoms.points <= most)]
    return (
        engine.atoms.figure(inside[0], engine.kind)
        if len(inside)
        else Estimate(value, min(least, start), most, engine.kind)
    )
