"""The form in which lists arrive makes no difference to a whole fit."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from linkcr import InputWarning, PartitionLinker, read_list
from linkcr.datasets import make_lists

pytestmark = pytest.mark.filterwarnings("ignore::linkcr.ConvergenceWarning")  # the chains are short

FIELDS = {"first name": "name", "family": "name", "born": "date", "by": "exact", "postcode": "code", "count": "number"}


@pytest.fixture(scope="module")
def clean():
    """Weak evidence, so that any change in it moves the draws."""
    made = make_lists(120, coverage=(0.6, 0.6), error_rate=0.4, missing_rate=0.3, random_state=0)
    return [
        frame.rename(columns={"given": "first name", "sex": "by"}).assign(
            family=frame["family"].str.replace("a", "á"),
            born=pd.to_datetime(frame["born"], format="%Y-%m-%d", errors="coerce"),
            postcode=frame["postcode"].str[:4].str.zfill(5),
            count=frame["given"].str.len().astype(float) / 4,
        )
        for frame in made.lists.values()
    ]


def fit(lists):
    return PartitionLinker(n_chains=1, n_draws=30, n_warmup=10, random_state=0).fit(lists)


@pytest.fixture(scope="module")
def expected(clean):
    linker = fit(clean)
    assert linker.fields_ == FIELDS
    assert linker.posterior_.pairs().probability.between(0.1, 0.9).sum() >= 5
    return linker.posterior_


def check(lists, expected):
    linker = fit(lists)
    assert linker.fields_ == FIELDS
    assert all(np.array_equal(linker.posterior_.labels(draw), expected.labels(draw)) for draw in range(30))


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype("category"),
        lambda f: f.astype(object).where(f.notna(), " ").set_axis(["x"] * len(f)),
    ],
    ids=["polars", "arrow", "arrow dtypes", "categories", "objects"],
)
def test_any_frame_gives_the_same_draws(clean, expected, convert):
    before = [frame.copy(deep=True) for frame in clean]
    check([convert(frame) for frame in clean], expected)
    assert all(map(pd.DataFrame.equals, clean, before))


def test_row_numbers_give_the_same_draws(clean, expected):
    with pytest.warns(InputWarning, match="row numbers: 'id', 'line'"):
        check([frame.assign(id=range(len(frame)), line=range(1, len(frame) + 1)) for frame in clean], expected)


def test_a_workbook_and_a_parquet_file_give_the_same_draws(clean, expected, tmp_path):
    one, other = clean
    one.assign(postcode=pd.to_numeric(one["postcode"])).to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    other.rename(columns={"first name": "Vorname"}).to_parquet(tmp_path / "b.parquet")
    files = [read_list(tmp_path / "a.xlsx"), read_list(tmp_path / "b.parquet", rename={"Vorname": "first name"})]
    with pytest.warns(InputWarning, match="not on every list: 'Unnamed: 1'"):
        check(files, expected)


def test_a_european_and_an_american_file_give_the_same_draws(clean, expected, tmp_path):
    one, other = clean
    text = one.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", index=False, lineterminator="\r\n")
    (tmp_path / "a.csv").write_bytes(f"Décès\r\n\r\n{text}".encode("cp1252"))
    other.rename(columns=str.upper).to_csv(tmp_path / "b.txt", sep="\t", date_format="%m/%d/%Y", encoding="utf-16")
    with pytest.warns(InputWarning):  # of the code page, the title and the row numbers
        check([read_list(tmp_path / "a.csv"), read_list(tmp_path / "b.txt")], expected)


def test_exchanged_names_are_linked():
    made = make_lists(150, coverage=(1, 1), error_rate=0, missing_rate=0, duplicate_rate=0, random_state=0)
    one, other = (frame[["given", "family", "sex"]].copy() for frame in made.lists.values())
    other.iloc[:15, [0, 1]] = other.iloc[:15, [1, 0]].to_numpy()
    labels = fit([one, other]).labels_
    partners = [made.labels.tolist().index(person) for person in made.labels[150:165]]
    assert np.array_equal(labels[150:165], labels[partners])
