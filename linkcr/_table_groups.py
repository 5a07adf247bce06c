"""Capture tables by group, held sparsely: a count for each combination of cell, stratum and values that occurs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from linkcr._utils.messages import compose, either
from linkcr._utils.typing import Integers
from linkcr.records import Covariate, Form, header_key

CELL_KEY, STRATUM_KEY, FIRST_COVARIATE_KEY = range(3)  # the columns of `Groups.keys`
_MOST_COUNTS = 200_000_000  # 1.6 GB


class OccupiedCells(NamedTuple):
    """The cells that some draw occupies, in rising order, and their `counts` of shape (draws, cells)."""

    cells: Integers
    counts: Integers


@dataclass(frozen=True, eq=False)
class Groups:
    """A stack of tables in which the people are divided further.

    Attributes
    ----------
    covariates : tuple of Covariate
    keys : array of shape (entries, 2 + covariates)
        Each entry's cell, its stratum's number, and its code in each covariate. The rows are distinct and in order.
    counts : array of shape (draws, entries)
    """

    covariates: tuple[Covariate, ...]
    keys: Integers
    counts: Integers

    @classmethod
    def tally(cls, covariates: Sequence[Covariate], keys: Integers, draw: Any, people: Any, n_draws: int) -> "Groups":
        """Add up rows that may repeat, each with its draw and its number of people. Those on no list are left out."""
        draw, people = np.broadcast_to(draw, len(keys)), np.broadcast_to(people, len(keys))
        kept = (keys[:, CELL_KEY] > 0) & (people > 0)
        distinct, entry = distinct_rows(keys[kept])
        check_size(covariates, n_draws, len(distinct))
        counts = np.zeros((n_draws, len(distinct)), np.int64)
        np.add.at(counts, (draw[kept], entry), people[kept])
        return cls(tuple(covariates), distinct, counts)

    @classmethod
    def of_strata(cls, parts: Sequence[Any]) -> "Groups":
        """The stack whose only groups are the strata, from the capture tables of each."""
        keys = np.vstack([np.column_stack([part._cells, np.full(len(part._cells), s)]) for s, part in enumerate(parts)])
        return cls((), keys, np.hstack([part._occupied for part in parts])).merged()

    @property
    def cell(self) -> Integers:
        return self.keys[:, CELL_KEY]

    @property
    def stratum(self) -> Integers:
        return self.keys[:, STRATUM_KEY]

    @property
    def codes(self) -> Integers:
        return self.keys[:, FIRST_COVARIATE_KEY:]

    def merged(self) -> "Groups":
        """A copy with equal keys added up, and without the entries that are empty or on no list."""
        kept = self.take((self.cell > 0) & self.counts.any(axis=0))
        distinct, entry = distinct_rows(kept.keys)
        return replace(self, keys=distinct, counts=sum_by(entry, kept.counts, len(distinct)))

    def take(self, entries: Any) -> "Groups":
        return replace(self, keys=self.keys[entries], counts=self.counts[:, entries])

    def with_cells(self, cell: Integers) -> "Groups":
        return replace(self, keys=np.column_stack([cell, self.keys[:, STRATUM_KEY:]])).merged()

    def pooled(self) -> OccupiedCells:
        return merge_cells(self.cell, self.counts)

    def choose(self, kinds: Mapping[str, Form]) -> "Groups":
        """A copy with these covariates alone, each of its kind."""
        known = {header_key(covariate.name): c for c, covariate in enumerate(self.covariates)}
        covariates, columns = [], [self.cell, self.stratum]
        for name, kind in kinds.items():
            if (c := known.get(header_key(name))) is None:
                held = ", ".join(repr(covariate.name) for covariate in self.covariates) or "none"
                raise ValueError(
                    compose(
                        f"The capture tables have no covariate {name!r}; they have {held}. ",
                        either("Name it in the linker's covariates too", "Link the lists again with --covariate"),
                        ".",
                    )
                )
            covariate, recoded = self.covariates[c].as_kind(kind)
            covariates.append(covariate)
            columns.append(recoded[self.codes[:, c]].astype(np.int64))
        return Groups(tuple(covariates), np.column_stack(columns), self.counts).merged()


def check_size(covariates: Sequence[Covariate], n_draws: int, n_entries: int) -> None:
    if covariates and n_draws * n_entries > _MOST_COUNTS:
        finest = max(covariates, key=lambda covariate: len(covariate.values))
        raise ValueError(
            f"The covariates divide the people into {n_entries:,} or more parts, too many to count in each of "
            f"{n_draws:,} draws. Cut {finest.name!r}, which has {len(finest.values):,} values, into bands."
        )


def distinct_rows(rows: NDArray[np.integer]) -> tuple[Integers, NDArray[np.intp]]:
    """The distinct rows in order, and each row's position among them. No entry is below -1."""
    number = np.zeros(len(rows), np.int64)
    for column in rows.T:
        span = int(column.max(initial=0)) + 2
        if int(number.max(initial=0)) * span > 2**62:
            number = np.unique(number, return_inverse=True)[1]
        number = number * span + column + 1
    _, first, position = np.unique(number, return_index=True, return_inverse=True)
    return rows[first].astype(np.int64), position


def sum_by(position: NDArray[np.integer], counts: NDArray[Any], n: int) -> NDArray[Any]:
    """The columns of `counts` added up by their `position`, which is below `n`."""
    adder = sparse.csr_array(
        (np.ones(len(position), counts.dtype), (position, np.arange(len(position)))), (n, len(position))
    )
    return np.ascontiguousarray((adder @ counts.T).T)


def merge_cells(cell: Integers, counts: Integers) -> OccupiedCells:
    kept = (cell > 0) & counts.any(axis=0)
    cells, position = np.unique(cell[kept], return_inverse=True)
    return OccupiedCells(cells, sum_by(position, counts[:, kept], len(cells)))
