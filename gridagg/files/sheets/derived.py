"""Columns that are made of other columns: totals, averages, running totals, and what comes close to a total."""

from collections.abc import Iterator
from itertools import permutations
from typing import Self

import numpy as np
import scipy

from gridagg.files.sheets.headings import doubtful_words, extends
from gridagg.files.sheets.statistics import last_places
from gridagg.files.sheets.words import SUMMARY, WHOLE
from gridagg.numerics.arrays import FloatArray, IntArray, quietly, thinned

_SAMPLED_ROWS, _REGRESSED_ROWS, _MOST_COLUMNS = 3000, 300, 200
"""They bound the work on a long or wide file."""
_FEW_ROWS, _LONG_RUN = 4, 8
"""Fewer rows agree by chance: exactly, and roughly."""
_AGREEING = 0.95
"""Of the rows, for a total. A few may have been typed over."""
_STEADY = 0.02
"""A ratio to the others' sum that varies less than this is a conversion or a share, with rounding."""
_MOST_UNLISTED, _TRACKING = 1.5, 0.6
"""A total with unlisted parts is at most this many times the listed ones, and that ratio varies less than they do."""
_ALIKE = 0.9
"""A loss that is indexed, converted or capped keeps at least this rank correlation with the original."""
_LEFT_OVER = 0.02
"""Of a weighted sum's spread, the most that rounding may leave unexplained. Coarser figures agree by chance."""
_RIDGE = 1e-10
"""Columns that are exactly dependent have no inverse without it."""
_SIGNED = 0.2
"""Returns have each sign in more than this share of the rows."""
_PERCENT = 100
"""An interest rate above this is the name of a risk."""
_SCALES = 1e-3, 1e-6
"""A total may be in thousands or millions."""
_IN_SIZE, _IN_EACH_ROW, _IN_EACH_STEP = 0.1, 1e-4, 1e-3
"""Relative misses that are allowed: of a total over all rows, in one row beyond rounding, and of a running total."""
_FIRST_STEPS = 50
"""These are compared first, since they rule out most pairs quickly."""


@quietly
def derived(
    columns: dict[str, FloatArray], terms: dict[str, FloatArray] | None = None
) -> tuple[dict[str, str], dict[str, str]]:
    """By name: why a column is surely no loss of its own, and why one may be none. `terms` are such as premiums."""
    sample, sure, is_narrow = _sampled(columns), {}, len(columns) <= _MOST_COLUMNS
    if is_narrow and all(len(own) >= _FEW_ROWS - 1 for own in columns.values()):
        sure = dict(_running_totals({name: own[:_SAMPLED_ROWS] for name, own in columns.items()}))
        sure |= _totals(sample)
    rest = {name: own for name, own in sample.items() if name not in sure}
    unsure = [*_weighted_sums(rest), *_restatements(rest), *_near_totals(rest)] if is_narrow else []
    doubts = dict(unsure) | dict(_by_heading(rest))
    if len(columns) + len(terms or {}) <= _MOST_COLUMNS:
        doubts |= _balances({name: own for name, own in rest.items() if name not in doubts}, _sampled(terms or {}))
    return sure, doubts


def _sampled(columns: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: np.nan_to_num(thinned(own, _SAMPLED_ROWS), posinf=0, neginf=0) for name, own in columns.items()}


def _by_heading(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """A word that all have, as in "Net fire" and "Net motor", sets none apart."""
    are_returns = all(min((own < 0).mean(), (own > 0).mean()) > _SIGNED for own in columns.values())
    found = {name: doubtful_words(name, are_returns) for name in columns}
    for name, words in found.items():
        if "interest" in name.lower() and np.abs(columns[name]).max() > _PERCENT:
            continue
        if SUMMARY.fullmatch(name) and not all(map(SUMMARY.fullmatch, columns)):
            yield name, "is called a total, but is not the sum of other columns"
        elif word := next((word for word in words if not all(word in own for own in found.values())), None):
            yield name, f"may be {words[word]}, to judge by {word!r}"


def _restatements(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """As "Fire as-if" or "log_loss": another column's name with more words, and nearly its order."""
    for name, other in permutations(columns, 2):
        if extends(name, other) and len(columns[name]) >= _LONG_RUN:
            ranks = [np.searchsorted(np.sort(columns[own]), columns[own]) for own in (name, other)]
            if np.corrcoef(ranks).min() > _ALIKE:
                yield name, f"is named after {other!r} and follows it closely, as the same losses restated would"


def _may_hold_a_total(values: FloatArray) -> bool:
    """Comonotone risks follow each other's sum too."""
    return len(values) >= 3 and not (np.diff(values[:, np.argsort(values.sum(axis=0))]) >= 0).all()


class _Regression:
    """Of one column on others, each scaled to length 1. `_root` is a short matrix with the same inner products."""

    def __init__(self, names: list[str], values: FloatArray) -> None:
        sizes = np.linalg.norm(values, axis=1)
        self.names, self._values, self._scaled = names, values, values / sizes[:, None]
        self._units = np.ravel(last_places(values)) / sizes
        self._root = np.asarray(np.linalg.qr(self._scaled.T, mode="r"))

    @classmethod
    def of(cls, columns: dict[str, FloatArray]) -> Self | None:
        """Of the columns that have a length. None if no total can be among them."""
        names = [name for name, own in columns.items() if 0 < np.linalg.norm(own) < np.inf]
        values = np.array([columns[name] for name in names])
        return cls(names, values) if _may_hold_a_total(values) else None

    def explained(self) -> list[int]:
        """The columns that all the others, with any weights, come close to."""
        unexplained = np.diag(np.linalg.inv(self._root.T @ self._root + _RIDGE * np.eye(len(self._values)))) ** -0.5
        return np.flatnonzero(unexplained < _LEFT_OVER).tolist()

    def positive_weights(self, k: int) -> FloatArray:
        """With which all other columns come closest to column `k`."""
        return _positive_weights(self._root * (np.arange(len(self.names)) != k), self._root[:, k])

    def signed_weights(self, k: int, others: IntArray) -> FloatArray:
        """With which these `others` do."""
        weights = np.zeros(len(self.names))
        weights[others] = np.linalg.lstsq(self._root[:, others], self._root[:, k], rcond=None)[0]
        return weights

    def parts(self, k: int, weights: FloatArray) -> list[int]:
        """The columns that matter, if these weights give column `k` to the last digit."""
        own, misses = self._scaled[k], np.abs(weights @ self._scaled - self._scaled[k])
        left = np.linalg.norm(misses)
        is_exact = (
            left < _LEFT_OVER * np.linalg.norm(own - own.mean())
            and (misses <= np.abs(weights) @ self._units + self._units[k] + 1e-9).all()
            and len(np.unique(self._values[k])) >= 2 * np.count_nonzero(weights) + _LONG_RUN
        )
        return np.flatnonzero(np.abs(weights) > max(2 * left, 1e-6)).tolist() if is_exact else []


def _positive_weights(matrix: FloatArray, target: FloatArray) -> FloatArray:
    """All 0 if the search does not converge."""
    try:
        return scipy.optimize.nnls(matrix, target)[0]
    except RuntimeError:
        return np.zeros(matrix.shape[1])


def _weighted_sums(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """As a portfolio's return beside its assets': to the last digit, two or more others with positive weights."""
    if (regression := _Regression.of(columns)) is None:
        return
    for k in regression.explained():
        if (count := len(regression.parts(k, regression.positive_weights(k)))) > 1:
            yield regression.names[k], f"is a weighted sum of {count} other columns, as a portfolio's figure would be"


def _balances(columns: dict[str, FloatArray], terms: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """As premium less losses. With weights of either sign each column is made of the rest, so the last is named."""
    if (regression := _Regression.of(terms | columns)) is None:
        return
    names, is_free = regression.names, np.ones(len(regression.names), dtype=bool)
    for k in regression.explained():
        if names[k] in terms or (before := np.flatnonzero(is_free[:k])).size < 2:
            continue
        weights = regression.signed_weights(k, before)
        parts = regression.parts(k, weights)
        is_free[k] = not parts
        if len(parts) > 1 and weights[parts].min() < 0:
            listed = _listed([names[j] for j in parts])
            yield names[k], f"is a weighted sum of {listed}, with a minus, so one of them may be a result or a balance"


def _listed(names: list[str]) -> str:
    return text if len(text := ", ".join(names)) < 80 else f"{len(names)} other columns"


def _near_totals(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    if not _may_hold_a_total(np.array(list(columns.values()))):
        return
    for name, own in columns.items():
        rest = sum(column for other, column in columns.items() if other != name)
        is_used = (own > 0) & (rest > 0)
        if is_used.sum() <= _FEW_ROWS or is_used.sum() < _AGREEING * np.count_nonzero(rest):
            continue
        ratios, spread = (own / rest)[is_used], np.log(np.asarray(rest)[is_used]).std()
        is_above = (ratios >= 1 - _STEADY).mean() >= _AGREEING and np.median(ratios) <= _MOST_UNLISTED
        room = _TRACKING * spread if is_above else min(_STEADY, spread / _LONG_RUN)
        if np.log(ratios).std() < room:
            yield name, "follows the sum of the others closely, as a total would"


def _totals(columns: dict[str, FloatArray]) -> Iterator[tuple[str, str]]:
    """From the largest column down, so that a grand total is found among its subtotals' parts."""
    left, units = dict(columns), dict(zip(columns, last_places(np.array(list(columns.values()))), strict=True))
    for name in sorted(columns, key=lambda own: (not SUMMARY.fullmatch(own), -np.abs(columns[own]).sum())):
        others, target = [own for own in left if own != name], left[name]
        if not others or np.count_nonzero(target) < _FEW_ROWS - 1:
            continue
        parts = np.array([left[own] for own in others])
        for chosen, weight in _candidates(parts, target, list(left).index(name)):
            room = (sum(units[others[k]] for k in chosen) * weight + units[name]) / 2 + _IN_EACH_ROW * np.abs(target)
            is_named = bool(SUMMARY.fullmatch(name)) or (bool(WHOLE.fullmatch(name)) and len(chosen) > 1)
            room *= (np.abs(target) > 10 * room) | (is_named and np.abs(target).mean() > 2 * room.mean())
            agrees = np.abs(weight * parts[chosen].sum(axis=0) - target) <= room + 1e-9
            is_plain = np.count_nonzero(parts[chosen].any(axis=1)) > 1 and np.count_nonzero(target) >= _LONG_RUN / 2
            if agrees[target != 0].mean() >= _AGREEING <= agrees.mean() and (is_named or is_plain):
                kind = "average" if weight == 1 / len(chosen) < 1 else "sum"
                yield name, f"is the {kind} of {_listed([others[k] for k in chosen])}"
                del left[name]
                break


def _candidates(parts: FloatArray, target: FloatArray, place: int) -> Iterator[tuple[list[int], float]]:
    """Runs of neighbours whose sizes add up, and whatever columns a regression picks."""
    sizes, goal = parts.sum(axis=1), target.sum()
    runs = [list(range(k, place)) for k in range(place)] + [list(range(place, k + 1)) for k in range(place, len(parts))]
    for run in [list(range(len(parts))), *runs]:
        for weight in (1, 1 / len(run), *_SCALES):
            if abs(weight * sizes[run].sum() - goal) <= _IN_SIZE * np.abs(target).sum():
                yield run, weight
    scales = np.abs(parts).sum(axis=0) + np.abs(target) + 1e-300
    if len(parts) < len(target):
        weights = _positive_weights((parts / scales).T[:_REGRESSED_ROWS], (target / scales)[:_REGRESSED_ROWS])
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
                and np.allclose(steps[:_FIRST_STEPS], own[1 : _FIRST_STEPS + 1], rtol=_IN_EACH_STEP)
                and np.allclose(steps, own[1:], rtol=_IN_EACH_STEP, atol=1e-9 * np.abs(column).max())
            ):
                yield name, f"is the running total of {other}"
                break
