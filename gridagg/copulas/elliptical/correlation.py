"""Correlation matrices: checking them, and finding their factors."""

import numpy as np
import sympy

from gridagg.errors import InputError, warn
from gridagg.inputs.arrays import float_array
from gridagg.numerics.arrays import FloatArray

_TOLERANCE = 1e-12
ZERO_EIGENVALUE = 1e-15
"""For each row of a matrix: an eigenvalue within this is round-off."""
_MOST_MEASURED, _MOST_PROJECTIONS = 200, 500
_LEAST_EIGENVALUE = 1e-10
"""Of a repaired matrix, so that it stays valid when it is saved and its copula has a density."""


def read_matrix(matrix: object, what: str) -> FloatArray:
    """A symmetric matrix of two or more rows, in floats."""
    rows = matrix.tolist() if isinstance(matrix, sympy.MatrixBase | sympy.NDimArray) else matrix
    values = float_array(rows, f"The {what}")
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2 or not np.isfinite(values).all():
        raise InputError(f"The {what} must be square and finite, with two or more rows; its shape is {values.shape}.")
    i, j = np.unravel_index(np.argmax(np.abs(values - values.T)), values.shape)
    if abs(values[i, j] - values[j, i]) > _TOLERANCE * np.abs(values).max():
        raise InputError(
            f"The {what} is not symmetric: row {i + 1}, column {j + 1} is {values[i, j]}, "
            f"but row {j + 1}, column {i + 1} is {values[j, i]}."
        )
    return (values + values.T) / 2


def checked_correlation(matrix: FloatArray) -> FloatArray:
    """`matrix`, read-only, if it has a unit diagonal and no negative eigenvalue."""
    _check_diagonal(matrix)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_TOLERANCE * len(matrix):
        advice = (
            "Take the nearest valid one with Gaussian.repair() or StudentT.repair(), or repair = true in a model file."
        )
        if len(np.unique(matrix[np.triu_indices(len(matrix), 1)])) == 1:
            advice = (
                f"One correlation for all pairs of {len(matrix)} risks must lie in [{-1 / (len(matrix) - 1):.4g}, 1]."
            )
        elif len(matrix) <= _MOST_MEASURED:
            advice += f" That moves no entry by more than {np.abs(_nearest(matrix) - matrix).max():.2g}."
        raise InputError(
            f"This is not a correlation matrix: its least eigenvalue is {least:.2g}, and none may be negative. {advice}"
        )
    result = np.clip(matrix, -1, 1)
    np.fill_diagonal(result, 1)
    result.flags.writeable = False
    return result


def _check_diagonal(matrix: FloatArray) -> None:
    k = int(np.argmax(np.abs(np.diag(matrix) - 1)))
    if abs(matrix[k, k] - 1) > _TOLERANCE:
        raise InputError(
            f"Entry {k + 1} on the correlation matrix's diagonal is {matrix[k, k]}; all must be 1. "
            "Divide a covariance matrix by its standard deviations."
        )


def repaired(corr: object) -> FloatArray:
    """The nearest correlation matrix, with a warning that says how far that is."""
    _check_diagonal(matrix := read_matrix(corr, "correlation matrix"))
    if (least := np.linalg.eigvalsh(matrix)[0]) >= -_TOLERANCE * len(matrix):
        return matrix
    moved = np.abs((nearest := _nearest(matrix)) - matrix)
    i, j = sorted(np.unravel_index(np.argmax(moved), moved.shape))
    warn(
        f"The correlation matrix had a least eigenvalue of {least:.2g}, and the nearest valid one was taken. It is "
        f"{np.linalg.norm(moved):.3g} away in the Frobenius norm. Row {i + 1}, column {j + 1} moved most, by "
        f"{moved[i, j]:.3g}: from {matrix[i, j]:.6g} to {nearest[i, j]:.6g}."
    )
    return nearest


def _nearest(matrix: FloatArray) -> FloatArray:
    """In the Frobenius norm, by Higham's alternating projections."""
    unit, correction = matrix, np.zeros(matrix.shape)
    for _ in range(_MOST_PROJECTIONS):
        values, vectors = np.linalg.eigh(shifted := unit - correction)
        definite = vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        correction, unit = definite - shifted, definite + np.diag(1 - np.diag(definite))
        if np.abs(np.diag(definite) - 1).max() < _TOLERANCE:
            break
    scales = np.sqrt(np.diag(definite))
    return (definite + definite.T) / 2 / np.outer(scales, scales)


def square_root(matrix: FloatArray) -> FloatArray:
    """L with L L' = `matrix`, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return np.linalg.cholesky(matrix) if values[0] > 1e-10 else eigen_root(values, vectors)


def eigen_root(values: FloatArray, vectors: FloatArray) -> FloatArray:
    """The same from what ``numpy.linalg.eigh`` gives, with the least columns first."""
    return vectors * np.sqrt(np.where(values > ZERO_EIGENVALUE * len(values) * values[-1], values, 0))


def one_factor_loadings(matrix: FloatArray) -> FloatArray | None:
    """Loadings a in [-1, 1] with ``matrix[i, j] == a[i] * a[j]`` off the diagonal, if there are such."""
    off = matrix - np.eye(len(matrix))
    i, j = np.unravel_index(np.argmax(np.abs(off)), off.shape)
    if off[i, j] == 0:
        return np.zeros(len(matrix))
    k = np.argmax(np.abs(off[i] * off[j]))
    square = off[i, j] * off[i, k] / off[j, k] if off[i, k] * off[j, k] else abs(off[i, j])
    if square <= 0:
        return None
    loadings = off[i] / np.sqrt(square)
    loadings[i] = np.sqrt(square)
    # Rounding makes loadings that are equal up to round-off equal, so that their risks share work.
    loadings = np.clip(loadings, -1, 1).round(15)
    misfit = np.outer(loadings, loadings) - off
    np.fill_diagonal(misfit, 0)
    return loadings if np.abs(misfit).max() < 1e-13 else None
