"""The distinct cells of one column of one list, whatever their dtype."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.distinct import number_strings

BETWEEN_VALUES = "\x1f"  # separates the values of one cell. Folding removes it from the values themselves
_CONTAINERS = list | tuple | set | frozenset | np.ndarray


@dataclass(frozen=True)
class Cells:
    """One column of one list, as its distinct values and each record's position among them.

    `codes` index `values`, with -1 for a null. `where` names the column and the list in messages. `containers` says
    that some cells were lists or sets; each of those has become a text, with semicolons between its values.
    """

    codes: NDArray[np.int32]
    values: NDArray[Any]
    where: str
    name: str = ""
    containers: bool = False

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    @cached_property
    def text(self) -> list[str]:
        """The values as a person would write them: 1985.0 is "1985", and a date is in ISO order."""
        values = self.values
        if values.dtype.kind == "f" and (np.abs(values) < 2.0**63).all() and (values == np.rint(values)).all():
            values = values.astype(np.int64)
        if values.dtype.kind in "iu":
            return list(map(str, values.tolist()))
        if values.dtype.kind == "M":
            return [moment.removesuffix("T00:00:00") for moment in np.datetime_as_string(values, "s").tolist()]
        if self.all_text:
            return values.tolist()
        return list(map(as_text, values))

    @cached_property
    def all_text(self) -> bool:
        return self.values.dtype.kind == "O" and pd.api.types.infer_dtype(self.values) in ("string", "empty")

    @cached_property
    def is_number(self) -> NDArray[np.bool_]:
        """Which values are held as numbers, and so have no spelling to interpret."""
        if self.values.dtype.kind != "O" or self.all_text:
            return np.full(len(self.values), self.values.dtype.kind in "iuf")
        return np.array([isinstance(v, int | float | np.number | Decimal) for v in self.values], dtype=bool)


def distinct_cells(column: pd.Series, where: str) -> Cells:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "index_type"):
        column = column.astype(object)  # factorising an Arrow dictionary would keep its unused entries
    if column.dtype == object or getattr(column.dtype, "storage", None) == "python":
        cells = np.asarray(column, dtype=object)
        codes, strings = distinct_strings(cells)
        if pd.isna(cells[codes < 0]).all():
            return Cells(codes, strings, where)
    try:
        codes, index = pd.factorize(column)
    except (TypeError, NotImplementedError):
        index = None
    if index is None or (index.dtype == object and any(isinstance(value, _CONTAINERS) for value in index)):
        joined = np.array([_joined(cell, where) for cell in column.tolist()], dtype=object)
        return Cells(*distinct_strings(joined), where, containers=True)
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    if getattr(index.dtype, "tz", None) is not None:
        index = index.tz_localize(None)  # the day is the one on the local clock
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        values = index.to_numpy(dtype=object)
    else:
        values = index.to_numpy()
    if values.dtype.kind == "f" and np.isnan(values).any():  # Arrow tells NaN from null
        known = ~np.isnan(values)
        codes, values = np.append(np.where(known, np.cumsum(known) - 1, -1), -1)[codes], values[known]
    return Cells(codes.astype(np.int32), values, where)


def _joined(cell: Any, where: str) -> str | None:
    values = list(cell) if isinstance(cell, _CONTAINERS) else [cell]
    if any(isinstance(value, _CONTAINERS | dict) for value in values):
        raise TypeError(f"{where} holds nested containers; each cell must be a value, or a list of values.")
    return "; ".join(sorted(filter(None, map(as_text, values)))) or None


def distinct_strings(cells: NDArray[np.object_]) -> tuple[NDArray[np.int32], NDArray[np.object_]]:
    """Each cell's position among the distinct strings, or -1 if it is no `str`; and those, by first appearance."""
    codes, firsts = np.empty(len(cells), np.int32), np.empty(len(cells), np.int32)
    n_distinct = number_strings(np.ascontiguousarray(cells), codes, firsts)
    return codes, cells[firsts[:n_distinct]]


def any_cells(column: pd.Series, where: str) -> Cells:
    """As `distinct_cells`, but nested containers become text: they are welcome in a column that is not compared."""
    try:
        return distinct_cells(column, where)
    except TypeError:
        return distinct_cells(column.map(str, na_action="ignore"), where)


def as_text(value: Any) -> str:
    """A cell as a person would write it, or an empty text if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")  # different bytes stay different
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value + 0, trim="-")
    if isinstance(value, Decimal):
        digits = format(value, "f")  # to normalise it would round it to 28 digits
        return digits.rstrip("0").rstrip(".") if "." in digits else digits
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[s]")).removesuffix("T00:00:00")
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(timespec="seconds").removesuffix("T00:00:00")
    return str(value)


def among(values: list[str], wanted: Iterable[str]) -> NDArray[np.bool_]:
    present = frozenset(wanted).intersection(values)
    if not present:
        return np.zeros(len(values), dtype=bool)
    return np.fromiter(map(present.__contains__, values), dtype=bool, count=len(values))


def among_sorted(values: NDArray[np.object_], wanted: Iterable[str]) -> NDArray[np.bool_]:
    """Which of `values` are `wanted`. They must be distinct and sorted, since they are searched by bisection."""
    found, words = np.zeros(len(values), dtype=bool), np.array(list(wanted), dtype=object)
    starts, ends = (np.searchsorted(values, words, side) for side in ("left", "right"))
    found[starts[ends > starts]] = True
    return found
