"""Adding to the capture tables the links that the search is expected to have left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linkcr._table_groups import Groups, distinct_rows
from linkcr.tables import CaptureTables

#: The log standard deviation of the expected number of missed links. Simulated partners only approximate the search: on
#: generated lists, their count was within a third of the true one.
_LOG_SD = 0.3


def with_missed_links(tables: CaptureTables, odds: Sequence[float], rng: np.random.Generator) -> CaptureTables:
    """For each person on just two lists, there are `odds` more who were taken for two. It has one for each stratum.

    Each such link joins two people of one group, who are on one list each. A person with three records is seldom
    split, since that takes two missed pairs.
    """
    groups = tables._grouped()
    counts, on_two = groups.counts.copy(), np.flatnonzero(np.bitwise_count(groups.cell) == 2)
    rate = rng.lognormal(0, _LOG_SD, (len(counts), 1)) * np.array(odds)[groups.stratum]
    for cell in np.unique(groups.cell[on_two]).tolist():
        both = np.flatnonzero(groups.cell == cell)
        first, second = (_entries(groups, both, single) for single in (cell & -cell, cell & cell - 1))
        both, first, second = (own[(first >= 0) & (second >= 0)] for own in (both, first, second))
        added = np.minimum(
            rng.poisson(rate[:, both] * counts[:, both]), np.minimum(counts[:, first], counts[:, second])
        )
        counts[:, both] += added
        counts[:, first] -= added
        counts[:, second] -= added
    strata = tables.by_stratum and list(tables.by_stratum)
    return CaptureTables._of_groups(replace(groups, counts=counts).merged(), tables.lists, strata, tables.weights)


def _entries(groups: Groups, entries: np.ndarray, cell: int) -> np.ndarray:
    """Those of the same groups in another cell, or -1."""
    wanted = np.column_stack([np.full(len(entries), cell), groups.keys[entries, 1:]])
    distinct, position = distinct_rows(np.vstack([groups.keys, wanted]))
    entry = np.full(len(distinct), -1)
    entry[position[: len(groups.keys)]] = np.arange(len(groups.keys))
    return entry[position[len(groups.keys) :]]
