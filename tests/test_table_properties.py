"""Capture tables survive every conversion."""

from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from linkcr import CaptureTables, read_list

from helpers.hypothesis_settings import seeded

NAMES = ["police", "first name", "by", "Ž"]
PEOPLE = st.lists(st.sets(st.sampled_from(NAMES), min_size=1), min_size=1, max_size=12)


def tally(people, lists):
    cells = Counter(sum(2**k for k, name in enumerate(lists) if name in person) for person in people)
    return [0, *(cells[cell] for cell in range(1, 2 ** len(lists)))]


@st.composite
def stacks(draw):
    lists, n_draws = NAMES[: draw(st.integers(1, 3))], draw(st.integers(1, 3))
    row = st.tuples(st.just(0), *[st.sampled_from([0, 0, 1, 7, 10**9])] * (2 ** len(lists) - 1))
    parts = draw(st.lists(st.lists(row, min_size=n_draws, max_size=n_draws), min_size=1, max_size=3))
    strata = {f"s{s}": CaptureTables(part, lists) for s, part in enumerate(parts)} if len(parts) > 1 else None
    return CaptureTables(np.sum(parts, axis=0), lists, strata)


def contents(tables):
    return (
        tables.lists,
        tables.counts.tolist(),
        {s: part.counts.tolist() for s, part in (tables.by_stratum or {}).items()},
    )


@pytest.mark.filterwarnings("ignore::linkcr.InputWarning")
@seeded
@given(stacks(), st.sampled_from(",;\t"))
def test_tables_come_back_from_any_frame_and_from_a_file(tmp_path_factory, tables, delimiter):
    frame, path = tables.to_frame(), tmp_path_factory.getbasetemp() / "table.csv"
    frame.to_csv(path, sep=delimiter, index=False)
    for form in (frame, frame[::-1], pl.from_pandas(frame), pa.Table.from_pandas(frame), read_list(path)):
        assert contents(CaptureTables.from_frame(form)) == contents(tables)


@seeded
@given(PEOPLE, st.sampled_from([(0, 1), (0.0, 1.0), (False, True), ("no", "Yes"), ("0", " 1")]))
def test_people_are_counted_however_membership_is_written(people, words):
    frame = pd.DataFrame({name: [words[name in person] for person in people] for name in NAMES})
    assert CaptureTables.from_frame(frame).counts.tolist() == [tally(people, NAMES)]
    assert CaptureTables.from_frame(frame.assign(count=3)).counts.tolist() == [tally(people * 3, NAMES)]


@seeded
@given(PEOPLE, st.lists(st.sampled_from(NAMES), min_size=1, unique=True))
def test_selecting_lists_counts_the_people_on_them(people, lists):
    tables = CaptureTables(tally(people, NAMES), NAMES)
    assert tables.select(lists).counts.tolist() == [tally(people, lists)]
    assert CaptureTables.from_frame(tables.to_frame(), lists).counts.tolist() == [tally(people, lists)]
