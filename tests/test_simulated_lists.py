from collections import Counter

import numpy as np
import pandas as pd
import pytest
from rapidfuzz.distance import OSA

from linkcr.datasets import make_lists
from linkcr.datasets._spelling import invent_names, mistype

SIZE = 10_000
FLAWLESS = {"error_rate": 0, "missing_rate": 0, "duplicate_rate": 0, "move_rate": 0}


def truth_and_copy(**flaws):
    """Two full lists in order of person: one flawless, one with these flaws."""
    rates = {name: (0, rate) if name.endswith("rate") else rate for name, rate in (FLAWLESS | flaws).items()}
    data = make_lists(SIZE, coverage=(1, 1), random_state=0, **rates)
    return [f.set_axis(p).sort_index() for f, p in zip(data.lists.values(), np.split(data.labels, 2), strict=True)]


def about(rate, n=SIZE):
    return pytest.approx(rate, abs=4 * np.sqrt(rate * (1 - rate) / n))


def test_a_seed_fixes_the_lists():
    a, b, c = (make_lists(100, random_state=seed) for seed in (1, 1, 2))
    assert all(a.lists[name].equals(b.lists[name]) for name in a.lists)
    assert not a.lists["list1"].equals(c.lists["list1"])
    assert list(a.lists["list1"].columns) == list(a.fields)


def test_lists_catch_people_independently():
    data = make_lists(SIZE, coverage={"a": 0.5, "b": 0.2}, duplicate_rate=0.3, random_state=0)
    a, b = map(set, np.split(data.labels, [len(data.lists["a"])]))
    tables = data.tables()
    assert tables.lists == ("a", "b")
    assert tables.counts.tolist() == [[0, len(a - b), len(b - a), len(a & b)]]
    assert (tables.counts[0, 1:] / SIZE).tolist() == [about(0.4), about(0.1), about(0.1)]


def test_errors_and_gaps_come_at_their_rates():
    truth, copy = truth_and_copy(error_rate=0.2)
    assert (truth != copy).mean().tolist() == [about(0.2)] * 3 + [about(0.04), about(0.2)]
    assert pd.to_datetime(copy["born"], format="%Y-%m-%d").notna().all()
    assert truth_and_copy(missing_rate=0.1)[1].isna().mean().tolist() == [about(0.1)] * 5
    truth, copy = truth_and_copy(move_rate=0.1)
    assert (truth != copy).mean().tolist() == [0, 0, 0, 0, about(0.1)]


@pytest.mark.parametrize("correlation", [0, 0.4])
def test_errors_come_in_bunches_on_request(correlation):
    truth, copy = truth_and_copy(error_rate=0.2, error_correlation=correlation)
    wrong = truth != copy
    assert wrong["given"].mean() == about(0.2)
    assert (wrong["given"] & wrong["born"]).mean() == about(0.04 + correlation * 0.16)


def test_swaps_and_initials():
    truth, copy = truth_and_copy(swap_rate=1)
    assert copy["given"].equals(truth["family"]) and copy["family"].equals(truth["given"])
    expected = [f"{d[:4]}-{d[8:]}-{d[5:7]}" if d[8:] <= "12" else d for d in truth["born"]]
    assert copy["born"].tolist() == expected
    truth, copy = truth_and_copy(initial_rate=0.3)
    assert (copy["given"] == truth["given"].str[0]).mean() == about(0.3)


def test_households_share_family_name_and_postcode():
    alone, together = (truth_and_copy(household_size=size)[0].groupby(["family", "postcode"]).size() for size in (1, 3))
    assert alone.mean() < 1.1
    assert together.mean() == pytest.approx(3, abs=0.15)


def test_duplicates_can_have_a_heavy_tail():
    light, heavy = (
        np.bincount(make_lists(SIZE, coverage=[1], duplicate_rate=0.5, max_duplicates=most, random_state=0).labels)
        for most in (1, 19)
    )
    assert (light.max(), heavy.max()) == (2, 20)
    assert (heavy > 1).mean() == about(0.5)


def test_names_are_skewed_and_grow_in_variety():
    small, large = (
        Counter(make_lists(size, coverage=[1], random_state=0, **FLAWLESS).lists["list1"]["family"])
        for size in (500, SIZE)
    )
    assert len(large) > 5 * len(small)
    assert max(large.values()) > 20 * np.median(list(large.values()))


def test_a_slip_is_one_edit():
    rng = np.random.default_rng(0)
    names = invent_names(rng, 2000, 2.5)
    assert len(set(names)) == 2000
    assert {OSA.distance(a, b) for a, b in zip(names.tolist(), mistype(rng, names).tolist(), strict=True)} == {1}


@pytest.mark.parametrize(
    "bad",
    [
        *({"size": 0}, {"coverage": 0.5}, {"coverage": ()}, {"coverage": (0.5, 2)}, {"error_rate": (0.1, 0.2)}),
        *({"missing_rate": -1}, {"household_size": 0.5}, {"error_correlation": 1}, {"max_duplicates": 0}),
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_lists(**bad)


def test_twins_siblings_and_movers():
    made = make_lists(
        2000,
        coverage=(1,),
        household_size=3,
        twin_rate=0.1,
        second_surname=True,
        address=True,
        duplicate_move_rate=0.7,
        random_state=0,
        **FLAWLESS | {"duplicate_rate": 1},
    )
    frame = made.lists["list1"].assign(person=made.labels)
    assert list(made.fields) == list(frame.columns[:-1])
    people, home = frame.drop_duplicates("person"), ["postcode", "street", "house"]
    assert people.duplicated(["family", "born", *home]).sum() == pytest.approx(100, abs=3)
    assert people.groupby(["family", "second_family", *home]).ngroups == pytest.approx(2000 / 3, rel=0.1)
    assert len(frame.drop_duplicates(["person", *home])) / 2000 == pytest.approx(1.7, abs=0.04)
