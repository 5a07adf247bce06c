"""What the size models share: reading their input, and the doubts that a table raises under any model."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from linkcr._size_panels import Integers
from linkcr._warnings import warn
from linkcr.tables import CaptureTables

TAIL_SHARE = 0.025  # this much of a posterior is enough to decide an end of its 95% interval
_MOST_LISTED = 10**10  # beyond this, rounding spoils the likelihoods


class SizeModel(BaseEstimator):
    """A size model implements `_fit`, and sees each distinct table once."""

    lists: Iterable[str] | None

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit the model to one table, or average it over a stack of them.

        Parameters
        ----------
        X : CaptureTables or data frame
            A frame has one 0/1 column for each list and an optional ``count`` column.
        y : None
            Ignored.
        """
        tables = _read_tables(X, self.lists)
        counts, table_of_draw = np.unique(tables.counts, axis=0, return_inverse=True)
        doubts = self._fit(CaptureTables(counts, tables.lists), table_of_draw.ravel(), list(_table_doubts(tables)))
        self.lists_ = tables.lists
        for message in doubts:
            warn(message)
        return self

    def _fit(self, distinct: CaptureTables, table_of_draw: Integers, doubts: list[str]) -> Iterable[str]:
        """Set the fitted attributes. Return the `doubts` about the tables together with the model's own."""
        raise NotImplementedError


def _read_tables(X: Any, lists: Iterable[str] | None) -> CaptureTables:
    if isinstance(X, CaptureTables):
        tables = X if lists is None else X.select(lists)
    else:
        tables = CaptureTables.from_frame(X, lists)
    if len(tables.lists) < 2:
        raise ValueError(
            f"A population size needs at least two lists; got only {tables.lists[0]!r}. "
            "One list cannot say how many people it missed."
        )
    listed = tables.counts.sum(axis=1)
    if listed.min() == 0:
        raise ValueError(f"The capture table is empty: nobody is on any of {', '.join(map(repr, tables.lists))}.")
    if listed.max() > _MOST_LISTED:
        raise ValueError(f"The capture table counts {listed.max():,} people; the limit is {_MOST_LISTED:,}.")
    return tables


def _table_doubts(tables: CaptureTables) -> Iterator[str]:
    for holds, message in _oddities(tables):
        if holds.all():
            yield message
        elif holds.mean() >= TAIL_SHARE:
            yield f"In {holds.sum():,} of {len(holds):,} draws of the linkage: {message}"
    if tables.by_stratum:
        yield "The strata are pooled: this is the size for their summed table, not the sum of their sizes."


def _oddities(tables: CaptureTables) -> Iterator[tuple[NDArray[np.bool_], str]]:
    """For each oddity, the draws in which it holds and what to say."""
    cells = np.flatnonzero(tables.counts.any(axis=0))
    counts = tables.counts[:, cells]
    member = {name: (cells >> k) & 1 for k, name in enumerate(tables.lists)}
    on_several = np.bitwise_count(cells) > 1
    size = {name: counts @ on for name, on in member.items()}
    overlap = counts @ on_several > 0
    listed = counts.sum(axis=1)
    for name in tables.lists:
        yield size[name] == 0, f"The list {name!r} is empty, so it says nothing about N. Leave it out with lists=."
    yield (
        ~overlap,
        "The lists have no overlap: nobody is on more than one, so the data give N no upper bound. "
        "Any estimate or interval comes from the prior and should not be reported.",
    )
    for name, on in member.items():
        yield (
            overlap & (size[name] > 0) & (counts @ (on * on_several) == 0),
            f"The list {name!r} has no overlap with any other. If it covers another population, or failed to link, "
            "N is overestimated.",
        )
    copied = np.zeros(len(tables), bool)
    for one, other in combinations(tables.lists, 2):
        same = (size[one] > 0) & (counts @ (member[one] ^ member[other]) == 0)
        copied |= same
        yield (
            same,
            f"The lists {one!r} and {other!r} have complete overlap: they hold exactly the same people. "
            "If one is a copy of the other, N is underestimated and its interval is too narrow.",
        )
    for name in tables.lists:
        yield (
            overlap & ~copied & (size[name] == listed),
            f"The list {name!r} has complete overlap with the others: it holds everyone listed. "
            "If it was compiled from them, N is underestimated and its interval is too narrow.",
        )
