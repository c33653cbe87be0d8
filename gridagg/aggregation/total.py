"""What the methods for a tree share: moments from the margins, infinite figures, and the mass at a point."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from gridagg.aggregation.atoms.one_point import check_within_tables, masses_at
from gridagg.aggregation.moments.total import total_moment
from gridagg.aggregation.tree import Node, check_no_cancelling, tail_indices
from gridagg.algebra.rationals import to_float
from gridagg.caching import cached_property
from gridagg.errors import InputError, NoMethodError
from gridagg.laws.accuracy import Accuracy, Kind, Precision, combined, weakest
from gridagg.laws.base import Law
from gridagg.laws.delegation import BothTails
from gridagg.laws.estimate import Estimate, sum_of
from gridagg.laws.floating import upper_quantile
from gridagg.laws.vouching import vouch_for_floats
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability

TABLE_SHARE = 1 / 20
"""Of `rtol`, for the table behind long arrays. A far quantile is off by several times as much as the cdf."""
TABLE_FLOOR = 1e-6
"""At first, a table holds thinner tails to an absolute error and not a relative one."""


class TreeLaw(BothTails):
    """The total of `node`. `branches` are its children, each as a law."""

    _is_computed = True

    def __init__(self, node: Node, branches: Sequence[Law], rtol: float) -> None:
        self._node, self._branches, self.rtol, self._leaves = node, branches, rtol, node.leaves()
        self._is_discrete = all(leaf._is_discrete for leaf in self._leaves)
        self._has_faint_atoms = any(leaf._has_faint_atoms for leaf in self._leaves)
        self._moments: dict[tuple[int, bool], Estimate] = {}

    def __repr__(self) -> str:
        return self._noted(f"total of {len(self._leaves)} risks, by {self.method}, rtol={self.rtol:g}")

    @cached_property
    def _tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        return tail_indices(self._leaves)

    @property
    def _has_plain_floats(self) -> bool:
        return False

    @property
    @abstractmethod
    def _kind(self) -> Kind:
        """Of its figures."""

    @property
    def _grade(self) -> Kind:
        return self._kind

    @property
    def _accuracy(self) -> Accuracy:
        return self._table._accuracy

    @property
    def _accuracy_at_low(self) -> Accuracy:
        return self._table._accuracy_at_low

    @cached_property
    def _table(self) -> Law:
        return self._as_margin(Precision(self.rtol * TABLE_SHARE, TABLE_FLOOR))

    def _tails(self, x: FloatArray) -> Probability:
        return self._table._tails(x)

    def _quantiles(self, p: Probability) -> FloatArray:
        return self._table._quantiles(p)

    def _pdf(self, x: FloatArray) -> FloatArray:
        return np.zeros(x.shape) if self._is_discrete else self._table._pdf(x)

    def _vouched_mass(self, x: FloatArray) -> FloatArray:
        masses = np.asarray(self._mass(x))
        if self._kind == "confidence":
            errors = combined(leaf._accuracy for leaf in self._leaves).error(Probability.of(masses)) * (masses > 0)
            vouch_for_floats("The mass", x, masses, errors, self.rtol * masses, self.rtol)
        return masses

    def _mass(self, x: FloatArray) -> FloatArray:
        if self._has_faint_atoms and len(self._atoms()) and (x > self.support()[0]).any():
            raise NoMethodError(
                "A compound law here has too many atoms to list, so the mass at a point cannot be vouched for. "
                "Take a difference of the cdf, or round the claims to a coarser unit."
            )
        if len(self._atoms()) or not self._atoms().are_all:
            check_within_tables(self._leaves, x)
        return self._atoms().mass(x) if self._atoms().are_all else masses_at(self._node.copula, self._branches, x)

    def _infinite(self, order: int) -> Estimate:
        check_no_cancelling(self._node, order)
        return Estimate._around(math.inf, 0, self._kind)

    def _upper_quantile(self, level: fmpq) -> Estimate:
        return upper_quantile(self, level)

    def _expected_shortfall(self, level: fmpq) -> Estimate:
        return self._infinite(1) if self._tail_indices[1] <= 1 else self._finite_shortfall(level)

    def _stop_loss(self, retention: fmpq) -> Estimate:
        if to_float(retention) >= self.support()[1]:
            return Estimate(0, 0, 0, self._kind)
        return self._infinite(1) if self._tail_indices[1] <= 1 else self._finite_stop_loss(to_float(retention))

    def _moment(self, k: int) -> Estimate:
        if k == 0:
            return Estimate(1, 1, 1, self._kind)
        lower, upper = (index <= k for index in self._tail_indices)
        if lower and upper and k % 2:
            check_no_cancelling(self._node, k)
            raise InputError(f"The total has no moment of order {k}: both of its tails are too heavy.")
        if lower or upper:
            return self._infinite(k)._times(-1 if lower and k % 2 else 1)
        if k > 1:
            return self._finite_moment(k, is_central=False)
        mean = sum_of(leaf._moment(1) for leaf in self._leaves)
        return Estimate._around(*mean._pair(), self._kind)

    def _variance(self) -> Estimate:
        return self._infinite(2) if min(self._tail_indices) <= 2 else self._finite_moment(2, is_central=True)

    def _finite_moment(self, k: int, is_central: bool) -> Estimate:
        if (k, is_central) not in self._moments:
            found = (
                total_moment(self._node.copula, self._branches, k, is_central, self.rtol)
                or self._table._moment(k)._pair()
            )
            self._moments[k, is_central] = Estimate._around(found[0], found[1], weakest([self._kind, "estimate"]))
        return self._moments[k, is_central]

    @abstractmethod
    def _finite_shortfall(self, level: fmpq) -> Estimate: ...

    @abstractmethod
    def _finite_stop_loss(self, retention: float) -> Estimate: ...
