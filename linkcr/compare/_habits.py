"""Habits that no level of a comparator could follow: exchanged columns, heaped dates and names given twice.

The list is rewritten as the others would have written it. Its records keep their numbers.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.warnings import collected_warnings
from linkcr.compare._base import pair_keys
from linkcr.compare._kinds import code_fields
from linkcr.compare._restated import find_restated
from linkcr.compare._roles import given_name_scores, role_by_header
from linkcr.records import Column, Lists

#: The fewest records that can show a habit of a list.
LEAST_RECORDS = 5
_CHECKED_RECORDS = 20_000  # of each list
#: A list has two columns exchanged if it then shares this many times more pairs of values with the others. An exchanged
#: day and month give 2.5.
_EXCHANGED = 2
#: A day is a heap if it has this many times the usual count. Three in four of its dates are then not real, and chance
#: gives under two.
_HEAP = 4
#: So many of a heap's commonest dates are passed over, as each may be a real event.
_EVENTS = 3
#: A heap needs this many records beyond that, so that short lists show none by chance.
_LEAST_HEAP = 8
#: The lead by which a column must look like given names before the other lists are the ones rewritten. The score is
#: near zero where nothing tells.
_PLAINLY_GIVEN = 0.05

Habit = tuple[str, dict[int, dict[str, Any]]]  # a sentence, and the new cells by list and column


def read_habits(lists: Lists, fields: Mapping[str, Any]) -> tuple[Lists, list[str]]:
    """The lists without these habits, and a sentence on each that was found."""
    found = []
    columns = code_fields(lists, fields)
    with collected_warnings(hold=True):  # they have just been raised for the lists as given
        for mend, k in product((_exchange_columns, _unheap_dates), range(len(lists.names))):
            for habit, rewritten in mend(lists, k, columns):
                for j, cells in rewritten.items():
                    lists = lists.rewritten(j, cells)
                found.append(habit)
            columns = code_fields(lists, fields)
        for name, sources, needless in find_restated(columns):
            for k, records in enumerate(lists.members):
                written = lists.written(name, records)
                written[needless[records]] = None
                lists = lists.rewritten(k, {name: written})
            found.append(
                f"The column {name!r} restates {' and '.join(map(repr, sources))}, so it was used only for the records "
                f"that lack {'that' if len(sources) == 1 else 'one of those'}."
            )
        code_fields(lists, fields)
    return lists, found


def _exchange_columns(lists: Lists, k: int, columns: Mapping[str, Column]) -> Iterator[Habit]:
    """A list has two columns exchanged if it then shares far more pairs of values with the lists before it."""
    own, earlier = lists.members[k][:_CHECKED_RECORDS], np.flatnonzero(lists.source < k)[: 5 * _CHECKED_RECORDS]
    texts = {name: column for name, column in columns.items() if column.values.dtype == object and len(column.values)}
    used: set[str] = set()
    for one, other in combinations(texts.values(), 2) if len(earlier) else ():
        a, b = one.codes[own], other.codes[own]
        a, b = a[(a >= 0) & (b >= 0)], b[(a >= 0) & (b >= 0)]
        crossed_a, crossed_b = _recode(b, other, one), np.full(len(a), -1)
        crossed_b[crossed_a >= 0] = _recode(a[crossed_a >= 0], one, other)
        distinct = crossed_a != a  # a record with one value in both says nothing
        if (distinct & (crossed_a >= 0) & (crossed_b >= 0)).sum() < LEAST_RECORDS or used & {one.name, other.name}:
            continue
        known = _pairs(one.codes[earlier], other.codes[earlier])
        straight, crossed = (
            _pairs(x[distinct], y[distinct]).isin(known).sum() for x, y in ((a, b), (crossed_a, crossed_b))
        )
        if crossed > _EXCHANGED * straight + LEAST_RECORDS:
            used |= {one.name, other.name}
            wrong, right = ([*range(k)], k) if _has_them_right(lists, k, one, other, columns) else ([k], 0)
            yield (
                f"List {lists.names[wrong[0]]!r} has the columns {one.name!r} and {other.name!r} the other way round "
                f"from list {lists.names[right]!r}, so they were exchanged.",
                {
                    j: {one.name: _texts(other, lists.members[j]), other.name: _texts(one, lists.members[j])}
                    for j in wrong
                },
            )


def _has_them_right(lists: Lists, k: int, one: Column, other: Column, columns: Mapping[str, Column]) -> bool:
    """Whether list k plainly has the given name under the header of a given name, and so the others do not."""
    roles = [role_by_header(column.name) for column in (one, other)]
    if sorted(map(str, roles)) != ["family", "own"]:
        return False
    own = {name: replace(column, codes=column.codes[lists.members[k]]) for name, column in columns.items()}
    names = [own.pop(one.name), own.pop(other.name)]
    scores = given_name_scores(names, list(own.values()))
    return bool(scores[roles.index("own")] - scores[roles.index("family")] > _PLAINLY_GIVEN)


def _recode(codes: NDArray[np.int32], column: Column, into: Column) -> NDArray[np.intp]:
    """The codes that these values have in another column, or -1."""
    if not len(codes) or column.values[codes.max()] < into.values[0] or column.values[codes.min()] > into.values[-1]:
        return np.full(len(codes), -1)  # as names and numbers are
    used, recoded = np.flatnonzero(np.bincount(codes)), np.empty(len(column.values), np.intp)
    place = np.searchsorted(into.values, column.values[used]).clip(max=len(into.values) - 1)
    recoded[used] = np.where(into.values[place] == column.values[used], place, -1)
    return recoded.take(codes)


def _pairs(a: NDArray[np.integer], b: NDArray[np.integer]) -> pd.Series:
    return pd.Series(pd.unique(pair_keys(a, b)[(a >= 0) & (b >= 0)]))


def _texts(column: Column, records: NDArray[np.intp]) -> NDArray[np.object_]:
    return np.append(column.values, np.array([None]))[column.codes[records]]


def _unheap_dates(lists: Lists, k: int, columns: Mapping[str, Column]) -> Iterator[Habit]:
    """A clerk who knows a year alone writes one day of the year, and one who knows the month one day of the month."""
    for column in (column for column in columns.values() if column.values.ndim == 2):
        dates, records = column.values.copy(), lists.members[k]
        counts = np.bincount(column.codes[records] + 1, minlength=len(dates) + 1)[1:]
        for in_heap, unknown in _heaps(column.values, counts):
            dates[in_heap, unknown] = 0
        heaped = counts[dates[:, 2] != column.values[:, 2]].sum()
        if heaped:
            texts = [f"{y:04}-{m:02}-{d:02}".removesuffix("-00").removesuffix("-00") for y, m, d in dates.tolist()]
            yield (
                f"List {lists.names[k]!r} heaps {heaped:,} of its dates in {column.name!r} on a standard day, so they "
                "were read as a year or a month alone.",
                {k: {column.name: _texts(replace(column, values=np.array(texts, object)), records)}},
            )


def _heaps(dates: NDArray[np.int32], counts: NDArray[np.intp]) -> Iterator[tuple[NDArray[np.bool_], slice]]:
    """The dates of each heap, and the parts of them that are not known."""
    year, month, day = dates.T
    real = (counts > 0) & (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= 31)
    calendar = np.bincount((32 * month + day) * real, counts * real, 13 * 32).reshape(13, 32)

    def is_heap(in_heap: NDArray[np.bool_], usual: float) -> bool:
        return bool(np.sort(counts[in_heap])[:-_EVENTS].sum() >= _HEAP * usual + _LEAST_HEAP)

    crowded = calendar >= _LEAST_HEAP + np.median(calendar[1:, 1:]) * _HEAP / 2  # no other day can be a heap
    for m, d in np.argwhere(crowded):
        in_heap = real & (month == m) & (day == d)
        # A season crowds its month, and a heap on one day of every month is of the other kind.
        if is_heap(
            in_heap,
            max(np.median(calendar[m, 1:]), np.median(calendar[1:, d]), (calendar.sum() - calendar[m, d]) / 365),
        ):
            yield in_heap, slice(1, 3)
            real, calendar[m, d] = real & ~in_heap, 0
    by_day = calendar.sum(axis=0)
    usual = (by_day.sum() - by_day) / 30
    for d in np.flatnonzero(by_day >= _HEAP * usual + _LEAST_HEAP):
        if is_heap(in_heap := real & (day == d), usual[d]):
            yield in_heap, slice(2, 3)
