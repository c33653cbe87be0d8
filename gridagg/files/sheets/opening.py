"""From a file's bytes to its cells."""

import re
from dataclasses import replace

import numpy as np

from gridagg.errors import InputError
from gridagg.files.sheets.cells import Cells, decimal_mark, read_quickly, read_rows
from gridagg.files.sheets.layout import Layout, find_layout
from gridagg.files.sheets.numbers import is_missing, is_number
from gridagg.files.sheets.request import Dialect, Request
from gridagg.files.sheets.rows import SPACES, WHOLE_LINE, Row, find_delimiter, parquet_text, text_rows, workbook_rows
from gridagg.files.sheets.words import normal_name
from gridagg.files.text import WINDOWS_PAGES, FilePath, decode, read_bytes

_HEAD = 50_000
"""Characters from which the dialect and the layout of a long file are judged."""
_QUOTED_ROW_NAME = re.compile(r'".*\n"\d+"')


def all_rows(path: FilePath, dialect: Dialect) -> tuple[list[Row], Dialect]:
    """Of a table whose cells may be fractions too, and the dialect with its delimiter."""
    text, rows, dialect, _ = open_sheet(read_bytes(path), None, dialect, is_grid=True)
    return text_rows(text, dialect.delimiter or "", is_whole=True) if text else rows, dialect


def open_sheet(
    content: bytes, wanted: list[str] | None, dialect: Dialect, is_grid: bool = False
) -> tuple[str, list[Row], Dialect, bool]:
    """A text file's text and first rows, or all of a workbook's rows; the dialect; whether the code page is a guess."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return "", workbook_rows(content, dialect.sheet), dialect, False
    if content.startswith(b"PAR1"):
        content, dialect = parquet_text(content).encode(), Dialect(delimiter=",", decimal=".")
    text, guessed = decode(content, dialect.encoding)
    if guessed and wanted:
        for page in WINDOWS_PAGES:
            if all(normal_name(name) in normal_name(content[:_HEAD].decode(page, "replace")) for name in wanted):
                text = decode(content.decode(page, "replace").encode())[0]
                break
    head = text if len(text) <= _HEAD else text[: text.rfind("\n", 0, _HEAD) + 1] or text
    delimiter = dialect.delimiter or find_delimiter(head, dialect.decimal, is_grid)
    return text, text_rows(head, delimiter), replace(dialect, delimiter=delimiter), guessed and not wanted


def read_cells(
    text: str, rows: list[Row], request: Request, dialect: Dialect, named: list[str], has_header: bool
) -> Cells:
    def columns(layout: Layout) -> list[int]:
        return sorted(
            {
                *(layout.numeric if request.columns is None else []),
                *layout.select([*(request.columns or ()), *request.extra]),
            }
        )

    def layout_of(own: list[Row]) -> Layout:
        has_row_names = bool(_QUOTED_ROW_NAME.match(text))
        return find_layout(own, named, is_number, has_header=has_header, has_row_names=has_row_names)

    delimiter = dialect.delimiter or ""
    if len(text) > _HEAD:
        head = layout_of(rows)
        cells = read_quickly(text, head, columns(head), delimiter, dialect.decimal)
        if cells and (request.columns is not None or not _has_late_numbers(cells)):
            return cells
    layout = layout_of(text_rows(text, delimiter, is_whole=True) if text else rows)
    marks = [
        dialect.decimal or (decimal_mark(layout, k, delimiter) if layout.name(k) else ".") for k in columns(layout)
    ]
    if not marks:
        raise InputError("No named column holds numbers. Name the columns to read.")
    return read_rows(layout, columns(layout), marks)


def _has_late_numbers(cells: Cells) -> bool:
    """In a column that is empty in the file's first rows."""
    head, rows = cells.layout, np.arange(cells.values.shape[1])
    named = [k for k, name in enumerate(head.header.cells if head.header else ()) if name and k not in cells.columns]
    empty = [k for k in named if all(is_missing(row.cell(k)) for row in head.rows)]
    return any(is_number(cell) for k in empty for cell in set(cells.texts(k, rows)))


def blank_lines(text: str, cells: Cells, last_record: int, delimiter: str | None) -> list[int]:
    """The numbers of the table's rows that have cells, all of them empty."""
    layout, count = cells.layout, cells.values.shape[1]
    first, last = (layout.header or cells.row(0)).line, cells.row(last_record).line
    if not text:
        return sorted(set(range(first + 1, last)) - {row.line for row in layout.rows})
    is_alone, mark = delimiter in (WHOLE_LINE, SPACES), delimiter or ""
    if last - first <= last_record + 1 and not text[-_HEAD:].rstrip("\n").endswith((mark, '""')):
        return []
    is_at_end = not layout.is_cut and last_record == count - 1
    blank = ((k, line) for k, line in enumerate(text.split("\n"), 1) if k > first and not line.strip(f'{mark}" '))
    return [k for k, line in blank if (line.strip() and (k < last or is_at_end)) or (is_alone and k < last)]
