"""The container: a zip of one JSON description and the arrays that it names."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from linkcr import __version__
from linkcr._utils.atomic import replacing

VERSION = 1
_DESCRIPTION = "linkcr.json"
_NOT_FINITE = ("inf", "-inf", "nan")
_LARGE_BYTES, _SAMPLE_BYTES = 1 << 20, 1 << 16


class NewerFileError(Exception):
    """The file is sound, but holds something that this release does not know."""


def write_archive(result: Mapping[str, Any], path: Any) -> None:
    """Each array in `result` becomes an entry named after its place, and that name takes its place in the JSON."""
    with (
        replacing(_as_path(path)) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped,
    ):

        def store(value: Any, place: str) -> Any:
            if isinstance(value, np.ndarray):
                value, name = np.ascontiguousarray(value), f"{place}.npy"
                with zipped.open(
                    name if _is_worth_packing(value) else zipfile.ZipInfo(name), "w", force_zip64=True
                ) as entry:
                    np.lib.format.write_array(entry, value, allow_pickle=False)
                return f"{place}.npy"
            if isinstance(value, Mapping):
                return {key: store(item, f"{place}/{key}") for key, item in value.items()}
            if isinstance(value, list | tuple):
                return [store(item, f"{place}/{i}") for i, item in enumerate(value)]
            value = value.item() if isinstance(value, np.generic) else value
            return str(value) if isinstance(value, float) and not math.isfinite(value) else value

        whole = {"format": "linkcr", "version": VERSION, "written_by": __version__, "result": store(result, "result")}
        with zipped.open(_DESCRIPTION, "w") as entry:
            entry.write(json.dumps(whole, indent=1, allow_nan=False).encode())


def _is_worth_packing(array: NDArray[Any]) -> bool:
    """Large arrays of record numbers take long to compress, and do not shrink to half."""
    if array.nbytes < _LARGE_BYTES:
        return True
    sample = array.ravel()[array.size // 2 :][: _SAMPLE_BYTES // array.itemsize].tobytes()
    return len(zlib.compress(sample, 1)) < len(sample) / 2


def read_archive(path: Any, rebuild: Callable[["Part"], Any]) -> Any:
    path = _as_path(path)
    with path.open("rb") as file:
        start = file.read(4)
        if not start:
            raise ValueError(f"{path} is empty, so it holds no saved result.")
        if not b"PK\x03\x04".startswith(start):
            raise ValueError(_foreign(path))
        try:
            with zipfile.ZipFile(file) as zipped:
                whole = json.loads(zipped.read(_DESCRIPTION)) if _DESCRIPTION in zipped.namelist() else None
                if isinstance(whole, dict) and whole.get("format") == "linkcr":
                    root = Part(zipped, whole, "")
                    if (version := root["version"].integer(least=1)) > VERSION:
                        raise NewerFileError(f"version {version} of the file format")
                    return rebuild(root["result"])
        except NewerFileError as error:
            raise ValueError(
                f"{path} was written by a newer linkcr ({whole.get('written_by') if whole else ''}). This one "
                f"({__version__}) does not know {error}. Upgrade linkcr to open it."
            ) from None
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib, json and NumPy each report damage in several ways of their own
            cause = str(error).rstrip(".") or type(error).__name__
            raise ValueError(
                f"{path} is damaged or cut short ({cause}). Get another copy, or save it again."
            ) from error
    raise ValueError(_foreign(path))


@dataclass(frozen=True)
class Part:
    """A value in the description, which is checked as it is read. Errors name its place."""

    zipped: zipfile.ZipFile
    value: Any
    place: str

    def __getitem__(self, key: str) -> "Part":
        self.check(key in self._typed(dict), f"lacks {key!r}")
        return Part(self.zipped, self.value[key], f"{self.place}/{key}".lstrip("/"))

    def __iter__(self) -> Iterator["Part"]:
        return (Part(self.zipped, item, f"{self.place}/{i}") for i, item in enumerate(self._typed(list)))

    def optional(self, key: str, read: Callable[["Part"], Any]) -> Any:
        return None if self[key].value is None else read(self[key])

    def added(self, key: str, read: Callable[["Part"], Any]) -> Any:
        """As `optional`, for a key that the first release did not write."""
        return self.optional(key, read) if key in self._typed(dict) else None

    def check(self, holds: Any, fault: str) -> None:
        if not holds:
            raise ValueError(f"{self.place or _DESCRIPTION} {fault}")

    def text(self) -> str:
        return self._typed(str)

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self)

    def integer(self, least: int = 0) -> int:
        self.check(self._typed(int) >= least, f"is below {least}")
        return self.value

    def number(self) -> float:
        return float(self.value if self.value in _NOT_FINITE else self._typed(int, float))

    def array(self, dtype: DTypeLike | None, *shape: int | None, below: int | None = None) -> NDArray[Any]:
        """None stands for any length or numeric type, and no `shape` for any shape. `below` bounds an index."""
        # The whole entry is read first, so that its checksum is verified before its header is believed.
        values = np.lib.format.read_array(io.BytesIO(self.zipped.read(self.text())), allow_pickle=False)
        dtype = values.dtype.newbyteorder("=") if dtype is None else dtype
        self.check(values.dtype.kind in "biuf" and np.can_cast(values.dtype, dtype), f"has the type {values.dtype}")
        fits = len(shape) == values.ndim and all(n in (None, m) for n, m in zip(shape, values.shape, strict=True))
        self.check(fits or not shape, f"has the shape {values.shape}")
        if below is not None and values.size:
            self.check(values.min() >= 0 and values.max() < below, f"is not between 0 and {below - 1}")
        return np.ascontiguousarray(values, dtype)

    def _typed(self, *types: type) -> Any:
        self.check(type(self.value) in types, f"is {type(self.value).__name__}, not {types[-1].__name__}")
        return self.value


def _foreign(path: Path) -> str:
    return (
        f"{path} is not a result that linkcr.save wrote, or is damaged beyond recognition. A list of people is read "
        "by linkcr.read_list, and a table of counts by CaptureTables.from_frame."
    )


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file; got {type(path).__name__}.")
    return Path(path).expanduser()
