"""Finding the table among a file's rows: its header, its columns of numbers, and its last row."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gridagg.errors import InputError, unknown_name
from gridagg.files.numbers import is_missing, readings
from gridagg.files.rows import Row

TOTAL = re.compile(r"(grand |sub)?(totals?|totale|sums?|summe|gesamt|i alt|total général)\W*", re.IGNORECASE)
_SAMPLE = 2000


def normal_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass
class Layout:
    header: Row | None
    rows: list[Row]
    numeric: list[int]
    notes: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return " ".join(self.header.cell(column).split()) if self.header else f"X{self.numeric.index(column) + 1}"

    def place(self, row: Row, column: int) -> str:
        label = self.header and self.header.cell(column)
        return f"Row {row.line}, column {repr(label) if label else column + 1}"

    def select(self, wanted: Sequence[str] | None) -> list[int]:
        """The columns with these names, or all that hold numbers and are not bare row labels."""
        if self.header is None:
            by_name = [(self.name(k), k) for k in self.numeric]
        else:
            by_name = [(self.name(k), k) for k, cell in enumerate(self.header.cells) if cell]
        chosen = []
        for name in [name for name, k in by_name if k in self.numeric] if wanted is None else wanted:
            found = [k for n, k in by_name if n == name] or [
                k for n, k in by_name if normal_name(n) == normal_name(name)
            ]
            if not found:
                raise unknown_name("column", name, [name for name, _ in by_name])
            if len(found) > 1 or found[0] in chosen:
                raise InputError(f"The column {name!r} occurs twice; rename one, or name each column once.")
            chosen.append(found[0])
        return chosen


def find_layout(rows: list[Row], wanted: Sequence[str] | None, is_number: Callable[[str], bool]) -> Layout:
    sample = rows[:_SAMPLE]
    with_numbers = [row for row in sample if any(map(is_number, row.cells))]
    if not with_numbers:
        raise InputError("The file has no numbers in it. Check that it is a table, and its delimiter (--delimiter).")

    def holds_numbers(column: int) -> bool:
        cells = [row.cell(column) for row in with_numbers if not is_missing(row.cell(column))]
        count = sum(map(is_number, cells))
        return (
            count > 0
            and 2 * count >= len(cells)
            and (count > 1 or bool(with_numbers[-1].cell(column)) or len(with_numbers) < 3)
        )

    numeric = [k for k in range(max(len(row.cells) for row in with_numbers)) if holds_numbers(k)]
    if not numeric:
        raise InputError("No column of the file holds mostly numbers. Check its delimiter (--delimiter).")
    start, header = _find_header(sample, numeric, wanted, is_number)
    body = [row for row in rows[start:] if header is None or row.cells != header.cells]
    # R writes no header for its row names, which are text or count the rows.
    labelled = 0 not in numeric or all(row.cell(0) == str(k) for k, row in enumerate(body[:_SAMPLE], 1))
    if header and labelled and all(len(r.cells) == len(header.cells) + 1 and r.cells[-1] for r in body[:_SAMPLE]):
        header = Row(header.line, ["", *header.cells])
    layout = Layout(header, body, numeric)
    _drop_footer(layout, is_number)
    if not layout.rows:
        raise InputError("The file has a header but no rows of numbers under it.")
    width = max(len(header.cells), 1) if header else len(layout.rows[0].cells)
    for row in layout.rows:
        if len(row.cells) > width and any(row.cells[width:]):
            raise InputError(
                f"Row {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                "A number that contains the delimiter, such as 1,234.5, must be in quotes."
            )
    return layout


def _find_header(
    rows: list[Row], numeric: list[int], wanted: Sequence[str] | None, is_number: Callable[[str], bool]
) -> tuple[int, Row | None]:
    """Where the data start, and the header if there is one."""
    if wanted:
        names = {normal_name(name) for name in wanted}
        for k, row in enumerate(rows[:100]):
            if names <= {normal_name(cell) for cell in row.cells}:
                return k + 1, row

    def numbers(row: Row) -> int:
        return sum(is_number(row.cell(k)) for k in numeric)

    def words(row: Row) -> int:
        return sum(not is_number(row.cell(k)) and not is_missing(row.cell(k)) for k in numeric)

    fullest = max(map(numbers, rows))
    first_full = next(k for k, row in enumerate(rows) if numbers(row) == fullest)
    candidates = [
        k
        for k in range(first_full)
        if words(rows[k]) > numbers(rows[k])
        and words(rows[k]) + numbers(rows[k]) >= max(len(numeric) - 1, min(len(numeric), 2))
    ]
    if candidates:
        best = max(candidates, key=lambda k: (words(rows[k]), sum(map(bool, rows[k].cells)), k))
        return best + 1, rows[best]
    return next(k for k, row in enumerate(rows) if numbers(row) or all(map(is_missing, row.cells))), None


def _drop_footer(layout: Layout, is_number: Callable[[str], bool]) -> None:
    """Leave out notes under the table, and a last row that is labelled as the total."""
    while len(layout.rows) > 1:
        last = layout.rows[-1]
        filled = [cell for cell in last.cells if cell]
        is_note = len(filled) == 1 and len(layout.rows[0].cells) > 1 and last.cells[0] and not is_missing(filled[0])
        is_note = is_note and not readings(filled[0]) and sum(map(str.isalpha, filled[0])) > 3
        if not is_note and not any(TOTAL.fullmatch(cell) for cell in filled if not is_number(cell)):
            return
        layout.notes.append(f"Row {last.line} ({filled[0]!r}) was left out as a {'note' if is_note else 'total'}.")
        layout.rows.pop()
