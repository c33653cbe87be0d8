"""Totals that are all atoms, few enough to list."""

import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq

from gridagg.aggregation.atoms.joint import total_atoms
from gridagg.aggregation.tree import inherited_accuracy, sum_of_ends
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import ROUND_OFF
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate, as_estimate
from gridagg.laws.finite import FiniteLaw
from gridagg.laws.vouching import improved, meets, wanted_in_tail
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class DiscreteTotal(FiniteLaw):
    """`sharper`, where there is one, gives the same total by a slower method that keeps its digits in a thin tail."""

    _sharper: Law | None = None

    def _measured_tails(self, x: FloatArray, upper: bool | None = None) -> tuple[Probability, FloatArray]:
        p, errors = super()._measured_tails(x)
        missed = errors > wanted_in_tail(p, self.rtol, upper)
        if self._sharper is None or not missed.any():
            return p, errors
        # The cdf is the same from one atom to the next, so few points need be asked for.
        starts, index = np.unique(np.searchsorted(self._points, x[missed], side="right"), return_index=True)
        found, found_errors = self._sharper._measured_tails(x[missed][index], upper)
        rows = np.searchsorted(starts, np.searchsorted(self._points, x[missed], side="right"))
        return improved(p, errors, missed, found[rows], found_errors[rows])

    def _stop_loss(self, retention: fmpq) -> Estimate:
        figure = super()._stop_loss(retention)
        if self._sharper is None or meets(figure, self.rtol):
            return figure
        return min(figure, as_estimate(self._sharper._stop_loss(retention)), key=lambda found: found.error)


def can_list(copula: Copula, laws: Sequence[Law]) -> bool:
    """A heavy tail that is lumped in its table, or a sample's noise, needs an engine's account of errors."""
    is_plain = all(math.isinf(min(law._tail_indices)) and law._grade != "confidence" for law in laws)
    return is_plain if all(law._is_discrete for law in laws) else False


def discrete_total(copula: Copula, laws: Sequence[Law]) -> DiscreteTotal | None:
    atoms, accuracy, levels = total_atoms(copula, laws)
    if not atoms.are_all:
        return None
    ends = sum_of_ends(laws)
    is_cut = [any(law.support()[k] != law._atoms().points[-k] for law in laws) for k in (0, 1)]
    low, high = (ends[k] if is_cut[k] else float(atoms.points[-k]) for k in (0, 1))
    if accuracy.lower and copula.has_density:
        # An end too unlikely to show through the round-off is still there.
        low, high = ends
    return DiscreteTotal(atoms, accuracy + inherited_accuracy(copula, laws), (low, high), levels)


def constant_total(copula: Copula, laws: Sequence[Law]) -> DiscreteTotal | None:
    """Of continuous risks that hedge each other perfectly."""
    atoms, accuracy, _ = total_atoms(copula, laws)
    return DiscreteTotal(atoms, accuracy) if atoms.total >= 1 - ROUND_OFF else None
