"""`blocking="auto"`: the pairs whose starting weight is plausible, found through indexes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.search import WEIGHT_UNIT, Search
from linkcr._validation import check_number
from linkcr.compare._base import Levels, Records
from linkcr.compare._fields import Field

_NEAR_KEY_AGREEMENT = 0.4
_LEAST_REACH = 2e-5
_BLOCK_WORK = 4_000_000
_SMALLEST_BLOCK_LIMIT = 24
_USUAL_MARGIN = 10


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


class Index:
    """Keys of the records: first each field's value, the most selective field first, then coarser keys.

    A pair that agrees on a small block's keys is rare among non-matches, and the converse nearly holds: a pair that
    shares only large blocks has many rivals as good, and so a low probability.
    """

    def __init__(
        self, fields: Sequence[Field], codes: Sequence[Records], values: NDArray[np.void], best_level: Levels
    ) -> None:
        self._fields, self._values, self._best_level = fields, values, best_level
        order = sorted(range(len(fields)), key=lambda f: fields[f].u[0])
        keys, key_field, agreement = [], [], []
        for f in order:
            field = fields[f]
            keys.append(codes[f])
            key_field.append(f)
            agreement.append(field.comparator._expected_m()[0] * np.mean(field.column.codes >= 0) ** 2)
        for f in order:
            field = fields[f]
            for key in field.comparator._near_keys(field.column.values):
                keys.append(np.append(pd.factorize(key)[0], -1).astype(np.int32)[codes[f]])
                key_field.append(f)
                agreement.append(_NEAR_KEY_AGREEMENT)
        self._keys, self._key_field = np.array(keys, np.int32), np.array(key_field, np.int32)
        self._agreement = np.array(agreement)

    def search(
        self,
        among: Records,
        exclusive_list: NDArray[np.int32],
        threshold: float,
        block_limit: int,
        receive: Callable[[Records, Records], None],
    ) -> None:
        """Hand `receive` batches of pairs that may reach `threshold`, skipping those within an exclusive list."""
        best_weight = []
        for field, best_level in zip(self._fields, self._best_level, strict=True):
            from_level_on = np.maximum.accumulate(field.starting_weights[::-1])[::-1]
            best_weight.append(np.ceil(WEIGHT_UNIT * from_level_on).astype(np.int16)[best_level])
        Search(
            self._values,
            self._keys,
            self._key_field,
            self._agreement,
            np.array(best_weight),
            exclusive_list,
            int(np.floor(WEIGHT_UNIT * threshold)),
            block_limit,
            _LEAST_REACH,
            lambda pairs: receive(pairs[:, 0].copy(), pairs[:, 1].copy()),
        ).run(among)

    def would_reach(
        self, rows: Records, levels: Levels, block_limit: int, rng: np.random.Generator
    ) -> NDArray[np.bool_]:
        """For imagined partners of some rows, at these levels: whether the keys they share make a small block."""
        block = np.full(len(rows), float(len(self._values)))
        for k, (key, f) in enumerate(zip(self._keys, self._key_field, strict=True)):
            shared = levels[f] == 0
            if k >= len(self._fields):
                near = (levels[f] > 0) & (levels[f] < self._fields[f].n_levels - 1)
                shared = near & (rng.random(len(rows)) < _NEAR_KEY_AGREEMENT)
            block[shared] *= np.bincount(key + 1)[key[rows[shared]] + 1] / len(key)
        return block <= block_limit
