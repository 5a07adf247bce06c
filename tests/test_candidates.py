import numpy as np
import pandas as pd
import pytest

from linkcr.compare import AutoBlocking, LevelFilter, _search
from linkcr.compare._base import MISSING
from linkcr.compare._candidates import find_candidates
from linkcr.compare._records import ComparedRecords
from linkcr.datasets import make_lists
from linkcr.records import collect_lists


@pytest.fixture(scope="module")
def made():
    return make_lists(700, error_rate=0.15, swap_rate=0.05, random_state=0)


@pytest.fixture(scope="module")
def records(made):
    return ComparedRecords(collect_lists(made.lists), made.fields, np.array([True, False, False]), swaps=True)


@pytest.fixture(scope="module")
def every_pair(records):
    left, right = np.array(np.triu_indices(records.lists.n_records, 1), np.int32)
    allowed = records.lists.source[right] > 0
    return left[allowed], right[allowed]


def pair_set(left, right, kept=slice(None)):
    pairs = set(zip(left[kept].tolist(), right[kept].tolist(), strict=True))
    assert len(pairs) == len(left[kept])
    return pairs


def found(records, blocking):
    candidates = find_candidates(records, blocking)
    return pair_set(candidates.left, candidates.right)


def test_the_search_finds_what_looking_at_every_pair_finds(records, every_pair):
    plausible = records.compare(*every_pair).weight >= _search.weight_threshold(records.lists.n_records)
    assert found(records, "auto") == pair_set(*every_pair, plausible)
    assert found(records, AutoBlocking(7)) < found(records, "auto") < found(records, AutoBlocking(13))


def test_the_index_keeps_the_likely_pairs_with_the_smallest_blocks(records, every_pair, made, monkeypatch):
    whole = found(records, "auto")
    monkeypatch.setattr(_search, "_BLOCK_WORK", 0)
    indexed = found(records, "auto")
    likely = records.compare(*every_pair).weight > np.log(records.lists.n_records) - 2
    true = pair_set(*every_pair, made.labels[every_pair[0]] == made.labels[every_pair[1]])
    assert pair_set(*every_pair, likely) <= indexed < whole
    assert len(true - indexed) <= 0.005 * len(true)


def test_key_rules(records, every_pair):
    same = {}
    for field in records.fields:
        a, b = field.column.codes[np.array(every_pair)]
        same[field.name] = (a == b) & (a >= 0)
    expected = same["postcode"] | (same["family"] & same["sex"])
    assert found(records, ["postcode", ("family", "sex")]) == pair_set(*every_pair, expected)
    assert found(records, "all") == pair_set(*every_pair)


def test_level_filter_lets_missing_values_pass(records, every_pair):
    given, family = records.levels(*every_pair)[:2]
    expected = ((given <= 2) | (given == MISSING)) & ((family <= 3) | (family == MISSING))
    assert found(records, LevelFilter({"family": 3, "given": 2})) == pair_set(*every_pair, expected)


def test_given_pairs_are_tidied(records):
    last = records.lists.n_records - 1
    assert found(records, [(last, 0), (0, last), (0, 1)]) == {(0, last)}
    assert found(records, pd.DataFrame({"right": [last], "left": [3], "note": ["x"]})) == {(3, last)}


@pytest.mark.parametrize(
    ("blocking", "message"),
    [
        ("postcode", "blocking must be"),
        (["town"], "No list has a column 'town'"),
        ([(0, 10**6)], r"pair \(0, 1000000\)"),
        ([(0.5, 1.5)], "blocking must be"),
        (LevelFilter({"town": 1}), "'town'"),
    ],
)
def test_bad_blocking(records, blocking, message):
    with pytest.raises(ValueError, match=message):
        find_candidates(records, blocking)


def test_a_rule_that_yields_billions_is_counted_and_refused():
    frame = pd.DataFrame({"sex": np.tile(["f", "f", "m"], 50_000)})
    records = ComparedRecords(collect_lists(frame), {"sex": "exact"}, np.array([False]))
    with pytest.raises(ValueError, match=r"6,249,925,000 pairs.*max_candidates=50,000,000.*sex=f \(100,000 records"):
        find_candidates(records, ["sex"])


def test_the_automatic_search_stops_at_the_limit(records):
    with pytest.raises(ValueError, match="max_candidates=100 "):
        find_candidates(records, limit=100)
