"""One compared field: its values, and how often each level occurs among all the pairs that could match."""

from dataclasses import dataclass, replace
from functools import cached_property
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
    log_rarity : array of shape (values,)
        What agreement on each value adds to the log weight. Its exponential averages one over the agreeing pairs.
    mean_log_rarity : tuple of float
        The mean of `log_rarity` over the pairs that agree by chance, and over those that share a value for a reason.
    """

    comparator: Comparator
    column: Column
    pair_counts: NDArray[np.float64]
    least_counts: NDArray[np.float64]
    log_rarity: NDArray[np.float32]
    mean_log_rarity: tuple[float, float]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def n_levels(self) -> int:
        return len(self.pair_counts)

    @cached_property
    def u(self) -> NDArray[np.float64]:
        """The levels' shares among all pairs, matches included."""
        counts = np.maximum(self.pair_counts, self.least_counts) + 1
        return counts / counts.sum()

    @cached_property
    def starting_weights(self) -> NDArray[np.float64]:
        return np.log(self.comparator._expected_m() / self.u)

    def levels(self, a: Codes, b: Codes) -> Levels:
        return self.comparator._levels(self.column.values, a, b)


def build_field(
    lists: Lists, column: Column, comparator: Comparator, clean: NDArray[np.bool_], repeated: NDArray[np.bool_]
) -> Field:
    """Count a column's levels. `clean` marks the duplicate-free lists, and `repeated` the records to pass over."""
    n_values = len(column.values)

    def count(records: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(column.codes[records] + 1, minlength=n_values + 1)[1:]

    if repeated.any():
        column = replace(column, counts=count(~repeated))
    comparator = comparator._adapt(column)
    n_levels, total = len(comparator.labels), column.counts.astype(float)
    in_clean = np.zeros((int(clean.sum()), n_values))
    for row, k in zip(in_clean, np.flatnonzero(clean), strict=True):
        row[:] = count((lists.source == k) & ~repeated)

    def same_value_pairs(everyone: Any, by_list: Any) -> Any:
        return (everyone * (everyone - 1) - (by_list * (by_list - 1)).sum(axis=0)) / 2

    pair_counts, least_counts = np.zeros((2, n_levels))
    agreeing = same_value_pairs(total, in_clean)
    pair_counts[0] = agreeing.sum()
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
        if n_values > _COUNTED_VALUES:
            least_counts[1:] = all_pairs / (len(rows) * len(columns))
    pair_counts[-1] = max(all_pairs - pair_counts.sum(), 0)
    if repeated.any():  # their links will be taken out of u with the others
        pair_counts[0] += count(repeated & clean[lists.source]).sum() * (1 - 1 / max(clean.sum(), 1))
    rarity, means = 1 / np.maximum(total - 1, 1), (0.0, 0.0)
    if agreeing.any():
        rarity /= np.average(rarity, weights=agreeing)
        means = np.average(np.log(rarity), weights=agreeing), np.average(np.log(rarity), weights=agreeing * rarity)
    return Field(comparator, column, pair_counts, least_counts, np.log(rarity).astype(np.float32), means)


def _sample_values(counts: NDArray[np.intp], rng: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Values, and one over the chance that each was taken. Common values are all taken; so are all of a few."""
    if len(counts) <= _COUNTED_VALUES:
        return np.arange(len(counts)), np.ones(len(counts))
    chance = np.minimum(counts * (_SAMPLED_VALUES / counts.sum()), 1)
    taken = np.flatnonzero(rng.random(len(counts)) < chance)
    return taken, 1 / chance[taken]
