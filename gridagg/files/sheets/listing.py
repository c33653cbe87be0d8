"""Long listings: one row for each claim, summed to one row for each period."""

import re
from collections.abc import Sequence

import numpy as np

from gridagg.errors import InputError
from gridagg.files.sheets.words import GROUP_TOTAL, PLAIN_SUMMARY, PLAIN_TOTAL, SUMMARY, WHOLE, normal_name
from gridagg.numerics.arrays import EPSILON, BoolArray, FloatArray, IntArray, quietly

MAX_CELLS, MAX_RISKS = 10**8, 1000
_MONTH_NAMES = "january february march april may june july august september october november december"
"""Not those of `calendar`, which follow the locale."""
_MONTHS = {name[:end]: k for k, name in enumerate(_MONTH_NAMES.split(), 1) for end in range(3, len(name) + 1)}
_FIRST_YYYYMM = 190_000
"""Larger periods are dates in digits, whose gaps are no missing periods."""
_TRIED = 20
"""So many of a label's rows show whether it marks subtotals."""
_ADVICE = "If others had no loss, give the number of all periods with --periods (periods= in Python)."
_ROUNDED = 0.005
"""How far a rounded total may be from the sum of its parts."""
_MOST = 0.9
"""Of the periods, for a total. A recovery may put one below its largest part."""
_SHORT_YEAR = re.compile(r"^((?:\d\d?\W)?[a-z]{3,9}\W?|[1-4]q|q[1-4]\W|\d\d?[./]\d\d?[./])(\d\d)$")
_WHOLE = re.compile(r"[+-]?\d{1,15}(?:[.,]0{0,2})?")
_GROUPED = re.compile(r"\d{1,3}(?:[,. ']\d{3})+")


def distinct(labels: Sequence[str]) -> tuple[list[str], IntArray]:
    """In the order in which they come, whatever their case; and each label's place among them."""
    keys = {
        label: str(int(re.split("[.,]", label)[0])) if _WHOLE.fullmatch(label) else normal_name(label)
        for label in dict.fromkeys(labels)
    }
    places = {key: k for k, key in enumerate(dict.fromkeys(keys.values()))}
    shown = {key: key if _WHOLE.fullmatch(label) else " ".join(label.split()) for label, key in reversed(keys.items())}
    return [shown[key] for key in places], np.array([places[keys[label]] for label in labels], dtype=np.int64)


def in_periods(labels: Sequence[str], count: int | None, notes: list[str]) -> tuple[list[str], IntArray]:
    """All periods in rising order, and each label's place. One that the file omits and cannot be named is ""."""
    plain = {label: _plain_period(label) for label in set(labels)}
    periods, places = distinct([plain[label] for label in labels])
    if count is not None and count < len(periods):
        raise InputError(f"The file has {len(periods):,} different periods, which is more than the {count:,} given.")
    numbers = np.array(list(map(int, periods))) if all(map(_WHOLE.fullmatch, periods)) else None
    if numbers is not None and count is not None and np.ptp(numbers) < count:
        first = 1 if numbers.min() >= 1 and numbers.max() <= count else int(numbers.min())
        return [str(first + k) for k in range(count)], (numbers - first)[places]
    if numbers is not None and count is None and len(periods) <= np.ptp(numbers) and numbers.max() < _FIRST_YYYYMM:
        notes.append(
            f"The periods run from {numbers.min()} to {numbers.max()}, but only {len(periods):,} of them have a row. "
            + _ADVICE
        )
    elif count is None and (numbers is None or numbers.max() >= _FIRST_YYYYMM):
        notes.append(f"The listing has rows for {len(periods):,} periods. {_ADVICE}")
    keys = _keys(periods) if numbers is None else numbers.tolist()
    order = sorted(range(len(periods)), key=keys.__getitem__)
    return [periods[k] for k in order] + [""] * ((count or 0) - len(periods)), np.argsort(order)[places]


def _plain_period(label: str) -> str:
    """Without thousands separators, or the mark of a footnote."""
    label = label.rstrip("*†‡ ") or label
    return re.sub(r"\D", "", label) if _GROUPED.fullmatch(label) else label


def _keys(periods: list[str]) -> list[list[tuple[int, int, str]]]:
    """The year comes first, wherever it is written, and numbers count as numbers."""
    names = list(map(normal_name, periods))
    stems = {re.sub(r"\W?\d+$", "", name) for name in names}
    is_counted = len(stems) == 1 and (stem := stems.pop()).isalpha() and stem not in _MONTHS  # As in "Trial 57".
    parts = [
        [
            (0, int(word), "") if word.isdecimal() else (0, _MONTHS[word], "") if word in _MONTHS else (1, 0, word)
            for word in re.findall(r"\d{1,18}|[^\W\d]+", name if is_counted else _SHORT_YEAR.sub(_in_full, name))
        ]
        for name in names
    ]
    dates = [own for own in parts if len(own) == 3 and own[2][1] >= 1000]
    is_month_first = all(own[0][1] <= 12 for own in dates) and not any(
        re.match(r"\d+(\.|\W?[^\W\d])", p) for p in periods
    )
    keys = []
    for own in parts:
        year = [part for part in own if 1000 <= part[1] <= 9999][:1] if len(own) > 1 else []
        rest = [part for part in own if [part] != year]
        keys.append([*year, *(rest[::-1] if len(own) == 3 and own[2:] == year and not is_month_first else rest)])
    return keys


def _in_full(date: re.Match[str]) -> str:
    """Spreadsheets take a year of two digits to lie before 2050."""
    return f"{date[1]}{19 if int(date[2]) >= 50 else 20}{date[2]}"


def total_rows(values: FloatArray, labels: Sequence[Sequence[str]], others: Sequence[Sequence[str]]) -> list[int]:
    """The rows of a risk or a period that stands for all the others: by its name, or since it is their sum.

    The last of `labels` are the periods. In `others`, the columns of text that are not used, only the sums count.
    """
    columns, values = [distinct(own) for own in labels], np.nan_to_num(values, posinf=0)
    is_total = np.zeros(len(values), dtype=bool)
    for names, places in columns:
        for k, name in enumerate(names):
            if (PLAIN_TOTAL.fullmatch(name) and _tops_its_periods(values, places == k, columns[-1][1])) or (
                GROUP_TOTAL.fullmatch(name) and _are_subtotals(values, places == k)
            ):
                is_total |= places == k
    pairs = list(zip(columns, columns[::-1], strict=True)) if len(columns) > 1 else []
    for (names, places), (_, groups) in [*pairs, *((distinct(own), columns[-1]) for own in others)]:
        is_named = np.array([bool(PLAIN_SUMMARY.fullmatch(name)) for name in names])
        counts, parts = (np.bincount(groups, own * ~(is_total | is_named[places])) for own in (1.0, values))
        for k in np.flatnonzero(is_named).tolist():
            means = (parts / np.maximum(counts, 1))[groups[places == k]]
            is_total |= (places == k) & _agree(values[places == k], means).all()
        sums = np.bincount(places, values * ~is_total)
        for k in np.flatnonzero(np.abs(2 * sums - sums.sum()) < _ROUNDED * np.abs(sums.sum())).tolist():
            own, rest = (np.bincount(groups, values * ~is_total * ((places == k) == side)) for side in (True, False))
            is_likely = (
                WHOLE.fullmatch(names[k])
                or SUMMARY.fullmatch(names[k])
                or (np.count_nonzero(sums) > 2 and np.count_nonzero(own) > 2)
            )
            if is_likely and _agree(own, rest).all():
                is_total |= places == k
                break
    return np.flatnonzero(is_total).tolist()


def _agree(stated: np.ndarray, true: np.ndarray) -> BoolArray:
    return np.abs(stated - true) <= _ROUNDED * np.abs(stated) + 0.5 * (stated % 1 == 0) * (stated > 0)


def _tops_its_periods(values: FloatArray, is_chosen: BoolArray, periods: IntArray) -> bool:
    """Whether, in most of its periods, it is as large as any other row and not far above their sum."""
    sizes, largest = np.abs(values), np.zeros(periods.max() + 1)
    np.maximum.at(largest, periods, sizes * ~is_chosen)
    own, rest = (np.bincount(periods, sizes * (is_chosen == side)) for side in (True, False))
    fits = (rest == 0) | ((own >= (1 - _ROUNDED) * largest) & (own <= 2 * rest))
    return bool(fits[own > 0].sum() >= _MOST * (own > 0).sum())


def _are_subtotals(values: FloatArray, is_chosen: BoolArray) -> bool:
    """Whether each is the sum of some rows next to it. "Temporary Total" is a kind of claim."""
    rows = np.flatnonzero(is_chosen)[:_TRIED]
    return any(all(_agree(values[i : i + 1], np.cumsum(values[i::way][1:])).any() for i in rows) for way in (-1, 1))


def summed(values: FloatArray, periods: IntArray, count: int, risks: Sequence[str]) -> dict[str, FloatArray]:
    names, places = distinct(risks)
    if len(names) > MAX_RISKS or len(names) * count > MAX_CELLS:
        raise InputError(
            f"The listing has {len(names):,} risks in {count:,} periods; the limits are {MAX_RISKS:,} risks and "
            f"{MAX_CELLS:,} cells. Check which column names the risks."
        )
    sums = sums_by_place(values, places * count + periods, len(names) * count)
    return dict(zip(names, sums.reshape(-1, count), strict=True))


@quietly
def sums_by_place(values: FloatArray, places: IntArray, count: int) -> FloatArray:
    """Without round-off in amounts of money: a reversed claim leaves 0, and payments up to a limit give that limit."""
    used, index, counts = np.unique(places, return_inverse=True, return_counts=True)
    plain, sums = np.bincount(index, values), np.zeros(count)
    noise = 2 * EPSILON * np.sqrt(counts - 1) * np.bincount(index, np.abs(values))
    sums[used] = plain
    for decimals in (6, 4, 2):
        rounded = plain.round(decimals) + 0.0
        is_near = np.abs(rounded - plain) < noise
        sums[used[is_near]] = rounded[is_near]
    return sums


def merged_codes(labels: Sequence[str]) -> list[str]:
    """Notes on codes that differ only in zeros, which a spreadsheet drops and a chart of accounts may not."""
    codes = [label for label in dict.fromkeys(labels) if label.isascii() and label.isdecimal()]
    first = {code.lstrip("0"): code for code in reversed(codes)}
    return [
        f"{one!r} and {code!r} were taken as one risk." for code in codes if (one := first[code.lstrip("0")]) != code
    ]


def alike_names(risks: Sequence[str]) -> list[str]:
    """Notes on names that may be one risk, typed in two ways."""
    first = {re.sub(r"\W", "", normal_name(name)): name for name in reversed(risks)}
    pairs = ((first[re.sub(r"\W", "", normal_name(name))], name) for name in risks)
    return [f"{one!r} and {other!r} were taken as two risks." for one, other in pairs if one != other]
