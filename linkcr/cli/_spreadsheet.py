"""CSV files that are safe to open in a spreadsheet."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from linkcr.records import header_key

# Where a spreadsheet may start a cell: Excel in much of Europe splits at semicolons, and then disregards our quotation
# marks. Apostrophes that were there already count as part of the formula, so that taking one off restores the text.
_FORMULA = r"""'*(?:[^\S\t\r\n]|")*[=+\-@]"""
_UNGUARDED, _GUARD = (
    re.compile(rf"(?:\A|(?<=[;\t\r\n])){guard}(?={_FORMULA})|\A{guard}(?='*[\t\r])") for guard in ("", "'")
)
_NEGATIVE_NUMBER = re.compile(r"-(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][+-]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NEEDS_CARE = re.compile(r"""[,;"\t\r\n]|\0['\s]*[=+\-@]""")  # in cells that each follow a null
_ROWS_AT_ONCE = 100_000


def guard_formulas(cell: str) -> str:
    """The cell, with an apostrophe before whatever a spreadsheet could take for a formula."""
    return cell if _NEGATIVE_NUMBER.fullmatch(cell) else _UNGUARDED.sub("'", cell)


def remove_guards(cell: str) -> str:
    """Undo `guard_formulas`."""
    return _GUARD.sub("", cell)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with the byte order mark, without which Excel garbles accents."""
    columns = []
    for j in range(frame.shape[1]):
        codes, values = pd.factorize(frame.iloc[:, j])
        columns.append((np.array([*_as_cells(list(map(str, values.tolist()))), ""], dtype=object), codes))
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        file.write(",".join(_as_cells(list(map(str, frame.columns)))) + "\r\n")
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            parts = (cells[codes[first : first + _ROWS_AT_ONCE]].tolist() for cells, codes in columns)
            file.write("\r\n".join(map(",".join, zip(*parts, strict=True))) + "\r\n")


def _as_cells(texts: list[str]) -> list[str]:
    if not _NEEDS_CARE.search("\0" + "\0".join(texts)):
        return texts
    guarded = map(guard_formulas, texts)
    return ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in guarded]


def stack_lists(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """All the records in order, with every column of any list under the header that it first has."""
    places: dict[tuple[str, int], int] = {}
    headers: list[str] = []
    parts = []
    for frame in frames.values():
        seen: Counter[str] = Counter()
        positions = []
        for header in frame.columns:
            key = header_key(header)
            seen[key] += 1
            positions.append(places.setdefault((key, seen[key]), len(places)))
            headers += [str(header)] * (len(places) - len(headers))
        parts.append(frame.set_axis(positions, axis="columns"))
    stacked = pd.concat(parts, ignore_index=True)[list(range(len(headers)))]
    return stacked.set_axis(headers, axis="columns")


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
