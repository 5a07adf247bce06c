"""How often each pattern of levels occurs among the pairs inside the lists."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkcr._mcmc.sampling import Progress
from linkcr.compare._base import Levels
from linkcr.compare._candidates import Collector
from linkcr.compare._limits import random_pairs
from linkcr.compare._records import ComparedRecords, Records
from linkcr.compare._search import AutoBlocking

_MOST_RECORDS = 100_000
_RANDOM_PAIRS = 50_000


@dataclass(frozen=True, eq=False)
class WithinPairs:
    """Pattern counts inside one list, or inside a random part of a long one.

    The pairs that would be candidates are all counted, and the others are estimated from a random sample.

    Attributes
    ----------
    members : array of shape (records,)
    patterns : array of shape (fields, patterns)
    counts : array of shape (patterns,)
    variances : array of shape (patterns,)
        The sum of the squared sampling weights. It equals the count where nothing was sampled.
    log_rarity : array of shape (fields, patterns)
        Summed over the pairs.
    example : array of shape (patterns, 2)
        One pair with each pattern.
    """

    members: Records
    patterns: Levels
    counts: NDArray[np.float64]
    variances: NDArray[np.float64]
    log_rarity: NDArray[np.float64]
    example: Records


def count_within(records: ComparedRecords, k: int, limit: int) -> WithinPairs:
    n, rng = records.lists.n_records, np.random.default_rng(k)  # fixed: the model must not change with the seed
    among = (records.lists.source == k) & ~records.repeated
    if n > _MOST_RECORDS:
        among &= rng.random(n) < _MOST_RECORDS / n
    members = np.flatnonzero(among).astype(np.int32)
    n_pairs = len(members) * (len(members) - 1) // 2
    with Progress("", None, verbose=False) as progress:
        found = Collector(records, limit, progress)
        if n_pairs <= _RANDOM_PAIRS:
            found.add(*members[np.array(np.triu_indices(len(members), 1))])
        else:
            found.search(among, AutoBlocking(), across=False)
            left, right = (members[side] for side in random_pairs(len(members), _RANDOM_PAIRS, rng))
            found.add_new(left, right, log_scale=np.log(n_pairs / _RANDOM_PAIRS))
    pairs = found.finish(np.arange(n, dtype=np.int32))
    scale, size = np.exp(pairs.log_scale, dtype=float), pairs.patterns.shape[1]
    pattern, last = pairs.pattern.astype(np.intp), np.empty(size, np.intp)
    last[pattern] = np.arange(len(pattern))
    example = np.column_stack([pairs.left[last], pairs.right[last]])
    counts, variances = (np.bincount(pattern, weights, size).astype(float) for weights in (scale, scale**2))
    log_rarity = np.array([np.bincount(pattern, scale * row, size) for row in pairs.log_rarity_by_field], float)
    return WithinPairs(members, pairs.patterns, counts, variances, log_rarity, example)
