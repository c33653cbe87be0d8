"""A random number of claims."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridagg.aggregation.bracket.enclosures import Enclosable, Enclosure
from gridagg.aggregation.dispatch import aggregate
from gridagg.aggregation.goal import Goal
from gridagg.aggregation.lines.claim_atoms import NEGLIGIBLE, on_own_lattice
from gridagg.aggregation.lines.enclosures import OfClaims
from gridagg.aggregation.lines.engine import CompoundLattice
from gridagg.aggregation.lines.moments import compound_moment, compound_support, compound_tail_indices
from gridagg.aggregation.numerical.law import Effort, NumericalLaw
from gridagg.aggregation.numerical.tabulated import Tabulated
from gridagg.aggregation.tree import Node
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.copulas.monotone import Alone
from gridagg.errors import NoMethodError
from gridagg.inputs.parameters import needs_numbers
from gridagg.laws.accuracy import Accuracy, Kind, Precision, weakest
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law, LawLike
from gridagg.laws.counts import Counts, read_counts
from gridagg.laws.estimate import Estimate
from gridagg.laws.finite import FiniteLaw
from gridagg.laws.margins.histogram import Discrete
from gridagg.laws.margins.scipy.base import ScipyLaw
from gridagg.models.lines import RandomSum, Risk
from gridagg.models.portfolio import Model, Portfolio, read_risk
from gridagg.numerics.arrays import FloatArray, quietly

_ROUGH_FLOOR, _ROUGH_RATIO, _ROUGH_TABLE_STEPS = 1e-3, 30, 2**16
_PAST_LATTICE = 1e-18
"""The tails that a lattice of all atoms leaves off. They are far below the round-off that its error states."""
_LIGHT_GAINS = 40
"""The least tail index of claims below zero. A heavier tail would stretch the lattice until it saw nothing else."""


class Compound(RandomSum, Enclosable):
    r"""The sum of a random number of independent claims, which do not depend on that number.

    .. math:: S = X_1 + \dots + X_N

    There is no bucket size to choose: each figure refines its own lattice, and has its error.

    Parameters
    ----------
    frequency : law
        Of the number of claims: any law on 0, 1, 2 and so on, such as ``scipy.stats.poisson(10)``.
    severity : law or model
        Of one claim. `Ceded` and `Net` here are covers for each claim.

    Raises
    ------
    InputError
        If the frequency is no law of a count, expects over ten million claims, or anything holds a symbol.

    Examples
    --------
    >>> import scipy.stats, gridagg as ga
    >>> round(ga.Compound(scipy.stats.poisson(10), ga.Gamma(2)).value_at_risk(0.99), 3)
    40.812
    """

    family = "compound"

    def __init__(self, frequency: LawLike, severity: Model) -> None:
        self._counts, self._inner = read_counts(frequency), read_risk(severity, "The severity")
        if self._inner.free_symbols:
            raise needs_numbers("A compound law", self._inner.free_symbols)

    @property
    def frequency(self) -> LawLike:
        """The law of the number of claims, as it was given."""
        given = self._counts.given
        return given.distribution if isinstance(given, ScipyLaw) else given

    @property
    def severity(self) -> Risk:
        """The law or the portfolio of one claim."""
        return self._inner

    @property
    def parameters(self) -> dict[str, Any]:
        return {"frequency": self._counts.given, "severity": self._inner}

    def _with_inner(self, inner: Risk) -> Compound:
        return Compound(self._counts.given, inner)

    @cached_property
    def _claims(self) -> Law:
        return aggregate(self._inner) if isinstance(self._inner, Portfolio) else self._inner

    def _enclosure(self, rtol: float) -> Enclosure:
        return OfClaims(self._counts, self._inner, self._claims, rtol)

    @quietly
    def _computed(self, rtol: float | None) -> Law:
        claims, goal = self._claims, Goal.of(rtol)
        if not self._counts.most or claims.support() == (0, 0):
            return Discrete([0], [1])
        if claims._tail_indices[0] < _LIGHT_GAINS or (
            claims.support()[0] < 0 and self._counts.tail_index < _LIGHT_GAINS
        ):
            raise NoMethodError(
                f"{self!r} has a heavy tail below zero. Put a floor under the claims, as Truncated does, or model "
                "the gains as a line of their own with a negative exposure."
            )
        law = _listed_sum(self._counts, claims) or ComputedSum(self._counts, claims, goal)
        law.rtol, law._is_lenient = goal.rtol, rtol is None
        return law


class ListedSum(FiniteLaw):
    """Of discrete claims, with all of its atoms."""

    method, _method_ids = "sum over all numbers of claims", ("compound",)

    def __init__(self, counts: Counts, claims: Law, atoms: Atoms, accuracy: Accuracy) -> None:
        super().__init__(atoms, accuracy, compound_support(counts, claims))
        self._counts, self._claims = counts, claims

    def _moment(self, k: int) -> Estimate:
        return compound_moment(self._counts, self._claims, k, is_central=False)

    def _variance(self) -> Estimate:
        return compound_moment(self._counts, self._claims, 2, is_central=True)


def _listed_sum(counts: Counts, claims: Law) -> ListedSum | None:
    is_light = math.isinf(min(*claims._tail_indices, counts.tail_index)) and claims._grade != "confidence"
    if not (is_light and claims._is_discrete and claims._atoms().are_all) or claims._has_faint_atoms:
        return None
    engine = CompoundLattice(counts, claims)
    found = (
        on_own_lattice(counts, engine.claims, *engine.enclosing(_PAST_LATTICE, _PAST_LATTICE))
        if engine.claims.faint
        else (engine.atoms, engine.listed.accuracy + Accuracy.absolute("bound", NEGLIGIBLE))
    )
    return ListedSum(counts, claims, found[0], found[1] + engine.inherited) if found else None


def _build(counts: Counts, _: Copula, margins: Sequence[Law], __: Effort) -> CompoundLattice:
    return CompoundLattice(counts, margins[0])


class ComputedSum(NumericalLaw):
    _engine: CompoundLattice

    def __init__(self, counts: Counts, claims: Law, goal: Goal) -> None:
        super().__init__(Node(Alone(), (claims,)), [claims], goal.rtol, partial(_build, counts), goal.budget)
        self._counts, self._claims, self._is_discrete = counts, claims, False
        # Every claim brings the error of its table.
        magnified = 1 + math.sqrt(min(counts.mean, 1e8))
        self._first = self._first._replace(
            precision=Precision(max(self._first.precision.rtol / magnified, 1e-12), 1e-6 / magnified**2)
        )
        is_unlisted = claims._has_faint_atoms or not claims._atoms().are_all
        self._has_faint_atoms = is_unlisted or bool(len(claims._atoms()) and self._faint)

    @property
    def _faint(self) -> float:
        return self._engine.claims.faint

    def _table_to(self, precision: Precision, reach: float) -> Tabulated:
        """No table follows faint atoms, so one serves all, on lattices that stop where it would gain no more."""
        if self._faint and self._roughness > precision.rtol / _ROUGH_RATIO:
            return self._rough_table
        return super()._table_to(precision, reach)

    @cached_property
    def _roughness(self) -> float:
        return quietly(self._engine.roughness)()

    @cached_property
    def _rough_table(self) -> Tabulated:
        engine = CompoundLattice(self._counts, self._engine.margins[0], _ROUGH_TABLE_STEPS)
        return Tabulated(engine, Precision(min(_ROUGH_RATIO * self._roughness, 0.01), _ROUGH_FLOOR))

    def __repr__(self) -> str:
        return self._noted(f"compound law, by {self.method}, rtol={self.rtol:g}")

    @cached_property
    def _tail_indices(self) -> tuple[float, float]:  # type: ignore[override]
        return compound_tail_indices(self._counts, self._claims)

    @property
    def _kind(self) -> Kind:
        return weakest([super()._kind, self._counts.accuracy.kind])

    def _allowed_in_quantile(self, x: FloatArray) -> FloatArray:
        return self._float_rtol * (np.abs(x) + self._zero_scale())

    def _finer(self) -> Law:
        return ComputedSum(self._counts, self._claims, self._finer_goal())

    def _moment(self, k: int) -> Estimate:
        return compound_moment(self._counts, self._claims, k, is_central=False)

    def _variance(self) -> Estimate:
        return compound_moment(self._counts, self._claims, 2, is_central=True)

    def _measured_density(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lattices smooth faint atoms into a density that is not there."""
        if self._claims._is_discrete:
            return np.zeros(x.shape), np.zeros(x.shape)
        values, errors = super()._measured_density(x)
        return values, errors + self._faint / self._spread
