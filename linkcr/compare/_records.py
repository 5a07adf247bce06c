"""The records in the form in which any two can be compared."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from linkcr._core.numbering import number_columns
from linkcr._core.scoring import VALUE, Rows
from linkcr._core.search import WEIGHT_UNIT
from linkcr._mcmc.threads import count_threads, in_threads
from linkcr.compare._base import Comparator, Levels, Records
from linkcr.compare._crowds import find_repeats
from linkcr.compare._fields import build_field
from linkcr.compare._keys import KeyTables, look_up
from linkcr.compare._kinds import code_fields, comparator_for
from linkcr.compare._names import Name
from linkcr.compare._search import Index
from linkcr.compare._swaps import find_swaps
from linkcr.records import Lists


def clean_lists(duplicates: Any, names: Sequence[str]) -> NDArray[np.bool_]:
    """Which lists are free of duplicates, from the `duplicates` argument."""
    if isinstance(duplicates, bool | np.bool_):
        return np.full(len(names), not duplicates)
    if isinstance(duplicates, Mapping) or not isinstance(duplicates, Iterable):
        raise TypeError(f"duplicates must be True, False, or the lists that may hold them; got {duplicates!r}.")
    named = [duplicates] if isinstance(duplicates, str) else [str(name) for name in duplicates]
    for name in named:
        if name not in names:
            raise ValueError(f"duplicates names the list {name!r}, but the lists are {', '.join(map(repr, names))}.")
    return np.array([name not in named for name in names])


class Comparison(NamedTuple):
    """Pairs of records, each under its likelier reading.

    Attributes
    ----------
    levels, log_rarity : arrays of shape (fields, pairs)
        The levels, and what the frequency of an agreeing value adds to the log weight.
    offset : array of shape (pairs,)
        The sum of `log_rarity`, plus the log probability of an exchange of names where one is assumed.
    weight : array of shape (pairs,)
        The starting log weight, offset included.
    reading : array of shape (pairs,)
        0 as written, and 1 or 2 with the names of the left or of the right record exchanged.
    """

    levels: Levels
    log_rarity: NDArray[np.float32]
    offset: NDArray[np.float32]
    weight: NDArray[np.float64]
    reading: NDArray[np.int8]


class ComparedRecords:
    """Coded fields, packed for the kernels.

    Given their `roles`, they are read as the default linker reads them: with refined comparators, and exchanged names.

    Attributes
    ----------
    codes : array of shape (fields, rows)
        The rows are the records, then the second readings of those whose names may be exchanged.
    record_of_row : array of shape (rows,)
    second_row : array of shape (records,)
        The row of a record's second reading, or -1.
    read_twice : array of shape (rows,)
        Whether the row's record has a second reading.
    identical, repeated : arrays of shape (records,)
        Equal numbers for identical records, and the result of `find_repeats`.
    exclusive_list : array of shape (records,)
        The record's list if that is free of duplicates, else -1.
    roles : list of str, or None
    threads : int
        How many threads `n_jobs` allows, here and in every search of these records. No result depends on it.
    """

    def __init__(
        self,
        lists: Lists,
        kinds: Mapping[str, str | Comparator],
        clean: NDArray[np.bool_],
        *,
        roles: Mapping[str, str] | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.lists, self.clean, n = lists, clean, lists.n_records
        self.threads = count_threads(n_jobs, n)
        self.exclusive_list = np.where(clean[lists.source], lists.source, -1).astype(np.int32)
        comparators = [comparator_for(kind) for kind in kinds.values()]
        columns = list(code_fields(lists, kinds).values())
        self.roles, names = None if roles is None else [roles[name] for name in kinds], {}
        if roles is not None:
            comparators = [comparator._refined() for comparator in comparators]
            names = {f: roles[name] for f, name in enumerate(kinds) if isinstance(comparators[f], Name)}
        self.identical = number_rows((column.codes for column in columns), n)
        self.repeated = find_repeats(columns, self.identical, lists.source)
        columns, self._swaps = find_swaps(columns, names)
        self.fields = in_threads(
            lambda f, _: build_field(lists, columns[f], comparators[f], clean, self.repeated),
            range(len(columns)),
            self.threads,
        )
        self.record_of_row = np.append(np.arange(n, dtype=np.int32), self._swaps.record)
        self.second_row = np.full(n, -1, np.int32)
        self.second_row[self._swaps.record] = np.arange(n, len(self.record_of_row))
        self.codes = np.empty((len(columns), len(self.record_of_row)), np.int32)
        for codes, column, second in zip(self.codes, columns, self._swaps.codes.T, strict=True):
            codes[:n], codes[n:] = column.codes, second
        self._log_rarity = [np.append(field.log_rarity, np.float32(0)) for field in self.fields]
        self.read_twice = self.second_row[self.record_of_row] >= 0

    @property
    def comparators(self) -> dict[str, Comparator]:
        """By field, as they were fitted to its values."""
        return {field.name: field.comparator for field in self.fields}

    def expecting(self, m: Sequence[NDArray[np.float64]]) -> Self:
        """A copy whose starting weights, and so whose search, expect these shares of levels among matches."""
        other = copy.copy(self)
        other.fields = [replace(field, m=own) for field, own in zip(self.fields, m, strict=True)]
        for name in ("rows", "index"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def index(self) -> Index:
        exclusive_list = self.exclusive_list.take(self.record_of_row)
        traits_last = self.roles is not None  # the other models' checkpoints hold the candidates of the plain order
        return Index(
            self.fields, KeyTables(self.fields, self.codes, exclusive_list, self.read_twice, self.threads, traits_last)
        )

    @cached_property
    def rows(self) -> Rows:
        """Each value's code, sketch and starting log weight of agreement."""
        packed = [field.packed for field in self.fields]
        tables = [one.sketches.copy() for one in packed]
        for table, field in zip(tables, self.fields, strict=True):
            table["rarity"][:-1] = np.ceil(WEIGHT_UNIT * (field.starting_weights[0] + field.log_rarity))
        whole = f"V{VALUE.itemsize}"  # NumPy copies a structure one member at a time
        values = look_up([table.view(whole) for table in tables], list(self.codes), len(tables), self.threads)
        return Rows(values.view(VALUE), np.array([one.best_level for one in packed]), [one.scorer for one in packed])

    def release(self) -> None:
        """Free the two largest arrays, which only comparing and searching need. They are made again if asked for."""
        vars(self).pop("rows", None)
        if "index" in vars(self):
            vars(self.index.tables).pop("keys", None)

    def could_match(self, left: Records, right: Records) -> NDArray[np.bool_]:
        one = self.exclusive_list[left]
        return (one < 0) | (one != self.exclusive_list[right])

    def levels(self, left: Records, right: Records) -> Levels:
        """Levels of shape (fields, pairs)."""
        return self.rows.levels(np.ascontiguousarray(left, np.int32), np.ascontiguousarray(right, np.int32))

    def compare(self, left: Records, right: Records) -> Comparison:
        best = self.weigh(self.levels(left, right), self.codes.take(left, axis=1))
        for reading, one, other in ((1, left, right), (2, right, left)) if len(self._swaps.record) else ():
            pairs = np.flatnonzero(self.second_row[one] >= 0)
            rows = self.second_row[one[pairs]]
            log_probability = self._swaps.log_probability[rows - self.lists.n_records]
            crossed = self.weigh(self.levels(rows, other[pairs]), self.codes.take(rows, axis=1), log_probability)
            crossed.reading[:] = reading
            better = crossed.weight > best.weight[pairs]
            for mine, theirs in zip(best, crossed, strict=True):
                np.asarray(mine)[..., pairs[better]] = np.asarray(theirs)[..., better]
        return best

    def read(self, left: Records, right: Records, reading: NDArray[np.int8]) -> tuple[Records, Records, Any]:
        """The rows that `compare` chose for these pairs, and the log probability of any exchange of names."""
        if not reading.any():
            return left, right, 0.0
        left, right = (np.where(reading == n, self.second_row[own], own) for n, own in ((1, left), (2, right)))
        log_probability = np.append(np.zeros(self.lists.n_records), self._swaps.log_probability)
        return left, right, log_probability[left] + log_probability[right]

    def weigh(self, levels: Levels, codes: NDArray[np.int32], log_probability: Any = 0) -> Comparison:
        """The comparison of pairs from their levels, and the codes of either row, both of shape (fields, pairs)."""
        agreed = codes | -(levels != 0).view(np.int8)  # -1 where the values differ
        log_rarity = np.array([terms.take(code) for terms, code in zip(self._log_rarity, agreed, strict=True)])
        offset = (log_rarity.sum(axis=0) + log_probability).astype(np.float32)
        weight = sum_over_fields((field.starting_weights for field in self.fields), levels) + offset
        return Comparison(levels, log_rarity, offset, weight, np.zeros(len(weight), np.int8))


def sum_over_fields(by_level: Iterable[NDArray[np.float64]], levels: Levels) -> NDArray[np.float64]:
    """For levels of shape (fields, pairs), the sum of each field's term. A missing level adds nothing."""
    total = np.zeros(levels.shape[1])
    for terms, level in zip(by_level, levels, strict=True):
        total += np.append(terms, 0).take(level, mode="clip")
    return total


def number_rows(columns: Iterable[NDArray[np.integer]], length: int) -> NDArray[np.int64]:
    """Equal numbers for the rows that are equal in every column of codes, in order of first appearance."""
    listed = list(columns)
    return number_columns(np.array(listed, np.int32).reshape(len(listed), length))[0].astype(np.int64)


def agreeing_pairs(codes: NDArray[np.integer]) -> int:
    """How many ordered pairs of these codes are equal."""
    sizes = np.bincount(codes)
    return int(sizes @ (sizes - 1))
