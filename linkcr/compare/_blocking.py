"""Candidates that the user chooses: key rules, a filter on levels, or pairs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.messages import argument, compose
from linkcr._utils.validation import check_integer
from linkcr.compare._base import MISSING
from linkcr.compare._limits import random_pairs, rounded, surely_over
from linkcr.compare._records import ComparedRecords, Records, number_rows
from linkcr.records import Column, Lists, code_column

Batches = Iterator[tuple[Records, Records]]

BATCH = 1 << 19
_SAMPLED_PAIRS = 200_000
_FORMS = (
    '"auto", "all", a list of key rules such as ["postcode", ("family", "born")], a LevelFilter, '
    "or an array of shape (pairs, 2) of record numbers"
)


@dataclass(frozen=True)
class LevelFilter:
    """Candidates are the pairs that disagree no more than a given level in any of the given fields (Sadinle 2014).

    A missing value passes. Every two distinct values of the first field are compared, so it suits lists of up to
    some tens of thousands of records.

    Parameters
    ----------
    max_levels : mapping of field to int
        The worst level allowed, counting from 0 for equality.

    Examples
    --------
    >>> from linkcr.compare import LevelFilter
    >>> blocking = LevelFilter({"given": 2, "family": 2})
    """

    max_levels: Mapping[str, int]

    def __post_init__(self) -> None:
        if not isinstance(self.max_levels, Mapping) or not self.max_levels:
            raise ValueError(f"LevelFilter takes a mapping from field to its worst level; got {self.max_levels!r}.")
        for name, level in self.max_levels.items():
            check_integer(f"The LevelFilter level of {name!r}", level, 0)


def chosen_pairs(blocking: Any, records: ComparedRecords, limit: int) -> Batches:
    """Batches of the pairs that `blocking` asks for, each once and with the lower record first."""
    if isinstance(blocking, LevelFilter):
        return _filtered_pairs(blocking, records, limit)
    if isinstance(blocking, str):
        if blocking != "all":
            raise ValueError(f"blocking must be {_FORMS}; got {blocking!r}.")
        return _keyed_pairs([()], records, limit)
    if isinstance(blocking, Sequence) and len(blocking) > 0:
        rules = [(rule,) if isinstance(rule, str) else rule for rule in blocking]
        if all(isinstance(rule, Sequence) and rule and all(isinstance(c, str) for c in rule) for rule in rules):
            return _keyed_pairs(rules, records, limit)
    return _given_pairs(blocking, records, limit)


def ranges(first: NDArray[np.integer], length: NDArray[np.integer]) -> Iterator[tuple[NDArray[np.intp], Any]]:
    """In batches: each i, repeated beside every number of range(first[i], first[i] + length[i])."""
    ends = np.cumsum(length, dtype=np.int64)
    for begin in range(0, int(ends[-1]) if len(ends) else 0, BATCH):
        position = np.arange(begin, min(begin + BATCH, ends[-1]))
        owner = np.searchsorted(ends, position, side="right")
        yield owner, first[owner] + position - (ends[owner] - length[owner])


def _ordered(one: NDArray[np.integer], other: NDArray[np.integer]) -> tuple[Records, Records]:
    return np.minimum(one, other).astype(np.int32), np.maximum(one, other).astype(np.int32)


def _given_pairs(blocking: Any, records: ComparedRecords, limit: int) -> Batches:
    pairs = own_pairs(blocking, records.lists, "blocking", _FORMS)
    if (total := np.count_nonzero(records.could_match(*pairs.T))) > limit:
        raise ValueError(
            compose(
                f"blocking gives {total:,} pairs, more than ",
                argument("max_candidates", f"{limit:,}"),
                ". Give fewer, or raise ",
                argument("max_candidates"),
                ".",
            )
        )
    for begin in range(0, len(pairs), BATCH):
        yield _ordered(*pairs[begin : begin + BATCH].T)


def own_pairs(given: Any, lists: Lists, name: str, forms: str) -> NDArray[np.int64]:
    """The user's pairs. In a stratum, those that lie inside it, by their numbers there."""
    if lists.whole is None or lists.in_whole is None:
        return checked_pairs(given, lists.n_records, name, forms)
    own = np.full(lists.whole.n_records, -1)
    own[lists.in_whole] = np.arange(lists.n_records)
    pairs = own[checked_pairs(given, lists.whole.n_records, name, forms)]
    return np.sort(pairs[(pairs >= 0).all(axis=1)], axis=1)


def checked_pairs(given: Any, n_records: int, name: str, forms: str) -> NDArray[np.int64]:
    """The distinct pairs in an array of record numbers, each in rising order."""
    if isinstance(given, pd.DataFrame) and {"left", "right"} <= set(given.columns):
        given = given[["left", "right"]]
    try:
        pairs = np.asarray(given)
    except ValueError:
        pairs = np.asarray(None)
    if pairs.size == 0:
        return np.empty((0, 2), np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise ValueError(f"{name} must be {forms}; got {given!r:.100}.")
    wrong = ((pairs < 0) | (pairs >= n_records)).any(axis=1) | (pairs[:, 0] == pairs[:, 1])
    if wrong.any():
        raise ValueError(
            f"{name} holds the pair {tuple(pairs[wrong][0].tolist())}. A pair is two different record numbers, "
            f"which run from 0 to {n_records - 1} through the lists in order."
        )
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)


def _keyed_pairs(rules: Sequence[Sequence[str]], records: ComparedRecords, limit: int) -> Batches:
    n = records.lists.n_records
    columns = {field.name: field.column for field in records.fields}
    plans, total = [], 0
    for rule in rules:
        for name in rule:
            if name not in columns:
                columns[name] = code_column(records.lists, name, "category")
            if columns[name].has_sets:
                raise ValueError(
                    f'blocking cannot group the records by {name!r}, whose cells hold several values. Use "auto", or '
                    "another column."
                )
        key = number_rows((columns[name].codes for name in rule), n)
        for name in rule:
            key[columns[name].codes < 0] = -1
        # Sorted by key and list, a record's partners are the rest of its block, after its own list if that is clean.
        order = np.lexsort((records.exclusive_list, key))
        order = order[key[order] >= 0]
        own_list = records.exclusive_list[order]
        first = np.where(own_list < 0, np.arange(len(order)) + 1, _run_ends(key[order] * 64 + own_list + 1))
        length = _run_ends(key[order]) - first
        total += int(length.sum())
        if total > limit:
            raise ValueError(
                compose(
                    f"blocking gives {total:,} pairs, more than ",
                    argument("max_candidates", f"{limit:,}"),
                    ". ",
                    _largest_keys([columns[name] for name in rule], key),
                    'Use narrower rules or blocking="auto", or raise ',
                    argument("max_candidates"),
                    ".",
                )
            )
        plans.append((key, order, first, length))
    for r, (_, order, first, length) in enumerate(plans):
        for one, other in ranges(first, length):
            left, right = _ordered(order[one], order[other])
            new = np.ones(len(left), bool)
            for earlier, *_ in plans[:r]:
                new &= (earlier[left] != earlier[right]) | (earlier[left] < 0)
            yield left[new], right[new]


def _run_ends(rising: NDArray[np.int64]) -> NDArray[np.intp]:
    return np.searchsorted(rising, rising, side="right")


def _largest_keys(columns: Sequence[Column], key: NDArray[np.int64]) -> str:
    if not columns:
        return ""
    sizes = np.bincount(key[key >= 0])
    shown = []
    for largest in np.argsort(-sizes, kind="stable")[:3]:
        record = np.argmax(key == largest)
        values = ", ".join(f"{column.name}={column.values[column.codes[record]]}" for column in columns)
        shown.append(f"{values} ({sizes[largest]:,} records)")
    return f"The largest keys of the last rule counted are {'; '.join(shown)}. "


def _filtered_pairs(blocking: LevelFilter, records: ComparedRecords, limit: int) -> Batches:
    names = [field.name for field in records.fields]
    for name in blocking.max_levels:
        if name not in names:
            raise ValueError(f"LevelFilter names {name!r}, which is not one of the fields {names}.")
    worst = np.array([blocking.max_levels.get(name, MISSING) for name in names])[:, None]
    name, level = next(iter(blocking.max_levels.items()))
    field = records.fields[names.index(name)]

    def passes(left: Records, right: Records) -> NDArray[np.bool_]:
        """By field and pair."""
        levels = records.levels(left, right)
        return (levels <= worst) | (levels == MISSING)

    too_wide = ValueError(
        compose(
            f"More than {10 * limit:,} pairs (ten times max_candidates) pass the LevelFilter on {name!r}. Put a more "
            'selective field first, use blocking="auto", or raise ',
            argument("max_candidates"),
            ".",
        )
    )
    n = records.lists.n_records
    if (n_pairs := n * (n - 1) // 2) > limit:
        sample = random_pairs(n, _SAMPLED_PAIRS, np.random.default_rng(0))
        by_field = passes(*sample)
        kept = by_field.all(axis=0) & records.could_match(*sample)
        if surely_over(kept, n_pairs, limit):
            raise ValueError(
                compose(
                    f"About {rounded(kept.mean() * n_pairs)} pairs pass the LevelFilter on "
                    f"{list(blocking.max_levels)}, more than ",
                    argument("max_candidates", f"{limit:,}"),
                    ' allows. A missing value passes. Allow fewer levels, use blocking="auto", or raise ',
                    argument("max_candidates"),
                    ".",
                )
            )
        if surely_over(by_field[names.index(name)], n_pairs, 10 * limit):
            raise too_wide

    # Group 0 holds the records that lack the value, and goes with every group.
    n_values = len(field.column.values)
    order = np.argsort(field.column.codes, kind="stable")
    size = np.bincount(field.column.codes + 1, minlength=n_values + 1)
    first = np.cumsum(size) - size
    close = [np.array([np.zeros(n_values + 1, int), np.arange(n_values + 1)])]
    total, step = int(size[0]) * len(order), max(BATCH // max(n_values, 1), 1)
    for begin in range(0, n_values, step):
        rows, columns = np.arange(begin, min(begin + step, n_values))[:, None], np.arange(begin, n_values)[None]
        close.append(np.array(np.nonzero((field.levels(rows, columns) <= level) & (rows <= columns))) + begin + 1)
        total += int(size[close[-1][0]] @ size[close[-1][1]])
        if total > 10 * limit:
            raise too_wide
    a, b = np.concatenate(close, axis=1)
    for which, cell in ranges(np.zeros(len(a), np.int64), size[a] * size[b]):
        row, column = np.divmod(cell, size[b[which]])
        once = (a[which] != b[which]) | (row < column)
        left, right = _ordered(order[first[a[which]] + row][once], order[first[b[which]] + column][once])
        passed = passes(left, right).all(axis=0)
        yield left[passed], right[passed]
