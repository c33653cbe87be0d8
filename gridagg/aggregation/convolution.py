"""Adding risks on a lattice by FFT, where they are independent given a factor or a grid's cell."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridagg.copulas.base import Copula
from gridagg.copulas.factors import Nodes
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.numerics.arrays import FloatArray
from gridagg.numerics.expectation import Goal
from gridagg.numerics.fft import LatticeTransform
from gridagg.numerics.probability import Probability
from gridagg.progress import progress

_TYPICAL_NODES = {1: 300, 2: 6000}
"""Of the integral over so many factors."""


class LatticeRisk(ABC):
    """One risk on the lattice: a linear map from its cdf at `points`, one row per law, to what is convolved."""

    points: Probability
    first: int = 0
    """The lattice index of the first mass."""

    @abstractmethod
    def masses(self, cdf: FloatArray) -> FloatArray:
        """The mass at each lattice index from `first` on. What lies past the window is left out."""

    def left_out(self, cdf: FloatArray) -> FloatArray | None:
        """A part of `masses`. Outcomes in which every risk falls in this part are left out of the sum."""
        return None

    @abstractmethod
    def kept(self, cdf: FloatArray) -> FloatArray:
        """The probability that `masses` stands for, whose product over the risks is wanted too."""

    def mean(self, cdf: FloatArray) -> FloatArray:
        """A quantity whose sum over the risks is wanted too."""
        return np.zeros(len(cdf))


class Convolved(NamedTuple):
    masses: FloatArray
    """At the lattice indices from ``-lead`` on."""
    kept: float
    mean: float
    round_off: float
    """The error of a running sum of the masses that no further work would mend."""
    estimated_error: float
    """Its further error, from an integral over factors."""


def convolution_work(copula: Copula, distinct: int) -> float:
    """About how many operations `convolve` takes per lattice point; infinite if it does not apply."""
    if copula.is_independence:
        return distinct
    if isinstance(copula, CellMixture):
        rows = sum(sorted(copula.cells.shape)[-distinct:])
        return max(rows * 10, rows + copula.cells.work / 40)
    if (model := copula.factor_model()) is None:
        return math.inf
    roles = len({model.role(k) for k in range(copula.dim)})
    return _TYPICAL_NODES[len(model.measures)] * min(distinct * roles, copula.dim)


def convolve(
    copula: Copula,
    risks: Sequence[LatticeRisk],
    transform: LatticeTransform,
    atol: float,
    watched: Callable[[FloatArray, Any], FloatArray] = lambda masses, _: np.cumsum(masses, axis=-1),
) -> Convolved:
    """The sum's masses. `watched` picks what must meet `atol`, from the masses and the mean."""
    width = transform.frequencies

    def spectra(risk: LatticeRisk, cdf: FloatArray) -> Any:
        layers = [layer for layer in (risk.masses(cdf), risk.left_out(cdf)) if layer is not None]
        return np.column_stack([*(transform.spectrum(layer, risk.first) for layer in layers), risk.kept(cdf)])

    def masses(row: Any) -> FloatArray:
        has_left_out = row.shape[-1] > 2 * width
        return transform.masses(row[..., :width] - row[..., width : 2 * width] if has_left_out else row[..., :width])

    if copula.is_independence or isinstance(copula, CellMixture):
        total, error = (
            _given_cells(copula, risks, spectra),
            copula.cells.error if isinstance(copula, CellMixture) else 0,
        )
        mean = sum(float(risk.mean(risk.points.below[None])[0]) for risk in risks)
    else:
        goal = Goal(atol=atol, view=lambda row: watched(masses(row[..., :-1]), row[..., -1].real))
        row, errors = _given_factors(copula, risks, spectra, goal)
        total, mean, error = row[:-1], float(row[-1].real), float(errors.max())
    found, kept = masses(total), float(total[-1].real)
    return Convolved(found, kept, mean, transform.error(total[:width], len(risks), kept), error)


def _given_cells(
    copula: Copula, risks: Sequence[LatticeRisk], spectra: Callable[[LatticeRisk, FloatArray], Any]
) -> Any:
    if not isinstance(copula, CellMixture):
        return math.prod(
            spectra(risk, risk.points.below[None])[0] ** repeats for risk, repeats in Counter(risks).items()
        )
    keys = [(risk, copula.role(axis)) for axis, risk in enumerate(risks)]
    found = {key: spectra(key[0], copula.given_cells(keys.index(key), key[0].points)).T for key in set(keys)}
    return copula.cells.contract([found[key] for key in keys])


def _given_factors(
    copula: Copula, risks: Sequence[LatticeRisk], spectra: Callable[[LatticeRisk, FloatArray], Any], goal: Goal
) -> tuple[Any, FloatArray]:
    model: Any = copula.factor_model()
    keys = [(risk, model.role(k)) for k, risk in enumerate(risks)]
    groups = [(key[0], model.given(keys.index(key), key[0].points), repeats) for key, repeats in Counter(keys).items()]
    with progress("Integrating over the common factor", unit="node") as advance:

        def rows(nodes: Nodes) -> Any:
            product, mean = np.ones(1), np.zeros(1)
            for risk, given, repeats in groups:
                cdf = given(nodes)
                spectrum = spectra(risk, cdf)
                product = product * (spectrum**repeats if repeats > 1 else spectrum)
                mean = mean + repeats * risk.mean(cdf)
            advance(len(nodes[0]))
            return np.column_stack([product, mean])

        return model.expect(rows, goal)
