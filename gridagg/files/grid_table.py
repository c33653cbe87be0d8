"""A grid of two risks from a table of its weights or counts."""

import numpy as np
from flint import fmpq

from gridagg.algebra.rationals import parse_rational
from gridagg.copulas.grid.copula import GridCopula
from gridagg.errors import InputError
from gridagg.files.sheets.cells import decimal_mark
from gridagg.files.sheets.layout import Layout, find_layout
from gridagg.files.sheets.numbers import is_missing, is_number, readings
from gridagg.files.sheets.opening import all_rows
from gridagg.files.sheets.request import Dialect
from gridagg.files.sheets.rows import Row
from gridagg.files.sheets.words import TOTAL
from gridagg.files.tables import naming
from gridagg.files.text import FilePath


def read_grid(path: FilePath, dialect: Dialect) -> GridCopula:
    """A grid from a square table: counts if all its entries are whole numbers, else weights."""
    try:
        rows, dialect = all_rows(path, dialect)
        layout = _without_labels(
            find_layout(rows, None, lambda cell: is_number(cell) or _fraction(cell) is not None, is_grid=True)
        )
        marks = {k: dialect.decimal or decimal_mark(layout, k, dialect.delimiter) for k in layout.numeric}
        weights = [[_weight(layout, row, k, mark) for k, mark in marks.items()] for row in layout.rows]
        if all(weight.q == 1 for row in weights for weight in row):
            return GridCopula.from_counts(weights)
        try:
            return GridCopula(weights)
        except InputError:
            # A spreadsheet writes 1/9 to 15 digits: no exact grid, but a sound one in floats.
            return GridCopula(np.array(weights, dtype=float))
    except InputError as error:
        raise naming(path, error) from error


def _fraction(cell: str) -> fmpq | None:
    return parse_rational(cell) if "/" in cell else None


def _weight(layout: Layout, row: Row, column: int, mark: str) -> fmpq:
    fraction = _fraction(cell := row.cell(column))
    if fraction is None and (mark not in readings(cell) or not np.isfinite(float(readings(cell)[mark]))):
        fault = (
            f"has a missing value ({cell or 'empty'})"
            if is_missing(cell)
            else f"is {cell[:40]!r}, which is not a finite number"
        )
        raise InputError(f"{layout.place(row, column)} {fault}. Give each cell its weight, or 0.")
    return parse_rational(readings(cell)[mark]) if fraction is None else fraction


def _without_labels(layout: Layout) -> Layout:
    """Leave out totals and notes, and a first row or column that only numbers the cells."""
    rows, numeric = (
        layout.rows,
        [k for k in layout.numeric if not (layout.header and TOTAL.fullmatch(layout.header.cell(k)))],
    )

    while len(rows) > 1 and (
        any(map(TOTAL.fullmatch, rows[-1].cells))
        or (sum(map(bool, rows[-1].cells)) == 1 < len(numeric) and not any(map(is_number, rows[-1].cells)))
    ):
        rows = rows[:-1]

    def counts(cells: list[str]) -> bool:
        return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))

    if len(numeric) > 2 and not is_number(rows[0].cell(numeric[0])) and counts([rows[0].cell(k) for k in numeric[1:]]):
        rows, numeric = rows[1:], numeric[1:]
    if len(rows) == len(numeric) + 1 and counts([rows[0].cell(k) for k in numeric]):
        rows = rows[1:]
    if len(numeric) == len(rows) + 1 and counts([row.cell(numeric[0]) for row in rows]):
        numeric = numeric[1:]
    return Layout(layout.header, rows, numeric)
