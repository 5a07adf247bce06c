"""Delimited text without quotation marks, in which a cell is whatever lies between two marks.

It is read without making a string of every cell, which takes most of the time of a general parser.
"""

import csv
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from linkcr._core.cells import join_cells, number_cells
from linkcr.records._grid import text_column

_MOST_BYTES = 2**31 - 1  # the cells are numbered in 32 bits


@dataclass(frozen=True, eq=False)
class Unquoted:
    """Cell c is ``text[start[c]:start[c + 1]]``, with the mark that ends it. Row r has `widths[r]` from `first[r]`."""

    text: NDArray[np.uint8]
    delimiter: str
    start: NDArray[np.int64]
    first: NDArray[np.int32]
    widths: NDArray[np.intp]

    @classmethod
    def split(cls, data: bytes, delimiter: str) -> Self | None:
        """None if a general parser could give another answer, or find an error."""
        if b'"' in data or not delimiter.isascii() or delimiter == " " or len(data) >= _MOST_BYTES:
            return None
        text = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
        marks = np.flatnonzero((text == ord("\n")) | (text == ord(delimiter)))
        start = np.append(np.int64(0), marks + 1)
        bounds = np.append(0, np.flatnonzero(text.take(marks) == ord("\n")) + 1)
        lengths = np.diff(start.take(bounds)) - 1
        if lengths.max() > csv.field_size_limit():
            return None
        return cls(text, delimiter, start, bounds[:-1].astype(np.int32), np.diff(bounds) * (lengths > 0))

    def cells(self) -> pd.DataFrame:
        """Every row, blank or not, with its cells trimmed."""
        return pd.DataFrame({j: self._column(j) for j in range(self.widths.max())})

    def _column(self, j: int) -> Any:
        codes, reaches = np.full(len(self.first), -1, np.int32), self.widths > j
        codes[reaches], distinct = number_cells(self.text, self.start, self.first[reaches] + j)
        joined = join_cells(self.text, self.start, distinct).tobytes().decode()
        return text_column(codes, joined.replace(self.delimiter, "\n").split("\n")[:-1])
