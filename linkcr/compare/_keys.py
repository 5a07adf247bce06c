"""The keys by which the search groups records, laid out for its kernel."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._core.search import WEIGHT_UNIT
from linkcr._mcmc.threads import in_threads
from linkcr.compare._base import MISSING
from linkcr.compare._fields import Field

#: The assumed chance that two unequal values of one person share a coarser key, such as their first letters. One slip
#: spoils one end of a word, and other errors both.
NEAR_KEY_AGREEMENT = 0.4
#: A category on which this share of all pairs agree, such as a sex, is a trait. Splitting by it shrinks a block so
#: little that every later key would be tried twice, among those who share it and those who do not.
_TRAIT = 0.2
_CACHE_LINE = 64
_ROWS_AT_ONCE = 1 << 15


def look_up(tables: Sequence[NDArray[Any]], codes: Sequence[NDArray[Any]], width: int, threads: int) -> NDArray[Any]:
    """Each table's entries for its codes, as the first columns of an array that begins on a cache line."""
    n, dtype = len(codes[0]), tables[0].dtype
    space = np.zeros(n * width * dtype.itemsize + _CACHE_LINE, np.uint8)
    found = space[-space.ctypes.data % _CACHE_LINE :][: len(space) - _CACHE_LINE].view(dtype).reshape(n, width)

    def fill(first: int, _: Any) -> None:
        rows = slice(first, first + _ROWS_AT_ONCE)
        for column, (table, code) in enumerate(zip(tables, codes, strict=True)):
            found[rows, column] = table.take(code[rows])

    in_threads(fill, range(0, n, _ROWS_AT_ONCE), threads)
    return found


class KeyTables:
    """First each field's value, the most selective field first, then coarser keys. 0 is the key of a missing value.

    Attributes
    ----------
    codes : array of shape (fields, rows)
    key_of_value, key_start : arrays
        Key k of the value with code c is ``key_of_value[key_start[k] + 1 + c]``.
    key_field, agreement : arrays of shape (keys,)
        Each key's field, and the chance that a true pair agrees on it, given that it missed the field's value.
    key_order : array of shape (keys,)
        The order in which they are tried: their own or, with `traits_last`, that with the traits at the end.
    level_weight, best_weight : arrays of shape (fields, 256)
        Each level's starting log weight, rounded up, and the greatest from that level on.
    cell_weight : array of shape (fields, cells)
        The greatest that each cell of the sketches allows.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        codes: NDArray[np.int32],
        exclusive_list: NDArray[np.int32],
        read_twice: NDArray[np.bool_],
        threads: int,
        traits_last: bool,
    ) -> None:
        order = sorted(range(len(fields)), key=lambda f: fields[f].u[0])
        keys, key_field, agreement = [], [], []
        for f in order:
            field = fields[f]
            keys.append(np.arange(len(field.column.values)))
            key_field.append(f)
            agreement.append(field.m[0] * np.mean(field.column.codes >= 0) ** 2)
        for f in order:
            for key in fields[f].packed.near_keys:
                keys.append(key)
                key_field.append(f)
                agreement.append(NEAR_KEY_AGREEMENT)
        self.codes, self.key_field, self.agreement = codes, np.array(key_field, np.int32), np.array(agreement)
        is_last = [traits_last and fields[f].u[0] > _TRAIT and not fields[f].packed.near_keys for f in key_field]
        self.key_order = np.argsort(is_last, kind="stable").astype(np.int32)
        self.key_of_value = np.concatenate([np.append(0, key + 1).astype(np.int32) for key in keys])
        self.key_start = np.cumsum([0, *(len(key) + 1 for key in keys)], dtype=np.int64)
        self._exclusive_list, self._read_twice, self._threads = exclusive_list, read_twice, threads

        self.level_weight, self.best_weight = np.zeros((2, len(fields), MISSING + 1), np.int16)
        for f, field in enumerate(fields):
            weight = np.ceil(WEIGHT_UNIT * field.starting_weights)
            self.level_weight[f, : len(weight)] = weight
            self.best_weight[f, : len(weight)] = np.maximum.accumulate(weight[::-1])[::-1]
        self.cell_weight = np.array(
            [best.take(own.packed.best_level) for best, own in zip(self.best_weight, fields, strict=True)]
        )

    @cached_property
    def keys(self) -> NDArray[np.int32]:
        """Each row's keys, its exclusive list and whether its record is read twice, padded to whole cache lines."""
        n_keys, in_line = len(self.key_field), _CACHE_LINE // 4
        tables = [np.roll(table, -1) for table in np.split(self.key_of_value, self.key_start[1:-1])]  # -1 is missing
        keys = look_up(
            tables, [self.codes[f] for f in self.key_field], -(-(n_keys + 2) // in_line) * in_line, self._threads
        )
        keys[:, n_keys], keys[:, n_keys + 1] = self._exclusive_list, self._read_twice
        return keys

    @cached_property
    def shares(self) -> list[NDArray[np.float64]]:
        """For each key and each value of its field, the share of the rows whose key is that value's."""
        by_value = [np.bincount(codes + 1) for codes in self.codes]
        shares = []
        for start, f in zip(self.key_start, self.key_field, strict=False):
            key = self.key_of_value[start : start + len(by_value[f])]
            shares.append(np.bincount(key, by_value[f]).take(key[1:]) / self.codes.shape[1])
        return shares
