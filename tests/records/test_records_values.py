import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from linkcr import InputWarning
from linkcr.records import BETWEEN_VALUES

from helpers.coding import coded

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("form", ["text", "code", "category", "number", "date"])
def test_every_blank_is_missing(form):
    blanks = [None, np.nan, pd.NA, pd.NaT, "", "  ", "\t", "\xa0", "\u200b", "-", "?"]
    *rest, last = coded(form, [*blanks, "1985"])
    assert rest == [None] * len(blanks)
    assert last is not None


def test_text_is_folded_and_loses_no_letter():
    cases = {
        "GARCÍA ": "garcia",
        "Garci\u0301a": "garcia",
        "  Juan\t Carlos\n": "juan carlos",
        "García-López, Jr.": "garcia lopez jr",
        "O'Brien": "obrien",
        "O’Brien": "obrien",
        "O´Brien": "obrien",
        "Strauß": "strauss",
        "Łukasz Sørensen": "lukasz sorensen",
        "İPEK Işık": "ipek isik",
        "ＡＮＮ": "ann",
        "Пётр": "петр",
        "ΟΔΥΣΣΈΑΣ": "οδυσσεασ",
        "مُحَمَّد": "محمد",
        "王\u3000𠮷": "王 𠮷",
        "김민준": "김민준",
        "ゴトウ": "ゴトウ",
        "सुनीता": "सुनीता",
        "Nan": "nan",
        "Null": "null",
        "NA": "na",
        "x\0y": "x y",
    }
    assert coded("text", list(cases)) == list(cases.values())


@pytest.mark.parametrize("form", ["text", "code", "category"])
def test_ascii_is_folded_alike_on_its_own_and_beside_accents(form):
    plain = [f"e{chr(byte)}B{byte}" for byte in range(1, 128)]
    assert coded(form, plain) == coded(form, ["é" + text[1:] for text in plain])


def test_codes():
    assert coded("code", ["sw1a 1AA", "01234", "1234", "٠١٢"]) == ["sw1a1aa", "01234", "1234", "012"]
    assert (
        coded("code", np.array([1985]), np.array([1985.0]), ["1985"], ["1985.0"], [Decimal("1985.00")]) == ["1985"] * 5
    )
    assert coded("code", ["250.0", "250.1", "250"]) == ["250.0", "250.1", "250"]


@pytest.mark.parametrize("lost", [np.array([1234, 420]), np.array([1234.0, 420.0]), ["1234", "420"], [1234, "00420"]])
def test_codes_regain_lost_zeros(lost):
    assert coded("code", ["01234", "54321"], lost) == ["01234", "54321", "01234", "00420"]


def test_codes_of_varying_width_regain_only_known_zeros():
    assert coded("code", ["0171", "030"], np.array([30, 89])) == ["0171", "030", "030", "89"]


def test_categories():
    assert coded("category", ["01", "1.0", " 1", "+1", "1,0", "١"], np.array([1]), np.array([1.0])) == ["1"] * 8
    distinct = ["A+", "A-", "A", "-1", "1", "10", "1.5", "15", "<5", ">5", "5", "5+", "+", "-", "0"]
    assert len(set(coded("category", distinct)) - {None}) == len(distinct)
    assert coded("category", ["45-54", "45 – 54", "a −", "Bosnia-Herzegovina"], np.array([True]), ["TRUE"]) == [
        *("45 54", "45 54", "a-", "bosnia herzegovina", "true", "true")
    ]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.5", " 2 ", "−3", "1e3", "1.234"], [1.5, 2, -3, 1000, 1.234]),
        (["1,5", "1,234", "1.234,5", "2.000", "1 000"], [1.5, 1.234, 1234.5, 2000, 1000]),
        (["1,234.5", "1,234", "1'000"], [1234.5, 1234, 1000]),
        (["1,5", "2.5", 1.234], [1.5, 2.5, 1.234]),
        (["0,123"], [0.123]),
    ],
)
def test_numbers(cells, numbers):
    assert coded("number", cells) == numbers


@pytest.mark.parametrize("bad", ["tall", "inf", "nan", "1e999", np.inf, "1_0", "1.2.3", "1,234"])
def test_doubtful_numbers_are_refused(bad):
    with pytest.raises(ValueError, match=f"Column 'x' of list 'list2' holds '{bad}'"):
        coded("number", [1], ["2", bad])


@pytest.mark.parametrize(
    "cell",
    [
        *("1985-03-24", "1985/3/24", "19850324", "24031985", "24/03/1985", "3/24/1985", "24.3.1985", " 24-03-1985"),
        *("1985-03-24T23:10:00+09:00", "3/24/1985 1:00 PM", "24 March 1985", "Sunday, Mar 24th, 1985", "24MAR1985"),
        *("24 de marzo de 1985", "1985年3月24日", "31130", "31130.75", "19850324.0", 31130, 19850324, 19850324.0),
        *(datetime.date(1985, 3, 24), datetime.datetime(1985, 3, 24, 5), np.datetime64("1985-03-24")),
    ],
)
def test_spellings_of_a_date(cell):
    assert coded("date", [cell]) == [[1985, 3, 24]]


def test_partial_dates():
    cells = ["1985", 1985.0, "1985-00-00", "1985-??-??", "1985-03", "03/1985", "March 1985", "0000-03-24", "0000-00-00"]
    assert coded("date", cells) == [[1985, 0, 0]] * 4 + [[1985, 3, 0]] * 3 + [[0, 3, 24], None]


def test_early_excel_serials_are_not_years():
    assert coded("date", [31130, 31131, 5000, 1985])[2:] == [[1913, 9, 8], [1905, 6, 7]]
    assert coded("date", [31130, 31131, 1, 1985])[2:] == [[1900, 1, 1], [1985, 0, 0]]
    assert coded("date", [31130, 1985]) == [[1985, 3, 24], [1985, 0, 0]]


def test_each_list_has_its_own_order_of_day_and_month():
    assert (
        coded("date", ["03/04/1985", "24/03/1985"], ["04/03/1985", "03/24/1985"]) == [[1985, 4, 3], [1985, 3, 24]] * 2
    )
    with pytest.raises(ValueError, match=r"'list2' could be day-first or month-first.*'03/04/1985'.*dayfirst=True"):
        coded("date", ["24/03/1985"], ["03/04/1985"])
    with pytest.raises(ValueError, match="could be day-first"):
        coded("date", ["24/03/1985", "03/24/1985"])
    assert coded("date", ["03/04/1985"], ["1985-03-04"], dayfirst=True) == [[1985, 4, 3], [1985, 3, 4]]
    orders = {"list1": True, "list2": False}
    assert coded("date", ["03/04/1985"], ["03/04/1985"], dayfirst=orders) == [[1985, 4, 3], [1985, 3, 4]]
    with pytest.raises(ValueError, match="contradict dayfirst=True"):
        coded("date", ["03/24/1985", "03/25/1985", "03/26/1985"], dayfirst=True)
    with pytest.raises(ValueError, match="names the list 'police'"):
        coded("date", ["03/04/1985"], dayfirst={"police": True})


def test_one_slip_does_not_settle_the_order():
    with pytest.raises(ValueError, match="could be day-first"):
        coded("date", [f"01/06/{year}" for year in range(1950, 1990)] + ["01/14/1985"])


def test_doubtful_dates_are_counted():
    with pytest.warns(InputWarning, match="impossible dates in 3 of 4 records, such as '1985-14-02'"):
        dates = coded("date", ["1985-14-02", "1985-14-02", "1900-02-29", "2000-02-29"])
    assert dates == [[1985, 14, 2], [1985, 14, 2], [1900, 2, 29], [2000, 2, 29]]
    with pytest.warns(InputWarning, match="not dates in 1 of 2 records, such as 'soon'"):
        assert coded("date", ["1985-03-24", "soon"]) == [[1985, 3, 24], None]
    with pytest.warns(InputWarning, match="years of two digits"):
        assert coded("date", ["24/03/85", "24-Mar-05"]) == [[1985, 3, 24], [2005, 3, 24]]
    with pytest.raises(ValueError, match="not dates in 2 of 2"):
        coded("date", ["Ann", "Bob"])


@pytest.mark.parametrize(
    ("form", "columns", "missing"),
    [
        ("text", [["UNKNOWN ", "n/a", "Na"]], ["unknown", "N/A"]),
        ("text", [["Unknown", "u"]], "unknown"),
        ("category", [["99", 99.0, "099", "9"]], 99),
        ("code", [[0, "00000", "01234"]], ["00000"]),
        ("code", [["99.0", "1985.0"]], [99]),
        ("number", [["99,0", 99, "N/A", "1,5"]], [99, "n/a"]),
        ("date", [["01/01/1900", "unknown", datetime.date(1900, 1, 1), "24/03/1985"]], ["1900-01-01", "unknown"]),
        ("date", [["1900-01-01", "1985-03-24"]], pd.Timestamp("1900-01-01")),
        ("date", [["9999-12-31", "1985-03-24"]], "31/12/9999"),
    ],
)
def test_declared_fillers_are_missing_in_any_spelling(form, columns, missing):
    *rest, last = coded(form, *columns, missing=missing)
    assert rest == [None] * len(rest)
    assert last is not None


@pytest.mark.parametrize(
    ("form", "filler", "times"),
    [("text", "unknown", 2), ("text", "nan", 6), ("code", "zz", 30), ("date", "1900-01-01", 6)],
)
def test_likely_fillers_get_a_warning(form, filler, times):
    cells = [str(year) for year in range(1910, 2010)] + [filler] * times
    with pytest.warns(InputWarning, match=rf"in {times} of {100 + times} .*missing=\['{filler}'\]"):
        coded(form, cells)
    assert coded(form, cells, missing=[filler]).count(None) == times


def test_a_lopsided_category_is_no_filler():
    assert coded("category", ["m"] * 500 + ["f"] * 10).count("m") == 500


def test_categories_coded_differently_get_a_warning():
    with pytest.warns(
        InputWarning, match=r"no value in common between list 'list1' \(f, m\) and list 'list2' \(1, 2\)"
    ):
        coded("category", ["m", "f"] * 10, [1, 2] * 10)


@pytest.mark.parametrize("smaller", [[f"1.{cm - 100}" for cm in range(150, 190)], list(range(15, 19)) * 3])
def test_numbers_in_different_units_get_a_warning(smaller):
    with pytest.warns(InputWarning, match=r"typically 1\.?7 in list 'list2' and 170 in list 'list1'"):
        coded("number", list(range(150, 190)), smaller)
    assert coded("number", list(range(18)), list(range(18, 90))) == list(range(90))


def test_codes_that_a_spreadsheet_has_rounded_get_a_warning():
    with pytest.warns(InputWarning, match=r"'list2' has codes such as '4.47701E\+11' in 2 of 3 records"):
        coded("code", ["447700900123"], ["4.47701E+11", "4.47701E+11", "12e4"])


def test_rounded_codes_are_counted_by_record_among_several_values():
    with pytest.warns(InputWarning, match="in 2 of 3 records"):
        coded("code", ["4.47701E+11", "4.47701E+11", "1; 2"])


@pytest.mark.parametrize("several", ["0123456; 0765432", "0123456, 0765432", "0123456, 0765432,"])
def test_several_codes_are_split_beside_codes_held_as_numbers(several):
    assert coded("code", [several, 123456]) == [f"0123456{BETWEEN_VALUES}0765432", "0123456"]


def test_a_filler_with_a_thousands_mark_spares_the_small_number():
    assert coded("number", ["1", "1,234.5", "1,000"], missing=["1,000"]) == [1, 1234.5, None]
