"""The header and the records in a grid of cells, among titles, blank rows and notes.

`where` names the file, and its sheet, in messages.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.messages import private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import distinct_strings
from linkcr.records._dates import looks_like_dates

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 200, 50  # examined to find the delimiter and the header
#: The header is the first row that fills more than this share of the table's width. A title fills only a cell or two,
#: and a header may have a few blanks.
_HEADER_REACH = 0.5
#: A header that follows a blank row is sought below at most this many wide rows of titles. Further down, a blank row is
#: more likely a gap among the records.
_MOST_WIDE_TITLES = 9
#: A row in which this share of the cells are numbers looks like a record, since headers are seldom numbers.
_NUMBERS_IN_A_RECORD = 0.25


def first_rows(rows: Iterable[Sequence[str]]) -> dict[int, list[str]]:
    """The first rows that are not blank, by row number."""
    filled = ((i, [cell.strip() for cell in row]) for i, row in enumerate(rows) if "".join(row).strip())
    return dict(islice(filled, _SAMPLE_ROWS))


def find_header(sample: dict[int, list[str]], where: str) -> int:
    """The first row that reaches across most of the table."""
    if not sample:
        raise ValueError(f"{where} is empty.")
    reach = {i: max(j for j, cell in enumerate(row) if cell) + 1 for i, row in sample.items()}
    n_filled = {i: sum(map(bool, row)) for i, row in sample.items()}
    lower = list(sample)[-max(1, len(sample) // 2) :]  # rows that are surely records
    margin = min(next(j for j, cell in enumerate(sample[i]) if cell) for i in lower)
    needed = _HEADER_REACH * (np.median([reach[i] for i in lower]) - margin)
    width = Counter(map(len, sample.values())).most_common(1)[0][0]
    wide = [
        i
        for i, row in sample.items()
        if not (row[0].startswith("#") and len(row) != width)
        and reach[i] - margin > needed
        and n_filled[i] + (not any(row[: margin + 1])) > needed  # a column of row numbers often has no header
    ]
    if not wide:
        return next(iter(sample))
    # Titles can be wide too, as "Printed on" beside a date is. A blank row then parts them from a wider header.
    after_gap = next((i for i in wide[1 : _MOST_WIDE_TITLES + 1] if i - 1 not in sample), None)
    if after_gap is not None and after_gap + 1 in sample:
        above = [i for i in wide if i < after_gap]
        if all(reach[i] < reach[after_gap] for i in above) and _could_be_header(sample[after_gap]):
            return after_gap
    return wide[0]


def trim_cells(column: Any) -> Any:
    """A column of text, with each cell trimmed and the blank ones missing."""
    codes, values = distinct_strings(np.asarray(column, dtype=object))
    return text_column(codes, values.tolist())


def text_column(codes: NDArray[np.int32], texts: list[str]) -> Any:
    """As `trim_cells`, from the distinct texts and each cell's position among them, or -1."""
    trimmed = map(_trim if '="' in "".join(texts) else str.strip, texts)
    return pd.Series([*(text or None for text in trimmed), None]).array.take(codes)


def filled_rows_below(filled: NDArray[np.bool_], start: int, where: str) -> NDArray[np.intp]:
    rows = np.flatnonzero(filled[start + 1 :].any(axis=1)) + start + 1
    if not rows.size:
        raise ValueError(f"{where} has a header but no records.")
    return rows


def records_of(cells: pd.DataFrame, filled: NDArray[np.bool_], start: int, where: str) -> pd.DataFrame:
    """The records under the header in row `start`."""
    rows = filled_rows_below(filled, start, where)
    if (titles := np.flatnonzero(filled[:start].any(axis=1))).size:
        title = " ".join(cells.iloc[titles[0]].dropna())
        warn(
            Kind.LAYOUT(
                where,
                f": {len(titles)} title row(s) above the header were skipped, starting with ",
                private(repr(title[:60])),
                ".",
            )
        )
    rows = _without_repeated_headers(cells, start, rows, where)
    _warn_of_notes(cells, filled, rows, where)
    is_kept = filled[start].copy()
    is_kept[~is_kept] = filled[:, ~is_kept][rows].any(axis=0)
    kept = np.flatnonzero(is_kept)
    is_unbroken = len(rows) and rows[-1] - rows[0] == len(rows) - 1  # a slice copies no text
    frame = cells.iloc[slice(rows[0], rows[-1] + 1) if is_unbroken else rows].iloc[:, kept].reset_index(drop=True)
    frame.columns = [" ".join(cells.iat[start, j].split()) if filled[start, j] else f"Unnamed: {j}" for j in kept]
    _warn_of_missing_header(frame, where)
    if not filled[start, kept[1:]].all():
        warn(
            Kind.LAYOUT(
                where,
                " has values in a column without a header. The header was taken to be ",
                private(repr(", ".join(cells.iloc[start].dropna())[:80])),
                ": if that is a title, remove it.",
            )
        )
    return frame


def _could_be_header(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return len(set(cells)) == len(cells) and not _look_like_values(cells)


def _look_like_values(cells: list[str]) -> bool:
    numbers = [re.fullmatch(r"[-+.,\d]+", cell) is not None for cell in cells]
    return bool(looks_like_dates(cells).any() or np.mean(numbers) >= _NUMBERS_IN_A_RECORD)


def _trim(cell: str) -> str:
    cell = cell.strip()
    is_guarded = cell.startswith('="') and cell.endswith('"')  # how exports keep Excel from dropping zeros
    return cell[2:-1] if is_guarded else cell


def _without_repeated_headers(cells: pd.DataFrame, start: int, rows: NDArray[np.intp], where: str) -> NDArray[np.intp]:
    repeats = rows
    for j, header in cells.iloc[start].dropna().items():
        repeats = repeats[(cells[j] == header).to_numpy()[repeats]]
        if not repeats.size:
            return rows
    warn(Kind.LAYOUT(where, f": {len(repeats):,} row(s) that repeat the header were skipped."))
    return np.setdiff1d(rows, repeats)


def _warn_of_notes(cells: pd.DataFrame, filled: NDArray[np.bool_], rows: NDArray[np.intp], where: str) -> None:
    """Warn of units under the header and of totals at the foot. They are kept, as only the user can be sure."""
    if len(rows) < 3:
        return
    first, last = (cells.iloc[row].dropna().tolist() for row in (rows[0], rows[-1]))
    is_apart = rows[-1] > rows[-2] + 1 and len(last) <= np.median(filled[rows].sum(axis=1)) / 2
    is_units = all(re.fullmatch(r"\(.*\)|\[.*\]|[-:= ]+", cell) for cell in first)
    is_footer = is_apart or re.match(r"(grand )?totals?\b", last[0], re.IGNORECASE)
    for doubtful, place, row in ((is_units, "starts", first), (is_footer, "ends", last)):
        if doubtful:
            warn(
                Kind.LAYOUT(
                    where,
                    f" {place} with ",
                    private(repr(" ".join(row)[:60])),
                    ", which was read as a record. If it is none, remove it.",
                )
            )


def may_lack_header(frame: pd.DataFrame) -> bool:
    """Whether the headers look like values, or one of them is also a value in its own column, as a sex would be."""
    headers = list(map(str, frame.columns))
    sample = frame.iloc[:_SAMPLE_ROWS, :_SAMPLE_COLUMNS].to_numpy(object, na_value="")
    is_header = sample == np.array(headers[:_SAMPLE_COLUMNS], object)
    is_varied = (~is_header & (sample != "")).any(axis=0)  # a column may be ticked with its own header
    return _look_like_values(headers) or bool((is_header.any(axis=0) & is_varied).any())


def _warn_of_missing_header(frame: pd.DataFrame, where: str) -> None:
    if may_lack_header(frame):
        warn(
            Kind.LAYOUT(
                where,
                " may have no header: its first row, ",
                private(repr(", ".join(frame.columns)[:80])),
                ", was read as the columns' names. If that is a record, add a header above it.",
            )
        )
