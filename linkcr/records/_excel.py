"""Workbooks, as the text that a CSV file of one sheet would hold."""

import datetime
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from linkcr._utils.extras import require
from linkcr._utils.messages import argument, compose, either, private
from linkcr._utils.warnings import Kind, warn
from linkcr.records._cells import as_text
from linkcr.records._grid import find_header, first_rows, records_of, trim_cells
from linkcr.records._limits import LONGEST_CELL, check_columns, check_lengths, check_unpacked
from linkcr.records._lists import header_key
from linkcr.records._number_formats import as_code
from linkcr.records._ods import vast_sheets
from linkcr.records._xlsx import early_dates, formatted_codes, stray_extent

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of xlsx, xlsb and ods; and of xls and encrypted workbooks
_DAMAGE = (OSError, EOFError, KeyError, NotImplementedError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
#: A fraction in a workbook is rounded to the significant digits that Excel shows, which hides a formula's rounding
#: error.
_SHOWN_DIGITS = 15


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_workbook(data: bytes, file: Path, sheet: str | int | None) -> pd.DataFrame:
    calamine = require("python_calamine", extra="files", purpose="Reading Excel files")

    def load(name: str) -> Any:
        if extent := stray_extent(data, name):
            raise _stray_cells(file, name, *extent)
        return book.get_sheet_by_name(name)

    try:
        _check_archive(data, file)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _only_sheet(book, calamine, load, file) if sheet is None else load(_sheet_name(book, sheet, file))
        codes = formatted_codes(data, chosen.name)
    except calamine.PasswordError:
        raise ValueError(f"{file} is protected by a password. Save a copy without one.") from None
    except (calamine.CalamineError, *_DAMAGE) as error:
        raise ValueError(
            f"{file} is not an Excel workbook that can be read ({error}). If it is a zip archive, unpack it; if it is "
            "protected by a password, save a copy without one."
        ) from None
    where = f"{file} (sheet {chosen.name!r})"
    rows = [] if chosen.start is None else chosen.to_python(skip_empty_area=False)
    check_columns(where, len(rows[0]) if rows else 0)
    for i, j, pattern in codes:
        if i < len(rows) and j < len(rows[i]):
            rows[i][j] = _with_format(rows[i][j], pattern)
    is_filled = [row.count("") < len(row) for row in rows]
    kept = [i for i in range(len(rows)) if is_filled[i] or (i and is_filled[i - 1])]  # one blank row stands for many
    if any(datetime.time in map(type, rows[i]) for i in kept):
        for (i, j), date in early_dates(data, chosen.name).items():
            rows[i][j] = date if isinstance(rows[i][j], datetime.time) else rows[i][j]
    rows = [[cell if type(cell) is str else _as_shown(cell) for cell in rows[i]] for i in kept]
    check_lengths(where, [max(row, key=len) for row in rows], LONGEST_CELL)

    # A sheet may be named after a person.
    place = compose(f"{file} (sheet ", private(repr(chosen.name)), ")")
    start = find_header(first_rows(rows), place)
    columns = enumerate(zip(*rows, strict=True))
    cells = pd.DataFrame({j: trim_cells(np.array(column, dtype=object)) for j, column in columns})
    frame = records_of(cells, cells.notna().to_numpy(), start, place)
    if merged := [first for first, last in chosen.merged_cell_ranges or () if last[0] >= kept[start]]:
        warn(
            Kind.LAYOUT(
                place,
                f" has {len(merged):,} merged cell(s) in its table, the first in row {min(merged)[0] + 1:,}. Each "
                "value is read for its first row and column only. Unmerge them, with one row of headers and one a "
                "record.",
            )
        )
    return frame


def _check_archive(data: bytes, file: Path) -> None:
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_unpacked(file, len(data), sum(part.file_size for part in archive.infolist()))
        for extent in vast_sheets(archive):
            raise _stray_cells(file, *extent)


def _stray_cells(file: Path, sheet: str, height: int, width: int) -> ValueError:
    return ValueError(
        f"{file} (sheet {sheet!r}) reaches to row {height:,} and column {width:,}, but is nearly all blank. Delete the "
        "stray cells beyond the table."
    )


def _only_sheet(book: Any, calamine: Any, load: Callable[[str], Any], file: Path) -> Any:
    """The one sheet with data, or the one table among notes. Hidden sheets count only if no other has any data."""
    worksheets = [about for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet]
    for visible in (True, False):
        names = [about.name for about in worksheets if (about.visible == calamine.SheetVisibleEnum.Visible) == visible]
        filled = [sheet for sheet in map(load, names) if sheet.start is not None]
        tables = [sheet for sheet in filled if min(sheet.height, sheet.width) > 1]
        if len(filled) > 1 and len(tables) == 1:
            notes = [sheet.name for sheet in filled if sheet is not tables[0]]
            warn(
                Kind.LAYOUT(
                    f"{file}: sheet ",
                    private(repr(tables[0].name)),
                    " was read, and not ",
                    private(", ".join(map(repr, notes))),
                    ", with one row or one column. If that is wrong, choose the sheet, as in ",
                    either("sheet=", "--sheet "),
                    private(repr(notes[0])),
                    ".",
                )
            )
            return tables[0]
        if len(filled) > 1:
            sizes = ", ".join(f"{sheet.name!r} ({sheet.height:,} row(s))" for sheet in filled)
            largest = max(filled, key=lambda sheet: sheet.height)
            raise ValueError(
                compose(
                    f"{file} has several sheets: {sizes}. Choose one, as in ",
                    argument("sheet", repr(largest.name)),
                    ".",
                )
            )
        if filled:
            return filled[0]
    raise ValueError(f"{file} is empty.")


def _sheet_name(book: Any, sheet: str | int, file: Path) -> str:
    names = book.sheet_names
    if isinstance(sheet, str):
        found = [sheet] if sheet in names else [name for name in names if header_key(name) == header_key(sheet)]
    else:
        found = [name for position, name in enumerate(names) if position == sheet]
    if len(found) != 1:
        raise ValueError(f"{file} has no sheet {sheet!r}. Its sheets are {', '.join(map(repr, names))}.")
    return str(found[0])


def _as_shown(value: Any) -> str:
    is_fraction = isinstance(value, float) and not value.is_integer()
    return as_text(float(f"{value:.{_SHOWN_DIGITS}g}") if is_fraction else value)


def _with_format(value: Any, pattern: str) -> Any:
    if type(value) not in (int, float) or value < 0 or value % 1:
        return value
    return as_code(int(value), pattern)
