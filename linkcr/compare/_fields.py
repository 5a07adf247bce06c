"""One compared field: its values, and how often each level occurs among all the pairs that could match."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.scoring import VALUE, Rows
from linkcr.compare._base import MISSING, SKETCH_SIZES, Codes, Comparator, Levels
from linkcr.compare._several import adapted
from linkcr.records import Column, Lists

#: With up to this many distinct values, u comes from all their pairs, which are about a million.
_COUNTED_VALUES = 1500
#: With more, the near levels come from two samples of about this many values, which cost the same.
_SAMPLED_VALUES = 1000
#: The most pairs of sampled values that are kept at one level. They add an error of under 1% to that of the sample.
_MOST_NEAR_PAIRS = 20_000
_ROWS_AT_ONCE = 100


class PackedValues:
    """A column's distinct values, as the kernels read them.

    Attributes
    ----------
    sketches : array of shape (values + 1,)
        Each value's code and sketch. The last stands for a missing value.
    best_level : array of shape (cells,)
    scorer : Scorer
    near_keys : list of arrays of shape (values,)
    """

    def __init__(self, comparator: Comparator, values: NDArray[Any]) -> None:
        prepared = comparator._prepare(values)
        bits, size, best_level = comparator._sketch(prepared)
        bits = bits * (size > 0)
        self.sketches = np.zeros(len(values) + 1, VALUE)
        self.sketches["code"] = np.append(np.arange(len(values)), -1)
        for name, part in (("bits", bits), ("size", size), ("spare", size - np.bitwise_count(bits))):
            self.sketches[name][:-1] = part
        self.sketches["size"][-1] = SKETCH_SIZES
        self.best_level = np.pad(best_level, (0, 1), constant_values=MISSING).ravel()
        self.scorer = comparator._scorer(prepared)
        self.near_keys = [pd.factorize(key)[0] for key in comparator._near_keys(prepared)]

    def levels(self, a: Codes, b: Codes) -> Levels:
        """Levels of the values numbered `a` against those numbered `b`, which are broadcast together."""
        left, right = np.broadcast_arrays(a.astype(np.int32), b.astype(np.int32))
        return self._rows().levels(left.flatten(), right.flatten()).reshape(left.shape)

    def table(self, a: Codes, b: Codes) -> Levels:
        """Levels of each value in `a` against each in `b`, which is quicker than pair by pair."""
        return self._rows().table(a.astype(np.int32), b.astype(np.int32))

    def _rows(self) -> Rows:
        return Rows(self.sketches[:, None], self.best_level[None], [self.scorer])


class NearValues(NamedTuple):
    """Pairs of distinct values at the near levels, or a sample of them in which each stands for `scale` pairs."""

    one: NDArray[np.int32]
    other: NDArray[np.int32]
    level: Levels
    scale: NDArray[np.float32]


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
    near : NearValues
    m : array of shape (levels,)
        The levels' shares among matches, as the search and the starting weights expect them.
    """

    comparator: Comparator
    column: Column
    packed: PackedValues
    pair_counts: NDArray[np.float64]
    least_counts: NDArray[np.float64]
    log_rarity: NDArray[np.float32]
    near: NearValues
    m: NDArray[np.float64]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def n_levels(self) -> int:
        return len(self.pair_counts)

    @property
    def expected_m(self) -> NDArray[np.float64]:
        """The levels' shares among matches, as the comparator expects them before any data are seen."""
        return self.comparator._expected_m()

    @cached_property
    def u(self) -> NDArray[np.float64]:
        """The levels' shares among all pairs, matches included."""
        counts = np.maximum(self.pair_counts, self.least_counts) + 1
        return counts / counts.sum()

    @cached_property
    def starting_weights(self) -> NDArray[np.float64]:
        return np.log(self.m / self.u)

    def levels(self, a: Codes, b: Codes) -> Levels:
        return self.packed.levels(a, b)


def most_selective_first(fields: Sequence[Field]) -> list[int]:
    """The fields' numbers, by the share of all pairs that agree on them."""
    return sorted(range(len(fields)), key=lambda f: (fields[f].u[0], str(fields[f].name)))


def build_field(
    lists: Lists, column: Column, comparator: Comparator, clean: NDArray[np.bool_], repeated: NDArray[np.bool_]
) -> Field:
    """Count a column's levels. `clean` marks the duplicate-free lists, and `repeated` the records to pass over."""
    n_values = len(column.values)

    def count(records: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(column.codes[records] + 1, minlength=n_values + 1)[1:]

    if repeated.any():
        column = replace(column, counts=count(~repeated))
    comparator = adapted(comparator, column)
    packed = PackedValues(comparator, column.values)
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

    found = [(*np.empty((2, 0), np.int32), np.empty(0, np.uint8), np.empty(0, np.float32))]
    if n_levels > 2:
        rng = np.random.default_rng(0)  # fixed, so that the model does not change with the sampler's seed
        (rows, row_scale), (columns, column_scale) = (_sample_values(column.counts, rng) for _ in range(2))
        exhaustive = n_values <= _COUNTED_VALUES
        sampled = None if exhaustive else packed.table(rows, columns)  # at once, while other threads have the GIL
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            skipped = first * exhaustive  # with every value on both sides, half of the table is enough
            levels = packed.table(rows[some], columns[skipped:]) if sampled is None else sampled[some]
            near = np.flatnonzero((levels > 0) & (levels < n_levels - 1))
            i, j = np.divmod(near, levels.shape[1])
            a, b = rows[first + i], columns[skipped + j]
            pairs = total[a] * total[b] - sum(one[a] * one[b] for one in in_clean)
            scale = a < b if exhaustive else row_scale[first + i] * column_scale[j] / 2
            pair_counts += np.bincount(levels.ravel()[near], pairs * scale, n_levels)
            found.append((a.astype(np.int32), b.astype(np.int32), levels.ravel()[near], scale.astype(np.float32)))
        if not exhaustive:
            least_counts[1:] = all_pairs / (len(rows) * len(columns))
    pair_counts[-1] = max(all_pairs - pair_counts.sum(), 0)
    if repeated.any():  # their links will be taken out of u with the others
        pair_counts[0] += count(repeated & clean[lists.source]).sum() * (1 - 1 / max(clean.sum(), 1))
    rarity = 1 / np.maximum(total - 1, 1)
    if agreeing.any():
        rarity /= np.average(rarity, weights=agreeing)
    near_values = NearValues(*map(np.concatenate, zip(*found, strict=True)))
    if least_counts.any():
        near_values = _thinned(near_values)
    return Field(
        comparator,
        column,
        packed,
        pair_counts,
        least_counts,
        np.log(rarity).astype(np.float32),
        near_values,
        comparator._expected_m(),
    )


def _thinned(near: NearValues) -> NearValues:
    """A random part of the pairs at each common level. A short code is within two edits of very many others."""
    chance = np.minimum(_MOST_NEAR_PAIRS / np.bincount(near.level).clip(1), 1).astype(np.float32).take(near.level)
    kept = np.flatnonzero(np.random.default_rng(0).random(len(chance)) < chance)
    return NearValues._make(part.take(kept) for part in near._replace(scale=near.scale / chance))


def _sample_values(counts: NDArray[np.intp], rng: np.random.Generator) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Values, and one over the chance that each was taken. Common values are all taken; so are all of a few."""
    if len(counts) <= _COUNTED_VALUES:
        return np.arange(len(counts)), np.ones(len(counts))
    chance = np.minimum(counts * (_SAMPLED_VALUES / counts.sum()), 1)
    taken = np.flatnonzero(rng.random(len(counts)) < chance)
    return taken, 1 / chance[taken]
