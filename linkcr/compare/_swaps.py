"""Records whose names may be in each other's columns, and a second reading of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._mcmc.threads import dot
from linkcr.compare._base import Records
from linkcr.records import Column

#: The count of a name in a column that lacks it, which keeps the odds of an exchange finite.
_UNSEEN_COUNT = 0.1
#: A record gets a second reading, with two names exchanged, if that has this probability. EM starts from the same rate.
_LEAST_PROBABILITY = 0.02
#: The steps of EM for the rate of exchanged names.
_EM_STEPS = 30
#: Columns with one stock of names are still checked if this many pairs of names come in both orders, beyond twice what
#: chance gives.
_LEAST_TURNED = 10
#: Two columns hold one stock of names, as two surnames do, if agreement across them is this share of that within them.
_ONE_STOCK = 0.4
#: The bound on that rate. Above it, the columns themselves would be the wrong way round.
_MOST_RATE = 0.5
_FITTED_RECORDS = 20_000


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


def find_swaps(columns: Sequence[Column], names: Mapping[int, str]) -> tuple[list[Column], Swaps]:
    """`names` has the role of each column of names, by number. The columns come back with the readings' new values."""
    columns, n = list(columns), len(columns[0].codes)
    best, choice = np.full(n, _LEAST_PROBABILITY), np.full(n, -1)
    pairs = [(f, g) for f, g in combinations(names, 2) if not names[f] == names[g] == "family"]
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
    if _hold_one_stock(one, other, position, reverse):
        return np.zeros(len(odds))
    sample, rate = odds[:: len(odds) // _FITTED_RECORDS + 1], _LEAST_PROBABILITY
    for _ in range(_EM_STEPS):
        rate = min(float(np.mean(rate * sample / (rate * sample + 1 - rate))), _MOST_RATE)
    return seen_across * rate * odds / (rate * odds + 1 - rate)


def _hold_one_stock(one: Column, other: Column, position: NDArray[np.intp], reverse: NDArray[np.intp]) -> bool:
    """Whether the columns share their names, as two surnames do, and not because many records have them exchanged.

    Exchanged records leave the same two names in both orders, far more often than chance does. `position` is each
    value's code in the other column, and `reverse` is the way back.
    """
    across = np.append(other.counts, 0)[position].astype(float)
    within = np.sqrt(np.prod([dot(own.counts, own.counts - 1.0) + 1 for own in (one, other)]))
    if dot(one.counts, across) < _ONE_STOCK * within:
        return False
    filled, span = (one.codes >= 0) & (other.codes >= 0), np.int64(len(other.values))
    pairs = pd.unique(one.codes[filled] * span + other.codes[filled])
    a, b = np.divmod(pairs, span)
    turns = (position[a] >= 0) & (reverse[b] >= 0) & (position[a] != b)
    new_a, new_b = reverse[b[turns]], position[a[turns]]
    chance = np.bincount(a, minlength=len(one.values))[new_a] @ np.bincount(b, minlength=span)[new_b] / (len(a) or 1)
    return bool(np.isin(new_a * span + new_b, pairs).sum() < 2 * chance + _LEAST_TURNED)
