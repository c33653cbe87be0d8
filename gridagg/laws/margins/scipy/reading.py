"""Reading what a user gives as a margin."""

import numpy as np

from gridagg.algebra.rationals import shorten
from gridagg.errors import InputError
from gridagg.laws.base import Law
from gridagg.laws.margins.scipy.continuous import ScipyContinuous
from gridagg.laws.margins.scipy.discrete import ScipyDiscrete
from gridagg.laws.margins.scipy.probing import (
    frozen,
    is_discrete,
    is_distribution,
    lacks_parameters,
    scipy_arguments,
    scipy_text,
)
from gridagg.numerics.arrays import quietly


def as_law(margin: object, what: str = "The margin") -> Law:
    """`margin` as a `Law`: itself, or a wrapper around a scipy distribution."""
    if isinstance(margin, Law):
        return margin
    if not is_distribution(margin):
        raise InputError(
            f"{what} is {shorten(repr(margin))}, which is not a distribution. Give a law such as Lomax(2), "
            "or a scipy distribution with its parameters, such as scipy.stats.lognorm(1)."
        )
    if lacks_parameters(margin):
        raise InputError(f"{what} is scipy's {margin.name} without its parameters; call it with them: {margin.shapes}.")
    distribution = frozen(margin)
    ends = np.asarray(quietly(distribution.support)(), dtype=float)
    if ends.shape != (2,):
        raise InputError(f"{what} has arrays as parameters; give one distribution per risk.")
    values = [value for value in scipy_arguments(distribution).values() if isinstance(value, float)]
    if np.isnan(ends).any() or np.isnan(values).any():
        raise InputError(
            f"{what}, {scipy_text(distribution)}, has invalid parameters. See scipy's manual for their range."
        )
    return (ScipyDiscrete if is_discrete(distribution) else ScipyContinuous)(distribution)
