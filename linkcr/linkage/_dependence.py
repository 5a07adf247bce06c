"""The within-list correction for fields that depend on each other among different people."""

import numpy as np
from numpy.typing import NDArray

from linkcr.compare._base import MISSING, Levels
from linkcr.compare._candidates import find_lookalikes
from linkcr.compare._records import ComparedRecords, number_rows, sum_over_fields

_SMOOTHING = 0.3
_OBVIOUS_LOG_ODDS = 6
_LEAST_SUSPECTS = 3


def within_list_correction(
    records: ComparedRecords, patterns: Levels, limit: int
) -> tuple[NDArray[np.float64], list[str]]:
    """What to take from each pattern's log weight, and any doubts that a list is really free of duplicates.

    Pairs inside a duplicate-free list are known non-matches. A pattern that is commoner among them than independent
    fields predict is weaker evidence by that factor.
    """
    seen, expected = np.zeros((2, patterns.shape[1]))
    doubts: list[str] = []
    if not records.clean.any():
        return seen, doubts
    log_u = sum_over_fields((np.log(field.u) for field in records.fields), patterns)
    for k, lookalikes in zip(np.flatnonzero(records.clean), find_lookalikes(records, limit), strict=True):
        members = records.lists.members[k]
        n_pairs = len(members) * (len(members) - 1) / 2
        filled = np.array([np.mean(field.column.codes[members] >= 0) ** 2 for field in records.fields])[:, None]
        expected += n_pairs * np.exp(log_u) * np.where(patterns == MISSING, 1 - filled, filled).prod(axis=0)

        obvious, nearly = _close_patterns(records, lookalikes.patterns)
        suspects = np.flatnonzero(obvious[lookalikes.pattern])
        # Where fields merely depend on each other, pairs that differ in one field far outnumber those that do not.
        if len(suspects) >= max(_LEAST_SUSPECTS, np.count_nonzero(nearly[lookalikes.pattern]) / 2):
            doubts.append(
                f"List {records.lists.names[k]!r} is declared free of duplicates, but {len(suspects):,} pairs in it "
                f"look like the same person (records {lookalikes.left[suspects[0]]} and "
                f"{lookalikes.right[suspects[0]]}, for one). Each true duplicate inflates the population size: "
                "allow duplicates in this list, or remove them."
            )
        else:
            obvious[:] = False
        both = np.concatenate([patterns, lookalikes.patterns], axis=1)
        number = number_rows(both, both.shape[1])[patterns.shape[1] :]
        counts = np.bincount(lookalikes.pattern, minlength=len(obvious)) * ~obvious
        seen += np.bincount(number, counts, len(seen))[: len(seen)]
    return np.log(np.maximum((seen + _SMOOTHING) / (expected + _SMOOTHING), 1)), doubts


def _close_patterns(records: ComparedRecords, patterns: Levels) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Strong patterns with no plain disagreement, and fairly strong ones with a single disagreement."""
    disagreements = (patterns == np.array([field.n_levels - 1 for field in records.fields])[:, None]).sum(axis=0)
    weight = sum_over_fields((field.starting_weights for field in records.fields), patterns)
    log_odds = weight - np.log(records.lists.n_records)
    return (disagreements == 0) & (log_odds > _OBVIOUS_LOG_ODDS), (disagreements == 1) & (log_odds > 0)
