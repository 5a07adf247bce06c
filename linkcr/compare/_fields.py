"""One compared field: its values, and how often each level occurs among all the pairs that could match."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr.compare._base import Codes, Comparator, Levels
from linkcr.records import Column, Lists

_COUNTED_VALUES = 1500
_SAMPLED_VALUES = 1000
_ROWS_AT_ONCE = 200


@dataclass(frozen=True, eq=False)
class Field:
    """A column with its comparator.

    Attributes
    ----------
    pair_counts : array of shape (levels,)
        Pairs at each level, among those that could match: all but the pairs inside a duplicate-free list.
    least_counts : array of shape (levels,)
        The smallest count that each level's estimate can resolve; zero where the count is exact.
    log_mean_rarity : array of shape (levels,)
        Log of the mean of `rarity` over the pairs at each level.
    """

    comparator: Comparator
    column: Column
    pair_counts: NDArray[np.float64]
    least_counts: NDArray[np.float64]
    log_mean_rarity: NDArray[np.float64]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def n_levels(self) -> int:
        return len(self.pair_counts)

    @property
    def u(self) -> NDArray[np.float64]:
        """The levels' shares among all pairs, matches included."""
        counts = np.maximum(self.pair_counts, self.least_counts) + 1
        return counts / counts.sum()

    @property
    def starting_weights(self) -> NDArray[np.float64]:
        return np.log(self.comparator._expected_m() / self.u)

    def levels(self, a: Codes, b: Codes) -> Levels:
        return self.comparator._levels(self.column.values, a, b)

    def log_rarity(self, a: Codes, b: Codes, level: Any) -> NDArray[np.float64]:
        """What the values themselves add to a pair's log weight. Its exponential averages one within a level."""
        return np.log(rarity(self.column.counts, a, b)) - self.log_mean_rarity[level]


def rarity(counts: NDArray[np.intp], a: Codes, b: Codes) -> NDArray[np.float64]:
    """One over the number of other records that have the commoner of two values."""
    return 1 / np.maximum(np.maximum(counts[a], counts[b]) - 1, 1)


def build_field(lists: Lists, name: str, comparator: Comparator, clean: NDArray[np.bool_]) -> Field:
    """Code a column and count its levels. `clean` marks the duplicate-free lists."""
    column = comparator._code(lists, name)
    comparator = comparator._adapt(column)
    n_levels, n_values = len(comparator.labels), len(column.values)
    total = column.counts.astype(float)
    in_clean = np.zeros((int(clean.sum()), n_values))
    for row, k in zip(in_clean, np.flatnonzero(clean), strict=True):
        row[:] = np.bincount(column.codes[lists.members[k]] + 1, minlength=n_values + 1)[1:]

    def same_value_pairs(everyone: Any, by_list: Any) -> Any:
        return (everyone * (everyone - 1) - (by_list * (by_list - 1)).sum(axis=0)) / 2

    pair_counts, least_counts, rarity_sums = np.zeros((3, n_levels))
    agreeing, every = same_value_pairs(total, in_clean), np.arange(n_values)
    pair_counts[0], rarity_sums[0] = agreeing.sum(), agreeing @ rarity(column.counts, every, every)
    all_pairs = same_value_pairs(total.sum(), in_clean.sum(axis=1))

    if n_levels > 2:
        rng = np.random.default_rng(0)  # fixed, so that the model does not change with the sampler's seed
        (rows, row_scale), (columns, column_scale) = (_sample_values(column.counts, rng) for _ in range(2))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            levels = comparator._levels(column.values, rows[first : first + _ROWS_AT_ONCE, None], columns[None])
            i, j = np.nonzero((levels > 0) & (levels < n_levels - 1))
            a, b = rows[first + i], columns[j]
            pairs = total[a] * total[b] - (in_clean[:, a] * in_clean[:, b]).sum(axis=0)
            pairs *= row_scale[first + i] * column_scale[j] / 2
            pair_counts += np.bincount(levels[i, j], pairs, n_levels)
            rarity_sums += np.bincount(levels[i, j], pairs * rarity(column.counts, a, b), n_levels)
        if n_values > _COUNTED_VALUES:
            least_counts[1:] = all_pairs / (len(rows) * len(columns))
    pair_counts[-1] = max(all_pairs - pair_counts.sum(), 0)
    mean_rarity = np.divide(rarity_sums, pair_counts, out=np.ones(n_levels), where=rarity_sums > 0)
    return Field(comparator, column, pair_counts, least_counts, np.log(mean_rarity))


def _sample_values(counts: NDArray[np.intp], rng: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Values, and one over the chance that each was taken. Common values are all taken; so are all of a few."""
    if len(counts) <= _COUNTED_VALUES:
        return np.arange(len(counts)), np.ones(len(counts))
    chance = np.minimum(counts * (_SAMPLED_VALUES / counts.sum()), 1)
    taken = np.flatnonzero(rng.random(len(counts)) < chance)
    return taken, 1 / chance[taken]
