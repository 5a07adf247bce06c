"""Reading the columns of a capture table as people write them: ticks, counts, weights and strata."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._utils.messages import compose, either

_MAX_COUNT = 10**12  # a whole table of these still sums within int64
COUNT, DRAW, STRATUM, WEIGHT = RESERVED = ("count", "draw", "stratum", "weight")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*")
_REMARKS = re.compile(r"(remark|note|comment|description)s?", re.IGNORECASE)
_MEMBERSHIP = dict.fromkeys(("true", "t", "yes", "y"), 1) | dict.fromkeys(("false", "f", "no", "n"), 0)


def stratum_weights(column: pd.Series, codes: NDArray[np.intp], keys: list[Any]) -> dict[Any, float]:
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    weights = numbers[np.unique(codes, return_index=True)[1]]
    if (differs := numbers != weights[codes]).any():
        row = int(differs.argmax())
        raise ValueError(
            f"Column 'weight' must hold one number for each stratum; row {row + 1}, in stratum {keys[codes[row]]!r}, "
            f"{_shown(column, row)}."
        )
    return dict(zip(keys, weights.tolist(), strict=True))


def whole_numbers(values: NDArray[Any], what: str) -> NDArray[np.int64]:
    faults = {"missing": np.isnan(values), "negative": values < 0, "impossibly large": values > _MAX_COUNT}
    if values.dtype.kind == "f":
        faults["fractional"] = values != np.floor(values)
    for fault, found in faults.items():
        if found.any():
            raise ValueError(f"{what} must hold whole numbers of people, but a count is {fault}: {values[found][0]}.")
    return values.astype(np.int64, order="C")


def as_pandas(frame: Any) -> pd.DataFrame:
    """The frame with names as text, and "Count" or " count" read as "count"."""
    if not isinstance(frame, pd.DataFrame):
        import narwhals

        other = narwhals.from_native(frame, eager_only=True, pass_through=True)
        if not isinstance(other, narwhals.DataFrame):
            raise TypeError(
                "A capture table must be CaptureTables or a data frame with one 0/1 column for each list; "
                f"got {type(frame).__name__}."
            )
        frame = pd.DataFrame(other.to_dict(as_series=False))
    names = pd.Index([str(c).strip().lower() if str(c).strip().lower() in RESERVED else str(c) for c in frame.columns])
    if names.has_duplicates:
        raise ValueError(f"The capture table has more than one column {names[names.duplicated()][0]!r}.")
    return frame.set_axis(names, axis="columns")


def read_membership(column: pd.Series) -> NDArray[np.int64]:
    """1 or 0 for each row, and -1 where the value is neither."""
    codes, values = pd.factorize(column)
    return np.array([*map(_is_member, values), -1], np.int64)[codes]


def _is_member(value: Any) -> int:
    text = str(value).strip().lower()
    try:
        return {0.0: 0, 1.0: 1}.get(float(text), -1)
    except ValueError:
        return _MEMBERSHIP.get(text, -1)


def holds_remarks(column: pd.Series) -> bool:
    return bool(_REMARKS.fullmatch(str(column.name).strip()) and (read_membership(column) < 0).all())


def checked_membership(column: pd.Series) -> NDArray[np.int64]:
    member = read_membership(column)
    if (member < 0).any():
        row = int(member.argmin())
        found = _shown(column, row)
        advice = "Write 0 for a person who is not on it"
        if found != "is blank":
            advice = "Numbers of people go in a column named 'count'"
        raise ValueError(
            compose(
                f"Column {column.name!r} must say who is on that list, as 0/1, true/false or yes/no; row {row + 1} "
                f"{found}. ",
                advice,
                ". If the column is not a list, ",
                either("name the lists with lists=", "name each list with --list"),
                ".",
            )
        )
    return member


def _shown(column: pd.Series, row: int) -> str:
    value = column.tolist()[row]
    return "is blank" if pd.isna(value) is True or not str(value).strip() else f"has {value!r}"


def read_counts(column: pd.Series) -> NDArray[np.int64]:
    cells = column if column.dtype.kind in "iuf" else _without_thousands_marks(column)
    numbers = pd.to_numeric(cells.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
    if (unread := np.isnan(numbers)).any():
        row = int(unread.argmax())
        raise ValueError(f"Column 'count' must hold numbers, with none missing; row {row + 1} {_shown(column, row)}.")
    return whole_numbers(numbers, "Column 'count'")


def _without_thousands_marks(column: pd.Series) -> pd.Series:
    """Counts such as "1,131" as plain digits. The whole column decides whether a mark may instead set off decimals."""
    cells = [unicodedata.normalize("NFKC", cell).strip() if isinstance(cell, str) else cell for cell in column.tolist()]
    texts = {cell for cell in cells if isinstance(cell, str)}
    grouped = {text: found[1] for text in texts if (found := _GROUPED.fullmatch(text))}
    for mark in sorted(set(grouped.values()) & set(".,")):
        marked = [text for text in grouped if grouped[text] == mark]
        is_thousands = (
            any(re.fullmatch(r"[1-9]\d{0,2}", text) for text in texts)  # the column does not print decimals
            or any(text.count(mark) > 1 for text in marked)
            or (mark == "," and not all(text.endswith("000") for text in marked))
        )
        has_decimals = any(mark in text and re.fullmatch(r"[\d.,]+", text) for text in texts - grouped.keys())
        if has_decimals or not is_thousands or {".", ","} <= set(grouped.values()):
            row = next(i for i, cell in enumerate(cells) if isinstance(cell, str) and grouped.get(cell) == mark)
            raise ValueError(
                f"In column 'count', row {row + 1} has {cells[row]!r}, where {mark!r} could set off thousands or "
                "decimals. Write the counts as plain digits."
            )
    plain = {text: text.replace(mark, "") for text, mark in grouped.items()}
    return pd.Series([plain.get(cell, cell) if isinstance(cell, str) else cell for cell in cells], dtype=object)


def group_codes(column: pd.Series, *, sort: bool) -> tuple[NDArray[np.intp], list[Any]]:
    codes, keys = pd.factorize(column, sort=sort)
    if (codes < 0).any():
        raise ValueError(f"Column {column.name!r} is missing in row {codes.argmin() + 1}.")
    return codes, keys.tolist()
