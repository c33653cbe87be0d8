"""Adding risks on a lattice by FFT, where they are independent given a factor or a grid's cell."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from gridagg.copulas.base import Copula
from gridagg.copulas.factors import Nodes, Rule
from gridagg.copulas.grid.cell_mixture import CellMixture
from gridagg.numerics.arrays import ComplexArray, FloatArray
from gridagg.numerics.expectation import Goal
from gridagg.numerics.fft import LatticeTransform, power
from gridagg.numerics.probability import Probability
from gridagg.numerics.threads import side_by_side, stop_if_interrupted
from gridagg.progress import progress

_TYPICAL_NODES = {1: 300, 2: 6000}
"""Of the integral over so many factors."""
_EVEN_SHARE, _FINEST_RULE = 1 / 50, 1e-18
"""A rule's bound is for a function of size 1. This share of a tolerance leaves room for the means and areas watched."""
_NUMBERS_AT_ONCE, _FEWEST_NODES = 40_000, 4
"""Work goes in pieces that fit the processor's cache."""
_SHARED_FROM = 6
"""With this many pieces of work, a second thread pays for its start."""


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
    rule: Rule | None
    """The nodes of that integral, if they serve finer lattices over the same window too."""


def convolution_work(copula: Copula, distinct: int) -> float:
    """About how many operations `convolve` takes per lattice point; infinite if it does not apply."""
    if copula._is_independence:
        return distinct
    if isinstance(copula, CellMixture):
        rows = sum(sorted(copula._cells.shape)[-distinct:])
        return max(rows * 10, rows + copula._cells.work / 40)
    if (model := copula._factor_model()) is None:
        return math.inf
    roles = len({model.role(k) for k in range(copula.dim)})
    return _TYPICAL_NODES[len(model.measures)] * min(distinct * roles, copula.dim)


def convolve(
    copula: Copula,
    risks: Sequence[LatticeRisk],
    transform: LatticeTransform,
    atol: float,
    watched: Callable[[FloatArray, FloatArray], FloatArray] = lambda masses, _: np.cumsum(masses, axis=-1),
    rule: Rule | None = None,
) -> Convolved:
    """The sum's masses. `watched` picks what must meet `atol`, from the masses and the mean, unless `rule` is given."""
    width = transform.frequencies

    def spectra(risk: LatticeRisk, cdf: FloatArray) -> ComplexArray:
        layers = [layer for layer in (risk.masses(cdf), risk.left_out(cdf)) if layer is not None]
        return np.column_stack([*(transform.spectrum(layer, risk.first) for layer in layers), risk.kept(cdf)])

    def masses(row: ComplexArray) -> FloatArray:
        has_left_out = row.shape[-1] > 2 * width
        return transform.masses(row[..., :width] - row[..., width : 2 * width] if has_left_out else row[..., :width])

    if copula._is_independence or isinstance(copula, CellMixture):
        total, error = (
            _given_cells(copula, risks, spectra),
            copula._cells.error if isinstance(copula, CellMixture) else 0,
        )
        mean = sum(float(risk.mean(risk.points.below[None])[0]) for risk in risks)
    else:
        goal = Goal(atol=atol, view=lambda row: watched(masses(row[..., :-1]), row[..., -1].real))
        row, error, rule = _given_factors(copula, risks, spectra, goal, rule)
        total, mean = row[:-1], float(row[-1].real)
    found, kept = masses(total), float(total[-1].real)
    return Convolved(found, kept, mean, transform.error(total[:width], len(risks), kept), error, rule)


def _given_cells(
    copula: Copula, risks: Sequence[LatticeRisk], spectra: Callable[[LatticeRisk, FloatArray], ComplexArray]
) -> ComplexArray:
    if not isinstance(copula, CellMixture):
        powers = (spectra(risk, risk.points.below[None])[0] ** repeats for risk, repeats in Counter(risks).items())
        return reduce(np.multiply, powers)
    keys = [(risk, copula._role(axis)) for axis, risk in enumerate(risks)]
    found = {key: spectra(key[0], copula._given_cells(keys.index(key), key[0].points)).T for key in set(keys)}
    return copula._cells.contract([found[key] for key in keys])


def _given_factors(
    copula: Copula,
    risks: Sequence[LatticeRisk],
    spectra: Callable[[LatticeRisk, FloatArray], ComplexArray],
    goal: Goal,
    rule: Rule | None,
) -> tuple[ComplexArray, float, Rule | None]:
    model = copula._factor_model()
    assert model, "`convolution_work` is finite"
    keys = [(risk, model.role(k)) for k, risk in enumerate(risks)]
    groups = [(key[0], model.given(keys.index(key), key[0].points), repeats) for key, repeats in Counter(keys).items()]
    size = max(_NUMBERS_AT_ONCE // max(len(risk.points.below) for risk in risks), _FEWEST_NODES)
    with progress("Integrating over the common factor", unit="node") as advance:

        def rows_of(nodes: Nodes, part: slice) -> ComplexArray:
            product: ComplexArray = np.ones(1, complex)
            mean, nodes = np.zeros(1), tuple(column[part] for column in nodes)
            for risk, given, repeats in groups:
                stop_if_interrupted()
                cdf = given(nodes)
                spectrum = spectra(risk, cdf)
                product = product * power(spectrum, repeats)
                mean = mean + repeats * risk.mean(cdf)
            advance(len(nodes[0]))
            return np.column_stack([product, mean])

        def in_parts(work: Callable[[slice], ComplexArray], count: int) -> list[ComplexArray]:
            parts = [slice(start, start + size) for start in range(0, count, size)]
            is_long = len(parts) > 1 and count * len(groups) >= _SHARED_FROM * size
            return side_by_side(work, parts) if is_long else list(map(work, parts))

        if not (rule := rule or model.even_rule(max(goal.atol * _EVEN_SHARE, _FINEST_RULE))):
            return model.expect_with_rule(
                lambda nodes: np.vstack(in_parts(partial(rows_of, nodes), len(nodes[0]))), goal
            )
        means = in_parts(lambda part: rule.weights[part] @ rows_of(rule.nodes, part), len(rule.weights))
        value = reduce(np.add, means)
        return value, rule.error * (2 + 2 * float(np.abs(goal.view(value)).max()) if rule.is_general else 1), rule
