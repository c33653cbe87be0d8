"""Columns of numbers that are not losses: labels, dates, flags, terms of a policy, and totals of other columns."""

from typing import NamedTuple

import numpy as np

from gridagg.files.sheets.derived import derived
from gridagg.files.sheets.headings import names_a_label, names_a_loss, names_a_risk, names_a_term, names_an_identifier
from gridagg.files.sheets.statistics import spread_rows
from gridagg.files.sheets.words import YEARS
from gridagg.numerics.arrays import FloatArray, quietly

_SAMPLED_ROWS = 3000
_SERIAL_DAYS = 18_000, 60_000
"""Spreadsheets' dates from 1950 to 2064."""
_FEW_ROWS, _LONG_RUN = 4, 8
_NARROW = 0.35
"""Whole numbers whose range is within this share of their least are not spread like losses."""
_SERIAL_RANGE = 0.01
"""Rising numbers within this share are serial numbers, and no losses with a trend."""
_UNLIKELY_ORDER = 6
"""So many losses are in order by chance in one file of 360."""
_EVEN = 2.5
"""Serial numbers are spread evenly, so that the largest is about twice the median. Losses have a tail."""
_LEAST_SERIAL = 1000
"""Smaller whole numbers in a narrow range may well be counts or losses."""
_LARGEST_CODE = 53
"""The weeks of a year, which outnumber its months and a month's days."""


class Reason(NamedTuple):
    """Why a column is left out. `text` follows "since it"."""

    text: str
    names_rows: bool = False
    is_made_of_losses: bool = False


class Roles(NamedTuple):
    """By the columns' names: why each is no loss, and why each might be none."""

    left_out: dict[str, Reason]
    unclear: dict[str, str]

    def names_rows(self, name: str) -> bool:
        return name in self.left_out and self.left_out[name].names_rows

    def is_made_of_losses(self, name: str) -> bool:
        return name in self.left_out and self.left_out[name].is_made_of_losses


class _Guess(NamedTuple):
    """What a column seems to be."""

    text: str
    is_sure: bool = False
    names_rows: bool = False
    """Such a column is no loss even if no other has amounts."""


@quietly
def roles_of(columns: dict[str, FloatArray]) -> Roles:
    rows = spread_rows(len(next(iter(columns.values()))), _SAMPLED_ROWS)
    # Among other places' codes, NO is Norway, and ID is Idaho or Indonesia unless it comes first.
    codes = [name for name in columns if len(name) == len("NO") and name.isupper()]
    places = {"NO"} if len(codes) > 1 else set()
    places |= {"ID"} & set(codes[1:]) if len(codes) >= _FEW_ROWS else set()
    found = {
        name: _role("A place" if name in places else name, column, rows, k == 0)
        for k, (name, column) in enumerate(columns.items())
    }
    roles, first = Roles({}, {}), next(iter(columns))
    if found[first] is None and _is_like_serial_numbers(first, [own[rows] for own in columns.values()]):
        found[first] = _Guess("holds evenly spread whole numbers beside decimals, as identifiers do", names_rows=True)
    # Where every column is a flag or a count, those are the losses.
    has_amounts = any(role is None for role in found.values())
    for name, role in found.items():
        if role is None or not (has_amounts or role.names_rows):
            continue
        if role.is_sure:
            roles.left_out[name] = Reason(role.text, role.names_rows)
        else:
            roles.unclear[name] = role.text
    if len(roles.left_out) == len(columns):
        # Something must be read, but the losses may well be in a column that was taken for text.
        return Roles({}, {name: why.text for name, why in roles.left_out.items() if not names_a_loss(name)})
    rest = {name: column for name, column in columns.items() if name not in roles.left_out}
    sure, unsure = derived(rest, {name: columns[name] for name in roles.left_out if names_a_term(name)})
    roles.left_out.update({name: Reason(why, is_made_of_losses=True) for name, why in sure.items()})
    roles.unclear.update(unsure)
    kept = [name for name in rest if name not in sure]
    return Roles(roles.left_out, {name: why for name, why in roles.unclear.items() if name in kept and len(kept) > 1})


def _is_like_serial_numbers(name: str, columns: list[FloatArray]) -> bool:
    x, *others = columns
    return (
        len(np.unique(x)) == len(x) >= _LONG_RUN
        and not ((x % 1).any() or names_a_loss(name))
        and x.max() < _EVEN * np.median(x)
        and all((own % 1 > 0).any() for own in others)
    )


def _role(name: str, column: FloatArray, rows: np.ndarray, is_first: bool) -> _Guess | None:
    x = column[rows][np.isfinite(column[rows])]
    if not len(x):
        return None
    low, high, steps, is_named = x.min(), x.max(), np.diff(x), names_a_label(name)
    is_ordered = low < high and len(x) >= _FEW_ROWS and bool((steps >= 0).all() or (steps <= 0).all())
    are_years = YEARS[0] <= low and high <= YEARS[-1]
    if names_a_term(name):
        return _Guess("is named as something other than a loss", is_sure=True)
    if is_named and ((_SERIAL_DAYS[0] <= low and high <= _SERIAL_DAYS[1]) or are_years):
        return _Guess("holds dates", is_sure=True, names_rows=True)
    if (x % 1).any() or (column % 1 > 0).any():
        return None if names_a_loss(name) else _dates_with_decimals(x, is_ordered, names_a_risk(name))
    if is_named and (names_an_identifier(name) or (is_first and is_ordered)):
        return _Guess("holds labels", is_sure=True, names_rows=True)
    if is_named and not _are_dates(x) and not (np.diff(column) == 1).all():
        return _Guess("is named like a label", names_rows=True)
    if len(x) < _FEW_ROWS:
        return None
    if (np.diff(column) == 1).all() and (len(x) >= _LONG_RUN or not name or low > YEARS[0]):
        return _Guess("holds years" if are_years else "numbers the rows", is_sure=True, names_rows=True)
    if are_years or _are_dates(x):
        is_sure = bool(is_ordered or high > YEARS[-1])
        return _Guess("holds years or dates" if is_sure else "may hold years", is_sure, names_rows=True)
    low, high = np.nanmin(column), np.nanmax(column, where=np.isfinite(column), initial=high)
    is_sorted = bool(is_ordered and low >= 0 and np.count_nonzero(steps) + 1 >= max(_UNLIKELY_ORDER, len(x) / 2))
    in_order = _Guess("holds whole numbers in order, as identifiers do", names_rows=True) if is_sorted else None
    if len(x) < _LONG_RUN:
        return in_order
    if low == high:
        return _Guess("is the same in every row") if high else _Guess("is 0 in every row", is_sure=True)
    if (low, high) in ((0, 1), (-1, 0)):
        return _Guess(f"is a flag of 0 and {low + high:.0f}", is_sure=True)
    # A large book's losses are steady, and may grow from year to year.
    if names_a_risk(name) and not is_first and low >= _LEAST_SERIAL and high - low > _SERIAL_RANGE * low:
        return None
    if low >= _LEAST_SERIAL and high - low < _NARROW * low:
        if names_a_loss(name):
            return in_order if is_first else None
        is_sure = (
            is_first
            and is_ordered
            and bool((steps.all() and high - low < _SERIAL_RANGE * low) or _SERIAL_DAYS[0] <= low <= _SERIAL_DAYS[1])
        )
        text = "holds dates or serial numbers" if is_sure else "may hold dates or serial numbers"
        return _Guess(text, is_sure, names_rows=is_sorted or is_sure)
    if is_ordered and low in (0, 1) and steps.all() and high < 3 * len(column):
        return _Guess("numbers the rows", is_sure=True, names_rows=True)
    is_code = low == 1 and high <= _LARGEST_CODE and len(np.unique(x)) <= len(x) / 2
    return _Guess("may hold codes, such as months") if is_code else in_order


def _dates_with_decimals(x: FloatArray, is_ordered: bool, is_a_line: bool) -> _Guess | None:
    low, high = x.min(), x.max()
    if is_ordered and YEARS[0] <= low and high <= YEARS[-1]:
        return _Guess("may hold dates, as years with decimals", names_rows=True)
    are_days = len(x) >= _LONG_RUN and _SERIAL_DAYS[0] <= low and high <= min(_SERIAL_DAYS[1], (1 + _NARROW) * low)
    is_money = (x.round(2) == x).all() and not is_ordered
    return _Guess("may hold a spreadsheet's dates and times") if are_days and not (is_money or is_a_line) else None


def _are_dates(x: FloatArray) -> bool:
    """As 20240131, 202401, 31012024 or 01312024."""
    if (x >= 10**6).all() and ((x % 10**4 >= YEARS[0]) & (x % 10**4 <= YEARS[-1])).all():
        first, second = np.divmod(x // 10**4, 100)
        if second.min() >= 1 and min(first.max(), second.max()) <= 12 and max(first.max(), second.max()) <= 31:
            return True
    months, days = (x // 100, x % 100) if x.min() > 10**7 else (x, np.ones(len(x)))
    is_valid = (months // 100 >= YEARS[0]) & (months // 100 <= YEARS[-1]) & (months % 100 >= 1) & (months % 100 <= 12)
    return bool((is_valid & (days >= 1) & (days <= 31)).all())
