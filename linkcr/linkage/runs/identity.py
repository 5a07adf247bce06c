"""What makes two fits the same fit: their data and their settings, as short texts that hold no record."""

import hashlib
from collections.abc import Collection, Mapping, Set
from dataclasses import fields, is_dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from linkcr._utils.messages import argument, compose
from linkcr.records import Lists

Identity = dict[str, str]

_LONGEST = 300  # characters
_CONTENTS = "contents"


def identify(linker: str, lists: Lists, fingerprint: str, settings: Mapping[str, Any]) -> Identity:
    sizes = dict(zip(lists.names, map(len, lists.members), strict=True))
    described = {name: _shorten(_describe(value)) for name, value in settings.items()}
    return {"the linker": linker, "the records on each list": _describe(sizes), _CONTENTS: fingerprint, **described}


def check_same_fit(saved: Identity, given: Identity, holder: str, remedy: str) -> None:
    """A setting that only one of them has is passed over: it is another linker's, or a later version's."""
    differences: list[str] = []
    for name, now in given.items():
        if name == _CONTENTS and saved.get(name, now) != now:
            differences += "; ", "the lists hold other records or columns, or the same in another order"
        elif saved.get(name, now) != now:
            differences += "; ", compose(argument(name), f": {saved[name]} then, {now} now")
    if differences:
        raise ValueError(
            compose(f"{holder} has other data or settings (", *differences[1:], "). Restore them, or ", remedy, ".")
        )


def _describe(value: Any) -> str:
    """The same text in every process, and for every way to write the same value."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | Integral | type):
        return repr(value)
    if isinstance(value, Real):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, np.random.SeedSequence):
        return f"SeedSequence({_describe(value.entropy)}, spawn_key={_describe(value.spawn_key)})"
    if isinstance(value, np.random.Generator):  # by its seed, since each fit moves its state
        return f"Generator({_describe(value.bit_generator.seed_seq)})"
    if isinstance(value, np.random.RandomState):
        return "RandomState"
    if is_dataclass(value):
        shown = (f"{own.name}={_describe(getattr(value, own.name))}" for own in fields(value) if own.repr)
        return f"{getattr(value, '_checkpoint_name', type(value).__name__)}({', '.join(shown)})"
    if isinstance(value, Mapping | pd.Series):
        return "{" + ", ".join(f"{_describe(key)}: {_describe(item)}" for key, item in value.items()) + "}"
    if isinstance(value, pd.DataFrame) and {"left", "right"} <= set(value.columns):
        value = value[["left", "right"]]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "iu" and array.size > _LONGEST:
            return f"an array of shape {array.shape} with hash {_hash(np.ascontiguousarray(array, '<i8').data)}"
        return _describe(array.tolist())
    if isinstance(value, Collection):
        items = list(map(_describe, value))
        return f"[{', '.join(sorted(items) if isinstance(value, Set) else items)}]"
    if hasattr(value, "__qualname__"):  # a function, whose repr holds its address
        return str(value.__qualname__)
    return repr(value)


def _shorten(text: str) -> str:
    return text if len(text) <= _LONGEST else f"{text[:60]}... with hash {_hash(text.encode(errors='surrogatepass'))}"


def _hash(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
