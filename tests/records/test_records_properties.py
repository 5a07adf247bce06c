"""Whatever a table holds, each way of storing it gives it back."""

import csv
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkcr import read_list
from linkcr.records import code_column, collect_lists
from linkcr.records._cells import distinct_strings
from linkcr.records._delimited import _parse, _row_widths
from linkcr.records._text import fold_code, fold_text
from linkcr.records._unquoted import Unquoted

from helpers.coding import coded
from helpers.hypothesis_settings import seeded

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.InputWarning")  # arbitrary cells are often doubtful

WORDS = st.sampled_from(["NA", "nan", "Null", "007", "1e5", "1,5", "TRUE", "<script>", "1985-03-24", "#1"])
CELLS = WORDS | st.text("abZ09 ,;|\t\n\"'.-éßЖ王𠮷", min_size=1, max_size=6).map(str.strip).filter(bool)
HEADER = ["given", "first name", "count"]
TABLES = st.lists(st.tuples(*[st.none() | CELLS] * len(HEADER)).filter(any).map(list), min_size=1, max_size=6)
DAYS = st.dates(datetime.date(1910, 1, 1), datetime.date(2099, 12, 31))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("lists") / "list"


def rows_in(path):
    frame = read_list(path)
    return [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


@settings(seeded, max_examples=80)
@given(
    TABLES,
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_a_text_file_gives_back_its_cells(path, rows, delimiter, encoding, quoting, end):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=end).writerows([HEADER, *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    assert rows_in(path) == [HEADER, *rows]


@settings(seeded, max_examples=15)
@given(TABLES, st.integers(0, 3), st.integers(0, 3))
def test_a_workbook_and_a_parquet_file_give_back_their_cells(path, rows, top, left):
    book = openpyxl.Workbook()
    for row in [[]] * top + [HEADER, *rows]:
        book.active.append([None] * left + row)
    book.save(path)
    assert rows_in(path) == [HEADER, *rows]
    pq.write_table(pa.Table.from_pylist([dict(zip(HEADER, row, strict=True)) for row in rows]), path)
    assert rows_in(path) == [HEADER, *rows]


@settings(seeded, max_examples=100)
@given(
    st.sampled_from([b"", b"a,b\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"]),
    st.binary(max_size=30) | st.text('a1,;"\n\r\t =#é\xa0', max_size=30).map(str.encode),
)
def test_any_bytes_give_records_or_an_error_that_names_the_file(path, start, rest):
    path.write_bytes(start + rest)
    try:
        frame = read_list(path)
    except ValueError as error:
        assert str(path) in str(error)
    else:
        assert len(frame) and frame.notna().any(axis=1).all()


@seeded
@given(st.lists(st.none() | st.integers() | st.text("a\0é𠮷\ud800", max_size=3), max_size=30), st.integers(0, 2000))
def test_strings_are_numbered_as_a_dictionary_numbers_them(cells, n_more):
    cells = (cells + [str(i % 700) for i in range(n_more)])[::-1]
    numbers = {}
    expected = [numbers.setdefault(cell, len(numbers)) if isinstance(cell, str) else -1 for cell in cells]
    codes, strings = distinct_strings(np.array(cells[::-1], dtype=object)[::-1])
    assert (codes.tolist(), strings.tolist()) == (expected, list(numbers))


@seeded
@given(
    st.lists(st.text("aA \0-?\u0301\u200b´ßİ١ﬁ", max_size=4) | CELLS, max_size=5),
    st.sampled_from([fold_text, fold_code]),
)
def test_a_value_is_folded_alike_in_any_company(values, fold):
    assert fold(values) == [fold([value])[0] for value in values]


@settings(seeded, max_examples=20)
@given(st.lists(st.none() | CELLS, min_size=1, max_size=8), st.sampled_from(["text", "code", "category"]))
def test_every_kind_of_frame_is_coded_and_hashed_alike(cells, form):
    frames = [pd.DataFrame({"x": pd.Series(cells, dtype=dtype)}) for dtype in (object, "string[python]", "category")]
    frames += [pl.DataFrame({"x": cells}, {"x": pl.String}), pa.table({"x": pa.array(cells, pa.string())})]
    results = []
    for lists in map(collect_lists, frames):
        fingerprint, column = lists.fingerprint(["X"]), code_column(lists, "x", form)
        assert fingerprint == lists.fingerprint()
        results.append((fingerprint, column.codes.tolist(), column.values.tolist()))
    assert results == results[:1] * len(frames)


@seeded
@given(
    st.lists(DAYS, min_size=1, max_size=6),
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y 08:30", "%d %b %Y", "%B %d, %Y"]),
)
def test_dates_agree_however_they_are_written(days, layout):
    serials = [(day - datetime.date(1899, 12, 30)).days for day in days]
    written = coded("date", [day.strftime(layout) for day in days], days, dayfirst=not layout.startswith("%m"))
    assert written == [[day.year, day.month, day.day] for day in days] * 2
    serials += range(31130, 31131 + len(days))  # enough later ones to show that they are serials
    assert coded("date", np.array(serials))[: len(days)] == written[: len(days)]


@seeded
@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_agree_however_they_are_written(cents, marks):
    numbers = [cent / 100 for cent in cents]
    written = [f"{number:,.2f}".translate(str.maketrans(",.", marks)) for number in numbers]
    assert coded("number", written, np.array(numbers)) == numbers * 2


@settings(seeded, max_examples=100)
@given(st.text("ab é李,;\t\n\xa0=", max_size=150), st.sampled_from(",;\t\x1f"))
def test_text_without_quotes_is_split_as_the_general_parser_splits_it(text, delimiter):
    data = ("x" + text).encode()
    unquoted, widths = Unquoted.split(data, delimiter), _row_widths(data, delimiter, None)
    assert unquoted.widths.tolist() == widths.tolist()
    pd.testing.assert_frame_equal(unquoted.cells(), _parse(data, delimiter, widths))
