"""Numbers from cells, with the decimal mark settled once for each list."""

import contextlib
import re
from collections.abc import Sequence
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.messages import compose, declare_missing, private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import Cells, among
from linkcr.records._text import fold_code

_POINT = re.compile(r"[+-]?(?=\.?\d)(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:e[+-]?\d+)?")
_COMMA = re.compile(r"[+-]?(?=,?\d)(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:e[+-]?\d+)?")
_TWO_NUMBERS = re.compile(r"(?<![.,]\d{3})(?<=\d)\s+(?!\d{3}(?!\d))\d")  # a space sets off three digits
_MOST_UNREADABLE = 0.1  # with a larger share of its filled records unreadable, a column is refused
_AMBIGUOUS_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class NotNumbersError(ValueError):
    example: str


def parse_numbers(cells: Cells, missing: Sequence[str]) -> NDArray[np.float64]:
    """The number in each distinct cell, or NaN where it is blank, unreadable or one of `missing`."""
    fillers = fold_code(list(missing))
    if cells.values.dtype.kind in "iuf" and cells.values.dtype.itemsize == 8:
        numbers = cells.values.astype(np.float64)
    else:  # by way of text, a float32 1.1 is the same as a float64 1.1
        numbers = _from_text(cells, fillers)
    # A filler such as 1,000 could be one or a thousand, so it is matched only as written.
    for filler in filterfalse(_AMBIGUOUS_COMMA.fullmatch, fillers):
        with contextlib.suppress(ValueError):
            numbers[numbers == float(filler.replace(",", "."))] = np.nan
    if (unreadable := np.isinf(numbers)).any():
        _report_unreadable(cells, unreadable, np.isfinite(numbers))
        numbers[unreadable] = np.nan
    return numbers + 0.0  # turns -0.0 into 0.0


def _from_text(cells: Cells, fillers: list[str]) -> NDArray[np.float64]:
    """Read each distinct cell's text as a number. A blank gives NaN, and a text that is no number gives infinity."""
    if cells.values.dtype.kind == "b":
        return cells.values.astype(np.float64)
    texts = fold_code(cells.text)
    known = np.flatnonzero(~among(texts, ["", *fillers]))
    written = [texts[i] for i in known.tolist()]
    numbers = np.full(len(texts), np.nan)
    if _TWO_NUMBERS.search("\0".join(cells.text)):  # folding drops spaces, and would make 1931 of "19 31"
        written = ["?" if _TWO_NUMBERS.search(cells.text[i]) else texts[i] for i in known.tolist()]
    if not re.search(r"[^\d.e+-]", "".join(written)):
        with contextlib.suppress(ValueError):
            numbers[known] = list(map(float, written))
            return numbers

    is_typed = cells.is_number[known]
    with_point = np.array([_POINT.fullmatch(text) is not None for text in written])
    with_comma = np.array([_COMMA.fullmatch(text) is not None for text in written])
    legible = with_point | with_comma
    numbers[known[~legible]] = np.inf
    known, is_typed, with_point, with_comma = (own[legible] for own in (known, is_typed, with_point, with_comma))
    written = [texts[i] for i in known.tolist()]
    needs_point, needs_comma = (with_point & ~with_comma & ~is_typed).any(), (with_comma & ~with_point).any()
    if needs_point == needs_comma:  # the list shows no single decimal mark, so each value must show its own
        for i in known[with_point & with_comma & ~is_typed].tolist():
            if "," in texts[i] or (needs_comma and "." in texts[i]):
                raise ValueError(
                    f"{cells.where} holds {cells.text[i]!r}, where the mark could set off decimals or thousands. "
                    "Write the column with decimal points and no thousands marks, or convert it to numbers."
                )
    use_comma = with_comma & ~is_typed & (~with_point | (needs_comma and not needs_point))
    numbers[known] = [
        float(text.replace(".", "").replace(",", ".") if comma else text.replace(",", ""))
        for text, comma in zip(written, use_comma.tolist(), strict=True)
    ]
    return numbers


def _report_unreadable(cells: Cells, unreadable: NDArray[np.bool_], readable: NDArray[np.bool_]) -> None:
    example, count = cells.text[np.argmax(cells.counts * unreadable)], cells.counts[unreadable].sum()
    problem = compose(f"{cells.where} holds ", private(repr(example)), ", which is not a finite number.")
    advice = compose(" Correct it or, if it means that the value is unknown, ", declare_missing(cells.name, [example]))
    if count > _MOST_UNREADABLE * (count + cells.counts[readable].sum()):
        error = NotNumbersError(compose(problem, advice))
        error.example = example
        raise error
    warn(
        Kind.UNREADABLE(
            problem, f" Such values, in {count:,} of {len(cells.codes):,} records, are treated as missing.", advice
        )
    )
