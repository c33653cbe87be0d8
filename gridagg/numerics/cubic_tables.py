"""Dear functions on long arrays: a cubic on each short step, and the function itself where that fails."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridagg.numerics.arrays import BoolArray, FloatArray, quietly

STEP = 1 / 64
_PLACES = np.array([0, 0.25, 0.75, 1])
_TO_CUBIC = np.linalg.inv(np.vander(_PLACES[1:], 4, increasing=True)[:, 1:])


class Fitted(NamedTuple):
    """`coefficients` has a column per step, and one more at either end. Those of a step with no cubic are NaN."""

    function: Callable[[FloatArray], FloatArray]
    coefficients: FloatArray
    error: float
    """The greatest that was seen, as a share of the scale."""


def nodes(reach: float) -> FloatArray:
    """Four on each step from -reach to reach, which is rounded up to a whole number of them."""
    steps = int(np.ceil(reach / STEP))
    return np.arange(-4 * steps, 4 * steps + 1) * (STEP / 4)


@quietly
def fitted(
    function: Callable[[FloatArray], FloatArray],
    values: FloatArray,
    scales: FloatArray,
    rtol: float,
    is_broken: BoolArray | bool = False,
) -> Fitted:
    """From the function's `values` and `scales` at `nodes`. A step that `is_broken` holds a jump or a bend."""
    start = values[:-1:4]
    powers = _TO_CUBIC @ (np.array([values[1::4], values[3::4], values[4::4]]) - start)
    missed = np.abs(np.array([1 / 2, 1 / 4, 1 / 8]) @ powers + start - values[2::4])
    errors = np.where(missed > 0, missed / scales[2::4], missed)
    is_good = (errors <= rtol) & ~np.asarray(is_broken)
    coefficients = np.pad(np.where(is_good, [start, *powers], np.nan), ((0, 0), (1, 1)), constant_values=np.nan)
    return Fitted(function, coefficients, float(errors[is_good].max(initial=0)))


class CubicTables:
    """Row k of an array goes through ``tables[k]``. All have the same reach."""

    def __init__(self, tables: Sequence[Fitted]) -> None:
        distinct = {id(table): table for table in tables}
        self._tables, self._width = tables, tables[0].coefficients.shape[1]
        self._coefficients = np.hstack([table.coefficients for table in distinct.values()])
        self._offsets = np.array([[list(distinct).index(id(table)) * self._width] for table in tables])
        self.error = max(table.error for table in tables)

    def __call__(self, x: FloatArray) -> FloatArray:
        place = x * (1 / STEP)
        place += self._width / 2
        np.clip(place, 0, self._width - 1, out=place)
        cells = place.astype(np.intp)
        place -= cells
        cells += self._offsets
        values = self._coefficients[3].take(cells, mode="clip")
        for row in self._coefficients[2::-1]:
            values *= place
            values += row.take(cells, mode="clip")
        for k in np.flatnonzero(np.isnan(values.sum(axis=1))).tolist():
            missing = np.flatnonzero(np.isnan(values[k]))
            values[k, missing] = self._tables[k].function(x[k, missing])
        return values
