"""`blocking="auto"`: the pairs whose starting weight is plausible, found through indexes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.scoring import Rows
from linkcr._core.search import WEIGHT_UNIT, Search
from linkcr._validation import check_number
from linkcr.compare._base import Levels, Records
from linkcr.compare._fields import Field
from linkcr.compare._threads import in_threads

Batch = TypeVar("Batch")

_NEAR_KEY_AGREEMENT = 0.4
_LEAST_REACH = 2e-5
_BLOCK_WORK = 4_000_000
_SMALLEST_BLOCK_LIMIT = 24
_USUAL_MARGIN = 10
_ROWS_AT_ONCE = 8192


def weight_threshold(n_records: int, margin: float = _USUAL_MARGIN) -> float:
    """The least starting log weight of a candidate."""
    return float(np.log(n_records) - margin)


@dataclass(frozen=True)
class AutoBlocking:
    """The search behind ``blocking="auto"``, at a width of your choice. Unlike ``"auto"``, it is never widened.

    Parameters
    ----------
    margin : float, default=10
        Candidates are the pairs whose odds of being a match are at least about ``exp(-margin)`` before fitting. Each
        step of 3 also multiplies the size of the blocks that are searched in full by 2.

    Examples
    --------
    >>> from linkcr.compare import AutoBlocking
    >>> blocking = AutoBlocking(margin=14)
    """

    margin: float = _USUAL_MARGIN

    def __post_init__(self) -> None:
        check_number("margin", self.margin, 0, 30)

    def _block_limit(self, n_records: int) -> int:
        """The size of block within which every pair is looked at. Small lists can afford large blocks."""
        usual = max(_BLOCK_WORK // n_records, _SMALLEST_BLOCK_LIMIT)
        return max(min(int(usual * 2 ** ((self.margin - _USUAL_MARGIN) / 3)), 2 * n_records), 2)


def look_up(tables: Sequence[NDArray[Any]], codes: Sequence[Records]) -> NDArray[Any]:
    """Each table's entries for its codes, as the columns of one array, which is filled a cacheful at a time."""
    found = np.empty((len(codes[0]), len(tables)), tables[0].dtype)
    for first in range(0, len(found), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        for column, (table, code) in enumerate(zip(tables, codes, strict=True)):
            found[rows, column] = table.take(code[rows])
    return found


class Index:
    """Keys of the records: first each field's value, the most selective field first, then coarser keys.

    A pair that agrees on a small block's keys is rare among non-matches, and the converse nearly holds: a pair that
    shares only large blocks has many rivals as good, and so a low probability.
    """

    def __init__(self, fields: Sequence[Field], codes: Sequence[Records], rows: Rows) -> None:
        self._fields, self._codes, self._rows = fields, codes, rows
        order = sorted(range(len(fields)), key=lambda f: fields[f].u[0])
        keys, key_field, agreement = [], [], []
        for f in order:
            field = fields[f]
            keys.append(np.arange(len(field.column.values)))
            key_field.append(f)
            agreement.append(field.comparator._expected_m()[0] * np.mean(field.column.codes >= 0) ** 2)
        for f in order:
            field = fields[f]
            for key in field.comparator._near_keys(field.column.values):
                keys.append(pd.factorize(key)[0])
                key_field.append(f)
                agreement.append(_NEAR_KEY_AGREEMENT)
        self._key_of_value = [np.append(key + 1, 0).astype(np.int32) for key in keys]  # 0 for a missing value
        self._keys = look_up(self._key_of_value, [codes[f] for f in key_field])
        self._key_field, self._agreement = np.array(key_field, np.int32), np.array(agreement)

        self._level_weight = np.zeros((len(fields), max(field.n_levels for field in fields)), np.int16)
        best_weight = []
        for weight, field in zip(self._level_weight, fields, strict=True):
            weight[: field.n_levels] = np.ceil(WEIGHT_UNIT * field.starting_weights)
            from_level_on = np.maximum.accumulate(weight[: field.n_levels][::-1])[::-1]
            best_weight.append(np.append(from_level_on, np.int16(0)).take(field.packed.best_level, mode="clip"))
        self._best_weight = np.array(best_weight)

    def search(
        self,
        among: Records,
        exclusive_list: NDArray[np.int32],
        unscored: NDArray[np.bool_],
        threshold: float,
        block_limit: int,
        receive: Callable[[Records, Records, Levels], Batch],
        threads: int,
        wanted: NDArray[np.bool_] | None = None,
    ) -> list[Batch]:
        """What `receive` makes of each batch of the pairs that may reach `threshold`, and their levels.

        Pairs within an exclusive list are skipped, and so are those without a `wanted` row. A pair with an `unscored`
        row comes without its levels. `receive` is called from several threads, but the pairs' order is fixed.
        """
        if wanted is not None:
            among = np.append(among[wanted[among]], among[~wanted[among]])
        parts = (threads + 1) // 2  # each part repeats its key's first split, and there are several keys

        def run(task: tuple[int, int], check: Callable[[], None]) -> list[Batch]:
            batches = []

            def report(left: Records, right: Records, levels: Levels) -> None:
                check()
                if len(left):
                    batches.append(receive(left, right, levels))

            Search(
                self._rows,
                self._keys,
                max(map(len, self._key_of_value)),
                self._key_field,
                self._agreement,
                self._level_weight,
                self._best_weight,
                exclusive_list,
                unscored.view(np.uint8),
                int(np.floor(WEIGHT_UNIT * threshold)),
                block_limit,
                _LEAST_REACH,
                report,
            ).run(among, *task, parts, None if wanted is None else wanted.view(np.uint8))
            return batches

        tasks = list(product(range(len(self._key_field)), range(parts))) if len(among) > block_limit else [(0, 0)]
        return list(chain.from_iterable(in_threads(run, tasks, threads)))

    @cached_property
    def _key_shares(self) -> list[NDArray[np.float64]]:
        """For each key, the share of the rows that have each code."""
        by_value = [
            np.roll(np.bincount(codes + 1, minlength=len(field.column.values) + 1), -1)
            for field, codes in zip(self._fields, self._codes, strict=True)
        ]
        keys = zip(self._key_of_value, self._key_field, strict=True)
        return [np.bincount(key, by_value[f]) / len(self._keys) for key, f in keys]

    def would_reach(
        self, rows: Records, levels: Levels, block_limit: int, rng: np.random.Generator
    ) -> NDArray[np.bool_]:
        """For imagined partners of some rows, at these levels: whether the keys they share make a small block."""
        block = np.full(len(rows), float(len(self._keys)))
        for k, (share, f) in enumerate(zip(self._key_shares, self._key_field, strict=True)):
            shared = levels[f] == 0
            if k >= len(self._fields):
                near = (levels[f] > 0) & (levels[f] < self._fields[f].n_levels - 1)
                shared = near & (rng.random(len(rows)) < _NEAR_KEY_AGREEMENT)
            block[shared] *= share[self._keys[rows[shared], k]]
        return block <= block_limit
