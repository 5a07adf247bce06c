"""Capture tables: all that a linker hands to a size model."""

import copy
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
from linkcr._table_groups import Groups, OccupiedCells, merge_cells
from linkcr._table_layout import in_usual_form, layout_doubts
from linkcr._utils.html import MOST_ROWS, card
from linkcr._utils.typing import Integers
from linkcr._utils.validation import check_number
from linkcr._utils.warnings import Kind, warn
from linkcr.records import code_covariate, collect_lists, header_key, read_kinds

__all__ = ["CaptureTables"]

MAX_LISTS = 20


class CaptureTables:
    """How many people are on each combination of lists, in each draw of the linkage.

    It holds counts, and no record. One known table is a stack of one, and ``len(tables)`` is the number of draws.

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
        Only the occupied cells are stored, so this is built each time that it is read.
    lists : tuple of str
    covariates : tuple of str
        The columns by which the people are counted too, if a linker or `from_frame` was given any.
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
        self._cells, self._occupied = (
            counts if isinstance(counts, OccupiedCells) else _checked_counts(counts, self.lists)
        )
        self._groups: Groups | None = None  # with covariates
        self._doubts: tuple[str, ...] = ()  # about the frame that they were read from, for a size model to keep
        self._independent_strata = False  # whether any pairing of the strata's draws is as good as this one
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

    @classmethod
    def _of(
        cls,
        cells: OccupiedCells,
        lists: Iterable[str],
        by_stratum: Any = None,
        weights: Any = None,
        link_errors: Any = None,
        *,
        groups: Groups | None = None,
        doubts: Iterable[str] = (),
        independent_strata: bool = False,
    ) -> "CaptureTables":
        """The package's own constructor, which takes the occupied cells and what the public one has no argument for."""
        tables = cls(cells, lists, by_stratum, weights, link_errors)
        tables._groups, tables._doubts, tables._independent_strata = groups, tuple(doubts), independent_strata
        return tables

    @classmethod
    def _of_groups(
        cls, groups: Groups, lists: Iterable[str], strata: Any, weights: Any = None, doubts: Iterable[str] = ()
    ) -> "CaptureTables":
        """The tables that the groups add up to. `strata` names the strata that the groups number, or is None."""
        by_stratum = None
        if strata is not None:
            order = np.argsort(groups.stratum, kind="stable")
            parts = np.split(order, np.searchsorted(groups.stratum[order], np.arange(1, len(strata))))
            by_stratum = {
                key: cls._of(groups.take(own).pooled(), lists) for key, own in zip(strata, parts, strict=False)
            }
        divided = groups if groups.covariates else None
        return cls._of(groups.pooled(), lists, by_stratum, weights, groups=divided, doubts=doubts)

    def _with_groups(self, groups: Groups | None) -> "CaptureTables":
        """A copy whose people are divided into these groups, or by no covariate."""
        tables = copy.copy(self)
        tables._groups = groups
        return tables

    @property
    def counts(self) -> NDArray[np.int64]:
        counts = np.zeros((len(self), 2 ** len(self.lists)), np.int64)
        counts[:, self._cells] = self._occupied
        counts.flags.writeable = False
        return counts

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(covariate.name for covariate in self._groups.covariates) if self._groups else ()

    @property
    def _listed(self) -> Integers:
        """The people on some list, in each draw."""
        return self._occupied.sum(axis=1)

    @property
    def _weighted_listed(self) -> NDArray[Any]:
        if not (self.by_stratum and self.weights):
            return self._listed
        return np.asarray(sum(self.weights[key] * part._listed for key, part in self.by_stratum.items()))

    @property
    def _on_list(self) -> Integers:
        """Of shape (occupied cells, lists): 1 where the cell's people are on the list."""
        return self._cells[:, None] >> np.arange(len(self.lists)) & 1

    @property
    def _has_overlap(self) -> NDArray[np.bool_]:
        """Whether anyone is on two lists, in each draw."""
        return np.asarray(self._occupied[:, np.bitwise_count(self._cells) > 1].any(axis=1))

    def _pooled(self) -> "CaptureTables":
        """The same tables without strata or covariates."""
        return self._of(OccupiedCells(self._cells, self._occupied), self.lists)

    def _grouped(self) -> Groups:
        return self._groups or Groups.of_strata(list(self.by_stratum.values()) if self.by_stratum else [self])

    def __len__(self) -> int:
        return len(self._occupied)

    def __repr__(self) -> str:
        listed = self._listed
        people = f"{listed.min():,}" + (f" to {listed.max():,}" if listed.max() > listed.min() else "")
        strata = "" if self.by_stratum is None else f", strata={len(self.by_stratum)}"
        strata += "" if self.weights is None else ", weighted"
        strata += f", covariates={self.covariates}" if self.covariates else ""
        return f"CaptureTables(lists={self.lists}, draws={len(self)}, listed={people}{strata})"

    def _repr_html_(self) -> str:
        mean = self._occupied.mean(axis=0)
        rows = [
            [*("●" * on for on in self._on_list[c].tolist()), f"{mean[c]:,.{int(len(self) > 1)}f}"]
            for c in np.argsort(-mean, kind="stable")[:MOST_ROWS]
        ]
        summary = f"People listed: {mean.sum():,.0f}."
        if len(self) > 1:
            summary += f" Counts are means over {len(self):,} draws of the linkage."
        if self.by_stratum:
            summary += f" The strata are pooled{', without their weights' if self.weights else ''}."
        return card("CaptureTables", [summary], (), pd.DataFrame(rows, columns=[*self.lists, "people"]), len(mean))

    def select(self, lists: Iterable[str]) -> "CaptureTables":
        """The tables of some of the lists, in the order given. People on none of them are left out."""
        names = _list_names(lists)
        _require_lists(names, self.lists)
        return self._narrowed(names, 0)

    def _within(self, name: str) -> "CaptureTables":
        """The people on one list, by the other lists that they are on."""
        return self._narrowed(tuple(own for own in self.lists if own != name), 1 << self.lists.index(name))

    def _narrowed(self, names: tuple[str, ...], required: int) -> "CaptureTables":
        def renumbered(cells: Integers) -> Integers:
            bits = cells[:, None] >> np.array([self.lists.index(name) for name in names]) & 1
            return (bits << np.arange(len(names))).sum(axis=1) * (cells & required == required)

        strata = self.by_stratum and {key: part._narrowed(names, required) for key, part in self.by_stratum.items()}
        return self._of(
            merge_cells(renumbered(self._cells), self._occupied),
            names,
            strata,
            self.weights,
            self.link_errors if len(names) == 2 else None,
            groups=self._groups and self._groups.with_cells(renumbered(self._groups.cell)),
            doubts=self._doubts,
            independent_strata=self._independent_strata,
        )

    def _take(self, draws: NDArray[np.integer]) -> "CaptureTables":
        """Some of the draws, without the covariates."""
        strata = self.by_stratum and {key: part._take(draws) for key, part in self.by_stratum.items()}
        counts = self._occupied[draws]
        kept = counts.any(axis=0)
        return self._of(
            OccupiedCells(self._cells[kept], counts[:, kept]), self.lists, strata, self.weights, self.link_errors
        )

    @classmethod
    def from_frame(cls, frame: Any, lists: Iterable[str] | None = None, covariates: Any = None) -> "CaptureTables":
        """Read a data frame with one column for each list, holding 0/1, booleans or yes/no.

        Parameters
        ----------
        frame : pandas, Polars or Arrow data frame
            A row is one person or, with a ``count`` column, that many. Repeated patterns are summed. The optional
            columns ``draw`` and ``stratum`` say which table a row belongs to, and ``weight`` holds the sampling
            weight of its stratum. Counts held as text may have thousands marks, unless those could be decimal marks.
            A column of text headed "remarks", "notes", "comments" or "description" is passed over. Usual names
            such as ``Freq`` and ``replica`` stand for ``count`` and ``draw``, and one column of histories such as
            ``"011"`` stands for the lists, which are then called ``list1``, ``list2`` and so on.
        lists : sequence of str, optional
            Read these lists alone. People on none of them are left out. With histories, it may instead name them all.
        covariates : sequence of str, or mapping of str to kind, optional
            Columns that describe the people and are no lists, such as sex or age. A blank cell is a missing value. A
            kind is ``"category"``, ``"number"``, ``"year"`` for a date, or the numbers at which to cut bands.
        """
        frame, kinds = as_pandas(frame), read_kinds(covariates)
        check_covariate_names(kinds, ())
        lists = None if lists is None else _list_names(lists)
        taken = [name for name in frame.columns if header_key(name) in map(header_key, kinds)]
        frame, of_histories = in_usual_form(frame, lists, taken)
        free = [name for name in frame.columns if name not in (*RESERVED, *taken) and not holds_remarks(frame[name])]
        available = of_histories or free
        names = lists or _list_names(available)
        check_covariate_names(kinds, names)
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
        unused = [name for name in frame.columns if name not in (*RESERVED, *taken, *names)]
        doubts = list(layout_doubts(frame, names, unused, people, guessed=lists is None and not of_histories))
        draws = group_codes(frame[DRAW], sort=True)[0] if DRAW in frame else np.zeros(len(frame), np.intp)
        codes, keys = group_codes(frame[STRATUM], sort=False) if STRATUM in frame else (np.zeros_like(draws), None)
        weights = None
        has_weights = WEIGHT in frame and WEIGHT not in map(header_key, kinds)
        if has_weights and keys is None and covariates is not None and lists is not None:  # it may be a body's
            doubts.append(
                Kind.TABLE_COLUMN(
                    "Column 'weight' is not used. If it holds sampling weights, they need a column 'stratum'."
                )
            )
        elif has_weights:
            if keys is None:
                raise ValueError(
                    "Column 'weight' holds the sampling weights of strata, but there is no column 'stratum'. "
                    "Numbers of people go in a column named 'count'."
                )
            weights = stratum_weights(frame[WEIGHT], codes, keys)
        n_draws, rows = int(draws.max()) + 1, collect_lists(frame)
        coded = [code_covariate(rows, name, kind, people=people.sum() // n_draws) for name, kind in kinds.items()]
        entries = np.column_stack([cells, codes, *(own for _, own in coded)])
        groups = Groups.tally([covariate for covariate, _ in coded], entries, draws, people, n_draws)
        whole_numbers(groups.pooled().counts, "counts")
        tables = cls._of_groups(groups, names, keys, weights, doubts)
        for message in doubts:
            warn(message)
        return tables

    def to_frame(self) -> pd.DataFrame:
        """One row for each occupied cell, in the form that `from_frame` reads.

        A stack of several tables has a ``draw`` column. Tables with strata have ``stratum``, and ``weight`` if any.
        Each covariate has a column too, which is blank where the value is missing.
        """
        for name in self.lists:
            if name in RESERVED:
                raise ValueError(f"The list {name!r} needs another name: a frame keeps that column for its own use.")
        if self.weights is not None and WEIGHT in map(header_key, self.covariates):
            raise ValueError("The covariate 'weight' needs another name: a frame keeps that column for the strata's.")
        groups, strata = self._grouped(), list(self.by_stratum or [None])
        draws, entries = np.nonzero(groups.counts)
        keys, people = groups.keys[entries], groups.counts[draws, entries]
        # An empty table keeps a row, or it would vanish.
        is_empty = np.ones((len(strata), len(self)), bool)
        is_empty[groups.stratum[entries], draws] = False
        empty = np.argwhere(is_empty)
        blank = np.column_stack([np.ones(len(empty), int), empty[:, 0], np.full((len(empty), keys.shape[1] - 2), -1)])
        keys, draws, people = np.vstack([keys, blank]), np.append(draws, empty[:, 1]), np.pad(people, (0, len(empty)))
        order = np.lexsort((draws, keys[:, 1]))
        cell, stratum, *codes = keys[order].T

        columns: dict[str, Any] = {}
        if self.by_stratum:
            columns[STRATUM] = [strata[s] for s in stratum.tolist()]
            columns |= {WEIGHT: [self.weights[key] for key in columns[STRATUM]]} if self.weights else {}
        columns |= {DRAW: draws[order]} if len(self) > 1 else {}
        columns |= {name: cell >> k & 1 for k, name in enumerate(self.lists)}
        for covariate, own in zip(groups.covariates, codes, strict=True):
            values = pd.Categorical.from_codes(own, pd.Index(covariate.values, tupleize_cols=False))
            columns[covariate.name] = np.asarray(values) if covariate.is_number else values
        return pd.DataFrame(columns | {COUNT: people[order]})


def check_covariate_names(covariates: Iterable[str], lists: Iterable[str]) -> None:
    for name in covariates:
        if header_key(name) in (COUNT, DRAW, STRATUM):
            raise ValueError(f"The covariate {name!r} needs another name: a table keeps that column for its own use.")
        if header_key(name) in map(header_key, lists):
            raise ValueError(f"{name!r} is the name of a list, so it cannot be that of a covariate too.")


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


def _checked_counts(counts: ArrayLike, lists: tuple[str, ...]) -> OccupiedCells:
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
    cells = np.flatnonzero(whole.any(axis=0)).astype(np.int64)
    return OccupiedCells(cells, whole[:, cells])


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
