import datetime
import gzip
import sys
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from linkcr import InputWarning, read_list
from linkcr.records import code_column, collect_lists

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """name,country,code,born,height,year
José Muñoz,NA,007,1985-03-24,1.7,1985
Nan,,010,1899-12-31,0.3,
Null,None,,2001-02-03T10:30:00,2,2001
"""
HEADER = ["name", "country", "code", "born", "height", "year"]
ROWS = [
    ["José Muñoz ", "NA", "007", datetime.datetime(1985, 3, 24), 1.7, 1985],
    ["Nan", " ", "010", "1899-12-31", 0.1 + 0.2, None],
    ["Null", "None", None, datetime.datetime(2001, 2, 3, 10, 30), 2.0, 2001],
]
TABLE = [HEADER, *ROWS]


@pytest.fixture
def csv(tmp_path):
    path = tmp_path / "clean.csv"
    path.write_text(CLEAN, encoding="utf-8")
    return path


@pytest.fixture
def workbook(tmp_path):
    def write(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        edit(book)
        book.save(tmp_path / "list.xlsx")
        return tmp_path / "list.xlsx"

    return write


@pytest.mark.parametrize(
    "rows",
    [TABLE, [[], [], HEADER, [], ROWS[0], [" "], *ROWS[1:]], [[None] * 8 + row for row in TABLE]],
    ids=["plain", "blank rows", "margin"],
)
def test_a_sheet_reads_as_the_clean_file(workbook, csv, rows):
    pd.testing.assert_frame_equal(read_list(workbook(people=rows)), read_list(csv))


@pytest.mark.parametrize(
    "titles", [[["Patients"]], [["Patients"], [], [None, "March"]], [["Printed", "today", "by", "the clinic"], []]]
)
def test_titles_are_skipped(workbook, csv, titles):
    with pytest.warns(InputWarning, match=r"list.xlsx \(sheet 'people'\): . title row"):
        frame = read_list(workbook(people=titles + TABLE))
    pd.testing.assert_frame_equal(frame, read_list(csv))


def test_a_title_that_passes_for_the_header_gets_a_warning(workbook):
    with pytest.warns(InputWarning, match="without a header.*'Printed, today, by, us'"):
        read_list(workbook(people=[["Printed", "today", "by", "us"], *TABLE]))


def test_zeros_that_a_number_format_shows_are_kept(workbook):
    def edit(book):
        for row in book["people"].iter_rows(min_row=2):
            row[1].number_format, row[27].number_format = "00000", r"000\-00\-0000"

    cells = [("zip", "ssn"), (1234, 12345678), (123456, "none"), (1.5, None)]
    path = workbook(edit, notes=[["x"]], people=[[None, a, *[None] * 25, b] for a, b in cells])
    frame = read_list(path, sheet="people").fillna("")
    assert frame.to_dict("list") == {"zip": ["01234", "123456", "1.5"], "ssn": ["012-34-5678", "none", ""]}


def test_dates_serials_and_lost_zeros_agree_with_a_text_file(workbook, tmp_path):
    def use_1904(book):
        book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904

    rows = [["born", "zip"], [datetime.date(1985, 3, 24), 1234], [32874, 54321], ["25/12/1970", 987]]
    (tmp_path / "b.csv").write_text("born,zip\n1985-03-24,01234\n1990-01-01,54321\n1970-12-25,00987\n")
    lists = collect_lists([read_list(workbook(use_1904, people=rows)), read_list(tmp_path / "b.csv")])
    assert code_column(lists, "born", "date").codes.tolist() == [1, 2, 0] * 2
    assert code_column(lists, "zip", "code").codes.tolist() == [1, 2, 0] * 2


def test_the_choice_of_sheet(workbook, csv):
    def hide(book):
        book["lookup"].sheet_state = "hidden"

    clean = read_list(csv)
    assert read_list(workbook(hide, blank=[], lookup=[["a"], ["b"]], people=TABLE)).equals(clean)
    with pytest.warns(InputWarning, match="sheet 'people' was read, and not 'notes'"):
        assert read_list(workbook(notes=[["Read me"], ["Exported today"]], people=TABLE)).equals(clean)
    path = workbook(staff=TABLE[:2], People=TABLE, blank=[], notes=[["Read me"]])
    for sheet in ("People", "people ", 1):
        assert read_list(path, sheet=sheet).equals(clean)
    for sheet, message in [
        (None, r"several sheets: 'staff' \(2 row.*'People' \(4 row.*sheet='People'"),
        ("folk", "no sheet 'folk'. Its sheets are 'staff', 'People', 'blank'"),
        (4, "no sheet 4"),
        ("blank", r"\(sheet 'blank'\) is empty"),
        ("notes", "no records"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_list(path, sheet=sheet)
    with pytest.raises(TypeError, match="one sheet's name"):
        read_list(path, sheet=["notes", "People"])
    with pytest.raises(ValueError, match="not an Excel workbook, so it has no sheet 'People'"):
        read_list(csv, sheet="People")


def test_a_stray_cell_is_refused_before_it_exhausts_memory(workbook, csv):
    def corner(book):
        return book["people"].cell(1_048_576, 16_384)

    with pytest.raises(ValueError, match="row 1,048,576 and column 16,384"):
        read_list(workbook(lambda book: setattr(corner(book), "value", "x"), people=TABLE))
    only_formatted = workbook(lambda book: setattr(corner(book), "number_format", "0.0"), people=TABLE)
    assert read_list(only_formatted).equals(read_list(csv))


def test_merged_cells_get_a_warning(workbook):
    with pytest.warns(InputWarning, match=r"1 merged cell\(s\) in its table, the first in row 2"):
        read_list(workbook(lambda book: book["people"].merge_cells("B2:B3"), people=TABLE))


@pytest.mark.parametrize("writer", ["arrow", "polars", "pandas", "gzip"])
def test_parquet_reads_as_the_clean_file(tmp_path, csv, writer):
    columns = dict(zip(HEADER, map(list, zip(*ROWS, strict=True)), strict=True))
    columns["born"][1] = datetime.datetime(1899, 12, 31)
    columns["height"] = pa.array([1.7, 0.3, 2], pa.float32())
    columns["country"] = pa.array(columns["country"]).dictionary_encode()
    table, path = pa.table(columns), tmp_path / "list.parquet"
    if writer == "polars":
        pl.from_arrow(table).write_parquet(path)
    elif writer == "pandas":
        table.to_pandas().set_axis([7, 3, 3]).to_parquet(path)
    else:
        pq.write_table(table, path)
    if writer == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    pd.testing.assert_frame_equal(read_list(path), read_list(csv))


def test_parquet_keeps_every_digit_and_every_column(tmp_path):
    columns = {
        "long": [2**62 + 1, None],
        "day": [None, datetime.date(1500, 1, 2)],
        "sum": [Decimal("1.50"), None],
        "nested": [[1, 2], None],
        "nothing": [None, None],
        "alive": [True, None],
    }
    pq.write_table(pa.table(columns), tmp_path / "list.parquet")
    assert read_list(tmp_path / "list.parquet").fillna("").to_numpy().tolist() == [
        [str(2**62 + 1), "", "1.5", "1; 2", "", "True"],
        ["", "1500-01-02", "", "", "", ""],
    ]


def test_damaged_and_empty_files_are_refused(workbook, tmp_path):
    def refused(data, message):
        (tmp_path / "bad").write_bytes(data)
        with pytest.raises(ValueError, match=message):
            read_list(tmp_path / "bad")

    refused(workbook(people=TABLE).read_bytes()[:-200], "not an Excel workbook that can be read")
    refused(workbook(people=[]).read_bytes(), "is empty")
    with zipfile.ZipFile(tmp_path / "list.zip", "w") as archive:
        archive.writestr("list.csv", CLEAN)
    refused((tmp_path / "list.zip").read_bytes(), "unpack it")
    pq.write_table(pa.table({"name": ["Ann"]}), tmp_path / "list.parquet")
    refused((tmp_path / "list.parquet").read_bytes()[:-20], "damaged Parquet")
    pq.write_table(pa.table({"name": pa.array([], pa.string())}), tmp_path / "list.parquet")
    refused((tmp_path / "list.parquet").read_bytes(), "no records")


@pytest.mark.parametrize(("start", "module"), [(b"PK\x03\x04", "python_calamine"), (b"PAR1\x15", "pyarrow")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, start, module):
    (tmp_path / "list").write_bytes(start)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install.*{module.replace('_', '-')}"):
        read_list(tmp_path / "list")


def test_columns_are_renamed_all_at_once(csv):
    frame = read_list(csv, rename={"NAME ": "given", "code": "year", "year": "code"})
    assert list(frame.columns) == ["given", "country", "year", "born", "height", "code"]
    assert frame.iloc[0][["given", "year", "code"]].tolist() == ["José Muñoz", "007", "1985"]


@pytest.mark.parametrize(
    ("rename", "error", "message"),
    [
        ({"nmae": "given"}, ValueError, "clean.csv has no column 'nmae' to rename. Did you mean 'name'"),
        ({"name": "Country"}, ValueError, "'name' and 'country' of .*clean.csv would share the name 'Country'"),
        ({"name": "x", "code": "x"}, ValueError, "'name' and 'code'"),
        ({"name": "x", "Name": "y"}, ValueError, "renamed both 'x' and 'y'"),
        ({"name": None}, TypeError, "must map headers"),
        (["name"], TypeError, "must map headers"),
    ],
)
def test_bad_renaming_is_refused(csv, rename, error, message):
    with pytest.raises(error, match=message):
        read_list(csv, rename=rename)


def test_an_absent_column_points_to_renaming():
    lists = collect_lists({"a": pd.DataFrame({"given": ["Ann"]}), "b": pd.DataFrame({"Vorname": ["Ann"]})})
    with pytest.warns(InputWarning, match="absent from list 'b'.*rename={'its header': 'given'}"):
        code_column(lists, "given", "text")
