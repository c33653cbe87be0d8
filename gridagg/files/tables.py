"""The one reader of tables, behind every command: data, weights and samples."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import parse_rational
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import GridaggWarning, InputError
from gridagg.files.layout import TOTAL, Layout, find_layout, normal_name
from gridagg.files.numbers import is_missing, is_number, readings
from gridagg.files.rows import SPACES, WHOLE_LINE, Row, find_delimiter, text_rows, workbook_rows
from gridagg.files.text import WINDOWS_PAGES, FilePath, decode, read_bytes
from gridagg.numerics.arrays import FloatArray

_HEAD = 50_000


class Table(Mapping[str, FloatArray]):
    """Columns of floats by name. ``numpy.asarray(table)`` has one row per record."""

    def __init__(self, columns: dict[str, FloatArray], dropped: int = 0, notes: Sequence[str] = ()) -> None:
        self._columns, self.dropped, self.notes = columns, dropped, tuple(notes)

    def __getitem__(self, name: str) -> FloatArray:
        if name not in self._columns and isinstance(name, str):
            name = next((own for own in self if normal_name(own) == normal_name(name)), name)
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mapping)
            and list(self) == list(other)
            and all(np.array_equal(self[k], other[k]) for k in self)
        )

    def __array__(self, dtype: Any = None, copy: Any = None) -> FloatArray:
        return np.column_stack(list(self.values())).astype(dtype or float, copy=False)

    def __repr__(self) -> str:
        return f"<Table of {len(next(iter(self.values()))):,} rows: {', '.join(self)}>"


@dataclass(frozen=True)
class Dialect:
    """What settles an ambiguous file. None means: find out from the file."""

    sheet: str | int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is {self.decimal!r}; it must be '.' or ','.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\n\r'):
            raise InputError(f"The delimiter is {self.delimiter!r}; it must be one character, such as ';'.")


def read_table(
    path: FilePath,
    columns: Sequence[str] | str | None = None,
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    drop_missing: bool = False,
) -> Table:
    """The named `columns` of a CSV, TSV or .xlsx file, or all of its columns of numbers.

    The keywords settle what the file leaves open. A missing value is refused unless `drop_missing`,
    which drops its row and warns how many were dropped.
    """
    wanted = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    wanted = None if wanted is None else [str(name) for name in wanted]
    try:
        table = _read(read_bytes(path), wanted, Dialect(sheet, delimiter, decimal, encoding), drop_missing)
    except InputError as error:
        raise _naming(path, error) from error
    if table.dropped:
        warnings.warn(f"Dropped {table.dropped} row(s) with a missing value from {path}.", GridaggWarning, stacklevel=2)
    return table


def all_rows(path: FilePath, dialect: Dialect) -> list[Row]:
    """Of a table whose cells may be fractions too."""
    text, rows, dialect, _ = _open(read_bytes(path), None, dialect, is_grid=True)
    return text_rows(text, dialect.delimiter or "") if text else rows


def read_grid(path: FilePath, dialect: Dialect) -> GridCopula:
    """A grid from a square table: counts if all its entries are whole numbers, else weights."""
    try:
        text, rows, dialect, _ = _open(read_bytes(path), None, dialect, is_grid=True)
        rows = text_rows(text, dialect.delimiter or "") if text else rows
        layout = _without_labels(find_layout(rows, None, lambda cell: is_number(cell) or _fraction(cell) is not None))
        marks = {k: _decimal_mark(layout, k, dialect) for k in layout.numeric}
        weights = [[_weight(layout, row, k, mark) for k, mark in marks.items()] for row in layout.rows]
        if all(weight.q == 1 for row in weights for weight in row):
            return GridCopula.from_counts(weights)
        try:
            return GridCopula(weights)
        except InputError:
            # A spreadsheet writes 1/9 to 15 digits: no exact grid, but a sound one in floats.
            return GridCopula(np.array(weights, dtype=float))
    except InputError as error:
        raise _naming(path, error) from error


def _naming(path: FilePath, error: InputError) -> InputError:
    return InputError(str(error) if str(path) in str(error) else f"{path}: {error}")


def _open(
    content: bytes, wanted: list[str] | None, dialect: Dialect, is_grid: bool = False
) -> tuple[str, list[Row], Dialect, bool]:
    """A text file's text and first rows, or all of a workbook's rows; the dialect; whether the code page is a guess."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return "", workbook_rows(content, dialect.sheet), dialect, False
    text, guessed = decode(content, dialect.encoding)
    if guessed and wanted:
        for page in WINDOWS_PAGES:
            if all(normal_name(name) in normal_name(content[:_HEAD].decode(page, "replace")) for name in wanted):
                text = decode(content.decode(page, "replace").encode())[0]
                break
    head = text if len(text) <= _HEAD else text[: text.rfind("\n", 0, _HEAD) + 1] or text
    delimiter = dialect.delimiter or find_delimiter(head, dialect.decimal, is_grid)
    return text, text_rows(head, delimiter), replace(dialect, delimiter=delimiter), guessed and not wanted


def _read(content: bytes, wanted: list[str] | None, dialect: Dialect, drop_missing: bool) -> Table:
    text, rows, dialect, guessed = _open(content, wanted, dialect)
    if len(text) > _HEAD:
        if table := _read_clean(text, find_layout(rows, wanted, is_number), wanted, dialect, guessed):
            return table
        rows = text_rows(text, dialect.delimiter or "")
    layout = find_layout(rows, wanted, is_number)
    chosen = layout.select(wanted)
    if not chosen:
        raise InputError("No named column holds numbers. Name the columns to read.")
    values = np.array([_column(layout, k, _decimal_mark(layout, k, dialect), drop_missing) for k in chosen])
    complete = ~np.isnan(values).any(axis=0)
    if not complete.any():
        raise InputError("Every row has a missing value in one of the chosen columns, so none is left.")
    return _table(layout, chosen, values[:, complete], int((~complete).sum()), guessed)


def _table(layout: Layout, chosen: list[int], values: FloatArray, dropped: int, guessed: bool) -> Table:
    columns = {layout.name(k): np.ascontiguousarray(column) for k, column in zip(chosen, values, strict=True)}
    if guessed and not "".join(columns).isascii():
        layout.notes.append("The names were read as Windows-1252 text; if they look wrong, give --encoding.")
    return Table(columns, dropped, layout.notes)


def _read_clean(text: str, head: Layout, wanted: list[str] | None, dialect: Dialect, guessed: bool) -> Table | None:
    """numpy's fast reader, for a long file in which every row is like the first. None at any doubt."""
    chosen, delimiter, width = head.select(wanted), dialect.delimiter or "", len(head.rows[0].cells)
    last = text_rows(text[-_HEAD:].rstrip().rsplit("\n", 1)[-1], delimiter)
    marks = {mark for k in chosen for mark in _evidence(head, k)}
    if not chosen or head.notes or not last or any(map(TOTAL.fullmatch, last[0].cells)) or dialect.decimal == ",":
        return None
    body = text.split("\n", head.rows[0].line - 1)[-1]
    if marks == {","} and "." not in body and delimiter != "," and dialect.decimal is None:
        body = body.replace(",", ".")
    elif marks != {"."} and delimiter != "," and dialect.decimal is None and "." in body:
        return None
    # Without usecols numpy itself checks that all rows are equally long.
    columns = None if chosen == list(range(width)) else chosen
    try:
        split_at = None if delimiter == SPACES else delimiter
        values = np.loadtxt(
            body.split("\n"), delimiter=split_at, usecols=columns, comments=None, quotechar='"', ndmin=2
        )
    except ValueError:
        return None
    even = columns is None or (delimiter != WHOLE_LINE and body.count(delimiter) == len(values) * (width - 1))
    return _table(head, chosen, values.T, 0, guessed) if even and np.isfinite(values).all() else None


def _evidence(layout: Layout, column: int) -> dict[str, Row]:
    """For each decimal mark, a row whose cell is a number under that mark alone."""
    found: dict[str, Row] = {}
    for row in layout.rows:
        if len(marks := readings(row.cell(column))) == 1:
            found.setdefault(next(iter(marks)), row)
    return found


def _decimal_mark(layout: Layout, column: int, dialect: Dialect) -> str:
    if dialect.decimal:
        return dialect.decimal
    own = _evidence(layout, column)
    if len(own) == 2:
        first, second = sorted(own.values())
        raise InputError(
            f"{layout.place(second, column)} is {second.cell(column)!r}, but row {first.line} has "
            f"{first.cell(column)!r}: the column mixes decimal points and decimal commas. Make them alike."
        )
    if own:
        return next(iter(own))
    doubtful = next((row for row in layout.rows if len(set(readings(row.cell(column)).values())) == 2), None)
    if doubtful is None:
        return "."
    if len(others := {mark for k in layout.numeric for mark in _evidence(layout, k)}) == 1:
        return others.pop()
    cell = doubtful.cell(column)
    all_pointed = all("." in row.cell(column) for row in layout.rows if is_number(row.cell(column)))
    if "," not in cell and (dialect.delimiter == "," or (dialect.delimiter != ";" and all_pointed)):
        return "."
    as_point, as_comma = (float(readings(cell)[mark]) for mark in ".,")
    raise InputError(
        f"{layout.place(doubtful, column)} is {cell!r}, which may be {as_point:.10g} or {as_comma:.10g}. "
        "Name the decimal mark with --decimal '.' or --decimal ',' (decimal= in Python)."
    )


def _plain(layout: Layout, row: Row, column: int, mark: str) -> str:
    cell = row.cell(column)
    if is_missing(cell):
        raise InputError(
            f"{layout.place(row, column)} has a missing value ({cell or 'empty'}). "
            "Fill it in, or drop such rows of data with --drop-missing (drop_missing=True in Python)."
        )
    if mark not in (found := readings(cell)) or not np.isfinite(float(found[mark])):
        doubt = f" with {mark!r} as its decimal mark" if found else ""
        raise InputError(f"{layout.place(row, column)} is {cell[:40]!r}, which is not a finite number{doubt}.")
    return found[mark]


def _column(layout: Layout, column: int, mark: str, drop_missing: bool) -> list[float]:
    return [
        np.nan if drop_missing and is_missing(row.cell(column)) else float(_plain(layout, row, column, mark))
        for row in layout.rows
    ]


def _fraction(cell: str) -> fmpq | None:
    return parse_rational(cell) if "/" in cell else None


def _weight(layout: Layout, row: Row, column: int, mark: str) -> Any:
    fraction = _fraction(row.cell(column))
    return parse_rational(_plain(layout, row, column, mark)) if fraction is None else fraction


def _without_labels(layout: Layout) -> Layout:
    """Leave out a column of totals, and a first row or column that only numbers the cells."""
    rows, numeric = (
        layout.rows,
        [k for k in layout.numeric if not (layout.header and TOTAL.fullmatch(layout.header.cell(k)))],
    )

    def counts(cells: list[str]) -> bool:
        return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))

    if len(numeric) > 2 and not is_number(rows[0].cell(numeric[0])) and counts([rows[0].cell(k) for k in numeric[1:]]):
        rows, numeric = rows[1:], numeric[1:]
    if len(rows) == len(numeric) + 1 and counts([rows[0].cell(k) for k in numeric]):
        rows = rows[1:]
    if len(numeric) == len(rows) + 1 and counts([row.cell(numeric[0]) for row in rows]):
        numeric = numeric[1:]
    return Layout(layout.header, rows, numeric)
