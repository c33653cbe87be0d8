"""Every sum of one point from each of two lists."""

import numpy as np

from gridagg.laws.atoms import Atoms
from gridagg.numerics.positions import Positions


def all_sums(first: Positions, second: Positions) -> Positions:
    return (first[:, None] + second[None]).ravel()


def independent_sum(first: Atoms, second: Atoms) -> Atoms:
    return Atoms.merged(all_sums(first.positions, second.positions), np.outer(first.masses, second.masses).ravel())
