import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from linkcr import InputWarning
from linkcr.datasets import make_lists
from linkcr.records import code_column, collect_lists, infer_kinds

pytestmark = pytest.mark.filterwarnings("error")

A = pd.DataFrame({"name": ["Ann", "Bob", None], "year": [1985, 1990, 1985]})
B = pd.DataFrame({" Name ": ["bob", "Cy"], "town": ["x", "y"]}, index=[7, 7])


def test_records_are_numbered_through_the_lists():
    lists = collect_lists({"a": A, "b": B})
    assert (lists.names, lists.n_records, lists.shared_columns) == (("a", "b"), 5, ("name",))
    assert lists.source.tolist() == [0, 0, 0, 1, 1]
    assert lists.row.tolist() == [0, 1, 2, 0, 1]
    assert code_column(lists, "NAME", "text").codes.tolist() == [0, 1, -1, 1, 2]
    assert collect_lists([A, B]).names == ("list1", "list2")
    assert collect_lists(A).names == ("list1",)


def test_a_stacked_frame_keeps_its_row_order():
    frame = pd.DataFrame({"from": pd.Categorical(["z", "a", "Z ", "a"]), "name": list("dcba")})
    lists = collect_lists(frame, source="from")
    assert (lists.names, lists.shared_columns) == (("z", "a"), ("name",))
    assert lists.source.tolist() == [0, 1, 0, 1]
    assert code_column(lists, "name", "text").codes.tolist() == [3, 2, 1, 0]


def test_a_subset_keeps_every_list():
    subset = collect_lists({"a": A, "b": B}).take([4, 3])
    assert subset.names == ("a", "b")
    assert subset.row.tolist() == [1, 0]
    column = code_column(subset, "name", "text")
    assert column.values[column.codes].tolist() == ["cy", "bob"]


@pytest.mark.parametrize("form", ["text", "code", "category", "number", "date"])
def test_an_empty_subset_can_be_coded(form):
    column = code_column(collect_lists([A, A]).take([]), "year", form)
    assert len(column.codes) == len(column.values) == 0


def test_the_fingerprint_follows_the_content():
    original = collect_lists([A, B]).fingerprint()
    assert (
        collect_lists([A[["year", "name"]].astype({"name": "category"}), B.reset_index(drop=True)]).fingerprint()
        == original
    )
    others = ([A.iloc[::-1], B], [A.assign(year=[1985, 1991, 1985]), B], [B, A], [A, B[:1]], {"a": A, "b": B})
    assert original not in {collect_lists(other).fingerprint() for other in others}
    nested = [collect_lists(pd.DataFrame({"tags": [[1], [k]]})).fingerprint() for k in (2, 3)]
    assert nested[0] != nested[1]


@pytest.mark.parametrize(
    ("X", "source", "error", "message"),
    [
        ({"a": A, "morgue": A[:0]}, None, ValueError, "'morgue' is empty"),
        ([], None, ValueError, "no lists"),
        ({1: A, "1": A}, None, ValueError, "different names"),
        (["a.csv"], None, TypeError, "read_list"),
        (np.zeros((2, 2)), None, TypeError, "got ndarray"),
        (A, "nme", ValueError, "Did you mean 'name'"),
        (A, "name", ValueError, "blank in 1 of 3"),
        ([A, B], "name", ValueError, "separate frames"),
    ],
)
def test_bad_lists_are_refused(X, source, error, message):
    with pytest.raises(error, match=message):
        collect_lists(X, source)


def test_column_problems_are_named():
    lists = collect_lists({"a": A, "b": B.assign(year=" ")})
    with pytest.raises(ValueError, match=r"'yeer'. Did you mean 'year'"):
        code_column(lists, "yeer", "number")
    with pytest.warns(InputWarning, match="'town' is absent from list 'a'"):
        assert code_column(lists, "town", "text").codes.tolist() == [-1, -1, -1, 0, 1]
    for form in ("text", "code", "category", "number", "date"):
        with pytest.warns(InputWarning, match="'year' is empty in list 'b'"):
            assert code_column(lists, "year", form).codes.tolist() == [0, 1, 0, -1, -1]
    with pytest.raises(ValueError, match="2 columns called 'name'"):
        code_column(collect_lists(pd.concat([A, A], axis=1)), "name", "text")
    with pytest.raises(TypeError, match="'tags' of list 'list1' holds lists"):
        code_column(collect_lists(pd.DataFrame({"tags": [[1], [2]]})), "tags", "number")


TYPED = pd.DataFrame(
    {
        "text": ["Zoë", None, "ann", "ZOE"],
        "category": pd.Categorical(["m", "f", None, "m"], categories=["x", "m", "f"]),
        "code": pd.array([2**60 + 1, None, 2**60, 7], dtype="Int64"),
        "number": np.array([1.1, np.nan, -2, 1.1], dtype=np.float32),
        "date": pd.to_datetime(["1985-03-24 23:30", None, "1901-12-01 00:00", "1985-03-24 01:00"]),
    }
)
EXPECTED = {
    "text": (["ann", "zoe"], [1, -1, 0, 1]),
    "category": (["f", "m"], [1, 0, -1, 1]),
    "code": ([str(2**60), str(2**60 + 1), "7"], [1, -1, 0, 2]),
    "number": ([-2, 1.1], [1, -1, 0, 1]),
    "date": ([[1901, 12, 1], [1985, 3, 24]], [1, -1, 0, 1]),
}


@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f,
        lambda f: f.astype("string"),
        lambda f: f.astype("string").astype(object),
        lambda f: f.astype("string").astype("category"),
        lambda f: pa.Table.from_pandas(f).to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True),
        lambda f: f.assign(date=f["date"].dt.tz_localize("America/Lima")),
        lambda f: f.assign(date=f["date"].dt.date),
        lambda f: f.assign(date=f["date"].dt.date.astype(pd.ArrowDtype(pa.date32()))),
        lambda f: f.set_axis([3, 3, "x", None]),
        pl.from_pandas,
        lambda f: pl.from_pandas(f).lazy().with_columns(pl.col("date").dt.date()),
        lambda f: pl.from_pandas(f).with_columns(pl.col("date").dt.replace_time_zone("America/Lima")),
        pa.Table.from_pandas,
    ],
)
def test_the_dtype_makes_no_difference(convert):
    before = TYPED.copy(deep=True)
    lists = collect_lists(convert(TYPED))
    for form, (values, codes) in EXPECTED.items():
        column = code_column(lists, form, form)
        assert (column.values.tolist(), column.codes.tolist()) == (values, codes)
        assert column.codes.dtype == np.int32
        assert column.counts.tolist() == [codes.count(i) for i in range(len(values))]
    pd.testing.assert_frame_equal(TYPED, before)


def test_polars_needs_no_pyarrow():
    script = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "import polars as pl; from linkcr.records import code_column, collect_lists\n"
        "frame = pl.DataFrame({'a': pl.Series(['y', None, 'x'], dtype=pl.Categorical), 'b': [1, None, 2]})\n"
        "print([code_column(collect_lists(frame), c, 'code').codes.tolist() for c in 'ab'])"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd="/")
    assert result.stdout.strip() == "[[1, -1, 0], [0, -1, 1]]", result.stderr


def test_kinds_are_inferred_and_identifiers_left_out():
    data = make_lists(400, coverage=(0.6, 0.5), random_state=0)
    rng = np.random.default_rng(0)
    frames = [
        frame.assign(
            personId=rng.integers(10**6, size=len(frame)),
            k=rng.permutation(2 * len(frame))[: len(frame)],
            ref=[f"R-{i:04}" for i in range(len(frame))],
            phone=rng.integers(10**8, 10**9, len(frame)),
            stature=rng.normal(1.7, 0.1, len(frame)).round(2),
            by=rng.integers(1930, 2000, len(frame)).astype(float),
            address=frame["family"] + " Road, number " + frame["postcode"],
            region="north",
            file=name,
        )
        for name, frame in data.lists.items()
    ]
    with pytest.warns(InputWarning, match="row numbers: 'personId', 'k', 'ref', 'file'\\."):
        kinds = infer_kinds(collect_lists(frames), exclude=["Region"])
    assert kinds == data.fields | {"phone": "code", "stature": "number", "by": "exact", "address": "text"}


def test_lists_with_nothing_to_compare_are_refused():
    with pytest.raises(ValueError, match=r"share no column.*'list2' has 'town'"):
        infer_kinds(collect_lists([A, B[["town"]]]))


@pytest.mark.parametrize("header", ["born", "x"])
@pytest.mark.parametrize("dtype", [int, float, str])
def test_serial_dates_beside_written_ones_are_dates(header, dtype):
    serials = np.random.default_rng(0).integers(15_000, 40_000, 60)
    written = (np.datetime64("1899-12-30") + serials[:40]).astype(str)
    lists = collect_lists([pd.DataFrame({header: serials.astype(dtype)}), pd.DataFrame({header: written})])
    assert infer_kinds(lists) == {header: "date"}
    codes = code_column(lists, header, "date").codes
    assert codes[:40].tolist() == codes[60:].tolist()


def test_a_column_that_one_list_lacks_is_named():
    one = pd.DataFrame({"name": ["Ana", "Luis"], "Town": ["Cali", "Buga"]})
    with pytest.warns(InputWarning, match=r"not on every list: 'Town' \(absent from 'b'\)\."):
        assert infer_kinds(collect_lists({"a": one, "b": one[["name"]], "c": one})) == {"name": "name"}


@pytest.mark.parametrize(
    ("layout", "kind"), [("{:.4E}", "number"), ("{:,.2f}", "number"), ("{:.2f}", "number"), ("{:.3f}E+11", "code")]
)
def test_numbers_are_known_in_any_notation(layout, kind):
    numbers = np.random.default_rng(0).uniform(1, 9, 40) * (1000 if kind == "number" else 1)
    assert infer_kinds(collect_lists(pd.DataFrame({"x": map(layout.format, numbers)}))) == {"x": kind}


def test_text_among_measurements_is_named():
    heights = pd.DataFrame({"height": [*(f"1.{cm}" for cm in range(50, 90)), "#DIV/0!"]})
    with pytest.warns(InputWarning, match="'height' of list 'list1' holds '#DIV/0!'.*in 1 of 41 records"):
        assert code_column(collect_lists(heights), "height", "number").codes.tolist() == [*range(40), -1]
    assert infer_kinds(collect_lists(heights)) == {"height": "number"}
