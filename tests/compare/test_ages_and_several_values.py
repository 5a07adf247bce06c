"""An age against a date of birth, and cells that hold several values."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkcr import FellegiSunter, HitMissLinker, LinkcrWarning, PartitionLinker
from linkcr.compare import Age, Date
from linkcr.compare._ages import fill_in_ages, infer_ages
from linkcr.compare._records import ComparedRecords
from linkcr.datasets import make_lists
from linkcr.metrics import pairwise_scores
from linkcr.records import collect_lists

from helpers.marks import allows

pytestmark = allows("Convergence")  # the chains are short

MADE = make_lists(400, coverage={"a": 0.7, "b": 0.6}, error_rate=0.05, duplicate_rate=0, random_state=0)
A, B = (frame[["given", "family", "born"]] for frame in MADE.lists.values())
NAMES = {"given": "name", "family": "name"}


def aged(frame, day):
    born = pd.to_datetime(frame.born, errors="coerce")
    is_before = born.dt.month * 100 + born.dt.day > day.month * 100 + day.day
    return frame.drop(columns="born").assign(age=day.year - born.dt.year - is_before)


def column(lists, name):
    return lists.written(name, np.arange(lists.n_records)).astype(float)


@given(
    st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2000").date()),
    st.dates(pd.Timestamp("2001").date(), pd.Timestamp("2100").date()),
)
def test_a_stated_day_gives_the_age_in_whole_years(born, day):
    frame = pd.DataFrame({"born": [str(born)]})
    lists = fill_in_ages(collect_lists([frame, aged(frame, day)]), {"age": Age(born="born", on=day)})
    assert np.ptp(column(lists, "age")) == 0


def test_a_day_for_each_record_gives_years_of_birth():
    deaths = pd.DataFrame({"age": [30, 30, None], "died": ["2010-09-01", "2010-02-01", "2011-01-01"]})
    lists = collect_lists([pd.DataFrame({"born": ["1980-03-04"]}), deaths])
    found = column(fill_in_ages(lists, {"age": Age(born="born", on="died")}), "age")
    np.testing.assert_array_equal(found, [1980, 1980, 1979, np.nan])


def test_the_day_is_inferred_from_equal_names_and_not_from_noise():
    day = pd.Timestamp("2020-06-15")
    lists, (habit,) = infer_ages(collect_lists([A, aged(B, day)]), None)
    assert "2020-06" in habit
    assert np.nanmean(column(lists, "age")[: len(A)] == aged(A, day).age[: len(A)]) > 0.9
    shuffled = aged(B, day).assign(age=lambda own: np.random.default_rng(0).permutation(own.age))
    assert infer_ages(collect_lists([A, shuffled]), None)[1] == []


@pytest.mark.parametrize(
    "linker",
    [PartitionLinker(n_draws=50, random_state=0), FellegiSunter(NAMES | {"age": Age(born="born", on="2020-06-15")})],
)
def test_linkers_compare_ages_with_births(linker):
    lists = [A, aged(B, pd.Timestamp("2020-06-15"))]
    linker.fit(lists).transform(lists)
    assert linker.posterior_.parameters["m[age]"][..., 0].mean() > 0.8
    assert pairwise_scores(MADE.labels, linker.labels_).f1 > 0.97


@pytest.mark.parametrize(
    "written", [list, tuple, np.array, "; ".join, "|".join, " / ".join, lambda own: str(own) if own else None]
)
def test_cells_are_as_close_as_their_closest_values(written):
    cells = [["0171 234", "0555 999"], ["0555999", "0171234"], ["0555 999"], ["0171 235", "0800 000"], ["0333 111"], []]
    frame = pd.DataFrame({"phone": pd.Series(list(map(written, cells)), dtype=object)})
    records = ComparedRecords(collect_lists(frame), {"phone": "code"}, np.zeros(1, bool))
    labels = dict(enumerate(records.fields[0].comparator.labels))
    found = [labels.get(level) for level in records.levels(np.zeros(5), np.arange(1, 6))[0]]
    assert found == ["equal", "a value in common", "edits up to 1", "different", None]


def test_what_cannot_use_a_set_of_values_says_so():
    lists = [frame.assign(family=frame.family + "; " + frame.given) for frame in (A[:40], B[:40])]
    with pytest.raises(ValueError, match="cannot group the records by 'family'"):
        PartitionLinker(NAMES, blocking=["family"]).fit(lists)
    with warnings.catch_warnings(action="ignore", category=LinkcrWarning):
        linker = HitMissLinker(NAMES, n_draws=5, n_warmup=1, random_state=0).fit(lists)
    assert any("cells of 'family' hold several values" in text for text in linker.posterior_.warnings)


def test_the_dates_behind_the_ages_are_checked():
    lists = collect_lists([A.assign(born=A.born.mask(A.index < 60, "1900-01-01")), aged(B, pd.Timestamp("2020-06-15"))])
    with pytest.warns(LinkcrWarning, match="'born' holds '1900-01-01'"):
        infer_ages(lists, None)
    age = Age(born="born", on="2020-06-15", dates=Date(missing=["1900-01-01"]))
    assert np.isnan(column(fill_in_ages(lists, {"age": age}), "age")[:60]).all()
    with pytest.raises(ValueError, match="day must be a date"):
        fill_in_ages(lists, {"age": replace(age, on="?")})


def test_a_stray_semicolon_parts_nothing():
    frame = pd.DataFrame({"name": ["wi;son", *(f"name {letter}" for letter in "abcdefghijklmnopqrstuvwxyz")]})
    records = ComparedRecords(collect_lists(frame), {"name": "name"}, np.zeros(1, bool))
    assert "a value in common" not in records.fields[0].comparator.labels
