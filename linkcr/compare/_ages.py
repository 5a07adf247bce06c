"""Comparing the ages in some lists with the birth dates in others."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.typing import Floats
from linkcr._utils.warnings import collected_warnings, warn
from linkcr.compare._quantities import Date, Difference
from linkcr.compare._records import number_rows
from linkcr.compare._roles import role_by_header
from linkcr.records import Lists, code_labels, collect_lists, header_key, header_words, warn_of_fillers

_AGE_HEADER = re.compile(r"\b(age|edad|idade|eta|alter|leeftijd|wiek)\b")
#: The pairs of namesakes that it takes to infer the day on which ages were taken. They fix it to a few weeks.
_LEAST_PAIRS = 20
#: This share of them must be within a year of the age that the day gives. Ages from several years do less.
_LEAST_AGREEING = 0.5
_USUAL_DATES = Date()
_SLACK = 1e-6  # years, for rounding on a birthday


@dataclass(frozen=True, repr=False)
class Age(Difference):
    """Levels by the difference of two ages, where some records give a date of birth instead.

    Parameters
    ----------
    cuts : sequence of numbers, optional
        As in `Difference`, in years.
    born : str
        The column that holds the dates of birth.
    on : date or str
        The day on which the ages were taken, or the column that gives it for each record, such as a date of death. With
        a column, years of birth are compared.
    dates : Date, default=Date()
        How to read those columns: their fillers, and their order of day and month.
    missing : collection, default=()
        Ages that stand for "unknown".

    Examples
    --------
    >>> from linkcr.compare import Age
    >>> fields = {"given": "name", "family": "name", "age": Age(born="born", on="2020-06-01")}
    """

    born: str = ""
    on: Any = None
    dates: Date = _USUAL_DATES

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.born or self.on is None:
            raise ValueError("Age needs born, the column of birth dates, and on, the day when the ages were taken.")


def fill_in_ages(lists: Lists, fields: Any) -> Lists:
    """The lists with an age for each record that has a birth date, in every field that is an `Age`."""
    for name, kind in fields.items() if isinstance(fields, Mapping) else ():
        if isinstance(kind, Age):
            born, ages = _years(lists, kind.born, fields, kind.dates), _ages(lists, name, kind)
            if any(header_key(kind.on) in map(header_key, frame.columns) for frame in lists.frames):
                # An age is of whole years, so its holder was born half a year earlier on average.
                ages = np.floor(np.where(np.isnan(born), _years(lists, kind.on, fields, kind.dates) - ages - 0.5, born))
            else:
                ages = np.where(np.isnan(ages), np.floor(_day(kind.on) - born + _SLACK), ages)
            lists = _with_column(lists, name, ages)
    return lists


def infer_ages(lists: Lists, fields: Mapping[str, Any] | None) -> tuple[Lists, list[str]]:
    """As `fill_in_ages`, with the day that the records of equal names imply; and a sentence on it, if there is one."""
    partial = {header_key(own): str(own) for frame in lists.frames for own in frame.columns}
    for name in (*lists.shared_columns, *lists.reserved):
        partial.pop(header_key(name), None)
    named = {header_key(name): kind for name, kind in (fields or dict.fromkeys(partial)).items()}
    aged = [name for key, name in partial.items() if _AGE_HEADER.search(header_words(name)) and key in named]
    dated = [name for name in partial.values() if role_by_header(name) == "birth" and name not in aged]
    if len(aged) != 1 or len(dated) != 1:
        return lists, []
    try:
        with collected_warnings(hold=True) as doubts:
            born, ages = _years(lists, dated[0], fields), _ages(lists, aged[0], named[header_key(aged[0])])
    except ValueError:  # they are no dates and ages, and the warning on columns left out will name them
        return lists, []
    day = _implied_day(lists, np.where(np.isnan(ages), born, np.nan), ages)
    if day is None:
        return lists, []
    for message in doubts:
        warn(message)
    lists = _with_column(lists, aged[0], np.where(np.isnan(ages), np.floor(day - born + _SLACK), ages))
    if len(np.unique(lists.source[~np.isnan(born)])) == 1:  # it has then been used in full
        lists = replace(lists, reserved=(*lists.reserved, dated[0]))
    habit = (
        f"The records of equal names show that the ages in {aged[0]!r} were taken in about "
        f"{int(day)}-{int(day % 1 * 12) + 1:02}, so the dates in {dated[0]!r} were compared as ages on that day."
    )
    return lists, [habit]


def _implied_day(lists: Lists, born: Floats, ages: Floats) -> float | None:
    """Each pair puts the day within the year after `born + age`. This is the middle of where most of those overlap."""
    names = [name for name in lists.shared_columns if role_by_header(name) in ("own", "family")]
    codes = [code_labels(lists, name, "text").codes for name in names]
    if not codes:
        return None
    person = np.where(np.min(codes, axis=0) >= 0, number_rows(codes, lists.n_records), -1)
    sides = [pd.Series(own, person)[person >= 0].dropna() for own in (born, ages)]
    first, second = (side[~side.index.duplicated(keep=False)] for side in sides)
    earliest = np.sort((first + second).dropna().to_numpy())
    if len(earliest) < _LEAST_PAIRS:
        return None
    best = (np.arange(len(earliest)) - np.searchsorted(earliest, earliest - 1, "right")).argmax()
    overlapping = earliest[(earliest > earliest[best] - 1) & (earliest <= earliest[best])]
    day = float(overlapping[-1] + overlapping[0] + 1) / 2
    return day if np.mean(np.abs(day - 0.5 - earliest) < 1.5) >= _LEAST_AGREEING else None


def _ages(lists: Lists, name: str, kind: Any) -> Floats:
    column = code_labels(lists, name, "number", getattr(kind, "missing", ()))
    if isinstance(kind, Age):  # it may be about to become years of birth, among which a filler would not show
        warn_of_fillers(name, column.values, column.counts)
    return np.asarray(np.append(column.values, np.nan)[column.codes])


def _years(lists: Lists, name: str, fields: Mapping[str, Any] | None, dates: Date = _USUAL_DATES) -> Floats:
    """Dates as years with a fraction. If the column is a field too, its comparator knows how to read it."""
    kind = {header_key(own): kind for own, kind in (fields or {}).items()}.get(header_key(name))
    reader = kind if isinstance(kind, Date) and dates == _USUAL_DATES else dates
    column = code_labels(lists, name, "date", reader.missing, dayfirst=reader.dayfirst)
    if kind is None:
        warn_of_fillers(name, column.values, column.counts)
    year, month, day = column.values.T
    part = np.where((month < 1) | (month > 12), 0.5, (month - 1 + np.where(day > 0, (day - 1) / 31, 0.5)) / 12)
    return np.asarray(np.append(np.where(year > 0, year + part, np.nan), np.nan)[column.codes])


def _day(date: Any) -> float:
    with suppress(ValueError):
        day = float(_years(collect_lists(pd.DataFrame({"on": [date]}, dtype=object)), "on", None)[0])
        if np.isfinite(day):
            return day
    raise ValueError(f"The ages' day must be a date such as 2020-06-01, or a column's name; got {date!r}.")


def _with_column(lists: Lists, name: str, values: NDArray[np.float64]) -> Lists:
    for k, records in enumerate(lists.members):
        lists = lists.rewritten(k, {name: values[records]})
    return lists
