"""Crowds of identical records, whose pairs are too many to list."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import IN_FILE_ORDER
from linkcr._utils.warnings import Kind
from linkcr.compare._base import Records, pair_keys, pairs_of_keys
from linkcr.records import Column

#: More identical records than this are a crowd, whose pairs are too many to list.
COPIES = 100
#: The candidates that each record of a crowd gets within it. They stand for all its pairs.
_PARTNERS = 20
#: A crowd is one person entered many times if the other records suggest fewer namesakes than this, which is a tenth of
#: the smallest crowd.
_MOST_NAMESAKES = 10


@dataclass(frozen=True)
class Crowds:
    """What stands in for the pairs within crowds.

    Attributes
    ----------
    searched : array of shape (records,)
        Whether a record takes part in the ordinary search: all but the crowds' surplus.
    original : array of shape (records,)
        The record that each is taken to be a copy of; mostly itself.
    left, right, log_scale : arrays of shape (pairs,)
        A regular sample of the pairs within crowds, and the log of how many pairs each stands for.
    """

    searched: NDArray[np.bool_]
    original: Records
    left: Records
    right: Records
    log_scale: NDArray[np.float32]
    doubts: tuple[str, ...]


def _large_groups(group: NDArray[np.int64], limit: int) -> Iterator[NDArray[np.intp]]:
    crowded = np.flatnonzero(np.bincount(group)[group] > limit)
    crowded = crowded[np.argsort(group[crowded], kind="stable")]
    return iter(np.split(crowded, np.flatnonzero(np.diff(group[crowded])) + 1) if len(crowded) else ())


def find_repeats(columns: Sequence[Column], group: NDArray[np.int64], source: NDArray[np.int32]) -> NDArray[np.bool_]:
    """The records of a crowd that names one person, but for each list's first. `group` is equal for identical records.

    They are left out of the frequencies of values, which they would swamp.
    """
    repeated = np.zeros(len(group), bool)
    for crowd in _large_groups(group, COPIES):
        if _identifies_one_person(columns, crowd):
            repeated[np.delete(crowd, np.unique(source[crowd], return_index=True)[1])] = True
    return repeated


def least_crowd_pairs(
    group: NDArray[np.int64],
    source: NDArray[np.int32],
    clean: NDArray[np.bool_],
    copy: NDArray[np.bool_],
    block_limit: int,
) -> int:
    """A lower bound, and a close one, on the pairs that `find_crowds` would list."""
    kept = (np.bincount(group)[group] > min(block_limit, COPIES)) & (clean[source] | ~copy)
    crowds, number = np.unique(group[kept], return_inverse=True)
    sizes = np.bincount(number * len(clean) + source[kept], minlength=len(crowds) * len(clean)).reshape(-1, len(clean))
    total = 0
    for k, j in combinations_with_replacement(range(len(clean)), 2):
        more, fewer = np.maximum(sizes[:, k], sizes[:, j]), np.minimum(sizes[:, k], sizes[:, j])
        partners = fewer if k != j else (fewer - 1).clip(0) // 2 * (not clean[k])
        total += int(more @ np.where(more > COPIES, np.minimum(partners, _PARTNERS), partners))
    return total


def find_crowds(
    group: NDArray[np.int64],
    source: NDArray[np.int32],
    clean: NDArray[np.bool_],
    copy: NDArray[np.bool_],
    block_limit: int,
) -> Crowds:
    """A record marked in `copy` is taken for a copy of its list's first in the crowd, unless the list is clean."""
    n, sizes = len(group), np.bincount(group)
    searched, original = np.ones(n, bool), np.arange(n, dtype=np.int32)
    pairs = [np.empty((2, 0), np.int32)]
    log_scale = [np.empty(0, np.float32)]
    for crowd in _large_groups(group, min(block_limit, COPIES)):
        searched[crowd] = False
        by_list = [crowd[source[crowd] == k] for k in np.unique(source[crowd])]
        for k, members in enumerate(by_list):
            if not clean[source[members[0]]]:
                original[members[copy[members]]], by_list[k] = members[0], members[~copy[members]]
        searched[[members[0] for members in by_list]] = True
        for k, one in enumerate(by_list):
            for other in by_list[k + int(clean[source[one[0]]]) :]:
                sample, all_pairs = _sample_pairs(one, other)
                pairs.append(sample)
                stands_for = max(all_pairs, 1) / max(sample.shape[1], 1)
                log_scale.append(np.full(sample.shape[1], np.log(stands_for), np.float32))
    doubts = []
    if sizes.max() > COPIES:
        n_copies = np.count_nonzero(original != np.arange(n))
        outcome = (
            f"{n_copies:,} of them are taken to be repeated entries of one person"
            if n_copies
            else "The fields cannot tell them apart, so their links are guesses"
        )
        doubts.append(
            Kind.IDENTICAL_RECORDS(
                f"{sizes[sizes > COPIES].sum():,} records are in groups of over {COPIES} that are identical in every "
                f"field (record {np.argmax(group == sizes.argmax())} is in the largest",
                IN_FILE_ORDER,
                f"). {outcome}. If they are placeholders, remove them; otherwise add fields.",
            )
        )
    left, right = np.concatenate(pairs, axis=1)
    return Crowds(searched, original, left, right, np.concatenate(log_scale), tuple(doubts))


def _identifies_one_person(columns: Sequence[Column], crowd: NDArray[np.intp]) -> bool:
    """Whether, going by the other records, nobody else would have these values. "Male, name unknown" fails."""
    n, filled, log_namesakes = len(columns[0].codes), 0, np.log(len(columns[0].codes))
    for column in columns:
        code = column.codes[crowd[0]]
        if code >= 0:
            others = n - len(crowd)
            filled += 1
            log_namesakes += np.log((column.counts[code] - len(crowd) + 1) / (others + 1 if others else n))
    return filled > 1 and log_namesakes < np.log(_MOST_NAMESAKES)


def _sample_pairs(one: NDArray[np.intp], other: NDArray[np.intp]) -> tuple[Records, int]:
    """A band of the pairs between two groups, or within one, and the number of them all."""
    if len(one) < len(other):
        one, other = other, one
    within = one is other
    steps = np.arange(int(within), len(other))[: _PARTNERS if len(one) > COPIES else None]
    partners = other[(np.arange(len(one))[:, None] + steps) % len(other)]
    keys = np.sort(pair_keys(np.minimum(one[:, None], partners), np.maximum(one[:, None], partners)), axis=None)
    pairs = np.array(pairs_of_keys(keys[np.diff(keys, prepend=-1) > 0]))
    return pairs, len(one) * (len(one) - 1) // 2 if within else len(one) * len(other)
