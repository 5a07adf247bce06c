"""The two passes over long lists. The second leaves out the records that surely have all their partners."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.typing import Floats
from linkcr.compare._base import Levels, Records, pair_keys
from linkcr.compare._fields import most_selective_first
from linkcr.compare._records import ComparedRecords, sum_over_fields
from linkcr.compare._roles import PERSONAL

#: A pair with these log odds is sure. A rival that only the second pass finds has odds near 1 at best, so it is 400
#: times less likely.
_SURE_LOG_ODDS = 6
#: A relative can share every other field, so a person's own fields must give a sure pair these log odds by themselves.
#: They are 20 to 1, which a common given name reaches.
_LEAST_OWN_LOG_ODDS = 3
#: Beyond this many records, the search has two passes. Shorter lists are searched in full within a second.
_LONG_LISTS = 50_000
#: The most fields by whose gaps and slips a record's chance of being in the second pass is told. More would leave too
#: few records of a kind.
_MOST_FIELDS = 6


@dataclass(frozen=True, eq=False)
class SecondPass:
    """The full search, `among` the records that a quick one left without a sure partner on every other list.

    `found_before` holds the `pair_keys` of the pairs of those records that the quick one had found already.
    """

    among: NDArray[np.bool_]
    found_before: NDArray[np.int64]

    @property
    def share(self) -> float:
        return max(float(self.among.mean()), 1 / len(self.among))

    def exposure(self, records: ComparedRecords, left: Records, right: Records) -> Floats:
        """For each pair that was found, the share of the like pairs of two people that were sought.

        It is 1 unless only this pass found the pair. It is then the product of the two records' chances of being in
        the pass. A damaged record is likelier to be, so its chance is that of its list's records with the same gaps
        and as many unique values, which are mostly slips.
        """
        source, exposure = records.lists.source, np.ones(len(left))
        late = np.flatnonzero(self.among[left] & self.among[right] & (source[left] != source[right]))
        late = late[~pd.Series(pair_keys(left[late], right[late])).isin(self.found_before)]
        kind, columns = source, [records.fields[f].column for f in most_selective_first(records.fields)[:_MOST_FIELDS]]
        for column in columns:
            kind = 2 * kind + (column.codes < 0)
        kind = kind * (len(columns) + 1)
        for column in columns:
            kind += np.append(column.counts == 1, False).take(column.codes)
        chance = np.bincount(kind, self.among) / np.bincount(kind).clip(1)
        exposure[late] = chance[kind[left[late]]] * chance[kind[right[late]]]
        return exposure


def has_two_passes(records: ComparedRecords) -> bool:
    """In a list with duplicates a record can always have one more partner. The published form searches in full."""
    return records.roles is not None and bool(records.clean.all()) and records.lists.n_records > _LONG_LISTS


def looks_sure(records: ComparedRecords, levels: Levels, offset: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which pairs are plainly one person by their starting weights, and neither strangers nor relatives."""
    weights, is_own = [field.starting_weights for field in records.fields], [r in PERSONAL for r in records.roles or ()]
    sure = sum_over_fields(weights, levels) + offset > np.log(records.lists.n_records) + _SURE_LOG_ODDS
    sure[sure] = sum_over_fields(compress(weights, is_own), levels[is_own].compress(sure, axis=1)) > _LEAST_OWN_LOG_ODDS
    return sure


def fully_partnered(records: ComparedRecords, left: Records, right: Records) -> NDArray[np.bool_]:
    """Which records these pairs give a partner in every other list."""
    source = records.lists.source
    met = np.zeros((len(records.clean), len(source)), bool)
    met[source, np.arange(len(source))] = met[source[right], left] = met[source[left], right] = True
    return np.asarray(met.all(axis=0))
