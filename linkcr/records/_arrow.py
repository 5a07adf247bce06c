"""Reading pandas periods from Arrow, which stores them as bare numbers."""

import json
from typing import Any

import pandas as pd


def period_texts(field: Any, column: Any) -> pd.Series | None:
    """The texts of a column of pandas periods, which are stored as ordinals; or None for any other column."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":  # pandas has not registered the type yet
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    ordinals = [number for chunk in column.chunks for number in getattr(chunk, "storage", chunk).to_pylist()]
    shown = {number: str(pd.Period(ordinal=number, freq=frequency)) for number in set(ordinals) - {None}}
    return pd.Series(list(map(shown.get, ordinals)), dtype=object)
