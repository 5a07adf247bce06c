"""Codes that have passed through a numeric type, gaining ".0" or losing their leading zeros or last digits."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from linkcr._utils.messages import private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells
from linkcr.records._several import SEPARATOR
from linkcr.records._text import fold_code

_WHOLE_FLOAT = re.compile(r"\d+[.,]0+")
_FRACTION = re.compile(r"[.,]\d*[1-9]")
_AFTER_ZERO = re.compile(r"\x000([^\x00]+)")
ROUNDED_CODE = re.compile(r"\d(?:[.,]\d+)?e\+[1-9]\d")
#: Codes that lost their leading zeros are padded to one width if this share of the intact codes have that width. The
#: rest may be slips of the keyboard.
_FIXED_WIDTH_SHARE = 0.9


def drop_zero_decimals(codes: list[str]) -> list[str]:
    """Read "1985.0" as "1985", unless the decimals mean something, as when "250.0" stands beside "250.1"."""
    joined = "\0".join(codes)
    if (".0" not in joined and ",0" not in joined) or _FRACTION.search(joined):
        return codes
    return [code.rstrip("0")[:-1] if _WHOLE_FLOAT.fullmatch(code) else code for code in codes]


def warn_of_rounded_codes(cells: Cells, fillers: list[str]) -> None:
    """A spreadsheet saves the telephone number 447700900123 as 4.47701E+11, like thousands of others."""
    if cells.values.dtype != object or "e+" not in "".join(cells.text).lower():
        return
    declared = set(fold_code(fillers))

    def is_rounded(text: str) -> bool:
        return any(map(ROUNDED_CODE.fullmatch, set(fold_code(SEPARATOR.split(text))) - declared))

    if rounded := [i for i, text in enumerate(cells.text) if "e+" in text.lower() and is_rounded(text)]:
        warn(
            Kind.UNREADABLE(
                f"{cells.where} has codes such as ",
                private(repr(cells.text[rounded[0]])),
                f" in {cells.counts[rounded].sum():,} of {len(cells.codes):,} records. A spreadsheet has rounded "
                "them, so they no longer tell people apart. Export the column again as text, or read the workbook "
                "itself.",
            )
        )


def restore_zeros(columns: Sequence[Cells], codes: Sequence[list[str]]) -> list[list[str]]:
    """Give codes that were held as numbers the spelling that they have where they were held as text."""
    has_zeros = [any(map(str.isdigit, _AFTER_ZERO.findall("\0" + "\0".join(own)))) for own in codes]
    if not any(has_zeros):
        return list(codes)
    # A list whose codes are all digits, and never start with a zero, has probably been saved by a spreadsheet.
    was_number = [
        cells.is_number | (not zeros and "".join(own).isdigit())
        for cells, own, zeros in zip(columns, codes, has_zeros, strict=True)
    ]
    if not any(mask.any() for mask in was_number):
        return list(codes)

    spellings: Counter[str] = Counter()
    widths: Counter[int] = Counter()
    for cells, own, mask in zip(columns, codes, was_number, strict=True):
        for code, count, lost in zip(own, cells.counts.tolist(), mask.tolist(), strict=True):
            if code.isdigit() and not lost:
                spellings[code] += count
                widths[len(code)] += count
    if not widths:
        return list(codes)
    commonest = {code.lstrip("0"): code for code in sorted(spellings, key=lambda code: (spellings[code], code))}
    width, count = widths.most_common(1)[0]
    width = width if count >= _FIXED_WIDTH_SHARE * widths.total() else 0

    restored = [list(own) for own in codes]
    for own, mask in zip(restored, was_number, strict=True):
        for i in np.flatnonzero(mask).tolist():
            if own[i].isdigit():
                own[i] = commonest.get(own[i].lstrip("0")) or own[i].zfill(width)
    return restored
