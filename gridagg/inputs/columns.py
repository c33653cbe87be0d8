"""Data in the forms that users hold it, as named columns."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np

from gridagg.algebra.rationals import shorten
from gridagg.errors import InputError
from gridagg.inputs.arrays import unmasked
from gridagg.numerics.arrays import FloatArray


class _Frame(Protocol):
    columns: Iterable[Hashable]

    def __getitem__(self, name: Hashable, /) -> object: ...


class _Series(Protocol):
    index: Any

    def __len__(self) -> int: ...

    def reindex(self, index: object, /) -> object: ...


def _is_frame(data: object) -> TypeGuard[_Frame]:
    """pandas is optional, so its objects and their look-alikes are known by an attribute."""
    return hasattr(data, "columns")


def _is_series(values: object) -> TypeGuard[_Series]:
    return hasattr(values, "reindex")


def numbered_names(count: int) -> tuple[str, ...]:
    """Of risks that nobody named."""
    return tuple(f"X{k + 1}" for k in range(count))


def as_columns(data: object, least: int = 1) -> dict[str, FloatArray]:
    """Finite float columns of equal length, from rows in an array, a dict of columns or a data frame."""
    if isinstance(data, Mapping) or _is_frame(data):
        given = [(str(name), data[name]) for name in (data if isinstance(data, Mapping) else data.columns)]
        given = _aligned(given)
    else:
        try:
            rows = np.asarray(unmasked(data))
        except ValueError as error:
            raise InputError("The rows of the data differ in length; give every row one value per risk.") from error
        if rows.ndim != 2:
            raise InputError(f"The data have shape {rows.shape}; give one row per observation and one column per risk.")
        given = list(zip(numbered_names(rows.shape[1]), rows.T, strict=True))
    columns = {name: as_column(values, f"column {name!r}") for name, values in given}
    if len(columns) < least:
        raise InputError(f"The data have {len(columns)} column(s), and at least {least} are needed: one per risk.")
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name}: {len(column)}" for name, column in columns.items())
        raise InputError(f"The columns differ in length ({lengths}); each row must have a value in every column.")
    return columns


def _aligned(given: list[tuple[str, object]]) -> list[tuple[str, object]]:
    """The rows of pandas series are paired by their index, as pandas does."""
    series = [(name, values) for name, values in given if _is_series(values)]
    for name, values in series[1:]:
        index = series[0][1].index
        if not (
            values.index.equals(index)
            or (index.is_unique and len(index) == len(values) and index.isin(values.index).all())
        ):
            raise InputError(
                f"The series {series[0][0]!r} and {name!r} have different indexes, so their rows cannot be paired. "
                "Join them first, or give .to_numpy() of each to pair them by position."
            )
    return [(name, own.reindex(series[0][1].index) if _is_series(own) else own) for name, own in given]


def labels_of(values: object) -> tuple[str, ...] | None:
    """The index of a pandas series or frame, if that is made of names."""
    index = list(values.index) if hasattr(values, "iloc") and hasattr(values, "index") else []
    return tuple(index) if index and all(isinstance(label, str) for label in index) else None


def matrix_labels(matrix: object) -> tuple[str, ...] | None:
    """The names of a symmetric table's rows, or else of its columns."""
    return labels_of(matrix) or (labels_of(getattr(matrix, "T", None)) if _is_frame(matrix) else None)


def require_same_order(what: str, labels: Sequence[str] | None, other: str, names: Sequence[str] | None) -> None:
    """Entries are matched by position, which is not what someone means who gives the same names in another order."""
    if labels and names and _is_misplaced(labels, list(map(str, names))):
        raise InputError(
            f"The order of {what} is {shorten(', '.join(labels))}, but that of {other} is "
            f"{shorten(', '.join(names))}. Put both in one order."
        )


def _is_misplaced(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a name that both have, whatever its case, stands in two places."""
    if set(labels) == set(names):
        return tuple(labels) != tuple(names)
    if tuple(names) == numbered_names(len(names)):
        # Nobody chose these, so it means nothing that some of them are labels too.
        return False
    ours, theirs = ([name.strip().casefold() for name in row] for row in (labels, names))
    shared = set(ours) & set(theirs)
    return any(one != other and bool({one, other} & shared) for one, other in zip(ours, theirs, strict=False))


def as_column(values: object, what: str = "the data") -> FloatArray:
    """One or more finite floats. A missing value is refused, never dropped."""
    try:
        raw = np.asarray(unmasked(values))
        column = np.asarray(raw.astype(float, copy=False) if raw.dtype.kind in "biufOU" else None, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"There is something other than numbers in {what}: {shorten(str(error))}.") from error
    if column.ndim != 1 or not column.size:
        raise InputError(f"Expected a list of one or more numbers as {what}, not {shorten(repr(values))}.")
    if raw.dtype.kind in "iu" and np.abs(column).max() >= 2**53 and len(np.unique(column)) < len(np.unique(raw)):
        raise InputError(f"Floats cannot tell the whole numbers in {what} apart. Subtract a constant from them.")
    if not np.isfinite(column).all():
        row = int(np.flatnonzero(~np.isfinite(column))[0])
        found = "NaN" if np.isnan(column[row]) else column[row]
        raise InputError(f"Row {row + 1} (index {row}) of {what} is {found}. Correct or remove that row.")
    return column
