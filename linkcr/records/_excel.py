"""Workbooks, as the text that a CSV file of one sheet would hold."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from linkcr._extras import require
from linkcr._warnings import warn
from linkcr.records._cells import as_text
from linkcr.records._grid import find_header, first_rows, records_of, trim_cells
from linkcr.records._lists import header_key

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # xlsx, xlsb and ods; xls and whatever has a password
_CODE_FORMAT = re.compile(r"0[0 -]*0")  # 00000 shows the number 1234 as the postcode 01234


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def read_workbook(data: bytes, file: Path, sheet: str | int | None) -> pd.DataFrame:
    calamine = require("python_calamine", extra="files", purpose="Reading Excel files")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        chosen = _only_sheet(book, calamine, file) if sheet is None else _named_sheet(book, sheet, file)
    except calamine.PasswordError:
        raise ValueError(f"{file} is protected by a password. Save a copy without one.") from None
    except (calamine.CalamineError, OSError) as error:
        raise ValueError(
            f"{file} is not an Excel workbook that can be read ({error}). If it is a zip archive, unpack it; if it is "
            "protected by a password, save a copy without one."
        ) from None
    where = f"{file} (sheet {chosen.name!r})"
    rows = [] if chosen.start is None else chosen.to_python(skip_empty_area=False)
    for i, j, pattern in _formatted_codes(data, chosen.name):
        if i < len(rows) and j < len(rows[i]):
            rows[i][j] = _as_code(rows[i][j], pattern)
    for row in rows:
        row[:] = [cell if type(cell) is str else _as_shown(cell) for cell in row]

    start = find_header(first_rows(rows), where)
    columns = enumerate(zip(*rows, strict=True))
    cells = pd.DataFrame({j: trim_cells(np.array(column, dtype=object)) for j, column in columns})
    frame = records_of(cells, cells.notna().to_numpy(), start, where)
    if merged := [first for first, last in chosen.merged_cell_ranges or () if last[0] >= start]:
        warn(
            f"{where} has {len(merged):,} merged cell(s) in its table, the first in row {min(merged)[0] + 1:,}. Each "
            "value is read for its first row and column only. Unmerge them, with one row of headers and one a record."
        )
    return frame


def _only_sheet(book: Any, calamine: Any, file: Path) -> Any:
    """The one sheet with data. Hidden ones count only if no other has any."""
    worksheets = [about for about in book.sheets_metadata if about.typ == calamine.SheetTypeEnum.WorkSheet]
    for visible in (True, False):
        names = [about.name for about in worksheets if (about.visible == calamine.SheetVisibleEnum.Visible) == visible]
        filled = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.start is not None]
        if len(filled) > 1:
            sizes = ", ".join(f"{sheet.name!r} ({sheet.height:,} row(s))" for sheet in filled)
            largest = max(filled, key=lambda sheet: sheet.height)
            raise ValueError(f"{file} has several sheets: {sizes}. Choose one, as in sheet={largest.name!r}.")
        if filled:
            return filled[0]
    raise ValueError(f"{file} is empty.")


def _named_sheet(book: Any, sheet: str | int, file: Path) -> Any:
    names = book.sheet_names
    if isinstance(sheet, str):
        found = [sheet] if sheet in names else [name for name in names if header_key(name) == header_key(sheet)]
    else:
        found = [name for position, name in enumerate(names) if position == sheet]
    if len(found) != 1:
        raise ValueError(f"{file} has no sheet {sheet!r}. Its sheets are {', '.join(map(repr, names))}.")
    return book.get_sheet_by_name(found[0])


def _as_shown(value: Any) -> str:
    # Excel shows 15 digits, which hides the rounding error of a formula.
    is_fraction = isinstance(value, float) and not value.is_integer()
    return as_text(float(f"{value:.15g}") if is_fraction else value)


def _as_code(value: Any, pattern: str) -> Any:
    if type(value) not in (int, float) or value < 0 or value % 1:
        return value
    digits = str(int(value)).zfill(pattern.count("0"))
    extra = len(digits) - pattern.count("0")
    return digits[:extra] + pattern.replace("0", "{}").format(*digits[extra:])


def _formatted_codes(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and format of each cell of an xlsx sheet whose format adds zeros. Calamine gives no formats."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        patterns = _code_styles(archive)
        if not patterns:
            return
        with archive.open(_sheet_part(archive, sheet)) as part:
            i = -1
            for _, row in ElementTree.iterparse(part):
                if row.tag.endswith("}row"):
                    i, j = int(row.get("r", i + 2)) - 1, -1  # a row or a cell without an address follows the last
                    for cell in row:
                        j = _column_number(cell.attrib["r"]) if "r" in cell.attrib else j + 1
                        if pattern := patterns.get(cell.get("s", "0")):
                            yield i, j, pattern
                    row.clear()


def _code_styles(archive: zipfile.ZipFile) -> dict[str, str]:
    """The formats such as 00000 and 000-00-0000, by style number."""
    if not {"xl/styles.xml", "xl/workbook.xml"} <= set(archive.namelist()):
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {
        entry.get("numFmtId"): re.sub(r'[\\"]', "", entry.get("formatCode", ""))
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = [formats.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(number): pattern for number, pattern in enumerate(used) if _CODE_FORMAT.fullmatch(pattern)}


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}")) for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == sheet)
    link_id = next(value for key, value in entry.items() if key.endswith("}id"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_number(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
