"""Parquet files, as the text that a CSV file of the same table would hold."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linkcr._utils.extras import require
from linkcr._utils.messages import private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells, any_cells
from linkcr.records._grid import text_column
from linkcr.records._limits import LONGEST_CELL, check_columns, check_lengths, check_unpacked, is_vast
from linkcr.records._lists import as_pandas

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # how pandas stores the row labels of a filtered frame


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def read_parquet(data: bytes, file: Path) -> pd.DataFrame:
    arrow, parquet = (
        require(module, extra="files", purpose="Reading Parquet files") for module in ("pyarrow", "pyarrow.parquet")
    )
    try:
        # Spark's timestamps would wrap round outside the years that nanoseconds can count.
        stored = parquet.ParquetFile(arrow.BufferReader(data), coerce_int96_timestamp_unit="us")
        _check_extent(stored.metadata, len(data), file)
        table = stored.read()
        table.validate(full=True)
        names = table.column_names
    except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise ValueError(f"{file} is a damaged Parquet file: {error}") from None
    headers, columns = [], []
    for j, header in enumerate(names):
        if not _UNNAMED_INDEX.fullmatch(header):
            where = f"Column {header!r} of {file}"
            cells = any_cells(_as_series(arrow, table.select([j]), where), where)
            check_lengths(where, cells.text, LONGEST_CELL)
            _warn_of_bytes(cells)
            headers.append(" ".join(header.split()) or f"Unnamed: {j}")
            columns.append(text_column(cells.codes, cells.text))
    frame = pd.DataFrame(dict(enumerate(columns)))
    rows = np.flatnonzero(frame.notna().any(axis=1))
    if not rows.size:
        raise ValueError(f"{file} has no records.")
    return frame.iloc[rows].reset_index(drop=True).set_axis(headers, axis=1)


def _check_extent(about: Any, n_bytes: int, file: Path) -> None:
    check_columns(file, about.num_columns)
    check_unpacked(file, n_bytes, sum(about.row_group(g).total_byte_size for g in range(about.num_row_groups)))
    if is_vast(about.num_rows * about.num_columns, n_bytes):
        raise ValueError(
            f"{file} claims {about.num_rows:,} rows in {n_bytes:,} bytes, so they must be nearly all blank or the same."
        )


def _as_series(arrow: Any, table: Any, where: str) -> pd.Series:
    """The one column of a table."""
    field, column = table.field(0), table.column(0)
    if (frequency := _period_frequency(field)) is not None:
        ordinals = [number for chunk in column.chunks for number in getattr(chunk, "storage", chunk).to_pylist()]
        shown = {own: str(pd.Period(ordinal=own, freq=frequency)) for own in set(ordinals) - {None}}
        return pd.Series(list(map(shown.get, ordinals)), dtype=object)
    if arrow.types.is_dictionary(field.type):
        column = column.cast(field.type.value_type)
    elif arrow.types.is_timestamp(field.type) and field.type.tz:  # Python's own dates end with the year 9999
        column = require("pyarrow.compute", extra="files", purpose="Reading Parquet files").local_timestamp(column)
    return as_pandas(arrow.table({field.name: column}), where).iloc[:, 0]


def _period_frequency(field: Any) -> str | None:
    """pandas stores a period as its ordinal. Arrow knows the type only once pandas has registered it."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    is_period = about.get(b"ARROW:extension:name") == b"pandas.period"
    return json.loads(about[b"ARROW:extension:metadata"])["freq"] if is_period else None


def _warn_of_bytes(cells: Cells) -> None:
    if len(cells.values) and isinstance(cells.values[0], bytes):
        garbled = (text for value, text in zip(cells.values, cells.text, strict=True) if text.encode() != value)
        if example := next(garbled, None):
            warn(
                Kind.ENCODING(
                    f"{cells.where} holds bytes that are not UTF-8, which were read as in ",
                    private(repr(example[:40])),
                    ". If they are text, decode the column and save it again.",
                )
            )
