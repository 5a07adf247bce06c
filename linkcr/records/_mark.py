"""The input files of Program MARK: on each line a capture history, its numbers of people, and a semicolon."""

import re
from pathlib import Path

import pandas as pd

from linkcr._utils.warnings import Kind, warn

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_ENTRY = re.compile(r"[01]+(?: [-+]?(?:\d+\.?\d*|\.\d+))+")


def read_mark(text: str, file: Path) -> pd.DataFrame:
    """A table with the columns ``ch`` and ``freq``, and ``stratum`` if there are groups (White and Burnham 1999)."""
    entries = [entry.split() for entry in _COMMENT.sub(" ", text).split(";") if entry.strip()]
    if not entries:
        raise ValueError(f"{file} is empty.")
    for number, entry in enumerate(entries, start=1):
        if not _ENTRY.fullmatch(" ".join(entry)) or len(entry) != len(entries[0]):
            raise ValueError(
                f"{file} is read as a MARK file, whose entries each have a history of 0 and 1, equally many numbers, "
                f"and a semicolon. Entry {number:,} is {' '.join(entry)[:60]!r}."
            )
    histories, *numbers = zip(*entries, strict=True)
    # The file does not say how many of the numbers are groups. They come first, and everyone is in some group.
    n_groups, is_counted = 0, [False] * len(entries)
    while n_groups < len(numbers) and not (n_groups and all(is_counted)):
        is_counted = [seen or float(own) != 0 for seen, own in zip(is_counted, numbers[n_groups], strict=True)]
        n_groups += 1
    if any(float(own) > 1 for own in numbers[0]) and all(own.isdigit() for column in numbers for own in column):
        n_groups = len(numbers)  # a row of several people has no covariates of its own
    if len(numbers) > 1:
        warn(
            Kind.TABLE_COLUMN(
                f"{file} has {len(numbers)} numbers after each history. The first {n_groups} were read as the people "
                "in each group, and any others were left out as covariates. If that is wrong, write it as a table."
            )
        )
    parts = [pd.DataFrame({"ch": histories, "freq": own}) for own in numbers[:n_groups]]
    if n_groups == 1:
        return parts[0]
    return pd.concat([part.assign(stratum=f"group{g}") for g, part in enumerate(parts, start=1)], ignore_index=True)
