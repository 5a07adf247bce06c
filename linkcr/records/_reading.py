"""Delimited text files, as people and spreadsheets save them."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._warnings import warn
from linkcr.records._dates import looks_like_dates
from linkcr.records._decoding import read_text

_DELIMITERS = "\t;|,"  # in a tie, the one least likely to stand inside a value wins
_ONE_COLUMN = "\x1f"  # a delimiter that nobody types
_SAMPLE_ROWS = 200


def read_list(
    path: str | os.PathLike[str], *, encoding: str | None = None, delimiter: str | None = None
) -> pd.DataFrame:
    """Read one list from a CSV or TSV file, changing nothing that could identify a person.

    Every column is text, so codes keep their leading zeros, and only blank cells are missing, so the name "Nan" and
    the country "NA" survive. Blank rows are skipped; so, with a warning, are titles above the header.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed with gzip.
    encoding : str, optional
        By default UTF-8, UTF-16 and UTF-32 are recognised, and any other encoding is guessed, with a warning.
    delimiter : str, optional
        One character. By default comma, semicolon, tab or bar, whichever fits.

    Returns
    -------
    DataFrame of shape (n_records, n_columns)

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If it is empty or binary, or a row has more or fewer cells than the header.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "clinic.csv")
    ...     _ = path.write_text("name;postcode\\nNan;01234\\n")
    ...     read_list(path)
      name postcode
    0  Nan    01234
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name; got {type(path).__name__}.")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ';'; got {delimiter!r}.")
    file = Path(path).expanduser()
    text = read_text(file, encoding)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*$', text, re.MULTILINE):  # Excel's hint; its line stays, blank
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if not re.search(rf'[^\s"{_DELIMITERS}]', text):
        raise ValueError(f"{file} is empty.")
    data = text.encode()
    del text
    try:
        delimiter = delimiter or _find_delimiter(data)
        widths = _row_widths(data, delimiter, file)
        start = _find_header(_sample(data, delimiter), file)
        cells = _parse(data, delimiter, widths)
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(f"{file} has a quotation mark that is never closed, or an enormous cell: {error}.") from None
    filled = cells.notna().to_numpy()

    rows = np.flatnonzero(filled.any(axis=1))
    if (titles := rows[rows < start]).size:
        title = " ".join(cells.iloc[titles[0]].dropna())
        warn(f"{file}: {len(titles)} title row(s) above the header were skipped, starting with {title[:60]!r}.")
    rows = rows[rows > start]
    if not rows.size:
        raise ValueError(f"{file} has a header but no records.")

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

    rows = _without_repeated_headers(cells, start, rows, file)
    _warn_of_notes(cells, filled, rows, file)
    kept = np.flatnonzero(filled[start] | filled[rows].any(axis=0))
    frame = cells.iloc[rows, kept].reset_index(drop=True)
    frame.columns = [" ".join(cells.iat[start, j].split()) if filled[start, j] else f"Unnamed: {j}" for j in kept]
    _warn_of_missing_header(list(frame.columns), file)
    return frame


def _reader(data: bytes, delimiter: str, *, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sample(data: bytes, delimiter: str) -> dict[int, list[str]]:
    """The first rows that are not blank, by row number."""
    rows: Iterator[tuple[int, list[str]]] = enumerate(_reader(data, delimiter))
    filled = ((i, [cell.strip() for cell in row]) for i, row in rows if "".join(row).strip())
    return dict(islice(filled, _SAMPLE_ROWS))


def _find_delimiter(data: bytes) -> str:
    """The delimiter that splits the most rows into one number of cells."""

    def fit(delimiter: str) -> tuple[int, bool]:
        try:
            widths = [len(row) for row in _sample(data, delimiter).values()]
        except csv.Error:
            return 0, False
        split = Counter(width for width in widths if width > 1)
        if not split or (widths[0] == 1 and split.total() < len(widths) / 3):
            return 0, False
        # Whether the first row splits matters only between equals, since that row may be a title.
        return max(split.values()), widths[0] > 1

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
                    f"{file}: a quoted cell runs from line {line:,} to line {reader.line_num:,}. If those lines are "
                    "separate records, remove the stray quotation marks."
                )
                break
            line = reader.line_num + 1
        for _ in reader:
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"{file} has a quotation mark on line {line:,} that is not properly closed.") from None
    return widths


def _find_header(sample: dict[int, list[str]], file: Path) -> int:
    """The first row that reaches across most of the table."""
    if not sample:
        raise ValueError(f"{file} is empty.")
    reach = {i: max(j for j, cell in enumerate(row) if cell) + 1 for i, row in sample.items()}
    usual = np.median(list(reach.values())[-max(1, len(reach) // 2) :])
    width = Counter(map(len, sample.values())).most_common(1)[0][0]
    for i, row in sample.items():
        is_comment = row[0].startswith("#") and len(row) != width
        if not is_comment and sum(map(bool, row)) + (not row[0]) > usual / 2 and reach[i] > usual / 2:
            return i
    return next(iter(sample))


def _parse(data: bytes, delimiter: str, widths: NDArray[np.intp]) -> pd.DataFrame:
    """Every row, blank or not, with its cells trimmed."""
    width = int(widths.max())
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
    columns = {}
    for j in range(width):
        codes, values = pd.factorize(raw.pop(raw.columns[0]))
        trimmed = [_trim(value) or None for value in values.tolist()]
        columns[j] = pd.Series([*trimmed, None]).array.take(codes)
    return pd.DataFrame(columns)


def _trim(cell: str) -> str:
    cell = cell.strip()
    is_guarded = cell.startswith('="') and cell.endswith('"')  # how exports keep Excel from dropping zeros
    return cell[2:-1] if is_guarded else cell


def _line_of(data: bytes, delimiter: str, row: int) -> int:
    reader = _reader(data, delimiter)
    for _ in islice(reader, row):
        pass
    return int(reader.line_num) + 1


def _without_repeated_headers(cells: pd.DataFrame, start: int, rows: NDArray[np.intp], file: Path) -> NDArray[np.intp]:
    repeats = rows
    for j, header in cells.iloc[start].dropna().items():
        repeats = repeats[(cells[j].take(repeats) == header).to_numpy()]
    if not repeats.size:
        return rows
    warn(f"{file}: {len(repeats):,} row(s) that repeat the header were skipped.")
    return np.setdiff1d(rows, repeats)


def _warn_of_notes(cells: pd.DataFrame, filled: NDArray[np.bool_], rows: NDArray[np.intp], file: Path) -> None:
    """Units under the header and totals at the foot would count as people, but only the user can be sure."""
    if len(rows) < 3:
        return
    first, last = (cells.iloc[row].dropna().tolist() for row in (rows[0], rows[-1]))
    is_sparse = len(last) <= np.median(filled[rows].sum(axis=1)) / 2
    is_units = all(re.fullmatch(r"\(.*\)|\[.*\]|[-:= ]+", cell) for cell in first)
    is_footer = (is_sparse and rows[-1] > rows[-2] + 1) or re.match(r"(grand )?totals?\b", last[0], re.IGNORECASE)
    for doubtful, place, row in ((is_units, "starts", first), (is_footer, "ends", last)):
        if doubtful:
            warn(f"{file} {place} with {' '.join(row)[:60]!r}, which was read as a record. If it is none, remove it.")


def _warn_of_missing_header(headers: list[str], file: Path) -> None:
    numbers = [re.fullmatch(r"[-+.,\d]+", header) is not None for header in headers]
    if looks_like_dates(headers).any() or np.mean(numbers) >= 0.25:
        warn(
            f"{file} may have no header: its first row, {', '.join(headers)[:80]!r}, was read as the columns' names. "
            "If that is a record, add a header above it."
        )
