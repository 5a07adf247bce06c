"""What calamine does not tell about an xlsx sheet: its number formats, and its extent before it is loaded."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from linkcr.records._limits import is_vast
from linkcr.records._number_formats import pads_with_zeros

_COLUMN, _FAR_ROW = re.compile(rb""" r=["']([A-Za-z]+)"""), re.compile(rb""" r=["'][A-Za-z]*(\d{5,})""")
_NEAR_ROWS = 9999  # the last row that `_FAR_ROW` does not match
_PIECE_BYTES, _OVERLAP_BYTES = 1 << 22, 32  # pieces overlap, so that no address is cut in two


def formatted_codes(data: bytes, sheet: str) -> list[tuple[int, int, str]]:
    """The row, column and format of each cell whose format adds zeros."""
    archive = _open(data)
    if archive is None or not (patterns := _code_styles(archive)):
        return []
    styles = ((i, j, cell.get("s", "0")) for i, j, cell in _filled_cells(archive, sheet))
    return [(i, j, patterns[style]) for i, j, style in styles if style in patterns]


def early_dates(data: bytes, sheet: str) -> dict[tuple[int, int], datetime.datetime]:
    """By row and column, each negative number as the date that it would be. Calamine reads those as midnight."""
    archive = _open(data)
    if archive is None:
        return {}
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}workbookPr")
    from_1904 = settings is not None and settings.get("date1904") in ("1", "true")
    epoch = datetime.datetime(1904, 1, 1) if from_1904 else datetime.datetime(1899, 12, 30)
    numbers = ((i, j, cell.findtext("{*}v", "")) for i, j, cell in _filled_cells(archive, sheet))
    return {
        (i, j): epoch + datetime.timedelta(seconds=round(float(days) * 86_400))
        for i, j, days in numbers
        if re.fullmatch(r"-[0-5]?\d{1,5}(\.\d+)?", days)  # back to the third century
    }


def stray_extent(data: bytes, sheet: str) -> tuple[int, int] | None:
    """The numbers of rows and columns, if a stray cell makes them vast. Calamine would hold every cell in between."""
    archive = _open(data)
    if archive is None or not is_vast(_most_cells(archive, sheet), 0):
        return None
    height = width = n_filled = 0  # the addresses include cells that are only coloured
    for i, j, _ in _filled_cells(archive, sheet):
        height, width, n_filled = max(height, i + 1), max(width, j + 1), n_filled + 1
    return (height, width) if is_vast(height * width, n_filled) else None


def _most_cells(archive: zipfile.ZipFile, sheet: str) -> int:
    """A quick upper bound on a sheet's cells, from their addresses. Its declared extent may be absent or wrong."""
    height, width, text = _NEAR_ROWS, 1, b""
    with archive.open(_sheet_part(archive, sheet)) as part:
        while piece := part.read(_PIECE_BYTES):
            text = text[-_OVERLAP_BYTES:] + piece
            height = max([height, *map(int, set(_FAR_ROW.findall(text)))])
            width = max([width, *(_column_number(own.decode()) + 1 for own in set(_COLUMN.findall(text)))])
    return height * width


def _open(data: bytes) -> zipfile.ZipFile | None:
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    return archive if archive and "xl/workbook.xml" in archive.namelist() else None


def _filled_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    with archive.open(_sheet_part(archive, sheet)) as part:
        i = -1
        for _, row in ElementTree.iterparse(part):
            if row.tag.endswith("}row"):
                i, j = int(row.get("r", i + 2)) - 1, -1  # a row or a cell without an address follows the last
                for cell in row:
                    j = _column_number(cell.attrib["r"]) if "r" in cell.attrib else j + 1
                    if len(cell):
                        yield i, j, cell
                row.clear()


def _code_styles(archive: zipfile.ZipFile) -> dict[str, str]:
    """The formats such as 00000 and 000-00-0000, by style number."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {entry.get("numFmtId"): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = [formats.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(number): pattern for number, pattern in enumerate(used) if pads_with_zeros(pattern)}


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}")) for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entries = book.iterfind("{*}sheets/{*}sheet")
    ids = {entry.get("name"): value for entry in entries for key, value in entry.items() if key.endswith("}id")}
    target = {link.get("Id"): link.attrib["Target"] for link in links}[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_number(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
