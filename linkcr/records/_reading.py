"""One list from a file, in whichever format its first bytes show."""

import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import pandas as pd

from linkcr.records._decoding import decode, read_bytes
from linkcr.records._delimited import read_delimited
from linkcr.records._excel import is_workbook, read_workbook
from linkcr.records._lists import find_column, header_key, suggest_columns
from linkcr.records._mark import read_mark
from linkcr.records._parquet import is_parquet, read_parquet


def read_list(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    rename: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read one list from a CSV, TSV, Excel or Parquet file, changing nothing that could identify a person.

    Every column is text, so codes keep their leading zeros, and only blank cells are missing, so the name "Nan" and
    the country "NA" survive. Cells that the file holds as dates are written as 1985-03-24. Blank rows are skipped; so,
    with a warning, are titles above the header.

    Parameters
    ----------
    path : str or path
        The file, which may be compressed with gzip. Its contents tell its format. Excel and Parquet need the extra
        ``files``. A file that ends in ``.inp`` is read as the capture histories of Program MARK.
    encoding : str, optional
        Of a text file. By default UTF-8, UTF-16 and UTF-32 are recognised, and any other encoding is guessed, with a
        warning.
    delimiter : str, optional
        Of a text file: one character. By default comma, semicolon, tab or bar, whichever fits.
    sheet : str or int, optional
        Of a workbook: the sheet's name, or its position from 0. Needed if several visible sheets hold data.
    rename : mapping of str to str, optional
        New names for some columns, by their headers in the file, so that all lists call a column the same.

    Returns
    -------
    DataFrame of shape (n_records, n_columns)

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ImportError
        If the package that reads its format is not installed.
    ValueError
        If it is empty, damaged or beyond the manual's limits, a row has more or fewer cells than the header, the sheet
        is in doubt, or `rename` names an unknown column or gives two columns one name.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "clinic.csv")
    ...     _ = path.write_text("Vorname;postcode\\nNan;01234\\n")
    ...     read_list(path, rename={"Vorname": "given"})
      given postcode
    0   Nan    01234
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name; got {type(path).__name__}.")
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one character, such as ';'; got {delimiter!r}.")
    if isinstance(sheet, bool) or not isinstance(sheet, str | Integral | None):
        raise TypeError(f"sheet must be one sheet's name, or its position from 0; got {sheet!r}.")
    if rename is not None and not (
        isinstance(rename, Mapping) and all(isinstance(new, str) and new.strip() for new in rename.values())
    ):
        raise TypeError(f"rename must map headers to new names, as in {{'Vorname': 'given'}}; got {rename!r}.")

    file = Path(path).expanduser()
    data = read_bytes(file)
    if is_workbook(data):
        frame = read_workbook(data, file, sheet)
    elif sheet is not None:
        raise ValueError(f"{file} is not an Excel workbook, so it has no sheet {sheet!r}.")
    elif is_parquet(data):
        frame = read_parquet(data, file)
    elif file.name.lower().removesuffix(".gz").endswith(".inp"):
        frame = read_mark(decode(data, file, encoding), file)
    else:
        data = decode(data, file, encoding).encode()
        frame = read_delimited(data, file, delimiter)
    if rename:
        frame.columns = renamed_headers(frame, rename, file)
    return frame


def renamed_headers(frame: pd.DataFrame, rename: Mapping[str, str], file: Path) -> list[str]:
    """The headers, all changed at once so that two can be exchanged."""
    new_names: dict[int, str] = {}
    for old, new in rename.items():
        position = find_column(frame, old, str(file))
        if position is None:
            raise ValueError(f"{file} has no column {old!r} to rename. {suggest_columns(old, [frame])}")
        if new_names.setdefault(position, new) != new:
            raise ValueError(f"Column {old!r} of {file} is renamed both {new_names[position]!r} and {new!r}.")
    headers = [new_names.get(j, header) for j, header in enumerate(frame.columns)]
    for new in new_names.values():
        same = [
            old for old, header in zip(frame.columns, headers, strict=True) if header_key(header) == header_key(new)
        ]
        if len(same) > 1:
            raise ValueError(
                f"After renaming, the columns {' and '.join(map(repr, same))} of {file} would share the name {new!r}. "
                "Give each a name of its own."
            )
    return headers
