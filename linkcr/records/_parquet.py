"""Parquet files, as the text that a CSV file of the same table would hold."""

import re
from dataclasses import replace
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
        stored = parquet.ParquetFile(arrow.BufferReader(data))
        _check_extent(stored.metadata, len(data), file)
        # A text that many rows repeat is read once. In nanoseconds, Spark's timestamps would wrap round after 2262.
        texts = [own.name for own in stored.schema_arrow if str(own.type).endswith(("string", "binary"))]
        table = parquet.ParquetFile(
            arrow.BufferReader(data), read_dictionary=texts, coerce_int96_timestamp_unit="us"
        ).read()
        table.validate(full=True)
        names = table.column_names
    except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise ValueError(f"{file} is a damaged Parquet file: {error}") from None
    headers, columns, unpacked = [], [], 0
    for j, header in enumerate(names):
        if not _UNNAMED_INDEX.fullmatch(header):
            where = f"Column {header!r} of {file}"
            cells = _cells(arrow, table.field(j), table.column(j), where)
            unpacked += int(cells.counts @ np.fromiter(map(len, cells.text), np.int64))
            check_unpacked(file, len(data), unpacked)
            check_lengths(where, cells.text, LONGEST_CELL)
            _warn_of_bytes(cells)
            headers.append(" ".join(header.split()) or f"Unnamed: {j}")
            columns.append(text_column(cells.codes, cells.text))
    frame = pd.DataFrame(dict(enumerate(columns)))
    rows = np.flatnonzero(frame.notna().any(axis=1))
    if not rows.size:
        raise ValueError(f"{file} has no records.")
    return frame.iloc[rows].reset_index(drop=True).set_axis(headers, axis=1)


def _check_extent(metadata: Any, n_bytes: int, file: Path) -> None:
    check_columns(file, metadata.num_columns)
    check_unpacked(file, n_bytes, sum(metadata.row_group(g).total_byte_size for g in range(metadata.num_row_groups)))
    if is_vast(metadata.num_rows * metadata.num_columns, n_bytes):
        raise ValueError(
            f"{file} claims {metadata.num_rows:,} rows in {n_bytes:,} bytes, so they must be nearly all blank or the "
            "same."
        )


def _cells(arrow: Any, field: Any, column: Any, where: str) -> Cells:
    if arrow.types.is_dictionary(field.type):
        # The index of the writer's dictionary may be too narrow for those of all the row groups together.
        whole = (
            column.cast(arrow.dictionary(arrow.int32(), field.type.value_type)).unify_dictionaries().combine_chunks()
        )
        values = _cells(arrow, field.with_type(whole.dictionary.type), arrow.chunked_array([whole.dictionary]), where)
        return replace(values, codes=np.append(values.codes, np.int32(-1))[whole.indices.fill_null(-1).to_numpy()])
    if arrow.types.is_timestamp(field.type) and field.type.tz:  # Python's own dates end with the year 9999
        column = require("pyarrow.compute", extra="files", purpose="Reading Parquet files").local_timestamp(column)
        field = field.with_type(column.type)
    return any_cells(as_pandas(arrow.table([column], schema=arrow.schema([field])), where).iloc[:, 0], where)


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
