"""The pairs that a linker considers, with their patterns of levels."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.numbering import number_columns
from linkcr._mcmc.sampling import Progress
from linkcr._mcmc.threads import in_threads
from linkcr.compare._base import Levels, pair_keys, pairs_of_keys
from linkcr.compare._blocking import chosen_pairs
from linkcr.compare._crowds import Crowds, find_crowds, least_crowd_pairs
from linkcr.compare._known import KnownPairs
from linkcr.compare._limits import commonest_agreement, possible_pairs, surely_over, too_many
from linkcr.compare._partnered import SecondPass, fully_partnered, has_two_passes, looks_sure
from linkcr.compare._records import ComparedRecords, Comparison, Records, sum_over_fields
from linkcr.compare._search import AutoBlocking, Scope

MAX_CANDIDATES = 50_000_000
_PAIRS_AT_ONCE = 1 << 16
_SAMPLED_RECORDS = (50, 400)
_FAR_BELOW = 0.1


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
    reading : array of shape (pairs,)
        Whose names are taken to be exchanged, as in `Comparison`.
    log_scale : array of shape (pairs,)
        Log of the number of pairs that each stands for; zero outside crowds of identical records.
    constraint : array of shape (pairs,)
        1 where the pair is known to be one person, -1 where it is known not to be, else 0.
    original : array of shape (records,)
        The record that each is a copy of, mostly itself. Copies are in no pair.
    doubts : tuple of str
    second_pass : SecondPass or None
        For long lists, the records among which the search went to its full depth.
    """

    left: Records
    right: Records
    pattern: NDArray[np.int32]
    patterns: Levels
    log_rarity: NDArray[np.float32]
    reading: NDArray[np.int8]
    log_scale: NDArray[np.float32]
    constraint: NDArray[np.int8]
    original: Records
    doubts: tuple[str, ...] = ()
    second_pass: SecondPass | None = None

    BY_PAIR: ClassVar = ("left", "right", "pattern", "log_rarity", "reading", "log_scale", "constraint")

    def __len__(self) -> int:
        return len(self.left)

    def take(self, pairs: Any) -> "Candidates":
        """Some of the pairs, by number, mask or slice. All the patterns stay."""
        if isinstance(pairs, np.ndarray) and pairs.dtype == bool:
            pairs = np.flatnonzero(pairs)  # once, and not for each array
        return replace(self, **{name: getattr(self, name)[pairs] for name in self.BY_PAIR})

    def starting_weights(self, records: ComparedRecords) -> NDArray[np.float32]:
        """Each pair's log weight under the expected m."""
        by_pattern = sum_over_fields((field.starting_weights for field in records.fields), self.patterns)
        return by_pattern.astype(np.float32).take(self.pattern) + self.log_rarity


class _Batch(NamedTuple):
    left: Records
    right: Records
    levels: Levels
    offset: NDArray[np.float32]
    log_scale: NDArray[np.float32]
    reading: NDArray[np.int8]


class Collector:
    """Compares batches of pairs, and keeps those that reach a starting log weight."""

    def __init__(self, records: ComparedRecords, limit: float, progress: Progress) -> None:
        self._records, self._limit, self._progress = records, limit, progress
        self._batches: list[_Batch] = []
        self._count, self._counting = 0, threading.Lock()
        self.add(*np.empty((2, 0), np.int32))

    def add(self, left: Records, right: Records, threshold: float = -np.inf, log_scale: Any = 0) -> None:
        log_scale = np.broadcast_to(np.float32(log_scale), left.shape)

        def compare(first: int, check: Callable[[], None]) -> _Batch:
            check()
            one, other, scale = (part[first : first + _PAIRS_AT_ONCE] for part in (left, right, log_scale))
            return self._keep(one, other, self._records.compare(one, other), threshold, scale)

        self._batches += in_threads(compare, range(0, max(len(left), 1), _PAIRS_AT_ONCE), self._records.threads)

    def _keep(self, left: Records, right: Records, found: Comparison, threshold: float, log_scale: Any = 0) -> _Batch:
        kept = np.flatnonzero(found.weight >= threshold)
        with self._counting:
            self._count += len(kept)
        if self._count > self._limit:
            raise too_many(self._records, self._limit)
        self._progress.advance(len(kept))
        scale = np.broadcast_to(np.float32(log_scale), left.shape)
        parts = (left, right, found.levels, found.offset, scale, found.reading)
        return _Batch._make(parts if len(kept) == len(left) else (part.take(kept, axis=-1) for part in parts))

    def add_new(self, left: Records, right: Records, threshold: float = -np.inf, log_scale: Any = 0) -> None:
        """Like `add`, passing over the pairs that have been kept already."""
        if len(left):
            offered = pd.Series(pair_keys(left, right))
            kept = pd.Series(np.concatenate([pair_keys(batch.left, batch.right) for batch in self._batches]))
            new = ~offered.isin(kept[kept.isin(offered)] if len(kept) > len(offered) else kept).to_numpy()
            self.add(left[new], right[new], threshold, np.broadcast_to(log_scale, left.shape)[new])

    def search(
        self,
        among: NDArray[np.bool_],
        scope: Scope,
        *,
        across: bool,
        wanted: NDArray[np.bool_] | None = None,
    ) -> None:
        """Add the plausible pairs among some records; with `across`, none inside an exclusive list.

        `wanted`, by record, is as in `Index.search`.
        """
        records, threshold = self._records, scope.threshold
        record = records.record_of_row

        def receive(left: Records, right: Records, levels: Levels, codes: Records) -> tuple[_Batch, NDArray[np.int64]]:
            keys = np.empty(0, np.int64)  # the pairs that can be found under several readings
            if len(record) > len(among):
                twice = records.read_twice.take(left) | records.read_twice.take(right)
                one, other = record[left[twice]], record[right[twice]]
                keys = pair_keys(np.minimum(one, other), np.maximum(one, other))[one != other]
                keys = keys[records.compare(*pairs_of_keys(keys)).weight >= threshold]
                left, right, levels, codes = (part.compress(~twice, axis=-1) for part in (left, right, levels, codes))
            return self._keep(left, right, records.weigh(levels, codes), threshold), keys

        found = records.index.search(
            records.rows,
            np.flatnonzero(among[record]).astype(np.int32),
            across,
            scope,
            receive,
            records.threads,
            None if wanted is None else wanted[record],
        )
        self._batches += [batch for batch, _ in found]
        if any(len(keys) for _, keys in found):
            self.add(*pairs_of_keys(np.sort(pd.unique(np.concatenate([keys for _, keys in found])))))

    def search_twice(self, among: NDArray[np.bool_], width: AutoBlocking, known: KnownPairs | None) -> SecondPass:
        """A quick search, then a full one among the records that it leaves without partners."""
        self.search(among, width._first_pass(len(among)), across=True)
        records, found = self._records, self._join()
        sure = looks_sure(records, found.levels, found.offset)
        partnered = fully_partnered(records, found.left[sure], found.right[sure])
        if known is not None:  # a sure pair may be declared two people
            partnered[known.records] = False
        # The full search has smaller blocks and follows more branches, so it finds the others' pairs again.
        kept = partnered[found.left] | partnered[found.right]
        second = SecondPass(among & ~partnered, pair_keys(found.left[~kept], found.right[~kept]))
        self._batches, self._count = [_Batch._make(part.compress(kept, axis=-1) for part in found)], int(kept.sum())
        del found
        self.search(second.among, width._scope(len(among)), across=True)
        return second

    def _join(self) -> _Batch:
        """Take all the batches as one. Each part's pieces are let go once they are joined."""
        parts, self._batches = list(zip(*self._batches, strict=True)), []
        return _Batch._make(np.concatenate(parts.pop(0), axis=-1) for _ in _Batch._fields)

    def finish(self, original: Records) -> Candidates:
        left, right, levels, offset, log_scale, reading = self._join()
        pattern, patterns = distinct_patterns(levels)
        constraint = np.zeros(len(left), np.int8)
        return Candidates(left, right, pattern, patterns, offset, reading, log_scale, constraint, original)


def distinct_patterns(levels: Levels) -> tuple[NDArray[np.int32], Levels]:
    """For levels of shape (fields, pairs): each pair's pattern, and the patterns in order of first appearance."""
    pattern, first = number_columns(np.ascontiguousarray(levels))
    return pattern, levels.take(first, axis=1)


def automatic(blocking: Any) -> AutoBlocking | None:
    if isinstance(blocking, str) and blocking == "auto":
        return AutoBlocking()
    return blocking if isinstance(blocking, AutoBlocking) else None


def counted_crowds(records: ComparedRecords, width: AutoBlocking, known: KnownPairs | None, limit: int) -> Crowds:
    copy = records.repeated.copy()
    if known is not None:
        copy[known.records] = False
    arguments = (records.identical, records.lists.source, records.clean, copy, width._block_limit(len(copy)))
    if (count := least_crowd_pairs(*arguments)) > limit:
        largest = np.bincount(records.identical).max()
        cause = f"They are between records that are identical in every field, in groups of up to {largest:,}. "
        raise too_many(records, limit, count, cause)
    return find_crowds(*arguments)


def _count_search(records: ComparedRecords, crowds: Crowds, width: AutoBlocking, limit: int) -> None:
    """Search for the candidates of a random few records, and refuse if those of all would plainly be too many."""
    searched, room = np.flatnonzero(crowds.searched), limit - len(crowds.left)
    if possible_pairs(records.exclusive_list[searched]) <= max(room, 0):
        return
    size = min(int(np.clip(len(searched) // 100, *_SAMPLED_RECORDS)), len(searched))
    wanted = np.zeros(len(crowds.searched), bool)
    wanted[np.random.default_rng(0).choice(searched, size, replace=False)] = True
    for quick in (True, False):
        with Progress.silent() as progress:
            found = Collector(records, np.inf, progress)
            found.search(crowds.searched, width._scope(len(wanted), quick=quick), across=True, wanted=wanted)
        sample = found.finish(crowds.original)
        partners = np.bincount(np.append(sample.left, sample.right), minlength=len(wanted))[wanted]
        estimate = partners.mean() * len(searched) / 2
        if surely_over(partners, len(searched) / 2, room):
            cause = commonest_agreement(records, sample.patterns[:, sample.pattern])
            raise too_many(records, limit, estimate + len(crowds.left), cause)
        if estimate < _FAR_BELOW * room:
            return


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
    second_pass = None
    with Progress("Finding candidate pairs", None, verbose) as progress:
        found = Collector(records, limit, progress)
        if width is None:
            for left, right in chosen_pairs(blocking, records, limit):
                allowed = records.could_match(left, right)
                found.add(left[allowed], right[allowed])
        else:
            crowds = counted_crowds(records, width, known, limit)
            _count_search(records, crowds, width, limit)
            if has_two_passes(records):
                second_pass = found.search_twice(crowds.searched, width, known)
            else:
                found.search(crowds.searched, width._scope(n), across=True)
            found.add_new(crowds.left, crowds.right, log_scale=crowds.log_scale)
            original, doubts = crowds.original, crowds.doubts
        if known is not None:
            found.add_new(known.left, known.right)
    candidates = replace(found.finish(original), doubts=doubts, second_pass=second_pass)
    if known is None:
        return candidates
    position = pd.Index(pair_keys(known.left, known.right)).get_indexer(pair_keys(candidates.left, candidates.right))
    return replace(candidates, constraint=np.append(known.constraint, np.int8(0))[position])


def split_by_list_pair(
    candidates: Candidates, source: NDArray[np.int32], span: int
) -> tuple[Candidates, NDArray[np.intp]]:
    """Give each pair of lists patterns of its own. Also returns a number for each pattern's pair of lists."""
    keys, one, other = (
        np.empty((2, len(candidates)), np.int32),
        source.take(candidates.left),
        source.take(candidates.right),
    )
    keys[0], keys[1] = candidates.pattern, np.minimum(one, other) * span + np.maximum(one, other)
    pattern, first = number_columns(keys)
    former, list_pairs = keys[:, first].astype(np.intp)
    return replace(candidates, pattern=pattern, patterns=candidates.patterns[:, former]), list_pairs
