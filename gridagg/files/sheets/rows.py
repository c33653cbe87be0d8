"""Splitting a text file or a workbook into rows of cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from datetime import timedelta
from importlib import import_module
from typing import Any, NamedTuple

import lazy_loader
import numpy as np

from gridagg.errors import InputError, others_muted, unknown_name
from gridagg.files.sheets.numbers import Settled, is_number

openpyxl = lazy_loader.load("openpyxl")

SPACES = " "
WHOLE_LINE = "\x1f"
"""The delimiter of a file with one column."""
_END, _USUAL_DELIMITERS = "\x1e\x1d", ",;\t"
_UNSOLVED = re.compile(rb"(</f>|<f [^>]*/>)(<v ?/>|<v></v>)?</c>")
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_MERGED_DOWN = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')
_FREQUENCY = re.compile(r'"freq": ?"\d*([A-Za-z]+)')
_DATE_UNITS = {"Y": "Y", "A": "Y", "M": "M", "D": "D"}
"""Pandas counts these periods from 1970, as numpy does."""
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MOSTLY_NUMBERS = 0.8
"""A file may be one column if this share of its lines read as single numbers."""
_SAMPLED_ROWS = 200
"""Enough to tell whether a sheet holds numbers."""


class Merged(str):
    """An empty cell that is merged with the one `above`. A label holds for it too, but an amount does not."""

    above = ""


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def label(self, column: int) -> str:
        cell = self.cell(column)
        return cell.above if isinstance(cell, Merged) else cell


def text_rows(text: str, delimiter: str, is_whole: bool = False) -> list[Row]:
    """The rows that hold anything, with their line numbers. In a text that `is_whole`, each quote must be closed."""
    if delimiter == SPACES:
        text = "\n".join(line.strip().replace("\t", " ") for line in text.split("\n"))
    ending = f"\n{_END}" * is_whole
    reader = csv.reader(io.StringIO(text + ending), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    rows: list[Row] = []
    try:
        for cells in reader:
            start = rows[-1].line + 1 if rows else 1
            if is_whole and reader.line_num > start and _swallows_rows(cells, delimiter, rows):
                raise _open_quote(start)
            rows.append(Row(reader.line_num, [cell.strip().strip("\ufeff\u200b") for cell in cells]))
    except csv.Error as error:
        start = rows[-1].line + 1 if rows else 1
        if reader.line_num > start:
            raise _open_quote(start) from error
        line = text.split("\n", start)[start - 1]
        raise InputError(
            f"Row {start} is {len(line):,} characters long, "
            f"with about {max(map(line.count, _USUAL_DELIMITERS)) + 1:,} columns. "
            "That is too wide. Give each risk a column and each observation a row."
        ) from error
    return [row for row in rows[bool(_HINT.match(text)) : -1 if is_whole else None] if any(row.cells)]


def _swallows_rows(cells: list[str], delimiter: str, before: list[Row]) -> bool:
    """Whether a quoted cell runs to the end, or over lines that are records themselves."""
    width = next((len(row.cells) for row in reversed(before) if row.cells), 0)
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return _END in inner or any(
        line.count(delimiter) >= width - 1 and any(map(is_number, line.split(delimiter))) for line in inner if width
    )


def _open_quote(line: int) -> InputError:
    return InputError(
        f'Row {line} opens a quote (") that is not closed there, and would swallow the rows below. Close or remove it.'
    )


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
    if delimiter not in (",", SPACES) or len(numbers) < _MOSTLY_NUMBERS * len(lines[first:]) or not numbers:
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
        with others_muted():
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {page.title: _sheet_rows(page) for page in book.worksheets}
            unsolved = _unsolved_formulas(content)
    except Exception as error:  # openpyxl raises whatever its zip and XML layers do.
        raise InputError(
            f"The file is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from error
    if (name := _chosen_sheet(sheets, sheet, unsolved)) in unsolved:
        raise InputError(
            f"Cell {unsolved[name]} of the sheet {name!r} is a formula with no stored value. Open the workbook in a "
            "spreadsheet program, recalculate it and save it."
        )
    return sheets.get(name, [])


def _chosen_sheet(sheets: dict[str, list[Row]], sheet: str | int | None, unsolved: dict[str, str]) -> str:
    if sheet is None:
        used = [
            name
            for name, rows in sheets.items()
            if sum(any(map(is_number, row.cells)) for row in rows[:_SAMPLED_ROWS]) > 1
        ]
        if len(used) > 1:
            raise InputError(f"The workbook has numbers on several sheets: {', '.join(used)}. Choose one with --sheet.")
        return next(iter([*used, *unsolved, *sheets]), "")
    known = {str(k): name for k, name in enumerate(sheets, 1)} | {name.strip().casefold(): name for name in sheets}
    if str(sheet).strip().casefold() not in known:
        raise unknown_name("sheet", sheet, sheets)
    return known[str(sheet).strip().casefold()]


def _unsolved_formulas(content: bytes) -> dict[str, str]:
    """The first such cell of each sheet. A program that writes formulas does not compute them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pages = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(map(_UNSOLVED.search, pages)):
            return {}
    formulas, values = (openpyxl.load_workbook(io.BytesIO(content), data_only=flag) for flag in (False, True))
    return {
        page.title: cell.coordinate
        for page in formulas.worksheets
        for row in list(page.iter_rows())[::-1]
        for cell in row[::-1]
        if cell.data_type == "f"
        and (stored := values[page.title][cell.coordinate]).value is None
        and stored.data_type == "n"
    }


def parquet_text(content: bytes) -> str:
    """As CSV, with every digit."""
    try:
        arrow, parquet, writer = map(import_module, ("pyarrow", "pyarrow.parquet", "pyarrow.csv"))
    except ImportError as error:
        raise InputError(
            "This is a Parquet file, which needs pyarrow: pip install pyarrow. Or save it as CSV."
        ) from error
    try:
        table, text = parquet.read_table(io.BytesIO(content)), io.BytesIO()
        for k, field in enumerate(table.schema):
            if isinstance(field.type, arrow.BaseExtensionType):
                table = table.set_column(k, field.name, table[k].cast(field.type.storage_type))
            if label := _time_label(arrow, field):
                counts = table[k].cast(arrow.int64()).combine_chunks().dictionary_encode()
                labels = arrow.array(map(label, counts.dictionary.to_pylist()), arrow.string())
                table = table.set_column(k, field.name, labels.take(counts.indices))
        # With a second cell, a null is no empty line.
        table = table.append_column("", arrow.nulls(len(table), arrow.string()))
        writer.write_csv(
            table.select([k for k, own in enumerate(table.schema.types) if not arrow.types.is_nested(own)]), text
        )
    except (arrow.ArrowException, OSError, OverflowError) as error:
        raise InputError(f"The file is not a readable Parquet file ({error}). Save it again.") from error
    return text.getvalue().decode()


def _time_label(arrow: Any, field: Any) -> Callable[[int], str] | None:
    """Durations and pandas' periods are stored as counts, which would pass for losses."""
    if arrow.types.is_duration(field.type):
        return lambda count: str(timedelta(seconds=count / _PER_SECOND[field.type.unit]))
    # The type is known to Arrow only once pandas has registered it. Until then the field's metadata describe it.
    marks = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        details = field.type.__arrow_ext_serialize__()
    elif marks.get(b"ARROW:extension:name") == b"pandas.period":
        details = marks.get(b"ARROW:extension:metadata", b"")
    else:
        return None
    unit = found[1] if (found := _FREQUENCY.search(details.decode(errors="replace"))) else ""
    if unit in _DATE_UNITS:
        return lambda count: str(np.array(count, f"datetime64[{_DATE_UNITS[unit]}]"))
    return lambda count: f"{1970 + count // 4}Q{count % 4 + 1}" if unit == "Q" else f"Period {count}"


def _sheet_rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # Some writers record a wrong size, which would cut rows off.
    rows = [Row(line, [_text(value) for value in values]) for line, values in enumerate(page.values, 1)]
    with page._get_source() as source:  # A read-only sheet does not list its merged cells.
        merges = _MERGED_DOWN.findall(source.read())
    for letters, first, last in merges:
        column, merged = openpyxl.utils.column_index_from_string(letters.decode()) - 1, Merged()
        for row in rows[int(first) : int(last)]:
            merged.above = rows[int(first) - 1].cell(column)
            if column < len(row.cells) and not row.cells[column]:
                row.cells[column] = merged
    return [row for row in rows if any(row.cells)]


def _text(value: object) -> str:
    return Settled(repr(value)) if type(value) in (int, float) else "" if value is None else str(value).strip()
