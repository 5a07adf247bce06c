"""CSV files that are safe to open in a spreadsheet."""

import codecs
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.cells import join_cells
from linkcr.records import header_key

# Where a spreadsheet may start a cell: Excel in much of Europe splits at semicolons, and then disregards our quotation
# marks. Apostrophes that were there already count as part of the formula, so that taking one off restores the text.
_FORMULA = r"""'*(?:[^\S\t\r\n]|")*[=+\-@]"""
_UNGUARDED, _GUARD = (
    re.compile(rf"(?:\A|(?<=[;\t\r\n])){guard}(?={_FORMULA})|\A{guard}(?='*[\t\r])") for guard in ("", "'")
)
_NEGATIVE_NUMBER = re.compile(r"-(?:\d+(?:[.,]\d+)*|[.,]\d+)(?:[eE][+-]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_STARTS_FORMULA = re.compile(r"\0['\s]*[=+\-@]")  # in cells that each follow a null
_LINE_END = "\r\n"
_ROWS_AT_ONCE = 100_000


def guard_formulas(cell: str) -> str:
    """The cell, with an apostrophe before whatever a spreadsheet could take for a formula."""
    return cell if _NEGATIVE_NUMBER.fullmatch(cell) else _UNGUARDED.sub("'", cell)


def remove_guards(cell: str) -> str:
    """Undo `guard_formulas`."""
    return _GUARD.sub("", cell)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with the byte order mark, without which Excel garbles accents."""
    texts, lengths, cells = [], [np.zeros(1, np.int64)], np.empty(frame.shape[::-1], np.int32)
    for j in range(frame.shape[1]):
        codes, text, own_lengths = _spell(frame.iloc[:, j], _LINE_END if j == frame.shape[1] - 1 else ",")
        cells[j] = codes + sum(map(len, lengths)) - 1
        texts.append(text)
        lengths.append(own_lengths)
    distinct, start = np.frombuffer(b"".join(texts), np.uint8), np.concatenate(lengths).cumsum()
    with path.open("wb") as file:
        file.write(codecs.BOM_UTF8 + _encode(",".join(_as_cells(list(map(str, frame.columns)))) + _LINE_END))
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            file.write(join_cells(distinct, start, cells[:, first : first + _ROWS_AT_ONCE].T.ravel()).data)


def _spell(column: pd.Series, end: str) -> tuple[NDArray[np.integer], bytes, NDArray[np.int64]]:
    """Each cell's number, the numbered cells in a row with `end` after each, and their lengths in bytes."""
    if column.dtype == np.int64 and column.between(0, len(column)).all():  # such as the rows and the entities
        return column.to_numpy(), *_count_up_to(len(column), end)
    codes, values = pd.factorize(column)
    written = _as_cells(["", *map(str, values.tolist())])
    text = end.join(written) + end
    lengths = np.fromiter(map(len, written if text.isascii() else map(_encode, written)), np.int64)
    return codes + 1, _encode(text), lengths + len(end)


def _count_up_to(last: int, end: str) -> tuple[bytes, NDArray[np.int64]]:
    """The numbers from 0, written as by `_spell` but without making a string of each."""
    texts, lengths = [], []
    for width in range(1, len(str(last)) + 1):
        numbers = np.arange(10 ** (width - 1) * (width > 1), min(10**width, last + 1), dtype=np.int32)
        letters = np.empty((len(numbers), width + len(end)), np.uint8)
        letters[:, width:] = list(end.encode())
        for place in range(width):
            letters[:, width - 1 - place] = numbers // 10**place % 10 + ord("0")
        texts.append(letters.tobytes())
        lengths.append(np.full(len(numbers), letters.shape[1], np.int64))
    return b"".join(texts), np.concatenate(lengths)


def _encode(text: str) -> bytes:
    return text.encode(errors="backslashreplace")


def _as_cells(texts: list[str]) -> list[str]:
    joined = "\0" + "\0".join(texts)
    if not (any(mark in joined for mark in ',;"\t\r\n') or _STARTS_FORMULA.search(joined)):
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
    return pd.DataFrame(
        {"list": pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), list(frames)), "row": rows}
    )


def distinct_headers(headers: Iterable[str], reserved: Collection[str]) -> list[str]:
    """The user's headers, with " (input)" after any that is `reserved` or comes twice."""
    taken, distinct = set(reserved), []
    for header in headers:
        while header_key(header) in taken:
            header += " (input)"
        taken.add(header_key(header))
        distinct.append(header)
    return distinct
