"""The records in the form in which any two can be compared."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.search import VALUE, WEIGHT_UNIT, bound_levels
from linkcr.compare._base import Comparator, Levels
from linkcr.compare._fields import Field, build_field
from linkcr.compare._kinds import comparator_for
from linkcr.records import Lists

Records = NDArray[np.int32]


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


class ComparedRecords:
    """Coded fields, packed for the kernels.

    Attributes
    ----------
    values : array of shape (records, fields)
        Each value's code, sketch and starting log weight of agreement.
    best_level : array of shape (fields, cells)
        Each field's `Sketch.best_level`.
    exclusive_list : array of shape (records,)
        The record's list if that is free of duplicates, else -1.
    """

    def __init__(
        self, lists: Lists, kinds: Mapping[str, str | Comparator], clean: NDArray[np.bool_], n_jobs: int | None = None
    ) -> None:
        self.lists, self.clean, self.n_jobs = lists, clean, n_jobs
        self.exclusive_list = np.where(clean[lists.source], lists.source, -1).astype(np.int32)
        self.fields = [build_field(lists, name, comparator_for(kind), clean) for name, kind in kinds.items()]
        self.values = np.empty((lists.n_records, len(self.fields)), VALUE)
        self.best_level = np.array([self._pack(f, field) for f, field in enumerate(self.fields)])

    def _pack(self, f: int, field: Field) -> Levels:
        sketch, every = field.comparator._sketch(field.column.values), np.arange(len(field.column.values))
        packed = np.zeros(len(every) + 1, VALUE)
        packed["code"] = np.append(every, -1)
        packed["bits"][:-1], packed["size"][:-1] = sketch.bits, sketch.size
        packed["rarity"][:-1] = np.ceil(WEIGHT_UNIT * (field.starting_weights[0] + field.log_rarity(every, every, 0)))
        self.values[:, f] = packed[field.column.codes]
        return sketch.best_level.ravel()

    def could_match(self, left: Records, right: Records) -> NDArray[np.bool_]:
        one = self.exclusive_list[left]
        return (one < 0) | (one != self.exclusive_list[right])

    def levels(self, left: Records, right: Records) -> Levels:
        """Levels of shape (fields, pairs). A pair of values is scored once, if its sketches leave it open."""
        levels = np.empty((len(self.fields), len(left)), np.uint8)
        bound_levels(self.values, self.best_level, left, right, levels)

        def settle(f: int) -> None:
            field = self.fields[f]
            open_pairs = np.flatnonzero((levels[f] > 0) & (levels[f] < field.n_levels - 1))
            if len(open_pairs):
                a, b = field.column.codes[left[open_pairs]], field.column.codes[right[open_pairs]]
                which, distinct = pd.factorize(np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b))
                levels[f, open_pairs] = field.levels(distinct >> 32, distinct & 0xFFFFFFFF)[which]

        for f in range(len(self.fields)):
            settle(f)
        return levels

    def log_rarity(self, left: Records, right: Records, levels: Levels) -> NDArray[np.float32]:
        """What the frequencies of their values add to the log weights of pairs."""
        total = np.zeros(len(left), np.float32)
        for field, level in zip(self.fields, levels, strict=True):
            close = np.flatnonzero(level == 0)
            codes = field.column.codes
            total[close] += field.log_rarity(codes[left[close]], codes[right[close]], level[close])
        return total


def sum_over_fields(by_level: Iterable[NDArray[np.float64]], levels: Levels) -> NDArray[np.float64]:
    """For levels of shape (fields, pairs), the sum of each field's term. A missing level adds nothing."""
    total = np.zeros(levels.shape[1])
    for terms, level in zip(by_level, levels, strict=True):
        total += np.pad(terms, (0, 256 - len(terms)))[level]
    return total


def number_rows(columns: Iterable[NDArray[np.integer]], length: int) -> NDArray[np.int64]:
    """Equal numbers for the rows that are equal in every column of codes, in order of first appearance."""
    key, size = np.zeros(length, np.int64), 1
    for column in columns:
        span = int(column.max(initial=0)) + 2
        if size * span >= 2**63:
            key, distinct = pd.factorize(key)
            size = len(distinct)
        key, size = key * span + column + 1, size * span
    return pd.factorize(key)[0]
