"""What holds for any values, under every comparator."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkcr.compare import Date, Difference, JaroWinkler, Levenshtein, Name
from linkcr.compare._base import MISSING
from linkcr.compare._records import ComparedRecords
from linkcr.records import collect_lists

from helpers.hypothesis_settings import seeded
from helpers.marks import allows

pytestmark = allows("Input")

# Few letters and close days, so that every level is reached.
WORDS = st.text("abж𠮷", min_size=1, max_size=6)
NAMES = st.lists(WORDS, min_size=1, max_size=3).map(" ".join)
DATES = st.dates(datetime.date(1984, 11, 1), datetime.date(1986, 2, 1)).map(str) | st.sampled_from(["1985", "1985-03"])
NUMBERS = st.integers(-20, 20).map(lambda n: n / 4)


def levels(kind, values):
    """The level of every ordered pair."""
    frame = pd.DataFrame({"x": pd.Series(values, dtype=object)})
    records = ComparedRecords(collect_lists(frame), {"x": kind}, np.array([True]))
    a, b = np.indices((len(values),) * 2, np.int32).reshape(2, -1)
    return records.levels(a, b).reshape(len(values), -1)


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        *((kind, NAMES) for kind in ("name", "text", "exact", Name((0.25, 0.5)), JaroWinkler())),
        ("code", WORDS),
        *((kind, DATES) for kind in ("date", Date((7, 366)))),
        *((kind, NUMBERS) for kind in ("number", Difference((0.5, 2)))),
    ],
)
@settings(seeded, max_examples=12)
@given(st.data())
def test_levels_are_symmetric_and_mark_equal_and_missing_values(kind, cells, data):
    values = [*data.draw(st.lists(cells, min_size=4, max_size=8)), None]
    found = levels(kind, values)
    assert np.array_equal(found, found.T)
    assert (found == MISSING).tolist() == [[a is None or b is None for a in values] for b in values]
    assert (found == 0).tolist() == [[a is not None and a == b for a in values] for b in values]
    assert np.array_equal(levels(kind, values[::-1]), found[::-1, ::-1])


def edits(a, b):
    row = list(range(len(b) + 1))
    for i, x in enumerate(a, start=1):
        above, row = row, [i]
        for j, y in enumerate(b):
            row.append(min(above[j] + (x != y), above[j + 1] + 1, row[j] + 1))
    return row[-1]


@seeded
@given(st.lists(WORDS, min_size=2, max_size=8))
def test_edits_count_code_points_and_ignore_case_and_accents(words):
    dressed = [f" {word.upper().replace('A', 'Á')} " if i % 2 else word for i, word in enumerate(words)]
    assert levels(Levenshtein((1, 2, 3)), dressed).tolist() == [[min(edits(a, b), 4) for a in words] for b in words]


@seeded
@given(st.lists(NUMBERS, min_size=2, max_size=8))
def test_a_difference_falls_at_the_first_cut_that_holds_it(numbers):
    expected = [[sum(abs(a - b) > cut for cut in (0, 0.5, 2)) for a in numbers] for b in numbers]
    assert levels(Difference((0.5, 2)), numbers).tolist() == expected
