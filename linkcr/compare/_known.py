"""Pairs that are known to be one person, or two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linkcr.compare._base import Records
from linkcr.compare._blocking import checked_pairs, own_pairs
from linkcr.records import Lists

_FORMS = "an array of shape (pairs, 2) of record numbers, or a frame with the columns left and right"
_LARGEST_GROUP = 1000


class ConflictError(ValueError):
    """The known pairs cannot all hold. `records` are those in the way, and `reason` what a reviewer did to them."""

    def __init__(self, text: str, records: Sequence[int] = (), reason: str = "") -> None:
        super().__init__(text)
        self.records, self.reason = tuple(records), reason


@dataclass(frozen=True)
class KnownPairs:
    """`constraint` is 1 for one person and -1 for two. Pairs that follow from others are included."""

    left: Records
    right: Records
    constraint: NDArray[np.int8]

    @property
    def records(self) -> Records:
        return np.union1d(self.left, self.right)


def known_pairs(same: Any, different: Any, lists: Lists, clean: NDArray[np.bool_]) -> KnownPairs | None:
    """Check the arguments `known_same` and `known_different` against each other and against the lists."""
    if same is None and different is None:
        return None
    n, shown = lists.n_records, np.arange(lists.n_records) if lists.in_whole is None else lists.in_whole
    together = own_pairs(() if same is None else same, lists, "known_same", _FORMS)
    apart = own_pairs(() if different is None else different, lists, "known_different", _FORMS)
    if same is not None and lists.whole is not None:
        given = checked_pairs(same, lists.whole.n_records, "known_same", _FORMS)
        if (divided := np.isin(given, shown).sum(axis=1) == 1).any():
            pair = given[divided][0].tolist()
            raise ConflictError(
                f"known_same joins records {pair}, which are in different strata.",
                pair,
                "are marked 'same', but are in different strata",
            )

    person = connected_components(sparse.coo_array((np.ones(len(together)), together.T), (n, n)), directed=False)[1]
    if np.bincount(person).max() > _LARGEST_GROUP:
        group = f"one person of more than {_LARGEST_GROUP:,} records"
        raise ConflictError(f"known_same makes {group}.", reason=f"they make {group}")
    members = pd.DataFrame({"record": np.unique(together)}).assign(person=lambda frame: person[frame.record])
    together = members.merge(members, on="person")[["record_x", "record_y"]].to_numpy(np.int64)
    together = together[together[:, 0] < together[:, 1]]

    def in_one_clean_list(pairs: NDArray[np.int64]) -> NDArray[np.bool_]:
        one, other = lists.source[pairs.T]
        return (one == other) & clean[one]

    if (wrong := in_one_clean_list(together)).any():
        pair, name = shown[together[wrong][0]].tolist(), lists.names[lists.source[together[wrong][0, 0]]]
        fault = f"are one person, but both are in the list {name!r}, which is declared free of duplicates"
        raise ConflictError(f"By known_same, records {pair} {fault}.", pair, fault)
    if (wrong := person[apart[:, 0]] == person[apart[:, 1]]).any():
        pair = shown[apart[wrong][0]].tolist()
        raise ConflictError(
            f"Records {pair} are in known_different, but known_same joins them.",
            pair,
            "are marked 'different', but the verdict 'same' joins them",
        )
    apart = apart[~in_one_clean_list(apart)]
    left, right = np.concatenate([together, apart]).T.astype(np.int32, order="C")
    return KnownPairs(left, right, np.repeat(np.array([1, -1], np.int8), [len(together), len(apart)]))
