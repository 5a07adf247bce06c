"""Crowds of identical records, whose pairs are too many to list."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkcr._warnings import warn
from linkcr.compare._records import ComparedRecords, Records, number_rows

_COPIES = 100
_PARTNERS = 20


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


def find_crowds(records: ComparedRecords, block_limit: int) -> Crowds:
    n, source = records.lists.n_records, records.lists.source
    group = number_rows((field.column.codes for field in records.fields), n)
    sizes = np.bincount(group)
    crowded = np.flatnonzero(sizes[group] > min(block_limit, _COPIES))
    crowded = crowded[np.argsort(group[crowded], kind="stable")]
    searched, original = np.ones(n, bool), np.arange(n, dtype=np.int32)
    searched[crowded] = False
    pairs: list[NDArray[np.intp]] = [np.empty((2, 0), np.intp)]
    log_scale = [np.empty(0)]
    for crowd in np.split(crowded, np.flatnonzero(np.diff(group[crowded])) + 1) if len(crowded) else []:
        by_list = [crowd[source[crowd] == k] for k in np.unique(source[crowd])]
        if len(crowd) > _COPIES and _identifies_one_person(records, crowd):
            for k, members in enumerate(by_list):
                if records.exclusive_list[members[0]] < 0:
                    original[members], by_list[k] = members[0], members[:1]
        searched[[members[0] for members in by_list]] = True
        for k, one in enumerate(by_list):
            for other in by_list[k + (records.exclusive_list[one[0]] >= 0) :]:
                sample, all_pairs = _sample_pairs(one, other)
                pairs.append(sample)
                log_scale.append(np.full(sample.shape[1], np.log(max(all_pairs, 1) / max(sample.shape[1], 1))))
    if sizes.max() > _COPIES:
        copies = np.count_nonzero(original != np.arange(n))
        outcome = (
            f"{copies:,} of them are taken to be repeated entries of one person"
            if copies
            else "The fields cannot tell them apart, so their links are guesses"
        )
        warn(
            f"{sizes[sizes > _COPIES].sum():,} records are in groups of over {_COPIES} that are identical in every "
            f"field (record {np.argmax(group == sizes.argmax())} is in the largest). {outcome}. If they are "
            "placeholders, remove them; otherwise add fields."
        )
    left, right = np.concatenate(pairs, axis=1).astype(np.int32)
    return Crowds(searched, original, left, right, np.concatenate(log_scale).astype(np.float32))


def _identifies_one_person(records: ComparedRecords, crowd: NDArray[np.intp]) -> bool:
    """Whether, going by the other records, nobody else would have these values. "Male, name unknown" fails."""
    n, filled, log_namesakes = records.lists.n_records, 0, np.log(records.lists.n_records)
    for field in records.fields:
        code = field.column.codes[crowd[0]]
        if code >= 0:
            others = n - len(crowd)
            filled += 1
            log_namesakes += np.log((field.column.counts[code] - len(crowd) + 1) / (others + 1 if others else n))
    return filled > 1 and log_namesakes < np.log(10)


def _sample_pairs(one: NDArray[np.intp], other: NDArray[np.intp]) -> tuple[NDArray[np.intp], int]:
    """A band of the pairs between two groups, or within one, and the number of them all."""
    if len(one) < len(other):
        one, other = other, one
    within = one is other
    steps = np.arange(1, min(_PARTNERS + 1, len(other))) if within else np.arange(min(_PARTNERS, len(other)))
    partners = other[(np.arange(len(one))[:, None] + steps) % len(other)]
    pairs = np.unique(np.sort([np.repeat(one, len(steps)), partners.ravel()], axis=0), axis=1)
    return pairs, len(one) * (len(one) - 1) // 2 if within else len(one) * len(other)
