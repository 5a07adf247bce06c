import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import linkcr
from linkcr.datasets import load_kosovo, load_uk
from linkcr.tables import CaptureTables

from helpers.hypothesis_settings import seeded

FRAME = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "count": [5, 7, 2]})


def random_stack(seed, draws=4):
    counts = np.random.default_rng(seed).integers(0, 4, (draws, 8))
    counts[:, 0] = 0
    return CaptureTables(counts, ["a", "b", "c"])


def test_bit_k_of_a_column_is_list_k():
    tables = CaptureTables.from_frame(FRAME)
    assert (tables.lists, len(tables), tables.counts.tolist()) == (("a", "b"), 1, [[0, 5, 7, 2]])
    assert repr(tables) == "CaptureTables(lists=('a', 'b'), draws=1, listed=14)"


def test_counts_are_a_read_only_copy_even_after_pickling():
    counts = np.array([0, 1, 2, 3])
    tables = CaptureTables(counts, ["a", "b"])
    counts[1] = 9
    for copy in (tables, pickle.loads(pickle.dumps(tables))):
        assert copy.counts.tolist() == [[0, 1, 2, 3]]
        assert not copy.counts.flags.writeable


@pytest.mark.parametrize("lists", [["HRW", "EXH"], ["OSCE", "HRW", "ABA"], ["ABA"]])
def test_select_is_a_margin_without_the_people_on_none(lists):
    frame = load_kosovo()
    expected = np.bincount(frame[lists] @ 2 ** np.arange(len(lists)), frame["count"])
    expected[0] = 0
    assert CaptureTables.from_frame(frame).select(lists).counts[0].tolist() == expected.tolist()
    assert CaptureTables.from_frame(frame.assign(note="x"), lists).counts[0].tolist() == expected.tolist()


def test_stacks_and_strata_round_trip_even_when_empty():
    parts = {"north": random_stack(0), "south": random_stack(1), "sea": CaptureTables(np.zeros((4, 8)), list("abc"))}
    tables = CaptureTables(sum(part.counts for part in parts.values()), list("abc"), parts)
    back = CaptureTables.from_frame(tables.to_frame())
    np.testing.assert_array_equal(back.counts, tables.counts)
    assert list(back.by_stratum) == list(parts)
    for stratum, part in parts.items():
        np.testing.assert_array_equal(back.by_stratum[stratum].counts, part.counts)
    assert tables.select(["c", "a"]).by_stratum["north"].lists == ("c", "a")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.astype({"a": bool, "b": float, "count": "Int64"}),
        FRAME.astype(str).rename(columns={"count": " Count"}),
        FRAME.assign(a=["Yes", " no", "TRUE"]).astype({"a": "category"}),
        FRAME.loc[FRAME.index.repeat(FRAME["count"]), ["a", "b"]],
        pd.DataFrame({"a": [1, 0, 1, 1, 0], "b": [0, 1, 1, 0, 0], "count": [4, 7, 2, 1, 0]}),
    ],
)
def test_forms_of_one_table(frame):
    assert CaptureTables.from_frame(frame).counts.tolist() == [[0, 5, 7, 2]]


@pytest.mark.parametrize(("module", "build"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_frames(module, build):
    frame = getattr(pytest.importorskip(module), build)(FRAME.to_dict("list"))
    assert CaptureTables.from_frame(frame).counts.tolist() == [[0, 5, 7, 2]]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME.assign(count=[5, -7, 2]), "negative: -7"),
        (FRAME.assign(count=[5, 7.5, 2]), "fractional: 7.5"),
        (FRAME.assign(count=[5, None, 2]), "missing"),
        (FRAME.assign(count=[5, np.inf, 2]), "impossibly large"),
        (FRAME.assign(count=[5, "many", 2]), "row 2 has 'many'"),
        (FRAME.assign(a=[0, 0, 1]), "5 people who are on no list"),
        (FRAME.assign(b=[0, None, 1]), "Column 'b'.*row 2"),
        (FRAME.rename(columns={"count": "Tally"}), "Column 'Tally'.*named 'count'"),
        (FRAME.set_axis(["a", "a", "count"], axis=1), "more than one column 'a'"),
        (FRAME[:0], "no rows"),
    ],
)
def test_bad_frames(frame, message):
    with pytest.raises(ValueError, match=message):
        CaptureTables.from_frame(frame)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 1, 1, 1], ["a", "b"]), "Column 0"),
        (([0, 1, 1], ["a", "b"]), r"shape \(draws, 4\)"),
        (([0, 1, 1, 1], ["a", "a"]), "'a' is named more than once"),
        (([0, 1, 1, 1], "ab"), "sequence of list names"),
        (([0], range(21)), "1 to 20 lists"),
        (([0, 1], ["a"], {"x": random_stack(0)}), "Stratum 'x'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CaptureTables(*arguments)


def test_published_tables():
    assert [frame["count"].sum() for frame in (load_kosovo(), load_uk(5), load_uk(6))] == [4400, 2744, 2744]
    assert [frame.shape for frame in (load_kosovo(), load_uk(5), load_uk(6))] == [(15, 5), (18, 6), (25, 7)]
    with pytest.raises(ValueError, match="n_lists must be 5 or 6"):
        load_uk(4)


@pytest.mark.parametrize(
    ("written", "counts"),
    [
        (["2.000", "60", "7"], [2000, 60, 7]),
        (["2,000", "60", "7"], [2000, 60, 7]),
        (["1.131", "60", "0"], [1131, 60, 0]),
        (["1,131", "2,000", "3,500"], [1131, 2000, 3500]),
        (["1 131", "2\u202f000", "3'500"], [1131, 2000, 3500]),
        (["1.000.000", "2.000", "3.000"], [10**6, 2000, 3000]),
        (["2.0", "1131.00", "7"], [2, 1131, 7]),
    ],
)
def test_counts_may_have_thousands_marks(written, counts):
    assert CaptureTables.from_frame(FRAME.assign(count=written)).counts[0, 1:].tolist() == counts


@pytest.mark.parametrize(
    "written",
    [["2.000", "6.000", "7.000"], ["2,000", "6,000", "0"], ["1.131", "0.750", "7"], ["1,131", "2.000", "7"]],
)
def test_a_mark_that_could_be_decimal_is_refused(written):
    with pytest.raises(ValueError, match=f"row 1 has '{written[0]}'.*thousands or decimals"):
        CaptureTables.from_frame(FRAME.assign(count=written))


def test_blank_cells_and_extra_columns_are_named():
    for column in ("b", "count"):
        with pytest.raises(ValueError, match=f"'{column}'.*row 2 is blank"):
            CaptureTables.from_frame(FRAME.assign(**{column: [1, None, 1]}))
    with pytest.raises(ValueError, match=r"'town'.*lists="):
        CaptureTables.from_frame(FRAME.assign(town="checked"))


@pytest.mark.parametrize(("one", "zero", "twelve"), [("1E+00", "0E+00", "1.2E+01"), ("１", "０", "１２")])
def test_numbers_as_spreadsheets_and_keyboards_write_them(one, zero, twelve):
    frame = pd.DataFrame({"a": [one, zero, one], "b": [zero, one, one], "count": [twelve, one, twelve]})
    assert CaptureTables.from_frame(frame).counts.tolist() == [[0, 12, 1, 12]]


def test_remarks_are_passed_over_unless_they_are_a_list():
    frame = pd.DataFrame({"a": [1, 0], "b": [1, 1], "count": [3, 4], "Remarks": ["checked", None], "Notes": [0, 1]})
    assert CaptureTables.from_frame(frame).lists == ("a", "b", "Notes")
    with pytest.raises(ValueError, match="Column 'Notes' must say who is on that list"):
        CaptureTables.from_frame(frame.assign(Notes=[1, "x"]))


TALLY = pd.DataFrame(
    [[*map(int, f"{cell:03b}"), n] for cell, n in enumerate([90, 140, 60, 210, 90, 140, 60], start=1)],
    columns=["a", "b", "c", "count"],
)
PEOPLE = TALLY.loc[TALLY.index.repeat(TALLY["count"]), ["a", "b", "c"]].reset_index(drop=True)
HISTORIES = [f"{cell:03b}" for cell in range(1, 8)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("frame", "lists"),
    [
        (TALLY.rename(columns={"count": "Freq"}), None),
        (TALLY.rename(columns={"count": "N"}), ["a", "b", "c"]),
        (pd.concat([TALLY.assign(replica=r) for r in range(3)]), None),
        (pd.concat([PEOPLE.assign(**{".imp": r}) for r in range(3)]), ["a", "b", "c"]),
        (pd.DataFrame({"ch": HISTORIES, "freq": TALLY["count"], "note on it": "x"}), None),
        (pd.DataFrame({"history": map(int, HISTORIES), "freq": TALLY["count"]}), ["a", "b", "c"]),
        (pd.DataFrame({"seen": np.repeat(HISTORIES, TALLY["count"])}), None),
        (PEOPLE.assign(N=range(1, len(PEOPLE) + 1), freq=PEOPLE.sum(axis=1)), ["a", "b", "c"]),
        (PEOPLE.assign(imputation=PEOPLE.a, month="01"), ["a", "b", "c"]),
        (PEOPLE.rename(columns={"a": "IMP", "b": "CH", "c": "Freq"}).astype(bool), None),
        (TALLY.rename(columns={"count": "total"}).assign(share=np.arange(7) / 7), ["a", "b", "c"]),
        (pd.concat([TALLY.assign(replicate_id=r) for r in range(2)]), None),
        (PEOPLE.assign(age=np.arange(len(PEOPLE)) // 9, id=range(len(PEOPLE))), ["a", "b", "c"]),
    ],
)
def test_tables_as_people_keep_them(frame, lists):
    assert (CaptureTables.from_frame(frame, lists).counts == CaptureTables.from_frame(TALLY).counts).all()


@pytest.mark.filterwarnings("ignore:The model Mt fits the table badly:linkcr.SizeWarning")
@pytest.mark.parametrize(
    ("frame", "lists", "named"),
    [
        (PEOPLE.assign(armed=np.arange(len(PEOPLE)) % 2), None, "'armed' was taken for a list"),
        (TALLY.rename(columns={"count": "victims"}).assign(label=list("tuvwxyz")), ["a", "b", "c"], "as 'victims' may"),
        (pd.concat([TALLY.assign(boot=r, count=TALLY["count"] + 9 * r) for r in (0, 1)]), ["a", "b", "c"], "'boot'"),
        (pd.concat([PEOPLE.assign(run=r) for r in "xyz"]), ["a", "b", "c"], "3 values of column 'run'"),
    ],
)
def test_a_column_that_is_no_list_is_named_and_the_result_keeps_the_warning(frame, lists, named):
    with pytest.warns(linkcr.InputWarning, match=named):
        tables = CaptureTables.from_frame(frame, lists)
    for given_table in (frame, tables):
        with warnings.catch_warnings(action="ignore", category=linkcr.InputWarning):
            assert named in linkcr.LogLinear(lists=lists).fit(given_table).estimate_.warnings[0]


def test_a_column_of_binary_digits_does_not_displace_the_lists():
    with pytest.raises(ValueError, match="'month' must say who is on that list"):
        CaptureTables.from_frame(TALLY.assign(month=["01", "10", "11", "11", "10", "01", "10"]))


@seeded
@given(st.lists(st.tuples(st.integers(1, 15), st.integers(1, 999)), min_size=1), st.booleans())
def test_any_histories_give_their_table(rows, as_numbers):
    histories = [f"{cell:04b}"[::-1] for cell, _ in rows]
    frame = pd.DataFrame({"ch": list(map(int, histories)) if as_numbers else histories, "freq": [n for _, n in rows]})
    assume(not as_numbers or frame.ch.max() > 1)
    expected = np.bincount([cell for cell, _ in rows], frame.freq, 16)
    assert CaptureTables.from_frame(frame, list("wxyz")).counts[0].tolist() == expected.tolist()
