"""A rough division of the records into people, so that frequencies count people and not records."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linkcr._core.holders import count_others
from linkcr._utils.typing import Floats
from linkcr.compare import ComparedRecords, Records


@dataclass(frozen=True, eq=False)
class People:
    """`representative` holds, for each row of the compared records, the one record that stands for its person."""

    representative: Records

    @classmethod
    def join(cls, records: ComparedRecords, left: Records, right: Records, probability: Floats) -> "People":
        """Take the records in random order. Each joins its likeliest earlier one, if that is likelier than not.

        Joining doubtful pairs too would take their agreements out of the counts, and so make them look less doubtful.
        """
        n, likely = records.lists.n_records, np.flatnonzero(probability > 0.5)
        left, right, probability = left[likely], right[likely], probability[likely]
        turn = np.random.default_rng(0).random(n)  # fixed, so that the model does not change with the sampler's seed
        later, earlier = np.where(turn.take(left) > turn.take(right), (left, right), (right, left))
        best = np.zeros(n)
        np.maximum.at(best, later, probability)
        joins = probability == best[later]
        parent = np.arange(n, dtype=np.int32)
        parent[later[joins]] = earlier[joins]
        if records.repeated.any():
            first = np.unique(records.identical, return_index=True)[1][records.identical]
            crowded = np.isin(first, first[records.repeated])
            parent[crowded] = first[crowded]
        moving = np.flatnonzero(parent != np.arange(n, dtype=np.int32))
        while len(moving := moving[parent[moving] != parent[parent[moving]]]):
            parent[moving] = parent[parent[moving]]
        return cls(parent.take(records.record_of_row))

    @cached_property
    def records(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.representative == np.arange(len(self.representative), dtype=np.int32))

    def share_changed(self, earlier: "People") -> float:
        return float(np.mean(self.representative != earlier.representative))

    def of_pairs(self, one: Records, other: Records) -> NDArray[np.int32]:
        """The records that stand for the people of some pairs of rows, of shape (2, pairs)."""
        return np.array([self.representative.take(one), self.representative.take(other)])


class ValueGroups:
    """The rows divided by their values, with the number of people in each group. Group -1 holds the gaps."""

    def __init__(self, group: NDArray[np.int32], people: People) -> None:
        self.group = group
        self.sizes = np.bincount(group.take(people.records) + 1, minlength=group.max() + 2)

    def largest_part(self, finer: "ValueGroups") -> NDArray[np.intp]:
        """For each row, the people in the largest of the `finer` groups into which its own divides."""
        largest = np.zeros_like(self.sizes)
        np.maximum.at(largest, self.group + 1, finer.sizes[finer.group + 1])
        return largest[self.group + 1]

    def others(self, one: Records, persons: NDArray[np.int32]) -> NDArray[np.intp]:
        """For pairs of rows: the people in the group of `one`, but for the pair's own, who are `People.of_pairs`."""
        return count_others(self.group, self.sizes, one, persons)
