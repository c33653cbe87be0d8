"""Finding the table among a file's rows: its header, its columns of numbers, and its last row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gridagg.errors import InputError, unknown_name
from gridagg.files.sheets.headings import names_a_risk
from gridagg.files.sheets.numbers import is_missing, readings
from gridagg.files.sheets.numbers import is_number as is_plain_number
from gridagg.files.sheets.rows import Row
from gridagg.files.sheets.words import TOTAL, YEARS, normal_name, shape_of

_SAMPLE, _ENOUGH_BELOW = 2000, 8
_SMALL = 10
"""Above counts that are often smaller, 0, 1, 2 may be counts too."""
_RULE, _HEAD_ROWS = re.compile(r"[ :+|]*[-=]{3}[-= :+|]*"), 20
"""The line that SQL clients and Markdown draw under a header, and how far down it is looked for."""
_NAMED_WITHIN, _COMPARED_ROWS = 100, 50
"""The rows in which wanted names are looked for, and those that show whether the first is of another kind."""
_YEARS_APART = 5
"""Years in a header are on average less far apart."""


@dataclass
class Layout:
    header: Row | None
    rows: list[Row]
    numeric: list[int]
    notes: list[str] = field(default_factory=list)
    is_cut: bool = False
    """Whether a second table was left out."""

    def name(self, column: int) -> str:
        if self.header is None:
            return f"X{self.numeric.index(column) + 1}"
        name = " ".join(self.header.cell(column).split())
        return name[2:] if column == 0 and name.startswith("# ") and self._is_commented(name[2:]) else name

    def _is_commented(self, name: str) -> bool:
        """Whether # marks the header as a comment, as numpy has it. In "# Claims" it heads whole numbers."""
        found = [readings(row.cell(0)).values() for row in self.rows[:_ENOUGH_BELOW]]
        has_decimals = any(own and all(float(number) % 1 for number in own) for own in found)
        return has_decimals or (names_a_risk(name) and not any(map(self.name(1).startswith, ("#", name))))

    def heading(self, column: int) -> str:
        return self.name(column) if self.header else ""

    def place(self, row: Row, column: int) -> str:
        label = self.header and self.header.cell(column)
        return f"Row {row.line}, column {repr(label) if label else column + 1}"

    def spacers(self) -> list[int]:
        """Empty columns between named ones."""
        named = [k for k, cell in enumerate(self.header.cells if self.header else ()) if cell]
        between = range(min(named, default=0), max(named, default=0))
        return [k for k in between if not self.name(k) and not any(row.cell(k) for row in self.rows[:_SAMPLE])]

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


def find_layout(
    rows: list[Row],
    wanted: Sequence[str] | None,
    is_number: Callable[[str], bool],
    is_grid: bool = False,
    has_header: bool = False,
    has_row_names: bool = False,
) -> Layout:
    """A row that has all the `wanted` names is the header."""
    if not is_grid:
        rows = [row for row in rows[:_HEAD_ROWS] if not _is_rule(row)] + rows[_HEAD_ROWS:]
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
    start, header = (1, rows[0]) if has_header else _find_header(sample, numeric, wanted, is_number)
    notes = []
    if header is None and not is_grid and _is_numeric_header(sample[start:], numeric):
        start, header = start + 1, sample[start]
        notes.append(f"Row {header.line} was taken as the header, although it holds numbers.")
    elif header is None and not is_grid and all(map(str.isdecimal, sample[start].cells)):
        notes.append(f"Row {sample[start].line} was taken as losses. If it is a header, name its cells with --columns.")
    body, is_cut = _first_table(Layout(header, rows[start:], numeric, notes), is_number)
    numeric = numeric if is_grid else sorted({*numeric, *_sparse_columns(header, body, numeric)})
    numeric = [k for k in numeric if not is_cut or any(is_number(row.cell(k)) for row in body[:_SAMPLE])]
    # R writes no header for its row names, which are quoted, are text or count the rows.
    labelled = (
        has_row_names or 0 not in numeric or all(row.cell(0) == str(k) for k, row in enumerate(body[:_SAMPLE], 1))
    )
    if header and labelled and all(len(r.cells) == len(header.cells) + 1 and r.cells[-1] for r in body[:_SAMPLE]):
        header = Row(header.line, ["", *header.cells])
    if header and header.cell(0) == "#" and all(len(r.cells) == len(header.cells) - 1 for r in body[:_SAMPLE]):
        header = Row(header.line, [f"# {header.cell(1)}", *header.cells[2:]])
    layout = Layout(header, body, numeric, notes, is_cut)
    if header and not is_grid:
        layout.header = _told_apart(header, layout.spacers())
    if not any(any(map(is_number, row.cells)) for row in body):
        raise InputError("The file has a header but no rows of numbers under it.")
    check_width(layout, body)
    return layout


def _is_rule(row: Row) -> bool:
    return all(map(_RULE.fullmatch, filter(None, row.cells)))


def _told_apart(header: Row, spacers: list[int]) -> Row:
    """Tables side by side may share a heading, which becomes "Year (2)" in the second."""
    cells = list(header.cells)
    for table, gap in enumerate(spacers, 2):
        earlier = set(filter(None, header.cells[:gap]))
        cells[gap:] = [f"{cell} ({table})" if cell in earlier else cell for cell in header.cells[gap:]]
    return header._replace(cells=cells)


def _sparse_columns(header: Row | None, body: list[Row], known: list[int]) -> list[int]:
    """Those with a name and nothing but a few numbers, as a rare peril has."""
    named = [k for k, name in enumerate(header.cells if header else ()) if name and k not in known]
    filled = {k: (row.cell(k) for row in body if not is_missing(row.cell(k))) for k in named}
    return [k for k, cells in filled.items() if is_plain_number(next(cells, "")) and all(map(is_plain_number, cells))]


def check_width(layout: Layout, rows: Sequence[Row]) -> None:
    width = max(len(layout.header.cells), 1) if layout.header else len(layout.rows[0].cells)
    for row in rows:
        if (
            len(row.cells) > width
            and any(row.cells[width:])
            and any(map(is_plain_number, row.cells))
            and not any(map(TOTAL.fullmatch, row.cells))
        ):
            raise InputError(
                f"Row {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                "A number that contains the delimiter, such as 1,234.5, must be in quotes."
            )


def starts_a_table(layout: Layout, row: Row, is_number: Callable[[str], bool] = is_plain_number) -> bool:
    """Whether it has words and no numbers where the numbers belong."""
    if any(is_number(row.cell(k)) for k in layout.numeric):
        return False
    words = [cell for k in layout.numeric if not is_missing(cell := row.cell(k)) and not cell.startswith("#")]
    return len(words) >= max(len(layout.numeric) / 2, min(len(layout.numeric), 2))


def _first_table(layout: Layout, is_number: Callable[[str], bool]) -> tuple[list[Row], bool]:
    """Its rows, without a header that is repeated as on each printed page; and whether another table follows."""
    kept, header, repeats = list[Row](), layout.header, list[int]()
    for k, row in enumerate(layout.rows):
        is_same = header is not None and row.cells == header.cells
        if (
            len(kept) > 2
            and row.cell(0) == kept[0].cell(0) != kept[1].cell(0)
            and _is_title(kept[-1], kept[-2], is_number)
        ):
            layout.notes.append(_second_table(kept.pop()))
            return kept, True
        if not (is_same or (kept and starts_a_table(layout, row, is_number))):
            kept.append(row)
            continue
        has_title = len(kept) > 1 and _is_title(kept[-1], kept[-2], is_number)
        is_apart = bool(kept) and (has_title or row.line > kept[-1].line + 1 or len(layout.numeric) > 1)
        starts_again = (
            bool(kept)
            and row.line > kept[-1].line + 1
            and any(later.cell(0) == kept[0].cell(0) for later in layout.rows[k + 1 : k + 2])
        )
        if is_same and not (has_title or starts_again):
            repeats.append(row.line)
        elif is_apart and any(any(map(is_number, later.cells)) for later in layout.rows[k + 1 : k + 4]):
            if not (
                has_title
                or row.line > kept[-1].line + 1
                or len({row.cell(j) for j in layout.numeric}) == len(layout.numeric)
            ):
                kept.append(row)
                continue
            layout.notes.append(_second_table(kept.pop() if has_title else row))
            return kept, True
        else:
            kept.append(row)
    if repeats:
        layout.notes.append(
            f"The header is repeated in {len(repeats):,} row(s), from row {repeats[0]} on. Those were left out, "
            "and the rows below them were read as part of the same table."
        )
    return kept, False


def _is_title(row: Row, before: Row, is_number: Callable[[str], bool]) -> bool:
    return row.line > before.line + 1 and not any(map(is_number, row.cells))


def _second_table(first: Row) -> str:
    label = next(filter(None, first.cells))[:40]
    return f"A second table starts at row {first.line} ({label!r}). It was left out, with everything below it."


def _is_numeric_header(rows: list[Row], numeric: list[int]) -> bool:
    """Years, or pandas' 0, 1, 2, above numbers of another kind; or names of which only some are numbers."""
    first, below = rows[0], rows[1:_COMPARED_ROWS]
    cells = [first.cell(k) for k in numeric if first.cell(k)]
    if len(below) < 2 or not cells:
        return False
    words = [k for k in numeric if not is_plain_number(first.cell(k)) and not is_missing(first.cell(k))]
    numbers = [int(cell.lstrip("'")) for cell in cells if re.fullmatch(r"'?\d{1,9}", cell)]
    if len(words) + len(numbers) < len(cells):
        return False
    if words:
        return (
            bool(numbers)
            and all(is_plain_number(row.cell(k)) for row in below for k in words)
            and first.cell(words[0])[0].isalpha()
        )
    columns = [k for k in numeric if first.cell(k)]
    is_odd = any(
        len({shape_of(row.cell(k)) for row in below} - {shape_of(first.cell(k))})
        == len({shape_of(row.cell(k)) for row in below})
        for k in range(len(first.cells))
        if k not in columns
    )
    if numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] in (0, 1):
        wholes = [int(row.cell(k)) for row in below for k in columns if row.cell(k).isdecimal()]
        return is_odd or (len(numbers) > 1 and sum(whole < _SMALL for whole in wholes) <= len(wholes) / 10)
    if (
        len(set(numbers)) == len(numbers) > 1
        and len(below) >= _ENOUGH_BELOW
        and not any(row.cell(k).lstrip("-").isdecimal() for row in below for k in columns)
    ):
        return True
    are_years = (
        all(number in YEARS for number in numbers)
        and len(set(numbers)) == len(numbers)
        and max(numbers) - min(numbers) < _YEARS_APART * len(numbers)
    )
    has_more = any(row.cell(k).isdecimal() and int(row.cell(k)) in YEARS for row in below[:2] for k in columns)
    return (all(cell.startswith("'") for cell in cells) and not below[0].cell(columns[0]).startswith("'")) or (
        are_years and (is_odd or (len(numbers) > 1 and not has_more))
    )


def _find_header(
    rows: list[Row], numeric: list[int], wanted: Sequence[str] | None, is_number: Callable[[str], bool]
) -> tuple[int, Row | None]:
    """Where the data start, and the header if there is one."""
    if wanted:
        names = {normal_name(name) for name in wanted}
        for k, row in enumerate(rows[:_NAMED_WITHIN]):
            if names <= {normal_name(own) for cell in row.cells for own in (cell, cell.removeprefix("'"))}:
                return k + 1, row

    def numbers(row: Row) -> int:
        return sum(is_number(row.cell(k)) for k in numeric)

    def words(row: Row) -> int:
        return sum(not is_number(row.cell(k)) and not is_missing(row.cell(k)) for k in numeric)

    fullest = max(map(numbers, rows))
    first_full = next(k for k, row in enumerate(rows) if numbers(row) == fullest)
    # pandas writes no heading over its index.
    is_indexed = numeric == [0, 1] and rows[first_full].cell(0) == "0" and not rows[first_full - 1].cell(0)
    candidates = [
        k
        for k in range(first_full)
        if words(rows[k]) > numbers(rows[k])
        and words(rows[k]) + numbers(rows[k]) >= max(len(numeric) - 1, min(len(numeric), 2) - is_indexed)
    ]
    if candidates:
        best = max(candidates, key=lambda k: (words(rows[k]), sum(map(bool, rows[k].cells)), k))
        return best + 1, rows[best]
    return next(k for k, row in enumerate(rows) if numbers(row) or all(map(is_missing, row.cells))), None
