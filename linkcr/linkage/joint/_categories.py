"""Categorical fields in the layout of the hit-miss kernel."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.validation import check_integer, check_number
from linkcr.compare import code_fields
from linkcr.linkage.joint._base import by_field, field_number
from linkcr.records import Column, Lists

MAX_GROUP_FIELDS = 6
MAX_GROUP_CELLS = 100_000
MAX_TRACED_CATEGORIES = 20


@dataclass(frozen=True, eq=False)
class Categories:
    """The fields of all the records, group after group, with the groups of one first.

    `groups` holds positions in `names`, `counts` each field's number of categories, and `dirichlet` each group's
    pseudo-count a cell. `codes` has shape (records, fields).
    """

    names: list[str]
    values: list[NDArray[Any]]
    codes: NDArray[np.int32]
    counts: list[int]
    groups: list[range]
    dirichlet: list[float]

    @classmethod
    def read(
        cls, lists: Lists, fields: Mapping[str, Any], groups: Any, n_categories: Any, dirichlet: Any
    ) -> "Categories":
        grouped = _checked_groups(groups, list(fields))
        names = [name for group in grouped for name in group]
        columns = [_column(lists, name, fields[name]) for name in names]
        counts = list(map(_category_count, columns, by_field("n_categories", n_categories, names, None)))
        ends = np.cumsum([len(group) for group in grouped]).tolist()
        spans = list(map(range, [0, *ends], ends))
        if isinstance(dirichlet, Mapping):
            dirichlet = {
                name: value for key, value in dirichlet.items() for name in (key if isinstance(key, tuple) else [key])
            }
        given = by_field("dirichlet", dirichlet, names, None)
        return cls(
            names,
            [column.values for column in columns],
            np.column_stack([column.codes for column in columns]),
            counts,
            spans,
            [_pseudo_count([(names[f], counts[f], given[f]) for f in span]) for span in spans],
        )


def _checked_groups(groups: Any, names: list[str]) -> list[list[str]]:
    groups = [] if groups is None else groups
    is_list = isinstance(groups, Iterable) and not isinstance(groups, str | Mapping)
    listed: list[Any] = list(groups) if is_list else [None]
    if listed and all(isinstance(name, str) for name in listed):
        listed = [listed]
    if any(isinstance(group, str) or not isinstance(group, Iterable) for group in listed):
        raise TypeError(f"groups must be a list of lists of columns, as in [['sex', 'education']]; got {groups!r}.")
    found = [[names[field_number("groups", name, names)] for name in group] for group in listed]
    every = [name for group in found for name in group]
    for name in every:
        if every.count(name) > 1:
            raise ValueError(f"groups names {name!r} more than once. Merge the groups that share it.")
    for group in found:
        if len(group) > MAX_GROUP_FIELDS:
            raise ValueError(f"The group {group} has {len(group)} fields, and the limit is {MAX_GROUP_FIELDS}.")
    found = [group for group in found if len(group) > 1]
    return [[name] for name in names if not any(name in group for group in found)] + found


def _column(lists: Lists, name: str, kind: Any) -> Column:
    column = code_fields(lists, {name: kind})[name]
    if column.values.dtype == object and not {"inf", "-inf"}.isdisjoint(column.values.tolist()):
        for cells in lists.cells(name):
            if cells is not None and any(np.isinf(float(value)) for value in cells.values[cells.is_number]):
                raise ValueError(
                    f"{cells.where} holds an infinite value, which is not a category. Correct it, or make it missing."
                )
    return column


def _category_count(column: Column, given: Any) -> int:
    seen = len(column.values)
    if given is not None:
        return check_integer(f"n_categories of {column.name!r}, which shows {seen:,},", given, max(seen, 2))
    if seen == 1:
        raise ValueError(
            f"Column {column.name!r} is constant: every filled record holds {column.values.tolist()[0]!r}, so it "
            "cannot tell people apart. Leave it out of fields, or say how many values it could take with n_categories."
        )
    return max(seen, 1)


def _pseudo_count(fields: Sequence[tuple[str, int, Any]]) -> float:
    given = {
        check_number(f"dirichlet for {name!r}", value, 0, ends=False) for name, _, value in fields if value is not None
    }
    if len(given) > 1:
        raise ValueError(f"dirichlet gives the group {[name for name, _, _ in fields]} several values: {given}.")
    counts = [count for _, count, _ in fields]
    return given.pop() if given else max(counts) / math.prod(counts)


class ThetaTables:
    """The tables of θ for some of the records, laid end to end.

    The categories that these records never show are pooled into one, whose Dirichlet count is the sum of theirs. That
    changes nothing in the model, and keeps a small stratum's tables small. With `trace`, the shares of the categories
    of short fields are stored with each draw, under `traced_names`.
    """

    def __init__(self, categories: Categories, rows: NDArray[np.intp], trace: bool) -> None:
        codes = categories.codes[rows]
        used = [np.unique(column[column >= 0]) for column in codes.T]
        pooled = [
            np.append(np.ones(len(own)), [count - len(own)] if count > len(own) else [])
            for own, count in zip(used, categories.counts, strict=True)
        ]
        self.size = np.array([len(own) for own in pooled], np.int32)
        local = np.column_stack([own.searchsorted(column) for own, column in zip(used, codes.T, strict=True)])
        self.seen_codes = np.where(codes < 0, -1, local).astype(np.int32)
        self.code = np.where(codes < 0, self.size, local).astype(np.int32, order="C")
        self.categories = np.array(categories.counts, float)
        self.first_field = np.array([0, *(group.stop for group in categories.groups)], np.int32)
        self.stride = np.empty(len(used), np.int32)
        self.traced_names: list[str] = []
        priors, counts, traced, first_cell = [], [], [], [0]
        for group, dirichlet in zip(categories.groups, categories.dirichlet, strict=True):
            shape, cells = self.size[group] + 1, math.prod(self.size[group].tolist())
            if len(group) > 1 and cells > MAX_GROUP_CELLS:
                raise ValueError(
                    f"The group {[categories.names[f] for f in group]} has {cells:,} combinations of values, and the "
                    f"limit is {MAX_GROUP_CELLS:,}. Group only fields with few categories."
                )
            self.stride[group] = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
            priors.append(dirichlet * reduce(np.multiply.outer, [np.append(pooled[f], 0) for f in group]).ravel())
            counts.append(np.bincount(self.code[:, group] @ self.stride[group], minlength=len(priors[-1])))
            first_cell.append(first_cell[-1] + len(priors[-1]))
            for f in group:
                if trace and len(used[f]) <= MAX_TRACED_CATEGORIES:
                    traced += (first_cell[-1] - 1 - (self.size[f] - np.arange(len(used[f]))) * self.stride[f]).tolist()
                    shown = categories.values[f][used[f]].tolist()
                    self.traced_names += [f"theta[{categories.names[f]}={value}]" for value in shown]
        self.prior, self.starting_counts = np.concatenate(priors), np.concatenate(counts).astype(float)
        self.first_cell, self.traced = np.array(first_cell, np.int32), np.array(traced, np.int32)
