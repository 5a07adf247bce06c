"""Telling the cells that hold several values, such as all of a person's telephone numbers."""

import re
from dataclasses import replace

import numpy as np

from linkcr.records._cells import Cells

SEPARATOR = re.compile(r"[;|]")
_SEPARATED_VALUES = re.compile(r"\w\s*[;|]\s*[+(]?\w")
_LOOSE_SEPARATOR = re.compile(r"[,\n]| / ")
#: A column is split at semicolons and bars if they separate values in more than this share of one list's records. A
#: slip of the finger puts a semicolon in far fewer.
_SEVERAL_SHARE = 0.05
#: A comma, a slash or a line break separates two codes only if each has this many digits, as telephone numbers do. Such
#: a mark may otherwise stand within one code.
_LEAST_CODE_DIGITS = 6


def holds_several(cells: Cells) -> bool:
    if cells.containers or cells.values.dtype != object or not SEPARATOR.search("".join(cells.text)):
        return cells.containers
    n_several = cells.counts @ [bool(_SEPARATED_VALUES.search(text)) for text in cells.text]
    return bool(n_several > _SEVERAL_SHARE * cells.counts.sum())


def separate_codes(cells: Cells, form: str) -> Cells:
    """Put semicolons between long codes that are written as "1234567, 7654321" or as a printed Python list."""
    if form != "code" or cells.values.dtype != object or not re.search(r"[,\n\[]| / ", "".join(cells.text)):
        return cells

    def separated(text: str) -> str:
        codes = [code for part in _LOOSE_SEPARATOR.split(text) if (code := part.strip(" \r[]'\""))]
        return "; ".join(codes) if all(sum(map(str.isdigit, code)) >= _LEAST_CODE_DIGITS for code in codes) else text

    values = [separated(value) if isinstance(value, str) else value for value in cells.values]
    return replace(cells, values=np.array(values, dtype=object))
