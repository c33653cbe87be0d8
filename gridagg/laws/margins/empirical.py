"""A sample as a margin."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import fmpq

from gridagg.algebra.boxes import Segment
from gridagg.algebra.rationals import rational
from gridagg.inputs.aliases import Numbers
from gridagg.inputs.columns import as_column
from gridagg.inputs.parametrised import Parametrised
from gridagg.laws.accuracy import EXACT
from gridagg.laws.atoms import Atoms
from gridagg.laws.estimate import Estimate
from gridagg.laws.finite import FiniteLaw
from gridagg.numerics.positions import Positions
from gridagg.numerics.probability import Probability

MAX_EXACT_VALUES = 300


class Empirical(Parametrised, FiniteLaw):
    """The law that gives each value of a sample the same probability.

    With at most 300 different values, it keeps a grid's total exact.

    Parameters
    ----------
    values : list of floats
        The sample. The attribute is a read-only copy.

    Raises
    ------
    InputError
        If it is empty, or a value is missing or infinite.

    Examples
    --------
    >>> import gridagg as ga
    >>> round(ga.Empirical([1, 2, 3, 10]).expected_shortfall(0.5), 9)
    6.5
    """

    family = "empirical"

    def __init__(self, values: Numbers) -> None:
        self.values = as_column(values, "the values").copy()
        self.values.flags.writeable = False
        points, self._counts = np.unique(self.values, return_counts=True)
        self._ranks, size = np.r_[0, np.cumsum(self._counts)], len(self.values)
        levels = Probability(self._ranks / size, (size - self._ranks) / size)
        super().__init__(Atoms(Positions.typed(points), self._counts / size), EXACT, levels=levels)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"values": self.values}

    def _segments(self) -> list[Segment] | None:
        if len(self._points) > MAX_EXACT_VALUES:
            return None
        pairs = zip(map(rational, self._points), self._counts.tolist(), strict=True)
        return [Segment(x, x, fmpq(count, len(self.values))) for x, count in pairs]

    def _value_at_risk(self, level: fmpq) -> Estimate:
        value = self._points[np.searchsorted(self._ranks[1:], int((level * len(self.values)).ceil()))]
        return Estimate(value, value, value, "bound")

    def _upper_quantile(self, level: fmpq) -> Estimate:
        return self._value_at_risk(fmpq((level * len(self.values)).floor() + 1, len(self.values)))
