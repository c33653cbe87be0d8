"""A correlation matrix as users keep it: labelled or not, in any order, full or triangular."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from gridagg.algebra.rationals import parse_rational, shorten
from gridagg.errors import InputError
from gridagg.files.sheets.numbers import is_missing, is_number, readings
from gridagg.files.sheets.opening import all_rows
from gridagg.files.sheets.request import Dialect
from gridagg.files.sheets.rows import Row
from gridagg.files.sheets.words import normal_name
from gridagg.numerics.arrays import FloatArray

ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
_ROUNDING = 1e-12
"""A spreadsheet's round-off, by which an entry may pass 1 or miss its mirror image."""


def beside(folder: Path, name: str) -> Path:
    """A model file from a stranger must not read what lies outside its own folder."""
    try:
        path = (folder / name.replace("\\", "/")).resolve()
        is_inside = not Path(name).is_absolute() and path.is_relative_to(folder.resolve())
    except (OSError, RuntimeError, ValueError):
        is_inside = False
    if not is_inside:
        raise InputError(f"{shorten(name)!r} is not in the model file's own folder or below it. Copy the table there.")
    if not path.is_file():
        raise InputError(f"There is no file {shorten(name)!r} beside the model file.")
    return path


def read_correlations(path: Path, names: Sequence[str] | None, dialect: Dialect) -> FloatArray:
    """In the order of the risks' `names`, if they and the table both have some."""
    try:
        across, down, rows = _split(all_rows(path, dialect)[0], names or ())
        count = max(len(across), len(rows), *map(len, rows))
        if across and down and set(map(normal_name, across)) != set(map(normal_name, down)):
            # A triangle without its diagonal has no row for its first risk, or no column for its last.
            count = len(set(map(normal_name, [*across, *down])))
        labels = _labels(across, down, count)
        matrix = _filled(
            rows, _places(down, labels, len(rows)), _places(across, labels, count), labels or _numbers(count)
        )
        order = _matched(labels, names) if labels and names else list(range(count))
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    return matrix[np.ix_(order, order)]


def _split(rows: list[Row], names: Sequence[str]) -> tuple[list[str], list[str], list[list[str]]]:
    """The labels of the columns and of the rows, either of which may be missing, and the cells."""
    known = set(map(normal_name, names))

    def is_label(cell: str) -> bool:
        return normal_name(cell) in known or not (is_missing(cell) or _is_value(cell))

    table = [row.cells[: 1 + max(k for k, cell in enumerate(row.cells) if cell)] for row in rows]
    while table and sum(map(bool, table[0])) == 1 and is_label(table[0][-1]) and normal_name(table[0][-1]) not in known:
        table.pop(0)
    while table and not any(map(_is_value, table[-1])) and normal_name(next(filter(None, table[-1]))) not in known:
        table.pop()
    if not table:
        raise InputError("The table has no numbers in it. Check its delimiter.")
    margin = min(next(k for k, cell in enumerate(row) if cell) for row in table)
    table = [row[margin:] for row in table]
    is_counted = [cell for cell in table[0] if _is_value(cell)] == _numbers(len(table) - 1) and len(table) > 2
    header = table.pop(0) if is_counted or (len(table[0]) > 1 and all(map(is_label, filter(None, table[0])))) else []
    firsts = [row[0] for row in table]
    is_labelled = all(map(is_label, firsts)) or (is_counted and firsts == _numbers(len(table)))
    cells = [row[is_labelled:] for row in table]
    # The corner may be empty, hold a title, or be left out altogether.
    has_corner = (
        is_labelled and header and (not header[0] or normal_name(header[0]) not in map(normal_name, [*firsts, *names]))
    )
    across = header[bool(has_corner) :]
    if is_counted and not known & set(across):
        return [], [], cells
    return across, firsts * is_labelled, cells


def _numbers(count: int) -> list[str]:
    return [str(k + 1) for k in range(count)]


def _is_value(cell: str) -> bool:
    return is_number(cell) or parse_rational(cell) is not None


def _labels(across: list[str], down: list[str], count: int) -> list[str]:
    for row in (across, down):
        keys = list(map(normal_name, row))
        if "" in keys or len(set(keys)) < len(keys):
            twice = row[keys.index(max(keys, key=keys.count))]
            raise InputError("A label is empty." if "" in keys else f"The label {twice!r} occurs twice.")
    # An upper triangle without its diagonal has no column for the first risk.
    is_upper = bool(down) and normal_name(down[0]) not in map(normal_name, across)
    labels = list({normal_name(label): label for label in [*down[: int(is_upper)], *across, *down]}.values())
    if labels and not len(labels) == count <= 1 + min(len(row) for row in (across, down) if row):
        raise InputError(
            f"The columns are labelled {shorten(', '.join(across)) or 'by position'} and the rows "
            f"{shorten(', '.join(down)) or 'by position'}, for {count} risks. Give both the same labels."
        )
    return labels


def _places(own: list[str], labels: list[str], count: int) -> list[int]:
    keys = list(map(normal_name, labels))
    return [keys.index(normal_name(label)) for label in own] or list(range(count))


def _filled(rows: list[list[str]], down: list[int], across: list[int], labels: list[str]) -> FloatArray:
    count = len(labels)
    if [len(row) for row in rows] == list(range(count, 0, -1)) and all(all(row) for row in rows):
        # An upper triangle whose rows were not indented.
        rows = [[""] * k + row for k, row in enumerate(rows)]
    matrix = np.full((count, count), np.nan)
    for i, row in zip(down, rows, strict=True):
        if len(row) > len(across):
            raise InputError(f"The row of {labels[i]} has {len(row)} entries, but there are {len(across)} columns.")
        for j, cell in zip(across, row, strict=False):
            matrix[i, j] = np.nan if is_missing(cell) else _value(cell, f"{labels[i]} and {labels[j]}")
    for i, j in product(range(count), repeat=2):
        if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
            raise InputError(
                f"The matrix is not symmetric: row {labels[i]}, column {labels[j]} is {matrix[i, j]:g}, but row "
                f"{labels[j]}, column {labels[i]} is {matrix[j, i]:g}. Correct one, or leave one triangle empty."
            )
        if np.isnan(matrix[[i, j], [j, i]]).all() and i != j:
            raise InputError(f"The correlation of {labels[i]} and {labels[j]} is missing. Write 0 if there is none.")
    return np.nan_to_num(np.where(np.isnan(matrix), matrix.T, matrix), nan=1.0)


def _value(cell: str, pair: str) -> float:
    """No correlation has thousands, so either mark is a decimal one."""
    exact = parse_rational(cell)
    found = [float(text) for text in readings(cell).values()] if exact is None else [float(exact)]
    if not found or min(map(abs, found)) > 1 + _ROUNDING:
        raise InputError(f"The entry of {pair} is {shorten(cell)!r}. Give a number from -1 to 1, or one with a % sign.")
    return min(found, key=abs)


def _matched(labels: list[str], names: Sequence[str]) -> list[int]:
    keys, wanted = list(map(normal_name, labels)), list(map(normal_name, names))
    if sorted(keys) != sorted(wanted):
        absent = ", ".join(name for name, key in zip(names, wanted, strict=True) if key not in keys)
        spare = ", ".join(label for label, key in zip(labels, keys, strict=True) if key not in wanted)
        faults = [f"the table has no {shorten(absent)}"] * bool(absent) + [
            f"no risk is called {shorten(spare)}"
        ] * bool(spare)
        raise InputError(f"The labels do not match the risks: {', and '.join(faults) or 'two names are alike'}.")
    return [keys.index(key) for key in wanted]
