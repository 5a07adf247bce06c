"""Records whose names may be in each other's columns, and a second reading of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr.compare._base import Records
from linkcr.records import Column

_UNSEEN_COUNT = 0.1
_LEAST_PROBABILITY = 0.02
_EM_STEPS = 30


@dataclass(frozen=True)
class Swaps:
    """Second readings of some records, with two names exchanged.

    Attributes
    ----------
    record, log_probability : arrays of shape (readings,)
        Whose reading each is, and how probable it is that the names were exchanged.
    codes : array of shape (readings, fields)
    """

    record: Records
    log_probability: NDArray[np.float64]
    codes: NDArray[np.int32]


def find_swaps(columns: Sequence[Column], names: Sequence[int]) -> tuple[list[Column], Swaps]:
    """Look among the columns numbered in `names`. The columns come back with the values that the readings add."""
    columns, n = list(columns), len(columns[0].codes)
    best, choice = np.full(n, _LEAST_PROBABILITY), np.full(n, -1)
    pairs = list(combinations(names, 2))
    for number, (f, g) in enumerate(pairs):
        probability = _swap_probability(columns[f], columns[g])
        better = probability > best
        best[better], choice[better] = probability[better], number
    record = np.flatnonzero(choice >= 0).astype(np.int32)
    codes = np.column_stack([column.codes[record] for column in columns])
    for number, (f, g) in enumerate(pairs):
        rows = np.flatnonzero(choice[record] == number)
        for target, origin in ((f, g), (g, f)) if len(rows) else ():
            moved = np.append(columns[origin].values, np.array([None]))[columns[origin].codes[record[rows]]]
            extended, values = pd.factorize(np.append(columns[target].values, moved))
            counts = np.pad(columns[target].counts, (0, len(values) - len(columns[target].counts)))
            codes[rows, target] = extended[-len(rows) :]
            columns[target] = replace(columns[target], values=values, counts=counts)
    return columns, Swaps(record, np.log(best[record]), codes)


def _swap_probability(one: Column, other: Column) -> NDArray[np.float64]:
    """Judged by how often each of a record's two names occurs in each column, with the rate of swaps fitted by EM."""
    odds, seen_across = np.ones(len(one.codes)), np.zeros(len(one.codes), bool)
    position = pd.Index(other.values, dtype=object).get_indexer(pd.Index(one.values, dtype=object))
    reverse = np.full(len(other.values) + 1, -1)
    reverse[position] = np.arange(len(position))
    for here, there, found in ((one, other, position), (other, one, reverse[:-1])):
        across = np.append(there.counts, 0)[found]
        odds *= np.append((across + _UNSEEN_COUNT) / (here.counts - 1 + _UNSEEN_COUNT), 1)[here.codes]
        seen_across |= np.append(across > 0, False)[here.codes]
    sample, rate = odds[:: len(odds) // 20_000 + 1], 0.02
    for _ in range(_EM_STEPS):
        rate = min(float(np.mean(rate * sample / (rate * sample + 1 - rate))), 0.5)
    return seen_across * rate * odds / (rate * odds + 1 - rate)
