"""Capture tables: all that a linker hands to a size model."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linkcr._table_columns import (
    COUNT,
    DRAW,
    RESERVED,
    STRATUM,
    WEIGHT,
    as_pandas,
    checked_membership,
    group_codes,
    holds_remarks,
    read_counts,
    read_membership,
    stratum_weights,
    whole_numbers,
)
from linkcr._utils.html import MOST_ROWS, card
from linkcr._utils.validation import check_number

__all__ = ["CaptureTables"]

MAX_LISTS = 20


class CaptureTables:
    """How many people are on each combination of lists, in each draw of the linkage.

    It holds no personal data. One known table is a stack of one, and ``len(tables)`` is the number of draws.

    Parameters
    ----------
    counts : array of shape (draws, 2**K) or (2**K,)
        Bit k of the column number stands for list k, so column 5 counts the people who are on lists 0 and 2
        and on no other. Column 0, the people on no list, is zero.
    lists : sequence of str
        The names of the K lists, from 1 to 20 of them.
    by_stratum : mapping of stratum to CaptureTables, optional
        The same draws within each stratum.
    weights : mapping of stratum to float, optional
        Each stratum's sampling weight, by which its size counts towards the total. No counts are weighted.
    link_errors : (float, float), optional
        For two lists, what the linker knows of its own errors: the share of true matches that it linked, and the
        expected number of false links. `DingFienberg` corrects for them.

    Attributes
    ----------
    counts : read-only int64 array of shape (draws, 2**K)
    lists : tuple of str
    by_stratum : dict of stratum to CaptureTables, or None
    weights : dict of stratum to float, or None
    link_errors : (float, float) or None

    Examples
    --------
    >>> tables = CaptureTables([0, 60, 40, 20], ["police", "hospital"])
    >>> tables.to_frame()
       police  hospital  count
    0       1         0     60
    1       0         1     40
    2       1         1     20
    """

    def __init__(
        self,
        counts: ArrayLike,
        lists: Iterable[str],
        by_stratum: "Mapping[Any, CaptureTables] | None" = None,
        weights: Mapping[Any, float] | None = None,
        link_errors: tuple[float, float] | None = None,
    ) -> None:
        self.lists = _list_names(lists)
        self.counts = _checked_counts(counts, self.lists)
        if by_stratum is not None and not isinstance(by_stratum, Mapping):
            raise TypeError(f"by_stratum must map each stratum to its CaptureTables; got {type(by_stratum).__name__}.")
        self.by_stratum = None if by_stratum is None else dict(by_stratum)
        self.weights = None if weights is None else _checked_weights(weights, self.by_stratum)
        self.link_errors = None if link_errors is None else _checked_link_errors(link_errors, self.lists)
        for stratum, part in (self.by_stratum or {}).items():
            if not isinstance(part, CaptureTables):
                raise TypeError(f"by_stratum[{stratum!r}] must be CaptureTables; got {type(part).__name__}.")
            if part.lists != self.lists or len(part) != len(self):
                raise ValueError(f"Stratum {stratum!r} must have the lists and draws of {self!r}; got {part!r}.")

    def __len__(self) -> int:
        return len(self.counts)

    def __repr__(self) -> str:
        listed = self.counts.sum(axis=1)
        people = f"{listed.min():,}" + (f" to {listed.max():,}" if listed.max() > listed.min() else "")
        strata = "" if self.by_stratum is None else f", strata={len(self.by_stratum)}"
        strata += "" if self.weights is None else ", weighted"
        return f"CaptureTables(lists={self.lists}, draws={len(self)}, listed={people}{strata})"

    def _repr_html_(self) -> str:
        mean = self.counts.mean(axis=0)
        cells = np.argsort(-mean, kind="stable")[: np.count_nonzero(mean)].tolist()
        rows = [
            [*("●" * (cell >> k & 1) for k in range(len(self.lists))), f"{mean[cell]:,.{int(len(self) > 1)}f}"]
            for cell in cells[:MOST_ROWS]
        ]
        summary = f"People listed: {mean.sum():,.0f}."
        if len(self) > 1:
            summary += f" Counts are means over {len(self):,} draws of the linkage."
        if self.by_stratum:
            summary += f" The strata are pooled{', without their weights' if self.weights else ''}."
        return card("CaptureTables", summary, pd.DataFrame(rows, columns=[*self.lists, "people"]), len(cells))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return CaptureTables, (self.counts, self.lists, self.by_stratum, self.weights, self.link_errors)

    def select(self, lists: Iterable[str]) -> "CaptureTables":
        """The tables of some of the lists, in the order given. People on none of them are left out."""
        names = _list_names(lists)
        _require_lists(names, self.lists)
        kept = [self.lists.index(name) for name in names]
        n_lists = len(self.lists)
        # Reshaped to one axis a list, the highest bit comes first.
        axes = [n_lists - k for k in reversed(kept)]
        others = [axis for axis in range(1, n_lists + 1) if axis not in axes]
        cube = self.counts.reshape(-1, *[2] * n_lists).transpose(0, *axes, *others)
        counts = cube.reshape(len(self), 2 ** len(kept), -1).sum(axis=2)
        counts[:, 0] = 0
        strata = None if self.by_stratum is None else {key: part.select(names) for key, part in self.by_stratum.items()}
        return CaptureTables(counts, names, strata, self.weights, self.link_errors if len(names) == 2 else None)

    @classmethod
    def from_frame(cls, frame: Any, lists: Iterable[str] | None = None) -> "CaptureTables":
        """Read a data frame with one column for each list, holding 0/1, booleans or yes/no.

        Parameters
        ----------
        frame : pandas, Polars or Arrow data frame
            A row is one person or, with a ``count`` column, that many. Repeated patterns are summed. The optional
            columns ``draw`` and ``stratum`` say which table a row belongs to, and ``weight`` holds the sampling
            weight of its stratum. Counts held as text may have thousands marks, unless those could be decimal marks.
            A column of text headed "remarks", "notes", "comments" or "description" is passed over.
        lists : sequence of str, optional
            Read these lists alone. People on none of them are left out.
        """
        frame = as_pandas(frame)
        available = [name for name in frame.columns if name not in RESERVED and not holds_remarks(frame[name])]
        names = _list_names(available if lists is None else lists)
        _require_lists(names, available)
        if frame.empty:
            raise ValueError("The capture table has no rows.")
        cells = sum(
            (checked_membership(frame[name]) << k for k, name in enumerate(names)), np.zeros(len(frame), np.int64)
        )
        people = read_counts(frame[COUNT]) if COUNT in frame else np.ones(len(frame), np.int64)
        unlisted = (cells == 0) & (people > 0)
        for name in set(available) - set(names):
            unlisted &= read_membership(frame[name]) == 0
        if unlisted.any():
            raise ValueError(
                f"The capture table counts {people[unlisted].sum():,} people who are on no list (first in row "
                f"{unlisted.argmax() + 1}). That number is what a size model estimates: remove those rows."
            )
        draws = group_codes(frame[DRAW], sort=True)[0] if DRAW in frame else np.zeros(len(frame), np.intp)
        shape = (draws.max() + 1, 2 ** len(names))

        def tally(rows: Any) -> NDArray[np.int64]:
            counts = np.zeros(shape, np.int64)
            np.add.at(counts, (draws[rows], cells[rows]), people[rows])
            counts[:, 0] = 0
            return counts

        strata = weights = None
        if STRATUM in frame:
            codes, keys = group_codes(frame[STRATUM], sort=False)
            strata = {key: cls(tally(codes == code), names) for code, key in enumerate(keys)}
        if WEIGHT in frame:
            if strata is None:
                raise ValueError(
                    "Column 'weight' holds the sampling weights of strata, but there is no column 'stratum'. "
                    "Numbers of people go in a column named 'count'."
                )
            weights = stratum_weights(frame[WEIGHT], codes, keys)
        return cls(tally(slice(None)), names, strata, weights)

    def to_frame(self) -> pd.DataFrame:
        """One row for each occupied cell, in the form that `from_frame` reads.

        A stack of several tables has a ``draw`` column. Tables with strata have ``stratum``, and ``weight`` if any.
        """
        for name in self.lists:
            if name in RESERVED:
                raise ValueError(f"The list {name!r} needs another name: a frame keeps that column for its own use.")
        if self.by_stratum:
            parts = []
            for stratum, tables in self.by_stratum.items():
                parts.append(tables.to_frame())
                parts[-1].insert(0, STRATUM, [stratum] * len(parts[-1]))
                if self.weights is not None:
                    parts[-1].insert(1, WEIGHT, self.weights[stratum])
            return pd.concat(parts, ignore_index=True)
        shown = self.counts > 0
        shown[~shown.any(axis=1), 1] = True  # an empty table keeps a row, or it would vanish
        draws, cells = np.nonzero(shown)
        columns = {name: (cells >> k) & 1 for k, name in enumerate(self.lists)}
        return pd.DataFrame(({DRAW: draws} if len(self) > 1 else {}) | columns | {COUNT: self.counts[shown]})


def _list_names(lists: Iterable[Hashable]) -> tuple[str, ...]:
    if isinstance(lists, str | bytes) or not isinstance(lists, Iterable):
        raise TypeError(f"lists must be a sequence of list names; got {lists!r}.")
    names = tuple(str(name) for name in lists)
    if not 1 <= len(names) <= MAX_LISTS:
        raise ValueError(f"A capture table has 1 to {MAX_LISTS} lists; got {len(names)}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"The list {name!r} is named more than once.")
    return names


def _require_lists(names: Iterable[str], available: Iterable[str]) -> None:
    for name in names:
        if name not in available:
            raise ValueError(f"There is no list {name!r}; the lists are {', '.join(map(repr, available))}.")


def _checked_counts(counts: ArrayLike, lists: tuple[str, ...]) -> NDArray[np.int64]:
    values = np.atleast_2d(counts)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"counts must be whole numbers; got values of type {values.dtype}.")
    if values.ndim != 2 or values.shape[1] != 2 ** len(lists) or len(values) == 0:
        raise ValueError(
            f"counts for {len(lists)} lists must have shape (draws, {2 ** len(lists)}), with at least one draw; "
            f"got {np.shape(counts)}."
        )
    whole = whole_numbers(values, "counts")
    if whole[:, 0].any():
        raise ValueError(f"Column 0 of counts, the people on no list, must be zero; got {whole[:, 0].max()}.")
    whole.flags.writeable = False
    return whole


def _checked_weights(weights: Any, strata: Mapping[Any, Any] | None) -> dict[Any, float]:
    if not isinstance(weights, Mapping):
        raise TypeError(f"weights must map each stratum to its sampling weight; got {type(weights).__name__}.")
    if not strata:
        raise ValueError("weights are the sampling weights of strata, but by_stratum holds none.")
    return {key: check_number(f"The weight of stratum {key!r}", weights.get(key), 0, ends=False) for key in strata}


def _checked_link_errors(errors: Any, lists: tuple[str, ...]) -> tuple[float, float]:
    if len(lists) != 2 or np.shape(errors) != (2,):
        raise ValueError(f"link_errors must be two numbers, for two lists; got {errors!r} for {len(lists)} lists.")
    return check_number("The share of matches linked", errors[0], 0, 1), check_number("False links", errors[1], 0)
