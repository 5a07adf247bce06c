"""The user's frames as one numbered run of records."""

import difflib
import hashlib
import os
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from linkcr._utils.messages import either
from linkcr.records._arrow import period_texts
from linkcr.records._cells import Cells, any_cells, distinct_cells
from linkcr.records._limits import check_columns


@dataclass(frozen=True, eq=False, repr=False)
class Lists:
    """Records of one or more lists.

    Attributes
    ----------
    names : tuple of str
    source : ndarray of int32, shape (n_records,)
        The list that each record is on.
    row : ndarray of int, shape (n_records,)
        Each record's position in the frame it came from.
    frames : tuple of DataFrame
        One for each list. Lists that came stacked share a frame, less its source column.
    reserved : tuple
        Columns with another use, such as the strata, which are never offered as fields.
    whole : Lists or None
        For a subset made by `take`, all the records.
    in_whole : ndarray of int, shape (n_records,), or None
        For such a subset, each record's number in `whole`.
    """

    names: tuple[str, ...]
    source: NDArray[np.int32]
    row: NDArray[np.intp]
    frames: tuple[pd.DataFrame, ...]
    reserved: tuple[Hashable, ...] = ()
    whole: "Lists | None" = None
    in_whole: NDArray[np.intp] | None = None
    _coded: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)  # the columns that `code_column` made
    _cells: dict[str, list[Cells | None]] = field(default_factory=dict, init=False)  # read, but not yet coded

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(records)}" for name, records in zip(self.names, self.members, strict=True))
        return f"Lists({sizes})"

    @property
    def n_records(self) -> int:
        return len(self.source)

    @cached_property
    def members(self) -> list[NDArray[np.intp]]:
        """The record numbers of each list."""
        return [np.flatnonzero(self.source == k) for k in range(len(self.names))]

    @property
    def shared_columns(self) -> tuple[str, ...]:
        """The columns that every list has, spelled as in the first, but for the reserved ones."""
        others = [set(map(header_key, frame.columns)) for frame in self.frames[1:]]
        shared = (str(c) for c in self.frames[0].columns if all(header_key(c) in keys for keys in others))
        reserved = set(map(header_key, self.reserved))
        return tuple(name for name in dict.fromkeys(shared) if header_key(name) not in reserved)

    def take(self, records: ArrayLike) -> "Lists":
        """A subset, given by record numbers or a mask. Every list keeps its name and number."""
        chosen = np.asarray(records)
        if chosen.size == 0:
            chosen = chosen.astype(np.intp)
        elif chosen.dtype == bool:
            chosen = np.arange(self.n_records)[chosen]
        in_whole = chosen if self.in_whole is None else self.in_whole[chosen]
        whole = self.whole or self
        return replace(self, source=self.source[chosen], row=self.row[chosen], whole=whole, in_whole=in_whole)

    def reserving(self, columns: Iterable[Hashable]) -> "Lists":
        """A copy with these columns reserved too. Cells that either has read serve both."""
        other = replace(self, reserved=(*self.reserved, *columns))
        object.__setattr__(other, "_cells", self._cells)
        return other

    def rewritten(self, k: int, cells: Mapping[str, Any], drop: str | None = None) -> "Lists":
        """A copy in which list k has these columns, with a cell for each of its records, and lacks `drop`."""
        replaced = set(map(header_key, [*cells, *filter(None, [drop])]))
        kept = [header_key(column) not in replaced for column in self.frames[k].columns]
        frame = self.frames[k].iloc[self.row[self.members[k]], kept].reset_index(drop=True)
        frame = pd.concat([frame, pd.DataFrame(cells, dtype=object)], axis=1)
        row = self.row.copy()
        row[self.members[k]] = np.arange(len(frame))
        return replace(self, row=row, frames=(*self.frames[:k], frame, *self.frames[k + 1 :]))

    def written(self, name: Hashable, records: NDArray[np.intp]) -> NDArray[np.object_]:
        """The cells of a column as the user gave them, for some records. None where a list lacks the column."""
        values = np.full(len(records), None, dtype=object)
        for k, frame in enumerate(self.frames):
            position, own = find_column(frame, name, f"List {self.names[k]!r}"), self.source[records] == k
            if position is not None:
                values[own] = frame.iloc[:, position].take(self.row[records[own]]).to_numpy(dtype=object)
        return values

    def cells(self, name: Hashable) -> list[Cells | None]:
        """A column's cells in each list, or None where the list lacks it. An error if they all do.

        They are remembered until `release`, so that inferring, hashing and coding a column read it once.
        """
        found = self._cells.get(str(name))
        if found is None:
            found = []
            for k, (list_name, frame) in enumerate(zip(self.names, self.frames, strict=True)):
                position = find_column(frame, name, f"List {list_name!r}")
                where = f"Column {name!r} of list {list_name!r}"
                found.append(
                    None
                    if position is None
                    else replace(distinct_cells(self._column(k, position), where), name=str(name))
                )
            if all(cells is None for cells in found):
                raise ValueError(f"No list has a column {name!r}. {suggest_columns(name, self.frames)}")
            self._cells[str(name)] = found
        return [cells and replace(cells) for cells in found]  # copies, so that what is derived from them is not kept

    def release(self, name: Hashable) -> None:
        self._cells.pop(str(name), None)

    def fingerprint(self, fields: Iterable[Hashable] = ()) -> str:
        """A hash of the lists' names and contents. The index and the order of the columns play no part.

        Naming the `fields` that are about to be coded saves reading them twice, and does not change the hash.
        """
        known = {
            (k, find_column(self.frames[k], name, "")): cells
            for name in fields
            for k, cells in enumerate(self.cells(name))
        }
        digest = hashlib.sha256(repr(self.names).encode() + self.source.tobytes())
        for k, frame in enumerate(self.frames):
            for key, position in sorted((header_key(c), j) for j, c in enumerate(frame.columns)):
                cells = known.pop((k, position), None) or any_cells(self._column(k, position), key)
                if cells.containers:  # checkpoints store this hash, so containers must be hashed as `str` prints them
                    cells = distinct_cells(self._column(k, position).map(str, na_action="ignore"), key)
                digest.update(cells.codes.data)
                digest.update("\0".join([key, *cells.text, ""]).encode(errors="surrogatepass"))
        return digest.hexdigest()

    @cached_property
    def _fills_frame(self) -> list[bool]:
        """Whether each list is all of its frame, in order."""
        return [
            np.array_equal(self.row[records], np.arange(len(frame)))
            for records, frame in zip(self.members, self.frames, strict=True)
        ]

    def _column(self, k: int, position: int) -> pd.Series:
        column = self.frames[k].iloc[:, position]
        return column if self._fills_frame[k] else column.take(self.row[self.members[k]])


def collect_lists(X: Any, source: Hashable | None = None) -> Lists:
    """Number the records of a mapping of frames, a sequence of frames, or one frame.

    One frame is one list, unless `source` names the column that tells which list each row is on.
    """
    if isinstance(X, Lists) and source is None:
        return X
    if isinstance(X, Mapping):
        named = [(str(name), frame) for name, frame in X.items()]
    elif isinstance(X, Sequence) and not isinstance(X, str | bytes):
        named = [(f"list{k}", frame) for k, frame in enumerate(X, start=1)]
    elif source is None:
        named = [("list1", as_pandas(X, "X"))]
    else:
        return _unstack(as_pandas(X, "X"), source)
    if source is not None:
        raise ValueError(f"source={source!r} is for one frame that stacks several lists, but X holds separate frames.")
    if not named:
        raise ValueError("X holds no lists.")
    names = tuple(name for name, _ in named)
    if len(set(names)) < len(names):
        raise ValueError(f"The lists need different names; got {names}.")
    frames = tuple(as_pandas(frame, f"List {name!r}") for name, frame in named)
    for name, frame in zip(names, frames, strict=True):
        if frame.empty:
            raise ValueError(f"List {name!r} is empty: it has no {'columns' if len(frame) else 'records'}.")
        check_columns(f"List {name!r}", frame.shape[1])
    sizes = [len(frame) for frame in frames]
    numbers = np.repeat(np.arange(len(names), dtype=np.int32), sizes)
    return Lists(names, numbers, np.concatenate([np.arange(size) for size in sizes]), frames)


def header_key(name: Hashable) -> str:
    """What identifies a column: its header without regard to case or stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").casefold().split())


def how_to_rename(name: Hashable) -> str:
    mapping = f"{{'its header': {name!r}}}"
    return either(
        f"rename it with linkcr.read_list(path, rename={mapping}) or the frame's own rename",
        "rename it with --rename LIST:OLD=NEW",
    )


def _unstack(frame: pd.DataFrame, source: Hashable) -> Lists:
    position = find_column(frame, source, "X")
    if position is None:
        raise ValueError(f"source={source!r} is not a column of X. {suggest_columns(source, [frame])}")
    if len(frame) == 0:
        raise ValueError("X is empty: it has no records.")
    cells = distinct_cells(frame.iloc[:, position], f"The source column {source!r}")
    labels = [" ".join(text.split()) for text in cells.text]
    numbers, _ = pd.factorize(np.array([label.casefold() or None for label in labels] + [None], dtype=object))
    of_record = numbers[cells.codes].astype(np.int32)
    if (unnamed := np.flatnonzero(of_record < 0)).size:
        raise ValueError(
            f"The source column {source!r} is blank in {len(unnamed):,} of {len(frame):,} rows, first at position "
            f"{unnamed[0]}. Every record must be on a list."
        )
    names = tuple(labels[first] for first in np.unique(numbers[:-1], return_index=True)[1])
    rest = frame.iloc[:, [j for j in range(frame.shape[1]) if j != position]]
    return Lists(names, of_record, np.arange(len(frame)), (rest,) * len(names))


def find_column(frame: pd.DataFrame, name: Hashable, owner: str) -> int | None:
    headers = list(frame.columns)
    matches = [j for j, header in enumerate(headers) if str(header) == str(name)]
    matches = matches or [j for j, header in enumerate(headers) if header_key(header) == header_key(name)]
    if len(matches) > 1:
        raise ValueError(f"{owner} has {len(matches)} columns called {name!r}. Rename or drop all but one.")
    return matches[0] if matches else None


def suggest_columns(name: Hashable, frames: Sequence[pd.DataFrame]) -> str:
    headers = {header_key(header): str(header) for frame in frames for header in frame.columns}
    if close := difflib.get_close_matches(header_key(name), headers):
        return f"Did you mean {' or '.join(repr(headers[key]) for key in close)}?"
    shown = list(headers.values())
    return f"The columns are {', '.join(map(repr, shown[:30]))}{', ...' if len(shown) > 30 else '.'}"


def as_pandas(frame: Any, owner: str) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame.copy(deep=False)
    other = nw.from_native(frame, pass_through=True)
    if isinstance(other, nw.LazyFrame):
        other = other.collect()
    if not isinstance(other, nw.DataFrame):
        advice = " Read a file with linkcr.read_list(path)." if isinstance(frame, str | os.PathLike) else ""
        raise TypeError(f"{owner} must be a pandas, Polars or Arrow data frame; got {type(frame).__name__}.{advice}")
    columns = {}
    for name in other.columns:
        try:
            is_arrow = other.implementation is nw.Implementation.PYARROW
            texts = period_texts(other.to_native().field(name), other.to_native().column(name)) if is_arrow else None
            columns[name] = _as_series(other[name]) if texts is None else texts
        except (ValueError, TypeError, OverflowError, NotImplementedError) as error:
            raise ValueError(
                f"{owner} cannot be read in its column {name!r}: {error}. Convert it or drop it."
            ) from error
    return pd.DataFrame(columns)


def _as_series(column: nw.Series[Any]) -> pd.Series:
    """Convert a column by way of NumPy, because Polars needs pyarrow for its own conversion."""
    dtype = column.dtype
    if type(dtype).__name__ in ("Int128", "UInt128"):  # NumPy has no such type
        return _as_series(column.cast(nw.String))
    if dtype.is_integer() and column.null_count():  # as floats, long codes would lose digits
        return pd.Series(pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy()))
    if dtype in (nw.Categorical, nw.Enum, nw.String):
        return pd.Series(column.cast(nw.String).to_numpy(), dtype=object)
    is_plain_time = dtype == nw.Date or (isinstance(dtype, nw.Datetime) and dtype.time_zone is None)
    if dtype.is_integer() or dtype.is_float() or is_plain_time:
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)
