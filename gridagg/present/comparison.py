"""Simulated figures beside computed ones."""

from collections.abc import Sequence

from gridagg.aggregation.dispatch import aggregate
from gridagg.inputs.aliases import Level
from gridagg.inputs.levels import Side
from gridagg.laws.base import Law
from gridagg.laws.estimate import Estimate
from gridagg.models.portfolio import Model
from gridagg.present.figures import MEASURES, decimal_text, level_text, measure_text, measures
from gridagg.simulation.sample_law import SampleLaw

JOINT_MISS = 0.001


def computed_law(model: Model, rtol: float | None = None) -> Law:
    """The total's law. `rtol` only saves work: a sampled total is not pushed to reach it."""
    law = aggregate(model, rtol=rtol)
    return aggregate(model) if law._is_sampled else law


def cross_check(
    simulated: SampleLaw, computed: Law, levels: Sequence[Level], is_joint: bool = False, side: Side = "lower"
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table. Joint intervals share the chance `JOINT_MISS` (Bonferroni)."""
    rows, simulated = [], simulated._missing(JOINT_MISS / len(levels) / len(MEASURES)) if is_joint else simulated
    for level in levels:
        for name, measure in measures(side).items():
            figure, truth = measure(simulated, level), measure(computed, level)
            slack = (truth.error if isinstance(truth, Estimate) else 0) + 1e-12 * min(abs(float(truth)), 1e300)
            inside = figure.lower - slack <= float(truth) <= figure.upper + slack
            drawn = f"{figure:.6g}", f"{figure.lower:.6g} to {figure.upper:.6g}"
            verdict = decimal_text(truth, 8), "yes" if inside else "no"
            rows.append([level_text(level), measure_text(name, side), *drawn, *verdict])
    interval = f"Joint {1 - JOINT_MISS:.1%} interval" if is_joint else "95% interval"
    return ["Level", "Measure", "Simulated", interval, "Computed", "Inside"], rows
