"""Columns of numbers that are not losses: labels, dates, flags, terms of a policy, and totals of other columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from gridagg.files.sheets.summaries import last_places
from gridagg.files.sheets.words import (
    SUMMARY,
    WHOLE,
    names_a_derived_figure,
    names_a_label,
    names_a_loss,
    names_a_term,
    names_an_identifier,
)
from gridagg.numerics.arrays import FloatArray, quietly

_SAMPLED_ROWS, _MOST_COLUMNS = 3000, 200
_YEARS, _SERIAL_DAYS = (1900, 2100), (18_000, 60_000)
"""The latter are spreadsheets' dates from 1950 to 2064."""
_FEW_ROWS, _LONG_RUN = 4, 8
_NARROW = 0.35
"""Whole numbers whose range is within this share of their least are not spread like losses."""
_SERIAL_RANGE = 0.01
"""Rising numbers within this share are serial numbers, and no losses with a trend."""
_AGREEING = 0.95
"""Of the rows, for a total. A few may have been typed over."""


class Roles(NamedTuple):
    """By the columns' names: why each is no loss, and why each might be none."""

    left_out: dict[str, str]
    unclear: dict[str, str]

    def names_rows(self, name: str) -> bool:
        return self.left_out.get(name, "").startswith(("holds", "numbers"))


@quietly
def roles_of(columns: dict[str, FloatArray]) -> Roles:
    count = len(next(iter(columns.values())))
    rows = np.unique(np.linspace(0, count - 1, _SAMPLED_ROWS).astype(int))
    found, roles = (
        {name: _role(name, column, rows, k == 0) for k, (name, column) in enumerate(columns.items())},
        Roles({}, {}),
    )
    # Where every column is a flag or a count, those are the losses.
    has_amounts = any(role is None for role in found.values())
    for name, role in found.items():
        if role and (has_amounts or role[2]):
            (roles.left_out if role[1] else roles.unclear)[name] = role[0]
    if len(roles.left_out) == len(columns):
        return Roles({}, {})
    rest = {name: column for name, column in columns.items() if name not in roles.left_out}
    if count >= _FEW_ROWS - 1 and len(rest) <= _MOST_COLUMNS:
        roles.left_out.update(
            _totals({name: np.nan_to_num(column[rows], posinf=0, neginf=0) for name, column in rest.items()})
        )
        roles.left_out.update(_running_totals({name: column[:_SAMPLED_ROWS] for name, column in rest.items()}))
    kept = [name for name in rest if name not in roles.left_out]
    named = [name for name in kept if SUMMARY.fullmatch(name)]
    if len(named) < len(kept):
        roles.unclear.update(dict.fromkeys(named, "is called a total, but is not the sum of other columns"))
    return Roles(roles.left_out, {name: why for name, why in roles.unclear.items() if name in kept and len(kept) > 1})


def _role(name: str, column: FloatArray, rows: np.ndarray, is_first: bool) -> tuple[str, bool, bool] | None:
    """What the column seems to be, whether that is sure, and whether it holds even if no column has amounts."""
    x = column[rows][np.isfinite(column[rows])]
    if not len(x):
        return None
    low, high, steps, is_named = x.min(), x.max(), np.diff(x), names_a_label(name)
    is_ordered = low < high and len(x) >= _FEW_ROWS and bool((steps >= 0).all() or (steps <= 0).all())
    if names_a_term(name):
        return "is named as a term of a policy, or a count", True, False
    if names_a_derived_figure(name):
        return "may be derived from the losses", False, False
    if is_named and ((_SERIAL_DAYS[0] <= low and high <= _SERIAL_DAYS[1]) or (_YEARS[0] <= low and high <= _YEARS[1])):
        return "holds dates", True, True
    if (x % 1).any() or (column % 1 > 0).any():
        are_years = is_ordered and _YEARS[0] <= low and high <= _YEARS[1] and not names_a_loss(name)
        return ("may hold dates, as years with decimals", False, True) if are_years else None
    if is_named and (names_an_identifier(name) or (is_first and is_ordered)):
        return "holds labels", True, True
    if is_named and not _are_dates(x) and not (np.diff(column) == 1).all():
        return "is named like a label", False, False
    if len(x) < _FEW_ROWS:
        return None
    if (np.diff(column) == 1).all() and (len(x) >= _LONG_RUN or not name or low > _YEARS[0]):
        return "numbers the rows", True, True
    if (_YEARS[0] <= low and high <= _YEARS[1]) or _are_dates(x):
        return (
            "holds years or dates" if is_ordered or high > _YEARS[1] else "may hold years",
            is_ordered or high > _YEARS[1],
            True,
        )
    low, high = np.nanmin(column), np.nanmax(column, where=np.isfinite(column), initial=high)
    if len(x) < _LONG_RUN:
        return None
    if low == high:
        return ("is 0 in every row", True, False) if not high else ("is the same in every row", False, False)
    if (low, high) == (0, 1):
        return "is a flag of 0 and 1", True, False
    if low >= 1000 and high - low < _NARROW * low:
        if names_a_loss(name):
            return None
        is_sure = (
            is_first
            and is_ordered
            and bool((steps.all() and high - low < _SERIAL_RANGE * low) or _SERIAL_DAYS[0] <= low <= _SERIAL_DAYS[1])
        )
        return "holds dates or serial numbers" if is_sure else "may hold dates or serial numbers", is_sure, is_sure
    if is_ordered and low in (0, 1) and steps.all() and high < 3 * len(column):
        return "numbers the rows", True, True
    is_code = 0 <= low <= 1 and high <= 53 and len(np.unique(x)) <= len(x) / 2 and low == 1
    return ("may hold codes, such as months", False, False) if is_code else None


def _are_dates(x: FloatArray) -> bool:
    """As 20240131 or 202401."""
    months, days = (x // 100, x % 100) if x.min() > 10**7 else (x, np.ones(len(x)))
    is_valid = (months // 100 >= _YEARS[0]) & (months // 100 <= _YEARS[1]) & (months % 100 >= 1) & (months % 100 <= 12)
    return bool((is_valid & (days >= 1) & (days <= 31)).all())


def _totals(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """From the largest column down, so that a grand total is found among its subtotals' parts."""
    left, units = dict(columns), dict(zip(columns, last_places(np.array(list(columns.values()))), strict=True))
    for name in sorted(columns, key=lambda own: (not SUMMARY.fullmatch(own), -np.abs(columns[own]).sum())):
        others, target = [own for own in left if own != name], left[name]
        if not others or np.count_nonzero(target) < _FEW_ROWS - 1:
            continue
        parts = np.array([left[own] for own in others])
        for chosen, weight in _candidates(parts, target, list(left).index(name)):
            room = (sum(units[others[k]] for k in chosen) * weight + units[name]) / 2 + 1e-4 * np.abs(target)
            is_named = bool(SUMMARY.fullmatch(name)) or (bool(WHOLE.fullmatch(name)) and len(chosen) > 1)
            room *= (np.abs(target) > 10 * room) | (is_named and np.abs(target).mean() > 2 * room.mean())
            agrees = np.abs(weight * parts[chosen].sum(axis=0) - target) <= room + 1e-9
            is_plain = np.count_nonzero(parts[chosen].any(axis=1)) > 1 and np.count_nonzero(target) >= _LONG_RUN / 2
            if agrees[target != 0].mean() >= _AGREEING <= agrees.mean() and (is_named or is_plain):
                names = ", ".join(others[k] for k in chosen)
                yield (
                    name,
                    f"is the {'average' if weight == 1 / len(chosen) < 1 else 'sum'} of "
                    + (names if len(names) < 80 else f"{len(chosen)} other columns"),
                )
                del left[name]
                break


def _candidates(parts: FloatArray, target: FloatArray, place: int) -> Iterator[tuple[list[int], float]]:
    """Runs of neighbours whose sizes add up, and whatever columns a regression picks."""
    sizes, goal = parts.sum(axis=1), target.sum()
    runs = [list(range(k, place)) for k in range(place)] + [list(range(place, k + 1)) for k in range(place, len(parts))]
    for run in [list(range(len(parts))), *runs]:
        for weight in (1, 1 / len(run), 1e-3, 1e-6):
            if abs(weight * sizes[run].sum() - goal) <= 0.1 * np.abs(target).sum():
                yield run, weight
    scales = np.abs(parts).sum(axis=0) + np.abs(target) + 1e-300
    if len(parts) < len(target):
        try:
            weights = scipy.optimize.nnls((parts / scales).T[:300], (target / scales)[:300])[0]
        except RuntimeError:
            return
        if chosen := np.flatnonzero(weights > 0.5).tolist():
            yield chosen, 1


def _running_totals(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    for name, column in columns.items():
        steps = np.diff(column)
        rest = sum((own for other, own in columns.items() if other != name), 0 * column)
        for other, own in (columns | {"the other columns": rest}).items():
            if (
                other != name
                and np.count_nonzero(steps) >= _FEW_ROWS
                and np.allclose(steps[:50], own[1:51], rtol=1e-3)
                and np.allclose(steps, own[1:], rtol=1e-3, atol=1e-9 * np.abs(column).max())
            ):
                yield name, f"is the running total of {other}"
                break
