"""The largest inputs that are read. Each is far above a real list's, and is checked before the cost is paid."""

from pathlib import Path

MOST_COLUMNS = 16_384  # as in Excel
MOST_FIELDS = 200  # compared at once, since every two are checked against each other
LONGEST_CELL = 131_072  # characters, as Python's csv module allows
LONGEST_VALUE = 10_000  # characters in a compared value: two of them take a few milliseconds
MOST_PARTS = 100  # values in one cell
# A file may unpack to this many bytes, or to this multiple of its size, whichever is more. Lists shrink about five
# times when they are packed, and workbooks up to thirty.
_FREE_BYTES, _MOST_EXPANSION = 100_000_000, 100
# A table may have this many cells, or this many for each that its file stores, whichever is more.
_FREE_CELLS, _MOST_CELLS_PER_STORED = 20_000_000, 100


def _most_unpacked(packed: int) -> int:
    return max(_FREE_BYTES, _MOST_EXPANSION * packed)


def check_unpacked(file: Path, packed: int, unpacked: int) -> None:
    if unpacked > _most_unpacked(packed):
        raise ValueError(
            f"{file} unpacks to more than {_most_unpacked(packed) / 1e6:,.0f} MB, which is over {_MOST_EXPANSION} "
            "times its size. No list of different people does. If it is right, unpack it and give it as CSV."
        )


def is_vast(n_cells: int, n_stored: int) -> bool:
    """Whether a table has far more cells than its file stores, as a stray cell or a repeated one brings about."""
    return n_cells > max(_FREE_CELLS, _MOST_CELLS_PER_STORED * n_stored)


def check_columns(where: object, n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"{where} has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}. Keep the ones you need."
        )


def check_lengths(where: str, texts: list[str], limit: int) -> None:
    if (longest := max(map(len, texts), default=0)) > limit:
        raise ValueError(
            f"{where} has an enormous cell, of {longest:,} characters; the limit is {limit:,}. Shorten it, or leave "
            "the column out."
        )


def check_fields(n_fields: int) -> None:
    if n_fields > MOST_FIELDS:
        raise ValueError(
            f"The lists would be compared on {n_fields:,} columns, and the limit is {MOST_FIELDS}. Choose the fields "
            "that tell people apart."
        )
