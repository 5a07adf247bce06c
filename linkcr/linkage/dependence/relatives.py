"""The mixture's classes for different people who share a family or a home.

Relatives agree on the shared fields as often as the data say, and on a person's own fields no more than strangers do.
That is all that tells them from one person's records, and it is why fields have roles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from linkcr._core.expectation import sum_at_cells
from linkcr._utils.typing import Floats
from linkcr.compare import COARSE, PERSONAL, WORD_IN_COMMON, ComparedRecords, Levels, Name, is_name
from linkcr.linkage.dependence.patterns import PairSample, cells, count_levels, log_shares, pad, shrink

#: The pairs of each kinship, for each record, from which EM starts. It is small, so that relatives must show
#: themselves.
_PAIRS_AT_START = 0.02
#: It is added to each kinship's pairs, which keeps a count of zero from being final.
_LEAST_PAIRS = 0.1
#: Equality and the closest level. At these, relatives agree on a person's own fields no more often than strangers do.
_CLOSE_LEVELS = 2
#: The weakest near levels, at which relatives may resemble each other, as two names do that have a word in common.
_LOOSE_LEVELS = 2


class Kinship(NamedTuple):
    """`tie` numbers the shares of its shared fields, and it agrees on the `copied` own fields as one person does."""

    name: str
    tie: int
    copied: list[int]


class Relatives:
    """Households, families apart and unrelated housemates; and within households, twins and namesakes.

    Without `roles` nothing is shared, and so there are no relatives. `clean` marks the lists that have no duplicates.

    Attributes
    ----------
    kinds : list of Kinship
        Those that the fields can tell apart. There may be none.
    counts : array of shape (kinds,)
        The pairs of records of each kind. They are the same share of the pairs inside a list as of those across two.
    """

    def __init__(
        self,
        records: ComparedRecords,
        roles: Sequence[str] | None,
        clean: NDArray[np.bool_],
        u: Sequence[Floats],
        n_pairs: float,
    ) -> None:
        role = np.array(roles or ["own"] * len(u))
        self._u, self._n_pairs = pad(u), n_pairs
        self._personal = np.isin(role, list(PERSONAL))
        names, selective = np.array([is_name(field.comparator) for field in records.fields]), self._u[:, 0] < COARSE
        worded = np.array([isinstance(field.comparator, Name) for field in records.fields])
        untold = (role == "unknown") & selective
        family, home = (role == "family") | untold & worded, (role == "home") | untold & ~worded
        household = ~self._personal

        self._telling, self._has_shared = self._personal & selective, bool(np.isin(role, ("family", "home")).any())
        self.kinds: list[Kinship] = []
        ties: list[NDArray[np.bool_]] = []
        if self._telling.any() or clean.any():  # else nothing tells a relative from a duplicate
            for name, shared in (("household", household), ("family", family), ("housemates", home)):
                if shared.any() and not any(np.array_equal(shared, other) for other in ties):
                    self.kinds.append(Kinship(name, len(ties), []))
                    ties.append(shared)
        given, birth = (np.flatnonzero(own).tolist() for own in ((role == "own") & names, role == "birth"))
        if ties and given and birth:
            self.kinds += [Kinship("twins", 0, birth), Kinship("namesakes", 0, given)]
        self.counts = np.full(len(self.kinds), _PAIRS_AT_START * records.lists.n_records)

        # Relatives are often rather alike, as in age or in a whole name. Given other evidence, a level more is free.
        self._last = last = np.array([field.n_levels - 1 for field in records.fields])
        whole = np.array([WORD_IN_COMMON in field.comparator.labels for field in records.fields])
        vouched, level = clean.any() or self._telling.sum() > 1, np.arange(self._u.shape[1])
        close = level < np.minimum(last, np.maximum(last - _LOOSE_LEVELS - whole - vouched, _CLOSE_LEVELS))[:, None]
        self._most = np.where(self._personal[:, None] & close, self._u, 1)

        as_matches = pad([field.expected_m for field in records.fields])
        # A whole name holds the family's. From a start at chance, EM would give its near levels to another class.
        apart = np.where((whole & self._personal)[:, None] & ~close, np.maximum(as_matches, self._u), self._u)
        apart /= apart.sum(axis=1, keepdims=True)
        self._expected = np.where(np.reshape(ties, (len(ties), 1, len(role), 1)), as_matches, apart)
        self._shares = np.repeat(self._expected, 2, axis=1)  # of shape (ties, inside a list or across, fields, levels)

    def unvouched_share(self, patterns: Levels, counts: NDArray[np.intp]) -> float:
        """Of matches with these patterns, the share that are close in no selective own field and could be relatives."""
        vouched = (patterns[self._telling] < _CLOSE_LEVELS) & (
            patterns[self._telling] < self._last[self._telling, None]
        )
        unvouched = counts[~vouched.any(axis=0)].sum()
        # Where no own field could speak for a match, the relatives cannot be counted either.
        relatives = self.counts.sum() if self.kinds else np.inf if self._has_shared else 0
        return float(min(unvouched, relatives) / max(counts.sum(), 1))

    def cells(self, sample: PairSample) -> NDArray[np.intp]:
        return cells(sample.patterns, (sample.lists[0] != sample.lists[1]).astype(np.intp), self._u)

    def by_pattern(self, cell: NDArray[np.intp], log_m: Floats, match_cell: NDArray[np.intp]) -> list[Floats]:
        """With `by_pair`, each kind's log odds against strangers. `log_m` and `match_cell` are those of `Matches`."""
        tables = log_shares(self._shares) - log_shares(self._u) * self._personal[:, None]
        tables = tables.reshape(len(tables), 2 * self._u.size)
        by_tie, found = [sum_at_cells(table, cell) for table in tables], []
        for kind, log_rate in zip(self.kinds, np.log(self.counts / self._n_pairs + 1e-300), strict=True):
            found.append(by_tie[kind.tie] + log_rate)
            for f in kind.copied:
                found[-1] += log_m.take(match_cell[f]) - tables[kind.tie].take(cell[f])
        return found

    def by_pair(self, sample: PairSample) -> list[Floats]:
        shared = sample.log_swap - sample.log_u[~self._personal].sum(axis=0, dtype=float)
        return [shared - sample.log_u[kind.copied].sum(axis=0) for kind in self.kinds]

    def update(self, cell: NDArray[np.intp], counts: Floats) -> None:
        """The M step, from each kind's pairs of each pattern."""
        seen = np.zeros(self._shares.shape)
        for c, kind in enumerate(self.kinds):
            own = count_levels(cell, counts[c], seen[0])
            seen[kind.tie] += own * ~self._personal[:, None] if kind.copied else own
        self.counts = counts.sum(axis=1) + _LEAST_PAIRS
        self._shares = np.minimum(shrink(seen, shrink(seen.sum(axis=1, keepdims=True), self._expected)), self._most)
