"""Weights from the values of a cdf at the corners of the cells."""

from collections.abc import Callable

import numpy as np

from gridagg.copulas.grid.weights.reading import cell_name
from gridagg.errors import InputError
from gridagg.inputs.arrays import float_array
from gridagg.numerics.arrays import FloatArray, difference


def cells_from_corners(corners: FloatArray, noise: float) -> FloatArray:
    """`difference` in floats, with the negative cells that `noise` explains set to zero."""
    cells = difference(corners)
    if not cells.min() >= -noise:
        worst = np.unravel_index(np.argmin(cells), cells.shape)
        raise InputError(
            f"The cdf gives {cell_name(worst)} the weight {cells[worst]:.3g}. It is not a copula, or it is "
            "computed with noise, as scipy's multivariate normal and t are: for those use Gaussian or StudentT."
        )
    return np.maximum(cells, 0, out=cells)


def call_cdf(function: Callable[..., object], points: FloatArray) -> FloatArray:
    """Try each way in which libraries take points."""
    # A function of one point, given an array of as many points as coordinates, would seem to work.
    padded = np.vstack([points, np.ones((points.shape[1], points.shape[1]))])
    conventions: list[Callable[[], object]] = [
        lambda: function(padded),
        lambda: function(*padded.T),
        lambda: [function(point) for point in padded],
        lambda: [function(*point) for point in padded],
    ]
    failure: Exception | None = None
    for call in conventions:
        try:
            values = np.asarray(call(), dtype=float).ravel()
        except (TypeError, ValueError, IndexError) as error:
            failure = error
            continue
        if len(values) == len(padded):
            return float_array(values[: len(points)], "The value of the cdf")
    raise InputError(
        "The function must give one number per point, for an array of points, a point or its coordinates."
    ) from failure
