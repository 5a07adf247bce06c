"""What Arrow holds in a form that would be misread."""

import json
from typing import Any

import pandas as pd


def periods(field: Any, column: Any) -> pd.Series | None:
    """The texts of a column of pandas periods, which are stored as ordinals; or None for any other column."""
    about = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        frequency = field.type.freq
    elif about.get(b"ARROW:extension:name") == b"pandas.period":  # pandas has not registered the type yet
        frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return None
    ordinals = [number for chunk in column.chunks for number in getattr(chunk, "storage", chunk).to_pylist()]
    shown = {own: str(pd.Period(ordinal=own, freq=frequency)) for own in set(ordinals) - {None}}
    return pd.Series(list(map(shown.get, ordinals)), dtype=object)
