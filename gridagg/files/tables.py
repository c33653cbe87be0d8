"""The one reader of tables, behind every command: data, weights and samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import DTypeLike

from gridagg.display import Result
from gridagg.errors import InputError, warn
from gridagg.files.sheets.cells import Cells
from gridagg.files.sheets.columns import column_roles, unread_columns
from gridagg.files.sheets.derived import derived
from gridagg.files.sheets.doubtful_rows import KEEP_ROWS, row_doubts
from gridagg.files.sheets.labels import Labels
from gridagg.files.sheets.listing import alike_names, in_periods, merged_codes, summed, sums_by_place, total_rows
from gridagg.files.sheets.numbers import is_dash, is_missing, mixed_currencies
from gridagg.files.sheets.opening import blank_lines, open_sheet, read_cells
from gridagg.files.sheets.request import Dialect, Request, checked
from gridagg.files.sheets.roles import Roles
from gridagg.files.sheets.summaries import Summaries
from gridagg.files.sheets.words import normal_name
from gridagg.files.text import FilePath, read_bytes
from gridagg.numerics.arrays import BoolArray, FloatArray, IntArray


class Table(Result, Mapping[str, FloatArray]):
    r"""A mapping from names to columns of losses, from `read_table`. ``numpy.asarray(table)`` has a row per record.

    Attributes
    ----------
    notes : tuple of str
        What was left out, and why.
    left_out : dict of str to ndarray
        Such columns. They can still be asked for by name.
    doubts : tuple of str
        About columns and rows that may be misread.
    dropped : int
        The number of rows that were dropped for a missing value.
    periods : tuple of str
        Of a summed listing, the label of each row.

    Examples
    --------
    >>> import pathlib, tempfile, gridagg as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "losses.csv")).write_text("Year,Fire\n2020,5.5\n2021,1.2\n2022,3.1")
    ...     table = ga.read_table(path)
    >>> list(table), table["Fire"].tolist(), list(table.left_out)
    (['Fire'], [5.5, 1.2, 3.1], ['Year'])
    """

    def __init__(self, columns: dict[str, FloatArray], dropped: int = 0, notes: Sequence[str] = ()) -> None:
        self._columns, self.dropped, self.notes = columns, dropped, tuple(notes)
        self.left_out: dict[str, FloatArray] = {}
        self.doubts: tuple[str, ...] = ()
        self.periods: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> FloatArray:
        columns = self._columns | self.left_out
        if name not in columns and isinstance(name, str):
            name = next((own for own in columns if normal_name(own) == normal_name(name)), name)
        return columns[name]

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

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> FloatArray:
        return np.column_stack(list(self.values())).astype(dtype or float, copy=False)

    def __repr__(self) -> str:
        return f"<Table of {len(next(iter(self.values()))):,} rows: {', '.join(self)}>" + "".join(
            f"\nNote: {note}" for note in self.notes
        )


def read_table(
    path: FilePath,
    columns: Sequence[str] | str | None = None,
    *,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    drop_missing: bool = False,
    blank_zero: bool = False,
    gains: bool = False,
    value: str | None = None,
    risk: str | None = None,
    period: str | None = None,
    periods: int | None = None,
    keep_rows: bool = False,
) -> Table:
    r"""Read a file of losses, as people save them.

    Totals, labels, dates and the like are left out, and named in the table's `notes`.

    Parameters
    ----------
    path : str or Path
        A CSV, TSV, ``.xlsx`` or Parquet file.
    columns : list of str, optional
        The columns to read, whatever they seem to be.
    sheet : str or int, optional
        The sheet of a workbook, by its name or its number from 1.
    delimiter : str, optional
        What separates the cells, if the file leaves that open.
    decimal : {".", ","}, optional
        The decimal mark, likewise.
    encoding : str, optional
        The text's encoding, likewise.
    drop_missing : bool
        Whether a row with a missing value is dropped, and not refused.
    blank_zero : bool
        Whether an empty cell or a dash means 0.
    gains : bool
        Whether the file holds returns or profits, whose signs are to be turned.
    value, risk, period : str, optional
        For a long listing, the columns with each claim's amount, its risk and its period. The table then has a column
        for each risk and a row for each period, in rising order.
    periods : int, optional
        The number of all periods, if the file omits those without a claim.
    keep_rows : bool
        Whether the rows that raise a doubt hold losses, so that no warning about them is needed.

    Returns
    -------
    Table
        The columns by name.

    Raises
    ------
    InputError
        If a value is missing, or the file is ambiguous. The message names the cell, and the option that settles it.

    Warns
    -----
    GridaggWarning
        For each column or row that may or may not hold losses.

    Examples
    --------
    >>> import pathlib, tempfile, gridagg as ga
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "claims.csv")
    ...     _ = path.write_text("Year,Line,Paid\n2,Fire,5\n1,Motor,1\n2,Fire,3\n")
    ...     ga.read_table(path, value="Paid", risk="Line", period="Year", periods=3)["Fire"].tolist()
    [0.0, 8.0, 0.0]
    """
    request = Request(columns, drop_missing, blank_zero, gains, value, risk, period, periods, keep_rows)
    table = read_losses(path, request, Dialect(sheet, delimiter, decimal, encoding))
    for doubt in table.doubts:
        warn(doubt)
    return table


def read_losses(path: FilePath, request: Request, dialect: Dialect) -> Table:
    try:
        table = _read(read_bytes(path), checked(request), dialect)
    except InputError as error:
        raise naming(path, error) from error
    if table.dropped:
        warn(f"Dropped {table.dropped} row(s) with a missing value from {path}.")
    return table


def naming(path: FilePath, error: InputError) -> InputError:
    return InputError(str(error) if str(path) in str(error) else f"{path}: {error}")


def _read(content: bytes, request: Request, dialect: Dialect) -> Table:
    by_name = [str(name) for name in (request.risk, request.period) if name is not None]
    named = [*(request.columns or ()), *request.extra, *by_name]
    text, rows, dialect, guessed = open_sheet(content, named or None, dialect)
    cells = read_cells(text, rows, request, dialect, named or list(request.expected), content.startswith(b"PAR1"))
    layout = cells.layout
    wanted, extra, by_label = (layout.select(names) for names in (request.columns, request.extra, by_name))
    wanted = [k for k in wanted if request.columns is not None or k not in (*extra, *by_label)]
    texts = {k: np.array(cells.labels(k), dtype=object) for k in by_label}
    for own in list(texts.values())[-1:]:
        own[np.isin(own, [label for label in set(own) if is_missing(label)])] = ""
    amounts = [*extra, *(wanted if request.columns is not None else ())]
    labels = Labels(cells, amounts, by_label)
    summaries = Summaries(cells, labels, _listed_totals(cells, wanted, texts) if by_label else [])
    kept, notes = np.flatnonzero(summaries.kept), [*layout.notes, *summaries.notes]
    if not len(kept):
        raise InputError(f"No row of the first table holds losses. {' '.join(notes)} Put the losses first.")
    values = dict(zip(cells.columns, cells.values if summaries.kept.all() else cells.values[:, kept], strict=True))
    # A stray label, such as 0.99 among years, must not turn its column into losses.
    strays = np.isin(kept, [i for i in labels.odd if not labels.is_numbered(i)])
    judged = {k: values[k][~strays] if strays.any() and not strays.all() else values[k] for k in wanted}
    roles = column_roles(layout, judged, request, by_label)
    chosen = [k for k in wanted if layout.name(k) not in roles.left_out]
    if not chosen:
        raise InputError("No named column holds numbers. Name the columns to read.")
    texts = {k: own[kept] for k, own in texts.items()}
    complete = _complete(cells, {k: values[k] for k in (*chosen, *extra)}, texts, kept, request, dialect)
    if not complete.all():
        values = {k: own[complete] for k, own in values.items()}
    sign = -1 if request.gains else 1
    table = Table({layout.name(k): sign * values[k] + 0.0 for k in chosen}, int((~complete).sum()), notes)
    table.doubts = tuple(
        f"The column {name!r} {why}. Name the columns of losses with --columns (columns= in Python)."
        for name, why in roles.unclear.items()
    )
    are_gaps_zero = request.blank_zero and not (extra or by_label) and _has_no_labels(cells, roles)
    if not request.keep_rows:
        table.doubts += tuple(row_doubts(cells, labels, kept[complete], [values[k] for k in chosen], are_gaps_zero))
    if by_label:
        _sum_by_period(table, [texts[k][complete].tolist() for k in by_label], request)
    else:
        table.left_out = {layout.name(k): own for k, own in values.items() if k not in chosen and layout.name(k)}
        table.left_out |= {
            name: sign * own + 0.0 for name, own in table.left_out.items() if roles.is_made_of_losses(name)
        }
        if blanks := blank_lines(text, cells, int(kept[-1]), dialect.delimiter):
            _settle_blanks(table, blanks, cells.lines[kept[complete]] if are_gaps_zero else None, request)
    table.notes += tuple(
        f"The column {name!r} was left out, since it {why.text}." for name, why in roles.left_out.items()
    )
    table.notes += tuple(unread_columns(layout, by_label) if request.columns is None else ())
    if found := mixed_currencies(row.cell(k) for row in layout.rows for k in chosen):
        table.notes += (f"The amounts are in several currencies ({', '.join(found)}), and were NOT converted.",)
    if guessed and not "".join(table).isascii():
        table.notes += ("The names were read as Windows-1252 text; if they look wrong, give --encoding.",)
    return table


def _listed_totals(cells: Cells, wanted: list[int], texts: dict[int, np.ndarray]) -> list[int]:
    amounts = cells.values[cells.columns.index(wanted[-1])] if wanted else cells.values[0]
    unused = [k for k in range(len(cells.row(0).cells)) if k not in (*cells.layout.numeric, *texts)]
    others = [cells.texts(k, np.arange(len(amounts))) for k in unused]
    return total_rows(amounts, [own.tolist() for own in texts.values()], others)


def _sum_by_period(table: Table, labels: list[list[str]], request: Request) -> None:
    """The last of `labels` are the periods, and the first may be the risks."""
    notes: list[str] = []
    periods, places = in_periods(labels[-1], request.periods and int(request.periods), notes)
    if request.risk is None:
        columns = {name: sums_by_place(own, places, len(periods)) for name, own in table.items()}
    else:
        columns = summed(next(iter(table.values())), places, len(periods), labels[0])
        notes += alike_names(list(columns)) + merged_codes(labels[0])
        sure, unsure = derived(columns)
        table.left_out = {name: columns.pop(name) for name in sure}
        notes += [f"The risk {name!r} was left out, since it {why}." for name, why in sure.items()]
        if not request.keep_rows:
            table.doubts += tuple(f"The risk {name!r} {why}. {KEEP_ROWS}" for name, why in unsure.items())
    table._columns, table.periods, table.notes = columns, tuple(periods), (*table.notes, *notes)


def _has_no_labels(cells: Cells, roles: Roles) -> bool:
    """Where the records have labels, a row without one only sets them apart."""
    filled = [k for k, cell in enumerate(cells.row(0).cells) if cell]
    return all(k in cells.layout.numeric and not roles.names_rows(cells.layout.name(k)) for k in filled)


def _settle_blanks(table: Table, blanks: list[int], lines: np.ndarray | None, request: Request) -> None:
    """Given the records' `lines`, the empty rows go between them as zeros."""
    if lines is None:
        fate = "skipped" + ". If they are periods with no loss, give --blank-zero" * (not request.blank_zero)
    else:
        fate, places = "taken as 0", np.searchsorted(lines, blanks)
        for part in (table._columns, table.left_out):
            part.update({name: np.insert(own, places, 0) for name, own in part.items()})
    table.notes += (f"{len(blanks):,} empty row(s), from row {blanks[0]} on, were {fate}.",)


def _complete(
    cells: Cells,
    values: dict[int, FloatArray],
    texts: dict[int, np.ndarray],
    rows: IntArray,
    request: Request,
    dialect: Dialect,
) -> BoolArray:
    """The rows that have every value, after blanks have been made zero if that was asked for."""
    complete = np.ones(len(rows), dtype=bool)
    for k, column in values.items():
        if np.isfinite(column).all():
            continue
        if request.blank_zero and np.isnan(column).any():
            missing = np.flatnonzero(np.isnan(column))
            column[missing[[not cell or is_dash(cell) for cell in cells.texts(k, rows[missing])]]] = 0
        if (wrong := np.isinf(column) if request.drop_missing else ~np.isfinite(column)).any():
            raise cells.refusal(int(rows[np.argmax(wrong)]), k, dialect.decimal)
        complete &= ~np.isnan(column)
    for k, column in texts.items():
        if (wrong := column == "").any() and not request.drop_missing:
            place = cells.layout.place(cells.row(int(rows[np.argmax(wrong)])), k)
            raise InputError(f"{place} is missing. Fill it in, or drop such rows with --drop-missing.")
        complete &= ~wrong
    if not complete.any():
        raise InputError("Every row has a missing value in one of the chosen columns, so none is left.")
    return complete
