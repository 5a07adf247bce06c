"""Parquet files, as the text that a CSV file of the same table would hold."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from linkcr._utils.extras import require
from linkcr.records._cells import any_cells
from linkcr.records._grid import text_column
from linkcr.records._lists import as_pandas

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # how pandas stores the row labels of a filtered frame


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] == b"\x15")


def read_parquet(data: bytes, file: Path) -> pd.DataFrame:
    arrow, parquet = (
        require(module, extra="files", purpose="Reading Parquet files") for module in ("pyarrow", "pyarrow.parquet")
    )
    try:
        table = parquet.ParquetFile(arrow.BufferReader(data)).read()
        table.validate(full=True)
        names = table.column_names
    except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise ValueError(f"{file} is a damaged Parquet file: {error}") from None
    headers, columns = [], []
    for j, header in enumerate(names):
        if not _UNNAMED_INDEX.fullmatch(header):
            where = f"Column {header!r} of {file}"
            cells = any_cells(as_pandas(table.select([j]), where).iloc[:, 0], where)
            headers.append(" ".join(header.split()) or f"Unnamed: {j}")
            columns.append(text_column(cells.codes, cells.text))
    frame = pd.DataFrame(dict(enumerate(columns)))
    rows = np.flatnonzero(frame.notna().any(axis=1))
    if not rows.size:
        raise ValueError(f"{file} has no records.")
    return frame.iloc[rows].reset_index(drop=True).set_axis(headers, axis=1)
