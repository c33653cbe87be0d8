"""Rows that sum up others: totals, subtotals and averages, above, among or below the losses."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from gridagg.caching import cached_property
from gridagg.files.sheets.cells import Cells
from gridagg.files.sheets.labels import EDGE_ROWS, Labels, form_of, usual_form
from gridagg.files.sheets.numbers import is_missing, is_number
from gridagg.files.sheets.statistics import last_places, statistics_of
from gridagg.files.sheets.words import FOOTER, PLAIN_SUMMARY, PLAIN_TOTAL, SUMMARY, UNIT, WHOLE
from gridagg.numerics.arrays import BoolArray, FloatArray, quietly, thinned

_SURE, _LIKELY = 5.5, 1.5
"""Digits that must agree, over all columns: in any row, and in one whose label is unlike the others."""
_SAMPLED_ROWS = 200
"""Enough to tell the usual form of a column."""
_FIRST_REACH = 256
"""Rows that are searched for a sum at once. The stretch doubles while none is found."""
_HALF_UNIT = 0.51
"""What rounding moves a figure by, in units of its last place, with room for round-off."""
_ROUNDED = 0.03
"""The most that rounding moves a total which has enough digits to be known by them."""
_LONGEST_LABEL = 20
"""A longer line of text is a remark."""
_LONGEST_NAME = 60
"""A longer cell describes a claim, whatever word it starts with."""
_YEAR = re.compile(r"\d{4}")
_TOWERING = 2
"""A first or last row that sums the others, and is this many times any of them, is no chance match."""


def _noise_of_sum(count: int) -> float:
    """In units of the last place: the sum's own rounding, and that of its terms where they are more than a few."""
    return _HALF_UNIT + count**0.5 * (count > 3)


def named_rows(cells: Cells, rows: list[int], label: Callable[[int], str]) -> str:
    named = [f"{cells.lines[i]}" + f" ({label(i)[:40]!r})" * bool(label(i)) for i in rows[:EDGE_ROWS]]
    more = f" and {len(rows) - len(named):,} more" * (len(rows) > len(named))
    return f"Row{'s' * (len(rows) > 1)} {', '.join(named)}{more}"


class Summaries:
    """`kept` says which rows are losses, and `notes` what became of the others."""

    @quietly
    def __init__(self, cells: Cells, labels: Labels, totals: Iterable[int] = ()) -> None:
        self._cells, self._labels, self._count = cells, labels, cells.values.shape[1]
        # A year is no evidence: it equals the mean of its own quarters.
        amounts = [j for j, k in enumerate(cells.columns) if k not in labels.keys]
        values = cells.values[amounts] if 0 < len(amounts) < len(cells.columns) else cells.values
        self._is_number = np.isfinite(values)
        self._values = values if self._is_number.all() else np.where(self._is_number, values, 0)
        self._units = np.minimum(last_places(values), 1)[:, None]
        self.kept: BoolArray = np.ones(self._count, dtype=bool)
        self._reasons: dict[int, str] = {}
        for i in totals:
            self._leave(i, "total")
        self._second_header()
        self._headings()
        self._worded()
        self._footers(np.flatnonzero(self.kept)[::-1], FOOTER)
        self._footers(np.flatnonzero(self.kept), PLAIN_SUMMARY)
        self._sums(np.flatnonzero(self.kept))
        self._sums(np.flatnonzero(self.kept)[::-1])
        self._edge(np.flatnonzero(self.kept))
        self._edge(np.flatnonzero(self.kept)[::-1], is_top=True)
        self._restore_kinds(set(totals))

    @property
    def notes(self) -> list[str]:
        found = []
        for reason in dict.fromkeys(self._reasons.values()):
            rows = sorted(i for i, own in self._reasons.items() if own == reason)
            fate = f"was left out as a {reason}" if len(rows) == 1 else f"were left out as {reason}s"
            found.append(f"{named_rows(self._cells, rows, self._label)} {fate}.")
        return found

    def _leave(self, i: int, reason: str) -> None:
        self.kept[i], self._reasons[i] = False, reason

    def _label(self, i: int) -> str:
        return next((cell for cell in self._cells.row(i).cells if not is_missing(cell) and not is_number(cell)), "")

    def _is_named(self, i: int) -> bool:
        return any(SUMMARY.fullmatch(cell) for cell in self._cells.row(i).cells if len(cell) < _LONGEST_NAME)

    def _second_header(self) -> None:
        row = self._cells.row(0)
        cells = list(filter(None, row.cells))
        units = [row.cell(k) for k in self._cells.columns if k not in self._labels.keys]
        if (
            all(map(UNIT.fullmatch, cells))
            or (len(units) > 1 and all(map(UNIT.fullmatch, units)) and not self._labels.is_numbered(0))
            or (len(cells) > 1 and cells == [f"({k + 1})" for k in range(len(cells))])
        ):
            differ = len(set(units) - {""}) > 1 and not any(map(_YEAR.search, units))
            self._leave(0, "second header" + f", and nothing was converted between {', '.join(units)}" * differ)

    def _worded(self) -> None:
        """Against the records above or below, up to another such row. These go first, lest they spoil other sums."""
        worded = sorted(self._labels.worded.keys() | self._reasons.keys())
        if not self._labels.worded:
            return
        is_record = self.kept.copy()
        is_record[worded] = False
        sums, counts = np.cumsum(self._values * is_record, axis=1), np.cumsum(is_record)
        # Before the first row, at each worded row, and after the last.
        sums, counts = np.c_[0 * sums[:, 0], sums[:, [*worded, -1]]], np.r_[0, counts[[*worded, -1]]]
        counts, firsts, places = np.unique(counts, return_index=True, return_inverse=True)
        for i, k in zip(worded, places[1:].tolist(), strict=False):
            if self.kept[i]:
                reach = EDGE_ROWS if self._is_named(i) and not self._labels.is_identified(i) else 1
                ends = {0, len(counts) - 1, *range(max(k - reach, 0), min(k + reach + 1, len(counts)))} - {k}
                for end in sorted(ends, key=lambda own: abs(own - k)):
                    count = abs(counts[end] - counts[k])
                    total = np.sign(end - k) * (sums[:, firsts[end]] - sums[:, firsts[k]])
                    if self._holds(i, total, _noise_of_sum(count)):
                        self._leave(i, "total")
                    elif count > 1 and self._holds(i, total / count, _HALF_UNIT):
                        self._leave(i, "summary row")
                    if not self.kept[i]:
                        break

    def _footers(self, rows: np.ndarray, pattern: re.Pattern[str]) -> None:
        """From one end inwards, rows with a label such as "Mean" or "1 in 200" in place of the records' own."""
        for i in map(int, rows):
            label = self._labels.worded.get(i, "")
            is_in_place = (i in self._labels.odd and pattern is FOOTER and pattern.search(label)) or (
                PLAIN_SUMMARY.fullmatch(label) and sum(map(bool, self._labels.of[i])) == 1
            )
            if not is_in_place or self._labels.is_numbered(i):
                return
            self._leave(i, "total" if PLAIN_TOTAL.fullmatch(label) else "summary row")

    def _restore_kinds(self, sure: set[int]) -> None:
        """A label whose rows mostly sum nothing is a kind of claim, and the rest of them agreed by chance."""
        worded = self._labels.worded
        lead = Counter[str]()
        for i, label in worded.items():
            lead[label] += 1 if self.kept[i] else -1
        for i in worded.keys() - sure:
            if not self.kept[i] and lead[worded[i]] > 0 and self._labels.is_numbered(i):
                self.kept[i] = True
                del self._reasons[i]

    def _form(self, i: int, column: int) -> str:
        return form_of(self._cells.row(i).cell(column))

    @cached_property
    def _usual_forms(self) -> dict[int, str]:
        rows = [self._cells.row(int(i)) for i in thinned(np.arange(self._count, dtype=float), _SAMPLED_ROWS)]
        width = len(rows[len(rows) // 2].cells)
        return {k: form for k in range(width) if (form := usual_form([form_of(row.cell(k)) for row in rows]))}

    def _stands_out(self, i: int) -> bool:
        """Among names, which take any form, only a missing one does."""
        cells = self._cells.row(i)
        is_odd = (
            self._form(i, k) != form and ("9" in form or not cells.cell(k)) for k, form in self._usual_forms.items()
        )
        return i in self._labels.odd or self._is_named(i) or bool(WHOLE.fullmatch(self._label(i))) or any(is_odd)

    def _headings(self) -> None:
        """A line of text alone, where a record with no numbers would have a label like the others'."""
        for i in np.flatnonzero(~self._is_number.any(axis=0)).tolist():
            row = self._cells.row(i)
            filled = [k for k, cell in enumerate(row.cells) if not is_missing(cell)]
            if (
                len(filled) == 1
                and sum(map(str.isalpha, row.cells[filled[0]])) > 3
                and not is_number(row.cells[filled[0]])
            ):
                is_last = not self._is_number[:, i:].any() and len(self._cells.layout.rows[0].cells) > 1
                is_usual = self._form(i, filled[0]) == self._usual_forms.get(filled[0])
                is_last &= not (is_usual and len(self._label(i)) <= _LONGEST_LABEL and ":" not in self._label(i))
                if is_last or (
                    self._usual_forms.get(filled[0], "a") != self._form(i, filled[0])
                    and filled[0] not in self._cells.columns[1:]
                ):
                    self._leave(i, "note")

    def _digits(self, i: int, truths: FloatArray, noise: float) -> float:
        """How many agree with the `truths`, if most of a row's numbers do. `noise` is in units of the last place."""
        values, is_number = self._values[:, i], self._is_number[:, i]
        room = self._room(i, truths, noise)
        agrees = (np.abs(values - truths) <= room) & is_number
        digits = (np.log10(np.maximum(np.abs(values) / room, 1)) * agrees).sum()
        return float(digits * (2 * (agrees & (values != 0)).sum() >= (is_number & (values != 0)).sum()))

    def _room(self, i: int, truths: FloatArray, noise: float) -> FloatArray:
        """A summary may be rounded to fewer places than the losses have. A blank cell alone does not announce one."""
        is_labelled = self._stands_out(i) and (self._is_named(i) or self._form(i, 0) != self._usual_forms.get(0))
        rounding = _HALF_UNIT * np.minimum(last_places(self._values[:, i][None]), np.inf if is_labelled else 1)
        return np.maximum(self._units[:, 0] * noise, rounding) + 1e-9 * np.abs(truths)

    def _holds(self, i: int, truths: FloatArray, noise: float) -> bool:
        digits = self._digits(i, truths, noise)
        if digits > 0 and self._stands_out(i):
            return digits >= _LIKELY or bool(PLAIN_SUMMARY.fullmatch(self._labels.worded.get(i, "")))
        return digits >= _LIKELY and self._is_no_coincidence(i, truths, noise)

    def _is_no_coincidence(self, i: int, truths: FloatArray, noise: float) -> bool:
        """For a row that looks like any other. Round amounts, and amounts that recur, agree by chance."""
        own, is_number = self._values[:, i], self._is_number[:, i]
        room = self._room(i, truths, noise)
        is_used = is_number & ((own != 0) | (truths != 0))
        agrees = is_used & (np.abs(own - truths) <= room)
        if 2 * agrees.sum() <= is_used.sum():
            return False
        room = np.maximum(np.abs(own - truths), self._units[:, 0] / 2)[agrees]
        values, own = self._values[agrees], own[agrees]
        significant = [len(f"{abs(value):.12e}".split("e")[0].rstrip("0")) - 1 for value in own]
        digits = np.minimum(np.log10(np.maximum(np.abs(own) / room, 1)), significant)
        peers = (np.abs(values) * _TOWERING >= np.abs(own)[:, None]).sum(axis=1)
        is_towering = i in (0, self._count - 1) and (peers == 1).all() and np.count_nonzero(values) > EDGE_ROWS
        return bool(is_towering or digits @ ((values == own[:, None]).sum(axis=1) == 1) >= _SURE)

    def _sums(self, rows: np.ndarray) -> None:
        """Each row against the sums of those before it: back to the first row, or to one of the last few totals."""
        start, reach = 0, _FIRST_REACH
        carried: list[FloatArray] = [np.zeros((len(self._values), 1))]
        while start < len(rows):
            window = rows[start : start + reach]
            own = self._values.take(window, axis=1)
            if own.min() >= 0 and all(
                (more[:, 0] > 2 * own.max(axis=1) + 3 * self._units[:, 0]).all() for more in carried
            ):
                # The sums have outgrown every row, as they soon do in a long file.
                carried, start, reach = (
                    [more + own.sum(axis=1, keepdims=True) for more in carried],
                    start + reach,
                    2 * reach,
                )
                continue
            sums = np.cumsum(own, axis=1)
            hits = [(self._first_sum(window, own, sums - own + more, start), rank) for rank, more in enumerate(carried)]
            k, rank = min(hits)
            if k == len(window):
                carried, start, reach = [more + sums[:, -1:] for more in carried], start + reach, 2 * reach
                continue
            self._leave(int(window[k]), "total")
            # A total closes the groups inside it, and the next of its rank starts from here.
            passed = (sums - own)[:, k : k + 1]
            carried = [0 * passed] * (rank + 1) + [more + passed for more in carried[min(rank + 1, len(carried) - 1) :]]
            start, reach = start + k + 1, _FIRST_REACH

    def _first_sum(self, window: np.ndarray, own: FloatArray, sums: FloatArray, start: int) -> int:
        is_near = (np.abs(own - sums) <= _ROUNDED * np.abs(own) + 3 * self._units) & (own != 0) & (sums != 0)
        for k in np.flatnonzero(is_near.any(axis=0)).tolist():
            i, count = int(window[k]), start + k
            noise = _noise_of_sum(count)
            # A row that merely repeats the one before is no sum.
            is_repeat = k == 1 and np.array_equal(sums[:, 1], own[:, 0])
            if self._holds(i, sums[:, k], noise) and (not is_repeat or self._is_named(i)):
                return k
        return len(window)

    def _edge(self, rows: np.ndarray, is_top: bool = False) -> None:
        """Among the last few rows, from the first that is a summary on, if all of those stand out or are one too."""
        first = max(len(rows) - EDGE_ROWS, 2)
        is_odd = [self._stands_out(i) for i in rows[first:].tolist()]
        for k in range(first, len(rows)):
            rest = rows[k:].tolist()
            is_summary = [
                self._is_statistic(i, rows[:k], odd) for i, odd in zip(rest, is_odd[k - first :], strict=True)
            ]
            follows_total = not is_top and all(is_odd[k - first :]) and self._reasons.get(rest[0] - 1) == "total"
            follows_total = follows_total and not _YEAR.search(self._label(rest[0]))
            if (is_summary[0] or follows_total) and all(
                a or b for a, b in zip(is_summary, is_odd[k - first :], strict=True)
            ):
                for i in rest:
                    self._leave(i, "summary row")
                return

    def _is_statistic(self, i: int, rows: np.ndarray, stands_out: bool) -> bool:
        if len(rows) < 3 or (not stands_out and len(rows) > _FIRST_REACH**2):
            return False
        values = self._values[:, rows]
        if not stands_out or (self._form(i, 0) == self._usual_forms.get(0) and i not in self._labels.odd):
            return self._holds(i, values.mean(axis=1), _HALF_UNIT)
        return any(self._digits(i, own, _HALF_UNIT) >= 2 * _LIKELY for own in statistics_of(values))
