"""One column of all the lists, as integer codes."""

import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.messages import compose
from linkcr._utils.validation import check_choice
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import BETWEEN_VALUES, Cells, among_sorted, as_text, distinct_strings
from linkcr.records._codes import drop_zero_decimals, restore_zeros, warn_of_rounded_codes
from linkcr.records._dates import date_keys, parse_dates
from linkcr.records._doubts import warn_of_fillers, warn_of_scales, warn_of_unshared_categories
from linkcr.records._limits import LONGEST_VALUE, MOST_PARTS, check_lengths
from linkcr.records._lists import Lists, header_key, how_to_rename
from linkcr.records._numbers import parse_numbers
from linkcr.records._several import SEPARATOR, holds_several, separate_codes
from linkcr.records._text import fold_category, fold_code, fold_text

FORMS = ("text", "code", "category", "number", "date")

# The code of each distinct cell, list after list, and the values that those codes index.
_Coded = tuple[NDArray[np.intp], NDArray[Any]]
_CODING = threading.Lock()  # strata ask for the same column from several threads


@dataclass(frozen=True, eq=False)
class Column:
    """A normalised column.

    Attributes
    ----------
    name : str
    codes : ndarray of int32, shape (n_records,)
        Each record's position in `values`, or -1 if it has no value.
    values : ndarray, shape (n_values,) or (n_values, 3)
        The distinct values, sorted: strings, floats, or rows of year, month and day with 0 for an unknown part.
    counts : ndarray of int, shape (n_values,)
        How many records have each value.
    """

    name: str
    codes: NDArray[np.int32]
    values: NDArray[Any]
    counts: NDArray[np.intp]

    @cached_property
    def has_sets(self) -> bool:
        """Whether some value is a set of several, joined by `BETWEEN_VALUES`."""
        return self.values.dtype == object and BETWEEN_VALUES in "".join(self.values.tolist())


def code_column(
    lists: Lists, name: str, form: str, *, missing: Any = (), dayfirst: bool | Mapping[str, bool] | None = None
) -> Column:
    """Normalise a column as "text", "code", "category", "number" or "date", and code it across all lists.

    `missing` holds the values that stand for "unknown". `dayfirst` says how to read 03/04/1985, for every list or
    by list name; by default each list's other dates decide.

    A subset made by `Lists.take` is read as the whole column is, and keeps the values that it uses. The whole column
    is coded, and its warnings raised, once.
    """
    check_choice("form", form, FORMS)
    fillers, orders = filler_texts(missing), _day_orders(dayfirst, lists.names)
    whole, key = lists.whole or lists, (name, form, tuple(fillers), tuple(orders))
    with _CODING:
        if key not in whole._coded:
            column = _code_whole(whole, name, form, fillers, orders, compared=True)
            _warn_of_values(whole, column, form)
            whole._coded[key] = column
    column = whole._coded[key]
    if lists.in_whole is None:
        return column
    codes = column.codes[lists.in_whole]
    used, counts = np.unique(codes[codes >= 0], return_counts=True)
    codes[codes >= 0] = np.searchsorted(used, codes[codes >= 0])
    return Column(name, codes, column.values[used], counts)


def filler_texts(missing: Any) -> list[str]:
    is_one = isinstance(missing, str | bytes) or not isinstance(missing, Iterable)
    return [as_text(value) for value in ([missing] if is_one else missing)]


def code_labels(lists: Lists, name: Any, form: str = "category", *missing: Any, dayfirst: Any = None) -> Column:
    """Code a column that describes groups of records. It is not compared, so a common value gets no warning."""
    fillers = [text for values in missing for text in filler_texts(values)]
    return _code_whole(lists, name, form, fillers, _day_orders(dayfirst, lists.names))


def coded_column(lists: Lists, name: Hashable) -> Column:
    """A column as `code_column` first read it, or else as categories."""
    coded = (column for column in lists._coded.values() if header_key(column.name) == header_key(name))
    return next(coded, None) or code_labels(lists, name)


def blank_records(lists: Lists, names: Iterable[Hashable]) -> NDArray[np.bool_]:
    """Which records have no value in any of the columns."""
    blank = np.ones(lists.n_records, bool)
    for name in names:
        if blank.any():
            blank &= coded_column(lists, name).codes < 0
    return blank


def _code_whole(
    lists: Lists, name: str, form: str, fillers: list[str], orders: list[bool | None], *, compared: bool = False
) -> Column:
    found = {k: cells for k, cells in enumerate(lists.cells(name)) if cells is not None}
    lists.release(name)
    for cells in found.values():
        if cells.containers and (not compared or form in ("date", "number")):
            raise TypeError(f"{cells.where} holds lists or other containers; each cell must be a single value.")
        if cells.values.dtype == object:
            check_lengths(cells.where, cells.text, LONGEST_VALUE)
        if form == "code":
            warn_of_rounded_codes(cells, fillers)

    if form == "date":
        value_codes, values = _code_dates([parse_dates(cells, fillers, orders[k]) for k, cells in found.items()])
    elif form == "number":
        numbers = np.concatenate([parse_numbers(cells, fillers) for cells in found.values()])
        value_codes, values = pd.factorize(numbers, sort=True)
    elif compared and any(map(holds_several, parted := [separate_codes(own, form) for own in found.values()])):
        value_codes, values = _code_sets(parted, form, fillers)
    else:
        value_codes, values = _code_strings(list(found.values()), form, fillers)

    codes = np.full(lists.n_records, -1, dtype=np.int32)
    ends = np.cumsum([len(cells.values) for cells in found.values()])
    for (k, cells), own in zip(found.items(), np.split(value_codes, ends[:-1]), strict=True):
        codes[lists.members[k]] = np.append(own, -1).astype(np.int32).take(cells.codes)
    return Column(name, codes, values, np.bincount(codes + 1, minlength=len(values) + 1)[1:])


def _warn_of_values(lists: Lists, column: Column, form: str) -> None:
    name = column.name
    by_list = {list_name: column.codes[records] for list_name, records in zip(lists.names, lists.members, strict=True)}
    for frame, (list_name, own_codes) in zip(lists.frames, by_list.items(), strict=True):
        if len(own_codes) and own_codes.max() < 0:
            is_there = header_key(name) in map(header_key, frame.columns)
            state = "empty in" if is_there else "absent from"
            advice = "" if is_there else compose(" If it has another header in that list, ", how_to_rename(name), ".")
            warn(
                Kind.COLUMN_LEFT_OUT(
                    f"Column {name!r} is {state} list {list_name!r}. It is treated as missing there.", advice
                )
            )
    warn_of_fillers(name, column.values, column.counts)
    if form == "category":
        warn_of_unshared_categories(name, column.values, by_list)
    elif form == "number":
        warn_of_scales(name, column.values, by_list)


def _day_orders(dayfirst: Any, names: tuple[str, ...]) -> list[bool | None]:
    given = dayfirst if isinstance(dayfirst, Mapping) else dict.fromkeys(names, dayfirst)
    by_name = {str(name): order for name, order in given.items()}
    for name, order in by_name.items():
        if name not in names:
            raise ValueError(f"dayfirst names the list {name!r}, but the lists are {', '.join(map(repr, names))}.")
        if order is not None and not isinstance(order, bool | np.bool_):
            raise ValueError(f"dayfirst must be True, False or a mapping from list name to either; got {dayfirst!r}.")
    return [None if by_name.get(name) is None else bool(by_name[name]) for name in names]


def _code_dates(parts_by_list: list[NDArray[np.int32]]) -> _Coded:
    parts = np.concatenate(parts_by_list)
    distinct, codes = np.unique(date_keys(parts), return_inverse=True)
    known, holder = distinct != 0, np.empty(len(distinct), np.intp)
    holder[codes] = np.arange(len(codes))
    return np.where(known, np.cumsum(known) - 1, -1)[codes], parts.take(holder[known], axis=0)


def _code_strings(columns: Sequence[Cells], form: str, fillers: list[str]) -> _Coded:
    fold = {"text": fold_text, "code": fold_code, "category": fold_category}[form]
    blanks = {"", *fold(fillers)}
    folded = [fold(cells.text) for cells in columns]
    if form == "code":
        kept = [["" if code in blanks else code for code in own] for own in folded] if fillers else folded
        folded = restore_zeros(columns, [drop_zero_decimals(own) for own in kept])
    codes, distinct = distinct_strings(np.fromiter(chain.from_iterable(folded), object, sum(map(len, folded))))
    strings = distinct.tolist()
    if form == "category" and "+" not in strings:  # a dash is a blank, unless it is a test result
        blanks |= {"-", "--", "---"}
    order = np.array(sorted(range(len(strings)), key=strings.__getitem__), dtype=np.intp)
    order = order[~among_sorted(distinct[order], blanks)]
    rank = np.full(len(strings), -1)
    rank[order] = np.arange(len(order))
    return rank[codes], distinct[order]


def _code_sets(columns: Sequence[Cells], form: str, fillers: list[str]) -> _Coded:
    """Each value of a cell is folded by itself, and the cell becomes the set of them."""
    singles, lengths = [], list[int]()
    for cells in columns:
        parts = list(map(SEPARATOR.split, cells.text))
        lengths += map(len, parts)
        if max(lengths, default=0) > MOST_PARTS:
            raise ValueError(f"{cells.where} has a cell with {max(lengths):,} values, and the limit is {MOST_PARTS}.")
        if cells.containers or any(len(own) > 1 for own in parts):
            # A cell with one value keeps its type, so that a code held as a number can regain its zeros.
            kept = (own if len(own) > 1 else [value] for own, value in zip(parts, cells.values, strict=True))
            values = np.array(list(chain.from_iterable(kept)), dtype=object)
            cells = replace(cells, codes=np.arange(len(values), dtype=np.int32), values=values)
        singles.append(cells)
    codes, values = _code_strings(singles, form, fillers)
    sets = (sorted(set(codes[first:end].tolist()) - {-1}) for first, end in pairwise(np.cumsum([0, *lengths])))
    return pd.factorize(np.array([BETWEEN_VALUES.join(values[own]) or None for own in sets], dtype=object), sort=True)
