"""Which of a sheet's columns are read, with a word on each of the others."""

import re
from itertools import filterfalse, islice

import numpy as np

from gridagg.files.sheets.headings import names_a_cost, names_a_label, names_a_period, names_the_amount
from gridagg.files.sheets.layout import Layout
from gridagg.files.sheets.numbers import is_missing, is_number
from gridagg.files.sheets.request import Request
from gridagg.files.sheets.roles import Reason, Roles, roles_of
from gridagg.files.sheets.words import normal_name
from gridagg.numerics.arrays import FloatArray

_SAMPLED_ROWS = 200
"""Enough to tell what a column of text is like."""
_AMOUNT = re.compile(r"(\D{0,6}?)(\d(?:[\d,.' ]*\d)?)(\D{0,12})")
"""A number with room for a currency before it and a unit after it."""
_CODE = re.compile(r"0\d+|(?:19|20)\d\d")
_LARGEST_CLASS = 99
"""Smaller numbers after a word are classes, zones or days."""
_FEWEST_PERIODS = 3
"""Two columns named by years may well be two risks."""
_AGE = re.compile(r"(?:(?:dev|dy|lag)\W?)?\d{1,3}(?: ?m(?:onths)?)?", re.IGNORECASE)
_FALLING = 0.2
"""Claims that develop fall at most this often for each time that they rise."""


def column_roles(layout: Layout, values: dict[int, FloatArray], request: Request, labels: list[int]) -> Roles:
    """A model that the columns are to match knows best which they are."""
    columns = {layout.name(k): column for k, column in values.items()}
    if request.columns is not None or not columns:
        return Roles({}, {})
    expected = set(map(normal_name, request.expected))
    keys = {name: normal_name(name.removeprefix("'")) for name in columns}
    if expected and expected <= set(keys.values()):
        return Roles({name: Reason("is no risk of the model") for name, key in keys.items() if key not in expected}, {})
    roles = roles_of(columns)
    _judge_second_table(layout, values, roles)
    if len(expected) == len(columns) != len(columns) - len(roles.left_out) > 1:
        return Roles({}, {})
    texts, kept = _text_columns(layout, labels), [name for name in columns if name not in roles.left_out]
    periods = list(filter(names_a_period, kept))
    if len(periods) >= _FEWEST_PERIODS and (texts or len(periods) > len(columns[periods[0]])):
        roles.unclear[periods[0]] = (
            "and others are named as periods, but each risk needs a column and each period a row"
        )
    if _is_triangle({name: columns[name] for name in kept}):
        roles.unclear[kept[0]] = "and those after it are numbered and grow along each row, as in a development triangle"
    shares = [layout.name(k) for k in values if all(row.cell(k).endswith("%") for row in layout.rows[:_SAMPLED_ROWS])]
    if set(kept) - set(shares):
        roles.unclear.update({name: "holds percentages, unlike the others" for name in shares if name in kept})
    amount = next(filter(names_the_amount, kept), None)
    for name in filterfalse(names_a_cost, kept if amount else ()):
        roles.unclear.setdefault(name, f"may hold no losses, since it stands beside {amount!r}")
    for k, cells in texts.items():
        name = _heading(layout, k)
        if _are_amounts(cells) and not names_a_label(name) and (not amount or names_a_cost(name)):
            example = next(cell for cell in cells if not is_number(cell))
            roles.unclear[name] = f"was left out, but may hold amounts; if so, write {example[:40]!r} as a plain number"
    return roles


def unread_columns(layout: Layout, labels: list[int]) -> list[str]:
    """Notes on those that hold text or have no name."""
    nameless = [k for k in layout.numeric if not layout.name(k)]
    return [f"Column {k + 1} was left out, since it has no name." for k in nameless] + [
        f"The column {_heading(layout, k)!r} was left out, since it holds text." for k in _text_columns(layout, labels)
    ]


def _is_triangle(columns: dict[str, FloatArray]) -> bool:
    if len(columns) < _FEWEST_PERIODS or not all(map(_AGE.fullmatch, columns)):
        return False
    steps = np.diff([own[:_SAMPLED_ROWS] for own in columns.values()], axis=0)
    return bool((steps < 0).sum() < _FALLING * (steps > 0).sum() and not np.isfinite(steps).all())


def _heading(layout: Layout, column: int) -> str:
    return layout.heading(column) or f"in place {column + 1}"


def _text_columns(layout: Layout, labels: list[int]) -> dict[int, list[str]]:
    """The first few cells of each."""
    found = {}
    for k in set(range(len((layout.header or layout.rows[0]).cells))) - {*layout.numeric, *labels}:
        if cells := list(islice(filterfalse(is_missing, (row.cell(k) for row in layout.rows)), _SAMPLED_ROWS)):
            found[k] = cells
    return found


def _are_amounts(cells: list[str]) -> bool:
    """As 1.2m, RM3400, or numbers among words for nothing; unlike FY2020, Q1, C0017 or ids that are in order."""
    others = [cell for cell in cells if not is_number(cell)]
    if len(set(others)) == 1 and len(others) < len(cells):
        return True
    parts = [p for p in map(_AMOUNT.fullmatch, cells) if p and is_number(p[2]) and not names_a_period(p[3])]
    if not others or 2 * len(parts) < len(cells) or 2 * sum(bool(_CODE.fullmatch(p[2])) for p in parts) > len(parts):
        return False
    if not all(part[2].isdecimal() for part in parts) or all(part[3] and not part[1] for part in parts):
        return True
    numbers = [int(part[2]) for part in parts]
    is_one_currency = len({part[1] for part in parts}) == 1 and not parts[0][1].endswith(("-", "_", "/", "#"))
    return is_one_currency and max(numbers) > _LARGEST_CLASS and numbers != sorted(numbers)


def _judge_second_table(layout: Layout, values: dict[int, FloatArray], roles: Roles) -> None:
    """Columns past an empty one are left out if they end in another row, and else doubted."""
    ends = {k: int(np.flatnonzero(~np.isnan(column)).max(initial=-1)) for k, column in values.items()}
    for gap in layout.spacers():
        left, right = ([k for k in values if (k > gap) == side] for side in (False, True))
        if not left or not right or any(np.isnan(values[k][: ends[k] + 1]).any() for k in right):
            continue
        kept = [k for k in values if layout.name(k) not in roles.left_out]
        if max(ends[k] for k in right) < max(ends[k] for k in left):
            roles.left_out.update({layout.name(k): Reason("belongs to a second table") for k in right})
            for k in right:
                roles.unclear.pop(layout.name(k), None)
            return
        if min(kept, default=gap) < gap and layout.name(gap + 2):
            roles.unclear.update({layout.name(k): "may belong to a second table" for k in kept if k > gap})
