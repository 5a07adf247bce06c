"""The extent of an OpenDocument workbook's sheets, which calamine would build in full as it opens the file."""

import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from linkcr.records._limits import is_vast

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def vast_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, int, int]]:
    """The name, rows and columns of each sheet that a stray or a repeated cell makes vast."""
    if "content.xml" not in archive.namelist():
        return
    with archive.open("content.xml") as part:
        n_rows = height = width = n_stored = 0
        for _, element in ElementTree.iterparse(part):
            if element.tag == f"{_TABLE}table-row":
                n_rows, n_columns = n_rows + int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
                for cell in element:
                    n_columns += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if len(cell) or _TYPE in cell.attrib or f"{_TABLE}formula" in cell.attrib:
                        height, width, n_stored = n_rows, max(width, n_columns), n_stored + 1
                element.clear()
            elif element.tag == f"{_TABLE}table":
                if is_vast(height * width, n_stored):
                    yield element.get(f"{_TABLE}name", ""), height, width
                n_rows = height = width = n_stored = 0
                element.clear()
