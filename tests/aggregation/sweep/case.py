"""What a kind of model hands to the checks, and what the kinds draw with."""

from dataclasses import dataclass
from typing import Any

from tests.aggregation.sweep.answer import Answer


@dataclass(frozen=True)
class Case:
    model: Any
    """A model to aggregate, or a law to check as it is."""
    answer: Answer
    rtol: float | None = None
    """Given where the model cannot take the sweep's own."""
    has_tight_support: bool = True
    """False where the copula leaves out a corner, so that the margins' ends only enclose the total."""
    is_slow: bool = False
    """Then only one level, one point, the mean and the support are checked."""


def pick(rng, *options):
    return options[rng.integers(len(options))]


def picks(rng, count, *options):
    return [pick(rng, *options) for _ in range(count)]


def disguised(law):
    """A scipy law that no closed-form shortcut recognises."""
    return type("Disguised", (type(law.dist),), {})(name="disguised")(*law.args, **law.kwds)
