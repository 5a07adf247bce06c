"""Numbers from cells, with the decimal mark settled once for each list."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from linkcr.records._cells import Cells, among
from linkcr.records._text import fold_code

_POINT = re.compile(r"[+-]?(?=\.?\d)(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?")
_COMMA = re.compile(r"[+-]?(?=,?\d)(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:e[+-]?\d+)?")


def parse_numbers(cells: Cells, missing: Sequence[str]) -> NDArray[np.float64]:
    """The number in each distinct cell, or NaN where it is blank or one of `missing`."""
    fillers = fold_code(list(missing))
    if cells.values.dtype.kind in "iuf" and cells.values.dtype.itemsize == 8:
        numbers = cells.values.astype(np.float64)
    else:  # by way of text, a float32 1.1 is the same as a float64 1.1
        numbers = _from_text(cells, fillers)
    for filler in fillers:
        with contextlib.suppress(ValueError):
            numbers[numbers == float(filler.replace(",", "."))] = np.nan
    if (infinite := np.flatnonzero(np.isinf(numbers))).size:
        raise _not_a_number(cells, infinite[0])
    return numbers + 0.0  # -0.0 is 0.0


def _from_text(cells: Cells, fillers: list[str]) -> NDArray[np.float64]:
    if cells.values.dtype.kind == "b":
        return cells.values.astype(np.float64)
    texts = fold_code(cells.text)
    known = np.flatnonzero(~among(texts, ["", *fillers]))
    written = [texts[i] for i in known.tolist()]
    numbers = np.full(len(texts), np.nan)
    if not re.search(r"[^\d.e+-]", "".join(written)):
        with contextlib.suppress(ValueError):
            numbers[known] = list(map(float, written))
            return numbers

    held = cells.is_number[known]
    with_point = np.array([_POINT.fullmatch(text) is not None for text in written])
    with_comma = np.array([_COMMA.fullmatch(text) is not None for text in written])
    if (neither := known[~with_point & ~with_comma]).size:
        raise _not_a_number(cells, neither[0])
    needs_point, needs_comma = (with_point & ~with_comma & ~held).any(), (with_comma & ~with_point).any()
    if needs_point == needs_comma:  # each value must then speak for itself
        for i in known[with_point & with_comma & ~held].tolist():
            if "," in texts[i] or (needs_comma and "." in texts[i]):
                raise ValueError(
                    f"{cells.where} holds {cells.text[i]!r}, where the mark could set off decimals or thousands. "
                    "Write the column with decimal points and no thousands marks, or convert it to numbers."
                )
    use_comma = with_comma & ~held & (~with_point | (needs_comma and not needs_point))
    numbers[known] = [
        float(text.replace(".", "").replace(",", ".") if comma else text.replace(",", ""))
        for text, comma in zip(written, use_comma.tolist(), strict=True)
    ]
    return numbers


def _not_a_number(cells: Cells, i: int) -> ValueError:
    value = cells.text[i]
    return ValueError(
        f"{cells.where} holds {value!r}, which is not a finite number. Correct it or, if it means that the value is "
        f"unknown, give the field's comparator missing=[{value!r}]."
    )
