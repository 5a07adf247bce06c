"""Draws of a partition, stored as the changes from each draw to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from linkcr._core.draws import cluster_spells, count_agreement, first_members, pair_events, replay

Labels = NDArray[np.int32]

_PIECE = 2**20  # changes


@dataclass(frozen=True, eq=False)
class Draws:
    """A sequence of partitions. A cluster's label is its lowest record.

    Draw t follows from the one before by ``labels[record[c]] = label[c]`` for c in ``range(start[t], start[t + 1])``.
    Draw 0 is `first`, and has no changes.
    """

    first: Labels
    start: NDArray[np.int64]
    record: NDArray[np.int32]
    label: Labels

    def __len__(self) -> int:
        return len(self.start) - 1

    def labels(self, draw: int) -> Labels:
        labels, end = self.first.copy(), self.start[draw + 1]
        replay(labels, self.record[:end], self.label[:end])
        return labels

    def pair_probabilities(self) -> sparse.csr_array:
        """The upper triangle of the share of draws in which two records are together."""
        n = len(self.first)
        together = sparse.csr_array((n, n), dtype=np.int32)
        for piece in self._pieces():
            together += piece._pair_counts()
        together.eliminate_zeros()
        return sparse.csr_array((together.data / len(self), together.indices, together.indptr), shape=(n, n))

    def matching_sets(self) -> Labels:
        """Each cluster that is the commonest one of all its records. Any other record is alone."""
        n, key = len(self.first), self._keys()
        spells = np.empty((3, 0), np.int64)
        for piece in self._pieces():
            spells = np.hstack([spells, cluster_spells(piece.first, piece.start, piece.record, piece.label, key)])
            which, distinct = pd.factorize(spells[1] + spells[0])
            merged = np.empty((3, len(distinct)), np.int64)
            merged[:2, which], merged[2] = spells[:2], np.bincount(which, spells[2])
            spells = merged
        record, name, lasted = spells
        most, commonest = np.zeros(n, np.int64), np.full(n, -(2**63))
        np.maximum.at(most, record, lasted)
        tied = lasted == most[record]
        np.maximum.at(commonest, record[tied], name[tied])  # every record breaks a tie the same way
        _, first, group = np.unique(commonest, return_index=True, return_inverse=True)
        of_voters = np.zeros(len(first), np.int64)
        np.bitwise_xor.at(of_voters, group, key)
        return np.where(of_voters[group] == commonest, first[group], np.arange(n)).astype(np.int32)

    def agreement(self, labels: NDArray[np.int64], counted: NDArray[np.bool_]) -> NDArray[np.float64]:
        """For each `counted` record, the share of draws whose cluster is the counted part of its `labels` one."""
        key, names = self._keys(), np.zeros(len(labels), np.int64)
        np.bitwise_xor.at(names, labels[counted], key[counted])
        # A stored label is one of its cluster's records, so only that record's person can be the cluster.
        by_label = count_agreement(self.first, self.start, self.record, self.label, key, names[labels])
        return np.bincount(labels, by_label, len(labels))[labels] * counted / len(self)

    def _keys(self) -> NDArray[np.int64]:
        """A cluster is named by the exclusive or of its records' random keys. The chance of a clash is negligible."""
        return np.random.default_rng(0).integers(-(2**63), 2**63, len(self.first))

    def _pair_counts(self) -> sparse.csr_array:
        n, stored = len(self.first), (self.first, self.start, self.record, self.label)
        events = np.empty((3, n + 2 * len(self.record) + 1), np.int32)  # enough for clusters of two
        count = pair_events(*stored, events)
        if count > 4 * max(_PIECE, n) and len(self) > 1:  # large clusters
            return sum(piece._pair_counts() for piece in self._cut([0, len(self) // 2]))
        if count > events.shape[1]:
            events = np.empty((3, count), np.int32)
            pair_events(*stored, events)
        left, right, amount = events[:, :count]
        return sparse.csr_array((amount, (left, right)), shape=(n, n))

    def _pieces(self) -> Iterator["Draws"]:
        """Runs of draws with a bounded number of changes, which bounds the memory that it takes to read them."""
        marks = np.arange(0, max(len(self.record), 1), max(_PIECE, 2 * len(self.first)))
        return self._cut(np.unique(np.searchsorted(self.start[1:], marks)).tolist())

    def _cut(self, firsts: list[int]) -> Iterator["Draws"]:
        labels, done = self.first.copy(), 0
        for first, end in pairwise([*firsts, len(self)]):
            low, high = self.start[first + 1], self.start[end]
            replay(labels, self.record[done:low], self.label[done:low])
            start, done = np.append(0, self.start[first + 1 : end + 1] - low), low
            yield Draws(labels.copy(), start, self.record[low:high], self.label[low:high])

    @classmethod
    def concatenate(cls, parts: Sequence["Draws"]) -> "Draws":
        lengths, record, label = [], [], []
        previous = parts[0].first
        for part in parts:
            changed = np.flatnonzero(part.first != previous).astype(np.int32)
            lengths += [np.array([len(changed)]), np.diff(part.start[1:])]
            record += [changed, part.record]
            label += [part.first[changed], part.label]
            previous = part.labels(len(part) - 1)
        start = np.concatenate([[0], np.cumsum(np.concatenate(lengths))])
        return cls(parts[0].first, start, np.concatenate(record), np.concatenate(label))

    @classmethod
    def side_by_side(cls, parts: Sequence["Draws"], records: Sequence[NDArray[np.intp]]) -> "Draws":
        """Join draws of disjoint, increasing sets of `records`. Shorter parts are lengthened as by `repeats`."""
        n_draws, first = max(map(len, parts)), np.empty(sum(map(len, records)), np.int32)
        draw, record, label = [], [], []
        for part, own in zip(parts, records, strict=True):
            numbers = own.astype(np.int32)
            first[numbers] = numbers[part.first]
            appears = np.searchsorted(repeats(len(part), n_draws), np.arange(len(part)))
            draw.append(np.repeat(appears.astype(np.int32), np.diff(part.start)))
            record.append(numbers[part.record])
            label.append(numbers[part.label])
        when = np.concatenate(draw)
        order = np.argsort(when, kind="stable")
        start = np.concatenate([[0], np.cumsum(np.bincount(when, minlength=n_draws))])
        return cls(first, start, np.concatenate(record)[order], np.concatenate(label)[order])


def repeats(n_draws: int, length: int) -> NDArray[np.intp]:
    """Which of `n_draws` fills each of `length` places.

    Draws repeat in place, so chains keep their bounds and diagnostics do not count a repeat as news.
    """
    return np.arange(length) * n_draws // length


class DrawRecorder:
    """Builds `Draws` from one labelling after another. Any labels from 0 to the number of records less one will do."""

    def __init__(self) -> None:
        self._ends: list[Labels] = []
        self._record: list[NDArray[np.int32]] = []
        self._label: list[Labels] = []

    def add(self, labels: Labels) -> None:
        labels = first_members(labels)
        first, previous = self._ends or (labels, labels)
        changed = np.flatnonzero(labels != previous).astype(np.int32)
        self._record.append(changed)
        self._label.append(labels[changed])
        self._ends = [first, labels]

    def finish(self) -> Draws:
        start = np.cumsum([0, *map(len, self._record)], dtype=np.int64)
        return Draws(self._ends[0], start, np.concatenate(self._record), np.concatenate(self._label))
