"""Telling the cells that hold several values, such as all of a person's telephone numbers."""

import re
from dataclasses import replace

import numpy as np

from linkcr.records._cells import Cells

SEPARATOR = re.compile(r"[;|]")
_SEVERAL = re.compile(r"\w\s*[;|]\s*[+(]?\w")
_SEVERAL_SHARE = 0.05  # of a list's records. A slip of the finger puts a semicolon in far fewer
_LOOSE_SEPARATOR = re.compile(r"[,\n]| / ")
_LEAST_DIGITS = 6  # on each side of such a mark, which may otherwise stand within one code


def holds_several(cells: Cells) -> bool:
    if cells.containers or not cells.all_text or not SEPARATOR.search("".join(cells.text)):
        return cells.containers
    return bool(
        cells.counts @ [bool(_SEVERAL.search(text)) for text in cells.text] > _SEVERAL_SHARE * cells.counts.sum()
    )


def part_numbers(cells: Cells, form: str) -> Cells:
    """With semicolons between long codes that a comma, a slash or a line break parts, or that are a printed list."""
    if form != "code" or not cells.all_text or not re.search(r"[,\n\[]| / ", "".join(cells.text)):
        return cells

    def parted(text: str) -> str:
        parts = [own.strip(" []'\"") for own in _LOOSE_SEPARATOR.split(text)]
        return "; ".join(parts) if all(sum(map(str.isdigit, own)) >= _LEAST_DIGITS for own in parts) else text

    return replace(cells, values=np.array(list(map(parted, cells.text)), dtype=object))
