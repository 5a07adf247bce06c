"""The pairs that a linker considers, with their patterns of levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._sampling import Progress
from linkcr._validation import check_integer
from linkcr.compare._base import Levels
from linkcr.compare._blocking import chosen_pairs
from linkcr.compare._crowds import find_crowds
from linkcr.compare._known import KnownPairs
from linkcr.compare._records import ComparedRecords, Records, number_rows
from linkcr.compare._search import AutoBlocking, weight_threshold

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
        What the frequencies of the pair's values add to its log weight, less the cost of any exchange of names.
    log_rarity_by_field : array of shape (fields, pairs)
        The frequencies' terms one by one.
    log_scale : array of shape (pairs,)
        Log of the number of pairs that each stands for; zero outside crowds of identical records.
    bond : array of shape (pairs,)
        1 where the pair is known to be one person, -1 where it is known not to be, else 0.
    original : array of shape (records,)
        The record that each is a copy of, mostly itself. Copies are in no pair.
    doubts : tuple of str
    """

    left: Records
    right: Records
    pattern: NDArray[np.int32]
    patterns: Levels
    log_rarity: NDArray[np.float32]
    log_rarity_by_field: NDArray[np.float16]
    log_scale: NDArray[np.float32]
    bond: NDArray[np.int8]
    original: Records
    doubts: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.left)


class Collector:
    """Compares batches of pairs, and keeps those that reach a starting log weight."""

    def __init__(self, records: ComparedRecords, limit: int, progress: Progress) -> None:
        self._records, self._limit, self._progress = records, limit, progress
        self._batches: list[tuple[NDArray[Any], ...]] = []
        self._count = 0
        self.add(*np.empty((2, 0), np.int32))

    def add(self, left: Records, right: Records, threshold: float = -np.inf, log_scale: Any = 0) -> None:
        records = self._records
        found = records.compare(left, right)
        kept = np.flatnonzero(found.weight >= threshold)
        self._count += len(kept)
        if self._count > self._limit:
            raise ValueError(
                f"There are more than max_candidates={self._limit:,} candidate pairs: the fields "
                f"{[field.name for field in records.fields]} leave too many pairs plausible among "
                f"{records.lists.n_records:,} records. Add fields, give narrower blocking, or raise max_candidates."
            )
        scale = np.broadcast_to(np.float32(log_scale), left.shape)
        parts = (left, right, found.levels, found.offset, scale, found.log_rarity.astype(np.float16))
        self._batches.append(tuple(part[..., kept] for part in parts))
        self._progress.advance(len(kept))

    def add_new(self, left: Records, right: Records, threshold: float = -np.inf, log_scale: Any = 0) -> None:
        """Like `add`, passing over the pairs that have been kept already."""
        if len(left):
            kept = np.concatenate([_pair_keys(*batch[:2]) for batch in self._batches])
            new = ~pd.Series(_pair_keys(left, right)).isin(kept).to_numpy()
            self.add(left[new], right[new], threshold, np.broadcast_to(log_scale, left.shape)[new])

    def search(self, among: NDArray[np.bool_], exclusive_list: NDArray[np.int32], width: AutoBlocking) -> None:
        """Add the plausible pairs among some records, but for those inside an exclusive list."""
        records, threshold = self._records, weight_threshold(len(among), width.margin)
        read_twice = [np.empty(0, np.int64)]  # these can be found under several readings

        def receive(left: Records, right: Records) -> None:
            twice = (records.second_row[records.record_of_row[[left, right]]] >= 0).any(axis=0)
            one, other = np.sort(records.record_of_row[[left[twice], right[twice]]], axis=0)
            read_twice.append(_pair_keys(one, other)[one != other])
            self.add(left[~twice], right[~twice], threshold)

        rows = np.flatnonzero(among[records.record_of_row]).astype(np.int32)
        records.index.search(
            rows, exclusive_list[records.record_of_row], threshold, width._block_limit(len(among)), receive
        )
        keys = np.unique(np.concatenate(read_twice))
        self.add((keys >> 32).astype(np.int32), (keys & 0xFFFFFFFF).astype(np.int32), threshold)

    def finish(self, original: Records) -> Candidates:
        left, right, levels, offset, log_scale, by_field = (
            np.concatenate(part, axis=-1) for part in zip(*self._batches, strict=True)
        )
        pattern = number_rows(levels + np.uint8(1), len(left)).astype(np.int32)  # MISSING wraps round to 0
        patterns = np.empty((len(levels), pattern.max(initial=-1) + 1), np.uint8)
        patterns[:, pattern] = levels
        bond = np.zeros(len(left), np.int8)
        return Candidates(left, right, pattern, patterns, offset, by_field, log_scale, bond, original)


def _pair_keys(left: Records, right: Records) -> NDArray[np.int64]:
    return left.astype(np.int64) << 32 | right


def automatic(blocking: Any) -> AutoBlocking | None:
    if isinstance(blocking, str) and blocking == "auto":
        return AutoBlocking()
    return blocking if isinstance(blocking, AutoBlocking) else None


def find_candidates(
    records: ComparedRecords,
    blocking: Any = "auto",
    limit: int = MAX_CANDIDATES,
    verbose: bool | None = False,
    known: KnownPairs | None = None,
) -> Candidates:
    """The candidates that `blocking` asks for and the `known` pairs, none of them inside a duplicate-free list."""
    n, width = records.lists.n_records, automatic(blocking)
    original = np.arange(n, dtype=np.int32)
    doubts: tuple[str, ...] = ()
    with Progress("Finding candidate pairs", None, verbose) as progress:
        found = Collector(records, check_integer("max_candidates", limit, 1), progress)
        if width is None:
            for left, right in chosen_pairs(blocking, records, limit):
                allowed = records.could_match(left, right)
                found.add(left[allowed], right[allowed])
        else:
            copy = records.repeated & ~np.isin(original, () if known is None else known.records)
            crowds = find_crowds(records.identical, records.lists.source, records.clean, copy, width._block_limit(n))
            found.search(crowds.searched, records.exclusive_list, width)
            found.add_new(crowds.left, crowds.right, log_scale=crowds.log_scale)
            original, doubts = crowds.original, crowds.doubts
        if known is not None:
            found.add_new(known.left, known.right)
    candidates = replace(found.finish(original), doubts=doubts)
    if known is None:
        return candidates
    position = pd.Index(_pair_keys(known.left, known.right)).get_indexer(_pair_keys(candidates.left, candidates.right))
    return replace(candidates, bond=np.append(known.bond, np.int8(0))[position])


def split_by_list_pair(candidates: Candidates, source: NDArray[np.int32]) -> tuple[Candidates, NDArray[np.intp]]:
    """Give each pair of lists patterns of its own. Also returns a number for each pattern's pair of lists."""
    one, other, span = source[candidates.left], source[candidates.right], int(source.max(initial=0)) + 1
    list_pair = np.minimum(one, other) * span + np.maximum(one, other)
    pattern, distinct = pd.factorize(candidates.pattern.astype(np.int64) * span**2 + list_pair)
    former, list_pairs = np.divmod(distinct, span**2)
    return replace(candidates, pattern=pattern.astype(np.int32), patterns=candidates.patterns[:, former]), list_pairs
