"""The law of a total whose VaR, ES and stop-loss have proven bounds."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import fmpq

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.bracket.narrowing import Bracket
from gridagg.aggregation.bracket.sides import node_work
from gridagg.aggregation.numerical.engine import Engine
from gridagg.aggregation.numerical.tabulated import Tabulated
from gridagg.aggregation.total import TABLE_FLOOR, TreeLaw
from gridagg.aggregation.tree import Node, inherited_accuracy
from gridagg.algebra.rationals import rational
from gridagg.caching import cached_property
from gridagg.copulas.monotone import Comonotone
from gridagg.errors import NoMethodError
from gridagg.laws.accuracy import EXACT, Kind, Precision
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

_DIRECT_QUANTILES = 8
_TABLE_RTOL = 1e-3
"""No bracket's cdf is much better."""


def require_bracket(node: Node) -> None:
    """Refuse a tree with a node that cannot be added on a lattice."""
    for copula in (part.copula for part in node.nodes() if node_work(part, 8) == math.inf):
        raise NoMethodError(
            f"A bracket gives no guarantee for {copula.dim} risks under {copula!r}. Beyond three risks the copula must "
            "be a grid, a named Archimedean family with theta > 0, a one-factor Gaussian or t, or a flip or mixture of "
            "those. Use method='auto', which gives an estimate with its interval."
        )


class BracketLaw(TreeLaw):
    """`smooth`, where there is one, is the same total by another method, and gives the floats."""

    method, _method_ids = "bracket: every risk rounded down, and up", ("bracket",)

    def __init__(self, node: Node, branches: Sequence[Law], rtol: float, smooth: Law | None) -> None:
        super().__init__(node, branches, rtol)
        self._smooth, self._bracket = smooth, Bracket(node, rtol, self._listed_atoms)
        self._engine = _Midway(self._leaves, self._bracket, self._listed_atoms)

    @property
    def _kind(self) -> Kind:
        return self._bracket.kind

    def support(self) -> tuple[float, float]:
        return self._engine.low, self._engine.high

    def _listed_atoms(self) -> Listed:
        return self._listed

    @cached_property
    def _listed(self) -> Listed:
        copula = self._node.copula
        listed = total_atoms(copula, self._branches)
        if not len(listed.atoms):
            return listed
        return listed._replace(accuracy=listed.accuracy + inherited_accuracy(copula, self._branches))

    def _atoms(self) -> Atoms:
        return self._listed.atoms

    @cached_property
    def _spread(self) -> float:
        return self._engine.spread

    def _as_margin(self, precision: Precision) -> Law:
        return self._smooth._as_margin(precision) if self._smooth else self._midway_table

    @cached_property
    def _midway_table(self) -> Law:
        return Tabulated(self._engine, Precision(_TABLE_RTOL, TABLE_FLOOR))

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        if self._smooth:
            return self._smooth._measured_tails(x, upper)
        p, errors = self._bracket.tails(x.ravel())
        return p.reshape(*x.shape), errors.reshape(x.shape)

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        if self._smooth:
            return self._smooth._measured_density(x)
        if not self._is_discrete:
            raise NoMethodError("Bounds on the cdf say nothing of the density. For a histogram of it, use simulate().")
        return np.zeros(x.shape), np.zeros(x.shape)

    def _usual_density(self, x: FloatArray) -> FloatArray:
        return self._smooth._usual_density(x) if self._smooth else np.zeros(x.shape)

    def _measured_quantiles(self, p: Probability, slack: FloatArray | float) -> tuple[FloatArray, FloatArray]:
        if self._smooth:
            return self._smooth._measured_quantiles(p, slack)
        if len(p.below) > _DIRECT_QUANTILES:
            return super()._measured_quantiles(p, slack)
        levels = (
            rational(below) if below <= 0.5 else 1 - rational(above) for below, above in zip(*p.pair(), strict=True)
        )
        values, errors = np.reshape([self._value_at_risk(level)._pair() for level in levels], (-1, 2)).T
        return values, errors

    def _value_at_risk(self, level: fmpq) -> Estimate:
        found = self._bracket.figures(level)[0]
        inside = self._bracket.atoms_in(found)
        if not (found.error and len(inside)):
            return found
        # The lattices blur an atom, so the value is put back on it. The interval stays the proven one.
        value = self._smooth._value_at_risk(level) if self._smooth else inside[np.argmin(np.abs(inside - found))]
        return Estimate(min(max(float(value), found.lower), found.upper), found.lower, found.upper, found.kind)

    def _finite_shortfall(self, level: fmpq) -> Estimate:
        return self._bracket.figures(level)[1]

    def _finite_stop_loss(self, retention: float) -> Estimate:
        return self._bracket.stop_loss(retention)


class _Midway(Engine):
    """The middle of the bracket as an engine, so that it can be tabulated. The bracket holds the leaves' errors."""

    cost = 1e5
    method, method_ids = BracketLaw.method, BracketLaw._method_ids
    inherited = EXACT

    def __init__(self, leaves: Sequence[Law], bracket: Bracket, listed: Callable[[], Listed]) -> None:
        super().__init__(Comonotone(), leaves)
        self._bracket, self._listed = bracket, listed

    @cached_property
    def listed(self) -> Listed:
        return self._listed()

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        return self._bracket.tails(x)

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        return self._bracket.stop_loss(retention)._pair()
