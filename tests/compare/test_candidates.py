import re
import threading

import joblib
import numpy as np
import pandas as pd
import pytest

from linkcr import PartitionLinker
from linkcr._core.numbering import number_columns
from linkcr._mcmc import threads as _threads
from linkcr._mcmc.sampling import Progress
from linkcr.compare import AutoBlocking, LevelFilter, _candidates, _partnered, _search
from linkcr.compare._base import MISSING
from linkcr.compare._candidates import Collector, find_candidates
from linkcr.compare._crowds import find_crowds, least_crowd_pairs
from linkcr.compare._records import ComparedRecords
from linkcr.compare._roles import choose_roles
from linkcr.datasets import make_lists
from linkcr.records import collect_lists


@pytest.fixture(scope="module")
def made():
    return make_lists(700, error_rate=0.15, swap_rate=0.05, random_state=0)


@pytest.fixture(scope="module")
def records(made):
    return ComparedRecords(
        collect_lists(made.lists),
        made.fields,
        np.array([True, False, False]),
        roles=choose_roles(collect_lists(made.lists), made.fields),
    )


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


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(_search, "_BLOCK_WORK", 0)


def test_the_automatic_search_stops_at_the_limit(records):
    count = len(find_candidates(records))
    assert len(find_candidates(records, limit=count)) == count
    with pytest.raises(ValueError, match=f"max_candidates={count - 1:,} "):
        find_candidates(records, limit=count - 1)


def test_a_search_for_some_records_finds_all_their_candidates(records, small_blocks):
    n = records.lists.n_records
    wanted = np.arange(n) % 7 == 3
    collector = Collector(records, np.inf, Progress("", None, False))
    collector.search(np.ones(n, bool), AutoBlocking()._scope(n), across=True, wanted=wanted)
    some = collector.finish(np.arange(n))
    assert pair_set(some.left, some.right) == {pair for pair in found(records, "auto") if wanted[list(pair)].any()}


@pytest.mark.parametrize(
    ("blocking", "message"),
    [
        ("auto", r"max_candidates=100 candidate pairs \(about [\d,]+, at least\).*% of them agree in \['"),
        (LevelFilter({"given": 2}), r"About [\d,]+ pairs pass the LevelFilter on \['given'\].*max_candidates=100 "),
        (LevelFilter({"sex": 0, "born": 0, "given": 0, "family": 0, "postcode": 0}), "LevelFilter on"),
        ([(0, j) for j in range(500, 700)], "gives 200 pairs, more than max_candidates=100"),
    ],
)
def test_candidates_are_counted_before_they_are_built(records, blocking, message, monkeypatch):
    kept, keep = [], Collector._keep
    monkeypatch.setattr(Collector, "_keep", lambda self, *a: kept.append((self._limit, len(a[0]))) or keep(self, *a))
    with pytest.raises(ValueError, match=message + ".*raise max_candidates"):
        find_candidates(records, blocking, 100)
    assert sum(pairs for limit, pairs in kept if limit == 100) == 0


def test_the_count_takes_in_the_unlikely_branches(records, small_blocks, monkeypatch):
    monkeypatch.setattr(_search, "_LIKELY_REACH", 0.5)  # so that a quick count finds too few to refuse
    monkeypatch.setattr(_candidates, "_FAR_BELOW", 0)
    monkeypatch.setattr(_candidates, "_SAMPLED_RECORDS", (500, 500))
    count = len(find_candidates(records, AutoBlocking(16)))
    with pytest.raises(ValueError, match="at least") as refusal:
        find_candidates(records, AutoBlocking(16), count // 2)
    assert int(re.search(r"about ([\d,]+),", str(refusal.value))[1].replace(",", "")) == pytest.approx(count, rel=0.15)


def test_the_pairs_of_identical_records_are_few_and_counted_first(monkeypatch):
    frame = pd.DataFrame({"sex": np.repeat(["f", "m", "x"], [3000, 1000, 101]), "list": np.arange(4101) % 3})
    records = ComparedRecords(collect_lists(frame, "list"), {"sex": "exact"}, np.array([True, False, False]))
    arguments = (records.identical, records.lists.source, records.clean, records.repeated, 24)
    assert 0.99 * len(find_crowds(*arguments).left) < least_crowd_pairs(*arguments) <= len(find_crowds(*arguments).left)
    assert len(find_candidates(records)) < 40 * len(frame)
    monkeypatch.delattr(_candidates, "find_crowds")
    with pytest.raises(ValueError, match="identical in every field, in groups of up to 3,000"):
        find_candidates(records, limit=10_000)


def test_any_number_of_threads_finds_the_same_candidates_in_the_same_order(records, small_blocks, monkeypatch):
    alone = find_candidates(records)
    for threads in (2, 5):
        monkeypatch.setattr(records, "threads", threads)
        shared = find_candidates(records)
        for name in ("left", "right", "pattern", "patterns", "log_rarity"):
            assert np.array_equal(getattr(shared, name), getattr(alone, name))


def test_threads_are_limited_to_the_local_cores(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 4)
    assert [_threads.count_threads(n_jobs, 10**6) for n_jobs in (None, 1, 3, 64, -1, -2, -9)] == [1, 1, 3, 4, 4, 3, 1]
    with pytest.raises(ValueError, match="n_jobs"):
        _threads.count_threads(0, 10)


def test_an_interruption_stops_every_thread(monkeypatch):
    started, before = threading.Barrier(3, timeout=60), set(threading.enumerate())

    def endless(task, check):
        started.wait()
        while True:
            check()

    def interrupted(*_):
        started.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr("linkcr._mcmc.sampling.wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        _threads.in_threads(endless, range(5), 2)
    assert not [thread for thread in set(threading.enumerate()) - before if not thread.daemon]


@pytest.fixture(scope="module")
def households():
    return make_lists(5000, coverage=(0.7, 0.6), error_rate=0.2, duplicate_rate=0, household_size=3, random_state=1)


def test_searching_on_from_the_unpartnered_loses_no_pair_that_counts(households, monkeypatch):
    lists = collect_lists(households.lists)
    records = ComparedRecords(lists, households.fields, np.ones(2, bool), roles=choose_roles(lists, households.fields))
    monkeypatch.setattr(_search, "_BLOCK_WORK", 0)
    full = find_candidates(records)
    monkeypatch.setattr(_partnered, "_LONG_LISTS", 0)
    spared = find_candidates(records)
    assert spared.second_pass.share < 0.5
    assert len(spared) < len(full)
    true = (
        pair_set(own.left, own.right, households.labels[own.left] == households.labels[own.right])
        for own in (spared, full)
    )
    assert next(true) >= next(true)


def test_a_relative_is_no_sure_partner(monkeypatch):
    """A whole address in common outweighs any difference of given name and birth, if the fields are independent."""
    made = make_lists(3000, coverage=(0.5, 0.5), duplicate_rate=0, household_size=4, address=True, random_state=0)
    lists = collect_lists(made.lists)
    records = ComparedRecords(lists, made.fields, np.ones(2, bool), roles=choose_roles(lists, made.fields))
    monkeypatch.setattr(_partnered, "_LONG_LISTS", 0)
    searched_on, has_partner = find_candidates(records).second_pass.among, np.bincount(made.labels)[made.labels] > 1
    assert searched_on[~has_partner].mean() > 0.99
    assert searched_on[has_partner].mean() < 0.1


def test_the_second_pass_stands_for_the_strangers_that_it_did_not_seek(households, monkeypatch):
    lists = collect_lists(households.lists)
    records = ComparedRecords(lists, households.fields, np.ones(2, bool), roles=choose_roles(lists, households.fields))
    monkeypatch.setattr(_search, "_BLOCK_WORK", 10**9)  # or the blocks of fewer records would reach further
    full = find_candidates(records)
    monkeypatch.setattr(_partnered, "_LONG_LISTS", 0)
    spared = find_candidates(records)
    n_different = np.count_nonzero(households.labels[full.left] != households.labels[full.right])
    different = spared.take(households.labels[spared.left] != households.labels[spared.right])
    assert len(different) < 0.6 * n_different
    stands_for = 1 / spared.second_pass.exposure(records, different.left, different.right)
    assert stands_for.sum() == pytest.approx(n_different, rel=0.1)


@pytest.mark.filterwarnings("ignore::linkcr.LinkageWarning")
def test_in_long_lists_the_pairs_that_weigh_too_little_count_towards_m(monkeypatch):
    made = make_lists(5000, coverage=(0.8, 0.8), error_rate=0.4, duplicate_rate=0, random_state=0)
    monkeypatch.setattr(_search, "_BLOCK_WORK", 10**9)  # so every pair that weighs enough is found
    lists, narrow = collect_lists(made.lists), AutoBlocking(margin=0)
    records = ComparedRecords(lists, made.fields, np.ones(2, bool), roles=choose_roles(lists, made.fields))
    found = find_candidates(records, narrow)
    true_share = 1 - np.sum(made.labels[found.left] == made.labels[found.right]) / made.tables().counts[0, 3]
    linker = PartitionLinker(made.fields, duplicates=False, blocking=narrow, n_draws=100, random_state=0)
    without = linker.fit(made.lists).posterior_.missed_share
    monkeypatch.setattr(_partnered, "_LONG_LISTS", 0)
    assert 1.2 * without < linker.fit(made.lists).posterior_.missed_share < true_share


def test_the_search_of_long_lists_gives_the_posterior_of_the_full_search(households, monkeypatch):
    linker = PartitionLinker(households.fields, duplicates=False, n_draws=200, random_state=0)
    full = linker.fit(households.lists).posterior_._tables._listed
    monkeypatch.setattr(_search, "_BLOCK_WORK", 0)  # long lists also have the smallest blocks
    monkeypatch.setattr(_partnered, "_LONG_LISTS", 0)
    spared = linker.fit(households.lists).posterior_._tables._listed
    assert abs(spared.mean() - full.mean()) < full.std() / 2
    assert spared.std() == pytest.approx(full.std(), rel=0.25)


@pytest.mark.parametrize("dtype", [np.uint8, np.int32])
def test_equal_columns_are_numbered_as_a_dictionary_numbers_them(dtype):
    entries, seen = np.random.default_rng(0).integers(-1, 9, (4, 20_000)).astype(dtype), {}
    expected = [seen.setdefault(tuple(column), len(seen)) for column in entries.T.tolist()]
    numbers, firsts = number_columns(entries)
    assert numbers.tolist() == expected
    assert firsts.tolist() == np.unique(expected, return_index=True)[1].tolist()
