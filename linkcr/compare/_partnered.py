"""Records that surely have all the partners that they can have, so that no search need go further for them."""

import numpy as np
from numpy.typing import NDArray

from linkcr.compare._base import Records
from linkcr.compare._records import ComparedRecords

#: A pair with these log odds is sure. A rival that only a deep search finds has odds near 1 at best, so it is 400 times
#: less likely.
SURE_LOG_ODDS = 6
#: Beyond this many records, the deep search leaves out those with sure partners. Shorter lists are searched in full
#: within a second.
_LONG_LISTS = 50_000


def spares_the_partnered(records: ComparedRecords) -> bool:
    """In a list with duplicates a record can always have one more partner. The published form searches in full."""
    return records.roles is not None and bool(records.clean.all()) and records.lists.n_records > _LONG_LISTS


def fully_partnered(records: ComparedRecords, left: Records, right: Records) -> NDArray[np.bool_]:
    """Which records these pairs give a partner in every other list."""
    source = records.lists.source
    met = np.zeros((len(records.clean), len(source)), bool)
    met[source, np.arange(len(source))] = met[source[right], left] = met[source[left], right] = True
    return np.asarray(met.all(axis=0))
