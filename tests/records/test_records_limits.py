"""Values that file formats hold in odd ways, and the limits that refuse a file before it exhausts the machine."""

import datetime as dt
import gzip
import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from linkcr import InputWarning, PartitionLinker, read_list
from linkcr.records import code_column, collect_lists
from linkcr.records._cells import as_text
from linkcr.records._mark import read_mark

from helpers.hypothesis_settings import seeded


def through_parquet(path, column, **options):
    pq.write_table(pa.table({"name": ["a"] * len(column), "x": column}), path / "t.parquet", **options)
    return read_list(path / "t.parquet")["x"].fillna("").tolist()


def test_spark_timestamps(tmp_path):
    days = [dt.datetime(9999, 12, 31), dt.datetime(1, 1, 1), dt.datetime(1650, 5, 4), dt.datetime(1985, 3, 24)]
    found = through_parquet(tmp_path, pa.array(days), use_deprecated_int96_timestamps=True, store_schema=False)
    assert found == [day.date().isoformat() for day in days]


def test_a_last_day_in_an_eastern_zone_and_a_dictionary_of_bytes(tmp_path):
    moments = pa.array([253402300799000, 82_800_000], pa.timestamp("ms", "Europe/Berlin"))
    assert through_parquet(tmp_path, moments) == ["10000-01-01T00:59:59", "1970-01-02"]
    with pytest.warns(InputWarning, match="not UTF-8"):
        found = through_parquet(tmp_path, pa.array([b"Ren\xe9", b"Ren\xe0", "Zoë".encode()]).dictionary_encode())
    assert found == [r"Ren\xe9", r"Ren\xe0", "Zoë"]


def test_periods(tmp_path):
    born = pd.PeriodIndex(["1985-03", None, "1961-12"], freq="M")
    pd.DataFrame({"name": list("abc"), "born": born}).to_parquet(tmp_path / "t.parquet")
    assert read_list(tmp_path / "t.parquet")["born"].fillna("").tolist() == ["1985-03", "", "1961-12"]
    in_memory = collect_lists(pa.Table.from_pandas(pd.DataFrame({"born": born})))
    assert code_column(in_memory, "born", "date").values.tolist() == [[1961, 12, 0], [1985, 3, 0]]


@given(st.integers(-(10**38), 10**38), st.integers(0, 38))
def test_a_decimal_keeps_every_digit(digits, places):
    number = Decimal(f"{digits}e-{places}")
    assert Decimal(as_text(number)) == number


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this Polars has no such type")
def test_polars_integers_of_128_bits():
    frame = pl.DataFrame({"x": pl.Series([2**100, 2**100 + 1], dtype=pl.Int128)})
    assert code_column(collect_lists(frame), "x", "code").values.tolist() == [str(2**100), str(2**100 + 1)]


def workbook(rows, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_dates_before_the_workbooks_epoch(tmp_path, epoch):
    days = [dt.date(1649, 1, 30), dt.date(1895, 6, 2), dt.date(1902, 5, 6), dt.date(1985, 3, 24)]
    workbook([("name", "born", "debt"), *(("a", day, -5) for day in days)], epoch).save(tmp_path / "t.xlsx")
    assert read_list(tmp_path / "t.xlsx").to_numpy().tolist() == [["a", day.isoformat(), "-5"] for day in days]


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        *((form, "01234") for form in ("00000;@", "[$-409]00000", "[Red]00000_);(00000)", '"0"0', "0####")),
        (r"[>99999]00000\-0000;00000", "01234"),
        ('0#" "##" "##', "0 12 34"),
        (r"000\.000\-00", "000.012-34"),
        *((form, "1234") for form in ("0.00", "#,##0", '00000" kg"', "0%")),
    ],
)
def test_formats_that_add_zeros(tmp_path, form, shown):
    book = workbook([("name", "zip"), ("a", 1234)])
    book.active["B2"].number_format = form
    book.save(tmp_path / "t.xlsx")
    assert read_list(tmp_path / "t.xlsx")["zip"].tolist() == [shown]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1254", "Öztürk Yılmaz Şahin Doğan Aydın Çelik Kılıç İnan"),
        ("cp1250", "Novák Dvořák Černý Kučera Němec Růžička Beneš"),
        ("cp1250", "Wójcik Dąbrowski Woźniak Kozłowski Zieliński"),
        ("iso8859_2", "Wójcik Dąbrowski Woźniak Kozłowski Śliwa"),
        ("cp1257", "Bērziņš Kalniņš Ozoliņš Krūmiņš Liepā"),
        ("cp1252", "Þórður Guðrún Sigríður Björk Ýr"),
        ("cp1252", "García Muñoz Bjørn Hélène Müller Niccolò"),
        ("cp1252", "García Søren Hélène Michèle Niccolò Bjørn"),
        ("cp1252", "O’Brien D’Arcy £5"),
        *(("cp1252", names) for names in ("René ½", "«Pepe» José", "§ 5", "Zoë 20m²", "Marcel·lí Martí")),
        ("cp1250", "Kovács Győző Szűcs Török"),
        ("cp1250", "Kovačič Zupančič Hodžić"),
        ("cp1257", "Põder Šmidt Mägi"),
        ("mac_roman", "García Muñoz Pérez"),
        ("cp850", "Müller Schäfer Groß"),
    ],
)
def test_code_pages_that_pass_for_each_other(tmp_path, encoding, names):
    (tmp_path / "t.csv").write_bytes(("family,sex\n" + "".join(f"{own},f\n" for own in names.split())).encode(encoding))
    with pytest.warns(InputWarning, match=f"read as {encoding}"):
        assert read_list(tmp_path / "t.csv")["family"].tolist() == names.split()


def test_the_example_is_a_word_that_the_other_code_page_spells_otherwise(tmp_path):
    (tmp_path / "t.csv").write_bytes("family,sex\nKovács,f\nErdős,m\nGonçalves,f\n".encode("cp1250"))
    with pytest.warns(InputWarning, match="which gives 'Erdõs'"):
        read_list(tmp_path / "t.csv")


@pytest.mark.parametrize("filler", ["N.N.", "No identificado", "NÃO IDENTIFICADO", "неизвестно", "مجهول الهوية"])
@pytest.mark.parametrize("form", ["text", "code"])
def test_fillers_in_other_languages(filler, form):
    with pytest.warns(InputWarning, match="in 2 of 4 filled records. A filler"):
        code_column(collect_lists(pd.DataFrame({"x": ["Ana", filler, "Eva", filler]})), "x", form)


def test_a_few_half_legible_numbers_are_missing_and_many_are_refused():
    years = [*map(str, range(1900, 1940)), "194-", "19 31"]
    with pytest.warns(InputWarning, match="in 2 of 42 records, are treated as missing"):
        assert code_column(collect_lists(pd.DataFrame({"x": years})), "x", "number").codes[-3:].tolist() == [39, -1, -1]
    with pytest.raises(ValueError, match="'194-', which is not a finite number"):
        code_column(collect_lists(pd.DataFrame({"x": years[-9:]})), "x", "number")


@seeded
@given(st.lists(st.tuples(st.from_regex("[01]{3}", fullmatch=True), st.integers(0, 99)), min_size=1), st.data())
def test_mark_files_with_any_spacing_and_comments(rows, data):
    gap = st.sampled_from([" ", "\t", " /* a; 1\n */ "])
    text = "".join(f"{history}{data.draw(gap)}{n};{data.draw(gap)}\n" for history, n in rows)
    assert read_mark(text, "t.inp").to_numpy().tolist() == [[history, str(n)] for history, n in rows]


@pytest.mark.parametrize(
    ("text", "strata"),
    [("10 5 7; 01 3 0; 11 2 2;", 2), ("10 1 0 3.5; 01 0 1 2.2; 11 1 0 4;", 2), ("10 1 0; 01 1 1; 11 1 1;", 0)],
)
def test_mark_groups_are_told_from_covariates(text, strata):
    with pytest.warns(InputWarning, match="numbers after each history"):
        assert len(set(read_mark(text, "t.inp").get("stratum", ()))) == strata


def zipped(parts):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return data.getvalue()


def xlsx_with_a_stray_cell(dimension):
    book = workbook([("given", "family"), ("Ana", "Ruiz")])
    book.active.cell(90_000, 1024, "x")
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as old:
        return zipped({name: re.sub(rb"<dimension[^>]*>", dimension, old.read(name)) for name in old.namelist()})


def ods(rows):
    spaces = " ".join(f'xmlns:{own}="urn:oasis:names:tc:opendocument:xmlns:{own}:1.0"' for own in ("office", "table"))
    return zipped(
        {"content.xml": f'<office:body {spaces}><table:table table:name="s">{rows}</table:table></office:body>'}
    )


def parquet(table):
    pq.write_table(pa.table(table), data := io.BytesIO())
    return data.getvalue()


ROWS = '<table:table-row table:number-rows-repeated="90000">{}</table:table-row>'.format
FILLED = '<table:table-cell office:value-type="float" table:number-columns-repeated="1024"/>'


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: xlsx_with_a_stray_cell(b""), "row 90,000 and column 1,024"),
        (lambda: xlsx_with_a_stray_cell(b'<dimension ref="A1:B2"/>'), "row 90,000 and column 1,024"),
        (lambda: ods(ROWS("<table:table-cell/>") + f"<table:table-row>{FILLED}</table:table-row>"), "row 90,001"),
        (lambda: ods(ROWS(FILLED)), "row 90,000 and column 1,024"),
        (lambda: gzip.compress(b"Ana,Ruiz\n" * 100_000) * 200, "unpacks to more than 100 MB"),
        (lambda: b"given,family\n" + b"Ana,Ruiz\n" * 3000 + b"Eva" + b"," * 16_000 + b"x\n", "on line 3,002"),
        (lambda: (b"x," * 20_000 + b"y\n") * 2, "20,001 columns"),
        (lambda: parquet({"name": ["a" * 200_000]}), "enormous cell"),
        (lambda: parquet({"name": pa.DictionaryArray.from_arrays([0] * 40_000, ["a" * 120_000])}), "unpacks to more"),
    ],
)
def test_a_file_beyond_a_limit_is_refused_by_name(tmp_path, make, cause):
    (tmp_path / "theirs").write_bytes(make())
    with pytest.raises(ValueError, match=f"theirs.*{cause}"):
        read_list(tmp_path / "theirs")


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame({"name": ["ana", "x" * 10_001]}), "'name' of list 'list1' has an enormous cell"),
        (pd.DataFrame(np.full((2, 201), "x")).add_prefix("q"), "201 columns"),
        (pd.DataFrame({"name": [["ana"], list(map(str, range(101)))]}), "101 values"),
    ],
)
def test_a_frame_beyond_a_limit_is_refused(frame, cause):
    with pytest.raises(ValueError, match=cause):
        PartitionLinker().fit(frame)
