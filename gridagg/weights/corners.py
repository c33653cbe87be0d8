"""Weights from the values of a cdf at the corners of the cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridagg.algebra.floats import FloatArray, float_array
from gridagg.errors import InputError
from gridagg.weights.base import Values
from gridagg.weights.reading import cell_name


def difference(corners: Values) -> Values:
    """The mass of each cell, from a cdf at each cell's upper corner. The cdf is 0 on the lower faces."""
    for axis in range(corners.ndim):
        before, corners = np.moveaxis(corners, axis, 0), np.empty_like(corners)
        after = np.moveaxis(corners, axis, 0)
        after[0] = before[0]
        np.subtract(before[1:], before[:-1], out=after[1:])
    return corners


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


def call_cdf(function: Callable[..., Any], points: FloatArray) -> FloatArray:
    """Try each way in which libraries take points."""
    # A function of one point, given an array of as many points as coordinates, would seem to work.
    padded = np.vstack([points, np.ones((points.shape[1], points.shape[1]))])
    conventions: list[Callable[[], Any]] = [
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
