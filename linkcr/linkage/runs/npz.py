"""Nested dataclasses of arrays in one .npz file: no pickle, written whole or not at all, and checked when read."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from linkcr._utils.atomic import replacing
from linkcr._utils.messages import argument, compose

Arrays = dict[str, NDArray[Any]]


def write_npz(path: Path, value: Any, owner: str) -> None:
    """`owner` enters the checksum, so that the file is good only in the place for which it was written."""
    arrays: Arrays = {}
    layout = json.dumps(_flatten(value, arrays))
    arrays["layout"] = np.frombuffer(layout.encode(), np.uint8)
    arrays["checksum"] = _checksum(arrays, owner)
    with replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_npz(path: Path, classes: Iterable[type], owner: str) -> Any:
    """Only `classes`, and the dataclasses in their annotations, are rebuilt."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            intact = np.array_equal(arrays.pop("checksum"), _checksum(arrays, owner))
        except Exception:  # broken bytes fail in zipfile, zlib or NumPy's header parser, each in several ways
            intact = False
    if not intact:
        raise ValueError(
            f"The checkpoint file {str(path)!r} is damaged, or belongs to another fit. Delete it, and the fit will "
            "repeat that work."
        )
    try:
        return _rebuild(json.loads(arrays["layout"].tobytes()), arrays, _dataclasses_in(classes))
    except (KeyError, TypeError) as error:
        raise ValueError(
            compose(
                f"The checkpoint file {str(path)!r} is from a version of linkcr with another sampler. Resume with "
                "that version, or give ",
                argument("checkpoint"),
                " a new path.",
            )
        ) from error


def _checksum(arrays: Arrays, owner: str) -> NDArray[np.uint8]:
    digest = hashlib.sha256(owner.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return np.frombuffer(digest.digest(), np.uint8)


def _flatten(value: Any, arrays: Arrays) -> Any:
    """The value as JSON, in which an array is a name in `arrays`."""

    def by_name(items: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _flatten(item, arrays) for name, item in items.items()}

    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    if is_dataclass(value):
        given = {own.name: getattr(value, own.name) for own in fields(value) if own.init}
        return {"class": type(value).__name__, "fields": by_name(given)}
    if isinstance(value, Mapping):
        return {"fields": by_name(value)}
    if isinstance(value, list | tuple):
        return {"tuple" if isinstance(value, tuple) else "list": [_flatten(item, arrays) for item in value]}
    return value


def _rebuild(layout: Any, arrays: Arrays, classes: Mapping[str, type]) -> Any:
    match layout:
        case {"array": name}:
            return arrays[name]
        case {"generator": state}:
            bits = np.random.PCG64(0)
            bits.state = state
            return np.random.Generator(bits)
        case {"fields": items}:
            given = {name: _rebuild(item, arrays, classes) for name, item in items.items()}
            return classes[layout["class"]](**given) if "class" in layout else given
        case {"list": items} | {"tuple": items}:
            return (list if "list" in layout else tuple)(_rebuild(item, arrays, classes) for item in items)
    return layout


def _dataclasses_in(annotations: Iterable[Any]) -> dict[str, type]:
    found: dict[str, type] = {}
    waiting = list(annotations)
    while waiting:
        annotation = waiting.pop()
        waiting += get_args(annotation)
        if isinstance(annotation, type) and is_dataclass(annotation) and annotation.__name__ not in found:
            found[annotation.__name__] = annotation
            waiting += get_type_hints(annotation).values()
    return found
