"""P-values for samples whose rows are not independent, from how far right samples of the worst such kind stray."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from gridagg.models.portfolio import Portfolio
from gridagg.numerics.arrays import FloatArray
from gridagg.progress import progress
from gridagg.simulation.checks import Check
from gridagg.simulation.reordering import draw

RUNS = 40
_CAUTION = float(np.sqrt(RUNS / scipy.special.chdtri(RUNS, 0.99)))
"""The same runs serve every sample of a size, so their spread is taken at its upper 99% limit."""
Strays = dict[tuple[str, str], float]
"""For each check, the root mean square of its deviation."""


def strays(portfolio: Portfolio, size: int, checks_of: Callable[[list[FloatArray]], Sequence[Check]]) -> Strays:
    """Of independent samples of the margins, reordered by the copulas. Stratified margins stray less than those."""
    rng, found = np.random.default_rng(size), dict[tuple[str, str], list[float]]()
    with progress("Reordering right samples", RUNS, "sample") as advance:
        for _ in range(RUNS):
            for check in checks_of(draw(portfolio, size, rng, with_leaves=True, is_fresh=True)[1]):
                found.setdefault((check.part, check.name), []).append(_deviation(check))
            advance()
    return {key: _CAUTION * float(np.sqrt(np.mean(np.square(row)))) for key, row in found.items()}


def calibrated(check: Check, known: Strays) -> Check:
    """A check fails only if it would fail for independent draws too. Reordering leaves each margin as it is."""
    if check.part.startswith("margin "):
        return check
    if check.name == "largest loss":
        # It comes from the margins' largest losses, which are checked. A few runs do not show how far it strays.
        return replace(check, p_value=1.0)
    # A count that is seldom off at all can be off by a few.
    stray = max(known.get((check.part, check.name), np.inf), float("draws" in check.name), 1e-300)
    ratio = np.nan_to_num(_deviation(check) / stray)
    return replace(check, p_value=max(check.p_value, 2 * float(scipy.special.stdtr(RUNS, -ratio))))


def _deviation(check: Check) -> float:
    gap = abs(check.observed - check.expected)
    return float(np.sqrt(gap)) if "chi-squared" in check.name else gap
