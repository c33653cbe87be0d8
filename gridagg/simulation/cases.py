"""Models with exact answers, each aimed at one typical fault of a simulation engine."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gridagg.aggregation.dispatch import aggregate
from gridagg.caching import cached_property
from gridagg.copulas.archimedean.gumbel import Gumbel
from gridagg.copulas.grid.copula import GridCopula
from gridagg.copulas.independence import Independence
from gridagg.display import Result
from gridagg.laws.base import Law
from gridagg.laws.margins.hazard import Lomax
from gridagg.laws.margins.histogram import Discrete, Histogram, Uniform
from gridagg.models.portfolio import Portfolio


@dataclass(frozen=True)
class Case(Result):
    """A model that is aimed at one typical fault of simulation engines, from `validation_cases`.

    Attributes
    ----------
    fault : str
        What an engine that fails this case probably does.
    model : Portfolio
        What to give the engine.

    Examples
    --------
    >>> import gridagg as ga
    >>> case = ga.validation_cases()["transposed"]
    >>> case.fault, case.law.is_exact
    ("it swaps the copula's axes", True)
    """

    fault: str
    model: Portfolio

    @cached_property
    def law(self) -> Law:
        """The exact law of the total."""
        return aggregate(self.model, "symbolic")

    def __repr__(self) -> str:
        return f"<case: {self.fault}>"


def validation_cases() -> dict[str, Case]:
    """Models to test a simulation engine with. Run it on each, and `validate` its sample.

    Returns
    -------
    dict of str to Case
        By name, each with its `model`, the exact `law` of its total, and the `fault` that it shows.

    Examples
    --------
    >>> import gridagg as ga
    >>> ga.validation_cases()["uncorrelated"].law.value_at_risk(0.99)
    19/10
    """
    skewed = Histogram([0, 1, 3, 10], [0.6, 0.3, 0.1])
    cycle = GridCopula.from_counts([[1, 8, 1], [1, 1, 8], [8, 1, 1]])
    parity = GridCopula.from_counts(np.indices((2, 2, 2)).sum(axis=0) % 2)
    half = Fraction(1, 2)
    return {
        "uncorrelated": Case(
            "it keeps only the correlation, which is 0 here",
            Portfolio(GridCopula.from_counts([[0, 2, 1], [2, 1, 0], [1, 0, 2]])),
        ),
        "upper-tail": Case(
            "it uses the survival copula, or a Gaussian one",
            Portfolio(Gumbel(2).to_grid(10).rationalize(1e-6), [skewed, skewed]),
        ),
        "transposed": Case("it swaps the copula's axes", Portfolio(cycle, [Uniform(), skewed])),
        "within-cells": Case(
            "it draws cell midpoints, or one uniform for both risks",
            Portfolio(GridCopula.from_counts([[1, 0], [0, 1]])),
        ),
        "three-way": Case("it builds dependence from pairs, all of which are independent here", Portfolio(parity)),
        "atoms": Case(
            "it mishandles zero losses and ties",
            Portfolio(cycle, [Histogram([0, 0, 4], [half, half]), Discrete([0, 1, 5], [0.7, 0.2, 0.1])]),
        ),
        "hedge": Case("it flips a risk before joining it", Portfolio(cycle, [skewed, Uniform(0, 4)], [1, -half])),
        "heavy-tail": Case("it caps losses, or loses the far tail", Portfolio(Independence(), [Lomax(2), Lomax(2)])),
    }
