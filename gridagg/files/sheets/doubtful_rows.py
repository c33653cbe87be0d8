"""Rows that were kept, since their numbers prove nothing, but that do not look like records."""

from collections import defaultdict
from collections.abc import Iterator
from operator import ne

import numpy as np

from gridagg.files.sheets.cells import Cells
from gridagg.files.sheets.labels import EDGE_ROWS, Labels
from gridagg.files.sheets.statistics import last_places, statistics_of
from gridagg.files.sheets.summaries import named_rows
from gridagg.files.sheets.words import SUMMARY, WHOLE
from gridagg.numerics.arrays import FloatArray, quietly

KEEP_ROWS = "Remove what is no loss, or give --keep-rows (keep_rows=True in Python) if all of it is."
_FEWEST_RECORDS = 4
"""Nobody writes statistics under fewer."""
_MOST_RECORDS = 100_000
"""Sorting more for their quantiles would take longer than reading them."""
_MOST_GAPS = 300
"""With more, gaps are the file's way of writing, and set nothing apart."""
_NO_CHANCE, _LITTLE_CHANCE = 5, 3.5
"""Digits that must agree over all columns: with any of the statistics, and with the mean or the largest alone."""
_TOWERING, _STALE = 2, 0.2
"""A row this many times any other in each column, and within this share of their sum, may be a total out of date."""
_NEAR = 3
"""A total or an average that is out of date is still within this factor."""
_PARTING = 0.4
"""A label that changes across some rows this much more often than elsewhere does not do so by chance."""
_UNEVEN = 4
"""Summaries under groups of one length stand at fewer different distances from each other."""


@quietly
def row_doubts(
    cells: Cells, labels: Labels, rows: np.ndarray, values: list[FloatArray], are_gaps_zero: bool
) -> list[str]:
    """`values` are the columns of losses, in the `rows` that were kept."""
    scanned = rows[np.isin(rows, list(labels.of), kind="table")].tolist()
    last_record = max((i for i in scanned if i not in labels.worded), default=-1)
    # A record with its own date or number may have any word in its description.
    described = {
        i for i, label in labels.worded.items() if " " in label and i < last_record and labels.is_identified(i)
    }
    worded = [i for i in scanned if i in labels.worded and i not in described]
    kinds = set(_kinds_of_claim(labels, rows, values))
    phrases = [i for i in scanned if _is_a_phrase(labels.worded.get(i, "")) and labels.is_labelled(i)]
    odd = [i for i in scanned if i in labels.odd and not labels.is_identified(i)]
    labelled = [i for i in odd if labels.is_labelled(i)]
    kinds.update(phrases if _are_scattered(phrases, labels, rows, values) else ())
    usual = set(labelled if _are_scattered(labelled, labels, rows, values) else ())
    apart = [] if are_gaps_zero else _set_apart(cells, labels, rows)
    is_stray_gap = not labels.columns and apart == rows[: len(apart)].tolist() and _are_ordinary(values, len(apart))
    suspects = {
        "labelled like a summary that the numbers do not bear out": [i for i in worded if i not in kinds],
        "labelled unlike the others": [i for i in odd if i not in usual],
        "set apart from the others": [] if is_stray_gap else apart,
        "about equal to a statistic of the rows above": [int(rows[k]) for k in _statistics(values)],
    }
    doubts, seen, label = [], set[int](), labels.odd | labels.worded
    for why, found in suspects.items():
        if fresh := [i for i in found if i not in seen]:
            named = named_rows(cells, fresh, lambda i: label.get(i, ""))
            doubts.append(f"{named} may hold no losses, being {why}. {KEEP_ROWS}")
        seen.update(found)
    return doubts


def _is_a_phrase(label: str) -> bool:
    """Such as "Check valve failed" or "Ford C-Max". A ledger's premiums are scattered among its claims too."""
    return " " in label and not SUMMARY.fullmatch(label) and "premium" not in label.lower()


def _are_scattered(chosen: list[int], labels: Labels, rows: np.ndarray, values: list[FloatArray]) -> bool:
    """Whether these are many, at no fixed distance and of the usual size, as records are and summaries are not."""
    if len(chosen) <= EDGE_ROWS or len(set(np.diff(chosen))) < _UNEVEN or _part_groups(chosen, labels):
        return False
    sizes = np.abs(np.sum(values, axis=0))
    return bool(1 / _NEAR < np.median(sizes[np.searchsorted(rows, chosen)]) / np.median(sizes) < _NEAR)


def _part_groups(chosen: list[int], labels: Labels) -> bool:
    """Whether a label, such as the year, changes across these rows far more often than across the others."""
    own, of = set(chosen), labels.of
    changes = {i: list(map(ne, of[i - 1], of[i + 1])) for i in of if i - 1 in of and i + 1 in of}
    here, elsewhere = (np.array([changes[i] for i in changes if (i in own) == side]) for side in (True, False))
    return bool((here.mean(axis=0) > elsewhere.mean(axis=0) + _PARTING).any())


def _kinds_of_claim(labels: Labels, rows: np.ndarray, values: list[FloatArray]) -> Iterator[int]:
    """Rows whose label, such as "Total loss", recurs as no summary does: twice in a group, or with unlike amounts."""
    groups = defaultdict(list)
    for i in rows[np.isin(rows, list(labels.worded))].tolist():
        groups[labels.worded[i]].append(i)
    for label, own in groups.items():
        if len(own) < 2 or not (SUMMARY.fullmatch(label) or WHOLE.fullmatch(label)):
            continue
        places, full = np.searchsorted(rows, own), [tuple(labels.of[i]) for i in own if all(labels.of[i])]
        is_repeated = (np.diff(own) == 1).any() and len(own) > 2 and np.ptp(own) >= len(own)
        if (
            is_repeated
            or (len(labels.columns) > 1 and len(set(full)) < len(full))
            or not _are_near(np.sum(values, axis=0), places)
        ):
            yield from own


def _are_near(sizes: FloatArray, places: np.ndarray) -> bool:
    """Whether most are about the sum or the mean of the rows up to the next, on either side."""
    blocks = [block[k > 0 :] for k, block in enumerate(np.split(sizes, places))]
    figures = np.array([[block.sum(), block.sum() / len(block)] for block in blocks])
    ratios = sizes[places, None] / np.c_[figures[:-1], figures[1:]]
    return bool(2 * ((ratios > 1 / _NEAR) & (ratios < _NEAR)).any(axis=1).sum() > len(places))


def _set_apart(cells: Cells, labels: Labels, rows: np.ndarray) -> list[int]:
    """A short block at either end, past an empty line or a total; or one that has the first block's labels again."""
    jumps = np.flatnonzero(np.diff(cells.lines[rows]) > 1) + 1
    # A cell of several lines makes no gap.
    starts = [k for k in jumps[:_MOST_GAPS].tolist() if not any("\n" in cell for cell in cells.row(int(rows[k])).cells)]
    if not starts or len(jumps) > _MOST_GAPS:
        return []
    apart = rows[: starts[0] * (len(starts) == 1 and _FEWEST_RECORDS * starts[0] <= len(rows) - starts[0])]
    for count, start in enumerate(starts):
        shortest = np.diff([0, *starts[: count + 1]]).min()
        if shortest >= _FEWEST_RECORDS and len(rows) - start < max(shortest, EDGE_ROWS * (len(starts) == 1)):
            apart = rows[start:]
            break
    first, later = ([i for i in own.tolist() if i in labels.of] for own in np.split(rows, starts[:1]))
    known = {tuple(labels.of[i]) for i in first if labels.is_numbered(i)}
    again = [i for i in later if tuple(labels.of[i]) in known] if len(known) == len(first) >= _FEWEST_RECORDS else []
    return sorted({*again, *(i for i in apart.tolist() if i in labels.of and not labels.is_numbered(i))})


def _are_ordinary(columns: list[FloatArray], count: int) -> bool:
    """Whether the first rows lie within the range of the rest, and are no statistics of them."""
    if not count:
        return True
    first, rest = np.split(np.array(columns), [count], axis=1)
    least, most = rest.min(axis=1), rest.max(axis=1)
    return all(((least <= row) & (row <= most)).all() and not _is_statistic(row, rest) for row in first.T)


def _statistics(columns: list[FloatArray]) -> range:
    """The last few rows, from the first whose figures are all one statistic of the rows above."""
    count = len(columns[0])
    if count <= _MOST_RECORDS:
        values = np.array(columns)
        for k in range(max(count - EDGE_ROWS, _FEWEST_RECORDS), count):
            if _is_statistic(values[:, k], values[:, :k]) or (k == count - 1 and _is_stale_total(values)):
                return range(k, count)
    return range(0)


def _is_stale_total(values: FloatArray) -> bool:
    """Of the last row. In one column, or under a few rows, a large loss looks the same."""
    own, above = values[:, -1], values[:, :-1]
    is_near = np.abs(own - above.sum(axis=1)) < _STALE * above.sum(axis=1)
    is_towering = own > _TOWERING * above.max(axis=1)
    return len(own) > 1 and above.shape[1] > _FEWEST_RECORDS and bool((is_near & is_towering).all())


def _is_statistic(own: FloatArray, above: FloatArray) -> bool:
    is_same = above == own[:, None]
    room = np.minimum(last_places(own[:, None]), 1) / 2 + 1e-9 * np.abs(own)
    # Amounts that recur, and a record that is there twice, agree by chance.
    is_rare = (is_same.sum(axis=1) < 2) & ~is_same.all(axis=0).any()
    digits = np.log10(np.maximum(above.std(axis=1) / room, 1)) @ is_rare
    figures = statistics_of(above) if digits >= _NO_CHANCE else [above.mean(axis=1), above.max(axis=1)]
    return digits >= _LITTLE_CHANCE and any((np.abs(own - figure) <= room).all() for figure in figures)
