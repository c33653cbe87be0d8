"""The numbers of a table as one array. A long file is read by numpy, a stretch at a time, wherever that is safe."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridagg.errors import InputError
from gridagg.files.sheets.layout import Layout, check_width, starts_a_table
from gridagg.files.sheets.numbers import is_dash, is_missing, is_money, is_number, readings
from gridagg.files.sheets.rows import SPACES, WHOLE_LINE, Row, text_rows
from gridagg.numerics.arrays import FloatArray

_LINES_AT_ONCE = 4000
_QUOTED = re.compile(r'"[^"]*"')


@dataclass
class Cells:
    """`values` has a row for each of `columns`, with NaN for an empty cell and infinity for one that is no number."""

    layout: Layout
    columns: list[int]
    values: FloatArray
    row: Callable[[int], Row]
    texts: Callable[[int, np.ndarray], list[str]]
    """A column as it is written, in these rows."""
    lines: np.ndarray
    """Each row's number in the file."""

    def labels(self, column: int) -> list[str]:
        cells = self.texts(column, np.arange(self.values.shape[1]))
        return [cell or self.row(i).label(column) for i, cell in enumerate(cells)]

    def refusal(self, i: int, column: int, decimal: str | None) -> InputError:
        row = self.row(i)
        cell, place = row.cell(column), self.layout.place(row, column)
        if is_missing(cell):
            return InputError(
                f"{place} has a missing value ({cell or 'empty'}). Fill it in, declare blank cells zero with "
                "--blank-zero (blank_zero=True in Python), or drop such rows with --drop-missing (drop_missing=True "
                "in Python)."
            )
        doubt = f" with {decimal!r} as its decimal mark" if decimal and readings(cell) else ""
        return InputError(f"{place} is {cell[:40]!r}, which is not a finite number{doubt}.")


def read_rows(layout: Layout, columns: list[int], marks: Sequence[str]) -> Cells:
    values = np.array(
        [_numbers([row.cell(k) for row in layout.rows], mark) for k, mark in zip(columns, marks, strict=True)]
    )
    rows, lines = layout.rows, np.array([row.line for row in layout.rows])
    return Cells(layout, columns, values, rows.__getitem__, lambda k, own: [rows[i].cell(k) for i in own], lines)


def _numbers(cells: list[str], mark: str) -> list[float]:
    # Accountants write a dash for nothing.
    dash = 0.0 if any(map(is_dash, cells)) and any(map(is_money, cells)) else np.nan
    return [
        float(found[mark])
        if mark in (found := readings(cell))
        else dash
        if is_dash(cell)
        else np.nan
        if is_missing(cell)
        else np.inf
        for cell in cells
    ]


def evidence(layout: Layout, column: int) -> dict[str, Row]:
    """For each decimal mark, a row whose cell is a number under that mark alone."""
    found: dict[str, Row] = {}
    for row in layout.rows:
        if len(marks := readings(row.cell(column))) == 1:
            found.setdefault(next(iter(marks)), row)
    return found


def decimal_mark(layout: Layout, column: int, delimiter: str | None) -> str:
    own = evidence(layout, column)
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
    if len(others := {mark for k in layout.numeric for mark in evidence(layout, k)}) == 1:
        return others.pop()
    cell = doubtful.cell(column)
    if "," not in cell and not _may_be_grouped(layout, column, delimiter):
        return "."
    as_point, as_comma = (float(readings(cell)[mark]) for mark in ".,")
    raise InputError(
        f"{layout.place(doubtful, column)} is {cell!r}, which may be {as_point:.10g} or {as_comma:.10g}. "
        "Name the decimal mark with --decimal '.' or --decimal ',' (decimal= in Python)."
    )


def _may_be_grouped(layout: Layout, column: int, delimiter: str | None) -> bool:
    """Whether a point before three digits may set off thousands. It does not in what a program plainly wrote."""
    cells = [cell for row in layout.rows if is_number(cell := row.cell(column))]
    if delimiter == ";" or any(map(is_money, cells)):
        return True
    has_whole = any("." not in cell and cell != "0" for cell in cells)
    is_padded = any("." in cell and cell.endswith("0") for cell in cells)
    if delimiter == ",":
        return has_whole and is_padded
    # numpy writes no header, or one that starts with #.
    is_headed = layout.header is not None and not layout.header.cell(0).startswith("#")
    return has_whole or (is_headed and (delimiter == "\t" or (delimiter == WHOLE_LINE and is_padded)))


def read_quickly(text: str, head: Layout, columns: list[int], delimiter: str, decimal: str | None) -> Cells | None:
    """For a long file whose `head` is known. None at any doubt."""
    marks, first = {mark for k in columns for mark in evidence(head, k)}, head.rows[0].line
    has_commas = decimal == "," or (decimal is None and marks == {","})
    if head.is_cut or len(marks) > 1 or (has_commas and delimiter == ",") or not columns:
        return None
    lines = text.rstrip().split("\n")[first - 1 :]
    may_have_points = not has_commas and (
        marks == {"."}
        or decimal == "."
        or (delimiter == "," and not any(_may_be_grouped(head, k, delimiter) for k in columns))
    )
    reader = _Stretches(head, columns, delimiter, has_commas, may_have_points)
    parts = []
    for start in range(0, len(lines), _LINES_AT_ONCE):
        if (part := reader.read(lines[start : start + _LINES_AT_ONCE], first + start)) is None:
            return None
        parts.append(part)
    numbers = np.concatenate([own for own, _ in parts])

    def row(i: int) -> Row:
        if i < len(head.rows) - 1 and head.rows[i].line == numbers[i]:
            return head.rows[i]
        return Row(int(numbers[i]), text_rows(lines[numbers[i] - first], delimiter)[0].cells)

    def texts(column: int, rows: np.ndarray) -> list[str]:
        chosen = [lines[k] for k in (numbers[rows] - first).tolist()]
        if delimiter not in (SPACES, WHOLE_LINE) and not any('"' in line for line in chosen):
            return [(line + delimiter * column).split(delimiter, column + 1)[column].strip() for line in chosen]
        return [own.cell(column) for own in text_rows("\n".join(chosen), delimiter)]

    # Each column in one piece, or numpy would copy the whole array for every look at a few rows.
    values = np.concatenate([own for _, own in parts], axis=1, out=np.empty((len(columns), len(numbers))))
    return Cells(head, columns, values, row, texts, numbers)


class _Stretches:
    def __init__(
        self, head: Layout, columns: list[int], delimiter: str, has_commas: bool, may_have_points: bool
    ) -> None:
        self._head, self._columns, self._delimiter = head, columns, delimiter
        self._has_commas, self._may_have_points, self._width = has_commas, may_have_points, len(head.rows[0].cells)
        # Without usecols numpy itself checks that all rows are equally long.
        self._used = None if columns == list(range(self._width)) else columns

    def read(self, lines: list[str], first: int) -> tuple[np.ndarray, FloatArray] | None:
        """The line numbers and the values."""
        text, mark = "\n".join(lines), self._delimiter
        if '"' in text and any(line.count('"') % 2 for line in lines):
            return None
        if self._may_have_points or "." not in text:
            plain = text.replace(",", ".") if self._has_commas else text
            found = self._by_numpy(plain, plain.split("\n") if self._has_commas else lines)
            if found is None and mark not in (SPACES, WHOLE_LINE):
                filled = f"\n{plain}\n".replace(2 * mark, f"{mark}nan{mark}").replace(2 * mark, f"{mark}nan{mark}")
                filled = filled.replace(f"{mark}\n", f"{mark}nan\n").replace(f"\n{mark}", f"\nnan{mark}")
                found = self._by_numpy(plain, filled[1:-1].split("\n"))
            if found is not None and not np.isnan(found).all(axis=0).any():
                return first + np.arange(len(lines)), found
        return self._by_rows([row._replace(line=row.line + first - 1) for row in text_rows(text, mark)])

    def _by_numpy(self, text: str, lines: list[str]) -> FloatArray | None:
        split_at = None if self._delimiter == SPACES else self._delimiter
        try:
            values = (
                np.loadtxt(lines, delimiter=split_at, usecols=self._used, comments=None, quotechar='"', ndmin=2)
                if text.strip()
                else None
            )
        except ValueError:
            return None
        if values is None or values.shape != (len(lines), len(self._columns)):
            return None
        bare = _QUOTED.sub("", text) if self._used and '"' in text else text
        return values.T if not self._used or bare.count(self._delimiter) == len(lines) * (self._width - 1) else None

    def _by_rows(self, rows: list[Row]) -> tuple[np.ndarray, FloatArray] | None:
        """None for what only the whole file can settle: a heading, a dash, or a number that is written otherwise."""
        mark = "," if self._has_commas else "."
        for row in rows:
            cells = [row.cell(k) for k in self._columns]
            is_unsure = any(
                is_dash(c)
                or (
                    (found := readings(c))
                    and (mark not in found or (len(set(found.values())) > 1 and not self._is_settled(c)))
                )
                for c in cells
            )
            if (
                is_unsure
                or starts_a_table(self._head, row)
                or (self._head.header and row.cells == self._head.header.cells)
            ):
                return None
        check_width(self._head, rows)
        values = [_numbers([row.cell(k) for row in rows], mark) for k in self._columns]
        return np.array([row.line for row in rows], dtype=int), np.array(values)

    def _is_settled(self, cell: str) -> bool:
        return "." not in cell if self._has_commas else self._may_have_points and "," not in cell
