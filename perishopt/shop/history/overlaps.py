"""Lines that are there twice, because two exports overlap.

Two customers may well buy the same thing in the same minute, so one repeated line shows nothing.
It takes a stretch of time in which every line is repeated.
"""

import math

import numpy as np
import pandas as pd

from perishopt.common.arrays import Array
from perishopt.common.notes import Note
from perishopt.shop.history import reading_notes as kinds
from perishopt.shop.history.history_source import export_of
from perishopt.shop.history.reading_notes import Notify
from perishopt.shop.history.sale_lines import SaleLines

_WHY = "as repeated where exports overlap"
_MOST_PASTED = 60  # If the dates start again more often, the rows are simply in no order.
_AGREEING = 0.6  # Two tills seldom agree on a day's sales, and two exports of one till mostly do.
_FEWEST_AGREEING = 5
_CHANCE = 1e-4  # A run of repeated receipts that is less likely than this is no accident.
_SHORTEST_RUN = 3
_MOST_COPIES = 3  # With no time or receipt, more equal lines on a day are so many customers.


def drop_overlaps(lines: SaleLines, notify: Notify) -> SaleLines:
    """Keep one copy of the lines that several exports have, or that were pasted in twice."""
    periods = np.sort(lines.item * (lines.day.max() + 1) + lines.day, kind="stable")
    if np.diff(periods).all():  # No item has two lines on one day.
        return lines
    content = _number_rows(
        lines.item,
        lines.day,
        lines.minute,
        lines.receipt,
        lines.numbers["units_sold"],
        lines.numbers["price"],
        *lines.spare.values(),
    )
    is_copy = _compare_exports(lines, content, notify)
    kept = np.flatnonzero(~is_copy)
    is_copy[kept] = _find_repeated_runs(lines, kept, content[kept])
    return lines.set_aside(is_copy, _WHY, notify, kind=kinds.NO_SALES_SET_ASIDE)


def _number_rows(*columns: Array) -> Array:
    """Give equal rows one number, counting from 0."""
    varying = [cells for cells in columns if np.fmax.reduce(cells) > np.fmin.reduce(cells)]
    frame = pd.DataFrame(dict(enumerate(varying or columns)), copy=False)
    return pd.factorize(pd.util.hash_pandas_object(frame, index=False, categorize=False))[0]


def _count_earlier(content: Array) -> Array:
    """Count, for each line, the equal lines before it."""
    return pd.Series(content).groupby(content).cumcount().to_numpy()


def _compare_exports(lines: SaleLines, content: Array, notify: Notify) -> Array:
    """Find the lines that another export has too, by comparing each with those before it."""
    file = export_of(lines.at)
    export = _number_exports(file, lines.day)
    is_copy = np.zeros(len(export), dtype=bool)
    if not export[-1]:
        return is_copy
    cell = _number_rows(lines.item, lines.day, lines.store)
    units = np.nan_to_num(lines.numbers["units_sold"])
    is_seen = np.zeros(cell.max() + 1, dtype=bool)
    for own in np.split(np.arange(len(export)), np.flatnonzero(np.diff(export)) + 1):
        new = own[is_seen[cell[own]]]
        is_seen[cell[own]] = True
        if not len(new):
            continue
        old = np.flatnonzero(np.isin(cell[: own[0]], cell[new]) & ~is_copy[: own[0]])
        counts = [np.bincount(content[rows], minlength=content.max() + 1) for rows in (old, new)]
        both = np.append(old, new)
        # Either export may start or end within a day, so only the days between are compared.
        day = lines.day[both]
        inner = both[(day > day.min()) & (day < day.max())]
        shared = len(np.unique(cell[inner]))
        agreeing = shared - len(np.unique(cell[inner][(counts[0] != counts[1])[content[inner]]]))
        is_other_file = bool((file[old] != file[own[0]]).any())
        meets_at_edge = is_other_file and not shared
        fewest = 1 if is_other_file else _FEWEST_AGREEING
        if agreeing < max(_AGREEING * shared, fewest) and not meets_at_edge:
            if is_other_file:
                notify(_note_disagreement(lines, new))
        elif lines.has_receipts:
            is_copy[new] = _count_earlier(content[new]) < counts[0][content[new]]
        else:  # Of two totals for one day, the smaller was taken before the day was over.
            before, after = (np.bincount(cell[r], units[r], len(is_seen)) for r in (old, new))
            is_copy[old] = (after > before)[cell[old]]
            is_copy[new] = (after <= before)[cell[new]]
    return is_copy


def _number_exports(file: Array, day: Array) -> Array:
    """Number the exports: the files, and within a file each stretch whose dates run one way."""
    steps = np.diff(day)
    restarts = min(steps < 0, steps > 0, key=np.sum)
    if restarts.sum() > _MOST_PASTED:
        restarts[:] = False
    return np.append(0, np.cumsum(restarts | (np.diff(file) != 0)))


def _note_disagreement(lines: SaleLines, rows: Array) -> Note:
    first = lines.calendar.label(lines.day[rows].min())
    text = (
        f"The histories have different sales of the same items on the same days, from {first}, "
        "and these are summed. If they are of different stores, give each a column store."
    )
    return Note(kinds.EXPORTS_SUMMED, text)


def _find_repeated_runs(lines: SaleLines, rows: Array, content: Array) -> Array:
    """Find the extra copies in each run of receipts that are all repeated, in any order of rows."""
    is_copy = np.zeros(len(rows), dtype=bool)
    counts = np.bincount(content)
    if counts.max() < 2:
        return is_copy
    # One line stands for each distinct content, and they are put in the order of time.
    one = np.zeros(len(counts), dtype=int)
    one[content] = rows
    distinct = np.flatnonzero(counts)
    one = one[distinct]
    keys = [lines.receipt[one], np.nan_to_num(lines.minute[one]), lines.day[one], lines.store[one]]
    if not lines.has_receipts:
        keys.insert(0, distinct)
    order = np.lexsort(keys)
    distinct = distinct[order]
    starts = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    copies = np.gcd.reduceat(counts[distinct], np.flatnonzero(starts))  # Of each receipt.

    is_repeated = copies > 1
    if not lines.has_receipts:
        if len(np.unique(lines.numbers["units_sold"][one])) <= 2:  # Each line is one customer's.
            return is_copy
        is_repeated &= copies <= _MOST_COPIES
    run = np.cumsum(~is_repeated)
    length = np.bincount(run, is_repeated)[run] * is_repeated
    # The receipts outside the longer runs show how often one is repeated by chance.
    outside = length < max(length.max() / 2, _SHORTEST_RUN)
    chance = ((copies[outside] > 1).sum() + 1) / (outside.sum() + 2)
    in_overlap = length >= max(math.log(_CHANCE / len(copies)) / math.log(chance), _SHORTEST_RUN)
    if not in_overlap.any():
        return is_copy

    # A receipt with two equal lines has four in an overlap, so the whole day says how many copies.
    days = lines.day[one[order]][starts]
    parts = np.append(True, (np.diff(days) != 0) | (np.diff(run * in_overlap - ~in_overlap) != 0))
    shared = np.gcd.reduceat(np.where(in_overlap, copies, 1), np.flatnonzero(parts))
    counts[distinct] //= shared[np.cumsum(parts) - 1][np.cumsum(starts) - 1]
    return _count_earlier(content) >= counts[content]
