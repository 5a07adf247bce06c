"""The pairs that a linker considers, with their patterns of levels."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._sampling import Progress
from linkcr._validation import check_integer
from linkcr.compare._base import Levels
from linkcr.compare._blocking import chosen_pairs
from linkcr.compare._crowds import find_crowds
from linkcr.compare._records import ComparedRecords, Records, number_rows, sum_over_fields
from linkcr.compare._search import Index, block_limit, weight_threshold

MAX_CANDIDATES = 50_000_000


@dataclass(frozen=True, eq=False)
class Candidates:
    """Pairs of records that could match.

    Attributes
    ----------
    left, right : arrays of shape (pairs,)
        Record numbers, the lower on the left.
    pattern : array of shape (pairs,)
        Each pair's column of `patterns`.
    patterns : array of shape (fields, patterns)
        The distinct combinations of levels; `MISSING` where a value is.
    log_rarity : array of shape (pairs,)
        What the frequencies of the pair's values add to its log weight.
    log_scale : array of shape (pairs,)
        Log of the number of pairs that each stands for; zero outside crowds of identical records.
    original : array of shape (records,)
        The record that each is a copy of, mostly itself. Copies are in no pair.
    """

    left: Records
    right: Records
    pattern: NDArray[np.int32]
    patterns: Levels
    log_rarity: NDArray[np.float32]
    log_scale: NDArray[np.float32]
    original: Records

    def __len__(self) -> int:
        return len(self.left)


class _Collector:
    """Compares batches of pairs, and keeps those that reach a starting log weight."""

    def __init__(self, records: ComparedRecords, limit: int, progress: Progress) -> None:
        self._records, self._limit, self._progress = records, limit, progress
        self._batches: list[tuple[NDArray[Any], ...]] = []
        self._count = 0
        self.add(*np.empty((2, 0), np.int32))

    def add(self, left: Records, right: Records, threshold: float = -np.inf, log_scale: Any = 0) -> None:
        records = self._records
        levels = records.levels(left, right)
        log_rarity = records.log_rarity(left, right, levels)
        weight = sum_over_fields((field.starting_weights for field in records.fields), levels) + log_rarity
        kept = np.flatnonzero(weight >= threshold)
        self._count += len(kept)
        if self._count > self._limit:
            raise ValueError(
                f"There are more than max_candidates={self._limit:,} candidate pairs: the fields "
                f"{[field.name for field in records.fields]} leave too many pairs plausible among "
                f"{records.lists.n_records:,} records. Add fields, give narrower blocking, or raise max_candidates."
            )
        scale = np.broadcast_to(np.float32(log_scale), left.shape)
        self._batches.append((left[kept], right[kept], levels[:, kept], log_rarity[kept], scale[kept]))
        self._progress.advance(len(kept))

    def finish(self, original: Records) -> Candidates:
        left, right, levels, log_rarity, log_scale = (
            np.concatenate(part, axis=-1) for part in zip(*self._batches, strict=True)
        )
        pattern = number_rows(levels + np.uint8(1), len(left))  # MISSING wraps round to 0
        patterns = np.empty((len(levels), pattern.max(initial=-1) + 1), np.uint8)
        patterns[:, pattern] = levels
        return Candidates(left, right, pattern.astype(np.int32), patterns, log_rarity, log_scale, original)


def find_candidates(
    records: ComparedRecords, blocking: Any = "auto", limit: int = MAX_CANDIDATES, verbose: bool | None = False
) -> Candidates:
    """The candidates that `blocking` asks for, none of them inside a duplicate-free list."""
    n = records.lists.n_records
    with Progress("Finding candidate pairs", None, verbose) as progress:
        found = _Collector(records, check_integer("max_candidates", limit, 1), progress)
        if not (isinstance(blocking, str) and blocking == "auto"):
            for left, right in chosen_pairs(blocking, records, limit):
                allowed = records.could_match(left, right)
                found.add(left[allowed], right[allowed])
            return found.finish(np.arange(n, dtype=np.int32))

        crowds, threshold = find_crowds(records, block_limit(n)), weight_threshold(n)
        found.add(crowds.left, crowds.right, log_scale=crowds.log_scale)
        sampled = crowds.left.astype(np.int64) * n + crowds.right

        def receive(left: Records, right: Records) -> None:
            new = ~np.isin(left.astype(np.int64) * n + right, sampled) if len(sampled) else slice(None)
            found.add(left[new], right[new], threshold)

        among = np.flatnonzero(crowds.searched).astype(np.int32)
        Index(records).search(among, records.exclusive_list, threshold, receive)
        return found.finish(crowds.original)


def find_lookalikes(records: ComparedRecords, limit: int = MAX_CANDIDATES) -> list[Candidates]:
    """For each duplicate-free list, the pairs inside it that would be candidates if they were not."""
    n, index, results = records.lists.n_records, Index(records), []
    threshold = weight_threshold(n)
    for k in np.flatnonzero(records.clean):
        with Progress("", None, verbose=False) as progress:
            found = _Collector(records, limit, progress)
            among = records.lists.members[k].astype(np.int32)
            index.search(among, np.full(n, -1, np.int32), threshold, partial(found.add, threshold=threshold))
            results.append(found.finish(np.arange(n, dtype=np.int32)))
    return results
