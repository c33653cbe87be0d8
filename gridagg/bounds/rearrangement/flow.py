"""The greatest chance, over all couplings of discrete risks, that their sum reaches a target.

A scenario is a path through the states (risk, partial sum), so a coupling is a flow. The linear program has one
column for each arc, where listing the scenarios would take one for each path. HiGHS's answer is not trusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
import scipy

from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray

MAX_ARCS = 12_000
"""A program of this size takes about a second."""
_SOLVER_TOLERANCE = 1e-10
"""The least that HiGHS accepts."""
_ROUNDINGS_PER_RISK = 4
"""For each risk, the checks round a capacity, a price, their product and a sum."""


class Arcs(NamedTuple):
    """Those of one risk: from which state, by which atom, to which of the partial `sums`."""

    starts: IntArray
    atoms: IntArray
    ends: IntArray
    sums: list[int]


def partial_sum_arcs(positions: Sequence[Sequence[int]], low: int, high: int) -> list[Arcs] | None:
    """The paths whose sums pass `low`, with sums past `high` taken as `high`; None if there are too many arcs.

    Each risk's `positions` fall to 0.
    """
    layers, sums, to_come, count = [], [0], sum(row[0] for row in positions), 0
    for row in positions:
        to_come -= row[0]
        found, states = [], dict[int, int]()
        for start, partial in enumerate(sums):
            for atom, position in enumerate(row):
                if partial + position + to_come <= low:
                    break
                found.append((start, atom, states.setdefault(min(partial + position, high), len(states))))
            if count + len(found) > MAX_ARCS:
                return None
        count, sums = count + len(found), list(states)
        starts, atoms, ends = np.array(found, dtype=np.int64).reshape(-1, 3).T
        layers.append(Arcs(starts, atoms, ends, sums))
    return layers


class Flow:
    """Flows along `layers` that use no atom beyond its capacity. The mass left over can be coupled anyhow."""

    def __init__(self, layers: Sequence[Arcs], capacities: Sequence[FloatArray]) -> None:
        self._layers, self._capacities = layers, np.concatenate(capacities)
        self.sums = sorted(layers[-1].sums)
        self._first_atoms = np.cumsum([0, *map(len, capacities)])
        self._matrix = matrix = self._constraints()
        balances = np.zeros(matrix.shape[0] - len(self._capacities))
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        for name in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            highs.setOptionValue(name, _SOLVER_TOLERANCE)
        lower, upper = np.r_[np.full(len(self._capacities), -np.inf), balances], np.r_[self._capacities, balances]
        none, zeros = np.empty(0, dtype=np.int32), np.zeros(matrix.shape[1])
        highs.addRows(len(lower), lower, upper, 0, none, none, np.empty(0))
        highs.addCols(len(zeros), zeros, zeros, zeros + np.inf, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def _constraints(self) -> "scipy.sparse.csc_array":
        """A row for the use of each atom, and then one for what enters less what leaves each inner state."""
        first_states = self._first_atoms[-1] + np.cumsum([0, *(len(arcs.sums) for arcs in self._layers[:-1])])
        entries, width = [], 0
        for k, arcs in enumerate(self._layers):
            rows = [(self._first_atoms[k] + arcs.atoms, 1)]
            rows += [(first_states[k - 1] + arcs.starts, -1)] * (k > 0)
            rows += [(first_states[k] + arcs.ends, 1)] * (k < len(self._layers) - 1)
            entries += [(row, width + np.arange(len(row)), np.full(len(row), float(sign))) for row, sign in rows]
            width += len(arcs.atoms)
        row_indices, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csc_array((values, (row_indices, columns)), shape=(first_states[-1], width))

    def greatest_mass(self, target: int) -> tuple[float, float]:
        """Proved ends for the most that can flow to sums of at least `target`."""
        last, width = self._layers[-1], self._matrix.shape[1]
        reaches = np.array([total >= target for total in last.sums])
        gains = np.r_[np.zeros(width - len(last.ends)), reaches[last.ends]]
        flows, prices = self._solved(gains)
        least, most = self._surely_carried(flows, gains), self._price_bound(prices, reaches)
        rounding = _ROUNDINGS_PER_RISK * len(self._layers) * EPSILON
        return least * (1 - rounding), most * (1 + rounding)

    def _solved(self, gains: FloatArray) -> tuple[FloatArray, FloatArray]:
        """HiGHS's flows, and its price for each atom."""
        self._highs.changeColsCost(len(gains), np.arange(len(gains)), -gains)
        self._highs.run()
        solution = self._highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            return np.zeros(len(gains)), np.zeros(len(self._capacities))
        return np.maximum(solution.col_value, 0), np.maximum(-np.array(solution.row_dual[: len(self._capacities)]), 0)

    def _surely_carried(self, flows: FloatArray, gains: FloatArray) -> float:
        """Taking away each overuse of an atom, and each imbalance at a state, leaves a true flow."""
        rows, atoms = self._matrix.tocsr(), len(self._capacities)
        terms = np.split(rows.data * flows[rows.indices], rows.indptr[1:-1])
        used = np.array([math.fsum(row.tolist()) for row in terms])
        excess = np.maximum(used[:atoms] - self._capacities, 0).sum() + np.abs(used[atoms:]).sum()
        return math.fsum((flows * gains).tolist()) - float(excess)

    def _price_bound(self, prices: FloatArray, reaches: BoolArray) -> float:
        """If every path that reaches the target costs at least c, at most the capacities' price over c can flow."""
        cheapest = np.zeros(1)
        for arcs, first in zip(self._layers, self._first_atoms, strict=False):
            costs, cheapest = cheapest[arcs.starts] + prices[first + arcs.atoms], np.full(len(arcs.sums), np.inf)
            np.minimum.at(cheapest, arcs.ends, costs)
        cost = float(cheapest[reaches].min())
        return math.fsum((prices * self._capacities).tolist()) / cost if cost > 0 else math.inf
