"""Delimited text files, as people and spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.warnings import Kind, warn
from linkcr.records._grid import filled_rows_below, find_header, first_rows, records_of, trim_cells
from linkcr.records._limits import check_columns
from linkcr.records._unquoted import Unquoted

_DELIMITERS = "\t;|,"  # in a tie, the one least likely to stand inside a value wins
_ONE_COLUMN = "\x1f"  # a delimiter that nobody types
# Padding short rows may give this many cells, or multiply the file's own cells by this much, whichever is more.
_MOST_PADDED_CELLS, _MOST_PADDING = 10_000_000, 10
#: A mark that is absent from the first row is the delimiter only if it splits this share of the rows. Otherwise it
#: stands within a few values of a single column.
_LEAST_SPLIT_SHARE = 1 / 3


def read_delimited(data: bytes, file: Path, delimiter: str | None) -> pd.DataFrame:
    """The records in UTF-8 text whose lines end with line feeds."""
    # Excel can name the delimiter in a first line such as sep=;. It is blanked, so that other lines keep their numbers.
    if declared := re.match(rb'"?sep=(.[\x80-\xbf]*)"?[,;\t]*$', data, re.MULTILINE):
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() :]
    if not re.search(rf'[^\s"{_DELIMITERS}]'.encode(), data):
        raise ValueError(f"{file} is empty.")
    try:
        delimiter = delimiter or _find_delimiter(data)
        unquoted = Unquoted.split(data, delimiter)
        widths = unquoted.widths if unquoted else _row_widths(data, delimiter, file)
        _check_padding(data, delimiter, widths, file)
        start = find_header(first_rows(_reader(data, delimiter)), str(file))
        cells = unquoted.cells() if unquoted else _parse(data, delimiter, widths)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"{file} has a quotation mark that is never closed, or an enormous cell: {error}.") from None
    filled = cells.notna().to_numpy()
    rows = filled_rows_below(filled, start, str(file))

    named = int(np.flatnonzero(filled[start])[-1]) + 1
    # Data may stand under a blank header, but not in a row that is longer than the header or the others: it has slid.
    is_long = widths[rows] > min(widths[start], np.median(widths[rows]))
    ragged = (widths[rows] < named) | (is_long & filled[rows, named:].any(axis=1))
    if ragged.any():
        row = rows[ragged.argmax()]
        raise ValueError(
            f"{file} has {widths[row]} cell(s) on line {_line_of(data, delimiter, row):,}, but {named} in its header "
            f"({ragged.sum():,} such row(s) in all). Put quotation marks round any value that holds {delimiter!r}, "
            "and remove titles, notes and totals."
        )
    return records_of(cells, filled, start, str(file))


def _reader(data: bytes, delimiter: str, *, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(data: bytes) -> str:
    """The delimiter that splits the largest share of rows into one number of cells."""

    def fit(delimiter: str) -> tuple[float, bool]:
        try:
            widths = [len(row) for row in first_rows(_reader(data, delimiter)).values()]
        except csv.Error:
            return 0, False
        split = Counter(width for width in widths if width > 1)
        if not split or (widths[0] == 1 and split.total() / len(widths) < _LEAST_SPLIT_SHARE):
            return 0, False
        # Whether the first row splits matters only between equals, since that row may be a title.
        return max(split.values()) / len(widths), widths[0] > 1

    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best][0] else _ONE_COLUMN


def _row_widths(data: bytes, delimiter: str, file: Path) -> NDArray[np.intp]:
    """The number of cells in each row, which pandas does not tell: it pads short rows in silence."""
    reader = _reader(data, delimiter)
    widths = np.fromiter(map(len, reader), dtype=np.intp)
    if reader.line_num == len(widths):
        return widths
    # Some cell spans lines. That is either an address or a stray quotation mark that has swallowed records.
    reader, line = _reader(data, delimiter, strict=True), 1
    try:
        for row in reader:
            if reader.line_num > line and any("\n" in c and c.count(delimiter) >= len(row) - 1 for c in row):
                warn(
                    Kind.LAYOUT(
                        f"{file}: a quoted cell runs from line {line:,} to line {reader.line_num:,}. If those lines "
                        "are separate records, remove the stray quotation marks."
                    )
                )
                break
            line = reader.line_num + 1
        for _ in reader:
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"{file} has a quotation mark on line {line:,} that is not properly closed.") from None
    return widths


def _check_padding(data: bytes, delimiter: str, widths: NDArray[np.intp], file: Path) -> None:
    """Refuse a file that would become vast when every row is given as many cells as the longest."""
    longest = int(widths.argmax())
    if widths[longest] * len(widths) > max(_MOST_PADDED_CELLS, _MOST_PADDING * widths.clip(1).sum()):
        raise ValueError(
            f"{file} has {widths[longest]:,} cells on line {_line_of(data, delimiter, longest):,}, far more than most "
            f"of its {len(widths):,} lines. Mend that line, or remove the blank ones."
        )
    check_columns(file, int(widths[longest]))


def _parse(data: bytes, delimiter: str, widths: NDArray[np.intp]) -> pd.DataFrame:
    """Every row, blank or not, with its cells trimmed."""
    width = int(widths.max())
    # A first line of column numbers tells pandas how wide the longest row is.
    ruler = delimiter.join(map(str, range(width))).encode() + b"\n"
    options = {
        "sep": delimiter,
        "dtype": object,
        "na_filter": False,
        "skip_blank_lines": False,
        "skipinitialspace": True,
        "engine": "c" if delimiter.isascii() else "python",
    }
    raw = pd.read_csv(io.BytesIO(ruler + data), **options)
    return pd.DataFrame({j: trim_cells(column) for j, (_, column) in enumerate(raw.items())})


def _line_of(data: bytes, delimiter: str, row: int) -> int:
    reader = _reader(data, delimiter)
    for _ in islice(reader, row):
        pass
    return int(reader.line_num) + 1
