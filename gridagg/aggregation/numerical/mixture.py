"""The total under a mixture of copulas is the mixture of the totals."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from gridagg.aggregation.atoms.listed import Listed
from gridagg.aggregation.numerical.engine import Engine
from gridagg.caching import cached_property
from gridagg.copulas.base import Copula
from gridagg.laws.accuracy import Precision, combined
from gridagg.laws.atoms import Atoms
from gridagg.laws.base import Law
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.probability import Probability


class KnownPart(Engine):
    """A law that is already known, as one component of a mixture."""

    cost = 1

    def __init__(self, copula: Copula, margins: Sequence[Law], law: Law) -> None:
        super().__init__(copula, margins)
        self._law, self.method, self.method_ids = law, law.method, law._method_ids
        self.listed = Listed(law._atoms(), law._accuracy)

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        return self._law._measured_tails(x)

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        return self._law._excess(retention)

    def breaks(self) -> FloatArray:
        return self._law._breaks()

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        return self._law._measured_density(x)


class MixedTotals(Engine):
    def __init__(self, copula: Copula, margins: Sequence[Law], parts: Sequence[tuple[float, Engine]]) -> None:
        super().__init__(copula, margins)
        self._parts = parts
        self.is_cheap_on_arrays = any(engine.is_cheap_on_arrays for _, engine in parts)
        self.method = "mixture of: " + "; ".join(dict.fromkeys(engine.method for _, engine in parts))
        self.method_ids = ("mixture", *dict.fromkeys(name for _, engine in parts for name in engine.method_ids))

    @property
    def cost(self) -> float:
        return sum(engine.cost for _, engine in self._parts)

    def _mean(self, function: Callable[[Engine], ArrayLike]) -> FloatArray:
        return np.sum([share * np.array(function(engine)) for share, engine in self._parts], axis=0)

    def own_tails(self, x: FloatArray, precision: Precision) -> tuple[Probability, FloatArray]:
        def rows(engine: Engine) -> list[FloatArray]:
            p, error = engine.own_tails(x, precision)
            return [p.below, p.above, error]

        below, above, error = self._mean(rows)
        return Probability(below, above), error

    def own_excess(self, retention: float, tail: float, atol: float) -> tuple[float, float]:
        value, error = self._mean(lambda engine: engine.own_excess(retention, tail, atol))
        return float(value), float(error)

    def offset_error(self, retention: float) -> float:
        return float(self._mean(lambda engine: engine.offset_error(retention)))

    def density(self, x: FloatArray, precision: Precision) -> tuple[FloatArray, FloatArray]:
        values, errors = self._mean(lambda engine: engine.density(x, precision))
        return values, errors

    def guess(self, level: Probability) -> tuple[float, float]:
        guesses = [engine.guess(level) for _, engine in self._parts]
        values = [value for value, _ in guesses]
        return (max(values) + min(values)) / 2, (max(values) - min(values)) / 2 + max(step for _, step in guesses)

    @cached_property
    def listed(self) -> Listed:
        atoms = Atoms.mixed([(share, engine.atoms) for share, engine in self._parts])
        return Listed(atoms, combined(engine.listed.accuracy for _, engine in self._parts))

    def breaks(self) -> FloatArray:
        return np.unique(np.concatenate([engine.breaks() for _, engine in self._parts]))
