"""CSV files that are safe to open in a spreadsheet."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from linkcr.records._lists import header_key

# Apostrophes that were there already count as part of it, so that taking one off always restores the cell.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_NEGATIVE_NUMBER = re.compile(r"-(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][+-]?\d+)?")


def as_text(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell) else cell


def as_written(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with the byte order mark, without which Excel garbles accents."""
    columns = {}
    for j in range(frame.shape[1]):
        codes, values = pd.factorize(frame.iloc[:, j])
        columns[j] = np.array([*(as_text(str(value)) for value in values), ""], dtype=object)[codes]
    headers = [as_text(str(header)) for header in frame.columns]
    pd.DataFrame(columns).to_csv(
        path, header=headers, index=False, encoding="utf-8-sig", errors="backslashreplace", lineterminator="\r\n"
    )


def stack_lists(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """All the records in order, with every column of any list under the header that it first has."""
    headers: dict[tuple[str, int], str] = {}
    parts = []
    for frame in frames.values():
        seen: Counter[str] = Counter()
        positions = []
        for header in frame.columns:
            key = header_key(header)
            seen[key] += 1
            headers.setdefault((key, seen[key]), str(header))
            positions.append(list(headers).index((key, seen[key])))
        parts.append(frame.astype(object).set_axis(positions, axis="columns"))
    stacked = pd.concat(parts, ignore_index=True)[list(range(len(headers)))]
    return stacked.set_axis(list(headers.values()), axis="columns")


def locate_records(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each record's ``list``, and its ``row`` there, counting the records from 1."""
    sizes = [len(frame) for frame in frames.values()]
    rows = np.concatenate([np.arange(1, size + 1) for size in sizes])
    return pd.DataFrame({"list": np.repeat(np.array(list(frames), dtype=object), sizes), "row": rows})


def distinct_headers(headers: Iterable[str], reserved: Collection[str]) -> list[str]:
    """The user's headers, with " (input)" after any that is `reserved` or comes twice."""
    taken, distinct = set(reserved), []
    for header in headers:
        while header_key(header) in taken:
            header += " (input)"
        taken.add(header_key(header))
        distinct.append(header)
    return distinct
