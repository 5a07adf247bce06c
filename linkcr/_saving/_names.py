"""The names of strata, which are values from users' columns, as JSON."""

import datetime as dt
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from linkcr._saving._archive import NewerFileError, Part
from linkcr._utils.messages import private
from linkcr._utils.warnings import Kind, warn

# Each tag's type, writer and reader. A subclass comes before its base.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Part], Any]]] = {
    "number": (float, float, Part.number),
    "decimal": (Decimal, str, lambda part: Decimal(part.text())),
    "bytes": (bytes, bytes.hex, lambda part: bytes.fromhex(part.text())),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, lambda part: pd.Timestamp(part.text())),
    "datetime": (dt.datetime, dt.datetime.isoformat, lambda part: dt.datetime.fromisoformat(part.text())),
    "date": (dt.date, dt.date.isoformat, lambda part: dt.date.fromisoformat(part.text())),
    "time": (dt.time, dt.time.isoformat, lambda part: dt.time.fromisoformat(part.text())),
    "duration": (dt.timedelta, lambda span: pd.Timedelta(span).isoformat(), lambda part: pd.Timedelta(part.text())),
    "period": (pd.Period, lambda at: [str(at.start_time), at.freqstr], lambda part: pd.Period(*part.texts())),
    "interval": (
        pd.Interval,
        lambda band: [_describe(band.left), _describe(band.right), band.closed],
        lambda part: pd.Interval(*map(rebuild_name, part)),
    ),
    "tuple": (tuple, lambda items: list(map(_describe, items)), lambda part: tuple(map(rebuild_name, part))),
}


def describe_names(names: Iterable[Any]) -> list[Any]:
    """A name of a type that the format lacks is saved as text, so that no result is lost to it."""
    described, as_text = [], []
    for name in names:
        try:
            described.append(_describe(name))
        except TypeError:
            described.append(str(name))
            as_text.append(name)
    if as_text:
        texts = [name for name in described if isinstance(name, str)]
        fault = f"A file cannot hold stratum names of type {type(as_text[0]).__name__}"
        if len(set(texts)) < len(texts):
            raise TypeError(f"{fault}, and as text they are not all different. Name the strata by text or numbers.")
        warn(Kind.CODING(f"{fault}, so they are saved as text, such as ", private(repr(str(as_text[0]))), "."))
    return described


def rebuild_name(part: Part) -> Any:
    if not isinstance(part.value, dict):
        part.check(not isinstance(part.value, list), "is not the name of a stratum")
        return part.value
    (tag,) = part.value
    if tag not in _TAGGED:
        raise NewerFileError(f"stratum names of the type {tag!r}")
    return _TAGGED[tag][2](part[tag])


def _describe(name: Any) -> Any:
    if isinstance(name, np.datetime64 | np.timedelta64):
        name = pd.Timestamp(name) if isinstance(name, np.datetime64) else pd.Timedelta(name)
    elif isinstance(name, np.generic):
        name = name.item()
    if name is None or isinstance(name, str | int):
        return name
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(name, kind):
            return {tag: write(name)}
    raise TypeError(type(name).__name__)
