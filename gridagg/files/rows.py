"""Splitting a text file or a workbook into rows of cells."""

import csv
import io
import re
import warnings
from collections import Counter
from typing import Any, NamedTuple

import lazy_loader

from gridagg.errors import InputError, unknown_name
from gridagg.files.numbers import Settled, is_number

openpyxl = lazy_loader.load("openpyxl")

SPACES = " "
WHOLE_LINE = "\x1f"
"""The delimiter of a file with one column."""
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def text_rows(text: str, delimiter: str) -> list[Row]:
    """The rows that hold anything, with their line numbers."""
    if delimiter == SPACES:
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        rows = [Row(reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} cannot be split into cells ({error}). Look for a stray quote."
        ) from error
    return [row for row in rows[bool(_HINT.match(text)) :] if any(row.cells)]


def find_delimiter(head: str, decimal: str | None, is_grid: bool) -> str:
    """The first of tab, semicolon, bar, comma and spaces that splits most rows and leaves numbers in them."""
    if hint := _HINT.match(head):
        return hint[1]
    for delimiter in ("\t", ";", "|", ",", SPACES):
        rows = text_rows(head, delimiter)
        split = [
            row for row in rows if len(row.cells) > 1 and any(is_number(c) or (is_grid and "/" in c) for c in row.cells)
        ]
        digits = [row for row in rows if any(character.isdigit() for cell in row.cells for character in cell)]
        if split and 2 * len(split) >= len(digits) and (is_grid or not _is_one_column(head, delimiter, decimal)):
            return delimiter
    return WHOLE_LINE


def _is_one_column(head: str, delimiter: str, decimal: str | None) -> bool:
    """Whether lines such as 1,5 or 1 234 are single numbers."""
    lines = [row.cell(0) for row in text_rows(head, WHOLE_LINE)]
    first = next((k for k, line in enumerate(lines) if is_number(line)), len(lines))
    numbers = [line for line in lines[first:] if is_number(line)]
    if delimiter not in (",", SPACES) or len(numbers) < 0.8 * len(lines[first:]) or not numbers:
        return False
    if any(len(row.cells) > 1 for row in text_rows(head, delimiter)[max(first - 1, 0) : first]):
        return False
    if decimal is not None and delimiter == ",":
        return decimal == "," or all("." in line for line in numbers)
    if len(Counter(line.count(delimiter) for line in numbers)) > 1 or any(not line[-1].isdigit() for line in numbers):
        return True
    if first == 0 and not any(f"{delimiter}0" in line.rstrip("0") for line in numbers):
        return False
    raise InputError(
        f"A line such as {numbers[0]!r} may be one number or several. For one number with a decimal comma give "
        f"--decimal ',' (decimal=',' in Python); for several columns give --delimiter {delimiter!r}."
    )


def workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {page.title: _sheet_rows(page) for page in book.worksheets}
    except Exception as error:  # openpyxl raises whatever its zip and XML layers do.
        raise InputError(
            f"The file is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
    if sheet is None:
        used = [name for name, rows in sheets.items() if sum(any(map(is_number, row.cells)) for row in rows[:200]) > 1]
        if len(used) > 1:
            raise InputError(f"The workbook has numbers on several sheets: {', '.join(used)}. Choose one with --sheet.")
        return sheets[used[0]] if used else next(iter(sheets.values()), [])
    by_number = {str(k): rows for k, rows in enumerate(sheets.values(), 1)}
    known = by_number | {name.strip().casefold(): rows for name, rows in sheets.items()}
    if str(sheet).strip().casefold() not in known:
        raise unknown_name("sheet", sheet, sheets)
    return known[str(sheet).strip().casefold()]


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # Some writers record a wrong size, which would cut rows off.
    rows = (Row(line, [_text(value) for value in values]) for line, values in enumerate(page.values, 1))
    return [row for row in rows if any(row.cells)]


def _text(value: Any) -> str:
    return Settled(repr(value)) if type(value) in (int, float) else "" if value is None else str(value).strip()
