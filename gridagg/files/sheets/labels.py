"""The labels of the rows, in whatever columns they stand, and the rows whose labels are unlike a record's."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from gridagg.files.sheets.cells import Cells
from gridagg.files.sheets.headings import names_a_label
from gridagg.files.sheets.numbers import is_missing, is_number
from gridagg.files.sheets.words import PLAIN_SUMMARY, YEARS, hints_at_a_summary, shape_of

EDGE_ROWS = 8
"""A block of summaries is seldom longer."""
_MOST_ROWS, _END_ROWS = 20_000, 500
"""A longer file is scanned at its ends alone, where summaries stand and recurring ones show too."""
_USUAL = 0.7
"""The share of rows whose labels must be of one form, for another form to stand out."""
_KEY_COLUMNS = 3
"""Numbers with no telling heading are labels only among the first few columns."""
_FEWEST_KEYS, _LONGEST_SKIP = 3, 10
"""So many years in order are no chance; and a count of years or trials does not skip more."""
_DATE = re.compile(r"\d{1,4}([-/. ])(?:\d\d?|[^\W\d]{3,9})\1\d{1,4}(?:[ T]\d\d?:.*)?")
_WHOLE_NUMBER = re.compile(r"(\d{1,18})(?:\.0+)?")
_ANNOTATED_YEAR = re.compile(r"(\d{4})(?:\W*\(.*\d.*\)|\*+)")


class Labels:
    """`of` has the scanned rows' labels, in the order of `columns`. `keys` are the columns of years or counts.

    `worded` rows have a word such as "Total" or "VaR", and `odd` ones a label that breaks its column's form or order.
    Each maps to that label.
    """

    def __init__(self, cells: Cells, amounts: Collection[int], listed: Sequence[int]) -> None:
        """`listed` are the columns of a listing's risks, if any, and of its periods."""
        count = len(cells.lines)
        scanned = range(count) if count <= _MOST_ROWS else [*range(_END_ROWS), *range(count - _END_ROWS, count)]
        rows = {i: cells.row(i) for i in scanned}
        self.columns, self.keys = list[int](), list[int]()
        self.worded, self.odd = dict[int, str](), dict[int, str]()
        self._numbered, self._identified = set[int](), set[int]()
        for k in range(max(len(row.cells) for row in rows.values())):
            is_numeric, is_named = k in cells.layout.numeric, k in listed or names_a_label(cells.layout.heading(k))
            if k in amounts or (is_numeric and not is_named and k >= _KEY_COLUMNS):
                continue
            texts = {i: "" if is_missing(label := row.label(k)) else label for i, row in rows.items()}
            strays = _strays(texts, is_named, not self.columns) if is_numeric else None
            if strays is not None:
                self.keys.append(k)
            elif not any(text and not (is_numeric and is_number(text)) for text in texts.values()):
                continue
            self.columns.append(k)
            if k not in listed[:-1]:
                self._judge(texts, strays)
        self.of = {i: [row.label(k) for k in self.columns] for i, row in rows.items()}

    def is_numbered(self, i: int) -> bool:
        """Whether it has a year, a date or a number like the other records'."""
        return i in self._numbered

    def is_identified(self, i: int) -> bool:
        """Whether that is in a column which tells the records apart."""
        return i in self._identified

    def is_labelled(self, i: int) -> bool:
        """Whether it has a date or a number, or else all of several labels."""
        return self.is_numbered(i) or (len(self.columns) > 1 and all(self.of[i]))

    def _judge(self, texts: dict[int, str], strays: set[int] | None) -> None:
        forms, distinct = {i: form_of(text) for i, text in texts.items()}, set(texts.values())
        usual = usual_form(list(forms.values()))
        if strays is not None or "9" in usual:
            odd = {i for i, form in forms.items() if not _is_like(form, usual)} if strays is None else strays
        else:
            odd = {i for i, form in forms.items() if usual and not form}
        hints = {text for text in distinct if hints_at_a_summary(text)}
        # Among other times of day, 1:50 is no return period.
        hints -= {text for text in hints if ":" in usual and "a" not in usual and form_of(text) == usual}
        worded = {i for i, text in texts.items() if text in hints and (strays is None or i in strays)}
        # A word that most rows have, as in "Total loss" or "5%", sets none apart.
        if len(worded) < _USUAL * len(texts) or all(map(PLAIN_SUMMARY.fullmatch, hints)):
            self.worded = {i: texts[i] for i in worded} | self.worded
        # Only the first label is one that no record lacks.
        self.odd = {i: texts[i] for i in odd if texts[i] or (usual and len(self.columns) == 1)} | self.odd
        if strays is not None or "9" in usual:
            self._numbered |= (numbered := {i for i in texts.keys() - odd - worded if texts[i]})
            self._identified |= numbered if 2 * len(distinct) > len(texts) else set()


@lru_cache(maxsize=2**12)
def form_of(cell: str) -> str:
    """The same for all numbers, and for all dates."""
    if is_number(cell) or _ANNOTATED_YEAR.fullmatch(cell):
        return "9" + "%" * cell.endswith("%")
    return "9/9/9" if _DATE.fullmatch(cell) else shape_of(cell)


def usual_form(forms: list[str]) -> str:
    ((form, count),) = Counter(forms).most_common(1)
    return form if count >= min(_USUAL * len(forms), max(len(forms) - EDGE_ROWS, len(forms) / 2)) else ""


def _is_like(form: str, usual: str) -> bool:
    """An identifier may have a suffix, as ES-104-1 has."""
    return form == usual or ("a" in usual and form.startswith(usual))


def _strays(texts: dict[int, str], is_named: bool, is_first: bool) -> set[int] | None:
    """The rows that do not belong in a column of years, counts or other whole labels. None for any other column."""
    found = {i: _WHOLE_NUMBER.fullmatch(text) or _ANNOTATED_YEAR.fullmatch(text) for i, text in texts.items()}
    keys = {i: int(match[1]) for i, match in found.items() if match}
    first = [i for i, text in texts.items() if text][:EDGE_ROWS]
    if 2 * sum(i in keys for i in first) < len(first):
        return None
    rows, values = list(keys), list(keys.values())
    start = values[: _FEWEST_KEYS + (not is_named)]
    are_years = (
        len(start) >= _FEWEST_KEYS
        and all(value in YEARS for value in start)
        and (is_named or start in (sorted(start), sorted(start)[::-1]))
        and 2 * sum(value in YEARS for value in values) >= min(len(values), 2 * len(values) - 4 * EDGE_ROWS)
    )
    run = next(
        (k for k in range(1, len(keys)) if not 0 < values[k] - values[k - 1] <= rows[k] - rows[k - 1]), len(keys)
    )
    counts = run >= max(_FEWEST_KEYS if is_named or are_years else EDGE_ROWS, len(keys) / 2)
    if not (are_years or counts or (is_named and len(keys) >= _USUAL * sum(map(bool, texts.values())) > 0)):
        return None
    strays = {i for i in texts if i not in keys or (are_years and keys[i] not in YEARS)}
    for k in range(run, len(keys)) if counts and is_first else ():
        # Months start again, and so do years for a second region.
        if values[k] <= min(values[0], 1) or values[k] == values[0]:
            break
        if not 0 <= values[k] - values[k - 1] <= _LONGEST_SKIP:
            return strays | set(rows[k:])
    return strays
