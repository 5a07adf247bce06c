"""`blocking="auto"`: the pairs whose starting weight is plausible, found through indexes."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.search import WEIGHT_UNIT, Search
from linkcr.compare._records import ComparedRecords, Records

_MARGIN = 10
_NEAR_KEY_AGREEMENT = 0.4
_LEAST_REACH = 2e-5
_BLOCK_WORK = 4_000_000
_SMALLEST_BLOCK_LIMIT = 24


def weight_threshold(n_records: int) -> float:
    """A pair below this starting log weight has odds of about exp(-10) or less."""
    return float(np.log(n_records) - _MARGIN)


def block_limit(n_records: int) -> int:
    """The size of block within which every pair is looked at. Small lists can afford large blocks."""
    return max(_BLOCK_WORK // n_records, _SMALLEST_BLOCK_LIMIT)


class Index:
    """Keys of the records: first each field's value, the most selective field first, then coarser keys.

    A pair that agrees on a small block's keys is rare among non-matches, and the converse nearly holds: a pair that
    shares only large blocks has many rivals as good, and so a low probability.
    """

    def __init__(self, records: ComparedRecords) -> None:
        self._records = records
        order = sorted(range(len(records.fields)), key=lambda f: records.fields[f].u[0])
        keys, key_field, agreement = [], [], []
        for f in order:
            field = records.fields[f]
            keys.append(field.column.codes)
            key_field.append(f)
            agreement.append(field.comparator._expected_m()[0] * np.mean(field.column.codes >= 0) ** 2)
        for f in order:
            field = records.fields[f]
            for key in field.comparator._near_keys(field.column.values):
                keys.append(np.append(pd.factorize(key)[0], -1).astype(np.int32)[field.column.codes])
                key_field.append(f)
                agreement.append(_NEAR_KEY_AGREEMENT)
        self._keys, self._key_field = np.array(keys, np.int32), np.array(key_field, np.int32)
        self._agreement = np.array(agreement)

    def search(
        self,
        among: Records,
        exclusive_list: NDArray[np.int32],
        threshold: float,
        receive: Callable[[Records, Records], None],
    ) -> None:
        """Hand `receive` batches of pairs that may reach `threshold`, skipping those within an exclusive list."""
        records = self._records
        best_weight = []
        for field, best_level in zip(records.fields, records.best_level, strict=True):
            from_level_on = np.maximum.accumulate(field.starting_weights[::-1])[::-1]
            best_weight.append(np.ceil(WEIGHT_UNIT * from_level_on).astype(np.int16)[best_level])
        Search(
            records.values,
            self._keys,
            self._key_field,
            self._agreement,
            np.array(best_weight),
            exclusive_list,
            int(np.floor(WEIGHT_UNIT * threshold)),
            block_limit(records.lists.n_records),
            _LEAST_REACH,
            lambda pairs: receive(pairs[:, 0].copy(), pairs[:, 1].copy()),
        ).run(among)
